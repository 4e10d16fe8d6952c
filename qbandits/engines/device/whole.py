"""What the reference engine does when its noise is a device's calibration."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator

from qbandits._base import limits
from qbandits._base.checks import Floats
from qbandits.circuit.gates import Gate
from qbandits.circuit.program import Program
from qbandits.engines import costs
from qbandits.engines.protocol import draw_seed, misread, normalised
from qbandits.noise.aer_model import relaxation_error
from qbandits.noise.calibration import aer_model, lifetimes
from qbandits.noise.model import ErrorModel
from qbandits.routing.chip import Segment
from qbandits.routing.routed import (
    Routed,
    Stretch,
    announce_gaps,
    device_circuit,
    instruction_count,
    operation,
    routed_for,
)

# Seconds on one core of a current machine, to within a factor of a few.
_PER_INSTRUCTION = 1e-4
_PER_RUN_INSTRUCTION = 5e-6
_PER_ENTRY = 1e-8


class WholeRoute:
    """Hands every routed gate to Aer."""

    def __init__(self, noise: ErrorModel, max_seconds: float) -> None:
        assert noise.calibration is not None
        self._noise, self._calibration, self._max_seconds = noise, noise.calibration, max_seconds

    def circuit(self, program: Program) -> QuantumCircuit:
        return device_circuit(self._routed(program), program.size)

    def route(self, program: Program, shots: int | None = None) -> costs.Route:
        routed = self._routed(program)
        size, width = instruction_count(routed, program.size), routed.plan.outline.width
        is_phase = program.kind == "qae"

        def cost(method: costs.Method, entries: float, runs: int) -> costs.Route:
            each = _PER_INSTRUCTION + runs * (_PER_RUN_INSTRUCTION + entries * _PER_ENTRY)
            listing = size * limits.SIMULATION_BYTES / limits.BUILT_INSTRUCTIONS
            return costs.Route(method, size * each, listing + 16 * entries)

        if shots is None:
            routes = [cost("density_matrix", 4.0 ** (width + is_phase * program.size), 1)]
        else:
            routes = [cost("statevector", 2.0**width, shots)]
            routes += [] if is_phase else [cost("density_matrix", 4.0**width, 1)]
        return costs.choose(program, routes, self._max_seconds)

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        method = self.route(program, shots).method
        model = aer_model(self._calibration, self._routed(program).plan.layout)
        simulator = AerSimulator(method=method, noise_model=model, max_parallel_threads=1)
        job = simulator.run(self.circuit(program), shots=shots, seed_simulator=draw_seed(rng))
        return dict(sorted(job.result().get_counts().int_outcomes().items()))

    def distribution(self, program: Program) -> Floats:
        costs.check_distribution_size(program)
        self.route(program)
        routed = self._routed(program)
        circuit = _Deferred(routed, self._noise, program).circuit
        simulator = AerSimulator(method="density_matrix", max_parallel_threads=1)
        chances = np.asarray(simulator.run(circuit, shots=1).result().data()["probabilities"])
        if program.kind != "qae":
            chances = misread(chances, [self._noise.readout(q) for q in routed.plan.measured])
        return normalised(chances)

    def _routed(self, program: Program) -> Routed:
        routed = routed_for(self._calibration, program)
        announce_gaps(self._calibration, routed, program.size)
        return routed


class _Deferred:
    """The circuit with its errors written in, and a faultless qubit for each bit that QAE reads."""

    def __init__(self, routed: Routed, noise: ErrorModel, program: Program) -> None:
        self._plan, self._noise = routed.plan, noise
        self._error_after = cache(self._find_error)
        width = len(routed.plan.layout)
        if program.kind != "qae":
            self.circuit = QuantumCircuit(width)
            for stretch in routed.stretches(program.size):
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
                circuit.append(operation(gate, chip), qubits)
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
