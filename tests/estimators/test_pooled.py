import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import most_failures, scaled

import qbandits as qb
from qbandits.bandits.meter import Meter
from qbandits.estimators.adaptive import Brackets, NoiseBelief
from qbandits.estimators.pooled import Evidence, Pool, PooledBatch, fit_chords, regress

ACTIONS = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8], [0.8, 0, 0.6], [0.5, 0.5, 0.5]])
THETA = np.array([0.5, 0.1, 0.4])
PLAIN = qb.LinearBandit(ACTIONS, THETA)
DELTA, RUNS = 0.05, 6


def simulate(problem, noise, horizon, seed=0, **options):
    policy, engine = qb.AdaptiveQLinUCB(**options), qb.AerBlockEngine(noise)
    return qb.simulate(problem, policy, horizon, engine=engine, seed=seed)


def runs_with_a_miss(problem, noise, **belief):
    runs = [simulate(problem, noise, 10**6, seed, delta=DELTA, **belief) for seed in range(RUNS)]
    return sum(
        any(not s.low <= problem.means[s.arm] <= s.high for s in run.stages[:-1]) for run in runs
    )


@given(st.integers(0, 200), st.floats(0, 1), st.floats(-9, 0), st.floats(0.1, 1))
def test_a_chord_bounds_the_chance_on_a_dense_grid(iterates, low, log_width, gain):
    depth, high = 2 * iterates + 1, min(1.0, low + 10**log_width)
    brackets = Brackets(*np.array([depth, 0.5, gain, 0, 0])[:, None, None])
    chord = fit_chords(brackets, np.array([low]), np.array([high]))
    amplitudes = np.linspace(low, high, 2001)
    chance = 0.5 + gain * (np.sin(depth * np.arcsin(np.sqrt(amplitudes))) ** 2 - 0.5)
    line = chord.level + chord.slope * (amplitudes - (low + high) / 2)
    assert np.abs(chance - line).max() <= chord.bend.item() + 1e-10  # rounding of the angle


@pytest.mark.parametrize("seed", range(5))
def test_the_regression_is_ridge_least_squares_and_allows_for_any_bias(seed):
    rng = np.random.default_rng(seed)
    gain, bias = 10 ** rng.uniform(2, 8, len(ACTIONS)), 0.01 * rng.choice([-1, 1], len(ACTIONS))
    response = gain * (ACTIONS @ THETA + bias)
    evidence = Evidence(ACTIONS, response, gain, gain, 0.004 * gain, 0.006 * gain)
    targets = rng.normal(size=(20, 3))
    bounds = regress(evidence, targets, 0.5)
    design = (ACTIONS.T * gain) @ ACTIONS + np.eye(3)
    assert bounds.centre == pytest.approx(targets @ np.linalg.solve(design, ACTIONS.T @ response))
    variances = (targets @ np.linalg.inv(design) * targets).sum(axis=1)
    assert bounds.deviation**2 == pytest.approx(variances)
    radii = bounds.noise + bounds.bend + bounds.bracket
    assert (np.abs(bounds.centre - targets @ THETA) <= radii).all()


@pytest.mark.parametrize("noise", [None, "sycamore", "relaxation", scaled(1), scaled(10)])
def test_coverage_under_known_noise(noise):
    assert runs_with_a_miss(PLAIN, noise) <= most_failures(RUNS, DELTA)


@pytest.mark.parametrize("factor", [0.75, 1.25])
def test_coverage_with_a_margin_when_the_rates_are_off(factor):
    missed = runs_with_a_miss(PLAIN, scaled(factor), assumed_noise=scaled(1), margin=0.25)
    assert missed <= most_failures(RUNS, DELTA)


def test_coverage_is_lost_when_the_assumed_noise_is_far_off():
    assert runs_with_a_miss(PLAIN, scaled(10), assumed_noise="none") > most_failures(RUNS, DELTA)


def test_coverage_for_signed_rewards_on_wider_oracles():
    problem = qb.LinearBandit(ACTIONS, THETA * [1, -3, -1], deviations=([-0.2, 0.2], [0.5, 0.5]))
    assert runs_with_a_miss(problem, "sycamore") <= most_failures(RUNS, DELTA)


def test_an_action_that_is_never_tried_gets_a_narrow_interval_from_the_others():
    pool = Pool(np.array([[1, 0], [0, 1], [0.6, 0.8]]), 0.0, NoiseBelief(), 0.01)
    meter = Meter(qb.AerBlockEngine("sycamore"), "calls", np.random.default_rng(0))
    for action in [0, 1] * 80:
        arm = qb.Oracle.bernoulli([0.3, 0.4][action])
        meter.estimate(arm, PooledBatch(pool, action), 1, 0.01, 10**12)
    widths = pool.highs - pool.lows
    assert pool.lows[2] <= 0.6 * 0.3 + 0.8 * 0.4 <= pool.highs[2]
    assert widths[2] < 0.6 * widths[0] + 0.8 * widths[1] < 0.05  # independent errors part cancel


def test_noiseless_regret_grows_by_a_bounded_amount_per_decade():
    short, long = (simulate(PLAIN, None, horizon).regret for horizon in (10**6, 10**12))
    assert long < 4 * short  # ln(T)^2 grows fourfold, and sqrt(T) a thousandfold


def test_a_device_without_signal_ends_at_the_horizon_and_claims_nothing():
    run = simulate(PLAIN, "1,1", 10**12)
    assert sum(stage.rounds for stage in run.stages) == 10**12
    assert all(stage.high - stage.low > 0.8 for stage in run.stages[:-1])
