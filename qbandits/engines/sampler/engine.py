"""The engine that hands circuits to a sampler, job by job."""

# ruff: noqa: SLF001 (the functions here are the engine's own, kept off its public face)
import contextlib
import copy
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qbandits._base import checks
from qbandits._base.errors import InputError, notify
from qbandits.circuit.gates import Placement
from qbandits.circuit.program import Program
from qbandits.engines.default import AerBlockEngine
from qbandits.engines.dry_run import DryRun
from qbandits.engines.protocol import Engine, draw_seed
from qbandits.engines.sampler import vendors
from qbandits.engines.sampler.compiling import Compiler, placements_in
from qbandits.engines.sampler.journal import Entry, Journal, circuit_record
from qbandits.engines.sampler.vendors import describe_qiskit, noise_name, runs_another_device
from qbandits.noise.backends import read_calibration
from qbandits.noise.calibration import Calibration
from qbandits.noise.model import NoiseLike, as_error_model

_CACHED_INSTRUCTIONS = 2_000_000
_WATCHED_CIRCUITS, _WATCHED_SHOTS = 256, 512
# Two jobs that agree shot for shot with less than this chance did not do so by luck.
_COINCIDENCE = 1e-15
# This process's jobs that have not answered, by run and ID. Not every sampler can find a job again.
_unanswered: LRUCache[tuple[str, str], Any] = LRUCache(64)
# Opens the journal of the run that this thread is in. So it reaches an engine inside a user's.
_open_journal: ContextVar[Callable[[], Journal | None]] = ContextVar(
    "journal", default=lambda: None
)


