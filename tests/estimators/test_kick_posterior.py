import math

import numpy as np
import pytest
from support import most_failures

import qbandits as qb
from qbandits.bandits.meter import Meter
from qbandits.engines.analytic import probe_coherence
from qbandits.estimators.bayes import kick_grid, kick_posterior

VALUES, CHANCES = np.array([0.1, 0.2, 0.35, 0.7]), np.array([0.4, 0.35, 0.2, 0.05])
SKEWED = qb.Oracle.discrete(VALUES, CHANCES)


def bill_of(oracle, epsilon, engine, seed=0):
    meter = Meter(engine, "calls", np.random.default_rng(seed))
    return meter.estimate(oracle, qb.BayesEstimator(), epsilon, 0.05, 10**15)


def kinds_of(bill):
    return {use.kind for use in bill.circuits}


def holds(found, oracle):
    return found.low <= oracle.mean <= found.high


@pytest.mark.parametrize("reflections", [2, 7, 40])
def test_the_likeliest_mean_of_exact_outcomes_is_the_true_one(reflections):
    mean, variance = SKEWED.mean, SKEWED.variance
    scale = 1.5 * math.sqrt(variance)
    shape = kick_grid.response(
        kick_grid.Rewards(1e3, mean, variance, VALUES - mean, CHANCES), scale
    )
    radian = scale * (1 + shape[0]) / (4 * reflections)
    kick = qb.Kick(mean - 0.6 * radian, scale)
    coherence = probe_coherence(CHANCES, kick.turns(VALUES), reflections)
    assert abs(coherence) == pytest.approx(shape[1], abs=1.1 * (1 - shape[1]))
    lines = [
        (
            reflections,
            *kick[:2],
            angle,
            100,
            (1 + (coherence * np.exp(1j * angle)).imag) / 2,
            *shape,
        )
        for angle in (-1.0, 0.0, 1.0)
    ]
    edges = mean + radian * np.linspace(-3, 3, 301)
    deviances = np.zeros((300, 2, 1))
    kick_grid.add_lines(deviances, edges, np.zeros(1), np.array(lines))
    assert edges[deviances[:, 0, 0].argmin()] == pytest.approx(mean, abs=0.12 * radian)


def test_a_kick_at_its_least_scale_feels_most_of_a_rare_reward():
    chance, reflections = 1e-6, 20
    kick = qb.Kick(0.0, kick_posterior._REACH / reflections)
    felt = probe_coherence(np.array([1 - chance, chance]), kick.turns([0, 1]), reflections).imag
    assert 0.8 < felt / (4 * reflections * chance / kick.scale) < 1.2


@pytest.mark.parametrize("readout", [0.0, (0.02, 0.1)], ids=["gates", "readout"])
def test_a_register_takes_a_small_share_of_monte_carlos_calls(readout):
    engine, epsilon = qb.AerBlockEngine(qb.Noise(1e-4 / 3, 1e-4, readout=readout)), 4e-4
    bills = [bill_of(SKEWED, epsilon, engine, seed) for seed in range(12)]
    assert all(kinds_of(bill) == {"direct", "kick"} for bill in bills)
    assert all(bill.estimate.high - bill.estimate.low <= 2 * epsilon for bill in bills)
    assert sum(not holds(bill.estimate, SKEWED) for bill in bills) <= most_failures(12, 0.05)
    assert np.mean([bill.calls for bill in bills]) < 0.1 * 1.96**2 * SKEWED.variance / epsilon**2


def test_kicks_learn_the_decay_and_the_readout_error():
    engine = qb.AerBlockEngine(qb.Noise(0.0, 2e-3, readout=(0.02, 0.1)))
    fits = [bill_of(SKEWED, 3e-4, engine, seed).estimate.noise for seed in range(5)]
    kick = qb.Kick(SKEWED.mean, 0.22, math.pi / 2)
    # Near the depths that it uses, the contrast and the decay can stand in for each other.
    ones = engine.distribution(qb.Program(SKEWED, "kick", 25, kick))[1]
    left = np.mean([fit.contrast * math.exp(-50.5 * fit.decay) for fit in fits])
    assert left == pytest.approx(2 * ones - 0.92, abs=0.08)  # one run scatters by about 0.07
    assert np.mean([fit.offset for fit in fits]) == pytest.approx(-0.04, abs=0.025)


def test_an_unseen_large_reward_is_found_though_samples_miss_it():
    oracle = qb.Oracle.discrete([0.29, 0.3, 0.31, 1], [0.25, 0.499, 0.25, 0.001])
    found = [bill_of(oracle, 2e-4, qb.AnalyticEngine(), seed).estimate for seed in range(12)]
    assert sum(not holds(each, oracle) for each in found) <= most_failures(12, 0.05)


def test_coins_and_rewards_that_are_nearly_a_rare_coin_take_grovers_iterate():
    assert kinds_of(bill_of(qb.Oracle.bernoulli(0.3), 1e-3, qb.AnalyticEngine())) == {"grover"}
    nearly = qb.Oracle.discrete([0, 0.999], [0.998, 0.002])
    bill = bill_of(nearly, 1e-4, qb.AnalyticEngine())
    assert "grover" in kinds_of(bill)
    assert abs(bill.estimate.value - nearly.mean) < 2e-4


def test_total_noise_is_not_taken_for_the_mean_of_the_values():
    found = bill_of(SKEWED, 0.05, qb.AerBlockEngine(qb.Noise(0.9, 0.9))).estimate
    assert (found.low, found.high, found.at_floor) == (0, 1, True)
