import json
import math
from pathlib import Path

import pytest

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.questions.forecast import forecast

COINS = qb.MultiArmedBandit([0.3, 0.5])


class Blind:
    """Has a regret of 0.2 for each of its first rounds, and as many of those as `rounds` says."""

    def __init__(self, rounds=100, classical=True):
        self.rounds, self.classical = rounds, classical

    def play(self, setting):
        yield qb.Shots(0, qb.DirectShots(self.wasted(setting)))
        return 1

    def wasted(self, setting):
        return self.rounds


class Wilting(Blind):
    """Its regret grows as the root of the rate, and equals `Blind`'s at 0.003."""

    def wasted(self, setting):
        rate = setting.arm_info(0).noise.source.two_qubit
        return max(1, round(self.rounds * math.sqrt(rate / 0.003)))


def search(policy, **settings):
    settings = {"horizon": 1e4, "runs": 40, "jobs": 1} | settings
    return qb.break_even(COINS, policy, rivals=[Blind(300), Blind(100)], **settings)


def test_it_finds_a_known_crossing_far_from_the_forecast():
    found = search(Wilting(classical=False))
    assert found.forecast > 10 * found.rate
    assert found.rate == pytest.approx(0.003, rel=0.02)
    assert found.low < 0.003 < found.high < 4 * found.low
    assert "up to a two-qubit error rate of 0.003" in str(found)


@pytest.mark.parametrize(("rounds", "outcome"), [(10, "everywhere"), (1000, "nowhere")])
def test_it_says_when_the_policy_wins_everywhere_or_nowhere(rounds, outcome):
    found = search(Blind(rounds, classical=False), rates=(1e-4, 0.2))
    assert (found.outcome, found.rate, found.low, found.high) == (outcome, None, None, None)
    assert f"{outcome} in the range tried" in str(found)
    assert {"nowhere": 1e-4, "everywhere": 0.2}[outcome] in found.row()["rates"]


def test_too_few_runs_of_a_winner_are_undecided_and_not_a_win_nowhere():
    found = search(Wilting(classical=False), runs=2, rates=(1e-3, 0.6))
    assert (found.outcome, found.low) == ("undecided", None)
    assert "too few" in str(found)


def test_other_cells_in_the_folder_stay_and_do_not_enter_the_answer():
    policy = Wilting(classical=False)
    other = qb.Experiment([COINS], [policy], noise=["readout"], horizons=[1e4], runs=2)
    qb.run_experiment(other, "study", jobs=1)
    with pytest.warns(qb.QBanditsWarning, match="1 other cells"):
        found = search(policy, out="study", runs=16)
    assert found.rate == pytest.approx(0.003, rel=0.02)
    assert found.results.select(noise="readout")[0].runs == 2


def test_the_command_leaves_a_study_that_resumes_to_the_same_answer(cli):
    command = "break-even --means 0.26 0.3 --horizon 2e4 --runs 12 --out study --jobs 1 --json"
    status, printed, errors = cli(command)
    assert status == 0, errors
    assert "forecast: break-even near" in errors.splitlines()[0]
    answer = json.loads(printed)
    assert answer["forecast"] > 0
    assert min(answer["ratios"]) < 1 < max(answer["ratios"])
    assert Path("study/break-even.png").exists()
    files = sorted(Path("study/runs").rglob("*.npz"))
    files[0].unlink()
    assert json.loads(cli(command)[1]) == answer
    (compared,) = json.loads(cli("compare study --json")[1])["crossings"]
    assert compared.items() <= answer.items()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "there is no problem"),
        ("--means 0.3 0.3", "one mean"),
        ("--means 0.3 0.4 --policy adaucb", "needs a quantum policy"),
        ("--means 0.3 0.4 --rival qucb", "must be a classical policy"),
        ("--means 0.3 0.4 --rates 0.1 0.01", "must be under the highest"),
        ("--actions ball --theta 0.3 0.4", "infinite action set"),
    ],
)
def test_a_question_without_an_answer_is_refused(cli, words, cause):
    status, _, errors = cli(f"break-even {words}")
    assert status == 2
    assert cause in errors


def test_the_forecast_on_one_qubit_follows_from_its_gates():
    gates = qb.Program(COINS.arms[0], "grover", 100).circuit().count_ops()
    per_call = sum(gates.get(name, 0) for name in ("u1", "u2", "u3")) / 201
    # The best depth gains 1 / (2 e decay), and each gate decays by a third of the rate.
    expected = 3 / per_call / (2 * math.e * 2.5)
    found = forecast(qb.MultiArmedBandit([0.29, 0.3]), 0)
    assert found.rate == pytest.approx(expected, rel=0.25)


def test_the_forecast_is_that_of_the_noisier_contender():
    def rate(*widths):
        arms = [copied_coin(0.3 + 0.01 * arm, width) for arm, width in enumerate(widths)]
        return forecast(qb.MultiArmedBandit(arms), 0).rate

    assert rate(1, 3) == pytest.approx(rate(3, 1), rel=0.2)
    assert rate(3, 1) < rate(2, 2) < rate(1, 1) == pytest.approx(rate(3, 1, 1))


def test_a_circuit_too_wide_for_its_curve_is_forecast_from_its_gates_and_says_so():
    found = forecast(qb.MultiArmedBandit([copied_coin(mean, 10) for mean in (0.3, 0.31)]), 0)
    assert 0 < found.rate < 1e-3
    assert "gate counts" in found.sentence()
