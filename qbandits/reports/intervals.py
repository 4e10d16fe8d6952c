"""95% intervals for a mean regret, and for a ratio of means, that allow for a heavy tail.

The runs are reweighted at random (the Bayesian bootstrap) together with one run that was not
seen: a run without regret for the lower limit, and a bad one for the upper. With the worst
possible run, these are Gaffke's limits, which for runs of two kinds are Clopper and Pearson's.
Student's intervals, which papers often quote, are here too.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers

METHODS = {
    "bootstrap": "the Bayesian bootstrap's, which allow for one bad run that was not seen",
    "student": "Student's, which allow for no bad run that was not seen",
}
_TAIL = 0.025
_DRAWS = 4000
_RUNS_A_BLOCK = 128
_BLOCKS = 8
_UNSEEN_OVER_WORST = 2.0


class Interval(NamedTuple):
    """A value and its limits, which one run does not have."""

    value: float
    low: float | None = None
    high: float | None = None


class Mean:
    """What runs say of the mean of a quantity between 0 and `ceiling`.

    A run's weights follow from its index, so runs that share their random numbers stay paired,
    and an interval does not depend on what else is compared.
    """

    def __init__(self, values: Floats, indices: Integers, ceiling: float = np.inf) -> None:
        self.values, self.indices = values, indices
        self.value, self.runs = float(values.mean()), len(values)
        total = _weighted_sums(values, indices)
        weight = _total_weights(indices.astype(np.int64).tobytes())
        unseen = _weights(-1)[0]
        self._share = unseen / (weight + unseen)
        self.ceiling = float(max(ceiling, values.max()))
        self.lows = total / (weight + unseen)
        # Runs that are all zero give no scale, so their unseen run is the worst possible.
        unseen_value = min(_UNSEEN_OVER_WORST * values.max() or np.inf, self.ceiling)
        self.highs = self.lows + self._share * unseen_value

    @property
    def worst_cases(self) -> Floats:
        """The draws of the mean if the unseen run is as bad as a run can be."""
        return np.asarray(self.lows + self._share * self.ceiling)

    def interval(self) -> Interval:
        if self.runs < 2:
            return Interval(self.value)
        return _around(self.value, _low(self.lows), _high(self.highs))

    def worst_case_high(self) -> float | None:
        """Return the upper limit if the unseen run is as bad as a run can be."""
        if self.runs < 2 or np.isinf(self.ceiling):
            return None
        return max(self.value, _high(self.worst_cases))


def ratio_to_least(mean: Mean, rivals: Sequence[Mean]) -> Interval | None:
    """Return `mean` over the least of the rivals' true means; None if a rival had no regret.

    The rival that looks best may only have been lucky. So the upper limit is the highest against
    any rival, and the lower limit shares its 2.5% among those that may be the best.
    """
    least = min(rival.value for rival in rivals)
    if not least:
        return None
    if min(each.runs for each in (mean, *rivals)) < 2:
        return Interval(mean.value / least)
    bar = min(_high(rival.highs) for rival in rivals)
    close = [rival for rival in rivals if _low(rival.lows) <= bar]
    low = max(_low(mean.lows / rival.highs, _TAIL / len(close)) for rival in close)
    high = max(_high(mean.highs / rival.lows) for rival in rivals)
    return _around(mean.value / least, low, high)


def is_surely_less(mean: Mean, rivals: Sequence[Mean]) -> bool:
    """Return whether `mean` is below each rival's with 95% confidence, whatever its tail."""
    return all(_low(rival.lows - mean.worst_cases, 2 * _TAIL) > 0 for rival in rivals)


def student_interval(mean: Mean) -> Interval:
    """Return Student's interval, cut off at zero. Runs that are all zero keep the default one."""
    if mean.runs < 2 or not mean.value:
        return mean.interval()
    half = _quantile(mean.runs, _TAIL) * float(mean.values.std(ddof=1) / np.sqrt(mean.runs))
    return Interval(mean.value, max(0.0, mean.value - half), mean.value + half)


def student_ratio(mean: Mean, rivals: Sequence[Mean], *, paired: bool) -> Interval | None:
    """Return `ratio_to_least` with Student's limits on the ratio's logarithm (the delta method).

    If `paired`, runs of one index met the same instance, and their covariance counts.
    """
    if not all(each.value and each.runs > 1 for each in (mean, *rivals)):
        return ratio_to_least(mean, rivals)

    def limit(rival: Mean, tail: float, sign: int) -> float:
        own, other = (
            (each.values / each.value - 1) / np.sqrt(each.runs * (each.runs - 1))
            for each in (mean, rival)
        )
        _, ours, theirs = np.intersect1d(mean.indices, rival.indices, return_indices=True)
        variance = own @ own + other @ other - 2 * paired * (own[ours] @ other[theirs])
        half = _quantile(min(mean.runs, rival.runs), tail) * np.sqrt(max(variance, 0))
        return float(mean.value / rival.value * np.exp(sign * half))

    low = max(limit(rival, _TAIL / len(rivals), -1) for rival in rivals)
    high = max(limit(rival, _TAIL, 1) for rival in rivals)
    return _around(mean.value / min(rival.value for rival in rivals), low, high)


def _quantile(runs: int, tail: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(runs - 1, 1 - tail))


def fitted_power(xs: Sequence[float], means: Sequence[Mean]) -> tuple[Interval, float]:
    """Return the slope and intercept of the least-squares line of log mean against log x."""
    logs, values = np.log(np.array(xs, dtype=float)), np.log([mean.value for mean in means])
    weights = (logs - logs.mean()) / (len(logs) * logs.var())
    slope = float(weights @ values)
    intercept = float(values.mean() - slope * logs.mean())
    if min(mean.runs for mean in means) < 2:
        return Interval(slope), intercept
    lows, highs = np.log([mean.lows for mean in means]), np.log([mean.highs for mean in means])
    rises = weights[:, None] > 0
    low = _low(weights @ np.where(rises, lows, highs))
    high = _high(weights @ np.where(rises, highs, lows))
    return _around(slope, low, high), intercept


def _around(value: float, low: float, high: float) -> Interval:
    return Interval(value, min(value, low), max(value, high))


def _low(draws: Floats, tail: float = _TAIL) -> float:
    rank = max(0, int(tail * len(draws)) - 1)
    return float(np.partition(draws, rank)[rank])


def _high(draws: Floats) -> float:
    return -_low(-draws)


def _weighted_sums(values: Floats, indices: Integers) -> Floats:
    """Return each draw's sum of weighted values.

    Beyond a thousand runs, several share a weight. That keeps the variance, and bounds the cost.
    """
    totals = np.bincount(indices % (_BLOCKS * _RUNS_A_BLOCK), values)
    sums = np.zeros(_DRAWS)
    for block, start in enumerate(range(0, len(totals), _RUNS_A_BLOCK)):
        part = totals[start : start + _RUNS_A_BLOCK]
        sums += part @ _weights(block)[: len(part)]
    return sums


@lru_cache(maxsize=4)
def _total_weights(indices: bytes) -> Floats:
    runs = np.frombuffer(indices, dtype=np.int64)
    return _weighted_sums(np.ones(len(runs)), runs)


@cache
def _weights(block: int) -> Floats:
    """Return `[run, draw]` for a block of runs. Block -1 holds the unseen run alone."""
    runs = _RUNS_A_BLOCK if block >= 0 else 1
    return np.random.default_rng(block + 1).standard_exponential((runs, _DRAWS))
