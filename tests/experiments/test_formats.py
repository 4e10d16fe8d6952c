"""Folders of every stored format open whole, and can be resumed, extended and merged."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, snapshot, write

import qbandits as qb
from qbandits.experiments.manifest import FORMAT_VERSION
from qbandits.experiments.results import facts_of

DATA = ROOT / "tests/data"
FORMATS = range(1, FORMAT_VERSION + 1)
pytestmark = pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")


def sample(version, folder="out"):
    return qb.load_results(shutil.copytree(DATA / f"format-{version}", folder))


def curves(results):
    return {cell.id: cell.curves[:2].tolist() for cell in results}


@pytest.mark.parametrize("version", FORMATS)
def test_a_sample_opens_whole_and_reading_changes_nothing(version):
    results, summary, before = sample(version), pd.read_csv("out/summary.csv"), snapshot("out")
    assert json.loads(Path("out/experiment.json").read_text())["format_version"] == version
    assert [cell.mean_regret for cell in results] == pytest.approx(summary["mean_regret"].tolist())
    for cell in results[0], *results.select(policy="qlinucb,delta=0.1"):
        assert sum(stage.rounds for stage in cell.run(1).stages) == cell.horizon
        assert qb.inspect_stage(cell, 1, 0).counts["oracle_calls"] > 0
    assert results[0].pulls.sum(axis=1).tolist() == [results[0].horizon] * 2
    assert results[0].arm_names == ("steady", "wild")
    assert qb.read_status("out").left == 0
    assert snapshot("out") == before


@pytest.mark.parametrize("version", FORMATS)
def test_a_samples_own_experiment_finds_its_runs(version, computed):
    stored = curves(sample(version))
    again = qb.run_experiment(qb.load_experiment(DATA / f"format-{version}.toml"), "out")
    assert not computed
    assert curves(again).items() <= stored.items()


@pytest.mark.parametrize("version", FORMATS)
def test_a_sample_grows_from_its_folder_alone_and_merges(version, study, computed):
    results, files = sample(version), snapshot("out/runs")
    study("run --runs 3 --extend --out out")
    assert computed == [2] * sum(cell.runs == 2 for cell in results)
    sample(version, "other")
    study("run --horizon 900 --runs 1 --extend --out other")
    merged = qb.merge_results(["other"], "out")
    assert sorted(cell.runs for cell in merged) == [1] * len(results) + [3] * len(results)
    assert curves(results).items() <= curves(qb.load_results("out")).items()
    assert files.items() <= snapshot("out/runs").items()


def test_format_3_has_its_rivals_family_tags_register_and_revision():
    results = sample(3)
    assert [(c.policy, facts_of(c).is_rival, facts_of(c).revision, c.tags) for c in results] == [
        ("Kicks,reflections=2", False, 1, {"qubits": 2}),
        ("thompson", True, 1, {"qubits": 2}),
        ("qlinucb,delta=0.1", False, 1, {"dimension": 2, "arms": 3}),
        ("linbayes", True, 2, {"dimension": 2, "arms": 3}),
        ("thompson", True, 1, {"dimension": 2, "arms": 3}),
    ]
    assert results[0].arm_means[0] == pytest.approx([1.5, 6 * np.sin(0.6) ** 2 - 1])
    assert results[0].run(0).stages[1].circuits == (("kick", 2, qb.Kick(1.5, 6.0, 0.25), 20),)
    assert results[2].instance(1).theta == pytest.approx(qb.RandomLinear(2, 3).draw(3, 1).theta)


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_cell_stays_beside_its_revision(version, study, monkeypatch):
    stored = sample(version).select(policy="thompson")
    monkeypatch.setattr(qb.ThompsonSampling, "revision", 2, raising=False)
    study("run --extend --out out")
    results = qb.load_results("out")
    assert curves(results.select(policy=f"thompson (release 0.{version}.0)")) == curves(stored)
    assert [cell.runs for cell in results.select(policy="thompson")] == [c.runs for c in stored]
    assert json.loads(Path("out/experiment.json").read_text())["format_version"] == FORMAT_VERSION


def test_format_1_keeps_the_gates_that_a_circuit_file_then_had(study, computed):
    write("a.qasm", 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; ry(pi/2) q[0];')
    command = "run --oracle a.qasm --noise sycamore --horizon 900 --out out --runs"
    study(f"{command} 1")
    manifest = json.loads(Path("out/experiment.json").read_text())
    (problem,) = manifest["problems"].values()
    problem["arms"][0]["gates"] = gates = [["u2", [0], [0.0, 0.0]]]
    write("out/experiment.json", json.dumps(manifest | {"format_version": 1}))
    assert "keeps the gates" in study(f"{command} 2")
    (problem,) = json.loads(Path("out/experiment.json").read_text())["problems"].values()
    assert (computed, problem["arms"][0]["gates"]) == ([0, 1], gates)
