"""A rival is a classical policy that runs once a problem and horizon, without noise."""

import shutil

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2
from support import write

import qbandits as qb
from qbandits.experiments.plan import plan_of
from qbandits.experiments.results import facts_of

SMALL = "--horizon 2000 --runs 2"
BASE = f"run --means 0.3 0.6 --policy qucb --noise sycamore readout {SMALL}"
COINS = qb.MultiArmedBandit([0.3, 0.6])


def outline(folder):
    cells = qb.load_results(folder)
    return [(c.summary(), c.curves.tolist(), facts_of(c).is_rival) for c in cells]


def test_a_rival_is_the_noiseless_cell_of_its_policy(study):
    study(f"{BASE} --rival thompson --out out")
    study(f"run --means 0.3 0.6 --policy thompson {SMALL} --out plain")
    *noisy, rival = qb.load_results("out")
    (plain,) = qb.load_results("plain")
    assert (rival.summary(), rival.curves.tolist()) == (plain.summary(), plain.curves.tolist())
    flags = [(facts_of(c).is_noiseless, facts_of(c).is_rival) for c in (*noisy, rival, plain)]
    assert flags == [(False, False), (False, False), (True, True), (True, False)]


def test_a_rival_that_is_also_a_noiseless_policy_runs_once_and_stays_a_rival(study, computed):
    study(f"run --means 0.3 0.6 --policy ucb --rival ucb {SMALL} --out out")
    (cell,) = qb.load_results("out")
    assert (computed, facts_of(cell).is_rival) == ([0, 1], False)
    study("run --means 0.1 0.2 --noise sycamore --extend --out out")
    assert [cell.noise for cell in qb.load_results("out")] == ["none", "sycamore", "none"]


def test_a_quantum_rival_is_refused(cli):
    status, _, errors = cli(f"{BASE} --rival qucb")
    assert status == 2
    assert "--rival: a rival must be a classical policy" in errors
    write("a.toml", 'rivals = "qucb"\nproblems = {means = [0.3, 0.6]}')
    with pytest.raises(qb.InputError, match="classical"):
        qb.load_experiment("a.toml")


@pytest.mark.parametrize(
    ("addition", "new_runs"),
    [
        ("--rival ucb", 2),
        ("--policy qucb2", 4),
        ("--noise relaxation", 2),
        ("--horizon 900", 6),
        ("--runs 3", 3),
    ],
)
def test_an_extension_inherits_rivals_as_rivals(study, computed, addition, new_runs):
    study(f"{BASE} --rival thompson {addition} --out whole")
    study(f"{BASE} --rival thompson --out grown")
    computed.clear()
    study(f"run {addition} --extend --out grown")
    assert len(computed) == new_runs
    assert outline("grown") == outline("whole")


def test_rivals_resume_and_merge(study):
    study(f"{BASE} --rival thompson ucb --out whole")
    study(f"{BASE} --rival thompson --out a")
    study(f"{BASE} --rival ucb --out b")
    shutil.rmtree("b/runs")
    study("merge a b --out both")
    study("resume both")
    assert outline("both") == outline("whole")


@pytest.mark.filterwarnings("ignore:the study may take")
def test_a_samplers_rival_runs_on_the_default_engine_and_can_be_added_later(study):
    device = GenericBackendV2(2, seed=1)

    def on_a_device(noise):
        return qb.SamplerEngine(SamplerV2.from_backend(device), device)

    settings = {"engine": on_a_device, "horizons": [50], "runs": 1}
    qb.run_experiment(qb.Experiment([COINS], ["ucb"], rivals=["ucb"], **settings), "out")
    study("run --rival thompson --extend --out out")
    cells = qb.load_results("out")
    assert [(c.policy, c.engine, facts_of(c).is_noiseless) for c in cells] == [
        ("ucb", "on_a_device", False),
        ("ucb", "aer-blocks", True),
        ("thompson", "aer-blocks", True),
    ]


def test_a_rival_on_another_engine_than_its_noiseless_twin_has_its_own_label():
    settings = {"engine": "analytic", "horizons": [50], "runs": 1}
    cells = qb.run_experiment(qb.Experiment([COINS], ["ucb"], rivals=["ucb"], **settings))
    assert [cell.policy for cell in cells] == ["ucb", "ucb (rival)"]


@pytest.mark.parametrize("addition", ["--delta 0.2", "--horizon 900", "--rival elimination"])
def test_deltas_reach_only_the_rivals_that_stop(study, addition):
    base = f"run --means 0.1 0.9 --policy qucb --rival ucb toptwo --delta 0.1 {SMALL}"
    study(f"{base} {addition} --out whole")
    study(f"{base} --out grown")
    cells = [(c.policy, c.delta, facts_of(c).stops) for c in qb.load_results("grown")]
    assert cells == [("qucb", 0.1, False), ("ucb", None, False), ("toptwo", 0.1, True)]
    study(f"run {addition} --extend --out grown")
    assert outline("grown") == outline("whole")


@pytest.mark.filterwarnings("error")
def test_each_problem_takes_the_rivals_that_suit_it_without_a_warning():
    problems = [COINS, qb.RandomLinear(2, 3)]
    cells = plan_of(qb.Experiment(problems, rivals=["ucb", "lints"])).cells
    assert [cell.policy_name for cell in cells] == ["qucb", "ucb", "qlinucb", "ucb", "lints"]


@pytest.mark.filterwarnings("ignore:a horizon of")
def test_shipped_rivals_skip_an_infinite_action_set(study, cli):
    ball = qb.LinearBandit(qb.Ball(2), [0.3, 0.4], reward_range=(-1, 1), name="ball")
    settings = {"horizons": [50], "runs": 1}
    qb.run_experiment(qb.Experiment([COINS, ball], rivals=["ucb"], **settings), "out")
    study("run --rival thompson --extend --out out")
    assert [c.problem for c in qb.load_results("out") if facts_of(c).is_rival] == [COINS.name] * 2
    assert "the rival lints needs a finite" in cli("run --rival lints --extend --out out")[2]
    with pytest.raises(qb.InputError, match="the rival ucb needs a finite action set"):
        qb.Experiment([ball], rivals=["ucb"])


@pytest.mark.parametrize(("horizon", "rivals"), [("1e3", ["adaucb"]), ("1e11", [])])
def test_a_files_rivals_give_way_to_flags_that_they_cannot_follow(cli, horizon, rivals):
    words = f"--means 0.3 0.6 --noise none --horizon {horizon} --runs 1 --out study"
    status, _, errors = cli(f"run paper-noise {words}")
    assert (status, "lints-weighted cannot play" in errors) == (0, True)
    assert [cell.policy for cell in qb.load_results("study")] == ["qucb", *rivals]
