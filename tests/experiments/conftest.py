from types import SimpleNamespace

import pytest

from qbandits.experiments.tasks import Work
from qbandits.reports import report


@pytest.fixture
def computed(monkeypatch):
    """The indices of the runs that get computed in this process."""
    indices, run = [], Work.run

    def recording(work, wanted):
        outcome = run(work, wanted)
        indices.extend(outcome.batch["runs"].tolist())
        return outcome

    monkeypatch.setattr(Work, "run", recording)
    return indices


@pytest.fixture
def study(cli, monkeypatch):
    """Runs a command that must succeed, and gives its error output. It draws no plots."""
    monkeypatch.setattr(report, "save_figures", lambda *_: SimpleNamespace(report=None))

    def run(command):
        status, _, errors = cli(command)
        assert status == 0, errors
        return errors

    return run
