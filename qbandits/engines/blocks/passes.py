"""Compiled passes over a state vector, in the frames of `frames`.

A state is held in chunks of four amplitudes: their real parts, then their imaginary parts. A pass
sets v[i] to a[i] v[i] + b[i] v[i ^ direction], and takes a and b from a small pool, by a key that
is linear in the bits of i.
"""

from typing import Any, NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled, inlined
from qbandits.engines.blocks.simd import (
    exchanged,
    load,
    multiply_add,
    negated,
    parity,
    store,
    times,
    trailing_zeros,
)

# The columns of `Passes.table`. From STEPS on: how the key changes when a count carries k bits.
END, DIRECTION, OFFSET, PARTNER_KEY, STEPS = range(5)
REORDER = -1  # as a direction
CHUNK = 8
POOL_ENTRY = 16


class Passes(NamedTuple):
    """Passes for the moves of a block, alone and fused."""

    first: Integers  # by move: the first row of `table` that starts there; longer ones come first
    table: Integers
    pool: Floats


@compiled
def run_moves(state: Floats, scratch: Floats, passes: Passes, position: int, limit: int) -> None:
    """The moves from `position` up to `limit`, in as few passes as fit."""
    first, table, pool = passes
    while position < limit:
        row = first[position]
        while table[row, END] > limit:
            row += 1
        position, direction = table[row, END], table[row, DIRECTION]
        if direction == REORDER:
            _reorder(state, scratch, table, row)
        elif direction == 0:
            _scale(state, pool, table, row)
        elif direction < 4:
            _mix_within_chunks(state, pool, table, row)
        elif direction & 3:
            _mix_chunks(state, pool, table, row, direction)
        else:  # the usual case, compiled apart because it exchanges no lanes
            _mix_chunks(state, pool, table, row, 0)


@compiled
def apply_pauli(state: Floats, scratch: Floats, mask: int, direction: int) -> None:
    """Up to a global phase."""
    for lane in range(4):
        scratch[lane] = 1.0 - 2.0 * parity(lane & mask)
    signs = load(scratch, 0, 4)
    for chunk in range(len(state) // CHUNK):
        other = chunk ^ (direction >> 2)
        if other >= chunk:
            here = negated(signs) if parity(chunk & (mask >> 2)) else signs
            there = negated(signs) if parity(other & (mask >> 2)) else signs
            for half in (0, 4):
                one = exchanged(load(state, CHUNK * chunk + half, 4), direction)
                two = exchanged(load(state, CHUNK * other + half, 4), direction)
                store(state, CHUNK * chunk + half, times(here, two))
                store(state, CHUNK * other + half, times(there, one))


@inlined
def read(state: Floats, index: int) -> complex:
    place = np.uint64(2 * index - (index & 3))
    return complex(state[place], state[place + np.uint64(4)])


@inlined
def write(state: Floats, index: int, amplitude: complex) -> None:
    place = np.uint64(2 * index - (index & 3))
    state[place], state[place + np.uint64(4)] = amplitude.real, amplitude.imag


@inlined
def _scale(state: Floats, pool: Floats, table: Integers, row: int) -> None:
    key, offset = 0, table[row, OFFSET]
    for chunk in range(len(state) // CHUNK):
        place = CHUNK * chunk
        real, imag = _product(pool, offset + key, load(state, place, 4), load(state, place + 4, 4))
        store(state, place, real)
        store(state, place + 4, imag)
        key ^= _step(table, row, chunk)


@inlined
def _mix_within_chunks(state: Floats, pool: Floats, table: Integers, row: int) -> None:
    key, offset, direction = 0, table[row, OFFSET], table[row, DIRECTION]
    for chunk in range(len(state) // CHUNK):
        own = load(state, CHUNK * chunk, 4), load(state, CHUNK * chunk + 4, 4)
        _combine(state, CHUNK * chunk, pool, offset + key, own, own, direction)
        key ^= _step(table, row, chunk)


@inlined
def _mix_chunks(state: Floats, pool: Floats, table: Integers, row: int, lanes: int) -> None:
    key, offset = 0, table[row, OFFSET]
    apart, partner_key = table[row, DIRECTION] >> 2, table[row, PARTNER_KEY]
    upper = -(apart & -apart)  # the count skips the lowest bit in which partners differ
    for count in range(len(state) // (2 * CHUNK)):
        chunk = count + (count & upper)
        here, there = CHUNK * chunk, CHUNK * (chunk ^ apart)
        one = load(state, here, 4), load(state, here + 4, 4)
        two = load(state, there, 4), load(state, there + 4, 4)
        _combine(state, here, pool, offset + key, one, two, lanes)
        _combine(state, there, pool, offset + (key ^ partner_key), two, one, lanes)
        key ^= _step(table, row, count)


@inlined
def _reorder(state: Floats, scratch: Floats, table: Integers, row: int) -> None:
    for place in range(0, len(state), CHUNK):
        store(scratch, place, load(state, place, CHUNK))
    source = 0
    for index in range(len(state) // 2):
        write(state, index, read(scratch, source))
        source ^= _step(table, row, index)


@inlined
def _step(table: Integers, row: int, count: int) -> Any:
    return table[np.uint64(row), np.uint64(STEPS + trailing_zeros(count + 1))]


@inlined
def _product(pool: Floats, entry: int, real: Any, imag: Any) -> tuple[Any, Any]:
    by_real, by_imag = load(pool, entry, 4), load(pool, entry + 4, 4)
    return (
        multiply_add(negated(by_imag), imag, times(by_real, real)),
        multiply_add(by_imag, real, times(by_real, imag)),
    )


@inlined
def _combine(
    state: Floats, place: int, pool: Floats, entry: int, own: Any, other: Any, direction: int
) -> None:
    real, imag = _product(pool, entry, own[0], own[1])
    far_real, far_imag = exchanged(other[0], direction), exchanged(other[1], direction)
    by_real, by_imag = load(pool, entry + 8, 4), load(pool, entry + 12, 4)
    real = multiply_add(negated(by_imag), far_imag, multiply_add(by_real, far_real, real))
    imag = multiply_add(by_imag, far_real, multiply_add(by_real, far_imag, imag))
    store(state, place, real)
    store(state, place + 4, imag)
