"""One study from two, or a refusal that names how they conflict."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from operator import attrgetter
from pathlib import Path

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, notify
from qbandits.engines.registry import ENGINES
from qbandits.experiments import old_formats
from qbandits.experiments.describe import Json, digest, is_close
from qbandits.experiments.experiment import Named
from qbandits.experiments.fingerprint import Difference, Fingerprint
from qbandits.experiments.json_forms import (
    has_same_gates,
    problem_entry,
    stored_problem,
    without_errors,
    without_facts,
)
from qbandits.experiments.manifest import CellEntry, Manifest, manifest_of
from qbandits.experiments.plan import Plan, Role, with_cells

_NAMES_SHOWN = 4
# Labels that nobody chose, which different things may well share.
_GENERIC_LABEL = re.compile(r"(\d+ arms|.+ in \d+ dimensions|ball|custom)( \(\d+\))?")
_NUMBER = re.compile(r" \(\d+\)$")


class Contents:
    """Digests of what a study's entries compute, whatever their labels, comments and IDs."""

    def __init__(self, study: Manifest) -> None:
        self.study = study
        self.problem = {name: digest(without_facts(e)) for name, e in study.problems.items()}
        self.noise = {name: digest(without_errors(e)) for name, e in study.noise.items()}

    def policy(self, cell: CellEntry) -> str:
        if cell.code is not None and (code := self.study.code[cell.code]).is_users:
            return digest([code.fingerprint.digest, cell.delta])
        return digest(cell.policy_settings)

    def cell(self, cell: CellEntry) -> str:
        place = self.problem[cell.problem], self.noise[cell.noise], cell.horizon, cell.engine
        return digest([self.policy(cell), *place])


def matched(plan: Plan, study: Manifest) -> Plan:
    """Return the plan with whatever the study already holds as it is stored there."""
    plan = old_formats.with_former_hardware(plan, study)
    return _with_stored_ids(_with_stored_problems(plan, study), study)


def _with_stored_problems(plan: Plan, study: Manifest) -> Plan:
    """The plan with each problem as the study stores it, where that is the same problem.

    So a study keeps its gates on another processor or release, and its seeds after a comment.
    """
    held = {digest(without_facts(entry)): entry for entry in study.problems.values()}
    draws = ((study.fingerprint(entry.get("draw_code")), entry) for entry in held.values())
    families = {draw.digest: entry for draw, entry in draws if draw}
    problems = {cell.problem.name: cell.problem for cell in plan.cells}

    @cache
    def as_stored(name: str) -> Named:
        problem, entry = problems[name], held.get(problems[name].digest)
        if name in plan.draws:
            draw = plan.draws[name].fingerprint
            entry = entry or families.get(draw.digest if draw else "")
            value = problem.value
        elif entry and not any("source" in arm for arm in entry.get("arms", ())):
            return problem  # its digest covers its gates
        else:
            own = problem_entry(problem.value, problem.description)
            entry = entry or _close_namesake(study, name, own)
            entry = entry or old_formats.former_entry(own, held.values())
            if entry is None:
                return problem
            value = problem.value
            if digest(entry.get("arms")) != digest(own.get("arms")):
                value = stored_problem(entry | {k: own[k] for k in ("arm_names", "tags")}, name)
            if not has_same_gates(entry, own):
                notify(f"{name!r} keeps the gates that the folder's first runs were made with")
        description = without_facts(entry) if entry else problem.description
        return Named(name, value, description, digest(description))

    cells = (
        cell
        if (problem := as_stored(cell.problem.name)) is cell.problem
        else replace(cell, problem=problem).identified(plan.accounting)
        for cell in plan.cells
    )
    return with_cells(plan, cells)


def _close_namesake(study: Manifest, name: str, problem: Json) -> Json | None:
    """The study's problem of that name, if only rounding tells it from this one."""
    entry = study.problems.get(name)
    return entry if entry and is_close(without_facts(entry), without_facts(problem)) else None


def with_problems_of(study: Manifest, part: Manifest) -> Manifest:
    """Return `part` with the study's entry for each problem that another machine made otherwise."""

    def twin(name: str, own: Json) -> Json:
        entry = study.problems.get(name)
        if entry is None or digest(without_facts(entry)) == digest(without_facts(own)):
            return own
        is_same = _close_namesake(study, name, own) or old_formats.differ_in_source(entry, own)
        return entry if is_same else own

    return replace(part, problems={name: twin(name, own) for name, own in part.problems.items()})


