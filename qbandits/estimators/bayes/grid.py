"""The posterior's compiled core: a grid in the angle, on a ladder of decays.

In a cell the curve is linear in five parameters (a small change of log decay, the contrast, the
offset, the drift and the lag), so a regression fits them. Likely cells are halved until the data
cannot tell their two ends apart. Unlikely ones sleep with the score that they had, which more
data would only worsen, and wake if the best score comes near it. So no alias is ever lost.
"""

import math

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled, inlined
from qbandits.estimators.bayes.curve import (
    DEPTHS,
    Model,
    chance_at,
    decay_slope,
    usual_misfit,
)

_TINY = 1e-12
# A line of data. DEPTH_INDEX is its place in DEPTHS. Only direct samples have a VARIANCE:
# Grover shots have -1. A SIGN of -1 takes the line out of a fit.
DEPTH_INDEX, SHOTS, SEEN, VARIANCE, SIGN, LINE = range(6)
# A cell. STAMP is the update that last scored it, FIT the five parameters
# and SUMS the regression's upper triangle.
ANGLE, WIDTH, CELL_DECAY, STAMP, DEVIANCE, FIT, SUMS, CELL = 0, 1, 2, 3, 4, 5, 10, 31
_FITTED = 5
_ROWS = np.zeros((_FITTED + 1, _FITTED + 1), dtype=np.int64)  # each entry's place among the SUMS
_ROWS[np.triu_indices(_FITTED + 1)] = range(CELL - SUMS)
# A point of the posterior: its weight, the means and angles of its cell, and the curve there.
WEIGHT, LOW, HIGH, THETA, SPAN, DECAY_INDEX, DECAY, CONTRAST, OFFSET, DRIFT, LAG, POINT = range(12)
# For each decay: -2 ln of its prior, and the width below which a cell is fine.
PENALTY, FINE = range(2)

# Direct samples skip the payoff's gates, and on a device may be read from other qubits.
DIRECT_MISFIT = 0.005
_NARROWEST = 1e-15
# The prior's curve is too unsure to call any outcome rarer than this.
_SUREST = 0.01
# A decay that is left out keeps this share of its weight, so that some points always remain.
_LEFT_OUT = 1e-12
# Highest powers first.
_COSINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])
_SINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
_ATANH_SERIES = 1 / np.arange(25, 0, -2)


@inlined
def coin_deviance(seen: float, chance: float) -> float:
    """Return the deviance of one shot, which is twice the Kullback-Leibler divergence."""
    total = 0.0
    if seen > 0:
        total += seen * math.log(seen / max(chance, _TINY))
    if seen < 1:
        total += (1 - seen) * math.log((1 - seen) / max(1 - chance, _TINY))
    return 2 * total


@inlined
def reward_deviance(seen: float, variance: float, mean: float) -> float:
    """Return the deviance of one reward in [0, 1], if the true mean is `mean`.

    The sample is taken for the two-point one, with its mean `seen` and its variance, that most
    easily hides such a mean. For a coin that is the sample itself.
    """
    room, shift = (1 - seen, mean - seen) if mean > seen else (seen, seen - mean)
    if room < _TINY:
        return 0.0
    scale = variance + room * room
    return coin_deviance(variance / scale, (variance + shift * room) / scale)


@inlined
def misfit_at(multiple: float, visibility: float, direct: bool) -> float:
    """Return the standard deviation by which a depth's P(1) may miss the curve."""
    return multiple * (usual_misfit(visibility) + DIRECT_MISFIT * direct)


@inlined
def cos_sin(phase: float) -> tuple[float, float]:
    """Return the cosine and sine by Taylor's series, which unlike libm's run in SIMD lanes."""
    half = phase / 2 - math.pi * np.floor(phase / math.tau + 0.5)
    cosine = sine = 0.0
    for term in range(len(_COSINE_SERIES)):
        cosine = cosine * half**2 + _COSINE_SERIES[term]
        sine = sine * half**2 + _SINE_SERIES[term]
    return 2 * cosine**2 - 1, 2 * half * sine * cosine


