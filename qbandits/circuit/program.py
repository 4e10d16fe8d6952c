"""A whole circuit, as blocks with repeat counts.

Engines, reports and exports all read this one description, so they cannot drift apart.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple, assert_never

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit import grover
from qbandits.circuit.gates import Block, Gate, Placement, cx, hadamard, phase
from qbandits.circuit.grover import Parts
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.payoff import Kick

Kind = Literal["qae", "grover", "direct", "kick"]
HADAMARD = Block("H", 1, (hadamard(0),))


class _KindRow(NamedTuple):
    parts: Callable[[Oracle], Parts]
    iterates: Callable[[int], int]  # in one shot, from the program's size
    size_name: str
    least_size: int
    most_size: int


KINDS: dict[str, _KindRow] = {
    "qae": _KindRow(
        grover.qae_parts, lambda size: 2**size - 1, "eval_qubits", 1, limits.EVAL_QUBITS
    ),
    "grover": _KindRow(grover.grover_parts, int, "iterates", 0, 2**62),
    "direct": _KindRow(grover.direct_parts, int, "size", 0, 0),
    "kick": _KindRow(grover.kick_parts, int, "reflections", 1, 2**62),
}


class Step(NamedTuple):
    """A block on particular qubits, `repeat` times over."""

    block: Block
    qubits: tuple[int, ...]
    repeat: int = 1


class Digit(NamedTuple):
    """The steps that produce one bit of a QAE outcome, in order."""

    opening: Step
    power: Step
    corrections: tuple[Step, ...]
    closing: Step


@dataclass(frozen=True)
class Program:
    """One of the four circuits that a learner can ask for.

    - "qae": amplitude estimation with `size` evaluation qubits, which are measured.
    - "grover": the oracle and `size` plain iterates; the objective qubit is measured.
    - "direct": one sample of the reward; the register that holds it is measured.
    - "kick": phase kickback with `size` reflections, one or more; a probe qubit is measured.

    The oracle has the first qubits. Bit k of an outcome comes from qubit `measured[k]`.

    Args:
        oracle: The arm.
        kind: One of the four names above.
        size: The evaluation qubits, iterates or reflections; 0 for a direct sample.
        kick: The centre, scale and angle of a "kick". Other kinds take none.
    """

    oracle: Oracle
    kind: Kind
    size: int = 0
    kick: Kick | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.oracle, Oracle):
            raise InputError(f"expected an Oracle, not {type(self.oracle).__name__}")
        *_, name, least, most = KINDS[checks.one_of("kind of program", self.kind, KINDS)]
        object.__setattr__(self, "size", checks.whole(name, self.size, least, most))
        if self.kind == "kick":
            object.__setattr__(self, "kick", _checked(self.kick))
        elif self.kick is not None:
            raise InputError(f"only a program of the kind 'kick' takes a kick, not {self.kind!r}")

    @property
    def parts(self) -> Parts:
        """The oracle call, the iterate and the read-out, for engines and reports."""
        return KINDS[self.kind].parts(self.oracle)

    @property
    def key(self) -> Hashable:
        """Equal for programs with the same gates and measurements."""
        return self.parts.key, self.size, self.kick

    @property
    def oracle_width(self) -> int:
        """The qubits of one oracle call."""
        return self.parts.call.width

    @property
    def num_qubits(self) -> int:
        """The oracle's qubits, and any evaluation qubits or probe."""
        return max(self.oracle_width, self.measured[-1] + 1)

    @property
    def measured(self) -> tuple[int, ...]:
        """The qubit of each bit of an outcome, lowest first."""
        parts = self.parts
        match parts.readout:
            case "qubits":
                return parts.reward_qubits
            case "digits":
                return tuple(range(parts.call.width, parts.call.width + self.size))
            case "probe":
                return (parts.call.width,)
        assert_never(parts.readout)

    @property
    def oracle_calls(self) -> int:
        """Calls of the oracle or its inverse in one shot."""
        return 2 * KINDS[self.kind].iterates(self.size) + 1

    def circuit(self, *, measure: bool = True) -> QuantumCircuit:
        """Return the circuit with every gate written out.

        Args:
            measure: Whether it ends with its measurements.

        Returns:
            A new circuit in u1, u2, u3 and cx, with barriers around the oracle calls.
        """
        check_instructions(self, limits.BUILT_INSTRUCTIONS, "building it")
        circuit = empty_circuit(self)
        append_steps(circuit, steps_of(self))
        if measure:
            add_measurements(circuit, self)
        return circuit


def _checked(kick: object) -> Kick:
    if not isinstance(kick, Kick):
        raise InputError(f"phase kickback needs kick=Kick(centre, scale, angle), not {kick!r:.60}")
    return Kick(
        checks.number("a kick's centre", kick.centre),
        checks.positive("a kick's scale", kick.scale),
        checks.number("a kick's angle", kick.angle),
    )


def first_step(program: Program) -> Step:
    return Step(program.parts.call, tuple(range(program.oracle_width)))


def iterate_step(program: Program) -> Step:
    """A Grover program's iterates."""
    return Step(program.parts.iterate, tuple(range(program.parts.width)), program.size)


@lru_cache(maxsize=1024)
def digits_of(program: Program) -> tuple[Digit, ...]:
    """The steps of each QAE bit. The highest power yields bit 0, so the QFT needs no swaps."""
    iterate, width = program.parts.iterate, program.oracle_width
    return tuple(
        Digit(
            Step(HADAMARD, (qubit,)),
            Step(iterate, (*range(width), qubit), 2 ** (program.size - 1 - bit)),
            _corrections(width, qubit),
            Step(HADAMARD, (qubit,)),
        )
        for bit, qubit in enumerate(program.measured)
    )


