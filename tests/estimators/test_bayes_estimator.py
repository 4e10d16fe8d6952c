import json
from dataclasses import astuple

import numpy as np
import pytest
from support import most_failures

import qbandits as qb
from qbandits.circuit.oracle import copied_coin


def estimate(oracle, epsilon, engine, seed=0):
    learner = qb.BayesEstimator()
    return qb.estimate_mean(oracle, epsilon, 0.05, estimator=learner, engine=engine, seed=seed)


@pytest.mark.parametrize(
    ("noise", "qubits"),
    [
        (qb.Noise(zz=0.1, twirl=True), 3),
        (qb.load_noise("relaxation", twirl=True), 2),
        (qb.Noise(0.00213, 0.00683, readout=(0.02, 0.08)), 1),
    ],
    ids=["twirled-zz", "relaxation", "readout"],
)
def test_intervals_reach_the_accuracy_and_seldom_miss(noise, qubits):
    engine, misses = qb.AerBlockEngine(noise), 0
    for mean in (0.01, 0.3, 0.52, 0.97):
        arm = copied_coin(mean, qubits)
        for seed in range(6):
            found = estimate(arm, 2e-3, engine, seed)
            assert not found.at_floor
            assert found.value - 2e-3 <= found.low + 1e-12 < found.high <= found.value + 2.001e-3
            misses += not found.low <= mean <= found.high
    assert misses <= most_failures(24, 0.05)


def test_twirling_mends_intervals_that_a_coherent_error_biases():
    arm = copied_coin(0.3, 3)
    with pytest.warns(qb.QBanditsWarning, match="may be biased"):
        biased = estimate(arm, 1e-3, qb.AerBlockEngine(qb.Noise(zz=0.15)))
    twirled = estimate(arm, 1e-3, qb.AerBlockEngine(qb.Noise(zz=0.15, twirl=True)))
    assert abs(biased.value - 0.3) > 2e-3 > abs(twirled.value - 0.3)


@pytest.mark.parametrize(
    ("mean", "epsilon", "calls"), [(0.3, 0.1, 600), (0.5, 0.1, 600), (0.3, 1e-3, 10_000)]
)
def test_without_noise_no_run_goes_on_and_on(mean, epsilon, calls):
    arm, engine = qb.Oracle.bernoulli(mean), qb.AnalyticEngine()
    assert np.mean([estimate(arm, epsilon, engine, seed).calls for seed in range(12)]) < calls


@pytest.mark.parametrize("mean", [0.0, 0.5, 1.0])
def test_means_that_hide_the_noise_are_still_placed(mean):
    found = estimate(qb.Oracle.bernoulli(mean), 1e-3, qb.AerBlockEngine("sycamore"))
    assert not found.at_floor
    assert found.low <= mean <= found.high


def test_it_learns_the_decay_and_the_readout_error():
    rate, up, down = 0.004, 0.02, 0.1
    engine = qb.AerBlockEngine(qb.Noise(rate, readout=(up, down)))
    fits = [estimate(qb.Oracle.bernoulli(0.3), 1e-4, engine, seed).noise for seed in range(3)]
    decay, contrast, offset, _ = np.median([astuple(fit) for fit in fits], axis=0)
    assert decay == pytest.approx(2 * rate, rel=0.1)  # an iterate is four gates
    assert contrast == pytest.approx(1 - up - down, abs=0.02)
    assert offset == pytest.approx((up - down) / 2, abs=0.01)


def test_without_noise_calls_grow_as_one_over_epsilon():
    arm = qb.Oracle.discrete([-20, 10, 60], [0.2, 0.5, 0.3])
    for epsilon in (1e-2, 1e-6):
        found = estimate(arm, epsilon, qb.AnalyticEngine())
        assert abs(found.value - arm.mean) < 2 * epsilon
        assert found.calls < 30 * 80 / epsilon


@pytest.mark.parametrize(("usual", "rare"), [(10, 100), (90, 0)], ids=["gain", "loss"])
def test_a_rare_far_reward_does_not_bias_the_interval(usual, rare):
    # It moves the mean by nine times the accuracy, and a few hundred samples seldom show it.
    values, chances = [usual - 1, usual, usual + 1, rare], [0.3, 0.399, 0.3, 0.001]
    arm, engine = qb.Oracle.discrete(values, chances, reward_range=(0, 100)), qb.AerBlockEngine()
    found = [estimate(arm, 0.01, engine, seed) for seed in range(10)]
    assert sum(not each.low <= arm.mean <= each.high for each in found) <= most_failures(10, 0.05)
    assert abs(np.median([each.value for each in found]) - arm.mean) < 0.007  # 3 standard errors


def test_poor_readout_of_a_registers_samples_does_not_bias_a_short_run():
    arm = qb.Oracle.discrete([0.97, 0.98, 0.99, 1], [0.1, 0.1, 0.1, 0.7], reward_range=(0, 1))
    engine = qb.AerBlockEngine(qb.Noise(readout=(0.02, 0.08)))
    found = [estimate(arm, 4e-3, engine, seed) for seed in range(20)]
    assert sum(not each.low <= arm.mean <= each.high for each in found) <= most_failures(20, 0.05)


def test_kicks_that_fade_within_a_few_calls_claim_no_narrow_interval():
    arm = qb.Oracle.discrete([0, 1, 2, 3], [0.9, 0.05, 0.03, 0.02])
    noise = qb.Noise(t1=10e-6, t2=8e-6, one_qubit_time=35e-9, two_qubit_time=300e-9, twirl=True)
    for seed in range(3):
        found = estimate(arm, 0.012, qb.AerBlockEngine(noise), seed)
        assert found.at_floor
        assert found.low < arm.mean < found.high


def test_total_noise_is_not_taken_for_a_mean_of_a_half():
    found = estimate(qb.Oracle.bernoulli(0.2), 0.05, qb.AerBlockEngine(qb.Noise(0.95, 0.95)))
    assert (found.low, found.high, found.at_floor, found.noise) == (0, 1, True, None)
    assert "too little signal" in found.reason


def test_heavy_noise_gives_a_floor_and_its_reason():
    found = estimate(copied_coin(0.3, 3), 1e-4, qb.AerBlockEngine(qb.Noise(0.0213, 0.0683)))
    assert found.at_floor
    assert found.low < 0.3 < found.high < found.low + 0.1
    assert "fades" in found.reason
    assert found.reason in found._repr_html_()
    assert "learnt decay" in found._repr_html_()


def test_the_command_reports_the_noise_and_the_reason(cli):
    command = "estimate --mean 0.3 --estimator bayes --runs 3 --epsilon 1e-3 --noise"
    report = json.loads(cli(command, "sycamore", "--json")[1])
    decays = [run["learnt_noise"]["decay"] for run in report["runs"]]
    assert report["learnt_noise"]["decay"] == np.median(decays)
    assert report["reason"] is None
    assert "Noise learnt" in cli(command, "sycamore")[1]
    status, printed, errors = cli(command, "0.95,0.95", "--runs", "1")
    assert status == 0
    assert "too little signal" in errors
    assert "Noise learnt" not in printed
