"""One arm's counts at every depth, the posterior over its angle and noise, and the next depth."""

import math

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled, inlined
from qbandits.estimators.bayes import grid
from qbandits.estimators.bayes.curve import (
    DEPTHS,
    Model,
    Shape,
    chance_at,
    decay_slope,
    differs_much,
    visibility_at,
)
from qbandits.estimators.bayes.grid import (
    CONTRAST,
    DECAY,
    DECAY_INDEX,
    DEPTH_INDEX,
    DRIFT,
    HIGH,
    LAG,
    LOW,
    OFFSET,
    SEEN,
    SHOTS,
    SPAN,
    THETA,
    VARIANCE,
    WEIGHT,
    misfit_at,
)

# Multiples of the usual misfit, and their prior, whose mean square is about 1.
_SCALES = 2.0 ** np.arange(-4, 4)
_LOG_PRIOR = -2.5 * np.log(np.maximum(_SCALES, 1)) - np.log(np.maximum(_SCALES / 2, 1))
# With fewer shots at every depth, their scatter hides any misfit.
_TELLING_SHOTS = 200
# Below the deepest candidates, only every third depth is weighed.
_CANDIDATES = 14
_NEGLIGIBLE = 1e-4
# The variance of the log decay below which learning more of it has little worth.
_KNOWN_DECAY = 0.3
# A P(1) far from 1/2 depends on the contrast, which is known to about this share.
_CONTRAST_ERROR = 0.03
# A hypothesis: its point, its weight, and its mean and log decay as standard scores.
_POINT, _WEIGHT, _MEAN, _NOISE = range(4)
# Decays under which all the shots together expect fewer faults than this count as one.
_UNSEEN_FAULTS = 0.5
_NO_LINES = np.empty((0, grid.LINE))


def learnt_misfit(data: Floats, model: Model, point: Floats, expected: float) -> float:
    """Return the posterior's root mean square of the multiple of the usual misfit.

    The curve is made linear at `point`, and its six parameters are integrated out, so that
    what they absorb does not pass for a good fit.
    """
    if not len(data) or data[:, SHOTS].max() < _TELLING_SHOTS:
        return expected
    decay_index, table = int(point[DECAY_INDEX]), _linearised(data, model, point)
    slopes, scatters, misfits = table[:, :-2], table[:, -2], table[:, -1]
    weights = 1 / (scatters + np.outer(expected * _SCALES, misfits) ** 2)
    sums = (slopes.T * weights[:, None, :]) @ slopes + np.diag(
        [*model.precisions[decay_index], 0.1, 1]
    )
    # The last pivot is the fit's sum of squares, with the 1 that keeps it positive.
    pivots = np.diagonal(np.linalg.cholesky(sums), axis1=1, axis2=2)
    logs = _LOG_PRIOR + (np.log(weights).sum(1) - pivots[:, -1] ** 2) / 2
    logs -= np.log(pivots[:, :-1]).sum(1)
    belief = np.exp(logs - logs.max())
    return expected * float(np.sqrt(belief @ _SCALES**2 / belief.sum()))


@compiled
def _linearised(data: Floats, model: Model, point: Floats) -> Floats:
    """Return for each depth P(1)'s six slopes, residual, sampling variance and usual misfit."""
    table = np.empty((len(data), 9))
    decay = model.decays[int(point[DECAY_INDEX])] * math.exp(min(max(point[DECAY], -1.0), 1.0))
    contrast, offset, drift = point[CONTRAST], point[OFFSET], point[DRIFT]
    for at in range(len(data)):
        depth, is_direct = DEPTHS[int(data[at, DEPTH_INDEX])], data[at, VARIANCE] >= 0
        faded = depth if depth > 1 else 0.5 + model.first_call
        visibility, phase = visibility_at(faded, decay), 2 * depth * point[THETA]
        cosine_term, sine = -0.5 * math.cos(phase), 0.5 * visibility * math.sin(phase)
        lag_term = 0.0 if is_direct else sine / math.sin(2 * point[THETA])
        chance = chance_at(cosine_term, visibility, contrast, offset, drift) + point[LAG] * lag_term
        held = min(max(chance, 0.01), 0.99)
        table[at, 0] = decay * decay_slope(faded, cosine_term, visibility, contrast, drift)
        table[at, 1], table[at, 2], table[at, 3], table[at, 4] = (
            visibility * cosine_term,
            1,
            1 - visibility,
            lag_term,
        )
        table[at, 5] = 2 * contrast * sine * depth * point[SPAN]
        table[at, 6] = data[at, SEEN] - chance
        table[at, 7] = held * (1 - held) / data[at, SHOTS]
        table[at, 8] = misfit_at(1.0, visibility, is_direct)
    return table


