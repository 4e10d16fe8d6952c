"""Which action, depth and batch come next, with the aliases that the Gaussian misses.

A deep circuit gives the same P(1) for many means. So the exact deviance is followed along the line
that moves one action's mean at the least cost to the rest.

Each rival b of the leader is weighed by its expected loss, E[(mean_b - mean_leader)+]. A batch's
gain is the weighted share by which it would cut the variances of those differences, and its cost
is its expected regret. The batch with the best ratio is played, if the rounds left repay it.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.estimators.bayes.curve import visibility_at
from qbandits.estimators.bayes.grid import coin_deviance
from qbandits.policies import linear_fit
from qbandits.policies.linear_fit import DECAY, NOISE, Belief, Data, Prior, unwhiten
from qbandits.policies.linear_kernels import leader_of

NEAR = 3.0  # standard deviations, within which the Gaussian is trusted
_MOST_POINTS = 400  # each way
_SLACK = 10.0  # of deviance, that the circuits not yet counted might give back
_OCTAVES = 48
_ACTION, _DEPTH, _VISIBILITY, _SHOTS, _SEEN, _WORTH, _DEVIANCE, _COLUMNS = range(8)
# Chosen together, on problems that the benchmarks do not use.
# The regret that a batch must save, over its own. Amplified batches may save less, since each
# opens the way to deeper and cheaper ones.
_LEAST_RETURN, _LEAST_AMPLIFIED_RETURN = 1.8, 0.5
_REACH = 2.0  # standard deviations, over which a depth's cosine must be monotone
_CAUTION = 1.5  # standard deviations, added to the decay
_GAP_SHARE = 0.7  # the leader's gap, over the geometric mean of the worst loss and their sum
_EVENNESS = 0.7  # rivals are weighed by this power of their losses
_CURIOSITY = 0.1  # the weight of learning the decay, beside all the rivals'
_GROWTH = 0.13  # of what is known of a batch's outcome
_LEAST_SHARE = 0.05  # of the action's calls so far
_DEPTHS_TRIED = 8
_NEGLIGIBLE = 1e-4
_TINY = 1e-300
_CLEARLY = 1 + 1e-9  # symmetric actions tie, and rounding must not choose between them


class Scan(NamedTuple):
    risk: float  # the most, over the line, of the odds times the leader's regret a round
    mean: float  # the action's mean where that was
    has_dip: bool  # whether the deviance falls again somewhere, to within the margin
    dip: Floats  # the lowest such point


@compiled
def _table(data: Data, belief: Belief) -> Floats:
    """Return a row for each circuit. Its worth is how many coin flips would tell as much."""
    table, noise = np.zeros((len(data.circuits), _COLUMNS)), belief.point[-NOISE:]
    for circuit in range(len(table)):
        action, depth_index = data.circuits[circuit, 0], data.circuits[circuit, 1]
        mean, depth, shots = (
            belief.means[action],
            data.depths[depth_index],
            data.shots[action, depth_index],
        )
        visibility, seen = (
            visibility_at(depth, noise[DECAY]),
            data.sums[action, depth_index] / shots,
        )
        variance = linear_fit.coin_variance(seen, 1 / shots, shots)
        worth = variance * linear_fit.precision_of(
            shots, variance, depth, visibility, data.dispersions[action]
        )
        chance = linear_fit.chance_at(mean, linear_fit.angle_of(mean), depth, visibility, noise)
        row = table[circuit]
        row[_ACTION], row[_DEPTH], row[_VISIBILITY], row[_SHOTS] = action, depth, visibility, shots
        row[_SEEN], row[_WORTH] = seen, worth
        row[_DEVIANCE] = worth * coin_deviance(seen, linear_fit.held(chance, shots))
    return table


@compiled
def deviance(prior: Prior, data: Data, belief: Belief) -> float:
    """Return -2 ln of the posterior's density at the belief's point, up to a constant."""
    total, table = linear_fit.prior_deviance(prior, belief.point), _table(data, belief)
    for circuit in range(len(table)):
        total += table[circuit, _DEVIANCE]
    return total


@compiled
def _line(prior: Prior, belief: Belief, action: int) -> tuple[Floats, Floats]:
    """Return the change of the point, and of each mean, for one deviation of the action's mean.

    The Grover circuits' noise is held, since its tie to the mean is only local.
    """
    rank, actions = prior.columns.shape
    direction, shifts, length = np.zeros(rank + NOISE), np.zeros(actions), 1e-300
    for axis in range(rank + DECAY):
        length += belief.loadings[axis, action] ** 2
    for axis in range(rank + DECAY):
        direction[axis] = belief.loadings[axis, action] / math.sqrt(length)
    unwhiten(belief.root, direction)
    for axis in range(rank):
        for other in range(actions):
            shifts[other] += direction[axis] * prior.columns[axis, other]
    return direction, shifts


@compiled
def _slowest_first(table: Floats, shifts: Floats) -> Floats:
    """Return the table, by the octave of how fast each circuit's chance changes along the line."""
    octaves, starts = np.zeros(len(table), np.int64), np.zeros(_OCTAVES + 1, np.int64)
    for circuit in range(len(table)):
        speed = abs(shifts[int(table[circuit, _ACTION])]) * table[circuit, _DEPTH]
        octaves[circuit] = int(min(max(math.log2(speed) + _OCTAVES - 2, 0.0), _OCTAVES - 1.0))
        starts[octaves[circuit] + 1] += 1
    for octave in range(_OCTAVES):
        starts[octave + 1] += starts[octave]
    ordered = np.zeros(table.shape)
    for circuit in range(len(table)):
        for column in range(_COLUMNS):
            ordered[starts[octaves[circuit]], column] = table[circuit, column]
        starts[octaves[circuit]] += 1
    return ordered


