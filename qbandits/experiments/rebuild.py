"""A stored study's plan, made again from its manifest, alone or with an extension."""

import dataclasses
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from qbandits._base.errors import InputError, error_context, notify
from qbandits.bandits.families import Family
from qbandits.engines.registry import ENGINES
from qbandits.experiments import plugins
from qbandits.experiments.describe import Json, digest
from qbandits.experiments.experiment import (
    Experiment,
    Identified,
    Named,
    can_play,
    can_rival,
    check_rivals_suit,
    is_unset,
    stops,
)
from qbandits.experiments.joining import check_same
from qbandits.experiments.json_forms import (
    describe_noise,
    stored_noise,
    stored_problem,
    without_errors,
    without_facts,
)
from qbandits.experiments.manifest import MANIFEST, CellEntry, Manifest, NoRecipeError
from qbandits.experiments.plan import (
    DEFAULT_ENGINE,
    Cell,
    EngineChoice,
    Plan,
    Role,
    choose_engine,
    plan_of,
    with_cells,
)
from qbandits.experiments.user_code import package_of
from qbandits.noise.model import as_error_model

_AXES = {"problems": "problem", "policies": "policy", "noise": "noise", "horizons": "horizon"}


class Rebuilder:
    """Makes a stored study's objects again. This runs the user's code that the folder names."""

    def __init__(self, study: Manifest, folder: Path) -> None:
        self._study = study
        self._folder = folder
        self._policies: dict[str, Identified] = {}
        self._module = cache(self._load)
        self.problem = cache(self._problem)
        self.noise = cache(self._noise)
        self.engine = cache(self._engine)

    def plan(self, entries: Sequence[CellEntry]) -> Plan:
        """Return these cells, under their stored base IDs and at this release's revisions."""
        study = self._study
        engine = DEFAULT_ENGINE if all(entry.is_rival for entry in entries) else self.engine()
        cells = tuple(
            Cell(
                entry.base_id,
                self.problem(entry.problem),
                entry.policy,
                self.policy(entry),
                self.noise(entry.noise),
                entry.horizon,
                entry.runs,
                DEFAULT_ENGINE if entry.is_rival else engine,
                entry.roles,
                entry.takes_deltas,
            )
            for entry in entries
        )
        settings = study.name, study.seed, study.accounting
        return Plan(*settings, engine, engine.make, cells, study.deltas, study.sigma)

    def _engine(self) -> EngineChoice:
        name, key = self._study.engine, self._study.engine_code
        with self._making(f"the engine {name!r}"):
            if key is None and name not in ENGINES:
                raise NoRecipeError
            if key and any(e.get("of_engine") == "hardware" for e in self._study.noise.values()):
                if (recipe := self._study.code[key].recipe) is None:
                    raise NoRecipeError
                return EngineChoice(name, self._make(recipe))  # `_noise` checks what it makes
            make = ENGINES[name] if key is None else self._users("the engine", key).value
            return EngineChoice(name, make, self._study.engine_limits)

    def policy(self, entry: CellEntry) -> Identified:
        subject = f"the policy {entry.policy!r}"
        if (key := entry.code or digest(entry.policy_settings)) not in self._policies:
            with self._making(subject):
                if entry.code:
                    policy = self._users(subject, key)
                else:
                    policy = Identified(self._make(_recipe_from(entry.policy_settings)))
                    if digest(policy.description) != key:
                        raise NoRecipeError
            self._policies[key] = policy
        return self._policies[key]

    def _users(self, subject: str, key: str) -> Identified:
        if (code := self._study.code[key]).recipe is None:
            raise NoRecipeError
        made = Identified(self._make(code.recipe))
        check_same(subject, code.fingerprint, made.fingerprint, self._folder)
        return made

    def _make(self, recipe: Any) -> Any:
        match recipe:
            case {"list": items}:
                return [self._make(item) for item in items]
            case {"tuple": items}:
                return tuple(self._make(item) for item in items)
            case {"dict": items}:
                return {key: self._make(item) for key, item in items.items()}
            case {"noise": stored} if (noise := stored_noise(stored, "")) is not None:
                return noise
            case {"call": make, "options": options}:
                return self._make(make)(**self._make({"dict": options}))
            case {"ours": name} if name in plugins.shipped_learners():
                return plugins.shipped_learners()[name]
            case {"module": module, "name": name}:
                return self._named_in(module, name)
            case dict():
                raise NoRecipeError
        return float(recipe) if recipe in ("inf", "-inf") else recipe

    def _named_in(self, module: str, name: str) -> Any:
        if package_of(module) == "qbandits":  # its modules move, and its public names stay
            homes = [sys.modules["qbandits"], sys.modules.get(module)]
        else:
            homes = [self._module(module)]
        for home in homes:
            if hasattr(home, name):
                return getattr(home, name)
        raise NoRecipeError

    def _load(self, module: str) -> Any:
        if module not in self._study.files:
            notify(f"running code from the module {module!r}, which the folder names")
            return plugins.import_module(module)
        file = plugins.UsersFile(**self._study.files[module])
        notify(f"running the folder's own copy of {file.path}")
        return plugins.run_file(module, file)

    def _problem(self, name: str) -> Named:
        stored = self._study.problems[name]
        with self._making(f"the problem {name!r}"):
            if key := stored.get("draw_code"):
                draw = self._users(f"the family {name!r}", key).value
                family = Family(draw, name=name, tags=stored["tags"])
                return _named(name, family, without_facts(stored))
            return _named(name, stored_problem(stored, name), without_facts(stored))

    def _noise(self, name: str) -> Named:
        stored = self._study.noise[name]
        with self._making(f"the noise {name!r}"):
            if "of_engine" in stored:
                return self._samplers_noise(name)
            source = stored_noise(stored, name)
            noise = _named(name, source and as_error_model(source), without_errors(stored))
            if digest(describe_noise(noise.value)) != noise.digest:
                raise NoRecipeError
        return noise

    def _samplers_noise(self, name: str) -> Named:
        """Return a sampler's own noise, if the engine still has it when it is made as before."""
        stored = self._study.noise[name]
        given = as_error_model(stored_noise(stored["given"], name) if "given" in stored else None)
        _, (noise,) = choose_engine(
            self.engine().make, [_named(name, given, describe_noise(given))]
        )
        if noise.digest != digest(without_errors(stored)):
            raise NoRecipeError
        return noise._replace(name=name)

    @contextmanager
    def _making(self, subject: str) -> Iterator[None]:
        try:
            with error_context(subject):
                yield
        except NoRecipeError:
            raise InputError(
                f"{subject} cannot be made again from {self._folder} alone; "
                "run the script or command that made it again, which resumes too"
            ) from None
        except (KeyError, TypeError, IndexError) as error:
            raise InputError(
                f"{subject} cannot be made from {self._folder / MANIFEST} ({error!r}); "
                "the file is damaged, or from a later release"
            ) from error


