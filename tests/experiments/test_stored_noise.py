import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Kraus, random_unitary
from qiskit_aer import noise as aer
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import entangled_circuit

import qbandits as qb
from qbandits.experiments.json_forms import model_errors, stored_noise
from qbandits.noise.model import as_error_model


def round_trip(noise):
    entry = {"noise_model_digest": noise.digest, **model_errors(noise)}
    return as_error_model(stored_noise(json.loads(json.dumps(entry)), "stored"))


def model_with(error):
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(error, ["u1", "u2", "u3"])
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.0123, 2), "cx")
    model.add_readout_error(aer.ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [3])
    return model


def own_gate():
    circuit = QuantumCircuit(1, name="x")
    circuit.ry(0.1, 0)
    return circuit.to_gate()


@pytest.mark.parametrize(
    "error",
    [
        aer.depolarizing_error(0.003, 1),
        aer.PauliError(["I", "Y"], [0.99, 0.01]),
        aer.thermal_relaxation_error(100, 60, 1),
        aer.thermal_relaxation_error(100, 160, 1),
        aer.coherent_unitary_error(random_unitary(2, seed=1)),
        aer.QuantumError([(RXGate(0.1), 0.3), (RXGate(0), 0.7)]),
    ],
)
def test_a_stored_model_has_the_same_digest_and_draws(error):
    noise = as_error_model(model_with(error))
    again = round_trip(noise)
    program = qb.Program(qb.Oracle.from_circuit(entangled_circuit(4)), "grover", 3)
    first, second = (
        qb.AerBlockEngine(each).sample(program, 1000, np.random.default_rng(1))
        for each in (noise, again)
    )
    assert (again.digest, second) == (noise.digest, first)


def test_a_users_own_gate_in_an_error_is_stored_by_what_it_does():
    error = aer.QuantumError([(own_gate(), 1.0)])
    again = round_trip(as_error_model(model_with(error)))
    assert Kraus(again.error("u3", (0,))) == Kraus(own_gate())


def test_a_stored_calibration_keeps_its_figures_and_chosen_qubits():
    noise = as_error_model(qb.load_noise(FakeManilaV2(), qubits=[4, 3]))
    again = round_trip(noise)
    assert (again.digest, again.calibration.qubits) == (noise.digest, (3, 4))
    with pytest.raises(qb.InputError, match="calibration is damaged"):
        stored_noise({"calibration": {"backend": "x"}}, "x")
