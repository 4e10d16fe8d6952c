"""The engine that hands circuits to a sampler."""

from collections import Counter
from functools import cached_property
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
from qbandits.circuit.program import Program
from qbandits.engines.protocol import draw_seed
from qbandits.engines.sampler import vendors
from qbandits.engines.sampler.compiling import Compiler
from qbandits.engines.sampler.vendors import describe_qiskit, noise_name, runs_another_device
from qbandits.noise.backends import read_calibration
from qbandits.noise.calibration import Calibration
from qbandits.noise.model import NoiseLike, as_error_model

_CACHED_INSTRUCTIONS = 2_000_000
_WATCHED_CIRCUITS, _WATCHED_SHOTS = 256, 512
# Two jobs that agree shot for shot with less than this chance did not do so by luck.
_COINCIDENCE = 1e-15


class SamplerEngine:
    """Runs each circuit through `pass_manager` and then `sampler`.

    A backend, target or calibration in place of the pass manager has circuits routed as the other
    engines route them. The noise is the sampler's own. `noise` only tells the adaptive estimator
    what to assume, and defaults to that device. A simulator is reseeded for every job, on a copy,
    so that stages get independent shots and a run's seed reproduces it.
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
        device = None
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
            if pass_manager is not None:
                notify(
                    f"the adaptive estimator's intervals for {self.noise.name} assume qbandits' "
                    "own qubits and routing, not a pass manager's; leave the pass manager out"
                )
        self._sampler, self._compiled_by = sampler, pass_manager or device
        self._compiler = Compiler(sampler, pass_manager, device)
        self._compiled: LRUCache[Program, QuantumCircuit] = LRUCache(_CACHED_INSTRUCTIONS, len)
        self._last_jobs: LRUCache[Program, tuple[int, np.ndarray]] = LRUCache(_WATCHED_CIRCUITS)

    def __repr__(self) -> str:
        return f"SamplerEngine({type(self._sampler).__name__})"

    @property
    def own_noise(self) -> str | None:
        """The name of the sampler's noise, for labelling results. None if it has none."""
        return noise_name(self._sampler)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """What tells this engine's stored results from another's."""
        return {
            "sampler": describe_qiskit(self._sampler),
            "compiled_by": describe_qiskit(self._compiled_by),
        }

    def circuit(self, program: Program) -> QuantumCircuit:
        """The circuit that the sampler is given. Classical bit k is bit k of the outcome."""
        return self._circuit(program).copy()

    def shots_run(self, shots: int) -> int:
        """How many shots a request for `shots` will run: more, if the sampler twirls."""
        size = vendors.job_size(self._sampler, shots)
        each = vendors.twirled_shots(self._sampler, size)
        jobs, rest = divmod(shots, each)
        return jobs * each + (vendors.twirled_shots(self._sampler, min(rest, size)) if rest else 0)

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Outcome -> count, for every shot that ran: at least `shots`, in one job or more."""
        counts: Counter[int] = Counter()
        while (left := checks.whole("shots", shots, 1, 2**62) - counts.total()) > 0:
            bits = self._run(program, vendors.job_size(self._sampler, left), draw_seed(rng))
            counts.update(bits.get_int_counts())
        return dict(sorted(counts.items()))

    def _circuit(self, program: Program) -> QuantumCircuit:
        circuit = self._compiled.get(program)
        if circuit is None:
            circuit = self._compiler.compile(program)
            if len(circuit) <= _CACHED_INSTRUCTIONS:
                self._compiled[program] = circuit
        return circuit

    def _run(self, program: Program, shots: int, seed: int) -> BitArray:
        circuit = self._circuit(program)
        try:
            (result,) = vendors.reseeded(self._sampler, seed).run([circuit], shots=shots).result()
        except QiskitError as error:
            raise InputError(f"the sampler cannot run the circuit: {error.message:.300}") from error
        bits = getattr(result.data, "outcome", None)
        if not isinstance(bits, BitArray) or not bits.num_shots:
            raise InputError("the sampler gave no measured bits; it must classify its measurements")
        self._check_fresh(program, seed, bits.array.reshape(-1, bits.array.shape[-1]))
        return bits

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
