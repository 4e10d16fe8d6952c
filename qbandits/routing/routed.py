"""A program as a device runs it: scheduled segments of native gates on physical qubits."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure

from qbandits._base import limits
from qbandits._base.errors import InputError, notify
from qbandits.circuit import grover
from qbandits.circuit.gates import Gate, hadamard, phase
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.payoff import Kick
from qbandits.circuit.program import Kind, Program, first_step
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
    """The blocks of one oracle and kind of program, for any size.

    QAE has one evaluation qubit, which is measured, reset and reused.
    """

    def __init__(self, calibration: Calibration, program: Program) -> None:
        self.kind = program.kind
        self.plan = plan_for(calibration, outline_of(program.oracle, program.kind))
        self.call, self.iterate = self.plan.blocks(_call_of(program))
        self.key = first_step(program).block.key, program.kind, self.plan.outline.measured
        self._corrections: dict[int, Segment] = {}

    @cached_property
    def hadamard(self) -> Segment:
        gate = hadamard(self.plan.layout[-1])
        return self.plan.segment([native.Twins(gate, gate)])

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

    def stretches(self, size: int) -> Iterator[Stretch]:
        """The whole circuit, as if every correction ran."""
        yield Stretch((self.call,))
        if self.kind != "qae":
            yield from (Stretch(self.iterate, size), Stretch((self.measurement,)))
            return
        for digit in self.digits(size):
            yield from (digit.opening, digit.power, Stretch(digit.corrections), digit.closing)

    def _on_measured(self, instruction: str) -> Segment:
        gates = [Gate(instruction, (qubit,)) for qubit in self.plan.measured]
        return scheduled(self.plan.chip, gates, self.plan.layout)


def routed_for(calibration: Calibration, program: Program) -> Routed:
    return _routed(calibration, calibration.name, program.oracle, program.kind)


@lru_cache(maxsize=512)
def _routed(calibration: Calibration, name: str, oracle: Oracle, kind: Kind) -> Routed:
    # `name` only keys the cache, since equal figures under two names compare equal.
    return Routed(calibration, _smallest(oracle, kind))


@lru_cache(maxsize=1024)
def outline_of(oracle: Oracle, kind: Kind) -> Outline:
    if kind == "kick":
        raise InputError("phase kickback is not routed for devices")
    program = _smallest(oracle, kind)
    mark: tuple[Gate, ...] = ()
    reflection: tuple[Gate, ...] = ()
    if kind != "direct":
        iterate = grover.controlled_iterate(oracle) if kind == "qae" else grover.iterate(oracle)
        fences = [index for index, gate in enumerate(iterate.gates) if gate.name == "barrier"]
        mark, reflection = iterate.gates[: fences[0]], iterate.gates[fences[1] + 1 : fences[2]]
    widths = program.oracle_width, program.num_qubits
    return Outline(*widths, program.measured, with_stand_ins(_call_of(program)), mark, reflection)


def routed_faults(calibration: Calibration, program: Program) -> float:
    """About the faults that the oracle calls and iterates of one shot meet."""
    plan = routed_for(calibration, program).plan
    return plan.faults_a_call + program.oracle_calls // 2 * plan.faults_an_iterate


def announce_gaps(calibration: Calibration, routed: Routed, size: int) -> None:
    """Give notice of whatever the circuit needs that the calibration says nothing about."""
    if routed.kind == "qae" and size > 1:
        at = routed.plan.measured
        if lacking := [name for name in _REUSE if calibration.figures(name, at) is None]:
            notify(
                f"{calibration.name} lists no {' or '.join(lacking)}, which QAE needs to reuse its "
                "evaluation qubit; the simulation assumes an instant, faultless one"
            )
    if gaps := routed.plan.gaps:
        notify(f"{calibration.name} gives no {gaps[0]}, which is simulated without that noise")


def _call_of(program: Program) -> list[Gate]:
    return [gate for gate in first_step(program).block.gates if gate.name != "barrier"]


def _smallest(oracle: Oracle, kind: Kind) -> Program:
    return Program(
        oracle, kind, int(kind in ("qae", "kick")), Kick(0, 1) if kind == "kick" else None
    )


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
    """A barrier ends each segment, so no tool can merge oracle calls or shift the schedule."""
    check_instructions(routed, size, limits.BUILT_INSTRUCTIONS, "building it")
    is_phase = routed.kind == "qae"
    outcome = ClassicalRegister(size if is_phase else len(routed.plan.measured), "outcome")
    qubits = QuantumRegister(routed.plan.chip.calibration.num_qubits, "q")
    circuit = QuantumCircuit(qubits, outcome, name=routed.kind)
    writer = _Writer(routed, circuit)
    writer.write(Stretch((routed.call,)))
    if not is_phase:
        writer.write(Stretch(routed.iterate, size))
        circuit.measure(list(routed.plan.measured), outcome)
        return circuit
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
