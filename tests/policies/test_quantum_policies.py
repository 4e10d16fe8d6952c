import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import THETA, quarter_circle_problem

import qbandits as qb

CIRCLE = quarter_circle_problem()


def runs(problem, policy, horizon, count, noise=None, accounting="paper"):
    options = {"engine": qb.AerBlockEngine(noise), "accounting": accounting}
    return [qb.simulate(problem, policy, horizon, seed=seed, **options) for seed in range(count)]


def mean_regret(*arguments, **options):
    return np.mean([run.regret for run in runs(*arguments, **options)])


def cost_constant(run):
    """The paper's C1 ln(1/delta): the most that a stage's rounds times its epsilon came to."""
    return max(stage.rounds * stage.epsilon for stage in run.stages[:-1])


@pytest.mark.parametrize(
    ("options", "accounting", "expected"),
    [
        ({}, "paper", (722, 720, 288)),
        ({}, "calls", (1439, 720, 574)),
        ({"delta": 0.01}, "paper", (250, 249, 394)),
    ],
)
def test_qucb_matches_a_separate_implementation(options, accounting, expected):
    for other, regret in zip((0.49, 0.495, 0.498), expected, strict=True):
        problem = qb.MultiArmedBandit([0.5, other])
        found = np.median(
            [r.regret for r in runs(problem, qb.QUCB(**options), 10**6, 9, None, accounting)]
        )
        assert found == pytest.approx(regret, rel=0.01)  # the reference means hold a few rare runs


def test_the_noise_experiment_matches_a_separate_implementation():
    assert mean_regret(qb.MultiArmedBandit([0.4, 0.5]), qb.QUCB(), 10**5, 5) == pytest.approx(
        789, abs=0.5
    )
    # Within one of the reference's standard deviations, which is over four standard errors here.
    assert mean_regret(CIRCLE, qb.QLinUCB(), 10**5, 30) == pytest.approx(4024, abs=26)
    assert mean_regret(CIRCLE, qb.QLinUCB(), 10**5, 30, "sycamore") == pytest.approx(4023, abs=57)


def test_qlinucb_matches_a_separate_implementation():
    assert mean_regret(CIRCLE, qb.QLinUCB(), 10**6, 30) == pytest.approx(8360, abs=110)
    assert 5600 < mean_regret(CIRCLE, qb.QLinUCB(delta=0.01), 10**6, 30) < 5800


def test_sycamore_noise_ruins_qucb_at_a_long_horizon():
    arguments = qb.MultiArmedBandit([0.49, 0.5]), qb.QUCB(), 10**7
    assert mean_regret(*arguments, 3, None, "calls") == pytest.approx(1665, abs=1)
    assert mean_regret(*arguments, 40, "sycamore", "calls") > 3 * 1665


@given(st.lists(st.floats(0, 1), min_size=2, max_size=5), st.integers(0, 100))
def test_qucb_is_algorithm_1_and_meets_theorem_1(means, seed):
    problem, engine = qb.MultiArmedBandit(means), qb.AnalyticEngine()
    run = qb.simulate(problem, qb.QUCB(), 10**9, engine=engine, seed=seed)
    radii, upper = np.full(len(means), 2.0), np.full(len(means), np.inf)
    for stage in run.stages[:-1]:
        assert upper[stage.arm] >= upper.max() - 1e-13
        radii[stage.arm] /= 2
        assert stage.epsilon == radii[stage.arm] >= abs(stage.estimate - means[stage.arm])
        upper[stage.arm] = stage.estimate + stage.epsilon
    assert run.regret <= 8 * (len(means) - 1) * cost_constant(run)


def test_rescaled_rewards_give_rescaled_regret():
    arms = [qb.Oracle.discrete([-8, 8], [1 - mean, mean]) for mean in (0.3, 0.37)]
    plain, wide = (
        runs(qb.MultiArmedBandit(a), qb.QUCB(), 10**6, 1)[0] for a in ([0.3, 0.37], arms)
    )
    assert wide.regret == pytest.approx(16 * plain.regret)


@pytest.mark.parametrize("radius", ["appendix", "main"])
@pytest.mark.parametrize("horizon", [10**6, 10**12])
def test_qlinucb_meets_its_lemmas_and_theorem_3_in_exact_arithmetic(radius, horizon):
    (run,) = runs(CIRCLE, qb.QLinUCB(radius=radius), horizon, 1)
    exact = np.vectorize(Fraction, otypes=[object])
    actions, theta, gram, moments = map(exact, (CIRCLE.actions, THETA, np.eye(2), np.zeros(2)))
    constant = cost_constant(run)
    for done, stage in enumerate(run.stages[:-1]):
        (a, b), (_, d) = gram
        determinant = a * d - b * b
        inverse = np.array([[d, -b], [-b, a]]) / determinant
        fitted, largest = inverse @ moments, np.linalg.eigvalsh(gram.astype(float))[-1]
        reach = 1 + math.sqrt(done * (2 if radius == "main" else 1 - 1 / largest))
        assert (fitted - theta) @ gram @ (fitted - theta) <= reach**2 + 1e-12
        widths = np.sqrt(((actions @ inverse) * actions).sum(axis=1).astype(float))
        scores = (actions @ fitted).astype(float) + reach * widths
        assert scores[stage.arm] >= scores.max() - 1e-13
        assert stage.regret <= 2 * constant * reach
        action, weight = actions[stage.arm], 1 / Fraction(stage.epsilon) ** 2
        gram = gram + weight * np.outer(action, action)
        moments = moments + weight * action * Fraction(stage.estimate)
        assert float((gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2) / determinant) == pytest.approx(
            2, rel=1e-5
        )
    bound = 2 * math.log2(horizon**2 / 2 + 1)
    assert len(run.stages) <= bound
    assert run.regret <= 2 * constant * bound * (1 + math.sqrt(2 * bound))


