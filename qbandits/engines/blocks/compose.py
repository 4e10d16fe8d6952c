"""From what an exact simulator finds to outcomes.

QAE goes one evaluation qubit at a time. A finished one only controls phases and is then measured,
so it is held as a classical bit, which noise may still flip. The state is: finished bits x (one
evaluation qubit and the oracle), with the quantum part in the Pauli basis of `channels`.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, assert_never

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.noisy import Amplification, Digit, Estimation, Kickback, NoisyCircuit
from qbandits.engines.protocol import misread, normalised

_COHERENCE_TOLERANCE = 1e-13
_ENTRIES_AT_ONCE = 2**18


class Powers(NamedTuple):
    """QAE with its iterates multiplied out, in whichever basis a simulator holds the oracle."""

    start: Floats
    # For each digit, its wait, opening and iterates: [control's Pauli x new entry, old entry].
    matrices: list[Floats]
    digits: list[Digit]


class Simulator(ABC):
    """An exact way through noisy blocks. What is the same for all of them is here."""

    def __init__(self, cache: ArrayCache) -> None:
        self.cache = cache

    def distribution(self, circuit: NoisyCircuit) -> Floats:
        """The chance of each outcome."""
        match circuit:
            case Amplification():
                weights = self.measured_state(circuit)
                for reading in reversed(circuit.readings):
                    weights = weights.reshape(4, -1).T @ reading.T
                return normalised(weights.ravel())
            case Kickback():
                key = circuit.key, circuit.reflections, type(self)
                return normalised(circuit.reading @ self.cache.recall(key, self.probe, circuit))
            case Estimation():
                return exact_distribution(self.powers(circuit, summed=True))
        assert_never(circuit)

    @abstractmethod
    def measured_state(self, circuit: Amplification) -> Floats:
        """The Pauli vector of the measured qubits."""

    @abstractmethod
    def probe(self, circuit: Kickback) -> Floats:
        """The probe's Pauli vector before its last turn."""

    @abstractmethod
    def powers(self, circuit: Estimation, *, summed: bool) -> Powers:
        """QAE's matrices. If `summed`, they need only serve `exact_distribution`."""


def exact_distribution(powers: Powers) -> Floats:
    """The chance of each outcome, by keeping every branch: 2^M states."""
    branches = powers.start[None]
    for matrix, digit in zip(powers.matrices, powers.digits, strict=True):
        branches = next_branches(branches, matrix, digit)
    return normalised(misread(branches[:, 0], [digit.readout for digit in powers.digits]))


def next_branches(branches: Floats, matrix: Floats, digit: Digit) -> Floats:
    """From the oracle's unnormalised state for each outcome so far, to those for one more bit."""
    states = (branches @ matrix.T).reshape(len(branches), 4, -1)
    size = states.shape[2]
    for bit, correction in enumerate(digit.corrections):
        split = states.reshape(-1, 2, 2**bit, 4, size)
        states = np.tensordot(correction, split, ((0, 3), (1, 3))).transpose(2, 0, 3, 1, 4)
    measured = digit.closing @ states.reshape(-1, 4, size)
    return np.asarray(measured.transpose(1, 0, 2).reshape(-1, size))


def sample_shots(powers: Powers, shots: int, rng: np.random.Generator) -> dict[int, int]:
    """Outcome -> count, by following one branch per shot: O(M^2) a shot, whatever 2^M is."""
    counts: Counter[int] = Counter()
    for size in batch_sizes(shots, max(map(len, powers.matrices))):
        counts.update(_sample_batch(powers, size, rng).tolist())
    return dict(counts)


def batch_sizes(shots: int, entries: int) -> Iterator[int]:
    at_once = max(1, _ENTRIES_AT_ONCE // (2 * entries))
    return (min(at_once, shots - done) for done in range(0, shots, at_once))


def _sample_batch(powers: Powers, shots: int, rng: np.random.Generator) -> np.ndarray:
    start, matrices, digits = powers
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
        states = (oracle_states @ matrices[index].T).reshape(shots, 4, -1)
        if index and flips_freely(digit):
            states = draw_corrections(digit.corrections, bits[:index], rng) @ states
        else:
            for bit, correction in enumerate(digit.corrections):
                bits[bit], states = pick(correction[bits[bit]] @ states[:, None])
        bits[index], oracle_states = pick(digit.closing @ states)
    return read_out(bits, digits, rng)


def read_out(bits: np.ndarray, digits: list[Digit], rng: np.random.Generator) -> np.ndarray:
    shots = bits.shape[1]
    outcomes = np.zeros(shots, dtype=np.int64)
    for index, digit in enumerate(digits):
        outcomes[rng.random(shots) < digit.readout[1, bits[index]]] += 1 << index
    return outcomes


def flips_freely(digit: Digit) -> bool:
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
