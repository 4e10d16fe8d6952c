import numpy as np
import pytest
from support import quarter_circle_problem

import qbandits as qb
from qbandits.bandits.protocol import Setting, Tape
from qbandits.policies.common import linear_prior

HORIZON = 5000
ACTIONS = np.random.default_rng(1).uniform(0, 0.55, (6, 3))
THETA = np.array([0.9, 0.1, 0.4])


def plain_dispersions(seen):
    scatter = np.array([len(r) * np.var(r) if len(r) else 0 for r in seen])
    inside = np.array([(len(r) - 1) * np.mean(r * (1 - r)) if len(r) else 0 for r in seen])
    pooled = (scatter.sum() + 0.5) / ((scatter + inside).sum() + 0.5)
    return (scatter + 2 * pooled) / (scatter + inside + 2)


def plain_loop(rewards, centres, features, rng):
    pulls, sums, variances = np.zeros(6, dtype=int), np.zeros(6), np.ones(6)
    played, reweigh = [], 0

    def posterior():
        precision = np.eye(3) + features.T * (pulls / variances) @ features
        moments = features.T @ ((sums - pulls * centres) / variances)
        return np.linalg.solve(precision, moments), precision

    while (now := len(played)) < HORIZON:
        if now >= reweigh:
            fit, precision = posterior()
            means = np.clip(centres + features @ fit, 0, 1)
            doubts = np.diag(features @ np.linalg.inv(precision) @ features.T)
            room = np.minimum(0.5, np.minimum(means, 1 - means) + np.sqrt(doubts))
            seen = [row[:count] for row, count in zip(rewards, pulls, strict=True)]
            variances, reweigh = plain_dispersions(seen) * room * (1 - room), now + 1 + now // 10
        fit, precision = posterior()
        stray = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(3))
        arm = np.argmax(centres + features @ (fit + (1 - now / HORIZON) * stray))
        for _ in range(1 + int(min(now / 2000, 0.1 * variances[arm] / doubts[arm]))):
            played.append(arm)
            sums[arm] += rewards[arm, pulls[arm]]
            pulls[arm] += 1
    return played[:HORIZON]


@pytest.mark.parametrize("levels", [1, 8])
def test_it_plays_the_actions_of_a_plain_loop(levels):
    means = ACTIONS @ [0.2, 0.7, 0.6]
    rewards = np.random.default_rng(2).binomial(levels, means[:, None], (6, HORIZON + 9)) / levels
    setting = Setting(HORIZON, (-2.0, 6.0), np.random.default_rng(3), 8 * ACTIONS, _arms=6)
    expected = plain_loop(rewards, *linear_prior(setting), np.random.default_rng(3))

    moves, played = qb.WeightedLinearThompsonSampling().play(setting), []
    tape = Tape(8 * rewards - 2, np.zeros(6, int), np.full(6, HORIZON + 9), np.zeros(77, int))
    while len(played) < HORIZON:
        played += tape.played[: next(moves).kernel(tape, min(77, HORIZON - len(played)))].tolist()
    assert played == expected
    assert len(set(played[HORIZON // 2 :])) > 1 or levels > 1


def test_the_prior_is_a_ball_updated_by_the_range():
    centres, features = linear_prior(Setting(9, (-1.0, 3.0), None, ACTIONS, 1.0, 5.0, 6))
    scaled = ACTIONS / 4
    covariance = np.linalg.inv(3 / 25 * np.eye(3) + 12 / 6 * scaled.T @ scaled)
    theta = covariance @ scaled.T @ np.full(6, 12 / 6 * (0.5 - 0.25))
    assert centres == pytest.approx(0.25 + scaled @ theta)
    assert features @ features.T == pytest.approx(scaled @ covariance @ scaled.T)


def mean_regret(problem, policy, runs=5):
    engine = qb.AnalyticEngine()
    return np.mean(
        [qb.simulate(problem, policy, 10**5, engine=engine, seed=s).regret for s in range(runs)]
    )


@pytest.mark.parametrize(
    "problem",
    [
        quarter_circle_problem(),
        qb.LinearBandit(qb.quarter_circle(), [0.3, 0.4], deviations=([-0.02, 0.02], [0.5, 0.5])),
    ],
    ids=["near the top of the range", "small deviations"],
)
def test_it_gains_from_a_low_variance(problem):
    weighted = mean_regret(problem, qb.WeightedLinearThompsonSampling())
    assert weighted < mean_regret(problem, qb.LinearThompsonSampling()) / 4


def test_units_and_unused_dimensions_change_nothing():
    padded = np.column_stack([ACTIONS, np.zeros(6)]) * 1e6
    other = qb.LinearBandit(padded, [*THETA * 1e3, 0], theta_bound=1e3, reward_range=(0, 1e9))
    plain, policy = qb.LinearBandit(ACTIONS, THETA), qb.WeightedLinearThompsonSampling()
    assert mean_regret(other, policy, 1) == pytest.approx(1e9 * mean_regret(plain, policy, 1))
