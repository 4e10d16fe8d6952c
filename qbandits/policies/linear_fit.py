"""The linear Bayesian learner's model, and its Gauss-Newton fit of w and the noise.

Rewards are scaled to [0, 1]. A circuit is an action at a depth of L calls, and its P(1) follows
`estimators.bayes.curve`. Depth 1 stands for direct samples. They skip the payoff's gates, so they
have a contrast and an offset of their own. All actions share these six numbers, "the noise".

Precisions span twenty orders of magnitude at long horizons, so rows are rotated into a triangular
factor, and the normal equations are never formed.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled
from qbandits.estimators.bayes import curve
from qbandits.policies.linear_kernels import add_to_cholesky, solve

DIRECT_CONTRAST, DIRECT_OFFSET, DECAY, CONTRAST, OFFSET, DRIFT, NOISE = range(7)

_DIRECT_MISFIT = 1e-6
_DEVIATIONS_ALLOWED = 0.5
_UNSEEN = 0.1  # of a shot: how much of a rare outcome is allowed for before it is seen
_NO_PRECISION = 1e-9  # a rotation needs a pivot that is not 0
_MOST_STEPS = 12
_SWEEPS = 8
_SETTLED = 0.3  # a step's squared length, in standard deviations


class Prior(NamedTuple):
    """The means are centres + w @ columns, with w ~ N(0, I).

    The entries of errors @ (noise - usual) are independent, and follow Student's t. The first few
    are rates, which cannot be negative, so they have `floors`.
    """

    centres: Floats
    columns: Floats
    usual: Floats
    errors: Floats  # in units of each one's scale
    freedoms: Floats
    floors: Floats


class Data(NamedTuple):
    depths: Floats  # the ladder of calls per shot
    shots: Floats  # [action, depth_index]
    sums: Floats  # [action, depth_index]
    circuits: Integers  # the (action, depth_index) pairs that have shots
    calls: Floats
    dispersions: Floats  # of direct samples: their variance over a coin's


class Belief(NamedTuple):
    """A Gaussian around `point`, which holds w and then the noise.

    With the precision R R^T, a quantity with gradient g has the "loading" R^-1 g. The covariance
    of two quantities is the product of their loadings.
    """

    point: Floats
    root: Floats  # R, above a row of working space
    means: Floats
    deviations: Floats
    loadings: Floats  # [axis, action]
    noise_loadings: Floats  # [noise parameter, axis]


@compiled
def angle_of(mean: float) -> float:
    return math.asin(math.sqrt(min(max(mean, 0.0), 1.0)))


@compiled
def _cosine_term(mean: float, angle: float, depth: float) -> float:
    """Return -cos(2 L a) / 2, which goes on in a straight line past means of 0 and 1."""
    if 0 < mean < 1:
        return -0.5 * math.cos(2 * depth * angle)
    return depth**2 * mean - 0.5 if mean <= 0 else depth**2 * (mean - 1) + 0.5


@compiled
def chance_at(mean: float, angle: float, depth: float, visibility: float, noise: Floats) -> float:
    if depth == 1:
        return float(0.5 + noise[DIRECT_OFFSET] + noise[DIRECT_CONTRAST] * (mean - 0.5))
    cosine_term = _cosine_term(mean, angle, depth)
    return curve.chance_at(cosine_term, visibility, noise[CONTRAST], noise[OFFSET], noise[DRIFT])


@compiled
def linearise(
    mean: float, angle: float, depth: float, visibility: float, noise: Floats, gradient: Floats
) -> tuple[float, float]:
    """Return P(1) and its slope in the mean. Its gradient in the noise goes to `gradient`."""
    for each in range(NOISE):
        gradient[each] = 0.0
    if depth == 1:
        gradient[DIRECT_CONTRAST], gradient[DIRECT_OFFSET] = mean - 0.5, 1.0
        return chance_at(mean, angle, depth, visibility, noise), noise[DIRECT_CONTRAST]
    cosine_term, slope = _cosine_term(mean, angle, depth), depth**2
    if 0 < mean < 1:
        slope = depth * math.sin(2 * depth * angle) / (2 * math.sqrt(mean * (1 - mean)))
    gradient[DECAY] = curve.decay_slope(
        depth, cosine_term, visibility, noise[CONTRAST], noise[DRIFT]
    )
    gradient[CONTRAST], gradient[OFFSET], gradient[DRIFT] = (
        visibility * cosine_term,
        1.0,
        1 - visibility,
    )
    chance = curve.chance_at(cosine_term, visibility, noise[CONTRAST], noise[OFFSET], noise[DRIFT])
    return chance, noise[CONTRAST] * visibility * slope


@compiled
def coin_variance(chance: float, deviation: float, shots: float) -> float:
    """Return a shot's variance, for a chance that may be farther from 0 and 1 than it seems."""
    room = max(min(chance, 1 - chance), 0.0)
    # The circuit's own shots tell this much.
    deviation = min(deviation, math.sqrt(room / shots) + 2 / shots)
    room = min(0.5, room + _DEVIATIONS_ALLOWED * deviation + _UNSEEN / shots)
    return room * (1 - room)


