"""Running a schedule here, on local cores or on a Dask cluster.

A user's code travels by value, as it is in this process now. A worker's own copy of it could be
missing, older or newer.
"""

import contextlib
import ctypes
import functools
import io
import multiprocessing.connection
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from qbandits._base.errors import InputError, WorkerError, notify
from qbandits.experiments.fingerprint import reach_of
from qbandits.experiments.tasks import Outcome, Schedule, Task, Work
from qbandits.experiments.user_code import is_users, module_of, package_of

_THIS_PROCESS = uuid.uuid4().hex
_CACHED_FUNCTION = type(functools.cache(print))
_last = threading.local()
Finished = Generator[tuple[str, Outcome], None, None]
# Starting workers takes a few seconds, and they begin with cold caches.
_WORTH_WORKERS_SECONDS = 15
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_SEND = 5
_SUMS_ON_ONE_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
_ONE_THREAD = _SUMS_ON_ONE_THREAD | {"NUMBA_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_COUNTS = 5
# Waiting tasks are what makes an adaptive cluster grow.
_SPARE_TASKS = 16


class Failure(NamedTuple):
    """An error as data, so that no cluster mistakes it for one of its own."""

    pickled: bytes | None
    summary: str
    trace: str


class RemoteTracebackError(Exception):
    """Shows where in the worker an error was raised."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and is_users(module_of(value)):  # else sent by name
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is functools.cached_property:  # which holds a lock in Python 3.11
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


@functools.lru_cache(maxsize=64)
def parcel(work: Work) -> bytes:
    """Return the work pickled, with the user's code that it reaches."""
    maker = work.engine_choice.make
    reach = reach_of([work.policy, maker, getattr(work.problem, "actions", None)])
    imported = {name: sys.modules[name] for name in sorted(reach.imported)}
    with contextlib.suppress(Exception), _by_value(reach.modules | reach.imported):
        return _pickled((_sender(), work, imported))
    try:  # something in those modules cannot travel, so workers must import them
        content = _pickled((_sender(), work, {}))
    except Exception as error:
        raise InputError(
            f"{work.title} cannot be sent to workers ({type(error).__name__}: {error}); "
            "use one job, or keep open files and locks out of it"
        ) from None
    names = ", ".join(sorted(reach.modules - {"__main__"}))
    notify(f"workers import {names} for themselves, so they do not see changes made to it here")
    return content


def run_parcel(content: bytes, indices: list[int]) -> Outcome | Failure:
    """Return a task's outcome, on a worker. A cell's tasks share one copy of its problem."""
    try:
        if getattr(_last, "content", None) != content:
            sender, _last.work, imported = pickle.loads(content)
            _last.content = content
            sys.modules.update(imported if sender != _sender() else {})
        work: Work = _last.work
        with one_thread():
            return work.run(indices)
    except (Exception, SystemExit) as error:
        return _failure(error)


def received(outcome: Outcome | Failure) -> Outcome:
    """Return a worker's outcome, or raise what its run raised."""
    if isinstance(outcome, Outcome):
        return outcome
    error: BaseException = RuntimeError(outcome.summary)
    with contextlib.suppress(Exception):  # not every exception can be made again from its parts
        error = pickle.loads(outcome.pickled or b"")
    raise error from RemoteTracebackError(f"\n{outcome.trace}")


def _failure(error: BaseException) -> Failure:
    trace = "".join(traceback.format_exception(error))
    if isinstance(error, ModuleNotFoundError) and error.name:
        notes = getattr(error, "__notes__", [])
        error = InputError(f"a worker cannot import {error.name!r}; install it on every worker")
        error.__notes__ = notes
    pickled = None
    with contextlib.suppress(Exception):
        pickled = _pickled(error)
    return Failure(pickled, "".join(traceback.format_exception_only(error)).strip(), trace)


def _sender() -> tuple[str, int]:
    return _THIS_PROCESS, os.getpid()


def _pickled(value: Any) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(value)
    return content.getvalue()


@contextlib.contextmanager
def _by_value(modules: Iterable[str]) -> Iterator[None]:
    names = {*map(package_of, modules), *modules} - cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for name in names & sys.modules.keys():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep linear algebra to one thread, so that sums round the same way on every worker.

    Libraries that are loaded meanwhile read the limit from the environment, and are freed after.
    """
    loaded, before = ThreadpoolController(), {k: os.environ.get(k) for k in _SUMS_ON_ONE_THREAD}
    threads = {library.filepath: library.num_threads for library in loaded.lib_controllers}
    with ExitStack() as stack:
        stack.enter_context(loaded.limit(limits=1))
        if sys.platform == "darwin":  # threadpoolctl does not reach Accelerate
            with contextlib.suppress(OSError, AttributeError):  # this switch came with macOS 15
                accelerate = ctypes.CDLL(_ACCELERATE)
                stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
                accelerate.BLASSetThreading(1)
        os.environ.update(_SUMS_ON_ONE_THREAD)
        try:
            yield
        finally:
            for name, value in before.items():
                os.environ.pop(name, None)
                os.environ.update({} if value is None else {name: value})
            for library in ThreadpoolController().lib_controllers:
                if library.filepath not in threads:
                    library.set_num_threads(max(threads.values(), default=1))


def usable_cores(jobs: int | None) -> int:
    if jobs == 1:
        return 1
    if multiprocessing.current_process().daemon:
        if jobs is not None:
            notify("a pool's worker may not start processes, so the sweep runs in this one")
        return 1
    if jobs not in (None, -1):
        return jobs or 1
    from joblib import cpu_count  # which honours a container's and a batch system's limits

    return int(cpu_count())


def run_locally(schedule: Schedule, cores: int, *, at_once: bool) -> Finished:
    """Yield each task's outcome. Unless `at_once`, workers start only once they would pay."""
    looked = -float("inf")
    with one_thread():
        while schedule.runs_left:
            if min(cores, schedule.runs_left) > 1 and time.monotonic() > looked:
                looked = time.monotonic() + _SECONDS_BETWEEN_LOOKS
                if at_once or schedule.seconds_left() > _WORTH_WORKERS_SECONDS:
                    if at_once or _can_travel(schedule):
                        break
                    cores = 1
            if (task := schedule.take(0, 1)) is not None:
                outcome = task.work.run(task.indices)
                schedule.finish(task, outcome)
                yield task.work.cell_id, outcome
    if schedule.runs_left:
        yield from _run_on_cores(schedule, min(cores, schedule.runs_left))


def _can_travel(schedule: Schedule) -> bool:
    try:
        for work in {id(work.policy): work for work in schedule.works()}.values():
            parcel(work)
    except InputError as error:
        notify(f"the sweep stays in this process: {error}")
        return False
    return True


def _run_on_cores(schedule: Schedule, cores: int) -> Finished:
    """Workers are new interpreters and end with the sweep: no fork, and no old code or state."""
    from joblib.externals.loky import ProcessPoolExecutor

    running: dict[Future[Any], tuple[int, Task]] = {}
    with ExitStack() as stack:
        lifeline, _ = map(stack.enter_context, multiprocessing.Pipe(duplex=False))
        # One executor a worker, so that a task can go to the worker whose caches suit it.
        lanes = [
            ProcessPoolExecutor(1, initializer=_start_worker, initargs=(lifeline,), env=_ONE_THREAD)
            for _ in range(cores)
        ]
        for executor in lanes:
            stack.callback(executor.shutdown, kill_workers=True)
        stack.callback(_wait_until_sent, running)
        done: list[tuple[str, Outcome]] = []
        try:
            while True:
                for lane in sorted(set(range(cores)) - {lane for lane, _ in running.values()}):
                    if task := schedule.take(lane, cores):
                        future = lanes[lane].submit(run_parcel, parcel(task.work), task.indices)
                        running[future] = lane, task
                yield from done  # stored while the workers go on
                if not running:
                    return
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                (_, task), answer = running.pop(future), future.result()
                if isinstance(answer, Failure):
                    yield from _runs_being_paid_for(running)
                schedule.finish(task, outcome := received(answer))
                done = [(task.work.cell_id, outcome)]
        except BrokenExecutor as error:
            raise WorkerError("a worker process died, perhaps for lack of memory") from error


def _runs_being_paid_for(running: dict[Future[Any], tuple[int, Task]]) -> Finished:
    """Wait for the samplers' runs, since killing their workers could lose a job's counts."""
    for future, (_, task) in running.items():
        if task.work.is_sampled and isinstance(outcome := future.result(), Outcome):
            yield task.work.cell_id, outcome


def _wait_until_sent(futures: Iterable[Future[Any]]) -> None:
    """loky's own thread fails if its workers are killed while it still holds a new task."""
    deadline = time.monotonic() + _SECONDS_TO_SEND
    while time.monotonic() < deadline and not all(f.running() or f.done() for f in futures):
        time.sleep(0.001)


def _start_worker(lifeline: Any) -> None:
    """End with the sweep: however its process dies, every system closes its end of the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C

    def leave_with_parent() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs the dask extra: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def threads_of(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except OSError as error:
        raise WorkerError(f"the scheduler was lost ({error})") from error


def run_on_cluster(schedule: Schedule, client: Any) -> Finished:
    """Dask gives a lost worker's tasks to another, and a task's result is the same anywhere."""
    threads, counted = threads_of(client), time.monotonic()
    if not threads:
        notify("the scheduler has no workers yet; waiting for some")
    running: dict[Any, Task] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    entry = _entry_point()
    while schedule.runs_left or running:
        if time.monotonic() - counted > _SECONDS_BETWEEN_COUNTS:  # workers come and go
            threads, counted = threads_of(client), time.monotonic()
        # Dask picks the worker, so all share one lane, and so one group of cells at a time.
        while len(running) < 2 * threads + _SPARE_TASKS and (task := schedule.take(0, threads)):
            future = _submit(client, entry, task)
            future.add_done_callback(finished.put)
            running[future] = task
        try:
            future = finished.get(timeout=_SECONDS_BETWEEN_COUNTS)
        except queue.Empty:
            continue
        task = running.pop(future)
        outcome = received(_answer(future, task))
        schedule.finish(task, outcome)
        yield task.work.cell_id, outcome


def _entry_point() -> Callable[..., Any]:
    """A nested function travels by value, so the scheduler itself needs no qbandits."""

    def run_qbandits_task(content: bytes, indices: list[int]) -> Any:
        return run_parcel(content, indices)

    return run_qbandits_task


def _submit(client: Any, entry: Callable[..., Any], task: Task) -> Any:
    content = parcel(task.work)
    try:
        return client.submit(entry, content, task.indices, pure=False)
    except Exception as error:  # Dask raises a plain Exception once its client has closed
        raise WorkerError(f"the scheduler was lost ({error})") from error


def _answer(future: Any, task: Task) -> Any:
    """Return a task's result. A run's error is a value, so any error here is the cluster's."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise WorkerError(
            f"every worker that ran {task.work.title} died, perhaps for lack of memory"
        ) from error
    except ImportError as error:
        raise InputError(f"workers need this release of qbandits, but: {error}") from None
    except (CancelledError, OSError) as error:
        raise WorkerError(f"the cluster lost a task ({type(error).__name__})") from error
    finally:
        future.release()
