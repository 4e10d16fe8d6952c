"""experiment.json: what a results folder holds, with recipes to make its policies again."""

import functools
import json
import platform
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from qbandits._base import limits
from qbandits._base.errors import InputError, notify
from qbandits._version import __version__
from qbandits.estimators.registry import ESTIMATORS
from qbandits.experiments import plugins
from qbandits.experiments.describe import Json, describe, describe_known, digest
from qbandits.experiments.experiment import Named
from qbandits.experiments.json_forms import (
    is_well_formed,
    model_errors,
    problem_facts,
    stored_noise,
)
from qbandits.experiments.plan import Cell, Identified, Plan
from qbandits.noise.model import as_error_model
from qbandits.policies.registry import POLICIES, is_classical

FORMAT_VERSION = 3
MANIFEST = "experiment.json"
_NONE = type(None)
_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("name", "accounting", "engine"), str),
    **dict.fromkeys(("seed", "runs"), int),
    **dict.fromkeys(("versions", "cells", "deltas", "sweeps"), list),
    **dict.fromkeys(("problems", "noise", "code", "files", "engine_limits"), dict),
    "sigma": (int, float, _NONE),
    "engine_code": (str, _NONE),
}
_CELL_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("id", "problem", "policy", "noise"), str),
    **dict.fromkeys(("horizon", "runs"), int),
    "delta": object,
    "classical": bool,
    "roles": list,
    "engine": str,
    "policy_settings": dict,
    "code": (str, _NONE),
}
_FINGERPRINT_KINDS = {"python": str, "code": dict, "values": dict, "hints": dict, "unseen": list}


class NoRecipeError(Exception):
    """Only the script that made the value can make it again."""


def recipe_for(value: Any, files: Json) -> Any:
    """`files` gains the text of each user's file that the recipe needs."""
    if value is None or isinstance(value, bool | int | float | str):
        return describe(value)
    if isinstance(value, list | tuple):
        return {type(value).__name__: [recipe_for(item, files) for item in value]}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: recipe_for(item, files) for key, item in value.items()}}
    if describe_known(value) is not None:
        try:
            noise = as_error_model(value)
        except InputError:
            raise NoRecipeError from None
        return {"noise": describe(noise) | model_errors(noise)}
    if (making := plugins.making_of(value)) is None:
        return _reference(value, files)
    make, options = making
    options = {key: recipe_for(item, files) for key, item in options.items()}
    return {"call": _reference(make, files), "options": options}


def recipe_from(settings: Any, key: str = "") -> Any:
    """From a cell's `policy_settings`, which is all that format 1 has."""
    if isinstance(settings, list):
        return {"tuple": [recipe_from(item) for item in settings]}
    if not isinstance(settings, dict):
        return settings
    if key == "assumed_noise":
        return {"noise": settings}
    options = {name: recipe_from(item, name) for name, item in settings.items() if name != "class"}
    return {"call": {"ours": settings.get("class")}, "options": options}


class Maker:
    """Follows recipes. This runs the user's code that they name, so only resuming does it."""

    def __init__(self, files: Json) -> None:
        self._files = files
        self._module = functools.cache(self._load)

    def make(self, recipe: Any) -> Any:
        match recipe:
            case {"list": items}:
                return [self.make(item) for item in items]
            case {"tuple": items}:
                return tuple(self.make(item) for item in items)
            case {"dict": items}:
                return {key: self.make(item) for key, item in items.items()}
            case {"noise": stored} if (noise := stored_noise(stored, "")) is not None:
                return noise
            case {"call": make, "options": options}:
                return self.make(make)(**self.make({"dict": options}))
            case {"ours": name} if name in _ours():
                return _ours()[name]
            case {"module": module, "name": name} if hasattr(self._module(module), name):
                return getattr(self._module(module), name)
            case dict():
                raise NoRecipeError
        return float(recipe) if recipe in ("inf", "-inf") else recipe

    def _load(self, module: str) -> Any:
        if module not in self._files:
            notify(f"running code from the module {module!r}, which the folder names")
            return plugins.import_module(module)
        file = plugins.UsersFile(**self._files[module])
        notify(f"running the folder's own copy of {file.path}")
        return plugins.run_file(module, file)


