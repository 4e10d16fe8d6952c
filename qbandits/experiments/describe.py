"""JSON descriptions of policies, engines and noise. Their digest names and seeds a cell."""

import dataclasses
import functools
import hashlib
import inspect
import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit_aer.noise import NoiseModel

from qbandits.engines.sampler.vendors import describe_qiskit
from qbandits.experiments import user_code
from qbandits.experiments.plugins import PLUGIN_PREFIX, changed_fields
from qbandits.experiments.user_code import is_ours
from qbandits.noise.model import ErrorModel
from qbandits.noise.rates import Noise

Json = dict[str, Any]
_DEEPEST = 12
_ADDRESS_OR_ID = re.compile(r" at 0x\w+|\b[0-9a-f]{32}\b")
_INNERMOST_BRACES = re.compile(r"\{([^{}]*)\}")
_PLAIN = (bool, int, float, str, tuple, np.ndarray, Noise, NoiseModel, ErrorModel)


def digest(description: Any) -> str:
    """Floats count to 13 digits, since machines may round the last bit of a cosine differently."""
    text = json.dumps(description, sort_keys=True)
    rounded = json.loads(
        text, parse_float=lambda number: f"{float(number) + 0.0:.13g}", parse_int=str
    )
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:16]


def describe(value: Any) -> Any:
    """Anything that a cell runs, with nothing that differs between processes."""
    return _describe(value, (), former=False)


def former_description(value: Any) -> Any:
    """As format 1 has it, which neither sorted a repr's sets nor knew Qiskit's objects."""
    return _describe(value, (), former=True)


def describe_known(value: Any) -> Any:
    """Noise, backends and samplers, whose attributes hold caches and random ids; else None."""
    if isinstance(value, Noise | NoiseModel | ErrorModel):
        return _describe_noise(value)
    return describe_qiskit(value)


def _describe(value: Any, within: tuple[Any, ...], *, former: bool) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    is_noise = isinstance(value, Noise | NoiseModel | ErrorModel)
    if (is_noise or not former) and (known := describe_known(value)) is not None:
        return known
    if len(within) > _DEEPEST or any(value is outer for outer in within):
        return "..."
    inner = functools.partial(_describe, within=(*within, value), former=former)
    if _is_learner(value) and isinstance(value, list | tuple | Mapping) and not former:
        held = dict(value) if isinstance(value, Mapping) else list(value)
        return {"class": inner(type(value)), "items": inner(held)}
    if isinstance(value, list | tuple | set | frozenset):
        items = [inner(item) for item in value]
        return items if isinstance(value, list | tuple) else sorted(items, key=repr)
    if isinstance(value, type) or (inspect.isroutine(value) and not inspect.ismethod(value)):
        return _describe_code(value, inner)
    text = str if former else _with_sorted_sets
    if isinstance(value, Mapping):
        return {text(key): inner(item) for key, item in value.items()}
    parts = {"class": type(value), **_attributes(value, text)}
    return {str(key): inner(item) for key, item in parts.items()}


def _with_sorted_sets(value: object) -> str:
    """A set of strings prints in another order in each process."""
    text, count = str(value), 1
    while count:
        text, count = _INNERMOST_BRACES.subn(
            lambda found: f"<{'; '.join(sorted(found[1].split(', ')))}>", text
        )
    return text


def _describe_noise(noise: Noise | NoiseModel | ErrorModel) -> Json:
    if isinstance(noise, Noise):
        return {key: describe(value) for key, value in changed_fields(noise).items()}
    device = noise if isinstance(noise, ErrorModel) else ErrorModel(noise)
    if device.description is None:
        return {"noise_model_digest": device.digest}
    return _describe_noise(device.description)


def _attributes(value: Any, text: Callable[[str], str]) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return changed_fields(value)
    if isinstance(value, functools.partial):
        return {"function": value.func, "args": value.args, "keywords": value.keywords}
    if inspect.ismethod(value):
        return {"function": value.__func__, "self": value.__self__}
    if inspect.ismodule(value):
        return {"module": value.__name__}
    if _is_learner(value) or _is_users(type(value)):
        state: Any = object.__getstate__(value) or {}
        return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state  # __slots__
    # A library's object, such as a backend, holds caches and random ids. Only its face is stable.
    face = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not name.startswith("_") and isinstance(item, _PLAIN)
    }
    return face | {"repr": text(_ADDRESS_OR_ID.sub("", repr(value)))}


def _is_learner(value: Any) -> bool:
    return hasattr(value, "play") or hasattr(value, "estimate")


def _is_users(code: Any) -> bool:
    return not (is_ours(code) or user_code.is_installed(code))


def _describe_code(code: Any, inner: Callable[[Any], Any]) -> str:
    """A user's class or function also carries a digest of its text and of what it captures."""
    if is_ours(code):
        return str(code.__qualname__)
    module = str(getattr(code, "__module__", ""))
    is_plugin = module.startswith(PLUGIN_PREFIX)  # named by its whole file's digest
    parts = [module if is_plugin and code.__name__ != "<lambda>" else user_code.text(code)]
    if _is_users(code):
        parts.append(inner(user_code.captured(code)))
    return f"{code.__qualname__}@{digest(parts)}"
