import contextlib
import functools
import os
from types import SimpleNamespace

import pytest

import qbandits.cli
from qbandits.cli import output
from qbandits.experiments import workers
from qbandits.experiments.tasks import Work
from qbandits.reports import report

_PARSER = functools.cache(qbandits.cli.build_parser)


@pytest.fixture(autouse=True)
def _without_waits(monkeypatch, request):
    """These tests run hundreds of commands, so they share a parser and wait for no disk."""
    monkeypatch.setattr(qbandits.cli, "build_parser", _PARSER)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    if request.path.name != "test_workers.py":  # tests run on one thread anyway
        monkeypatch.setattr(workers, "one_thread", contextlib.nullcontext)


@pytest.fixture
def computed(monkeypatch):
    """The indices of the runs that get computed in this process."""
    indices, run = [], Work.run
    # A slow first run, as when Numba compiles, must not move the rest to workers.
    monkeypatch.setattr(workers, "_WORTH_WORKERS_SECONDS", float("inf"))

    def recording(work, wanted):
        outcome = run(work, wanted)
        indices.extend(outcome.batch["runs"].tolist())
        return outcome

    monkeypatch.setattr(Work, "run", recording)
    return indices


@pytest.fixture
def study(cli, monkeypatch):
    """Runs a command that must succeed, and gives its error output. It shows no results."""
    monkeypatch.setattr(report, "save_figures", lambda *_: SimpleNamespace(report=None))
    monkeypatch.setattr(output, "print_tables", lambda tables: None)

    def run(command):
        status, _, errors = cli(command)
        assert status == 0, errors
        return errors

    return run
