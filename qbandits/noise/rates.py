"""Noise by its rates."""

from dataclasses import KW_ONLY, dataclass, field, fields
from functools import reduce

from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, depolarizing_error

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.circuit.gates import BASIS
from qbandits.noise.aer_model import KeptError, relaxation_error


@dataclass(frozen=True, repr=False)
class Noise:
    """The same noise on every qubit.

    After a gate on m qubits, rho -> (1 - rate) rho + rate I / 2^m, and its qubits then relax for
    the gate's time. `readout` is (P(read 1 | 0), P(read 0 | 1)), or one rate for both. The four
    times share any one unit; `t2` defaults to 2 `t1`.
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
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for rate in ("one_qubit", "two_qubit"):
            object.__setattr__(self, rate, _check_rate(f"the {rate} rate", getattr(self, rate)))
        pair = self.readout if isinstance(self.readout, tuple | list) else (self.readout,) * 2
        if len(pair) != 2:
            raise InputError("readout must be one rate, or two: P(read 1 | 0) and P(read 0 | 1)")
        readout = tuple(_check_rate("a readout rate", rate) for rate in pair)
        object.__setattr__(self, "readout", readout if any(readout) else 0.0)
        self._check_relaxation()
        if not self.name:
            settings = self._settings()
            name = ",".join(f"{key}={value}" for key, value in settings.items()) or "none"
            if settings and set(settings) <= {"one_qubit", "two_qubit"}:
                name = f"{self.one_qubit:.10g},{self.two_qubit:.10g}"
            object.__setattr__(self, "name", name)

    def __repr__(self) -> str:
        return f"Noise({', '.join(f'{key}={value!r}' for key, value in self._settings().items())})"

    def model(self) -> NoiseModel:
        """A new Aer noise model on u1, u2, u3 and cx."""
        model = NoiseModel(basis_gates=list(BASIS))
        one_qubit_gates = ["u2", "u3"] if self.noiseless_u1 else ["u1", "u2", "u3"]
        for gates, qubits, rate, time in (
            (one_qubit_gates, 1, self.one_qubit, self.one_qubit_time),
            (["cx"], 2, self.two_qubit, self.two_qubit_time),
        ):
            errors = [depolarizing_error(rate, qubits)] if rate else []
            if self.t1 and time:
                relaxation = relaxation_error(self.t1, self.t2 or 2 * self.t1, time)
                errors.append(reduce(QuantumError.tensor, [relaxation] * qubits))
            if errors:
                error = KeptError(reduce(QuantumError.compose, errors))
                model.add_all_qubit_quantum_error(error, gates)
        if isinstance(self.readout, tuple):
            up, down = self.readout
            model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        return model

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
            raise InputError(f"t2 ({self.t2:g}) cannot be more than twice t1 ({t1:g})")
        for name, time in times.items():
            if time is None:
                raise InputError(f"relaxation needs {name}, in the same unit as t1")
            _check_rate(f"{name} / t1", checks.number(name, time) / t1)


def _check_rate(name: str, value: object) -> float:
    rate = checks.within(name, value, 0, 1)
    if 0 < rate < limits.SMALLEST_RATE:
        raise InputError(
            f"{name} is {rate:g}, but Aer drops part of any error below "
            f"{limits.SMALLEST_RATE:g}; use 0 or a larger rate"
        )
    return rate
