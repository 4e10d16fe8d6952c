"""Compiled rounds of the classical multi-armed policies.

An arm's index can only fall while other arms are played. So an old index is a ceiling, and only
the arm with the highest ceiling needs a fresh one.
"""

import math

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import argmax, compiled, inlined
from qbandits.bandits.protocol import Tape, Urns

_NEWTON_STEPS = 100
_TOLERANCE = 1e-13
# Chosen together, on close, far, rare, near-certain and many-armed problems.
_HORIZON_DIVISOR = 6.0
_SHIFT = 0.85
# These four change only the speed. The share of its pulls that the leader may add on one floor for
# its level; the share of its lead that a block is expected to risk; and for each distinct reward,
# the rounds in the shortest block worth drawing whole, and in one that is dealt out.
_STRETCH = 0.01
_RISKED = 0.7
_SHORTEST_BLOCK = 16
_DEALT_BLOCK = 64
# The rows of AdaUCB's tally. Roots are those of the pulls; ceilings are no lower than the indices.
_PULLS, _ROOTS, _SUMS, _SQUARES, CEILINGS = range(5)


@compiled
def uniform(tape: Tape, rounds: int, rng: np.random.Generator, arms: int) -> int:
    _, used, filled, played = tape
    for step in range(rounds):
        played[step] = arm = int(rng.random() * arms)
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


@compiled
def ucb(tape: Tape, rounds: int, pulls: Floats, sums: Floats, index: Floats, bonus: float) -> int:
    rewards, used, filled, played = tape
    for step in range(rounds):
        played[step] = arm = argmax(index)
        pulls[arm] += 1
        sums[arm] += rewards[arm, used[arm]]
        index[arm] = sums[arm] / pulls[arm] + bonus / math.sqrt(pulls[arm])
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


@compiled
def thompson(
    tape: Tape, rounds: int, rng: np.random.Generator, counts: Floats, low: float, span: float
) -> int:
    rewards, used, filled, played = tape
    draws = np.empty(len(used))
    for step in range(rounds):
        for other in range(len(draws)):
            draws[other] = rng.beta(counts[other, 1], counts[other, 0])
        played[step] = arm = argmax(draws)
        reward = (rewards[arm, used[arm]] - low) / span
        won = reward >= 1 or (reward > 0 and rng.random() < reward)
        counts[arm, int(won)] += 1
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


@inlined
def _divergence(mean: float, other: float) -> float:
    ones = mean * math.log(mean / other) if mean > 0 else 0.0
    return ones + ((1 - mean) * math.log((1 - mean) / (1 - other)) if mean < 1 else 0.0)


@compiled
def _kl_index(mean: float, level: float) -> float:
    """Return the largest q with kl(mean, q) <= level, by Newton's method from above."""
    if mean >= 1 or level <= 0:
        return mean
    by_pinsker = mean + math.sqrt(level / 2)
    index = by_pinsker if by_pinsker < 1 else 1 - (1 - mean) * math.exp(-level / (1 - mean) - 1)
    for _ in range(_NEWTON_STEPS):
        if index >= 1:
            return 1.0
        step = (_divergence(mean, index) - level) * index * (1 - index) / (index - mean)
        index -= step
        if step <= _TOLERANCE * (1 - index) or step < 1e-16:
            break
    return index


@compiled
def _kl_choice(pulls: Floats, sums: Floats, level: float) -> int:
    best, best_index = 0, -1.0
    for arm in range(len(pulls)):
        if pulls[arm] == 0:
            return arm
        mean = sums[arm] / pulls[arm]
        if mean + math.sqrt(level / pulls[arm] / 2) > best_index:  # Pinsker: else it cannot win
            index = _kl_index(mean, level / pulls[arm])
            if index > best_index:
                best, best_index = arm, index
    return best


@compiled
def klucb(tape: Tape, rounds: int, pulls: Floats, sums: Floats, low: float, span: float) -> int:
    rewards, used, filled, played = tape
    time = pulls.sum()
    arm, safe_until, rivals = 0, 0.0, 0.0
    for step in range(rounds):
        time += 1
        # Rivals' indices grow with time alone. While the leader's stays above what theirs will
        # be at `safe_until`, it is the exact choice and no index needs solving.
        mean = sums[arm] / max(pulls[arm], 1)
        stays = time <= safe_until and (
            mean > rivals or pulls[arm] * _divergence(mean, rivals) < math.log(time) - 1e-6
        )
        if not stays:
            chosen = _kl_choice(pulls, sums, math.log(time))
            if chosen != arm:
                arm, safe_until = chosen, 0.0
            elif time > safe_until and pulls.min() > 0:
                safe_until, rivals = time * 1.001 + 1, 0.0
                for other in range(len(pulls)):
                    if other != arm:
                        level = math.log(safe_until) / pulls[other]
                        rivals = max(rivals, _kl_index(sums[other] / pulls[other], level))
        played[step] = arm
        pulls[arm] += 1
        sums[arm] += (rewards[arm, used[arm]] - low) / span
        used[arm] += 1
        if used[arm] == filled[arm]:
            return step + 1
    return rounds


