"""After a crash, a lost manifest or a move to another machine, a study goes on in its folder."""

import contextlib
import json
import os
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary
from support import snapshot, write

import qbandits as qb
from qbandits.experiments import tasks

COINS = qb.MultiArmedBandit([0.3, 0.6])
BASE = "run --means 0.3 0.6 --horizon 200 --runs 2"
POLICY = """
import qbandits as qb
SETTINGS = {{"longest": {longest}}}

class Mine:
    def play(self, setting):
        yield qb.Pull(0)
        if setting.horizon > SETTINGS["longest"]:
            raise {error}
        return {arm}
"""


def policy_file(longest=10**6, arm=1, error="KeyError"):
    write("mine.py", POLICY.format(longest=longest, arm=arm, error=error))


def content(folder):
    cells = qb.load_results(folder)
    return sorted((cell.policy, cell.horizon, cell.regrets.tolist()) for cell in cells)


def crash(cli, command):
    with contextlib.suppress(KeyError):
        assert cli(command)[0] != 0
    assert qb.read_status("out").left


@pytest.mark.parametrize(
    ("longest", "error"),
    [(0, "KeyError"), (200, "KeyError"), (0, "KeyboardInterrupt"), (200, "SystemExit(3)")],
)
def test_a_mended_policy_runs_in_the_same_folder(study, cli, longest, error):
    command = f"{BASE} --policy ucb mine.py:Mine --horizon 300"
    policy_file(longest, arm=0, error=error)
    crash(cli, f"{command} --out out")
    before = snapshot("out/runs")
    policy_file()
    assert ("set aside" in study(f"{command} --out out")) == (longest > 0)
    study(f"{command} --out fresh")
    assert content("out") == content("fresh")
    assert set(before.values()) <= set(snapshot("out/runs").values())
    assert len(json.loads(Path("out/experiment.json").read_text())["files"]) == 1
    policy_file(arm=0)
    assert cli(f"{command} --out out")[0] == 2


def test_a_policy_that_crashed_in_an_extension_is_mended_by_one(study, cli):
    study(f"{BASE} --policy ucb --out out")
    policy_file(0)
    crash(cli, "run --policy mine.py:Mine --extend --out out")
    policy_file()
    study("run --policy mine.py:Mine --extend --out out")
    assert [cell.policy for cell in qb.load_results("out")] == ["ucb", "Mine"]


def test_a_policy_that_crashed_can_be_left_out(study, cli):
    policy_file(0)
    crash(cli, f"{BASE} --policy ucb mine.py:Mine --out out")
    assert cli(f"{BASE} --policy thompson --out out")[0] == 2
    study(f"{BASE} --policy ucb thompson --out out")
    assert (qb.read_status("out").done, qb.read_status("out").left) == (4, 0)


OPTIONS = """
import qbandits as qb

class Mine:
    def __init__(self, arm):
        self.arm = arm

    def play(self, setting):
        yield qb.Pull(0)
        return {arms}[self.arm]
"""


def test_mending_a_class_redoes_its_finished_variants_too(study, cli):
    command = f"{BASE} --policy mine.py:Mine,arm=0 mine.py:Mine,arm=1 --jobs 1 --out out"
    write("mine.py", OPTIONS.format(arms={0: 0}))
    crash(cli, command)
    write("mine.py", OPTIONS.format(arms={0: 1, 1: 0}))
    assert "set aside" in study(command)
    assert [cell.mean_regret for cell in qb.load_results("out")] == pytest.approx([0.3, 60])


@pytest.mark.parametrize("then", [f"{BASE} --policy ucb", "run --extend --policy thompson"])
def test_a_policy_that_crashed_in_an_extension_does_not_block_the_study(study, cli, then):
    write("mine.py", OPTIONS.format(arms={0: 0}))
    study(f"{BASE} --policy ucb --out out")
    crash(cli, "run --policy mine.py:Mine,arm=1 mine.py:Mine,arm=0 --extend --jobs 1 --out out")
    assert "Mine,arm=1 crashed before any run" in study(f"{then} --out out")
    study("resume out")
    assert "Mine,arm=0" in [cell.policy for cell in qb.load_results("out")]


