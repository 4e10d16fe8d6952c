"""The compiled loop of a trajectory: jump to the next fault, and run only its iterate by gates.

Time is counted in hazard, -ln(chance of no fault), in which the wait for a fault is exponential.

A state is held in chunks of four amplitudes: their real parts, then their imaginary parts. A pass
sets v[i] to a[i] v[i] + b[i] v[i ^ direction], and takes a and b from a small pool, by a key that
is linear in the bits of i.
"""

import math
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


class Faults(NamedTuple):
    """A block's gates that can fail, in the order in which they run."""

    hazards: Floats  # 0, then the sum up to each gate
    positions: Integers
    frames: Integers  # [gate, its qubit, mask or direction]
    shares: Floats  # [gate, Pauli]: the cumulative chance, given a fault


class Plane(NamedTuple):
    """The oracle's state is cos(angle) bad + sin(angle) good."""

    units: np.ndarray  # bad + good, which have no entry in common
    objective: int
    angle: float


@compiled
def _skip(state: Floats, plane: Plane, iterates: int) -> None:
    """Fault-free iterates: a rotation in the plane, and (-Z)^iterates on the rest.

    They act on the last entries of `state`, which is where a control qubit is 1.
    """
    units, objective, angle = plane
    base = len(state) // 2 - len(units)
    bad = good = 0j
    for index in range(len(units)):
        overlap = units[index].conjugate() * _read(state, base + index)
        if index >> objective & 1:
            good += overlap
        else:
            bad += overlap
    cos, sin = math.cos(2 * angle * iterates), math.sin(2 * angle * iterates)
    sign = -1.0 if iterates & 1 else 1.0
    more_bad, more_good = (cos - sign) * bad - sin * good, sin * bad + (cos - 1) * good
    for index in range(len(units)):
        amplitude = _read(state, base + index)
        if index >> objective & 1:
            _write(state, base + index, amplitude + more_good * units[index])
        else:
            _write(state, base + index, sign * amplitude + more_bad * units[index])


@compiled
def advance(
    states: np.ndarray,
    waits: Floats,
    repeats: int,
    passes: Passes,
    faults: Faults,
    plane: Plane,
    room: Floats,
    rng: np.random.Generator,
) -> None:
    """Take each state through a block `repeats` times, and use up its wait for the next fault.

    Repeats with no fault are taken to be Grover iterates of `plane`, unless that is empty.
    """
    size, hazard = states.shape[1], faults.hazards[-1]
    state, scratch = room[: 2 * size], room[2 * size :]
    for shot in range(len(states)):
        for index in range(size):
            _write(state, index, states[shot, index])
        wait, left = waits[shot], repeats
        while left:
            clean = left if wait >= left * hazard else min(int(wait / hazard), left - 1)
            if clean:
                if len(plane.units):
                    _skip(state, plane, clean)
                else:
                    for _ in range(clean):
                        run_moves(state, scratch, passes, 0, len(passes.first))
                wait, left = max(0.0, wait - clean * hazard), left - clean
            if left:
                wait, left = _run_with_faults(state, scratch, wait, passes, faults, rng), left - 1
        waits[shot] = wait
        for index in range(size):
            states[shot, index] = _read(state, index)


@compiled
def _run_with_faults(
    state: Floats,
    scratch: Floats,
    wait: float,
    passes: Passes,
    faults: Faults,
    rng: np.random.Generator,
) -> float:
    hazards, positions, frames, shares = faults
    position = 0
    while wait < hazards[-1]:
        gate, beyond = 0, len(positions)
        while beyond - gate > 1:
            middle = (gate + beyond) // 2
            gate, beyond = (middle, beyond) if hazards[middle] <= wait else (gate, middle)
        run_moves(state, scratch, passes, position, positions[gate])
        position, pauli, draw = positions[gate], 1, rng.random()
        while shares[gate, pauli] <= draw:
            pauli += 1
        mask = direction = 0
        for qubit in range(2):
            letter = pauli >> 2 * qubit & 3  # I, X, Y, Z
            mask ^= frames[gate, qubit, 0] if letter >= 2 else 0
            direction ^= frames[gate, qubit, 1] if 1 <= letter <= 2 else 0
        _apply_pauli(state, scratch, mask, direction)
        wait = hazards[gate + 1] - math.log1p(-rng.random())
    run_moves(state, scratch, passes, position, len(passes.first))
    return float(wait - hazards[-1])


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
def _apply_pauli(state: Floats, scratch: Floats, mask: int, direction: int) -> None:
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
def _read(state: Floats, index: int) -> complex:
    place = np.uint64(2 * index - (index & 3))
    return complex(state[place], state[place + np.uint64(4)])


@inlined
def _write(state: Floats, index: int, amplitude: complex) -> None:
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
        _write(state, index, _read(scratch, source))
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
