"""A program as the circuit that a sampler is given, checked to meet the sampler's noise."""

from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, generate_preset_pass_manager

from qbandits._base.errors import InputError, notify
from qbandits.circuit.gates import Placement
from qbandits.circuit.program import Program
from qbandits.engines.sampler.vendors import (
    backend_of,
    noise_model_of,
    noise_name,
    takes_feedback,
    twirls,
)
from qbandits.noise import aer_model
from qbandits.noise.aer_model import tables_of
from qbandits.noise.backends import stand_ins
from qbandits.noise.calibration import Calibration
from qbandits.routing.routed import device_circuit, routed_for

_NOT_GATES = {"barrier", "measure", "delay", "reset", "if_else"}
_MEND = "give a pass manager for the sampler's backend, or that backend in its place"


class Compiler:
    """Compiles by `pass_manager` if there is one, or else routes for `device` if there is one."""

    def __init__(self, sampler: Any, pass_manager: Any, device: Calibration | None) -> None:
        self._sampler, self._pass_manager, self._device = sampler, pass_manager, device
        self._backend: BackendV2 | None = backend_of(sampler)

    def compile(self, program: Program) -> QuantumCircuit:
        """Return the circuit to submit, or refuse one that would lose calls or noise."""
        circuit = self._circuit(program)
        if circuit.count_ops().get("barrier", 0) < program.oracle_calls - 1:
            raise InputError(
                "the pass manager removed the barriers between oracle calls, so the calls can "
                "merge; use one that keeps barriers"
            )
        self._check_width(circuit.num_qubits)
        placements = placements_in(circuit)
        self._check_noise_applies(placements)
        if not twirls(self._sampler):
            return circuit
        is_entangling = any(len(qubits) > 1 for _, qubits in placements)
        if not (is_entangling or twirls(self._sampler, ["measure"])):
            # IBM's local mode then runs one randomization, and reports zeros for all the others.
            raise InputError(
                "the sampler's gate twirling finds no two-qubit gate to twirl here, and its counts "
                "can then be wrong; switch twirling.enable_measure on too, or enable_gates off"
            )
        return _for_twirling(circuit, program, is_entangling and twirls(self._sampler, ["gates"]))

    def options(self) -> tuple[bool, ...]:
        """Return the sampler's options that shape a circuit. A user may change them at any time."""
        sampler = self._sampler
        return twirls(sampler, ["gates"]), twirls(sampler, ["measure"]), takes_feedback(sampler)

    @cached_property
    def _target(self) -> Target | None:
        return self._backend.target if self._backend else None

    @cached_property
    def _standard_manager(self) -> Any:
        return generate_preset_pass_manager(1, target=self._target, seed_transpiler=0)

    def _circuit(self, program: Program) -> QuantumCircuit:
        manager = self._pass_manager
        if manager is None and self._device is not None:
            has_feedback = {"reset", "if_else"} <= self._device.instructions.keys()
            has_feedback = has_feedback and takes_feedback(self._sampler)
            if has_feedback or program.kind != "qae" or self._target is None:
                routed = routed_for(self._device, program)
                return self._in_own_gates(device_circuit(routed, program.size))
            self._notice_other_qubits()
            manager = self._standard_manager
        self._check_width(program.num_qubits)
        try:
            return program.circuit() if manager is None else manager.run(program.circuit())
        except QiskitError as error:
            raise InputError(
                f"the pass manager cannot compile the {program.num_qubits}-qubit circuit: "
                f"{error.message:.200}"
            ) from error

    def _in_own_gates(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Put back the device's gates of fixed angle, which its calibration has renamed."""
        if (target := self._target) is not None and (names := stand_ins(target)):
            for index, item in enumerate(circuit.data):
                if item.name in names:
                    own = target.operation_from_name(names[item.name])
                    circuit.data[index] = item.replace(operation=own, params=own.params)
        return circuit

    def _notice_other_qubits(self) -> None:
        if self._device and self._device.qubits:
            notify(
                f"QAE cannot reuse its evaluation qubit on this sampler, so it is transpiled "
                f"whole, and not kept to the qubits of {self._device.name}; use a pass manager "
                "with an initial_layout to choose them"
            )

    def _check_width(self, width: int) -> None:
        if self._backend and width > (available := self._backend.num_qubits or width):
            raise InputError(
                f"the circuit needs {width} qubits, and {self._backend.name} has {available}; "
                "use fewer evaluation qubits, a narrower oracle or a larger backend"
            )

    def _check_noise_applies(self, placements: set[Placement]) -> None:
        model, target = noise_model_of(self._sampler), self._target
        if model is not None:
            known = set() if model.is_ideal() else set(model.basis_gates)
        else:
            known = set(target.operation_names if target else ())
        if known and (foreign := sorted({gate for gate, _ in placements} - known)):
            raise InputError(
                f"the sampler's noise model does not know {', '.join(foreign)}, which would "
                f"run without noise; {_MEND}"
            )
        if self._backend is None or target is None or noise_name(self._sampler) is None:
            return
        if target.build_coupling_map() is not None:
            for gate, qubits in sorted(placements):
                if not target.instruction_supported(gate, qubits):
                    raise InputError(
                        f"the circuit is not routed for {self._backend.name}, which has no {gate} "
                        f"on qubits {qubits}, so that gate would run without noise; {_MEND}"
                    )
        elif model is not None and (gap := aer_model.unreached(tables_of(model), placements)):
            notify(f"part of the circuit runs without the sampler's noise: {gap}; {_MEND}")


def _for_twirling(circuit: QuantumCircuit, program: Program, has_layers: bool) -> QuantumCircuit:
    """Return the circuit in a form whose oracle calls survive IBM's twirling.

    That drops barriers, and merges into one all the one-qubit gates that lead up to a twirled
    measurement, or to a twirled layer of two-qubit gates (`has_layers`). A delay ends such a run
    of gates: before a measurement it is a fence, but between layers it cannot be twirled across.
    """
    parts = program.parts
    entangled = {q for gate, qubits in parts.call.placements if gate == "cx" for q in qubits}
    # In QAE the evaluation qubit's control parts each call from the next.
    if (
        has_layers
        and program.size
        and program.kind != "qae"
        and entangled.isdisjoint(parts.reward_qubits)
    ):
        raise InputError(
            "the sampler's gate twirling would merge each oracle call with its inverse, since no "
            "two-qubit gate of the oracle touches its reward; switch twirling.enable_gates off"
        )
    safe = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "measure" and not has_layers:
            safe.delay(0, item.qubits[0])
        if item.name != "delay" or not has_layers:
            safe._append(item)  # noqa: SLF001 (Qiskit's fast path)
    return safe


def placements_in(circuit: QuantumCircuit) -> set[Placement]:
    """Return each gate of the circuit with the qubits that it acts on."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    distinct = {(item.name, item.qubits) for item in circuit.data if item.name not in _NOT_GATES}
    return {(name, tuple(index[qubit] for qubit in qubits)) for name, qubits in distinct}
