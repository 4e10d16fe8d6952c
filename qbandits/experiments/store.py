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
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from qbandits._base.checks import Integers
from qbandits._base.errors import InputError
from qbandits._base.writing import TEMPORARY_PATTERN, write_atomically
from qbandits.bandits.run import CircuitUse, Run, Stage
from qbandits.circuit.payoff import Kick, Payoff
from qbandits.circuit.program import KINDS
from qbandits.experiments import old_formats
from qbandits.experiments.json_forms import padded
from qbandits.experiments.manifest import FORMAT, FORMAT_VERSION, MANIFEST, Manifest

Batch = Mapping[str, np.ndarray]

_STAGE_FIELDS = {
    **dict.fromkeys(("arm", "start", "rounds", "eval_qubits", "shots", "calls"), "<i8"),
    **dict.fromkeys(("regret", "epsilon", "estimate", "low", "high"), "<f8"),
    "at_floor": "?",
}
_KEYS = [("run", "<i8"), ("stage", "<i8")]
STAGES = np.dtype(_KEYS + list(_STAGE_FIELDS.items()))
_SETTINGS = ("offset", "scale", "above", "up_to", "centre", "angle")  # of a payoff, or of a kick
_CIRCUITS = np.dtype(
    [*_KEYS, ("kind", f"<U{max(map(len, KINDS))}"), ("size", "<i8"), ("shots", "<i8")]
    + [(name, "<f8") for name in _SETTINGS]
)
_CIRCUITS_OF_ALL_FORMATS = {"run", "stage", "kind", "size", "shots", *Payoff._fields}
SUMMARY = "summary.csv"
_RUNS = "runs"
_LOCK = ".lock"
_LOCK_SECONDS = 0.2  # `is_being_written` holds it for an instant
_FIGURES = (
    *("regret", "regret-log", "noise", "stages", "advantage"),
    *("break-even", "horizon", "gap", "pulls", "calls", "crossing"),
)
_PAGES = ("", "-[0-9]")
_ARRAYS = ("runs", "rounds", "curves", "stages", "actions", "circuits", "notices")
_SMALL_ARRAYS = ("runs", "rounds", "curves", "notices", "seed")
_BY_ARM = ("pulls", "means")


def pack(indices: Sequence[int], runs: Sequence[Run], notices: Iterable[str]) -> Batch:
    """Return the runs as arrays, in which a missing value is NaN."""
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
        (index, number, use.kind, use.size, use.shots, *_settings_of(use))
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
        and set(batch["circuits"].dtype.names or ()) >= _CIRCUITS_OF_ALL_FORMATS
        and all(batch[name].shape[:-1] == runs.shape for name in batch.keys() & {"pulls", "means"})
        and batch.get("instances", runs).shape == runs.shape
    )


def only(batch: Batch, indices: Iterable[int]) -> Batch:
    """Return the batch with these runs alone."""
    kept = np.isin(batch["runs"], list(indices))
    stages, circuits = (
        np.isin(batch[t]["run"], batch["runs"][kept]) for t in ("stages", "circuits")
    )
    rows = {"stages": stages, "actions": stages, "circuits": circuits}
    rows |= dict.fromkeys(("runs", "curves", "pulls", "means", "instances"), kept)
    return {name: array[rows[name]] if name in rows else array for name, array in batch.items()}


def pulls_in(batch: Batch, arms: int | None) -> Integers | None:
    """Return the rounds as [run, arm], or None if they are not known."""
    if arms is None:
        return None
    return batch["pulls"] if "pulls" in batch else old_formats.pulls_from_stages(batch, arms)


def runs_without_a_stage(batch: Batch) -> set[int]:
    """Return the runs whose first stage did not fit in the horizon."""
    if isinstance(batch, StoredBatch):
        return batch.runs_without_a_stage
    stages = batch["stages"]
    is_whole_run = (stages["stage"] == 0) & (stages["rounds"] == batch["rounds"][-1])
    is_cut_short = (stages["epsilon"] > 0) & np.isnan(stages["estimate"])
    return set(stages["run"][is_whole_run & is_cut_short].tolist())


def unpack(batch: Batch, index: int, accounting: str, arms: int | None) -> Run:
    """Return run `index`, as `simulate` returned it."""
    uses: dict[int, list[CircuitUse]] = {}
    circuits = batch["circuits"]
    for values in circuits[circuits["run"] == index].tolist():
        use = dict(zip(circuits.dtype.names or (), values, strict=True))
        form = Kick if use["kind"] == "kick" else Payoff
        payoff = None if math.isnan(use["scale"]) else form(*(use[key] for key in form._fields))
        circuit = CircuitUse(use["kind"], use["size"], payoff, use["shots"])
        uses.setdefault(use["stage"], []).append(circuit)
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


def _settings_of(use: CircuitUse) -> list[float]:
    return [getattr(use.payoff, name, math.nan) for name in _SETTINGS]


def _stored(value: Any) -> Any:
    return math.nan if value is None else value


