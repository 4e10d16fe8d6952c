"""Reading a calibration from a Qiskit backend or target, or from a fake backend's name."""

import contextlib
import math
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Parameter
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator, SuperOp
from qiskit.transpiler import Target
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, error_context, notify, unknown
from qbandits.noise.aer_model import tables_of
from qbandits.noise.calibration import (
    EVERYWHERE,
    Calibration,
    Figures,
    QubitFigures,
    error_after,
    has_gate_errors,
    has_readout_errors,
    readout_matrix,
    standard_gates,
)

FAKE_PREFIX = "fake_"
_NOT_GATES = ("measure", "reset", "delay", "if_else")
_SAME_CHANNEL = 1e-9
# What a gate of fixed angle can stand for, at the only angles that routing gives these gates.
_PULSES: dict[str, tuple[float, ...]] = {"sx": (), "x": ()}
_ENTANGLERS: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(("cx", "cz", "ecr", "cy", "iswap"), ()),
    **dict.fromkeys(("rzz", "rxx", "ryy", "rzx"), (math.pi / 2,)),
    **dict.fromkeys(("crx", "cry", "crz"), (math.pi,)),
}


def read_device(device: BackendV2 | Target) -> Calibration | NoiseModel:
    """Return the calibration; or, of a simulator that is only a noise model, that model."""
    calibration = read_calibration(device)
    model = simulated_model(device)
    figures = (each for places in calibration.instructions.values() for each in places.values())
    is_silent = not isinstance(device, AerBackend) and all(f.error is None for f in figures)
    if is_silent and not (has_gate_errors(calibration) or has_readout_errors(calibration)):
        notify(f"{calibration.name} reports no errors at all, so it is simulated without noise")
    if model is None or model.is_ideal() or _is_model_of(calibration, model):
        return calibration
    if not has_gate_errors(calibration) and device.coupling_map is None:
        return model
    raise InputError(
        f"{device.name} has a noise model that is not its calibration's; pass its target for the "
        "calibration, its options.noise_model for that model, or run it through SamplerEngine"
    )


def simulated_model(backend: object) -> NoiseModel | None:
    """Return an Aer simulator's model. A fake backend's is just its calibration."""
    return backend.options.get("noise_model") if isinstance(backend, AerBackend) else None


def read_calibration(device: BackendV2 | Target) -> Calibration:
    """Return the device's figures as they are now, for the gates that routing can use."""
    target = device if isinstance(device, Target) else device.target
    name = "target" if device is target else str(device.name)
    if not isinstance(target, Target):
        raise InputError(f"the backend {name} has no Target to read a calibration from")
    # A target without a size has no limit, and no oracle needs more than this.
    size = target.num_qubits or limits.ORACLE_QUBITS + 2
    gates = {own: target.operation_from_name(own) for own, places in target.items() if places}
    names = {own: own for own in gates if _is_usable(own, gates[own])} | stand_ins(target)
    with error_context(name):
        return Calibration(
            name,
            _figure("dt", target.dt) or None,
            tuple(_qubit_figures(target, qubit) for qubit in range(size)),
            {
                gate: {
                    tuple(at or EVERYWHERE): _figures(own, at, figures)
                    for at, figures in target[own].items()
                }
                for gate, own in names.items()
            },
            unusable=tuple(
                own + "".join(f"({x:.4g})" for x in gate.params if isinstance(x, float))
                for own, gate in gates.items()
                if isinstance(gate, Gate) and own not in names.values()
            ),
        )


