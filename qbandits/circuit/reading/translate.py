"""Translation of a user's circuit to u1/u2/u3/cx, gate for gate, with nothing merged.

Qiskit drops gates for special values, and rounds values that are nearly special. A learner is
told the gate counts, so that would tell it about the mean. Everything is up to a global phase.

An operation's type alone decides which basis gates it becomes. Its angles never do.
"""

import cmath
import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlFlowOp,
    ControlledGate,
    Measure,
    Operation,
    Reset,
)
from qiskit.circuit.library import (
    DiagonalGate,
    Initialize,
    Isometry,
    StatePreparation,
    UCGate,
    UCPauliRotGate,
    UnitaryGate,
)
from qiskit.synthesis import TwoQubitWeylDecomposition

from qbandits._base import limits
from qbandits._base.errors import InputError
from qbandits.circuit.gates import BASIS, Gate, cx, inverse, multiplexed_rotation, phase, rotate_y
from qbandits.circuit.reading import definitions
from qbandits.circuit.reading.definitions import check_gates, too_many_gates, too_wide

# Every other one-qubit gate is a u3.
_SIMPLER_THAN_U3 = {
    **dict.fromkeys(("id", "z", "s", "sdg", "t", "tdg", "p", "rz"), "u1"),
    **dict.fromkeys(("h", "sx", "sxdg"), "u2"),
}
# Definitions that hold no gate take time too, so they count for this share of one.
_DEFINITION_WEIGHT = 0.25


def single_qubit_gate(matrix: np.ndarray, qubit: int, name: str = "u3") -> Gate:
    """`matrix` as the basis gate `name`, which must be able to hold it."""
    special = matrix / cmath.sqrt(np.linalg.det(matrix))
    half_sum, half_difference = cmath.phase(special[1, 1]), cmath.phase(special[1, 0])
    if name == "u1":
        return phase(math.remainder(2 * half_sum, math.tau), qubit)
    theta = 2 * math.atan2(abs(special[1, 0]), abs(special[0, 0]))
    phi = math.remainder(half_sum + half_difference, math.tau)
    lam = math.remainder(half_sum - half_difference, math.tau)
    return Gate(name, (qubit,), (phi, lam) if name == "u2" else (theta, phi, lam))


def chosen_rotation(axis: str, angles: np.ndarray, qubits: Sequence[int]) -> list[Gate]:
    """A rotation of qubits[0] about X, Y or Z, by angles[i] when the others hold i."""
    target, *controls = qubits
    gates = multiplexed_rotation(angles, controls, target, phase if axis == "Z" else rotate_y)
    if axis == "X":
        return [phase(math.pi / 2, target), *gates, phase(-math.pi / 2, target)]
    return gates


def diagonal(entries: np.ndarray, qubits: Sequence[int]) -> Iterator[Gate]:
    phases = np.angle(entries)
    for done in range(len(qubits)):
        zero, one = phases[0::2], phases[1::2]
        yield from chosen_rotation("Z", one - zero, qubits[done:])
        phases = (zero + one) / 2


def multiplexer(matrices: Sequence[np.ndarray], qubits: Sequence[int]) -> Iterator[Gate]:
    """matrices[i] on qubits[0] when the others hold i."""
    gates, missing = _multiplexer_up_to_diagonal(matrices, qubits)
    yield from gates
    if len(qubits) > 1:
        yield from diagonal(missing, qubits)


def _multiplexer_up_to_diagonal(
    matrices: Sequence[np.ndarray], qubits: Sequence[int]
) -> tuple[list[Gate], np.ndarray]:
    multiplexed = UCGate(list(matrices), up_to_diagonal=True, mux_simp=False)
    body, gates = multiplexed.definition, []
    for step in body.data:
        at = [qubits[body.find_bit(qubit).index] for qubit in step.qubits]
        gates.append(cx(*at) if len(at) == 2 else single_qubit_gate(step.matrix, *at))
    return gates, np.asarray(multiplexed._get_diagonal())  # noqa: SLF001 (it has no public form)


