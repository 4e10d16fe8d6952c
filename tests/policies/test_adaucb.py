import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import qbandits as qb
from qbandits.bandits.protocol import Setting, Tape, Urns
from qbandits.policies.arm_kernels import hypergeometric

HORIZON = 1500


def plain_index(rewards, pulls, top, horizon=HORIZON):
    if not len(rewards):
        return np.inf
    count, mean = len(rewards), np.mean(rewards)
    level = np.log1p(horizon / 6 / np.minimum(count, np.sqrt(count * pulls)).sum())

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

    assert round_by_round(rewards, HORIZON, (-2.0, 6.0)).tolist() == expected


def stretches(tape, counts, values, horizon, reward_range, rng):
    """The arm of each round, where no urn or tape needs a refill."""
    urns = Urns(values, counts, counts.sum(axis=1), np.zeros(len(tape.played), int))
    move = next(qb.AdaUCB().play(Setting(horizon, reward_range, rng, _arms=len(counts))))
    played = np.zeros(0, int)
    while len(played) < horizon:
        count = move.kernel(tape, urns, rng, horizon - len(played))
        played = np.append(played, np.repeat(tape.played[:count], urns.lengths[:count]))
    return played


def round_by_round(rewards, horizon, reward_range):
    """The slow twin: with every reward on the tape, in order, no block is ever drawn."""
    arms, length = rewards.shape
    tape = Tape(rewards, np.zeros(arms, int), np.full(arms, length), np.zeros(70, int))
    empty = np.zeros((arms, 1), int)
    return stretches(tape, empty, empty * 1.0, horizon, reward_range, np.random.default_rng(0))


ARMS = {
    "coins": ([0, 1], [[0.7, 0.3], [0.73, 0.27]]),
    "rare": ([0, 1], [[0.99, 0.01], [0.995, 0.005]]),
    "ratings": ([0, 0.4, 0.5, 1], [[0.02, 0.5, 0.4, 0.08], [0, 0.4, 0.6, 0], [0.3, 0.3, 0.2, 0.2]]),
}


@pytest.mark.parametrize("name", ARMS)
def test_no_order_of_a_block_that_is_taken_whole_would_unseat_its_arm(name, monkeypatch):
    """The kernel runs as plain Python, and each block goes to the twin in its worst order."""
    from qbandits.policies import arm_kernels

    values, chances = map(np.array, ARMS[name])
    horizon, arms, rng = 20_000, len(chances), np.random.default_rng(1)
    counts = rng.multinomial(horizon, chances)
    tape = Tape(np.zeros((arms, horizon)), *np.zeros((2, arms), int), np.zeros(70, int))
    blocks, draw, deal = [], arm_kernels._draw_block, arm_kernels._deal

    def drawn(urn, left, size, rng, block):
        draw(urn, left, size, rng, block)
        arm = next(arm for arm in range(arms) if np.shares_memory(urn, counts[arm]))
        blocks.append([arm, np.repeat(values, block), True])

    def dealt(values, block, rng, row):
        deal(values, block, rng, row)
        assert sorted(row[: block.sum()]) == blocks[-1][1].tolist()
        blocks[-1][1:] = row[: block.sum()].copy(), False

    with monkeypatch.context() as patch:
        patch.setattr(arm_kernels, "adaucb", arm_kernels.adaucb.py_func)
        patch.setattr(arm_kernels, "_draw_block", drawn)
        patch.setattr(arm_kernels, "_deal", dealt)
        patch.setattr(arm_kernels, "_SHORTEST_BLOCK", 1)
        patch.setattr(arm_kernels, "_DEALT_BLOCK", 4)
        played = stretches(tape, counts, np.tile(values * 1.0, (arms, 1)), horizon, (0.0, 1.0), rng)
    assert sum(len(block) for _, block, is_whole in blocks if is_whole) > horizon / 10
    rewards = np.zeros((arms, horizon + 1))
    for arm in range(arms):
        row = np.concatenate([block for owner, block, _ in blocks if owner == arm])
        rewards[arm, : len(row)] = row
    assert np.array_equal(round_by_round(rewards, horizon, (0.0, 1.0)), played)


@pytest.mark.parametrize("name", ["coins", "ratings"])
def test_runs_have_the_distribution_of_the_slow_twins(name):
    values, chances = map(np.array, ARMS[name])
    horizon, runs, rng = 20_000, 300, np.random.default_rng(3)
    problem = qb.MultiArmedBandit([qb.Oracle.discrete(values, row) for row in chances])
    engine, gaps = qb.AnalyticEngine(), problem.best_mean - problem.means
    fast = [qb.simulate(problem, qb.AdaUCB(), horizon, engine=engine, seed=s) for s in range(runs)]
    slow = []
    for _ in range(runs):
        rewards = np.array([rng.choice(values * 1.0, horizon, p=row) for row in chances])
        slow.append(gaps[round_by_round(rewards, horizon, (0.0, 1.0))].sum())
    assert stats.ks_2samp([run.regret for run in fast], slow).pvalue > 0.01


@pytest.mark.parametrize(
    ("good", "bad", "draws"), [(3, 5, 4), (1, 900, 30), (40, 2, 39), (300_000, 700_000, 5000)]
)
def test_each_count_takes_its_hypergeometric_share_of_the_unit_interval(good, bad, draws):
    points = 20_000
    drawn = [hypergeometric(good, bad, draws, (i + 0.5) / points) for i in range(points)]
    expected = points * stats.hypergeom.pmf(np.arange(draws + 1), good + bad, good, draws)
    assert np.bincount(drawn, minlength=draws + 1) == pytest.approx(expected, abs=1.001)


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
