"""A device's calibration as plain data, and the errors that Aer would apply for it.

Aer's model of a whole 133-qubit device takes many seconds to build, and a circuit meets a few of
its errors.
"""

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Delay
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    RelaxationNoisePass,
    depolarizing_error,
)

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.noise.aer_model import TWIRLED, add_custom_pass, pauli_twirl, relaxation_error

EVERYWHERE: tuple[int, ...] = ()  # the qubits of an instruction that any qubits support
# Gate counts hold a qubit's idle time as so many "delay" gates of this length.
DELAY_SECONDS = 1e-9
_WITHOUT_GATE_ERROR = ("measure", "delay", "if_else")
_OFTEN_WITHOUT_FIGURES = ("rz", "p", "u1", "id", "reset", "delay", "if_else")


class Figures(NamedTuple):
    """What a device reports of one instruction on particular qubits."""

    seconds: float | None = None
    error: float | None = None  # one minus the average gate fidelity


class QubitFigures(NamedTuple):
    """What a device reports of one qubit. Times are in seconds."""

    t1: float | None = None
    t2: float | None = None
    misread_zero: float = 0.0  # P(read 1 | 0)
    misread_one: float = 0.0  # P(read 0 | 1)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A backend's gates, couplers, errors and times. Made by `load_noise(backend)`.

    Two calibrations are equal when all their figures are, whatever their backends are called.

    Args:
        backend: The backend's name.
        dt: The device's clock tick in seconds, if it has one.
        qubit_figures: Each qubit's T1 and T2 in seconds, and its two readout errors.
        instructions: Instruction -> physical qubits -> (seconds, average gate infidelity).
        qubits: The only qubits that circuits may use. By default, any.
        label: Label in results, in place of the backend's name.
        twirl: Replace each two-qubit gate's error by its Pauli twirl, at no cost in gates.
        unusable: Names of the device's gates that were left out, for messages.
    """

    backend: str
    dt: float | None
    qubit_figures: tuple[QubitFigures, ...]
    instructions: Mapping[str, Mapping[tuple[int, ...], Figures]]
    qubits: tuple[int, ...] | None = None
    label: str = ""
    twirl: bool = False
    unusable: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.qubits is None:
            return
        last = self.num_qubits - 1
        chosen = [checks.whole(f"a qubit of {self.backend}", q, 0, last) for q in self.qubits]
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"qubits must name one or more different qubits, not {chosen}")
        object.__setattr__(self, "qubits", tuple(sorted(chosen)))

    def __repr__(self) -> str:
        return f"Calibration({self.name!r}, num_qubits={self.num_qubits})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def name(self) -> str:
        """The label in results, such as "fake_torino:3,4"."""
        chosen = f":{','.join(map(str, self.qubits))}" if self.qubits else ""
        return self.label or self.backend + chosen + TWIRLED * self.twirl

    @property
    def num_qubits(self) -> int:
        """How many qubits the whole device has."""
        return len(self.qubit_figures)

    @cached_property
    def digest(self) -> str:
        """A hash of all the figures and the chosen qubits, but of no name."""
        content = json.dumps(calibration_as_json(self) | {"backend": ""}, sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def figures(self, instruction: str, qubits: tuple[int, ...]) -> Figures | None:
        """Look up what the device reports of one instruction.

        Args:
            instruction: Its name, such as "cz".
            qubits: The physical qubits that it acts on, in order.

        Returns:
            Its duration and error, or None if the device does not support it there.
        """
        places = self.instructions.get(instruction, {})
        return places.get(qubits, places.get(EVERYWHERE))


def calibration_as_json(calibration: Calibration) -> dict[str, Any]:
    """Return the stored form, which the digest is also taken of."""
    return {
        "backend": calibration.backend,
        "dt": calibration.dt,
        "qubits": calibration.qubits and list(calibration.qubits),
        "qubit_figures": [list(figures) for figures in calibration.qubit_figures],
        "instructions": {
            name: [[list(qubits), *figures] for qubits, figures in sorted(places.items())]
            for name, places in sorted(calibration.instructions.items())
        },
    } | ({"twirl": True} if calibration.twirl else {})  # a new key would change every digest


def calibration_from_json(stored: Mapping[str, Any], label: str) -> Calibration:
    """Return the calibration that `calibration_as_json` stored."""
    try:
        return Calibration(
            stored["backend"],
            stored["dt"],
            tuple(QubitFigures(*figures) for figures in stored["qubit_figures"]),
            {
                name: {tuple(qubits): Figures(*figures) for qubits, *figures in places}
                for name, places in stored["instructions"].items()
            },
            stored["qubits"],
            label,
            bool(stored.get("twirl")),
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("the stored calibration is damaged") from None


@cache
def standard_gates() -> dict[str, Any]:
    """Return Qiskit's standard gates by name."""
    return dict(get_standard_gate_name_mapping())


