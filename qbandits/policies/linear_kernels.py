"""Compiled rounds of the classical linear policies. `root` is the Cholesky factor of V.

A reward r in [0, 1] with mean m has the variance m (1 - m) - E[r (1 - r)]. The dispersion is that
over m (1 - m): exactly 1 for coins, whatever they show, and far less for rewards that keep away
from the ends of their range.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import argmax, compiled, inlined
from qbandits.bandits.protocol import Tape

# Squared deviations that are taken as seen, so that a rare far reward is allowed for. All actions
# together start from a coin's dispersion, and each action from that of all together.
_POOLED_PRIOR = 0.5
_OWN_PRIOR = 2.0
# Chosen together, on problems of 2 to 10 dimensions with best means from 0.7 to 1.
_REDRAW_EVERY = 2000  # once the rounds have grown by one part in this many
_REWEIGH_EVERY = 10
_MOST_GROWTH = 0.1
_LEAST_VARIANCE = 1e-12
_TIE = 1e-13

_ROUND, _NEXT_REWEIGH, _ACTION, _KEPT_UNTIL = range(4)


class Samples(NamedTuple):
    """Each action's rewards, mapped to [0, 1]."""

    pulls: Floats
    sums: Floats
    squares: Floats


@compiled
def dispersions(samples: Samples) -> Floats:
    count = len(samples.pulls)
    scatters, coin_scatters = np.zeros(count), np.zeros(count)
    for action in range(count):
        pulls, total = samples.pulls[action], samples.sums[action]
        if pulls > 1:
            scatters[action] = max(samples.squares[action] - total**2 / pulls, 0.0)
            inside = max(total - samples.squares[action], 0.0)
            coin_scatters[action] = scatters[action] + inside * (1 - 1 / pulls)
    pooled = (scatters.sum() + _POOLED_PRIOR) / (coin_scatters.sum() + _POOLED_PRIOR)
    for action in range(count):
        own = scatters[action] + _OWN_PRIOR * pooled
        scatters[action] = own / (coin_scatters[action] + _OWN_PRIOR)
    return scatters


@compiled
def leader_of(means: Floats) -> int:
    """Return the highest of means in [0, 1]. Ties go to the first, whatever their rounding."""
    best, highest = 0, means[0] + _TIE
    for action in range(1, len(means)):
        if means[action] > highest:
            best, highest = action, means[action] + _TIE
    return best


@inlined
def solve(root: Floats, vector: Floats, transposed: bool) -> None:
    """In place, vector <- root^-1 vector or root^-T vector, for a lower-triangular root."""
    size = len(vector)
    for position in range(size):
        row = size - 1 - position if transposed else position
        if transposed:
            for column in range(row + 1, size):
                vector[row] -= root[column, row] * vector[column]
        else:
            for column in range(row):
                vector[row] -= root[row, column] * vector[column]
        vector[row] /= root[row, row]


@inlined
def add_to_cholesky(root: Floats, vector: Floats) -> None:
    """root root^T += vector vector^T, by Givens rotations. `vector` is used up."""
    for column in range(len(vector)):
        diagonal = math.sqrt(root[column, column] ** 2 + vector[column] ** 2)
        cosine, sine = root[column, column] / diagonal, vector[column] / diagonal
        root[column, column] = diagonal
        for row in range(column + 1, len(vector)):
            entry = root[row, column]
            root[row, column] = cosine * entry + sine * vector[row]
            vector[row] = cosine * vector[row] - sine * entry


@inlined
def project(columns: Floats, vector: Floats, out: Floats) -> None:
    """out <- each action's product with `vector`; `columns` is the actions transposed."""
    for arm in range(len(out)):
        out[arm] = columns[0, arm] * vector[0]
    for axis in range(1, len(vector)):
        for arm in range(len(out)):
            out[arm] += columns[axis, arm] * vector[axis]


@compiled
def lints(
    tape: Tape,
    rounds: int,
    rng: np.random.Generator,
    columns: Floats,
    root: Floats,
    moments: Floats,
    scale: float,
) -> int:
    rewards, used, filled, played = tape
    work, scores = np.empty(len(moments)), np.empty(len(used))
    for step in range(rounds):
        for axis in range(len(work)):
            work[axis] = moments[axis]
        solve(root, work, False)
        for axis in range(len(work)):
            work[axis] += scale * rng.standard_normal()
        solve(root, work, True)
        project(columns, work, scores)
        played[step] = arm = argmax(scores)
        for axis in range(len(work)):
            work[axis] = columns[axis, arm]
            moments[axis] += rewards[arm, used[arm]] * work[axis]
        add_to_cholesky(root, work)
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


