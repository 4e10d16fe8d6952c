import math
from itertools import chain, repeat

import numpy as np
import pytest
from scipy import stats
from support import most_failures

import qbandits as qb
from qbandits.estimators import qae
from qbandits.estimators.protocol import ArmInfo
from qbandits.estimators.variance import CENTRE_STEP, cheapest_plan

HARD_REWARDS = {
    "negative": ([-3.2, -1.7], [0.4, 0.6]),
    "far from zero": ([1e6 - 1, 1e6 + 0.9], [0.45, 0.55]),
    "rare spike": ([0.013, 30], [0.999, 0.001]),
    "spikes both ways": ([-60, -0.3, 0.4, 6], [0.0001, 0.49, 0.4999, 0.01]),
}


def failures(oracle, epsilon, delta, runs, **options):
    found = [qb.estimate_mean(oracle, epsilon, delta, seed=s, **options) for s in range(runs)]
    return sum(abs(estimate.value - oracle.mean) > epsilon for estimate in found)


@pytest.mark.parametrize(("epsilon", "eval_qubits"), [(1, 3), (0.5, 4), (0.01, 9), (1e-3, 12)])
def test_qmc1_uses_the_stated_sizes(epsilon, eval_qubits):
    found = qb.estimate_mean(qb.Oracle.bernoulli(0.3), epsilon, 1e-5, seed=0)
    assert found.calls == 58 * (2 ** (eval_qubits + 1) - 1)


def test_the_median_is_numpys():
    for counts in ({1: 2, 7: 1, 3: 3}, {2: 1, 5: 1, 0: 1}):
        shots = np.sin(np.pi * np.repeat(list(counts), list(counts.values())) / 8) ** 2
        assert qae.median_amplitude(counts, 3) == pytest.approx(np.median(shots))


@pytest.mark.parametrize(
    "oracle", [qb.Oracle.bernoulli(0.41), qb.Oracle.discrete([-5, 2, 15], [0.3, 0.5, 0.2])]
)
def test_qmc1_keeps_its_promise_in_the_rewards_units(oracle):
    assert failures(oracle, 0.02, 0.05, 200, engine=qb.AerBlockEngine()) <= most_failures(200, 0.05)


@pytest.mark.parametrize(("epsilon", "most_calls"), [(0.5, 6000), (0.1, 50_000)])
def test_qmc2_is_within_its_call_budget(epsilon, most_calls):
    oracle, estimator = qb.Oracle.discrete(*HARD_REWARDS["rare spike"]), qb.VarianceEstimator(1)
    calls = qb.estimate_mean(oracle, epsilon, 0.01, estimator=estimator, seed=0).calls
    assert calls == cheapest_plan(epsilon, 0.01).calls <= most_calls