def _with_stored_ids(plan: Plan, study: Manifest) -> Plan:
    """The plan with each cell that the study holds under the ID, and so the seeds, stored there."""
    if not (added := [cell for cell in plan.cells if cell.base_id not in study.by_base_id]):
        return plan
    ids = look_alikes(study, manifest_of(plan))
    for cell in added:
        if former := old_formats.format_1_id(plan, cell, study):
            ids[cell.base_id] = former
    cells = (replace(cell, base_id=ids.get(cell.base_id, cell.base_id)) for cell in plan.cells)
    return with_cells(plan, cells)


def look_alikes(stored: Manifest, new: Manifest) -> dict[str, str]:
    """Return the stored base ID of each new cell whose code differs only in its comments."""
    ours, theirs = Contents(stored), Contents(new)
    free = {ours.cell(c): key for key, c in stored.by_base_id.items() if key not in new.by_base_id}
    added = (cell for cell in new.cells if free and cell.base_id not in stored.by_base_id)
    return {cell.base_id: free[key] for cell in added if (key := theirs.cell(cell)) in free}


def check_fit(stored: Manifest, new: Manifest, folder: Path) -> None:
    """Refuse two studies that differ in a shared setting, or in the code behind a name."""
    _check_settings(stored, new, folder)
    shared = ((stored.by_base_id.get(cell.base_id), cell) for cell in new.cells)
    pairs: dict[tuple[str | None, str | None], str] = {}
    for twin, cell in shared:
        if twin is None:
            continue
        if twin.code or (cell.code and new.code[cell.code].is_users):
            pairs[twin.code, cell.code] = f"the policy {cell.policy!r}"
    draws = {digest(p.get("family")): p.get("draw_code") for p in stored.problems.values()}
    for name, problem in new.problems.items():
        if draw := draws.get(digest(problem.get("family"))):
            pairs[draw, problem.get("draw_code")] = f"the family {name!r}"
    for (before, now), subject in pairs.items():
        check_same(subject, stored.fingerprint(before), new.fingerprint(now), folder)
    _check_labels(stored, new, folder)


def check_same(
    subject: str, stored: Fingerprint | None, now: Fingerprint | None, folder: Path
) -> None:
    """Refuse code that has changed, and say what cannot be checked."""
    if stored is None and now is None:
        return
    if stored is None or now is None:
        changed, doubts = Difference(
            [], ["the values and modules that it reads, which are unknown"]
        )
    else:
        changed, doubts = stored.difference(now)
    if changed:
        raise InputError(
            f"{folder} holds a different experiment: {subject} has changed since it was stored "
            f"({_listing(changed)}); undo the change, or use another folder"
        )
    if doubts:
        notify(
            f"cannot tell whether {subject} has changed since it was stored, because of "
            f"{_listing(doubts)}; the runs in {folder} are reused, so if it has, use another folder"
        )


def edited_code(stored: Manifest, new: Manifest) -> list[tuple[set[str], set[str]]]:
    """Return the edits, and the stored cells' IDs, of each policy, family or engine of a user's."""

    def edits(before: str | None, now: str | None) -> set[str]:
        old, fresh = stored.fingerprint(before), new.fingerprint(now)
        return set(old.difference(fresh).changed) if old and fresh else set()

    namesakes: dict[str, set[str | None]] = defaultdict(set)
    for cell in new.cells:
        namesakes[cell.policy].add(cell.code)
    groups: dict[str, tuple[set[str], set[str]]] = {}
    for cell in stored.cells:
        draws = (study.problems.get(cell.problem, {}).get("draw_code") for study in (stored, new))
        own = (edits(cell.code, key) for key in namesakes[cell.policy])
        found = {
            f"policy {cell.policy}": min(own, key=len, default=set()),
            f"family {cell.problem}": edits(*draws),
            "engine": set() if cell.is_rival else edits(stored.engine_code, new.engine_code),
        }
        for subject in filter(found.get, found):
            groups.setdefault(subject, (found[subject], set()))[1].add(cell.id)
    return list(groups.values())


