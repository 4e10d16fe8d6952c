"""A calibration as a router sees it: native gates, working qubits and couplers, and timing."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.errors import InputError
from qbandits.circuit.gates import Gate
from qbandits.noise.calibration import Calibration, lifetimes
from qbandits.routing import native

# Aer runs a gate without figures as a perfect one. This cost keeps that from attracting circuits.
_UNKNOWN = 0.2
# Among perfect gates, fewer is still better.
_LEAST = 1e-12
_TICK_WITHOUT_DT = 1e-12


class Coupler(NamedTuple):
    gate: str
    qubits: tuple[int, ...]


class Chip:
    """A cost is about the chance of a fault. A gate with a reported error of 1 is out of order."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self.tick = calibration.dt or _TICK_WITHOUT_DT
        self.cost = cache(self._cost)
        self._reported = {
            name
            for name, places in calibration.instructions.items()
            if any(figures.error for figures in places.values())
        }
        self._reports_lifetimes = any(qubit.t1 for qubit in calibration.qubit_figures)
        allowed = calibration.qubits or range(calibration.num_qubits)
        bases = {qubit: native.basis_among(self._working_gates(qubit)) for qubit in allowed}
        self.bases = {qubit: basis for qubit, basis in bases.items() if basis}
        if not self.bases:
            raise InputError(
                "no qubit has working gates from which routing can make every rotation, "
                "such as rz and sx, or u"
            )
        self._couplers = self._working_couplers()
        self.neighbours: dict[int, dict[int, float]] = {qubit: {} for qubit in self.bases}
        for first, second in sorted(self._couplers):
            gate, qubits = self._couplers[first, second]
            self.neighbours[first][second] = self.cost(gate, qubits) * native.uses_per_cx(gate)

    def coupler(self, control: int, target: int) -> Coupler:
        return self._couplers[control, target]

    def ticks(self, gate: str, qubits: tuple[int, ...]) -> int:
        figures = self.calibration.figures(gate, qubits)
        return round(((figures and figures.seconds) or 0) / self.tick)

    def rotation_cost(self, qubit: int) -> float:
        return sum(self.cost(gate, (qubit,)) for gate in native.rotation_gates(self.bases[qubit]))

    def readout_cost(self, qubit: int) -> float:
        if self.calibration.figures("measure", (qubit,)) is None and self._can("measure"):
            return math.inf
        return self.cost("measure", (qubit,))

    def total_cost(self, gates: Sequence[Gate]) -> float:
        return sum(
            self._decay(gate.qubits[0]) * gate.params[0] * self.tick
            if gate.name == "delay"
            else self.cost(gate.name, gate.qubits)
            for gate in gates
        )

    def lacks_error(self, gate: str, qubits: tuple[int, ...]) -> bool:
        """Whether the device reports this gate's error elsewhere, but not here."""
        figures = self.calibration.figures(gate, qubits)
        return gate in self._reported and (figures is None or figures.error is None)

    def lacks_lifetime(self, qubit: int) -> bool:
        return self._reports_lifetimes and self.calibration.qubit_figures[qubit].t1 is None

    def _cost(self, gate: str, qubits: tuple[int, ...]) -> float:
        if self.lacks_error(gate, qubits) or any(map(self.lacks_lifetime, qubits)):
            return _UNKNOWN
        figures = self.calibration.figures(gate, qubits)
        error = (figures and figures.error) or 0.0
        if gate == "measure":
            return error
        relaxation = self.ticks(gate, qubits) * self.tick * sum(map(self._decay, qubits))
        return max(error * (1 + 0.5 ** len(qubits)), relaxation, _LEAST)

    def _decay(self, qubit: int) -> float:
        """The process infidelity of waiting, per second."""
        t1, t2 = lifetimes(self.calibration.qubit_figures[qubit])
        return 1 / (4 * t1) + 1 / (2 * t2)

    def _can(self, instruction: str) -> bool:
        return instruction in self.calibration.instructions

    def _works(self, gate: str, qubits: tuple[int, ...]) -> bool:
        figures = self.calibration.figures(gate, qubits)
        return figures is not None and (figures.error or 0) < 1

    def _working_gates(self, qubit: int) -> frozenset[str]:
        return frozenset(g for g in self.calibration.instructions if self._works(g, (qubit,)))

    def _working_couplers(self) -> dict[tuple[int, ...], Coupler]:
        """The cheapest native gate for a CX on each ordered pair, in either direction."""
        best: dict[tuple[int, ...], tuple[float, Coupler]] = {}
        for gate in filter(self._can, native.ENTANGLERS):
            places = self.calibration.instructions[gate]
            for pair in places if () not in places else self._all_pairs():
                if not (self._works(gate, pair) and self.bases.keys() >= set(pair)):
                    continue
                cost = self.cost(gate, pair) * native.uses_per_cx(gate)
                turning = sum(map(self.rotation_cost, pair)) if gate == "cx" else _LEAST / 2
                for wanted, total in ((pair, cost), (pair[::-1], cost + turning)):
                    if total < best.get(wanted, (np.inf,))[0]:
                        best[wanted] = total, Coupler(gate, pair)
        return {pair: coupler for pair, (_, coupler) in best.items()}

    def _all_pairs(self) -> list[tuple[int, ...]]:
        return [(one, other) for one in self.bases for other in self.bases if one != other]


@lru_cache(maxsize=32)
def chip_of(calibration: Calibration) -> Chip:
    return Chip(calibration)


class Segment(NamedTuple):
    """Native gates on physical qubits that all start and end together.

    A "delay" has its length as its parameter. Lengths are in the chip's ticks.
    """

    gates: tuple[Gate, ...]
    ticks: int
    oracle_calls: int = 0
    is_conditioned: bool = False  # it runs only if a bit was read as 1


def scheduled(
    chip: Chip, gates: Sequence[Gate], qubits: Iterable[int], oracle_calls: int = 0
) -> Segment:
    backwards: list[Gate] = []
    busy = dict.fromkeys(qubits, 0)  # how long before the end each qubit's next gate starts

    def wait(waiting: Iterable[int], until: int) -> None:
        backwards.extend(
            Gate("delay", (qubit,), (until - busy[qubit],))
            for qubit in waiting
            if busy[qubit] < until
        )

    for gate in reversed(gates):
        end = max(busy[qubit] for qubit in gate.qubits)
        wait(gate.qubits, end)
        backwards.append(gate)
        busy.update(dict.fromkeys(gate.qubits, end + chip.ticks(gate.name, gate.qubits)))
    length = max(busy.values())
    wait(busy, length)
    return Segment(tuple(reversed(backwards)), length, oracle_calls)
