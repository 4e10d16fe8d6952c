"""Noise of any kind, read gate by gate, and how far it can move a measured probability."""

import copy
import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from cachetools import LRUCache, cached
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Chi, Choi
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError

from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, notify
from qbandits.circuit.gates import BASIS, Placement
from qbandits.noise import aer_model
from qbandits.noise.aer_model import TWIRLED, TwirledModel, channel_digest, tables_of
from qbandits.noise.calibration import (
    Calibration,
    error_after,
    has_gate_errors,
    has_readout_errors,
    readout_matrix,
)
from qbandits.noise.files import load_noise
from qbandits.noise.rates import Noise

NoiseLike: TypeAlias = Noise | Calibration | NoiseModel | BackendV2 | Target | str | float | None
_ROUNDING = 1e-13


class ErrorModel:
    """The errors of one noise model, by gate and qubits."""

    calibration: Calibration | None = None

    def __init__(self, model: NoiseModel, description: Noise | None = None) -> None:
        self._model = model
        self._tables = tables_of(model)
        self.errors, self.readout_errors, passes = self._tables
        self.description = description
        twirled = TWIRLED * isinstance(model, TwirledModel)
        self.name = description.name if description else f"custom{twirled}"
        self.has_custom_passes = bool(passes)
        self.is_ideal = bool(model.is_ideal())
        self.has_gate_noise = self.has_custom_passes or any(g in BASIS for g, _ in self.errors)
        self._tied_qubits = {at for _, at in self.errors if at}

    def __deepcopy__(self, memo: object) -> "ErrorModel":
        return self  # never changed, and caches are keyed by it

    def __repr__(self) -> str:
        return repr(self.description or self.calibration or "an Aer NoiseModel")

    @property
    def model(self) -> NoiseModel:
        return self._model

    @property
    def source(self) -> Noise | Calibration | NoiseModel:
        """This noise in the form that users hold it in."""
        return self.description or self.calibration or self.model

    @cached_property
    def digest(self) -> str:
        """Equal for the same errors in the same places."""
        return self.calibration.digest if self.calibration else channel_digest(self._tables)

    def error(self, gate: str, qubits: tuple[int, ...]) -> QuantumError | None:
        """Return a gate's error. As in Aer, one on particular qubits replaces the one for all."""
        return self.errors.get((gate, qubits), self.errors.get((gate, ())))

    def readout(self, qubit: int) -> Floats:
        """Return the matrix whose entry (i, j) is P(read i | the qubit holds j)."""
        error = self.readout_errors.get((qubit,), self.readout_errors.get(()))
        return np.eye(2) if error is None else np.array(error.probabilities, dtype=float).T

    def shifts_frequency(self, width: int) -> bool:
        """Whether the gate errors on `width` qubits can move the frequency of Grover's cosine.

        Every depth then agrees on a wrong mean, which biases the Bayesian fit. To first order
        that takes an error that turns one Pauli operator into another: a coherent error, or
        relaxation during a two-qubit gate. Twirling removes those of two-qubit gates.
        """
        return any(
            gate in BASIS and error.num_qubits <= width and _turns_paulis(error)
            for (gate, _), error in self.errors.items()
        )

    def place(self, qubits: Sequence[int]) -> tuple[int, ...] | None:
        """Return `qubits` if some gate error is tied to them, or None if any qubits would do."""
        tied = any(set(qubits).issuperset(where) for where in self._tied_qubits)
        return tuple(qubits) if tied else None

    def check_reaches(self, placements: Iterable[Placement], measured: Sequence[int]) -> None:
        """Give notice when a user's model leaves a circuit, or some of its CX, untouched."""
        if self.description or self.calibration or self.is_ideal:
            return
        used = list(placements)
        aer_model.announce_missed_pairs(self._tables, used)
        if self.has_custom_passes or any(self.error(*placement) for placement in used):
            return
        if not any(self.error("measure", (q,)) or self.readout(q).trace() < 2 for q in measured):
            notify("no error of the noise model applies to this circuit's gates and qubits")


class CalibratedErrors(ErrorModel):
    """A device's errors, on its own gates and physical qubits. Each is built when first needed."""

    calibration: Calibration

    def __init__(self, calibration: Calibration) -> None:
        super().__init__(NoiseModel())
        self.calibration = calibration
        self.name = calibration.name
        self.has_gate_noise = has_gate_errors(calibration)
        self.is_ideal = not (self.has_gate_noise or has_readout_errors(calibration))

    def __reduce__(self) -> tuple[Any, ...]:
        return as_error_model, (self.calibration,)

    @property
    def model(self) -> NoiseModel:
        raise InputError(
            f"{self.name}'s errors act only on circuits that are routed for it; "
            "use the engine aer-blocks, or its circuit(program)"
        )

    def error(self, gate: str, qubits: tuple[int, ...]) -> QuantumError | None:
        return error_after(self.calibration, gate, qubits)

    def readout(self, qubit: int) -> Floats:
        return readout_matrix(self.calibration, qubit)

    def shifts_frequency(self, width: int) -> bool:
        # A calibration's only errors are depolarizing and relaxation.
        relaxes = any(qubit.t1 for qubit in self.calibration.qubit_figures)
        return width > 1 and relaxes and self.has_gate_noise and not self.calibration.twirl


@cached(LRUCache(1024), key=lambda error: error.id, lock=threading.Lock())
def _turns_paulis(error: QuantumError) -> bool:
    traceless = PTM(error.to_quantumchannel()).data[1:, 1:]
    return bool(np.abs(traceless - np.diag(np.diag(traceless))).max() > _ROUNDING)


def as_error_model(noise: "NoiseLike | ErrorModel") -> ErrorModel:
    """Return noise of any kind as its errors by gate. Equal noise shares one, and its caches."""
    if isinstance(noise, ErrorModel):
        return noise
    loaded = Noise() if noise is None else load_noise(noise)
    if isinstance(loaded, Noise | Calibration):
        return _described(loaded, (loaded.name, getattr(loaded, "unusable", ())))
    errors = ErrorModel(copy.deepcopy(loaded))  # later edits must not outdate cached channels
    if not errors.is_ideal:
        aer_model.check_gates(tables_of(loaded))
    return errors


@lru_cache(maxsize=64)
def _described(noise: Noise | Calibration, labels: object) -> ErrorModel:
    # `labels` only key the cache, since equal figures compare equal whatever they are called.
    return ErrorModel(noise.model(), noise) if isinstance(noise, Noise) else CalibratedErrors(noise)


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


def gate_error(noise: ErrorModel, gate: str, qubits: tuple[int, ...]) -> GateError:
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


def budget(noise: ErrorModel, gates: Mapping[Placement, int], width: int, scale: float) -> Budget:
    """Return the budget of `gates` on `width` qubits, with each error `scale` times as large.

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


def chance_of_no_fault(noise: ErrorModel, gates: Mapping[Placement, int]) -> float:
    """Return the product of the gates' process fidelities."""
    hazards = (count * _hazard(gate_error(noise, *at).pauli) for at, count in gates.items())
    return math.exp(-sum(hazards))


def _hazard(chance: float) -> float:
    return -math.log1p(-min(chance, 1 - _ROUNDING))
