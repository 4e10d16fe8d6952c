"""What a sweep or a merge does to a study's folder, and how far the study has got."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qbandits._base.errors import InputError, error_context, notify
from qbandits._base.markup import Table
from qbandits._base.writing import write_atomically
from qbandits.engines.sampler.journal import ShotLimitError
from qbandits.experiments import joining, old_formats, store
from qbandits.experiments.describe import digest
from qbandits.experiments.json_forms import has_same_gates, without_facts
from qbandits.experiments.manifest import MANIFEST, Manifest, entry_of, manifest_of
from qbandits.experiments.plan import Plan
from qbandits.experiments.rebuild import Rebuilder
from qbandits.experiments.results import Results, announce_missing, gather, part_of, summary_csv
from qbandits.experiments.store import Batch, StoredRuns, read_manifest
from qbandits.io.files import PathLike

COLUMNS = ("problem", "policy", "noise", "delta", "horizon", "runs", "done", "left")
_ROWS_SHOWN = 60
# Machines may round a gap's last bits differently.
_SAME_REGRET = 1e-9


@dataclass
class Target:
    """A pending change to a study. Nothing is written before `writing`.

    Args:
        folder: Where the study is stored, or None if it is only in memory.
        seen: The folder's manifest when the change was planned, if it had one.
        stored: The runs that the folder holds.
        study: The manifest that the folder is to hold.
        asked: The part of `study` that the caller named.
        plan: The cells of `asked`, or at least those that lack runs.
        withdrawn: The IDs of cells whose runs are set aside, since their code has been mended.
        returns_all: Whether the results are the whole study's, or only those of `asked`.
    """

    folder: Path | None
    seen: Manifest | None
    stored: StoredRuns
    study: Manifest
    asked: Manifest
    plan: Plan | None = None
    withdrawn: frozenset[str] = frozenset()
    returns_all: bool = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder, if it is still as it was seen, and store the manifest.

        The manifest goes before any batch, so that whatever stops the work, each has its cell.
        """
        if (folder := self.folder) is None:
            yield
            return
        with store.locked(folder):
            paths = store.batch_paths(folder)
            if store.manifest_in(folder) != self.seen or paths != self.stored.paths:
                raise store.busy(folder)
            self._set_aside()
            if self.study != self.seen:
                store.write_manifest(folder, self.study)
            try:
                yield
            except ShotLimitError:
                raise
            except (Exception, SystemExit) as error:  # the user may now mend it; see `_withdrawn`
                crashed = {*self.study.crashed, *self._blamed(error)}
                with suppress(OSError):
                    store.write_manifest(folder, replace(self.study, crashed=sorted(crashed)))
                raise

    def add(self, cell_id: str, batch: Batch, versions: dict[str, str]) -> None:
        """Keep a batch of new runs, which these library versions computed."""
        if versions not in self.study.versions:
            notify(
                f"a worker's libraries differ from this machine's, so results may too: {versions}"
            )
            self.study = replace(self.study, versions=[*self.study.versions, versions])
            if self.folder is not None:
                store.write_manifest(self.folder, self.study)
        if self.folder is not None:
            seed = np.array(str(self.study.seed))  # in case the manifest is lost
            batch = store.write_batch(self.folder, cell_id, {**batch, "seed": seed})
        self.stored.batches[cell_id].append(batch)

    def results(self) -> Results:
        """Return the cells that were asked for, once the whole study's summary is written."""
        whole = gather(self.study, self.stored.batches, self.folder)
        if self.folder is not None:
            try:
                write_atomically(self.folder / store.SUMMARY, summary_csv(whole))
            except PermissionError:  # Windows replaces no file that is open
                notify(
                    f"{self.folder / store.SUMMARY} is out of date, as it cannot be replaced; "
                    "the runs are stored, so close any program that has it open, and resume"
                )
            announce_missing(whole, self.study)
        if self.returns_all or self.asked is self.study:
            return whole
        return part_of(whole, gather(self.asked, self.stored.batches, self.folder))

    def repeat_notices(self) -> None:
        """Give the notices of the runs that were asked for, whenever they were computed."""
        notices = []
        for cell in self.asked.labelled_cells():
            batches = self.stored.batches[cell.id] if cell.id in self.asked.wanted_runs else []
            given = (str(notice) for batch in batches for notice in batch["notices"])
            notices += [notice for notice in given if not old_formats.is_counted_now(notice)]
            stuck = {i for b in batches for i in store.runs_without_a_stage(b) if i < cell.runs}
            if stuck:
                delta = f" with delta {cell.delta}" if cell.takes_deltas and cell.delta else ""
                notices.append(
                    f"a horizon of {cell.horizon:,} is too short for even one stage in "
                    f"{len(stuck):,} of {cell.runs:,} runs of {cell.policy}{delta} on "
                    f"{cell.problem!r} under the noise {cell.noise!r}: in those, the first arm is "
                    "played throughout, with no estimate"
                )
        for notice in dict.fromkeys(notices):
            notify(notice)

    def _blamed(self, error: BaseException) -> set[str]:
        """The unfinished cells of the policy that raised `error`, or all if that is not known."""
        unfinished, notes = _unfinished(self.asked, self.stored), getattr(error, "__notes__", [])
        culprits = {
            cell.policy
            for cell in self.asked.cells
            if any(note.endswith(f" of {cell.policy} on {cell.problem!r}") for note in notes)
        }
        return unfinished & {c.id for c in self.asked.cells if c.policy in culprits or not culprits}

    def _set_aside(self) -> None:
        for path in self.stored.damaged:
            path.replace(path.with_suffix(".damaged"))
            notify(f"{path.name} was damaged; it is set aside, and its runs count as not done")
        paths = [
            p for p in self.stored.paths if store.cell_id_of(p) in self.withdrawn and p.exists()
        ]
        for path in paths:
            path.replace(path.with_suffix(".crashed"))
        if paths:
            notify(
                "the code has changed since it crashed, so its runs are computed anew; the old "
                f"ones are set aside in {paths[0].parent}, as *.crashed"
            )


