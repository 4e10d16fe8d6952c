"""QAE outcomes from block channels, one evaluation qubit at a time.

A finished evaluation qubit only controls phases and is then measured, so it is held as a
classical bit, which noise may still flip. The state is: finished bits x (one evaluation qubit and
the oracle), with the quantum part in the Pauli basis of `channels`.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines.blocks.channels import FROM_BIT, TO_BIT
from qbandits.engines.protocol import misread, normalised

_COHERENCE_TOLERANCE = 1e-13
_ENTRIES_AT_ONCE = 2**18


class DigitChannels(NamedTuple):
    """What happens to one evaluation qubit."""

    opening: Floats  # its state after the first H
    power: Floats  # the channel of its controlled iterates
    corrections: Floats  # [finished qubit, its old bit, its new bit, new Pauli, old Pauli]
    closing: Floats  # the last H and the measurement: [bit, Pauli]
    readout: Floats  # [bit read, bit held]


class CoherenceError(Exception):
    """The noise lets a finished qubit's coherences feed its populations."""


def classical_control(channel: Floats) -> Floats:
    """A channel whose first qubit is a finished one, with that qubit as a bit."""
    others = len(channel) // 4
    tensor = channel.reshape(others, 4, others, 4)
    if np.abs(tensor[:, ::3, :, 1:3]).max() > _COHERENCE_TOLERANCE:
        raise CoherenceError
    return np.asarray(np.einsum("np,aqbp,mq->nmab", FROM_BIT.T, tensor, TO_BIT))


def exact_distribution(start: Floats, digits: list[DigitChannels]) -> Floats:
    """Keep every branch: 2^M states."""
    branches = reduce(next_branches, digits, start[None])
    return normalised(misread(branches[:, 0], [digit.readout for digit in digits]))


def next_branches(branches: Floats, digit: DigitChannels) -> Floats:
    """From the oracle's unnormalised state for each outcome so far, to those for one more bit."""
    states = _entangle(branches, digit)
    size = states.shape[2]
    for bit, correction in enumerate(digit.corrections):
        split = states.reshape(-1, 2, 2**bit, 4, size)
        states = np.tensordot(correction, split, ((0, 3), (1, 3))).transpose(2, 0, 3, 1, 4)
    measured = digit.closing @ states.reshape(-1, 4, size)
    return np.asarray(measured.transpose(1, 0, 2).reshape(-1, size))


def sample_shots(
    start: Floats, digits: list[DigitChannels], shots: int, rng: np.random.Generator
) -> dict[int, int]:
    """Follow one branch per shot: O(M^2) a shot, whatever 2^M is."""
    counts: Counter[int] = Counter()
    for size in batch_sizes(shots, max(len(digit.power) for digit in digits)):
        counts.update(_sample_batch(start, digits, size, rng).tolist())
    return dict(counts)


def batch_sizes(shots: int, entries: int) -> Iterator[int]:
    at_once = max(1, _ENTRIES_AT_ONCE // (2 * entries))
    return (min(at_once, shots - done) for done in range(0, shots, at_once))


def _entangle(oracle_states: Floats, digit: DigitChannels) -> Floats:
    size = oracle_states.shape[1]
    from_oracle = digit.opening @ digit.power.reshape(-1, len(digit.opening), size)
    return (oracle_states @ from_oracle.T).reshape(len(oracle_states), 4, -1)


def _sample_batch(
    start: Floats, digits: list[DigitChannels], shots: int, rng: np.random.Generator
) -> np.ndarray:
    every_shot = np.arange(shots)

    def pick(options: Floats) -> tuple[np.ndarray, Floats]:
        """One of each shot's two unnormalised states, by their traces."""
        traces = np.maximum(options.reshape(shots, 2, -1)[:, :, 0], 0)
        chosen = (rng.random(shots) * traces.sum(axis=1) < traces[:, 1]).astype(np.intp)
        scale = traces[every_shot, chosen].reshape((shots,) + (1,) * (options.ndim - 2))
        return chosen, options[every_shot, chosen] / scale

    bits = np.zeros((len(digits), shots), dtype=np.intp)
    oracle_states = np.tile(start, (shots, 1))
    for index, digit in enumerate(digits):
        states = _entangle(oracle_states, digit)
        if index and flips_freely(digit):
            states = draw_corrections(digit.corrections, bits[:index], rng) @ states
        else:
            for bit, correction in enumerate(digit.corrections):
                bits[bit], states = pick(correction[bits[bit]] @ states[:, None])
        bits[index], oracle_states = pick(digit.closing @ states)
    return read_out(bits, digits, rng)


def read_out(bits: np.ndarray, digits: list[DigitChannels], rng: np.random.Generator) -> np.ndarray:
    shots = bits.shape[1]
    outcomes = np.zeros(shots, dtype=np.int64)
    for index, digit in enumerate(digits):
        outcomes[rng.random(shots) < digit.readout[1, bits[index]]] += 1 << index
    return outcomes


def flips_freely(digit: DigitChannels) -> bool:
    """Whether finished bits flip regardless of the quantum state: Pauli noise and relaxation."""
    return bool(np.abs(digit.corrections[..., 0, 1:]).max(initial=0) < _COHERENCE_TOLERANCE)


def draw_corrections(corrections: Floats, bits: np.ndarray, rng: np.random.Generator) -> Floats:
    """Each shot's corrections as one matrix, if `flips_freely`. The flips are drawn in `bits`."""
    options = corrections.reshape(-1, 4, 4)
    rows = 4 * np.arange(len(bits))[:, None] + 2 * bits
    stays, flips = options[rows + bits, 0, 0], options[rows + 1 - bits, 0, 0]
    bits ^= rng.random(bits.shape) * (stays + flips) < flips
    chain = (options / np.maximum(options[:, :1, :1], 1e-300))[rows + bits]
    return reduce(lambda product, following: following @ product, chain)
