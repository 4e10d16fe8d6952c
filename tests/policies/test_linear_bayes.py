import math

import numpy as np
import pytest
from scipy.optimize import minimize

import qbandits as qb
from qbandits.bandits.protocol import Setting
from qbandits.circuit.program import Program
from qbandits.policies import linear_choice, linear_fit
from qbandits.policies.linear_fit import fit
from qbandits.policies.linear_learner import Batch, Learner
from qbandits.policies.registry import is_classical

SYCAMORE = qb.AerBlockEngine(qb.load_noise("sycamore"))
VECTORS = np.abs(np.random.default_rng(5).normal(size=(13, 3)))
VECTORS /= np.linalg.norm(VECTORS, axis=1, keepdims=True)
ACTIONS, THETA = VECTORS[1:], 0.8 * VECTORS[0]
PROBLEM = qb.LinearBandit(ACTIONS, THETA)
TWINS = [qb.QLinBayes(), qb.LinBayes()]


def plain_chance(mean, depth, noise):
    direct_contrast, direct_offset, decay, contrast, offset, drift = noise
    if depth == 1:
        return 0.5 + direct_offset + direct_contrast * (mean - 0.5)
    fade, wave = np.exp(-decay * (depth - 0.5)), np.cos(2 * depth * np.arcsin(np.sqrt(mean)))
    return 0.5 + offset + drift * (1 - fade) - contrast / 2 * fade * wave


def learner_for(actions, horizon=10**6):
    actions = np.array(actions)
    return Learner(Setting(horizon, (0.0, 1.0), None, actions, _arms=len(actions)), True)


def feed(learner, action, depth, shots, ones):
    rung = learner.data.depths.tolist().index(depth)
    learner.record(Batch(action, rung, shots), {1: ones, 0: shots - ones})


def regrets(problem, policy, horizon, runs, engine=SYCAMORE):
    return np.array(
        [qb.simulate(problem, policy, horizon, engine=engine, seed=s).regret for s in range(runs)]
    )


@pytest.mark.parametrize("depth", [1.0, 3.0, 41.0])
@pytest.mark.parametrize("mean", [0.001, 0.3, 0.98])
def test_the_curve_and_its_gradient_match_the_formula(mean, depth):
    noise, gradient = np.array([0.97, 0.01, 0.02, 0.93, -0.02, 0.1]), np.ones(6)
    angle, fade = linear_fit.angle_of(mean), linear_fit.fade_at(depth, noise[linear_fit.DECAY])
    chance, slope = linear_fit.linearise(mean, angle, depth, fade, noise, gradient)
    assert chance == pytest.approx(plain_chance(mean, depth, noise))
    assert chance == pytest.approx(linear_fit.chance_at(mean, angle, depth, fade, noise))
    point = np.array([mean, *noise])
    ups, downs = (
        np.array([plain_chance(p[0], depth, p[1:]) for p in point + sign * 1e-7 * np.eye(7)])
        for sign in (1, -1)
    )
    assert [slope, *gradient] == pytest.approx((ups - downs) / 2e-7, rel=1e-5, abs=1e-7)