@compiled
def held(chance: float, shots: float) -> float:
    """Return the nearest chance that rules no outcome out."""
    return min(max(chance, _UNSEEN / shots), 1 - _UNSEEN / shots)


@compiled
def precision_of(
    shots: float, variance: float, depth: float, visibility: float, dispersion: float
) -> float:
    """Return the precision of a circuit's mean outcome, as a measure of the curve."""
    if depth == 1:
        return shots / (dispersion * variance + shots * _DIRECT_MISFIT**2)
    return shots / (variance + shots * curve.usual_misfit(visibility) ** 2)


@compiled
def _stray(prior: Prior, each: int, noise: Floats) -> float:
    stray = 0.0
    for other in range(NOISE):
        stray += prior.errors[each, other] * (noise[other] - prior.usual[other])
    return stray


@compiled
def prior_deviance(prior: Prior, point: Floats) -> float:
    rank, total = len(prior.columns), 0.0
    for axis in range(rank):
        total += point[axis] ** 2
    for each in range(NOISE):
        stray, freedom = _stray(prior, each, point[rank:]), prior.freedoms[each]
        total += (freedom + 1) * math.log1p(stray**2 / freedom)
    return total


@compiled
def _add_row(root: Floats, row: Floats) -> None:
    add_to_cholesky(root, row)


@compiled
def unwhiten(root: Floats, vector: Floats) -> None:
    """In place, vector <- R^-T vector: from standard deviations to a change of the point."""
    solve(root, vector, True)


@compiled
def _place(prior: Prior, belief: Belief) -> None:
    means = belief.means
    for action in range(len(means)):
        means[action] = prior.centres[action]
    for axis in range(len(prior.columns)):
        for action in range(len(means)):
            means[action] += prior.columns[axis, action] * belief.point[axis]


@compiled
def _reduce(
    prior: Prior, data: Data, belief: Belief, deepest: float
) -> tuple[Floats, Floats, Floats]:
    """Reduce each action's circuits to one row in its mean and the noise, and rows in the noise.

    Returns the first rows' entries for the mean, their other entries, and the others' factor.
    """
    noise, actions = belief.point[-NOISE:], len(belief.means)
    pivots, rows = np.zeros(actions), np.zeros((actions, NOISE + 1))
    corner, row = np.zeros((NOISE + 1, NOISE + 1)), np.zeros(NOISE + 1)
    for each in range(NOISE + 1):
        corner[each, each] = _NO_PRECISION
    for each in range(NOISE):
        stray, freedom = _stray(prior, each, noise), prior.freedoms[each]
        scale = math.sqrt((freedom + 1) / (freedom + stray**2))
        for other in range(NOISE):
            row[other] = scale * prior.errors[each, other]
        row[NOISE] = -scale * stray
        _add_row(corner, row)
    for circuit in range(len(data.circuits)):
        action, depth_index = data.circuits[circuit, 0], data.circuits[circuit, 1]
        mean, depth, shots = (
            belief.means[action],
            data.depths[depth_index],
            data.shots[action, depth_index],
        )
        if depth > deepest:
            continue
        visibility, dispersion = curve.visibility_at(depth, noise[DECAY]), data.dispersions[action]
        chance, slope = linearise(mean, angle_of(mean), depth, visibility, noise, row)
        row[NOISE] = data.sums[action, depth_index] / shots - chance
        variance = coin_variance(chance, abs(slope) * belief.deviations[action], shots)
        scale = math.sqrt(precision_of(shots, variance, depth, visibility, dispersion))
        cosine, sine, pivot = 1.0, 0.0, math.sqrt(pivots[action] ** 2 + (scale * slope) ** 2)
        if pivot > 0:
            cosine, sine, pivots[action] = pivots[action] / pivot, scale * slope / pivot, pivot
        for each in range(NOISE + 1):
            old, new = rows[action, each], scale * row[each]
            rows[action, each], row[each] = cosine * old + sine * new, cosine * new - sine * old
        _add_row(corner, row)
    return pivots, rows, corner


