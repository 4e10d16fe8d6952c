"""The route for Pauli noise: a state vector for each shot, at a cost that follows the faults."""

import math
from collections import Counter
from collections.abc import Callable
from typing import assert_never

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits.circuit.gates import Gate
from qbandits.engines.blocks import compose
from qbandits.engines.blocks.channels import FROM_BIT, ArrayCache
from qbandits.engines.blocks.fixed_point import settling_iterates
from qbandits.engines.blocks.fusion import evolved, layout_of, passes_of, unstructured
from qbandits.engines.blocks.noisy import (
    Amplification,
    Estimation,
    Kickback,
    NoisyBlock,
    NoisyCircuit,
    hazard_of,
    pauli_chances,
)
from qbandits.engines.blocks.passes import Faults, Passes, Plane, advance
from qbandits.engines.blocks.simd import aligned_zeros
from qbandits.engines.protocol import draw_counts, misread, normalised

_AMPLITUDES_AT_ONCE = 2**18
_SKIP_TOLERANCE = 1e-8
_NO_FAULTS = Faults(
    np.zeros(1), np.zeros(0, np.int64), np.zeros((0, 2, 2), np.int64), np.zeros((0, 16))
)
_NO_PLANE = Plane(np.zeros(0, dtype=complex), 0, 0.0)


