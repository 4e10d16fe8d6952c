"""The posterior's compiled core: a grid in the angle, on a ladder of decays.

In a cell the curve is linear in five parameters (a small change of log decay, the contrast, the
offset, the drift and the lag), so a regression fits them. Likely cells are halved until the data
cannot tell their two ends apart. Unlikely ones sleep with the score that they had, which more
data would only worsen, and wake if the best score comes near it. So no alias is ever lost.
"""

import math

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled, inlined
from qbandits.estimators.bayes.curve import DEPTHS, Model, chance_at, decay_slope, usual_misfit

_TINY = 1e-12
# A line of data. DEPTH_INDEX is its place in DEPTHS. Only direct samples have a VARIANCE:
# Grover shots have -1. A SIGN of -1 takes the line out of a fit.
DEPTH_INDEX, SHOTS, SEEN, VARIANCE, SIGN, LINE = range(6)
# A cell. STAMP is the update that last scored it, SINE is sin(2 ANGLE), FIT the five parameters
# and SUMS the regression's upper triangle.
ANGLE, WIDTH, CELL_DECAY, STAMP, DEVIANCE, SINE, FIT, SUMS, CELL = 0, 1, 2, 3, 4, 5, 6, 11, 32
_FITTED = 5
# A point of the posterior: its weight, the means and angles of its cell, and the curve there.
WEIGHT, LOW, HIGH, THETA, SPAN, DECAY_INDEX, DECAY, CONTRAST, OFFSET, DRIFT, LAG, POINT = range(12)

# Direct samples skip the payoff's gates, and on a device may be read from other qubits.
DIRECT_MISFIT = 0.005
_NARROWEST = 1e-15
# The prior's curve is too unsure to call any outcome rarer than this.
_SUREST = 0.01


@inlined
def coin_deviance(seen: float, chance: float) -> float:
    """Twice the Kullback-Leibler divergence: the deviance of one shot."""
    total = 0.0
    if seen > 0:
        total += seen * math.log(seen / max(chance, _TINY))
    if seen < 1:
        total += (1 - seen) * math.log((1 - seen) / max(1 - chance, _TINY))
    return 2 * total


@inlined
def reward_deviance(seen: float, variance: float, mean: float) -> float:
    """The deviance of one reward in [0, 1], if the true mean is `mean`.

    The sample is taken for the two-point one, with its mean `seen` and its variance, that most
    easily hides such a mean. For a coin that is the sample itself.
    """
    room, shift = (1 - seen, mean - seen) if mean > seen else (seen, seen - mean)
    if room < _TINY:
        return 0.0
    scale = variance + room * room
    return coin_deviance(variance / scale, (variance + shift * room) / scale)


@inlined
def misfit_at(model: Model, visibility: float, direct: bool) -> float:
    """By how much a depth's P(1) may miss the curve, as a standard deviation."""
    return model.misfit * usual_misfit(visibility) + DIRECT_MISFIT * direct


@inlined
def _add(cells: Floats, i: int, model: Model, lines: Floats, at: int, blur: float) -> None:
    """Add one line of data to a cell's regression."""
    shots, seen, variance = lines[at, SHOTS], lines[at, SEEN], lines[at, VARIANCE]
    decay_index, depth_index = int(cells[i, CELL_DECAY]), int(lines[at, DEPTH_INDEX])
    depth, visibility = DEPTHS[depth_index], model.visibilities[decay_index, depth_index]
    contrast, offset, drift = model.shape
    phase = 2 * depth * cells[i, ANGLE]
    cosine_term, lag_term = (
        -0.5 * math.cos(phase),
        0.5 * visibility * math.sin(phase) / cells[i, SINE],
    )
    chance = chance_at(cosine_term, visibility, contrast, offset, drift)
    held = min(max(chance, _SUREST), 1 - _SUREST)
    # The variance with which a Gaussian has the exact deviance at this chance.
    if variance < 0:
        deviance, scatter = coin_deviance(seen, held), held * (1 - held)
    else:
        deviance, scatter = reward_deviance(seen, variance, held), variance
    if deviance > 1e-9:
        scatter = (seen - held) ** 2 / deviance
    slack = misfit_at(model, visibility, variance >= 0) ** 2 + (blur * depth * visibility) ** 2
    weight = lines[at, SIGN] / (scatter / shots + slack)
    slope = model.decays[decay_index] * decay_slope(depth, cosine_term, visibility, contrast, drift)
    terms = (slope, visibility * cosine_term, 1.0, 1 - visibility, lag_term, seen - chance)
    column = SUMS
    for first in range(_FITTED + 1):
        for second in range(first, _FITTED + 1):
            cells[i, column] += weight * terms[first] * terms[second]
            column += 1


@inlined
def _solve(cells: Floats, i: int, precisions: Floats, work: Floats) -> None:
    """Eliminate the parameters in turn. What remains of the squares is the deviance."""
    column = SUMS
    for first in range(_FITTED + 1):
        for second in range(first, _FITTED + 1):
            work[first, second] = cells[i, column]
            column += 1
    for pivot in range(_FITTED):
        inverse = 1 / (work[pivot, pivot] + precisions[int(cells[i, CELL_DECAY]), pivot])
        for first in range(pivot + 1, _FITTED + 1):
            share = work[pivot, first] * inverse
            for second in range(first, _FITTED + 1):
                work[first, second] -= share * work[pivot, second]
            work[first, pivot] = share
    cells[i, DEVIANCE] = work[_FITTED, _FITTED]
    for pivot in range(_FITTED - 1, -1, -1):
        value = work[_FITTED, pivot]
        for later in range(pivot + 1, _FITTED):
            value -= work[later, pivot] * cells[i, FIT + later]
        cells[i, FIT + pivot] = value


