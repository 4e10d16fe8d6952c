import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2
from support import closed_form, whole_circuit, write

import qbandits as qb

RUN = "run --means 0.4 0.5 --horizon 1e4 --runs 3"


def test_run_prints_only_json_and_saves_a_table_and_plots(cli):
    status, out, errors = cli(f"{RUN} --policy qucb ucb --noise none sycamore --out out --json")
    cells = json.loads(out)["cells"]
    assert status == 0
    assert "12 of 12 runs" in errors
    assert [(c["policy"], c["noise"]) for c in cells] == [
        (p, n) for p in ("qucb", "ucb") for n in ("none", "sycamore")
    ]
    assert {"problem", "horizon", "runs", "std_regret"} <= cells[0].keys()
    assert cells[3]["mean_regret"] == pytest.approx(np.mean(cells[3]["regrets"]))
    assert {"summary.csv", "regret.png", "noise.png", "stages.png"} <= {
        p.name for p in Path("out").iterdir()
    }


def test_flags_override_an_experiment_and_the_same_command_resumes(cli):
    command = (
        "run paper-noise --runs 1 --noise none --horizon 1e4 --policy qucb lints --accounting calls"
    )
    status, out, errors = cli(command)
    assert status == 0
    assert "calls accounting" in out
    assert "lints is for linear problems, so it skips 'two arms'" in errors
    assert "0 of 3" not in cli(command)[2]
    assert len(list(Path("results").iterdir())) == 1


@pytest.mark.parametrize(
    ("problem", "means"),
    [
        ("--arms arms.csv --policy qucb2 --sigma 3", [1, 2]),
        ("--oracle coin coin --objective 0", [qb.Oracle.from_qasm("coin").mean] * 2),
        ("--actions actions.csv --theta -1e-1 0.5 --reward-range -1 1", [-0.1, 0.5]),
        ("--actions ball --theta 0.1 0.5 --engine analytic", None),
    ],
)
def test_every_kind_of_problem_runs_from_flags(cli, problem, means):
    write("arms.csv", "name,value,probability\n../a,-1,0.5\n../a,3,0.5\n[/b],2,1")
    write("actions.csv", "1,0\n0,1")
    status, out, _ = cli(f"run {problem} --runs 1 --horizon 1e4 --json --out out")
    (cell,) = qb.load_results("out")
    assert (status, json.loads(out)["cells"][0]["regrets"]) == (0, cell.regrets.tolist())
    if means is None:
        assert cell.instance(0).theta.tolist() == [0.1, 0.5]
    else:
        assert cell.arm_means[0] == pytest.approx(means)


def test_a_short_horizon_runs_and_says_so(cli):
    status, out, errors = cli("run --means 0.4 0.5 --horizon 1 --runs 2")
    assert (status, errors.count("too short for even one stage")) == (0, 1)
    assert "0.1" in out


def test_plot_redraws_in_three_formats_and_inspect_opens_the_run(cli):
    cli(f"{RUN} --out out")
    status, out, _ = cli("plot out --cell 0 --run 2")
    assert status == 0
    assert {Path(line).name for line in out.split()} >= {
        "regret.pdf",
        "regret-log.svg",
        "stages.png",
    }
    totals = json.loads(cli("inspect out --run 1 --json --out page")[1])
    stage = json.loads(cli("inspect out --run 1 --stage 2 --json --no-transpile")[1])
    assert stage["depth"] == totals["stages"][2]["depth"]
    assert "widest circuit" in Path("page/report.html").read_text()
    assert cli("inspect out --stage 99")[0] == 2


@pytest.mark.parametrize("estimator", ["qae", "variance --sigma 0.5", "adaptive"])
def test_estimate_reports_each_run(cli, estimator):
    command = f"estimate --mean 0.3 --epsilon 0.02 --delta 0.001 --runs 4 --estimator {estimator}"
    report = json.loads(cli(f"{command} --json")[1])
    assert (report["mean"], report["failure_rate"], len(report["runs"])) == (0.3, 0, 4)
    assert all(run["low"] <= 0.3 <= run["high"] and run["calls"] > 0 for run in report["runs"])
    assert "failure rate" in cli(command)[1]


