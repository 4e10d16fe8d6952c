"""A program as a device runs it: scheduled segments of native gates on physical qubits."""

import copy
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, assert_never

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure

from qbandits._base import limits
from qbandits._base.errors import InputError, notify
from qbandits.circuit.gates import Gate, hadamard, phase
from qbandits.circuit.grover import Parts
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.payoff import Kick
from qbandits.circuit.program import KINDS, Kind, Program, probe_readout
from qbandits.noise.calibration import Calibration, lifetimes, standard_gates
from qbandits.routing import native
from qbandits.routing.chip import Chip, Segment, scheduled
from qbandits.routing.layout import Outline, with_stand_ins
from qbandits.routing.plan import plan_for

_REUSE = ("reset", "if_else")


class Stretch(NamedTuple):
    """Segments that run in order, `repeat` times over."""

    segments: tuple[Segment, ...]
    repeat: int = 1


class Digit(NamedTuple):
    """One bit of a QAE outcome. `corrections[j]` runs only if bit j was read as 1."""

    opening: Stretch
    power: Stretch
    corrections: tuple[Segment, ...]
    closing: Stretch


class Routed:
    """The blocks of one oracle and kind of program, for any size, and for one kick if it has one.

    QAE has one evaluation qubit, which is measured, reset and reused.
    """

    def __init__(self, calibration: Calibration, oracle: Oracle, kind: Kind) -> None:
        self.kind, self.parts = kind, KINDS[kind].parts(oracle)
        self.plan = plan_for(calibration, outline_of(oracle, kind))
        self.blocks = self.plan.blocks(_call_of(self.parts))
        self.call = self.blocks.call
        self.unmarked = self.blocks.iterate[1:]
        turn = hadamard(self.plan.layout[-1])
        self.hadamard = self.plan.segment([native.Twins(turn, turn)])
        self.kick: Kick | None = None
        self._corrections: dict[int, Segment] = {}

    def with_kick(self, kick: Kick) -> "Routed":
        kicked = copy.copy(self)
        kicked.kick = kick
        return kicked

    @property
    def mark(self) -> Segment:
        return self.kicked(1) if self.kick else self.blocks.mark

    @property
    def iterate(self) -> tuple[Segment, ...]:
        return (self.mark, *self.unmarked) if self.unmarked else ()

    @property
    def half_kick(self) -> Segment:
        return self.kicked(1 / 2)

    def kicked(self, share: float) -> Segment:
        """`share` of one kick."""
        assert self.kick
        return self.plan.mark(self.parts.kick(share * self.kick.turns(self.parts.values)).gates)

    @property
    def readout(self) -> Segment:
        """The probe's last turn."""
        assert self.kick
        gates = [
            g._replace(qubits=self.plan.measured) for g in probe_readout(self.kick.angle).gates
        ]
        return self.plan.segment(map(native.Twins, gates, with_stand_ins(gates)))

    @cached_property
    def measurement(self) -> Segment:
        return self._on_measured("measure")

    @cached_property
    def reset(self) -> Segment:
        return self._on_measured("reset")

    def correction(self, distance: int) -> Segment:
        """The inverse QFT's phase for a bit that was read `distance` digits earlier."""
        if distance not in self._corrections:
            qubit, chip = self.plan.layout[-1], self.plan.chip
            twins = native.Twins(phase(-math.pi / 2**distance, qubit), phase(1.0, qubit))
            gates = native.translate([twins], chip.bases, chip.coupler)
            self._corrections[distance] = scheduled(chip, gates, [qubit])._replace(
                is_conditioned=True
            )
        return self._corrections[distance]

    def digits(self, size: int) -> list[Digit]:
        return [
            Digit(
                Stretch((self.reset, self.hadamard) if bit else (self.hadamard,)),
                Stretch(self.iterate, 2 ** (size - 1 - bit)),
                tuple(self.correction(bit - earlier) for earlier in range(bit)),
                Stretch((self.hadamard, self.measurement)),
            )
            for bit in range(size)
        ]

    def stretches(self, size: int) -> list[Stretch]:
        """The whole circuit, as if every correction ran. The last segment is a measurement."""
        match self.parts.readout:
            case "qubits":
                rest = [Stretch(self.iterate, size), Stretch((self.measurement,))]
            case "probe":
                half = self.half_kick
                rest = [
                    Stretch((self.hadamard, half, *self.unmarked)),
                    Stretch(self.iterate, size - 1),
                    Stretch((half, self.readout)),
                    Stretch((self.measurement,)),
                ]
            case "digits":
                rest = []
                for digit in self.digits(size):
                    rest += [digit.opening, digit.power, Stretch(digit.corrections), digit.closing]
            case other:
                assert_never(other)
        return [Stretch((self.call,)), *rest]

    def _on_measured(self, instruction: str) -> Segment:
        gates = [Gate(instruction, (qubit,)) for qubit in self.plan.measured]
        return scheduled(self.plan.chip, gates, self.plan.layout)


def routed_for(calibration: Calibration, program: Program) -> Routed:
    routed = _routed(calibration, calibration.name, program.oracle, program.kind)
    return routed.with_kick(program.kick) if program.kick else routed