@compiled
def _add_circuits(
    table: Floats,
    means: Floats,
    shifts: Floats,
    at: float,
    noise: Floats,
    excess: float,
    most: float,
) -> tuple[float, float]:
    """Return `excess` plus the circuits' added deviance, up to `most`, and their information."""
    information = 0.0
    for circuit in range(len(table)):
        action, depth = int(table[circuit, _ACTION]), table[circuit, _DEPTH]
        visibility, worth = table[circuit, _VISIBILITY], table[circuit, _WORTH]
        mean = means[action] + at * shifts[action]
        angle = linear_fit.angle_of(mean) if depth > 1 else 0.0
        chance = linear_fit.held(
            linear_fit.chance_at(mean, angle, depth, visibility, noise), table[circuit, _SHOTS]
        )
        excess += worth * coin_deviance(table[circuit, _SEEN], chance) - table[circuit, _DEVIANCE]
        information += (
            worth * (depth * visibility * shifts[action]) ** 2 / max(mean * (1 - mean), 1e-4)
        )
        if excess > most:
            break
    return excess, information


@compiled
def scan(prior: Prior, data: Data, belief: Belief, action: int, margin: float) -> Scan:
    """Return the aliases along the line. Steps are long where slow circuits rule much out."""
    direction, shifts = _line(prior, belief, action)
    table, leader = _slowest_first(_table(data, belief), shifts), leader_of(belief.means)
    point, here = belief.point.copy(), linear_fit.prior_deviance(prior, belief.point)
    noise, least, lowest_at, risk, risky_at = point[-NOISE:], margin, 0.0, 0.0, 0.0
    for sign in (-1.0, 1.0):
        at, last = sign * NEAR, 0.0
        for _ in range(_MOST_POINTS):
            if not 0 <= min(max(belief.means[action], 0.0), 1.0) + at * shifts[action] <= 1:
                break
            for axis in range(len(point)):
                point[axis] = belief.point[axis] + at * direction[axis]
            excess = linear_fit.prior_deviance(prior, point) - here
            if excess > 4 * margin:
                break
            excess, information = _add_circuits(
                table, belief.means, shifts, at, noise, excess, margin + _SLACK
            )
            if excess < min(least, last):
                least, lowest_at = excess, at
            last = excess
            if excess < margin:
                regret = 0.0
                for other in range(len(shifts)):
                    lead = belief.means[other] - belief.means[leader]
                    regret = max(regret, lead + at * (shifts[other] - shifts[leader]))
                weighed = regret * (math.exp(-max(excess, 0.0) / 2) - math.exp(-(at**2) / 2))
                if weighed > risk * _CLEARLY:
                    risk, risky_at = weighed, at
            clearance = max(1.5, math.sqrt(max(excess, 0.0)) - math.sqrt(margin) + 1.5)
            at += sign * min(max(1.0, clearance / math.sqrt(information)), abs(at))
    for axis in range(len(point)):
        point[axis] = belief.point[axis] + lowest_at * direction[axis]
    return Scan(risk, belief.means[action] + risky_at * shifts[action], least < margin, point)