def stand_ins(target: Target) -> dict[str, str]:
    """Return standard gate -> the target's name for an equal one, such as "sx" -> "rx".

    These are gates of a fixed angle or with a name of their own, which the device needs because
    it lacks that standard gate, or has no standard two-qubit gate at all.
    """
    gates = {own: target.operation_from_name(own) for own, places in target.items() if places}
    usable = {own for own, gate in gates.items() if _is_usable(own, gate)} - set(_NOT_GATES)
    is_coupled = any(standard_gates()[own].num_qubits == 2 for own in usable)
    wanted = {
        name: Operator(standard_gates()[name].base_class(*angles))
        for name, angles in (_PULSES | ({} if is_coupled else _ENTANGLERS)).items()
        if name not in usable
    }
    found: dict[str, str] = {}
    for own, gate in gates.items():
        if own not in usable and isinstance(gate, Gate) and not gate.is_parameterized():
            with contextlib.suppress(QiskitError):  # a gate without a matrix
                found |= {n: own for n, matrix in wanted.items() if matrix.equiv(Operator(gate))}
    return found


@lru_cache(maxsize=16)
def fake_calibration(name: str) -> Calibration:
    """Return the calibration of qiskit-ibm-runtime's fake backend with this name."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError(
            f'{name} needs qiskit-ibm-runtime; install it with: pip install "qbandits[ibm]"'
        ) from None
    classes = {
        own: backend
        for backend in vars(fake_provider).values()
        if isinstance(backend, type)
        and isinstance(own := getattr(backend, "backend_name", None), str)
    }
    if name not in classes:
        raise unknown("fake backend", name, classes)
    return read_calibration(classes[name]())


def _is_usable(name: str, operation: Any) -> bool:
    """Whether this is a standard gate on one or two qubits that takes any angle."""
    if name in _NOT_GATES:
        return True
    standard = standard_gates().get(name)
    if not isinstance(standard, Gate) or standard.num_qubits not in (1, 2):
        return False
    if isinstance(operation, type):
        return True
    is_free = all(isinstance(angle, Parameter) for angle in operation.params)
    return bool(operation.name == name and is_free)


def _figures(gate: str, qubits: Any, properties: Any) -> Figures:
    if properties is None:
        return Figures()
    return Figures(
        _figure(f"the duration of {gate} on {qubits}", properties.duration),
        _figure(f"the error of {gate} on {qubits}", properties.error),
    )


def _qubit_figures(target: Target, qubit: int) -> QubitFigures:
    lifetimes = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (
        _figure(f"{name} of qubit {qubit}", getattr(lifetimes, name, None)) or None
        for name in ("t1", "t2")
    )
    places = target.get("measure") or {}
    measure = places.get((qubit,), places.get(None))
    even = getattr(measure, "error", None) or 0.0
    up, down = (
        checks.within(f"the readout error of qubit {qubit}", getattr(measure, name, even), 0, 1)
        for name in ("prob_meas1_prep0", "prob_meas0_prep1")
    )
    return QubitFigures(t1, t2, up, down)


def _figure(name: str, value: Any) -> float | None:
    """Return None for a figure that is missing. An endless T1 or T2 is as good as none."""
    if value is None or value == math.inf:
        return None
    return checks.within(name, value, 0, math.inf)


def _is_model_of(calibration: Calibration, model: NoiseModel) -> bool:
    """Compares every readout, and each gate in one place: building all errors would be slow."""
    errors, readouts, _ = tables_of(model)
    for qubit in range(calibration.num_qubits):
        found = np.transpose(readouts[qubit,].probabilities) if (qubit,) in readouts else np.eye(2)
        if not np.allclose(found, readout_matrix(calibration, qubit)):
            return False
    if () in readouts or any(not qubits for _, qubits in errors):
        return False
    for gate, places in calibration.instructions.items():
        if gate in _NOT_GATES or EVERYWHERE in places:
            continue
        place = min(places)
        ours, theirs = error_after(calibration, gate, place), errors.get((gate, place))
        if not np.allclose(_channel(ours, place), _channel(theirs, place), 0, _SAME_CHANNEL):
            return False
    return all(calibration.figures(*placement) is not None for placement in errors)


def _channel(error: Any, qubits: tuple[int, ...]) -> np.ndarray:
    return np.eye(4 ** len(qubits)) if error is None else np.asarray(SuperOp(error).data)
