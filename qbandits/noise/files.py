"""Noise from a preset, a TOML file or a pair of rates."""

import re
from pathlib import Path
from typing import Any

from qbandits.inputs.errors import InputError, blame
from qbandits.inputs.shipped import NOISE_MODELS
from qbandits.inputs.text import PathLike
from qbandits.inputs.tomlfile import Table, read_toml
from qbandits.noise.description import Noise

_RATES = re.compile(r"([\d\s.,;+-]|e|nan|inf)+")


class NoiseTable(Table):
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

    def noise(self, default_name: str = "") -> Noise:
        settings: dict[str, Any] = self.model_dump(exclude={"name", "description"})
        return Noise(**settings, name=self.name or default_name)


def load_noise(source: PathLike) -> Noise:
    """Noise from "none", a preset's name, a TOML file, or "ONE_QUBIT,TWO_QUBIT" rates."""
    return find_noise(source, Path())


def find_noise(source: PathLike, base: Path) -> Noise:
    if isinstance(source, str):
        plain = source.strip().lower()
        if plain == "none":
            return Noise()
        if _RATES.fullmatch(plain):
            return Noise(*_two_rates(plain))
    path = NOISE_MODELS.find(source, base)
    table = read_toml(path, NoiseTable)
    with blame(path):
        if not table.model_fields_set - {"name", "description"}:
            raise InputError("no rate is set; give one_qubit, two_qubit, readout or t1")
        return table.noise(path.stem)


def _two_rates(text: str) -> tuple[float, float]:
    parts = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        one_qubit, two_qubit = map(float, parts)
    except ValueError:
        raise InputError(f"{text!r} is not two rates; write them like 0.001,0.003") from None
    return one_qubit, two_qubit
