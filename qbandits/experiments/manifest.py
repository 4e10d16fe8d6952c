"""experiment.json: what a study's folder holds, with recipes to make its policies again."""

import dataclasses
import json
import platform
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from qbandits._base import limits
from qbandits._base.errors import InputError
from qbandits._version import __version__
from qbandits.bandits.meter import ACCOUNTINGS
from qbandits.bandits.protocol import is_classical
from qbandits.experiments import plugins
from qbandits.experiments.describe import Json, describe, describe_known, digest
from qbandits.experiments.experiment import Identified, Named, stops
from qbandits.experiments.fingerprint import Fingerprint
from qbandits.experiments.json_forms import (
    describe_noise,
    is_well_formed,
    model_errors,
    problem_entry,
)
from qbandits.experiments.plan import Cell, Plan, Role
from qbandits.noise.model import as_error_model
from qbandits.noise.rates import Noise

FORMAT = "qbandits-results"
FORMAT_VERSION = 3
MANIFEST = "experiment.json"
_CellId = Annotated[str, Field(pattern="^[0-9a-f]{16}$")]  # it goes into files' names


class NoRecipeError(Exception):
    """Only the script that made the value can make it again."""


@dataclass(frozen=True)
class CellEntry:
    """A stored `Cell`. `problem`, `noise` and `code` are keys of the manifest's tables."""

    id: _CellId
    base_id: _CellId
    problem: str
    policy: str
    noise: str
    horizon: int
    delta: Any
    runs: Annotated[int, Field(ge=1, le=limits.RUNS)]
    roles: tuple[Role, ...]
    engine: str
    classical: bool
    stops: bool
    takes_deltas: bool
    revisions: dict[str, int]
    release: str
    policy_settings: Json
    code: str | None

    @property
    def revision(self) -> int:
        """1, and one more for each revision of the policy or of an estimator that it uses."""
        return 1 + sum(revision - 1 for revision in self.revisions.values())

    @property
    def is_rival(self) -> bool:
        """Whether it is in the study only as a rival."""
        return self.roles == ("rival",)


@dataclass(frozen=True)
class CodeEntry:
    """A policy, an engine or a family that its description does not say all about.

    One that is not `is_users` is shipped, and reads a file. Without a `recipe`, only the script
    that made it can make it again.
    """

    fingerprint: Fingerprint
    recipe: Any
    is_users: bool


@dataclass(frozen=True)
class Manifest:
    """A study. docs/reference/stored-format.md explains each field."""

    name: str
    seed: int
    accounting: str
    engine: str
    engine_limits: Json
    engine_code: str | None
    deltas: list[float | None]
    sigma: float | None
    versions: Annotated[list[dict[str, str]], Field(min_length=1)]
    cells: Annotated[list[CellEntry], Field(min_length=1)]
    noise: dict[str, Json]
    problems: dict[str, Json]
    code: dict[str, CodeEntry]
    files: dict[str, dict[str, str]]
    sweeps: list[str]
    crashed: list[str]

    @property
    def runs(self) -> int:
        """The most runs that any cell asks for."""
        return max(cell.runs for cell in self.cells)

    @cached_property
    def by_base_id(self) -> dict[str, CellEntry]:
        """Each cell's latest revision, under its first label."""
        latest_first = sorted(self.cells, key=lambda cell: -cell.revision)
        return {cell.base_id: cell for cell in reversed(latest_first)}

    @cached_property
    def wanted_runs(self) -> dict[str, int]:
        """The runs to have, by cell ID. A cell that a later revision has replaced wants none."""
        wanted: dict[str, int] = {}
        for cell in self.cells:
            if cell.id == self.by_base_id[cell.base_id].id:  # two labels may share an ID
                wanted[cell.id] = max(cell.runs, wanted.get(cell.id, 0))
        return wanted

    @property
    def identity(self) -> str:
        """Equal for studies that differ only in labels, order, revisions and numbers of runs."""
        return identity(self.seed, self.by_base_id)

    def fingerprint(self, key: str | None) -> Fingerprint | None:
        return None if key is None else self.code[key].fingerprint

    def labelled_cells(self) -> list[CellEntry]:
        """Return the cells as users see them: one label never stands for two algorithms."""

        def place(cell: CellEntry) -> str:
            return str([cell.problem, cell.policy, cell.noise, cell.delta, cell.horizon])

        swept = {place(cell) for cell in self.cells if not cell.is_rival}
        releases: dict[str, dict[int, str]] = {}
        for cell in self.cells:
            releases.setdefault(cell.policy, {}).setdefault(cell.revision, cell.release)

        def label(cell: CellEntry) -> str:
            known, text = releases[cell.policy], cell.policy
            if cell.revision < max(known):
                text += f" (release {known[cell.revision]})"
            return f"{text} (rival)" if cell.is_rival and place(cell) in swept else text

        return [replace(cell, policy=label(cell)) for cell in self.cells]

    def with_cells(self, cells: list[CellEntry]) -> "Manifest":
        """Return the study with these cells, and only the entries of its tables that they use."""
        problems = {cell.problem: self.problems[cell.problem] for cell in cells}
        noise = {cell.noise: self.noise[cell.noise] for cell in cells}
        study = replace(self, cells=cells, problems=problems, noise=noise)
        code = {key: self.code[key] for key in study._code_keys()}  # noqa: SLF001 (its own class)
        modules = {name for entry in code.values() for name in _modules_in(entry.recipe)}
        return replace(
            study, code=code, files={k: f for k, f in self.files.items() if k in modules}
        )

    def _code_keys(self) -> list[str]:
        draws = (problem.get("draw_code") for problem in self.problems.values())
        return [key for key in (self.engine_code, *(c.code for c in self.cells), *draws) if key]

    def to_json(self) -> bytes:
        def fields(entry: Any) -> Json:
            return {item.name: getattr(entry, item.name) for item in dataclasses.fields(entry)}

        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "runs": self.runs}
        return json.dumps(head | fields(self), indent=1, default=fields).encode()

    @classmethod
    def from_json(cls, content: Json) -> "Manifest":
        """Return the study in a manifest of the current format, or raise `ValueError`."""
        study = _validator().validate_python(content)
        if not (
            study.accounting in ACCOUNTINGS
            and all(map(is_well_formed, study.problems.values()))
            and all(c.problem in study.problems and c.noise in study.noise for c in study.cells)
            and all("qbandits" in versions for versions in study.versions)
            and all(key in study.code for key in study._code_keys())  # noqa: SLF001
        ):
            raise ValueError("its tables do not fit its cells")
        return study


