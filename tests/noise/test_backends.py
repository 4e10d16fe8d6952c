"""Reading calibrations, against Aer's own model of the same backend."""

import math
import pickle
import sys
import warnings

import numpy as np
import pytest
from qiskit.circuit import Measure, Parameter
from qiskit.circuit import library as gates
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeBurlingtonV2, FakeLimaV2, FakeManilaV2
from support import entangled_circuit, whole_circuit, write

import qbandits as qb
from qbandits.noise.aer_model import tables_of
from qbandits.noise.backends import fake_calibration
from qbandits.noise.model import as_error_model

MANILA = FakeManilaV2()
QAE = qb.Program(qb.Oracle.bernoulli(0.3), "qae", 3)


@pytest.mark.parametrize("backend", [MANILA, GenericBackendV2(2, ["rz", "sx", "ecr"], seed=1)])
def test_each_error_is_the_one_that_aer_builds_for_the_backend(backend):
    noise, (errors, readouts, _) = (
        as_error_model(backend),
        tables_of(NoiseModel.from_backend(backend)),
    )
    assert errors
    for place, error in errors.items():
        assert np.allclose(SuperOp(noise.error(*place)).data, SuperOp(error).data, 0, 1e-12)
    for (qubit,), error in readouts.items():
        assert np.allclose(noise.readout(qubit).T, error.probabilities)


def test_every_way_to_give_a_device_gives_one_calibration():
    file = write("chip.toml", 'backend = "fake_manila"')
    sources = MANILA.target, " Fake_Manila", file, AerSimulator.from_backend(MANILA)
    assert {qb.load_noise(source) for source in sources} == {qb.load_noise(MANILA)}
    assert qb.load_noise("fake_manila:4,3") == qb.load_noise(MANILA, qubits=np.array([3, 4]))


def test_other_figures_or_qubits_are_another_noise_whatever_the_name():
    drifted = FakeManilaV2()
    drifted.target["cx"][0, 1].error *= 1.001
    noises = MANILA, drifted, FakeLimaV2(), "fake_manila:0,1"
    assert len({as_error_model(noise).digest for noise in noises}) == len(noises)


def test_a_device_travels_to_a_worker_as_its_calibration():
    noise = as_error_model("fake_manila:3,4")
    again = pickle.loads(pickle.dumps(noise))
    assert (again.name, again.digest) == ("fake_manila:3,4", noise.digest)


def test_a_simulators_own_model_is_used_or_refused_but_never_dropped():
    model = qb.load_noise("sycamore").model()
    found = qb.AerBlockEngine(AerSimulator(noise_model=model)).distribution(QAE)
    assert found == pytest.approx(qb.AerBlockEngine("sycamore").distribution(QAE))
    with pytest.raises(qb.InputError, match="not its calibration's"):
        qb.load_noise(AerSimulator.from_backend(MANILA, noise_model=model))


def joint_measurement_error():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "measure")
    return model


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: qb.load_noise("fake_manilla"), "did you mean 'fake_manila'"),
        (lambda: qb.load_noise("fake_manila:0,5"), "a qubit of fake_manila"),
        (lambda: qb.load_noise("fake_manila:1,1"), "different qubits"),
        (lambda: qb.load_noise("fake_manila:one"), "is not qubits"),
        (lambda: qb.load_noise("sycamore", qubits=[0]), "only on a device"),
        (lambda: qb.load_noise(write("a.toml", 'backend="fake_lima"\nt1=1')), "t1 does not go"),
        (lambda: qb.AerBlockEngine(joint_measurement_error()), "must act on one qubit"),
        (lambda: qb.AnalyticEngine(MANILA), "noiseless"),
        (lambda: qb.AerBlockEngine(NoiseModel.from_backend(MANILA)), "pass the backend itself"),
    ],
)
def test_a_bad_device_names_its_cause(build, cause):
    with pytest.raises(qb.InputError, match=cause):
        build()


def test_without_the_ibm_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    fake_calibration.cache_clear()
    with pytest.raises(qb.InputError, match=r"qbandits\[ibm\]"):
        qb.load_noise("fake_torino")


@pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
def test_a_devices_model_that_misses_a_pair_is_announced():
    engine = qb.AerBlockEngine(NoiseModel.from_backend(FakeBurlingtonV2(), readout_error=False))
    with pytest.warns(qb.QBanditsWarning, match=r"none on \(2, 0\).*pass the backend itself"):
        engine.distribution(QAE)


@pytest.mark.parametrize("t2", [0.5, 1.0, 1.5, None])
def test_very_weak_relaxation_is_kept(t2):
    # The state is always |0> or |1>, so each of the 4k + 1 gates shrinks <Z> by exp(-time / t1).
    noise = qb.Noise(t1=1.0, t2=t2, one_qubit_time=1e-8, two_qubit_time=1e-8)
    found = qb.AerBlockEngine(noise).distribution(
        qb.Program(qb.Oracle.bernoulli(1), "grover", 10**7)
    )
    assert found[0] == pytest.approx(-math.expm1(-0.4) / 2, abs=1e-6)


def two_qubit_target(pulse, entangler, pair_error=0.0):
    target, singles = Target(num_qubits=2), [(0,), (1,)]
    for gate, places, error in (
        (gates.RZGate(Parameter("angle")), singles, 0.0),
        (pulse, singles, 0.0),
        (entangler, [(0, 1)], pair_error),
        (Measure(), singles, 0.05),
    ):
        target.add_instruction(gate, {at: InstructionProperties(1e-7, error) for at in places})
    return target


@pytest.mark.parametrize(
    "entangler",
    [gates.CZGate(), gates.RXXGate(math.pi / 2), gates.CPhaseGate(math.pi)],
    ids=["cz", "rxx", "cp"],
)
def test_gates_of_a_fixed_angle_are_simulated_and_submitted(entangler):
    target = two_qubit_target(gates.RXGate(math.pi / 2), entangler)
    program = qb.Program(qb.Oracle.from_circuit(entangled_circuit(2)), "grover", 1)
    ideal = qb.AnalyticEngine().distribution(program)
    assert qb.AerBlockEngine(target).distribution(program) == pytest.approx(0.05 + 0.9 * ideal)
    engine = qb.SamplerEngine(
        BackendSamplerV2(backend=AerSimulator(target=target)), target, noise="none"
    )
    circuit = engine.circuit(program)
    assert circuit.count_ops().keys() - {"barrier", "delay"} == set(target.operation_names)
    assert whole_circuit(circuit) == pytest.approx(ideal)


def test_a_device_without_any_figures_is_announced_but_an_ideal_simulator_is_not():
    with pytest.warns(qb.QBanditsWarning, match="reports no errors at all"):
        qb.load_noise(GenericBackendV2(2, noise_info=False))
    with warnings.catch_warnings(action="error"):
        qb.load_noise(AerSimulator())


def test_a_gate_without_figures_or_of_an_unusable_angle_is_named():
    program = qb.Program(qb.Oracle.from_circuit(entangled_circuit(2)), "grover", 1)
    silent = two_qubit_target(gates.SXGate(), gates.CXGate(), pair_error=None)
    with pytest.warns(qb.QBanditsWarning, match="no error for cx"):
        qb.AerBlockEngine(silent).distribution(program)
    for pulse, entangler, cause in (
        (gates.RXGate(0.3), gates.CZGate(), r"rx\(0.3\)"),
        (gates.SXGate(), gates.RZZGate(0.3), r"rzz\(0.3\)"),
    ):
        with pytest.raises(qb.InputError, match=cause):
            qb.AerBlockEngine(two_qubit_target(pulse, entangler)).distribution(program)
