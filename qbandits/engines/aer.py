"""The whole circuit on AerSimulator. It shares no simulation with the default engine."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits.circuit.gates import Gate
from qbandits.circuit.program import Program, instruction_count
from qbandits.engines import costs
from qbandits.engines.costs import Route
from qbandits.engines.protocol import announce_gaps, circuit_for, draw_seed, misread, normalised
from qbandits.noise.aer_model import relaxation_error
from qbandits.noise.calibration import aer_model, lifetimes
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model
from qbandits.routing import routed as routing
from qbandits.routing.chip import Segment
from qbandits.routing.routed import Routed, Stretch, operation, routed_for

# Seconds on one core of a current machine, to within a factor of a few.
_PER_INSTRUCTION = 2e-5
_PER_SHOT_INSTRUCTION = 1e-6
_PER_AMPLITUDE = 2e-9
_PER_NOISY_ENTRY = 1e-8
_ROUTED_SLOWDOWN = 5  # of all but the last: a device's errors are Kraus maps, and differ by gate
# Devices' gates that one of Aer's methods lacks.
_AS_MATRICES = {"iswap", "dcx", "ch", "crx", "cry", "crz"}


class AerEngine:
    """Hands every gate and the noise model to Aer. Slow, and the reference.

    Args:
        noise: Anything that `load_noise` takes. By default there is none.
        max_seconds: A circuit that is estimated to take longer is refused.
    """

    def __init__(
        self,
        noise: NoiseLike | ErrorModel = None,
        *,
        max_seconds: float = costs.DEFAULT_MAX_SECONDS,
    ) -> None:
        self.noise = as_error_model(noise)
        self.max_seconds = checks.positive("max_seconds", max_seconds)

    def __repr__(self) -> str:
        return f"AerEngine({self.noise!r})"

    def circuit(self, program: Program) -> QuantumCircuit:
        """Return the circuit that is simulated.

        Args:
            program: What to run.

        Returns:
            The circuit, routed if the noise is a device's. Classical bit k is bit k of the outcome.
        """
        return circuit_for(self.noise, program)

    def distribution(self, program: Program) -> Floats:
        """Return the exact distribution.

        Args:
            program: What to run.

        Returns:
            The chance of each outcome.
        """
        costs.check_distribution_size(program)
        return exact_distribution(program, self.noise, self.route(program, None).method)

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        return sample_counts(program, self.noise, self.route(program, shots).method, shots, rng)

    def route(self, program: Program, shots: int | None = None) -> Route:
        """Return how a program would be simulated, or refuse one that is too large.

        Args:
            program: What to run.
            shots: How many times. None asks for the exact distribution.

        Returns:
            The `method`, and its estimated `seconds` and `memory` in bytes.
        """
        announce_gaps(self.noise, program)
        return costs.choose(program, routes(program, self.noise, shots), self.max_seconds)


def routes(program: Program, noise: ErrorModel, shots: int | None) -> list[Route]:
    """The routes through Aer's own methods. No `shots` asks for the exact distribution."""
    width, slowdown, has_feedback = program.num_qubits, 1, False
    if noise.calibration:
        size = routing.instruction_count(routed_for(noise.calibration, program), program.size)
        slowdown, has_feedback = _ROUTED_SLOWDOWN, program.parts.readout == "digits"
        width = width + has_feedback if shots is None else program.parts.width
    else:
        size = instruction_count(program)
    building, amplitudes = slowdown * size * _PER_INSTRUCTION, 2.0**width
    listing = size * limits.SIMULATION_BYTES / limits.BUILT_INSTRUCTIONS
    one_pass = slowdown * size * (amplitudes * _PER_AMPLITUDE + _PER_SHOT_INSTRUCTION)
    if not mixes_states(noise, program):
        return [Route("statevector", building + one_pass, listing + 16 * amplitudes)]
    seconds = building + size * amplitudes**2 * _PER_NOISY_ENTRY
    exact = Route("density_matrix", seconds, listing + 16 * amplitudes**2)
    if shots is None:
        return [exact]
    by_shot = Route("statevector", building + shots * one_pass, listing + 16 * amplitudes)
    return [by_shot] if has_feedback else [exact, by_shot]


def mixes_states(noise: ErrorModel, program: Program) -> bool:
    """Whether a shot needs more than one state vector. A device's may, to reset a qubit."""
    if noise.calibration or noise.has_gate_noise:
        return True
    return any(noise.error("measure", (qubit,)) for qubit in program.measured)


def run_on_aer(
    circuits: Sequence[QuantumCircuit], model: NoiseModel | None, method: str, **options: Any
) -> list[dict[str, Any]]:
    """Return each circuit's data. Aer reports a failure in its result, not by raising.

    `method` is always named: Aer 0.18 can give wrong counts when it mixes methods in one job.
    """
    simulator = AerSimulator(method=method, noise_model=model, max_parallel_threads=1)
    options = {"shots": 1, "enable_truncation": False, **options}
    result = simulator.run(list(circuits), **options).result()
    if not result.success:
        raise RuntimeError(f"Aer failed: {result.status}")
    return [result.data(index) for index in range(len(circuits))]