def _ours() -> dict[str, Callable[..., Any]]:
    return {kind.__qualname__: kind for kind in (*POLICIES.values(), *ESTIMATORS.values())}


def _reference(code: Any, files: Json) -> Json:
    module, name = getattr(code, "__module__", "__main__"), getattr(code, "__qualname__", "")
    if _ours().get(name) is code:
        return {"ours": name}
    if module in plugins.FILES:  # a later load of the same text gives other, equal classes
        is_found = hasattr(sys.modules.get(module), name)
        files[module] = plugins.FILES[module]._asdict()
    else:
        is_found = module != "__main__" and getattr(sys.modules.get(module), name, None) is code
    if not is_found:
        raise NoRecipeError
    return {"module": module, "name": name}


@cache
def library_versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("qiskit", "qiskit-aer", "numpy", "scipy", "numba")
    }
    return {"qbandits": __version__, "python": platform.python_version(), **libraries}


def build_manifest(plan: Plan) -> Json:
    problems = {cell.problem.name: cell.problem for cell in plan.cells}
    noises = {cell.noise.name: cell.noise for cell in plan.cells}
    code: Json = {}
    files: Json = {}
    keys = {owner: _record(owner, code, files) for owner in plan.code()}
    draws = {name: {"draw_code": keys[draw]} for name, draw in plan.draws.items()}
    manifest = {
        "format": "qbandits-results",
        "format_version": FORMAT_VERSION,
        "name": plan.name,
        "seed": plan.seed,
        "runs": max(cell.runs for cell in plan.cells),
        "accounting": plan.accounting,
        "engine": plan.engine.name,
        "engine_limits": plan.engine.limits,
        "engine_code": keys[plan.engine.maker],
        "deltas": plan.deltas,
        "sigma": describe(plan.sigma),
        "versions": [library_versions()],
        "cells": [_entry(cell) | {"code": keys[cell.policy]} for cell in plan.cells],
        "noise": {name: _noise_entry(noise) for name, noise in noises.items()},
        "problems": {
            name: {**problem_facts(problem.value), **problem.description, **draws.get(name, {})}
            for name, problem in problems.items()
        },
        "code": code,
        "files": files,
    }
    return manifest | {"sweeps": [identity(manifest)]}


def _entry(cell: Cell) -> Json:
    return {
        "id": cell.id,
        "problem": cell.problem.name,
        "policy": cell.policy_name,
        "noise": cell.noise.name,
        "horizon": cell.horizon,
        "delta": describe(getattr(cell.policy.value, "delta", None)),
        "runs": cell.runs,
        "classical": is_classical(cell.policy.value),
        "roles": list(cell.roles),
        "engine": cell.engine.name,
        "policy_settings": cell.policy.description,
    }


def _noise_entry(noise: Named) -> Json:
    is_hidden = "of_engine" in noise.description
    return noise.description | ({} if is_hidden else model_errors(noise.value))


def _record(owner: Identified, code: Json, files: Json) -> str | None:
    """Add a user's policy or engine to the table of code, and give its key there."""
    if owner.fingerprint is None:
        return None
    try:
        recipe = recipe_for(owner.value, files)
    except (NoRecipeError, RecursionError):
        recipe = None
    key = digest([owner.description, owner.fingerprint])
    code[key] = {"fingerprint": owner.fingerprint, "recipe": recipe}
    return key


def fingerprint_in(manifest: Json, key: str | None) -> Json | None:
    return None if key is None else dict(manifest["code"][key]["fingerprint"])


def identity(manifest: Json) -> str:
    """Equal for experiments that differ only in labels, order and the number of runs."""
    return digest([str(manifest["seed"]), sorted({cell["id"] for cell in manifest["cells"]})])


