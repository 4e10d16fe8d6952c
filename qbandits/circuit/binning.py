"""Logged rewards and scipy.stats distributions as a few outcomes in a reward range.

Each bin pays the mean of the rewards in it. That keeps an arm's mean, and lowers its variance.
"""

import heapq
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, notify

Range = tuple[float, float]
BINS = 16
_ROUNDING = 1e-9
_CELLS = 1024
_LATTICE_POINTS = 10**6


def own_range(least: float, most: float) -> Range | None:
    """For one arm's rewards. None for a constant outside [0, 1], whose span would be its mean."""
    if least >= 0 and most <= 1:
        return 0.0, 1.0
    return (float(least), float(most)) if least < most else None


def around(constant: float) -> Range:
    """From 0 to the next power of ten beyond `constant`."""
    end = 1.0
    while end <= abs(constant) and end < limits.LARGEST_MAGNITUDE:
        end *= 10
    return (0.0, end) if constant > 0 else (-end, 0.0)


def shared_range(ranges: Sequence[Range], constants: Sequence[float]) -> Range:
    """The smallest that holds `ranges`, and 0 with any `constants`, which are never its ends."""
    ends = [end for pair in ranges for end in pair] + [0.0] * bool(constants)
    low, high = min(ends), max(ends)
    if beyond := [end for c in constants if not low <= c <= high for end in around(c)]:
        low, high = min(low, *beyond), max(high, *beyond)
        notify(
            f"the reward range is taken as [{low:g}, {high:g}], since a tight one would tell "
            "learners a constant arm's mean; state a reward range to choose it"
        )
    return low, high


def check_fit(least: float, most: float, ends: Range) -> None:
    if least < ends[0] or most > ends[1]:
        raise InputError(
            f"rewards from {checks.exact(least)} to {checks.exact(most)} do not fit "
            f"the reward range [{checks.exact(ends[0])}, {checks.exact(ends[1])}]"
        )


class Binning(NamedTuple):
    """How an arm differs from the rewards that it was made from: its own figure less theirs."""

    mean_error: float
    variance_error: float
    variance: float  # of the original rewards
    clipped: float = 0.0  # the chance of a reward outside the range, which then pays its end

    def __str__(self) -> str:
        mean = f"moves the mean by {self.mean_error:.2g}" if self.mean_error else "keeps the mean"
        if not math.isfinite(self.mean_error):
            mean = "gives a mean where there was none"
        variance = "makes the variance finite"
        if math.isfinite(self.variance):
            variance = f"changes the variance by {100 * self.variance_share:.3g}%"
        clipped = f", with {100 * self.clipped:.3g}% of the rewards clipped" if self.clipped else ""
        return f"{mean} and {variance}{clipped}"

    @property
    def variance_share(self) -> float:
        return self.variance_error / self.variance if self.variance else 0.0


class Outcomes(NamedTuple):
    values: Floats
    probabilities: Floats
    reward_range: Range
    binning: Binning


def announce(source: str, binnings: dict[str, Binning]) -> None:
    """Give notice of the arm that binning changed most."""
    changed = {name: b for name, b in binnings.items() if b.variance_error or b.mean_error}
    if changed:
        name = max(changed, key=lambda name: abs(changed[name].variance_share))
        which = f" (at worst, for {name!r})" if len(binnings) > 1 else ""
        notify(f"{source}: binning {changed[name]}{which}")


def of_samples(
    arms: Sequence[tuple[Floats, Floats]], bins: int | None, stated: Range | None
) -> list[Outcomes]:
    """From each arm's rewards and their counts.

    All get one range and as many outcomes, so that an arm's width says nothing of its rewards.
    """
    count = _bin_count(bins)
    seen = np.unique(np.concatenate([rewards for rewards, _ in arms]))
    ends = _range([(rewards.min(), rewards.max()) for rewards, _ in arms], stated)
    check_fit(seen[0], seen[-1], ends)
    if np.isin(seen, ends).all():
        seen = np.array(ends)
    found = []
    for rewards, counts in arms:
        if len(seen) <= count:
            points, places = seen, np.searchsorted(seen, rewards)
        else:
            points, places = np.unique(rewards, return_inverse=True)
        weights = np.bincount(places, counts, len(points)) / counts.sum()
        variance = _variance(points, weights)
        values, chances = _merge(points, weights, count) if len(seen) > count else (points, weights)
        error = _variance(values, chances) - variance if len(points) > count else 0.0
        found.append(Outcomes(values, chances, ends, Binning(0.0, error, variance)))
    return found


def is_distribution(value: object) -> bool:
    return hasattr(value, "cdf") and hasattr(value, "support")


def of_distribution(source: Any, bins: int | None, stated: Range | None) -> Outcomes:
    """From a frozen distribution such as `stats.beta(2, 5)`, or one such as `stats.Normal()`."""
    count, (least, most) = _bin_count(bins), _support(source)
    if stated is None and not (math.isfinite(least) and math.isfinite(most)):
        raise InputError(
            f"the distribution reaches from {least:g} to {most:g}; state a reward_range, "
            "which learners are told and rewards are clipped to"
        )
    ends = _range([(least, most)], stated)
    low, high = (float(np.clip(end, *ends)) for end in (least, most))
    median = float(_quantile(source, 0.5))
    # A random variable has both pmf and pdf, and a transformed one's pmf never returns.
    is_discrete = hasattr(source, "pmf") and (
        not hasattr(source, "pdf")
        or (np.isinf(source.pdf(median)) and not source.pdf(median + 0.01))
    )
    points, weights = (
        _lattice(source, median, low, high) if is_discrete else _cells(source, low, high)
    )
    is_clipped = least < low or most > high
    outside = float(weights[(points < low) | (points > high)].sum()) if is_clipped else 0.0
    points, place = np.unique(np.clip(points, low, high), return_inverse=True)
    weights = np.bincount(place, weights) / weights.sum()
    is_merged = len(points) > count or not is_discrete
    values, chances = _merge(points, weights, count) if is_merged else (points, weights)
    with np.errstate(all="ignore"):  # scipy finds a constant's skew along with its moments
        variance = float(source.var() if hasattr(source, "var") else source.variance())
        mean_error = float(chances @ values - source.mean())
    if abs(mean_error) <= _ROUNDING * (high - low):
        mean_error = 0.0
    variance_error = _variance(values, chances) - variance if is_merged or is_clipped else 0.0
    return Outcomes(values, chances, ends, Binning(mean_error, variance_error, variance, outside))


