"""JSON descriptions of policies, engines and noise.

Their digest names and seeds a cell, so what they give for a value must never change. Whether a
user's code is still the same is for `fingerprint` to say.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
import re
import sysconfig
from collections.abc import Callable, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from qiskit_aer.noise import NoiseModel

from qbandits.engines.sampler.vendors import describe_qiskit
from qbandits.experiments import user_code
from qbandits.experiments.plugins import PLUGIN_PREFIX, changed_fields
from qbandits.experiments.user_code import is_learner, is_ours
from qbandits.noise.model import ErrorModel
from qbandits.noise.rates import Noise

Json = dict[str, Any]
_DEEPEST = 12
_ROUNDING = 1e-13
_ADDRESS_OR_ID = re.compile(r" at 0x\w+|\b[0-9a-f]{32}\b")
_INNERMOST_BRACES = re.compile(r"\{([^{}]*)\}")
NOISE_TYPES = (Noise, NoiseModel, ErrorModel)
_PLAIN = (bool, int, float, str, tuple, np.ndarray, *NOISE_TYPES)
_CONSTANTS = (bool, int, float, complex, str, tuple, frozenset)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def digest(description: Any) -> str:
    """Return 16 hex digits. Floats count to 13 digits, as machines differ in the last bits."""
    text = json.dumps(description, sort_keys=True)
    rounded = json.loads(
        text, parse_float=lambda number: f"{float(number) + 0.0:.13g}", parse_int=str
    )
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:16]


def is_close(first: Any, second: Any) -> bool:
    """Return whether two descriptions differ only by rounding, which `digest` does not always hide.

    A float may lie on the edge of its 13th digit, or be a residue of 1e-17 in place of 0. So each
    counts against the largest of its table.
    """
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(is_close(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list) and dict in map(type, first):
        return len(first) == len(second) and all(map(is_close, first, second))
    (layout, numbers), (other_layout, others) = _split_floats(first), _split_floats(second)
    tolerance = _ROUNDING * max(map(abs, numbers), default=0)
    return layout == other_layout and np.allclose(numbers, others, rtol=0, atol=tolerance)


def _split_floats(description: Any) -> tuple[Any, list[float]]:
    """The description with a mark for each float, and the floats."""
    numbers: list[float] = []

    def take(text: str) -> type:
        numbers.append(float(text))
        return float

    return json.loads(json.dumps(description), parse_float=take), numbers


def describe(value: Any) -> Any:
    """Return anything that a cell runs as JSON, with nothing that differs between processes."""
    return Describer().describe(value)


def describe_known(value: Any) -> Any:
    """Return the description of noise, a backend or a sampler, and None for anything else.

    Their attributes hold caches and random IDs.
    """
    if isinstance(value, NOISE_TYPES):
        return _describe_noise(value)
    return describe_qiskit(value)


class Describer:
    """Describes values, and notes what it met that a description cannot vouch for."""

    def __init__(self) -> None:
        self.met_users_code = False
        self.met_assumed_noise = False  # it may be the path of a file, which can be edited

    def describe(self, value: Any, within: tuple[Any, ...] = ()) -> Any:
        """Return the JSON for `value`, which lies inside the values `within`."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else str(value)
        if (known := self._known(value)) is not None:
            return known
        if len(within) > _DEEPEST or any(value is outer for outer in within):
            return "..."
        inner = functools.partial(self.describe, within=(*within, value))
        if self._is_container_with_class(value):
            held = dict(value) if isinstance(value, Mapping) else list(value)
            return {"class": inner(type(value)), "items": inner(held)}
        if isinstance(value, list | tuple | set | frozenset):
            items = [inner(item) for item in value]
            return items if isinstance(value, list | tuple) else sorted(items, key=repr)
        if isinstance(value, type) or (inspect.isroutine(value) and not inspect.ismethod(value)):
            self.met_users_code |= not is_ours(value)
            return _describe_code(value, inner)
        if isinstance(value, Mapping):
            return {self._text(key): inner(item) for key, item in value.items()}
        parts = {"class": type(value), **_attributes(value, self._text)}
        self.met_assumed_noise |= "assumed_noise" in parts
        return {str(key): inner(item) for key, item in parts.items()}

    def _known(self, value: Any) -> Any:
        return describe_known(value)

    def _is_container_with_class(self, value: Any) -> bool:
        return is_learner(value) and isinstance(value, list | tuple | Mapping)

    def _text(self, value: object) -> str:
        return _with_sorted_sets(value)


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
    if is_learner(value) or _is_users(type(value)):
        state: Any = object.__getstate__(value) or {}
        return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state  # __slots__
    # A library's object, such as a backend, holds caches and random ids. Only its face is stable.
    face = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not name.startswith("_") and isinstance(item, _PLAIN)
    }
    return face | {"repr": text(_ADDRESS_OR_ID.sub("", repr(value)))}


def _is_users(code: Any) -> bool:
    return not (is_ours(code) or _is_installed(code))


def _describe_code(code: Any, inner: Callable[[Any], Any]) -> str:
    """A user's class or function also carries a digest of its text and of what it captures."""
    if is_ours(code):
        return str(code.__qualname__)
    module = str(getattr(code, "__module__", ""))
    is_plugin = module.startswith(PLUGIN_PREFIX)  # named by its whole file's digest
    parts = [module if is_plugin and code.__name__ != "<lambda>" else _text(code)]
    if _is_users(code):
        parts.append(inner(_captured(code)))
    return f"{code.__qualname__}@{digest(parts)}"


def _is_installed(code: Any) -> bool:
    """Whether a class or function belongs to Python or to a library."""
    module = inspect.getmodule(code)
    if module is None or module.__name__ == "__main__":
        return False
    path = getattr(module, "__file__", None)
    return path is None or path.startswith(_LIBRARY_FOLDERS)


def _text(code: Any) -> Any:
    """The source; or the bytecode, for a prompt's code and for lambdas, which may share a line."""
    if code.__name__ != "<lambda>":
        with contextlib.suppress(OSError, TypeError):
            return inspect.getsource(code)
    return _bytecode(code.__code__) if isinstance(code, FunctionType) else None


def _captured(code: Any) -> dict[str, Any]:
    """The values that its text does not show."""
    if isinstance(code, type):
        # A dataclass's __init__ is generated, differently by each version of Python.
        written = ("__call__", "__post_init__" if dataclasses.is_dataclass(code) else "__init__")
        members = {
            name: getattr(member, "fget", None) or getattr(member, "__func__", member)
            for name, member in vars(code).items()
            if not name.startswith(("__", "_abc_")) or name in written
        }
        bases = {base.__qualname__: base for base in code.__bases__ if base is not object}
        return bases | {k: v for k, v in members.items() if not inspect.isdatadescriptor(v)}
    if not isinstance(code, FunctionType):
        return {}
    found = {
        name: value
        for name in sorted(user_code.names(code.__code__) & code.__globals__.keys())
        if isinstance(value := code.__globals__[name], _CONSTANTS)
        or (isinstance(value, type | FunctionType) and value.__module__ == code.__module__)
    }
    found |= user_code.closure(code)
    defaults = dict(enumerate(code.__defaults__ or ())) | (code.__kwdefaults__ or {})
    return found | {f"default {key}": value for key, value in defaults.items()}


def _bytecode(item: Any) -> Any:
    if isinstance(item, CodeType):
        return [item.co_code.hex(), item.co_names, *map(_bytecode, item.co_consts)]
    return sorted(map(repr, item)) if isinstance(item, frozenset) else repr(item)
