"""OpenQASM 3 and its dialects, through Qiskit's importer. This module needs the qasm3 extra.

Nearly all of a long program is gates with constant angles on single qubits. Those become syntax
trees here, and the parser sees one stand-in for each run of them.
"""

import io
import math
import re
from collections.abc import Callable, Container, Sequence
from contextlib import redirect_stderr
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, PowerModifier
from qiskit.circuit import library as gates
from qiskit_qasm3_import.converter import ConvertVisitor

from qbandits._base import limits
from qbandits._base.errors import InputError
from qbandits.circuit.reading.definitions import standard_name, too_wide
from qbandits.circuit.reading.objective import PHYSICAL
from qbandits.circuit.reading.qasm_text import blank

_PRAGMA = re.compile(r"#pragma([^;]*);")
_VERBATIM = re.compile(r"#pragma\s+braket\s+verbatim\s*;\s*box\s*\{([^{}]*)\}")
_UNITARY = re.compile(r"\s*braket\s+unitary\s*\((.*)\)(.*)")
_QUBIT = r"(\$\d+|\w+\[\d+\])"
_ONE_RESULT = re.compile(
    rf"\s*braket\s+result\s+(?:probability\s+|(?:expectation|sample|variance)\s+z\(){_QUBIT}\)?\s*"
)
Runs = list[list[ast.QuantumGate]]
STAND_IN = "run_of_plain_calls"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ANGLE = re.compile(
    rf"\s*(-?)(?:({_NUMBER})|(?:({_NUMBER})\*)?(?:pi|π)(?:\*(-?{_NUMBER}))?(?:/({_NUMBER}))?)\s*"
)
_OPERAND = re.compile(r"\s*(?:(\$\d+)|([A-Za-z_]\w*)(?:\[(\d{1,9})\])?)\s*", re.ASCII)
_CALL = re.compile(r"(\s*)(\w+)(?:\(([^()]*)\)|\s)([^()]*);")
_STATEMENT = re.compile(r"[^;{}]*(?:[;{}]|\Z)")
_TOKEN = re.compile(r"[\w.]+|\S")


class Known(NamedTuple):
    build: Callable[..., Gate]
    angles: int
    qubits: int


def _sequence(*steps: tuple[Gate, *tuple[int, ...]]) -> Gate:
    circuit = QuantumCircuit(2)
    for gate, *qubits in steps:
        circuit.append(gate, qubits)
    return circuit.to_gate()


def _phase_on(first: int, second: int) -> Known:
    flips = [(gates.XGate(), qubit) for qubit, bit in enumerate((first, second)) if not bit]
    return Known(lambda angle: _sequence(*flips, (gates.CPhaseGate(angle), 0, 1), *flips), 1, 2)


def _phased_swap(angle: float) -> Gate:
    parity = (gates.CXGate(), 0, 1)
    return _sequence((gates.SwapGate(), 0, 1), parity, (gates.PhaseGate(angle), 1), parity)


def _molmer_sorensen(first: float, second: float, angle: float) -> Gate:
    def turns(sign: int) -> list[tuple[Gate, int]]:
        return [(gates.RZGate(sign * first), 0), (gates.RZGate(sign * second), 1)]

    return _sequence(*turns(-1), (gates.RXXGate(angle), 0, 1), *turns(1))


def _gpi(angle: float) -> Gate:
    return gates.U3Gate(math.pi, angle, math.pi - angle)


_BRAKET = {
    "i": Known(gates.IGate, 0, 1),
    "si": Known(gates.SdgGate, 0, 1),
    "ti": Known(gates.TdgGate, 0, 1),
    "v": Known(gates.SXGate, 0, 1),
    "vi": Known(gates.SXdgGate, 0, 1),
    "phaseshift": Known(gates.PhaseGate, 1, 1),
    "prx": Known(gates.RGate, 2, 1),
    "gpi": Known(_gpi, 1, 1),
    "gpi2": Known(lambda angle: gates.RGate(math.pi / 2, angle), 1, 1),
    "cnot": Known(gates.CXGate, 0, 2),
    "cv": Known(gates.CSXGate, 0, 2),
    "cphaseshift": Known(gates.CPhaseGate, 1, 2),
    "cphaseshift00": _phase_on(0, 0),
    "cphaseshift01": _phase_on(0, 1),
    "cphaseshift10": _phase_on(1, 0),
    "pswap": Known(_phased_swap, 1, 2),
    "xx": Known(gates.RXXGate, 1, 2),
    "yy": Known(gates.RYYGate, 1, 2),
    "zz": Known(gates.RZZGate, 1, 2),
    "xy": Known(lambda angle: gates.XXPlusYYGate(-angle), 1, 2),
    "ms": Known(_molmer_sorensen, 3, 2),
    "ccnot": Known(gates.CCXGate, 0, 3),
}


