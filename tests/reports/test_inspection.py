import json
import re
from html.parser import HTMLParser
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2, qasm3, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from support import closed_form, entangled_circuit, whole_circuit, write

import qbandits as qb
from qbandits.reports.circuit_counts import named_blocks
from qbandits.reports.inspection import MedianLaw

COIN = qb.Oracle.bernoulli(0.3)
ORACLES = [
    COIN,
    qb.Oracle.from_circuit(entangled_circuit(2), 0),
    qb.Oracle.from_qasm("penalty-kick"),
]


def basis_counts(circuit):
    return {g: n for g, n in circuit.count_ops().items() if g not in ("barrier", "measure")}


@pytest.mark.parametrize("oracle", [*ORACLES, qb.Oracle.from_qasm("dice-duel")])
@pytest.mark.parametrize("eval_qubits", [1, 2, 6])
def test_counts_are_those_of_the_built_circuit(oracle, eval_qubits):
    report, circuit = qb.inspect_circuit(oracle, eval_qubits), qb.qae_circuit(oracle, eval_qubits)
    assert report.counts["gates"] == basis_counts(circuit)
    assert (report.counts["depth"], report.counts["qubits"]) == (
        circuit.depth(),
        circuit.num_qubits,
    )
    assert report.counts["oracle_calls"] == circuit.count_ops()["barrier"] / 2
    for name, steps in named_blocks(report.program).items():
        part = circuit.copy_empty_like()
        for step in steps:
            for _ in range(step.repeat):
                part.compose(step.block.circuit(), step.qubits, inplace=True)
        assert (report.blocks[name]["gates"], report.blocks[name]["depth"]) == (
            basis_counts(part),
            part.depth(),
        )


def test_the_chance_of_no_fault_is_the_product_over_gates():
    counts = qb.inspect_circuit(COIN, 4, noise="sycamore").counts
    cx = counts["gates"]["cx"]
    one_qubit = sum(counts["gates"].values()) - cx
    expected = (1 - 0.00213 * 3 / 4) ** one_qubit * (1 - 0.00683 * 15 / 16) ** cx
    assert counts["no_fault_probability"] == pytest.approx(expected)


def test_a_huge_circuit_is_counted_and_what_is_left_out_is_said():
    report = qb.inspect_circuit(COIN, 30, noise="sycamore")
    content = json.loads(json.dumps(report.to_dict()))
    assert content["oracle_calls"] == 2**31 - 1
    assert content["gates"]["cx"] == 2 * (2**30 - 1) + 30 * 29
    assert content["distribution"] is None
    assert {"distribution", "transpilation"} <= content["left_out"].keys()
    for refused in (
        lambda: report.export("c.qasm"),
        report.transpilation,
        lambda: report.text("inverse QFT"),
    ):
        with pytest.raises(qb.InputError, match="limit of"):
            refused()


@pytest.mark.parametrize("shots", [1, 2, 3, 4])
def test_the_medians_law_equals_brute_force(shots):
    chances, estimates = closed_form(0.3, 3), np.sin(np.pi * np.arange(8) / 8) ** 2
    draws = np.array(list(product(range(8), repeat=shots)))
    errors = np.abs(np.median(estimates[draws], axis=1) - 0.3)
    for epsilon in (0.03, 0.17, 0.21, 0.4):
        expected = chances[draws].prod(axis=1)[errors <= epsilon].sum()
        assert MedianLaw(chances, shots).within(0.3, epsilon) == pytest.approx(expected)


def test_noise_sets_where_more_qubits_stop_helping():
    clean, noisy = (qb.inspect_circuit(COIN, 6, noise=noise) for noise in (None, "sycamore"))
    assert clean.total_variation < 1e-9
    assert noisy.total_variation == pytest.approx(
        np.abs(noisy.distribution - closed_form(0.3, 6)).sum() / 2
    )
    assert all(row["shot_within_epsilon"] >= 8 / np.pi**2 for row in clean.scaling)
    assert 4 < noisy.best_eval_qubits < 11 < clean.best_eval_qubits


