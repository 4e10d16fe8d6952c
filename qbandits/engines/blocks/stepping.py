"""A density matrix in the Pauli basis of `channels`, stepped through noisy gates.

Neighbouring gates on one pair of qubits are fused into a sparse 16 x 16 matrix. The two fastest
axes of the state are kept for qubits that rest, so that every inner loop is 16 numbers in a row.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled, inlined
from qbandits.engines.blocks.channels import Operation, fused_pairs
from qbandits.engines.blocks.simd import aligned_zeros, load, multiply_add, repeated, store

_LEAST_WIDTH = 4
_RUN = 16
_ROUNDING = 1e-15


class _Passes(NamedTuple):
    """Pass p acts on the axes with `strides[p]`. A pass with no entries swaps those axes."""

    strides: Integers
    row_ends: Integers  # [pass, 0..16]: where each row's entries start and end
    columns: Integers
    entries: Floats


class Stepper:
    """Applies `operations`, each one or two qubits and their transfer matrix, in order."""

    def __init__(self, width: int, operations: Sequence[Operation]) -> None:
        self._size = 4**width
        self._width = max(width, _LEAST_WIDTH)
        self.passes = [_schedule(self._width, fused_pairs(operations))]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for passes in self.passes for array in passes)

    def then(self, other: "Stepper") -> "Stepper":
        """A stepper for these operations and then `other`'s, on the same qubits."""
        both = copy.copy(self)
        both.passes = self.passes + other.passes
        return both

    def advance(self, state: Floats, repeats: int = 1) -> Floats:
        """`state`, of 4^width entries, after all the operations have run `repeats` times."""
        padded, scratch = aligned_zeros(4**self._width), aligned_zeros(16 * _RUN)
        padded[: self._size] = state
        for _ in range(repeats):
            for passes in self.passes:
                _run(padded, scratch, *passes)
        return padded[: self._size]


@lru_cache(maxsize=64)
def _axis_order(width: int, pairs: tuple[tuple[int, ...], ...]) -> tuple[Integers, Integers]:
    """The strides of every pass, and the passes that act on `pairs`. The others swap axes."""
    waits = np.full((len(pairs) + 1, width), len(pairs))  # when each qubit is next needed
    for index in reversed(range(len(pairs))):
        waits[index] = waits[index + 1]
        waits[index, list(pairs[index])] = index
    axes = list(range(width))  # the qubit on each axis
    passes: list[list[int]] = []
    acting = []

    def swap(first: int, second: int) -> None:
        axes[first], axes[second] = axes[second], axes[first]
        passes.append(sorted((first, second)))

    for qubits, wait in zip(pairs, waits, strict=False):
        for axis in (0, 1):
            if axes[axis] in qubits:
                swap(axis, 2 + int(wait[axes[2:]].argmax()))
        acting.append(len(passes))
        passes.append([axes.index(qubit) for qubit in qubits])
    for axis in range(width):
        if axes[axis] != axis:
            swap(axis, axes.index(axis))
    return 4 ** np.array(passes, dtype=np.int64).reshape(-1, 2), np.array(acting, dtype=np.int64)


def _schedule(width: int, pairs: Sequence[Operation]) -> _Passes:
    strides, acting = _axis_order(width, tuple(qubits for qubits, _ in pairs))
    matrices = np.array([matrix for _, matrix in pairs]).reshape(-1, 16, 16)
    kept = np.abs(matrices) > _ROUNDING
    counts = np.zeros((len(strides), 17), dtype=np.int64)
    counts[acting, 1:] = kept.sum(axis=2)
    ends = counts.cumsum().reshape(-1, 17)
    return _Passes(strides, ends, _RUN * (np.flatnonzero(kept) & 15), matrices[kept])


@compiled
def _run(
    state: Floats,
    scratch: Floats,
    strides: Integers,
    row_ends: Integers,
    columns: Integers,
    entries: Floats,
) -> None:
    for index in range(len(strides)):
        first, second, ends = strides[index, 0], strides[index, 1], row_ends[index]
        near, far = min(first, second), max(first, second)
        for outer in range(0, len(state), 4 * far):
            for middle in range(outer, outer + far, 4 * near):
                if ends[0] == ends[16]:
                    _swap_axes(state, middle, near, far)
                    continue
                for start in range(middle, middle + near, _RUN):
                    _multiply(state, scratch, start, first, second, ends, columns, entries)


@inlined
def _multiply(
    state: Floats,
    scratch: Floats,
    start: int,
    first: int,
    second: int,
    ends: Integers,
    columns: Integers,
    entries: Floats,
) -> None:
    for row in range(16):
        place = start + (row & 3) * first + (row >> 2) * second
        store(scratch, _RUN * row, load(state, place, _RUN))
    for row in range(16):
        total = repeated(0.0, _RUN)
        for item in range(np.uint64(ends[row]), np.uint64(ends[row + 1])):
            column = load(scratch, columns[item], _RUN)
            total = multiply_add(repeated(entries[item], _RUN), column, total)
        store(state, start + (row & 3) * first + (row >> 2) * second, total)


@inlined
def _swap_axes(state: Floats, middle: int, near: int, far: int) -> None:
    for start in range(middle, middle + near):
        for low in range(3):
            for high in range(low + 1, 4):
                one = np.uint64(start + low * near + high * far)
                other = np.uint64(start + high * near + low * far)
                state[one], state[other] = state[other], state[one]
