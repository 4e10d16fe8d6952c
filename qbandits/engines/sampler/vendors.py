"""What stands behind a sampler, what its options do, and stable descriptions of it.

Each vendor differs. Known: Qiskit's two samplers, Aer's, and qiskit-ibm-runtime's client-side and
server-side ones. Their reprs do not tell two devices apart, and their attributes hold caches and
random ids.
"""

import contextlib
import copy
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, JobError, JobTimeoutError
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import CouplingMap, Layout, PassManager, Target
from qiskit_aer.backends.aerbackend import AerBackend
from qiskit_aer.noise import NoiseModel

from qbandits.noise.aer_model import tables_of, term_digest
from qbandits.noise.backends import read_calibration, simulated_model
from qbandits.noise.calibration import Calibration, has_gate_errors, has_readout_errors

# qiskit-ibm-runtime's rule for twirling when the user sets neither factor.
_LEAST_SHOTS_A_TWIRL, _MOST_TWIRLS = 64, 32
_SIMULATOR_OF = re.compile(r"aer_simulator_from\((.*)\)")
# Options that the engine overrides, or that no outcome depends on.
_IDLE_OPTIONS = ("seed_simulator", "default_shots", "environment", "max_execution_time")
_PASS_SETTINGS = ("seed", "layout", "target", "coupling_map", "approximation_degree")
_CALIBRATED_SETTINGS = ("target", "coupling_map")


def backend_of(sampler: Any) -> BackendV2 | None:
    """Return the backend that the sampler runs on, if it shows one."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def is_hardware(backend: object) -> bool:
    """Whether this is a backend whose jobs go to a provider's service."""
    if not isinstance(backend, BackendV2) or isinstance(backend, AerBackend | BasicSimulator):
        return False
    return hasattr(type(backend), "service") or backend.provider is not None


def find_job(sampler: Any, job_id: str) -> Any:
    """Return the job with this ID from the sampler or its service; None if neither has it.

    A failed connection is raised, since the job may well be there.
    """
    for keeper in (sampler, getattr(backend_of(sampler), "service", None)):
        for name in ("job", "retrieve_job"):
            if job_id and callable(find := getattr(keeper, name, None)):
                try:
                    return find(job_id)
                except Exception as error:
                    if not (isinstance(error, LookupError) or "NotFound" in type(error).__name__):
                        raise
    return None


def has_failed(job: Any, error: BaseException) -> bool:
    """Whether a job whose result raised `error` will never have one, unlike one out of reach."""
    if isinstance(error, JobError) and not isinstance(error, JobTimeoutError):
        return True
    with contextlib.suppress(Exception):
        status = job.status()
        return getattr(status, "name", status) in ("ERROR", "CANCELLED")
    return False


def noise_model_of(sampler: Any) -> NoiseModel | None:
    """Return the Aer model that the sampler's options name, or else its simulator's."""
    options = getattr(sampler, "options", None)
    models = (
        (getattr(options, "run_options", None) or {}).get("noise_model"),
        getattr(getattr(options, "simulator", None), "noise_model", None),
        simulated_model(backend_of(sampler)),
    )
    return next((model for model in models if isinstance(model, NoiseModel)), None)


def reseeded(sampler: Any, seed: int) -> Any:
    """Return a copy that simulates from `seed`. The user's own sampler is left as it was."""
    if is_hardware(backend_of(sampler)):
        return sampler
    fresh, options = copy.copy(sampler), getattr(sampler, "options", None)
    if hasattr(sampler, "_seed"):
        fresh._seed = seed  # noqa: SLF001 (Aer's and Qiskit's samplers have no setter)
        return fresh
    seeded: Any = copy.copy(options)
    if hasattr(options, "simulator"):
        seeded.simulator = copy.copy(seeded.simulator)
        seeded.simulator.seed_simulator = seed
    elif hasattr(options, "seed_simulator"):
        seeded.seed_simulator = seed
    else:
        return sampler
    # Vendors keep the options under different names, some behind a read-only property.
    vars(fresh).update({name: seeded for name, held in vars(sampler).items() if held is options})
    return fresh


def takes_feedback(sampler: Any) -> bool:
    """Whether it runs conditioned gates, which twirling and dynamical decoupling refuse."""
    return not (twirls(sampler) or _is_on(sampler, "dynamical_decoupling", "enable"))


def twirled_shots(sampler: Any, shots: int) -> int:
    """Return the shots that a job runs: twirling takes whole randomizations of equal size."""
    if not twirls(sampler):
        return shots
    count, each = (
        value if isinstance(value := _option(sampler, "twirling", name), int) else 0
        for name in ("num_randomizations", "shots_per_randomization")
    )
    if not (count or each):
        each = max(_LEAST_SHOTS_A_TWIRL, math.ceil(shots / _MOST_TWIRLS))
    return (count or math.ceil(shots / each)) * (each or math.ceil(shots / count))


