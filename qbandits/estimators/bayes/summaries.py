"""The posterior of direct samples, and what is read off any posterior's points."""

import math

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.estimators.bayes.grid import HIGH, LOW, WEIGHT, reward_deviance
from qbandits.estimators.protocol import Counts

_CELLS = 64
_NATS = 20.0
_STEPS = 200
# Equal tails never hold 0 or 1. An end this near one, as a share of the other end, moves to it.
_NEAR_EDGE = 0.03


class Samples:
    """One arm's direct samples, scaled to [0, 1], and their posterior."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = 0.0
        self._squares = 0.0  # about the mean
        self._points: Floats | None = None

    @property
    def variance(self) -> float:
        return self._squares / self.count

    def add(self, counts: Counts, reward_range: tuple[float, float]) -> None:
        low, high = reward_range
        self._points = None
        for reward, times in counts.items():
            step = (reward - low) / (high - low) - self.mean
            self._squares += step**2 * times * self.count / (self.count + times)
            self.count += times
            self.mean = min(max(self.mean + step * times / self.count, 0.0), 1.0)

    def points(self) -> Floats:
        if self._points is None:
            self._points = _points(float(self.count), self.mean, self.variance)
        return self._points


@compiled
def _points(count: float, seen: float, variance: float) -> Floats:
    """Return even cells in the angle, over all the means that Bernstein's inequality leaves."""
    reach = math.sqrt(2 * _NATS * variance / count)
    start = math.asin(math.sqrt(max(0.0, seen - reach - _NATS * seen / count)))
    end = math.asin(math.sqrt(min(1.0, seen + reach + _NATS * (1 - seen) / count)))
    points, total, step = np.empty((_CELLS, HIGH + 1)), 0.0, (end - start) / _CELLS
    for i in range(_CELLS):
        points[i, LOW] = points[i - 1, HIGH] if i else math.sin(start) ** 2
        points[i, HIGH] = math.sin(start + (i + 1) * step) ** 2
        mean = (points[i, LOW] + points[i, HIGH]) / 2
        points[i, WEIGHT] = math.exp(-count * reward_deviance(seen, variance, mean) / 2)
        total += points[i, WEIGHT]
    for i in range(_CELLS):
        points[i, WEIGHT] /= total
    return points


@compiled
def expectile(points: Floats, factor: float) -> float:
    """Return the u with factor E[(mean - u)+] = E[(u - mean)+]. A factor of 1 gives the mean."""
    centre = 0.0
    for i in range(len(points)):
        centre += points[i, WEIGHT] * (points[i, LOW] + points[i, HIGH]) / 2
    level = centre
    for _ in range(_STEPS):  # Newton's, which approach the root from one side
        above = excess = 0.0
        for i in range(len(points)):
            low, high = points[i, LOW], points[i, HIGH]
            if high > level:
                share = points[i, WEIGHT] * (1.0 if low >= level else (high - level) / (high - low))
                above += share
                excess += share * ((max(low, level) + high) / 2 - level)
        step = ((factor - 1) * excess + centre - level) / ((factor - 1) * above + 1)
        level += step
        if abs(step) <= 1e-5 * abs(level - centre):
            break
    return min(max(level, 0.0), 1.0)


@compiled
def tail_end(points: Floats, tail: float, side: float) -> float:
    """Return the mean with `tail` of the posterior below it, or with a `side` of -1 above it."""
    near = LOW if side > 0 else HIGH
    start, end, finest = 1.0, -1.0, 1.0
    for i in range(len(points)):
        width = points[i, HIGH] - points[i, LOW]
        start, end = min(start, side * points[i, near]), max(end, side * points[i, near] + width)
        finest = min(finest, width)
    while end - start > max(finest / 16, 1e-15):
        middle, beyond = (start + end) / 2, 0.0
        for i in range(len(points)):
            inside, width = middle - side * points[i, near], points[i, HIGH] - points[i, LOW]
            if inside > 0:
                beyond += points[i, WEIGHT] * (1.0 if inside >= width else inside / width)
        start, end = (middle, end) if beyond < tail else (start, middle)
    return abs(start)


@compiled
def interval(points: Floats, delta: float) -> tuple[float, float, float]:
    """Return the posterior's mean, and the ends that leave delta / 2 on each side."""
    low, high = tail_end(points, delta / 2, 1.0), tail_end(points, delta / 2, -1.0)
    if low < _NEAR_EDGE * high:
        low = 0.0
    if 1 - high < _NEAR_EDGE * (1 - low):
        high = 1.0
    return min(max(expectile(points, 1.0), low), high), low, high
