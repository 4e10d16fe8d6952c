"""Whether a user's code, and all that it can reach, is what it was when runs were stored.

`fingerprint` records it, and `Fingerprint.difference` compares two records. What is recorded
enters some cells' IDs, so it must never change.
"""

import contextlib
import copyreg
import dataclasses
import hashlib
import importlib.util
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from qbandits.experiments import user_code
from qbandits.experiments.describe import describe, describe_known, digest
from qbandits.experiments.plugins import shipped_learners
from qbandits.experiments.user_code import (
    RECORDED_LIBRARIES,
    is_learner,
    is_users,
    module_of,
    package_of,
)

_SEE_THROUGH = frozenset({*sys.stdlib_module_names, "numpy", "qbandits"})
_KEPT_BITS = 2.0**43  # as in `digest`: machines may round the last bits differently
_ROOT = "its settings"
# What this process's runs have left in a value, such as a cache or a log -> what it began as.
_began_as: dict[tuple[str, str], str] = {}


class Difference(NamedTuple):
    """`changed` names what surely differs, and `doubts` what cannot be checked."""

    changed: list[str]
    doubts: list[str]


@dataclasses.dataclass(frozen=True)
class Fingerprint:
    """Digests by name. `code` and `values` decide results, and `hints` only might.

    `unseen` names what the code can read that no look at it shows.
    """

    python: str
    code: dict[str, str]
    values: dict[str, str]
    hints: dict[str, str]
    unseen: list[str]

    @property
    def digest(self) -> str:
        """Equal for code that differs only in comments, docstrings and layout."""
        return digest([self.code, self.values])

    def difference(self, now: "Fingerprint") -> Difference:
        """Return how the code is `now` unlike this record of it."""

        def differing(before: dict[str, str], after: dict[str, str]) -> list[str]:
            return sorted(name for name in before | after if before.get(name) != after.get(name))

        doubts = sorted({*differing(self.hints, now.hints), *self.unseen, *now.unseen})
        if self.python != now.python:  # each compiles and pickles in its own way
            return Difference([], [*doubts, f"code that ran on Python {self.python}"])
        code = [f"the code of {name}" for name in differing(self.code, now.code)]
        return Difference(code + differing(self.values, now.values), doubts)


def fingerprint(root: Any) -> Fingerprint:
    """Return the record of all the user's code and values that `root` can reach."""
    reach = reach_of(root)
    values = {name: digest(found) for name, found in reach.values.items()}
    altered = [name for name in values if (name, values[name]) in _began_as]
    return Fingerprint(
        "{}.{}".format(*sys.version_info),
        {name: digest(found) for name, found in reach.code.items()},
        values | {name: _began_as[name, values[name]] for name in altered},
        {name: digest(found) for name, found in reach.hints.items()},
        sorted(reach.unseen | {f"{name}, which its own runs alter" for name in altered}),
    )


@contextmanager
def forgiving_side_effects(roots: Sequence[tuple[Any, Fingerprint]]) -> Iterator[None]:
    """Count nothing that the roots write to their own globals meanwhile as an edit."""
    try:
        yield
    finally:
        for root, before in roots:
            for name, after in fingerprint(root).values.items():
                if before.values.get(name, after) != after:
                    _began_as[name, after] = before.values[name]


def reach_of(root: Any) -> "Reach":
    """Return the walk from `root`, without a policy's own `delta`, which is an axis of a study."""
    reach = Reach()
    try:
        is_policy = hasattr(type(root), "play")
        found = reach.state(root, without=["delta"]) if is_policy else reach.walk(root)
        reach.values[_ROOT] = [digest(found)]
    except RecursionError:
        reach.unseen.add("values that are nested too deeply")
    return reach