@compiled
def linucb(
    tape: Tape,
    rounds: int,
    columns: Floats,
    root: Floats,
    arms: Floats,
    log_terms: Floats,
    prior: float,
    scale: float,
) -> int:
    """`arms` holds each action's fitted mean and x^T V^-1 x, which a round updates in O(K d)."""
    rewards, used, filled, played = tape
    means, variances = arms[0], arms[1]
    work, scores = np.empty(len(columns)), np.empty(len(used))
    for step in range(rounds):
        radius = prior + scale * math.sqrt(log_terms[0])
        for other in range(len(scores)):
            scores[other] = means[other] + radius * math.sqrt(max(variances[other], 0.0))
        played[step] = arm = argmax(scores)
        for axis in range(len(work)):
            work[axis] = columns[axis, arm]
        solve(root, work, False)
        solve(root, work, True)
        project(columns, work, scores)
        shrink = 1 / (1 + scores[arm])
        surprise = (rewards[arm, used[arm]] - means[arm]) * shrink
        log_terms[0] += math.log1p(scores[arm])
        for other in range(len(scores)):
            means[other] += scores[other] * surprise
            variances[other] -= scores[other] ** 2 * shrink
        for axis in range(len(work)):
            work[axis] = columns[axis, arm]
        add_to_cholesky(root, work)
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


class Fit(NamedTuple):
    centres: Floats
    columns: Floats  # the prior's features, transposed
    root: Floats  # the Cholesky factor R of the precision, above a row that holds R^T times the fit
    weights: Floats
    worths: Floats  # how many of its own samples would tell as much as is known of each action


@compiled
def _observe(fit: Fit, action: int, pulls: float, total: float, work: Floats) -> None:
    scale = math.sqrt(fit.weights[action] * pulls)
    for axis in range(len(fit.columns)):
        work[axis] = scale * fit.columns[axis, action]
    work[-1] = scale * (total / pulls - fit.centres[action])
    add_to_cholesky(fit.root, work)


@compiled
def _draw_means(fit: Fit, noise: Floats, means: Floats) -> None:
    """The means at the fit plus R^-T `noise`, which is used up."""
    for axis in range(len(noise)):
        noise[axis] += fit.root[-1, axis]
    solve(fit.root, noise, True)
    project(fit.columns, noise, means)
    for action in range(len(means)):
        means[action] += fit.centres[action]


@compiled
def _reweigh(fit: Fit, samples: Samples, means: Floats, work: Floats) -> None:
    """Fit every action's variance again, and weigh all its rewards, old ones too, by that."""
    vector, ratios = np.zeros(len(fit.columns)), dispersions(samples)
    _draw_means(fit, vector, means)
    for action in range(len(means)):
        uncertainty = _LEAST_VARIANCE**2
        for axis in range(len(vector)):
            vector[axis] = fit.columns[axis, action]
        solve(fit.root, vector, False)
        for entry in vector:
            uncertainty += entry**2
        # A mean may be farther from the range's end than it seems, and so vary more.
        room = min(0.5, max(0.0, min(means[action], 1 - means[action])) + math.sqrt(uncertainty))
        variance = max(ratios[action] * room * (1 - room), _LEAST_VARIANCE)
        fit.weights[action], fit.worths[action] = 1 / variance, variance / uncertainty
    for row in range(len(work)):
        for column in range(len(work)):
            fit.root[row, column] = row == column
    for action in range(len(means)):
        if samples.pulls[action]:
            _observe(fit, action, samples.pulls[action], samples.sums[action], work)


@compiled
def weighted_lints(
    tape: Tape,
    rounds: int,
    rng: np.random.Generator,
    fit: Fit,
    samples: Samples,
    clock: Integers,
    horizon: int,
    low: float,
    span: float,
    scale: float,
) -> int:
    rewards, used, filled, played = tape
    noise, work, means = np.empty(len(fit.columns)), np.empty(len(fit.root)), np.empty(len(used))
    step = 0
    while step < rounds:
        now = clock[_ROUND]
        if now == clock[_KEPT_UNTIL]:
            if now >= clock[_NEXT_REWEIGH]:
                _reweigh(fit, samples, means, work)
                clock[_NEXT_REWEIGH] = now + 1 + now // _REWEIGH_EVERY
            for axis in range(len(noise)):
                noise[axis] = scale * (1 - now / horizon) * rng.standard_normal()
            _draw_means(fit, noise, means)
            clock[_ACTION] = action = leader_of(means)
            longer = min(now / _REDRAW_EVERY, _MOST_GROWTH * fit.worths[action])
            clock[_KEPT_UNTIL] = now + 1 + int(longer)
        action, total, squares = clock[_ACTION], 0.0, 0.0
        taken = min(clock[_KEPT_UNTIL] - now, rounds - step, filled[action] - used[action])
        for offset in range(taken):
            reward = (rewards[action, used[action] + offset] - low) / span
            total, squares = total + reward, squares + reward**2
            played[step + offset] = action
        samples.pulls[action] += taken
        samples.sums[action] += total
        samples.squares[action] += squares
        _observe(fit, action, float(taken), total, work)
        step += taken
        clock[_ROUND] += taken
        used[action] += taken
        if used[action] == filled[action]:
            break
    return step
