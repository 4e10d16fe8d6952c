"""Each route for wide noisy oracles, by itself, against whole-circuit Aer."""

import numpy as np
import pytest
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
from qbandits.circuit.program import digits_of, iterate_step
from qbandits.engines import default as blocks
from qbandits.engines.aer import run_on_aer
from qbandits.engines.blocks import fixed_point, gate_noise, skipping, trajectories
from qbandits.engines.blocks.channels import ArrayCache, Channels, transfer_matrix
from qbandits.engines.blocks.error_summary import wear_of
from qbandits.engines.blocks.gate_noise import noisy_gates
from qbandits.engines.costs import Route
from qbandits.noise.model import ErrorModel, as_error_model

ORACLE = qb.Oracle.from_circuit(entangled_circuit(4), 2)
QAE, GROVER = qb.Program(ORACLE, "qae", 3), qb.Program(ORACLE, "grover", 9)
DIRECT = qb.Program(qb.Oracle.discrete(np.linspace(0, 1, 16), np.arange(1, 17) / 136), "direct")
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


def by(method, noise, **options):
    engine = qb.AerBlockEngine(noise, **options)
    engine.route = lambda program, shots: Route(method, 0.0, 0.0)
    return engine


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("program", [QAE, GROVER, DIRECT], ids=lambda program: program.kind)
@pytest.mark.parametrize("name", ANY)
def test_stepped_densities_equal_aer(name, program):
    found = by("density", ANY[name]).distribution(program)
    assert found == pytest.approx(reference(name, program), abs=1e-9)


@pytest.mark.parametrize("name", ["middling", "lopsided", "relaxation"])
def test_stepped_densities_sampled_one_branch_at_a_time_fit_aer(name, monkeypatch):
    monkeypatch.setattr(blocks, "EXACT_ENTRIES", 0)
    monkeypatch.delattr(blocks, "draw_counts")
    assert fits(by("density", ANY[name]).sample(QAE, SHOTS, rng()), reference(name, QAE))


@pytest.mark.parametrize("program", [QAE, GROVER, DIRECT], ids=lambda program: program.kind)
@pytest.mark.parametrize("name", PAULI)
def test_trajectories_fit_aer(name, program):
    counts = by("trajectories", PAULI[name]).sample(program, SHOTS, rng())
    assert fits(counts, reference(name, program))


@pytest.mark.parametrize(
    "program", [qb.Program(ORACLE, "qae", 8), qb.Program(ORACLE, "grover", 301)]
)
def test_long_skipped_stretches_fit_the_stepped_density(program):
    noise = qb.Noise(1e-5, 4e-5)
    exact = by("density", noise).distribution(program)
    assert fits(by("trajectories", noise).sample(program, SHOTS, rng()), exact)


HEAVY = qb.Noise(0.05, 0.2)
DAMPING = qb.Noise(t1=3, t2=2, one_qubit_time=0.3, two_qubit_time=1)


def channels_of(noise):
    return Channels(as_error_model(noise), ArrayCache(2**20))


@pytest.mark.parametrize("noise", [HEAVY, DAMPING])
@pytest.mark.parametrize(
    "program", [qb.Program(ORACLE, "qae", 4), qb.Program(ORACLE, "grover", 40)]
)
def test_stopping_at_the_fixed_point_equals_aer(noise, program):
    longest = digits_of(program)[0].power if program.kind == "qae" else iterate_step(program)
    assert fixed_point.settles(longest, channels_of(noise))
    expected = qb.AerEngine(noise).distribution(program)
    assert by("density", noise).distribution(program) == pytest.approx(expected, abs=1e-9)
    if noise is HEAVY:
        assert fits(by("trajectories", noise).sample(program, SHOTS // 4, rng()), expected)


@pytest.mark.parametrize("noise", [scaled(0.3), scaled(3), "relaxation", lopsided_pauli_noise()])
def test_the_shrink_is_never_below_the_largest_singular_value_of_aers_channel(noise):
    channels = channels_of(noise)
    step = iterate_step(qb.Program(qb.Oracle.from_circuit(entangled_circuit(3), 1), "grover", 1))
    circuit = step.block.circuit()
    circuit.save_superop()
    (data,) = run_on_aer([circuit], channels.noise.model, "superop")
    largest = np.linalg.norm(transfer_matrix(np.asarray(data["superop"]))[1:, 1:], 2)
    measured = fixed_point.measured_shrink(3, noisy_gates(step, channels.noise))
    assert largest - 1e-12 <= measured < largest + 0.02 * (1 - largest)
    wear = wear_of(step, channels.noise)
    assert wear.shrink >= largest or not wear.is_unital


def test_a_deep_circuit_is_within_the_tolerance_of_its_fixed_point_when_it_stops():
    noise, deep = scaled(1), qb.Program(ORACLE, "grover", 10**15)
    stop = int(fixed_point.settling_iterates(iterate_step(deep), channels_of(noise)))
    engine = qb.AerBlockEngine(noise)
    limit = engine.distribution(deep)
    before = qb.AerEngine(noise).distribution(qb.Program(ORACLE, "grover", stop - 1))
    assert limit == pytest.approx(before, abs=1e-9)


def test_a_skipped_error_is_noticed_in_each_route(monkeypatch):
    honest = gate_noise.error_matrix

    def forgetful(noise, placement):
        return np.eye(16) if placement == ("cx", (1, 2)) else honest(noise, placement)

    monkeypatch.setattr(gate_noise, "error_matrix", forgetful)
    noise, expected = (
        ErrorModel(PAULI["middling"].model(), PAULI["middling"]),
        reference("middling", QAE),
    )
    assert np.abs(by("density", noise).distribution(QAE) - expected).max() > 1e-3
    assert not fits(by("trajectories", noise).sample(QAE, SHOTS, rng()), expected)


def test_a_skipped_stretch_that_turns_the_wrong_way_is_noticed(monkeypatch):
    monkeypatch.setattr(trajectories, "Plane", lambda u, q, angle: skipping.Plane(u, q, -angle))
    with pytest.raises(RuntimeError, match="cannot be skipped"):
        by("trajectories", PAULI["low"]).sample(GROVER, 10, rng())
    monkeypatch.setattr(trajectories, "_SKIP_TOLERANCE", np.inf)
    counts = by("trajectories", PAULI["low"]).sample(GROVER, SHOTS, rng())
    assert not fits(counts, reference("low", GROVER))


def test_stopping_too_soon_is_noticed(monkeypatch):
    monkeypatch.setattr(fixed_point, "TOLERANCE", 0.5)
    found = by("density", PAULI["high"]).distribution(QAE)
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
    programs = [qb.Program(oracle, *size) for size in sizes]
    warm = qb.AerBlockEngine(noise)
    for program in reversed(programs):
        warm.sample(program, 7, rng(1))
    for program in programs:
        cold = qb.AerBlockEngine(noise, cache_bytes=0, max_seconds=30)
        assert cold.sample(program, 50, rng()) == warm.sample(program, 50, rng())
