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
from qbandits.policies.sampled_arms import SampledArms

_LEAST_BATCH, _BATCH_SHARE = 8, 0.1
# A posterior that is looked at after every batch errs more often than it says.
_LOOKS = 8.0
_SEARCH_STEPS = 40
# An arm owes ln(1 / delta) direct samples for each of its first amplified calls, up to this many.
_CALLS_TO_LEARN_NOISE = 200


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
        log_ratios, threshold = _log_ratios(table, leader), _threshold(table, delta)
        if log_ratios.min() > threshold:
            return leader
        pair = [leader, _challenger(log_ratios, table[:, 0], threshold)]
        # Neyman's allocation. One unseen reward at the far end is allowed for.
        count, _, variance = table[pair].T
        waiting = [pair[((variance + 1 / count) / count**2).argmax()]]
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
        chances = np.array([_chance_above(each, points[leader]) for each in points])
        chances[leader] = 0
        allowed = delta / (_LOOKS * (1 + math.log(sum(arms.calls))))
        if chances.sum() >= allowed:
            evidence, enough = -np.log(chances + 1e-300), math.log(setting.arms / allowed)
            pair = leader, _challenger(evidence, np.array(arms.calls), enough)
            # The variance that one more call removes.
            waiting = [max(pair, key=lambda arm: variances[arm] / arms.calls[arm])]
        elif checks := _checks_owed(arms, leader, delta):
            for arm, request in checks.items():
                arms.record(arm, request, (yield Shots(arm, request)))
            waiting = []
        else:
            return leader


def _checks_owed(arms: SampledArms, leader: int, delta: float) -> dict[int, DirectShots]:
    """The next direct samples that a verdict must survive, for each arm that still owes some.

    Before the noise is learnt, a faded wave can pass for a sharp one about a far-off mean. Samples
    refute that. A rival that they alone tell from the leader needs no more.
    """
    samples = [arms.samples[arm] for arm in range(len(arms.calls))]
    table = np.array([(each.count, each.mean, each.variance) for each in samples])
    (doubtful,) = np.nonzero(_log_ratios(table, leader) <= _threshold(table, delta))
    owed = {}
    for arm in [leader, *doubtful.tolist()] if len(doubtful) else []:
        count = samples[arm].count
        needed = math.ceil(-math.log(delta) * min(arms.calls[arm] - count, _CALLS_TO_LEARN_NOISE))
        if count < needed:
            owed[arm] = DirectShots(min(needed - count, math.ceil(count / 2)))
    return owed


def _batch(calls: int) -> int:
    return max(_LEAST_BATCH, round(_BATCH_SHARE * calls))


def _threshold(table: Floats, delta: float) -> float:
    return math.log((1 + math.log(table[:, 0].sum())) / delta)


def _challenger(evidence: Floats, calls: Floats, enough: float) -> int:
    """The rival to measure next, of those with no more than `enough` log odds against them.

    The least evidence alone would let two tied arms take every call, while a better one that began
    badly waits. So an arm's calls count against it, as in EB-TCI (Jourdan et al., 2022).
    """
    return int(np.where(evidence > enough, math.inf, evidence + np.log(calls)).argmin())


@compiled
def _log_ratios(table: Floats, leader: int) -> Floats:
    """Each arm's log likelihood ratio against its being as good as the leader.

    The leader's own is infinite.
    """
    log_ratios = np.zeros(len(table))
    log_ratios[leader] = math.inf
    for arm in range(len(table)):
        if table[arm, 1] < table[leader, 1]:
            low, high = table[arm, 1], table[leader, 1]
            for _ in range(_SEARCH_STEPS):  # for the common mean; the deviance is convex in it
                left, right = (2 * low + high) / 3, (low + 2 * high) / 3
                if _deviance(table, leader, arm, left) < _deviance(table, leader, arm, right):
                    high = right
                else:
                    low = left
            log_ratios[arm] = _deviance(table, leader, arm, (low + high) / 2) / 2
    return log_ratios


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