class Trajectories:
    """Each trajectory has a wait: the hazard that it passes before its next fault."""

    def __init__(self, cache: ArrayCache) -> None:
        self._cache = cache

    def sample(self, circuit: NoisyCircuit, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Outcome -> count."""
        match circuit:
            case Amplification():
                return self._amplification(circuit, shots, rng)
            case Kickback():
                return self._kickback(circuit, shots, rng)
            case Estimation():
                return _in_batches(circuit, shots, lambda count: self._phases(circuit, count, rng))
        assert_never(circuit)

    def _amplification(
        self, circuit: Amplification, shots: int, rng: np.random.Generator
    ) -> dict[int, int]:
        call, iterate, repeats, measured, readings = circuit
        if repeats and self._settles(iterate, repeats):
            return draw_counts(readings[0][:, 0], shots, rng)
        width, flips = call.width, [reading @ FROM_BIT for reading in readings]
        order = [width - q for q in (*reversed(measured), *set(range(width)) - set(measured))]

        def distributions(waits: Floats) -> Floats:
            states = self._started(call, waits, rng)
            if repeats:
                plane = self._plane(call, measured[0], iterate)
                self._advance(iterate, repeats, plane, states, waits, rng)
            weights = (states.real**2 + states.imag**2).reshape((-1,) + (2,) * width)
            weights = weights.transpose(0, *order).reshape(len(waits), 2 ** len(measured), -1)
            return misread(weights.sum(axis=2), flips)

        hazard = sum(self._faults(b).hazards[-1] * n for b, n in [(call, 1), *circuit.iterates])
        return _by_faults(circuit, hazard, distributions, shots, rng)

    def _kickback(self, circuit: Kickback, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """A kick leaves the good and bad states' plane, so every iterate runs by its gates."""
        half, kick, count = circuit.kick(1 / 2), circuit.kick(1), circuit.reflections
        if self._settles(circuit.iterate_with(kick), count - 1):
            return draw_counts(circuit.reading[:, 0], shots, rng)
        blocks = [circuit.opening, half, *[circuit.reflection, kick] * count]
        blocks[-1] = half
        compiled = {block: (self._passes(block), self._faults(block)) for block in set(blocks)}

        def distributions(waits: Floats) -> Floats:
            states = self._started(circuit.call, waits, rng)
            states = np.hstack([states, np.zeros_like(states)])
            for block in blocks:
                _run(states, waits, 1, *compiled[block], _NO_PLANE, rng)
            zero, one = states.reshape(len(waits), 2, -1).transpose(1, 0, 2)
            across, ones = (2 * (part.conj() * one).sum(axis=1) for part in (zero, one))
            probes = np.array([np.ones(len(waits)), across.real, across.imag, 1 - ones.real])
            return np.asarray((circuit.reading @ probes).T)

        hazard = sum(compiled[block][1].hazards[-1] for block in blocks)
        hazard += self._faults(circuit.call).hazards[-1]
        return _by_faults(circuit, hazard, distributions, shots, rng)

    def _phases(self, circuit: Estimation, shots: int, rng: np.random.Generator) -> Integers:
        """Each shot's outcome, one evaluation qubit at a time, as in `compose`."""
        waits = rng.standard_exponential(shots)
        bits = np.zeros((len(circuit.digits), shots), dtype=np.intp)
        states = self._started(circuit.call, waits, rng)
        for index, digit in enumerate(circuit.digits):
            if self._settles(digit.iterate, digit.repeats):  # fully mixed: a basis state, at random
                joint = np.zeros((shots, 2 * states.shape[1]), dtype=complex)
                joint[np.arange(shots), rng.integers(joint.shape[1], size=shots)] = 1.0
            else:
                opened = _opened(digit.opening, shots, rng)
                joint = (opened[:, :, None] * states[:, None]).reshape(shots, -1)
                plane = self._plane(circuit.call, circuit.objective, digit.iterate)
                self._advance(digit.iterate, digit.repeats, plane, joint, waits, rng)
            effects = np.tile(digit.closing[1], (shots, 1))
            if index:
                corrections = compose.draw_corrections(digit.corrections, bits[:index], rng)
                effects = digit.closing[1] @ corrections
            bits[index], states = _measured(joint.reshape(shots, 2, -1), effects, rng)
        return compose.read_out(bits, circuit.digits, rng)

    def _started(self, call: NoisyBlock, waits: Floats, rng: np.random.Generator) -> np.ndarray:
        """Each trajectory after the first oracle call."""
        hazard = self._faults(call).hazards[-1]
        hit = waits < hazard
        states = np.tile(self._prepared(call), (len(waits), 1))
        waits[~hit] -= hazard
        if hit.any():
            zeros, rest = np.zeros_like(states[hit]), waits[hit]
            zeros[:, 0] = 1.0
            self._advance(call, 1, _NO_PLANE, zeros, rest, rng)
            states[hit], waits[hit] = zeros, rest
        return states

    def _advance(
        self,
        block: NoisyBlock,
        repeats: int,
        plane: Plane,
        states: np.ndarray,
        waits: Floats,
        rng: np.random.Generator,
    ) -> None:
        _run(states, waits, repeats, self._passes(block), self._faults(block), plane, rng)

    def _plane(self, call: NoisyBlock, objective: int, iterate: NoisyBlock) -> Plane:
        """The plane in which `iterate` turns, checked against its gates."""

        def find() -> Plane:
            state = self._prepared(call)
            reads = np.arange(len(state)) >> objective & 1
            lengths = np.sqrt(np.bincount(reads, np.abs(state) ** 2, 2))
            units = state / np.where(lengths > 1e-100, lengths, np.inf)[reads]
            plane = Plane(units, objective, math.atan2(lengths[1], lengths[0]))
            passes, skipped = self._passes(iterate), unstructured(iterate.width)[None]
            by_gates = evolved(passes, skipped[0])
            _run(skipped, np.ones(1), 1, passes, _NO_FAULTS, plane, np.random.default_rng(0))
            phase = np.vdot(skipped[0], by_gates) / len(by_gates)
            if np.abs(phase * skipped[0] - by_gates).max() > _SKIP_TOLERANCE:
                raise RuntimeError("the circuit is not a Grover iterate, so it cannot be skipped")
            return plane

        return self._cache.recall(("plane", iterate.block.key), find)

    def _settles(self, iterate: NoisyBlock, repeats: int) -> bool:
        return repeats >= settling_iterates(iterate, repeats, self._cache)

    def _prepared(self, call: NoisyBlock) -> np.ndarray:
        return self._cache.recall(
            ("prepared", call.block.key),
            lambda: evolved(self._passes(call), np.eye(1, 2**call.width, dtype=complex)[0]),
        )

    def _passes(self, noisy: NoisyBlock) -> Passes:
        return self._cache.recall(("passes", noisy.block.key), passes_of, noisy.block)

    def _faults(self, block: NoisyBlock) -> Faults:
        return self._cache.recall(("faults", block.key), _faults_of, block)


def _by_faults(
    circuit: NoisyCircuit,
    hazard: float,
    distributions: Callable[[Floats], Floats],
    shots: int,
    rng: np.random.Generator,
) -> dict[int, int]:
    """Counts, from each trajectory's distribution given its first wait."""
    some_fault = -math.expm1(-hazard)
    faulty = int(rng.binomial(shots, some_fault))
    # The shots with no fault share one state, so they are drawn together.
    clean = normalised(distributions(np.full(1, np.inf)).ravel())
    counts = Counter(draw_counts(clean, shots - faulty, rng))

    def faulty_outcomes(count: int) -> Integers:
        chances = distributions(-np.log1p(-some_fault * rng.random(count))).reshape(count, -1)
        return np.asarray((chances.cumsum(axis=1)[:, :-1] <= rng.random((count, 1))).sum(axis=1))

    counts.update(_in_batches(circuit, faulty, faulty_outcomes))
    return dict(counts)


def _faults_of(noisy: NoisyBlock) -> Faults:
    chances = {at: pauli_chances(noisy.error_after(Gate(*at))) for at in noisy.block.placements}
    hazards = {at: hazard_of(each) for at, each in chances.items()}
    sites = [site for site in layout_of(noisy.block).sites if hazards[site.gate[:2]]]
    frames, shares = np.zeros((len(sites), 2, 2), dtype=np.int64), np.ones((len(sites), 16))
    for site, frame, share in zip(sites, frames, shares, strict=True):
        frame[: len(site.masks)] = np.transpose([site.masks, site.directions])
        cumulative = chances[site.gate[:2]][1:].cumsum()
        share[1 : len(cumulative) + 1] = cumulative / cumulative[-1]
    return Faults(
        np.cumsum([0.0, *(hazards[site.gate[:2]] for site in sites)]),
        np.array([site.position for site in sites], dtype=np.int64),
        frames,
        shares,
    )


def _run(
    states: np.ndarray,
    waits: Floats,
    repeats: int,
    passes: Passes,
    faults: Faults,
    plane: Plane,
    rng: np.random.Generator,
) -> None:
    room = aligned_zeros(4 * states.shape[1])
    advance(states, waits, repeats, passes, faults, plane, room, rng)


def _in_batches(
    circuit: NoisyCircuit, shots: int, draw: Callable[[int], Integers]
) -> dict[int, int]:
    counts: Counter[int] = Counter()
    at_once = max(1, _AMPLITUDES_AT_ONCE >> circuit.call.width)
    for done in range(0, shots, at_once):
        counts.update(draw(min(at_once, shots - done)).tolist())
    return dict(counts)


def _axes(vectors: Floats) -> tuple[Floats, np.ndarray]:
    """For rows (1, x, y, z): the length of (x, y, z), and the two states along and against it."""
    _, x, y, z = vectors.T
    across = np.hypot(x, y)
    half, turn = np.arctan2(across, z) / 2, np.exp(1j * np.arctan2(y, x))
    cos, sin = np.cos(half), np.sin(half)
    return np.hypot(across, z), np.array([[cos, turn * sin], [sin, -turn * cos]]).transpose(2, 0, 1)


def _opened(opening: Floats, shots: int, rng: np.random.Generator) -> np.ndarray:
    (length,), (states,) = _axes(opening[None])
    return np.asarray(states[(2 * rng.random(shots) > 1 + length).astype(np.intp)])


def _measured(
    joint: np.ndarray, effects: Floats, rng: np.random.Generator
) -> tuple[Integers, np.ndarray]:
    """Each shot's bit and oracle state, where a 1 has the chance effects . (1, x, y, z).

    That is a sharp measurement along the effect's axis, and then a biased coin.
    """
    lengths, states = _axes(effects)
    options = states.conj() @ joint
    parts = options.view(float)
    weights = np.einsum("soi,soi->so", parts, parts)
    shots = np.arange(len(joint))
    against = (rng.random(len(shots)) * weights.sum(axis=1) < weights[:, 1]).astype(np.intp)
    bits = rng.random(len(shots)) < effects[:, 0] + (1 - 2 * against) * lengths
    return bits, options[shots, against] * (weights[shots, against] ** -0.5)[:, None]