def _named(name: str, value: Any, description: Json) -> Named:
    if value is None:
        raise NoRecipeError
    return Named(name, value, description, digest(description))


def _recipe_from(settings: Any, key: str = "") -> Any:
    """The recipe of a shipped policy, whose description says all."""
    if isinstance(settings, list):
        return {"tuple": [_recipe_from(item) for item in settings]}
    if not isinstance(settings, dict):
        return settings
    if key == "assumed_noise":
        return {"noise": settings}
    options = {name: _recipe_from(item, name) for name, item in settings.items() if name != "class"}
    return {"call": {"ours": settings.get("class")}, "options": options}


def stored_noises(study: Manifest, folder: Path) -> list[Any]:
    """Return the noise models that the study's policies ran under."""
    names = dict.fromkeys(entry.noise for entry in study.cells if not entry.is_rival)
    return [Rebuilder(study, folder).noise(name).value.source for name in names]


def shared_settings(study: Manifest, folder: Path, stated: dict[str, Any]) -> dict[str, Any]:
    """Return `stated`, and where it is silent, what every cell of the study has in common."""
    settings = {key: getattr(study, key) for key in ("name", "seed", "accounting", "runs")} | stated
    if "engine" not in stated:
        engine = Rebuilder(study, folder).engine()
        settings["engine"] = partial(engine.make, **engine.limits) if engine.limits else engine.make
    return settings


def inherited_plan(study: Manifest, folder: Path, stated: dict[str, Any]) -> Plan:
    """Return the stored cells, with the stated entries in place of their own on those axes.

    Only what the extension needs is made again. So rivals can be added to a sampler's study.
    """
    for_both = not stated.keys().isdisjoint({"problems", "horizons", "runs"})
    for_policies = not stated.keys().isdisjoint({"policies", "noise", "deltas", "engine"})
    has_rivals = any("rival" in entry.roles for entry in study.cells)
    parts: dict[Role, dict[str, Any]] = {}
    if for_both or for_policies or "rivals" not in stated:
        parts["policy"] = {key: value for key, value in stated.items() if key != "rivals"}
    follow_deltas = "deltas" in stated and any(c.takes_deltas for c in study.cells if c.is_rival)
    if "rivals" in stated or follow_deltas or (has_rivals and (for_both or not for_policies)):
        own = {k: v for k, v in stated.items() if k not in ("policies", "rivals")}
        own |= {"policies": stated["rivals"]} if "rivals" in stated else {}
        parts["rival"] = own | {"noise": ["none"], "engine": DEFAULT_ENGINE.make}
    rebuilder = Rebuilder(study, folder)
    plans = [
        _inherited(rebuilder, study, role, shared_settings(study, folder, own), own)
        for role, own in parts.items()
    ]
    return with_cells(plans[0], (cell for plan in plans for cell in plan.cells))