@pytest.mark.parametrize("epsilon", [50, 3.9, 0.5, 0.03, 1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize("delta", [0.9, 0.01, 1e-12, 1e-100])
def test_every_plan_meets_the_error_and_failure_bounds(epsilon, delta):
    plan = cheapest_plan(epsilon, delta)
    edges, grid = np.array(plan.edges), 2.0**plan.eval_qubits
    moment = math.hypot(1, plan.centre_error + CENTRE_STEP / 2)
    spread = math.sqrt(2 * edges[0] * moment)
    if len(edges) > 1:
        ratio = edges[1] / edges[0]
        spread = math.sqrt(2 * len(edges) * (ratio * moment**2 + edges[0] ** 2 / (4 * ratio)))
    error = (
        2 * np.pi * spread / grid + 2 * np.pi**2 * edges.sum() / grid**2 + moment**2 / 4 / edges[-1]
    )
    centre = stats.binom.sf(
        plan.groups // 2, plan.groups, 1 / (1 + plan.group_size * plan.centre_error**2)
    )
    band = stats.binom.sf(plan.shots // 2, plan.shots, 1 - 8 / np.pi**2)
    assert error <= epsilon * (1 + 1e-12)
    assert 2 * centre + 2 * len(edges) * band <= delta * (1 + 1e-9)


@pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")
@pytest.mark.parametrize("rewards", HARD_REWARDS)
@pytest.mark.parametrize(("epsilon", "bands", "runs"), [(0.1, 1, 100), (1e-3, 2, 25)])
def test_qmc2_keeps_its_promise_on_hard_rewards(rewards, epsilon, bands, runs):
    oracle = qb.Oracle.discrete(*HARD_REWARDS[rewards])
    options = {"estimator": qb.VarianceEstimator(1), "engine": qb.AerBlockEngine()}
    assert len(cheapest_plan(epsilon, 0.01).edges) == bands
    assert failures(oracle, epsilon, 0.01, runs, **options) <= most_failures(runs, 0.01)


def test_noise_reaches_qmc2():
    oracle = qb.Oracle.discrete(*HARD_REWARDS["negative"])
    options = {"estimator": qb.VarianceEstimator(1), "engine": qb.AerBlockEngine("0.05,0.1")}
    assert failures(oracle, 0.1, 0.01, 10, **options) > most_failures(10, 0.01)


def test_a_variance_past_sigma_is_announced():
    with pytest.warns(qb.QBanditsWarning, match="variance.*exceeds"):
        qb.estimate_mean(qb.Oracle.bernoulli(0.5), 0.1, 0.1, estimator=qb.VarianceEstimator(0.4))


def transcript(estimation, reply):
    """An estimator's requests, and its estimate, when `reply` gives the counts."""
    requests = [next(estimation)]
    try:
        while True:
            requests.append(estimation.send(reply(requests[-1])))
    except StopIteration as finished:
        return requests, finished.value


def arm_with_range(low, high):
    return ArmInfo((low, high), 1, 0, {}, {}, None)


@pytest.mark.parametrize("eval_qubits", [1, 2, 3, 10, 40])
def test_qmc1_takes_the_fewest_qubits_that_reach_epsilon(eval_qubits):
    epsilon = math.pi / 2**eval_qubits + math.pi**2 / 4**eval_qubits
    assert qae.eval_qubits_for(epsilon * (1 + 1e-14)) == eval_qubits
    assert qae.eval_qubits_for(epsilon * (1 - 1e-14)) == eval_qubits + 1


@pytest.mark.parametrize("delta", [0.99, 0.5, 0.1, 1e-3, 1e-12])
def test_qmc1s_median_fails_at_most_delta_of_the_time(delta):
    shots = qae.shots_for(delta)
    assert stats.binom.sf(math.ceil(shots / 2) - 1, shots, 1 - 8 / np.pi**2) <= delta


@pytest.mark.parametrize(
    ("turn", "expected"), [(0, (-5, -5, -4)), (0.25, (5, 4, 6)), (0.5, (15, 14, 15))]
)
def test_qmc1s_interval_is_in_the_rewards_units_and_range(turn, expected):
    (request,), found = transcript(
        qb.QAEEstimator().estimate(1, 0.1, arm_with_range(-5, 15)),
        lambda request: {int(turn * 2**request.eval_qubits): request.shots},
    )
    assert request.eval_qubits == 7  # the fewest for a twentieth of the range
    assert (found.value, found.low, found.high) == pytest.approx(expected)


@pytest.mark.parametrize("epsilon", [0.3, 3e-3, 3e-7])
@pytest.mark.parametrize("sigma", [3, None])
def test_qmc2s_bands_add_up_to_the_reward_clipped_around_a_robust_centre(epsilon, sigma):
    plan, group_means = cheapest_plan(epsilon / 3, 0.01), chain([1e9], repeat(40.1))
    top = 3 * plan.edges[-1]
    rewards = 40.125 + np.geomspace(1e-3, 5 * top, 50) * [[-1], [1]]
    chances = np.random.default_rng(0).dirichlet(np.ones(100)).reshape(2, 50)

    def reply(request):
        if isinstance(request, qb.DirectShots):
            return {next(group_means): request.shots}
        turn = math.asin(math.sqrt((request.payoff(rewards) * chances).sum())) / math.pi
        return {turn * 2**request.eval_qubits: request.shots}  # as if the grid were exact

    estimation = qb.VarianceEstimator(sigma).estimate(epsilon, 0.01, arm_with_range(1, 7))
    requests, found = transcript(estimation, reply)
    assert plan.groups > 1
    assert requests[-1].payoff.offset == 40.125  # the nearest multiple of sigma / 8
    assert found.value == pytest.approx((rewards.clip(40.125 - top, 40.125 + top) * chances).sum())
    assert (found.low, found.high) == (found.value - epsilon, found.value + epsilon)
