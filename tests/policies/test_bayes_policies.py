import numpy as np
import pytest

import qbandits as qb
from qbandits.bandits.meter import arm_info
from qbandits.circuit.oracle import copied_coin
from qbandits.estimators.bayes.curve import DEPTHS, gate_errors
from qbandits.estimators.bayes.posterior import Posterior
from qbandits.estimators.bayes.summaries import interval
from qbandits.policies.amplified_arms import LikeArms

SYCAMORE = qb.AerBlockEngine("sycamore")
CLOSE = qb.MultiArmedBandit([0.29, 0.3])
BOTH = pytest.mark.parametrize("policy", [qb.QBayes(), qb.Bayes()], ids=["qbayes", "bayes"])


def runs(problem, policy, count, engine=SYCAMORE, horizon=10**6):
    return [qb.simulate(problem, policy, horizon, engine=engine, seed=s) for s in range(count)]


def mean_regret(*arguments, **options):
    return np.mean([run.regret for run in runs(*arguments, **options)])


def circuits(run):
    return [use for stage in run.stages for use in stage.circuits]


class Silent:
    """An engine that tells nothing of its noise, and may run one arm in place of another."""

    def __init__(self, swaps=()):
        self.swaps = dict(swaps)

    def sample(self, program, shots, rng):
        oracle = self.swaps.get(program.oracle, program.oracle)
        return SYCAMORE.sample(qb.Program(oracle, program.kind, program.size), shots, rng)


def test_qbayes_uses_nothing_that_the_engine_says_of_its_noise():
    told, untold = (runs(CLOSE, qb.QBayes(), 1, engine)[0] for engine in (SYCAMORE, Silent()))
    assert told.stages == untold.stages


@BOTH
def test_outcomes_come_from_the_engine(policy):
    problem = qb.MultiArmedBandit([0.3, 0.4])
    (run,) = runs(problem, policy, 1, Silent(zip(problem.arms, problem.arms[::-1], strict=True)))
    assert run.pulls[0] > 0.98 * run.horizon


def test_qbayes_keeps_to_its_ladder_and_the_twin_to_direct_samples():
    (quantum,), (twin,) = runs(CLOSE, qb.QBayes(), 1), runs(CLOSE, qb.Bayes(), 1)
    depths = {2 * use.size + 1 for use in circuits(quantum) if use.kind == "grover"}
    assert max(depths) > 50
    assert depths <= set(DEPTHS)
    assert {use.kind for use in circuits(twin)} == {"direct"}
    assert sum(stage.calls for stage in quantum.stages) == quantum.horizon


# The means are about 0.12 and 0.45 of the twin's, and vary by a third over such few runs.
@pytest.mark.parametrize(("qubits", "ratio"), [(1, 0.3), (3, 0.8)])
def test_amplification_beats_the_twin_on_close_arms(qubits, ratio):
    problem = qb.MultiArmedBandit([copied_coin(mean, qubits) for mean in (0.694, 0.7)])
    assert mean_regret(problem, qb.QBayes(), 12) < ratio * mean_regret(problem, qb.Bayes(), 25)


@pytest.mark.parametrize(
    ("arms", "noise"),
    [
        ([copied_coin(mean, 3) for mean in (0.25, 0.3)], qb.Noise(0.033, 0.1)),
        ([qb.Oracle.discrete([m - 0.02, m + 0.02], [0.5, 0.5]) for m in (0.29, 0.3)], "sycamore"),
    ],
    ids=["heavy noise", "narrow rewards"],
)
def test_qbayes_spares_the_worse_arm_grovers_iterate_where_it_cannot_pay(arms, noise):
    shares = []
    for run in runs(qb.MultiArmedBandit(arms), qb.QBayes(), 7, qb.AerBlockEngine(noise)):
        uses = [use for stage in run.stages if stage.arm == 0 for use in stage.circuits]
        calls = sum(use.shots * (2 * use.size + 1) for use in uses if use.kind == "grover")
        shares.append(calls / run.pulls[0])
    assert np.median(shares) < 0.25


RELAXATION = qb.Noise(t1=10e-6, t2=8e-6, one_qubit_time=35e-9, two_qubit_time=300e-9)


