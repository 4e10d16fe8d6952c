"""`compose.sample_shots`, compiled, for small oracle states and finished bits that flip freely.

It uses the same random numbers in the same order, so both give the same outcomes.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled, inlined
from qbandits.engines.blocks.compose import Powers, batch_sizes
from qbandits.engines.blocks.simd import load, multiply_add, repeated, store, times


class Chain(NamedTuple):
    """The digits' channels as flat arrays. Corrections are in the order in which they run."""

    start: Floats
    entangling: Floats  # [digit, the oracle's old entry x the control's Pauli x its new entry]
    flip_chances: Floats  # [correction, old bit]
    corrections: Floats  # [correction, old bit, new bit, new Pauli, old Pauli], flattened
    closings: Floats
    readouts: Floats


def chain_of(powers: Powers) -> Chain:
    start, matrices, digits = powers
    corrections = np.concatenate([digit.corrections for digit in digits])
    chances = corrections[..., 0, 0]
    return Chain(
        np.array(start),
        np.array([matrix.T.ravel() for matrix in matrices]),
        chances[:, (0, 1), (1, 0)] / chances.sum(axis=2),
        (corrections / np.maximum(chances, 1e-300)[..., None, None]).ravel(),
        np.array([digit.closing for digit in digits]),
        np.array([digit.readout[1] for digit in digits]),
    )


def sample_shots(chain: Chain, shots: int, rng: np.random.Generator) -> dict[int, int]:
    counts: Counter[int] = Counter()
    draws = len(chain.flip_chances) + 2 * len(chain.closings)
    for size in batch_sizes(shots, 4 * len(chain.start)):
        counts.update(_outcomes(*chain, rng.random((draws, size))).tolist())
    return dict(counts)


@compiled
def _outcomes(
    start: Floats,
    entangling: Floats,
    flip_chances: Floats,
    corrections: Floats,
    closings: Floats,
    readouts: Floats,
    uniforms: Floats,
) -> Integers:
    shots, size, digits = uniforms.shape[1], len(start), len(closings)
    oracles, joint = np.empty((shots, size)), np.empty(shots * 4 * size)
    for shot in range(shots):
        oracles[shot] = start
    bits, correction = np.zeros((digits, shots), dtype=np.int64), 0
    for digit in range(digits):
        _entangle(oracles, entangling[digit], joint)
        for finished in range(digit):
            for shot in range(shots):
                old = bits[finished, shot]
                flips = uniforms[correction + digit, shot] < flip_chances[correction, old]
                bits[finished, shot] = new = old ^ flips
                _correct(joint, 4 * size * shot, size, corrections, 4 * correction + 2 * old + new)
            correction += 1
        _measure(joint, closings[digit], uniforms[correction + digit], bits[digit], oracles)
    outcomes = np.zeros(shots, dtype=np.int64)
    for digit in range(digits):
        for shot in range(shots):
            is_one = (
                uniforms[correction + digits + digit, shot] < readouts[digit, bits[digit, shot]]
            )
            outcomes[shot] |= np.int64(is_one) << digit
    return outcomes


@inlined
def _entangle(oracles: Floats, matrix: Floats, joint: Floats) -> None:
    shots, size = oracles.shape
    for shot in range(shots):
        for place in range(0, 4 * size, 16):
            total = repeated(0.0, 16)
            for entry in range(np.uint64(size)):
                column = load(matrix, 4 * size * np.int64(entry) + place, 16)
                total = multiply_add(repeated(oracles[shot, entry], 16), column, total)
            store(joint, 4 * size * shot + place, total)


@inlined
def _correct(joint: Floats, first: int, size: int, matrices: Floats, which: int) -> None:
    for place in range(first, first + size, 4):
        i, x = load(joint, place, 4), load(joint, place + size, 4)
        y, z = load(joint, place + 2 * size, 4), load(joint, place + 3 * size, 4)
        for row in range(1, 4):  # the trace does not change
            at = 16 * which + 4 * row
            total = times(repeated(matrices[np.uint64(at)], 4), i)
            total = multiply_add(repeated(matrices[np.uint64(at + 1)], 4), x, total)
            total = multiply_add(repeated(matrices[np.uint64(at + 2)], 4), y, total)
            total = multiply_add(repeated(matrices[np.uint64(at + 3)], 4), z, total)
            store(joint, place + row * size, total)


@inlined
def _measure(
    joint: Floats, closing: Floats, uniforms: Floats, bits: Integers, oracles: Floats
) -> None:
    shots, size = oracles.shape
    for shot in range(shots):
        zero = one = 0.0
        for pauli in range(4):
            zero += closing[0, pauli] * joint[np.uint64((4 * shot + pauli) * size)]
            one += closing[1, pauli] * joint[np.uint64((4 * shot + pauli) * size)]
        zero, one = max(zero, 0.0), max(one, 0.0)
        bits[shot] = bit = np.int64(uniforms[shot] * (zero + one) < one)
        scale = 1 / (one if bit else zero)
        for place in range(0, size, 4):
            total = repeated(0.0, 4)
            for pauli in range(4):
                part = load(joint, (4 * shot + pauli) * size + place, 4)
                total = multiply_add(repeated(closing[bit, pauli] * scale, 4), part, total)
            store(oracles, shot * size + place, total)