@compiled
def cheapest_test(
    data: Data, belief: Belief, action: int, alias: float, left: float
) -> tuple[int, float, float]:
    """Return the depth index and shots that best tell the fit from `alias`, and the calls a nat."""
    noise, mean, dispersion = belief.point[-NOISE:], belief.means[action], data.dispersions[action]
    angle, other_angle = linear_fit.angle_of(mean), linear_fit.angle_of(alias)
    best = 0, 1.0, math.inf
    for depth_index in range(len(data.depths)):
        depth, had = data.depths[depth_index], data.shots[action, depth_index]
        if depth > left or (depth_index and depth * abs(angle - other_angle) > math.pi / 2):
            break
        visibility = visibility_at(depth, noise[DECAY])
        chance = linear_fit.chance_at(mean, angle, depth, visibility, noise)
        apart = linear_fit.chance_at(alias, other_angle, depth, visibility, noise) - chance
        variance = linear_fit.coin_variance(chance + apart / 2, 0.0, had + 1)
        wanted = 2 / (
            apart**2 * linear_fit.precision_of(1.0, variance, depth, visibility, dispersion)
        )
        shots = max(1.0, np.floor(min(max(wanted, had / 4), left / depth)))
        added = linear_fit.precision_of(had + shots, variance, depth, visibility, dispersion)
        added -= linear_fit.precision_of(had, variance, depth, visibility, dispersion)
        price = shots * depth / (added * apart**2 / 2)
        if price * _CLEARLY < best[2]:
            best = depth_index, shots, price
    return best


@compiled
def _stakes(belief: Belief, leader: int) -> tuple[Floats, float, float]:
    """Return the gain's quadratic form in a loading, its trace, and the leader's gap."""
    loadings, (size, actions) = belief.loadings, belief.loadings.shape
    variances, losses, stakes = np.zeros(actions), np.zeros(actions), np.zeros((size, size))
    for axis in range(size):
        for action in range(actions):
            variances[action] += (loadings[axis, action] - loadings[axis, leader]) ** 2
    most, total, shares, trace = _TINY, 0.0, _TINY, 0.0
    for action in range(actions):
        spread = math.sqrt(variances[action])
        if spread > 0:
            z = (belief.means[leader] - belief.means[action]) / spread
            tail = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / 2**0.5) / 2
            losses[action] = spread * max(tail, 0.0)
            most, total = max(most, losses[action]), total + losses[action]
    apart = np.zeros(size)
    for action in range(actions):
        if losses[action] > _NEGLIGIBLE * most:
            share = (losses[action] / most) ** _EVENNESS
            # A share more precision takes about z^2 times that share from a loss.
            z_squared = (belief.means[leader] - belief.means[action]) ** 2 / variances[action]
            weight = share * (1 + z_squared)
            shares, trace = shares + share, trace + weight
            for axis in range(size):
                apart[axis] = loadings[axis, action] - loadings[axis, leader]
            for down in range(size):
                for across in range(size):
                    stakes[down, across] += weight / variances[action] * apart[down] * apart[across]
    # Rivals that are alike win together, so together they count as the worst one.
    for down in range(size):
        for across in range(size):
            stakes[down, across] *= most / shares
    return stakes, trace * most / shares, _GAP_SHARE * math.sqrt(most) * math.sqrt(total) + _TINY


@compiled
def _product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((len(left), right.shape[1]))
    for down in range(len(left)):
        for inner in range(len(right)):
            entry = left[down, inner]
            for across in range(right.shape[1]):
                result[down, across] += entry * right[inner, across]
    return result


@compiled
def _quadratic(
    own: float, mixed: Floats, shared: Floats, action: int, slope: float, gradient: Floats
) -> float:
    """Return a quadratic form in an action's mean and the noise, from its three blocks."""
    total = own * slope**2
    for each in range(NOISE):
        if gradient[each]:
            inner = 2 * slope * mixed[each, action]
            for other in range(NOISE):
                inner += shared[each, other] * gradient[other]
            total += gradient[each] * inner
    return total


