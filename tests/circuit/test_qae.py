import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler.passes import RemoveBarriers
from support import closed_form, entangled_circuit, whole_circuit

import qbandits as qb
from qbandits.circuit import grover

BASIS = ["u1", "u2", "u3", "cx"]


@pytest.mark.parametrize("mean", [0, 1e-4, 0.1, 0.37, 0.5, 0.83, 1])
@pytest.mark.parametrize("eval_qubits", [1, 3, 6])
def test_noiseless_aer_equals_the_closed_form(mean, eval_qubits):
    circuit = qb.qae_circuit(qb.Oracle.bernoulli(mean), eval_qubits)
    assert set(circuit.count_ops()) <= {*BASIS, "barrier", "measure"}
    assert whole_circuit(circuit) == pytest.approx(closed_form(mean, eval_qubits), abs=1e-9)


@pytest.mark.parametrize(("width", "objective"), [(2, 0), (2, 1), (3, 1), (4, 1), (7, 2)])
def test_wide_oracles_give_their_mean_and_not_its_complement(width, objective):
    circuit = entangled_circuit(width)
    mean = Statevector(circuit).probabilities([objective])[1]
    qae = qb.qae_circuit(qb.Oracle.from_circuit(circuit, objective), 3)
    assert abs(mean - 0.5) > 0.01
    assert whole_circuit(qae) == pytest.approx(closed_form(mean, 3), abs=1e-9)


@pytest.mark.parametrize("width", [1, 2, 3, 7])
def test_iterates_equal_their_formula(width):
    circuit = entangled_circuit(width)
    oracle, matrix, size = qb.Oracle.from_circuit(circuit, 0), Operator(circuit).data, 2**width
    reflection = np.diag([1] + [-1] * (size - 1))
    iterate = matrix @ reflection @ matrix.conj().T @ np.diag([1, -1] * (size // 2))
    controlled = np.kron(np.diag([1, 0]), np.eye(size)) + np.kron(np.diag([0, 1]), iterate)
    assert Operator(grover.iterate(oracle).circuit()).equiv(iterate)
    assert Operator(grover.controlled_iterate(oracle).circuit()).equiv(controlled)


def test_a_one_qubit_oracle_costs_two_cx_per_controlled_iterate():
    assert grover.controlled_iterate(qb.Oracle.bernoulli(0.3)).circuit().count_ops()["cx"] == 2


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize(("kind", "size"), [("qae", 5), ("grover", 64)])
def test_oracle_calls_survive_the_transpiler_only_thanks_to_barriers(level, kind, size):
    program = qb.Program(qb.Oracle.bernoulli(0.3), kind, size)
    angle = 2 * np.arcsin(np.sqrt(0.3))

    def calls(circuit):
        compiled = transpile(circuit, basis_gates=BASIS, optimization_level=level)
        return sum(i.name == "u3" and np.isclose(abs(i.params[0]), angle) for i in compiled.data)

    assert calls(program.circuit()) == program.oracle_calls
    if level > 1:
        assert calls(RemoveBarriers()(program.circuit())) < program.oracle_calls / 4


@pytest.mark.parametrize("eval_qubits", [0, -1, 2.5, 49, 30])
def test_sizes_that_cannot_be_built_are_refused(eval_qubits):
    with pytest.raises(qb.InputError, match="eval"):
        qb.qae_circuit(qb.Oracle.bernoulli(0.3), eval_qubits)