def _inherited(
    rebuilder: Rebuilder, study: Manifest, role: Role, settings: Json, stated: Json
) -> Plan:
    """The cells of one role. Stated rivals meet every problem and horizon of the study."""
    is_any = role == "rival" and "policies" in stated
    cells = [entry for entry in study.cells if is_any or role in entry.roles]
    kept = [axis for key, axis in _AXES.items() if key not in stated]

    def labels(axis: str) -> list[Any]:
        return [*dict.fromkeys(getattr(entry, axis) for entry in cells)]

    if "problem" in kept:
        settings["problems"] = [rebuilder.problem(name).value for name in labels("problem")]
    if "noise" in kept:
        settings["noise"] = {name: rebuilder.noise(name).value for name in labels("noise")}
    settings.setdefault("horizons", labels("horizon"))
    if "policy" in kept:
        problems = _with_stored_policies(rebuilder, cells, settings["problems"], "problem" in kept)
        kept += [] if "deltas" in stated else ["delta"]
        # Stored policies keep their sigma, and each takes the deltas that it had.
        options: Json = {"delta": [*dict.fromkeys([*study.deltas, None])], "sigma": None}
    else:
        problems = [(problem, stated["policies"]) for problem in settings["problems"]]
        options = {"delta": study.deltas, "sigma": study.sigma}
        if role == "rival":
            check_rivals_suit(stated["policies"].items(), settings["problems"])
    if role == "rival" or "policy" in kept:
        problems = _suiting(problems, can_rival if role == "rival" else can_play)
    settings["problems"] = problems
    policies = [policy for _, own in problems for policy in own.values()]
    for key, option in (("deltas", "delta"), ("sigma", "sigma")):
        if any(is_unset(policy, option) for policy in policies):
            settings.setdefault(key, options[option])
        elif role == "rival":
            settings.pop(key, None)
    if not problems:
        if role == "policy":
            raise InputError("the stored policies are for linear problems; name one that suits")
        notify("no stored rival can play the new problem; name one that can, with --rival")
        return rebuilder.plan([])
    plan = plan_of(Experiment(**settings)) if role == "policy" else _plan_of_rivals(settings)
    return _where_stored(plan, cells, kept, "runs" in stated)


def _plan_of_rivals(settings: Json) -> Plan:
    """The plan in which the policies of `settings`, which may differ by problem, are rivals."""
    deltas = settings.get("deltas", [None])
    with_default: Json = {"deltas": [*dict.fromkeys([*deltas, None])]}
    plan = plan_of(Experiment(**settings | with_default))
    cells = []
    for cell in plan.cells:
        takes_deltas = cell.takes_deltas and stops(cell.policy.value)
        if not cell.takes_deltas or cell.delta in (deltas if takes_deltas else [None]):
            cells.append(dataclasses.replace(cell, roles=("rival",), takes_deltas=takes_deltas))
    return dataclasses.replace(with_cells(plan, cells), deltas=[])


def _with_stored_policies(
    rebuilder: Rebuilder, cells: list[CellEntry], problems: Sequence[Any], are_stored: bool
) -> list[tuple[Any, dict[str, Any]]]:
    """Each problem with its own stored policies, or a new one with all of them."""
    own: dict[str | None, dict[str, Any]] = {}
    for entry in cells:
        policies = own.setdefault(entry.problem if are_stored else None, {})
        if entry.policy not in policies:
            policy = rebuilder.policy(entry).value
            if entry.delta and entry.takes_deltas and dataclasses.is_dataclass(policy):
                policy = dataclasses.replace(policy, delta=None)  # type: ignore[type-var]
            policies[entry.policy] = policy
    return [(problem, own[problem.name if are_stored else None]) for problem in problems]


def _suiting(
    problems: list[tuple[Any, Json]], suits: Callable[[Any, Any], bool]
) -> list[tuple[Any, Json]]:
    """Each problem with those of its policies that suit it, if any do."""
    found = (
        (problem, {label: policy for label, policy in own.items() if suits(policy, problem)})
        for problem, own in problems
    )
    return [(problem, own) for problem, own in found if own]


def _where_stored(plan: Plan, entries: list[CellEntry], kept: list[str], has_runs: bool) -> Plan:
    """The plan without the combinations of inherited entries that the folder never had."""
    parts: dict[str, Callable[[Cell], Any]] = {
        "problem": lambda cell: cell.problem.name,
        "policy": lambda cell: cell.policy_name,
        "noise": lambda cell: cell.noise.name,
        "horizon": lambda cell: cell.horizon,
        "delta": lambda cell: cell.delta,
    }
    runs: dict[str, int] = {}  # the most, by the inherited labels and by base ID
    for entry in entries:
        for key in (str([getattr(entry, axis) for axis in kept]), entry.base_id):
            runs[key] = max(entry.runs, runs.get(key, 0))
    cells = []
    for cell in plan.cells:
        if found := runs.get(str([parts[axis](cell) for axis in kept])):
            wanted = cell.runs if has_runs else runs.get(cell.base_id, found)
            cells.append(dataclasses.replace(cell, runs=wanted))
    return with_cells(plan, cells)
