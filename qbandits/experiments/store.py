"""The results folder and its batches of runs. Only the sweep's own process writes it."""

import io
import json
import math
import sys
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from qbandits._base.checks import Integers
from qbandits._base.errors import InputError, notify
from qbandits._base.writing import TEMPORARY_PATTERN, write_atomically
from qbandits.bandits.run import CircuitUse, Run, Stage
from qbandits.circuit.payoff import Payoff
from qbandits.experiments.describe import Json
from qbandits.experiments.json_forms import padded
from qbandits.experiments.manifest import FORMAT_VERSION, MANIFEST, read_manifest

Batch = Mapping[str, np.ndarray]

_STAGE_FIELDS = {
    **dict.fromkeys(("arm", "start", "rounds", "eval_qubits", "shots", "calls"), "<i8"),
    **dict.fromkeys(("regret", "epsilon", "estimate", "low", "high"), "<f8"),
    "at_floor": "?",
}
_KEYS = [("run", "<i8"), ("stage", "<i8")]
STAGES = np.dtype(_KEYS + list(_STAGE_FIELDS.items()))
_CIRCUITS = np.dtype(
    [*_KEYS, ("kind", "<U6"), ("size", "<i8"), ("shots", "<i8")]
    + [(name, "<f8") for name in Payoff._fields]
)
SUMMARY = "summary.csv"
_RUNS = "runs"
_LOCK = ".lock"
_LOCK_SECONDS = 0.2  # `is_being_written` holds it for an instant
_FIGURES = (
    *("regret", "regret-log", "noise", "stages", "advantage"),
    *("break-even", "horizon", "gap", "pulls"),
)
_PAGES = ("", "-[0-9]")
_ARRAYS = ("runs", "rounds", "curves", "stages", "actions", "circuits", "notices")
_SMALL_ARRAYS = ("runs", "rounds", "curves", "notices")
_BY_ARM = ("pulls", "means")


def pack(indices: Sequence[int], runs: Sequence[Run], notices: Iterable[str]) -> Batch:
    """A value that is missing becomes NaN."""
    numbered = [
        (index, number, stage)
        for index, run in zip(indices, runs, strict=True)
        for number, stage in enumerate(run.stages)
    ]
    stages = [
        (index, number, *(_stored(getattr(stage, name)) for name in _STAGE_FIELDS))
        for index, number, stage in numbered
    ]
    circuits = [
        (index, number, use.kind, use.size, use.shots, *(use.payoff or (math.nan,) * 4))
        for index, number, stage in numbered
        for use in stage.circuits
    ]
    return {
        "runs": np.array(indices, dtype=np.int64),
        "rounds": runs[0].rounds,
        "curves": np.array([run.curve for run in runs]),
        "pulls": padded([np.zeros(0) if run.pulls is None else run.pulls for run in runs], 0),
        "stages": np.array(stages, dtype=STAGES),
        "actions": np.array([stage.action for _, _, stage in numbered], dtype=float),
        "circuits": np.array(circuits, dtype=_CIRCUITS),
        "notices": np.array(list(notices), dtype=str),
    }


def is_well_formed(batch: Batch) -> bool:
    runs, rounds, curves = batch["runs"], batch["rounds"], batch["curves"]
    return (
        [array.dtype.kind for array in (runs, rounds, curves)] == ["i", "i", "f"]
        and curves.shape == (*runs.shape, *rounds.shape) == (runs.size, rounds.size)
        and curves.size > 0
        and batch["stages"].dtype.names == STAGES.names
        and batch["circuits"].dtype.names == _CIRCUITS.names
        and all(batch[name].shape[:-1] == runs.shape for name in batch.keys() & {"pulls", "means"})
        and batch.get("instances", runs).shape == runs.shape
    )


def only(batch: Batch, indices: Iterable[int]) -> Batch:
    """The batch with these runs alone."""
    kept = np.isin(batch["runs"], list(indices))
    stages, circuits = (
        np.isin(batch[t]["run"], batch["runs"][kept]) for t in ("stages", "circuits")
    )
    rows = {"stages": stages, "actions": stages, "circuits": circuits}
    rows |= dict.fromkeys(("runs", "curves", "pulls", "means", "instances"), kept)
    return {name: array[rows[name]] if name in rows else array for name, array in batch.items()}


def pulls_in(batch: Batch, arms: int | None) -> Integers | None:
    """Rounds as [run, arm]. Format 1 stored none, but stages that fill the horizon tell them."""
    if arms is None:
        return None
    if "pulls" in batch:
        return batch["pulls"]
    stages, pulls = batch["stages"], np.zeros((len(batch["runs"]), arms), dtype=np.int64)
    np.add.at(pulls, (batch["runs"].searchsorted(stages["run"]), stages["arm"]), stages["rounds"])
    return pulls if (pulls.sum(axis=1) == batch["rounds"][-1]).all() else None


