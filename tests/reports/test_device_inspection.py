import json
import sys
from pathlib import Path

import pytest
from qiskit import qasm3, qpy
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qbandits as qb
from qbandits.noise.backends import fake_calibration

UMBRELLA = qb.Oracle.from_qasm("umbrella")
RATINGS = qb.Oracle.discrete([0, 0.4, 0.7, 1], [0.1, 0.5, 0.3, 0.1])


def longest_path(circuit, target):
    """Seconds, from the target's own durations. A conditioned rz takes none."""
    clock = dict.fromkeys(range(circuit.num_qubits), 0.0)
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        seconds = item.params[0] * target.dt if item.name == "delay" else 0.0
        if item.name not in ("delay", "barrier", "if_else"):
            seconds = target[item.name][qubits].duration
        clock |= dict.fromkeys(qubits, max(clock[qubit] for qubit in qubits) + seconds)
    return max(clock.values())


@pytest.mark.parametrize(
    "program", [qb.Program(UMBRELLA, "qae", 3), qb.Program(RATINGS, "kick", 7, qb.Kick(0.4, 9))]
)
def test_counts_qubits_and_duration_are_those_of_the_routed_circuit(program):
    backend = FakeManilaV2()
    report = qb.inspect_circuit(program, noise=backend)
    circuit = report.circuit()
    gates = {
        g: n for g, n in circuit.count_ops().items() if g not in ("barrier", "delay", "measure")
    }
    used = {circuit.find_bit(qubit).index for item in circuit.data for qubit in item.qubits}
    assert (report.counts["gates"], report.counts["oracle_calls"]) == (gates, 15)
    assert (set(report.device["qubits"]), report.device["two_qubit_gates"]) == (used, gates["cx"])
    assert report.device["duration"] == pytest.approx(longest_path(circuit, backend.target))
    assert 0 < report.device["expected_fidelity"] < 1 - report.total_variation
    if program.kick:
        cx = {name: block["two_qubit_gates"] for name, block in report.blocks.items()}
        assert gates["cx"] == cx["oracle"] + 8 * cx["kick"] + 7 * cx["reflection"]


def test_inspect_exports_the_routed_circuit(cli):
    command = "inspect --mean 0.3 --eval-qubits 2 --noise fake_manila:3,4"
    status, printed, _ = cli(f"{command} --qpy a.qpy --qasm3 a.qasm --json")
    assert (status, sorted(json.loads(printed)["device"]["qubits"])) == (0, [3, 4])
    program = qb.Program(qb.Oracle.bernoulli(0.3), "qae", 2)
    expected = qb.AerBlockEngine("fake_manila:3,4").circuit(program)
    with Path("a.qpy").open("rb") as file:
        assert qpy.load(file) == [expected]
    assert qasm3.load("a.qasm").count_ops() == expected.count_ops()
    status, _, errors = cli(f"{command} --qasm b.qasm")
    assert status
    assert "use OpenQASM 3 or QPY" in errors


def test_a_study_on_a_device_is_inspected_without_the_backend(cli, monkeypatch):
    problems = [qb.MultiArmedBandit([0.2, 0.8])]
    experiment = qb.Experiment(problems, ["qucb"], noise=[FakeManilaV2()], horizons=[2000], runs=1)
    qb.run_experiment(experiment, "study", jobs=1)
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    fake_calibration.cache_clear()
    totals = json.loads(cli("inspect study --json")[1])
    stage = json.loads(cli("inspect study --stage 0 --json")[1])
    row = totals["stages"][0]
    assert (totals["noise"], stage["device"]["backend"]) == ("fake_manila", "fake_manila")
    assert row["cx"] == row["shots"] * stage["device"]["two_qubit_gates"]
    assert row["duration"] == pytest.approx(row["shots"] * stage["device"]["duration"])