def job_size(sampler: Any, shots: int) -> int:
    """Return as many of `shots` as one job can ask for, within the backend's `max_shots`."""
    backend: Any = backend_of(sampler)
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    most = getattr(backend, "max_shots", None) or getattr(configuration, "max_shots", None)
    if not isinstance(most, int) or most < 1:
        return shots
    size = min(shots, most)
    if twirled_shots(sampler, 1) <= most:
        while (excess := twirled_shots(sampler, size) - most) > 0:
            size = max(1, size - excess)
    return size


def twirls(sampler: Any, what: Sequence[str] = ("gates", "measure")) -> bool:
    """Whether the sampler's options have it twirl any of `what`."""
    return any(_is_on(sampler, "twirling", f"enable_{name}") for name in what)


def _is_on(sampler: Any, group: str, option: str) -> bool:
    return bool(_option(sampler, group, option))


def _option(sampler: Any, group: str, option: str) -> Any:
    """Return an option of the sampler, or else of a sampler that it wraps; None if it is unset."""
    value = sampler
    for name in ("options", group, option):
        value = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    if value is not None:
        return value
    held = (each for each in vars(sampler).values() if isinstance(each, BaseSamplerV2))
    inner = next((each for each in held if each is not sampler), None)
    return None if inner is None else _option(inner, group, option)


def was_twirled(result: Any) -> bool:
    """Whether the result of a circuit says that it ran in twirling's randomizations."""
    return bool(getattr(result, "metadata", {}).get("num_randomizations"))


def describe_qiskit(value: object) -> Any:
    """Return JSON that is equal where the outcomes' distribution is, or None for other values."""
    if isinstance(value, Calibration):
        return {"noise_model_digest": value.digest}
    if isinstance(value, Target):
        return describe_qiskit(read_calibration(value))
    if isinstance(value, BackendV2):
        if is_hardware(value):  # it is recalibrated daily, and stays the same device
            return {"hardware": value.name}
        return describe_qiskit(read_calibration(value)) | {"model": _plain(simulated_model(value))}
    if isinstance(value, BaseSamplerV2):
        return {
            "sampler": type(value).__qualname__,
            "backend": describe_qiskit(backend_of(value)),
            "options": _plain(getattr(value, "options", None)),
        }
    if isinstance(value, PassManager):
        return list(_passes(value.to_flow_controller(), {}, _PASS_SETTINGS))
    return None


def describe_without_figures(value: object) -> Any:
    """As `describe_qiskit`, for what compiles for hardware: each day's figures are left out."""
    if isinstance(value, Calibration):
        return {"qubits": value.qubits}  # the sampler's backend has the name
    if isinstance(value, PassManager):
        names = [name for name in _PASS_SETTINGS if name not in _CALIBRATED_SETTINGS]
        return list(_passes(value.to_flow_controller(), {}, names))
    return None


def noise_name(sampler: Any) -> str | None:
    """Return what to call the sampler's own noise; None if it is known to have none."""
    backend, model = backend_of(sampler), noise_model_of(sampler)
    if backend is None:
        return None if isinstance(sampler, StatevectorSampler) else type(sampler).__name__
    if model is not None and model.is_ideal():
        return None
    if isinstance(backend, AerBackend):
        device = _SIMULATOR_OF.fullmatch(backend.name)
        return model and (device[1] if device else "custom")
    if model is not None or is_hardware(backend):
        return str(backend.name)
    calibration = read_calibration(backend)
    is_noisy = has_gate_errors(calibration) or has_readout_errors(calibration)
    return str(backend.name) if is_noisy else None


def runs_another_device(sampler: Any, device: Calibration) -> bool:
    """Whether the sampler's noise is known not to be that of `device`."""
    if noise_name(sampler) is None:
        return has_gate_errors(device) or has_readout_errors(device)
    backend = backend_of(sampler)
    if backend is None or backend.coupling_map is None:
        return False
    return read_calibration(backend) != replace(device, qubits=None, twirl=False)


def _passes(task: Any, targets: dict[int, Any], names: Sequence[str]) -> Iterator[Any]:
    if hasattr(task, "tasks"):
        for inner in task.tasks:
            yield from _passes(inner, targets, names)
        return
    settings = {}
    for name in names:
        value = getattr(task, name, None)
        if isinstance(value, Target):  # most passes hold the same one
            settings[name] = targets[id(value)] = targets.get(id(value)) or describe_qiskit(value)
        elif value is not None:
            settings[name] = _plain(value)
    yield {"pass": type(task).__qualname__, **settings}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, NoiseModel):
        return term_digest(tables_of(value))
    if isinstance(value, CouplingMap):
        return sorted(map(list, value.get_edges()))
    if isinstance(value, Layout):
        return list(value.get_virtual_bits().values())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "to_sparse_list"):  # a layer's Pauli-Lindblad noise
        return _plain(value.to_sparse_list())
    is_options = any(hasattr(value, name) for name in ("__dataclass_fields__", "model_dump"))
    if isinstance(value, Mapping) or is_options:
        items = (value if isinstance(value, Mapping) else vars(value)).items()
        return {str(key): _plain(item) for key, item in items if key not in _IDLE_OPTIONS}
    return type(value).__qualname__
