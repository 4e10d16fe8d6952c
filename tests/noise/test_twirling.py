"""The coherent error zz and twirling, against circuits and channels that are written out."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate, RYGate
from qiskit.quantum_info import SuperOp, pauli_basis
from qiskit_aer.noise import (
    LocalNoisePass,
    NoiseModel,
    PauliLindbladError,
    amplitude_damping_error,
    coherent_unitary_error,
)
from support import entangled_circuit, fits, whole_circuit, write

import qbandits as qb
from qbandits.bandits.meter import arm_info
from qbandits.estimators.adaptive import usable_depths
from qbandits.experiments.results import noise_of
from qbandits.noise.model import as_error_model

RELAXING = {"t1": 10e-6, "t2": 8e-6, "one_qubit_time": 35e-9, "two_qubit_time": 300e-9}
MIXED = qb.Noise(0.001, 0.004, zz=0.15, **RELAXING)
ORACLE = qb.Oracle.from_circuit(entangled_circuit(3))
pytestmark = pytest.mark.filterwarnings("ignore:the noise model (names no|has cx) error")


def users_model():
    model = MIXED.model()
    lopsided = amplitude_damping_error(0.05).tensor(coherent_unitary_error(RYGate(0.2).to_matrix()))
    model.add_quantum_error(lopsided, "cx", [0, 1], warnings=False)
    model.add_quantum_error(PauliLindbladError(["XZ"], [0.01]), "cx", [5, 6], warnings=False)
    return model


def averaged_over_paulis(error):
    paulis = [SuperOp(pauli).data for pauli in pauli_basis(2)]
    return np.mean(np.array(paulis) @ SuperOp(error).data @ paulis, axis=0)


@pytest.mark.parametrize(("kind", "size"), [("direct", 0), ("grover", 3), ("qae", 2)])
def test_zz_is_an_rzz_gate_after_each_cx(kind, size):
    program = qb.Program(ORACLE, kind, size)
    written = program.circuit().copy_empty_like()
    for item in program.circuit().data:
        written.append(item)
        if item.name == "cx":
            written.rzz(-0.15, *item.qubits)
    for engine in qb.AerBlockEngine, qb.AerEngine:
        found = engine(qb.Noise(zz=-0.15)).distribution(program)
        assert found == pytest.approx(whole_circuit(written), abs=1e-9)


@pytest.mark.parametrize(
    ("source", "pairs"),
    [(MIXED, [(0, 1)]), (users_model(), [(0, 1), (1, 0), (5, 6)]), ("fake_manila", [(3, 4)])],
    ids=["rates", "model", "device"],
)
def test_twirling_averages_two_qubit_errors_over_the_paulis_and_keeps_the_rest(source, pairs):
    twirled, plain = as_error_model(qb.load_noise(source, twirl=True)), as_error_model(source)
    for pair in pairs:
        expected = averaged_over_paulis(plain.error("cx", pair))
        assert np.allclose(SuperOp(twirled.error("cx", pair)).data, expected, 0, 1e-13)
    single = "sx" if plain.calibration else "u3", (0,)
    assert SuperOp(twirled.error(*single)) == SuperOp(plain.error(*single))
    assert twirled.name == f"{plain.name}+twirl"
    assert (plain.shifts_frequency(3), twirled.shifts_frequency(3)) == (True, False)


@pytest.mark.parametrize("source", [MIXED, users_model(), "fake_manila"])
def test_both_engines_simulate_the_twirled_noise(source):
    twirled, program = qb.load_noise(source, twirl=True), qb.Program(ORACLE, "grover", 2)
    found = qb.AerBlockEngine(twirled).distribution(program)
    assert found == pytest.approx(qb.AerEngine(twirled).distribution(program), abs=1e-9)
    assert found != pytest.approx(qb.AerBlockEngine(source).distribution(program), abs=1e-5)
    assert fits(qb.AerEngine(twirled).sample(program, 4000, np.random.default_rng(0)), found)


def test_a_file_may_ask_for_twirling_and_no_noise_stays_none():
    rates = write("a.toml", "zz = 0.1\ntwirl = true")
    device = write("b.toml", 'backend = "fake_manila"\ntwirl = true')
    assert qb.load_noise(rates) == qb.Noise(zz=0.1, twirl=True) != qb.Noise(zz=0.1)
    assert qb.load_noise(device) == qb.load_noise("fake_manila", twirl=True)
    assert qb.load_noise(rates, twirl=True).name == "a"
    assert qb.load_noise("none", twirl=True).name == qb.Noise(twirl=True).name == "none"


def test_a_custom_pass_on_cx_is_not_silently_left_untwirled():
    model = MIXED.model()
    model._custom_noise_passes.append(LocalNoisePass(lambda *_: None, op_types=CXGate))
    with pytest.raises(qb.InputError, match="cannot be twirled"):
        qb.load_noise(model, twirl=True)


def test_only_errors_that_turn_paulis_shift_the_frequency():
    turning = NoiseModel()
    turning.add_all_qubit_quantum_error(coherent_unitary_error(RYGate(0.01).to_matrix()), "u1")
    assert as_error_model(qb.load_noise(turning, twirl=True)).shifts_frequency(1)
    assert as_error_model("relaxation").shifts_frequency(2)
    for noise, width in ("sycamore", 4), ("readout", 4), (MIXED, 1), ("fake_manila", 1):
        assert not as_error_model(noise).shifts_frequency(width)


def test_twirled_noise_has_its_own_cells_and_is_rebuilt_from_the_folder():
    plain = [qb.Noise(zz=0.1), qb.load_noise("fake_manila"), users_model()]
    noises = plain + [qb.load_noise(noise, twirl=True) for noise in plain]
    problem = qb.MultiArmedBandit([0.2, 0.8])
    experiment = qb.Experiment([problem], ["qucb"], noise=noises, horizons=[10**4], runs=1)
    qb.run_experiment(experiment, "study", jobs=1)
    stored = qb.load_results("study")
    assert len({cell.id for cell in stored}) == len(noises)
    assert [cell.noise for cell in stored][3:] == [
        "zz=0.1+twirl",
        "fake_manila+twirl",
        "custom+twirl",
    ]
    for cell, noise in zip(stored, noises, strict=True):
        assert as_error_model(noise_of(cell)).digest == as_error_model(noise).digest


@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize("width", [2, 3])
def test_the_adaptive_estimators_brackets_hold_under_zz(width, twirl):
    noise = as_error_model(qb.Noise(1e-4, 1e-3, zz=0.06 if twirl else 0.004, twirl=twirl))
    engine, used = qb.AerBlockEngine(noise), []
    for seed in range(6):
        oracle = qb.Oracle.from_circuit(entangled_circuit(width, seed))
        brackets = usable_depths(arm_info(oracle, noise), noise, 0).take(slice(6))
        middle, half = brackets.at(-np.cos(2 * brackets.depth * np.arcsin(oracle.mean**0.5)) / 2)
        programs = [qb.Program(oracle, "grover", int(depth) // 2) for depth in brackets.depth[:, 0]]
        assert len(programs) > 1
        used.extend((np.array([engine.distribution(p)[1:] for p in programs]) - middle) / half)
    assert 0.05 < np.abs(used).max() <= 1