@inlined
def log_chance(chance: float) -> float:
    """Return the logarithm of a chance of at least `_SUREST`, by a series that runs in SIMD too."""
    root = math.sqrt(math.sqrt(math.sqrt(chance)))
    ratio, total = (root - 1) / (root + 1), 0.0
    for term in range(len(_ATANH_SERIES)):
        total = total * ratio**2 + _ATANH_SERIES[term]
    return 16 * ratio * total


@compiled
def _add_lines(
    cells: Floats, chosen: Integers, lines: Floats, model: Model, widths: Floats, sums: Floats
) -> None:
    """Add `lines` of data to the regressions of the `chosen` cells, a column of `sums` each."""
    table, count, (contrast, offset, drift) = model.visibilities, len(chosen), model.shape
    angles, decays, blurs, sines = np.empty((4, count))
    visibilities, chances, deviances, weights = np.empty((4, count))
    terms, places = np.empty((_FITTED + 1, count)), np.empty(count, dtype=np.int64)
    for j, i in enumerate(chosen):
        places[j], angles[j] = cells[i, CELL_DECAY], cells[i, ANGLE]
        decays[j], sines[j] = model.decays[places[j]], cos_sin(2 * angles[j])[1]
        # A coarse cell is allowed its best angle, so that it is not dropped before it is split.
        blurs[j] = cells[i, WIDTH] / 2 if cells[i, WIDTH] > widths[places[j]] else 0.0
    for at in range(len(lines)):
        depth_index, shots, sign = int(lines[at, DEPTH_INDEX]), lines[at, SHOTS], lines[at, SIGN]
        seen, variance, depth = lines[at, SEEN], lines[at, VARIANCE], DEPTHS[depth_index]
        faded = depth if depth_index else 0.5 + model.first_call
        for j in range(count):
            visibilities[j] = table[places[j], depth_index]
        for j in range(count):
            terms[1, j], terms[4, j] = cos_sin(2 * depth * angles[j])
        for j in range(count):
            visibility, cosine_term = visibilities[j], -terms[1, j] / 2
            terms[4, j] *= (variance < 0) * visibility / (2 * sines[j])  # only iterates lag
            chance = chance_at(cosine_term, visibility, contrast, offset, drift)
            terms[0, j] = decays[j] * decay_slope(faded, cosine_term, visibility, contrast, drift)
            terms[1, j], terms[2, j], terms[3, j] = visibility * cosine_term, 1.0, 1 - visibility
            terms[5, j], chances[j] = seen - chance, min(max(chance, _SUREST), 1 - _SUREST)
        if variance < 0:
            saturated = coin_deviance(seen, 0.5) - 2 * math.log(2)
            for j in range(count):
                fitted = seen * log_chance(chances[j]) + (1 - seen) * log_chance(1 - chances[j])
                deviances[j] = saturated - 2 * fitted
        else:
            for j in range(count):
                deviances[j] = reward_deviance(seen, variance, chances[j])
        for j in range(count):
            # The variance at which a Gaussian has the exact deviance.
            scatter = (seen - chances[j]) ** 2 / deviances[j]
            if deviances[j] <= 1e-9:
                scatter = chances[j] * (1 - chances[j]) if variance < 0 else variance
            slack = misfit_at(model.misfit, visibilities[j], variance >= 0) ** 2
            slack += (blurs[j] * depth * visibilities[j]) ** 2
            weights[j] = sign * shots / (scatter + shots * slack)
        _add_products(sums, weights, terms)


@inlined
def _add_products(sums: Floats, weights: Floats, terms: Floats) -> None:
    for first in range(_FITTED + 1):
        for second in range(first, _FITTED + 1):
            row = _ROWS[first, second]
            for j in range(len(weights)):
                sums[row, j] += weights[j] * terms[first, j] * terms[second, j]