class SamplerEngine:
    """Runs each circuit on a Qiskit sampler, under the sampler's own noise.

    A simulator is reseeded for every job, on a copy, so that stages get independent shots and a
    run's seed reproduces it. A study with a folder keeps a journal of its jobs there.

    Args:
        sampler: Any `SamplerV2`, of a simulator or of hardware.
        pass_manager: What compiles each circuit. A backend, target or calibration has circuits
            routed as the other engines route them. With none, they stay in u1, u2, u3 and cx.
        noise: What the adaptive estimator is to assume. By default, that device's calibration.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | BackendV2 | Target | Calibration | None = None,
        *,
        noise: NoiseLike = None,
    ) -> None:
        if not isinstance(sampler, BaseSamplerV2):
            raise InputError(f"expected a Qiskit SamplerV2, not {type(sampler).__name__}")
        device, compiled_for = None, pass_manager
        if isinstance(pass_manager, BackendV2 | Target):
            device, pass_manager = read_calibration(pass_manager), None
        elif isinstance(pass_manager, Calibration):
            device, pass_manager = pass_manager, None
        elif pass_manager is not None and not callable(getattr(pass_manager, "run", None)):
            raise InputError(
                f"expected a pass manager or a backend, not {type(pass_manager).__name__}"
            )
        if noise is None and device and runs_another_device(sampler, device):
            notify(
                f"the sampler's noise is not {device.name}'s, which the adaptive estimator would "
                "assume; state the sampler's noise with noise="
            )
        stated = device if noise is None else noise
        self.noise = None if stated is None else as_error_model(stated)
        if self.noise and self.noise.calibration:
            device = device or self.noise.calibration
            if self.noise.calibration.twirl and not vendors.twirls(sampler, ["gates"]):
                notify(
                    f"{self.noise.name} is twirled only where qbandits simulates it, and this "
                    "sampler does not twirl; switch its option twirling.enable_gates on"
                )
            if pass_manager is not None:
                notify(
                    f"the adaptive estimator's intervals for {self.noise.name} assume qbandits' "
                    "own qubits and routing, not a pass manager's; leave the pass manager out"
                )
        self._sampler, self._pass_manager, self._device = sampler, pass_manager, device
        self._backend = vendors.backend_of(sampler) or compiled_for
        self._compiler = Compiler(sampler, pass_manager, device)
        self._compiled: LRUCache[object, QuantumCircuit] = LRUCache(_CACHED_INSTRUCTIONS, len)
        self._last_jobs: LRUCache[Program, tuple[int, np.ndarray]] = LRUCache(_WATCHED_CIRCUITS)
        self._today: SamplerEngine | None = None  # set if this engine has an earlier calibration

    def __repr__(self) -> str:
        return f"SamplerEngine({type(self._sampler).__name__})"

    @property
    def own_noise(self) -> str | None:
        """The name of the sampler's noise, for labelling results. None if it has none."""
        return noise_name(self._sampler)

    @property
    def identity(self) -> dict[str, Any]:
        """What tells this engine's stored results from another's.

        Hardware is known by its name and the chosen qubits, and not by the day's calibration.
        """
        compiled_by = self._pass_manager or self._device
        sampler = describe_qiskit(self._sampler)
        if not is_on_hardware(self):
            return {"sampler": sampler, "compiled_by": describe_qiskit(compiled_by)}
        return {
            "sampler": sampler,
            "hardware": getattr(self._backend, "name", None),
            "compiled_by": vendors.describe_without_figures(compiled_by),
            "assumed": self.noise and (bool(self.noise.calibration) or self.noise.digest),
        }

    def circuit(self, program: Program) -> QuantumCircuit:
        """Compile a program, and submit nothing.

        Args:
            program: The circuit that a learner asks for.

        Returns:
            The circuit that the sampler is given. Classical bit k is bit k of the outcome.
        """
        return self._circuit(program).copy()

    def shots_run(self, shots: int) -> int:
        """Count the shots that a request will run.

        Args:
            shots: The shots asked for.

        Returns:
            As many, or more if the sampler twirls, which takes whole randomizations.
        """
        return _jobs_and_shots(self._sampler, shots)[1]

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Run a program, in as many jobs as the backend's `max_shots` requires.

        Args:
            program: The circuit that a learner asks for.
            shots: The fewest shots to run.
            rng: Gives each job's seed, if the sampler is a simulator.

        Returns:
            Outcome -> count, for every shot that ran.
        """
        counts: Counter[int] = Counter()
        while (left := checks.whole("shots", shots, 1, 2**62) - counts.total()) > 0:
            size, seed = vendors.job_size(self._sampler, left), draw_seed(rng)
            counts.update(self._job(program, size, seed))
        return dict(sorted(counts.items()))

    def _calibrated_as(self, device: Calibration | None) -> "SamplerEngine":
        """Return this engine as it was under `device`, the calibration that a run began with.

        The run then keeps its qubits and its decisions, and so asks for the same jobs again.
        """
        if device is None or self._device in (None, device):
            return self
        engine = copy.copy(self)
        engine._today, engine._device = self, device
        engine._compiler = Compiler(self._sampler, self._pass_manager, device)
        engine._compiled = LRUCache(_CACHED_INSTRUCTIONS, len)
        if self.noise and self.noise.calibration == self._device:
            engine.noise = as_error_model(device)
        return engine

    def _circuit(self, program: Program) -> QuantumCircuit:
        circuit = self._compiled.get(key := (program, self._compiler.options()))
        if circuit is None:
            circuit = self._compile(program)
            if len(circuit) <= _CACHED_INSTRUCTIONS:
                self._compiled[key] = circuit
        return circuit

    def _compile(self, program: Program) -> QuantumCircuit:
        if (today := self._today) is None or today._device is None:
            return self._compiler.compile(program)
        with contextlib.suppress(InputError):  # the device may have lost a gate
            circuit = self._compiler.compile(program)
            if all(_works(today._device, gate) for gate in placements_in(circuit)):
                return circuit
        notify(f"a resumed run moves to other qubits of {self.own_noise}: its own are out of order")
        return today.circuit(program)

    def _job(self, program: Program, shots: int, seed: int) -> dict[int, int]:
        """Return one job's counts, from the journal if it was bought before."""
        if (journal := _open_journal.get()()) is None:
            return self._counts(self._send(self._circuit(program), shots, seed), program, seed)
        entry = journal.take(program, shots)
        counts = entry and (entry.counts or self._fetch(journal, entry, program, seed))
        return counts or self._buy(journal, program, shots, seed)

    def _send(self, circuit: QuantumCircuit, shots: int, seed: int) -> Any:
        with _sampler_errors():
            return vendors.reseeded(self._sampler, seed).run([circuit], shots=shots)

    def _fetch(
        self, journal: Journal, entry: Entry, program: Program, seed: int
    ) -> dict[int, int] | None:
        """Return the counts of a job whose result never reached the journal, if it has any."""
        job = vendors.find_job(self._sampler, entry.id)
        try:
            if (found := job or _unanswered.pop((journal.name, entry.id), None)) is not None:
                return self._collect(journal, entry.job, found, program, seed)
        except Exception as error:
            # A job that is only out of reach is worth waiting for.
            may_answer = job is not None or isinstance(error, OSError)
            if may_answer and not vendors.has_failed(found, error.__cause__ or error):
                raise
        notify(f"the job {entry.id!r} left no result to fetch, so its shots are run again")
        journal.finish(entry.job, "no result to fetch")
        return None

    def _buy(self, journal: Journal, program: Program, shots: int, seed: int) -> dict[int, int]:
        circuit, job = self._circuit(program), None

        def send() -> str:
            nonlocal job
            return _id_of(job := self._send(circuit, shots, seed))

        facts = {
            "circuit": circuit_record(program),
            "qubits": sorted({qubit for _, at in placements_in(circuit) for qubit in at}),
            "shots": shots,
            "calibration": self._device,
        }
        number = journal.submit(send, vendors.twirled_shots(self._sampler, shots), facts)
        return self._collect(journal, number, job, program, seed)

    def _collect(
        self, journal: Journal, number: int, job: Any, program: Program, seed: int
    ) -> dict[int, int]:
        """Wait for a job's counts, and put them or its failure in the journal."""
        try:
            counts = self._counts(job, program, seed)
        except BaseException as error:
            if vendors.has_failed(job, error.__cause__ or error):
                journal.finish(number, f"{error!s:.300}")
            elif job_id := _id_of(job):
                _unanswered[journal.name, job_id] = job
            error.add_note("earlier jobs are in the study's journal: run it again to go on")
            raise
        journal.finish(number, counts)
        return counts

    def _counts(self, job: Any, program: Program, seed: int) -> dict[int, int]:
        with _sampler_errors():
            (result,) = job.result()
        bits = getattr(result.data, "outcome", None)
        if not isinstance(bits, BitArray) or not bits.num_shots:
            raise InputError("the sampler gave no measured bits; it must classify its measurements")
        if vendors.was_twirled(result) and not vendors.twirls(self._sampler):
            raise InputError(
                "the sampler twirled the circuit, which can merge oracle calls, but shows no such "
                "option; give it the `options` of the sampler that it runs, or switch twirling off"
            )
        self._check_fresh(program, seed, bits.array.reshape(-1, bits.array.shape[-1]))
        return dict(sorted(bits.get_int_counts().items()))

    def _check_fresh(self, program: Program, seed: int, shots: np.ndarray) -> None:
        """Catch a sampler with a seed that `vendors.reseeded` cannot reach."""
        last_seed, last = self._last_jobs.get(program, (seed, shots))
        self._last_jobs[program] = seed, shots[:_WATCHED_SHOTS].copy()
        count = min(len(last), len(shots))
        if last_seed == seed or not np.array_equal(last[:count], shots[:count]):
            return
        shares = np.unique(shots[:count], axis=0, return_counts=True)[1] / count
        is_shuffled = (shots[1:count] != shots[: count - 1]).any(axis=1).sum() >= 2 * len(shares)
        if is_shuffled and float(shares @ shares) ** count < _COINCIDENCE:
            raise InputError(
                "the sampler gave the same shots for two jobs, so its seed is fixed where it "
                "cannot be renewed; make the sampler without a seed"
            )