def unpack(batch: Batch, index: int, accounting: str, arms: int | None) -> Run:
    """Run `index`, as `simulate` returned it."""
    uses: dict[int, list[CircuitUse]] = {}
    circuits = batch["circuits"]
    for _, number, kind, size, shots, *band in circuits[circuits["run"] == index].tolist():
        payoff = None if math.isnan(band[0]) else Payoff(*band)
        uses.setdefault(number, []).append(CircuitUse(kind, size, payoff, shots))
    table, actions = batch["stages"], batch["actions"]
    stages = tuple(
        Stage(
            **{name: _loaded(table[name][row].item()) for name in _STAGE_FIELDS},
            action=tuple(actions[row].tolist()),
            circuits=tuple(uses.get(number, ())),
        )
        for number, row in enumerate(np.flatnonzero(table["run"] == index))
    )
    rounds, row, pulls = batch["rounds"], batch["runs"].tolist().index(index), pulls_in(batch, arms)
    curve = batch["curves"][row]
    own_pulls = None if pulls is None else pulls[row, :arms]
    return Run(int(rounds[-1]), accounting, rounds, curve, stages, own_pulls)


def _stored(value: Any) -> Any:
    return math.nan if value is None else value


def _loaded(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


class StoredBatch(Batch):
    """A batch whose stage tables stay on disk until they are asked for."""

    def __init__(self, path: Path, arrays: Batch) -> None:
        self._path = path
        self._names = tuple(arrays)
        self._small = {name: arrays[name] for name in _SMALL_ARRAYS}
        for name in arrays.keys() & _BY_ARM:
            if arrays[name].size <= arrays["curves"].size:
                self._small[name] = arrays[name]

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._small:
            return self._small[name]
        with np.load(self._path) as file:
            return np.asarray(file[name])

    def whole(self) -> Batch:
        """Every array, from one reading of the file."""
        return read_arrays(self._path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names)


class Holdings(NamedTuple):
    """A folder's batches by cell id, its damaged files, and the names of both."""

    batches: dict[str, list[Batch]]
    damaged: list[Path]
    paths: list[Path]

    def missing(self, cell_id: str, runs: int) -> list[int]:
        held = {index for batch in self.batches[cell_id] for index in batch["runs"].tolist()}
        return [index for index in range(runs) if index not in held]


def read_holdings(folder: Path | None) -> Holdings:
    found = Holdings(defaultdict(list), [], _batch_paths(folder) if folder else [])
    for path in found.paths:
        try:
            arrays = read_arrays(path)
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
            found.damaged.append(path)
        else:
            found.batches[path.name.partition("-")[0]].append(StoredBatch(path, arrays))
    return found


def read_batches(folder: Path) -> dict[str, list[Batch]]:
    """Each cell's batches, by cell id."""
    found = read_holdings(folder)
    if found.damaged:
        raise InputError(
            f"{found.damaged[0]} is damaged; "
            f"resume {folder}, or run its experiment again, to redo it"
        )
    return found.batches


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as handle, np.load(handle) as file:
        arrays = {name: file[name] for name in dict.fromkeys([*file, *_ARRAYS])}  # checks each CRC
    if not is_well_formed(arrays):
        raise ValueError(f"the arrays of {path} do not fit together")
    return arrays


def _batch_paths(folder: Path) -> list[Path]:
    return sorted((folder.absolute() / _RUNS).glob("[!.]*-*-*.npz"))


def write_batch(folder: Path, cell_id: str, batch: Batch) -> StoredBatch:
    first, last = batch["runs"][[0, -1]]
    path = folder.absolute() / _RUNS / f"{cell_id}-{first:06d}-{last:06d}.npz"
    content = io.BytesIO()
    np.savez_compressed(content, **batch)  # type: ignore[arg-type]
    write_atomically(path, content.getvalue())
    return StoredBatch(path, batch)


def manifest_in(folder: Path | None) -> Json | None:
    """None for a folder that is free to begin a study in."""
    if folder is None:
        return None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if (folder / MANIFEST).exists():
        return read_manifest(folder)
    ours = (
        SUMMARY,
        _RUNS,
        "report.html",
        *(f"{name}{end}.png" for name in _FIGURES for end in _PAGES),
    )
    if clash := next((path for pattern in ours for path in folder.glob(pattern)), None):
        raise InputError(f"{folder} holds {clash.name} but no {MANIFEST}; use another folder")
    return None


def write_manifest(folder: Path, manifest: Json) -> None:
    current = manifest | {"format_version": FORMAT_VERSION}
    write_atomically(folder / MANIFEST, json.dumps(current, indent=1).encode())


@contextmanager
def claim(folder: Path, seen: Json | None, holdings: Holdings, manifest: Json) -> Iterator[None]:
    """Hold `folder`, if it is still as it was `seen`, and store `manifest` in it.

    The manifest goes first, so that whatever stops the work, every batch belongs to a cell.
    """
    busy = InputError(f"another process is writing {folder}; wait, or use another folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)  # the system frees it if the process is killed
    try:
        lock.acquire(timeout=_LOCK_SECONDS)
    except Timeout:
        raise busy from None
    try:
        if manifest_in(folder) != seen or _batch_paths(folder) != holdings.paths:
            raise busy
        for place in (folder, folder / _RUNS):
            for leftover in list(place.glob(TEMPORARY_PATTERN)):
                leftover.unlink()
        if manifest != seen:
            write_manifest(folder, manifest)
        for path in holdings.damaged:
            path.replace(path.with_suffix(".damaged"))
            notify(f"{path.name} was damaged; it is set aside, and its runs count as not done")
        yield
    finally:
        lock.release()


def is_being_written(folder: Path) -> bool:
    """Changes nothing, so it works on a read-only folder."""
    if sys.platform == "win32":  # there the lock's file goes with the lock
        return (folder / _LOCK).exists()
    import fcntl

    try:
        with (folder / _LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
