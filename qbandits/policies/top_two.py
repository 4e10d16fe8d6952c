"""The two top-two rules: on likelihood ratios of samples, and on the Bayesian posterior.

Means are scaled to [0, 1] throughout.
"""

import math

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.bandits.protocol import Play, Setting, Shots
from qbandits.estimators.bayes.grid import HIGH, LOW, WEIGHT, reward_deviance
from qbandits.estimators.bayes.summaries import Samples
from qbandits.estimators.protocol import DirectShots
from qbandits.policies.kicked_arms import arms_for

_LEAST_BATCH, _BATCH_SHARE = 8, 0.1
# A posterior that is looked at after every batch errs more often than it says.
_LOOKS = 8.0
_SEARCH_STEPS = 40


def by_likelihood(setting: Setting, delta: float) -> Play:
    """Yield direct samples until the leader's likelihood ratios are all large, and return it."""
    arms = [Samples() for _ in range(setting.arms)]
    table = np.zeros((setting.arms, 3))  # count, mean, variance
    waiting = setting.rng.permutation(setting.arms).tolist()
    while setting.arms > 1:
        for arm in waiting:
            samples = arms[arm]
            counts = yield Shots(arm, DirectShots(_batch(samples.count)))
            samples.add(counts, setting.reward_range)
            table[arm] = samples.count, samples.mean, samples.variance
        leader = int(table[:, 1].argmax())
        challenger, log_ratio = _nearest(table, leader)
        if log_ratio > math.log((1 + math.log(table[:, 0].sum())) / delta):
            return leader
        # Neyman's allocation. One unseen reward at the far end is allowed for.
        count, _, variance = table[[leader, challenger]].T
        waiting = [(leader, challenger)[((variance + 1 / count) / count**2).argmax()]]
    return 0


def by_posterior(setting: Setting, delta: float) -> Play:
    """Yield shots until the posterior is sure enough of the leader, and return it."""
    if setting.arms == 1:
        return 0
    arms = arms_for(setting)
    waiting = setting.rng.permutation(setting.arms).tolist()
    while True:
        for arm in waiting:
            yield from arms.measure(arm, _batch(arms.calls[arm]), is_ahead=True)
        points = [arms.points(arm) for arm in range(setting.arms)]
        means, variances = np.array([_moments(each) for each in points]).T
        leader = int(means.argmax())
        rivals = [arm for arm in range(setting.arms) if arm != leader]
        chances = [_chance_above(points[arm], points[leader]) for arm in rivals]
        if sum(chances) < delta / (_LOOKS * (1 + math.log(sum(arms.calls)))):
            return leader
        pair = leader, rivals[int(np.argmax(chances))]
        # The variance that one more call removes.
        waiting = [max(pair, key=lambda arm: variances[arm] / arms.calls[arm])]


def _batch(calls: int) -> int:
    return max(_LEAST_BATCH, round(_BATCH_SHARE * calls))


@compiled
def _nearest(table: Floats, leader: int) -> tuple[int, float]:
    """The rival hardest to tell from the leader, and the log likelihood ratio against a tie."""
    challenger, least = leader, math.inf
    for arm in range(len(table)):
        if arm != leader:
            low, high = table[arm, 1], table[leader, 1]
            for _ in range(_SEARCH_STEPS):  # for the common mean; the deviance is convex in it
                left, right = (2 * low + high) / 3, (low + 2 * high) / 3
                if _deviance(table, leader, arm, left) < _deviance(table, leader, arm, right):
                    high = right
                else:
                    low = left
            log_ratio = _deviance(table, leader, arm, (low + high) / 2) / 2
            # Among exact ties, the least sampled must have its turn.
            if log_ratio < least or (log_ratio == least and table[arm, 0] < table[challenger, 0]):
                challenger, least = arm, log_ratio
    return challenger, least


@compiled
def _deviance(table: Floats, first: int, second: int, mean: float) -> float:
    total = 0.0
    for arm in (first, second):
        total += table[arm, 0] * reward_deviance(table[arm, 1], table[arm, 2], mean)
    return total


@compiled
def _moments(points: Floats) -> tuple[float, float]:
    """A posterior's mean and variance. It is uniform inside each cell."""
    middles, widths = (points[:, LOW] + points[:, HIGH]) / 2, points[:, HIGH] - points[:, LOW]
    mean = (points[:, WEIGHT] * middles).sum()
    return mean, (points[:, WEIGHT] * ((middles - mean) ** 2 + widths**2 / 12)).sum()


@compiled
def _chance_above(rival: Floats, leader: Floats) -> float:
    """The chance that the rival's mean exceeds the leader's, for independent posteriors."""
    chance, lowest = 0.0, leader[:, LOW].min()
    for i in range(len(rival)):
        low, high = rival[i, LOW], rival[i, HIGH]
        if high > lowest:
            for j in range(len(leader)):
                if high > leader[j, LOW]:
                    share = _share_above(low, high, leader[j, LOW], leader[j, HIGH])
                    chance += rival[i, WEIGHT] * leader[j, WEIGHT] * share
    return chance


@compiled
def _share_above(low: float, high: float, start: float, end: float) -> float:
    """P(X > Y) for X uniform on [low, high] and Y on [start, end], where high > start."""
    if low >= end:
        return 1.0
    if high <= low or end <= start:
        return 0.5
    first, last = max(low, start), min(high, end)
    overlap = (last - first) * ((first + last) / 2 - start) / (end - start)
    return (overlap + high - last) / (high - low)
