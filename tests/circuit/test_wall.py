"""What a learner is told is the same for oracles that differ only in their angles."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from support import most_failures, scaled, write

import qbandits as qb

CHANCES = (0, 1e-12, 0.25, 0.5, 0.3, 1)


def told(oracle, engine):
    seen = []

    class Spy:
        def estimate(self, epsilon, delta, arm):
            seen.append(arm)
            yield from ()
            return qb.Estimate(0, 0, 0)

    qb.estimate_mean(oracle, 0.1, 0.1, estimator=Spy(), engine=engine, seed=0)
    return seen[-1]


def angle(chance):
    return 2 * np.arcsin(np.sqrt(chance))


def rotations(chance):
    circuit = QuantumCircuit(2)
    circuit.ry(angle(chance), 0)
    circuit.u(angle(chance), 0, np.pi, 1)
    circuit.crx(angle(chance), 0, 1)
    circuit.rzz(angle(chance), 0, 1)
    return qb.Oracle.from_circuit(circuit, 1)


def prepared(chance):
    circuit = QuantumCircuit(2)
    circuit.prepare_state(np.sqrt([1 - chance, 0, chance / 2, chance / 2]))
    return qb.Oracle.from_circuit(circuit, 1)


def register(chance):
    circuit = QuantumCircuit(2)
    circuit.ry(angle(chance), 0)
    circuit.cry(angle(chance), 0, 1)
    values = [chance, 0, chance**2, 0.5]
    return qb.Oracle.from_circuit(circuit, register=[1, 0], values=values)


def qasm(chance):
    header = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\n'
    return qb.Oracle.from_qasm(f"{header}u3({angle(chance):.17f},0,0) q[0];")


FAMILIES = {
    "coin": qb.Oracle.bernoulli,
    "weights": lambda p: qb.Oracle.discrete([-1, 0, 5], [p / 2, p / 2, 1 - p]),
    "constant": lambda p: qb.Oracle.discrete([p], [1]),
    "rotations": rotations,
    "prepared": prepared,
    "register": register,
    "qasm": qasm,
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("on_a_device", [False, True])
def test_a_spying_estimator_is_told_the_same_at_any_angle(family, on_a_device):
    engine = qb.AerBlockEngine(GenericBackendV2(4, seed=0) if on_a_device else scaled(1))
    first, *others = (told(FAMILIES[family](chance), engine) for chance in CHANCES)
    assert all(other == first for other in others)
    assert first.oracle_gates


@pytest.mark.parametrize(
    "rows", ["a,0\na,0\nb,0\nb,1\nc,1", "a,3\na,3\nb,-1\nb,2\nb,5\nb,4\nb,0\nc,2\nc,4"]
)
@pytest.mark.filterwarnings("ignore:.*binning")
def test_the_arms_of_one_log_look_alike(rows):
    engine, path = qb.AerBlockEngine(scaled(1)), write("a.csv", f"name,reward\n{rows}")
    for bins in (4, 16):
        first, *others = (told(arm, engine) for arm in qb.load_arms(path, bins=bins))
        assert others == [first, first]


def constant(value, **options):
    return qb.Oracle.discrete([value], [1], **options)


@pytest.mark.parametrize(
    ("values", "ends"), [((1.5, 3, 9.9), (0, 10)), ((10, 42), (0, 100)), ((-1, -7), (-10, 0))]
)
def test_a_constants_default_range_is_not_its_mean(values, ends):
    for value in values:
        with pytest.warns(qb.QBanditsWarning, match="constant arm's mean"):
            found = [
                told(constant(value), None).reward_range,
                qb.MultiArmedBandit([0.0, constant(value)]).reward_range,
                qb.Oracle.from_samples([value, value]).reward_range,
            ]
        assert found == [ends, (ends[0], max(ends[1], 1)), ends]


@pytest.mark.filterwarnings("error")
def test_a_constant_widens_no_range_that_holds_it_and_keeps_a_stated_one():
    spread = qb.Oracle.discrete([-2, 6], [0.5, 0.5])
    assert qb.MultiArmedBandit({"a": constant(3), "b": spread}).reward_range == (-2, 6)
    assert qb.MultiArmedBandit([constant(3, reward_range=(0, 10)), spread]).reward_range == (-2, 10)


@pytest.mark.parametrize("chance", [0, 0.5, 1])
def test_noisy_intervals_hold_at_the_special_angles(chance):
    oracle, engine, runs = rotations(chance), qb.AerBlockEngine(scaled(1)), 40
    found = (
        qb.estimate_mean(
            oracle, 0.01, 0.05, estimator=qb.AdaptiveEstimator(), engine=engine, seed=seed
        )
        for seed in range(runs)
    )
    misses = sum(not e.low - 1e-12 <= oracle.mean <= e.high + 1e-12 for e in found)
    assert misses <= most_failures(runs, 0.05)
