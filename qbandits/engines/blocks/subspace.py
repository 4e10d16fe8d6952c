"""A noiseless oracle of any width, reduced to one qubit.

Grover iterates keep A|0> within the plane of its good and bad parts. Aer runs the real block on
that plane's basis states, and the result is checked not to leave it.
"""

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block
from qbandits.circuit.oracle import Oracle, reward_of
from qbandits.engines.aer import run_on_aer
from qbandits.engines.blocks.channels import unitary_transfer_matrix

_LEAK_TOLERANCE = 1e-9


def reduced_channels(oracle: Oracle, iterate: Block) -> tuple[Floats, Floats]:
    """The channels of the oracle and of its (controlled) iterate, with |1> for the good part."""
    (state,) = _evolve(reward_of(oracle).block, np.eye(1, 2**oracle.num_qubits))
    reads = np.arange(len(state)) >> oracle.objective & 1
    parts = np.array([np.where(reads == bit, state, 0) for bit in (0, 1)])
    bad, good = lengths = np.linalg.norm(parts, axis=1)
    for bit in (0, 1):
        if lengths[bit] < 1e-100:  # an empty part has no direction, and any one will do
            parts[bit] = np.eye(1, len(state), bit << oracle.objective)
    plane = parts / np.linalg.norm(parts, axis=1, keepdims=True)
    basis = np.kron(np.eye(2 ** (iterate.width - oracle.num_qubits)), plane)
    left, singular, right = np.linalg.svd(basis.conj() @ _evolve(iterate, basis).T)
    if np.abs(singular - 1).max() > _LEAK_TOLERANCE:
        raise RuntimeError("the Grover iterate left its plane: the circuit is not a valid iterate")
    start = np.array([[bad, -good], [good, bad]]) / np.hypot(bad, good)
    return unitary_transfer_matrix(start), unitary_transfer_matrix(left @ right)


def _evolve(block: Block, states: np.ndarray) -> np.ndarray:
    body = block.circuit()
    circuits = []
    for state in states:
        circuit = QuantumCircuit(block.width)
        circuit.set_statevector(state.astype(complex))
        circuit.compose(body, inplace=True, copy=False)
        circuit.save_statevector()
        circuits.append(circuit)
    results = run_on_aer(circuits, None, "statevector")
    return np.array([np.asarray(data["statevector"]) for data in results])
