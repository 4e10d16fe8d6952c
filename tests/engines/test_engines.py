import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RZGate
from qiskit_aer.noise import (
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    kraus_error,
)
from support import closed_form, entangled_circuit, fits, whole_circuit

import qbandits as qb
from qbandits.engines import aer
from qbandits.engines.blocks import branches, compose
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.lowering import lowered
from qbandits.engines.blocks.squaring import Reduction, Squaring
from qbandits.noise.model import as_error_model

COIN = qb.Oracle.bernoulli(0.3)
ENGINES = [qb.AnalyticEngine, qb.AerEngine, qb.AerBlockEngine]


def rng(seed=0):
    return np.random.default_rng(seed)


def wide(width):
    return qb.Oracle.from_circuit(entangled_circuit(width), 0)


def powers_of(program, noise):
    simulator = (Squaring if noise else Reduction)(ArrayCache(2**26))
    return simulator.powers(lowered(program, as_error_model(noise)), summed=False)


def sycamore_and(error, gate, qubits):
    model = qb.load_noise("sycamore").model()
    model.add_quantum_error(error, gate, qubits, warnings=False)
    return model


def on_particular_qubits():
    model = sycamore_and(depolarizing_error(0.2, 2), "cx", [1, 3])
    model.add_quantum_error(depolarizing_error(0.05, 2), "cx", [2, 0], warnings=False)
    model.add_quantum_error(amplitude_damping_error(0.3), "u2", [3], warnings=False)
    model.add_quantum_error(amplitude_damping_error(0.2), "measure", [2], warnings=False)
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.3, 0.7]]), [1])
    return model


def flips_that_depend_on_the_target():
    """With chance 0.4 the target is read, and the control is flipped if it is 1."""
    parts = [np.kron(np.diag([1, 0]), np.eye(2)), np.kron(np.diag([0, 1]), [[0, 1], [1, 0]])]
    error = kraus_error([0.6**0.5 * np.eye(4), *(0.4**0.5 * part for part in parts)])
    return sycamore_and(error, "cx", [1, 3])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mean", [0, 0.13, 0.5, 0.9, 1])
