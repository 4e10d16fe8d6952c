"""A stored study's plan, made again from its manifest, alone or with an extension."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from qbandits._base.errors import InputError, error_context, notify
from qbandits.bandits.families import Family, is_linear
from qbandits.engines.registry import ENGINES
from qbandits.experiments.describe import Json, describe, digest
from qbandits.experiments.experiment import Experiment, Named, is_unset
from qbandits.experiments.joining import check_same
from qbandits.experiments.json_forms import (
    describe_noise,
    stored_noise,
    stored_problem,
    without_errors,
    without_facts,
)
from qbandits.experiments.manifest import (
    MANIFEST,
    Maker,
    NoRecipeError,
    fingerprint_in,
    recipe_from,
    wanted_runs,
)
from qbandits.experiments.plan import (
    DEFAULT_ENGINE,
    Cell,
    EngineChoice,
    Identified,
    Plan,
    Role,
    plan_of,
    with_cells,
)
from qbandits.noise.model import as_error_model
from qbandits.policies.registry import LINEAR_POLICIES

_AXES = {"problems": "problem", "policies": "policy", "noise": "noise", "horizons": "horizon"}


class Revival:
    def __init__(self, manifest: Json, folder: Path) -> None:
        self._manifest = manifest
        self._folder = folder
        self._maker = Maker(manifest["files"])
        self._policies: dict[str, Identified] = {}
        self.problem = cache(self._problem)
        self.noise = cache(self._noise)

    def plan(self, entries: Sequence[Json]) -> Plan:
        """These cells, under their stored ids."""
        stored, only_rivals = self._manifest, all(e["roles"] == ["rival"] for e in entries)
        engine = DEFAULT_ENGINE if only_rivals else self.engine()
        cells = tuple(
            Cell(
                entry["id"],
                self.problem(entry["problem"]),
                entry["policy"],
                self.policy(entry),
                self.noise(entry["noise"]),
                entry["horizon"],
                entry["runs"],
                engine if "policy" in entry["roles"] else DEFAULT_ENGINE,
                tuple(entry["roles"]),
            )
            for entry in entries
        )
        settings = stored["name"], stored["seed"], stored["accounting"]
        return Plan(*settings, engine, engine.maker, cells, stored["deltas"], stored["sigma"])

    def engine(self) -> EngineChoice:
        name, key = self._manifest["engine"], self._manifest["engine_code"]
        with self._making(f"the engine {name!r}"):
            if key is None and name not in ENGINES:
                raise NoRecipeError
            make = ENGINES[name] if key is None else self._users("the engine", key).value
            return EngineChoice(name, make, self._manifest["engine_limits"])

    def policy(self, entry: Json) -> Identified:
        subject, settings = f"the policy {entry['policy']!r}", entry["policy_settings"]
        if (key := entry["code"] or digest(settings)) not in self._policies:
            with self._making(subject):
                if entry["code"]:
                    policy = self._users(subject, key)
                else:
                    policy = Identified(self._maker.make(recipe_from(settings)))
                    if digest(policy.description) != key:
                        raise NoRecipeError
            self._policies[key] = policy
        return self._policies[key]

    def _users(self, subject: str, key: str) -> Identified:
        if (recipe := self._manifest["code"][key]["recipe"]) is None:
            raise NoRecipeError
        made = Identified(self._maker.make(recipe))
        check_same(subject, fingerprint_in(self._manifest, key), made.fingerprint, self._folder)
        return made

    def _problem(self, name: str) -> Named:
        stored = self._manifest["problems"][name]
        with self._making(f"the problem {name!r}"):
            if key := stored.get("draw_code"):
                draw = self._users(f"the family {name!r}", key).value
                family = Family(draw, name=name, tags=stored["tags"])
                return _named(name, family, without_facts(stored))
            return _named(name, stored_problem(stored, name), without_facts(stored))

    def _noise(self, name: str) -> Named:
        stored = self._manifest["noise"][name]
        with self._making(f"the noise {name!r}"):
            source = stored_noise(stored, name)
            noise = _named(name, source and as_error_model(source), without_errors(stored))
            if digest(describe_noise(noise.value)) != noise.digest:
                raise NoRecipeError
        return noise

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


def stored_noises(stored: Json, folder: Path) -> list[Any]:
    """The noise models that the study's policies ran under."""
    names = (entry["noise"] for entry in stored["cells"] if "policy" in entry["roles"])
    return [Revival(stored, folder).noise(name).value.source for name in dict.fromkeys(names)]


def shared_settings(stored: Json, folder: Path, stated: dict[str, Any]) -> dict[str, Any]:
    """`stated`, and where it is silent, what every cell of the folder has in common."""
    settings = {key: stored[key] for key in ("name", "seed", "accounting", "runs")} | stated
    if "engine" not in stated:
        engine = Revival(stored, folder).engine()
        settings["engine"] = partial(engine.make, **engine.limits) if engine.limits else engine.make
    return settings