def target_for(plan: Plan, folder: Path | None, *, extend: bool) -> Target:
    """Return what running `plan` does to `folder`, or refuse it. Nothing is written."""
    if extend and folder is None:
        raise InputError("to extend a study, give its folder as out")
    seen, stored = store.manifest_in(folder), StoredRuns(folder)
    if folder is None or seen is None:
        study = asked = manifest_of(plan)
        if folder is not None and stored.paths:
            study = _recovered(asked, stored, folder)
        elif extend:
            notify(f"{folder} held no study to extend, so one is begun there")
        return Target(folder, None, stored, study, asked, plan, returns_all=extend)
    plan = joining.matched(plan, seen)
    study = asked = manifest_of(plan)
    is_rerun = asked.identity in (seen.identity, *seen.sweeps)
    withdrawn = _withdrawn(seen, asked, stored, replaces=not (extend or is_rerun))
    abandoned = _abandoned(seen, asked, stored) - withdrawn
    if kept := [c for c in seen.cells if c.id not in withdrawn and c.id not in abandoned]:
        before = seen.with_cells(kept)
        if (
            all(cell.is_rival for cell in kept) and kept != seen.cells
        ):  # no run is left of its engine
            code = before.code | asked.code
            before = replace(before, engine=asked.engine, engine_code=asked.engine_code, code=code)
        joining.check_fit(before, asked, folder)
        if not (extend or is_rerun or withdrawn):
            raise InputError(
                f"{folder} holds a different experiment (its problems, policies, noise or "
                "horizons); add to it with --extend (extend=True in Python), finish it as it is "
                "with qbandits resume, or use another folder"
            )
        study = joining.joined(before, asked, folder, relabel=True)
        _announce_revisions(before, study)
    for label in {cell.policy for cell in seen.cells if cell.id in abandoned}:
        notify(f"{label} crashed before any run and is now left out, so it leaves the study")
    for cell_id in withdrawn:
        stored.batches.pop(cell_id, None)
    study = _with_first_revisions(study, stored)
    return Target(folder, seen, stored, study, asked, plan, withdrawn, returns_all=extend)


