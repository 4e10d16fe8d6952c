"""Intervals for every action of a linear problem, from all the actions' shots at once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits.estimators.adaptive import Brackets, NoiseBelief, brackets_for
from qbandits.estimators.protocol import ArmInfo, Estimate, Estimation, GroverShots

_GRID = np.linspace(-1, 1, 9)
_STEP = float(_GRID[1] - _GRID[0])
_LEAST_RADIUS = 1e-15
# The tail bound holds for any one ridge; sharing delta lets each action take its best.
_RIDGES = 16.0 ** np.arange(16)
_BLOCK_ENTRIES = 2**20
_BATCH_SHARE = 0.15
# The share of an interval's radius that a chord's bend may give back. Near 1, nothing shrinks.
_MOST_BEND = 0.3
# A depth L turns the signal by 2 L times the angle, and past this no chord is worth fitting.
_MOST_TURN = 5.0
_CANDIDATES = 48
_FLOOR_SHARE = 0.1


class Chords(NamedTuple):
    """Over an interval of amplitudes a, P(1) lies within level + slope (a - its middle).

    It is off by at most `bend`, which shrinks with the interval, plus `bracket`, which does not.
    """

    level: Floats
    slope: Floats
    bend: Floats
    bracket: Floats


def fit_chords(brackets: Brackets, lows: Floats, highs: Floats) -> Chords:
    """Return a line per depth, over that depth's own interval or over one for them all."""
    lows, highs = lows[:, None], highs[:, None]
    radii = np.maximum((highs - lows) / 2, _LEAST_RADIUS)
    amplitudes = np.clip((lows + highs) / 2 + radii * _GRID, 0, 1)
    chance, half = brackets.at(np.cos(2 * brackets.depth * np.arcsin(np.sqrt(amplitudes))) / -2)
    rise = chance @ _GRID / (_GRID @ _GRID)
    off_line = chance - rise[:, None] * _GRID
    above, below = off_line.max(axis=1), off_line.min(axis=1)
    curvature = (np.abs(brackets.gain) + brackets.gain_slack) * _curvature(
        brackets.depth, lows, highs
    )
    between_points = (curvature * (radii * _STEP) ** 2 / 8)[:, 0]
    return Chords(
        (above + below) / 2,
        rise / radii[:, 0],
        (above - below) / 2 + between_points,
        half.max(axis=1),
    )


def _curvature(depth: Floats, lows: Floats, highs: Floats) -> Floats:
    """Return a bound on the second derivative of -T_L(1 - 2a) / 2, for Chebyshev's T_L.

    The first bound is Markov's. The second, from Chebyshev's equation, is tighter away from 0, 1.
    """
    sine_squared = np.maximum(4 * np.minimum(lows * (1 - lows), highs * (1 - highs)), 1e-100)
    anywhere = depth**2 * (depth**2 - 1) / 3
    inside = (depth**2 + depth / np.sqrt(sine_squared)) / sine_squared
    return np.asarray(2 * np.minimum(anywhere, inside))


class Evidence(NamedTuple):
    """Per action x tried: response = gain x . theta + noise + bias.

    The noise is a martingale with variance proxy `variance`, and |bias| <= bend + bracket.
    """

    actions: Floats
    response: Floats
    gain: Floats
    variance: Floats
    bend: Floats
    bracket: Floats


class Bounds(NamedTuple):
    """x . theta lies within `noise` + `bend` + `bracket` of `centre`. Shots shrink the first two.

    `deviation` is the centre's standard deviation, at most, if theta were standard normal.
    """

    centre: Floats
    noise: Floats
    bend: Floats
    bracket: Floats
    deviation: Floats


