"""Whose a piece of code is, and which of its parts can affect a run.

Bytecode is what runs, whatever the file on disk now says, and it has no comments or layout.
"""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType
from typing import Any, NamedTuple

from qbandits.experiments.plugins import changed_fields

# Folders record the versions of these, even where one is an editable install.
RECORDED_LIBRARIES = frozenset({"qbandits", "qiskit", "qiskit_aer", "numpy", "scipy", "numba"})
# A class from `exec`, `type` or `make_dataclass` claims one of these modules.
_CLASS_MAKERS = ("builtins", "abc", "types")
_MADE_AT_RUN_TIME = 1 << 9
_PYTHONS_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
_PADDING = ("NOP", "EXTENDED_ARG")
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_CONSTANT_LOADS = ("LOAD_CONST", "LOAD_SMALL_INT")
# Names through which code takes in what no look at it can show.
_WAYS_IN = frozenset(
    {"open", "input", "eval", "exec", "globals", "__import__", "import_module", "environ", "getenv"}
    | {"argv", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "connect", "urlopen"}
    | {"read", "readline", "readlines", "listdir", "iterdir", "glob", "exists", "is_file"}
    | {"modules", "subprocess", "check_output", "popen", "socket", "requests"}
)
_LONGEST_PATH = 1024
_LARGEST_READ = 2**26
# These only refuse work or save time.
ENGINE_LIMITS = ("max_seconds", "cache_bytes")


def module_of(code: Any) -> str:
    """Where a class or function was written. A wrapper takes on another's `__module__`."""
    written = code.__globals__.get("__name__") if isinstance(code, FunctionType) else None
    module = str(written or getattr(code, "__module__", None) or "__main__")
    if isinstance(code, type) and module in _CLASS_MAKERS and code.__flags__ & _MADE_AT_RUN_TIME:
        return module if getattr(sys.modules[module], code.__name__, None) is code else "__main__"
    return module


def package_of(module: str) -> str:
    return module.partition(".")[0]


def is_ours(code: Any) -> bool:
    return package_of(str(getattr(code, "__module__", ""))) == "qbandits"


def is_learner(value: Any) -> bool:
    """Return whether an object or a class is a policy or an estimator."""
    return hasattr(value, "play") or hasattr(value, "estimate")


def is_users(module: str) -> bool:
    """Whether `module` is a script, a notebook, or a file outside the installed packages."""
    package = package_of(module)
    if package in RECORDED_LIBRARIES:
        return False
    if package == "__main__":
        return True
    loaded = sys.modules.get(package)
    spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(package)
    if spec is None:  # made by exec, or from a file by hand
        return package not in sys.stdlib_module_names
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), "built-in")
    if place in ("built-in", "frozen") or place.startswith(_PYTHONS_FOLDERS):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(place).parts)


class Key(NamedTuple):
    """A subscript by a constant."""

    value: Any


class Import(NamedTuple):
    module: str
    names: tuple[str, ...]
    level: int


def behaviour(code: CodeType) -> list[Any]:
    """The instructions and signature, without line numbers or the docstring."""
    steps: list[dis.Instruction] = []
    place: dict[int, int] = {}
    for step in dis.get_instructions(code):
        place[step.offset] = len(steps)
        if step.opname not in _PADDING:
            steps.append(step)
    handlers = getattr(dis.Bytecode(code), "exception_entries", ())
    arguments = code.co_argcount + code.co_kwonlyargcount
    return [
        code.co_varnames[:arguments],
        [(place.get(h.start), place.get(h.end), place.get(h.target)) for h in handlers],
        [(s.opname, place[s.argval] if s.opcode in _JUMPS else _operand(code, s)) for s in steps],
    ]


def global_reads(code: CodeType) -> Iterator[tuple[str | Key, ...]]:
    """Each global that is read, with the attributes and constant keys that directly follow it."""
    for steps in _bodies(code):
        for start, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield (step.argval, *_path(steps, start + 1))


def imports(code: CodeType) -> Iterator[Import]:
    for steps in _bodies(code):
        for at, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                yield Import(step.argval, steps[at - 1].argval or (), steps[at - 2].argval)