def test_transpiling_keeps_the_calls_only_where_it_says_so():
    report = qb.inspect_circuit(COIN, 7)
    backend = GenericBackendV2(9, ["rz", "sx", "x", "ecr"], seed=1)
    rows = report.transpilation(basis=["rz", "sx", "cz"], coupling="grid") + report.transpilation(
        backend=backend
    )
    assert len(rows) == 32
    assert {"cx", "cz", "ecr"} <= {gate for row in rows for gate in row["gates"]}
    for row in rows:
        if row["keeps_oracle_calls"] or row["level"] >= 2:
            assert (row["two_qubit_gates"] >= 2 * 127) == row["keeps_oracle_calls"]


@pytest.mark.parametrize("oracle", ORACLES)
def test_exports_load_back_and_give_the_same_noisy_distribution(oracle):
    report = qb.inspect_circuit(oracle, 3, noise="sycamore")
    for kind in ("qasm2", "qasm3", "qpy"):
        report.export(kind, kind)
    with Path("qpy").open("rb") as file:
        circuits = [qasm2.load("qasm2"), qasm3.load("qasm3"), *qpy.load(file)]
    for circuit in circuits:
        assert basis_counts(circuit) == report.counts["gates"]
        found = whole_circuit(circuit, qb.load_noise("sycamore").model())
        assert found == pytest.approx(report.distribution, abs=1e-9)


def test_the_page_is_self_contained_and_keeps_names_as_text():
    name = "<script>alert(1)</script> $x_{$"
    oracle, noise = qb.Oracle.bernoulli(0.3, name=name), qb.Noise(0.01, name=name)
    page, tags, text = qb.inspect_circuit(oracle, 3, noise=noise).to_html(), [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        (lambda tag, attributes: tags.append(tag)),
        text.append,
    )
    parser.feed(page)
    assert "script" not in tags
    assert name in text
    assert tags.count("img") == 6
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_drawings_show_the_blocks():
    report = qb.inspect_circuit(COIN, 3)
    assert all(label in report.text() for label in ("Q^4", "Q^2", "Q^1", "inverse QFT"))
    assert report.text("controlled iterate").count("■") == 2


@pytest.mark.parametrize("policy", ["qucb", "qucb2", "qucb-adaptive", "qlinucb"])
def test_a_stored_runs_circuits_and_totals_are_those_that_ran(policy):
    ran = []

    class Recording(qb.AerBlockEngine):
        def sample(self, program, shots, rng):
            circuit = program.circuit()  # kept as plain data, which is quick to fingerprint
            cx = circuit.count_ops().get("cx", 0)
            ran.append(
                (circuit.num_qubits, circuit.depth(), cx * shots, shots, qasm2.dumps(circuit))
            )
            return super().sample(program, shots, rng)

    problem = qb.LinearBandit([[1, 0], [0, 1]], [0.3, 0.6], deviations=([-0.2, 0.2], [0.5, 0.5]))
    study = qb.Experiment(
        [problem], [policy], noise=["sycamore"], horizons=[6000], runs=1, engine=Recording
    )
    qb.run_experiment(study, "out")
    (cell,) = qb.load_results("out")
    totals, last = (
        qb.inspect_run(cell),
        max(i for i, s in enumerate(cell.run(0).stages) if s.circuits),
    )
    widths, depths, cx, shots, texts = zip(*ran, strict=True)
    assert qasm2.dumps(qb.inspect_stage(cell, 0, last).circuit()) == texts[-1]
    assert (totals["widest_circuit"], totals["deepest_circuit"]) == (max(widths), max(depths))
    assert (totals["cx"], totals["shots"]) == (sum(cx), sum(shots))


