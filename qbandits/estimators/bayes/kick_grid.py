"""The curve that phase kickback is taken to follow, and the compiled core of its posterior.

With d = (mean - centre) / scale and s = sigma / scale, k reflections give

    P(1) = 1/2 + (contrast v / 2) sin(k w + angle),    w = 2 atan2(2 d, 1 + s^2 - d^2).

That w is exact for a symmetric two-point reward, and at d = 0 for any. Elsewhere the phase k w is
taken to be Gaussian about it, with a spread that grows with the phase. So the wave washes out far
from a kick's centre, the likelihood has no sharp aliases there, and cells can widen with distance.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled, inlined
from qbandits.estimators.bayes.curve import visibility_at
from qbandits.estimators.bayes.grid import HIGH, LOW, WEIGHT, coin_deviance, reward_deviance

# A line of data: a kick, its shots and their mean, and what `response` gives for its scale.
REFLECTIONS, CENTRE, SCALE, ANGLE, SHOTS, SEEN, SPREAD, CONTRAST, SLOPE_ERROR, LINE = range(10)
# A hypothesis: a point, its decay's place, the contrast that its readout error leaves, and its
# mean and log decay as standard scores.
_DECAY_INDEX, _READ, _MEAN, _NOISE = range(HIGH + 1, HIGH + 5)
# The chance of misreading a qubit: usual, or poor.
READOUT_ERRORS = (0.008, 0.06)
_ANGLES = (0.0, 0.5, -0.5, 1.0, -1.0, 1.57, -1.57)
# Each cell is up to this share wider than its neighbour nearer the grid's middle.
_GROWTH = 0.15
# Standard deviations: of the slope w / d, as a share, at the centre and for each unit of d.
_SLOPE_ERROR, _FAR_SLOPE_ERROR = 0.04, 0.25
# And of P(1): always, once the signal has faded, and as shares of the contrast and the decay.
_MISFIT, _FADED_MISFIT, _CONTRAST_ERROR, _DECAY_ERROR = 0.008, 0.012, 0.04, 0.1
# Visibilities nearer than this share one likelihood.
_SAME_VISIBILITY = 0.015
# The variance of the log decay below which learning more of it has little worth.
_KNOWN_DECAY = 0.3
_NEGLIGIBLE, _NEGLIGIBLE_NATS = 2e-5, 40.0


class Rewards(NamedTuple):
    """A Dirichlet posterior over the rewards: `size` times `shares`, at `mean` + `deviations`."""

    size: float
    mean: float
    variance: float
    deviations: Floats
    shares: Floats


@compiled
def response(rewards: Rewards, scale: float) -> tuple[float, float, float]:
    """Return s^2, the contrast, and the variance of the slope's relative error.

    The contrast is the weight of the iterate's main eigenvector.
    """
    count, _, _, deviations, shares = rewards
    square = fourth = overlap = 0.0
    for i in range(len(deviations)):
        share, y_squared = shares[i], (deviations[i] / scale) ** 2
        square += share * y_squared
        fourth += share * y_squared**2
        overlap += share * math.sqrt(1 + y_squared)
    error = _SLOPE_ERROR**2 + max(fourth - square**2, 0.0) / ((count + 1) * (1 + square) ** 2)
    return square, overlap**2 / (1 + square), error


def edges_about(middle: float, width: float) -> Floats:
    """Return the edges of cells that cover [0, 1], and are `width` wide at `middle`."""
    reach = width / _GROWTH
    start, end = math.asinh(-middle / reach), math.asinh((1 - middle) / reach)
    edges = middle + reach * np.sinh(
        np.linspace(start, end, math.ceil((end - start) / _GROWTH) + 1)
    )
    edges[0], edges[-1] = 0.0, 1.0
    return edges


@inlined
def _phase(line: Floats, low: float, high: float) -> tuple[float, float]:
    """Return k w for a cell's means, and the share of the wave that its spread leaves."""
    reflections, level = line[REFLECTIONS], 1 + line[SPREAD]
    d = ((low + high) / 2 - line[CENTRE]) / line[SCALE]
    phase = 2 * reflections * math.atan2(2 * d, level - d * d)
    across = 4 * reflections * (high - low) / (line[SCALE] * level)
    variance = phase**2 * (line[SLOPE_ERROR] + (_FAR_SLOPE_ERROR * d) ** 2) + across**2 / 12
    return phase, math.exp(-min(variance / 2, 50.0))