@lru_cache(maxsize=512)
def _routed(calibration: Calibration, name: str, oracle: Oracle, kind: Kind) -> Routed:
    # `name` only keys the cache, since equal figures under two names compare equal.
    return Routed(calibration, oracle, kind)


@lru_cache(maxsize=1024)
def outline_of(oracle: Oracle, kind: Kind) -> Outline:
    """The shape of a program's blocks, with none of the oracle's angles or values."""
    parts = KINDS[kind].parts(oracle)
    measured = parts.reward_qubits if parts.readout == "qubits" else (parts.call.width,)
    mark = with_stand_ins(parts.mark) if parts.values else parts.mark
    call = with_stand_ins(_call_of(parts))
    return Outline(parts.call.width, parts.width, measured, call, mark, parts.reflection)


def announce_gaps(calibration: Calibration, routed: Routed, size: int) -> None:
    """Give notice of whatever the circuit needs that the calibration says nothing about."""
    if routed.kind == "qae" and size > 1:
        at = routed.plan.measured
        if lacking := [name for name in _REUSE if calibration.figures(name, at) is None]:
            notify(
                f"{calibration.name} lists no {' or '.join(lacking)}, which QAE needs to reuse its "
                "evaluation qubit; the simulation assumes an instant, faultless one"
            )
    if gaps := " and no ".join(routed.plan.gaps):
        notify(f"{calibration.name} gives no {gaps}, which is simulated without that noise")


def _call_of(parts: Parts) -> list[Gate]:
    return [gate for gate in parts.call.gates if gate.name != "barrier"]


def instruction_count(routed: Routed, size: int) -> int:
    return sum(
        stretch.repeat * sum(len(segment.gates) + 1 for segment in stretch.segments)
        for stretch in routed.stretches(size)
    )


def check_instructions(routed: Routed, size: int, limit: int, purpose: str) -> None:
    if (count := instruction_count(routed, size)) > limit:
        raise InputError(
            f"the routed circuit has {count:,} instructions, past the limit of {limit:,} for "
            f"{purpose}; use fewer evaluation qubits or iterates"
        )


def device_circuit(routed: Routed, size: int) -> QuantumCircuit:
    """The whole circuit. Barriers keep any tool from merging calls or shifting the schedule."""
    check_instructions(routed, size, limits.BUILT_INSTRUCTIONS, "building it")
    is_phase = routed.parts.readout == "digits"
    outcome = ClassicalRegister(size if is_phase else len(routed.plan.measured), "outcome")
    qubits = QuantumRegister(routed.plan.chip.calibration.num_qubits, "q")
    circuit = QuantumCircuit(qubits, outcome, name=routed.kind)
    writer = _Writer(routed, circuit)
    if not is_phase:
        for stretch in routed.stretches(size)[:-1]:
            writer.write(stretch)
        circuit.measure(list(routed.plan.measured), outcome)
        return circuit
    writer.write(Stretch((routed.call,)))
    for bit, digit in enumerate(routed.digits(size)):
        writer.write(digit.opening)
        writer.write(digit.power)
        for earlier, correction in enumerate(digit.corrections):
            with circuit.if_test((outcome[earlier], 1)):
                for gate in correction.gates:
                    circuit.append(operation(gate, routed.plan.chip), gate.qubits)
        writer.write(Stretch((routed.hadamard,)))
        if bit < size - 1:
            writer.write(Stretch((routed.measurement,)), [outcome[bit]])
    circuit.measure(routed.plan.measured[0], outcome[-1])
    return circuit


def operation(gate: Gate, chip: Chip) -> Any:
    if gate.name != "delay":
        return standard_gates()[gate.name].base_class(*gate.params)
    (ticks,) = gate.params
    return Delay(int(ticks), "dt") if chip.calibration.dt else Delay(ticks * chip.tick, "s")


class _Writer:
    def __init__(self, routed: Routed, circuit: QuantumCircuit) -> None:
        self._chip, self._circuit = routed.plan.chip, circuit
        used = [circuit.qubits[qubit] for qubit in sorted(routed.plan.layout)]
        self._barrier = CircuitInstruction(Barrier(len(used)), used)

    def write(self, stretch: Stretch, clbits: Iterable[Any] = ()) -> None:
        once = [item for part in stretch.segments for item in self._instructions(part, clbits)]
        for instruction in once * stretch.repeat:
            self._circuit._append(instruction)  # noqa: SLF001 (Qiskit's fast path)

    def _instructions(self, segment: Segment, clbits: Iterable[Any]) -> list[CircuitInstruction]:
        instructions = []
        for gate in filter(self._matters, segment.gates):
            item, qubits = (
                operation(gate, self._chip),
                [self._circuit.qubits[q] for q in gate.qubits],
            )
            instructions.append(
                CircuitInstruction(item, qubits, list(clbits) if isinstance(item, Measure) else ())
            )
        return [*instructions, self._barrier]

    def _matters(self, gate: Gate) -> bool:
        """A delay is left out where the device has none and waiting does no harm."""
        calibration = self._chip.calibration
        if gate.name != "delay" or calibration.figures("delay", gate.qubits) is not None:
            return True
        return min(lifetimes(calibration.qubit_figures[gate.qubits[0]])) < float("inf")
