"""The compiled posterior against plain, slow twins."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from qbandits.estimators.bayes import grid
from qbandits.estimators.bayes.curve import DEPTHS, Shape, gate_errors, make_model
from qbandits.estimators.bayes.posterior import Posterior
from qbandits.estimators.bayes.summaries import Samples, expectile, interval, tail_end

RATIO = 1.4
PRIOR = gate_errors(RATIO)[1]


def curve(angle, decay, depth):
    return 0.5 - 0.5 * np.exp(-decay * (depth - 0.5)) * np.cos(2 * depth * angle)


def fed(model, mean, decay, depth_indices, shots, stray=0.0):
    """A posterior that was refreshed after every batch."""
    rng, posterior = np.random.default_rng(1), Posterior(model, 1.0, 25.0)
    for depth_index in depth_indices:
        chance = curve(np.arcsin(np.sqrt(mean)), decay, DEPTHS[depth_index]) + stray * rng.normal()
        posterior.add(depth_index, shots, rng.binomial(shots, np.clip(chance, 0, 1)))
        posterior.refresh(PRIOR)
    return posterior


def slow_fit(data, model, angle, decay_index):
    """One cell's ridge regression, as a least-squares problem. Gives its deviance and fit."""
    depths, decay = DEPTHS[data[:, grid.DEPTH_INDEX].astype(int)], model.decays[decay_index]
    shots, seen = data[:, grid.SHOTS], data[:, grid.SEEN]

    def chances(change):
        visibility = np.exp(-decay * np.exp(change[0]) * (depths - 0.5))
        contrast, offset, drift = np.add(model.shape, change[1:4])
        wave = change[4] * np.sin(2 * depths * angle) / np.sin(2 * angle)
        wave -= contrast * np.cos(2 * depths * angle)
        return 0.5 + offset + drift * (1 - visibility) + visibility * wave / 2

    prior = chances(np.zeros(5))
    slopes = np.transpose([(chances(step) - chances(-step)) / 2e-5 for step in 1e-5 * np.eye(5)])
    held = np.clip(prior, 0.01, 0.99)
    deviances = 2 * (special.rel_entr(seen, held) + special.rel_entr(1 - seen, 1 - held))
    misfits = 0.002 + 0.015 * (1 - np.exp(-decay * (depths - 0.5)))
    errors = np.sqrt((seen - held) ** 2 / deviances / shots + misfits**2)
    design = np.vstack([slopes / errors[:, None], np.diag(np.sqrt(model.precisions[decay_index]))])
    fit, (deviance,), *_ = np.linalg.lstsq(design, np.append((seen - prior) / errors, np.zeros(5)))
    return deviance, fit


def test_the_series_agree_with_their_slow_twins_in_numpy():
    phases = np.concatenate([np.linspace(-7, 7, 301), np.geomspace(1e-12, 1e3, 99)])
    found = np.array([grid.cos_sin(phase) for phase in phases])
    assert found[:, 0] == pytest.approx(np.cos(phases), abs=1e-12)
    assert found[:, 1] == pytest.approx(np.sin(phases), abs=1e-12)
    assert grid.cos_sin(1e-12)[1] == pytest.approx(1e-12, rel=1e-12, abs=0)
    chances = np.linspace(0.01, 0.99, 99)
    assert list(map(grid.log_chance, chances)) == pytest.approx(np.log(chances), abs=1e-13)


