"""Sharing out work, and refusing what cannot finish."""

import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbandits as qb
from qbandits.engines.dry_run import Forecast
from qbandits.experiments import progress, tasks, workers
from qbandits.experiments.plan import plan_of
from qbandits.experiments.tasks import Backlog, Schedule

ARMS = qb.MultiArmedBandit([0.3, 0.6])
PLAN = plan_of(qb.Experiment([ARMS], ["qucb", "ucb"], noise=["none", "sycamore"]))
WORKS = [tasks.work_for(PLAN, cell) for cell in PLAN.cells]


def finish(schedule, task, count, seconds):
    schedule.finish(task, tasks.Outcome({"runs": task.indices[:count]}, seconds, {}))
    return [(task.work.cell_id, index) for index in task.indices[:count]]


@given(st.integers(1, 6), st.integers(1, 40), st.sampled_from([0, 1, 1e4]), st.randoms())
def test_every_run_is_done_once_however_the_workers_fare(lanes, runs, shared, random):
    schedule = Schedule(Backlog(work, [*range(runs)], Forecast(shared, 0.01)) for work in WORKS)
    running, done = {}, []
    while True:
        for lane in set(range(lanes)) - running.keys():
            if task := schedule.take(lane, lanes):
                running[lane] = task
        if not running:
            break
        task = running.pop(random.choice(sorted(running)))
        done += finish(schedule, task, random.randint(1, len(task.indices)), random.random())
    assert sorted(done) == sorted((work.cell_id, i) for work in WORKS for i in range(runs))


@pytest.mark.parametrize(("shared", "is_helped"), [(0.1, True), (100, False)])
def test_a_second_worker_joins_a_cell_only_if_its_caches_would_pay(shared, is_helped):
    schedule = Schedule([Backlog(WORKS[0], [*range(50)], Forecast(shared, 1))])
    assert schedule.take(0, 2)
    assert (schedule.take(1, 2) is not None) == is_helped


def test_measured_times_replace_the_forecast():
    schedule = Schedule([Backlog(WORKS[0], [*range(100)], Forecast(7, 1))])
    assert schedule.seconds_left() == 107
    finish(schedule, schedule.take(0, 1), 2, 0.25)
    assert schedule.seconds_left() == 98 * 0.25
    assert len(schedule.take(0, 1).indices) * 0.25 == tasks.TASK_SECONDS


def test_a_cells_runs_share_one_engine(monkeypatch):
    engines, sample = set(), qb.AerBlockEngine.sample

    def recording(engine, *arguments):
        engines.add(engine)
        return sample(engine, *arguments)

    monkeypatch.setattr(qb.AerBlockEngine, "sample", recording)
    monkeypatch.setattr(tasks, "TASK_SECONDS", 1e-9)
    qb.run_experiment(qb.Experiment([ARMS], noise=["0.01,0.02"], horizons=[999, 2000], runs=3))
    assert len(engines) == 1


def test_a_quick_sweep_starts_no_workers(monkeypatch, computed):
    monkeypatch.setattr(workers, "usable_cores", lambda jobs: 8)
    monkeypatch.setattr(workers, "_WORTH_WORKERS_SECONDS", 600)  # whatever else the machine does
    qb.run_experiment(qb.Experiment([ARMS], horizons=[2000], runs=30))
    assert computed == [*range(30)]


@pytest.mark.parametrize(
    "flags",
    [
        "--means 0.4 0.5 --policy ucb --horizon 1e10 --runs 1e5",
        "--oracle call-95 call-105 --noise 1e-6,1e-6 --horizon 1e10 --runs 1e5",
    ],
)
def test_a_sweep_that_cannot_finish_is_refused_before_it_starts(cli, monkeypatch, flags):
    monkeypatch.setattr(tasks, "_LONGEST_SWEEP_SECONDS", 86_400)  # far below either, on any machine
    monkeypatch.setattr(tasks.Work, "run", lambda *_: pytest.fail("the sweep began"))
    status, _, errors = cli(f"run {flags} --jobs 1 --out out")
    assert (status, Path("out").exists()) == (2, False)
    assert "would take" in errors


def test_a_long_sweep_is_announced_by_its_share_of_each_core():
    schedule = Schedule([Backlog(WORKS[0], [*range(1000)], Forecast(0, 3600))])
    with pytest.raises(qb.InputError, match="on 1 core, the most for qucb on"):
        tasks.announce(schedule, 1)
    with pytest.warns(qb.QBanditsWarning, match=r"about 10(\.0)? hours on 100 cores"):
        tasks.announce(schedule, 100)


def test_a_log_gets_lines_even_while_one_long_run_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_OF_SILENCE", 0.01)
    lines, deadline = [], time.monotonic() + 60
    with progress.reporter(progress=True) as report:
        report(1, 2)
        while len(lines) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
            lines += capsys.readouterr().err.split("runs done")[1:]
    assert len(lines) >= 3


def test_the_time_left_follows_the_pace_after_starting_up(monkeypatch, capsys):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.reporter(progress=True) as report:
        for now, done in (0, 0), (50, 1), (60, 11):
            clock.now = now
            report(done, 41)
    _, starting, going = capsys.readouterr().err.splitlines()
    assert "left" not in starting
    assert going.endswith("30 seconds left")
