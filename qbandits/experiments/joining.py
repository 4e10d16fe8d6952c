"""One study from two: matching their cells, or a refusal that names how they conflict."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from operator import itemgetter
from pathlib import Path

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, notify
from qbandits.engines.registry import ENGINES
from qbandits.experiments.describe import Json, describe, digest
from qbandits.experiments.experiment import Named
from qbandits.experiments.fingerprint import Difference, difference, essence
from qbandits.experiments.json_forms import (
    differ_only_in_spelling,
    stored_problem,
    without_errors,
    without_facts,
)
from qbandits.experiments.manifest import fingerprint_in, identity, wanted_runs
from qbandits.experiments.plan import Cell, Plan, with_cells

_NAMES_SHOWN = 4
_HIDDEN = {"code", "of_engine"}
# Labels that nobody chose, which different things may well share.
_GENERIC_LABEL = re.compile(r"(\d+ arms|.+ in \d+ dimensions|ball|custom)( \(\d+\))?")
_NUMBER = re.compile(r" \(\d+\)$")


class Contents:
    """What a manifest's entries compute, whatever their labels and ids."""

    def __init__(self, manifest: Json) -> None:
        self.manifest = manifest
        self.problems = {n: digest(without_facts(e)) for n, e in manifest["problems"].items()}
        self.noise = {n: digest(without_errors(e)) for n, e in manifest["noise"].items()}

    def fingerprint(self, entry: Json) -> Json | None:
        return fingerprint_in(self.manifest, entry["code"])

    def key(self, entry: Json) -> str:
        policy = policy_key(entry["policy_settings"], self.fingerprint(entry))
        place = self.problems[entry["problem"]], self.noise[entry["noise"]], entry["horizon"]
        return digest([policy, entry["delta"], *place])


def policy_key(settings: Json, fingerprint: Json | None) -> str:
    """Equal for policies that differ at most in delta, comments and layout."""
    if fingerprint is not None and "@" in str(settings):
        return essence(fingerprint)
    return digest({key: value for key, value in settings.items() if key != "delta"})


def matched(plan: Plan, stored: Json, folder: Path) -> Plan:
    """`plan`, with each cell that the folder holds under the id, and so the seeds, stored there."""
    plan, contents = _with_stored_circuits(plan, stored), Contents(stored)
    by_id = {entry["id"]: entry for entry in stored["cells"]}
    taken = {cell.id for cell in plan.cells}
    free = [entry for entry in stored["cells"] if entry["id"] not in taken]
    by_key = {contents.key(entry): entry for entry in free}
    cells, checked = [], set()
    for cell in plan.cells:
        entry = by_id.get(cell.id) or (free and _look_alike(plan, cell, by_id, by_key))
        if entry and (cell.policy, entry["code"]) not in checked:
            checked.add((cell.policy, entry["code"]))
            if "@" in str(cell.policy.description) or contents.fingerprint(entry):
                subject = f"the policy {cell.policy_name!r}"
                check_same(subject, contents.fingerprint(entry), cell.policy.fingerprint, folder)
        cells.append(replace(cell, id=entry["id"]) if entry else cell)
    return with_cells(plan, cells)


def check_same(subject: str, stored: Json | None, now: Json | None, folder: Path) -> None:
    """Refuse code that has changed, and say what cannot be checked."""
    if stored is None and now is None:
        return
    if stored is None or now is None:
        unknown = "the values and modules that it reads, which format 1 did not record"
        changed, doubts = Difference([], [unknown])
    else:
        changed, doubts = difference(stored, now)
    if changed:
        raise InputError(
            f"{folder} holds a different experiment: {subject} has changed since it was stored "
            f"({listing(changed)}); undo the change, or use another folder"
        )
    if doubts:
        notify(
            f"cannot tell whether {subject} has changed since it was stored, because of "
            f"{listing(doubts)}; the runs in {folder} are reused, so if it has, use another folder"
        )