def test_an_edit_after_an_interruption_is_still_refused(cli):
    command = f"{BASE} --policy mine.py:Mine --horizon 300 --out out"
    policy_file(200, error="KeyboardInterrupt")
    crash(cli, command)
    policy_file()
    before = snapshot("out")
    assert (cli(command)[0], snapshot("out")) == (2, before)


LIMIT = {"shots": 0}


class Limited(qb.AerBlockEngine):
    def sample(self, program, shots, rng):
        if shots > LIMIT["shots"]:
            raise KeyError(shots)
        return super().sample(program, shots, rng)


def test_a_mended_engine_runs_in_the_same_folder(monkeypatch):
    study = qb.Experiment([COINS], ["ucb"], rivals=["ucb"], horizons=[50], runs=1, engine=Limited)
    with pytest.raises(KeyError):
        qb.run_experiment(study, "out")
    monkeypatch.setitem(LIMIT, "shots", 10**6)
    assert [cell.runs for cell in qb.run_experiment(study, "out")] == [1, 1]


@pytest.mark.filterwarnings("ignore:cannot tell whether the engine")
@pytest.mark.parametrize("parts", [["old", "new"], ["new", "old"]])
def test_a_users_engine_merges_with_its_runs_of_format_1(monkeypatch, parts):
    monkeypatch.setitem(LIMIT, "shots", 10**6)
    for runs, folder in enumerate(["old", "new"], start=1):
        study = qb.Experiment([COINS], ["ucb"], horizons=[50], runs=runs, engine=Limited)
        qb.run_experiment(study, folder)
    manifest = json.loads(Path("old/experiment.json").read_text())
    write("old/experiment.json", json.dumps(manifest | {"format_version": 1}))
    assert [cell.runs for cell in qb.merge_results(parts, "both")] == [2]


@pytest.mark.parametrize("name", ["mine.py", "mine.py:", "mine.py,pulls=3"])
def test_a_file_without_its_class_is_told_the_form(cli, name):
    policy_file()
    status, _, errors = cli(f"{BASE} --policy {name}")
    assert (status, errors.strip().endswith("too: mine.py:Mine")) == (2, True)
    assert "defines no engine" in cli(f"{BASE} --engine mine.py")[2]


@pytest.mark.parametrize("damage", [b"", b'{"format": "qba', b"\0" * 99, b"{}", b"\xff\xfe{"])
def test_a_damaged_manifest_names_the_way_back_to_its_runs(study, cli, computed, damage):
    commands = f"{BASE} --policy thompson --out out", "run --policy ucb --extend --out out"
    for command in commands:
        study(command)
    expected, manifest = content("out"), Path("out/experiment.json")
    manifest.write_bytes(damage)
    for command in (*commands, "status out", "resume out", "compare out"):
        assert "delete it and repeat the commands" in cli(command)[2]
    manifest.unlink()
    assert "made with the seed 0" in cli(f"{commands[0]} --seed 1")[2]
    assert "a different experiment" in cli(f"{commands[0]} --horizon 7".replace("200", "9"))[2]
    computed.clear()
    assert "1 more cells wait" in study(commands[0])
    study(commands[1])
    assert (content("out"), computed) == (expected, [])


@pytest.mark.parametrize(
    ("key", "damaged"),
    [
        ("accounting", '"accounting": "cals", "_"'),
        ("gates", '"gatez"'),
        ("reward_range", '"reward_range": null, "_"'),
        ("theta", '"theta": [0.4], "_"'),
        ("actions", '"actions": [[1, null]], "_"'),
    ],
)
def test_damage_that_leaves_valid_json_names_the_way_back_too(key, damaged):
    problems = [COINS, qb.LinearBandit([[1, 0], [0, 1]], [0.4, 0.6])]
    qb.run_experiment(qb.Experiment(problems, ["uniform"], horizons=[9], runs=1), "out")
    manifest = Path("out/experiment.json")
    manifest.write_text(manifest.read_text().replace(f'"{key}"', damaged))
    with pytest.raises(qb.InputError, match="delete it and repeat"):
        qb.load_results("out")


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", [".lock", "summary.csv", "experiment.json"])
def test_growing_writes_through_no_linked_file(study, link, name):
    study(f"{BASE} --policy ucb --out sent")
    path = Path("sent", name)
    text = path.read_text() if name == "experiment.json" else "mine"
    path.unlink(missing_ok=True)
    link(write("notes.txt", text).absolute(), path)
    study("run --runs 3 --extend --out sent")
    assert (Path("notes.txt").read_text(), qb.read_status("sent").done) == (text, 3)