class Reach:
    """One walk from a root, through its attributes, closures, globals and imports."""

    def __init__(self) -> None:
        self.code: dict[str, list[str]] = defaultdict(list)
        self.values: dict[str, list[str]] = defaultdict(list)
        self.hints: dict[str, list[str]] = defaultdict(list)
        self.unseen: set[str] = set()
        self.modules: set[str] = set()  # the user's, which workers may lack or hold an old copy of
        self.imported: set[str] = set()  # those of them that a function imports as it runs
        self.revisions: dict[str, int] = {}  # of the shipped learners, where past the first
        self._learners_packages: set[str] = set()
        self._seen: dict[int, tuple[Any, str]] = {}

    def walk(self, value: Any) -> Any:
        """JSON that is the same in every process for an equal value."""
        if type(value) is str or isinstance(value, PurePath):
            self._note_file(str(value))
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if np.isfinite(value) else str(value)
        if type(value) in (bytes, complex):
            return [type(value).__name__, repr(value)]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"  # holding the value keeps its id its own
            self._seen[id(value)] = value, digest(self._content(value))
        return [self._seen[id(value)][1]]

    def state(self, value: Any, without: Iterable[str] = ()) -> Any:
        """An object, as copying it for a run sees it."""
        kind = type(value)
        if is_learner(kind):
            self._learners_packages.add(package_of(module_of(kind)))
        if package_of(module_of(kind)) == "qbandits":
            for part in (value, *getattr(value, "__dict__", {}).values()):  # defaults count too
                self._note_revision(type(part))
            return [kind.__qualname__, self._named(user_code.our_settings(value), without)]
        try:
            reduce = copyreg.dispatch_table.get(kind)
            reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # a lock, a file, a connection: each refuses in its own way
            return self._opaque(value)
        if isinstance(reduced, str):
            return reduced
        maker, arguments, state, items, pairs = [*reduced, None, None, None][:5]
        if isinstance(state, tuple) and hasattr(kind, "__slots__") and len(state) == 2:
            state = {**(state[0] or {}), **state[1]}
        if isinstance(state, dict):
            state = self._named(user_code.without_defaults(kind, state), without)
        return self.walk([maker, arguments, state or None, [*(items or ())], dict(pairs or ())])

    def _content(self, value: Any) -> Any:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *map(self.walk, value)]
        if isinstance(value, set | frozenset):
            return [self.walk(kind), sorted(map(self.walk, value), key=repr)]
        if kind is dict:
            return self._dict(value)
        if isinstance(value, np.ndarray | np.generic):
            return self._array(np.asarray(value))
        if isinstance(value, ModuleType | FunctionType | BuiltinFunctionType):
            self._note_alias(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        return self._object(value)

    def _note_file(self, text: str) -> None:
        """Only a hint, since the file may be a log that is written and never read."""
        hint = f"the file {text}"
        if hint not in self.hints and (found := user_code.file_digest(text)):
            self.hints[hint] = [found]

    def _note_revision(self, kind: Any) -> None:
        if user_code.is_ours(kind) and (revision := getattr(kind, "revision", 1)) > 1:
            self.revisions[kind.__name__] = revision

    def _note_alias(self, code: Any) -> None:
        """A library's way in may be imported under any name."""
        is_library = isinstance(code, ModuleType) or not is_users(module_of(code))
        if is_library and user_code.is_way_in(code.__name__):
            self.unseen.add(f"what it gets through {code.__name__}")

    def _object(self, value: Any) -> Any:
        kind, module = type(value), module_of(type(value))
        if (known := describe_known(value)) is not None:
            return known
        if value is os.environ:
            return self._opaque(value)
        if (inner := user_code.held_functions(value)) is not None:
            return [kind.__name__, *map(self.walk, inner)]
        if package_of(module) == "pandas" and hasattr(value, "to_numpy"):
            return [self._array(part.to_numpy()) for part in (value, *getattr(value, "axes", ()))]
        if is_learner(kind) or self._follows(module) or package_of(module) in _SEE_THROUGH:
            return self.state(value)
        return self._opaque(value)

    def _opaque(self, value: Any) -> Any:
        """A library's object may hold caches and random ids, so only its face counts."""
        self.unseen.add(f"the inside of a {type(value).__qualname__}")
        if package_of(module_of(type(value))) in sys.stdlib_module_names:
            return type(value).__qualname__
        public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
        tables = {name: item for name, item in public.items() if type(item) in (dict, list)}
        return [describe(value), describe(tables)]

    def _dict(self, items: Mapping[Any, Any]) -> Any:
        keys = [repr(self.walk(key)) for key in items]
        if keys != sorted(keys):
            self.hints["the order of a dict's keys"].append(digest(keys))
        pairs = sorted(zip(keys, items.values(), strict=True), key=lambda pair: pair[0])
        return ["dict", *([key, self.walk(item)] for key, item in pairs)]

    def _named(self, items: Mapping[Any, Any], without: Iterable[str] = ()) -> list[Any]:
        names = sorted(items.keys() - without, key=str)
        return [[str(name), self.walk(items[name])] for name in names]

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype.hasobject or np.ma.isMaskedArray(array):
            return self.walk(array.tolist())
        content = np.ascontiguousarray(array)
        if array.dtype == float:
            fraction, exponent = np.frexp(content)
            content = np.ldexp(np.round(fraction * _KEPT_BITS) / _KEPT_BITS, exponent)
        return [str(array.dtype), array.shape, hashlib.sha256(content.tobytes()).hexdigest()]

    def _follows(self, module: str) -> bool:
        """Whether to look inside. An installed package counts as the user's if it has a learner."""
        if is_users(module):
            self.modules.add(module)
            return True
        package = package_of(module)
        if package in RECORDED_LIBRARIES or package in sys.stdlib_module_names:
            return False
        if (hint := f"the installed {module}") not in self.hints:
            version = getattr(sys.modules.get(package), "__version__", "")
            self.hints[hint] = [str(version), user_code.module_digest(module)]
        return package in self._learners_packages

    def _module(self, module: ModuleType) -> Any:
        if not self._follows(module.__name__):
            return ["module", package_of(module.__name__)]
        # Which sub-modules a package holds depends on what else has been imported.
        below = f"{module.__name__}."
        for name, item in sorted(vars(module).items()):
            is_below = isinstance(item, ModuleType) and item.__name__.startswith(below)
            if not name.startswith("__") and not is_below:
                self._read(f"{module.__name__}.{name}", item)
        return ["module"]

    def _class(self, kind: type) -> Any:
        self._note_revision(kind)
        if not self._follows(module_of(kind)):
            return [package_of(module_of(kind)), kind.__qualname__]
        return [
            kind.__qualname__,
            self.walk(kind.__bases__),
            self._named(dict(user_code.members(kind))),
        ]

    def _function(self, function: FunctionType) -> Any:
        code, module = function.__code__, module_of(function)
        if not self._follows(module):
            # A library's decorator holds the user's function.
            held = [getattr(function, name, None) for name in ("__wrapped__", "registry")]
            held += [
                item
                for item in user_code.closure(function).values()
                if isinstance(item, FunctionType)
            ]
            is_wrapper = "<locals>" in code.co_qualname
            return [package_of(module), function.__qualname__, is_wrapper and self.walk(held)]
        self.code[code.co_qualname].append(digest(user_code.behaviour(code)))
        for path in dict.fromkeys(user_code.global_reads(code)):
            if isinstance(name := path[0], str) and name in function.__globals__:
                self._read(*self._resolve(name, function.__globals__[name], path[1:]))
        for statement in user_code.imports(code):
            self._import(statement, function.__globals__)
        for text in user_code.strings(code):
            self._note_file(text)
        for name in user_code.names(code):
            if name not in function.__globals__:  # as in qb.BayesEstimator
                self._note_revision(shipped_learners().get(name))
            if user_code.is_way_in(name):
                self.unseen.add(f"what {code.co_qualname} gets through {name}")
        extras = [function.__defaults__, function.__kwdefaults__]
        held_values = user_code.closure(function), vars(function)
        return [code.co_qualname, self.walk(extras), *map(self._named, held_values)]

    def _read(self, name: str, value: Any) -> None:
        if name in ("__file__", "__name__"):
            return
        if (found := digest(self.walk(value))) not in self.values[name]:
            self.values[name].append(found)

    def _resolve(self, name: str, value: Any, path: Iterable[Any]) -> tuple[str, Any]:
        """The part of a global that is read, so that `SETTINGS["arm"]` ignores other settings."""
        for step in path:
            if isinstance(step, user_code.Key):
                if type(value) is not dict or step.value not in value:
                    break
                name, value = f"{name}[{step.value!r}]", value[step.value]
                continue
            if isinstance(value, ModuleType) and not self._follows(value.__name__):
                break
            is_plain = isinstance(value, ModuleType) or not hasattr(type(value), step)
            if isinstance(value, type) or not (is_plain and step in getattr(value, "__dict__", ())):
                break
            self._follows(module_of(type(value)))
            name, value = f"{name}.{step}", vars(value)[step]
        return name, value

    def _import(self, statement: user_code.Import, names: dict[str, Any]) -> None:
        """Import now what the function would import as it runs."""
        with contextlib.suppress(ImportError):
            relative = "." * statement.level + statement.module
            name = importlib.util.resolve_name(relative, names.get("__package__"))
            if not self._follows(name):
                return
            module = __import__(statement.module, names, None, statement.names, statement.level)
            if not statement.names:
                self._read(name, sys.modules[name])
            for item in statement.names:
                self._read(f"{name}.{item}", getattr(module, item, None))
            parents = {name.rsplit(".", up)[0] for up in range(name.count(".") + 1)}
            children = {f"{name}.{item}" for item in statement.names} & sys.modules.keys()
            self.imported |= set(filter(is_users, parents | children))
