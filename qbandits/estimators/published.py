"""Iterative and maximum-likelihood amplitude estimation, as their authors describe them.

Both take a shot of L calls to read 1 with the chance sin^2(L theta), where the amplitude is
sin^2(theta). Neither allows for noise.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits.estimators.protocol import ArmInfo, Estimate, Estimation, GroverShots

_BLOCKS, _BLOCK_DEPTHS = 64, 32
_SHOTS_PER_NAT = 8
# A grid has this many points to the angle's standard deviation.
_POINTS_PER_DEVIATION = 4
# An angle is dropped once its deviance lies this far beyond the interval's.
_PRUNING_MARGIN = 25.0
_MOST_POINTS = 2048


@dataclass(frozen=True, kw_only=True)
class IterativeEstimator:
    """Iterative amplitude estimation (Grinko, Gacon, Zoufal and Woerner, 2021).

    Each round takes the deepest circuit that is monotone over the angle's interval, if that at
    least doubles the depth, and narrows the interval by Clopper and Pearson's limits. delta is
    split evenly over the depths. Under noise the interval still shrinks, about a wrong value.

    Args:
        shots: Shots between two looks at the interval. Few waste the fewest calls.
    """

    shots: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", checks.whole("shots", self.shots, 1, 10**9))

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        accuracy = epsilon / (arm.reward_range[1] - arm.reward_range[0])
        # The bound on the number of depths, and one more share for looking several times at each.
        tail = delta / 2 / (1 + max(1, math.ceil(math.log2(math.pi / 8 / accuracy))))
        # In quarter turns, so that the curve of depth L is monotone between multiples of 1 / L.
        low, high = 0.0, 1.0
        depth, branch, shots, ones = 1, 0, 0, 0
        while True:
            if deeper := _next_depth(depth, low, high):
                depth, branch, shots, ones = deeper, math.floor(deeper * low), 0, 0
            counts = yield GroverShots(depth // 2, self.shots)
            shots, ones = shots + self.shots, ones + counts.get(1, 0)
            turns = np.arcsin(np.sqrt(_clopper_pearson(ones, shots, tail))) / (math.pi / 2)
            low, high = ((branch + (1 - turns[::-1] if branch % 2 else turns)) / depth).tolist()
            least, most = (math.sin(math.pi / 2 * end) ** 2 for end in (low, high))
            if most - least <= 2 * accuracy:
                return _in_range(arm, (least + most) / 2, least, most)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihoodEstimator:
    """Maximum-likelihood amplitude estimation (Suzuki et al., 2020).

    It runs 0, 1, 2, 4, ... Grover iterates, with the same shots at each depth. The interval
    spans every angle that a likelihood-ratio test keeps, aliases included, so its confidence
    rests on Wilks's approximation. The schedule goes deeper until it resolves epsilon, and is
    repeated while an alias is left. Under noise the interval still shrinks, about a wrong value.

    Args:
        shots: Shots at each depth. The default is 8 ln(2 / delta).
    """

    shots: int | None = None

    def __post_init__(self) -> None:
        if self.shots is not None:
            object.__setattr__(self, "shots", checks.whole("shots", self.shots, 1, 10**9))

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        accuracy = epsilon / (arm.reward_range[1] - arm.reward_range[0])
        # A quarter of delta, since Wilks is too bold where a depth reads nearly all 0 or all 1.
        z = -NormalDist().inv_cdf(delta / 8)
        shots = self.shots or math.ceil(_SHOTS_PER_NAT * math.log(2 / delta))
        ones = {1: (yield GroverShots(0, shots)).get(1, 0)}
        while True:
            likeliest, least, most = _likely_amplitudes(ones, shots, z**2)
            if most - least <= 2 * accuracy:
                value = min(max(likeliest, most - accuracy), least + accuracy)
                return _in_range(arm, value, least, most)
            information = shots * sum(depth**2 for depth in ones)
            steepest = min(max(0.5, least), most)
            if z * math.sqrt(steepest * (1 - steepest) / information) > 0.7 * accuracy:
                iterates = 2 ** (len(ones) - 1)
                ones[2 * iterates + 1] = (yield GroverShots(iterates, shots)).get(1, 0)
                continue
            more = math.ceil(shots / 2)
            for depth in ones:
                ones[depth] += (yield GroverShots(depth // 2, more)).get(1, 0)
            shots += more


def _in_range(arm: ArmInfo, *amplitudes: float) -> Estimate:
    """The estimate whose value, low and high end are these shares of the reward range."""
    bottom, top = arm.reward_range
    value, low, high = (bottom + (top - bottom) * amplitude for amplitude in amplitudes)
    return Estimate(value, low, high)


def _clopper_pearson(ones: int, shots: int, tail: float) -> tuple[float, float]:
    """The limits on a coin's chance that each fail with probability at most `tail`."""
    inverse = scipy.special.betaincinv
    return (
        float(inverse(ones, shots - ones + 1, tail)) if ones else 0.0,
        1 - float(inverse(shots - ones, ones + 1, tail)) if ones < shots else 1.0,
    )


def _next_depth(depth: int, low: float, high: float) -> int | None:
    """The largest odd L >= 2 `depth` with no multiple of 1 / L inside (low, high), if any.

    A long range of depths is searched only in evenly spaced blocks. Near a mean such as 1/2, half
    of it may not fit, and it grows as 1 / epsilon.
    """
    deepest = int(1 / (high - low)) - 1 | 1
    stride = 2 * max(_BLOCK_DEPTHS, (deepest - 2 * depth) // (2 * _BLOCKS))
    tops = np.arange(deepest, 2 * depth, -stride)
    depths = np.subtract.outer(tops, 2 * np.arange(_BLOCK_DEPTHS)).ravel()
    fitting = depths[(depths > 2 * depth) & (depths * high <= np.floor(depths * low) + 1)]
    return int(fitting[0]) if len(fitting) else None


def _likely_amplitudes(ones: dict[int, int], shots: int, bound: float) -> tuple[float, ...]:
    """The likeliest amplitude, and the least and the most with a deviance below `bound`.

    `ones` maps each depth, in rising order, to its count of ones. The grid is halved as each
    depth comes in, and only its likely cells are kept.
    """
    angles, width, information = np.array([math.pi / 4]), math.pi / 2, 0.0
    depths, counts = np.array(list(ones.items()), dtype=float).T
    for known in range(1, len(depths) + 1):
        information += 4 * shots * depths[known - 1] ** 2
        while width * _POINTS_PER_DEVIATION * math.sqrt(information) > 1:
            width /= 2
            angles = np.concatenate([angles - width / 2, angles + width / 2])
        deviances = _deviances(angles, depths[:known], counts[:known], shots)
        order = deviances.argsort(kind="stable")[:_MOST_POINTS]
        order = order[deviances[order] < bound + _PRUNING_MARGIN]
        angles, deviances = angles[order], deviances[order]
    kept = angles[deviances <= bound]
    ends = angles[0], max(0.0, kept.min() - width / 2), min(math.pi / 2, kept.max() + width / 2)
    return tuple(math.sin(angle) ** 2 for angle in ends)


def _deviances(angles: Floats, depths: Floats, ones: Floats, shots: int) -> Floats:
    """-2 ln of each angle's likelihood over the best one's."""
    chances = np.sin(np.outer(angles, depths)).clip(-1 + 1e-16, 1 - 1e-16) ** 2 + 1e-300
    logs = np.log(chances) @ ones + np.log1p(-chances) @ (shots - ones)
    return np.asarray(2 * (logs.max() - logs))
