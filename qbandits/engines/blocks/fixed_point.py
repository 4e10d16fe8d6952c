"""How many noisy iterates take any state to their fixed point.

If an iterate shrinks traceless operators by s, then after k of them any two states are within
sqrt(dim) s^k in trace distance. Stopping there is the only approximation in the default engine.
"""

import math

import numpy as np

from qbandits.engines.blocks.channels import ArrayCache, transposed
from qbandits.engines.blocks.noisy import NoisyBlock

TOLERANCE = 1e-9
# On a wider state, finding s costs more than the iterates that it saves.
_WIDEST_WORTH_MEASURING = 9
_MOST_LANCZOS_STEPS = 60
# The search stops once its error, which is added to s^2, is this share of 1 - s^2.
_LANCZOS_SHARE = 0.02


def guessed_iterates(iterate: NoisyBlock) -> float:
    """A cheap guess of `settling_iterates`, for estimates of cost."""
    # Measured, -ln(s) is two or three times what the gentlest path gives.
    return _iterates_for(iterate.summary.shrink ** (1 + _is_measured(iterate)), iterate.width)


def settling_iterates(iterate: NoisyBlock, repeats: int, cache: ArrayCache) -> float:
    """Iterates that are sure to reach the fixed point; infinite if `repeats` is plainly too few."""
    summary = iterate.summary
    # A state that meets no fault does not settle, so the search could not pay.
    if repeats * summary.hazard < -math.log(TOLERANCE):
        return math.inf
    enough = _iterates_for(summary.shrink if summary.is_unital else 1.0, iterate.width)
    guess, span = guessed_iterates(iterate), 1
    while _is_measured(iterate):
        shrink = cache.recall(("shrink", iterate.key, span), measured_shrink, iterate, span)
        enough = min(enough, span * _iterates_for(shrink, iterate.width))
        # Relaxation can stretch an operator at first, so that only several iterates shrink all.
        span *= 4
        if not span <= guess < math.inf or min(enough, repeats) <= max(
            4 * guess, _MOST_LANCZOS_STEPS * span
        ):
            break
    return enough


def measured_shrink(iterate: NoisyBlock, span: int = 1) -> float:
    """The largest singular value of `span` iterates on traceless operators, rounded up."""
    from qbandits.engines.blocks.stepping import Stepper  # loads Numba, which estimates never need

    width, gates = iterate.width, iterate.operations()
    forward, backward = Stepper(width, gates), Stepper(width, transposed(gates))
    vector = np.random.default_rng(0).standard_normal(4**width)
    vector[0] = 0.0
    vector /= np.linalg.norm(vector)
    previous, length = np.zeros_like(vector), 0.0
    matrix = np.zeros((_MOST_LANCZOS_STEPS + 1,) * 2)
    for index in range(_MOST_LANCZOS_STEPS):
        image = backward.advance(forward.advance(vector, span), span)
        image[0] = 0.0
        matrix[index, index] = image @ vector
        image -= matrix[index, index] * vector + length * previous
        matrix[index + 1, index] = length = float(np.linalg.norm(image))
        values, vectors = np.linalg.eigh(matrix[: index + 1, : index + 1])
        error = length * abs(vectors[-1, -1])
        # A random start holds little of the top vector, which takes some steps to surface.
        if length < TOLERANCE or (index >= 2 * width and error < _LANCZOS_SHARE * (1 - values[-1])):
            break
        previous, vector = vector, image / length
    return math.sqrt(max(0.0, values[-1] + error))


def _is_measured(iterate: NoisyBlock) -> bool:
    return iterate.width <= _WIDEST_WORTH_MEASURING or not iterate.summary.is_unital


def _iterates_for(shrink: float, width: int) -> float:
    if shrink >= 1:
        return math.inf
    return math.ceil(math.log(TOLERANCE / 2 ** (width / 2)) / math.log(max(shrink, 1e-300)))
