import dataclasses
import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from qiskit_aer.noise import depolarizing_error
from support import THETA, snapshot, write

import qbandits as qb

ARMS = qb.MultiArmedBandit([0.3, 0.55], name="=1+1")
STUDY = qb.Experiment(
    [ARMS], ["qucb", "thompson"], noise=["0.02,0.05"], horizons=[20_000], runs=4, seed=3
)


def changed(**changes):
    return dataclasses.replace(STUDY, **changes)


def curves(results):
    return [cell.curves.tolist() for cell in results]


def test_a_folder_opens_with_plain_numpy_and_pandas():
    results = qb.run_experiment(STUDY, "out")
    summary = pd.read_csv("out/summary.csv", dtype={"id": str})
    assert summary["mean_regret"].tolist() == pytest.approx([cell.mean_regret for cell in results])
    assert summary["std_regret"][1] == pytest.approx(np.std(results[1].regrets, ddof=1))
    assert summary["problem"][0] == "'=1+1"
    (path,) = Path("out/runs").glob(f"{summary['id'][0]}-*.npz")
    with np.load(path, allow_pickle=False) as file:
        assert pd.DataFrame(file["stages"]).groupby("run")["rounds"].sum().tolist() == [20_000] * 4
    manifest = json.loads(Path("out/experiment.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (3, 3)
    assert manifest["versions"][0]["numpy"] == np.__version__


class Kicks:
    def play(self, setting):
        yield qb.Shots(0, qb.KickShots(2, 30, qb.Kick(2.5, 4.0, 0.25)))
        return 0


@pytest.mark.parametrize(
    ("problem", "policy"),
    [
        (ARMS, qb.QUCB2()),
        (ARMS, qb.AdaptiveQUCB()),
        (qb.MultiArmedBandit([qb.Oracle.discrete([1, 2, 4], [0.2, 0.3, 0.5])]), Kicks()),
        (qb.LinearBandit(qb.Ball(2), THETA), qb.QLinUCB()),
    ],
)
def test_a_stored_run_is_the_run_that_simulate_gives(problem, policy):
    qb.run_experiment(changed(problems=[problem], policies=[policy], runs=2), "out")
    (cell,) = qb.load_results("out")
    seed = np.random.SeedSequence(3, spawn_key=(int(cell.id, 16), 1))
    direct = qb.simulate(problem, policy, 20_000, engine=qb.AerBlockEngine("0.02,0.05"), seed=seed)
    assert (cell.run(1).stages, cell.run(1).regret) == (direct.stages, direct.regret)


def test_a_run_does_not_depend_on_its_neighbours_or_its_labels():
    renamed = qb.MultiArmedBandit([0.3, 0.55], name="other")
    larger = changed(
        problems=[qb.MultiArmedBandit([0.1]), renamed], policies=["ucb", "thompson"], runs=9
    )
    alone, among = qb.run_experiment(STUDY)[1], qb.run_experiment(larger)[3]
    assert alone.regrets.tolist() == among.regrets[:4].tolist()
    assert len(set(among.regrets)) > 5


def test_more_runs_compute_only_the_new_ones_and_fewer_lose_none(computed):
    qb.run_experiment(STUDY, "out")
    computed.clear()
    grown = qb.run_experiment(changed(runs=6), "out")
    assert computed == [4, 5, 4, 5]
    assert curves(grown) == curves(qb.run_experiment(changed(runs=6)))
    before = snapshot("out")
    assert qb.run_experiment(changed(runs=2), "out")[0].runs == 2
    assert snapshot("out") == before


def test_a_full_disk_keeps_finished_work(monkeypatch, computed):
    syncs = iter([None, None])  # the manifest and one batch fit

    def sync(descriptor):
        if next(syncs, "full"):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match="No space"):
            qb.run_experiment(STUDY, "out")
    assert len(list(Path("out/runs").iterdir())) == 1
    with pytest.warns(qb.QBanditsWarning, match="4 of 8 runs"):
        qb.load_results("out")
    computed.clear()
    resumed = qb.run_experiment(STUDY, "out")
    assert len(computed) == 4
    assert curves(resumed) == curves(qb.run_experiment(STUDY))


def test_a_damaged_file_is_named_then_set_aside_and_redone():
    expected = curves(qb.run_experiment(STUDY, "out"))
    path = next(Path("out/runs").iterdir())
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(qb.InputError, match=path.name):
        qb.load_results("out")
    with pytest.warns(qb.QBanditsWarning, match="set aside"):
        assert curves(qb.run_experiment(STUDY, "out")) == expected


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"accounting": "paper"},
        {"horizons": [20_001]},
        {"deltas": [0.1]},
        {"noise": [qb.Noise(0.02, 0.051, name="0.02,0.05")]},
        {"problems": [qb.MultiArmedBandit([0.3, 0.56], name="=1+1")]},
    ],
)
def test_a_different_experiment_is_refused_and_the_folder_left_whole(change):
    qb.run_experiment(STUDY, "out")
    before = snapshot("out")
    with pytest.raises(qb.InputError, match="different experiment"):
        qb.run_experiment(changed(**change), "out")
    assert snapshot("out") == before


def test_an_aer_model_resumes_by_its_errors(computed):
    def study(rate):
        model = qb.load_noise("sycamore").model()
        model.add_quantum_error(depolarizing_error(rate, 1), "u2", [1], warnings=False)
        return changed(noise=[model], policies=["qucb"], runs=1)

    for _ in range(2):
        qb.run_experiment(study(0.1), "out")
    assert computed == [0]
    with pytest.raises(qb.InputError, match="different experiment"):
        qb.run_experiment(study(0.2), "out")


def test_a_folder_in_use_or_of_someone_else_is_refused():
    qb.run_experiment(STUDY, "out")
    with FileLock("out/.lock"), pytest.raises(qb.InputError, match="another process"):
        qb.run_experiment(changed(runs=5), "out")
    assert qb.load_results("out")[0].runs == 4
    theirs = write("theirs/summary.csv", "precious")
    with pytest.raises(qb.InputError, match="another folder"):
        qb.run_experiment(STUDY, "theirs")
    assert snapshot("theirs") == {theirs: b"precious"}


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"format_version": 4}, "upgrade"),
        ({"cells": [{}]}, "damaged"),
        ({"problems": {"=1+1": {"arms": [], "means": None}}}, "damaged"),
        ({"code": {"a": {"fingerprint": {}, "recipe": None}}}, "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(edit, cause):
    qb.run_experiment(STUDY, "out")
    manifest = Path("out/experiment.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | edit))
    with pytest.raises(qb.InputError, match=cause):
        qb.load_results("out")


@pytest.mark.parametrize("name", ["runs", "curves", "stages", "pulls"])
def test_a_batch_whose_arrays_do_not_fit_together_counts_as_damaged(name):
    qb.run_experiment(changed(policies=["ucb"], runs=2), "out")
    (path,) = Path("out/runs").iterdir()
    with np.load(path) as file:
        arrays = {**file, name: np.zeros(3)}
    np.savez(path, **arrays)
    assert qb.read_status("out").damaged == [path.name]