@pytest.mark.parametrize("policy", [qb.QLinUCB(), qb.AdaptiveQLinUCB(), qb.LinUCB()])
def test_a_zero_action_is_kept_once_it_is_known_to_be_best(policy):
    problem = qb.LinearBandit([[1.0], [0.0]], [-0.5], reward_range=(-1, 1))
    (run,) = runs(problem, policy, 10**6, 1)
    assert 0 < run.regret == run.curve[-20]


@given(st.integers(0, 10**6), st.sampled_from(["any", "zero", "across", "round"]))
def test_the_balls_optimistic_choice_beats_a_dense_grid(seed, kind):
    rng = np.random.default_rng(seed)
    spread, theta = rng.normal(size=(3, 3)) * rng.lognormal(), rng.normal(size=3)
    if kind == "across":  # the hard case: theta has no part along the longest axis
        spread, theta[0] = np.diag([3.0, 1.0, 0.5]), 0
    theta *= kind != "zero"
    spread = np.eye(3) if kind == "round" else spread
    grid = rng.normal(size=(50_000, 3))
    grid *= 2 / np.linalg.norm(grid, axis=1, keepdims=True)
    chosen = qb.Ball(3, 2).optimistic(theta, spread)
    assert np.linalg.norm(chosen) == pytest.approx(2)
    best_on_grid = (grid @ theta + np.linalg.norm(grid @ spread.T, axis=1)).max()
    assert chosen @ theta + np.linalg.norm(spread @ chosen) >= best_on_grid - 1e-12


def test_qlinucb_finds_thetas_direction_on_the_ball():
    (run,) = runs(qb.LinearBandit(qb.Ball(3), [0.2, -0.4, 0.4]), qb.QLinUCB(), 10**9, 1)
    assert run.stages[-1].action == pytest.approx([1 / 3, -2 / 3, 2 / 3], abs=0.02)


@pytest.mark.parametrize("index", [0, 1])
def test_bounded_variance_regret_flattens(index):
    experiment = qb.load_experiment("bounded-variance")
    problem, policy = experiment.problems[index][0], [qb.QUCB2, qb.QLinUCB2][index](sigma=1)
    (run,) = runs(problem, policy, experiment.horizons[0], 1, accounting="calls")
    first_half = np.interp(run.horizon / 2, run.rounds, run.curve)
    assert run.regret < 1.2 * first_half


@pytest.mark.parametrize(
    ("policy", "problem"), [(qb.QUCB2(), qb.MultiArmedBandit([0.2, 0.7])), (qb.QLinUCB2(), CIRCLE)]
)
def test_bounded_variance_policies_run_under_noise(policy, problem):
    clean, noisy = (runs(problem, policy, 10**5, 1, noise)[0] for noise in (None, "sycamore"))
    assert sum(stage.rounds for stage in noisy.stages) == 10**5
    assert [stage.estimate for stage in noisy.stages] != [stage.estimate for stage in clean.stages]


@pytest.mark.parametrize("means", [[0.5, 0.49], [0.21, 0.2], [0.3, 0.8, 0.79, 0.5]])
def test_adaptive_qucb_beats_thompson_under_sycamore_noise(means):
    arguments = 10**6, 8, "sycamore", "calls"
    problem = qb.MultiArmedBandit(means)
    assert mean_regret(problem, qb.AdaptiveQUCB(), *arguments) < mean_regret(
        problem, qb.ThompsonSampling(), *arguments
    )


def test_adaptive_qlinucb_halves_linear_thompsons_regret_with_valid_intervals():
    found = runs(CIRCLE, qb.AdaptiveQLinUCB(), 10**6, 4, "sycamore", "calls")
    assert np.mean([run.regret for run in found]) < 346 / 2
    for stage in (stage for run in found for stage in run.stages[:-1]):
        assert stage.low <= CIRCLE.means[stage.arm] <= stage.high


@pytest.mark.parametrize(("angle", "norm"), [(0.35, 1), (0.42, 0.5), (0.2, 0.9)])
def test_adaptive_qlinucb_halves_linear_thompsons_regret(angle, norm):
    theta = norm * np.array([np.cos(angle * np.pi), np.sin(angle * np.pi)])
    problem, arguments = qb.LinearBandit(CIRCLE.actions, theta), (10**6, 4, "sycamore", "calls")
    classical = mean_regret(problem, qb.LinearThompsonSampling(), *arguments)
    assert mean_regret(problem, qb.AdaptiveQLinUCB(), *arguments) < classical / 2


def test_arms_at_their_floor_are_ranked_by_their_estimates():
    arms = [
        qb.Oracle.discrete([0.1, 0.5, 0.9], [0.3, 0.4 - shift, 0.3 + shift]) for shift in (0, 0.04)
    ]
    (run,) = runs(qb.MultiArmedBandit(arms), qb.AdaptiveQUCB(), 10**9, 1, "sycamore", "calls")
    assert any(stage.at_floor for stage in run.stages)
    assert (run.stages[-1].arm, run.stages[-1].estimate) == (1, None)