def regress(evidence: Evidence, actions: Floats, delta: float) -> Bounds:
    """Return bounds for `actions` that hold at all times, except with probability `delta`."""
    tried, identity = evidence.actions, np.eye(actions.shape[1])
    # Whitening through an SVD, since the design matrix's own condition number can reach 1e24.
    stacked = np.vstack([np.sqrt(evidence.variance)[:, None] * tried, identity])
    _, scales, axes = np.linalg.svd(stacked, full_matrices=False)
    whiten = axes.T / scales
    white = tried @ whiten
    # Any coefficients give a valid bound, so a gain of the wrong sign can be left out here.
    inverse = np.linalg.inv((white.T * np.maximum(evidence.gain, 0)) @ white + identity / scales**2)
    volumes = np.log1p(np.maximum(scales**2 - 1, 0) / _RIDGES[:, None]).sum(axis=1)
    thresholds = 2 * math.log(len(_RIDGES) / delta) + volumes

    def bound(block: Floats) -> Bounds:
        whitened = block @ whiten
        direction = whitened @ inverse
        shares = direction @ white.T
        norms = (shares**2 @ evidence.variance)[:, None] + np.outer(
            ((direction / scales) ** 2).sum(axis=1), _RIDGES
        )
        noise = np.sqrt((thresholds * norms).min(axis=1))
        unexplained = np.linalg.norm(block - (shares * evidence.gain) @ tried, axis=1)
        return Bounds(
            shares @ evidence.response,
            noise + unexplained,
            np.abs(shares) @ evidence.bend,
            np.abs(shares) @ evidence.bracket,
            np.linalg.norm(whitened, axis=1),
        )

    step = max(1, _BLOCK_ENTRIES // len(tried))
    blocks = [bound(actions[start : start + step]) for start in range(0, len(actions), step)]
    return Bounds(*map(np.concatenate, zip(*blocks, strict=True)))


class Pool:
    """The shots of a linear problem, and an interval per action, in amplitudes from 0 to 1.

    Action x has the amplitude `origin` + x . theta, where |theta| <= 1. `upper_indices` are
    optimistic amplitudes for choosing an action; only `lows` and `highs` carry a guarantee.
    """

    def __init__(self, actions: Floats, origin: float, belief: NoiseBelief, delta: float) -> None:
        self._actions, self._origin, self._belief, self._delta = actions, origin, belief, delta
        reach = np.linalg.norm(actions, axis=1)
        self.lows, self.highs = np.clip(origin - reach, 0, 1), np.clip(origin + reach, 0, 1)
        self.upper_indices = origin + reach
        self.at_floor = np.zeros(len(actions), dtype=bool)
        self._values = np.full(len(actions), origin)
        self._deviations = reach
        self._calls = 0
        self._rows: dict[tuple[int, int], int] = {}  # by action and depth
        self._brackets = np.zeros((0, len(Brackets._fields)))
        self._sums = np.zeros((0, 3))  # over shots of weight g: g, g * outcome, and g^2 / 4

    def contenders(self) -> Integers:
        """Return the actions that may still be the best."""
        return np.flatnonzero(self.highs >= self.lows.max())

    def run_batch(self, action: int, arm: ArmInfo) -> Estimation:
        brackets, slope = self._choose_depth(action, arm)
        depth = int(brackets.depth.item())
        # Least squares' weight for a shot of variance 1/4. It is fixed before the shots are seen.
        weight = 4 * slope
        information = (weight * self._deviations[action]) ** 2 / 4
        affordable = (self._calls + 1) / depth
        shots = math.ceil(min(_BATCH_SHARE / max(information, 1e-300), affordable))
        counts = yield GroverShots(depth // 2, shots)
        self._calls += shots * depth
        row = self._row(action, brackets)
        self._sums[row] += weight * shots, weight * counts.get(1, 0), weight**2 * shots / 4
        self._refit()
        bottom, top = arm.reward_range
        value, low, high = (
            bottom + (top - bottom) * float(amplitudes[action])
            for amplitudes in (self._values, self.lows, self.highs)
        )
        return Estimate(value, low, high, bool(self.at_floor[action]))

    def _choose_depth(self, action: int, arm: ArmInfo) -> tuple[Brackets, float]:
        brackets = brackets_for(self._belief, arm)
        low, high = self.lows[[action]], self.highs[[action]]
        angle = (np.arcsin(np.sqrt(high)) - np.arcsin(np.sqrt(low))).item()
        stop = max(1, int((2 * brackets.depth[:, 0] * angle).searchsorted(_MOST_TURN)))
        options = brackets.take(slice(max(0, stop - _CANDIDATES), stop))
        chords = fit_chords(options, low, high)
        straight = chords.bend <= _MOST_BEND * np.abs(chords.slope) * (high - low) / 2
        best = int(np.where(straight, chords.slope**2 / options.depth[:, 0], -1).argmax())
        return options.take([best]), float(chords.slope[best])

    def _row(self, action: int, brackets: Brackets) -> int:
        key = action, int(brackets.depth.item())
        if key not in self._rows:
            self._rows[key] = len(self._rows)
            self._brackets = np.vstack([self._brackets, np.hstack(brackets)])
            self._sums = np.vstack([self._sums, np.zeros(3)])
        return self._rows[key]

    def _refit(self) -> None:
        row_actions = np.array([action for action, _ in self._rows])
        watched = np.union1d(self.contenders(), row_actions)
        bounds = regress(self._evidence(row_actions), self._actions[watched], self._delta)
        reducible = bounds.noise + bounds.bend
        centres, radii = self._origin + bounds.centre, reducible + bounds.bracket
        lows = np.clip(centres - radii, self.lows[watched], self.highs[watched])
        highs = np.clip(centres + radii, lows, self.highs[watched])
        self.lows[watched], self.highs[watched] = lows, highs
        self._values[watched] = np.clip(centres, lows, highs)
        self._deviations[watched] = bounds.deviation
        self.at_floor[watched] = reducible < _FLOOR_SHARE * bounds.bracket
        # Ranking needs a tail in one direction only, while the intervals pay for all directions.
        one_tail = math.sqrt(-2 * math.log(self._delta)) * bounds.deviation
        self.upper_indices[watched] = centres + np.minimum(one_tail, bounds.noise) + bounds.bend

    def _evidence(self, row_actions: Integers) -> Evidence:
        lows, highs = self.lows[row_actions], self.highs[row_actions]
        chords = fit_chords(Brackets(*self._brackets.T[:, :, None]), lows, highs)
        weights, ones, variances = self._sums.T
        at_origin = chords.level + chords.slope * (self._origin - (lows + highs) / 2)
        per_row = (
            ones - weights * at_origin,
            weights * chords.slope,
            variances,
            np.abs(weights) * chords.bend,
            np.abs(weights) * chords.bracket,
        )
        tried, owners = np.unique(row_actions, return_inverse=True)
        totals = np.array([np.bincount(owners, terms) for terms in per_row], dtype=float)
        return Evidence(self._actions[tried], *totals)


@dataclass(frozen=True)
class PooledBatch:
    """An estimator that adds one batch on `action` to the pool."""

    pool: Pool
    action: int

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        return self.pool.run_batch(self.action, arm)