def target_to_resume(folder: Path) -> Target:
    """Return what finishing a study takes. An old revision's unfinished cell is computed anew."""
    study = seen = read_manifest(folder)
    stored = StoredRuns(folder)
    unfinished = _unfinished(seen, stored)
    if not (left := [cell for cell in seen.cells if cell.id in unfinished]):
        return Target(folder, seen, stored, study, study)
    plan = Rebuilder(seen, folder).plan(left)
    current = [entry_of(cell, old.code) for cell, old in zip(plan.cells, left, strict=True)]
    for cell, old in zip(current, left, strict=True):
        if cell.revision < old.revision:
            raise InputError(f"{old.policy!r} in {folder} needs qbandits {old.release}; upgrade")
    asked = replace(seen, cells=current, crashed=[])
    study = joining.joined(seen, asked, folder, relabel=False)
    _announce_revisions(seen, study)
    return Target(folder, seen, stored, study, study, plan)


def _unfinished(study: Manifest, stored: StoredRuns) -> set[str]:
    return {key for key, runs in study.wanted_runs.items() if stored.missing(key, runs)}


def _withdrawn(
    study: Manifest, asked: Manifest, stored: StoredRuns, *, replaces: bool
) -> frozenset[str]:
    """The IDs of the stored cells that give way, so that mended code can run in the same folder.

    Edited code gives way if it has no run, or if code that crashed has the same edits. Where
    `asked` `replaces` a crashed sweep, and names every cell that has runs, the cells that it leaves
    out give way too.
    """
    edited = joining.edited_code(study, asked)
    mends = {edit for edits, ids in edited if not ids.isdisjoint(study.crashed) for edit in edits}
    withdrawn: set[str] = set()
    for edits, ids in edited:
        if edits <= mends or not any(map(stored.held, ids)):
            withdrawn |= ids
    left_out = {cell.id for cell in study.cells if cell.base_id not in asked.by_base_id} - withdrawn
    if replaces and study.crashed and not any(map(stored.held, left_out)):
        withdrawn |= left_out
    return frozenset(withdrawn)


def _abandoned(study: Manifest, asked: Manifest, stored: StoredRuns) -> set[str]:
    """The IDs of the cells of a user's policy that crashed before any run, if `asked` omits it.

    Kept, they would crash every later resumption and extension.
    """
    crashed = {c.policy for c in study.cells if c.id in study.crashed}
    cells = [cell for cell in study.cells if cell.policy in crashed]
    is_lost = len(crashed) == 1 and all(
        cell.code and study.code[cell.code].is_users and not stored.held(cell.id) for cell in cells
    )
    if not is_lost or any(
        c.policy in crashed or c.base_id == cells[0].base_id for c in asked.cells
    ):
        return set()
    return {cell.id for cell in cells}


def _with_first_revisions(study: Manifest, stored: StoredRuns) -> Manifest:
    """The study with the cells of first revisions whose runs have lost their manifest."""
    named = {cell.id for cell in study.cells}
    found = [
        replace(cell, id=cell.base_id, runs=max(held) + 1, revisions={}, release="unknown")
        for cell in study.cells
        if cell.base_id not in named and (held := stored.held(cell.base_id))
    ]
    return replace(study, cells=study.cells + found) if found else study


