"""Rounds and regret, against a plain count that goes round by round."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbandits as qb
from qbandits.bandits.run import Ledger

# The best arm is neither first nor last, and the range is not [0, 1].
MEANS = np.array([-0.5, 2.5, 1.0])
GAPS = MEANS.max() - MEANS
ARMS = qb.MultiArmedBandit([qb.Oracle.discrete([m - 1, m + 1], [0.5, 0.5]) for m in MEANS])
ARM = st.integers(0, 2)


@given(st.lists(st.tuples(ARM, st.integers(0, 300)) | st.lists(ARM, min_size=1), max_size=12))
def test_the_ledger_agrees_with_a_list_of_every_round(moves):
    moves = [*moves, (2, 1)]
    played = np.concatenate([m if isinstance(m, list) else [m[0]] * m[1] for m in moves])
    played, ledger = played.astype(int), Ledger(len(played), 3)
    for move in moves:
        if isinstance(move, list) and len(move) % 2:
            lengths = [len(list(alike)) for _, alike in groupby(move)]
            arms = [arm for arm, _ in groupby(move)]
            ledger.play_each(np.array(arms), GAPS, np.array(lengths))
        elif isinstance(move, list):
            ledger.play_each(np.array(move), GAPS)
        else:
            ledger.play(move[0], GAPS[move[0]], move[1])
    assert (ledger.left, ledger.rounds[0], ledger.rounds[-1]) == (0, 1, len(played))
    assert ledger.curve == pytest.approx(GAPS[played].cumsum()[ledger.rounds - 1])
    assert ledger.pulls.tolist() == np.bincount(played, minlength=3).tolist()


class FiveShots:
    """Costs 5 * (2^3 - 1) = 35 calls."""

    def estimate(self, epsilon, delta, arm):
        yield qb.PhaseShots(2, 5)
        return qb.Estimate(0.5, 0.25, 0.75)


@dataclass
class Script:
    moves: list
    last: object
    replies: list = field(default_factory=list)

    def play(self, setting):
        for move in self.moves:
            self.replies.append((yield move))
        return self.last


def query(arm):
    return qb.Query(arm, 0.1, 0.1, FiveShots())


@pytest.mark.parametrize(
    ("horizon", "rounds"), [(100, [35, 35, 28]), (72, [35, 35]), (71, [35, 34]), (38, [35, 1])]
)
def test_stages_pulls_and_a_last_arm_are_each_charged_once(horizon, rounds):
    run = qb.simulate(ARMS, Script([qb.Pull(2), query(0), qb.Pull(1), query(2)], 0), horizon)
    played = np.array([2, *[0] * 35, 1, *[2] * 35, *[0] * 28])[:horizon]
    assert run.curve == pytest.approx(GAPS[played].cumsum()[run.rounds - 1])
    assert run.regret == pytest.approx(GAPS[played].sum())
    assert run.pulls.tolist() == np.bincount(played).tolist()
    assert [stage.rounds for stage in run.stages] == rounds
    assert [stage.start for stage in run.stages] == [1, 37, 72][: len(rounds)]
    assert [stage.regret for stage in run.stages] == pytest.approx(
        GAPS[[0, 2, 0][: len(rounds)]] * rounds
    )
    # A stage that exactly fits has its estimate; one that is a round short has none.
    assert [stage.estimate is not None for stage in run.stages] == [r == 35 for r in rounds]
    assert (run.stages[0].shots, run.stages[0].calls, run.stages[0].eval_qubits) == (5, 35, 2)


def test_an_infinite_set_is_charged_against_its_best_action():
    problem = qb.LinearBandit(qb.Ball(2), [0.6, -0.3])
    actions = np.array([[1.0, 0.0], [0.0, 1.0], [-0.6, 0.0]])
    script = Script([qb.Pull(actions[0]), query(actions[1])], actions[2])
    run = qb.simulate(problem, script, 50)
    gaps = np.hypot(0.6, 0.3) - np.array([0.6, -0.3, -0.36])
    assert run.regret == pytest.approx(gaps @ [1, 35, 14])
    assert [(stage.arm, stage.action) for stage in run.stages] == [(-1, (0, 1)), (-1, (-0.6, 0))]
    assert run.pulls is None


@pytest.mark.parametrize("policy", [qb.UCB(), qb.AdaUCB(), qb.QUCB()])
def test_regret_is_against_true_means_whatever_the_noise(policy):
    engine = qb.AerBlockEngine(qb.Noise(0.05, 0.05, readout=(0.1, 0.2)))
    run = qb.simulate(ARMS, policy, 70_000, engine=engine, seed=1)
    assert run.pulls.sum() == 70_000
    assert run.regret == pytest.approx(GAPS @ run.pulls)
    assert run.regret > 0


class FourRequests:
    """Costs 2 * 15 + 3 * 7 + 4 * 7 + 5 = 84 calls; the paper counts 2 * 8 + 3 * 4 + 33 = 61."""

    def estimate(self, epsilon, delta, arm):
        yield qb.PhaseShots(3, 2)
        yield qb.PhaseShots(2, 3)
        yield qb.GroverShots(3, 4)
        yield qb.DirectShots(5)
        return qb.Estimate(0.5, 0.25, 0.75, at_floor=True)


@pytest.mark.parametrize(("accounting", "rounds"), [("calls", 84), ("paper", 61)])
def test_a_stage_is_charged_for_all_its_requests_and_runs_none_past_the_end(accounting, rounds):
    def first_stage(horizon):
        script = Script([qb.Query(0, 0.1, 0.1, FourRequests())], 1)
        return qb.simulate(ARMS, script, horizon, accounting=accounting).stages[0]

    whole = first_stage(100)
    assert (whole.rounds, whole.calls, whole.shots, whole.eval_qubits) == (rounds, 84, 14, 3)
    assert (whole.estimate, whole.low, whole.high, whole.at_floor) == (0.5, 0.25, 0.75, True)
    with pytest.warns(qb.QBanditsWarning, match="too short"):
        cut = first_stage(rounds - 1)
    assert (cut.rounds, cut.calls, cut.estimate) == (rounds - 1, 79, None)


def test_a_policys_random_numbers_do_not_foretell_its_outcomes():
    drawn = []

    class Drawing(qb.AnalyticEngine):
        def sample(self, program, shots, rng):
            drawn.append(rng.random())
            return super().sample(program, shots, rng)

    class Peeking:
        def play(self, setting):
            drawn.append(setting.rng.random())
            yield query(0)
            return 0

    qb.simulate(ARMS, Peeking(), 100, engine=Drawing(), seed=0)
    assert drawn[-1] != drawn[-2]
