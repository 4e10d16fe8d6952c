"""Channels as Pauli transfer matrices, and the cache that keeps them.

A state is the real vector of Tr(P rho) over Pauli strings P, in the order I, X, Y, Z, with the
last qubit varying slowest. A channel's first row is then exactly (1, 0, ...), so the trace cannot
drift however often the channel is squared.
"""

from collections.abc import Callable, Hashable
from functools import cache, reduce
from typing import Any, TypeVar, cast

import numpy as np
from cachetools import LRUCache
from qiskit.quantum_info import SuperOp

from qbandits._base.checks import Floats
from qbandits.circuit.program import Step
from qbandits.noise.model import ErrorModel

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
FROM_BIT = np.array([[1.0, 1.0], [0.0, 0.0], [0.0, 0.0], [1.0, -1.0]])
TO_BIT = FROM_BIT.T / 2
ZERO = FROM_BIT[:, 0]
COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_ENTRY_OVERHEAD = 500
Kept = TypeVar("Kept")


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


def zero_state(width: int) -> Floats:
    return reduce(lambda state, _: np.outer(ZERO, state).ravel(), range(width - 1), ZERO)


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


class Channels:
    """One noise model, with what has been worked out under it."""

    def __init__(self, noise: ErrorModel, cache: ArrayCache) -> None:
        self.noise = noise
        self.cache = cache

    def key(self, step: Step) -> tuple[str, tuple[int, ...] | None]:
        return step.block.key, self.noise.place(step.qubits)

    def before_measuring(self, qubit: int) -> Floats:
        error = self.noise.error("measure", (qubit,))
        if error is None:
            return np.eye(4)
        return self.cache.recall(("measure", qubit), lambda: transfer_matrix(SuperOp(error).data))

    def squares(self, key: Hashable, channel: Floats, count: int) -> list[Floats]:
        """The channel repeated 1, 2, 4, ... times, `count` of them, noise and all."""
        powers = [channel]
        for exponent in range(1, count):
            power = self.cache.get((key, exponent))
            if power is None:
                power = self.cache.keep((key, exponent), powers[-1] @ powers[-1])
            powers.append(power)
        return powers
