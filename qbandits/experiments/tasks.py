"""The units of work, the order in which workers get them, and what they will cost."""

import contextlib
import copy
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from typing import NamedTuple, cast

import numpy as np
from cachetools import LRUCache

from qbandits._base.errors import (
    InputError,
    collect_notices,
    error_context,
    format_duration,
    notify,
)
from qbandits.bandits.families import Family
from qbandits.bandits.loop import play
from qbandits.bandits.problems import Problem
from qbandits.bandits.protocol import Policy, is_classical
from qbandits.bandits.run import Run
from qbandits.bandits.simulation import check_run
from qbandits.engines.costs import LONG_WAIT_SECONDS
from qbandits.engines.dry_run import Forecast
from qbandits.engines.protocol import Engine
from qbandits.engines.sampler.engine import is_on_hardware, journaled, sampler_engine_in
from qbandits.engines.sampler.journal import Journal
from qbandits.experiments.experiment import Named
from qbandits.experiments.json_forms import instance_arrays
from qbandits.experiments.manifest import MANIFEST, library_versions
from qbandits.experiments.plan import Cell, EngineChoice, Plan
from qbandits.experiments.store import Batch, pack
from qbandits.experiments.user_code import is_ours

TASK_SECONDS = 2.0  # about the most that a stop loses, unless one run is longer
_per_thread = threading.local()
_FIRST_RUNS = 25  # of a cell that has not been timed yet
_MOST_RUNS = 250
_LONGEST_SWEEP_SECONDS = 30 * 86_400
_PACED_HORIZON = 10**7  # shorter runs are simply timed whole
_PACING_SECONDS = 0.1


class Outcome(NamedTuple):
    """A task's runs, the time of one apart from warming up, and the libraries that ran them."""

    batch: Batch
    seconds: float
    versions: dict[str, str]


@dataclass(frozen=True, eq=False)
class Work:
    """All that a worker needs to run one cell."""

    cell_id: str
    title: str
    problem: Problem | Family
    policy: Policy
    noise: Named
    horizon: int
    accounting: str
    engine_choice: EngineChoice
    seed: int
    folder: Path | None = None  # where a sampler's jobs are journaled
    max_shots: float | None = None

    @cached_property
    def is_sampled(self) -> bool:
        """Whether the runs buy their shots from a sampler."""
        return not self.engine_choice.is_ours and sampler_engine_in(self.engine()) is not None

    @cached_property
    def is_on_hardware(self) -> bool:
        return self.is_sampled and is_on_hardware(sampler_engine_in(self.engine()))

    def instance(self, index: int) -> Problem:
        problem = self.problem
        return problem.draw(self.seed, index) if isinstance(problem, Family) else problem

    def engine(self) -> Engine:
        """Return the cell's engine. Ours are kept for their caches, which change no result."""
        choice, noise = self.engine_choice, self.noise.value
        if not hasattr(_per_thread, "engines"):
            _per_thread.engines = LRUCache(2)
        key = (choice.make, *choice.limits.items()) if choice.is_ours else choice, self.noise.digest
        if (engine := _per_thread.engines.get(key)) is None:
            engine = choice.make(noise if choice.is_ours else noise.source, **choice.limits)
            if is_ours(type(engine)):
                _per_thread.engines[key] = engine
        return cast(Engine, engine)

    def run(self, indices: Sequence[int]) -> Outcome:
        """Return the first run of `indices`, and as many more as fit in a task's time."""
        runs: list[Run] = []
        instances, times = [], [time.monotonic()]
        with collect_notices() as notices:
            for index in indices:
                instances.append(self.instance(index))
                runs.append(self._play(instances[-1], index))
                times.append(time.monotonic())
                if times[-1] - times[0] > TASK_SECONDS:
                    break
        batch = pack(indices[: len(runs)], runs, notices)
        if isinstance(self.problem, Family):
            batch = {**batch, **instance_arrays(self.problem, instances)}
        return Outcome(batch, float(np.diff(times)[len(runs) > 1 :].mean()), library_versions())

    def _play(self, problem: Problem, index: int) -> Run:
        seed = np.random.SeedSequence(self.seed, spawn_key=(int(self.cell_id, 16), index))
        policy = _fresh_copy(self.policy)
        try:
            with journaled(self.engine(), partial(self._journal, index)) as engine:
                return play(problem, policy, self.horizon, engine, seed, self.accounting)
        except Exception as error:
            error.add_note(f"in run {index} of {self.title}")
            raise

    def _journal(self, index: int) -> Journal | None:
        if self.folder is not None and (self.folder / MANIFEST).exists():
            return Journal(self.folder, f"{self.cell_id}-{index}", self.max_shots)
        if self.folder is not None and (self.is_on_hardware or self.max_shots is not None):
            raise InputError(
                f"a worker cannot see {self.folder}, so it could keep no journal of its jobs; "
                "use a folder that all workers share, or no scheduler"
            )
        return None


