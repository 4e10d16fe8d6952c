import ctypes
import importlib
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from support import snapshot, write
from threadpoolctl import threadpool_info, threadpool_limits

import qbandits as qb
from qbandits.experiments import workers

STUDY = qb.Experiment(
    [qb.MultiArmedBandit([0.3, 0.4])],
    ["qucb-adaptive", "qucb", "thompson"],
    noise=["sycamore", "0.01,0.03", "relaxation"],
    horizons=[30_000],
    runs=16,
)
COMMAND = [
    *(sys.executable, "-m", "qbandits", "run", "--means", "0.3", "0.4", "--horizon", "3e4"),
    *("--policy", "qucb-adaptive", "qucb", "thompson", "--runs", "16", "--out", "out"),
    *("--noise", "sycamore", "0.01,0.03", "relaxation"),
]


def outcome(results):
    return [(cell.curves.tolist(), cell.stages().tobytes()) for cell in results]


@pytest.fixture(scope="module")
def serial():
    return outcome(qb.run_experiment(STUDY, jobs=1))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_parallel_sweep_resumes_to_the_serial_result(serial, stop, status):
    with subprocess.Popen(
        [*COMMAND, "--jobs", "2"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: any(Path("out/runs").glob("*.npz")))
        children = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        errors = process.communicate(timeout=60)[1]  # returns only once the workers are gone too
    assert len(children) >= 2
    assert process.returncode == status
    assert b"Traceback" not in errors
    finished = {p: content for p, content in snapshot("out/runs").items() if p.suffix == ".npz"}
    counts = []
    resumed = qb.run_experiment(
        STUDY, "out", jobs=1, progress=lambda done, total: counts.append(done)
    )
    assert 0 < counts[0] < counts[-1] == 144
    assert finished.items() <= snapshot("out/runs").items()
    assert outcome(resumed) == serial


def test_workers_are_fresh_single_threaded_processes_and_not_forks(monkeypatch):
    class Probe:
        def play(self, setting):
            inherited = hasattr(sys, "set_by_the_parent")
            threads = {pool["num_threads"] for pool in threadpool_info()}
            yield qb.Pull(0)
            return int(inherited or threads != {1})

    monkeypatch.setattr(sys, "set_by_the_parent", True, raising=False)
    study = qb.Experiment([qb.MultiArmedBandit([1, 0])], [Probe()], horizons=[2, 3], runs=1)
    assert [cell.mean_regret for cell in qb.run_experiment(study, jobs=1)] == [1, 2]
    assert [cell.mean_regret for cell in qb.run_experiment(study, jobs=2)] == [0, 0]


def test_a_library_that_is_loaded_during_a_sweep_gets_one_thread_until_it_ends(monkeypatch):
    def threads():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}

    loaded = [pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"]
    if not loaded or sys.platform != "linux":
        pytest.skip("needs an OpenMP library to copy")
    late = shutil.copy(loaded[0], Path("libgomp-late.so").absolute())
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with threadpool_limits(2):
        with workers.one_thread():
            ctypes.CDLL(late)
            assert set(threads().values()) == {1}
        assert (threads()[str(late)], os.environ["OMP_NUM_THREADS"]) == (2, "2")


def test_a_policy_that_cannot_be_copied_whole_starts_each_run_afresh():
    class Locked:
        def __init__(self):
            self.lock, self.runs = threading.Lock(), []

        def play(self, setting):
            self.runs.append(None)
            yield qb.Pull(0)
            return len(self.runs) - 1

    with pytest.warns(qb.QBanditsWarning, match="Locked.lock cannot be copied"):
        assert regret(Locked(), jobs=1) == 50


def test_a_dead_local_worker_is_reported():
    class Fatal:
        def play(self, setting):
            yield qb.Pull(0)
            os._exit(1)

    study = qb.Experiment([qb.MultiArmedBandit([0.5])], [Fatal()], horizons=[2, 3], runs=1)
    with pytest.raises(RuntimeError, match="worker process died"):
        qb.run_experiment(study, jobs=2)


LOCAL_MODULE = """
import qbandits as qb

ARMS = [0]

class OneArm:
    def play(self, setting):
        yield qb.Pull(ARMS[0])
        return ARMS[0]
"""


@pytest.fixture
def local(monkeypatch, tmp_path):
    """A module that no worker can import."""
    write("code/local.py", LOCAL_MODULE)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "code")
        module = importlib.import_module("local")
    yield module
    del sys.modules["local"]