def test_inspect_exports_the_circuit_that_it_describes(cli):
    command = "inspect --oracle umbrella --eval-qubits 3"
    report = json.loads(cli(f"{command} --qasm c.qasm --json")[1])
    circuit = qasm2.load("c.qasm")
    assert (report["qubits"], report["depth"], report["oracle_calls"]) == (5, circuit.depth(), 15)
    assert report["distribution"] == pytest.approx(whole_circuit(circuit), abs=1e-9)
    assert report["distribution"] == pytest.approx(closed_form(0.41, 3), abs=1e-9)
    out = cli(f"{command} --draw circuit inverse-qft --basis rz,sx,cz --coupling grid")[1]
    assert all(part in out for part in ("Q^4", "rz,sx,cz (grid)", "NOT KEPT", "P(median within)"))


def test_list_shows_what_ships(cli):
    out = cli("list")[1]
    assert all(name in out for name in ("advantage-map", "sycamore", "penalty-kick", "lints"))


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("run", "--means"),
        ("run paper-nose", "did you mean 'paper-noise'"),
        ("run --means 0.4 1.5", "--means"),
        ("run --means nan", "--means"),
        ("run --means 0,4", "--means"),
        (f"{RUN} --noise 0.1,2", "--noise"),
        (f"{RUN} --noise -0.1,0.1", "--noise"),
        (f"{RUN} --noise sycamor", "--noise"),
        (f"{RUN} --noise sycamore --engine analytic", "analytic"),
        (f"{RUN} --horizon 1e30", "--horizon"),
        (f"{RUN} --horizon inf", "--horizon"),
        (f"{RUN} --runs 1e9", "--runs"),
        (f"{RUN} --seed -1", "--seed"),
        (f"{RUN} --delta 0", "--delta"),
        (f"{RUN} --sigma 0", "--sigma"),
        (f"{RUN} --jobs 0", "--jobs"),
        (f"{RUN} --policy qucbb", "--policy"),
        (f"{RUN} --policy linucb", "--policy"),
        (f"{RUN} --theta 1", "--theta"),
        (f"{RUN} --scheduler carrier-pigeon://127.0.0.1", "scheduler"),
        ("run --actions quarter-circle", "--theta"),
        ("run --actions quarter-circle --theta 1 1", "--theta-bound"),
        ("run --actions quarter-circle --theta 0 1 --action-bound 0.5", "--action-bound"),
        ("run --arms absent.csv", "absent.csv"),
        ("estimate --mean 0.3 --epsilon 0", "--epsilon"),
        ("estimate --mean 0.3 --epsilon 1e-14", "epsilon"),
        ("estimate --mean 0.3 --estimator best", "--estimator"),
        ("inspect --mean 0.3", "--eval-qubits"),
        ("inspect --mean 0.3 --eval-qubits 99", "--eval-qubits"),
        ("inspect --mean 0.3 --eval-qubits 30 --qasm c.qasm", "--qasm"),
        ("inspect --mean 0.3 --eval-qubits 30 --draw", "--draw"),
        ("inspect --mean 0.3 --eval-qubits 2 --basis h", "--basis"),
        ("inspect --oracle coin --objective 3 --eval-qubits 2", "--objective"),
        ("plot nowhere", "no results"),
    ],
)
def test_bad_input_gets_status_2_and_one_line_before_any_work(cli, command, named):
    status, out, errors = cli(command)
    assert (status, out, len(errors.splitlines())) == (2, "", 1)
    assert named in errors
    assert not any(Path().iterdir())


def test_help_does_not_import_qiskit():
    command = [sys.executable, "-X", "importtime", "-m", "qbandits", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--horizon" in done.stdout
    assert "argparse" in done.stderr
    assert not any(name in done.stderr for name in ("qiskit", "numpy"))