def test_the_fit_is_that_of_a_general_optimiser():
    truth, rng = np.array([0.98, 0.0, 0.02, 0.98, 0.0, 0.0]), np.random.default_rng(0)
    learner, cells, shots = learner_for(ACTIONS), [], 400
    for depth in (1, 3, 7, 15, 31):
        for action in range(5):
            ones = rng.binomial(shots, plain_chance(PROBLEM.means[action], depth, truth))
            feed(learner, action, depth, shots, ones)
            cells.append((action, depth, ones / shots))
    prior, belief = learner.prior, learner.belief
    units = np.array([1, 1, 1, *prior.scales])

    def chances(point):
        means = prior.centres + point[:3] @ prior.columns
        return np.array([plain_chance(means[a], depth, point[3:]) for a, depth, _ in cells])

    _, depths, seen = np.array(cells).T
    fades, fitted = np.exp(-belief.point[5] * (depths - 0.5)), chances(belief.point)
    variances = fitted * (1 - fitted) / shots + (depths > 1) * (0.002 + 0.015 * (1 - fades)) ** 2

    def objective(step):
        point = belief.point + 1e-3 * units * step
        strays = ((point[3:] - prior.usual) / prior.scales) ** 2 / prior.freedoms
        penalty = point[:3] @ point[:3] + (prior.freedoms + 1) @ np.log1p(strays)
        return penalty + ((chances(point) - seen) ** 2 / variances).sum()

    assert objective(np.zeros(9)) - minimize(objective, np.zeros(9)).fun < 0.3

    steps = 1e-7 * np.eye(9)
    slopes = np.array([chances(belief.point + step) - fitted for step in steps]) / 1e-7
    spreads = prior.freedoms * prior.scales**2 + (belief.point[3:] - prior.usual) ** 2
    precision = np.diag([1, 1, 1, *(prior.freedoms + 1) / spreads]) + slopes / variances @ slopes.T
    covariance = prior.columns.T @ np.linalg.inv(precision)[:3, :3] @ prior.columns
    # The fit allows for the doubt in each chance, which widens it by a few percent.
    assert belief.deviations == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.1)


def aliased_learner(direct_ones):
    """Depth 5 cannot tell a mean of 0.5 from one of 0.79, which the belief starts from."""
    learner = learner_for([[1.0, 0.0], [0.0, 1.0]])
    feed(learner, 1, 1, 10_000, 6_500)
    feed(learner, 0, 1, 10, direct_ones)
    feed(learner, 0, 5, 400, 200)
    return learner


def move_to(learner, means):
    prior = learner.prior
    learner.belief.point[:2] = np.linalg.solve(prior.columns.T, np.array(means) - prior.centres)
    fit(prior, learner.data, learner.belief, math.inf)


def test_a_scan_finds_an_alias_with_its_odds():
    learner = aliased_learner(5)
    assert learner.belief.means[0] == pytest.approx(0.5, abs=0.01)
    scan = linear_choice.scan(learner.prior, learner.data, learner.belief, 0, 20.0)
    alias = math.sin(7 * math.pi / 20) ** 2
    assert scan.has_dip
    assert scan.mean == pytest.approx(alias, abs=0.01)
    odds = (4 * alias * (1 - alias)) ** 5 * math.exp(-((alias - 0.5) ** 2) * 14 / 2)
    assert 0.5 < scan.risk / (odds * (alias - 0.65)) < 2


def test_a_likely_alias_is_tested_at_a_depth_that_tells_it_apart():
    learner = aliased_learner(5)
    action, rung, _ = learner.plan()
    depth, noise = learner.data.depths[rung], learner.belief.point[2:]
    assert action == 0
    assert abs(plain_chance(0.5, depth, noise) - plain_chance(0.794, depth, noise)) > 0.25


def test_a_belief_on_the_worse_alias_jumps_to_the_better():
    learner = aliased_learner(9)
    move_to(learner, [0.5, 0.65])
    assert learner.belief.means[0] == pytest.approx(0.5, abs=0.01)
    learner.plan()
    assert learner.belief.means[0] == pytest.approx(0.794, abs=0.01)


def test_a_leader_known_only_from_deep_circuits_is_sampled_directly():
    learner = learner_for([[1.0, 0.0], [0.0, 1.0]])
    feed(learner, 1, 1, 100, 10)
    feed(learner, 0, 3, 300, 150)
    assert learner.plan() == Batch(0, 0, 30)