@compiled
def best_depth(
    points: Floats,
    data: Floats,
    model: Model,
    batch: float,
    deepest: float,
    level: float,
    factor: float,
    curiosity: float,
    lightest: float,
) -> int:
    """Return the index of the depth whose batch removes most of the mean's variance, per call.

    Points above `level` count `factor` times, so that hopeful aliases get tested. The share of
    the log decay's variance is added `curiosity` times. Only the `lightest` share of the noise's
    posterior counts: heavy noise would ask for shallow depths, which can never refute it.
    """
    hypotheses = _hypotheses(points, model, level, factor, lightest)
    calmest = math.inf
    for at in range(len(hypotheses)):
        calmest = min(calmest, model.decays[int(points[int(hypotheses[at, _POINT]), DECAY_INDEX])])
    top = 1
    while top < len(DEPTHS) and DEPTHS[top] <= min(deepest, 2 / calmest):
        top += 1
    chosen, most = 0, 0.0
    for depth_index in range(top):
        if depth_index < top - _CANDIDATES and (top - depth_index) % 3 and depth_index:
            continue
        average = square = with_mean = with_noise = mean_visibility = 0.0
        for at in range(len(hypotheses)):
            chance, visibility = _predict(points, int(hypotheses[at, _POINT]), model, depth_index)
            share = hypotheses[at, _WEIGHT] * chance
            average += share
            square += share * chance
            with_mean += share * hypotheses[at, _MEAN]
            with_noise += share * hypotheses[at, _NOISE]
            mean_visibility += hypotheses[at, _WEIGHT] * visibility
        shots = max(1.0, math.floor(batch / DEPTHS[depth_index] + 0.5))
        blur = _batch_variance(
            data, model, depth_index, shots, average, average - square, mean_visibility
        )
        worth = (with_mean**2 + curiosity * with_noise**2) / (square - average**2 + blur)
        if worth > most * shots * DEPTHS[depth_index]:
            chosen, most = depth_index, worth / (shots * DEPTHS[depth_index])
    return chosen


@inlined
def _hypotheses(
    points: Floats, model: Model, level: float, factor: float, lightest: float
) -> Floats:
    """Return the points that matter, reweighted."""
    table, total = np.empty((len(points), 4)), 0.0
    heaviest = _noise_quantile(points, len(model.decays), lightest) + 1
    for i in range(len(points)):
        above = min(max((points[i, HIGH] - level) / (points[i, HIGH] - points[i, LOW]), 0.0), 1.0)
        above = above if points[i, HIGH] > points[i, LOW] else 0.0
        table[i, _WEIGHT] = points[i, WEIGHT] * (1 + (factor - 1) * above)
        table[i, _WEIGHT] *= points[i, DECAY_INDEX] <= heaviest
        total += table[i, _WEIGHT]
    least, kept, total = _NEGLIGIBLE * total / math.sqrt(len(points)), 0, 0.0
    step = math.log(model.decays[1] / model.decays[0])
    for i in range(len(points)):
        if table[i, _WEIGHT] > least:
            table[kept, _POINT], table[kept, _WEIGHT] = i, table[i, _WEIGHT]
            table[kept, _MEAN] = (points[i, LOW] + points[i, HIGH]) / 2
            table[kept, _NOISE] = step * points[i, DECAY_INDEX] + points[i, DECAY]
            total += table[kept, _WEIGHT]
            kept += 1
    for at in range(kept):
        table[at, _WEIGHT] /= total
    for column, variance in ((_MEAN, 1e-40), (_NOISE, _KNOWN_DECAY)):
        centre = 0.0
        for at in range(kept):
            centre += table[at, _WEIGHT] * table[at, column]
        for at in range(kept):
            variance += table[at, _WEIGHT] * (table[at, column] - centre) ** 2
        for at in range(kept):
            table[at, column] = (table[at, column] - centre) / math.sqrt(variance)
    return table[:kept]


