"""A study's record of its sampler's jobs, so that no shot is bought twice.

The file has a JSON object a line, and is only ever added to. Each has a `time` and an `event`:

- "calibration": the `figures` that circuits were routed by, once for each `digest`.
- "submitted": `run`, `job`, `id`, `circuit`, `qubits`, `shots`, `charged` and `calibration`.
- "returned": `run`, `job` and `counts`.
- "failed": `run`, `job` and `error`.
- "limit": the `max_shots` that holds from here on, or null for none.

`job` numbers the jobs of a run, `id` is the provider's name for one, and `charged` is `shots`
rounded up as the sampler rounds them.
"""

import contextlib
import hashlib
import json
import math
import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from qbandits._base.errors import InputError
from qbandits.circuit.program import Program, steps_of
from qbandits.noise.calibration import Calibration, calibration_as_json, calibration_from_json

JOURNAL = "jobs.jsonl"
_LOCK = ".jobs.lock"
_LINE_ENDS = b"\n", b'+00:00"}'  # a record that has its time is whole, with or without a newline


class ShotLimitError(InputError):
    """The next job would take a study past its `max_shots`. All that was bought is stored."""


class Entry(NamedTuple):
    """A job of an earlier attempt at the run. It has no `counts` if its result never came."""

    job: int
    id: str
    circuit: str
    shots: int
    counts: dict[int, int] | None = None


class Journal:
    """One run's part of the journal in `folder`. Several processes may share the file.

    A run's seed makes it ask again for the same jobs in the same order. Jobs are nevertheless
    matched by circuit and shots, so that a lost line can never give one circuit another's counts.
    `shots_bought` counts all runs' shots, but only given `max_shots`, which may be infinite.
    """

    def __init__(self, folder: Path, run: str, max_shots: float | None = None) -> None:
        self._path, self._run, self._max_shots = folder / JOURNAL, run, max_shots
        self.name = f"{folder.absolute()}:{run}"
        for path in (self._path, folder / _LOCK):
            if path.is_symlink() or (path.exists() and path.stat().st_nlink > 1):
                raise InputError(f"{path} is a link, which is never written through; copy it")
        self._lock = FileLock(folder / _LOCK)
        self._bytes_read = self._jobs = self.shots_bought = 0
        self._figures: dict[str, Any] = {}
        self._first_calibration: str | None = None
        self._entries: dict[int, Entry] = {}
        self.stored_limit = math.inf
        self._catch_up()

    @property
    def calibration(self) -> Calibration | None:
        """The one that the run began with, if it has begun on a device."""
        figures = self._figures.get(self._first_calibration or "")
        return figures and calibration_from_json(figures, "")

    @property
    def unused_shots(self) -> int:
        """The shots of earlier attempts that this one has not asked for."""
        return sum(entry.shots for entry in self._entries.values())

    def take(self, program: Program, shots: int) -> Entry | None:
        """Return the earliest job for this request that has not been taken, if there is one."""
        wanted = (circuit_record(program)["digest"], shots) if self._entries else None
        for job, entry in self._entries.items():
            if (entry.circuit, entry.shots) == wanted:
                return self._entries.pop(job)
        return None

    def submit(self, send: Callable[[], str], charged: int, facts: dict[str, Any]) -> int:
        """Return the number of the job that `send` submits, unless it would pass the limit.

        `send` gives the job's ID. The lock is held meanwhile, so that workers share one limit.
        """
        with self._lock:
            self._catch_up()
            if self._max_shots is not None and self.shots_bought + charged > self._max_shots:
                raise ShotLimitError(
                    f"the study has bought {self.shots_bought:,} shots, and its next job of "
                    f"{charged:,} would pass the limit of {self._max_shots:,}; all jobs are kept "
                    f"in {self._path}; to go on, run or resume it with a higher --max-shots "
                    "(max_shots in Python)"
                )
            device = facts["calibration"]
            if device is not None and device.digest not in self._figures:
                figures = calibration_as_json(device)
                self._append("calibration", digest=device.digest, figures=figures)
            job, known = self._jobs, facts | {"calibration": device and device.digest}
            self._append("submitted", run=self._run, job=job, id=send(), charged=charged, **known)
            self._catch_up()
        del self._entries[job]
        return job

    def finish(self, job: int, outcome: dict[int, int] | str) -> None:
        """Record a job's counts, or why it will never have any."""
        with self._lock:
            if isinstance(outcome, str):
                self._append("failed", run=self._run, job=job, error=outcome)
            else:
                self._append("returned", run=self._run, job=job, counts=outcome)

    def store_limit(self, max_shots: float) -> None:
        """Record a limit, so that resuming without one does not lift it."""
        if max_shots != self.stored_limit:
            with self._lock:
                self._append("limit", max_shots=None if math.isinf(max_shots) else max_shots)

    def _append(self, event: str, **facts: Any) -> None:
        time = datetime.now(UTC).isoformat(timespec="seconds")
        line = json.dumps({"event": event, **facts, "time": time}).encode() + b"\n"
        with self._path.open("a+b") as file:
            if size := file.seek(0, os.SEEK_END):
                file.seek(size - 1)
                line = line if file.read(1) == b"\n" else b"\n" + line  # after a torn line
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

    def _catch_up(self) -> None:
        """Read the lines that are new since the last look. A damaged one is passed over."""
        # Most lines are other runs', and matter only to a limit.
        marks = [json.dumps(self._run).encode(), b'"figures"']
        marks += [] if self._max_shots is None else [b'"charged"', b'"max_shots"']
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._bytes_read)
            for line in file:
                if not line.endswith(_LINE_ENDS):  # it is still being written, or was torn
                    break
                self._bytes_read += len(line)
                if any(mark in line for mark in marks):
                    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
                        self._read(json.loads(line))

    def _read(self, record: dict[str, Any]) -> None:
        event = record["event"]
        if event == "calibration":
            self._figures[record["digest"]] = record["figures"]
            return
        if event == "limit":
            self.stored_limit = math.inf if (most := record["max_shots"]) is None else int(most)
            return
        self.shots_bought += record["charged"] if event == "submitted" else 0
        if record["run"] != self._run:
            return
        job = record["job"]
        self._jobs = max(self._jobs, job + 1)
        if event == "submitted":
            self._entries[job] = Entry(
                job, record["id"], record["circuit"]["digest"], int(record["shots"])
            )
            self._first_calibration = self._first_calibration or record["calibration"]
        elif event == "returned":
            counts = {int(outcome): int(count) for outcome, count in record["counts"].items()}
            if min(counts.values()) > 0:
                self._entries[job] = self._entries[job]._replace(counts=counts)
        else:
            del self._entries[job]


def circuit_record(program: Program) -> dict[str, Any]:
    """Return what names a program in the journal. Its digest ignores angles' last bits."""
    steps = [
        (
            [(g.name, g.qubits, [round(float(x), 9) + 0.0 for x in g.params]) for g in block.gates],
            qubits,
            repeat,
        )
        for block, qubits, repeat in steps_of(program)
    ]
    digest = hashlib.sha256(json.dumps([steps, program.measured]).encode()).hexdigest()[:16]
    names = {"oracle": program.oracle.name, "kind": program.kind, "size": program.size}
    return names | ({"kick": program.kick} if program.kick else {}) | {"digest": digest}