def _loaded(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


class StoredBatch(Batch):
    """A batch whose stage tables stay on disk until they are asked for."""

    def __init__(self, path: Path, arrays: Batch) -> None:
        self.path = path
        self.runs_without_a_stage: set[int] = runs_without_a_stage(arrays)
        self._names = tuple(arrays)
        self._small = {name: arrays[name] for name in arrays.keys() & _SMALL_ARRAYS}
        for name in arrays.keys() & _BY_ARM:
            if arrays[name].size <= arrays["curves"].size:
                self._small[name] = arrays[name]

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._small:
            return self._small[name]
        with np.load(self.path) as file:
            return np.asarray(file[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names)


class StoredRuns:
    """A folder's `batches` by cell ID. Of the files' `paths`, some may be `damaged`."""

    def __init__(self, folder: Path | None) -> None:
        self.paths = batch_paths(folder) if folder else []
        self.batches: dict[str, list[Batch]] = defaultdict(list)
        self.damaged: list[Path] = []
        for path in self.paths:
            try:
                self.batches[cell_id_of(path)].append(StoredBatch(path, read_arrays(path)))
            except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
                self.damaged.append(path)

    def held(self, cell_id: str) -> set[int]:
        """Return the indices of the cell's stored runs."""
        return {index for batch in self.batches[cell_id] for index in batch["runs"].tolist()}

    def missing(self, cell_id: str, runs: int) -> list[int]:
        return sorted(set(range(runs)) - self.held(cell_id))


def read_batches(folder: Path) -> dict[str, list[Batch]]:
    """Return each cell's batches, by cell ID. A damaged one is an error."""
    found = StoredRuns(folder)
    if found.damaged:
        raise InputError(
            f"{found.damaged[0]} is damaged; "
            f"resume {folder}, or run its experiment again, to redo it"
        )
    return found.batches


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    if not path.is_file():  # a broken link, or a pipe that would never end
        raise ValueError(f"{path} is not a file")
    with path.open("rb") as handle, np.load(handle) as file:
        arrays = {name: file[name] for name in dict.fromkeys([*file, *_ARRAYS])}  # checks each CRC
    if not is_well_formed(arrays):
        raise ValueError(f"the arrays of {path} do not fit together")
    return arrays


def batch_paths(folder: Path) -> list[Path]:
    return sorted((folder.absolute() / _RUNS).glob("[!.]*-*-*.npz"))


def cell_id_of(path: Path) -> str:
    return path.name.partition("-")[0]


def write_batch(folder: Path, cell_id: str, batch: Batch) -> StoredBatch:
    first, last = batch["runs"][[0, -1]]
    path = folder.absolute() / _RUNS / f"{cell_id}-{first:06d}-{last:06d}.npz"
    content = io.BytesIO()
    np.savez_compressed(content, **batch)  # type: ignore[arg-type]
    write_atomically(path, content.getvalue())
    return StoredBatch(path, batch)


def read_manifest(folder: Path) -> Manifest:
    """Return the study in `folder`, whichever format it was stored in."""
    path = folder / MANIFEST
    if not path.is_file():
        way_back = _way_back(folder, "")
        raise InputError(f"{folder} holds no results: there is no {MANIFEST} in it{way_back}")
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise _damaged(folder, str(error)) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise _damaged(folder, "or it was not written by qbandits")
    if isinstance(version := content.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}; upgrade qbandits"
        )
    try:
        return Manifest.from_json(old_formats.upgraded(content))
    except (ValueError, TypeError, AttributeError, LookupError):
        raise _damaged(folder, "entries are missing or malformed") from None


def _damaged(folder: Path, cause: str) -> InputError:
    way_back = _way_back(folder, f"restore {MANIFEST} from a copy, or delete it and ")
    advice = way_back or "; the folder holds no runs, so delete that file or use another folder"
    return InputError(f"{folder / MANIFEST} is damaged ({cause}){advice}")


def _way_back(folder: Path, first_step: str) -> str:
    if not batch_paths(folder):
        return ""
    return (
        f". The runs in {folder / _RUNS} are kept: {first_step}repeat the commands or the script "
        "that made the study, which takes them up again"
    )


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_atomically(folder / MANIFEST, manifest.to_json())


def manifest_in(folder: Path | None) -> Manifest | None:
    """Return the study in `folder`, or None if one may be begun there."""
    if folder is None:
        return None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if (folder / MANIFEST).exists():
        return read_manifest(folder)
    if batch_paths(folder):  # a study that has lost its manifest
        return None
    pictures = (f"{name}{end}.png" for name in _FIGURES for end in _PAGES)
    ours = (SUMMARY, _RUNS, "report.html", *pictures)
    if clash := next((path for pattern in ours for path in folder.glob(pattern)), None):
        raise InputError(f"{folder} holds {clash.name} but no {MANIFEST}; use another folder")
    return None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. It may come from someone else, so no link is followed."""
    runs, path = folder / _RUNS, folder / _LOCK
    if runs.is_symlink() or runs.resolve() != folder.resolve() / _RUNS:  # or a Windows junction
        raise InputError(
            f"{runs} is a link, and nothing is written through one; put a copy of what it "
            "points to in its place"
        )
    folder.mkdir(parents=True, exist_ok=True)
    if path.is_symlink() or (path.exists() and (not path.is_file() or path.stat().st_nlink > 1)):
        path.unlink()  # taking a lock empties its file
    lock = FileLock(path)  # the system frees it if the process is killed
    try:
        lock.acquire(timeout=_LOCK_SECONDS)
    except Timeout:
        raise busy(folder) from None
    try:
        for leftover in [*folder.glob(TEMPORARY_PATTERN), *runs.glob(TEMPORARY_PATTERN)]:
            leftover.unlink()
        yield
    finally:
        lock.release()


def busy(folder: Path) -> InputError:
    return InputError(f"another process is writing {folder}; wait, or use another folder")


def is_being_written(folder: Path) -> bool:
    """Return whether a process holds the lock. Its file outlives a sweep that is killed."""
    path = folder / _LOCK
    if path.is_symlink() or not path.is_file():
        return False
    try:
        file = path.open("rb")  # which works in a read-only folder too
    except OSError:
        return False
    with file:
        try:
            _try_lock(file.fileno())
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)
    return False


def _try_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
