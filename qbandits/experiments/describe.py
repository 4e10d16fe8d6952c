"""JSON descriptions of a cell's parts. They are stored, and their digest seeds the cell."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit_aer.noise import NoiseModel

from qbandits.bandits.problems import MultiArmedBandit, Problem, linear_oracle
from qbandits.circuit.gates import Block, Gate
from qbandits.circuit.oracle import Oracle
from qbandits.experiments.plugins import PLUGIN_PREFIX, changed_fields
from qbandits.inputs import checks
from qbandits.noise.description import Noise
from qbandits.noise.device import DeviceNoise, as_device_noise

Json = dict[str, Any]
_DEEPEST = 8


def digest(description: Any) -> str:
    """Floats count to 13 digits, since machines may round the last bit of a cosine differently."""
    text = json.dumps(description, sort_keys=True)
    rounded = json.loads(
        text, parse_float=lambda number: f"{float(number) + 0.0:.13g}", parse_int=str
    )
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:16]


def describe_problem(problem: Problem) -> Json:
    if isinstance(problem, MultiArmedBandit):
        return {"arms": [_oracle_to_json(arm) for arm in problem.arms]}
    names = ("actions", "theta", "action_bound", "theta_bound", "reward_range", "deviations")
    return {name: describe(getattr(problem, name)) for name in names}


def stored_oracle(problem: Json, arm: int, action: tuple[float, ...]) -> Oracle:
    """The oracle that a stage used, from its problem's description."""
    if "arms" in problem:
        return _oracle_from_json(problem["arms"][arm], f"arm {arm}")
    theta = np.array(problem["theta"])
    mean = theta @ np.array(action) if action else (np.array(problem["actions"]) @ theta)[arm]
    deviations = problem["deviations"] and [np.array(part) for part in problem["deviations"]]
    return linear_oracle(float(mean), checks.reward_range(problem["reward_range"]), deviations)


def _oracle_to_json(oracle: Oracle) -> Json:
    return {
        "width": oracle._preparation.width,
        "gates": [[g.name, list(g.qubits), list(g.params)] for g in oracle._preparation.gates],
        "value_qubits": list(oracle._value_qubits),
        "values": list(oracle._values),
        "probabilities": oracle._given_probabilities and list(oracle._given_probabilities),
        "reward_range": list(oracle.reward_range),
    }


def _oracle_from_json(stored: Json, name: str) -> Oracle:
    gates = tuple(
        Gate(gate, tuple(qubits), tuple(params)) for gate, qubits, params in stored["gates"]
    )
    return Oracle(
        Block("preparation", stored["width"], gates),
        tuple(stored["value_qubits"]),
        tuple(stored["values"]),
        checks.reward_range(stored["reward_range"]),
        name,
        _given_probabilities=stored["probabilities"] and tuple(stored["probabilities"]),
    )


def describe_noise(noise: DeviceNoise) -> Json:
    if noise.description is None:
        return {"noise_model_digest": noise.digest}
    return {key: describe(value) for key, value in changed_fields(noise.description).items()}


def stored_noise(description: Json, name: str) -> Noise | None:
    """None for an Aer NoiseModel, of which only a digest is stored."""
    return None if "noise_model_digest" in description else Noise(**description, name=name)


def describe(value: Any, depth: int = 0) -> Any:
    """Any policy, estimator, engine or option, with nothing that differs between processes."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, Noise | NoiseModel | DeviceNoise):
        return describe_noise(as_device_noise(value))
    if isinstance(value, list | tuple | set | frozenset):
        items = [describe(item, depth + 1) for item in value]
        return items if isinstance(value, list | tuple) else sorted(items, key=repr)
    if isinstance(value, type) or inspect.isroutine(value):
        return _code_name(value)
    if depth > _DEEPEST:
        return _code_name(type(value))
    parts = value if isinstance(value, Mapping) else {"class": type(value), **_attributes(value)}
    return {str(key): describe(item, depth + 1) for key, item in parts.items()}


def _attributes(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return changed_fields(value)
    if isinstance(value, functools.partial):
        return {"function": value.func, "args": value.args, "keywords": value.keywords}
    if hasattr(value, "__dict__"):
        return dict(vars(value))
    return {"repr": re.sub(r" at 0x\w+", "", repr(value))}


def _code_name(code: Any) -> str:
    """A user's class or function also carries a digest of its source."""
    module, name = getattr(code, "__module__", None) or "", str(code.__qualname__)
    if module.startswith(PLUGIN_PREFIX):
        return f"{name}@{module.removeprefix(PLUGIN_PREFIX)}"
    if module.partition(".")[0] != "qbandits":
        with contextlib.suppress(OSError, TypeError):
            return f"{name}@{digest(inspect.getsource(code))}"
    return name
