import gc
import types
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit_aer.primitives import SamplerV2
from support import THETA, quarter_circle_problem

import qbandits as qb
from qbandits.policies.registry import POLICIES

ARMS = qb.MultiArmedBandit([0.3, 0.6])
TRIANGLE = qb.LinearBandit([[1, 0], [0, 1], [0.6, 0.8]], THETA)
NOISY = qb.AerBlockEngine("sycamore")


@pytest.mark.filterwarnings("ignore:a horizon of")
@pytest.mark.parametrize("name", POLICIES)
@given(st.integers(1, 3000), st.sampled_from(["calls", "paper"]), st.integers(0, 2**64))
def test_rounds_sum_to_the_horizon_and_regret_to_the_stages(name, horizon, accounting, seed):
    run = qb.simulate(
        TRIANGLE, POLICIES[name](), horizon, engine=NOISY, seed=seed, accounting=accounting
    )
    gaps = TRIANGLE.best_mean - TRIANGLE.means
    assert run.rounds[-1] == horizon
    assert (np.diff(run.curve) >= -1e-9).all()
    assert (run.curve <= gaps.max() * run.rounds + 1e-9).all()
    if run.stages:
        each_round = np.repeat(gaps[[s.arm for s in run.stages]], [s.rounds for s in run.stages])
        assert len(each_round) == horizon
        assert run.curve == pytest.approx(each_round.cumsum()[run.rounds - 1])
        for stage in run.stages[:-1]:  # only the last may be cut short
            assert stage.shots > 0
            assert stage.epsilon is None or stage.estimate is not None


@pytest.mark.parametrize("policy", [qb.QUCB(delta=0.2), qb.AdaptiveQUCB()])
def test_the_calls_charged_are_the_calls_in_the_circuits(policy):
    angles, calls = 2 * np.arcsin(np.sqrt(ARMS.means)), []

    class Counting(qb.AnalyticEngine):
        def sample(self, program, shots, rng):
            gates = (item for item in program.circuit().data if item.name == "u3")
            calls.append(shots * sum(np.isclose(abs(g.params[0]), angles).any() for g in gates))
            return super().sample(program, shots, rng)

    stages = qb.simulate(ARMS, policy, 5000, engine=Counting(), seed=0).stages[:-1]
    assert len(stages) > 5
    assert [stage.rounds for stage in stages] == [stage.calls for stage in stages] == calls


def test_paper_accounting_charges_two_to_the_m():
    for stage in qb.simulate(ARMS, qb.QUCB(), 10**5, seed=0, accounting="paper").stages[:-1]:
        assert stage.rounds == 58 * 2**stage.eval_qubits == (stage.calls + 58) / 2


@pytest.mark.parametrize("name", POLICIES)
def test_a_seed_reproduces_a_run(name):
    def run(seed, engine):
        found = qb.simulate(TRIANGLE, POLICIES[name](), 10**5, engine=engine, seed=seed)
        return found.stages, found.curve.tolist()

    seed, engine = np.random.SeedSequence(7), qb.AerBlockEngine("0.02,0.05")
    first = run(seed, engine)
    assert first == run(seed, qb.AerBlockEngine("0.02,0.05"))
    assert any(first != run(other, engine) for other in range(8, 16))  # coarse batches may agree


