"""What a study will buy from a sampler, and the limit that a user sets on it."""

import copy
import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qbandits._base import checks
from qbandits._base.errors import InputError, collect_notices, error_context, notify
from qbandits.bandits.loop import play
from qbandits.bandits.meter import arm_count
from qbandits.bandits.protocol import is_classical
from qbandits.bandits.simulation import is_shipped
from qbandits.engines.sampler.engine import JobCounter, SamplerEngine, sampler_engine_in
from qbandits.engines.sampler.journal import JOURNAL, Journal
from qbandits.experiments.tasks import Work

_DRY_RUNS = 8  # of each cell, unless they take longer than
_DRY_RUN_SECONDS = 1.0


def check_max_shots(max_shots: float | None) -> None:
    if max_shots not in (None, math.inf):
        checks.whole("max_shots", max_shots, 0, 2**62)


def shot_limit(stated: float | None, folder: Path | None) -> float | None:
    """Return the limit in force, if there is one: the stated one, or else the journal's."""
    check_max_shots(stated)
    if stated is None and folder is not None and (folder / JOURNAL).exists():
        stated = _whole_journal(folder).stored_limit
    if stated is None or math.isinf(stated):
        return None
    if folder is None:
        raise InputError("max_shots needs a folder (out), which keeps the shots that were bought")
    return int(stated)


def store_limit(limit: float | None, folder: Path) -> None:
    """Keep the limit with the study, so that resuming without one does not lift it."""
    if limit is not None or (folder / JOURNAL).exists():
        _whole_journal(folder).store_limit(math.inf if limit is None else limit)


def shots_bought(folder: Path) -> int:
    """Return the shots of all jobs that were submitted for the study in `folder`."""
    return _whole_journal(folder).shots_bought


def announce_jobs(left: Sequence[tuple[Work, list[int]]]) -> None:
    """Say how many jobs and shots these runs may take, and refuse circuits that cannot run.

    A shipped policy is played on simulated outcomes, for an estimate. A user's code never meets
    made-up ones, so it gets only the ceiling that the horizon sets.
    """
    sampled = [(work, indices) for work, indices in left if work.is_sampled]
    if not sampled:
        return
    typical, longest, ceiling = np.zeros(2), np.zeros(2), 0
    for work, indices in sampled:
        outer = work.engine()
        engine = sampler_engine_in(outer)
        assert engine is not None
        if engine.own_noise and not (hasattr(outer, "own_noise") and hasattr(outer, "identity")):
            notify(
                f"{type(outer).__name__} runs on {engine.own_noise}, but its results are stored "
                f"under the noise {work.noise.name!r}; give it the `own_noise` and `identity` of "
                "its SamplerEngine, or make it a subclass"
            )
        tallies = _dry_runs(work, indices, engine) if is_shipped(work.policy) else [(0, 0)]
        typical += np.mean(tallies, axis=0) * len(indices)
        longest += np.max(tallies, axis=0) * len(indices)
        most = max(_most_shots(work, indices[0], engine), *(shots for _, shots in tallies))
        ceiling += most * len(indices)
    names = dict.fromkeys(work.noise.name for work, _ in sampled)
    where = ", ".join(name for name in names if name != "none") or "the sampler"
    amount = f"at most {ceiling:,} shots (in as many jobs at worst)"
    if longest.any():
        estimate = "about {:,.0f} jobs and {:,.0f} shots".format(*typical)
        if (longest.round() > typical.round()).any():
            estimate += " ({:,.0f} and {:,.0f} if all runs are long ones)".format(*longest)
        if not all(is_shipped(work.policy) for work, _ in sampled):
            estimate += " besides those of your own policies"
        amount = f"{estimate}, and at most {ceiling:,} shots"
    notify(f"the study may take {amount} on {where}{_terms(sampled[0][0])}")


def _most_shots(work: Work, index: int, engine: SamplerEngine) -> int:
    """Return a ceiling on one run's shots. A shot costs a round or more, once it is used.

    Single rewards are measured ahead, in batches: for each arm, up to the rounds that are left.
    """
    if is_shipped(work.policy) and not is_classical(work.policy):
        return work.horizon
    if (arms := arm_count(work.instance(index))) is None:
        return work.horizon * engine.shots_run(1)
    return arms * engine.shots_run(work.horizon)


def _terms(work: Work) -> str:
    """Return what the announcement adds about the journal and the limit."""
    if work.folder is None:
        return "; without a folder (out), a failure loses them all" * work.is_on_hardware
    terms = ""
    if bought := shots_bought(work.folder):
        terms = f"; {bought:,} are bought already, and those in {JOURNAL} are not bought again"
    if work.max_shots is not None:
        return f"{terms}; it stops at {work.max_shots:,} shots in all"
    return terms + "; --max-shots (max_shots in Python) sets a limit" * work.is_on_hardware


def _dry_runs(work: Work, indices: list[int], engine: SamplerEngine) -> list[tuple[int, int]]:
    """Return the jobs and shots of a few runs."""
    counter, tallies, deadline = JobCounter(engine), list[tuple[int, int]](), math.inf
    with error_context(work.title), collect_notices():  # the real runs give them
        while len(tallies) < _DRY_RUNS and time.process_time() < deadline:
            counter.jobs = counter.shots = 0
            problem, seed = work.instance(indices[len(tallies) % len(indices)]), len(tallies)
            play(problem, copy.deepcopy(work.policy), work.horizon, counter, seed, work.accounting)
            tallies.append((counter.jobs, counter.shots))
            deadline = min(deadline, time.process_time() + _DRY_RUN_SECONDS)  # the first warms up
    return tallies


def _whole_journal(folder: Path) -> Journal:
    return Journal(folder, "", math.inf)