def known_gates() -> dict[str, Known]:
    """Braket's gates and Qiskit's, which include those of stdgates.inc and Cirq's."""
    standard = gates.get_standard_gate_name_mapping()
    standard |= {"phase": standard["p"], "cphase": standard["cp"], "CX": standard["cx"]}
    return _BRAKET | {
        name: Known(gate.base_class, len(gate.params), gate.num_qubits)
        for name, gate in standard.items()
        if isinstance(gate, Gate) and gate.num_qubits
    }


def without_pragmas(code: str) -> tuple[str, dict[str, Known]]:
    """Braket's pragmas as statements, and the gates that those statements call."""
    unitaries: dict[str, Known] = {}
    results: list[str | None] = []

    def replace(pragma: re.Match[str]) -> str:
        if unitary := _UNITARY.fullmatch(pragma[1]):
            name, gate = f"unitary_pragma_{len(unitaries)}", _unitary(unitary[1])
            unitaries[name] = Known(gate.copy, 0, gate.num_qubits)
            # In Braket's matrices the first qubit varies slowest.
            return f"{name} {','.join(reversed(unitary[2].split(',')))};"
        if pragma[1].split()[:2] == ["braket", "result"]:
            results.append(found[1] if (found := _ONE_RESULT.fullmatch(pragma[1])) else None)
            return ""
        line = code.count("\n", 0, pragma.start()) + 1
        raise InputError(
            f"line {line}: the pragma {pragma[1].strip()!r:.50} cannot be part of an oracle; "
            "remove it"
        )

    code = _VERBATIM.sub(lambda box: blank(box[0].partition("{")[0]) + box[1], code)
    plain = _PRAGMA.sub(replace, code)
    if len(set(results)) == 1 and results[0]:
        plain += f"bit result_pragma = measure {results[0]};"
    return plain, unitaries


def _unitary(text: str) -> Gate:
    try:
        rows = re.findall(r"\[([^\[\]]*)\]", re.sub(r"\s", "", text).replace("im", "j"))
        matrix = np.array([[complex(entry) for entry in row.split(",")] for row in rows])
        return gates.UnitaryGate(matrix)
    except ValueError:
        raise InputError(f"a unitary pragma holds no unitary matrix: {text:.40}") from None


def set_aside(code: str, gates: Container[str]) -> tuple[str, Runs]:
    """The code with `STAND_IN(k) q;` in place of run k of plain calls of `gates`, and the runs."""
    pieces: list[str] = []
    runs: Runs = []
    line, in_run = 1, False
    for statement in _STATEMENT.findall(code):
        call = _plain_call(statement, gates, line)
        if call and not in_run:
            pieces.append(f" {STAND_IN}({len(runs)}) q;")
            runs.append([])
        if call:
            runs[-1].append(call)
        pieces.append(blank(statement)[1:] if call else statement)
        line, in_run = line + statement.count("\n"), call is not None
    return "".join(pieces), runs


def _plain_call(statement: str, gates: Container[str], line: int) -> ast.QuantumGate | None:
    if not (parts := _CALL.fullmatch(statement)) or parts[2] not in gates:
        return None
    angles = [] if parts[3] is None else [_angle(text) for text in parts[3].split(",")]
    operands = [_OPERAND.fullmatch(text) for text in parts[4].split(",")]
    if None in angles or None in operands:
        return None
    line += parts[1].count("\n")
    span = ast.Span(line, 0, line, 0)
    qubits = [_qubit(found[1] or found[2], found[3], span) for found in operands if found]
    arguments: list[ast.Expression] = [ast.FloatLiteral(a) for a in angles if a is not None]
    call = ast.QuantumGate([], ast.Identifier(parts[2]), arguments, qubits)
    call.span = span
    return call


def _angle(text: str) -> float | None:
    if not (found := _ANGLE.fullmatch(text)):
        return None
    sign, number, before, after, divisor = found.groups()
    if divisor and not float(divisor):
        return None
    size = float(number) if number else float(before or 1) * math.pi * float(after or 1)
    return (-size if sign else size) / float(divisor or 1)


def _qubit(name: str, index: str | None, span: ast.Span) -> ast.Identifier | ast.IndexedIdentifier:
    whole = ast.Identifier(name)
    qubit = ast.IndexedIdentifier(whole, [[ast.IntegerLiteral(int(index))]]) if index else whole
    whole.span = qubit.span = span
    return qubit