def joined(stored: Manifest, new: Manifest, folder: Path, *, relabel: bool) -> Manifest:
    """Return the study with the cells of both, which `check_fit` has passed.

    Each cell gets the most runs that either asks of it. Stored labels and order stand, unless
    `relabel` is set and `new` names every stored cell.
    """
    is_relabelled = relabel and stored.by_base_id.keys() <= new.by_base_id.keys()
    study = _union(new, stored, folder) if is_relabelled else _union(stored, new, folder)
    runs: dict[str, int] = defaultdict(int)
    roles: dict[str, set[Role]] = defaultdict(set)
    first: dict[str, CellEntry] = {}
    for cell in (*stored.cells, *new.cells):
        runs[cell.id] = max(runs[cell.id], cell.runs)
        roles[cell.base_id].update(cell.roles)
        first.setdefault(cell.id, cell)
    cells = [
        replace(
            cell,
            runs=runs[cell.id],
            roles=tuple(sorted(roles[cell.base_id])),
            release=first[cell.id].release,
            code=first[cell.id].code or new.by_base_id.get(cell.base_id, cell).code,
        )
        for cell in study.cells
    ]
    checks.whole("the number of cells", len(cells), 1, limits.CELLS)
    checks.whole("runs times cells", sum(cell.runs for cell in cells), 1, limits.TOTAL_RUNS)
    return replace(
        study,
        engine=(stored if _has_only_rivals(new) else new).engine,
        engine_limits=new.engine_limits or stored.engine_limits,
        engine_code=stored.engine_code or new.engine_code,
        deltas=[*dict.fromkeys([*stored.deltas, *new.deltas])],
        sigma=stored.sigma or new.sigma,
        versions=stored.versions,
        code=new.code | stored.code,
        files=new.files | stored.files,
        sweeps=[*dict.fromkeys([*stored.sweeps, *new.sweeps])],
        crashed=[key for key in stored.crashed if key not in new.wanted_runs] + new.crashed,
    ).with_cells(cells)


def with_versions(study: Manifest, versions: list[dict[str, str]], folder: Path) -> Manifest:
    """Return the study with these sets of library versions among its own."""
    if not (others := [each for each in versions if each not in study.versions]):
        return study
    notify(f"{folder} was begun with other library versions; experiment.json lists them all")
    return replace(study, versions=[*study.versions, *others])


def _union(first: Manifest, second: Manifest, folder: Path) -> Manifest:
    """`first` with the cells that only `second` has, under the labels that `first` knows."""
    ours, theirs = Contents(first), Contents(second)
    # A problem keeps the facts that only `second` has, such as the format it was stored in.
    facts = {key: second.problems[name] for name, key in theirs.problem.items()}
    problems = {name: facts.get(ours.problem[name], {}) | e for name, e in first.problems.items()}
    noise, held = dict(first.noise), {cell.id for cell in first.cells}
    problem_label = _labeller("problem", problems, ours.problem, folder)
    noise_label = _labeller("noise", noise, ours.noise, folder)
    labels = {ours.policy(cell): cell.policy for cell in reversed(first.cells)}
    added = {}
    for cell in (cell for cell in second.cells if cell.id not in held):
        if twin := first.by_base_id.get(cell.base_id):  # another revision of it
            place = twin.problem, twin.policy, twin.noise
        else:
            problem, model = second.problems[cell.problem], second.noise[cell.noise]
            place = (
                problem_label(cell.problem, theirs.problem[cell.problem], problem),
                labels.get(theirs.policy(cell), cell.policy),
                noise_label(cell.noise, theirs.noise[cell.noise], model),
            )
        added[cell.id, place] = replace(cell, problem=place[0], policy=place[1], noise=place[2])
    cells = _in_order([*first.cells, *added.values()]) if added else first.cells
    name = first.name or second.name
    return replace(first, name=name, problems=problems, noise=noise, cells=cells)


def _labeller(
    axis: str, table: dict[str, Json], digests: dict[str, str], folder: Path
) -> Callable[[str, str, Json], str]:
    """A function from a label, a digest and an entry to its label in `table`, which gains it."""
    known = {key: name for name, key in reversed(digests.items())}

    def label(name: str, key: str, entry: Json) -> str:
        if key not in known:
            known[key] = _free_label(name, entry, table, axis, folder)
            table[known[key]] = entry
        return known[key]

    return label


