"""A study that is grown, resumed or merged equals the study run whole."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from support import snapshot, write

import qbandits as qb
from qbandits.experiments import tasks
from qbandits.reports import report

SMALL = "--horizon 2000 --runs 2 --seed 5"
BASE = f"run --means 0.3 0.6 --policy qucb {SMALL}"
PLUGIN = """
import qbandits as qb

class Dice:
    def __init__(self, pulls=3):
        self.pulls = pulls

    def play(self, setting):
        for _ in range(self.pulls):
            yield qb.Pull(int(setting.rng.integers(2)))
        return 1
"""


def content(folder):
    cells = qb.load_results(folder)
    return [(c.summary(), c.curves.tolist(), c.stages().tobytes(), str(c.pulls)) for c in cells]


def in_any_order(cells):
    return sorted(cells, key=lambda cell: cell[0]["id"])


def forget_runs(folder):
    shutil.rmtree(f"{folder}/runs")
    Path(folder, "summary.csv").unlink()


@pytest.mark.parametrize(
    ("addition", "whole", "new_runs"),
    [
        ("--policy thompson", "--policy thompson", 2),
        ("--means 0.3 0.6 --policy qucb thompson", "--policy thompson", 2),
        ("--noise sycamore", "--noise none sycamore", 2),
        ("--noise relaxation --twirl", "--noise none relaxation --twirl", 2),
        ("--horizon 3000", "--horizon 3000", 2),
        ("--delta 0.1", "--delta default 0.1", 2),
        ("--runs 5", "--runs 5", 3),
        ("--runs 1", "", 0),
        ("", "", 0),
    ],
)
def test_an_extension_computes_only_what_is_new(study, computed, addition, whole, new_runs):
    study(f"{BASE} {whole} --out whole")
    study(f"{BASE} --out grown")
    computed.clear()
    study(f"run {addition} --extend --out grown")
    assert len(computed) == new_runs
    assert content("grown") == content("whole")
    assert Path("grown/summary.csv").read_text() == Path("whole/summary.csv").read_text()


def test_extensions_along_every_axis_add_up_to_the_file_run_whole(study, computed):
    write(
        "all.toml",
        """
        policies = ["qucb", "thompson"]
        noise = ["none", "0.01,0.02"]
        horizons = [2000, 3000]
        runs = 3
        seed = 5
        problems = [{ means = [0.3, 0.6] }, { random_arms = 3 }]
        """,
    )
    study("run all.toml --out whole")
    computed.clear()
    study(f"{BASE} --out grown")
    steps = "--noise 0.01,0.02", "--random-arms 3", "--runs 3", "--policy thompson", "--horizon 3e3"
    for step in steps:
        study(f"run {step} --extend --out grown")
    assert content("grown") == content("whole")
    for again in f"{BASE} --out grown", "run all.toml --out grown", "resume grown":
        study(again)
    assert len(computed) == 16 * 3
    assert content("grown") == content("whole")


def test_python_extends_with_the_cells_given_and_returns_them_all():
    def part(policies, runs):
        return qb.Experiment([qb.MultiArmedBandit([0.3, 0.6])], policies, horizons=[500], runs=runs)

    qb.run_experiment(part(["ucb"], 2), "out")
    results = qb.run_experiment(part(["thompson"], 3), "out", extend=True)
    assert [(cell.policy, cell.runs) for cell in results] == [("ucb", 2), ("thompson", 3)]
    with pytest.raises(qb.InputError, match="give its folder"):
        qb.run_experiment(part(["ucb"], 2), extend=True)


def test_another_problem_with_a_default_name_is_numbered(study):
    study(f"{BASE} --out out")
    study("run --means 0.1 0.2 --extend --out out")
    first, second = qb.load_results("out")
    assert first.problem != second.problem
    assert second.arm_means[0].tolist() == pytest.approx([0.1, 0.2])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run --seed 6 --extend", "its seed is 5, not 6"),
        ("run --accounting paper --extend", "its accounting is calls"),
        ("run --engine analytic --extend", "its engine is aer-blocks"),
        ("run --noise mine.toml --extend", "its noise 'none' is another"),
        ("run other.toml --extend", "its 'qucb' is another policy"),
        ("run --horizon 1e11 --policy ucb --extend", "classical policy"),
        (f"{BASE} --policy ucb", "--extend"),
    ],
)
def test_an_extension_that_conflicts_is_refused_and_changes_nothing(study, cli, command, cause):
    write("mine.toml", 'name = "none"\none_qubit = 0.1\ntwo_qubit = 0.1')
    write(
        "other.toml", 'problems = {means = [0.3, 0.6]}\npolicies = {name = "ucb", label = "qucb"}'
    )
    study(f"{BASE} --out out")
    before = snapshot("out")
    status, _, errors = cli(f"{command} --out out")
    assert (status, snapshot("out")) == (2, before)
    assert cause in errors


@pytest.mark.parametrize(
    "flags",
    [
        "--arms arms.csv --policy qucb2 bayes --sigma 3 --delta 0.1 --noise relaxation",
        "--oracle umbrella.qasm coin --policy qucb-adaptive,assumed_noise=noise.toml",
        "--oracle coin umbrella --policy qucb,estimator=adaptive --noise noise.toml",
        "--actions ball --theta 0.1 0.5 --engine analytic --accounting paper",
        "--actions actions.csv --theta 0.1 0.5 --policy lints qlinucb,delta=0.2",
        "--random-arms 3 --policy thompson",
        "--means 0.3 0.6 --policy mine.py:Dice,pulls=30",
    ],
)
def test_resume_needs_only_the_folder(study, flags):
    write("in/arms.csv", "name,value,probability\na,-1,0.5\na,3,0.5\nb,2,1")
    write("in/actions.csv", "name,x,y\neast,1,0\nnorth,0,1")
    write("in/noise.toml", "one_qubit = 0.01\ntwo_qubit = 0.02")
    write(
        "in/umbrella.qasm", 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; ch q[0],q[1];'
    )
    write("in/mine.py", PLUGIN)
    for path in Path("in").iterdir():
        flags = flags.replace(path.name, path.as_posix())
    study(f"run {flags} {SMALL} --out whole")
    shutil.rmtree("in")
    forget_runs(shutil.copytree("whole", "moved"))
    study("resume moved")
    assert content("moved") == content("whole")


def test_a_scripts_own_policy_is_resumed_only_by_the_script(computed):
    names = {}
    exec(PLUGIN, names)
    experiment = qb.Experiment([qb.MultiArmedBandit([0.3, 0.6])], [names["Dice"]()], runs=2)
    qb.run_experiment(experiment, "out")
    assert qb.resume_experiment("out")[0].runs == len(computed) == 2
    forget_runs("out")
    with pytest.raises(qb.InputError, match=r"'Dice' cannot be made again.*script"):
        qb.resume_experiment("out")


def test_status_counts_what_is_left_and_changes_nothing(cli):
    qb.run_experiment(
        qb.Experiment([qb.MultiArmedBandit([0.3, 0.6])], ["qucb", "ucb"], horizons=[900], runs=2),
        "out",
    )
    assert "finished" in cli("status out")[1]
    (path,) = Path("out/runs").glob(f"{qb.load_results('out')[1].id}-*")
    path.write_bytes(b"torn")
    before = snapshot("out")
    report = json.loads(cli("status out --json")[1])
    assert (report["done"], report["left"], report["total"]) == (2, 2, 4)
    assert (report["finished"], report["running"], report["damaged"]) == (False, False, [path.name])
    assert [(cell["policy"], cell["left"]) for cell in report["cells"]] == [("qucb", 0), ("ucb", 2)]
    assert "qbandits resume out" in cli("status out")[1]
    assert snapshot("out") == before
    with FileLock("out/.lock"):
        assert qb.read_status("out").running


def test_parts_merge_into_the_whole_in_any_order_and_overlap(study, computed):
    study(f"{BASE} --policy thompson --noise none sycamore --runs 3 --out whole")
    study(f"{BASE} --noise none sycamore --out a")
    study(f"{BASE} --noise none sycamore --runs 3 --out b")
    study(f"run --means 0.3 0.6 --policy thompson {SMALL} --noise sycamore none --runs 3 --out c")
    computed.clear()
    before = [snapshot(part) for part in "abc"]
    study("merge a b c --out abc")
    study("merge c b a a --out cba")
    assert [snapshot(part) for part in "abc"] == before
    study("merge a b c --out a")
    assert content("abc") == content("a") == content("whole")
    assert in_any_order(content("cba")) == in_any_order(content("whole"))
    assert not computed


def test_unfinished_parts_merge_and_are_then_resumed(study):
    study(f"{BASE} --policy ucb --out whole")
    study(f"{BASE} --out a")
    study(f"run --means 0.3 0.6 --policy ucb {SMALL} --out b")
    forget_runs("b")
    assert "holds 2 of 4 runs" in study("merge a b --out both")
    study("resume both")
    assert content("both") == content("whole")


@pytest.mark.parametrize(
    ("flags", "edit", "cause"),
    [
        ("--seed 6", "", "seed"),
        ("--accounting paper", "", "accounting"),
        ("--engine analytic", "", "engine"),
        ("--horizon 3000", "return 0", "the code of Dice.play"),
    ],
)
def test_parts_that_conflict_are_refused_before_anything_is_written(study, cli, flags, edit, cause):
    command = f"run --means 0.3 0.6 --policy mine.py:Dice {SMALL}"
    write("mine.py", PLUGIN)
    study(f"{command} --out a")
    write("mine.py", PLUGIN.replace("return 1", edit or "return 1"))
    study(f"{command} {flags} --out b")
    status, _, errors = cli("merge a b --out both")
    assert (status, Path("both").exists()) == (2, False)
    assert "b conflicts" in errors
    assert cause in errors


def test_parts_that_disagree_on_a_run_are_refused(study):
    study(f"run --means 0.3 0.6 --policy thompson {SMALL} --out a")
    study(f"run --means 0.3 0.6 --policy thompson {SMALL} --seed 6 --out b")
    shutil.copy("a/experiment.json", "b")
    with pytest.raises(qb.InputError, match=r"run 0 of cell .* has other results"):
        qb.merge_results(["a", "b"], "both")


@pytest.mark.parametrize("stop", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize(
    "command", ["run --policy ucb --extend --out out", "merge b --out out", "resume out"]
)
def test_a_stop_at_any_write_loses_nothing(study, cli, monkeypatch, command, stop):
    monkeypatch.setattr(tasks, "_MOST_RUNS", 1)
    monkeypatch.setattr(tasks, "_FIRST_RUNS", 1)
    study(f"{BASE} --policy ucb --out whole")
    study(f"{BASE} --out start")
    study(f"run --means 0.3 0.6 --policy ucb {SMALL} --out b")
    if command.startswith("resume"):
        shutil.copy("whole/experiment.json", "start")
    for writes in itertools.count():
        shutil.rmtree("out", ignore_errors=True)
        before = snapshot(shutil.copytree("start", "out") + "/runs")
        allowed = iter(range(writes))

        def sync(descriptor, allowed=allowed):
            if next(allowed, None) is None:
                raise stop

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", sync)
            if cli(command)[0] == 0:
                break
        assert before.items() <= snapshot("out/runs").items()
        assert qb.read_status("out").done >= max(2, writes + 1)
        study(command)
        assert content("out") == content("whole")
    assert writes >= 3


def test_a_command_that_names_a_part_reports_on_the_whole_study(study, cli, monkeypatch):
    study(f"{BASE} --out out")
    study("run --policy ucb --extend --out out")
    drawn = []

    def save_figures(results, *_):
        drawn.extend(cell.policy for cell in results)
        return SimpleNamespace(report=None)

    monkeypatch.setattr(report, "save_figures", save_figures)
    printed = json.loads(cli(f"{BASE} --out out --json")[1])["cells"]
    assert ([cell["policy"] for cell in printed], drawn) == (["qucb"], ["qucb", "ucb"])
