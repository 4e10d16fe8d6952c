"""How the adaptive policies choose, and what they hand to their estimators."""

import numpy as np
import pytest

import qbandits as qb
from qbandits.bandits.meter import setting_for

ACTIONS = np.array([[1, 0], [0, 1], [0.1, 0.1]])


def choices(estimates, **options):
    """The queries that these estimates answer in turn, and the arm kept after the last."""
    setting = setting_for(qb.MultiArmedBandit([0.5] * 3), 1000, np.random.default_rng(0))
    moves = qb.AdaptiveQUCB(**options).play(setting)
    queries = [next(moves), *(moves.send(qb.Estimate(*found)) for found in estimates[:-1])]
    with pytest.raises(StopIteration) as finished:
        moves.send(qb.Estimate(*estimates[-1]))
    return queries, finished.value.value


@pytest.mark.parametrize(("options", "delta"), [({}, 1e-3), ({"delta": 0.2}, 0.2)])
def test_the_highest_interval_is_played_until_it_is_clear_of_the_rest(options, delta):
    estimates = [
        (0.5, 0.3, 0.6),
        (0.4, 0.2, 0.9),
        (0.1, 0, 0.2),
        (0.7, 0.55, 0.8),
        (0.7, 0.61, 0.8),
    ]
    queries, kept = choices(estimates, **options)
    assert [query.arm for query in queries] == [0, 1, 2, 1, 1]
    assert {query.delta for query in queries} == {delta}
    assert len({id(query.estimator) for query in queries}) == 3  # each arm keeps its own data
    assert kept == 1


def test_an_arm_at_its_floor_is_ranked_by_its_estimate_and_not_measured_again():
    estimates = [(0.5, 0.1, 0.9, True), (0.4, 0.2, 0.6), (0.1, 0, 0.2), (0.4, 0.3, 0.49)]
    queries, kept = choices(estimates)
    assert [query.arm for query in queries] == [0, 1, 2, 1]
    assert kept == 0


def linear_stages(theta, reward_range=(0, 1), noise=None, horizon=10**4, **options):
    """Coins that pay the ends of the range, on three actions in the plane."""
    low, high = reward_range
    problem = qb.LinearBandit(ACTIONS, theta, reward_range=reward_range, theta_bound=high - low)
    policy, engine = qb.AdaptiveQLinUCB(**options), qb.AerBlockEngine(noise)
    return qb.simulate(problem, policy, horizon, engine=engine, seed=0).stages


def test_linear_intervals_follow_the_rewards_units():
    plain, scaled = (linear_stages([-0.1 * s, -0.2 * s], (-0.4 * s, 0.6 * s)) for s in (1, 8))
    ends = [np.array([(s.low, s.high) for s in stages[:-1]]) for stages in (plain, scaled)]
    assert 8 * ends[0] == pytest.approx(ends[1])
    assert all(s.low <= ACTIONS[s.arm] @ [-0.1, -0.2] <= s.high for s in plain[:-1])
    assert plain[-1].arm == 2
    assert plain[-2].high - plain[-2].low < 0.5


def test_a_smaller_delta_makes_the_linear_policy_try_the_worse_action_more():
    bold, careful = (linear_stages([0.6, 0.4], delta=delta) for delta in (0.1, 1e-9))
    assert sum(s.regret for s in careful) > 1.5 * sum(s.regret for s in bold)


def test_the_linear_policy_stops_measuring_at_its_floor():
    *measured, last = linear_stages([0.5, 0.5], noise="readout", horizon=10**12, margin=0.9)
    assert sum(stage.rounds for stage in measured) < 0.01 * last.rounds
