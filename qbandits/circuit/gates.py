"""Gates, blocks and multiplexed rotations: the hashable parts of every circuit here."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, Qubit
from qiskit.circuit.library import CXGate, U1Gate, U2Gate, U3Gate

from qbandits._base.checks import Floats

BASIS = ("u1", "u2", "u3", "cx")
Placement = tuple[str, tuple[int, ...]]  # a gate's name and its qubits
_QISKIT_GATES = {"u1": U1Gate, "u2": U2Gate, "u3": U3Gate, "cx": CXGate}
_SUM_AND_DIFFERENCE = np.array([[0.5, 0.5], [0.5, -0.5]])


class Gate(NamedTuple):
    """A basis gate, or a barrier."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()

    def inverse(self) -> "Gate":
        match self.name, self.params:
            case "u1", (lam,):
                return self._replace(params=(-lam,))
            case "u2", (phi, lam):
                return self._replace(params=(-lam - math.pi, math.pi - phi))
            case "u3", (theta, phi, lam):
                return self._replace(params=(-theta, -lam, -phi))
        return self

    def matrix(self) -> np.ndarray:
        """The unitary, with the last qubit varying slowest."""
        return np.asarray(_QISKIT_GATES[self.name](*self.params).to_matrix())


def phase(angle: float, qubit: int) -> Gate:
    return Gate("u1", (qubit,), (angle,))


def hadamard(qubit: int) -> Gate:
    return Gate("u2", (qubit,), (0.0, math.pi))


def rotate_y(angle: float, qubit: int) -> Gate:
    return Gate("u3", (qubit,), (angle, 0.0, 0.0))


def cx(control: int, target: int) -> Gate:
    return Gate("cx", (control, target))


def inverse(gates: Sequence[Gate]) -> tuple[Gate, ...]:
    return tuple(gate.inverse() for gate in reversed(gates))


def gray_walk(bits: int) -> Iterable[tuple[int, int]]:
    """Every subset of `bits` bits, as a mask, with the bit to flip next. The walk is closed."""
    for index in range(2**bits):
        following = index + 1
        yield index ^ (index >> 1), min((following & -following).bit_length(), bits) - 1


def digest(*parts: object) -> str:
    """A key that is equal for `parts` that print alike."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """A run of gates that a circuit uses as a unit, and the oracle calls among them."""

    name: str
    width: int
    gates: tuple[Gate, ...]
    oracle_calls: int = 0

    def __repr__(self) -> str:
        return f"Block({self.name!r}, width={self.width}, gates={dict(self.counts)})"

    @cached_property
    def key(self) -> str:
        """Equal for blocks with the same gates."""
        return digest(self.width, self.gates)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(gate.name for gate in self.gates if gate.name != "barrier")

    @cached_property
    def placements(self) -> Counter[Placement]:
        """How often each gate acts on each tuple of qubits, which is all that noise depends on."""
        return Counter((gate.name, gate.qubits) for gate in self.gates if gate.name != "barrier")

    def instructions(self, qubits: Sequence[Qubit]) -> list[CircuitInstruction]:
        return [
            CircuitInstruction(
                Barrier(len(gate.qubits))
                if gate.name == "barrier"
                else _QISKIT_GATES[gate.name](*gate.params),
                [qubits[index] for index in gate.qubits],
            )
            for gate in self.gates
        ]

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width)
        for instruction in self.instructions(circuit.qubits):
            circuit._append(instruction)  # noqa: SLF001 - Qiskit's documented fast path
        return circuit


def multiplexed_rotation(
    angles: Floats,
    controls: Sequence[int],
    target: int,
    rotate: Callable[[float, int], Gate] = rotate_y,
) -> list[Gate]:
    """RY(angles[i]) on `target` when the controls hold i, with 2^k CX for k controls.

    `rotate` may be any other rotation that an X reverses.
    """
    if not controls:
        return [rotate(float(angles[0]), target)]
    spectrum = np.asarray(angles)
    for axis in range(len(controls)):
        spectrum = _SUM_AND_DIFFERENCE @ spectrum.reshape(2**axis, 2, -1)
    by_mask, gates = spectrum.ravel().tolist(), []
    for mask, flipped in gray_walk(len(controls)):
        gates += [rotate(by_mask[mask], target), cx(controls[flipped], target)]
    return gates


def prepare_distribution(probabilities: Floats) -> list[Gate]:
    """|0> -> sum_i sqrt(p_i) |i>, for 2^n probabilities, one qubit at a time."""
    gates = []
    for qubit in range(len(probabilities).bit_length() - 1):
        zero, one = probabilities.reshape(-1, 2, 2**qubit).sum(axis=0)
        angles = 2 * np.arctan2(np.sqrt(one), np.sqrt(zero))
        gates += multiplexed_rotation(angles, range(qubit), qubit)
    return gates