def probe_readout(angle: float) -> Block:
    """RZ(angle), and the turn that takes Y = +1 to the outcome 1, as one gate."""
    return Block("read-out", 1, (Gate("u2", (0,), (0.0, angle - math.pi / 2)),))


def steps_of(program: Program) -> tuple[Step, ...]:
    """The whole circuit but its measurements, in order."""
    steps, readout = [first_step(program)], program.parts.readout
    match readout:
        case "qubits":
            steps += [iterate_step(program)] if program.size else []
        case "digits":
            for digit in digits_of(program):
                steps += [digit.opening, digit.power, *digit.corrections, digit.closing]
        case "probe":
            steps += _kickback_steps(program)
        case _:
            assert_never(readout)
    return tuple(steps)


def _kickback_steps(program: Program) -> list[Step]:
    """The half kicks start and end the register near the iterate's main eigenvector."""
    assert program.kick
    parts, qubits = program.parts, tuple(range(program.num_qubits))
    turns = program.kick.turns(parts.values)
    half = Block("half kick", parts.width, parts.kick(turns / 2).gates)
    iterate = Block("iterate", parts.width, parts.kick(turns).gates + parts.about_state, 2)
    steps = [
        Step(HADAMARD, program.measured),
        Step(half, qubits),
        Step(parts.unmarked, qubits),
        Step(iterate, qubits, program.size - 1),
        Step(half, qubits),
        Step(probe_readout(program.kick.angle), program.measured),
    ]
    return [step for step in steps if step.repeat > 0]


def qae_circuit(oracle: Oracle, eval_qubits: int, *, measure: bool = True) -> QuantumCircuit:
    """Return amplitude estimation in u1, u2, u3 and cx.

    Args:
        oracle: The arm.
        eval_qubits: M, the evaluation qubits. A shot calls the oracle 2^(M+1) - 1 times.
        measure: Whether it ends with its measurements.

    Returns:
        A circuit whose classical bit k holds bit k of the outcome y. The amplitude's estimate is
        sin^2(pi y / 2^M).
    """
    return Program(oracle, "qae", eval_qubits).circuit(measure=measure)


def empty_circuit(program: Program) -> QuantumCircuit:
    circuit = QuantumCircuit(QuantumRegister(program.oracle_width, "oracle"), name=program.kind)
    if others := program.num_qubits - program.oracle_width:
        circuit.add_register(QuantumRegister(others, "probe" if program.kick else "eval"))
    return circuit


def append_steps(circuit: QuantumCircuit, steps: Iterable[Step]) -> None:
    for step in steps:
        instructions = step.block.instructions([circuit.qubits[q] for q in step.qubits])
        for instruction in instructions * step.repeat:
            circuit._append(instruction)  # noqa: SLF001 - Qiskit's documented fast path


def add_measurements(circuit: QuantumCircuit, program: Program) -> None:
    outcome = ClassicalRegister(len(program.measured), "outcome")
    circuit.add_register(outcome)
    circuit.measure(list(program.measured), outcome)


def instruction_count(program: Program) -> int:
    return sum(len(step.block.gates) * step.repeat for step in steps_of(program))


def check_instructions(program: Program, limit: int, purpose: str) -> None:
    if (size := instruction_count(program)) > limit:
        raise InputError(
            f"the circuit has {size:,} instructions, past the limit of {limit:,} for {purpose}; "
            f"use fewer {KINDS[program.kind].size_name.replace('eval_', 'evaluation ')}"
        )


def gate_counts(steps: Iterable[Step]) -> Counter[str]:
    total: Counter[str] = Counter()
    for step in steps:
        total.update({name: count * step.repeat for name, count in step.block.counts.items()})
    return total


def placements(steps: Iterable[Step]) -> Counter[Placement]:
    total: Counter[Placement] = Counter()
    for step in steps:
        for (gate, qubits), count in step.block.placements.items():
            total[gate, tuple(step.qubits[qubit] for qubit in qubits)] += count * step.repeat
    return total


def depth(steps: Iterable[Step], measured: Iterable[int] = ()) -> int:
    """What QuantumCircuit.depth() gives, without writing the repeats out."""
    levels: Counter[int] = Counter()
    for step in steps:
        paths = _longest_paths(step.block)
        reached = np.array([levels[qubit] for qubit in step.qubits], dtype=object)
        for exponent in range(step.repeat.bit_length()):  # repeated squaring, in (max, +) algebra
            if exponent:
                paths = (paths[:, :, None] + paths[None]).max(axis=1)
            if step.repeat >> exponent & 1:
                reached = (paths + reached).max(axis=1)
        for qubit, level in zip(step.qubits, reached, strict=True):
            levels[qubit] = level
    levels.update(measured)
    return max(levels.values(), default=0)


@lru_cache(maxsize=256)
def _longest_paths(block: Block) -> np.ndarray:
    """Entry (i, j): the most gates on a path from input j to output i, as exact integers."""
    paths: Floats = np.where(np.eye(block.width, dtype=bool), 0.0, -np.inf)
    for gate in block.gates:
        qubits = list(gate.qubits)
        paths[qubits] = paths[qubits].max(axis=0) + (gate.name != "barrier")
    return np.array([[int(x) if x >= 0 else x for x in row] for row in paths], dtype=object)


@cache
def _corrections(first: int, qubit: int) -> tuple[Step, ...]:
    return tuple(Step(_correction(qubit - low), (low, qubit)) for low in range(first, qubit))


@cache
def _correction(distance: int) -> Block:
    """The inverse QFT's controlled phase from a finished qubit (0) to the current one (1)."""
    half = -math.pi / 2 ** (distance + 1)
    gates = (phase(half, 0), cx(0, 1), phase(-half, 1), cx(0, 1), phase(half, 1))
    return Block("controlled phase", 2, gates)
