"""Studies on paid hardware, played by a local sampler in front of an unconnected device."""

import copy
import json
import math
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qbandits as qb

pytestmark = pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
MANILA = FakeManilaV2()


def device(bad_qubits=()):
    """An IBMBackend with no connection, on a day when some qubits read out badly."""
    properties = MANILA.properties().to_dict()
    for qubit in bad_qubits:
        for entry in properties["qubits"][qubit]:
            entry["value"] = 0.3 if entry["name"] == "readout_error" else entry["value"]
    client = SimpleNamespace(backend_properties=lambda *_, **__: copy.deepcopy(properties))
    return IBMBackend(MANILA.configuration(), None, client)


MONDAY, TUESDAY = device(), device(bad_qubits=[1, 2, 3])


class Provider(BaseSamplerV2):
    """Counts what it sells. The result of the job numbered `failing` raises `error`, once."""

    def __init__(self, backend=MONDAY, failing=0, error=None):
        self._device, self._failing, self._error = backend, failing, error
        self.sold = []

    def backend(self):
        return self._device

    def run(self, pubs, *, shots=None):
        self.sold.append(shots)
        number = len(self.sold)
        answer = SamplerV2(seed=number << 20).run(pubs, shots=shots).result()

        def result():
            if number == self._failing:
                self._failing = 0
                raise self._error
            return answer

        return SimpleNamespace(result=result, job_id=lambda: f"job-{number}")


def study(make_engine, policy="qbayes", **settings):
    settings = {"horizons": [60], "runs": 1} | settings
    return qb.Experiment(
        [qb.MultiArmedBandit([0.3, 0.6])], [policy], engine=make_engine, **settings
    )


def on(sampler):
    return lambda noise: qb.SamplerEngine(sampler, sampler.backend())


def shots_of(results):
    return sum(cell.stages()["shots"].sum() for cell in results)


def events(kind):
    lines = map(json.loads, Path("out/jobs.jsonl").read_text().splitlines())
    return [line for line in lines if line["event"] == kind]


@pytest.mark.parametrize(
    ("error", "lost"), [(JobError("failed"), 1), (ConnectionError(), 0), (KeyboardInterrupt(), 0)]
)
def test_only_a_job_that_failed_is_bought_again(error, lost):
    provider = Provider(failing=3, error=error)
    with pytest.raises((qb.InputError, type(error))):
        qb.run_experiment(study(on(provider)), "out")
    results = qb.run_experiment(study(on(provider)), "out")
    assert sum(provider.sold) == shots_of(results) + lost * provider.sold[2]
    assert [job["shots"] for job in events("submitted")] == provider.sold
    assert len(events("returned")) == len(provider.sold) - lost


def test_an_unanswered_job_is_fetched_by_its_id_in_a_later_process():
    class Keeping(Provider):
        def run(self, pubs, *, shots=None):
            job = super().run(pubs, shots=shots)
            return kept.setdefault(job.job_id(), job)

        def job(self, job_id):
            return kept[job_id]

    kept, provider = {}, Keeping(failing=3, error=ConnectionError())
    with pytest.raises(ConnectionError):
        qb.run_experiment(study(on(provider)), "out")
    Path("out").rename("moved")  # which this process's memory of its jobs does not follow
    results = qb.run_experiment(study(on(provider)), "moved")
    assert sum(provider.sold) == shots_of(results)


def test_an_engine_inside_a_users_own_is_journaled_too():
    class Wrapper:
        def __init__(self, noise):
            self.inner = qb.SamplerEngine(provider, MONDAY)

        def sample(self, *request):
            return self.inner.sample(*request)

    provider = Provider()
    with pytest.raises(qb.InputError, match="limit of 10;"):
        qb.run_experiment(study(Wrapper), "out", max_shots=10)
    assert sum(provider.sold) <= 10


def test_a_limit_stops_the_study_and_holds_until_it_is_raised():
    provider = Provider()
    whole = qb.run_experiment(study(on(Provider()), runs=2))
    limit = int(whole[0].stages()["shots"].sum()) - 1
    for experiment in study(on(provider), runs=2, max_shots=limit), study(on(provider), runs=2):
        with pytest.raises(qb.InputError, match=f"would pass the limit of {limit};"):
            qb.run_experiment(experiment, "out")
    assert 0 < sum(provider.sold) <= limit
    assert len(list(Path("out/runs").glob("*.npz"))) == 1
    results = qb.run_experiment(study(on(provider), runs=2), "out", max_shots=math.inf)
    assert results[0].stages().tobytes() == whole[0].stages().tobytes()
    assert sum(provider.sold) == shots_of(results)


@pytest.mark.parametrize(
    ("folder", "limit", "cause"),
    [(None, 10, "needs a folder"), ("out", -1, "max_shots"), ("out", math.nan, "max_shots")],
)
def test_a_limit_that_cannot_be_kept_is_refused(folder, limit, cause):
    provider = Provider()
    with pytest.raises(qb.InputError, match=cause):
        qb.run_experiment(study(on(provider)), folder, max_shots=limit)
    assert not provider.sold


@pytest.mark.parametrize("policy", ["qucb,delta=0.1", "ucb"])
def test_the_jobs_and_shots_are_announced_before_the_first_job(policy):
    provider = Provider()
    experiment = study(on(provider), policy, horizons=[500], runs=2)
    with pytest.warns(qb.QBanditsWarning) as caught, pytest.raises(qb.InputError, match="of 0;"):
        qb.run_experiment(experiment, "out", max_shots=0)
    notices = " ".join(str(notice.message).replace(",", "") for notice in caught)
    said = re.search(r"about (\d+) jobs and (\d+) shots", notices)
    assert not provider.sold
    qb.run_experiment(experiment, "out", max_shots=math.inf)
    assert int(said[1]) == pytest.approx(len(provider.sold), rel=0.5)
    assert int(said[2]) == pytest.approx(sum(provider.sold), rel=0.5)


def test_a_torn_line_of_the_journal_costs_only_its_own_job():
    provider = Provider()
    qb.run_experiment(study(on(provider)), "out")
    shutil.rmtree("out/runs")
    last, journal = provider.sold[-1], Path("out/jobs.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])
    results = qb.run_experiment(study(on(provider)), "out")
    assert sum(provider.sold) == shots_of(results) + last


def test_the_journal_is_never_written_through_a_link():
    qb.run_experiment(study(on(Provider())), "out")
    Path("out/jobs.jsonl").rename("notes")
    Path("out/jobs.jsonl").symlink_to(Path("notes").absolute())
    with pytest.raises(qb.InputError, match="is a link"):
        qb.run_experiment(study(on(Provider()), runs=2), "out")