def test_a_linked_runs_folder_is_read_but_never_written(study, cli):
    study(f"{BASE} --policy ucb --out sent")
    shutil.move("sent/runs", "mine")
    write("mine/.draft.partial", "mine")
    Path("sent/runs").symlink_to(Path("mine").absolute())
    before = snapshot("mine")
    assert qb.load_results("sent")[0].runs == 2
    assert "is a link" in cli("run --runs 3 --extend --out sent")[2]
    assert snapshot("mine") == before


def test_a_pipe_in_a_folder_hangs_nothing(study):
    study(f"{BASE} --policy ucb --out sent")
    (batch,) = Path("sent/runs").iterdir()
    for path in (batch, Path("sent/.lock")):
        path.unlink(missing_ok=True)
        os.mkfifo(path)
    assert qb.read_status("sent").damaged == [batch.name]
    assert "set aside" in study("resume sent")


@pytest.mark.parametrize("is_held", [False, True])
def test_on_windows_only_a_lock_that_is_held_means_running(study, monkeypatch, is_held):
    def locking(descriptor, mode, size):
        if is_held:
            raise PermissionError

    study(f"{BASE} --policy ucb --out out")
    write("out/.lock", "")
    with monkeypatch.context() as patch:
        msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=2, LK_UNLCK=0)
        patch.setitem(sys.modules, "msvcrt", msvcrt)
        patch.setattr(sys, "platform", "win32")
        running = qb.read_status("out").running
    assert running == is_held


def test_a_summary_that_is_held_open_costs_no_run(study, monkeypatch):
    def replace(path, target):
        if Path(target).name == "summary.csv":
            raise PermissionError(13, "Access is denied")
        return path.rename(target)

    study(f"{BASE} --policy ucb --out out")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert "summary.csv is out of date" in study("run --runs 3 --extend --out out")
    study("resume out")
    assert pd.read_csv("out/summary.csv")["runs"].tolist() == [3]


def unitary_study(runs, seed=1):
    circuit = QuantumCircuit(3)
    circuit.unitary(random_unitary(8, seed=seed), range(3))
    arms = qb.MultiArmedBandit([qb.Oracle.from_circuit(circuit), 0.5], name="unitary")
    return qb.Experiment([arms], ["thompson"], noise=["0.01,0.03"], horizons=[300], runs=runs)


@pytest.fixture
def other_processor(monkeypatch):
    """Makes LAPACK give other factors from then on, which are as right as the first."""
    schur = scipy.linalg.schur

    def reversed_schur(matrix, **options):
        values, vectors = schur(matrix, **options)
        return values[::-1, ::-1], vectors[:, ::-1]

    return lambda: monkeypatch.setattr(scipy.linalg, "schur", reversed_schur)


def stored_gates(folder):
    problem = json.loads(Path(folder, "experiment.json").read_text())["problems"]["unitary"]
    return problem["arms"][0]["gates"]


@pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
def test_a_unitary_has_the_same_cell_on_another_processor(other_processor):
    (whole,) = qb.run_experiment(unitary_study(3), "whole")
    qb.run_experiment(unitary_study(2), "grown")
    other_processor()
    assert qb.run_experiment(unitary_study(3), "there")[0].id == whole.id
    assert stored_gates("there") != stored_gates("whole")
    (grown,) = qb.run_experiment(unitary_study(3), "grown")
    assert (grown.curves.tolist(), stored_gates("grown")) == (
        whole.curves.tolist(),
        stored_gates("whole"),
    )
    assert len(qb.merge_results(["whole", "there"], "both")) == 1
    with pytest.raises(qb.InputError, match="different experiment"):
        qb.run_experiment(unitary_study(3, seed=2), "grown")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("parts", [["old", "new"], ["new", "old"]])
