"""Channels as Pauli transfer matrices, and the cache that keeps them.

A state is the real vector of Tr(P rho) over Pauli strings P, in the order I, X, Y, Z, with the
last qubit varying slowest. A channel's first row is then exactly (1, 0, ...), so the trace cannot
drift however often the channel is squared.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, TypeVar, cast

import numpy as np
from cachetools import LRUCache, cached
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import QuantumError

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Gate
from qbandits.routing import native

Operation = tuple[tuple[int, ...], Floats]  # qubits, the last varying slowest, and their matrix
Kept = TypeVar("Kept")
IDLE = np.eye(4)
FROM_BIT = np.array([[1.0, 1.0], [0.0, 0.0], [0.0, 0.0], [1.0, -1.0]])
TO_BIT = FROM_BIT.T / 2
ZERO = FROM_BIT[:, 0]
COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULI_LABELS = {"id": "I", "x": "X", "y": "Y", "z": "Z", "pauli": None}
_OTHER_WAY_ROUND = np.arange(16).reshape(4, 4).T.ravel()
_ENTRY_OVERHEAD = 500


def transfer_matrix(superop: np.ndarray) -> Floats:
    """From a superoperator on column-stacked density matrices, as Aer and Qiskit give it."""
    width = (len(superop).bit_length() - 1) // 2
    paired = [half * width + qubit for qubit in range(width) for half in (0, 1)]
    tensor = superop.reshape((2,) * 4 * width).transpose(paired + [2 * width + i for i in paired])
    to_pauli = _PAULIS.reshape(4, 4)
    for axis in range(2 * width):
        change = to_pauli if axis < width else to_pauli.conj() / 2
        tensor = tensor.reshape(4, -1).T @ change.T
    matrix = np.ascontiguousarray(tensor.real).reshape(4**width, 4**width)
    matrix[0] = 0.0
    matrix[0, 0] = 1.0
    return matrix


def unitary_transfer_matrix(unitary: np.ndarray) -> Floats:
    paulis = _pauli_strings(len(unitary))
    turned = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    matrix = (paulis.reshape(len(paulis), -1).conj() @ turned.T).real / len(unitary)
    matrix[0] = matrix[:, 0] = 0.0
    matrix[0, 0] = 1.0
    return np.asarray(matrix)


@cache
def _pauli_strings(size: int) -> np.ndarray:
    if size == 2:
        return _PAULIS
    products: np.ndarray = np.einsum("aij,bkl->abikjl", _PAULIS, _pauli_strings(size // 2))
    return products.reshape(-1, size, size)


@lru_cache(maxsize=4096)
def gate_matrix(name: str, params: tuple[float, ...]) -> Floats:
    """The transfer matrix of a faultless standard gate, delay or reset."""
    if name in ("u1", "rz", "p"):  # every new kick brings new ones, so these must be quick
        cos, sin = math.cos(*params), math.sin(*params)
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    if name == "u2" and any(params):
        after, before = (gate_matrix("u1", (angle,)) for angle in params)
        return after @ gate_matrix("u2", (0.0, 0.0)) @ before
    if name in ("delay", "reset"):
        return IDLE if name == "delay" else np.outer(ZERO, IDLE[0])
    return unitary_transfer_matrix(native.unitary(Gate(name, (), params)))


@cached(LRUCache(1024), key=lambda error: error.id, lock=threading.Lock())
def error_matrix(error: Any) -> Floats:
    """The transfer matrix of any of Aer's quantum errors."""
    if not isinstance(error, QuantumError):  # a Pauli or Pauli-Lindblad error
        error = error.to_quantum_error()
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


def zero_state(width: int) -> Floats:
    return reduce(lambda state, _: joined(ZERO, state), range(width - 1), ZERO)


def joined(last: Floats, others: Floats) -> Floats:
    """One Pauli vector, from the last qubit's and the others'."""
    return np.outer(last, others).ravel()


def marginal(state: Floats, qubits: Sequence[int]) -> Floats:
    """The Pauli vector of `qubits` alone, in that order."""
    last = len(state).bit_length() // 2 - 1
    others = [qubit for qubit in range(last + 1) if qubit not in qubits]
    order = [last - qubit for qubit in (*others, *reversed(qubits))]
    return np.asarray(state.reshape((4,) * (last + 1)).transpose(order)[(0,) * len(others)].ravel())


def applied(operations: Sequence[Operation], states: Floats) -> Floats:
    """A state, or each column of `states`, after `operations`: the slow twin of `Stepper`."""
    width = len(states).bit_length() // 2
    if width == 1:
        return reduce(lambda state, operation: operation[1] @ state, operations, states)
    tensor = states.reshape((4,) * width + (-1,))
    for (first, second), matrix in fused_pairs(operations):
        axes = [width - 1 - second, width - 1 - first]
        order = [*axes, *(axis for axis in range(width + 1) if axis not in axes)]
        product = matrix @ tensor.transpose(order).reshape(16, -1)
        back = sorted(range(width + 1), key=order.__getitem__)
        tensor = product.reshape(tensor.shape).transpose(back)
    return tensor.reshape(states.shape)


def fused_pairs(operations: Sequence[Operation]) -> list[Operation]:
    """The same channel, as few operations on two qubits each."""
    fused: list[Operation] = []
    waiting: dict[int, Floats] = {}
    latest: dict[int, int] = {}
    for qubits, matrix in operations:
        if len(qubits) == 1:
            waiting[qubits[0]] = matrix @ waiting.get(qubits[0], IDLE)
            continue
        first, second = qubits
        whole = matrix @ _side_by_side(waiting.pop(first, IDLE), waiting.pop(second, IDLE))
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
            sides = (matrix if q == qubit else IDLE for q in pair)
            fused[latest[qubit]] = pair, _side_by_side(*sides) @ earlier
        else:
            fused.append(((qubit, int(qubit == 0)), _side_by_side(matrix, IDLE)))
    return fused


def transposed(operations: Sequence[Operation]) -> list[Operation]:
    """The adjoint channel, which carries observables backwards."""
    return [(qubits, matrix.T) for qubits, matrix in reversed(operations)]


def _side_by_side(first: Floats, second: Floats) -> Floats:
    return (second[:, None, :, None] * first[:, None]).reshape(16, 16)


class ArrayCache:
    """Arrays, and objects made of them, within a budget of bytes. The longest unused go first."""

    def __init__(self, size: int) -> None:
        self._kept: LRUCache[Hashable, Any] = LRUCache(size, _size_of)

    def get(self, key: Hashable) -> Floats | None:
        return self._kept.get(key)

    def keep(self, key: Hashable, value: Kept) -> Kept:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        if _size_of(value) <= self._kept.maxsize:
            self._kept[key] = value
        return value

    def recall(self, key: Hashable, find: Callable[..., Kept], *arguments: Any) -> Kept:
        """What is kept under `key`; else `find(*arguments)`, which is then kept."""
        try:
            return cast(Kept, self._kept[key])
        except KeyError:
            pass
        return self.keep(key, find(*arguments))

    def forget(self, key: Hashable) -> None:
        self._kept.pop(key, None)


def _size_of(value: object) -> int:
    if isinstance(value, tuple | list):
        return _ENTRY_OVERHEAD + sum(map(_size_of, value))
    return _ENTRY_OVERHEAD + int(getattr(value, "nbytes", 0))