@pytest.mark.parametrize("reflections", [1, 4])
def test_kickback_on_a_register_is_counted_drawn_and_exported(cli, reflections):
    arm = "--oracle dice-duel --register 0 1 --values 1 2 4 9 --noise sycamore"
    size = f"--reflections {reflections} --kick 3 5 0.2"
    report = json.loads(cli(f"inspect {arm} {size} --draw --qasm a --no-transpile --json")[1])
    circuit = qasm2.load("a")
    assert (report["gates"], report["depth"]) == (basis_counts(circuit), circuit.depth())
    assert report["oracle_calls"] == circuit.count_ops()["barrier"] / 2 == 2 * reflections + 1
    cx = {name: block["gates"]["cx"] for name, block in report["blocks"].items()}
    assert report["gates"]["cx"] == cx["oracle"] + cx["kick"] + reflections * cx["iterate"]
    assert cx["iterate"] == cx["kick"] + cx["reflection"]
    assert report["drawings"]["circuit"].count("half kick") == 2
    assert report["drawings"]["kick"].count("■") == cx["kick"]
    found = whole_circuit(circuit, qb.load_noise("sycamore").model())
    assert found == pytest.approx(report["distribution"], abs=1e-9)


def test_a_stored_stage_of_kickback_is_the_circuit_that_ran():
    kick, arm = qb.Kick(0.4, 0.7, 0.1), qb.Oracle.discrete([0, 0.5, 1], [0.2, 0.5, 0.3])

    class Kicking:
        def play(self, setting):
            yield qb.Shots(0, qb.KickShots(reflections=3, shots=2, kick=kick))
            return 0

    study = qb.Experiment([qb.MultiArmedBandit([arm])], [Kicking()], horizons=[99], runs=1)
    (cell,) = qb.run_experiment(study, "out")
    circuit = qb.Program(arm, "kick", 3, kick).circuit()
    assert qb.inspect_stage(cell, 0, 0).circuit() == circuit
    assert qb.inspect_run(cell)["cx"] == 2 * circuit.count_ops()["cx"]


def test_inspect_twirls(cli):
    write("zz.toml", "zz = 0.2")
    command = "inspect --oracle umbrella --iterates 3 --noise zz.toml --no-transpile --json"
    plain, twirled = (json.loads(cli(command + more)[1]) for more in ("", " --twirl"))
    program = qb.Program(qb.Oracle.from_qasm("umbrella"), "grover", 3)
    expected = whole_circuit(program.circuit(), qb.Noise(zz=0.2, twirl=True).model())
    assert twirled["distribution"] == pytest.approx(expected, abs=1e-9)
    assert plain["distribution"] != pytest.approx(expected, abs=1e-3)


OWN_ENGINES = """
class Sampling:
    def __init__(self, noise): pass
    def sample(self, program, shots, rng): raise AssertionError("inspect must buy no shots")

class Exact(Sampling):
    def distribution(self, program): return [0.25] * 4
"""


def test_inspect_takes_a_users_engine(cli):
    write("Own.py", OWN_ENGINES)
    command = "inspect --mean 0.3 --eval-qubits 2 --no-transpile --json --engine Own.py:"
    exact, sampling = (json.loads(cli(command + name)[1]) for name in ("Exact", "Sampling"))
    assert (exact["engine"], exact["distribution"]) == ("Exact", [0.25] * 4)
    assert sampling["gates"] == basis_counts(qb.qae_circuit(COIN, 2))
    assert "no distribution(program)" in sampling["left_out"]["distribution"]


def test_an_engine_that_is_already_made_brings_its_noise():
    engine = qb.AerBlockEngine("sycamore")
    made, named = (
        qb.inspect_circuit(COIN, 3, **how) for how in ({"engine": engine}, {"noise": "sycamore"})
    )
    assert (made.counts, made.total_variation) == (named.counts, named.total_variation)
    with pytest.raises(qb.InputError, match="its own noise"):
        qb.inspect_circuit(COIN, 3, engine=engine, noise="heron")