def test_noiseless_distributions_equal_the_closed_form(engine, mean):
    found = engine().distribution(qb.Program(qb.Oracle.bernoulli(mean), "qae", 5))
    assert found == pytest.approx(closed_form(mean, 5), abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_sampled_counts_fit_the_closed_form(engine):
    counts = engine().sample(qb.Program(COIN, "qae", 5), 20_000, rng())
    assert fits(counts, closed_form(0.3, 5))
    assert not fits(counts, closed_form(0.305, 5))


@pytest.mark.parametrize(
    "oracle",
    [wide(2), wide(10), qb.Oracle.discrete([0, 0, 1], [0.5, 0.5, 0]), qb.Oracle.discrete([1], [1])],
)
def test_wide_noiseless_oracles_stay_on_the_fast_path(oracle, monkeypatch):
    monkeypatch.delattr(aer, "exact_distribution")
    found = qb.AerBlockEngine().distribution(qb.Program(oracle, "qae", 10))
    assert found == pytest.approx(closed_form(oracle.mean, 10), abs=1e-9)


@pytest.mark.parametrize(
    ("oracle", "eval_qubits"),
    [*((COIN, size) for size in (1, 2, 3, 5, 7)), (wide(2), 5), (wide(3), 4)],
)
def test_blocks_equal_whole_circuit_density_matrices(oracle, eval_qubits):
    noise = qb.load_noise("sycamore")
    expected = whole_circuit(qb.qae_circuit(oracle, eval_qubits), noise.model())
    found = qb.AerBlockEngine(noise).distribution(qb.Program(oracle, "qae", eval_qubits))
    assert found == pytest.approx(expected, abs=1e-9)
    assert np.abs(found - closed_form(oracle.mean, eval_qubits)).max() > 1e-4


@pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")
@pytest.mark.parametrize(
    "noise",
    [
        "readout",
        "relaxation",
        "sycamore-virtual-z",
        qb.Noise(0.01, 0.02, readout=0.1, t1=20, t2=9, one_qubit_time=0.1, two_qubit_time=1),
        on_particular_qubits(),
        flips_that_depend_on_the_target(),
        sycamore_and(coherent_unitary_error(RZGate(0.2).to_matrix()), "u1", [2]),
        sycamore_and(coherent_unitary_error(RXGate(0.2).to_matrix()), "u3", [0]),
    ],
)
@pytest.mark.parametrize("oracle", [COIN, wide(2)])
def test_blocks_equal_aer_under_any_noise_without_falling_back(noise, oracle):
    fast, reference = qb.AerBlockEngine(noise), qb.AerEngine(noise)
    for kind, size in [("qae", 4), ("grover", 0), ("grover", 11)]:
        program = qb.Program(oracle, kind, size)
        assert fast.distribution(program) == pytest.approx(
            reference.distribution(program), abs=1e-9
        )


def test_aers_own_measurements_fit_the_exact_distribution():
    engine, program = qb.AerEngine(on_particular_qubits()), qb.Program(COIN, "qae", 3)
    assert fits(engine.sample(program, 20_000, rng()), engine.distribution(program))


def test_a_coherent_error_on_a_finished_qubit_falls_back_and_says_why():
    model = sycamore_and(coherent_unitary_error(RXGate(0.3).to_matrix()), "u1", [1])
    with pytest.warns(qb.QBanditsWarning, match="falls back.*coherences"):
        found = qb.AerBlockEngine(model).distribution(qb.Program(COIN, "qae", 4))
    assert found == pytest.approx(whole_circuit(qb.qae_circuit(COIN, 4), model), abs=1e-9)


@pytest.mark.parametrize(
    "noise",
    [None, "0.01,0.05", "relaxation", on_particular_qubits(), flips_that_depend_on_the_target()],
)
@pytest.mark.parametrize("oracle", [COIN, wide(2)])
def test_per_shot_sampling_fits_the_exact_distribution(noise, oracle):
    program = qb.Program(oracle, "qae", 5)
    counts = compose.sample_shots(powers_of(program, noise), 30_000, rng())
    assert fits(counts, qb.AerBlockEngine(noise).distribution(program))


@pytest.mark.parametrize(
    "noise", [None, "1e-6,1e-5", "readout", "relaxation", "fake_manila", on_particular_qubits()]
)
@pytest.mark.parametrize("oracle", [COIN, wide(2)])
def test_compiled_shots_equal_the_plain_ones(noise, oracle):
    powers = powers_of(qb.Program(oracle, "qae", 15), noise)
    compiled = branches.sample_shots(branches.chain_of(powers), 300, rng())
    assert compose.sample_shots(powers, 300, rng()) == compiled


@pytest.mark.parametrize("engine", [qb.AnalyticEngine, qb.AerBlockEngine])
def test_very_deep_circuits_keep_their_accuracy(engine):
    counts = engine().sample(qb.Program(COIN, "qae", 36), 400, rng())
    close = sum(
        n for y, n in counts.items() if abs(np.sin(np.pi * y / 2**36) ** 2 - 0.3) < np.pi / 2**36
    )
    assert close > 400 * 8 / np.pi**2 - 4 * 8  # four standard deviations


def test_caches_never_change_a_result():
    programs = [qb.Program(o, "qae", size) for o in (COIN, wide(2)) for size in (13, 3, 6, 13)]
    engines = [qb.AerBlockEngine("sycamore", cache_bytes=size) for size in (2**28, 20_000)]
    warm, cramped = ([engine.sample(p, 50, rng()) for p in programs] for engine in engines)
    assert warm == cramped


def test_neighbouring_seeds_do_not_share_noisy_statevector_shots():
    program, noise = qb.Program(COIN, "qae", 5), qb.AerEngine("0.02,0.05").noise
    first, second = (aer.sample_counts(program, noise, "statevector", 100, rng(s)) for s in (1, 2))
    # Shots shifted by one would make the counts differ in two places at most.
    assert sum(abs(first.get(y, 0) - second.get(y, 0)) for y in range(32)) > 10


@pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")
def test_a_wide_noisy_oracle_needs_no_fallback():
    program, noise = qb.Program(wide(6), "qae", 1), qb.load_noise("sycamore")
    found = qb.AerBlockEngine(noise).distribution(program)
    assert found == pytest.approx(whole_circuit(program.circuit(), noise.model()), abs=1e-9)


@pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
def test_a_long_wait_is_announced_before_it_starts(monkeypatch):
    monkeypatch.setattr(qb.AerBlockEngine, "sample", lambda: None)
    problem, engine = qb.MultiArmedBandit([wide(12), 0.5]), qb.AerBlockEngine("3e-5,1e-4")
    with pytest.warns(qb.QBanditsWarning, match="about .* for one run"), pytest.raises(TypeError):
        qb.simulate(problem, qb.QUCB(), 10**6, engine=engine)


@pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
@pytest.mark.parametrize(
    ("width", "noise", "policy", "words"),
    [
        (12, "relaxation", qb.QUCB(), r"12-qubit oracle would need .* Pauli noise"),
        (12, "3e-8,1e-7", qb.QUCB(), r"would need about .* lower error rates"),
        (16, "relaxation", qb.UCB(), r"one run would take about .* shorter horizon"),
    ],
)
def test_a_run_that_cannot_finish_is_refused_before_any_simulation(
    width, noise, policy, words, monkeypatch
):
    monkeypatch.setattr(qb.AerBlockEngine, "sample", lambda: None)
    problem, engine = qb.MultiArmedBandit([wide(width)] * 2), qb.AerBlockEngine(noise)
    with pytest.raises(qb.InputError, match=words):
        qb.simulate(problem, policy, 10**10 if width > 12 else 10**12, engine=engine)