def _fresh_copy(policy: Policy) -> Policy:
    """Return a copy, so that state which one run leaves on a policy cannot reach another."""
    with contextlib.suppress(Exception):
        return copy.deepcopy(policy)
    twin = copy.copy(policy)
    for name, value in getattr(policy, "__dict__", {}).items():
        try:
            vars(twin)[name] = copy.deepcopy(value)
        except Exception:  # a lock, a file, a connection: each refuses in its own way
            notify(f"{type(policy).__name__}.{name} cannot be copied, so all runs share it")
    return twin


class Task(NamedTuple):
    work: Work
    indices: list[int]


def work_for(
    plan: Plan, cell: Cell, folder: Path | None = None, max_shots: float | None = None
) -> Work:
    return Work(
        cell.id,
        f"{cell.policy_name} on {cell.problem.name!r}",
        cell.problem.value,
        cell.policy.value,
        cell.noise,
        cell.horizon,
        plan.accounting,
        cell.engine,
        plan.seed,
        folder and folder.absolute(),
        max_shots,
    )


@dataclass(eq=False)
class Backlog:
    """A cell's runs that nobody has taken."""

    work: Work
    indices: list[int]
    forecast: Forecast
    measured: float | None = None

    def seconds_a_run(self, typical: float = 0.0) -> float:
        return max(self.forecast.each_run, typical) if self.measured is None else self.measured


class _Group:
    """Cells with one problem and noise model, which share an engine's caches."""

    def __init__(self) -> None:
        self.backlogs: deque[Backlog] = deque()
        self.shared = 0.0
        self.is_warm = False

    def seconds_left(self, typical: float = 0.0) -> float:
        return sum(each.seconds_a_run(typical) * len(each.indices) for each in self.backlogs)


class Schedule:
    """Each lane, which is one worker, stays with a group for as long as it has work."""

    def __init__(self, backlogs: Iterable[Backlog]) -> None:
        by_noise: dict[str, dict[int, _Group]] = {}
        self._places: dict[Work, tuple[_Group, Backlog]] = {}
        for backlog in backlogs:
            work = backlog.work
            group = by_noise.setdefault(work.noise.digest, {}).setdefault(
                id(work.problem), _Group()
            )
            group.backlogs.append(backlog)
            group.shared = max(group.shared, backlog.forecast.shared)
            self._places[work] = group, backlog
        self._groups = [group for groups in by_noise.values() for group in groups.values()]
        self._waiting = deque(self._groups)
        self._lanes: dict[int, _Group] = {}
        self.runs_left = sum(len(backlog.indices) for _, backlog in self._places.values())

    def works(self) -> list[Work]:
        return list(self._places)

    def take(self, lane: int, workers: int) -> Task | None:
        """Return the lane's next task, or None if nothing is worth its while just now."""
        if (group := self._group_for(lane)) is None:
            return None
        backlog = group.backlogs[0]
        most = _FIRST_RUNS if backlog.measured is None else _MOST_RUNS
        size = min(most, TASK_SECONDS / max(backlog.seconds_a_run(), 1e-6))
        if workers > 1:  # tasks shrink towards the end, so that no worker is left with it all
            size = min(size, self.runs_left / workers / 2)
        # A sampler's run is stored at once, since the next may fail or reach the limit on shots.
        count = 1 if backlog.work.is_sampled else max(1, int(size))
        task, backlog.indices = Task(backlog.work, backlog.indices[:count]), backlog.indices[count:]
        if not backlog.indices:
            group.backlogs.popleft()
        self.runs_left -= len(task.indices)
        return task

    def finish(self, task: Task, outcome: Outcome) -> None:
        """Learn the cell's pace, and take back the runs that did not fit in the task's time."""
        group, backlog = self._places[task.work]
        unrun = task.indices[len(outcome.batch["runs"]) :]
        is_all_warming = len(outcome.batch["runs"]) == 1 and not group.is_warm
        backlog.measured = max(outcome.seconds - group.shared * is_all_warming, 0.0)
        group.is_warm = True
        if unrun and not backlog.indices:
            group.backlogs.appendleft(backlog)
            if group not in self._lanes.values():
                self._waiting.appendleft(group)
        backlog.indices = sorted(unrun + backlog.indices) if unrun else backlog.indices
        self.runs_left += len(unrun)

    def seconds_left(self) -> float:
        """Return the time on one core. An untimed cell counts as a typical one at least."""
        timed = [each.measured for _, each in self._places.values() if each.measured is not None]
        typical = median(timed) if timed else 0.0
        return sum(
            group.seconds_left(typical) + group.shared * (not group.is_warm)
            for group in self._groups
        )

    def slowest(self) -> Work:
        backlogs = (backlog for _, backlog in self._places.values())
        return max(backlogs, key=lambda each: each.seconds_a_run() * len(each.indices)).work

    def _group_for(self, lane: int) -> _Group | None:
        if (own := self._lanes.get(lane)) is not None and own.backlogs:
            return own
        self._lanes.pop(lane, None)
        while self._waiting:
            if (group := self._waiting.popleft()).backlogs:
                return self._lanes.setdefault(lane, group)
        # Helping another lane means building its caches again.
        needy = [g for g in self._lanes.values() if g.backlogs and g.seconds_left() >= g.shared]
        return self._lanes.setdefault(lane, max(needy, key=_Group.seconds_left)) if needy else None


