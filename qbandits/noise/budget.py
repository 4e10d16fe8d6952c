"""How far noise can move a measured probability, from gate counts and the noise model alone."""

import math
import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from qiskit.quantum_info import Chi, Choi
from qiskit_aer.noise import QuantumError

from qbandits.circuit.gates import Placement
from qbandits.noise.device import DeviceNoise

_ROUNDING = 1e-13


class GateError(NamedTuple):
    """A gate's error, split into a Pauli channel and the rest."""

    depolarizing: float  # chance that the gate's qubits are replaced by the mixed state
    other_pauli: float  # chance of any further Pauli error, given that they are not
    pauli: float  # chance of any Pauli error: one minus the process fidelity
    remainder: float  # bound on half the diamond distance to that Pauli channel


class Budget(NamedTuple):
    """The summed errors of a run of gates. The first two add as -log(1 - chance)."""

    mixing: float
    faults: float
    remainder: float


def gate_error(noise: DeviceNoise, gate: str, qubits: tuple[int, ...]) -> GateError:
    error = noise.error(gate, qubits)
    return GateError(0.0, 0.0, 0.0, 0.0) if error is None else _split(error)


@cached(LRUCache(1024), key=lambda error: error.id, lock=threading.Lock())
def _split(error: QuantumError) -> GateError:
    channel, size = error.to_quantumchannel(), 2**error.num_qubits
    process = Chi(channel).data
    paulis = np.diag(process).real / size
    depolarizing = min(1.0, max(0.0, float(paulis.min())) * size**2)
    pauli = max(0.0, float(paulis[1:].sum()))
    other = (pauli - depolarizing * (1 - size**-2)) / max(1 - depolarizing, _ROUNDING)
    # The diamond norm of a map with Choi matrix J is at most the norm of |J| traced over outputs.
    off_diagonal = Choi(channel).data - Choi(Chi(np.diag(np.diag(process)))).data
    values, vectors = np.linalg.eigh(off_diagonal)
    absolute = ((vectors * np.abs(values)) @ vectors.conj().T).reshape((size,) * 4)
    remainder = float(np.linalg.norm(np.einsum("iaja->ij", absolute), 2)) / 2
    other, remainder = (value if value > _ROUNDING else 0.0 for value in (other, remainder))
    return GateError(depolarizing, min(other, 1.0), pauli, remainder)


def budget(noise: DeviceNoise, gates: Mapping[Placement, int], width: int, scale: float) -> Budget:
    """The budget of `gates` on `width` qubits, if every error is `scale` times the stated one.

    Only depolarizing of all the qubits at once has a known effect; any other error is a fault.
    """
    mixing = faults = remainder = 0.0
    for (gate, qubits), count in gates.items():
        error = gate_error(noise, gate, qubits)
        if len(qubits) == width:
            mixed = min(scale * error.depolarizing, 1 - _ROUNDING)
            mixing += count * _hazard(mixed)
            unmixed_fault = scale * error.other_pauli * (1 - error.depolarizing) / (1 - mixed)
            faults += count * _hazard(unmixed_fault)
        else:
            faults += count * _hazard(scale * error.pauli)
        remainder += count * scale * error.remainder
    return Budget(mixing, faults, remainder)


def chance_of_no_fault(noise: DeviceNoise, gates: Mapping[Placement, int]) -> float:
    """The product of the gates' process fidelities."""
    hazards = (count * _hazard(gate_error(noise, *at).pauli) for at, count in gates.items())
    return math.exp(-sum(hazards))


def _hazard(chance: float) -> float:
    return -math.log1p(-min(chance, 1 - _ROUNDING))
