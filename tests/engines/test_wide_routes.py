"""Each route for wide noisy oracles, by itself, against whole-circuit Aer."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    pauli_error,
)
from support import entangled_circuit, fits, scaled

import qbandits as qb
from qbandits.engines.aer import run_on_aer
from qbandits.engines.blocks import compose, fixed_point, lowering, passes, trajectories
from qbandits.engines.blocks.channels import ArrayCache, applied, transfer_matrix
from qbandits.engines.blocks.density import Density
from qbandits.engines.blocks.lowering import lowered
from qbandits.engines.blocks.squaring import Squaring
from qbandits.engines.blocks.stepping import Stepper
from qbandits.engines.blocks.trajectories import Trajectories
from qbandits.noise.model import ErrorModel, as_error_model

ORACLE = qb.Oracle.from_circuit(entangled_circuit(4), 2)
QAE, GROVER = qb.Program(ORACLE, "qae", 3), qb.Program(ORACLE, "grover", 9)
DIRECT = qb.Program(qb.Oracle.discrete(np.linspace(0, 1, 16), np.arange(1, 17) / 136), "direct")
KICK = qb.Program(
    qb.Oracle.from_circuit(entangled_circuit(4), register=[3, 1]), "kick", 4, qb.Kick(1.2, 2, 0.4)
)
PROGRAMS = [QAE, GROVER, DIRECT, KICK]
SHOTS = 40_000


def lopsided_pauli_noise():
    """Unequal Paulis that tell a gate's two qubits apart, with errors on particular qubits."""
    model = NoiseModel()
    pair = pauli_error([("XI", 0.006), ("ZY", 0.002), ("IZ", 0.001), ("II", 0.991)])
    model.add_all_qubit_quantum_error(pair, "cx")
    model.add_all_qubit_quantum_error(pauli_error([("Y", 0.002), ("I", 0.998)]), ["u1", "u2", "u3"])
    model.add_quantum_error(pauli_error([("X", 0.05), ("I", 0.95)]), "u2", [5], warnings=False)
    model.add_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "measure", [2])
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [4])
    return model


def other_noise():
    model = qb.Noise(0.001, 0.002).model()
    model.add_quantum_error(amplitude_damping_error(0.05), "u1", [1], warnings=False)
    turn = coherent_unitary_error(RXGate(0.1).to_matrix())
    model.add_quantum_error(turn, "u3", [2], warnings=False)
    return model


PAULI = {
    "low": scaled(0.05),
    "middling": scaled(0.7),
    "high": scaled(6),
    "lopsided": lopsided_pauli_noise(),
}
ANY = {**PAULI, "relaxation": "relaxation", "damping and a turn": other_noise()}
_references = {}


def reference(name, program):
    if (name, program) not in _references:
        _references[name, program] = qb.AerEngine(ANY[name]).distribution(program)
    return _references[name, program]


def noisy(program, noise):
    return lowered(program, as_error_model(noise))


def cache():
    return ArrayCache(2**26)


def stepped(program, noise):
    return Density(cache()).distribution(noisy(program, noise))


def by_trajectories(program, noise, shots=SHOTS):
    return Trajectories(cache()).sample(noisy(program, noise), shots, rng())


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.kind)
@pytest.mark.parametrize("name", ANY)
def test_stepped_densities_equal_aer(name, program):
    found = stepped(program, ANY[name])
    assert found == pytest.approx(reference(name, program), abs=1e-9)


@pytest.mark.parametrize("name", ["middling", "lopsided", "relaxation"])
def test_stepped_densities_sampled_one_branch_at_a_time_fit_aer(name):
    powers = Density(cache()).powers(noisy(QAE, ANY[name]), summed=False)
    assert fits(compose.sample_shots(powers, SHOTS, rng()), reference(name, QAE))


def test_the_compiled_stepper_equals_plain_products():
    operations = noisy(QAE, other_noise()).digits[0].iterate.operations()
    state = rng().standard_normal(4**5)
    expected = applied(operations * 2, state)
    assert Stepper(5, operations).advance(state, 2) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("program", [GROVER, DIRECT], ids=lambda program: program.kind)
def test_squaring_equals_aer_on_a_wide_oracle_too(program):
    found = Squaring(cache()).distribution(noisy(program, ANY["lopsided"]))
    assert found == pytest.approx(reference("lopsided", program), abs=1e-9)


def test_a_circuit_of_an_unknown_form_is_an_error_in_each_simulator():
    unknown = tuple(noisy(GROVER, None))
    for simulator in (Squaring, Density):
        with pytest.raises(AssertionError, match="unreachable"):
            simulator(cache()).distribution(unknown)
    with pytest.raises(AssertionError, match="unreachable"):
        Trajectories(cache()).sample(unknown, 1, rng())


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.kind)
@pytest.mark.parametrize("name", PAULI)
def test_trajectories_fit_aer(name, program):
    counts = by_trajectories(program, PAULI[name])
    assert fits(counts, reference(name, program))


@pytest.mark.parametrize(
    "program", [qb.Program(ORACLE, "qae", 8), qb.Program(ORACLE, "grover", 301)]
)
def test_long_skipped_stretches_fit_the_stepped_density(program):
    noise = qb.Noise(1e-5, 4e-5)
    exact = stepped(program, noise)
    assert fits(by_trajectories(program, noise), exact)


HEAVY = qb.Noise(0.05, 0.2)
DAMPING = qb.Noise(t1=3, t2=2, one_qubit_time=0.3, two_qubit_time=1)