def test_cells_that_were_updated_batch_by_batch_hold_the_whole_regression():
    model = make_model(2.0, RATIO, Shape(0.95, 0.01, 0.02))
    posterior = fed(model, 0.3, 0.02, [0, 1, 3, 1, 6, 9, 6, 11, 0, 9], 200)
    points = posterior.points[posterior.points[:, grid.DECAY_INDEX].argsort()[-60:]]
    decay_indices = points[:, grid.DECAY_INDEX].astype(int)
    slow = [
        slow_fit(posterior.data, model, angle, decay_index)
        for angle, decay_index in zip(points[:, grid.THETA], decay_indices, strict=True)
    ]
    deviances, fits = map(np.array, zip(*slow, strict=True))
    assert points[:, grid.DECAY :] == pytest.approx(fits + np.array([0, *model.shape, 0]), abs=1e-6)
    weights = np.exp(-deviances / 2) * PRIOR[decay_indices] * points[:, grid.SPAN]
    shares = points[:, grid.WEIGHT] / points[:, grid.WEIGHT].sum()
    assert shares == pytest.approx(weights / weights.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("mean", "decay", "depth_indices"),
    [(0.3, 0.01, range(12)), (0.9, 0.05, range(6)), (0.62, 0.02, [4, 4]), (0.05, 0.03, [0, 2, 5])],
    ids=["ladder", "heavy", "aliases", "small"],
)
def test_the_posterior_is_that_of_a_fine_grid_with_binomial_likelihoods(mean, decay, depth_indices):
    exact = make_model(2.0, RATIO, Shape(1.0, 0.0, 0.0), prior_width=1e-4, misfit=1e-4)
    exact.precisions[:, 0] = 1e12
    posterior = fed(exact, mean, decay, depth_indices, 40)
    angles, logs = (np.arange(20_000) + 0.5) * np.pi / 40_000, np.log(PRIOR)[:, None]
    for depth_index, shots, seen, *_ in posterior.data:
        chance = curve(angles, exact.decays[:, None], DEPTHS[int(depth_index)])
        logs = logs + shots * (special.xlogy(seen, chance) + special.xlogy(1 - seen, 1 - chance))
    below = np.cumsum(np.exp(logs - logs.max()).sum(0))
    for share in (0.025, 0.2, 0.6, 0.975):
        found = tail_end(posterior.points, share, 1.0)
        # Cells a standard deviation wide misplace up to about a hundredth of the weight.
        assert np.interp(found, np.sin(angles) ** 2, below / below[-1]) == pytest.approx(
            share, abs=0.015
        )


def test_an_alias_that_slept_wakes_when_later_data_favour_it():
    posterior, truth = Posterior(make_model(2.0, RATIO), 1.0, 20.0), np.arcsin(np.sqrt(0.8))
    posterior.add(0, 30, 3)
    posterior.refresh(PRIOR)
    assert not (abs(posterior.points[:, grid.THETA] - truth) < 0.05)[
        posterior.points[:, grid.DECAY_INDEX] < len(PRIOR) - 12
    ].any()
    for depth_index in range(9):
        posterior.add(depth_index, 5000, round(5000 * curve(truth, 0.004, DEPTHS[depth_index])))
        posterior.refresh(PRIOR)
    _, low, high = interval(posterior.points, 0.05)
    assert 0.795 < low < 0.8 < high < 0.805


@pytest.mark.parametrize(("stray", "least", "most"), [(0.0, 0.0, 0.2), (0.03, 2.0, 8.0)])
def test_the_misfit_is_learnt_from_what_the_curve_leaves(stray, least, most):
    posterior = fed(make_model(2.0, RATIO), 0.37, 0.01, range(18), 10**7, stray)
    assert least < posterior.misfit() <= most


@pytest.mark.parametrize("factor", [1e-3, 1.0, 40.0, 1e7])
def test_the_expectile_solves_its_equation_within_cells(factor):
    points = np.array([[0.7, 0.1, 0.2], [0.299, 0.15, 0.5], [0.001, 0.9, 1.0]])
    means = np.linspace(points[:, grid.LOW], points[:, grid.HIGH], 200_001)

    def balance(level):
        gains = np.where(means > level, factor, 1) * (means - level)
        return gains.mean(0) @ points[:, grid.WEIGHT]

    assert expectile(points, factor) == pytest.approx(optimize.brentq(balance, 0, 1), abs=1e-5)


@pytest.mark.parametrize(("ones", "zeros"), [(3, 9), (400, 100), (0, 20), (10**7, 10**9)])
def test_a_coins_samples_give_the_jeffreys_posterior(ones, zeros):
    samples, exact = Samples(), stats.beta(ones + 0.5, zeros + 0.5)
    for counts in ({-2.0: zeros}, {6.0: ones}):
        samples.add(counts, (-2.0, 6.0))
    assert expectile(samples.points(), 1.0) == pytest.approx(exact.mean(), abs=0.02 * exact.std())
    assert exact.sf(tail_end(samples.points(), 0.025, -1.0)) == pytest.approx(0.025, abs=0.003)


def test_narrow_rewards_give_a_narrow_posterior_that_allows_for_a_rare_one():
    samples = Samples()
    samples.add({0.49: 5000, 0.51: 5000}, (0.0, 1.0))
    _, low, high = interval(samples.points(), 0.05)
    normal = 2 * 1.96 * 0.01 / 100
    assert 1.2 * normal < high - low < 2 * normal  # a coin would give 50 times as much