def _range(spans: Sequence[Range], stated: Range | None) -> Range:
    if stated is not None:
        return checks.reward_range(stated)
    own = [own_range(*span) for span in spans]
    constants = [span[0] for span, found in zip(spans, own, strict=True) if found is None]
    return checks.reward_range(shared_range(list(filter(None, own)), constants))


def _bin_count(bins: int | None) -> int:
    return BINS if bins is None else checks.whole("bins", bins, 2, limits.OUTCOMES)


def _variance(points: Floats, weights: Floats) -> float:
    return float(weights @ (points - weights @ points) ** 2)


def _support(source: Any) -> tuple[float, float]:
    example = "one scipy.stats distribution with valid parameters, such as stats.beta(2, 5)"
    try:
        least, most = (np.asarray(end, dtype=float).item() for end in source.support())
    except (AttributeError, TypeError, ValueError):
        least = most = math.nan
    if not least <= most:
        raise InputError(f"expected {example}")
    return least, most


def _quantile(source: Any, chances: Any) -> Floats:
    return np.asarray(source.ppf(chances) if hasattr(source, "ppf") else source.icdf(chances))


def _lattice(source: Any, median: float, low: float, high: float) -> tuple[Floats, Floats]:
    """A discrete distribution's points. The two tails past `low` and `high` get one each."""
    family = getattr(source, "dist", source)
    if hasattr(family, "xk"):  # made from a table of values
        return family.xk + (source.support()[0] - family.xk[0]), np.asarray(family.pk)
    if high - low > _LATTICE_POINTS:
        raise InputError(
            f"the range holds over {_LATTICE_POINTS:,} of the distribution's values; narrow it"
        )
    points = median + np.arange(math.ceil(low - median) - 1, math.floor(high - median) + 2)
    weights = np.diff(source.cdf(points[:-1] + 0.5 * hasattr(source, "ppf")), prepend=0, append=1)
    is_real = (weights > 0) | ((low <= points) & (points <= high))
    return points[is_real], np.maximum(weights[is_real], 0)


def _cells(source: Any, low: float, high: float) -> tuple[Floats, Floats]:
    """A continuous distribution as the means of narrow cells, and a point for each tail."""
    tail = np.geomspace(1e-15, 1 / _CELLS, 100)
    chances = np.concatenate([tail, np.arange(1, _CELLS) / _CELLS, 1 - tail])
    cuts = np.concatenate([_quantile(source, chances), np.linspace(low, high, _CELLS + 1)])
    edges = np.unique(np.clip(cuts[np.isfinite(cuts)], low, high))
    below, widths = source.cdf(edges), np.diff(edges)
    masses = np.maximum(np.diff(below), 0)
    # By parts, a cell's mean lies below its top by the integral of F - F(bottom), over its mass.
    nodes, shares = np.polynomial.legendre.leggauss(4)
    inside = source.cdf(edges[:-1, None] + widths[:, None] * (nodes + 1) / 2) - below[:-1, None]
    drop = np.divide(inside @ shares / 2, masses, out=np.zeros(len(masses)), where=masses > 0)
    means = edges[1:] - widths * np.clip(drop, 0, 1)
    points = np.concatenate([[-np.inf], means, [np.inf]])
    return points, np.concatenate([below[:1], masses, 1 - below[-1:]])


def _merge(points: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Exactly `count` bins of sorted points. Each cut is the one that regains most variance."""
    points, weights = points[weights > 0], weights[weights > 0]
    cuts, waiting = [0], [_best_cut(points, weights, 0, len(points))]
    while len(cuts) < min(count, len(points)):
        _, start, cut, stop = heapq.heappop(waiting)
        cuts.append(cut)
        for part in ((start, cut), (cut, stop)):
            heapq.heappush(waiting, _best_cut(points, weights, *part))
    cuts.sort()
    chances = np.add.reduceat(weights, cuts)
    means = np.clip(np.add.reduceat(weights * points, cuts) / chances, points[0], points[-1])
    spare = (0, count - len(cuts))
    return np.pad(means, spare, "edge"), np.pad(chances, spare)


def _best_cut(
    points: Floats, weights: Floats, start: int, stop: int
) -> tuple[float, int, int, int]:
    """Minus the variance that the best cut of a bin regains, with the bin's start, cut and stop."""
    if stop - start < 2:
        return math.inf, start, start, stop
    part, mass = points[start:stop], weights[start:stop]
    pull = np.cumsum(mass * (part - np.average(part, weights=mass)))[:-1]
    left, right = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1]
    gains = pull**2 / np.maximum(left * right / mass.sum(), _ROUNDING**2 * mass.sum())
    return -float(gains.max()), start, start + 1 + int(gains.argmax()), stop