def _recovered(asked: Manifest, stored: StoredRuns, folder: Path) -> Manifest:
    """The study of runs that have lost their manifest, if they fit the experiment."""
    study = _with_first_revisions(asked, stored)
    named, found = {cell.id for cell in study.cells}, {*map(store.cell_id_of, stored.paths)}
    batches = [batch for each in stored.batches.values() for batch in each]
    seeds = {str(batch["seed"]) for batch in batches if "seed" in batch} - {str(asked.seed)}
    if seeds or named.isdisjoint(found):
        whose = f"made with the seed {min(seeds)}" if seeds else "of a different experiment"
        raise InputError(
            f"{folder} has no {MANIFEST}, and holds runs {whose}; "
            "repeat the command that made them, or use another folder"
        )
    message = f"{folder} had no {MANIFEST}; it is written anew, and the stored runs are reused"
    if asked.code or not all("seed" in batch for batch in batches):
        message += ", though it cannot be checked that their seed and code were the same"
    if others := len(found - named):
        message += f". Those of {others:,} more cells wait for the command that added them"
    notify(message)
    return study


def _announce_revisions(before: Manifest, after: Manifest) -> None:
    held = {cell.id for cell in before.cells}
    labels = zip(after.cells, after.labelled_cells(), strict=True)
    old = {cell.policy: (cell.revision, shown.policy) for cell, shown in labels if cell.id in held}
    for policy, revision in {c.policy: c.revision for c in after.cells if c.id not in held}.items():
        if policy in old and old[policy][0] < revision:
            notify(
                f"{policy} now decides differently, so its runs are computed anew; "
                f"the stored ones stay, as {old[policy][1]!r}"
            )


@dataclass(frozen=True, repr=False)
class Status:
    """How far a stored study has got.

    Args:
        done: The runs that are stored.
        total: The runs that the study asks for.
        running: Whether a process is writing the folder now.
        damaged: The names of the damaged files, whose runs count as left.
        cells: A row per cell, with its labels, and its `runs`, `done` and `left`.
    """

    done: int
    total: int
    running: bool
    damaged: list[str]
    cells: list[dict[str, Any]]

    @property
    def left(self) -> int:
        """The runs that are still to be computed."""
        return self.total - self.done

    def __repr__(self) -> str:
        return f"Status(done={self.done}, left={self.left}, running={self.running})"

    def _repr_html_(self) -> str:
        unfinished_first = sorted(self.cells, key=lambda cell: not cell["left"])[:_ROWS_SHOWN]
        rows = ([cell[key] for key in COLUMNS] for cell in unfinished_first)
        return Table(f"{self.done:,} of {self.total:,} runs done", COLUMNS, list(rows)).html()


def read_status(folder: PathLike) -> Status:
    """Return how far a stored study has got. This changes nothing, and works during a sweep.

    Args:
        folder: The study's folder.

    Returns:
        The runs done and left, in all and by cell.
    """
    path = Path(folder)
    study, running, stored = read_manifest(path), store.is_being_written(path), StoredRuns(path)
    # A cell that a later revision has replaced keeps the runs that it has.
    left = {key: len(stored.missing(key, runs)) for key, runs in study.wanted_runs.items()}
    runs = {cell.id: len(stored.held(cell.id)) for cell in study.cells} | study.wanted_runs
    cells = [
        {key: getattr(cell, key) for key in ("id", *COLUMNS[:-3])}
        | {"runs": runs[cell.id], "done": runs[cell.id] - left.get(cell.id, 0)}
        | {"left": left.get(cell.id, 0)}
        for cell in study.labelled_cells()
    ]
    total, damaged = sum(runs.values()), [file.name for file in stored.damaged]
    return Status(total - sum(left.values()), total, running, damaged, cells)


