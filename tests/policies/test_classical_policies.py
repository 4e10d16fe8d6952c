"""Each compiled baseline plays the very same arms as a plain loop, on the same rewards."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr
from support import quarter_circle_problem

import qbandits as qb
from qbandits.bandits.protocol import Setting, Tape

HORIZON = 2500
ACTIONS = np.random.default_rng(1).uniform(0, 0.55, (6, 3))


def plain_ucb(seen, rng):
    return np.argmax(
        [np.mean(r) + np.sqrt(4 * np.log(HORIZON) / len(r)) if r else np.inf for r in seen]
    )


def plain_klucb(seen, rng):
    def index(rewards):
        mean, level = np.mean(rewards), np.log(sum(map(len, seen)) + 1) / len(rewards)

        def excess(q):
            return rel_entr(mean, q) + rel_entr(1 - mean, 1 - q) - level

        return (
            1 if excess(1 - 1e-16) < 0 or mean == 1 else brentq(excess, mean, 1 - 1e-16, xtol=1e-15)
        )

    return np.argmax([index(rewards) if rewards else np.inf for rewards in seen])


def plain_thompson(seen, rng):
    return np.argmax([rng.beta(1 + sum(r), 1 + len(r) - sum(r)) for r in seen])


def plain_robust_ucb(seen, rng):
    def index(rewards, log_term=np.log(HORIZON)):  # noqa: B008
        if len(rewards) <= 2 * log_term:
            return np.inf
        radius = 0.5 * np.sqrt(2 * log_term / (len(rewards) - 2 * log_term))
        slope = np.sqrt(2 * log_term / len(rewards) / (0.25 + radius**2))

        def influence(mean):
            x = slope * (np.array(rewards) - mean)
            return (np.sign(x) * np.log(1 + abs(x) + x**2 / 2)).sum()

        return brentq(influence, -1, 2) + radius

    return np.argmax([index(rewards) for rewards in seen])


def ridge(seen):
    gram = np.eye(3) + ACTIONS.T * [len(r) for r in seen] @ ACTIONS
    return gram, np.linalg.solve(gram, ACTIONS.T @ [sum(r) for r in seen])


def plain_linucb(seen, rng):
    gram, theta = ridge(seen)
    radius = 1 + np.sqrt(2 * np.log(HORIZON) + np.log(np.linalg.det(gram)))
    return np.argmax(
        ACTIONS @ theta + radius * np.sqrt(np.diag(ACTIONS @ np.linalg.inv(gram) @ ACTIONS.T))
    )


def plain_lints(seen, rng):
    gram, theta = ridge(seen)
    draw = theta + 0.5 * np.linalg.solve(np.linalg.cholesky(gram).T, rng.standard_normal(3))
    return np.argmax(ACTIONS @ draw)


@pytest.mark.parametrize(
    ("policy", "plain", "levels"),
    [
        (qb.UCB(), plain_ucb, 1),
        (qb.KLUCB(), plain_klucb, 1),
        (qb.KLUCB(), plain_klucb, 8),
        (qb.ThompsonSampling(), plain_thompson, 1),
        (qb.RobustUCB(), plain_robust_ucb, 8),
        (qb.LinUCB(), plain_linucb, 1),
        (qb.LinearThompsonSampling(), plain_lints, 1),
        (qb.Uniform(), lambda seen, rng: int(rng.random() * len(seen)), 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_baseline_equals_its_plain_loop(policy, plain, levels):
    means = ACTIONS @ [0.9, 0.1, 0.4]
    rewards = np.random.default_rng(2).binomial(levels, means[:, None], (6, HORIZON + 1)) / levels
    seen, expected, rng = [[] for _ in means], [], np.random.default_rng(3)
    for _ in range(HORIZON):
        expected.append(arm := plain(seen, rng))
        seen[arm].append(rewards[arm, len(seen[arm])])

    moves = policy.play(Setting(HORIZON, (0.0, 1.0), np.random.default_rng(3), ACTIONS, _arms=6))
    tape = Tape(
        rewards, np.zeros(6, dtype=np.int64), np.full(6, HORIZON + 1), np.zeros(700, dtype=np.int64)
    )
    played = []
    while len(played) < HORIZON:
        played += tape.played[: next(moves).kernel(tape, min(700, HORIZON - len(played)))].tolist()
    assert played == expected


@pytest.mark.parametrize(
    ("problem", "policy", "expected", "spread"),
    [
        (qb.MultiArmedBandit([0.5, 0.49]), qb.UCB(), 1701, 214),
        (qb.MultiArmedBandit([0.5, 0.498]), qb.UCB(), 814, 99),
        (quarter_circle_problem(), qb.LinUCB(), 3175, 125),
        (quarter_circle_problem(), qb.LinearThompsonSampling(), 346, 12),
    ],
)
def test_baselines_match_a_separate_implementation(problem, policy, expected, spread):
    regrets = [qb.simulate(problem, policy, 10**6, seed=seed).regret for seed in range(9)]
    assert np.mean(regrets) == pytest.approx(expected, abs=4 * spread / 3)  # four standard errors


def test_classical_rounds_measure_the_oracle_under_the_engines_noise():
    rewards = []

    class Recorder:
        def play(self, setting):
            while True:
                rewards.append((yield qb.Pull(0)))

    problem = qb.MultiArmedBandit([qb.Oracle.discrete([-2, 6], [0.9, 0.1])])
    qb.simulate(problem, Recorder(), 20_001, engine=qb.AerBlockEngine("0.5,0"), seed=0)
    wins = np.array(rewards) == 6
    assert set(rewards) == {-2, 6}
    assert wins.mean() == pytest.approx(0.3, abs=4 * (0.21 / 20_000) ** 0.5)
    assert abs(np.corrcoef(wins[1:], wins[:-1])[0, 1]) < 4 / 20_000**0.5


@pytest.mark.parametrize("policy", [qb.UCB(), qb.KLUCB(), qb.ThompsonSampling(), qb.RobustUCB()])
def test_baselines_learn_on_rewards_of_any_range(policy):
    arms = [qb.Oracle.discrete([-30, value, 20], [0.1, 0.8, 0.1]) for value in (-10, 5)]
    assert qb.simulate(qb.MultiArmedBandit(arms), policy, 10**5, seed=0).regret < 12 * 10**5 / 50
