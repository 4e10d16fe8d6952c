"""Noise by its rates."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import reduce

from qiskit.circuit.library import RZZGate
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    coherent_unitary_error,
    depolarizing_error,
)

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.circuit.gates import BASIS
from qbandits.noise.aer_model import TWIRLED, KeptError, pauli_twirl, relaxation_error


@dataclass(frozen=True, repr=False)
class Noise:
    """The same noise on every qubit, acting on the circuit as it is written.

    After a gate on m qubits come RZZ(`zz`) if m is 2, then the depolarizing channel
    rho -> (1 - rate) rho + rate I / 2^m, and then relaxation for the gate's time.

    Args:
        one_qubit: Depolarizing rate of u1, u2 and u3: twice their average gate infidelity.
        two_qubit: Depolarizing rate of cx: 4/3 of its average gate infidelity.
        readout: (P(read 1 | 0), P(read 0 | 1)), or one rate for both.
        t1: Lifetime of the excited state. The four times share any one unit.
        t2: Lifetime of coherences. At most 2 `t1`, which is the default.
        one_qubit_time: Duration of a one-qubit gate. Needed with `t1`.
        two_qubit_time: Duration of a cx. Needed with `t1`.
        noiseless_u1: Leave u1 without error, as on devices that turn about Z in software.
        zz: Angle of a coherent RZZ error after each cx, in radians from -pi to pi.
        twirl: Replace the whole error of a cx by its Pauli twirl. This is ideal randomised
            compiling: the gates that it would add are taken as free.
        name: Label in results. By default it lists the settings.
    """

    one_qubit: float = 0.0
    two_qubit: float = 0.0
    _: KW_ONLY
    readout: float | tuple[float, float] = 0.0
    t1: float | None = None
    t2: float | None = None
    one_qubit_time: float | None = None
    two_qubit_time: float | None = None
    noiseless_u1: bool = False
    zz: float = 0.0
    twirl: bool = False
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for rate in ("one_qubit", "two_qubit"):
            object.__setattr__(self, rate, _check_rate(f"the {rate} rate", getattr(self, rate)))
        pair = self.readout if isinstance(self.readout, tuple | list) else (self.readout,) * 2
        if len(pair) != 2:
            raise InputError("readout must be one rate, or two: P(read 1 | 0) and P(read 0 | 1)")
        readout = tuple(_check_rate("a readout rate", rate) for rate in pair)
        object.__setattr__(self, "readout", readout if any(readout) else 0.0)
        object.__setattr__(self, "zz", checks.within("zz, in radians,", self.zz, -math.pi, math.pi))
        self._check_relaxation()
        settings = {key: value for key, value in self._settings().items() if key != "twirl"}
        # No noise has nothing to twirl, and must stay the one noiseless setting.
        object.__setattr__(self, "twirl", check_twirl(self.twirl) and bool(settings))
        if not self.name:
            name = ",".join(f"{key}={value}" for key, value in settings.items()) or "none"
            if settings and set(settings) <= {"one_qubit", "two_qubit"}:
                name = f"{self.one_qubit:.10g},{self.two_qubit:.10g}"
            object.__setattr__(self, "name", name + TWIRLED * self.twirl)

    def __repr__(self) -> str:
        return f"Noise({', '.join(f'{key}={value!r}' for key, value in self._settings().items())})"

    def model(self) -> NoiseModel:
        """Build this noise for Aer.

        Returns:
            A new noise model on u1, u2, u3 and cx.
        """
        model = NoiseModel(basis_gates=list(BASIS))
        if error := self._gate_error(1, self.one_qubit, self.one_qubit_time):
            gates = ["u2", "u3"] if self.noiseless_u1 else ["u1", "u2", "u3"]
            model.add_all_qubit_quantum_error(error, gates)
        if error := self._gate_error(2, self.two_qubit, self.two_qubit_time):
            model.add_all_qubit_quantum_error(pauli_twirl(error) if self.twirl else error, "cx")
        if isinstance(self.readout, tuple):
            up, down = self.readout
            model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        return model

    def _gate_error(self, qubits: int, rate: float, time: float | None) -> QuantumError | None:
        errors = []
        if qubits == 2 and self.zz:
            errors.append(coherent_unitary_error(RZZGate(self.zz).to_matrix()))
        if rate:
            errors.append(depolarizing_error(rate, qubits))
        if self.t1 and time:
            relaxation = relaxation_error(self.t1, self.t2 or 2 * self.t1, time)
            errors.append(reduce(QuantumError.tensor, [relaxation] * qubits))
        return KeptError(reduce(QuantumError.compose, errors)) if errors else None

    def _settings(self) -> dict[str, object]:
        given = ((item, getattr(self, item.name)) for item in fields(self) if item.compare)
        return {item.name: value for item, value in given if value != item.default}

    def _check_relaxation(self) -> None:
        times = {"one_qubit_time": self.one_qubit_time, "two_qubit_time": self.two_qubit_time}
        if self.t1 is None:
            if self.t2 is not None or any(time is not None for time in times.values()):
                raise InputError("t2 and gate times have no effect without t1; give t1 too")
            return
        t1 = checks.positive("t1", self.t1)
        if self.t2 is not None and checks.positive("t2", self.t2) > 2 * t1:
            raise InputError(
                f"t2 ({checks.exact(self.t2)}) is more than twice t1 ({checks.exact(t1)})"
            )
        for name, time in times.items():
            if time is None:
                raise InputError(f"relaxation needs {name}, in the same unit as t1")
            _check_rate(f"{name} / t1", checks.number(name, time) / t1)


def check_twirl(value: object) -> bool:
    """Return `value` as a bool, refusing words such as "no", which would count as true."""
    if value not in (True, False):
        raise InputError(f"twirl must be True or False, not {value!r:.60}")
    return bool(value)


def _check_rate(name: str, value: object) -> float:
    rate = checks.within(name, value, 0, 1)
    if 0 < rate < limits.SMALLEST_RATE:
        raise InputError(
            f"{name} is {checks.exact(rate)}, but Aer drops part of any error below "
            f"{limits.SMALLEST_RATE:g}; use 0 or a larger rate"
        )
    return rate
