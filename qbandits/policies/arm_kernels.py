"""Compiled rounds of the classical multi-armed policies.

An arm's index can only fall while other arms are played. So an old index is a ceiling, and only
the arm with the highest ceiling needs a fresh one.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import argmax, compiled, inlined
from qbandits.bandits.protocol import Tape

_NEWTON_STEPS = 100
_TOLERANCE = 1e-13
# Chosen together, on close, far, rare, near-certain and many-armed problems.
_HORIZON_DIVISOR = 6.0
_SHIFT = 0.85
# The share of its pulls that the leader may add on one floor for its level. Only speed changes.
_STRETCH = 0.01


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
    """The largest q with kl(mean, q) <= level, by Newton's method from above."""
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
    """The root of sum_i psi(slope (x_i - mean)), by Newton's method kept within a bracket."""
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


class Tally(NamedTuple):
    pulls: Floats
    roots: Floats  # of the pulls
    sums: Floats
    squares: Floats
    ceilings: Floats  # no lower than the indices


@compiled
def _level(tally: Tally, pulls: float, arm: int, horizon: float) -> float:
    """ln(1 + T / 6H) / n, were the arm's pulls n. It falls as n grows."""
    root = effort = math.sqrt(pulls)
    for other in range(len(tally.roots)):
        if other != arm:
            effort += min(root, tally.roots[other])
    return math.log1p(horizon / (_HORIZON_DIVISOR * root * effort)) / pulls


@compiled
def _index(tally: Tally, arm: int, horizon: float) -> float:
    pulls = tally.pulls[arm]
    if pulls == 0:
        return math.inf
    mean: float = tally.sums[arm] / pulls
    level = _level(tally, pulls, arm, horizon)
    if mean >= 1:
        return mean
    variance, room = max(tally.squares[arm] / pulls - mean**2, 0.0), 1 - mean
    # Raising the mean by s makes the variance v + s (room - v / room) - s^2.
    lead, half = 1 + 2 * level * _SHIFT**2, level * _SHIFT * (room - variance / room)
    rise: float = (half + math.sqrt(half**2 + 2 * lead * level * variance)) / lead
    return mean + min(room, rise)


@inlined
def _is_above(rivals: float, pulls: float, total: float, squares: float, level: float) -> bool:
    """Whether the index at `level` passes `rivals`, without solving for it."""
    if total > rivals * pulls:
        return True
    mean = total / pulls
    room, shift = 1 - mean, _SHIFT * (rivals - mean)
    shifted = (room - shift) * (squares / pulls - mean**2 + shift * room)
    return rivals < 1 and (rivals - mean) ** 2 * room < 2 * level * shifted


@compiled
def _leader(tally: Tally, horizon: float) -> tuple[int, float]:
    """The arm with the highest index, and a ceiling on all the others'."""
    ceilings, arm = tally.ceilings, -1
    while True:
        highest = argmax(ceilings)
        if highest == arm:
            break
        arm = highest
        ceilings[arm] = _index(tally, arm, horizon)
    rivals = -math.inf
    for other in range(len(ceilings)):
        if other != arm:
            rivals = max(rivals, ceilings[other])
    return arm, rivals


@compiled
def adaucb(tape: Tape, rounds: int, tally: Tally, horizon: float, low: float, span: float) -> int:
    rewards, used, filled, played = tape
    step = 0
    while step < rounds:
        arm, rivals = _leader(tally, horizon)
        pulls, total, squares = tally.pulls[arm], tally.sums[arm], tally.squares[arm]
        most = min(filled[arm] - used[arm], rounds - step, 1 + int(_STRETCH * pulls))
        least_level, taken = _level(tally, pulls + most, arm, horizon), 0
        for measured in rewards[arm, used[arm] : used[arm] + most]:
            reward = (measured - low) / span
            pulls, total, squares = pulls + 1, total + reward, squares + reward**2
            taken += 1
            if not _is_above(rivals, pulls, total, squares, least_level):
                break
        tally.pulls[arm], tally.sums[arm], tally.squares[arm] = pulls, total, squares
        tally.roots[arm] = math.sqrt(pulls)
        tally.ceilings[arm] = math.inf
        played[step : step + taken] = arm
        step += taken
        used[arm] += taken
        if used[arm] == filled[arm]:
            break
    return step
