import numpy as np
import pytest
from scipy import stats
from support import most_failures

from qbandits.reports.intervals import Mean, fitted_power, ratio_to_least

TRIALS = 300
LAWS = {
    "exponential": (lambda rng, n: rng.exponential(20, n), 20),
    "lognormal": (lambda rng, n: rng.lognormal(0, 1.5, n), np.exp(1.125)),
    "lock-ins": (lambda rng, n: rng.exponential(20, n) + 2000 * (rng.random(n) < 0.05), 120),
}


def mean(values, ceiling=np.inf):
    return Mean(np.asarray(values, dtype=float), np.arange(len(values)), ceiling)


def misses(intervals, truth):
    return sum(not low <= truth <= high for _, low, high in intervals)


@pytest.mark.parametrize("law", LAWS)
def test_intervals_cover_the_mean_and_the_ratio(law):
    (draw, truth), rng = LAWS[law], np.random.default_rng(1)
    pairs = [(mean(draw(rng, 100)), mean(rng.exponential(5, 100))) for _ in range(TRIALS)]
    allowed = most_failures(TRIALS, 0.05)
    assert misses((own.interval() for own, _ in pairs), truth) <= allowed
    assert misses((ratio_to_least(own, [rival]) for own, rival in pairs), truth / 5) <= allowed
    assert misses((ratio_to_least(rival, [own]) for own, rival in pairs), 5 / truth) <= allowed


@pytest.mark.parametrize("law", ["lognormal", "lock-ins"])
def test_students_interval_fails_on_the_same_laws(law):
    (draw, truth), rng = LAWS[law], np.random.default_rng(1)
    samples = draw(rng, (TRIALS, 100))
    half = stats.t.ppf(0.975, 99) * stats.sem(samples, axis=1)
    assert np.sum(abs(samples.mean(axis=1) - truth) > half) > most_failures(TRIALS, 0.05)


def test_the_worst_case_limit_covers_lock_ins_that_were_not_seen():
    rng = np.random.default_rng(2)
    found = [mean(20 + 1980 * (rng.random(30) < 0.02), 2000) for _ in range(TRIALS)]
    truth = 20 + 1980 * 0.02
    assert sum(each.worst_case_high() < truth for each in found) <= most_failures(TRIALS, 0.025)
    assert misses((each.interval() for each in found), truth) > TRIALS / 3  # as the manual warns


@pytest.mark.parametrize(("bad", "runs"), [(3, 40), (20, 300), (30, 5000)])
def test_runs_of_two_kinds_get_clopper_and_pearsons_limits(bad, runs):
    values = np.random.default_rng(3).permutation(np.arange(runs) < bad)
    exact = stats.binomtest(bad, runs).proportion_ci()
    assert mean(values, 1).interval()[1:] == pytest.approx(exact, rel=0.08)


@pytest.mark.parametrize("runs", [1000, 20_000])
def test_many_light_tailed_runs_get_about_the_normal_interval(runs):
    values = np.random.default_rng(4).uniform(0, 1, runs)
    _, low, high = mean(values).interval()
    assert high - low == pytest.approx(2 * 1.96 * stats.sem(values), rel=0.15)


def test_the_luckiest_of_equal_rivals_does_not_make_a_loss():
    rng = np.random.default_rng(5)
    trials = [[mean(rng.exponential(1, 60)) for _ in range(7)] for _ in range(150)]
    ratios = [ratio_to_least(own, rivals) for own, *rivals in trials]
    assert np.median([ratio.value for ratio in ratios]) > 1.1
    assert misses(ratios, 1) <= most_failures(150, 0.05)


def test_runs_that_share_their_luck_are_paired():
    luck = np.random.default_rng(6).uniform(1, 100, 500)
    _, low, high = ratio_to_least(mean(0.9 * luck), [mean(luck)])
    assert 0.85 < low < 0.9 < high < 0.95


def test_the_slope_is_the_least_squares_one_and_its_interval_covers():
    rng, horizons = np.random.default_rng(7), np.array([1e3, 1e4, 3e4, 1e6])
    trials = [[mean(t**0.5 * rng.lognormal(0, 1, 50)) for t in horizons] for _ in range(100)]
    slope, intercept = fitted_power(horizons, trials[0])
    line = np.polyfit(np.log(horizons), np.log([each.value for each in trials[0]]), 1)
    assert (slope.value, intercept) == pytest.approx(line)
    slopes = [fitted_power(horizons, means)[0] for means in trials]
    assert misses(slopes, 0.5) <= most_failures(100, 0.05)
    assert np.median([high - low for _, low, high in slopes]) < 0.3