@compiled
def _factor(prior: Prior, data: Data, belief: Belief, deepest: float) -> None:
    """The root at the present point. Its last row becomes the whitened step."""
    pivots, rows, corner = _reduce(prior, data, belief, deepest)
    rank, root, whole = len(prior.columns), belief.root, np.zeros(len(belief.root))
    for down in range(len(root)):
        for across in range(len(root)):
            inside = min(down, across) >= rank
            root[down, across] = corner[down - rank, across - rank] if inside else down == across
    for axis in range(rank):
        root[-1, axis] = -belief.point[axis]
    for action in range(len(pivots)):
        if pivots[action] > 0:
            for axis in range(rank):
                whole[axis] = pivots[action] * prior.columns[axis, action]
            for each in range(NOISE + 1):
                whole[rank + each] = rows[action, each]
            _add_row(root, whole)


@compiled
def _load(prior: Prior, belief: Belief) -> None:
    root, loadings, deviations = belief.root, belief.loadings, belief.deviations
    rank, actions = prior.columns.shape
    for action in range(actions):
        deviations[action] = 0.0
    for axis in range(len(loadings)):
        for action in range(actions):
            loadings[axis, action] = prior.columns[axis, action] if axis < rank else 0.0
        for earlier in range(axis):
            entry = root[axis, earlier]
            for action in range(actions):
                loadings[axis, action] -= entry * loadings[earlier, action]
        for action in range(actions):
            loadings[axis, action] /= root[axis, axis]
            deviations[action] += loadings[axis, action] ** 2
    for action in range(actions):
        deviations[action] = math.sqrt(deviations[action])
    for each in range(NOISE):
        for axis in range(len(loadings)):
            belief.noise_loadings[each, axis] = axis == rank + each
        solve(root, belief.noise_loadings[each], False)


@compiled
def _keep_above_floors(prior: Prior, belief: Belief, step: Floats) -> None:
    """Move a whitened step to the nearest that leaves no rate negative, by Hildreth's method."""
    count, rank = len(prior.floors), len(prior.columns)
    normals, rooms, pushes = np.zeros((count, len(step))), np.zeros(count), np.zeros(count)
    for rate in range(count):
        for each in range(NOISE):
            normals[rate, rank + each] = prior.errors[rate, each]
        solve(belief.root, normals[rate], False)
        rooms[rate] = _stray(prior, rate, belief.point[rank:]) - prior.floors[rate]
    for sweep in range(count * _SWEEPS):
        rate = sweep % count
        room, variance = rooms[rate], 0.0
        for axis in range(rank, len(step)):
            room += normals[rate, axis] * step[axis]
            variance += normals[rate, axis] ** 2
        push = max(-room / variance, -pushes[rate])
        pushes[rate] += push
        for axis in range(rank, len(step)):
            step[axis] += push * normals[rate, axis]


@compiled
def fit(prior: Prior, data: Data, belief: Belief, deepest: float) -> None:
    """Move `belief` to the nearest best fit of the circuits up to the depth `deepest`."""
    point, decay = belief.point, len(prior.columns) + DECAY
    step, rate, last = np.zeros(len(point)), 1.0, math.inf
    _place(prior, belief)
    for _ in range(_MOST_STEPS):
        _factor(prior, data, belief, deepest)
        for axis in range(len(point)):
            step[axis] = belief.root[-1, axis]
        _keep_above_floors(prior, belief, step)
        length = 0.0
        for entry in step:
            length += entry**2
        if length > 0.8 * last:  # it circles
            rate /= 2
        unwhiten(belief.root, step)
        for axis in range(len(point)):
            point[axis] += rate * step[axis]
        point[decay], last = max(point[decay], 0.0), length
        _place(prior, belief)
        if length < _SETTLED:
            break
    _load(prior, belief)
