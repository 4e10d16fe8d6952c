"""Policies, estimators and engines by name, ours or from a user's own file."""

import dataclasses
import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, cast

import cloudpickle
import numpy as np

from qbandits._base.errors import InputError, error_context, unknown
from qbandits.estimators.registry import ESTIMATORS
from qbandits.io.files import locate, read_bytes
from qbandits.noise.files import find_noise
from qbandits.policies.registry import POLICIES

PLUGIN_PREFIX = "_qbandits_plugin_"
_METHODS = {"policy": "play", "estimator": "estimate", "engine": "sample"}


class UsersFile(NamedTuple):
    path: str
    source: str


# What a results folder needs to make a user's policy again: each file by its module's name, and
# each object's maker and options by the object's id.
FILES: dict[str, UsersFile] = {}
_places: dict[str, Path] = {}
_made: dict[int, tuple[object, Callable[..., Any], dict[str, Any]]] = {}


def parse_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split "name,key=value,key=value". A value may itself hold commas."""
    name, *parts = (part.strip() for part in text.split(","))
    options: dict[str, str] = {}
    for part in parts:
        if "=" in part:
            key, _, value = part.partition("=")
            options[key.strip().lower().replace("-", "_")] = value.strip()
        elif options:
            options[next(reversed(options))] += f",{part}"
        else:
            raise InputError(f"{part!r} is not an option; write {name},key=value")
    return name, {key: _plain_value(value) for key, value in options.items()}


def make_policy(text: str, base: Path, options: Mapping[str, Any] | None = None) -> Any:
    return _make("policy", POLICIES, text, base, options or {})


def make_estimator(text: str, base: Path, options: Mapping[str, Any] | None = None) -> Any:
    return _make("estimator", ESTIMATORS, text, base, options or {})


def shipped_learners() -> dict[str, Callable[..., Any]]:
    """Return the shipped policies and estimators, by the names of their classes."""
    return {kind.__qualname__: kind for kind in (*POLICIES.values(), *ESTIMATORS.values())}


def label_of(policy: object) -> str:
    """A policy's name, with the options that are not at their defaults."""
    names = {kind: name for table in (POLICIES, ESTIMATORS) for name, kind in table.items()}
    options = (
        f"{key}={label_of(value) if hasattr(value, 'estimate') else getattr(value, 'name', value)}"
        for key, value in changed_fields(policy).items()
    )
    return ",".join([names.get(type(policy), type(policy).__name__), *options])


def changed_fields(value: object) -> dict[str, Any]:
    """Leaving defaults out means that a later release can add an option and still resume."""
    if not dataclasses.is_dataclass(value):
        return {}
    given = ((item, getattr(value, item.name, None)) for item in dataclasses.fields(value))
    return {
        item.name: content
        for item, content in given
        if item.compare and _differs(content, item.default)
    }


def _differs(value: Any, default: Any) -> bool:
    # Arrays and data frames compare entry by entry.
    is_table = hasattr(value, "__array__") and not isinstance(value, np.generic)
    return is_table or bool(value != default)


def find_class(kind: str, registry: Mapping[str, Any], name: str, base: Path) -> Callable[..., Any]:
    """One of `registry`, or "file.py:Class", or "module:Class"."""
    source, colon, attribute = name.rpartition(":")
    if (file := name.rstrip(":")).lower().endswith(".py"):
        raise _without_class(kind, file, _load_file(locate(file, base)))
    if not colon:
        if name.lower() not in registry:
            raise unknown(kind, name, registry)
        return cast(Callable[..., Any], registry[name.lower()])
    module = _load_file(locate(source, base)) if source.endswith(".py") else import_module(source)
    if not callable(getattr(module, attribute, None)):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{source}: {unknown('class', attribute, classes)}")
    return cast(Callable[..., Any], getattr(module, attribute))


def _without_class(kind: str, file: str, module: ModuleType) -> InputError:
    method = _METHODS.get(kind, "__call__")
    forms = [
        f"{file}:{name}"
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__ and hasattr(value, method)
    ]
    if not forms:
        return InputError(f"{file} defines no {kind} with a {method} method; write FILE.py:CLASS")
    return InputError(f"name the {kind} in the file too: {' or '.join(forms)}")


def _make(
    kind: str, registry: Mapping[str, Any], text: str, base: Path, more: Mapping[str, Any]
) -> Any:
    name, options = parse_options(text)
    options |= more
    factory = find_class(kind, registry, name, base)
    with error_context(name):
        if isinstance(options.get("estimator"), str):
            options["estimator"] = make_estimator(options["estimator"], base)
        elif isinstance(table := options.get("estimator"), dict):
            settings = {key: value for key, value in table.items() if key != "name"}
            options["estimator"] = make_estimator(table.get("name", ""), base, settings)
        if isinstance(options.get("assumed_noise"), str):
            options["assumed_noise"] = find_noise(options["assumed_noise"], base)
        signature = inspect.signature(factory)
        spellings = {parameter.lower(): parameter for parameter in signature.parameters}
        options = {spellings.get(key, key): value for key, value in options.items()}
        try:
            signature.bind(**options)
        except TypeError as error:
            stray = next((key for key in options if key not in signature.parameters), None)
            problem = unknown("option", stray, signature.parameters) if stray else InputError(error)
            raise problem from None
        made = factory(**options)
    if ":" in name:
        _made[id(made)] = made, factory, options
    return made


def making_of(value: object) -> tuple[Callable[..., Any], dict[str, Any]] | None:
    """The call that gives `value`, if that is known."""
    if id(value) in _made:
        return _made[id(value)][1:]
    if not dataclasses.is_dataclass(value):
        return None
    options = {item.name for item in dataclasses.fields(value) if item.init}
    return type(value), {key: v for key, v in changed_fields(value).items() if key in options}


def _plain_value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def import_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(f"cannot import {name!r} ({error}); for a file, write {name}.py") from None


def _load_file(path: Path) -> ModuleType:
    """Named by its content, so an edited file is a different experiment."""
    source = read_bytes(path)
    name = PLUGIN_PREFIX + hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
    # Copies in two folders may each read the files beside them.
    if name in sys.modules and _places.get(name) == path.absolute():
        return sys.modules[name]
    try:
        text = importlib.util.decode_source(source)
    except (SyntaxError, UnicodeDecodeError) as error:
        raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from None
    module = run_file(name, UsersFile(str(path), text))
    _places[name] = path.absolute()
    return module


def run_file(name: str, file: UsersFile) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = file.path
    try:
        exec(compile(file.source, file.path, "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        raise InputError(f"{file.path} failed to load: {type(error).__name__}: {error}") from error
    cloudpickle.register_pickle_by_value(module)  # workers need not have the file
    FILES[name] = file
    return module
