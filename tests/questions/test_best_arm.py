import json

import pytest
from scipy import stats

import qbandits as qb


class NamesByLot:
    """Names the worse of two arms in about half of its runs, after 7 calls."""

    classical = True

    def play(self, setting):
        for _ in range(7):
            yield qb.Pull(0)
        return int(setting.rng.integers(2))


class StopsOnlySometimes:
    classical = True

    def play(self, setting):
        yield qb.Shots(1, qb.DirectShots(10))
        while setting.rng.random() < 0.5:
            yield qb.Shots(1, qb.DirectShots(990))
        return 1


def test_a_users_policy_is_charged_its_calls_and_its_errors():
    (row,) = qb.best_arm(qb.MultiArmedBandit([0.2, 0.7]), [NamesByLot()], runs=40).cells
    errors = row["named"]["arm 0"]
    assert 0 < errors < 40
    assert (row["mean_calls"], row["error_rate"], row["unfinished"]) == (7, errors / 40, 0)
    exact = stats.binomtest(errors, 40).proportion_ci()
    assert (row["error_low"], row["error_high"]) == pytest.approx(tuple(exact))


def test_an_unfinished_run_counts_at_its_budget_and_the_table_says_so():
    found = qb.best_arm(
        qb.MultiArmedBandit([0.2, 0.7]), [StopsOnlySometimes()], horizon=1000, runs=20
    )
    (row,) = found.cells
    assert 0 < row["unfinished"] < 20
    assert row["mean_calls"] == pytest.approx(10 + 990 * row["unfinished"] / 20)
    assert "lower bound" in str(found)


def test_a_policy_that_never_stops_is_refused():
    with pytest.raises(qb.InputError, match=r"ucb does not stop.*qtoptwo"):
        qb.best_arm(qb.MultiArmedBandit([0.2, 0.7]), ["ucb"])


def test_infinitely_many_actions_are_refused_with_a_remedy_that_works(cli):
    status, _, message = cli("best-arm", "--actions", "ball", "--theta", "0.5", "0.3")
    assert status == 2
    assert "give a finite set of actions" in message


def test_the_command_leaves_an_ordinary_study(cli, tmp_path):
    words = ["--means", "0.3", "0.5", "--noise", "sycamore", "--out", "study", "--json"]
    status, printed, _ = cli("best-arm", *words, "--runs", "3")
    assert status == 0
    cells = json.loads(printed)["cells"]
    assert [(cell["policy"], cell["noise"], cell["unfinished"]) for cell in cells] == [
        ("qtoptwo", "sycamore", 0),
        ("toptwo", "none", 0),
    ]
    stored = qb.load_results("study")[0]
    starts = [stored.run(index).stages[-1].start for index in range(3)]
    assert cells[0]["mean_calls"] == pytest.approx(sum(starts) / 3)
    assert "Calls to name the best arm" in (tmp_path / "study/report.html").read_text("utf-8")
    grown = cli("best-arm", "--out", "study", "--extend", "--policy", "elimination")[1]
    assert all(name in grown for name in ("qtoptwo", "elimination", "mean calls"))
