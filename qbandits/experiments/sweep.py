"""Running an experiment, or what is left of it."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from qbandits._base import checks
from qbandits._base.errors import InputError, notify
from qbandits.experiments import spending, tasks, workers
from qbandits.experiments.experiment import Experiment
from qbandits.experiments.fingerprint import forgiving_side_effects
from qbandits.experiments.folders import Target, target_for, target_to_resume
from qbandits.experiments.joining import with_versions
from qbandits.experiments.manifest import library_versions
from qbandits.experiments.plan import Plan, plan_of
from qbandits.experiments.progress import Report, reporter
from qbandits.experiments.results import Results
from qbandits.experiments.tasks import Outcome, Schedule, work_for
from qbandits.io.files import PathLike

_MOST_JOBS = 1024


@dataclass(frozen=True)
class Resources:
    """Where a sweep runs, whom it tells, and what it may buy. No result depends on these."""

    jobs: int | None = None
    scheduler: str | None = None
    progress: Report | bool | None = None
    max_shots: float | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("give jobs or a scheduler, not both")
        check_jobs(self.jobs)
        spending.check_max_shots(self.max_shots)


def run_experiment(
    experiment: Experiment,
    out: PathLike | None = None,
    *,
    extend: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Report | bool | None = None,
    max_shots: float | None = None,
) -> Results:
    """Run every cell of an experiment. No run's result depends on where it is computed.

    Args:
        experiment: What to run.
        out: A folder to store the runs in. Those that it already holds are skipped.
        extend: Add the cells to those of the study in `out`.
        jobs: The number of local processes, or -1 for all cores. By default, all cores are used
            only for a long sweep that is not on hardware.
        scheduler: A Dask scheduler's address, in place of local processes.
        progress: True draws a bar. A function is called with the runs done and the runs in all.
        max_shots: The most shots that a `SamplerEngine` may run for the study, earlier attempts
            included. It replaces the experiment's, and holds until another, or `math.inf`, is
            given. The job that would pass it raises an `InputError`, and nothing bought is lost.

    Returns:
        The experiment's cells; with `extend`, all those of the study.
    """
    resources = Resources(jobs, scheduler, progress, max_shots)
    folder = None if out is None else Path(out)
    return run_plan(plan_of(experiment), folder, resources, extend=extend)


def resume_experiment(
    folder: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Report | bool | None = None,
    max_shots: float | None = None,
) -> Results:
    """Finish a stored study from its folder alone.

    If an unfinished cell has a policy or an engine from a user's file, the folder's copy of that
    file is run. So resume only folders that you trust.

    Args:
        folder: The study's folder.
        jobs: As for `run_experiment`.
        scheduler: As for `run_experiment`.
        progress: As for `run_experiment`.
        max_shots: As for `run_experiment`.

    Returns:
        All the study's cells.
    """
    resources = Resources(jobs, scheduler, progress, max_shots)
    return _sweep(target_to_resume(Path(folder)), resources)


def run_plan(plan: Plan, folder: Path | None, resources: Resources, *, extend: bool) -> Results:
    return _sweep(target_for(plan, folder, extend=extend), resources)


def check_jobs(jobs: int | None) -> None:
    if jobs not in (None, -1):
        checks.whole("jobs", jobs, 1, _MOST_JOBS)


def _sweep(target: Target, resources: Resources) -> Results:
    """Compute the runs that are missing. Whatever is refused, is before any writing."""
    plan, folder = target.plan, target.folder
    with ExitStack() as stack:
        report = stack.enter_context(reporter(resources.progress))
        stack.enter_context(forgiving_side_effects(plan.fingerprints() if plan else []))
        stack.callback(workers.parcel.cache_clear)
        stated = plan.max_shots if plan and resources.max_shots is None else resources.max_shots
        limit = spending.shot_limit(stated, folder)
        schedule = _schedule(target, limit)
        finished = _start(schedule, resources, stack) if schedule.runs_left else ()
        if folder is not None and schedule.runs_left:
            target.study = with_versions(target.study, [library_versions()], folder)
        stack.enter_context(target.writing())
        if folder is not None:
            spending.store_limit(limit, folder)
        total = sum(target.asked.wanted_runs.values())
        report(done := total - schedule.runs_left, total)
        for cell_id, (batch, _, versions) in finished:
            target.add(cell_id, batch, versions)
            report(done := done + len(batch["runs"]), total)
        results = target.results()
    target.repeat_notices()
    return results


def _schedule(target: Target, max_shots: float | None) -> Schedule:
    if (plan := target.plan) is None:
        return Schedule([])
    left = [
        (work_for(plan, cell, target.folder, max_shots), missing)
        for cell in {cell.id: cell for cell in plan.cells}.values()
        if (missing := target.stored.missing(cell.id, target.asked.wanted_runs[cell.id]))
    ]
    backlogs = tasks.backlogs(left)
    spending.announce_jobs(left)
    own = [work for work, _ in left if work.engine_choice is plan.engine]
    is_idle = max_shots is not None and own and not any(work.is_sampled for work in own)
    if is_idle and target.folder and not spending.shots_bought(target.folder):
        notify("max_shots limits only the shots of a SamplerEngine, and none is found here")
    return Schedule(backlogs)


def _start(
    schedule: Schedule, resources: Resources, stack: ExitStack
) -> Iterable[tuple[str, Outcome]]:
    """Nothing runs until the batches are asked for."""
    if resources.scheduler is None:
        # Waiting in a device's queue looks like work that more cores would share.
        waits = resources.jobs is None and any(work.is_on_hardware for work in schedule.works())
        cores = 1 if waits else workers.usable_cores(resources.jobs)
        tasks.announce(schedule, cores)
        finished = workers.run_locally(schedule, cores, at_once=resources.jobs is not None)
    else:
        client = stack.enter_context(closing(workers.connect(resources.scheduler)))
        if threads := workers.threads_of(client):
            tasks.announce(schedule, threads)
        finished = workers.run_on_cluster(schedule, client)
    return stack.enter_context(closing(finished))
