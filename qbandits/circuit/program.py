"""A whole circuit, as blocks with repeat counts.

Engines, reports and exports all read this one description, so they cannot drift apart.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit import grover
from qbandits.circuit.gates import Block, Placement, cx, hadamard, phase
from qbandits.circuit.oracle import Oracle, reward_of

Kind = Literal["qae", "grover", "direct"]
_SIZES = {
    "qae": ("eval_qubits", 1, limits.EVAL_QUBITS),
    "grover": ("iterates", 0, 2**62),
    "direct": ("size", 0, 0),
}
HADAMARD = Block("H", 1, (hadamard(0),))


class Step(NamedTuple):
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
    """One of the three circuits that a learner can ask for.

    - "qae": amplitude estimation with `size` evaluation qubits, which are measured.
    - "grover": the oracle and `size` plain iterates; the objective qubit is measured.
    - "direct": one sample of the reward; the register that holds it is measured.

    The oracle has the first qubits. Bit k of an outcome comes from qubit `measured[k]`.
    """

    oracle: Oracle
    kind: Kind
    size: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.oracle, Oracle):
            raise InputError(f"expected an Oracle, not {type(self.oracle).__name__}")
        name, least, most = _SIZES[checks.one_of("kind of program", self.kind, _SIZES)]
        object.__setattr__(self, "size", checks.whole(name, self.size, least, most))

    @property
    def oracle_width(self) -> int:
        return (
            reward_of(self.oracle).preparation.width
            if self.kind == "direct"
            else self.oracle.num_qubits
        )

    @property
    def num_qubits(self) -> int:
        return self.oracle_width + (self.size if self.kind == "qae" else 0)

    @property
    def measured(self) -> tuple[int, ...]:
        if self.kind == "qae":
            return tuple(range(self.oracle_width, self.num_qubits))
        return (
            reward_of(self.oracle).value_qubits
            if self.kind == "direct"
            else (self.oracle.objective,)
        )

    @property
    def oracle_calls(self) -> int:
        """Calls of the oracle or its inverse in one shot."""
        return 2 ** (self.size + 1) - 1 if self.kind == "qae" else 2 * self.size + 1

    def circuit(self, *, measure: bool = True) -> QuantumCircuit:
        """Every gate, written out."""
        check_instructions(self, limits.BUILT_INSTRUCTIONS, "building it")
        circuit = empty_circuit(self)
        append_steps(circuit, steps_of(self))
        if measure:
            add_measurements(circuit, self)
        return circuit


def first_call(program: Program) -> Block:
    call = grover.preparation_call if program.kind == "direct" else grover.oracle_call
    return call(program.oracle)


def first_step(program: Program) -> Step:
    return Step(first_call(program), tuple(range(program.oracle_width)))


def iterate_step(program: Program) -> Step:
    """A Grover program's iterates."""
    return Step(grover.iterate(program.oracle), tuple(range(program.oracle_width)), program.size)


@lru_cache(maxsize=1024)
def digits_of(program: Program) -> tuple[Digit, ...]:
    """The highest power comes first and yields bit 0, so the inverse QFT needs no swaps."""
    iterate, width = grover.controlled_iterate(program.oracle), program.oracle_width
    return tuple(
        Digit(
            Step(HADAMARD, (qubit,)),
            Step(iterate, (*range(width), qubit), 2 ** (program.size - 1 - bit)),
            _corrections(width, qubit),
            Step(HADAMARD, (qubit,)),
        )
        for bit, qubit in enumerate(program.measured)
    )


def steps_of(program: Program) -> tuple[Step, ...]:
    steps = [first_step(program)]
    if program.kind == "qae":
        for digit in digits_of(program):
            steps += [digit.opening, digit.power, *digit.corrections, digit.closing]
    elif program.size:
        steps.append(iterate_step(program))
    return tuple(steps)


def qae_circuit(oracle: Oracle, eval_qubits: int, *, measure: bool = True) -> QuantumCircuit:
    """Amplitude estimation in u1/u2/u3/cx, with 2^(M+1) - 1 oracle calls for M evaluation qubits.

    Classical bit k holds bit k of the outcome y, and sin^2(pi y / 2^M) estimates the amplitude.
    """
    return Program(oracle, "qae", eval_qubits).circuit(measure=measure)


def empty_circuit(program: Program) -> QuantumCircuit:
    circuit = QuantumCircuit(QuantumRegister(program.oracle_width, "oracle"), name=program.kind)
    if program.kind == "qae":
        circuit.add_register(QuantumRegister(program.size, "eval"))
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
            "use fewer evaluation qubits"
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
