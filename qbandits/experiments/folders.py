"""What is left to run in a results folder, and merging several into one."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qbandits._base.errors import InputError, error_context
from qbandits._base.markup import Table
from qbandits.experiments import joining, store
from qbandits.experiments.describe import Json
from qbandits.experiments.manifest import labelled_cells, read_manifest, wanted_runs
from qbandits.experiments.results import Results, summarise
from qbandits.experiments.store import Batch, only
from qbandits.io.files import PathLike

COLUMNS = ("problem", "policy", "noise", "delta", "horizon", "runs", "done", "left")
_ROWS_SHOWN = 60
# Machines may round a gap's last bits differently.
_SAME_REGRET = 1e-9

Curves = dict[tuple[str, int], tuple[np.ndarray, Path]]


@dataclass(frozen=True, repr=False)
class Status:
    """`done` of `total` runs are stored. `cells` has a row per cell, with its `done` and `left`.

    `running` says whether a process is writing the folder now. The runs of the `damaged` files
    count as left.
    """

    done: int
    total: int
    running: bool
    damaged: list[str]
    cells: list[dict[str, Any]]

    @property
    def left(self) -> int:
        return self.total - self.done

    def __repr__(self) -> str:
        return f"Status(done={self.done}, left={self.left}, running={self.running})"

    def _repr_html_(self) -> str:
        unfinished_first = sorted(self.cells, key=lambda cell: not cell["left"])[:_ROWS_SHOWN]
        rows = ([cell[key] for key in COLUMNS] for cell in unfinished_first)
        return Table(f"{self.done:,} of {self.total:,} runs done", COLUMNS, list(rows)).html()


def read_status(folder: PathLike) -> Status:
    """How far a stored study has got. Changes nothing, and works while a sweep is running."""
    path = Path(folder)
    manifest, running = read_manifest(path), store.is_being_written(path)
    holdings, wanted = store.read_holdings(path), wanted_runs(manifest)
    done = {key: runs - len(holdings.missing(key, runs)) for key, runs in wanted.items()}
    cells = [
        {key: entry[key] for key in ("id", *COLUMNS[:-2])}
        | {"done": done[entry["id"]], "left": wanted[entry["id"]] - done[entry["id"]]}
        for entry in labelled_cells(manifest)
    ]
    damaged = [file.name for file in holdings.damaged]
    return Status(sum(done.values()), sum(wanted.values()), running, damaged, cells)


def merge_results(folders: Iterable[PathLike], out: PathLike) -> Results:
    """Copy the runs of `folders` into `out`, which may be new or hold a part itself.

    Parts must agree on the seed, accounting and engine, on what each label means, and on any run
    that they share. Otherwise nothing is written. The parts are never changed.
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    if not given:
        raise InputError("there is nothing to merge; name at least one folder")
    target = Path(out)
    parts = {path: read_manifest(path) for path in map(Path, given)}
    seen, holdings = store.manifest_in(target), store.read_holdings(target)
    manifest = _whole({target: seen, **parts} if seen else parts)
    known: Curves = {}
    _new_runs(known, holdings.batches, seen, target)
    copies = [
        copy
        for path, part in parts.items()
        if not (seen and path.samefile(target))
        for copy in _new_runs(known, store.read_batches(path), part, path)
    ]
    with store.claim(target, seen, holdings, manifest):
        for cell_id, batch, indices in copies:
            arrays = batch.whole() if isinstance(batch, store.StoredBatch) else batch
            copied = store.write_batch(target, cell_id, only(arrays, indices))
            holdings.batches[cell_id].append(copied)
        return summarise(manifest, holdings.batches, target)


def _whole(parts: dict[Path, Json]) -> Json:
    (first, manifest), *rest = parts.items()
    names = [str(first)]
    for path, part in rest:
        so_far = Path(" + ".join(names))
        with error_context(f"{path} conflicts with the other parts"):
            manifest = joining.merged(manifest, part, so_far)
        manifest = joining.with_versions(manifest, part["versions"], so_far)
        names.append(str(path))
    return manifest


def _new_runs(
    known: Curves, batches: dict[str, list[Batch]], manifest: Json | None, path: Path
) -> list[tuple[str, Batch, list[int]]]:
    """The runs that `known` lacks, which it then gains. The others must be the same in both."""
    found = []
    for cell_id in wanted_runs(manifest) if manifest else ():
        for batch in batches.get(cell_id, ()):
            new = []
            for index, curve in zip(batch["runs"].tolist(), batch["curves"], strict=True):
                other, place = known.setdefault((cell_id, index), (curve, path))
                if other is curve:
                    new.append(index)
                elif other.shape != curve.shape or not np.allclose(other, curve, _SAME_REGRET, 0):
                    raise InputError(
                        f"{path} conflicts with {place}: run {index} of cell {cell_id} has other "
                        "results there, so they ran different code or library versions"
                    )
            if new:
                found.append((cell_id, batch, new))
    return found
