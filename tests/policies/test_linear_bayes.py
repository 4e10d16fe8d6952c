import math

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

import qbandits as qb
from qbandits.bandits.protocol import Setting, is_classical
from qbandits.circuit.program import Program
from qbandits.estimators.bayes.curve import visibility_at
from qbandits.policies import linear_choice, linear_fit
from qbandits.policies.linear_fit import fit
from qbandits.policies.linear_learner import Batch, Learner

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
    visibility, wave = np.exp(-decay * (depth - 0.5)), np.cos(2 * depth * np.arcsin(np.sqrt(mean)))
    return 0.5 + offset + drift * (1 - visibility) - contrast / 2 * visibility * wave


def learner_for(actions, horizon=10**6):
    actions = np.array(actions)
    return Learner(Setting(horizon, (0.0, 1.0), None, actions, _arms=len(actions)), True)


def feed(learner, action, depth, shots, ones):
    depth_index = learner.data.depths.tolist().index(depth)
    learner.record(Batch(action, depth_index, shots), {1: ones, 0: shots - ones})


def regrets(problem, policy, horizon, runs, engine=SYCAMORE):
    return np.array(
        [qb.simulate(problem, policy, horizon, engine=engine, seed=s).regret for s in range(runs)]
    )


@pytest.mark.parametrize("depth", [1.0, 3.0, 41.0])
@pytest.mark.parametrize("mean", [0.001, 0.3, 0.98])
def test_the_curve_and_its_gradient_match_the_formula(mean, depth):
    noise, gradient = np.array([0.97, 0.01, 0.02, 0.93, -0.02, 0.1]), np.ones(6)
    angle, visibility = linear_fit.angle_of(mean), visibility_at(depth, noise[linear_fit.DECAY])
    chance, slope = linear_fit.linearise(mean, angle, depth, visibility, noise, gradient)
    assert chance == pytest.approx(plain_chance(mean, depth, noise))
    assert chance == pytest.approx(linear_fit.chance_at(mean, angle, depth, visibility, noise))
    point = np.array([mean, *noise])
    ups, downs = (
        np.array([plain_chance(p[0], depth, p[1:]) for p in point + sign * 1e-7 * np.eye(7)])
        for sign in (1, -1)
    )
    assert [slope, *gradient] == pytest.approx((ups - downs) / 2e-7, rel=1e-5, abs=1e-7)