def regret(policy, **where):
    study = qb.Experiment([qb.MultiArmedBandit([0.25, 0.75])], [policy], horizons=[100], runs=2)
    return qb.run_experiment(study, **where)[0].mean_regret


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def test_lasting_workers_run_a_local_module_as_it_is_now(cluster, local):
    assert regret(local.OneArm(), scheduler=cluster.scheduler_address) == 50
    local.ARMS[0] = 1
    assert regret(local.OneArm(), scheduler=cluster.scheduler_address) == 0


@pytest.mark.parametrize("kind", [ZeroDivisionError, OSError, ImportError, CancelledError])
def test_a_policys_error_on_a_cluster_is_raised_as_itself(cluster, kind):
    class Faulty:
        def play(self, setting):
            yield qb.Pull(0)
            raise kind("my own fault")

    with pytest.raises(kind, match="my own fault") as caught:
        regret(Faulty(), scheduler=cluster.scheduler_address)
    assert "of Faulty on" in caught.value.__notes__[0]
    assert "in play" in str(caught.value.__cause__)


def test_a_workers_library_versions_are_stored(cluster):
    def set_numpy(version):
        from qbandits.experiments.manifest import library_versions

        library_versions()["numpy"] = version

    with cluster.get_client() as client:
        client.run(set_numpy, "0.1")
        try:
            with pytest.warns(qb.QBanditsWarning, match="a worker's libraries differ"):
                regret("uniform", out="out", scheduler=cluster.scheduler_address)
        finally:
            client.run(set_numpy, np.__version__)
    stored = json.loads(Path("out/experiment.json").read_text())["versions"]
    assert [each["numpy"] for each in stored] == [np.__version__, "0.1"]


def test_a_module_that_workers_lack_is_named(cluster, local):
    class ByName:
        def play(self, setting):
            yield qb.Pull(0)
            return importlib.import_module("local").ARMS[0]

    assert regret(ByName()) == 50
    with pytest.raises(qb.InputError, match="a worker cannot import 'local'"):
        regret(ByName(), scheduler=cluster.scheduler_address)


def test_a_dask_cluster_gives_the_serial_result_though_a_worker_is_killed(cluster, serial):
    victims, killed_at = [cluster.workers[0].pid], []

    def kill_one(done, total):
        if done and victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(done)

    results = qb.run_experiment(
        STUDY, "out", scheduler=cluster.scheduler_address, progress=kill_one
    )
    assert killed_at[0] < 100
    assert outcome(results) == serial


FORKING = """
import multiprocessing
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
import qbandits as qb

pairs = [[0, 1], [1, 2], [2, 3], [3, 4]]
line = GenericBackendV2(5, coupling_map=pairs + [pair[::-1] for pair in pairs], seed=1)
triangle = QuantumCircuit(3)  # which needs swaps on a line
triangle.h(0)
triangle.cx([0, 1], [1, 2])
triangle.cry(2, 0, 2)
arms = qb.MultiArmedBandit([qb.Oracle.from_circuit(triangle)])

def sweep(noise, engine):
    study = qb.Experiment([arms], noise=[noise], engine=engine, horizons=[500], runs=1)
    qb.run_experiment(study, jobs=1)

transpile(random_circuit(5, 10, seed=1), line, optimization_level=3, seed_transpiler=1)
sweep("sycamore", "aer")
both = lambda: (sweep("sycamore", "aer"), sweep(line, "aer-blocks"))
child = multiprocessing.get_context("fork").Process(target=both, daemon=True)
child.start()
child.join(100)
print(child.exitcode)
"""


def test_a_sweep_runs_in_a_fork_of_a_process_that_has_routed_and_simulated():
    threads = {"RAYON_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-W", "ignore", write("study.py", FORKING)]
    assert subprocess.check_output(command, env=os.environ | threads).split() == [b"0"]