def _free_label(name: str, entry: Json, table: dict[str, Json], axis: str, folder: Path) -> str:
    if name not in table:
        return name
    actions = digest(entry.get("actions")), digest(table[name].get("actions"))
    is_other_theta = "theta" in entry and actions[0] == actions[1]
    if not (is_other_theta or _GENERIC_LABEL.fullmatch(name)):
        raise InputError(
            f"{folder} holds a different experiment: its {axis} {name!r} is another one; "
            "give this one its own name, or use another folder"
        )
    numbered = (f"{_NUMBER.sub('', name)} ({number})" for number in count(2))
    label = next(label for label in numbered if label not in table)
    notify(f"{folder} has another {axis} called {name!r}, so this one is {label!r}")
    return label


def _in_order(cells: list[CellEntry]) -> list[CellEntry]:
    """The cells as one experiment with all their entries would list them, latest revision first."""

    def ranks(*fields: str) -> list[int]:
        rank: dict[str, int] = {}
        return [rank.setdefault(str(attrgetter(*fields)(cell)), len(rank)) for cell in cells]

    columns: list[Sequence[int]] = [
        ranks("problem"),
        [cell.is_rival for cell in cells],
        ranks("problem", "policy"),
        [-cell.revision for cell in cells],
        *map(ranks, ("delta", "noise", "horizon")),
    ]
    places = list(zip(*columns, strict=True))
    return [cells[row] for row in sorted(range(len(cells)), key=places.__getitem__)]


def _check_settings(stored: Manifest, new: Manifest, folder: Path) -> None:
    def refuse(key: str) -> InputError:
        values = f"its {key} is {getattr(stored, key)}, not {getattr(new, key)}"
        return InputError(f"{folder} holds a different experiment ({values}); use another folder")

    for key in ("seed", "accounting"):
        if getattr(stored, key) != getattr(new, key):
            raise refuse(key)
    if _has_only_rivals(new):
        return
    before, now = (each.fingerprint(each.engine_code) for each in (stored, new))
    if any(each.engine_code is None and each.engine not in ENGINES for each in (stored, new)):
        # Format 1 knew a user's engine only through its cells' IDs.
        if not any(cell.base_id in stored.by_base_id for cell in new.cells if not cell.is_rival):
            raise InputError(
                f"{folder} holds a different experiment, or else its engine cannot be checked; "
                "name one of its cells too, or use another folder"
            )
    elif stored.engine != new.engine or (before is None) != (now is None):
        raise refuse("engine")
    check_same("the engine", before, now, folder)


def _has_only_rivals(study: Manifest) -> bool:
    """Rivals run on the default engine, so they suit a study on any."""
    return all(cell.is_rival for cell in study.cells)


def _check_labels(stored: Manifest, new: Manifest, folder: Path) -> None:
    """One label must not come to stand for two policies."""

    def distinct(cells: Collection[CellEntry]) -> Collection[CellEntry]:
        return {(c.policy, c.problem, c.code, digest(c.policy_settings)): c for c in cells}.values()

    def changes(old: CellEntry, cell: CellEntry) -> list[str]:
        before, now = stored.fingerprint(old.code), new.fingerprint(cell.code)
        if before is not None and now is not None and before.python == now.python:
            return before.difference(now).changed
        first, second = old.policy_settings, cell.policy_settings
        keys = sorted({*first, *second} - {"delta"})
        return [f"its {key}" for key in keys if digest(first.get(key)) != digest(second.get(key))]

    if not (added := [cell for cell in new.cells if cell.base_id not in stored.by_base_id]):
        return
    ours, theirs, namesakes = Contents(stored), Contents(new), defaultdict(list)
    for old in distinct(stored.cells):
        namesakes[old.policy].append(old)
    for cell in distinct(added):
        found = [
            changes(old, cell)
            for old in namesakes[cell.policy]
            # A shipped policy may have other options on another problem.
            if cell.code or ours.problem[old.problem] == theirs.problem[cell.problem]
        ]
        if found and all(found):
            raise InputError(
                f"{folder} holds a different experiment: its {cell.policy!r} is another "
                f"policy ({_listing(found[0])}); give this one its own label, "
                "or use another folder"
            )


def _listing(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