def state(amplitudes: np.ndarray, qubits: Sequence[int]) -> tuple[Gate, ...]:
    """|0> -> the state: the inverse of turning each qubit in turn to 0."""
    gates: list[Gate] = []
    for done in range(len(qubits)):
        pairs = amplitudes.reshape(-1, 2)
        lengths = np.hypot(*np.abs(pairs).T)
        units = [p / n if n > 1e-150 else (1, 0) for p, n in zip(pairs, lengths, strict=True)]
        turns = [np.array([np.conj([zero, one]), [-one, zero]], complex) for zero, one in units]
        more, missing = _multiplexer_up_to_diagonal(turns, qubits[done:])
        gates += more
        amplitudes = lengths * np.conj(missing[0::2])
    return inverse(gates)


def unitary(matrix: np.ndarray, qubits: Sequence[int]) -> Iterator[Gate]:
    """The quantum Shannon decomposition, down to two qubits."""
    if len(qubits) == 1:
        yield single_qubit_gate(matrix, qubits[0])
    elif len(qubits) == 2:
        yield from _two_qubit_unitary(matrix, *qubits)
    else:
        half = len(matrix) // 2
        after, angles, before = scipy.linalg.cossin(matrix, p=half, q=half, separate=True)
        yield from _one_of_two(before[0], before[1], qubits)
        yield from chosen_rotation("Y", 2 * angles, [qubits[-1], *qubits[:-1]])
        yield from _one_of_two(after[0], after[1], qubits)


def _one_of_two(zero: np.ndarray, one: np.ndarray, qubits: Sequence[int]) -> Iterator[Gate]:
    """The last qubit picks the unitary for the others: zero = V D W, and one = V D^-1 W."""
    squares, outer = scipy.linalg.schur(zero @ one.conj().T, output="complex")
    angles = np.angle(np.diag(squares))
    yield from unitary(np.exp(0.5j * angles)[:, None] * outer.conj().T @ one, qubits[:-1])
    yield from chosen_rotation("Z", -angles, [qubits[-1], *qubits[:-1]])
    yield from unitary(outer, qubits[:-1])


def _two_qubit_unitary(matrix: np.ndarray, low: int, high: int) -> list[Gate]:
    """Three CX around the canonical form exp(i (a XX + b YY + c ZZ))."""
    parts = TwoQubitWeylDecomposition(matrix, fidelity=None)
    quarter = np.diag([1, 1j])
    return [
        single_qubit_gate(parts.K2r, low),
        single_qubit_gate(quarter.conj() @ parts.K2l, high),
        cx(high, low),
        phase(math.pi / 2 - 2 * parts.c, low),
        rotate_y(2 * parts.a - math.pi / 2, high),
        cx(low, high),
        rotate_y(math.pi / 2 - 2 * parts.b, high),
        cx(high, low),
        single_qubit_gate(parts.K1r @ quarter, low),
        single_qubit_gate(parts.K1l, high),
    ]


class Synthesis(NamedTuple):
    """A run of gates that linear algebra chose, and the operation that they were made from."""

    span: range
    qubits: Sequence[int]
    name: str
    numbers: np.ndarray


