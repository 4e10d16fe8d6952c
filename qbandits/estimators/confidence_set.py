"""The angles that an arm's data has not ruled out, valid at all times, and the next depth to run.

A bracket is one row of `Brackets`.

A position t in [0, 1] stands for the amplitude sin^2(pi t / 2). The set is a list of equal cells,
which are halved as it shrinks. Every bound holds over a whole cell, so the grid costs a little
accuracy but no coverage. docs/explanations/adaptive-proof.md gives the argument.
"""

import math
from collections.abc import Callable, Generator

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.estimators.adaptive import Brackets
from qbandits.estimators.protocol import ArmInfo, Counts, Estimate, Estimation, GroverShots, Request

_PART_IN_DEVIATIONS = 0.8
_TINY = 1e-16
_FEWEST_CELLS = 64
_MOST_CELLS_TO_HALVE = 512
_NARROWEST_CELL = 2.0**-50
_CELL_IN_DEVIATIONS = 0.2
# The prior that tests t0 has density |t - t0|^(-3/4) / Z, and this Z is the largest over t0.
_PRIOR_POWER = 0.75
_LOG_PRIOR_MASS = math.log(8 * 0.5**0.25)
_CANDIDATES = 48
_RIVALS = 32
_PLAUSIBLE_TRUTHS = (1 / 6, 1 / 2, 5 / 6)
_PROBIT_SLOPE = 1.7
_BATCH_SHARE = 0.1
# Statistics alone would halve the interval in four times the calls.
_FLOOR_CALLS_FACTOR = 4
_FLOOR_SHRINKAGE = 0.9
_NO_SIGNAL = 1e-6


@compiled
def bound_likelihood(
    bracket: Floats, ones: float, shots: float, lefts: Floats, width: float
) -> Floats:
    """Return, per cell, the most that the log likelihood is and the least that its average is."""
    bounds = np.empty((len(lefts), 2))
    is_exact = bracket[3] == 0 and bracket[4] == 0
    seen = (ones + 0.5) / (shots + 1)
    part = _PART_IN_DEVIATIONS * math.sqrt(seen * (1 - seen) / shots)
    for cell in range(len(lefts)):
        least, greatest = _signal_range(bracket[0], lefts[cell], width)
        first, first_half = bracket_at(bracket, least)
        last, last_half = bracket_at(bracket, greatest)
        lowest = min(first - first_half, last - last_half)
        highest = max(first + first_half, last + last_half)
        likeliest = min(max(ones / shots, lowest), highest)
        bounds[cell, 0] = _log_likelihood(ones, shots, min(max(likeliest, _TINY), 1 - _TINY))
        if is_exact:
            bounds[cell, 1] = _lower_of(ones, shots, first, last)
            continue
        # The average over the bracket is at least that over its part nearest the data, times
        # that part's share. By concavity, the part's two ends bound it.
        reach = max((first_half + last_half) / 2, _TINY)
        share = min(1.0, part / reach)
        place = min(max((seen - (first + last) / 2) / reach, share - 1), 1 - share)
        ends = 0.0
        for end in (place - share, place + share):
            ends += _lower_of(ones, shots, first + end * first_half, last + end * last_half)
        bounds[cell, 1] = math.log(share) + ends / 2
    return bounds


@compiled
def bracket_at(bracket: Floats, signal: float) -> tuple[float, float]:
    """Return the middle and the half-width, as `Brackets.at` gives them."""
    return bracket[1] + bracket[2] * signal, bracket[3] * abs(signal) + bracket[4]


@compiled
def _signal_range(depth: float, left: float, width: float) -> tuple[float, float]:
    """Return the least and the greatest of -cos(pi L t) / 2 over a cell."""
    turn = depth * left
    start = turn - 2 * np.floor(turn / 2)
    end = start + depth * width
    at_start, at_end = math.cos(math.pi * start), math.cos(math.pi * end)
    has_crest = end >= 2
    has_trough = end >= 3 or start <= 1 <= end
    greatest = 1.0 if has_crest else max(at_start, at_end)
    least = -1.0 if has_trough else min(at_start, at_end)
    return greatest / -2, least / -2