@compiled
def _solve(sums: Floats) -> Floats:
    """Return each column's five fitted parameters and its deviance, by Gaussian elimination."""
    count = sums.shape[1]
    fits, shares = np.empty((_FITTED + 1, count)), np.empty(count)
    for pivot in range(_FITTED):
        for first in range(pivot + 1, _FITTED + 1):
            top, diagonal = _ROWS[pivot, first], _ROWS[pivot, pivot]
            for j in range(count):
                shares[j] = sums[top, j] / sums[diagonal, j]
            for second in range(first, _FITTED + 1):
                row, above = _ROWS[first, second], _ROWS[pivot, second]
                for j in range(count):
                    sums[row, j] -= shares[j] * sums[above, j]
            for j in range(count):
                sums[top, j] = shares[j]
    for pivot in range(_FITTED, -1, -1):
        row = _ROWS[pivot, _FITTED]
        for j in range(count):
            fits[pivot, j] = sums[row, j]
        for later in range(pivot + 1, _FITTED):
            row = _ROWS[pivot, later]
            for j in range(count):
                fits[pivot, j] -= sums[row, j] * fits[later, j]
    return fits


@inlined
def _score(
    cells: Floats, chosen: Integers, lines: Floats, model: Model, widths: Floats, afresh: bool
) -> None:
    """Fit the `chosen` cells to `lines`, on top of their earlier data unless `afresh`.

    The cells lie along the last axis of every array, so that the processor takes several at once.
    """
    sums, precisions = np.zeros((CELL - SUMS, len(chosen))), model.precisions
    if not afresh:
        for j, i in enumerate(chosen):
            for row in range(CELL - SUMS):
                sums[row, j] = cells[i, SUMS + row]
    _add_lines(cells, chosen, lines, model, widths, sums)
    for j, i in enumerate(chosen):
        for row in range(CELL - SUMS):
            cells[i, SUMS + row] = sums[row, j]
        for pivot in range(_FITTED):
            sums[_ROWS[pivot, pivot], j] += precisions[int(cells[i, CELL_DECAY]), pivot]
    fits = _solve(sums)
    for j, i in enumerate(chosen):
        cells[i, DEVIANCE] = fits[_FITTED, j]
        for pivot in range(_FITTED):
            cells[i, FIT + pivot] = fits[pivot, j]


@compiled
def ladder_for(data: Floats, model: Model, chances: Floats, lowest: int, fineness: float) -> Floats:
    """Return each decay's PENALTY and FINE width. The decay `lowest` stands for all below it.

    A cell is fine at `fineness` times the angle's standard deviation within one alias.
    """
    ladder, below = np.empty((2, len(chances))), 0.0
    for decay_index in range(len(chances)):
        below = chances[decay_index] + (below if decay_index <= lowest else 0.0)
        information = 4.0
        for at in range(len(data)):
            depth_index, shots = int(data[at, DEPTH_INDEX]), data[at, SHOTS]
            seen, variance = data[at, SEEN], data[at, VARIANCE]
            visibility, scatter = model.visibilities[max(decay_index, lowest), depth_index], 0.25
            if variance >= 0:
                scatter *= min(1.0, (variance + 1 / shots) / (seen * (1 - seen) + 1 / shots))
            slack = misfit_at(model.misfit, visibility, variance >= 0) ** 2
            information += (DEPTHS[depth_index] * visibility) ** 2 / (scatter / shots + slack)
        ladder[PENALTY, decay_index] = -2 * math.log(below)
        ladder[FINE, decay_index] = fineness * max(1 / math.sqrt(information), _NARROWEST)
    return ladder