def names(code: CodeType) -> set[str]:
    """The globals and attributes that it mentions."""
    nested = (names(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*nested)


def strings(code: CodeType) -> Iterator[str]:
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from strings(item)
        elif isinstance(item, str):
            yield item


def _bodies(code: CodeType) -> Iterator[list[dis.Instruction]]:
    yield [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _bodies(constant)


def _path(steps: Sequence[dis.Instruction], at: int) -> Iterator[str | Key]:
    while at + 1 < len(steps):
        step, following = steps[at : at + 2]
        if step.opname in _ATTRIBUTES:
            yield step.argval
            at += 1
        elif step.opname in _CONSTANT_LOADS and (
            following.opname == "BINARY_SUBSCR" or following.argrepr == "[]"
        ):
            yield Key(step.argval)
            at += 2
        else:
            return


def _operand(code: CodeType, step: dis.Instruction) -> Any:
    # Python 3.11 leaves the names of a call's keywords unresolved.
    value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
    if isinstance(value, CodeType):
        return behaviour(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def is_way_in(name: str) -> bool:
    return name in _WAYS_IN or name.startswith("read_")


def file_digest(text: str) -> str | None:
    """Of the file that `text` names, if it names one."""
    if len(text) > _LONGEST_PATH or not ("." in text or "/" in text):
        return None
    try:
        path = Path(text)
        if not path.is_file():
            return None
        if not 0 < (facts := path.stat()).st_size <= _LARGEST_READ:  # a system's files claim 0
            return f"{facts.st_size} {facts.st_mtime_ns if facts.st_size else ''}"
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except (OSError, ValueError):
        return None


def module_digest(module: str) -> str:
    """A user may install their own package again without changing its version."""
    return file_digest(getattr(sys.modules.get(module), "__file__", None) or "") or ""


def closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, variable in zip(
        function.__code__.co_freevars, function.__closure__ or (), strict=True
    ):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[name] = variable.cell_contents
    return found


def held_functions(value: Any) -> list[Any] | None:
    """What a property, a bound method, a cache or a compiled function stands for."""
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, MappingProxyType):
        return [dict(value)]
    wrapped = getattr(value, "__wrapped__", None) if callable(value) else None
    if isinstance(value, classmethod):
        wrapped = value.__func__
    return None if wrapped is None or is_users(module_of(type(value))) else [wrapped]


def members(kind: type) -> Iterator[tuple[str, Any]]:
    """What the class's body wrote, without what Python and dataclasses add."""
    for name, member in vars(kind).items():
        if inspect.ismemberdescriptor(member) or name.startswith(("_abc_", "__annotate")):
            continue
        if name.startswith("__") and name.endswith("__") and not _is_written(member):
            continue
        yield name, member
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        default = field.default_factory if field.default is dataclasses.MISSING else field.default
        if field.name in inspect.get_annotations(kind) and default is not dataclasses.MISSING:
            yield field.name, default


def _is_written(member: Any) -> bool:
    """Each version of Python generates a dataclass's methods differently."""
    function = getattr(member, "__func__", member)
    if not isinstance(function, FunctionType):
        return False
    origin = getattr(inspect.unwrap(function), "__code__", function.__code__).co_qualname
    return "__create_fn__" not in origin and module_of(function) != "dataclasses"


def without_defaults(kind: type, state: dict[Any, Any]) -> dict[Any, Any]:
    """Without cached properties, and without options that a later release may add."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    defaults = {field.name: field.default for field in fields}
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, str(name), None), functools.cached_property)
        and not (name in defaults and _is_same(value, defaults[name]))
    }


def _is_same(value: Any, default: Any) -> bool:
    is_plain = type(value) is type(default) and isinstance(value, int | float | str)
    return value is default or (is_plain and value == default)


def our_settings(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        settings = changed_fields(value)
        if isinstance(settings.get("assumed_noise"), str | os.PathLike):  # a file can be edited
            settings["assumed_noise"] = getattr(value, "believed_noise", None)
        return settings
    state = without_defaults(type(value), getattr(value, "__dict__", {}))
    return {k: v for k, v in state.items() if not k.startswith("_") and k not in ENGINE_LIMITS}