@compiled
def _catoni_mean(values: Floats, counts: Floats, slope: float, guess: float) -> float:
    """Return the root of sum_i psi(slope (x_i - mean)), by Newton's method within a bracket."""
    low, high = values.min(), values.max()
    mean = min(max(guess, low), high)
    for _ in range(_NEWTON_STEPS):
        total = derivative = 0.0
        for index in range(len(values)):
            scaled = slope * (values[index] - mean)
            inner = abs(scaled) + scaled**2 / 2
            total += counts[index] * math.copysign(math.log1p(inner), scaled)
            derivative += counts[index] * slope * (1 + abs(scaled)) / (1 + inner)
        low, high = (mean, high) if total > 0 else (low, mean)
        step = total / derivative
        if abs(step) * slope < 1e-6:  # psi is flat to second order at 0, so this step is the last
            return mean + step
        mean = mean + step if low < mean + step < high else (low + high) / 2
    return mean


@compiled
def robust_ucb(
    tape: Tape, rounds: int, seen: Floats, arms: Floats, sigma: float, log_term: float
) -> int:
    """`seen` is [arm, (value, count), slot]; `arms` is [(pulls, slots used, mean, index), arm]."""
    rewards, used, filled, played = tape
    pulls, slots, means, index = arms[0], arms[1], arms[2], arms[3]
    for step in range(rounds):
        played[step] = arm = argmax(index)
        reward, slot = rewards[arm, used[arm]], 0
        while slot < slots[arm] and seen[arm, 0, slot] != reward:
            slot += 1
        seen[arm, 0, slot] = reward
        seen[arm, 1, slot] += 1
        slots[arm] = size = max(int(slots[arm]), slot + 1)
        pulls[arm] += 1
        if pulls[arm] > 2 * log_term:
            radius = sigma * math.sqrt(2 * log_term / (pulls[arm] - 2 * log_term))
            slope = math.sqrt(2 * log_term / (pulls[arm] * (sigma**2 + radius**2)))
            means[arm] = _catoni_mean(seen[arm, 0, :size], seen[arm, 1, :size], slope, means[arm])
            index[arm] = means[arm] + radius
        used[arm] += 1
        if used[arm] == filled[arm] or size == seen.shape[2]:
            return step + 1
    return rounds


@compiled
def hypergeometric(good: int, bad: int, draws: int, uniform: float) -> int:
    """Return the good ones among `draws` without replacement, by inversion from the mode."""
    fewest, most = max(0, draws - bad), min(draws, good)
    if fewest == most:
        return most
    below = above = mode = (draws + 1) * (good + 1) // (good + bad + 2)
    log_chance = -math.lgamma(good + bad + 1)
    for margin in (good, bad, draws, good + bad - draws):
        log_chance += math.lgamma(margin + 1)
    for entry in (mode, good - mode, draws - mode, bad - draws + mode):
        log_chance -= math.lgamma(entry + 1)
    at_below = at_above = math.exp(log_chance)
    uniform -= at_above
    while uniform > 0 and at_below + at_above > 1e-30:  # a chance is 0 from beyond either end
        at_above *= (good - above) * (draws - above) / ((above + 1) * (bad - draws + above + 1))
        above += 1
        if (uniform := uniform - at_above) <= 0:
            return above
        at_below *= below * (bad - draws + below) / ((good - below + 1) * (draws - below + 1))
        below -= 1
        if (uniform := uniform - at_below) <= 0:
            return below
    return mode


@compiled
def _draw_block(
    counts: Integers, left: int, size: int, rng: np.random.Generator, block: Integers
) -> None:
    """Move `size` of an urn's `left` rewards from its `counts` to `block`."""
    for slot in range(len(counts)):
        left -= counts[slot]
        block[slot] = hypergeometric(counts[slot], left, size, rng.random())
        counts[slot] -= block[slot]
        size -= block[slot]


@compiled
def _deal(values: Floats, block: Integers, rng: np.random.Generator, row: Floats) -> None:
    """Write a block's rewards to `row` in random order, by Fisher and Yates's shuffle."""
    dealt = 0
    for slot in range(len(block)):
        for _ in range(block[slot]):
            place = int(rng.random() * (dealt + 1))
            row[dealt] = row[place]
            row[place] = values[slot]
            dealt += 1


@compiled
def _level(tally: Floats, pulls: float, arm: int, horizon: float) -> float:
    """Return ln(1 + T / 6H) / n, were the arm's pulls n. It falls as n grows."""
    root = effort = math.sqrt(pulls)
    for other in range(tally.shape[1]):
        if other != arm:
            effort += min(root, tally[_ROOTS, other])
    return math.log1p(horizon / (_HORIZON_DIVISOR * root * effort)) / pulls


