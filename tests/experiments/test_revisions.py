"""A policy that comes to decide differently gets new cells, and the old ones stay."""

import json
import shutil
from pathlib import Path

import pytest
from support import snapshot, write

import qbandits as qb
from qbandits.experiments.plan import plan_of
from qbandits.experiments.results import facts_of

BASE = "run --means 0.3 0.6 --policy thompson ucb --horizon 500"
OLD = f"thompson (release {qb.__version__})"


@pytest.fixture
def revise(monkeypatch):
    return lambda kind=qb.ThompsonSampling: monkeypatch.setattr(kind, "revision", 2, raising=False)


def curves(folder):
    return {cell.policy: cell.curves.tolist() for cell in qb.load_results(folder)}


@pytest.mark.parametrize("growth", [f"{BASE} --runs 3", "run --runs 3 --extend"])
def test_growing_computes_a_revised_cell_whole_and_keeps_the_old(study, computed, revise, growth):
    study(f"{BASE} --runs 2 --out out")
    before = curves("out")
    revise()
    assert curves("out") == before
    computed.clear()
    assert f"the stored ones stay, as '{OLD}'" in study(f"{growth} --out out")
    assert computed == [0, 1, 2, 2]
    study(f"{BASE} --runs 3 --out fresh")
    assert curves("out") == curves("fresh") | {OLD: before["thompson"]}
    assert [facts_of(cell).revision for cell in qb.load_results("out")] == [2, 1, 1]
    computed.clear()
    assert "warning" not in study(f"{growth} --out out") + study("resume out")
    assert not computed


def test_an_old_revision_is_never_finished_by_a_new_one(study, revise):
    study(f"{BASE} --runs 2 --out out")
    study(f"{BASE} --runs 3 --out longer")
    shutil.copy("longer/experiment.json", "out")
    revise()
    study("resume out")
    study(f"{BASE} --runs 3 --out fresh")
    assert curves("out") == curves("fresh") | {OLD: curves("longer")["thompson"][:2]}
    status = qb.read_status("out")
    assert (status.done, status.left) == (8, 0)


def test_a_new_noise_model_does_not_put_two_revisions_under_one_label(study, revise):
    study(f"{BASE} --runs 1 --out out")
    revise()
    study("run --noise readout --extend --out out")
    cells = [(cell.policy, cell.noise) for cell in qb.load_results("out")]
    assert cells[:2] == [("thompson", "readout"), (OLD, "none")]


@pytest.mark.parametrize("order", ["old new", "new old"])
def test_two_revisions_merge_side_by_side(study, revise, order):
    study(f"{BASE} --runs 2 --out old")
    revise()
    study(f"{BASE} --runs 2 --out new")
    study(f"merge {order} --out both")
    assert curves("both") == curves("new") | {OLD: curves("old")["thompson"]}


def test_an_old_revision_outlives_its_manifest(study, revise):
    study(f"{BASE} --runs 2 --out out")
    before = curves("out")
    Path("out/experiment.json").unlink()
    revise()
    study(f"{BASE} --runs 2 --out out")
    assert curves("out")["thompson (release unknown)"] == before["thompson"]


def test_a_later_releases_revision_is_not_resumed(study, revise, monkeypatch):
    revise()
    study(f"{BASE} --runs 1 --out out")
    shutil.rmtree("out/runs")
    monkeypatch.setattr(qb.ThompsonSampling, "revision", 1)
    with pytest.raises(qb.InputError, match="upgrade"):
        qb.resume_experiment("out")


class Holds:
    def __init__(self, estimator):
        self.estimator = estimator

    def play(self, setting):
        yield qb.Query(0, 0.1, 0.1, self.estimator)


class Names:
    def play(self, setting):
        yield qb.Query(0, 0.1, 0.1, qb.AdaptiveEstimator())


class Inherits(qb.ThompsonSampling):
    pass


@pytest.mark.parametrize(
    ("policy", "used"),
    [
        ("qucb,estimator=adaptive", qb.AdaptiveEstimator),
        ("qucb", qb.QAEEstimator),
        (Holds(qb.AdaptiveEstimator()), qb.AdaptiveEstimator),
        (Names(), qb.AdaptiveEstimator),
        (Inherits(), qb.ThompsonSampling),
    ],
)
def test_an_id_follows_the_revisions_of_what_a_policy_uses_and_no_other(revise, policy, used):
    def cell_id():
        return plan_of(qb.Experiment([qb.MultiArmedBandit([0.5])], [policy])).cells[0].id

    first = cell_id()
    revise(qb.KLUCB)
    assert cell_id() == first
    revise(used)
    assert cell_id() != first


def test_other_draws_by_another_release_are_no_conflict(study):
    study(f"{BASE} --runs 2 --out a")
    study(f"{BASE} --runs 3 --seed 1 --out b")
    manifest = json.loads(Path("b/experiment.json").read_text()) | {"seed": 0}
    manifest["versions"][0]["qbandits"] = "0.2.0"
    write("b/experiment.json", json.dumps(manifest))
    before = snapshot("a")
    assert "those of a are kept" in study("merge a b --out both")
    assert curves("both")["thompson"] == curves("a")["thompson"] + curves("b")["thompson"][2:]
    assert snapshot("a") == before


def test_an_old_revision_that_an_extension_added_outlives_its_manifest(study, revise):
    commands = BASE.replace(" thompson", ""), "run --policy thompson --extend"
    for command in commands:
        study(f"{command} --runs 1 --out out")
    before = curves("out")
    Path("out/experiment.json").unlink()
    revise()
    for command in commands:
        study(f"{command} --runs 1 --out out")
    assert curves("out")["thompson (release unknown)"] == before["thompson"]
