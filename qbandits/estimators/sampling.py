"""Plain Monte Carlo: the classical estimator that the quantum ones must beat."""

import math
from collections import Counter
from dataclasses import dataclass
from statistics import NormalDist

from qbandits.estimators.protocol import ArmInfo, DirectShots, Estimate, Estimation

# The variance is estimated, so a fifth of delta is held back.
_SHARE_OF_DELTA = 0.8
_GROWTH = 8


@dataclass(frozen=True)
class SamplingEstimator:
    """Plain Monte Carlo: the mean of direct samples, as many as their variance calls for.

    It stops at n >= z^2 (V + epsilon R) / epsilon^2 + R / epsilon samples, where z is the normal
    quantile of delta, V their variance and R the reward range. As in Wilson's interval, epsilon R
    is what a mean that is off by epsilon could add to the variance, so a rare reward that is yet
    to be seen is allowed for. R / epsilon is the continuity correction. The confidence rests on
    the normal approximation. The bias that noise gives the samples is not corrected.
    """

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        low, high = arm.reward_range
        z, span = -NormalDist().inv_cdf(_SHARE_OF_DELTA * delta / 2), high - low
        seen: Counter[float] = Counter()
        mean = variance = 0.0
        while True:
            widest = min(variance + epsilon * span, span**2 / 4)
            needed, count = math.ceil((z / epsilon) ** 2 * widest + span / epsilon), seen.total()
            if count >= needed:
                return Estimate(mean, max(low, mean - epsilon), min(high, mean + epsilon))
            # A rough variance must not commit to many more samples than are needed.
            shots = min(needed - count, _GROWTH * count or needed, 2**62)
            seen.update((yield DirectShots(shots)))
            count += shots
            mean = min(max(sum(r * n for r, n in seen.items()) / count, low), high)
            variance = sum((r - mean) ** 2 * n for r, n in seen.items()) / count
