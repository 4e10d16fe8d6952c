"""The route for Pauli noise: a state vector for each shot, at a cost that follows the faults."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits.circuit import grover
from qbandits.circuit.gates import Block
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.program import Program, Step, digits_of, first_step, iterate_step
from qbandits.engines.blocks import compose, skipping
from qbandits.engines.blocks.channels import Channels
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.blocks.digits import digit_channels, flips
from qbandits.engines.blocks.error_summary import hazard_of, pauli_chances
from qbandits.engines.blocks.fixed_point import settles
from qbandits.engines.blocks.frames import layout_of
from qbandits.engines.blocks.fusion import evolved, passes_of, probe
from qbandits.engines.blocks.gate_noise import errors_by_placement
from qbandits.engines.blocks.passes import Passes
from qbandits.engines.blocks.simd import aligned_zeros
from qbandits.engines.blocks.skipping import Faults, Plane
from qbandits.engines.protocol import draw_counts, misread, normalised
from qbandits.noise.model import ErrorModel

_AMPLITUDES_AT_ONCE = 2**18
_SKIP_TOLERANCE = 1e-8
_NO_FAULTS = Faults(
    np.zeros(1), np.zeros(0, np.int64), np.zeros((0, 2, 2), np.int64), np.zeros((0, 16))
)


class Trajectories:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._cache = channels.cache

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        if program.kind == "qae":
            return _in_batches(program, shots, lambda count: self._phases(program, count, rng))
        if program.kind == "grover" and settles(iterate_step(program), self._channels):
            return draw_counts(flips(self._channels, program.measured[0]).mean(axis=1), shots, rng)
        steps = [first_step(program), *([iterate_step(program)] if program.size else [])]
        # The shots with no fault share one state, so they are drawn together.
        some_fault = -math.expm1(-sum(self._faults(s).hazards[-1] * s.repeat for s in steps))
        faulty = int(rng.binomial(shots, some_fault))
        clean = self._distributions(program, np.full(1, np.inf), rng)[0]
        counts = Counter(draw_counts(clean, shots - faulty, rng))

        def faulty_outcomes(count: int) -> Integers:
            waits = -np.log1p(-some_fault * rng.random(count))
            below = self._distributions(program, waits, rng).cumsum(axis=1)[:, :-1]
            return np.asarray((below <= rng.random((count, 1))).sum(axis=1))

        counts.update(_in_batches(program, faulty, faulty_outcomes))
        return dict(counts)

    def _distributions(self, program: Program, waits: Floats, rng: np.random.Generator) -> Floats:
        """Of a Grover or direct program's outcome, given each trajectory's faults."""
        states = self._started(program, waits, rng)
        if program.size:
            self._advance(program.oracle, iterate_step(program), states, waits, rng)
        width, measured = program.oracle_width, program.measured
        weights = (states.real**2 + states.imag**2).reshape((-1,) + (2,) * width)
        order = [width - q for q in (*reversed(measured), *set(range(width)) - set(measured))]
        weights = weights.transpose(0, *order).reshape(len(waits), 2 ** len(measured), -1)
        read = misread(weights.sum(axis=2), [flips(self._channels, q) for q in measured])
        return np.asarray(normalised(read).reshape(len(waits), -1) * len(waits))

    def _phases(self, program: Program, shots: int, rng: np.random.Generator) -> Integers:
        """One evaluation qubit at a time, as in `compose`."""
        around = digit_channels(self._channels, program)
        waits = rng.standard_exponential(shots)
        bits = np.zeros((program.size, shots), dtype=np.intp)
        states = self._started(program, waits, rng)
        for index, (digit, channels) in enumerate(zip(digits_of(program), around, strict=True)):
            if settles(digit.power, self._channels):  # fully mixed: a basis state, at random
                joint = np.zeros((shots, 2 * states.shape[1]), dtype=complex)
                joint[np.arange(shots), rng.integers(joint.shape[1], size=shots)] = 1.0
            else:
                joint = (_opened(channels, shots, rng)[:, :, None] * states[:, None]).reshape(
                    shots, -1
                )
                self._advance(program.oracle, digit.power, joint, waits, rng)
            effects = np.tile(channels.closing[1], (shots, 1))
            if index:
                effects = channels.closing[1] @ compose.draw_corrections(
                    channels.corrections, bits[:index], rng
                )
            bits[index], states = _measured(joint.reshape(shots, 2, -1), effects, rng)
        return compose.read_out(bits, around, rng)

    def _started(self, program: Program, waits: Floats, rng: np.random.Generator) -> np.ndarray:
        """Each trajectory after the first oracle call."""
        step = first_step(program)
        hazard = self._faults(step).hazards[-1]
        hit = waits < hazard
        states = np.tile(self._prepared(step.block), (len(waits), 1))
        waits[~hit] -= hazard
        if hit.any():
            zeros, rest = np.zeros_like(states[hit]), waits[hit]
            zeros[:, 0] = 1.0
            no_plane = Plane(np.zeros(0, dtype=complex), 0, 0.0)
            _run(zeros, rest, 1, self._passes(step.block), self._faults(step), no_plane, rng)
            states[hit], waits[hit] = zeros, rest
        return states

    def _advance(
        self,
        oracle: Oracle,
        step: Step,
        states: np.ndarray,
        waits: Floats,
        rng: np.random.Generator,
    ) -> None:
        plane = self._cache.recall(("plane", step.block.key), self._plane, oracle, step.block)
        _run(states, waits, step.repeat, self._passes(step.block), self._faults(step), plane, rng)

    def _plane(self, oracle: Oracle, iterate: Block) -> Plane:
        state = self._prepared(grover.oracle_call(oracle))
        reads = np.arange(len(state)) >> oracle.objective & 1
        lengths = np.sqrt(np.bincount(reads, np.abs(state) ** 2, 2))
        units = state / np.where(lengths > 1e-100, lengths, np.inf)[reads]
        plane = Plane(units, oracle.objective, math.atan2(lengths[1], lengths[0]))
        passes, skipped = self._passes(iterate), probe(iterate.width)[None]
        by_gates = evolved(passes, skipped[0])
        _run(skipped, np.ones(1), 1, passes, _NO_FAULTS, plane, np.random.default_rng(0))
        phase = np.vdot(skipped[0], by_gates) / len(by_gates)
        if np.abs(phase * skipped[0] - by_gates).max() > _SKIP_TOLERANCE:
            raise RuntimeError("the circuit is not a Grover iterate, so it cannot be skipped")
        return plane

    def _prepared(self, call: Block) -> np.ndarray:
        return self._cache.recall(
            ("prepared", call.key),
            lambda: evolved(self._passes(call), np.eye(1, 2**call.width, dtype=complex)[0]),
        )

    def _passes(self, block: Block) -> Passes:
        return self._cache.recall(("passes", block.key), passes_of, block)

    def _faults(self, step: Step) -> Faults:
        key = "faults", self._channels.key(step)
        return self._cache.recall(key, faults_of, step, self._channels.noise)


def faults_of(step: Step, noise: ErrorModel) -> Faults:
    chances = {at: pauli_chances(e) for at, e in errors_by_placement(step, noise).items()}
    hazards = {at: hazard_of(each) for at, each in chances.items()}
    sites = [site for site in layout_of(step.block).sites if hazards[site.gate[:2]]]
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
    skipping.advance(states, waits, repeats, passes, faults, plane, room, rng)


def _in_batches(program: Program, shots: int, draw: Callable[[int], Integers]) -> dict[int, int]:
    counts: Counter[int] = Counter()
    at_once = max(1, _AMPLITUDES_AT_ONCE >> program.oracle_width)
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


def _opened(channels: DigitChannels, shots: int, rng: np.random.Generator) -> np.ndarray:
    (length,), (states,) = _axes(channels.opening[None])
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