@compiled
def update(
    cells: Floats,
    count: int,
    data: Floats,
    changes: Floats,
    model: Model,
    ladder: Floats,
    floor: float,
    margin: float,
    stamp: int,
) -> tuple[Floats, int, float]:
    """Return the cells, their count and the best score, once the likely cells are fine and scored.

    A score is a deviance plus its decay's penalty, and `floor` is the last best score. Cells
    within `margin` of the best are halved until fine. A cell that was scored at the stamp
    before this one needs only the `changes` to the `data`.
    """
    best, penalties, widths = math.inf, ladder[PENALTY], ladder[FINE]
    while True:
        queues, lengths = np.empty((2, count), dtype=np.int64), np.zeros(2, dtype=np.int64)
        for i in range(count):
            decay_index = int(cells[i, CELL_DECAY])
            is_likely = cells[i, DEVIANCE] < floor + margin - penalties[decay_index]
            if is_likely and cells[i, STAMP] != stamp:
                afresh = int(cells[i, STAMP] != stamp - 1 or cells[i, WIDTH] > widths[decay_index])
                queues[afresh, lengths[afresh]] = i
                lengths[afresh] += 1
        cells, start = with_room(cells, count + lengths[1]), count
        for afresh in range(2):
            chosen = queues[afresh, : lengths[afresh]]
            _score(cells, chosen, data if afresh else changes, model, widths, afresh == 1)
            for i in chosen:
                decay_index = int(cells[i, CELL_DECAY])
                score, cells[i, STAMP] = cells[i, DEVIANCE] + penalties[decay_index], 0
                if cells[i, WIDTH] <= widths[decay_index]:
                    best, cells[i, STAMP] = min(best, score), stamp
                elif score < floor + margin:
                    _halve(cells, i, count)
                    count += 1
        if count == start:
            if best <= floor + 1:
                return cells, count, best
            floor = min(best, floor + margin)


@compiled
def with_room(cells: Floats, count: int) -> Floats:
    """Return `cells`, or a longer copy if it cannot hold `count` of them."""
    if count <= len(cells):
        return cells
    longer = np.empty((2 * count, CELL))
    for i in range(len(cells)):
        for column in range(CELL):
            longer[i, column] = cells[i, column]
    return longer


@inlined
def _halve(cells: Floats, i: int, spare: int) -> None:
    cells[i, WIDTH] /= 2
    for column in range(FIT):
        cells[spare, column] = cells[i, column]
    cells[i, ANGLE] -= cells[i, WIDTH] / 2
    cells[spare, ANGLE] += cells[i, WIDTH] / 2


@compiled
def gather(
    cells: Floats,
    model: Model,
    ladder: Floats,
    best: float,
    margin: float,
    stamp: int,
    fairness: float,
) -> Floats:
    """Return the cells that are awake, as points whose weights add up to one."""
    points, found, total, shape = np.empty((len(cells), POINT)), 0, 0.0, model.shape
    densities = np.empty(len(model.decays))
    for at, decay in enumerate(model.decays):
        densities[at] = (_LEFT_OUT if decay > model.heaviest else 1) / ladder[FINE, at] ** fairness
    for i in range(len(cells)):
        decay_index = int(cells[i, CELL_DECAY])
        excess = cells[i, DEVIANCE] + ladder[PENALTY, decay_index] - best
        if cells[i, STAMP] == stamp and excess < margin:
            angle, width = cells[i, ANGLE], cells[i, WIDTH]
            points[found, WEIGHT] = math.exp(-excess / 2) * width * densities[decay_index]
            points[found, LOW] = math.sin(angle - width / 2) ** 2
            points[found, HIGH] = math.sin(angle + width / 2) ** 2
            points[found, THETA], points[found, SPAN] = angle, width
            points[found, DECAY_INDEX], points[found, DECAY] = decay_index, cells[i, FIT]
            points[found, CONTRAST] = shape.contrast + cells[i, FIT + 1]
            points[found, OFFSET] = shape.offset + cells[i, FIT + 2]
            points[found, DRIFT] = shape.drift + cells[i, FIT + 3]
            points[found, LAG] = cells[i, FIT + 4]
            total += points[found, WEIGHT]
            found += 1
    for i in range(found):
        points[i, WEIGHT] /= total
    return points[:found]


@compiled
def evidence(cells: Floats, lowest: int, best: float, stamp: int, decays: int) -> Floats:
    """Return the chance of the data under each of the `decays`, up to a factor."""
    totals = np.zeros(decays)
    for i in range(len(cells)):
        if cells[i, STAMP] == stamp:  # a sleeper's old score flatters it
            weight = math.exp((best - cells[i, DEVIANCE]) / 2) * cells[i, WIDTH]
            totals[int(cells[i, CELL_DECAY])] += weight
    for decay_index in range(lowest):
        totals[decay_index] = totals[lowest]
    return totals