def backlogs(left: Sequence[tuple[Work, list[int]]]) -> list[Backlog]:
    """Return each cell's runs with their forecast, and refuse what would fail part of the way."""
    found = []
    paces: dict[tuple[int, int], float] = {}
    for work, indices in left:
        problem, key = work.instance(indices[0]), (id(work.problem), id(work.policy))
        with error_context(work.title):
            forecast = check_run(problem, work.policy, work.horizon, work.engine(), work.accounting)
            with collect_notices():  # the sweep's total is announced instead
                forecast.announce()
            if work.horizon >= _PACED_HORIZON and key not in paces:
                paces[key] = _seconds_a_round(work)
        paced = paces.get(key, 0.0) * work.horizon
        if not is_ours(type(work.policy)):  # it may yet settle on an arm, and end at once
            if paced > LONG_WAIT_SECONDS:
                wait = format_duration(paced)
                notify(f"{work.title}: a run takes about {wait} if it plays every round singly")
            paced = min(paced, LONG_WAIT_SECONDS)
        found.append(
            Backlog(work, indices, Forecast(forecast.shared, max(forecast.each_run, paced)))
        )
    return found


def announce(schedule: Schedule, cores: int) -> None:
    """Refuse a sweep that could not finish on `cores`, and give notice of a long one."""
    cores = max(1, min(cores, schedule.runs_left))
    seconds, where = schedule.seconds_left() / cores, f"{cores} core{'s' * (cores > 1)}"
    if seconds > _LONGEST_SWEEP_SECONDS:
        raise InputError(
            f"the sweep would take about {format_duration(seconds)} on {where}, the most for "
            f"{schedule.slowest().title}; use fewer runs, shorter horizons, or more workers"
        )
    if seconds > LONG_WAIT_SECONDS:
        notify(f"the sweep may take about {format_duration(seconds)} on {where}")


class _EnoughError(Exception):
    pass


def _seconds_a_round(work: Work) -> float:
    """Return a round's time at the start of a run that is played round by round, or else 0."""
    if not work.engine_choice.is_ours or (
        is_ours(type(work.policy)) and not is_classical(work.policy)
    ):
        return 0.0
    marks: list[tuple[float, int]] = []

    def watch(rounds: int, stages: int) -> None:
        now = time.process_time()
        if not marks or now - marks[-1][0] > _PACING_SECONDS:
            marks.append((now, rounds))
        if stages or len(marks) == 3:
            raise _EnoughError

    with collect_notices(), contextlib.suppress(_EnoughError):
        policy = _fresh_copy(work.policy)
        play(work.instance(0), policy, work.horizon, work.engine(), 0, work.accounting, watch)
    if len(marks) < 3:
        return 0.0
    _, (start, before), (end, after) = marks  # the first stretch only warms up
    return (end - start) / max(after - before, 1)