@inlined
def _misfit(line: Floats, wave: float, visibility: float, faults: float) -> float:
    """Return the variance by which P(1) misses the curve, were the phase known."""
    others: float = (1 - line[CONTRAST]) ** 2 / 2  # other eigenvectors turn at their own rates
    unsure = wave**2 * (_CONTRAST_ERROR**2 + (_DECAY_ERROR * faults) ** 2)
    return (
        _MISFIT**2 + (_FADED_MISFIT * (1 - visibility)) ** 2 + visibility**2 * (others + unsure) / 4
    )


@compiled
def add_lines(deviances: Floats, edges: Floats, decays: Floats, lines: Floats) -> None:
    """Add the deviance of `lines` to `deviances`, which is [cell, readout error, decay]."""
    visibilities = np.empty(len(decays))
    for line in lines:
        depth, shots, seen = 2 * line[REFLECTIONS] + 1, line[SHOTS], line[SEEN]
        for j in range(len(decays)):
            visibilities[j] = visibility_at(depth, decays[j])
        for i in range(len(deviances)):
            phase, left = _phase(line, edges[i], edges[i + 1])
            sine = math.sin(phase + line[ANGLE])
            wave = left * sine
            wobble = (1 - left**4 * (1 - 2 * sine**2)) / 2 - wave**2  # the sine's variance
            # A few shots cannot tell decays apart where the wave has washed out.
            same = _SAME_VISIBILITY / (left + min(1.0, shots / 40) + 1e-3)
            for r, error in enumerate(READOUT_ERRORS):
                last, deviance = math.inf, 0.0
                for j in range(len(decays)):
                    if last - visibilities[j] > same:
                        last = visibilities[j]
                        height = (0.5 - error) * line[CONTRAST] * last
                        misfit = height**2 * wobble + _misfit(line, wave, last, decays[j] * depth)
                        deviance = _deviance(shots, seen, 0.5 + height * wave, misfit)
                    deviances[i, r, j] += deviance


@inlined
def _deviance(shots: float, seen: float, chance: float, misfit: float) -> float:
    """Return the deviance of shots whose common P(1) misses `chance` with the variance `misfit`.

    As far as that misfit outweighs the shots' own scatter, the tails are Student's.
    """
    inflation = 1 + (shots - 1) * misfit / (chance * (1 - chance))
    deviance = shots * coin_deviance(seen, chance) / inflation
    if inflation < 1.1:
        return deviance + inflation - 1
    freedom = 4 * (inflation / (inflation - 1)) ** 2
    return (freedom + 1) * math.log1p(deviance / freedom) + math.log(inflation)