def test_a_unitary_that_format_2_knew_by_its_gates_merges_as_one_problem(parts):
    qb.run_experiment(unitary_study(1), "new")
    qb.run_experiment(replace(unitary_study(1), policies=["ucb"]), "old")
    manifest = json.loads(Path("old/experiment.json").read_text())
    del manifest["problems"]["unitary"]["arms"][0]["source"]
    write("old/experiment.json", json.dumps(manifest))
    assert [cell.problem for cell in qb.merge_results(parts, "both")] == ["unitary"] * 2


def rounded_study(kind, residue, policies, runs=2):
    """Two processors' values of one problem: one gets 0 where the other gets a residue."""
    circuit = QuantumCircuit(1)
    circuit.u(1.0, residue, 0.0, 0)
    problem = {
        "arms": qb.MultiArmedBandit([qb.Oracle.from_circuit(circuit), 0.5], name="mine"),
        "linear": qb.LinearBandit([[1, residue], [0, 1]], [0.4, 0.6], name="mine"),
    }[kind]
    return qb.Experiment([problem], policies, horizons=[50], runs=runs)


@pytest.mark.parametrize("kind", ["arms", "linear"])
def test_a_problem_that_differs_in_its_last_bits_is_the_same_one(kind):
    both = ["thompson", "ucb"]
    whole = qb.run_experiment(rounded_study(kind, 0.0, both, runs=3), "whole")
    qb.run_experiment(rounded_study(kind, 0.0, both), "grown")
    grown = qb.run_experiment(rounded_study(kind, 6e-17, both, runs=3), "grown")
    for cell, expected in zip(grown, whole, strict=True):
        assert (cell.id, cell.regrets) == (expected.id, pytest.approx(expected.regrets))
    with pytest.raises(qb.InputError, match="different experiment"):
        qb.run_experiment(rounded_study(kind, 1e-9, both), "grown")
    qb.run_experiment(rounded_study(kind, 6e-17, ["uniform"]), "there")
    assert {cell.problem for cell in qb.merge_results(["whole", "there"], "all")} == {"mine"}
    for residue in (0.0, 6e-17):
        more = rounded_study(kind, residue, ["uniform", "klucb"])
        assert len(qb.run_experiment(more, "all", extend=True)) == 4


@dataclass
class HoldsATable:
    table: object
    delta: object

    def play(self, setting):
        yield from ()
        return 0


def test_a_policy_in_a_study_may_hold_anything():
    policy = HoldsATable(pd.DataFrame({"a": [1, 2]}), np.eye(2))
    study = qb.Experiment([COINS], {"mine": policy}, horizons=[10], runs=1)
    qb.run_experiment(study, "out")
    assert qb.compare(qb.load_results("out"))[0]["mean_regret"] == pytest.approx(3)


class Unlucky:
    """Asks for more than the horizon holds in about half of its runs."""

    def play(self, setting):
        yield qb.Query(0, 1e-6 if setting.rng.random() < 0.5 else 0.4, 0.4)
        return 1


def test_a_horizon_that_is_too_short_is_counted_by_cell(monkeypatch):
    monkeypatch.setattr(tasks, "_FIRST_RUNS", 3)
    study = qb.Experiment([COINS], [Unlucky(), "ucb"], horizons=[9000], runs=10)
    for _ in range(2):
        with pytest.warns(qb.QBanditsWarning) as notices:
            stuck = (qb.run_experiment(study, "out")[0].pulls[:, 1] == 0).sum()
        (notice,) = notices
        assert 0 < stuck < 10
        assert f"in {stuck} of 10 runs of Unlucky on '0.3 vs 0.6'" in str(notice.message)