# In each, the raw samples reverse the arms, or the curve alone does. A lock-in costs over 5,000.
@pytest.mark.filterwarnings("ignore:.*shift the frequency")
@pytest.mark.parametrize(
    ("narrow", "wide", "noise"),
    [
        (0.8, 0.81, "fake_manila"),
        (0.11, 0.1, "fake_manila"),
        (0.02, 0.03, RELAXATION),
        (0.8, 0.85, qb.Noise(0.017, 0.05)),
    ],
    ids=["wide is better", "wide is worse", "a wave held down", "heavy noise"],
)
def test_a_one_qubit_and_a_four_qubit_arm_are_ranked_by_their_true_means(narrow, wide, noise):
    problem = qb.MultiArmedBandit([copied_coin(narrow, 1), copied_coin(wide, 4)])
    assert mean_regret(problem, qb.QBayes(), 5, qb.AerBlockEngine(noise)) < 400


PRIOR = gate_errors(2.0)[1]


def contested_fit(qubits, mean, shots, decay, contrast):
    """A group that faces an unlike arm, and one arm's fit to the counts that its curve expects."""
    group = LikeArms(arm_info(copied_coin(mean, qubits), None))
    group.is_contested = True
    group.set_model(0.0)
    posterior = Posterior(group.model, 1.75, 30.0, 1.3)
    for place, depth in enumerate(DEPTHS[:8]):
        visibility = np.exp(-decay * (depth - 0.5 if place else group.model.first_call))
        wave = visibility * np.cos(2 * depth * np.arcsin(np.sqrt(mean)))
        posterior.add(place, shots, round(shots * (1 - contrast * wave) / 2))
    posterior.refresh(PRIOR)
    return group, posterior


def test_a_wave_that_fades_soon_is_not_taken_for_a_mean_nearer_a_half():
    _, posterior = contested_fit(4, 0.6, 120, decay=0.22, contrast=0.98)
    # Held to the decays that like arms may have, the fit says 0.576.
    assert interval(posterior.points, 0.05)[0] == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(("shots", "is_told"), [(60, False), (2000, True)])
def test_poor_readout_widens_priors_only_once_the_usual_one_is_refuted(shots, is_told):
    group, posterior = contested_fit(1, 0.2, shots, decay=0.001, contrast=0.85)
    for _ in range(3):  # each review may widen the next one's prior
        group.learn_shape(posterior, PRIOR)
    assert group.shape.contrast < 0.9
    assert (group.readout_width > 0) == is_told


def test_a_far_unlike_arm_leaves_like_arms_to_their_raw_samples():
    arms = [copied_coin(0.79, 3), copied_coin(0.8, 3), copied_coin(0.1, 1)]
    engine = qb.AerBlockEngine(qb.Noise(0.033, 0.1))
    for run in runs(qb.MultiArmedBandit(arms), qb.QBayes(), 3, engine):
        uses = [use for stage in run.stages if stage.arm == 0 for use in stage.circuits]
        assert sum(use.shots for use in uses if use.kind == "direct") > 0.6 * run.pulls[0]


@BOTH
@pytest.mark.parametrize("means", [(0.99, 1.0), (0.0, 0.01), (0.49, 0.5)])
def test_the_best_arm_is_kept_at_the_ends_and_the_middle(policy, means):
    for run in runs(qb.MultiArmedBandit(means), policy, 4):
        assert run.pulls[1] > 0.8 * run.horizon


@BOTH
def test_the_rewards_units_change_no_choice(policy):
    def problem(low, high):
        arms = [qb.Oracle.discrete([low, high], [1 - chance, chance]) for chance in (0.3, 0.33)]
        return qb.MultiArmedBandit(arms, reward_range=(low, high))

    plain, wide = (runs(problem(*ends), policy, 1)[0] for ends in ((0, 1), (-64, 192)))
    assert wide.regret == pytest.approx(256 * plain.regret)
    assert wide.stages[-2].estimate == pytest.approx(256 * plain.stages[-2].estimate - 64)


@BOTH
@pytest.mark.parametrize(("arms", "horizon"), [(1, 9), (3, 1), (3, 7), (60, 3000), (2, 10**10)])
def test_any_size_is_played_to_the_last_round(policy, arms, horizon):
    problem = qb.MultiArmedBandit(np.linspace(0.9, 0.1, arms))
    (run,) = runs(problem, policy, 1, qb.AnalyticEngine(), horizon)
    assert run.pulls.sum() == horizon
    assert horizon < 10 or run.pulls[: 1 + arms // 6].sum() > horizon / 2
