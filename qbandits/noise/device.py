"""An Aer noise model, read gate by gate.

Aer has no public way to ask which error follows a gate, so its private tables are read, here only.
"""

import copy
import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

from qbandits.circuit.gates import BASIS, Placement
from qbandits.inputs.checks import Floats
from qbandits.inputs.errors import InputError, notify
from qbandits.noise.description import Noise
from qbandits.noise.files import load_noise

NoiseLike: TypeAlias = Noise | NoiseModel | str | None
_NOT_GATES = {"measure", "reset", "delay", "barrier"}


class DeviceNoise:
    """The errors of one noise model, by gate and qubits."""

    def __init__(self, model: NoiseModel, description: Noise | None = None) -> None:
        self.model = model
        self.description = description
        self.name = description.name if description else "custom"
        self.has_custom_passes = bool(model._custom_noise_passes)
        self.is_ideal = bool(model.is_ideal())
        self._everywhere: dict[str, QuantumError] = model._default_quantum_errors
        self._local: dict[Placement, QuantumError] = {
            (gate, tuple(qubits)): error
            for gate, errors in model._local_quantum_errors.items()
            for qubits, error in errors.items()
        }
        self._noisy_gates = {*self._everywhere, *(gate for gate, _ in self._local)}
        self.has_gate_noise = self.has_custom_passes or bool(self._noisy_gates & set(BASIS))

    def __deepcopy__(self, memo: object) -> "DeviceNoise":
        return self  # never changed, and caches are keyed by it

    def __repr__(self) -> str:
        return repr(self.description or "an Aer NoiseModel")

    def error(self, gate: str, qubits: tuple[int, ...]) -> QuantumError | None:
        """As in Aer, an error on particular qubits replaces the one for all qubits."""
        return self._local.get((gate, qubits), self._everywhere.get(gate))

    def readout(self, qubit: int) -> Floats:
        """Entry (i, j) is the chance of reading i when the qubit holds j."""
        error = self.model._local_readout_errors.get((qubit,), self.model._default_readout_error)
        return np.eye(2) if error is None else np.array(error.probabilities, dtype=float).T

    def place(self, qubits: Sequence[int]) -> tuple[int, ...] | None:
        """`qubits`, if some gate error is tied to them; else None, for any qubits would do."""
        tied = any(set(qubits).issuperset(where) for _, where in self._local)
        return tuple(qubits) if tied else None

    def model_for(self, place: tuple[int, ...] | None) -> NoiseModel:
        """The model as a block sees it, whose qubit i is the circuit's qubit place[i]."""
        if not self._local:
            return self.model
        model = NoiseModel(basis_gates=list(BASIS))
        for (gate, where), error in self._local.items():
            if place and set(place).issuperset(where):
                model.add_quantum_error(
                    error, gate, [place.index(q) for q in where], warnings=False
                )
        for gate, error in self._everywhere.items():
            model.add_all_qubit_quantum_error(error, gate, warnings=False)
        return model

    def check_reaches(self, placements: Iterable[Placement], measured: Sequence[int]) -> None:
        """Give notice when a user's model leaves a whole circuit untouched."""
        if self.description or self.is_ideal or self.has_custom_passes:
            return
        if any(self.error(*placement) for placement in placements):
            return
        if not any(self.error("measure", (q,)) or self.readout(q).trace() < 2 for q in measured):
            notify("no error of the noise model applies to this circuit's gates and qubits")

    @property
    def errors(self) -> dict[Placement, QuantumError]:
        """An error for all qubits has the qubits (). So has a readout error."""
        return self._local | {(gate, ()): error for gate, error in self._everywhere.items()}

    @property
    def readout_errors(self) -> dict[tuple[int, ...], ReadoutError]:
        errors = {(): self.model._default_readout_error, **self.model._local_readout_errors}
        return {qubits: error for qubits, error in errors.items() if error is not None}

    @cached_property
    def digest(self) -> str:
        """Equal for models with the same errors in the same places."""
        readouts, errors = self.readout_errors, self.errors
        parts: list[Any] = [type(step).__name__ for step in self.model._custom_noise_passes]
        parts += [(key, _rounded(SuperOp(errors[key]).data)) for key in sorted(errors)]
        parts += [(k, _rounded(e.probabilities)) for k, e in sorted(readouts.items())]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def check_gates(self) -> None:
        """Refuse a model that would leave our circuits without its noise."""
        if any(len(qubits) > 1 for qubits in self.model._local_readout_errors):
            raise InputError("readout errors on several qubits at once never apply; give one each")
        sizes = {gate: error.num_qubits for gate, error in self._everywhere.items()}
        sizes |= {gate: len(qubits) for gate, qubits in self._local}
        foreign = sorted(self._noisy_gates - set(BASIS) - _NOT_GATES)
        for size, ours in ((1, {"u1", "u2", "u3"}), (2, {"cx"})):
            missed = [gate for gate in foreign if min(sizes[gate], 2) == size]
            if missed and not ours & self._noisy_gates:
                raise InputError(
                    f"the noise model has errors on {', '.join(missed)} but none on "
                    f"{', '.join(sorted(ours))}, which would run without noise; put the errors on "
                    "u1, u2, u3 and cx, or use SamplerEngine with a pass manager for those gates"
                )
        if noiseless := sorted(set(BASIS) - self._noisy_gates):
            notify(f"the noise model names no error for {', '.join(noiseless)}: no noise there")


def as_device_noise(noise: "NoiseLike | DeviceNoise") -> DeviceNoise:
    if isinstance(noise, DeviceNoise):
        return noise
    if isinstance(noise, NoiseModel):
        device = DeviceNoise(copy.deepcopy(noise))  # later edits must not outdate cached channels
        if not device.is_ideal:
            device.check_gates()
        return device
    if noise is None:
        noise = Noise()
    if not isinstance(noise, Noise):
        if not isinstance(noise, str) and not hasattr(noise, "__fspath__"):
            raise InputError(f"noise must be a Noise, an Aer NoiseModel or a name, not {noise!r}")
        noise = load_noise(noise)
    return _described(noise, noise.name)


@lru_cache(maxsize=64)
def _described(noise: Noise, name: str) -> DeviceNoise:
    # `name` only keys the cache, since equal rates under two names compare equal.
    return DeviceNoise(noise.model(), noise)


def _rounded(matrix: Any) -> bytes:
    return bytes((np.round(np.asarray(matrix, dtype=complex), 14) + 0.0).tobytes())