@compiled
def _log_likelihood(ones: float, shots: float, chance: float) -> float:
    chance = min(max(chance, 0.0), 1.0)
    of_ones = ones * math.log(chance) if ones > 0 else 0.0
    return of_ones + ((shots - ones) * math.log1p(-chance) if ones < shots else 0.0)


@compiled
def _lower_of(ones: float, shots: float, chance: float, other: float) -> float:
    """Return the lower of two chances' log likelihoods: on one side of the peak, the further's."""
    low, high = min(chance, other), max(chance, other)
    if ones <= low * shots:
        return _log_likelihood(ones, shots, high)
    if ones >= high * shots:
        return _log_likelihood(ones, shots, low)
    return min(_log_likelihood(ones, shots, low), _log_likelihood(ones, shots, high))


class ConfidenceSet:
    """Per cell: its left end, its `slack` in nats from being ruled out, and its `mass`.

    The mass is the likelihood summed up to and including the cell. `brackets` has a row per depth.
    """

    def __init__(self, brackets: Brackets, delta: float) -> None:
        self.brackets: Floats = np.hstack(brackets)
        self._log_delta = math.log(delta)
        self.width = 1 / _FEWEST_CELLS
        self.lefts: Floats = self.width * np.arange(_FEWEST_CELLS, dtype=float)
        self.slack: Floats = np.full(_FEWEST_CELLS, -self._log_delta)
        self.mass: Floats = np.arange(1.0, _FEWEST_CELLS + 1)
        self._columns: dict[int, int] = {}  # by row of `brackets`
        self._seen: dict[int, tuple[float, float]] = {}  # ones and shots, likewise
        self._bounds: Floats = np.zeros((_FEWEST_CELLS, 0, 2))  # [cell, column, upper or lower]
        self._information = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.lefts[0]), min(1.0, float(self.lefts[-1]) + self.width)

    @property
    def median(self) -> float:
        """By the likelihood's mass, which suits a peak and a plateau alike."""
        return quantile(self.lefts, self.width, self.mass, 0.5)

    def add(self, row: int, ones: int, shots: int) -> None:
        """Take in `shots` at the depth of bracket `row`."""
        if row not in self._columns:
            self._columns[row] = len(self._columns)
            self._bounds = np.concatenate([self._bounds, np.empty((len(self.lefts), 1, 2))], axis=1)
        earlier_ones, earlier_shots = self._seen.get(row, (0.0, 0.0))
        self._seen[row] = earlier_ones + ones, earlier_shots + shots
        depth, _, gain, _, _ = self.brackets[row].tolist()
        self._information += shots * (math.pi * depth * gain) ** 2
        self._bound(row)
        self._discard()
        while self._is_coarse():
            self.width /= 2
            self.lefts = (self.lefts[:, None] + [0, self.width]).ravel()
            self._bounds = np.empty((len(self.lefts), len(self._columns), 2))
            for each in self._columns:
                self._bound(each)
            self._discard()

    def _is_coarse(self) -> bool:
        if self.width <= _NARROWEST_CELL or len(self.lefts) > _MOST_CELLS_TO_HALVE:
            return False
        blurred = self.width * math.sqrt(self._information) > _CELL_IN_DEVIATIONS
        return blurred or len(self.lefts) < _FEWEST_CELLS

    def _bound(self, row: int) -> None:
        self._bounds[:, self._columns[row]] = bound_likelihood(
            self.brackets[row], *self._seen[row], self.lefts, self.width
        )

    def _discard(self) -> None:
        self.lefts, self._bounds, self.slack, self.mass = _survivors(
            self.lefts, self.width, self._bounds, self._log_delta
        )


@compiled
def quantile(lefts: Floats, width: float, mass: Floats, level: float) -> float:
    """Return the middle of the cell that holds this share of the mass."""
    cell = 0
    while mass[cell] < level * mass[-1]:
        cell += 1
    middle: float = lefts[cell] + width / 2
    return middle