@cache
def _validator() -> TypeAdapter[Manifest]:
    return TypeAdapter(Manifest)


def identity(seed: int, base_ids: Iterable[str]) -> str:
    return digest([str(seed), sorted(set(base_ids))])


@cache
def library_versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("qiskit", "qiskit-aer", "numpy", "scipy", "numba")
    }
    return {"qbandits": __version__, "python": platform.python_version(), **libraries}


def manifest_of(plan: Plan) -> Manifest:
    """Return the study that a plan is on its own."""
    problems = {cell.problem.name: cell.problem for cell in plan.cells}
    noises = {cell.noise.name: cell.noise for cell in plan.cells}
    code: dict[str, CodeEntry] = {}
    files: Json = {}
    keys = {owner: _record(owner, code, files) for owner in plan.code()}
    draws = {name: {"draw_code": keys[draw]} for name, draw in plan.draws.items()}
    return Manifest(
        name=plan.name,
        seed=plan.seed,
        accounting=plan.accounting,
        engine=plan.engine.name,
        engine_limits=plan.engine.limits,
        engine_code=keys[plan.engine.maker],
        deltas=plan.deltas,
        sigma=describe(plan.sigma),
        versions=[library_versions()],
        cells=[entry_of(cell, keys[cell.policy]) for cell in plan.cells],
        noise={name: _noise_entry(noise) for name, noise in noises.items()},
        problems={
            name: problem_entry(problem.value, problem.description) | draws.get(name, {})
            for name, problem in problems.items()
        },
        code=code,
        files=files,
        sweeps=[identity(plan.seed, (cell.base_id for cell in plan.cells))],
        crashed=[],
    )


def entry_of(cell: Cell, code: str | None) -> CellEntry:
    return CellEntry(
        id=cell.id,
        base_id=cell.base_id,
        problem=cell.problem.name,
        policy=cell.policy_name,
        noise=cell.noise.name,
        horizon=cell.horizon,
        delta=cell.delta,
        runs=cell.runs,
        roles=cell.roles,
        engine=cell.engine.name,
        classical=is_classical(cell.policy.value),
        stops=stops(cell.policy.value),
        takes_deltas=cell.takes_deltas,
        revisions=cell.policy.revisions,
        release=__version__,
        policy_settings=cell.policy.description,
        code=code,
    )


def _noise_entry(noise: Named) -> Json:
    if "of_engine" not in noise.description:
        return noise.description | model_errors(noise.value)
    # A sampler's own noise is only a digest, so what its engine was made from is kept too. A real
    # device's calibration is not: it must be the day's.
    is_daily = noise.description["of_engine"] == "hardware" and noise.value.calibration
    if is_daily or noise.value.description == Noise():
        return noise.description
    return noise.description | {"given": describe_noise(noise.value) | model_errors(noise.value)}


def _record(owner: Identified, code: dict[str, CodeEntry], files: Json) -> str | None:
    """Return the key under which `code` gains a user's policy, engine or family."""
    if owner.fingerprint is None:
        return None
    try:
        recipe = _recipe_for(owner.value, files)
    except (NoRecipeError, RecursionError):
        recipe = None
    key = digest([owner.description, dataclasses.asdict(owner.fingerprint)])
    code[key] = CodeEntry(owner.fingerprint, recipe, owner.is_users)
    return key


def _recipe_for(value: Any, files: Json) -> Any:
    """Return JSON that makes `value` again. `files` gains each user's file that it needs."""
    if value is None or isinstance(value, bool | int | float | str):
        return describe(value)
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_recipe_for(item, files) for item in value]}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _recipe_for(item, files) for key, item in value.items()}}
    if describe_known(value) is not None:
        try:
            noise = as_error_model(value)
        except InputError:
            raise NoRecipeError from None
        return {"noise": describe(noise) | model_errors(noise)}
    if (making := plugins.making_of(value)) is None:
        return _reference(value, files)
    make, options = making
    options = {key: _recipe_for(item, files) for key, item in options.items()}
    return {"call": _reference(make, files), "options": options}


def _reference(code: Any, files: Json) -> Json:
    module, name = getattr(code, "__module__", "__main__"), getattr(code, "__qualname__", "")
    if plugins.shipped_learners().get(name) is code:
        return {"ours": name}
    if module in plugins.FILES:  # a later load of the same text gives other, equal classes
        is_found = hasattr(sys.modules.get(module), name)
        files[module] = plugins.FILES[module]._asdict()
    else:
        is_found = module != "__main__" and getattr(sys.modules.get(module), name, None) is code
    if not is_found:
        raise NoRecipeError
    return {"module": module, "name": name}


def _modules_in(recipe: Any) -> Iterator[str]:
    match recipe:
        case {"module": str(module), "name": _}:
            yield module
        case dict() | list():
            for part in recipe.values() if isinstance(recipe, dict) else recipe:
                yield from _modules_in(part)
