"""Oracles whose reward is read from a register."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, QuantumRegister, qasm2, qasm3, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from support import write

import qbandits as qb
from qbandits._base.errors import collect_notices
from qbandits.circuit import reward
from qbandits.circuit.oracle import reward_of
from qbandits.cli import flags
from qbandits.cli.parser import build_parser
from qbandits.experiments.json_forms import stored_problem
from qbandits.policies.registry import POLICIES

ONES = {0: 0.1, 2: 0.3, 3: 0.8}  # each qubit's chance of reading 1. Qubit 1 is idle.
REGISTER = [3, 0, 2]
VALUES = [5, -2, 0, 9, 1, 1, 7, 3]
CHANCES = [
    np.prod([ONES[q] if index >> bit & 1 else 1 - ONES[q] for bit, q in enumerate(REGISTER)])
    for index in range(8)
]
MEAN = np.dot(CHANCES, VALUES)


def coins():
    circuit = QuantumCircuit(4)
    for qubit, chance in ONES.items():
        circuit.ry(2 * np.arcsin(np.sqrt(chance)), qubit)
    return circuit


def arm(**options):
    return qb.Oracle.from_circuit(coins(), **{"register": REGISTER, "values": VALUES} | options)


def test_the_first_qubit_is_the_lowest_bit_and_the_default_value_is_the_outcome():
    assert arm(values=None).mean == pytest.approx(0.8 + 2 * 0.1 + 4 * 0.3)
    assert arm(values=None).reward_range == (0, 7)
    assert (arm().mean, arm().reward_range) == (pytest.approx(MEAN), (-2, 9))
    assert arm(values=VALUES.__getitem__).mean == pytest.approx(MEAN)
    assert arm(register=np.array(REGISTER), reward_range=(-5, 10)).reward_range == (-5, 10)


def test_a_large_circuits_register_is_read_the_same_way(monkeypatch):
    monkeypatch.setattr(reward, "_WORK_FOR_AER", 0)
    inside = reward_of(arm())
    found = reward.outcome_probabilities.__wrapped__(inside.preparation, inside.value_qubits)
    assert found == pytest.approx(CHANCES)


@pytest.mark.parametrize("on_a_device", [False, True])
def test_engines_read_the_register_and_the_objective_alike(on_a_device):
    engine = qb.AerBlockEngine(GenericBackendV2(5, seed=0) if on_a_device else None)
    tolerance = 0.03 if on_a_device else 1e-9  # the device's errors are below 1% a gate
    assert engine.distribution(qb.Program(arm(), "direct")) == pytest.approx(CHANCES, abs=tolerance)
    chance = engine.distribution(qb.Program(arm(), "grover"))[1]
    assert chance == pytest.approx((MEAN + 2) / 11, abs=tolerance)


def test_a_register_may_be_qubits_or_the_measured_ones():
    circuit = QuantumCircuit(QuantumRegister(1), price := QuantumRegister(2))
    circuit.x(price[1])
    assert qb.Oracle.from_circuit(circuit, register=price).mean == pytest.approx(2)
    measured = QuantumCircuit(4, 3).compose(coins())
    measured.measure(REGISTER, range(3))
    assert qb.Oracle.from_circuit(measured, values=VALUES).mean == pytest.approx(MEAN)
    with pytest.warns(qb.QBanditsWarning, match="a register if the 3 measured qubits"):
        qb.Oracle.from_circuit(measured)
    with pytest.warns(qb.QBanditsWarning, match="outcome of the 3 measured qubits"):
        oracle = qb.Oracle.from_circuit(measured, reward_range=(0, 7))
    assert oracle.mean == pytest.approx(np.dot(CHANCES, range(8)))
    with pytest.raises(qb.InputError, match="a list of qubits"):
        qb.Oracle.from_circuit(measured, register=np.int64(1))


def test_every_format_takes_a_register():
    with Path("c.qpy").open("wb") as file:
        qpy.dump(coins(), file)
    found = [
        qb.Oracle.from_qpy("c.qpy", register=REGISTER, values=VALUES),
        qb.Oracle.from_qasm(qasm2.dumps(coins()), register=REGISTER, values=VALUES),
        qb.Oracle.from_qasm(qasm3.dumps(coins()), register=REGISTER, values=VALUES),
    ]
    assert [oracle.mean for oracle in found] == pytest.approx([MEAN] * 3)


def test_a_program_declares_its_reward_and_arguments_override_it():
    keys = {"register": REGISTER, "values": VALUES, "reward_range": [-10, 10]}
    text = "".join(f"// qbandits: {k} = {v}\n" for k, v in keys.items()) + qasm2.dumps(coins())
    declared = qb.Oracle.from_qasm(text)
    assert (declared.mean, declared.reward_range) == (pytest.approx(MEAN), (-10, 10))
    assert qb.Oracle.from_qasm(text, values=lambda i: 100 * (i & 1)).mean == pytest.approx(80)
    assert qb.Oracle.from_qasm(text, register=[2]).mean == pytest.approx(0.3)
    assert qb.Oracle.from_qasm(text, 0).mean == pytest.approx(0.1)
    with pytest.raises(qb.InputError, match="did you mean 'register'"):
        qb.Oracle.from_qasm(text.replace("register", "registr"))


def test_distributions_and_tables_are_kicked_as_the_users_own_register_is():
    rows = "".join(f"\na,{v},{float(p)!r}" for v, p in zip(VALUES, CHANCES, strict=True))
    counts = "".join(f"\na,{v},{1000 * p:.0f}" for v, p in zip(VALUES, CHANCES, strict=True))
    others = [
        qb.Oracle.discrete(VALUES, CHANCES),
        *qb.load_arms(write("a.csv", f"name,value,probability{rows}")),
        *qb.load_arms(write("b.csv", f"name,reward,count{counts}")),
    ]
    engine, kick = qb.AerBlockEngine(), qb.Kick(MEAN - 0.5, 20)
    own = engine.distribution(qb.Program(arm(), "kick", 3, kick))
    assert own[1] > 0.6  # the mean is above the centre
    for oracle in others:
        assert engine.distribution(qb.Program(oracle, "kick", 3, kick)) == pytest.approx(own)


@pytest.mark.parametrize("name", [name for name in POLICIES if "lin" not in name])
def test_every_policy_plays_registers(name):
    problem = qb.MultiArmedBandit([arm(values=[-2] * 7 + [1]), arm(values=[9] * 7 + [6])])
    with collect_notices():
        run = qb.simulate(problem, POLICIES[name](), 3000, seed=0)
    assert run.regret == pytest.approx(run.pulls[0] * (11 - 6 * CHANCES[7]))
    assert name in ("uniform", "qucb2") or run.pulls[1] > run.pulls[0]


def test_a_study_of_registers_is_stored_and_rebuilt_whole():
    write("c.qasm", qasm2.dumps(coins()))
    problem = f"oracles = ['c.qasm', 'c.qasm']\nregister = {REGISTER}\n"
    problem += f"values = {[VALUES, VALUES[::-1]]}"
    path = write("e.toml", f"policies = 'qucb'\nhorizons = 1e4\nruns = 1\n[[problems]]\n{problem}")
    (first,) = qb.run_experiment(qb.load_experiment(path), "study", jobs=1)
    assert first.arm_means[0] == pytest.approx([MEAN, np.dot(CHANCES, VALUES[::-1])])
    words = f"--oracle c.qasm --register 3 0 2 --values {' '.join(map(str, VALUES))}".split()
    assert flags.one_arm(build_parser().parse_args(["inspect", *words])).mean == arm().mean
    (stored,) = json.loads(Path("study/experiment.json").read_text())["problems"].values()
    rebuilt = reward_of(stored_problem(stored, "").arms[0])
    assert rebuilt.block.key == reward_of(arm()).block.key
    assert rebuilt.probabilities == pytest.approx(CHANCES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": 0}, "either an objective"),
        ({"register": None}, "values need a register"),
        ({"register": 3}, "list of qubits"),
        ({"register": {0, 2, 3}}, "list of qubits"),
        ({"register": []}, "distinct"),
        ({"register": [0, 0, 2]}, "distinct"),
        ({"register": [0, 2, 4]}, "from 0 to 3"),
        ({"values": [1, 2, 3]}, "needs 8 values, not 3"),
        ({"values": [np.nan] * 8}, "finite"),
        ({"values": lambda i: 1 / i}, "ZeroDivisionError"),
        ({"reward_range": (0, 9)}, "do not fit"),
    ],
)
def test_a_bad_register_is_refused(options, cause):
    with pytest.raises(qb.InputError, match=cause):
        arm(**options)
