"""How many noisy iterates take any state to their fixed point.

If an iterate shrinks traceless operators by s, then after k of them any two states are within
sqrt(dim) s^k in trace distance. Stopping there is the only approximation in the default engine.
"""

import math
from collections.abc import Sequence

import numpy as np

from qbandits.circuit.program import Step
from qbandits.engines.blocks.channels import Channels
from qbandits.engines.blocks.error_summary import wear_of
from qbandits.engines.blocks.gate_noise import Operation, noisy_gates, transposed
from qbandits.noise.model import ErrorModel

TOLERANCE = 1e-9
# On a wider state, finding s costs more than the iterates that it saves.
_WIDEST_WORTH_MEASURING = 9
_MOST_LANCZOS_STEPS = 60
# The search stops once its error, which is added to s^2, is this share of 1 - s^2.
_LANCZOS_SHARE = 0.02


def guessed_iterates(step: Step, noise: ErrorModel) -> float:
    """A cheap guess of `settling_iterates`, for estimates of cost."""
    wear = wear_of(step, noise)
    # Measured, -ln(s) is two or three times what the gentlest path gives.
    return iterates_for(wear.shrink ** (2 if _is_measured(step, noise) else 1), step.block.width)


def settles(step: Step, channels: Channels) -> bool:
    return step.repeat >= settling_iterates(step, channels)


def settling_iterates(step: Step, channels: Channels) -> float:
    """Iterates that are sure to reach the fixed point; infinite if `step` is plainly too short."""
    wear = wear_of(step, channels.noise)
    # A state that meets no fault does not settle, so the search could not pay.
    if step.repeat * wear.hazard < -math.log(TOLERANCE):
        return math.inf
    shrink = wear.shrink if wear.is_unital else 1.0
    if _is_measured(step, channels.noise):
        measured = channels.cache.recall(
            ("shrink", channels.key(step)),
            lambda: measured_shrink(step.block.width, noisy_gates(step, channels.noise)),
        )
        shrink = min(shrink, measured)
    return iterates_for(shrink, step.block.width)


def measured_shrink(width: int, gates: Sequence[Operation]) -> float:
    """The channel's largest singular value on traceless operators, by Lanczos, rounded up."""
    from qbandits.engines.blocks.stepping import Stepper

    forward, backward = Stepper(width, gates), Stepper(width, transposed(gates))
    vector = np.random.default_rng(0).standard_normal(4**width)
    vector[0] = 0.0
    vector /= np.linalg.norm(vector)
    previous, length = np.zeros_like(vector), 0.0
    matrix = np.zeros((_MOST_LANCZOS_STEPS + 1,) * 2)
    for index in range(_MOST_LANCZOS_STEPS):
        image = backward.advance(forward.advance(vector))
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


def _is_measured(step: Step, noise: ErrorModel) -> bool:
    return step.block.width <= _WIDEST_WORTH_MEASURING or not wear_of(step, noise).is_unital


def iterates_for(shrink: float, width: int) -> float:
    if shrink >= 1:
        return math.inf
    return math.ceil(math.log(TOLERANCE / 2 ** (width / 2)) / math.log(max(shrink, 1e-300)))
