import math

import numpy as np
import pytest
from scipy import optimize, special

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.policies import top_two

STOPPING = ["qelim", "qelim,estimator=qae", "qtoptwo", "elimination", "toptwo"]


def rows(arms, policies, **settings):
    found = qb.best_arm(qb.MultiArmedBandit(arms), policies, jobs=1, **settings).cells
    return {row["policy"]: row for row in found}


def plain_top_two(means, delta, rng):
    """The textbook's rule, 50 samples at a time, with Gaussian likelihood ratios."""
    counts, wins = np.full(2, 50), rng.binomial(50, means)
    while True:
        seen = wins / counts
        variances = seen * (1 - seen)
        ratio = (seen[0] - seen[1]) ** 2 / (2 * (variances / counts).sum())
        if ratio > math.log((1 + math.log(counts.sum())) / delta):
            return counts.sum()
        arm = (variances / counts**2).argmax()
        counts[arm] += 50
        wins[arm] += rng.binomial(50, means[arm])


def test_every_policy_names_the_best_of_several_arms():
    found = rows({"a": 0.3, "b": 0.62, "c": 0.55, "d": 0.0}, STOPPING, runs=20, delta=0.1)
    for row in found.values():
        assert row["unfinished"] == 0
        assert row["named"]["b"] >= 18
        assert row["error_rate"] == pytest.approx(1 - row["named"]["b"] / 20)
    assert found["toptwo"]["mean_calls"] < 0.5 * found["elimination"]["mean_calls"]


def test_toptwo_is_as_strong_as_the_plain_rule():
    rng = np.random.default_rng(0)
    plain = np.mean([plain_top_two([0.27, 0.3], 0.05, rng) for _ in range(200)])
    (row,) = rows([0.27, 0.3], ["toptwo"], runs=200).values()
    assert 0.75 * plain < row["mean_calls"] < 1.25 * plain  # each mean has an error of 5%
    assert row["error_rate"] <= 0.05


def test_qtoptwo_takes_a_fraction_of_the_classical_calls_under_sycamore_noise():
    found = rows([0.29, 0.3], (), noise="sycamore", runs=30)
    assert (found["toptwo"]["noise"], found["qtoptwo"]["noise"]) == ("none", "sycamore")
    assert found["qtoptwo"]["mean_calls"] < 0.16 * found["toptwo"]["mean_calls"]
    assert found["qtoptwo"]["error_low"] <= 0.05


def test_tied_worse_arms_do_not_starve_the_best():
    # Sampling all ten arms alike would take about 10,000 calls.
    (row,) = rows([0.3] * 9 + [0.4], ["toptwo"], runs=25, horizon=1e5).values()
    assert row["unfinished"] == 0


def test_qtoptwo_is_not_hasty_under_noise_that_it_has_yet_to_learn():
    # Hasty verdicts come within the first thousand calls. Unchecked, a tenth of runs err.
    arms = [copied_coin(mean, 3) for mean in (0.8, 0.805)]
    (row,) = rows(arms, ["qtoptwo"], noise=0.15, runs=100, horizon=1500).values()
    assert row["error_rate"] <= 0.05


def test_a_rival_stops_at_the_same_confidence():
    found = rows([0.2, 0.5], (), delta=0.001, runs=2)
    assert {row["delta"] for row in found.values()} == {0.001}


@pytest.mark.parametrize("mean", [0.0, 0.4])
def test_tied_arms_end_at_the_budget_and_are_never_an_error(mean):
    found = rows([mean, mean], STOPPING, runs=3, horizon=1e5, delta=1e-3)
    for row in found.values():
        assert (row["unfinished"], row["mean_calls"], row["error_rate"]) == (3, 1e5, 0)


def test_qelim_names_no_arm_once_noise_stops_its_intervals_shrinking():
    policy = qb.QElimination(estimator=qb.AdaptiveEstimator(margin=0.5))
    (row,) = rows([0.4, 0.401], [policy], noise="readout", runs=2).values()
    assert row["unfinished"] == 2


def test_one_arm_is_named_without_a_call():
    assert {row["mean_calls"] for row in rows([0.4], STOPPING, runs=1).values()} == {0}


def test_rewards_in_other_units_take_the_same_calls():
    def calls(low, high):
        arms = [qb.Oracle.discrete([low, high], [1 - p, p]) for p in (0.3, 0.45)]
        problem = qb.MultiArmedBandit(arms)
        policies = qb.Elimination(), qb.TopTwo(), qb.QElimination(), qb.QTopTwo()
        return [qb.simulate(problem, each, 10**7, seed=1).stages[-1].start for each in policies]

    assert calls(-8, 24) == calls(0, 1)


def test_the_likelihood_ratio_of_coins_is_bernoullis():
    def divergence(p, q):
        return special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)

    table = np.array([[n, p, p * (1 - p)] for n, p in [(50, 0.0), (900, 0.04), (400, 0.09)]])
    ratios = [
        optimize.minimize_scalar(
            lambda q, n=n, p=p: n * divergence(p, q) + 400 * divergence(0.09, q), bounds=(p, 0.09)
        ).fun
        for n, p, _ in table[:2]
    ]
    assert top_two._log_ratios(table, 2) == pytest.approx([*ratios, math.inf], rel=1e-4)


def test_the_chance_that_a_rival_leads_agrees_with_draws_from_both_posteriors():
    rng = np.random.default_rng(0)
    posteriors, draws = [], []
    for edges in ([0.1, 0.3, 0.35, 0.6], [0.2, 0.32, 0.5, 0.9]):
        points, weights = np.zeros((3, top_two.HIGH + 1)), rng.dirichlet(np.ones(3))
        points[:, top_two.WEIGHT] = weights
        points[:, top_two.LOW], points[:, top_two.HIGH] = edges[:-1], edges[1:]
        cells = points[rng.choice(3, 200_000, p=weights)]
        posteriors.append(points)
        draws.append(rng.uniform(cells[:, top_two.LOW], cells[:, top_two.HIGH]))
    seen = (draws[0] > draws[1]).mean()
    assert top_two._chance_above(*posteriors) == pytest.approx(seen, abs=0.004)  # 4 errors
    assert top_two._moments(posteriors[0]) == pytest.approx(
        (draws[0].mean(), draws[0].var()), rel=0.01
    )