def lifetimes(qubit: QubitFigures) -> tuple[float, float]:
    """Return T1 and T2 as Aer reads them: infinite where missing, and T2 at most 2 T1."""
    t1 = qubit.t1 or math.inf
    return t1, min(qubit.t2 or math.inf, 2 * t1)


def error_after(
    calibration: Calibration, gate: str, qubits: tuple[int, ...]
) -> QuantumError | None:
    """Return the error that follows `gate` on the physical `qubits`, if it has one."""
    figures = calibration.figures(gate, qubits)
    if figures is None or gate in ("measure", "if_else"):
        return None
    spans = tuple(lifetimes(calibration.qubit_figures[qubit]) for qubit in qubits)
    if gate == "delay":
        figures = Figures(DELAY_SECONDS)
    elif gate == "reset":
        figures = Figures(figures.seconds)
    return _error(figures, spans, calibration.twirl and len(qubits) == 2)


@lru_cache(maxsize=4096)
def _error(
    figures: Figures, spans: tuple[tuple[float, float], ...], twirl: bool
) -> QuantumError | None:
    """Return Aer's error: relaxation, after enough depolarizing to reach the reported infidelity.

    Aer's own function would round weak relaxation away.
    """
    errors, fidelity, size = [], 1.0, 2 ** len(spans)
    if figures.seconds and min(t2 for _, t2 in spans) < math.inf:
        each = [relaxation_error(*span, figures.seconds) for span in spans]
        errors.append(reduce(QuantumError.expand, each))
        fidelity = average_gate_fidelity(errors[0].to_quantumchannel())
    if (rest := min(figures.error or 0.0, size / (size + 1)) - (1 - fidelity)) > 0:
        rate = min(size * rest / (size * fidelity - 1), size**2 / (size**2 - 1))
        errors.insert(0, depolarizing_error(rate, len(spans)))
    error = reduce(QuantumError.compose, errors) if errors else None
    return pauli_twirl(error) if error and twirl else error


def readout_matrix(calibration: Calibration, qubit: int) -> Floats:
    """Return the matrix whose entry (i, j) is P(read i | the qubit holds j)."""
    _, _, up, down = calibration.qubit_figures[qubit]
    return np.array([[1 - up, down], [up, 1 - down]])


def has_gate_errors(calibration: Calibration) -> bool:
    """Whether any gate has a reported error, or takes time on a device that relaxes."""
    relaxes = any(qubit.t1 or qubit.t2 for qubit in calibration.qubit_figures)
    return any(
        figures.error or (relaxes and figures.seconds)
        for name, places in calibration.instructions.items()
        if name not in _WITHOUT_GATE_ERROR
        for figures in places.values()
    )


def has_readout_errors(calibration: Calibration) -> bool:
    """Whether any qubit is ever misread."""
    return any(qubit.misread_zero or qubit.misread_one for qubit in calibration.qubit_figures)


def unreported(calibration: Calibration) -> set[str]:
    """Return the gates, or "measure", that an otherwise noisy device gives no error for at all."""
    if not (has_gate_errors(calibration) or has_readout_errors(calibration)):
        return set()
    return {
        name
        for name, places in calibration.instructions.items()
        if name not in _OFTEN_WITHOUT_FIGURES and all(f.error is None for f in places.values())
    } - ({"measure"} if has_readout_errors(calibration) else set())


def aer_model(calibration: Calibration, qubits: Collection[int]) -> NoiseModel:
    """Return the part of the device's Aer noise model that acts within `qubits`."""
    model = NoiseModel(basis_gates=list(calibration.instructions))
    for gate in calibration.instructions.keys() - set(_WITHOUT_GATE_ERROR):
        for place in permutations(qubits, standard_gates()[gate].num_qubits):
            if error := error_after(calibration, gate, place):
                model.add_quantum_error(error, gate, place, warnings=False)
    for qubit in qubits:
        model.add_readout_error(ReadoutError(readout_matrix(calibration, qubit).T), [qubit])
    t1s, t2s = zip(*map(lifetimes, calibration.qubit_figures), strict=True)
    add_custom_pass(model, RelaxationNoisePass(t1s, t2s, calibration.dt, op_types=Delay))
    return model