class Translation(NamedTuple):
    """A circuit's gates up to a global phase, and the qubits that its measurements read."""

    gates: tuple[Gate, ...]
    used: frozenset[int]
    measured: tuple[int, ...]  # in the order of their classical bits
    syntheses: tuple[Synthesis, ...]

    def source(self) -> str | None:
        """A digest that is the same on every processor, if the gates are not.

        A matrix's factors are not unique, and the last bits of the arithmetic choose among them.
        So each matrix or state stands in for the gates that were made from it.
        """
        if not self.syntheses:
            return None
        place = {qubit: new for new, qubit in enumerate(sorted(self.used))}
        # As points on a circle, so that an angle of pi is one of -pi.
        steps = [(g.name, g.qubits, np.exp(1j * np.array(g.params))) for g in self.gates]
        for span, qubits, name, numbers in reversed(self.syntheses):
            steps[span.start : span.stop] = [(name, tuple(qubits), numbers)]
        content = [
            (name, [place.get(q) for q in qubits], (numbers.view(float).round(9) + 0.0).tolist())
            for name, qubits, numbers in steps
        ]
        return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def translate(circuit: QuantumCircuit, *, opening_resets: bool = False) -> Translation:
    """With `opening_resets`, a qubit may be reset or initialised before its first gate."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        first = next((i.name for i in circuit.data if i.is_parameterized()), "global phase")
        raise InputError(f"{first!r} has unbound parameters ({names:.80}); assign them first")
    for instruction in circuit.data:
        if instruction.is_control_flow() and isinstance(instruction.operation, ControlFlowOp):
            raise definitions.control_flow(instruction.operation)
    walk = _Walk(opening_resets)
    try:
        walk.circuit(circuit)
    except RecursionError:
        raise InputError("gate definitions are nested too deeply") from None
    if len(walk.used) > limits.ORACLE_QUBITS:
        raise too_wide(len(walk.used))
    if len(walk.gates) > (limit := limits.ORACLE_GATES_TIMES_AMPLITUDES >> len(walk.used)):
        raise too_many_gates(limit)
    measured = sorted(walk.measured, key=walk.measured.__getitem__)
    return Translation(
        tuple(walk.gates), frozenset(walk.used), tuple(measured), tuple(walk.syntheses)
    )


def basis_gates(circuit: QuantumCircuit) -> tuple[Gate, ...]:
    """The gates of a circuit of our own, which may be wider than a user's."""
    walk = _Walk(opening_resets=False)
    walk.circuit(circuit)
    return tuple(walk.gates)


class _Walk:
    def __init__(self, opening_resets: bool) -> None:
        self._opening_resets = opening_resets
        self._definitions = 0
        self.gates: list[Gate] = []
        self.used: set[int] = set()
        self.measured: dict[int, int] = {}  # qubit -> classical bit
        self.syntheses: list[Synthesis] = []

    def circuit(self, circuit: QuantumCircuit) -> None:
        operations = definitions.placed(circuit, range(circuit.num_qubits))
        for instruction, (operation, qubits) in zip(circuit.data, operations, strict=True):
            if isinstance(operation, Measure):
                self.measured[qubits[0]] = circuit.find_bit(instruction.clbits[0]).index
                continue
            start = len(self.gates)
            self._add(operation, qubits)
            touched = (qubit for gate in self.gates[start:] for qubit in gate.qubits)
            if self.measured and (reused := self.measured.keys() & touched):
                raise InputError(
                    f"mid-circuit 'measure': qubit {min(reused)} is measured and then used by "
                    f"{operation.name!r}; an oracle must be unitary"
                )

    def _add(self, operation: Operation, qubits: Sequence[int]) -> None:
        name = definitions.standard_name(operation)
        if name and not all(math.isfinite(param) for param in operation.params):
            raise InputError(f"{operation.name!r} has an angle that is not finite")
        if name and (name in BASIS or len(qubits) == 1):
            params = tuple(float(param) for param in operation.params)
            if name not in BASIS:
                name, _, params = _as_basis_gate(name, operation.base_class, params)
            self._extend([Gate(name, tuple(qubits), params)])
            return
        if isinstance(operation, Barrier) or not qubits:
            return
        self._definitions += 1
        check_gates(_DEFINITION_WEIGHT * self._definitions)
        start, earlier = len(self.gates), len(self.syntheses)
        self._expand(operation, qubits)
        if len(qubits) > 1 and (given := _factorised(operation)):
            self.syntheses[earlier:] = [Synthesis(range(start, len(self.gates)), qubits, *given)]

    def _expand(self, operation: Operation, qubits: Sequence[int]) -> None:
        fresh = self.used.isdisjoint(qubits)
        if self._opening_resets and fresh and isinstance(operation, Reset | Initialize):
            if isinstance(operation, Reset):
                return
            parts: Iterator[definitions.Placed] = definitions.placed(operation.definition, qubits)
        elif (gates := _from_numbers(operation, qubits, fresh)) is not None:
            self._extend(gates)
            return
        else:
            parts = definitions.placed(definitions.definition(operation), qubits)
        for part in parts:
            self._add(*part)

    def _extend(self, gates: Iterable[Gate]) -> None:
        for gate in gates:
            self.gates.append(gate)
            self.used.update(gate.qubits)
            check_gates(len(self.gates))


