"""A fair rival, wins that hold, and comparisons on families."""

import copy
import dataclasses

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import stats

import qbandits as qb
from qbandits.experiments.results import facts_of
from qbandits.reports.comparison import verdict
from qbandits.reports.standings import standings

STEADY = np.linspace(0.9, 1.1, 100)
HEAVY = qb.Noise(0, 0.2, name="heavy")


def wide(mean):
    """Depolarizing noise draws this arm's samples towards 1/2, and leaves a plain coin's."""
    circuit = QuantumCircuit(4)
    circuit.ry(2 * np.arcsin(np.sqrt(mean)), 0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    return qb.Oracle.from_circuit(circuit, 3)


def unlike(wide_mean, narrow_mean=0.2):
    return qb.MultiArmedBandit([wide(wide_mean), narrow_mean], name="unlike")


class Second:
    def play(self, setting):
        yield qb.Pull(0)
        return 1


class First:
    classical = True

    def play(self, setting):
        yield qb.Pull(1)
        return 0


def study(problem, policies, **settings):
    settings = {"noise": [HEAVY], "horizons": [3000], "runs": 12} | settings
    return qb.run_experiment(qb.Experiment([problem], policies, **settings), jobs=1)


def with_facts(cell, **changes):
    cell = copy.copy(cell)
    cell._facts = dataclasses.replace(facts_of(cell), **changes)
    return cell


@pytest.fixture(scope="module")
def reversed_arms():
    return study(unlike(0.1), [Second(), "adaucb"], rivals=["adaucb"])


def test_the_baseline_is_the_best_under_the_same_noise_or_none(reversed_arms):
    own, noisy, rival = qb.compare(reversed_arms)
    assert {row["baseline_noise"] for row in (own, noisy, rival)} == {"none"}
    assert own["ratio"] == pytest.approx(own["mean_regret"] / rival["mean_regret"])
    assert [row["outcome"] for row in (own, noisy, rival)] == ["wins", "loses", None]
    assert qb.compare(reversed_arms, "adaucb")[0] == own
    assert "beats adaucb without noise" in verdict(standings(reversed_arms))


def test_a_noisy_baseline_is_kept_where_it_does_better(staged):
    rival = with_facts(staged(50 * STEADY, "uniform"), is_noiseless=True, noise={})
    rival.noise = "none"
    row = qb.compare([staged(STEADY), staged(20 * STEADY, "uniform"), rival])[0]
    assert (row["baseline_noise"], row["ratio"]) == ("0.001", pytest.approx(0.05))


def test_a_misled_baseline_yields_no_win_and_the_output_says_why(reversed_arms):
    cells = reversed_arms.select(noise="heavy")
    table = qb.compare(cells)
    assert table[0]["ratio_high"] < 1
    assert (table[0]["outcome"], table[0]["overturning_rate"]) == ("undecided", None)
    sampled = 0.5 - 0.4 * 0.8**3
    for text in (table[0]["caveat"], str(table), table.to_latex(), verdict(standings(cells))):
        assert "misleads" in text
        assert "rival adaucb" in text
    assert f"average 0.2, and a worse arm's {sampled:.4g}" in table[0]["caveat"]


def test_the_remedy_does_not_offer_a_users_label_as_a_flags_value():
    row = qb.compare(study(unlike(0.1), [Second(), First()]))[0]
    assert "--rival POLICY" in row["caveat"]


def test_only_the_same_policy_and_delta_without_noise_lifts_the_caveat(reversed_arms):
    own, noisy, rival = map(copy.copy, reversed_arms)
    noisy.delta, rival.curves = 0.01, 2 * noisy.curves
    assert "--rival adaucb,delta=0.01 " in qb.compare([own, noisy, rival])[0]["caveat"]
    rival.policy = "adaucb,delta=0.01"
    assert qb.compare([own, noisy, rival])[0]["outcome"] == "wins"


def test_noise_that_keeps_the_order_leaves_the_win():
    table = qb.compare(study(unlike(0.1, 0.4), [Second(), "adaucb"]))
    assert (table[0]["outcome"], table[0]["caveat"]) == ("wins", None)
    assert "--rival" in str(table)


def test_the_arm_that_noise_lifts_is_found_among_many():
    problem = qb.MultiArmedBandit([0.1, 0.2, *[0.1] * 20, wide(0.1)])
    row = qb.compare(study(problem, [Second(), "uniform"], horizons=[230]))[0]
    assert "noise misleads uniform" in row["caveat"]


def test_under_noise_that_is_not_stored_only_like_arms_can_yield_a_win(reversed_arms):
    def first_row(*cells):
        unknown = {"noise": {"noise_model_digest": "0"}, "is_noiseless": False}
        cells = [with_facts(cell, **unknown) for cell in cells]
        cells[1].noise = cells[0].noise
        return qb.compare(cells)[0]

    own, noisy, rival = reversed_arms
    assert "plays a worse arm most" in first_row(own, noisy)["caveat"]
    assert "circuits differ" in first_row(own, rival)["caveat"]
    like = study(qb.MultiArmedBandit([0.1, 0.2]), [Second(), "adaucb"])
    assert first_row(*like)["outcome"] == "wins"


def test_arms_that_the_check_cannot_simulate_get_no_win_and_no_error(reversed_arms, monkeypatch):
    def refuse(*_):
        raise qb.InputError("only whole-circuit Aer simulates this")

    own, _, sound = map(copy.copy, reversed_arms)
    sound.noise, sound._facts = own.noise, facts_of(reversed_arms[1])
    monkeypatch.setattr(qb.AerBlockEngine, "distribution", refuse)
    assert "cannot be computed" in qb.compare([own, sound])[0]["caveat"]


def test_a_lock_in_on_a_family_costs_its_gap_and_not_its_whole_range():
    family = qb.Family(lambda rng: qb.MultiArmedBandit(rng.uniform(0, 0.9) + np.array([0, 0.01])))
    row = qb.compare(study(family, [Second()], rivals=["uniform"], horizons=[1000]))[0]
    assert row["overturning_rate"] == pytest.approx(0.5, abs=0.05)  # half of all rounds, or runs
    assert row["confirmed"]


def test_a_baseline_that_is_misled_on_some_instances_yields_no_win():
    family = qb.Family(lambda rng: unlike(0.1, rng.choice([0.2, 0.6])), name="drawn")
    row = qb.compare(study(family, [Second(), "adaucb"], horizons=[1000]))[0]
    assert "in the instance of run" in row["caveat"]


def test_a_users_classical_policy_is_a_baseline():
    row = qb.compare(study(qb.MultiArmedBandit([0.2, 0.7]), [Second()], rivals=[First()]))[0]
    assert (row["baseline"][:5], row["baseline_noise"]) == ("First", "none")


@pytest.mark.parametrize(("rival", "confirmed"), [(5, False), (11, False), (16, True)])
def test_a_win_is_confirmed_if_the_runs_rule_out_the_lock_ins_that_undo_it(
    staged, rival, confirmed
):
    row = qb.compare([staged(STEADY), staged(rival * STEADY, "uniform")])[0]
    share, lock_in = row["overturning_rate"], 4000 * 0.1
    assert (1 - share) * 1 + share * lock_in == pytest.approx(rival)
    assert row["confirmed"] is confirmed is ((1 - share) ** 100 < 0.05)


def test_rare_lock_ins_give_false_wins_but_not_confirmed_ones(staged):
    rng, rival = np.random.default_rng(0), staged(4.7 * STEADY, "uniform")
    trials = (np.where(rng.random(100) < 0.01, 400, STEADY) for _ in range(60))  # mean 4.99
    rows = [qb.compare([staged(regrets), rival])[0] for regrets in trials]
    assert sum(row["outcome"] == "wins" for row in rows) > 10
    assert not any(row["confirmed"] for row in rows)


@pytest.mark.parametrize("interval", ["bootstrap", "student"])
def test_runs_without_regret_still_get_an_interval(staged, interval):
    row = qb.compare([staged([0, 0]), staged([100, 100], "uniform")], interval=interval)[0]
    assert row["high"] == pytest.approx(400 * (1 - 0.025**0.5), rel=0.03)  # Clopper and Pearson
    assert (row["low"], row["outcome"]) == (0, "undecided")


def test_students_interval_is_offered_by_name(staged):
    cells = [staged(0.97 * STEADY[40:60]), staged(STEADY[40:60], "uniform")]
    default, student = qb.compare(cells), qb.compare(cells, interval="student")
    values = cells[0].regrets
    expected = stats.t.interval(0.95, 19, values.mean(), stats.sem(values))
    assert (student[0]["low"], student[0]["high"]) == pytest.approx(expected)
    assert (default[0]["outcome"], student[0]["outcome"]) == ("undecided", "wins")
    assert "Student" in student.to_latex()
    assert "bootstrap" in default.to_latex()
    assert "Student" not in str(default)
    with pytest.raises(qb.InputError, match="interval"):
        qb.compare(cells, interval="normal")


@pytest.mark.parametrize("interval", ["bootstrap", "student"])
def test_a_family_is_compared_instance_by_instance(interval):
    (rival,) = study(qb.RandomArms(2), ["uniform"], noise=["none"], horizons=[100], runs=200)
    own = with_facts(rival, is_classical=False)
    own.policy, own.curves = "own", 0.85 * rival.curves
    table = qb.compare([own, rival], interval=interval)
    assert table[0]["outcome"] == "wins"
    assert table[0]["tags"] == {"arms": 2}
    assert list(table.to_pandas()["arms"]) == [2, 2]
    own.curves = np.random.default_rng(0).permutation(own.curves)
    paired, unpaired = table[0], qb.compare([own, rival], interval=interval)[0]
    assert unpaired["ratio_high"] - unpaired["ratio"] > 1.5 * (paired["ratio_high"] - 0.85)


def test_two_revisions_of_a_policy_are_not_taken_for_one(staged):
    newer = with_facts(staged(STEADY, noise="0.01"), revision=2)
    with pytest.raises(qb.InputError, match="different revisions of 'qucb'"):
        qb.compare([staged(STEADY), newer])


def test_a_table_states_its_accounting(staged):
    calls, paper = staged(STEADY), staged(STEADY, policy="other", accounting="paper")
    assert "accounting charges every oracle call" in qb.compare(calls).to_latex()
    assert "accounting charges about half" in qb.compare(paper).to_latex()
    assert "& accounting &" in qb.compare([calls, paper]).to_latex()