@contextlib.contextmanager
def journaled(engine: Engine, open_journal: Callable[[], Journal | None]) -> Iterator[Engine]:
    """Yield `engine` for one run, whose jobs go through the journal. Only a sampler opens it."""
    journal = cache(open_journal)
    if isinstance(engine, SamplerEngine) and (opened := journal()):
        engine = engine._calibrated_as(opened.calibration)
    token = _open_journal.set(journal)
    try:
        yield engine
    finally:
        _open_journal.reset(token)
    if journal.cache_info().currsize and (opened := journal()) and opened.unused_shots:
        notify(
            f"a resumed run left {opened.unused_shots:,} shots of the journal unused: a job was "
            "lost, or the code or its libraries have changed"
        )


def sampler_engine_in(engine: object) -> SamplerEngine | None:
    """Return the engine if it is a `SamplerEngine`, or else one that it holds, if it does."""
    held = (engine, *getattr(engine, "__dict__", {}).values())
    return next((each for each in held if isinstance(each, SamplerEngine)), None)


def is_on_hardware(engine: object) -> bool:
    """Whether this is a sampler engine whose jobs go to a provider's service."""
    return isinstance(engine, SamplerEngine) and vendors.is_hardware(engine._backend)


class JobCounter(DryRun):
    """Stands in for a sampler engine, and counts the jobs and shots that it is asked for.

    It compiles one circuit of each shape, so that a refusal comes before any job is paid for.
    """

    def __init__(self, engine: SamplerEngine) -> None:
        backend, noise = vendors.backend_of(engine._sampler), engine.noise
        if not noise and backend and backend.coupling_map is not None and engine.own_noise:
            noise = as_error_model(backend.target)
        super().__init__(AerBlockEngine(noise))
        self.shots_run, self.jobs, self.shots = engine.shots_run, 0, 0
        self._real, self._shapes = engine, set[object]()

    def expect(self, program: Program, shots: int, times: float = 1) -> None:
        jobs, shots = _jobs_and_shots(self._real._sampler, shots)
        self.jobs, self.shots = self.jobs + jobs, self.shots + shots
        shape = program.kind, program.num_qubits, program.size > 0, *program.parts.call.placements
        if shape not in self._shapes:
            self._shapes.add(shape)
            self._real._circuit(program)


def _jobs_and_shots(sampler: Any, shots: int) -> tuple[int, int]:
    """Return the jobs that a request for `shots` is split into, and the shots that they run."""
    size = vendors.job_size(sampler, shots)
    each = vendors.twirled_shots(sampler, size)
    jobs, rest = divmod(shots, each)
    last = vendors.twirled_shots(sampler, min(rest, size)) if rest else 0
    return jobs + (rest > 0), jobs * each + last


def _works(device: Calibration, gate: Placement) -> bool:
    figures = device.figures(*gate)
    return figures is not None and figures.error != 1


def _id_of(job: Any) -> str:
    return str(job.job_id()) if callable(getattr(job, "job_id", None)) else ""


@contextlib.contextmanager
def _sampler_errors() -> Iterator[None]:
    try:
        yield
    except QiskitError as error:
        raise InputError(f"the sampler cannot run the circuit: {error.message:.300}") from error