@inlined
def _noise_quantile(points: Floats, decay_indices: int, share: float) -> int:
    weights = np.zeros(decay_indices)
    for i in range(len(points)):
        weights[int(points[i, DECAY_INDEX])] += points[i, WEIGHT]
    decay_index = 0
    while decay_index < decay_indices - 1 and (share >= 1 or weights[decay_index] < share):
        weights[decay_index + 1] += weights[decay_index]
        decay_index += 1
    return decay_index


@inlined
def _predict(points: Floats, i: int, model: Model, depth_index: int) -> tuple[float, float]:
    """Return P(1) and v at a depth, under one point."""
    decay_index, depth = int(points[i, DECAY_INDEX]), DEPTHS[depth_index]
    visibility = model.visibilities[decay_index, depth_index]
    visibility *= max(0.0, 1 - points[i, DECAY] * model.decays[decay_index] * (depth - 0.5))
    cosine_term = -0.5 * math.cos(2 * depth * points[i, THETA])
    # A cell is too wide to predict a depth far beyond those that shaped it.
    cosine_term *= max(0.0, 1 - (depth * points[i, SPAN]) ** 2 / 6)
    return chance_at(
        cosine_term, visibility, points[i, CONTRAST], points[i, OFFSET], points[i, DRIFT]
    ), visibility


@inlined
def _batch_variance(
    data: Floats,
    model: Model,
    depth_index: int,
    shots: float,
    chance: float,
    scatter: float,
    visibility: float,
) -> float:
    """Return one over the precision that `shots` more would add, which misfit limits."""
    done, direct, scatter = 0.0, False, max(scatter, 1e-3)
    for at in range(len(data)):
        if data[at, DEPTH_INDEX] == depth_index:
            done, seen, direct = data[at, SHOTS], data[at, SEEN], data[at, VARIANCE] >= 0
            if direct:
                scatter *= min(
                    1.0, (data[at, VARIANCE] * done + 2) / (seen * (1 - seen) * done + 2)
                )
    slack = (
        misfit_at(model.misfit, visibility, direct) ** 2 + (_CONTRAST_ERROR * (chance - 0.5)) ** 2
    )
    return (scatter + (done + shots) * slack) * (scatter + done * slack) / (scatter * shots)