@compiled
def _survivors(
    lefts: Floats, width: float, bounds: Floats, log_delta: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the cells whose best likelihood is at least delta times its prior's average."""
    upper, lower = np.empty(len(lefts)), np.empty(len(lefts))
    for cell in range(len(lefts)):
        upper[cell] = lower[cell] = 0.0
        for column in range(bounds.shape[1]):
            upper[cell] += bounds[cell, column, 0]
            lower[cell] += bounds[cell, column, 1]
    has_average = _highest(lower) > -np.inf
    slack = _log_averages(lefts, width, lower)
    peak = _highest(upper)
    for cell in range(len(lefts)):
        slack[cell] = upper[cell] - (slack[cell] if has_average else peak) - log_delta
    # The likeliest cell always passes, and rounding must not say otherwise.
    least = min(0.0, _highest(slack)) if has_average else -np.inf
    mass, total, kept = np.empty(len(lefts)), 0.0, 0
    for cell in range(len(lefts)):
        if slack[cell] < least:
            continue
        total += math.exp(upper[cell] - peak)
        lefts[kept], slack[kept], mass[kept] = lefts[cell], slack[cell], total
        for column in range(bounds.shape[1] if kept < cell else 0):
            bounds[kept, column, 0] = bounds[cell, column, 0]
            bounds[kept, column, 1] = bounds[cell, column, 1]
        kept += 1
    return lefts[:kept], bounds[:kept], slack[:kept], mass[:kept]


@compiled
def _log_averages(lefts: Floats, width: float, lower: Floats) -> Floats:
    """Return, per cell, the least that log q can be, for the prior of any position in it."""
    peak, weights, averages = _highest(lower), np.empty(len(lefts)), np.empty(len(lefts))
    total = centre = spread = 0.0
    for cell in range(len(lefts)):
        weights[cell] = math.exp(lower[cell] - peak)
        total += weights[cell]
        centre += weights[cell] * (lefts[cell] - lefts[0])
    centre /= total
    for cell in range(len(lefts)):
        spread += weights[cell] * (lefts[cell] - lefts[0] - centre) ** 2
    spread = spread / total + width**2 / 12
    log_mass = peak + math.log(total * width) - _LOG_PRIOR_MASS
    for cell in range(len(lefts)):
        furthest = abs(lefts[cell] - lefts[0] - centre) + width / 2
        # Jensen: the prior's average density is at least its density at the rms distance.
        averages[cell] = log_mass - _PRIOR_POWER / 2 * math.log(spread + furthest**2)
    return averages


@compiled
def _highest(values: Floats) -> float:
    """Return `values.max()`, which would take far longer to compile."""
    highest = -np.inf
    for value in values:
        highest = max(highest, value)
    return highest


def choose_depth(cells: ConfidenceSet, batch: float, budget: float) -> int:
    """Return the row of the depth that would leave least of the set far from the truth.

    Each depth of at most `batch` calls is scored as if `budget` calls were spent on it. Rivals
    come from the whole set: looking only at its likeliest part would never remove an alias.
    """
    return _best_row(
        cells.brackets, cells.lefts, cells.width, cells.slack, cells.mass, batch, float(budget)
    )


@compiled
def _best_row(
    brackets: Floats,
    lefts: Floats,
    width: float,
    slack: Floats,
    mass: Floats,
    batch: float,
    budget: float,
) -> int:
    deepest = 0
    while deepest + 1 < len(brackets) and brackets[deepest + 1, 0] <= batch:
        deepest += 1
    truths, seen = np.empty(len(_PLAUSIBLE_TRUTHS)), np.empty(len(_PLAUSIBLE_TRUTHS))
    for index, level in enumerate(_PLAUSIBLE_TRUTHS):
        truths[index] = quantile(lefts, width, mass, level)
    best, least = 0, np.inf
    # Deep circuits and far rivals first, so that most depths are seen to lose after a few terms.
    for row in range(deepest, max(deepest - _CANDIDATES, -1), -1):
        bracket, left_over = brackets[row], 0.0
        for index in range(len(truths)):
            seen[index] = _stabilised(_bracket_of(bracket, truths[index])[0])
        for turn in range(_RIVALS):
            rank = _RIVALS - 1 - turn // 2 if turn % 2 else turn // 2
            cell = rank * (len(lefts) - 1) // (_RIVALS - 1)
            rival = lefts[cell] + width / 2
            middle, half = _bracket_of(bracket, rival)
            low = _stabilised(middle - half)
            high = _stabilised(middle + half) if half > 0 else low
            for index in range(len(truths)):
                apart = max(low - seen[index], seen[index] - high, 0.0)
                evidence = 2 * budget / bracket[0] * apart**2
                left_over += _survival(slack[cell], evidence) * (rival - truths[index]) ** 2
            if left_over > least:
                break
        if left_over <= least:
            best, least = row, left_over
    return best


@compiled
def _bracket_of(bracket: Floats, position: float) -> tuple[float, float]:
    return bracket_at(bracket, math.cos(math.pi * bracket[0] * position) / -2)


@compiled
def _stabilised(chance: float) -> float:
    """Return the angle, in which one shot's divergence is about twice the squared distance."""
    return math.asin(math.sqrt(min(max(chance, 0.0), 1.0)))


@compiled
def _survival(slack: float, evidence: float) -> float:
    """Return the chance that a rival outlasts this much expected evidence, both in nats."""
    return 1 / (1 + math.exp(_PROBIT_SLOPE * (evidence - slack) / math.sqrt(2 * evidence + 1)))


class Tracker:
    """An estimator that keeps its data. Each `estimate` adds one batch, at the first's delta."""

    def __init__(self, brackets_for: Callable[[ArmInfo], Brackets]) -> None:
        self._brackets_for = brackets_for
        self._cells: ConfidenceSet | None = None
        self._calls = 0
        self._last_progress = (0, 1.0)  # calls and width when the set last shrank by a tenth

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        if self._cells is None:
            self._cells = ConfidenceSet(self._brackets_for(arm), delta)
        cells = self._cells
        row = yield from self._run_batch(cells, delta)
        start, end = cells.ends
        bottom, top = arm.reward_range
        value, low, high = (
            bottom + (top - bottom) * math.sin(math.pi / 2 * position) ** 2
            for position in (cells.median, start, end)
        )
        at_floor = self._has_stalled(end - start, cells.brackets[row].tolist(), delta)
        return Estimate(value, low, high, at_floor)

    def _run_batch(self, cells: ConfidenceSet, delta: float) -> Generator[Request, Counts, int]:
        start, end = cells.ends
        # No estimator gets within r of an angle in much fewer than ln(1/delta) / r calls.
        budget = max(self._calls, -math.log(delta) / (math.pi / 4 * max(end - start, cells.width)))
        batch = _BATCH_SHARE * budget
        row = choose_depth(cells, batch, budget)
        depth = int(cells.brackets[row, 0])
        shots = max(1, round(batch / depth))
        counts = yield GroverShots(depth // 2, shots)
        cells.add(row, counts.get(1, 0), shots)
        self._calls += shots * depth
        return row

    def _has_stalled(self, width: float, bracket: list[float], delta: float) -> bool:
        calls, earlier_width = self._last_progress
        if width < _FLOOR_SHRINKAGE * earlier_width:
            self._last_progress = (self._calls, width)
            return False
        # A stall with few shots is bad luck; a floor needs the bracket to outweigh shot noise.
        depth, _, gain, gain_slack, offset_slack = bracket
        half_width = gain_slack / 2 + offset_slack
        outweighed = self._calls / depth * half_width**2 > 1 - math.log(delta)
        hopeless = abs(gain) < _NO_SIGNAL or width <= 2.0**-46
        return hopeless or (outweighed and self._calls >= _FLOOR_CALLS_FACTOR * calls)
