from collections import Counter

import numpy as np
import pytest

import qbandits as qb
from qbandits.bandits.loop import play

HORIZON = 10**5
LIGHT = qb.Noise(1e-3 / 3, 1e-3)


def bell(mean):
    return qb.Oracle.discrete(mean + np.array([-0.15, -0.05, 0.05, 0.15]), [0.1, 0.4, 0.4, 0.1])


def runs_of(arms, policy, noise, count):
    problem, engine = qb.MultiArmedBandit(arms), qb.AerBlockEngine(noise)
    return [play(problem, policy, HORIZON, engine, seed, "calls") for seed in range(count)]


def mean_regret(runs):
    return np.mean([run.regret for run in runs])


def calls_by_kind(run, arm):
    calls = Counter()
    for stage in run.stages:
        if stage.arm == arm and stage.circuits:
            calls[stage.circuits[0].kind] += stage.calls
    return calls


@pytest.mark.parametrize("readout", [0.0, (0.02, 0.1)], ids=["gates", "readout"])
def test_kicks_beat_a_noiseless_learner_that_sees_the_values(readout):
    arms, noise = [bell(0.4), bell(0.404)], qb.Noise(1e-3 / 3, 1e-3, readout=readout)
    classical = mean_regret(runs_of(arms, qb.AdaUCB(), None, 60))
    assert mean_regret(runs_of(arms, qb.QBayes(), noise, 10)) < 0.6 * classical


def test_a_register_is_kicked_and_the_coin_beside_it_amplified():
    (run,) = runs_of([qb.Oracle.bernoulli(0.39), bell(0.4)], qb.QBayes(), LIGHT, 1)
    coin, register = calls_by_kind(run, 0), calls_by_kind(run, 1)
    assert (set(coin), set(register)) == ({"direct", "grover"}, {"direct", "kick"})
    assert register["kick"] > 0.9 * HORIZON


def test_heavy_noise_leaves_the_ranking_to_direct_samples():
    for run in runs_of([bell(0.4), bell(0.41)], qb.QBayes(), qb.Noise(0.03, 0.1), 4):
        for arm in (0, 1):  # the first tests, and the leader's later ones
            assert calls_by_kind(run, arm)["kick"] < 100 + 20 * run.pulls[arm] ** 0.5
        assert calls_by_kind(run, 1)["direct"] > 0.8 * HORIZON


def test_a_rare_large_reward_is_not_overlooked():
    # Its mean is 0.303, but the 50 or so samples that it first gets seldom show why.
    rare = qb.Oracle.discrete([0.28, 0.3, 0.32, 1], [0.25, 0.496, 0.25, 0.004])
    steady = qb.Oracle.discrete([0.291, 0.311], [0.5, 0.5])
    for run in runs_of([steady, rare], qb.QBayes(), LIGHT, 10):
        assert run.pulls[1] > 0.9 * HORIZON


def test_a_constant_arm_and_a_horizon_of_a_few_rounds_are_played_out():
    problem = qb.MultiArmedBandit([qb.Oracle.discrete([0.3], [1]), bell(0.35), bell(0.2)])
    for horizon in (1, 7, 90, 5000):
        run = qb.simulate(problem, qb.QBayes(), horizon, seed=0)
        assert run.pulls.sum() == horizon
    assert run.pulls.argmax() == 1
