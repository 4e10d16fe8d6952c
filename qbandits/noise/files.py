"""Noise from a preset, a TOML file, a pair of rates or a device."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel

from qbandits._base.errors import InputError, error_context
from qbandits.io.files import NOISE_MODELS, PathLike, locate
from qbandits.io.tomlfile import TomlTable, read_toml
from qbandits.noise.backends import FAKE_PREFIX, fake_calibration, read_device
from qbandits.noise.calibration import Calibration
from qbandits.noise.rates import Noise

_RATES = re.compile(r"([\d\s.,;+-]|e|nan|inf)+")
_DEVICE = re.compile(rf"({FAKE_PREFIX}\w*)(?::(.*))?")
_LABELS = {"name", "description"}
_DEVICE_KEYS = {"backend", "qubits"}


class NoiseTable(TomlTable):
    name: str = ""
    description: str = ""
    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float | list[float] = 0.0
    t1: float | None = None
    t2: float | None = None
    one_qubit_time: float | None = None
    two_qubit_time: float | None = None
    noiseless_u1: bool = False
    backend: str | None = None
    qubits: list[int] | None = None

    def noise(self, default_name: str = "") -> Noise | Calibration:
        if not self.model_fields_set & _DEVICE_KEYS:
            settings: dict[str, Any] = self.model_dump(exclude=_LABELS | _DEVICE_KEYS)
            return Noise(**settings, name=self.name or default_name)
        if self.backend is None:
            raise InputError("qubits are chosen on a device; give its backend too")
        if rates := sorted(self.model_fields_set - _LABELS - _DEVICE_KEYS):
            raise InputError(f"{rates[0]} does not go with a backend, which has its own figures")
        calibration = _on_qubits(fake_calibration(self.backend.strip().lower()), self.qubits)
        return replace(calibration, label=self.name or default_name)


def load_noise(
    source: PathLike | BackendV2 | Target, *, qubits: Iterable[int] | None = None
) -> Any:
    """Noise from "none", a preset's name, a TOML file, "ONE_QUBIT,TWO_QUBIT" rates, or a device.

    A device is a `BackendV2`, a `Target` or a fake backend's name, such as "fake_torino", and
    gives a `Calibration`. Circuits run on its best qubits, or on the best among `qubits`.
    Rates give a `Noise`, and an `AerSimulator` that holds only a noise model gives that model.
    """
    if isinstance(source, BackendV2 | Target):
        noise = read_device(source)
    elif isinstance(source, str | os.PathLike):
        noise = find_noise(source, Path())
    elif isinstance(source, Noise | Calibration | NoiseModel):
        noise = source
    else:
        raise InputError(
            "noise must be a Noise, an Aer NoiseModel, a BackendV2, a Target or a name, "
            f"not {source!r:.80}"
        )
    if isinstance(noise, Calibration):
        return _on_qubits(noise, qubits)
    if qubits is not None:
        raise InputError("qubits can be chosen only on a device; this noise is not one")
    return noise


def find_noise(source: PathLike, base: Path) -> Noise | Calibration:
    if isinstance(source, str):
        plain = source.strip().lower()
        if plain == "none":
            return Noise()
        if _RATES.fullmatch(plain):
            return Noise(*_two_rates(plain))
        if (device := _DEVICE.fullmatch(plain)) and not locate(source, base).is_file():
            return _on_qubits(fake_calibration(device[1]), _listed_qubits(device[2]))
    path = NOISE_MODELS.find(source, base)
    table = read_toml(path, NoiseTable)
    with error_context(path):
        if not table.model_fields_set - _LABELS:
            raise InputError("no rate is set; give one_qubit, two_qubit, readout, t1 or a backend")
        return table.noise(path.stem)


def _on_qubits(calibration: Calibration, qubits: Iterable[int] | None) -> Calibration:
    if qubits is None:
        return calibration
    if isinstance(qubits, str) or not isinstance(qubits, Iterable):
        raise InputError(f"qubits must be a list of the device's qubits, not {qubits!r}")
    return replace(calibration, qubits=tuple(qubits))


def _listed_qubits(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{text!r} is not qubits; write them like fake_torino:3,4,5") from None


def _two_rates(text: str) -> tuple[float, float]:
    parts = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        one_qubit, two_qubit = map(float, parts)
    except ValueError:
        raise InputError(f"{text!r} is not two rates; write them like 0.001,0.003") from None
    return one_qubit, two_qubit