@lru_cache(maxsize=4096)
def _as_basis_gate(name: str, kind: type, params: tuple[float, ...]) -> Gate:
    matrix = kind(*params).to_matrix()
    return single_qubit_gate(matrix, 0, _SIMPLER_THAN_U3.get(name, "u3"))


def _from_numbers(
    operation: Operation, qubits: Sequence[int], fresh: bool
) -> Iterable[Gate] | None:
    """The gates of an operation that a matrix or a table gives, or None for any other."""
    definitions.check_cost(operation)
    if isinstance(operation, UnitaryGate):
        return unitary(operation.to_matrix(), qubits)
    if isinstance(operation, UCPauliRotGate):
        return chosen_rotation(operation.rot_axes, _finite(operation).real, qubits)
    if isinstance(operation, DiagonalGate):
        return diagonal(_finite(operation), qubits)
    # A UCGate may have dropped controls, or be defined only up to a diagonal.
    if isinstance(operation, UCGate) and not operation.up_to_diagonal:
        is_whole = 2 * len(operation.params) == 2 ** len(qubits)
        return multiplexer(operation.params, qubits) if is_whole else None
    # On other states than |0>, and backwards, a state preparation is whatever Qiskit makes of it.
    if isinstance(operation, StatePreparation) and fresh and _prepares_amplitudes(operation):
        return state(_finite(operation), qubits)
    return None


def _factorised(operation: Operation) -> tuple[str, np.ndarray] | None:
    """The kind and the numbers that settle an operation, if its gates come from eigenvectors."""
    if isinstance(operation, AnnotatedOperation):
        inner = _factorised(operation.base_op)
        return inner and (
            f"{[(type(m).__name__, vars(m)) for m in operation.modifiers]}{inner[0]}",
            inner[1],
        )
    if isinstance(operation, ControlledGate):
        inner = _factorised(operation.base_gate)
        return inner and (f"{operation.num_ctrl_qubits, operation.ctrl_state}{inner[0]}", inner[1])
    if isinstance(operation, StatePreparation) and len(operation.params) == 2**operation.num_qubits:
        kind = "state" if _prepares_amplitudes(operation) else "inverse state"
    elif isinstance(operation, UCGate) and 2 * len(operation.params) == 2**operation.num_qubits:
        kind = f"multiplexer {operation.up_to_diagonal}"
    elif isinstance(operation, Isometry):
        kind = f"isometry {np.shape(operation.params[0])} {operation.num_ancillas_zero}"
    elif isinstance(operation, UnitaryGate):
        kind = "unitary"
    else:
        return None
    return kind, np.array(operation.params, dtype=complex).ravel()


def _prepares_amplitudes(gate: StatePreparation) -> bool:
    is_inverse = gate._inverse or gate.name.endswith("_dg")  # noqa: SLF001 (it has no public form)
    return not is_inverse and len(gate.params) == 2**gate.num_qubits


def _finite(operation: Operation) -> np.ndarray:
    numbers = np.array(operation.params, dtype=complex)
    if not np.isfinite(numbers).all():
        raise InputError(f"{operation.name!r} holds a number that is not finite")
    return numbers