def exact_distribution(program: Program, noise: ErrorModel, method: str) -> Floats:
    if noise.calibration:
        deferred = _Deferred(routed_for(noise.calibration, program), noise, program)
        circuit, model, misreading = deferred.circuit, None, deferred.misreading
    else:
        circuit, model, misreading = program.circuit(measure=False), noise.model, program.measured
        for qubit in program.measured:
            if error := noise.error("measure", (qubit,)):  # Aer applies it before measuring
                circuit.append(error.to_instruction(), [qubit])
        circuit.save_probabilities(list(program.measured))
    (data,) = run_on_aer([circuit], model, method)
    readouts = [noise.readout(qubit) for qubit in misreading]
    return normalised(misread(np.asarray(data["probabilities"]), readouts))


def sample_counts(
    program: Program, noise: ErrorModel, method: str, shots: int, rng: np.random.Generator
) -> dict[int, int]:
    device = noise.calibration
    model = aer_model(device, routed_for(device, program).plan.layout) if device else noise.model
    options = {"shots": shots, "seed_simulator": draw_seed(rng), "enable_truncation": bool(device)}
    circuit = circuit_for(noise, program)
    if device and not _AS_MATRICES.isdisjoint(device.instructions):
        circuit.data = [item.replace(operation=_known(item.operation)) for item in circuit.data]
    (data,) = run_on_aer([circuit], model, method, **options)
    return dict(sorted((int(outcome, 16), count) for outcome, count in data["counts"].items()))


def _known(gate: Instruction) -> Instruction:
    """Return the gate in a form that Aer runs. A matrix gets the error that its label names."""
    if gate.name not in _AS_MATRICES:
        return gate
    return UnitaryGate(gate.to_matrix().copy(), gate.name)  # Aer transposed Qiskit's own array


class _Deferred:
    """A routed circuit with its errors written in, and a faultless qubit for each of QAE's bits."""

    def __init__(self, routed: Routed, noise: ErrorModel, program: Program) -> None:
        self._plan, self._noise = routed.plan, noise
        self._error_after = cache(self._find_error)
        width = len(routed.plan.layout)
        self.misreading: tuple[int, ...] = ()  # the qubits whose readout errors are still to come
        if program.parts.readout != "digits":
            self.circuit, self.misreading = QuantumCircuit(width), routed.plan.measured
            for stretch in routed.stretches(program.size)[:-1]:
                self._add(stretch)
            self.circuit.save_probabilities(list(program.measured))
            return
        self.circuit = QuantumCircuit(width + program.size)
        records = list(range(width, width + program.size))
        readout = noise.readout(routed.plan.layout[-1])
        units = np.eye(4).reshape(4, 2, 2)
        misreading = Kraus(list(np.sqrt(readout).reshape(4, 1, 1) * units)).to_instruction()
        self._add(Stretch((routed.call,)))
        for record, digit in zip(records, routed.digits(program.size), strict=True):
            self._add(digit.opening)
            self._add(digit.power)
            for earlier, correction in zip(records, digit.corrections, strict=False):
                self.circuit.append(self._controlled(correction), [width - 1, earlier])
            self._add(digit.closing)
            self.circuit.cx(width - 1, record)
            self.circuit.append(misreading, [record])
        self.circuit.save_probabilities(records)

    def _add(self, stretch: Stretch) -> None:
        once = self._noisy(stretch.segments, self._plan.layout)
        for _ in range(stretch.repeat):
            self.circuit.compose(once, range(once.num_qubits), inplace=True, copy=False)

    def _controlled(self, correction: Segment) -> object:
        operators = Kraus(self._noisy((correction,), self._plan.measured)).data
        if_one = [np.kron(np.diag([0, 1]), operator) for operator in operators]
        return Kraus([np.diag([1.0, 1, 0, 0]), *if_one]).to_instruction()

    def _noisy(self, segments: tuple[Segment, ...], layout: tuple[int, ...]) -> QuantumCircuit:
        circuit, chip = QuantumCircuit(len(layout)), self._plan.chip
        for gate in (g for segment in segments for g in segment.gates if g.name != "measure"):
            qubits = [layout.index(qubit) for qubit in gate.qubits]
            if gate.name != "delay":
                circuit.append(_known(operation(gate, chip)), qubits)
                gate = gate._replace(params=())  # its error is the same at every angle
            if (error := self._error_after(gate)) is not None:
                circuit.append(error, qubits, copy=False)
        return circuit

    def _find_error(self, gate: Gate) -> Instruction | None:
        chip = self._plan.chip
        if gate.name == "delay":
            t1, t2 = lifetimes(chip.calibration.qubit_figures[gate.qubits[0]])
            error = relaxation_error(t1, t2, gate.params[0] * chip.tick)
        else:
            error = self._noise.error(gate.name, gate.qubits)
        return None if error is None else Kraus(error).to_instruction()
