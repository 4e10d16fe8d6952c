"""Each gate with the error that Aer puts after it, as a Pauli transfer matrix."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import QuantumError

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Gate, Placement
from qbandits.circuit.program import Step
from qbandits.engines.blocks.channels import (
    COMMUTES,
    Channels,
    transfer_matrix,
    unitary_transfer_matrix,
)
from qbandits.noise.model import ErrorModel

Operation = tuple[tuple[int, ...], Floats]  # qubits, the last varying slowest, and their matrix
_IDLE = np.eye(4)
_PAULI_LABELS = {"id": "I", "x": "X", "y": "Y", "z": "Z", "pauli": None}
_OTHER_WAY_ROUND = np.arange(16).reshape(4, 4).T.ravel()


@lru_cache(maxsize=4096)
def error_matrix(noise: ErrorModel, placement: Placement) -> Floats:
    error = noise.error(*placement)
    return np.eye(4 ** len(placement[1])) if error is None else _matrix_of(_Same(error))


def channel_of(step: Step, channels: Channels) -> Floats:
    """The whole channel of one repeat of `step`: 16^width entries."""
    return channels.cache.recall(channels.key(step), _multiplied_out, step, channels.noise)


def _multiplied_out(step: Step, noise: ErrorModel) -> Floats:
    width, gates = step.block.width, noisy_gates(step, noise)
    if width == 1:
        return reduce(lambda total, gate: gate[1] @ total, gates, _IDLE.copy())
    tensor = np.eye(4**width).reshape((4,) * width + (-1,))
    for (first, second), matrix in fused_pairs(gates):
        axes = [width - 1 - second, width - 1 - first]
        order = [*axes, *(axis for axis in range(width + 1) if axis not in axes)]
        product = matrix @ tensor.transpose(order).reshape(16, -1)
        tensor = product.reshape(tensor.shape).transpose(np.argsort(order))
    return tensor.reshape(4**width, -1)


def noisy_gates(step: Step, noise: ErrorModel) -> list[Operation]:
    """One repeat of `step`, on its block's qubits."""
    return [
        (gate.qubits, error @ _gate_matrix(gate.name, gate.params))
        for gate, error in gates_and_errors(step, noise)
    ]


def gates_and_errors(step: Step, noise: ErrorModel) -> list[tuple[Gate, Floats]]:
    errors = errors_by_placement(step, noise)
    return [(g, errors[g.name, g.qubits]) for g in step.block.gates if g.name != "barrier"]


def errors_by_placement(step: Step, noise: ErrorModel) -> dict[Placement, Floats]:
    return {
        (name, qubits): error_matrix(noise, (name, tuple(step.qubits[q] for q in qubits)))
        for name, qubits in step.block.placements
    }


def fused_pairs(operations: Sequence[Operation]) -> list[Operation]:
    """The same channel, as few operations on two qubits each."""
    fused: list[Operation] = []
    waiting: dict[int, Floats] = {}
    latest: dict[int, int] = {}
    for qubits, matrix in operations:
        if len(qubits) == 1:
            waiting[qubits[0]] = matrix @ waiting.get(qubits[0], _IDLE)
            continue
        first, second = qubits
        whole = matrix @ _side_by_side(waiting.pop(first, _IDLE), waiting.pop(second, _IDLE))
        if latest.get(first, -1) == latest.get(second, -2):
            pair, earlier = fused[latest[first]]
            turned = whole if pair == qubits else whole[_OTHER_WAY_ROUND][:, _OTHER_WAY_ROUND]
            fused[latest[first]] = pair, turned @ earlier
        else:
            latest[first] = latest[second] = len(fused)
            fused.append((qubits, whole))
    for qubit, matrix in waiting.items():
        if qubit in latest:
            pair, earlier = fused[latest[qubit]]
            sides = (matrix if q == qubit else _IDLE for q in pair)
            fused[latest[qubit]] = pair, _side_by_side(*sides) @ earlier
        else:
            fused.append(((qubit, int(qubit == 0)), _side_by_side(matrix, _IDLE)))
    return fused


def transposed(operations: Sequence[Operation]) -> list[Operation]:
    """The adjoint channel, which carries observables backwards."""
    return [(qubits, matrix.T) for qubits, matrix in reversed(operations)]


def _side_by_side(first: Floats, second: Floats) -> Floats:
    return (second[:, None, :, None] * first[:, None]).reshape(16, 16)


@lru_cache(maxsize=4096)
def _gate_matrix(name: str, params: tuple[float, ...]) -> Floats:
    if name == "u1":  # every new kick brings new ones, so these must be quick
        cos, sin = math.cos(*params), math.sin(*params)
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    if name == "u2" and any(params):
        after, before = (_gate_matrix("u1", (angle,)) for angle in params)
        return after @ _gate_matrix("u2", (0.0, 0.0)) @ before
    return unitary_transfer_matrix(Gate(name, (), params).matrix())


class _Same:
    """Lets an Aer error, which has no hash, key a cache by its identity."""

    def __init__(self, error: QuantumError) -> None:
        self.error = error

    def __hash__(self) -> int:
        return id(self.error)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.error is self.error


@lru_cache(maxsize=1024)
def _matrix_of(same: _Same) -> Floats:
    error = same.error
    terms = error.to_dict()["instructions"]
    if any(step["name"] not in _PAULI_LABELS for term in terms for step in term):
        return transfer_matrix(SuperOp(error).data)
    # A mixture of Paulis, read as Aer reads it. `SuperOp` would take a hundred times as long.
    letters = np.zeros((error.num_qubits, len(terms)), dtype=int)
    for index, term in enumerate(terms):
        for step in term:
            label = _PAULI_LABELS[step["name"]] or step["params"][0]
            for qubit, letter in zip(step["qubits"], reversed(label), strict=True):
                letters[qubit, index] ^= "IXYZ".index(letter)
    signs = reduce(
        lambda low, high: (high[:, :, None] * low[:, None]).reshape(len(terms), -1),
        COMMUTES[letters],
    )
    return np.diag(1 - np.array(error.probabilities) @ (1 - signs))
