"""iqae, mlae and plain Monte Carlo, against closed forms and plain slow versions."""

import math

import numpy as np
import pytest
from scipy import stats
from support import most_failures

import qbandits as qb
from qbandits.estimators import published

ESTIMATORS = [qb.IterativeEstimator(), qb.MaximumLikelihoodEstimator(), qb.SamplingEstimator()]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)


def estimates(oracle, epsilon, estimator, runs, noise=None, delta=0.05):
    options = {"estimator": estimator, "engine": qb.AerBlockEngine(noise)}
    return [qb.estimate_mean(oracle, epsilon, delta, seed=s, **options) for s in range(runs)]


@each_estimator
def test_the_confidence_is_met_without_noise(estimator):
    misses = 0
    for chance in (0, 0.012, 0.105, 0.25, 0.5, 0.83, 1):
        oracle = qb.Oracle.bernoulli(10 + 4 * chance, reward_range=(10, 14))
        for found in estimates(oracle, 0.04, estimator, 30):
            assert found.value - 0.04 - 1e-12 <= found.low <= found.high <= found.value + 0.04001
            misses += not found.low - 1e-12 <= oracle.mean <= found.high + 1e-12
    assert misses <= most_failures(7 * 30, 0.05)


@pytest.mark.parametrize(("estimator", "power"), list(zip(ESTIMATORS, (1, 1, 2), strict=True)))
def test_calls_grow_as_the_right_power_of_the_accuracy(estimator, power):
    coarse, fine = (
        np.mean([e.calls for e in estimates(qb.Oracle.bernoulli(0.3), epsilon, estimator, 5)])
        for epsilon in (1e-3, 1e-6)
    )
    assert math.log(fine / coarse, 1000) == pytest.approx(power, abs=0.1)


def test_monte_carlo_takes_about_the_textbooks_number_of_samples():
    bell = qb.Oracle.discrete([0.4, 0.5, 0.6], [0.25, 0.5, 0.25])
    (found,) = estimates(bell, 1e-4, qb.SamplingEstimator(), 1)
    assert 1 <= found.calls / (1.96**2 * bell.variance / 1e-8) <= 1.2


@pytest.mark.parametrize("delta", [0.5, 0.2, 0.05, 0.005])
def test_monte_carlo_meets_its_confidence_on_a_handful_of_samples(delta):
    means = np.linspace(0.01, 0.99, 197)
    for epsilon in (0.26, 0.3, 0.35, 0.4):  # so coarse that one batch of fixed size is taken
        samples = estimates(qb.Oracle.bernoulli(0), epsilon, qb.SamplingEstimator(), 1, delta=delta)
        ones = np.arange((shots := samples[0].calls) + 1)[:, None]
        chances = stats.binom.pmf(ones, shots, means) * (abs(ones / shots - means) > epsilon)
        assert chances.sum(axis=0).max() <= delta


def test_monte_carlo_waits_for_a_rare_large_reward():
    rare = qb.Oracle.discrete([0, 100], [0.989, 0.011])
    errors = [abs(e.value - rare.mean) for e in estimates(rare, 1, qb.SamplingEstimator(), 200)]
    assert sum(error > 1 for error in errors) <= most_failures(200, 0.05)


@each_estimator
def test_noise_biases_the_estimate_but_cannot_hang_it(estimator):
    found = estimates(qb.Oracle.bernoulli(0.3), 1e-5, estimator, 5, qb.Noise(0.05))
    assert not any(each.low <= 0.3 <= each.high for each in found)


def test_clopper_and_pearsons_limits_are_scipys():
    for ones in (0, 3, 20):
        expected = stats.binomtest(ones, 20).proportion_ci(0.98)
        assert published._clopper_pearson(ones, 20, 0.01) == pytest.approx(expected)


def test_the_next_depth_is_the_deepest_that_keeps_the_curve_monotone():
    rng = np.random.default_rng(0)
    for low, width in zip(rng.uniform(0, 0.9, 50), 10 ** rng.uniform(-3.5, -1, 50), strict=True):
        fitting = [
            depth
            for depth in range(7, int(1 / width) + 1, 2)
            if math.floor(depth * low) == math.floor(depth * (low + width))
        ]
        assert published._next_depth(3, low, low + width) == max(fitting, default=None)


@pytest.mark.parametrize("mean", [0.25, 0.5])
def test_iqae_reaches_a_tiny_epsilon_where_most_depths_do_not_fit(mean):
    (found,) = estimates(qb.Oracle.bernoulli(mean), 1e-11, qb.IterativeEstimator(), 1)
    assert abs(found.value - mean) <= 1e-11
    assert found.calls < 100 / 1e-11


def test_the_pruned_likelihood_search_finds_what_a_full_grid_finds():
    rng, depths = np.random.default_rng(1), np.array([1, 3, 5, 9, 17, 33])
    grid = np.linspace(1e-6, math.pi / 2 - 1e-6, 40_000)
    for angle in rng.uniform(0, math.pi / 2, 10):
        ones = rng.binomial(10, np.sin(depths * angle) ** 2)
        chances = np.sin(np.outer(grid, depths)) ** 2
        logs = np.log(chances) @ ones + np.log1p(-chances) @ (10 - ones)
        kept = np.sin(grid[2 * (logs.max() - logs) <= 6]) ** 2
        _, *ends = published._likely_amplitudes(dict(zip(depths, ones, strict=True)), 10, 6)
        assert ends == pytest.approx([kept.min(), kept.max()], abs=2e-3)


@pytest.mark.parametrize("name", ["iqae", "mlae", "sampling"])
def test_qucb_finds_the_best_arm_with_each(name):
    study = qb.Experiment([qb.MultiArmedBandit([0.2, 0.7])], [f"qucb,estimator={name}"], runs=2)
    (cell,) = qb.run_experiment(study, jobs=1)
    assert (cell.pulls[:, 1] > 0.9 * cell.horizon).all()