def test_the_fit_is_that_of_a_general_optimiser():
    truth, rng = np.array([0.98, 0.0, 0.02, 0.98, 0.0, 0.0]), np.random.default_rng(0)
    learner, circuits, shots = learner_for(ACTIONS), [], 400
    for depth in (1, 3, 7, 15, 31):
        for action in range(5):
            ones = rng.binomial(shots, plain_chance(PROBLEM.means[action], depth, truth))
            feed(learner, action, depth, shots, ones)
            circuits.append((action, depth, ones / shots))
    prior, belief = learner.prior, learner.belief
    units = np.array([1, 1, 1, *np.full(6, 0.02)])

    def chances(point):
        means = prior.centres + point[:3] @ prior.columns
        return np.array([plain_chance(means[a], depth, point[3:]) for a, depth, _ in circuits])

    _, depths, seen = np.array(circuits).T
    visibilities, fitted = np.exp(-belief.point[5] * (depths - 0.5)), chances(belief.point)
    variances = (
        fitted * (1 - fitted) / shots + (depths > 1) * (0.002 + 0.015 * (1 - visibilities)) ** 2
    )

    def objective(step):
        point = belief.point + 1e-3 * units * step
        strays = (prior.errors @ (point[3:] - prior.usual)) ** 2 / prior.freedoms
        penalty = point[:3] @ point[:3] + (prior.freedoms + 1) @ np.log1p(strays)
        return penalty + ((chances(point) - seen) ** 2 / variances).sum()

    assert objective(np.zeros(9)) - minimize(objective, np.zeros(9)).fun < 0.3

    steps = 1e-7 * np.eye(9)
    slopes = np.array([chances(belief.point + step) - fitted for step in steps]) / 1e-7
    spreads = prior.freedoms + (prior.errors @ (belief.point[3:] - prior.usual)) ** 2
    of_noise = prior.errors.T * ((prior.freedoms + 1) / spreads) @ prior.errors
    precision = block_diag(np.eye(3), of_noise) + slopes / variances @ slopes.T
    covariance = prior.columns.T @ np.linalg.inv(precision)[:3, :3] @ prior.columns
    # The fit allows for the deviation in each chance, which widens it by a few percent.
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
    action, depth_index, _ = learner.plan()
    depth, noise = learner.data.depths[depth_index], learner.belief.point[2:]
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
        program = Program(oracle, "grover", int(learner.data.depths[batch.depth_index]) // 2)
        learner.record(batch, SYCAMORE.sample(program, batch.shots, rng))
    # A call brings two one-qubit gates, each of which shrinks the signal by its rate.
    assert learner.belief.point[3 + linear_fit.DECAY] == pytest.approx(2 * 0.00213, rel=0.3)


def test_amplification_beats_the_classical_policies():
    policies = *TWINS, qb.WeightedLinearThompsonSampling()
    ours, twin, sampling = (regrets(PROBLEM, p, 10**6, 5).mean() for p in policies)
    assert ours < min(twin, sampling) / 2


@pytest.mark.parametrize(("up", "down"), [(0.02, 0.15), (0.15, 0.02)])
def test_one_sided_readout_error_is_learnt_and_not_taken_for_a_mean(up, down):
    means, learner = [0.9, 0.15], learner_for(np.eye(2))
    shape = 1 - up - down, (up - down) / 2
    for depth in (1, 3, 5, 7):
        for action, mean in enumerate(means):
            ones = round(4000 * plain_chance(mean, depth, [*shape, 0, *shape, 0]))
            feed(learner, action, depth, 4000, ones)
        # Direct samples alone are off by 0.12, and the belief must allow for that.
        assert (np.abs(learner.belief.means - means) < 4 * learner.belief.deviations).all()
    assert learner.belief.means == pytest.approx(means, abs=0.003)
    assert learner.belief.point[-3:-1] == pytest.approx(shape, abs=0.02)


def test_no_fit_has_a_negative_readout_error_rate():
    learner = learner_for([[1.0], [0.5]])
    feed(learner, 0, 1, 4000, 3900)  # far more than twice the other's
    feed(learner, 1, 1, 4000, 1000)
    feed(learner, 1, 3, 4000, 4000)
    contrast, offset = learner.belief.point[-3:-1]
    assert contrast / 2 + abs(offset) < 0.5 + 1e-3


def test_a_leader_known_only_from_deep_circuits_is_checked_with_one_iterate():
    learner = learner_for(np.eye(2))
    feed(learner, 1, 1, 100, 10)
    feed(learner, 0, 1, 400, 200)
    feed(learner, 0, 5, 100, 50)
    assert learner.plan() == Batch(0, 1, 10)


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


ODD = {
    "means of 0 and 1": qb.LinearBandit([[1, 0], [0, 1], [0, 0], [1, 0]], [1.0, 0.0]),
    "signed": qb.LinearBandit([[1, 0], [0, 1], [-1, 0]], [-0.6, 0.3], reward_range=(-1, 1)),
    "a tie ahead of a third": qb.LinearBandit([[1, 0], [0, 1], [0.3, 0.3]], [0.4, 0.4]),
    "a tiny gap": qb.LinearBandit([[1, 0], [0, 1]], [0.3, 0.3001]),
}


@pytest.mark.parametrize("policy", TWINS)
@pytest.mark.parametrize("name", ODD)
def test_it_settles_odd_problems_at_the_longest_horizon(name, policy):
    problem = ODD[name]
    run = qb.simulate(problem, policy, 10**12, engine=qb.AnalyticEngine(), seed=1)
    gaps = problem.best_mean - problem.means
    gap = gaps[gaps > 0].min()
    # Ruling out a gap takes some multiple of 1 / gap calls, or of 1 / gap^2 direct samples.
    # A wrong arm kept to the horizon would cost 1e12 gap, a hundred times this or more.
    assert run.regret < 500 + (50 / gap if is_classical(policy) else 0)
    assert len(run.stages) < 1000
    last = [stage for stage in run.stages if stage.estimate is not None][-1]
    assert gaps[last.arm] == 0


@pytest.mark.parametrize("policy", TWINS)
@pytest.mark.parametrize("actions", [[[0.5, 0.1]], [[0.0, 0.0]] * 2])
def test_it_measures_nothing_where_all_actions_are_the_same(actions, policy):
    (stage,) = qb.simulate(qb.LinearBandit(actions, [0.6, 0.8]), policy, 10**12).stages
    assert (stage.rounds, stage.shots) == (10**12, 0)


@pytest.mark.parametrize("policy", [*TWINS, qb.WeightedLinearThompsonSampling()])
@pytest.mark.parametrize(
    "actions", [qb.quarter_circle(10), np.eye(3), np.vstack([np.eye(2), np.eye(2), [0.6, 0.6]])]
)
def test_another_processors_svd_gives_the_same_run(policy, actions, monkeypatch):
    problem = qb.LinearBandit(actions, [0.5, 0.6, 0.4][: actions.shape[1]])
    svd, rng = np.linalg.svd, np.random.default_rng(0)

    def pulls():
        return qb.simulate(problem, policy, 5000, engine=qb.AnalyticEngine(), seed=0).pulls.tolist()

    def rounded_otherwise(matrix, **options):
        return svd(matrix + 2e-16 * rng.standard_normal(matrix.shape), **options)

    expected = pulls()
    monkeypatch.setattr(np.linalg, "svd", rounded_otherwise)
    assert [pulls() for _ in range(4)] == [expected] * 4


@pytest.mark.parametrize("policy", TWINS)
def test_it_needs_finitely_many_actions(policy):
    with pytest.raises(qb.InputError, match="finite action set"):
        qb.simulate(qb.LinearBandit(qb.Ball(2), [0.3, 0.4]), policy, 100)
    with pytest.raises(qb.InputError, match="linear problems"):
        qb.simulate(qb.MultiArmedBandit([0.3, 0.4]), policy, 100)
