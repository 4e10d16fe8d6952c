import numpy as np
import pytest
from scipy.optimize import brentq

import qbandits as qb
from qbandits.bandits.protocol import Setting, Tape

HORIZON = 1500


def plain_index(rewards, pulls, top):
    if not len(rewards):
        return np.inf
    count, mean = len(rewards), np.mean(rewards)
    level = np.log1p(HORIZON / 6 / np.minimum(count, np.sqrt(count * pulls)).sum())

    def excess(index):
        moved = 0.85 * (index - mean) / (top - mean)
        second = (1 - moved) * np.mean(np.square(rewards)) + moved * top**2
        variance = second - (mean + 0.85 * (index - mean)) ** 2
        return count * (index - mean) ** 2 - 2 * variance * level

    if mean == top or excess(top) <= 0:
        return top
    return brentq(excess, mean + 1e-9, top, xtol=1e-14)


@pytest.mark.parametrize(
    ("means", "levels"),
    [([0.3, 0.33, 0.2], 1), ([0.5, 0.51, 0.4], 8), ([0.004, 0, 0.01], 1), ([0.99, 0.97], 2)],
)
def test_it_plays_the_arms_of_a_plain_loop(means, levels):
    arms, rng = len(means), np.random.default_rng(2)
    rewards = rng.binomial(levels, np.array(means)[:, None], (arms, HORIZON + 1)) * 8 / levels - 2
    pulls, expected = np.zeros(arms, dtype=int), []
    for _ in range(HORIZON):
        indices = [plain_index(rewards[arm, : pulls[arm]], pulls, 6) for arm in range(arms)]
        expected.append(int(np.argmax(indices)))
        pulls[expected[-1]] += 1

    moves = qb.AdaUCB().play(Setting(HORIZON, (-2.0, 6.0), rng, _arms=arms))
    tape = Tape(rewards, np.zeros(arms, int), np.full(arms, HORIZON + 1), np.zeros(700, int))
    played = []
    while len(played) < HORIZON:
        played += tape.played[: next(moves).kernel(tape, min(700, HORIZON - len(played)))].tolist()
    assert played == expected


def mean_regret(problem, policy, horizon, runs):
    engine = qb.AnalyticEngine()
    return np.mean(
        [qb.simulate(problem, policy, horizon, engine=engine, seed=s).regret for s in range(runs)]
    )


def test_it_gains_from_a_low_variance():
    arms = [qb.Oracle.discrete(values, [0.5, 0.5]) for values in ([0.45, 0.55], [0.46, 0.56])]
    problem = qb.MultiArmedBandit(arms, reward_range=(0, 1))
    ours, coin_flips = (
        mean_regret(problem, p, 10**5, 10) for p in (qb.AdaUCB(), qb.ThompsonSampling())
    )
    assert ours < coin_flips / 3


def test_it_waits_for_a_rare_reward_beside_a_constant_one():
    sure = qb.Oracle.discrete([0.002], [1.0], reward_range=(0, 1))
    problem = qb.MultiArmedBandit([sure, 0.01])
    # One run in forty that gave up on the second arm would add 20.
    assert mean_regret(problem, qb.AdaUCB(), 10**5, 40) < 15
