"""Circuits through any Qiskit SamplerV2: fake backends, or hardware."""

import copy
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qbandits.circuit.program import Program
from qbandits.inputs.errors import InputError
from qbandits.noise.device import NoiseLike, as_device_noise

_CACHED_INSTRUCTIONS = 2_000_000


class SamplerEngine:
    """Runs each circuit through `pass_manager` and then `sampler`.

    The noise is the sampler's own. `noise` only tells the adaptive estimator what to assume, in
    terms of u1/u2/u3/cx. A simulator is reseeded for every job, on a copy, so that stages get
    independent shots and a run's seed reproduces it.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2,
        pass_manager: PassManager | None = None,
        *,
        noise: NoiseLike = None,
    ) -> None:
        if not isinstance(sampler, BaseSamplerV2):
            raise InputError(f"expected a Qiskit SamplerV2, not {type(sampler).__name__}")
        self.noise = None if noise is None else as_device_noise(noise)
        self._sampler = sampler
        self._pass_manager = pass_manager
        self._compiled: LRUCache[Program, QuantumCircuit] = LRUCache(_CACHED_INSTRUCTIONS, len)

    def __repr__(self) -> str:
        return f"SamplerEngine({type(self._sampler).__name__})"

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        circuit = self._compiled.get(program)
        if circuit is None:
            circuit = self._compile(program)
            if len(circuit) <= _CACHED_INSTRUCTIONS:
                self._compiled[program] = circuit
        sampler = _reseeded(self._sampler, int(rng.integers(2**31)))
        (result,) = sampler.run([circuit], shots=shots).result()
        return dict(sorted(result.data.outcome.get_int_counts().items()))

    def _compile(self, program: Program) -> QuantumCircuit:
        circuit = program.circuit()
        if self._pass_manager is not None:
            circuit = self._pass_manager.run(circuit)
        gates = circuit.count_ops()
        if gates.get("barrier", 0) < program.oracle_calls - 1:
            raise InputError(
                "the pass manager removed the barriers between oracle calls, so the calls can "
                "merge; use one that keeps barriers"
            )
        if known := _simulated_gates(self._sampler):
            foreign = sorted(set(gates) - known - {"barrier", "measure", "delay"})
            if foreign:
                raise InputError(
                    f"the sampler's noise model does not know {', '.join(foreign)}, which would "
                    "run without noise; give a pass manager for the sampler's backend"
                )
        return circuit


def _reseeded(sampler: Any, seed: int) -> Any:
    fresh = copy.copy(sampler)
    options: Any = getattr(sampler, "options", None)
    if hasattr(sampler, "_seed"):  # Aer's and Qiskit's own; neither has a setter
        fresh._seed = seed
    elif hasattr(options, "seed_simulator") or hasattr(options, "simulator"):
        fresh._options = options = copy.deepcopy(options)
        getattr(options, "simulator", options).seed_simulator = seed
    return fresh


def _simulated_gates(sampler: Any) -> set[str]:
    """The gates that a noisy simulator behind the sampler knows, if there is one."""
    backend = getattr(sampler, "_backend", None)
    run_options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    backend_model = getattr(getattr(backend, "options", None), "noise_model", None)
    model = run_options.get("noise_model", backend_model)
    if model is not None:
        return set() if model.is_ideal() else set(model.basis_gates)
    return set(getattr(backend, "operation_names", ()))
