"""What an operation is made of, decided by its type. Qiskit's own passes often go by its name."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Delay,
    Gate,
    Instruction,
    InverseModifier,
    Measure,
    Operation,
    Reset,
    Store,
)
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    Isometry,
    PauliEvolutionGate,
    StatePreparation,
    UCGate,
    UCPauliRotGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import MatrixExponential, SuzukiTrotter

from qbandits._base import limits
from qbandits._base.errors import InputError, format_bytes, notify
from qbandits.circuit.gates import BASIS

Placed = tuple[Operation, Sequence[int]]
_NOT_UNITARY = {
    Reset: "remove it",
    Initialize: "it resets its qubits, so use prepare_state",
    Measure: "only final measurements can be dropped",
    Delay: "remove it",
    Store: "remove it",
}
_BY_MATRIX = (UnitaryGate, HamiltonianGate)
_BY_TABLE = (StatePreparation, Isometry, UCGate, UCPauliRotGate, DiagonalGate)


def too_wide(qubits: int, advice: str = "") -> InputError:
    memory = format_bytes(16 * 2.0 ** min(qubits, 500))
    return InputError(
        f"the circuit has {qubits:,} qubits, past the limit of {limits.ORACLE_QUBITS}: "
        f"each noiseless state of it would need {memory} of memory or more{advice}"
    )


def too_many_gates(limit: int = limits.ORACLE_GATES) -> InputError:
    return InputError(f"the circuit expands past the limit of {limit:,} gates")


def check_gates(count: float) -> None:
    if count > limits.ORACLE_GATES:
        raise too_many_gates()


def check_declared(qubits: int, bits: int) -> None:
    """What a file may declare. Idle qubits are dropped, but a loader builds them first."""
    if qubits > limits.DECLARED_QUBITS:
        raise InputError(
            f"the circuit has {qubits:,} qubits, past the limit of {limits.ORACLE_QUBITS} "
            f"in use and {limits.DECLARED_QUBITS:,} with the idle ones"
        )
    if bits > limits.DECLARED_BITS:
        raise InputError(f"{bits:,} classical bits are past the limit of {limits.DECLARED_BITS:,}")


@cache
def _standard_gates() -> dict[type, str]:
    gates = get_standard_gate_name_mapping().items()
    return {gate.base_class: name for name, gate in gates if isinstance(gate, Gate)}


def standard_name(operation: Operation) -> str | None:
    """Which of Qiskit's standard gates this is, whatever it is called."""
    name = _standard_gates().get(getattr(operation, "base_class", type(operation)))
    if name and isinstance(operation, ControlledGate):
        return name if operation.ctrl_state == 2**operation.num_ctrl_qubits - 1 else None
    return name


def placed(circuit: QuantumCircuit, qubits: Sequence[int]) -> Iterator[Placed]:
    """The circuit's operations, with its qubit k on qubits[k]."""
    place = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        yield instruction.operation, [place[qubit] for qubit in instruction.qubits]


def control_flow(operation: Operation) -> InputError:
    return InputError(
        f"{operation.name!r} is control flow; an oracle must be a plain unitary circuit"
    )


def check_unitary(operation: Operation) -> None:
    if isinstance(operation, ControlFlowOp):
        raise control_flow(operation)
    for kind, mend in _NOT_UNITARY.items():
        if isinstance(operation, kind):
            raise InputError(f"{operation.name!r} cannot be part of an oracle; {mend}")


def check_cost(operation: Operation) -> None:
    """Refuse what is short to state and long to synthesise, before it is synthesised."""
    width = operation.num_qubits
    if width > limits.ORACLE_QUBITS and type(operation) not in (Gate, Instruction):
        raise too_wide(width)
    if isinstance(operation, _BY_MATRIX):
        check_gates(4**width)
    elif isinstance(operation, _BY_TABLE):
        check_gates(2 * np.size(operation.params[0]) * len(operation.params))


def definition(operation: Operation) -> QuantumCircuit:
    """The operation as a circuit of simpler ones, with its global phase."""
    check_unitary(operation)
    check_cost(operation)
    if isinstance(operation, AnnotatedOperation):
        return _modified(operation.base_op, operation.modifiers)
    if type(operation) is ControlledGate and _misleads(operation.base_gate):
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        return _modified(operation.base_gate, [control])
    if isinstance(operation, PauliEvolutionGate):
        _check_evolution(operation)
    if (body := getattr(operation, "definition", None)) is not None:
        return body
    return _synthesised(operation)