@pytest.mark.parametrize("noise", [HEAVY, DAMPING])
@pytest.mark.parametrize(
    "program",
    [qb.Program(ORACLE, "qae", 4), qb.Program(ORACLE, "grover", 30), replace(KICK, size=27)],
)
def test_stopping_at_the_fixed_point_equals_aer(noise, program):
    iterate, repeats = noisy(program, noise).iterates[0]
    assert fixed_point.settling_iterates(iterate, repeats, cache()) <= repeats
    expected = qb.AerEngine(noise).distribution(program)
    assert stepped(program, noise) == pytest.approx(expected, abs=1e-9)
    if noise is HEAVY:
        assert fits(by_trajectories(program, noise, SHOTS // 4), expected)


@pytest.mark.parametrize("noise", [scaled(0.3), scaled(3), "relaxation", lopsided_pauli_noise()])
def test_the_shrink_is_never_below_the_largest_singular_value_of_aers_channel(noise):
    program = qb.Program(qb.Oracle.from_circuit(entangled_circuit(3), 1), "grover", 1)
    iterate = noisy(program, noise).iterate
    circuit = iterate.block.circuit()
    circuit.save_superop()
    (data,) = run_on_aer([circuit], as_error_model(noise).model, "superop")
    largest = np.linalg.norm(transfer_matrix(np.asarray(data["superop"]))[1:, 1:], 2)
    measured = fixed_point.measured_shrink(iterate)
    assert largest - 1e-12 <= measured < largest + 0.02 * (1 - largest)
    assert iterate.summary.shrink >= largest or not iterate.summary.is_unital


def test_a_deep_circuit_is_within_the_tolerance_of_its_fixed_point_when_it_stops():
    noise, deep = scaled(1), qb.Program(ORACLE, "grover", 10**15)
    stop = int(fixed_point.settling_iterates(*noisy(deep, noise).iterates[0], cache()))
    engine = qb.AerBlockEngine(noise)
    limit = engine.distribution(deep)
    before = qb.AerEngine(noise).distribution(qb.Program(ORACLE, "grover", stop - 1))
    assert limit == pytest.approx(before, abs=1e-9)


def copied_coin(width):
    circuit = QuantumCircuit(width)
    circuit.ry(1.1, 0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return qb.Oracle.from_circuit(circuit)


def test_relaxation_that_stretches_some_operator_still_reaches_its_fixed_point():
    deep = noisy(qb.Program(copied_coin(6), "grover", 10**12), "relaxation")
    assert fixed_point.measured_shrink(deep.iterate) > 1
    state = Stepper(6, deep.iterate.operations()).advance(np.eye(1, 4**6)[0], 1500)
    expected = deep.readings[0] @ state[:: 4**5]
    assert Density(cache()).distribution(deep) == pytest.approx(expected, abs=1e-8)


def test_a_deep_circuit_that_is_not_sure_to_settle_is_refused_at_once():
    deep = noisy(qb.Program(ORACLE, "grover", 10**12), qb.Noise(zz=0.1))
    with pytest.raises(qb.InputError, match=r"not sure to bring .* to a fixed point"):
        Density(cache()).distribution(deep)


def test_a_skipped_error_is_noticed_in_each_route(monkeypatch):
    honest = lowering._error

    def forgetful(noise, gate, qubits):
        return np.eye(16) if qubits in [(-3, -2), (1, 2)] else honest(noise, gate, qubits)

    monkeypatch.setattr(lowering, "_error", forgetful)
    noise, expected = (
        ErrorModel(PAULI["middling"].model(), PAULI["middling"]),
        reference("middling", QAE),
    )
    assert np.abs(stepped(QAE, noise) - expected).max() > 1e-3
    assert not fits(by_trajectories(QAE, noise), expected)


def test_a_skipped_stretch_that_turns_the_wrong_way_is_noticed(monkeypatch):
    monkeypatch.setattr(trajectories, "Plane", lambda u, q, angle: passes.Plane(u, q, -angle))
    with pytest.raises(RuntimeError, match="cannot be skipped"):
        by_trajectories(GROVER, PAULI["low"], 10)
    monkeypatch.setattr(trajectories, "_SKIP_TOLERANCE", np.inf)
    counts = by_trajectories(GROVER, PAULI["low"])
    assert not fits(counts, reference("low", GROVER))


def test_stopping_too_soon_is_noticed(monkeypatch):
    monkeypatch.setattr(fixed_point, "TOLERANCE", 0.5)
    found = stepped(QAE, PAULI["high"])
    assert np.abs(found - reference("high", QAE)).max() > 1e-8


@pytest.mark.parametrize(
    ("noise", "kind", "size", "shots", "method"),
    [
        ("3e-6,1e-5", "qae", 12, 60, "trajectories"),
        ("3e-5,1e-4", "grover", 30, 5000, "density"),
        ("relaxation", "grover", 30, 1, "density"),
        ("relaxation", "qae", 4, 60, "density"),
        (None, "qae", 20, 60, "blocks"),
    ],
)
def test_the_route_follows_the_noise_and_the_circuit(noise, kind, size, shots, method):
    program = qb.Program(qb.Oracle.from_qasm("call-95"), kind, size)
    assert qb.AerBlockEngine(noise).route(program, shots).method == method


@pytest.mark.parametrize("noise", [scaled(0.01), scaled(2), "relaxation"])
def test_neither_the_cache_nor_the_time_limit_changes_a_result(noise):
    oracle = qb.Oracle.from_circuit(entangled_circuit(5), 2)
    sizes = [("grover", 40), ("qae", 4), ("grover", 3), ("grover", 170), ("direct", 0)]
    programs = [*(qb.Program(oracle, *size) for size in sizes), KICK]
    warm = qb.AerBlockEngine(noise)
    for program in reversed(programs):
        warm.sample(program, 7, rng(1))
    for program in programs:
        cold = qb.AerBlockEngine(noise, cache_bytes=0, max_seconds=30)
        assert cold.sample(program, 50, rng()) == warm.sample(program, 50, rng())