@compiled
def gather(
    deviances: Floats,
    edges: Floats,
    chances: Floats,
    direct: tuple[float, float, float],
    biases: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return the posterior in the shape of `deviances`, the mean's points, and the evidence.

    `chances` is the prior over [readout error, decay], and that on the mean is flat in its angle.
    `direct` is the direct samples' count, mean and variance. `biases` is the standard deviation
    of their bias under each readout error.
    """
    count, seen, variance = direct
    cells, readouts, decays = deviances.shape
    points, scores, best = np.zeros((cells, HIGH + 1)), np.zeros((cells, readouts)), math.inf
    for i in range(cells):
        points[i, LOW], points[i, HIGH] = edges[i], edges[i + 1]
        mean = (edges[i] + edges[i + 1]) / 2
        score = count * reward_deviance(seen, variance, mean)
        for r in range(readouts):
            scores[i, r] = score / (1 + score * biases[r] ** 2 / ((mean - seen) ** 2 + 1e-30))
            scores[i, r] += math.log1p(count * biases[r] ** 2 / (variance + 1 / count))
            for j in range(decays):
                best = min(best, scores[i, r] + deviances[i, r, j])
    joint, evidence, total = np.zeros(deviances.shape), np.zeros((readouts, decays)), 0.0
    for i in range(cells):
        mean = (edges[i] + edges[i + 1]) / 2
        prior = (edges[i + 1] - edges[i]) / math.sqrt(mean * (1 - mean) + 1e-30)
        for r in range(readouts):
            last, weight = math.nan, 0.0
            for j in range(decays):
                if deviances[i, r, j] != last:
                    last = deviances[i, r, j]
                    nats = (last + scores[i, r] - best) / 2
                    weight = prior * math.exp(-nats) if nats < _NEGLIGIBLE_NATS else 0.0
                evidence[r, j] += weight
                joint[i, r, j] = weight * chances[r, j]
                points[i, WEIGHT] += joint[i, r, j]
        total += points[i, WEIGHT]
    for i in range(cells):
        points[i, WEIGHT] /= total
    joint /= total
    return joint, points, evidence


@compiled
def hypotheses(
    joint: Floats, points: Floats, decays: Floats, level: float
) -> tuple[Floats, float, float]:
    """Return the likely entries of `joint`, and their mean's expectation and variance.

    The means above `level` together count at least as much as those below it.
    """
    table, count, total = np.empty((joint.size, _NOISE + 1)), 0, 0.0
    above, tail = np.zeros(len(points)), 1e-12
    for i in range(len(points)):
        low, high = points[i, LOW], points[i, HIGH]
        above[i] = min(max((high - level) / (high - low + 1e-300), 0.0), 1.0)
        tail += points[i, WEIGHT] * above[i]
    for i in range(len(points)):
        low, high = points[i, LOW], points[i, HIGH]
        for r, error in enumerate(READOUT_ERRORS):
            for j in range(len(decays)):
                weight = joint[i, r, j] * (1 + above[i] / tail)
                if weight > _NEGLIGIBLE:
                    row, count, total = table[count], count + 1, total + weight
                    row[WEIGHT], row[LOW], row[HIGH] = weight, low, high
                    row[_DECAY_INDEX], row[_READ] = j, 1 - 2 * error
                    row[_MEAN], row[_NOISE] = (low + high) / 2, math.log(decays[j])
    for at in range(count):
        table[at, WEIGHT] /= total
    centre = variance = 0.0
    for column, least in ((_NOISE, _KNOWN_DECAY), (_MEAN, 1e-40)):
        centre, variance = 0.0, least
        for at in range(count):
            centre += table[at, WEIGHT] * table[at, column]
        for at in range(count):
            variance += table[at, WEIGHT] * (table[at, column] - centre) ** 2
        for at in range(count):
            table[at, column] = (table[at, column] - centre) / math.sqrt(variance)
    return table[:count], centre, variance


@compiled
def best_kick(
    candidates: Floats, table: Floats, decays: Floats, curiosity: float
) -> tuple[int, float, float]:
    """Return the row of `candidates`, the angle, and the share of variance that a call removes.

    That is the variance of the mean over a `table` of `hypotheses`, and `curiosity` times that
    of the log decay. A candidate's SEEN holds the shots that its depth has had so far, since
    they share its misfit.
    """
    chosen, chosen_angle, most, visibilities = 0, 0.0, -1.0, np.zeros(len(decays))
    for row in range(len(candidates)):
        line = candidates[row]
        depth, shots, done = 2 * line[REFLECTIONS] + 1, line[SHOTS], line[SEEN]
        for j in range(len(decays)):
            visibilities[j] = visibility_at(depth, decays[j])
        # Moments of v exp(i phase) give those of the signal at every angle.
        first = second = with_mean = with_noise = turn = doubled = 0j
        visibility = square = 0.0
        for at in range(len(table)):
            if at == 0 or table[at, LOW] != table[at - 1, LOW]:
                phase, left = _phase(line, table[at, LOW], table[at, HIGH])
                turn = complex(left * math.cos(phase), left * math.sin(phase))
                doubled = left * left * turn * turn
            fade = table[at, _READ] * visibilities[int(table[at, _DECAY_INDEX])]
            share = table[at, WEIGHT] * fade
            visibility, square = visibility + share, square + share * fade
            first, second = first + share * turn, second + share * fade * doubled
            with_mean += share * table[at, _MEAN] * turn
            with_noise += share * table[at, _NOISE] * turn
        height = line[CONTRAST] / 2
        for angle in _ANGLES:
            turn = complex(math.cos(angle), math.sin(angle))
            signal, power = (first * turn).imag, (square - (second * turn * turn).real) / 2
            scatter = 0.25 - height**2 * power
            misfit = _misfit(line, signal / visibility, visibility, 1.0)
            blur = (scatter + (done + shots) * misfit) * (scatter + done * misfit) / scatter
            told = (with_mean * turn).imag ** 2 + curiosity * (with_noise * turn).imag ** 2
            worth = told / (power - signal**2 + blur / (shots * height**2)) / (shots * depth)
            if worth > most:
                chosen, chosen_angle, most = row, angle, worth
    return chosen, chosen_angle, most