@compiled
def choose(data: Data, belief: Belief, played: float, left: float) -> tuple[int, int, float]:
    """Return the action, the depth_index and the shots."""
    leader, loadings, noise = leader_of(belief.means), belief.loadings, belief.point[-NOISE:]
    stakes, at_stake, leader_gap = _stakes(belief, leader)
    noises, flipped = belief.noise_loadings, belief.noise_loadings.T.copy()
    weighed, staked = _product(stakes, loadings), _product(noises, stakes)
    mixed, shared = _product(noises, loadings), _product(noises, flipped)
    staked_mixed, staked_shared = _product(staked, loadings), _product(staked, flipped)
    decay_deviation = math.sqrt(shared[DECAY, DECAY])
    decay = noise[DECAY] + _CAUTION * decay_deviation  # a faded signal is easily misread
    deepest = min(left, played, max(3.0, 1 / decay))
    gradient = np.zeros(NOISE)
    best, pick, most_learnt, settled = -1.0, (leader, 0, 1.0), -1.0, (leader, 0, 1.0)
    for action in range(len(belief.means)):
        mean, deviation, own = belief.means[action], belief.deviations[action], 0.0
        for axis in range(len(loadings)):
            own += loadings[axis, action] * weighed[axis, action]
        angle, gap = linear_fit.angle_of(mean), belief.means[leader] - mean + leader_gap
        # In quarter turns, the cosine is monotone between whole multiples of 1 / depth.
        low = linear_fit.angle_of(min(mean, 1.0) - _REACH * deviation) * 2 / math.pi
        high = linear_fit.angle_of(max(mean, 0.0) + _REACH * deviation) * 2 / math.pi
        top, tried = 0, 0
        while top + 1 < len(data.depths) and data.depths[top + 1] <= min(deepest, 1 / (high - low)):
            top += 1
        for depth_index in range(top, -1, -1):
            depth, had = data.depths[depth_index], data.shots[action, depth_index]
            if depth_index and (
                tried == _DEPTHS_TRIED or math.floor(depth * low) + 1 < depth * high
            ):
                continue
            tried += 1
            visibility, dispersion = visibility_at(depth, decay), data.dispersions[action]
            chance, slope = linear_fit.linearise(mean, angle, depth, visibility, noise, gradient)
            unknown = max(_quadratic(deviation**2, mixed, shared, action, slope, gradient), _TINY)
            useful = _quadratic(own, staked_mixed, staked_shared, action, slope, gradient)
            with_decay = slope * mixed[DECAY, action]
            for each in range(NOISE):
                with_decay += shared[DECAY, each] * gradient[each]
            useful += (
                _CURIOSITY * at_stake * (with_decay * min(1 / decay_deviation, 2 * depth)) ** 2
            )
            shots = 1.0
            for _ in range(2):  # the batch sets the variance, and the variance the batch
                variance = linear_fit.coin_variance(chance, math.sqrt(unknown), had + shots)
                wanted = _GROWTH / (
                    unknown * linear_fit.precision_of(1.0, variance, depth, visibility, dispersion)
                )
                wanted = max(wanted + 0.5, _LEAST_SHARE * data.calls[action] / depth)
                shots = max(1.0, np.floor(min(wanted, min(left, played) / depth)))
            before = linear_fit.precision_of(had, variance, depth, visibility, dispersion)
            added = (
                linear_fit.precision_of(had + shots, variance, depth, visibility, dispersion)
                - before
            )
            worth = useful * added / (1 + added * unknown) / (shots * depth * gap)
            if worth > best * _CLEARLY:
                best, pick = worth, (action, depth_index, shots)
            if action == leader:  # its rounds are as good as free, so they test the whole model
                shots = max(1.0, np.floor(min(left, data.calls[action]) / depth))
                added = (
                    linear_fit.precision_of(had + shots, variance, depth, visibility, dispersion)
                    - before
                )
                if added * unknown > most_learnt * _CLEARLY:
                    most_learnt, settled = added * unknown, (action, depth_index, shots)
    least = _LEAST_AMPLIFIED_RETURN if pick[1] else _LEAST_RETURN
    return pick if best * left > least else settled
