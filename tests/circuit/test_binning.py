import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy import stats
from support import write

import qbandits as qb
from qbandits._base.errors import collect_notices

pytestmark = pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")


def circuit_mean(oracle):
    low, high = oracle.reward_range
    return low + (high - low) * Statevector(oracle.circuit).probabilities([oracle.objective])[1]


@pytest.mark.parametrize(("bins", "qubits"), [(2, 2), (5, 4), (None, 5)])
def test_binned_samples_keep_their_mean_and_report_the_lost_variance(bins, qubits):
    rewards = np.random.default_rng(0).lognormal(size=2000)
    with pytest.warns(qb.QBanditsWarning, match="keeps the mean and changes the variance by -"):
        oracle = qb.Oracle.from_samples(rewards, bins=bins)
    assert (circuit_mean(oracle), oracle.num_qubits) == (pytest.approx(rewards.mean()), qubits)
    assert oracle.reward_range == (rewards.min(), rewards.max())
    assert oracle.binning.variance_error == pytest.approx(oracle.variance - rewards.var())


def test_few_distinct_samples_are_kept_exactly():
    oracle = qb.Oracle.from_samples([3, -1, 3, 7])
    assert (oracle.mean, oracle.variance, oracle.binning.variance_error) == (3, 8, 0)


@pytest.mark.parametrize("bins", [2, 4, 16])
def test_equal_bins_of_a_uniform_distribution_lose_what_sheppard_says(bins):
    with pytest.warns(qb.QBanditsWarning, match="binning"):
        oracle = qb.Oracle.from_distribution(stats.uniform(2, 3), bins=bins)
    assert oracle.binning.variance_error == pytest.approx(-((3 / bins) ** 2) / 12)


@pytest.mark.parametrize(
    "source", [stats.beta(2, 5), stats.beta(0.1, 0.3), stats.binom(100, 0.3), stats.triang(0.2)]
)
def test_a_bounded_distribution_keeps_its_mean(source):
    with pytest.warns(qb.QBanditsWarning, match="keeps the mean"):
        oracle = qb.Oracle.from_distribution(source)
    assert circuit_mean(oracle) == pytest.approx(source.mean(), 1e-8)
    assert 0.98 * source.var() < oracle.variance < source.var()


@pytest.mark.parametrize(
    ("source", "top", "mean", "clipped"),
    [
        (stats.expon(), 2, 1 - np.exp(-2), np.exp(-2)),
        (stats.geom(0.5), 3, 1.75, 0.125),
        (stats.pareto(1.5), 100, 2.8, 0.001),
    ],
)
def test_an_unbounded_distribution_is_clipped_to_a_stated_range(source, top, mean, clipped):
    with pytest.raises(qb.InputError, match="state a reward_range"):
        qb.Oracle.from_distribution(source)
    with pytest.warns(qb.QBanditsWarning, match=r"moves the mean.*clipped"):
        oracle = qb.Oracle.from_distribution(source, reward_range=(0, top))
    found = oracle.mean, oracle.binning.mean_error, oracle.binning.clipped
    assert found == pytest.approx((mean, mean - source.mean(), clipped))


def test_small_discrete_distributions_are_exact_arms():
    table = stats.rv_discrete(values=([0, 0.5, 3], [0.2, 0.3, 0.5]))
    sources = {"coin": stats.bernoulli(0.3), "die": stats.randint(1, 7), "table": table(loc=1)}
    problem = qb.MultiArmedBandit(sources)
    assert (problem.arm_names, problem.reward_range) == (tuple(sources), (0, 6))
    for arm, source in zip(problem.arms, sources.values(), strict=True):
        assert (arm.mean, arm.variance) == pytest.approx((source.mean(), source.var()))


def test_a_log_names_the_arm_that_binning_changed_most():
    rows = [f"fine,{n}" for n in range(8)] + ["coarse,1", "coarse,6"]
    with pytest.warns(qb.QBanditsWarning, match=r"-23.8% \(at worst, for 'fine'\)"):
        arms = qb.load_arms(write("a.csv", "\n".join(["name,reward", *rows])), bins=2)
    assert [(arm.mean, arm.variance) for arm in arms] == [(3.5, 4), (3.5, 6.25)]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: qb.Oracle.from_samples([]), "not empty"),
        (lambda: qb.Oracle.from_samples([1, np.nan]), "finite"),
        (lambda: qb.Oracle.from_samples([1, 2], bins=1), "bins must be at least 2"),
        (lambda: qb.Oracle.from_samples([1, 2], reward_range=(0, 1)), "do not fit"),
        (lambda: qb.Oracle.from_distribution(stats.beta), "valid parameters"),
        (lambda: qb.Oracle.from_distribution(stats.beta(-1, 1)), "valid parameters"),
        (lambda: qb.Oracle.from_distribution(stats.beta([1, 2], 1)), "one scipy"),
        (lambda: qb.Oracle.from_distribution(stats.poisson(3), reward_range=(0, 1e9)), "narrow"),
        (lambda: qb.load_arms(write("a.csv", "name,mean\na,0.5"), bins=4), "only for logged"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(qb.InputError, match=cause):
        build()


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="an older SciPy has no such variables")
def test_scipys_random_variables_match_their_frozen_twins():
    for variable, frozen in [
        (stats.truncate(stats.Normal(), 0, 2), stats.truncnorm(0, 2)),
        (stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4)),
        (stats.Binomial(n=3, p=0.4), stats.binom(3, 0.4)),
    ]:
        with collect_notices():
            ours, twin = map(qb.Oracle.from_distribution, (variable, frozen))
        assert (ours.mean, ours.variance) == pytest.approx((frozen.mean(), twin.variance))


def test_masked_entries_are_left_out_or_refused():
    masked = np.ma.masked_equal([0.25, 9, 0.75], 9)
    assert qb.Oracle.from_samples(masked).mean == pytest.approx(0.5)
    for build in (
        lambda: qb.Oracle.discrete(masked, [0.5, 0.25, 0.25]),
        lambda: qb.Oracle.from_samples(list(masked)),
        lambda: qb.LinearBandit([masked], [0.1, 0, 0]),
        lambda: qb.MultiArmedBandit(masked),
    ):
        with pytest.raises(qb.InputError, match="masked"):
            build()


def test_a_samplers_bit_strings_are_no_decimal_rewards():
    with pytest.raises(qb.InputError, match="011 looks like a bit string"):
        qb.Oracle.from_samples(["101", "011"])