class Posterior:
    """One arm's posterior over its mean, in units of the reward range, and its noise.

    Call `refresh` after `add`, and then read `points`.

    Cells are `fineness` standard deviations wide at most, and are kept awake while their
    deviance is within `margin` of the best.

    Heavy noise explains a mean near 1/2 by a wide range of angles, and so outweighs light noise,
    which needs just the right one. A `fairness` of 1 takes that advantage away, and more
    reverses it.
    """

    def __init__(self, model: Model, fineness: float, margin: float, fairness: float = 0.0) -> None:
        self.model = model
        self.calls = 0
        self.points = np.empty((0, grid.POINT))
        self.data = np.empty((0, grid.LINE))
        self._fineness, self._margin, self._fairness = fineness, margin, fairness
        self._ladder = np.empty((2, 0))
        self._places: dict[int, int] = {}  # of each depth in the data
        self._changes: list[list[float]] = []
        self._lowest = len(model.decays) - 1
        self._cells = np.zeros((64, grid.CELL))
        self._cells[0, : grid.STAMP] = math.pi / 4, math.pi / 2, self._lowest
        self._count, self._stamp, self._best = 1, 1, 0.0

    def add(self, depth_index: int, shots: int, ones: int) -> None:
        """Take in Grover shots at the depth `DEPTHS[depth_index]`."""
        done, seen = self._withdraw(depth_index)
        self._enter(depth_index, done + shots, (round(done * seen) + ones) / (done + shots), -1.0)
        self.calls += shots * int(DEPTHS[depth_index])

    def set_direct(self, samples: int, mean: float, variance: float) -> None:
        """Take in all the direct samples so far, which stand in for depth 1."""
        self.calls += samples - int(self._withdraw(0)[0])
        self._enter(0, samples, mean, variance)

    def adopt(self, model: Model) -> None:
        """Change the prior on the curve. The ladder of decays must be the same."""
        if model is self.model:
            return
        if differs_much(model, self.model):  # sleepers may now fit better than they did
            self._cells[: self._count, grid.DEVIANCE] = self._best = 0.0
        self.model, self._best = model, max(0.0, self._best - self._margin)
        self._stamp += 1  # no cell's sums carry over

    def refresh(self, chances: Floats) -> None:
        """Bring `points` up to date, with `chances` as the prior over the ladder of decays."""
        self._lower_ladder()
        changes, self._changes = np.array(self._changes or _NO_LINES, dtype=float), []
        self._stamp += 1 if len(changes) <= 2 * len(self.data) else 2
        model, margin, stamp = self.model, self._margin, self._stamp
        self._ladder = grid.ladder_for(self.data, model, chances, self._lowest, self._fineness)
        self._cells, self._count, self._best = grid.update(
            self._cells, self._count, self.data, changes, model, self._ladder,
            self._best, margin, stamp,
        )  # fmt: skip
        cells = self._cells[: self._count]
        self.points = grid.gather(
            cells, model, self._ladder, self._best, margin, stamp, self._fairness
        )

    @property
    def deviance(self) -> float:
        """The best cell's deviance at the last `refresh`, with its prior's penalties."""
        return self._best

    def evidence(self, fairness: float) -> Floats:
        """Return the chance of the data under each decay, up to a factor. `refresh` comes first."""
        cells, widths = self._cells[: self._count], self._ladder[grid.FINE]
        shares = grid.evidence(cells, self._lowest, self._best, self._stamp, len(widths))
        shares /= widths**fairness
        return np.asarray(shares / shares.max())

    def best_depth_index(
        self,
        batch: float,
        deepest: float,
        *,
        level: float = 1,
        factor: float = 1,
        curiosity: float = 1,
        lightest: float = 1,
    ) -> int:
        """Return the most informative depth for `batch` calls, as `best_depth` does."""
        settings = map(float, (batch, deepest, level, factor, curiosity, lightest))
        return best_depth(self.points, self.data, self.model, *settings)

    def noise(self) -> tuple[float, Shape]:
        """Return the posterior's mean of the decay, taken in the logarithm, and of the shape."""
        points, weights = self.points, self.points[:, grid.WEIGHT]
        logs = np.log(self.model.decays[points[:, grid.DECAY_INDEX].astype(int)])
        decay = math.exp(weights @ (logs + points[:, grid.DECAY]))
        contrast, offset, drift = (weights @ points[:, grid.CONTRAST : grid.LAG]).tolist()
        # A regression does not know that a chance lies between 0 and 1.
        return decay, Shape(min(contrast, 1 - 2 * abs(offset)), offset, drift)

    def misfit(self, expected: float = 1.0) -> float:
        """Return the misfit about the likeliest curve, as a multiple of the usual amount.

        `expected` is that multiple before any data.
        """
        likeliest = (self.points[:, grid.WEIGHT] / self.points[:, grid.SPAN]).argmax()
        return learnt_misfit(self.data, self.model, self.points[likeliest], expected)

    def _withdraw(self, depth_index: int) -> tuple[float, float]:
        """Return a depth's shots and their mean, and take its line out of the fits."""
        if depth_index not in self._places:
            self._places[depth_index] = len(self.data)
            self.data = np.concatenate([self.data, np.zeros((1, grid.LINE))])
            return 0.0, 0.0
        line: list[float] = self.data[self._places[depth_index]].tolist()
        self._changes.append([*line[: grid.SIGN], -1.0])
        return line[grid.SHOTS], line[grid.SEEN]

    def _enter(self, depth_index: int, shots: float, seen: float, variance: float) -> None:
        self.data[self._places[depth_index]] = line = [depth_index, shots, seen, variance, 1.0]
        self._changes.append(line)

    def _lower_ladder(self) -> None:
        """Let the lowest decay stand for all below it, until the data could tell them apart."""
        lowest = self._lowest
        while lowest and self.model.decays[lowest] * self.calls > _UNSEEN_FAULTS:
            lowest -= 1
        if lowest == self._lowest:
            return
        known = self._cells[: self._count]
        copies = known[known[:, grid.CELL_DECAY] == self._lowest]
        copies[:, grid.STAMP] = 0
        self._cells = grid.with_room(
            self._cells, self._count + (self._lowest - lowest) * len(copies)
        )
        for decay_index in range(lowest, self._lowest):
            copies[:, grid.CELL_DECAY] = decay_index
            self._cells[self._count : self._count + len(copies)] = copies
            self._count += len(copies)
        self._lowest = lowest
