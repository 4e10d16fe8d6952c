"""Noise from a preset, a TOML file, one or two rates, or a device."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel

from qbandits._base.errors import InputError, error_context
from qbandits.io.files import NOISE_MODELS, PathLike, locate
from qbandits.io.tomlfile import TomlTable, read_toml
from qbandits.noise.aer_model import TWIRLED, TwirledModel
from qbandits.noise.backends import FAKE_PREFIX, fake_calibration, read_device
from qbandits.noise.calibration import Calibration
from qbandits.noise.rates import Noise, check_twirl

_RATES = re.compile(r"([\d\s.,;+-]|e|nan|inf)+")
_DECIMAL_COMMA = re.compile(r"0,0\d+|[1-9],\d+e-\d+")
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
    zz: float = 0.0
    twirl: bool = False
    backend: str | None = None
    qubits: list[int] | None = None

    def noise(self, default_name: str = "") -> Noise | Calibration:
        if not self.model_fields_set & _DEVICE_KEYS:
            settings: dict[str, Any] = self.model_dump(exclude=_LABELS | _DEVICE_KEYS)
            return Noise(**settings, name=self.name or default_name)
        if self.backend is None:
            raise InputError("qubits are chosen on a device; give its backend too")
        if rates := sorted(self.model_fields_set - _LABELS - _DEVICE_KEYS - {"twirl"}):
            raise InputError(f"{rates[0]} does not go with a backend, which has its own figures")
        calibration = _on_qubits(fake_calibration(self.backend.strip().lower()), self.qubits)
        return replace(calibration, label=self.name or default_name, twirl=self.twirl)


def load_noise(
    source: PathLike | float | BackendV2 | Target,
    *,
    qubits: Iterable[int] | None = None,
    twirl: bool = False,
) -> Any:
    """Load noise from its name, its rates, a file or a device.

    Args:
        source: "none"; a preset's name; a TOML file; one rate, which is the two-qubit rate and
            three times the one-qubit rate; "ONE_QUBIT,TWO_QUBIT" rates; a device, as a
            `BackendV2`, a `Target` or a name such as "fake_torino"; or noise already loaded.
        qubits: The qubits of a device among which circuits are placed. By default, all.
        twirl: Replace each two-qubit gate's error by its Pauli twirl, and add "+twirl" to the
            label. This is ideal randomised compiling, whose extra gates are taken as free.

    Returns:
        A `Noise` for rates, a `Calibration` for a device, and an Aer `NoiseModel` for such a
        model or for an `AerSimulator` that holds nothing else.
    """
    if isinstance(source, BackendV2 | Target):
        noise = read_device(source)
    elif isinstance(source, str | os.PathLike | Real) and not isinstance(source, bool):
        noise = find_noise(source if isinstance(source, os.PathLike) else str(source), Path())
    elif isinstance(source, Noise | Calibration | NoiseModel):
        noise = source
    else:
        raise InputError(
            "noise must be a Noise, an Aer NoiseModel, a BackendV2, a Target, a rate or a name, "
            f"not {source!r:.80}"
        )
    if isinstance(noise, Calibration):
        noise = _on_qubits(noise, qubits)
    elif qubits is not None:
        raise InputError("qubits can be chosen only on a device; this noise is not one")
    return _twirled(noise) if check_twirl(twirl) else noise


def _twirled(noise: Noise | Calibration | NoiseModel) -> Noise | Calibration | NoiseModel:
    if isinstance(noise, NoiseModel):
        return noise if noise.is_ideal() else TwirledModel(noise)
    if noise.twirl or noise == Noise():
        return noise
    if isinstance(noise, Noise):
        return replace(noise, twirl=True, name=noise.name + TWIRLED)
    return replace(noise, twirl=True, label=noise.label and noise.label + TWIRLED)


def find_noise(source: PathLike | float, base: Path) -> Noise | Calibration:
    """Return the noise that a name, a rate or a file stands for. Paths are relative to `base`."""
    if not isinstance(source, os.PathLike):
        source = str(source)
        plain = source.strip().lower()
        if plain == "none":
            return Noise()
        if _RATES.fullmatch(plain):
            return _from_rates(plain)
        if (device := _DEVICE.fullmatch(plain)) and not locate(source, base).is_file():
            return _on_qubits(fake_calibration(device[1]), _listed_qubits(device[2]))
    path = NOISE_MODELS.find(source, base)
    table = read_toml(path, NoiseTable)
    with error_context(path):
        if not table.model_fields_set - _LABELS - {"twirl"}:
            raise InputError(
                "no rate is set; give one_qubit, two_qubit, readout, t1, zz or a backend"
            )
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


def _from_rates(text: str) -> Noise:
    if _DECIMAL_COMMA.fullmatch(text):
        raise InputError(
            f"{text!r} could be one rate or two; write {text.replace(',', '.')} for one, "
            "or two like 0.001,0.003"
        )
    parts = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        rates = [float(part) for part in parts]
    except ValueError:
        rates = []
    match rates:
        case [rate]:
            Noise(two_qubit=rate)  # a bad rate is refused as it was given, not as its third
            return Noise(rate / 3, rate, name=f"{rate:.10g}" if rate else "")
        case [one_qubit, two_qubit]:
            return Noise(one_qubit, two_qubit)
    raise InputError(f"{text!r} is not one or two rates; write them like 0.003 or 0.001,0.003")
