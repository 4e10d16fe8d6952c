"""The curve that Grover circuits are taken to follow, and what is believed of it beforehand.

After L = 2k + 1 calls of an oracle whose mean is sin^2(theta),

    P(1) = 1/2 + offset + drift (1 - v) - (contrast / 2) v cos(2 L theta),
    v = exp(-decay (L - 1/2)).

The half is there because the first call comes without an iterate's reflections. Relaxation, and
noise that favours one axis, also delay the wave, most of all near a mean of 0 or 1. So the fit
adds (lag / 2) v sin(2 L theta) / sin(2 theta), where the lag is at most about the decay.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qbandits._base.checks import Floats
from qbandits._base.compiled import inlined
from qbandits.circuit.gates import Placement
from qbandits.estimators.protocol import ArmInfo

_DEPTH_RATIO = 1.22
_DEEPEST = 1e13


def _ladder() -> Floats:
    depths = [1]
    while depths[-1] < _DEEPEST:
        depths.append(max(depths[-1] + 2, int(depths[-1] * _DEPTH_RATIO) | 1))
    return np.array(depths, dtype=float)


# Calls per shot. Every run keeps to these, so an engine computes each distribution once.
DEPTHS = _ladder()

# The prior on the error per gate is flat in its logarithm between these, and thin outside.
_USUAL_ERRORS = (1e-5, 0.03)
_ERRORS = (1e-15, 2.4)
_CX_WEIGHT = 3


class Shape(NamedTuple):
    """The curve's linear parameters."""

    contrast: float
    offset: float
    drift: float


USUAL_SHAPE = Shape(0.98, 0.0, 0.0)
USUAL_SPREAD = Shape(0.04, 0.015, 0.06)
_SPREAD_PER_DECAY = (0.2, 0.15, 0.0, 0.5)  # of the contrast, offset, drift and lag
_HEAVIEST_CALL = 0.3  # the decay beyond which those grow no further
_WIDEST_PRIOR = 10.0
_MISFIT, _FADED_MISFIT = 0.002, 0.015


@inlined
def visibility_at(depth: float, decay: float) -> float:
    """Return the visibility v after `depth` calls, for a `decay` per call."""
    return math.exp(-min(decay * (depth - 0.5), 50.0))


@inlined
def chance_at(
    cosine_term: float, visibility: float, contrast: float, offset: float, drift: float
) -> float:
    """Return P(1), where `cosine_term` is the noiseless P(1) less a half: -cos(2 L theta) / 2."""
    return 0.5 + offset + drift * (1 - visibility) + contrast * visibility * cosine_term


@inlined
def decay_slope(
    depth: float, cosine_term: float, visibility: float, contrast: float, drift: float
) -> float:
    """Return the derivative of P(1) in the decay."""
    return (depth - 0.5) * visibility * (drift - contrast * cosine_term)


@inlined
def usual_misfit(visibility: float) -> float:
    """Return the standard deviation by which a depth's P(1) usually misses the curve."""
    return _MISFIT + _FADED_MISFIT * (1 - visibility)


class Model(NamedTuple):
    """A ladder of decays, each with a Gaussian prior on the curve around it.

    A depth's P(1) may miss the curve by `misfit` times the usual amount. A shot of depth 1 suffers
    `first_call` times the decay. A posterior leaves out decays above `heaviest`.
    """

    decays: Floats
    visibilities: Floats  # v, as [decay, depth]
    shape: Shape
    precisions: Floats  # [decay, (log decay, contrast, offset, drift, lag)]
    misfit: float
    first_call: float
    heaviest: float


def weighted_gates(gates: Mapping[Placement, int]) -> float:
    """Return the size of `gates` in one-qubit gates, by their usual errors."""
    return float(sum(n * _CX_WEIGHT ** (len(qubits) - 1) for (_, qubits), n in gates.items()))


def gates_per_call(arm: ArmInfo) -> float:
    """Return the size of half an iterate. It scales the prior, so unlike arms can share one."""
    return max(1.0, weighted_gates(arm.iterate_gates) / 2)


@lru_cache(maxsize=8)
def gate_errors(ratio: float) -> tuple[Floats, Floats]:
    """Return errors per gate, rising by `ratio`, and the prior chance of each."""
    least, most = _ERRORS
    errors = most / ratio ** np.arange(math.ceil(math.log(most / least, ratio)))[::-1]
    low, high = _USUAL_ERRORS
    chances = np.minimum(1, np.minimum((errors / low) ** 0.25, (high / errors) ** 2))
    return errors, chances / chances.sum()


@lru_cache(maxsize=256)
def _ladder_of_decays(gates: float, ratio: float, first_call: float) -> tuple[Floats, ...]:
    """Return the decays, their visibilities, and the usual spreads of the five parameters."""
    decays = gates * gate_errors(ratio)[0]
    calls = np.concatenate([[first_call], DEPTHS[1:] - 0.5])
    spreads = np.full((len(decays), 5), 0.4 * math.log(ratio))
    # The noise of a single call can move each of them in proportion.
    per_call = np.outer(np.minimum(decays, _HEAVIEST_CALL), _SPREAD_PER_DECAY)
    spreads[:, 1:] = np.hypot((*USUAL_SPREAD, 1e-6), per_call)
    return decays, np.exp(-np.minimum(np.outer(decays, calls), 50.0)), spreads


def make_model(
    gates: float,
    ratio: float,
    shape: Shape = USUAL_SHAPE,
    prior_width: ArrayLike = 1.0,
    misfit: float = 1.0,
    *,
    first_call: float = 0.5,
    heaviest: float = math.inf,
) -> Model:
    """Return the prior for an arm with `gates` gates a call, on decays that rise by `ratio`.

    `prior_width` is how far the contrast, offset, drift and lag may be from `shape`, as shares of
    their usual spreads. `Model` explains the rest.
    """
    decays, visibilities, usual = _ladder_of_decays(gates, ratio, first_call)
    precisions = usual**-2
    precisions[:, 1:] /= np.square(prior_width)
    return Model(decays, visibilities, shape, precisions, misfit, first_call, heaviest)


def prior_width_after(fitted: Shape) -> Floats:
    """Return the prior's width that a fit calls for. Widening it so gives it heavy tails."""
    contrast, offset, drift = 1.5 * abs(np.subtract(fitted, USUAL_SHAPE)) / USUAL_SPREAD
    # Readout error moves the contrast and the offset together.
    readout = max(contrast, offset)
    return np.clip((readout, readout, drift, 1.0), 1.0, _WIDEST_PRIOR)


def differs_much(new: Model, old: Model) -> bool:
    """Return whether an angle that `old` ruled out might fit under `new`."""
    moved = max(abs(after - before) for after, before in zip(new.shape, old.shape, strict=True))
    loosened = new.precisions[0, 1] < min(old.precisions[0, 1], USUAL_SPREAD.contrast**-2) / 2
    return bool(moved > 0.03 or loosened or new.misfit > 1.5 * old.misfit)