@compiled
def resolutions(data: Floats, model: Model, lowest: int) -> Floats:
    """For each decay, about the angle's standard deviation within one alias."""
    result = np.empty(len(model.decays))
    for decay_index in range(len(result)):
        information = 4.0
        for at in range(len(data)):
            depth_index, shots = int(data[at, DEPTH_INDEX]), data[at, SHOTS]
            seen, variance = data[at, SEEN], data[at, VARIANCE]
            visibility, scatter = model.visibilities[max(decay_index, lowest), depth_index], 0.25
            if variance >= 0:
                scatter *= min(1.0, (variance + 1 / shots) / (seen * (1 - seen) + 1 / shots))
            slack = misfit_at(model, visibility, variance >= 0) ** 2
            information += (DEPTHS[depth_index] * visibility) ** 2 / (scatter / shots + slack)
        result[decay_index] = max(1 / math.sqrt(information), _NARROWEST)
    return result


@compiled
def update(
    cells: Floats,
    count: int,
    data: Floats,
    changes: Floats,
    model: Model,
    penalties: Floats,
    widths: Floats,
    floor: float,
    margin: float,
    stamp: int,
) -> tuple[int, float]:
    """Score every cell within `margin` of the best, and halve those wider than `widths`.

    A score is a deviance plus its decay's penalty, and `floor` is the last best score. A cell
    that was scored at the stamp before this one needs only the `changes` to the `data`.
    Returns the count of cells and the best score, which is NaN if `cells` is full: call again
    with more room.
    """
    best, work = math.inf, np.empty((_FITTED + 1, _FITTED + 1))
    while True:
        i = 0
        while i < count:
            decay_index = int(cells[i, CELL_DECAY])
            limit = floor + margin - penalties[decay_index]
            coarse = cells[i, WIDTH] > widths[decay_index]
            if cells[i, DEVIANCE] < limit and abs(cells[i, STAMP]) != stamp:
                is_current = not coarse and cells[i, STAMP] == stamp - 1
                _accumulate(cells, i, model, changes if is_current else data, is_current, coarse)
                _solve(cells, i, model.precisions, work)
                cells[i, STAMP] = -stamp if coarse else stamp
            if cells[i, STAMP] == stamp:
                best = min(best, cells[i, DEVIANCE] + penalties[decay_index])
            if coarse and cells[i, DEVIANCE] < limit:
                if count == len(cells):
                    return count, math.nan
                _halve(cells, i, count)
                count += 1
            else:
                i += 1
        if best <= floor + 1:
            return count, best
        floor = min(best, floor + margin)


@inlined
def _accumulate(
    cells: Floats, i: int, model: Model, lines: Floats, keep: bool, coarse: bool
) -> None:
    if not keep:
        cells[i, SINE] = math.sin(2 * cells[i, ANGLE])
        for column in range(SUMS, CELL):
            cells[i, column] = 0.0
    # A wide cell is excused whatever an angle inside it might explain.
    blur = 0.5 * cells[i, WIDTH] if coarse else 0.0
    for at in range(len(lines)):
        _add(cells, i, model, lines, at, blur)


@inlined
def _halve(cells: Floats, i: int, spare: int) -> None:
    cells[i, WIDTH] /= 2
    cells[i, STAMP] = 0
    for column in range(FIT):
        cells[spare, column] = cells[i, column]
    cells[i, ANGLE] -= cells[i, WIDTH] / 2
    cells[spare, ANGLE] += cells[i, WIDTH] / 2


@compiled
def gather(
    cells: Floats,
    count: int,
    model: Model,
    penalties: Floats,
    densities: Floats,
    stamp: int,
    best: float,
    margin: float,
) -> Floats:
    """The cells that are awake, as points whose weights add up to one.

    `densities` is each decay's prior on the angle, which is flat.
    """
    points, found, total = np.empty((count, POINT)), 0, 0.0
    for i in range(count):
        decay_index = int(cells[i, CELL_DECAY])
        excess = cells[i, DEVIANCE] + penalties[decay_index] - best
        if cells[i, STAMP] == stamp and excess < margin:
            angle, width = cells[i, ANGLE], cells[i, WIDTH]
            points[found, WEIGHT] = math.exp(-excess / 2) * width * densities[decay_index]
            points[found, LOW] = math.sin(angle - width / 2) ** 2
            points[found, HIGH] = math.sin(angle + width / 2) ** 2
            points[found, THETA], points[found, SPAN] = angle, width
            points[found, DECAY_INDEX], points[found, DECAY] = decay_index, cells[i, FIT]
            points[found, CONTRAST] = model.shape.contrast + cells[i, FIT + 1]
            points[found, OFFSET] = model.shape.offset + cells[i, FIT + 2]
            points[found, DRIFT] = model.shape.drift + cells[i, FIT + 3]
            points[found, LAG] = cells[i, FIT + 4]
            total += points[found, WEIGHT]
            found += 1
    for i in range(found):
        points[i, WEIGHT] /= total
    return points[:found]


@compiled
def penalties_for(chances: Floats, lowest: int) -> Floats:
    """-2 ln of each decay's prior, where the `lowest` takes that of all below it."""
    penalties, below = np.empty(len(chances)), 0.0
    for decay_index in range(len(chances)):
        below = chances[decay_index] + (below if decay_index <= lowest else 0.0)
        penalties[decay_index] = -2 * math.log(below)
    return penalties