def inherited_plan(stored: Json, folder: Path, stated: dict[str, Any]) -> Plan:
    """The stored cells, with the stated entries in place of their own on those axes.

    Only what the extension needs is made again. So rivals can be added to a sampler's study.
    """
    revival = Revival(stored, folder)
    for_both = not stated.keys().isdisjoint({"problems", "horizons", "runs"})
    for_policies = not stated.keys().isdisjoint({"policies", "noise", "deltas", "engine"})
    has_rivals = any("rival" in entry["roles"] for entry in stored["cells"])
    plans = []
    if for_both or for_policies or "rivals" not in stated:
        own = {key: value for key, value in stated.items() if key != "rivals"}
        plans.append(
            _inherited(revival, stored, "policy", shared_settings(stored, folder, own), own)
        )
    if "rivals" in stated or (has_rivals and (for_both or not for_policies)):
        own = {k: v for k, v in stated.items() if k not in ("policies", "rivals")}
        own |= {"noise": ["none"], "deltas": [None], "engine": DEFAULT_ENGINE.make}
        own |= {"policies": stated["rivals"]} if "rivals" in stated else {}
        plans.append(
            _inherited(revival, stored, "rival", shared_settings(stored, folder, own), own)
        )
    return with_cells(plans[0], (cell for plan in plans for cell in plan.cells))


def _inherited(
    revival: Revival, stored: Json, role: Role, settings: dict[str, Any], stated: dict[str, Any]
) -> Plan:
    """The cells of one role. Stated rivals meet every problem and horizon of the study."""
    is_any = role == "rival" and "policies" in stated
    cells = [entry for entry in stored["cells"] if is_any or role in entry["roles"]]
    kept = [axis for key, axis in _AXES.items() if key not in stated]

    def labels(axis: str) -> list[Any]:
        return [*dict.fromkeys(entry[axis] for entry in cells)]

    if "problem" in kept:
        settings["problems"] = [revival.problem(name).value for name in labels("problem")]
    if "noise" in kept:
        settings["noise"] = {name: revival.noise(name).value for name in labels("noise")}
    settings.setdefault("horizons", labels("horizon"))
    if "policy" in kept:
        settings["problems"] = _with_stored_policies(
            revival, cells, settings["problems"], "problem" in kept, stored["deltas"]
        )
        policies = [policy for _, own in settings["problems"] for policy in own.values()]
        kept += [] if "deltas" in stated else ["delta"]
        # Stored policies keep their sigma, and each takes the deltas that it had.
        options = {"delta": [*dict.fromkeys([*stored["deltas"], None])], "sigma": None}
    else:
        policies = list(stated["policies"].values())
        options = {"delta": stored["deltas"], "sigma": stored["sigma"]}
    for key, option in (("deltas", "delta"), ("sigma", "sigma")):
        if any(is_unset(policy, option) for policy in policies):
            settings.setdefault(key, options[option])
    if not settings["problems"]:
        if role == "policy":
            raise InputError("the stored policies are for linear problems; name one that suits")
        notify("the stored rivals are for linear problems; name one that suits, with --rival")
        return revival.plan([])
    plan = _where_stored(plan_of(Experiment(**settings)), cells, kept, "runs" in stated)
    return with_cells(plan, (dataclasses.replace(cell, roles=(role,)) for cell in plan.cells))


def _with_stored_policies(
    revival: Revival,
    cells: list[Json],
    problems: Sequence[Any],
    are_stored: bool,
    deltas: list[Any],
) -> list[tuple[Any, dict[str, Any]]]:
    """Each problem with its own stored policies, or a new one with all that can play it."""
    own: dict[str | None, dict[str, Any]] = {}
    for entry in cells:
        policies = own.setdefault(entry["problem"] if are_stored else None, {})
        if (label := entry["policy"]) not in policies:
            policy = revival.policy(entry).value
            is_swept = entry["delta"] in deltas and "delta=" not in label
            if entry["delta"] and is_swept and dataclasses.is_dataclass(policy):
                policy = dataclasses.replace(policy, delta=None)  # type: ignore[type-var]
            policies[label] = policy
    entries = []
    for problem in problems:
        linear = is_linear(problem)
        offered = own[problem.name if are_stored else None].items()
        policies = {k: p for k, p in offered if linear or not isinstance(p, LINEAR_POLICIES)}
        entries += [(problem, policies)] if policies else []
    return entries


def _where_stored(plan: Plan, entries: list[Json], kept: list[str], has_runs: bool) -> Plan:
    """Without the combinations of inherited entries that the folder never had."""
    parts: dict[str, Callable[[Cell], Any]] = {
        "problem": lambda cell: cell.problem.name,
        "policy": lambda cell: cell.policy_name,
        "noise": lambda cell: cell.noise.name,
        "horizon": lambda cell: cell.horizon,
        "delta": lambda cell: describe(getattr(cell.policy.value, "delta", None)),
    }
    runs: dict[str, int] = {}
    for entry in entries:
        place = str([entry[axis] for axis in kept])
        runs[place] = max(entry["runs"], runs.get(place, 0))
    held, cells = wanted_runs({"cells": entries}), []
    for cell in plan.cells:
        if found := runs.get(str([parts[axis](cell) for axis in kept])):
            wanted = cell.runs if has_runs else held.get(cell.id, found)
            cells.append(dataclasses.replace(cell, runs=wanted))
    return with_cells(plan, cells)
