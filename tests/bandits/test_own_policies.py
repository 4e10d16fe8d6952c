import threading
from dataclasses import dataclass

import numpy as np
import pytest

import qbandits as qb
from qbandits.bandits.protocol import Shots, is_classical
from qbandits.circuit.payoff import Kick
from qbandits.estimators.protocol import KickShots
from qbandits.policies.registry import POLICIES

ARMS = qb.MultiArmedBandit([0.25, 0.6])


@dataclass
class Scripted:
    """Makes its moves, notes each reply and the rounds then left, and settles on arm 1."""

    moves: list

    def play(self, setting):
        self.replies, self.left = [], []
        for move in self.moves:
            self.replies.append((yield move))
            self.left.append(setting.rounds_left)
        return 1


class Baseline(Scripted):
    classical = True


@pytest.mark.parametrize(("accounting", "phase_rounds"), [("calls", 15), ("paper", 8)])
def test_shots_get_their_counts_and_are_charged_their_calls(accounting, phase_rounds):
    requests = [qb.GroverShots(1, 10), qb.DirectShots(7), qb.PhaseShots(3, 2)]
    policy = Scripted([*(Shots(0, request) for request in requests), qb.Pull(0)])
    run = qb.simulate(ARMS, policy, 1000, seed=0, accounting=accounting)
    spent = np.cumsum([30, 7, 2 * phase_rounds, 1])
    assert policy.replies[0] == {1: 10}  # one iterate takes a mean of 1/4 to 1
    assert [sum(counts.values()) for counts in policy.replies[:3]] == [10, 7, 2]
    assert policy.left == list(1000 - spent)
    assert [stage.calls for stage in run.stages] == [30, 7, 30, 0]
    assert [use.kind for stage in run.stages for use in stage.circuits] == [
        "grover", "direct", "qae",
    ]  # fmt: skip
    assert run.regret == pytest.approx(0.35 * spent[-1])


def test_kicks_are_charged_their_calls_and_read_the_side_of_the_centre():
    stars = qb.MultiArmedBandit([qb.Oracle.discrete([1, 3, 5], [0.25, 0.5, 0.25])] * 2)
    kicks = [Kick(centre, 4.0) for centre in (2.8, 3.2)]
    policy = Scripted([Shots(0, KickShots(4, 400, kick)) for kick in kicks])
    run = qb.simulate(stars, policy, 10**4, seed=0)
    assert policy.left == [10**4 - 3600, 10**4 - 7200]
    assert [stage.circuits for stage in run.stages[:2]] == [(("kick", 4, k, 400),) for k in kicks]
    assert policy.replies[0][1] > 280 > 120 > policy.replies[1][1]  # P(1) is 1/2 +- 0.32


def test_shots_that_do_not_fit_are_not_run_and_their_arm_is_played_out():
    policy = Scripted([Shots(1, qb.DirectShots(40)), Shots(0, qb.GroverShots(30, 1))])
    run = qb.simulate(ARMS, policy, 100, seed=0)
    last = run.stages[-1]
    assert (last.arm, last.rounds, last.shots, last.epsilon) == (0, 60, 0, 1.0)
    assert len(policy.replies) == 1


def test_a_recorded_estimate_joins_the_shots_before_it():
    @dataclass
    class Recording:
        move: object

        def play(self, setting):
            yield self.move
            setting.record(qb.Estimate(0.3, 0.2, 0.5))
            yield self.move
            return 1

    run = qb.simulate(ARMS, Recording(Shots(0, qb.DirectShots(5))), 100, seed=0)
    assert [(s.estimate, s.low, s.high) for s in run.stages[:2]] == [(0.3, 0.2, 0.5), (None,) * 3]
    with pytest.raises(qb.InputError, match="must follow the reply to a Shots"):
        qb.simulate(ARMS, Recording(qb.Pull(0)), 100)


@pytest.mark.parametrize(
    "move",
    [Shots(0, qb.GroverShots(0, 5)), Shots(0, qb.PhaseShots(60, 5)), qb.Query(0, 0.5, 0.5)],
    ids=["grover", "too long to fit", "through an estimator"],
)
def test_a_classical_policy_is_held_to_direct_samples(move):
    direct = [qb.Pull(0), Shots(0, qb.DirectShots(5))]
    assert qb.simulate(ARMS, Baseline(direct), 100).pulls.tolist() == [6, 94]
    with pytest.raises(qb.InputError, match="classical = True may take only"):
        qb.simulate(ARMS, Baseline([*direct, move]), 10**4)


def test_a_subclass_is_classical_if_its_nearest_shipped_class_is():
    assert [name for name, kind in POLICIES.items() if not is_classical(kind())] == [
        name for name in POLICIES if name.startswith("q")
    ]
    for first, second in (qb.QUCB, qb.AdaUCB), (qb.AdaUCB, qb.QUCB):
        assert is_classical(type("Mixed", (first, second), {})()) == (first is qb.AdaUCB)


def test_a_users_code_is_never_fed_a_dry_runs_outcomes():
    seen = []  # no copy of the learner would shield this

    class Logging:
        def estimate(self, epsilon, delta, arm):
            seen.append((yield qb.GroverShots(0, 50)))
            return qb.Estimate(0.5, 0, 1)

    wide, engine = qb.Oracle.from_qasm("dice-duel"), qb.AerBlockEngine("sycamore")
    qb.estimate_mean(wide, 0.1, 0.1, estimator=Logging(), engine=engine)
    assert len(seen) == 1
    qb.simulate(qb.MultiArmedBandit([wide]), qb.QUCB(estimator=Logging()), 100, engine=engine)
    assert len(seen) == 3


@pytest.mark.parametrize(
    "held", [{"sigma": np.eye(2)}, {"sigma": 1e-3}, {"lock": threading.Lock()}]
)
def test_a_policy_may_hold_anything(held):
    policy = Scripted([qb.Pull(0)])
    vars(policy).update(held)
    assert qb.simulate(ARMS, policy, 100, seed=0).regret == pytest.approx(0.35)


class Answering:
    def __init__(self, counts):
        self.sample = lambda program, shots, rng: counts


def test_an_engines_counts_may_be_numpys_and_may_list_outcomes_that_never_came():
    policy = Scripted([Shots(0, qb.GroverShots(1, 10))])
    qb.simulate(ARMS, policy, 100, engine=Answering({np.int64(0): np.int64(10), np.int64(1): 0}))
    assert repr(policy.replies) == "[{0: 10}]"


@pytest.mark.parametrize("counts", [{"1": 10}, {2: 10}, {0: 11, 1: -1}, {0: 9.5, 1: 0.5}, [10, 0]])
def test_counts_that_would_be_misread_are_refused(counts):
    with pytest.raises(qb.InputError, match="must return a dict from outcomes, integers below 2"):
        qb.simulate(
            ARMS, Scripted([Shots(0, qb.GroverShots(1, 10))]), 100, engine=Answering(counts)
        )