def merge_results(folders: Iterable[PathLike], out: PathLike) -> Results:
    """Return the study that several parts make together, once their runs are copied to `out`.

    Parts must agree on the seed, accounting and engine, and on what each label means. Those made
    by the same library versions must also agree on any run that they share. Otherwise nothing is
    written. The parts are never changed.

    Args:
        folders: The parts. Of a run that several hold, the first's is kept.
        out: A new folder, or one that holds a part itself.

    Returns:
        All the cells in `out`.
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    if not given:
        raise InputError("there is nothing to merge; name at least one folder")
    folder = Path(out)
    parts = {path: read_manifest(path) for path in map(Path, given)}
    seen, stored = store.manifest_in(folder), StoredRuns(folder)
    if seen is None and stored.paths:
        raise InputError(f"{folder} holds runs but no {MANIFEST}; use another folder")
    if seen is not None:
        parts = {folder: seen} | {p: part for p, part in parts.items() if not p.samefile(folder)}
    study, known, copies = _merged(parts), _KnownRuns(), []
    for path, part in parts.items():
        if path == folder:
            known.add(part, stored.batches, path)
        else:
            copies += known.add(part, store.read_batches(path), path)
    for notice in known.notices:
        notify(notice)
    target = Target(folder, seen, stored, study, study)
    with target.writing():
        for cell_id, batch, indices in copies:
            arrays = (
                store.read_arrays(batch.path) if isinstance(batch, store.StoredBatch) else batch
            )
            target.add(cell_id, store.only(arrays, indices), study.versions[0])
        return target.results()


def _merged(parts: dict[Path, Manifest]) -> Manifest:
    (first, study), *rest = parts.items()
    names = [str(first)]
    for path, given in rest:
        so_far, part = Path(" + ".join(names)), joining.with_problems_of(study, given)
        with error_context(f"{path} conflicts with the other parts"):
            joining.check_fit(study, part, so_far)
            for base_id in joining.look_alikes(study, part):
                cell = part.by_base_id[base_id]
                raise InputError(
                    f"{cell.policy!r} on {cell.problem!r} has other seeds in {so_far}, "
                    "for its text or its problem's last digits differ there; keep that cell in "
                    "only one part"
                )
            study = joining.joined(study, part, so_far, relabel=False)
        kept = {digest(without_facts(entry)): entry for entry in study.problems.values()}
        for name, entry in part.problems.items():
            if not has_same_gates(given.problems[name], kept[digest(without_facts(entry))]):
                notify(
                    f"{path} ran {name!r} with other gates for the same matrix or state, which "
                    f"noise may treat a little differently; the study keeps those of {so_far}"
                )
        study = joining.with_versions(study, part.versions, so_far)
        names.append(str(path))
    return study


class _KnownRuns:
    """The regret curves of the parts that a merge has read so far."""

    def __init__(self) -> None:
        self._curves: dict[tuple[str, int], tuple[np.ndarray, Path, str | None]] = {}
        self.notices: dict[str, None] = {}

    def add(
        self, part: Manifest, batches: dict[str, list[Batch]], path: Path
    ) -> list[tuple[str, Batch, list[int]]]:
        """Return the part's new runs by batch. Each other one must fit the run that is known."""
        found = []
        problems = {
            name: digest([entry.get("arms"), part.versions])
            for name, entry in part.problems.items()
        }
        for cell in {cell.id: cell for cell in part.cells}.values():
            # Other versions, or other gates for one unitary, may draw otherwise for the same seed.
            maker = problems[cell.problem] if len(part.versions) == 1 else None
            for batch in batches.get(cell.id, ()):
                runs = zip(batch["runs"].tolist(), batch["curves"], strict=True)
                if new := [i for i, curve in runs if self._is_new(cell.id, i, curve, path, maker)]:
                    found.append((cell.id, batch, new))
        return found

    def _is_new(
        self, cell_id: str, index: int, curve: np.ndarray, path: Path, maker: str | None
    ) -> bool:
        first, place, first_maker = self._curves.setdefault((cell_id, index), (curve, path, maker))
        if first is curve:
            return True
        if first.shape != curve.shape or not np.allclose(first, curve, _SAME_REGRET, 0):
            if maker is not None and maker == first_maker:
                raise InputError(
                    f"{path} conflicts with {place}: run {index} of cell {cell_id} has other "
                    "results there, so they ran different code"
                )
            notice = (
                f"{path} and {place} drew some runs differently, as other versions or processors "
                f"may; those of {place} are kept"
            )
            self.notices[notice] = None
        return False
