import math

import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from support import most_failures

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.reports.crossing import Point, crossings, fit_crossing, isotonic
from qbandits.reports.intervals import Mean


def mean(values):
    return Mean(np.asarray(values, dtype=float), np.arange(len(values)))


def steady(rates, ratios):
    rivals = [mean([3] * 500), mean([1] * 500)]
    return [Point(rate, mean([r] * 500), rivals) for rate, r in zip(rates, ratios, strict=True)]


def test_the_monotone_fit_is_scipys():
    rng = np.random.default_rng(0)
    values, weights = rng.random((7, 50)), rng.integers(1, 100, 7)
    expected = [isotonic_regression(column, weights=weights).x for column in values.T]
    assert isotonic(values, weights) == pytest.approx(np.transpose(expected))


def test_a_power_law_crosses_where_it_equals_the_best_rival():
    rates = np.array([1e-4, 1e-3, 1e-2])
    fit = fit_crossing(steady(rates, (rates / 2.5e-3) ** 0.7))
    assert fit.rate == pytest.approx(2.5e-3)
    assert 2.3e-3 < fit.low < fit.rate < fit.high < 2.7e-3


def test_a_lucky_win_past_the_crossing_is_pooled_with_its_neighbours():
    fit = fit_crossing(steady([1e-3, 1e-2, 1e-1, 0.3], [0.5, 3.1, 0.9, 4]))
    assert fit.ratios == pytest.approx([0.5, 2, 2, 4])
    assert fit.rate == pytest.approx(10**-2.5)


def test_a_lock_in_at_one_rate_is_shared_with_the_higher_ones():
    points = steady([1e-3, 1e-2], [0.5, 2])
    points[0] = points[0]._replace(regret=mean([0.5] * 499 + [210]))  # 200 past the level of 10
    assert fit_crossing(points).ratios == pytest.approx([0.519 + 0.2, 2 + 0.2])


@pytest.mark.parametrize(("ratios", "side"), [([0.1, 0.5], math.inf), ([1.5, 2], -math.inf)])
def test_a_curve_that_stays_on_one_side_has_no_rate(ratios, side):
    assert fit_crossing(steady([1e-3, 1e-2], ratios))[:3] == (side,) * 3


def test_from_no_noise_the_curve_is_joined_linearly():
    assert fit_crossing(steady([0, 0.01], [0.5, 2])).rate == pytest.approx(0.005)


def test_the_interval_covers_the_crossing_of_heavy_tailed_runs():
    rng, rates, trials = np.random.default_rng(0), np.geomspace(1e-3, 1e-1, 5), 100
    ratios = np.minimum((rates / 0.008) ** 0.8, 1.4)

    def runs(scale):
        return mean(scale * rng.lognormal(0, 1.2, 200))

    misses = 0
    for _ in range(trials):
        rivals = [runs(1), runs(1.1)]
        points = [Point(rate, runs(r), rivals) for rate, r in zip(rates, ratios, strict=True)]
        fit = fit_crossing(points)
        misses += not fit.low <= 0.008 <= fit.high
    assert misses <= most_failures(trials, 0.05)


def test_a_crossing_says_when_no_rival_was_noiseless():
    problem = qb.MultiArmedBandit([copied_coin(mean, 2) for mean in (0.25, 0.3)])
    settings = {"noise": [1e-4, 0.2], "horizons": [2e4], "runs": 20}
    noisy, fair = (
        crossings(qb.run_experiment(qb.Experiment([problem], **players, **settings), jobs=1))[0]
        for players in (
            {"policies": ["qbayes", "ucb"]},
            {"policies": ["qbayes"], "rivals": ["ucb"]},
        )
    )
    assert "no noiseless rival" in noisy.sentence()
    assert fair.caveat is None