def wanted_runs(manifest: Json) -> dict[str, int]:
    """By cell id. Two labels for one thing share their runs."""
    wanted: dict[str, int] = {}
    for cell in manifest["cells"]:
        wanted[cell["id"]] = max(cell["runs"], wanted.get(cell["id"], 0))
    return wanted


def labelled_cells(manifest: Json) -> list[Json]:
    """The cells as users see them, no two of which have the same labels."""

    def place(cell: Json) -> str:
        return str([cell[key] for key in ("problem", "policy", "noise", "delta", "horizon")])

    swept = {place(cell) for cell in manifest["cells"] if "policy" in cell["roles"]}
    return [
        cell | {"policy": f"{cell['policy']} (rival)"}
        if cell["roles"] == ["rival"] and place(cell) in swept
        else cell
        for cell in manifest["cells"]
    ]


def read_manifest(folder: Path) -> Json:
    """With the entries of the current format, whichever it was stored in."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no results: there is no {MANIFEST} in it") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != "qbandits-results":
        raise InputError(f"{path} was not written by qbandits")
    if manifest.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {manifest.get('format_version')!r}, and this release "
            f"reads up to version {FORMAT_VERSION}; upgrade qbandits"
        )
    with suppress(TypeError, AttributeError, KeyError):
        manifest = _from_format_1(manifest) if manifest["format_version"] == 1 else manifest
        manifest = _from_format_2(manifest) if manifest["format_version"] <= 2 else manifest
        if _is_whole(manifest):
            return dict(manifest)
    raise InputError(f"{path} is damaged: entries are missing or malformed")


def _from_format_1(manifest: Json) -> Json:
    cells = [cell | {"runs": manifest["runs"], "code": None} for cell in manifest["cells"]]
    for cell in cells:
        if not isinstance(cell["policy_settings"], dict):  # a named tuple, without its class
            cell["policy_settings"] = {"items": cell["policy_settings"]}
    # An option that a policy's label does not show came from the sweep.
    swept = {c["policy"] for c in cells if c["delta"] is not None and "delta=" not in c["policy"]}
    sigmas = (c["policy_settings"].get("sigma") for c in cells if "sigma=" not in c["policy"])
    return manifest | {
        "engine_limits": {},
        "engine_code": None,
        "deltas": [*dict.fromkeys(c["delta"] for c in cells if c["policy"] in swept)] or [None],
        "sigma": next((sigma for sigma in sigmas if isinstance(sigma, int | float)), None),
        "cells": cells,
        "problems": {name: entry | {"format": 1} for name, entry in manifest["problems"].items()},
        "code": {},
        "files": {},
        "sweeps": [identity(manifest)],
    }


def _from_format_2(manifest: Json) -> Json:
    new = {"roles": ["policy"], "engine": manifest["engine"]}
    problems = {
        name: {"tags": {"arms": entry["random_arms"]} if "random_arms" in entry else {}} | entry
        for name, entry in manifest["problems"].items()
    }
    return manifest | {"cells": [cell | new for cell in manifest["cells"]], "problems": problems}


def _is_whole(manifest: Json) -> bool:
    code = manifest["code"]
    return (
        all(isinstance(manifest[key], kind) for key, kind in _KINDS.items())
        and all(isinstance(e, dict) for t in ("problems", "noise") for e in manifest[t].values())
        and all(map(is_well_formed, manifest["problems"].values()))
        and all(
            "recipe" in entry and isinstance(entry["fingerprint"][key], kind)
            for entry in code.values()
            for key, kind in _FINGERPRINT_KINDS.items()
        )
        and manifest["engine_code"] in (None, *code)
        and bool(manifest["cells"])
        and all(
            all(isinstance(cell[key], kind) for key, kind in _CELL_KINDS.items())
            and re.fullmatch("[0-9a-f]{16}", cell["id"])
            and 1 <= cell["runs"] <= limits.RUNS
            and cell["problem"] in manifest["problems"]
            and cell["noise"] in manifest["noise"]
            and (cell["code"] is None or cell["code"] in code)
            for cell in manifest["cells"]
        )
    )