def parse_version_3(code: str) -> QuantumCircuit:
    code, unitaries = without_pragmas(code)
    known, own = known_gates() | unitaries, set(re.findall(r"\bgate\s+(\w+)", code))
    code, runs = set_aside(code, {"U", *known, *own})
    _check_tokens(code)
    try:
        with redirect_stderr(io.StringIO()):  # its parser also prints each error that it raises
            program = openqasm3.parse(code)
        called = _called(program.statements, runs)
        supplied = {name: known[name] for name in called.intersection(known) - own}
        circuit = _Importer(supplied, runs).convert(program).circuit
    except InputError:
        raise
    except Exception as error:  # the importer lets its parser's many error types through
        reason = getattr(error, "message", None) or str(error) or "a syntax error"
        reason = re.sub(r"^L?(\d+)(,|:C)\d+:", r"line \1:", reason)
        for cause in getattr(error.__cause__, "args", ()):
            if token := getattr(cause, "offendingToken", None):
                reason = f"line {token.line}: unexpected {token.text!r}"
        raise InputError(f"not valid OpenQASM 3: {reason}") from None
    circuit.metadata[PHYSICAL] = circuit.layout is not None
    return circuit


def _check_tokens(code: str) -> None:
    if any(islice(_TOKEN.finditer(code), limits.QASM3_TOKENS, None)):
        raise InputError(
            f"besides its plain gates, the program is past the limit of {limits.QASM3_TOKENS:,} "
            "tokens for the slow OpenQASM 3 parser; save the circuit as OpenQASM 2 or QPY"
        )


def _called(statements: Sequence[Any], runs: Runs) -> set[str]:
    names = {call.name.name for run in runs for call in run}
    for statement in statements:
        if isinstance(statement, ast.QuantumGate):
            names.add(statement.name.name)
        elif isinstance(statement, ast.QuantumGateDefinition):
            names |= _called(statement.body, [])
    return names


class _Defined(Gate):  # type: ignore[misc]
    """A gate of the program's own. Its body is built when it is needed, as that can be huge."""

    def __init__(self, name: str, body: QuantumCircuit, arguments: list[str], *values: Any) -> None:
        super().__init__(name, body.num_qubits, list(values))
        self._body, self._arguments = body, arguments

    def _define(self) -> None:
        values = dict(zip(self._arguments, self.params, strict=True))
        self.definition = self._body.assign_parameters(
            {parameter: values[parameter.name] for parameter in self._body.parameters}
        )


class _Importer(ConvertVisitor):
    """Qiskit's importer, with three changes.

    A known gate needs no definition. A defined gate takes its arguments in the declared order,
    where the importer sorts them by name. Modifiers are applied in translation, which checks sizes.
    """

    def __init__(self, supplied: dict[str, Known], runs: Runs) -> None:
        super().__init__()
        self._supplied, self._runs = supplied, runs

    def visit_QuantumGate(self, node: ast.QuantumGate, context: Any) -> Any:
        arguments: list[Any] = node.arguments
        for call in self._runs[arguments[0].value] if node.name.name == STAND_IN else [node]:
            super().visit_QuantumGate(call, context)
        return context

    def visit_Program(self, node: ast.Program, context: Any) -> Any:
        for name, gate in self._supplied.items():
            super()._define_gate(name, *gate, node, context)
        return super().visit_Program(node, context)

    def _define_gate(
        self,
        name: str,
        build: Callable[..., Gate],
        angles: int,
        qubits: int,
        node: Any,
        context: Any,
    ) -> Any:
        if isinstance(node, ast.QuantumGateDefinition):
            body = build._definition  # type: ignore[attr-defined]  # noqa: SLF001 (no public form)
            build = partial(_defined, name, body, [argument.name for argument in node.arguments])
        elif name in self._supplied:
            return context
        return super()._define_gate(name, build, angles, qubits, node, context)

    def _apply_gate_modifier(
        self, modifier: ast.QuantumGateModifier, gate: Any, context: Any
    ) -> Any:
        kind = modifier.modifier.name
        argument: Any = modifier.argument
        is_simple = not gate.num_qubits or standard_name(gate) is not None
        if kind == "inv":
            later = InverseModifier()
        elif kind == "pow":
            later = PowerModifier(self._resolve_constant_float(argument, context))
            if not gate.num_qubits:
                return QuantumCircuit(
                    global_phase=later.power * gate.definition.global_phase
                ).to_gate()
            is_simple = is_simple and type(gate).power is not Gate.power  # it scales an angle
        else:
            count = 1 if argument is None else self._resolve_constant_int(argument, context)
            if count + gate.num_qubits > limits.ORACLE_QUBITS:
                raise too_wide(count + gate.num_qubits)
            later = ControlModifier(count, 2**count - 1 if kind == "ctrl" else 0)
            if is_simple:
                return gate.control(count, ctrl_state=later.ctrl_state, annotated=count > 1)
        if is_simple:
            return super()._apply_gate_modifier(modifier, gate, context)
        return AnnotatedOperation(gate, later)


def _defined(name: str, body: QuantumCircuit, arguments: list[str], *values: Any) -> Gate:
    if len(values) != len(arguments):
        raise InputError(f"{name!r} takes {len(arguments)} arguments, but is given {len(values)}")
    return _Defined(name, body, arguments, *values)
