import numpy as np
import pytest
from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qbandits as qb
from qbandits.noise.model import as_error_model


def test_presets_have_the_papers_rates():
    assert (
        qb.load_noise("Sycamore") == qb.Noise(0.00213, 0.00683) == qb.load_noise("0.00213,0.00683")
    )
    for rate in (0.001, 0.002, 0.005, 0.01):
        assert qb.load_noise(f"paper-{rate}") == qb.Noise(rate / 3, rate)
        assert qb.load_noise(rate) == qb.load_noise(f"{rate:e}") == qb.Noise(rate / 3, rate)


@pytest.mark.parametrize(
    ("preset", "infidelities"),
    [("heron", (1.4e-4, 1.27e-3)), ("willow", (3.5e-4, 3.3e-3)), ("helios", (2.5e-5, 7.9e-4))],
)
def test_a_devices_preset_has_its_published_infidelities(preset, infidelities):
    noise = as_error_model(preset)
    errors = noise.error("u3", (0,)), noise.error("cx", (0, 1))
    found = [1 - average_gate_fidelity(error.to_quantumchannel()) for error in errors]
    assert found == pytest.approx(infidelities)


@pytest.mark.parametrize(("noiseless_u1", "gates"), [(False, 1 + 4 * 7), (True, 1 + 2 * 7)])
def test_a_rate_is_the_chance_of_full_mixing_after_each_gate(noiseless_u1, gates):
    engine = qb.AerBlockEngine(qb.Noise(0.01, 0.5, noiseless_u1=noiseless_u1))
    one = engine.distribution(qb.Program(qb.Oracle.bernoulli(0.3), "grover", 7))[1]
    assert one == pytest.approx(0.5 - 0.99**gates / 2 * np.cos(30 * np.arcsin(np.sqrt(0.3))))


def test_relaxation_and_readout_act_in_the_stated_direction():
    excited = qb.Program(qb.Oracle.bernoulli(1), "direct")
    relaxing = qb.Noise(t1=10, one_qubit_time=1, two_qubit_time=2)
    assert qb.AerEngine(relaxing).distribution(excited)[1] == pytest.approx(np.exp(-0.1))
    assert qb.AerEngine("readout").distribution(excited)[0] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: qb.Noise(-0.1, 0), "one_qubit rate"),
        (lambda: qb.Noise(0, 1.5), "two_qubit rate"),
        (lambda: qb.Noise(float("nan")), "finite"),
        (lambda: qb.Noise(1e-12), "Aer drops"),
        (lambda: qb.Noise(t1=1, t2=3, one_qubit_time=0.1, two_qubit_time=0.1), "twice t1"),
        (lambda: qb.Noise(t1=1), "one_qubit_time"),
        (lambda: qb.Noise(t2=1), "without t1"),
        (lambda: qb.load_noise("sycamor"), "did you mean 'sycamore'"),
        (lambda: qb.load_noise("0.1,0.2,0.3"), "one or two rates"),
        (lambda: qb.load_noise("0,001"), "write 0.001 for one"),
        (lambda: qb.load_noise(-0.3), "not -0.3"),
        (lambda: qb.Noise(zz=15), "radians"),
        (lambda: qb.load_noise("sycamore", twirl="no"), "True or False"),
        (lambda: qb.AnalyticEngine("sycamore"), "noiseless"),
    ],
)
def test_bad_noise_names_its_cause(build, cause):
    with pytest.raises(qb.InputError, match=cause):
        build()


@pytest.mark.parametrize("engine", [qb.AerEngine, qb.AerBlockEngine])
def test_a_model_for_other_gates_never_runs_silently_noiseless(engine):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), ["sx", "x"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["cx"])
    with pytest.raises(qb.InputError, match="sx, x but none on u1, u2, u3"):
        engine(model)


def test_gates_and_circuits_that_a_model_misses_are_announced():
    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.1, 1), "u3", [17])
    with pytest.warns(qb.QBanditsWarning, match="no error for cx, u1, u2"):
        engine = qb.AerBlockEngine(model)
    with pytest.warns(qb.QBanditsWarning, match="no error of the noise model applies"):
        engine.distribution(qb.Program(qb.Oracle.bernoulli(0.3), "qae", 2))