def test_it_learns_the_engines_decay():
    learner, rng = learner_for(ACTIONS), np.random.default_rng(0)
    while learner.played < 10**6:
        batch = learner.plan()
        oracle = qb.Oracle.bernoulli(PROBLEM.means[batch.action])
        program = Program(oracle, "grover", int(learner.data.depths[batch.rung]) // 2)
        learner.record(batch, SYCAMORE.sample(program, batch.shots, rng))
    # A call brings two one-qubit gates, each of which shrinks the signal by its rate.
    assert learner.belief.point[3 + linear_fit.DECAY] == pytest.approx(2 * 0.00213, rel=0.3)


def test_amplification_beats_the_classical_policies():
    policies = *TWINS, qb.WeightedLinearThompsonSampling()
    ours, twin, sampling = (np.median(regrets(PROBLEM, p, 10**6, 7)) for p in policies)
    assert ours < min(twin, sampling) / 2


def test_it_is_told_nothing_of_the_noise():
    class Silent:
        sample = staticmethod(SYCAMORE.sample)

    told, untold = (
        qb.simulate(PROBLEM, qb.QLinBayes(), 10**4, engine=engine, seed=0)
        for engine in (SYCAMORE, Silent())
    )
    assert told.stages == untold.stages


def test_the_twin_takes_direct_samples_only():
    run = qb.simulate(PROBLEM, qb.LinBayes(), 10**5, engine=SYCAMORE, seed=0)
    assert {use.kind for stage in run.stages for use in stage.circuits} == {"direct"}
    assert [is_classical(policy) for policy in TWINS] == [False, True]


def test_hopeless_noise_costs_little_more_than_direct_samples():
    engine = qb.AerBlockEngine(qb.Noise(0.3, 0.5))
    ours, twin = (np.median(regrets(PROBLEM, policy, 10**5, 9, engine)) for policy in TWINS)
    assert ours < 2 * twin


@pytest.mark.parametrize("policy", TWINS)
def test_small_deviations_make_direct_samples_count_for_more(policy):
    deviations = [-0.02, 0.02], [0.5, 0.5]
    calm = qb.LinearBandit(ACTIONS, THETA, deviations=deviations, reward_range=(0, 1))
    assert regrets(calm, policy, 10**5, 3).mean() < regrets(PROBLEM, policy, 10**5, 3).mean() / 4


def test_units_and_unused_dimensions_change_nothing():
    padded = np.column_stack([ACTIONS, np.zeros(12)]) * 1e6
    other = qb.LinearBandit(padded, [*THETA * 1e3, 0], theta_bound=1e3, reward_range=(0, 1e9))
    ours, plain = (
        regrets(p, qb.QLinBayes(), 2000, 1, qb.AnalyticEngine()) for p in (other, PROBLEM)
    )
    assert ours == pytest.approx(1e9 * plain)


@pytest.mark.parametrize("policy", TWINS)
@pytest.mark.parametrize(
    "problem",
    [
        qb.LinearBandit([[0.5]], [1.0]),
        qb.LinearBandit([[0.0, 0.0]] * 2, [0.6, 0.8]),
        qb.LinearBandit([[1, 0], [0, 1], [0, 0], [1, 0]], [1.0, 0.0]),
        qb.LinearBandit([[1, 0], [0, 1]], [0.5, 0.5]),
        qb.LinearBandit([[1, 0], [0, 1], [-1, 0]], [-0.6, 0.3], reward_range=(-1, 1)),
        qb.LinearBandit([[1, 0], [0, 1]], [0.3, 0.300001]),
    ],
    ids=["one action", "zero actions", "means of 0 and 1", "a tie", "signed", "a tiny gap"],
)
def test_it_settles_odd_problems_at_the_longest_horizon(problem, policy):
    run = qb.simulate(problem, policy, 10**12, engine=qb.AnalyticEngine(), seed=1)
    gap = np.ptp(problem.means)
    assert run.regret <= (10**12 * gap if is_classical(policy) and gap < 1e-5 else 1000)
    assert len(run.stages) < 1000
    assert all(s.low <= s.estimate <= s.high for s in run.stages if s.estimate is not None)


@pytest.mark.parametrize("policy", TWINS)
def test_it_needs_finitely_many_actions(policy):
    with pytest.raises(qb.InputError, match="finite action set"):
        qb.simulate(qb.LinearBandit(qb.Ball(2), [0.3, 0.4]), policy, 100)
    with pytest.raises(qb.InputError, match="linear problems"):
        qb.simulate(qb.MultiArmedBandit([0.3, 0.4]), policy, 100)