def _synthesised(operation: Operation) -> QuantumCircuit:
    opaque = InputError(f"{operation.name!r} has no definition in gates; give it one")
    holder = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    try:
        if isinstance(operation, Gate) and hasattr(operation, "__array__"):
            check_gates(4**operation.num_qubits)
            holder.unitary(operation.to_matrix(), holder.qubits)
            return holder
        if type(operation) in (Gate, Instruction) or not _is_qiskits(operation):
            raise opaque  # the transpiler would take it for the gate whose name it has
        holder.append(operation, holder.qubits, holder.clbits)
        # An oracle also runs backwards and on other states, so no qubit is a clean ancilla.
        return transpile(
            holder, basis_gates=list(BASIS), optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError:
        raise opaque from None


def _is_qiskits(operation: Operation) -> bool:
    return type(operation).__module__.startswith("qiskit.circuit.library") or not isinstance(
        operation, Instruction
    )


def _misleads(operation: Operation) -> bool:
    """Whether Qiskit's `control` takes a part of it for another gate, or approximates one."""
    waiting, visits = [operation], 0
    while waiting:
        part, visits = waiting.pop(), visits + 1
        check_gates(visits)
        if isinstance(part, PauliEvolutionGate):
            return True
        if not (standard_name(part) or _is_qiskits(part)):
            if part.name in _standard_gates().values():
                return True
            waiting += [inner.operation for inner in part.definition or ()]
    return False


def _modified(base: Operation, modifiers: Sequence[object]) -> QuantumCircuit:
    body = QuantumCircuit(base.num_qubits)
    waiting: list[Iterator[Placed]] = [iter([(base, range(base.num_qubits))])]
    visits = 0
    while waiting:
        check_gates(visits := visits + 1)
        part, qubits = next(waiting[-1], (None, ()))
        if part is None:
            waiting.pop()
        elif standard_name(part):
            body.append(part, qubits)
        elif not isinstance(part, Barrier):
            inner = definition(part)
            body.global_phase += inner.global_phase
            waiting.append(placed(inner, qubits))
    for modifier in modifiers:
        body = _apply(modifier, body)
    return body


def _apply(modifier: object, body: QuantumCircuit) -> QuantumCircuit:
    if isinstance(modifier, InverseModifier):
        return body.inverse()
    if isinstance(modifier, ControlModifier):
        check_gates(4 * len(body) * modifier.num_ctrl_qubits)
        return body.control(
            modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state, annotated=False
        )
    power = float(modifier.power)  # type: ignore[attr-defined]
    result = QuantumCircuit(body.num_qubits)
    if power.is_integer():
        check_gates(abs(power) * max(1, len(body)))
        once = body if power > 0 else body.inverse()
        for _ in range(int(abs(power))):
            result.compose(once, inplace=True)
    else:
        check_gates(4**body.num_qubits)
        result.unitary(Operator(body).power(power, assume_unitary=True), result.qubits)
    return result


def _check_evolution(gate: PauliEvolutionGate) -> None:
    """Give notice where the gate's circuit only approximates exp(-iHt)."""
    formula = gate.synthesis
    if isinstance(formula, MatrixExponential):
        check_gates(4**gate.num_qubits)
        return
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    sweeps = 5 ** (min(getattr(formula, "order", 1), 100) // 2 - 1)
    check_gates(getattr(formula, "reps", 1) * sum(map(len, parts)) * max(1, sweeps))
    terms = SparsePauliOp.sum(
        [
            p if isinstance(p, SparsePauliOp) else SparsePauliOp.from_sparse_observable(p)
            for p in parts
        ]
    )
    paulis = terms.paulis[terms.coeffs != 0]
    if not (isinstance(formula, SuzukiTrotter) and all(paulis.commutes(p).all() for p in paulis)):
        notify(
            f"a PauliEvolutionGate is approximated by its {type(formula).__name__} formula, and "
            "the mean is that circuit's; for the exact one, give it synthesis=MatrixExponential()"
        )
