"""Studies on paid hardware, played by a local sampler in front of an unconnected device."""

import copy
import json
import math
import re
import shutil
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobError
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import write

import qbandits as qb
from qbandits.experiments import plan
from qbandits.experiments.manifest import library_versions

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
    mislabelled = pytest.warns(qb.QBanditsWarning, match="stored under the noise 'none'")
    with mislabelled, pytest.raises(qb.InputError, match="limit of 10;"):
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


class Rotating:
    def play(self, setting):
        while True:
            yield qb.Pull(setting.rounds_left % 2)


@pytest.mark.parametrize("policy", ["qbayes", "ucb", Rotating()])
def test_no_study_passes_the_ceiling_that_it_announced(policy):
    provider = Provider()
    with pytest.warns(qb.QBanditsWarning) as caught:
        qb.run_experiment(study(on(provider), policy, horizons=[30]))
    said = re.search(r"at most (\d+) shots", " ".join(str(notice.message) for notice in caught))
    assert int(said[1]) / 2 <= sum(provider.sold) <= int(said[1])


@pytest.mark.parametrize(("cut", "lost"), [(20, 1), (1, 0)])
def test_a_torn_line_of_the_journal_costs_only_its_own_job(cut, lost):
    provider = Provider()
    qb.run_experiment(study(on(provider)), "out")
    shutil.rmtree("out/runs")
    last, journal = provider.sold[-1], Path("out/jobs.jsonl")
    journal.write_bytes(journal.read_bytes()[:-cut])
    results = qb.run_experiment(study(on(provider)), "out")
    assert sum(provider.sold) == shots_of(results) + lost * last


def test_the_journal_is_never_written_through_a_link():
    qb.run_experiment(study(on(Provider())), "out")
    Path("out/jobs.jsonl").rename("notes")
    Path("out/jobs.jsonl").symlink_to(Path("notes").absolute())
    with pytest.raises(qb.InputError, match="is a link"):
        qb.run_experiment(study(on(Provider()), runs=2), "out")


def by_calibration(provider, qubits=(0, 1, 2)):
    calibration = qb.load_noise(provider.backend(), qubits=qubits)
    return {"make_engine": lambda noise: qb.SamplerEngine(provider, calibration)}


def by_pass_manager(provider):
    manager = generate_preset_pass_manager(1, provider.backend(), seed_transpiler=1)
    engine = qb.SamplerEngine(provider, manager)
    return {"make_engine": lambda noise: engine}


def by_noise(provider):
    return {"make_engine": partial(qb.SamplerEngine, provider), "noise": [provider.backend()]}


@pytest.mark.parametrize("way", [by_calibration, by_pass_manager, by_noise])
def test_a_study_goes_on_after_a_recalibration_however_it_holds_the_device(way):
    monday, tuesday = Provider(MONDAY, 3, JobError("failed")), Provider(TUESDAY)
    with pytest.raises(qb.InputError, match="failed"):
        qb.run_experiment(study(**way(monday)), "out")
    results = qb.run_experiment(study(**way(tuesday), runs=2), "out")
    assert sum(monday.sold[:2] + tuesday.sold) == shots_of(results)
    if way is not by_pass_manager:  # the first run keeps Monday's figures, and so its qubits
        used = {(job["run"][-1], job["calibration"]) for job in events("submitted")}
        assert sorted(used) == list(
            zip("01", (e["digest"] for e in events("calibration")), strict=True)
        )


def test_other_qubits_are_another_study():
    qb.run_experiment(study(**by_calibration(Provider())), "out")
    with pytest.raises(qb.InputError, match="different experiment"):
        qb.run_experiment(study(**by_calibration(Provider(), qubits=[3, 4])), "out")


def test_a_study_that_release_2_began_on_hardware_goes_on(monkeypatch):
    with monkeypatch.context() as release_2:
        release_2.setattr(plan, "is_on_hardware", lambda engine: False)
        release_2.setitem(library_versions(), "qbandits", "0.2.0")
        (first,) = qb.run_experiment(study(on(Provider(MONDAY)), "ucb"), "out")
    for runs in (2, 3):
        tuesday = Provider(TUESDAY)
        with pytest.warns(qb.QBanditsWarning, match="release 0.2 knew"):
            (grown,) = qb.run_experiment(study(on(tuesday), "ucb", runs=runs), "out")
        assert (grown.id, len(grown.regrets), len(tuesday.sold)) == (first.id, runs, 2)


ENGINE_FILE = """
import qbandits as qb
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2

def make(noise):
    backend = GenericBackendV2(2, seed=1)
    return qb.SamplerEngine(SamplerV2.from_backend(backend), backend)
"""


def test_the_command_line_stops_at_a_limit_and_resumes_from_the_folder(cli):
    write("lab.py", ENGINE_FILE)
    write("study.toml", 'max_shots = 150\nengine = "lab.py:make"\npolicies = "ucb"')
    status, _, errors = cli("run study.toml --means 0.3 0.6 --horizon 50 --runs 2 --out out")
    assert status == 2
    assert "about 4 jobs and 200 shots" in errors
    assert "limit of 150;" in cli("resume out")[2]
    assert cli("resume out --max-shots 2e2")[0] == 0
    assert "max_shots" not in cli("run --extend --out out --rival ucb")[2]
    assert [job["shots"] for job in events("submitted")] == [50] * 4


ENGINE_OF_NOISE = """
import qbandits as qb
from qiskit_aer.primitives import SamplerV2

def make(noise):
    return qb.SamplerEngine(SamplerV2(options={"backend_options": {"noise_model": noise.model()}}))
"""


def test_a_sampler_that_is_made_from_the_studys_noise_resumes_from_the_folder(cli):
    write("lab.py", ENGINE_OF_NOISE)
    run = "run --means 0.3 0.6 --policy ucb --horizon 50 --runs 1 --engine lab.py:make --out out"
    assert "limit of 150;" in cli(f"{run} --noise 1e-3 willow --max-shots 150")[2]
    assert cli("resume out --max-shots inf")[0] == 0
    assert [job["shots"] for job in events("submitted")] == [50] * 4