def listing(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _look_alike(plan: Plan, cell: Cell, by_id: Json, by_key: Json) -> Json | None:
    """The entry that format 1 made for `cell`, or one whose code differs only in its comments."""
    entry: Json | None = by_id.get(_former_id(plan, cell))
    if entry is not None and entry["code"] is None:
        if "code" in cell.problem.description or cell.noise.description.keys() & _HIDDEN:
            notify(
                f"cannot tell whether {cell.problem.name!r} under {cell.noise.name!r} has changed: "
                "format 1 did not record its code or its backend; the stored runs are reused"
            )
        return entry
    policy = policy_key(cell.policy.description, cell.policy.fingerprint)
    delta = describe(getattr(cell.policy.value, "delta", None))
    return by_key.get(digest([policy, delta, cell.problem.digest, cell.noise.digest, cell.horizon]))


def _former_id(plan: Plan, cell: Cell) -> str:
    problem = cell.problem.digest
    if "code" in cell.problem.description:
        problem = digest({k: v for k, v in cell.problem.description.items() if k != "code"})
    noise, engine = digest(describe(cell.noise.value)), plan.given_engine.former_description
    policy = cell.policy.former_description
    return digest([problem, policy, noise, cell.horizon, plan.accounting, engine])


def _with_stored_circuits(plan: Plan, stored: Json) -> Plan:
    """A circuit file now translates to other gates than format 1 stored. A study keeps its own."""
    held = set(Contents(stored).problems.values())
    old = [entry for entry in stored["problems"].values() if entry.get("format") == 1]
    problems = {cell.problem.name: cell.problem for cell in plan.cells}

    @cache
    def as_stored(name: str) -> Named:
        problem = problems[name]
        for entry in () if problem.digest in held else old:
            if differ_only_in_spelling(entry, problem.description):
                notify(f"{name!r} keeps the gates that the folder's first runs were made with")
                names = {"arm_names": problem.value.arm_names}
                description = without_facts(entry)
                value = stored_problem(entry | names, name)
                return Named(name, value, description, digest(description))
        return problem

    def moved(cell: Cell) -> Cell:
        if (problem := as_stored(cell.problem.name)) is cell.problem:
            return cell
        return plan.identified(replace(cell, problem=problem))

    return with_cells(plan, map(moved, plan.cells)) if old else plan


def rerun(stored: Json, new: Json, folder: Path) -> Json:
    """For a sweep that adds no cell: the whole study, or one of the sweeps that built it."""
    _check_settings(stored, new, folder)
    if identity(new) == identity(stored):
        return _relabelled(stored, new)
    if identity(new) not in stored["sweeps"]:
        _check_policies(Contents(stored), Contents(new), folder)
        raise InputError(
            f"{folder} holds a different experiment (its problems, policies, noise or horizons); "
            "add to it with --extend (extend=True in Python), finish it as it is with "
            "qbandits resume, or use another folder"
        )
    return joined(stored, new, folder)


def extended(stored: Json, new: Json, folder: Path) -> Json:
    _check_settings(stored, new, folder)
    if wanted_runs(stored).keys() <= wanted_runs(new).keys():
        return _relabelled(stored, new)
    return joined(stored, new, folder)


def merged(stored: Json, new: Json, folder: Path) -> Json:
    _check_settings(stored, new, folder)
    ours, theirs = Contents(stored), Contents(new)
    ids = {ours.key(entry): entry["id"] for entry in stored["cells"]}
    held = {entry["id"]: entry for entry in stored["cells"]}
    for entry in new["cells"]:
        if twin := held.get(entry["id"]):
            subject = f"the policy {entry['policy']!r}"
            check_same(subject, ours.fingerprint(twin), theirs.fingerprint(entry), folder)
        elif theirs.key(entry) in ids:
            raise InputError(
                f"{entry['policy']!r} on {entry['problem']!r} has other seeds in {folder}, "
                "for its text differs there; keep that cell in only one part"
            )
    return joined(stored, new, folder)


def joined(stored: Json, new: Json, folder: Path) -> Json:
    """What the folder already has keeps its label."""
    ours, theirs = Contents(stored), Contents(new)
    _check_policies(ours, theirs, folder)
    held = wanted_runs(stored)
    added = [entry for entry in new["cells"] if entry["id"] not in held]
    problems, problem_labels = _with_entries("problems", ours, theirs, added, folder)
    noise, noise_labels = _with_entries("noise", ours, theirs, added, folder)
    labels = {_variant(ours, entry): entry["policy"] for entry in reversed(stored["cells"])}
    cells = {}
    for entry in added:
        label = labels.get(_variant(theirs, entry), entry["policy"])
        place = {"problem": problem_labels[entry["problem"]], "noise": noise_labels[entry["noise"]]}
        cells[entry["id"], label, *place.values()] = entry | place | {"policy": label}
    whole = stored | {"problems": problems, "noise": noise, "name": stored["name"] or new["name"]}
    return _completed(
        whole | {"cells": _in_order([*stored["cells"], *cells.values()])}, stored, new
    )


def _relabelled(stored: Json, new: Json) -> Json:
    """`new` names every stored cell, so its labels and order stand."""
    ours, theirs = Contents(stored), Contents(new)
    old = {ours.problems[name] for name, entry in stored["problems"].items() if "format" in entry}
    problems = {
        name: entry | ({"format": 1} if theirs.problems[name] in old else {})
        for name, entry in new["problems"].items()
    }
    return _completed(new | {"problems": problems}, stored, new)


def _completed(whole: Json, stored: Json, new: Json) -> Json:
    """With the most runs that either asks of each cell, and both tables of code."""
    before, now = wanted_runs(stored), wanted_runs(new)
    # A cell of format 1 gains its fingerprint now. One that has one keeps its first.
    first = {
        entry["id"]: entry["code"] for m in (new, stored) for entry in m["cells"] if entry["code"]
    }
    roles = defaultdict(set)
    for entry in (*stored["cells"], *new["cells"]):
        roles[entry["id"]].update(entry["roles"])
    cells = [
        entry
        | {"roles": sorted(roles[entry["id"]])}
        | {"runs": max(before.get(entry["id"], 0), now.get(entry["id"], 0))}
        | {"code": first.get(entry["id"])}
        for entry in whole["cells"]
    ]
    checks.whole("the number of cells", len(cells), 1, limits.CELLS)
    checks.whole("runs times cells", sum(entry["runs"] for entry in cells), 1, limits.TOTAL_RUNS)
    engine_code = stored["engine_code"] or new["engine_code"]
    draws = (entry.get("draw_code") for entry in whole["problems"].values())
    used, code = {engine_code, *first.values(), *draws}, new["code"] | stored["code"]
    code = {key: entry for key, entry in code.items() if key in used}
    files = {name: f for name, f in (new["files"] | stored["files"]).items() if name in str(code)}
    return whole | {
        "format_version": stored["format_version"],
        "runs": max(entry["runs"] for entry in cells),
        "engine": (stored if _has_only_rivals(new) else new)["engine"],
        "engine_limits": new["engine_limits"] or stored["engine_limits"],
        "engine_code": engine_code,
        "deltas": [*dict.fromkeys([*stored["deltas"], *new["deltas"]])],
        "sigma": stored["sigma"] or new["sigma"],
        "versions": stored["versions"],
        "cells": cells,
        "code": code,
        "files": files,
        "sweeps": [*dict.fromkeys([*stored["sweeps"], *new["sweeps"]])],
    }


def with_versions(manifest: Json, versions: list[Json], folder: Path) -> Json:
    if not (others := [each for each in versions if each not in manifest["versions"]]):
        return manifest
    notify(f"{folder} was begun with other library versions; experiment.json lists them all")
    return manifest | {"versions": [*manifest["versions"], *others]}


def _check_settings(stored: Json, new: Json, folder: Path) -> None:
    def refuse(key: str) -> InputError:
        return InputError(
            f"{folder} holds a different experiment (its {key} is {stored[key]}, not {new[key]}); "
            "use another folder"
        )

    for key in ("seed", "accounting"):
        if stored[key] != new[key]:
            raise refuse(key)
    if _has_only_rivals(new):
        return
    before, now = (fingerprint_in(each, each["engine_code"]) for each in (stored, new))
    if before is None and stored["engine"] not in ENGINES:
        # Format 1 knows a user's engine only through its cells' ids.
        if not wanted_runs(stored).keys() & wanted_runs(new).keys():
            raise InputError(
                f"{folder} holds a different experiment, or else its engine cannot be checked; "
                "name one of its cells too, or use another folder"
            )
    elif stored["engine"] != new["engine"] or (before is None) != (now is None):
        raise refuse("engine")
    check_same("the engine", before, now, folder)


def _has_only_rivals(manifest: Json) -> bool:
    """Rivals run on the default engine, so they suit a study on any."""
    return all(entry["roles"] == ["rival"] for entry in manifest["cells"])


def _check_policies(ours: Contents, theirs: Contents, folder: Path) -> None:
    """One label must not come to stand for two policies."""
    namesakes: dict[str, dict[object, Json]] = defaultdict(dict)
    for entry in ours.manifest["cells"]:
        key = entry["problem"], entry["code"], digest(entry["policy_settings"])
        namesakes[entry["policy"]][key] = entry
    held = wanted_runs(ours.manifest)
    distinct = {
        (entry["policy"], entry["problem"], entry["code"], digest(entry["policy_settings"])): entry
        for entry in theirs.manifest["cells"]
        if entry["id"] not in held
    }
    for entry in distinct.values():
        rivals = list(namesakes[entry["policy"]].values())
        if entry["code"] is None:  # ours may have other options on another problem
            problem = theirs.problems[entry["problem"]]
            rivals = [rival for rival in rivals if ours.problems[rival["problem"]] == problem]
        changes = [_changes(ours, rival, theirs, entry) for rival in rivals]
        if changes and all(changes):
            raise InputError(
                f"{folder} holds a different experiment: its {entry['policy']!r} is another "
                f"policy ({listing(changes[0])}); give this one its own label, "
                "or use another folder"
            )


def _changes(ours: Contents, stored: Json, theirs: Contents, entry: Json) -> list[str]:
    before, now = ours.fingerprint(stored), theirs.fingerprint(entry)
    if before is not None and now is not None and before["python"] == now["python"]:
        return difference(before, now).changed
    old, new = stored["policy_settings"], entry["policy_settings"]
    keys = sorted({*old, *new} - {"delta"})
    return [f"its {key}" for key in keys if digest(old.get(key)) != digest(new.get(key))]


def _variant(contents: Contents, entry: Json) -> str:
    policy = policy_key(entry["policy_settings"], contents.fingerprint(entry))
    return digest([policy, entry["delta"]])


def _with_entries(
    table: str, ours: Contents, theirs: Contents, added: list[Json], folder: Path
) -> tuple[Json, dict[str, str]]:
    """The table of problems or of noise with what `added` needs, and each new label's own there."""
    axis = "problem" if table == "problems" else "noise"
    entries, labels = dict(ours.manifest[table]), {}
    known = {key: name for name, key in reversed(getattr(ours, table).items())}
    for name in dict.fromkeys(entry[axis] for entry in added):
        key, entry = getattr(theirs, table)[name], theirs.manifest[table][name]
        if key not in known:
            known[key] = _free_label(name, entry, entries, axis, folder)
            entries[known[key]] = entry
        labels[name] = known[key]
    return entries, labels


def _free_label(name: str, entry: Json, entries: Json, axis: str, folder: Path) -> str:
    if name not in entries:
        return name
    is_other_theta = "theta" in entry and digest(entry["actions"]) == digest(
        entries[name].get("actions")
    )
    if not (is_other_theta or _GENERIC_LABEL.fullmatch(name)):
        raise InputError(
            f"{folder} holds a different experiment: its {axis} {name!r} is another one; "
            "give this one its own name, or use another folder"
        )
    numbered = (f"{_NUMBER.sub('', name)} ({number})" for number in count(2))
    label = next(label for label in numbered if label not in entries)
    notify(f"{folder} has another {axis} called {name!r}, so this one is {label!r}")
    return label


def _in_order(cells: list[Json]) -> list[Json]:
    """As one experiment with all these entries would list them."""

    def ranks(part: Callable[[Json], object]) -> list[int]:
        rank: dict[str, int] = {}
        return [rank.setdefault(str(part(entry)), len(rank)) for entry in cells]

    columns: list[Sequence[int]] = [
        ranks(lambda entry: entry["problem"]),
        [entry["roles"] == ["rival"] for entry in cells],
        ranks(lambda entry: (entry["problem"], entry["policy"])),
        *(ranks(itemgetter(key)) for key in ("delta", "noise", "horizon")),
    ]
    places = list(zip(*columns, strict=True))
    return [cells[row] for row in sorted(range(len(cells)), key=places.__getitem__)]
