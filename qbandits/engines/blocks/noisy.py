"""A program with its noise, which is all that the default engine's simulators see.

There is one form for each way of reading out. `lowering` makes them.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block, Gate
from qbandits.engines.blocks.channels import COMMUTES, Operation, gate_matrix

_ROUNDING = 1e-14
# A fault that is certain has an infinite hazard. This one is certain to double precision.
_MOST_HAZARD = 40.0


class ErrorSummary(NamedTuple):
    """What noise does to one repeat of a block, read from its gates' errors with no simulation."""

    is_pauli: bool
    is_unital: bool  # the fully mixed state stays as it is
    hazard: float  # -ln of the chance of no fault
    shrink: float  # of traceless operators: a bound for unital noise, else a guess
    pairs: int  # two-qubit gates


@dataclass(frozen=True, eq=False)
class NoisyBlock:
    """Gates on the qubits 0, 1, ..., and the transfer matrix of the error that follows each."""

    key: Hashable  # under one noise model, equal only for equal channels
    block: Block
    error_after: Callable[[Gate], Floats]
    shape: "NoisyBlock | None" = None  # one that differs only in its angles

    @property
    def width(self) -> int:
        return self.block.width

    def operations(self) -> list[Operation]:
        """Each gate with its error, in order."""
        return [
            (gate.qubits, self.error_after(gate) @ gate_matrix(gate.name, gate.params))
            for gate in self.block.gates
            if gate.name != "barrier"
        ]

    def at_angles(self, key: Hashable, gates: tuple[Gate, ...]) -> "NoisyBlock":
        """This block with `gates`, which differ from its own only in their angles."""
        return NoisyBlock(key, replace(self.block, gates=gates), self.error_after, self)

    @cached_property
    def summary(self) -> ErrorSummary:
        if self.shape:
            return self.shape.summary
        gates = [gate for gate in self.block.gates if gate.name != "barrier"]
        errors = [self.error_after(gate) for gate in gates]
        distinct, counts = {id(error): error for error in errors}, Counter(map(id, errors))
        damping = {key: float(np.linalg.norm(e[1:, 1:], 2)) for key, e in distinct.items()}
        # A traceless operator always has a qubit to damp, and at best hops to the gentlest one.
        left = [1.0] * self.width
        for gate, error in zip(gates, errors, strict=True):
            after = damping[id(error)] * max(left[qubit] for qubit in gate.qubits)
            for qubit in gate.qubits:
                left[qubit] = after
        return ErrorSummary(
            all(np.abs(e - np.diag(e.diagonal())).max() < _ROUNDING for e in distinct.values()),
            all(np.abs(e[1:, 0]).max() < _ROUNDING for e in distinct.values()),
            sum(counts[key] * hazard_of(pauli_chances(e)) for key, e in distinct.items()),
            max(left),
            sum(len(gate.qubits) == 2 for gate in gates),
        )


Repeated = tuple[NoisyBlock, int]


class Amplification(NamedTuple):
    """An oracle call and `repeats` Grover iterates. A direct sample has none."""

    call: NoisyBlock
    iterate: NoisyBlock
    repeats: int
    measured: tuple[int, ...]
    readings: list[Floats]  # for each measured qubit, [bit read, Pauli]

    @property
    def iterates(self) -> list[Repeated]:
        return [(self.iterate, self.repeats)] if self.repeats else []


class Kickback(NamedTuple):
    """Phase kickback: call, opening, half a kick, reflection, kick, ..., reflection, half a kick.

    A learner asks for a new kick in nearly every batch, so all else is kept apart from it.
    """

    key: Hashable  # of the kick and the oracle
    call: NoisyBlock
    opening: NoisyBlock  # turns the probe, the last qubit, to |+>
    reflection: NoisyBlock
    reflections: int
    kick: Callable[[float], NoisyBlock]  # from the share of a whole kick
    iterate: NoisyBlock  # a kick and a reflection, at stand-in angles
    register: tuple[int, ...]
    turns: Floats  # of the probe by a whole kick, for each state of the register
    reading: Floats  # the probe's last turn and its measurement: [bit read, Pauli]

    @property
    def iterates(self) -> list[Repeated]:
        return [(self.iterate, self.reflections)]

    def iterate_with(self, kick: NoisyBlock) -> NoisyBlock:
        gates = kick.block.gates + self.reflection.block.gates
        return self.iterate.at_angles((self.key, "iterate"), gates)


class Digit(NamedTuple):
    """What happens to one evaluation qubit, and meanwhile to the oracle's qubits."""

    waiting: NoisyBlock  # what the oracle's qubits suffer first, since they last worked
    opening: Floats  # the evaluation qubit's state after the first H
    iterate: NoisyBlock  # controlled by the evaluation qubit, which is its last
    repeats: int
    corrections: Floats  # [finished qubit, its old bit, its new bit, new Pauli, old Pauli]
    closing: Floats  # the last H and the measurement: [bit, Pauli]
    readout: Floats  # [bit read, bit held]


class Estimation(NamedTuple):
    """QAE, one evaluation qubit at a time. A finished one is held as a bit."""

    call: NoisyBlock
    objective: int
    digits: list[Digit]
    reuses_qubit: bool  # so all digits but the first wait, open and iterate alike

    @property
    def iterates(self) -> list[Repeated]:
        return [(digit.iterate, digit.repeats) for digit in self.digits]


NoisyCircuit = Amplification | Kickback | Estimation


def expected_faults(circuit: NoisyCircuit) -> float:
    """The faults that one shot's oracle calls and iterates meet, on average."""
    return circuit.call.summary.hazard + sum(b.summary.hazard * n for b, n in circuit.iterates)


def pauli_chances(error: Floats) -> Floats:
    """The chance of each Pauli, for an error whose transfer matrix is diagonal."""
    signs = COMMUTES if len(error) == 4 else np.kron(COMMUTES, COMMUTES)
    chances = signs @ error.diagonal() / len(error)
    return np.where(chances > _ROUNDING / 10, chances, 0.0)


def hazard_of(chances: Floats) -> float:
    faulty = float(chances[1:].sum())
    return _MOST_HAZARD if faulty >= 1 else -math.log1p(-faulty)
