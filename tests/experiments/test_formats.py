"""Folders of every stored format open whole, and can be resumed, extended and merged."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, snapshot, write

import qbandits as qb
from qbandits.experiments.manifest import FORMAT_VERSION

DATA = ROOT / "tests/data"
FORMATS = range(1, FORMAT_VERSION)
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
    for cell in results[0], *results.select(problem="ball"):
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
