"""The whole circuit on AerSimulator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits.circuit.program import Program
from qbandits.engines import costs
from qbandits.engines.device.whole import WholeRoute
from qbandits.engines.protocol import check_noise_reaches, draw_seed, misread, normalised
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model


class AerEngine:
    """Hands every gate and the noise model to Aer. Slow, and the reference.

    A circuit that is estimated to take more than `max_seconds` is refused.
    """

    def __init__(
        self,
        noise: NoiseLike | ErrorModel = None,
        *,
        max_seconds: float = costs.DEFAULT_MAX_SECONDS,
    ) -> None:
        self.noise = as_error_model(noise)
        self.max_seconds = checks.positive("max_seconds", max_seconds)
        self._device = self.noise.calibration and WholeRoute(self.noise, self.max_seconds)

    def __repr__(self) -> str:
        return f"AerEngine({self.noise!r})"

    def circuit(self, program: Program) -> QuantumCircuit:
        """The circuit that is simulated. Classical bit k is bit k of the outcome."""
        return self._device.circuit(program) if self._device else program.circuit()

    def distribution(self, program: Program) -> Floats:
        if self._device:
            return self._device.distribution(program)
        costs.check_distribution_size(program)
        return exact_distribution(program, self.noise, self.route(program, None).method)

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        if self._device:
            return self._device.sample(program, shots, rng)
        return sample_counts(program, self.noise, self.route(program, shots).method, shots, rng)

    def route(self, program: Program, shots: int | None = None) -> costs.Route:
        """How `shots` shots, or the exact distribution, would be simulated, and at what cost."""
        if self._device:
            return self._device.route(program, shots)
        check_noise_reaches(self.noise, program)
        routes = costs.whole_circuit_routes(program, shots, noisy=mixes_states(self.noise, program))
        return costs.choose(program, routes, self.max_seconds)


def mixes_states(noise: ErrorModel, program: Program) -> bool:
    return noise.has_gate_noise or any(noise.error("measure", (q,)) for q in program.measured)


def run_on_aer(
    circuits: Sequence[QuantumCircuit], model: NoiseModel | None, method: str, **options: Any
) -> list[dict[str, Any]]:
    """Each circuit's data. Aer reports a failure in its result, not by raising."""
    simulator = AerSimulator(
        method=method, noise_model=model, max_parallel_threads=1, enable_truncation=False
    )
    result = simulator.run(list(circuits), **{"shots": 1, **options}).result()
    if not result.success:
        raise RuntimeError(f"Aer failed: {result.status}")
    return [result.data(index) for index in range(len(circuits))]


def exact_distribution(program: Program, noise: ErrorModel, method: str) -> Floats:
    circuit = program.circuit(measure=False)
    for qubit in program.measured:
        if error := noise.error("measure", (qubit,)):  # Aer applies it before measuring
            circuit.append(error.to_instruction(), [qubit])
    circuit.save_probabilities(list(program.measured))
    (data,) = run_on_aer([circuit], noise.model, method)
    readouts = [noise.readout(qubit) for qubit in program.measured]
    return normalised(misread(np.asarray(data["probabilities"]), readouts))


def sample_counts(
    program: Program, noise: ErrorModel, method: str, shots: int, rng: np.random.Generator
) -> dict[int, int]:
    options = {"shots": shots, "seed_simulator": draw_seed(rng)}
    (data,) = run_on_aer([program.circuit()], noise.model, method, **options)
    return dict(sorted((int(outcome, 16), count) for outcome, count in data["counts"].items()))