@compiled
def _index(mean: float, variance: float, level: float) -> float:
    if mean >= 1:
        return mean
    room = 1 - mean
    # Raising the mean by s makes the variance v + s (room - v / room) - s^2.
    lead, half = 1 + 2 * level * _SHIFT**2, level * _SHIFT * (room - variance / room)
    rise: float = (half + math.sqrt(half**2 + 2 * lead * level * variance)) / lead
    return mean + min(room, rise)


@compiled
def _is_above(rivals: float, mean: float, variance: float, level: float) -> bool:
    """Return whether the index passes `rivals`. If so, it does at any higher arguments too."""
    room, shift = 1 - mean, _SHIFT * (rivals - mean)
    shifted = (room - shift) * (variance + shift * room)
    return mean > rivals or (rivals < 1 and (rivals - mean) ** 2 * room < 2 * level * shifted)


@compiled
def _leader(tally: Floats, horizon: float) -> tuple[int, float]:
    """Return the arm with the highest index, and a ceiling on all the others'."""
    ceilings, arm = tally[CEILINGS], -1
    while True:
        highest = argmax(ceilings)
        if highest == arm:
            break
        arm = highest
        pulls = tally[_PULLS, arm]
        if pulls:
            mean = tally[_SUMS, arm] / pulls
            variance = max(tally[_SQUARES, arm] / pulls - mean**2, 0.0)
            ceilings[arm] = _index(mean, variance, _level(tally, pulls, arm, horizon))
    rivals = -math.inf
    for other in range(len(ceilings)):
        if other != arm:
            rivals = max(rivals, ceilings[other])
    return arm, rivals


@compiled
def adaucb(
    tally: Floats,
    horizon: float,
    low: float,
    span: float,
    tape: Tape,
    urns: Urns,
    rng: np.random.Generator,
    rounds: int,
) -> int:
    """Return the stretches played. Their arms are those of a choice that is made every round.

    A block of the leader's rewards is taken whole if even their worst order could not unseat it.
    Any other block is shuffled onto the tape, and taken a reward at a time.
    """
    rewards, used, filled, played = tape
    values, counts, left, lengths = urns
    block, stretches = np.empty(counts.shape[1], dtype=np.int64), 0
    while rounds and stretches < len(lengths):
        arm, rivals = _leader(tally, horizon)
        pulls, total, squares = tally[_PULLS, arm], tally[_SUMS, arm], tally[_SQUARES, arm]
        taken = 0
        if used[arm] == filled[arm]:
            if not left[arm]:
                break
            mean, index = total / max(pulls, 1), tally[CEILINGS, arm]
            scatter = max(squares - total * mean, 0.0)
            # The index falls by about this over the pulls, for each reward in the worst order.
            fall = min(math.sqrt(scatter / max(pulls, 1)) / 2, mean) + index - mean + _TOLERANCE
            safe = pulls * min(0.5, _RISKED * (index - rivals) / fall) if pulls else 0.0
            is_long = safe >= _SHORTEST_BLOCK * len(block)
            size = int(safe) if is_long else _DEALT_BLOCK * len(block)
            size = min(size, left[arm], rounds, rewards.shape[1])
            _draw_block(counts[arm], left[arm], size, rng, block)
            left[arm] -= size
            shortfall = added = added_squares = 0.0
            for slot in range(len(block)):
                reward = (values[arm, slot] - low) / span
                shortfall += block[slot] * max(mean - reward, 0.0)
                added += block[slot] * reward
                added_squares += block[slot] * reward**2
            level = _level(tally, pulls + size, arm, horizon)
            if is_long and _is_above(
                rivals, mean - shortfall / pulls, scatter / (pulls + size), level
            ):
                taken, pulls = size, pulls + size
                total, squares = total + added, squares + added_squares
            else:
                _deal(values[arm], block, rng, rewards[arm])
                used[arm], filled[arm] = 0, size
        if not taken:
            most = min(filled[arm] - used[arm], rounds, 1 + int(_STRETCH * pulls))
            level = _level(tally, pulls + most, arm, horizon)
            while taken < most:
                reward = (rewards[arm, used[arm] + taken] - low) / span
                pulls, total, squares = pulls + 1, total + reward, squares + reward**2
                taken += 1
                mean = total / pulls
                if not _is_above(rivals, mean, squares / pulls - mean**2, level):
                    break
            used[arm] += taken
        tally[_PULLS, arm], tally[_SUMS, arm], tally[_SQUARES, arm] = pulls, total, squares
        tally[_ROOTS, arm], tally[CEILINGS, arm] = math.sqrt(pulls), math.inf
        if not stretches or played[stretches - 1] != arm:
            played[stretches], lengths[stretches] = arm, 0
            stretches += 1
        lengths[stretches - 1] += taken
        rounds -= taken
    return stretches