@pytest.mark.parametrize(
    "engine",
    [
        qb.AnalyticEngine(),
        qb.AerEngine("sycamore"),
        NOISY,
        qb.SamplerEngine(SamplerV2(), noise="none"),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "policy",
    [qb.QUCB(delta=0.3), qb.QLinUCB(delta=0.9), qb.AdaptiveQUCB(), qb.AdaptiveQLinUCB(), qb.UCB()],
    ids=lambda policy: type(policy).__name__,
)
def test_every_engine_works_in_every_loop(engine, policy):
    problem = qb.LinearBandit([[1, 0], [0, 1]], [0.05, 0.95])
    assert qb.simulate(problem, policy, 8000, engine=engine, seed=0).regret < 0.9 * 8000 / 3


def test_a_horizon_too_short_for_one_stage_runs_and_says_so():
    with pytest.warns(qb.QBanditsWarning, match="too short for even one stage"):
        run = qb.simulate(ARMS, qb.QUCB(), 10, seed=0)
    assert [(stage.arm, stage.rounds, stage.estimate) for stage in run.stages] == [(0, 10, None)]
    assert run.regret == pytest.approx(3)


def reachable(*roots):
    seen, pending = {}, list(roots)
    while pending:
        item = pending.pop()
        if id(item) not in seen and not isinstance(
            item, type | types.ModuleType | types.FunctionType
        ):
            seen[id(item)] = item
            pending += gc.get_referents(item)
    return list(seen.values())


def test_nothing_given_to_a_learner_leads_to_a_true_mean():
    problem, handed = qb.LinearBandit([[1, 0], [0, 1]], [0.123, 0.456]), []

    class Spy:
        def play(self, setting):
            handed.extend([setting, (yield qb.Query(0, 0.1, 0.1, self)), (yield qb.Pull(1))])
            return 0

        def estimate(self, epsilon, delta, arm):
            handed.extend([arm, (yield qb.PhaseShots(3, 5))])
            return qb.Estimate(0.5, 0, 1)

    qb.simulate(problem, Spy(), 1000, engine=NOISY, seed=0)
    within = reachable(*handed)
    numbers = [x for item in within if isinstance(item, float | np.ndarray) for x in np.ravel(item)]
    secrets = [0.123, 0.456, *2 * np.arcsin(np.sqrt([0.123, 0.456]))]
    assert len(handed) == 5
    assert not any(
        isinstance(x, qb.Oracle | qb.LinearBandit | qb.AerBlockEngine | qb.Program) for x in within
    )
    assert not np.isclose(np.array(numbers)[:, None], secrets).any()
    assert any(item is problem for item in reachable([Spy(), {"leak": problem}]))


@dataclass
class Scripted:
    moves: tuple

    def play(self, setting):
        for move in self.moves:
            _ = yield move


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: qb.simulate(ARMS, qb.QUCB(), 10**13), "past the limit"),
        (lambda: qb.simulate(ARMS, qb.QUCB(), 0), "at least 1"),
        (lambda: qb.simulate(ARMS, qb.QUCB(), 10.5), "whole number"),
        (lambda: qb.simulate(ARMS, qb.QUCB(), 10, seed=-1), "seed"),
        (lambda: qb.simulate(ARMS, qb.QUCB(), 10, accounting="call"), "did you mean 'calls'"),
        (lambda: qb.simulate(ARMS, qb.QUCB, 10), "not a policy"),
        (lambda: qb.simulate(ARMS, qb.UCB(), 10**11), "classical policy"),
        (lambda: qb.simulate(ARMS, qb.QLinUCB(), 10), "linear problems"),
        (lambda: qb.simulate(qb.LinearBandit(qb.Ball(2), THETA), qb.LinUCB(), 10), "finite"),
        (lambda: qb.simulate(TRIANGLE, qb.QLinUCB2(sigma=1, regularization=0.05), 10), "exceed"),
        (lambda: qb.simulate(ARMS, Scripted([qb.Pull(-1)]), 10), "arm -1"),
        (lambda: qb.simulate(ARMS, Scripted([qb.Pull(0)]), 10), "stopped early"),
        (lambda: qb.simulate(ARMS, Scripted([0]), 10), "yields Query or Pull"),
        (lambda: qb.simulate(ARMS, qb.QUCB(), 10, engine=qb.AerEngine), "not an engine"),
        (lambda: qb.simulate(ARMS, qb.QUCB(estimator="qae"), 10), "not an estimator"),
        (
            lambda: qb.estimate_mean(ARMS.arms[0], 1e-9, 0.1, estimator=qb.VarianceEstimator(1e15)),
            "cannot reach",
        ),
        (lambda: qb.QUCB(delta=1), "delta"),
        (lambda: qb.AdaptiveQUCB(margin=1), "margin"),
        (lambda: qb.MultiArmedBandit([]), "number of arms"),
        (lambda: qb.LinearBandit([[1, 1]], [0.1, 0.1], action_bound=1), "bound L"),
        (lambda: qb.LinearBandit([[0.5, 0]], [1, 1]), "bound S"),
        (lambda: qb.LinearBandit([[1, 0]], [-0.5, 0]), "outside"),
        (lambda: qb.LinearBandit([[1, 0]], [0.5]), "theta has 1"),
        (lambda: qb.LinearBandit([[1, np.nan]], [0.5, 0]), "finite"),
        (lambda: qb.LinearBandit([[1]], [0.5], deviations=([0, 1], [0.5, 0.5])), "mean must be 0"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(qb.InputError, match=cause):
        build()


def test_reprs_are_short_and_readable():
    run = qb.simulate(ARMS, qb.QUCB(), 10**4, seed=0)
    for item in (run, ARMS, ARMS.arms[0], NOISY, qb.QUCB(), quarter_circle_problem()):
        assert len(repr(item)) < 100
        assert " at 0x" not in repr(item)
