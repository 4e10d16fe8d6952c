"""The unitary part of OpenQASM 3, from the reference parser's tree. It needs the qasm3 extra.

Nearly all of a long program is gates with constant angles on single qubits. Those become syntax
trees here, and the slow parser sees one stand-in for each run of them.
"""

import io
import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import redirect_stderr
from functools import partial, reduce
from itertools import islice
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import (
    AnnotatedOperation,
    Clbit,
    ControlModifier,
    Gate,
    InverseModifier,
    Measure,
    PowerModifier,
    Qubit,
)

from qbandits._base import limits
from qbandits._base.errors import InputError, notify
from qbandits.circuit.reading.definitions import (
    check_declared,
    check_gates,
    standard_name,
    too_wide,
)
from qbandits.circuit.reading.dialects import Known, blank, known_gates, without_pragmas
from qbandits.circuit.reading.objective import PHYSICAL

Scope = Mapping[str, Any]  # a name's number, its bit, or its list of bits
Step = tuple[Any, Sequence[Qubit], Sequence[Clbit]]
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
_CONSTANTS = {"pi": math.pi, "tau": math.tau, "euler": math.e}
_CONSTANTS |= {"\u03c0": math.pi, "\u03c4": math.tau, "\u2107": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{f"{arc}{n}": getattr(math, f"a{n}") for n in ("sin", "cos", "tan") for arc in ("a", "arc")},
    **{"ceiling": math.ceil, "ln": math.log, "mod": operator.mod, "%": operator.mod},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul},
}
_REFUSED = {
    ast.QuantumReset: "'reset' cannot be part of an oracle; remove it",
    ast.DelayInstruction: "'delay' cannot be part of an oracle; remove it",
    **dict.fromkeys(
        (ast.BranchingStatement, ast.ForInLoop, ast.WhileLoop, ast.SwitchStatement, ast.Box),
        "this is control flow; an oracle must be a plain unitary circuit",
    ),
}


def parse_version_3(code: str) -> QuantumCircuit:
    code, unitaries = without_pragmas(code)
    own = set(re.findall(r"\bgate\s+(\w+)", code))
    known = {name: gate for name, gate in known_gates(3).items() if name not in own} | unitaries
    code, runs = set_aside(code, {*known, *own})
    if any(islice(_TOKEN.finditer(code), limits.QASM3_TOKENS, None)):
        raise InputError(
            f"besides its plain gates, the program is past the limit of {limits.QASM3_TOKENS:,} "
            "tokens for the slow OpenQASM 3 parser; save the circuit as OpenQASM 2 or QPY"
        )
    try:
        with redirect_stderr(io.StringIO()):  # the parser also prints each error that it raises
            program = openqasm3.parse(code)
    except Exception as error:  # the parser lets its own many error types through
        reason = re.sub(r"^L?(\d+)(,|:C)\d+:", r"line \1:", str(error) or "a syntax error")
        for cause in getattr(error.__cause__, "args", ()):
            if token := getattr(cause, "offendingToken", None):
                reason = f"line {token.line}: unexpected {token.text!r}"
        raise InputError(f"not valid OpenQASM 3: {reason}") from None
    reader = _Reader(known, runs)
    circuit = reader.fill(reader.circuit, program.statements, reader.names)
    circuit.metadata[PHYSICAL] = "$0" in reader.names
    return circuit


class _Defined(Gate):  # type: ignore[misc]
    """A gate of the program's own. Its body is built when it is needed, as that can be huge."""

    def __init__(self, name: str, width: int, body: Callable[..., Any], *angles: float) -> None:
        super().__init__(name, width, list(angles))
        self._body = body

    def _define(self) -> None:
        self.definition = self._body(self.params)


class _Reader:
    """A program's gates, names and bits, as its statements declare them."""

    def __init__(self, known: dict[str, Known], runs: Runs) -> None:
        self.gates, self.runs, self.circuit = known, runs, QuantumCircuit()
        self.names: dict[str, Any] = dict(_CONSTANTS)

    def __deepcopy__(self, memo: object) -> "_Reader":
        return self  # Qiskit copies gates deeply, and a defined gate holds its reader

    def fill(self, circuit: QuantumCircuit, body: Sequence[Any], scope: Scope) -> QuantumCircuit:
        steps: list[Step] = []
        for node in self._statements(body):
            try:
                steps += self._steps(node, scope)
                check_gates(len(steps) - circuit.num_clbits)
            except (ArithmeticError, IndexError, TypeError, ValueError, RecursionError) as error:
                raise InputError(f"line {node.span.start_line}: {error}") from None
        for step in steps:
            circuit.append(*step, copy=False)
        return circuit

    def _statements(self, body: Sequence[Any]) -> Iterator[Any]:
        for node in body:
            is_run = isinstance(node, ast.QuantumGate) and node.name.name == STAND_IN
            yield from self.runs[node.arguments[0].value] if is_run else [node]

    def _steps(self, node: Any, scope: Scope) -> list[Step]:
        match node:
            case ast.QuantumGate(duration=None) | ast.QuantumPhase():
                gate = self._gate(node, scope)
                operands = [self._bits(qubit, scope, Qubit) for qubit in node.qubits]
                if isinstance(node, ast.QuantumPhase) and not gate.num_qubits:
                    gate = QuantumCircuit(1, global_phase=gate.definition.global_phase).to_gate()
                    # Only in a gate's body can a phase come to matter, under a control.
                    operands = [[bit] for bit in scope.values() if isinstance(bit, Qubit)][:1]
                    operands *= scope is not self.names
                elif len(operands) != gate.num_qubits:
                    raise InputError(
                        f"the gate takes {gate.num_qubits} qubits, not {len(operands)}"
                    )
                return [(gate, qubits, ()) for qubits in _broadcast(operands)]
            case ast.QuantumMeasurementStatement(ast.QuantumMeasurement() as measure, target):
                return self._measure(measure, target or self._declare_bits(None, 1, Clbit), scope)
            case ast.QuantumBarrier() | ast.Include():
                for qubit in getattr(node, "qubits", ()):
                    self._bits(qubit, scope, Qubit)  # which declares a device's qubit
                return []
        self._declare(node, scope)
        if isinstance(first := getattr(node, "init_expression", None), ast.QuantumMeasurement):
            return self._measure(first, node.identifier, scope)
        return []

    def _declare(self, node: Any, scope: Scope) -> None:
        match node:
            case ast.QubitDeclaration(qubit=name, size=size):
                self._name(name, self._declare_bits(name, size, Qubit))
            case ast.ClassicalDeclaration(ast.BitType(size), name) | ast.IODeclaration(
                _, ast.BitType(size), name
            ):
                self._name(name, self._declare_bits(name, size, Clbit))
            case ast.IODeclaration(identifier=name):
                raise InputError(f"{name.name!r} is among unbound parameters; make it a const")
            case ast.ConstantDeclaration(kind, name, ast.Expression() as value) | (
                ast.ClassicalDeclaration(kind, name, ast.Expression() as value)
            ):
                self._name(name, self._value(ast.Cast(kind, value), scope))
            case ast.AliasStatement(target=name, value=value):
                self._name(name, self._value(value, scope))
            case ast.QuantumGateDefinition():
                self._define(node)
            case _:
                raise InputError(_REFUSED.get(type(node)) or _unsupported(node))

    def _name(self, name: ast.Identifier, value: Any) -> None:
        if name.name in self.names:
            raise InputError(f"{name.name!r} is already defined")
        self.names[name.name] = value

    def _declare_bits(self, name: ast.Identifier | None, size: Any, kind: type) -> Any:
        circuit, is_quantum = self.circuit, kind is Qubit
        count = 1 if size is None else operator.index(self._value(size, self.names))
        check_declared(
            circuit.num_qubits + count * is_quantum, circuit.num_clbits + count * (not is_quantum)
        )
        if is_quantum and name and "$0" in self.names:
            raise InputError("declared qubits cannot be mixed with a device's, such as $0")
        if name is None or size is None:
            circuit.add_bits(bits := [kind() for _ in range(count)])
            return bits[0] if size is None else bits
        register = (QuantumRegister if is_quantum else ClassicalRegister)(count, name.name)
        circuit.add_register(register)
        return list(register)

    def _measure(self, measure: Any, target: Any, scope: Scope) -> list[Step]:
        qubits, bits = self._bits(measure.qubit, scope, Qubit), self._bits(target, scope, Clbit)
        if len(qubits) != len(bits):
            raise InputError(f"{len(qubits)} qubits are measured into {len(bits)} bits")
        return [(Measure(), [qubit], [bit]) for qubit, bit in zip(qubits, bits, strict=True)]

    def _define(self, node: ast.QuantumGateDefinition) -> None:
        def body(angles: Sequence[float]) -> QuantumCircuit:
            circuit = QuantumCircuit(len(node.qubits))
            own = dict(zip(names, [*map(float, angles), *circuit.qubits], strict=True))
            return self.fill(circuit, node.body, ChainMap(own, constants))

        name, names = node.name.name, [each.name for each in (*node.arguments, *node.qubits)]
        constants = {key: v for key, v in self.names.items() if isinstance(v, int | float)}
        for call in self._statements(node.body):
            if isinstance(call, ast.QuantumGate):
                self._known(call)  # so no gate calls itself
        if name in self.gates:
            raise InputError(f"the gate {name!r} is already defined")
        build = partial(_Defined, name, len(node.qubits), body)
        self.gates[name] = Known(build, len(node.arguments), len(node.qubits))

    def _known(self, call: ast.QuantumGate) -> Known:
        if (gate := self.gates.get(name := call.name.name)) is None:
            raise InputError(f"the gate {name!r} is not defined")
        if len(call.arguments) != gate.angles:
            raise InputError(f"{name!r} takes {gate.angles} angles, not {len(call.arguments)}")
        return gate

    def _gate(self, node: ast.QuantumGate | ast.QuantumPhase, scope: Scope) -> Any:
        if isinstance(node, ast.QuantumPhase):
            gate = _phase(self._number(node.argument, scope))
        else:
            gate = self._known(node).build(*(self._number(a, scope) for a in node.arguments))
        for modifier in reversed(node.modifiers):
            amount = 1 if modifier.argument is None else self._number(modifier.argument, scope)
            gate = _modified(gate, modifier.modifier.name, amount)
        return gate

    def _bits(self, node: Any, scope: Scope, kind: type) -> list[Any]:
        found = self._value(node, scope)
        bits = found if isinstance(found, list) else [found]
        if not bits or not isinstance(bits[0], kind):
            raise InputError(f"expected {'qubits' if kind is Qubit else 'bits'} as an operand")
        return bits

    def _number(self, node: Any, scope: Scope) -> Any:
        if not isinstance(found := self._value(node, scope), int | float):
            raise InputError("expected a number, but found bits")
        return float(found) if abs(found) > 2**53 else found

    def _value(self, node: Any, scope: Scope) -> Any:
        match node:
            case ast.FloatLiteral() | ast.IntegerLiteral() | ast.BooleanLiteral():
                return node.value
            case int() | list():
                return node
            case ast.Identifier(name=name):
                if name not in scope and name.startswith("$") and scope is self.names:
                    self._declare_physical(int(name[1:]))
                if name not in scope:
                    raise InputError(f"{name!r} is not defined")
                return scope[name]
            case ast.IndexedIdentifier(name=whole, indices=indices):
                return reduce(partial(self._pick, scope=scope), indices, self._value(whole, scope))
            case ast.IndexExpression(collection=whole, index=index):
                return self._pick(self._value(whole, scope), index, scope)
            case ast.Concatenation(lhs=left, rhs=right):
                parts = (self._value(part, scope) for part in (left, right))
                bits = [b for part in parts for b in (part if isinstance(part, list) else [part])]
                if len(bits) > limits.DECLARED_BITS:
                    raise InputError(
                        f"the alias is past the limit of {limits.DECLARED_BITS:,} bits"
                    )
                return bits
        return self._arithmetic(node, scope)

    def _arithmetic(self, node: Any, scope: Scope) -> Any:
        match node:
            case ast.UnaryExpression(op=sign, expression=inner) if sign.name == "-":
                return -self._number(inner, scope)
            case ast.BinaryExpression(op=sign, lhs=left, rhs=right):
                return _compute(sign.name, self._number(left, scope), self._number(right, scope))
            case ast.FunctionCall(name=name, arguments=arguments):
                return _compute(name.name, *(self._number(each, scope) for each in arguments))
            case ast.Cast(type=ast.IntType() | ast.UintType()):
                return int(self._number(node.argument, scope))
            case ast.Cast(type=ast.FloatType()):
                return float(self._number(node.argument, scope))
            case ast.Cast(type=ast.AngleType(size=size)):
                angle = self._number(node.argument, scope)
                step = math.tau / 2.0 ** self._number(size, scope) if size else 0
                return (round(angle / step) * step if step else angle) % math.tau
        raise InputError(_unsupported(node.type if isinstance(node, ast.Cast) else node))

    def _declare_physical(self, index: int) -> None:
        if (have := self.circuit.num_qubits) and "$0" not in self.names:
            raise InputError("declared qubits cannot be mixed with a device's, such as $0")
        for number, qubit in enumerate(self._declare_bits(None, index + 1 - have, Qubit), have):
            self.names[f"${number}"] = qubit

    def _pick(self, bits: Any, index: Any, scope: Scope) -> Any:
        if not isinstance(bits, list) or (isinstance(index, list) and len(index) != 1):
            raise InputError("only a register can be indexed, and by one index")
        if isinstance(index, ast.DiscreteSet):
            return [bits[self._number(each, scope)] for each in index.values]
        if not isinstance(span := index[0], ast.RangeDefinition):
            if not -len(bits) <= (at := self._number(span, scope)) < len(bits):
                raise InputError(f"index {at} is outside a register of {len(bits)}")
            return bits[at]
        step = self._number(span.step or 1, scope)
        ends = zip((span.start, span.end), (0, -1) if step > 0 else (-1, 0), strict=True)
        first, last = (self._number(end or other, scope) for end, other in ends)
        # A range holds its end, and stops at the register's, as in Qiskit's importer.
        stop = last + (1 if step > 0 else -1)
        return bits[first : stop if (stop < 0) == (last < 0) else None : step]


def _unsupported(node: object) -> str:
    words = re.sub(r"(?<=.)(?=[A-Z])", " ", type(node).__name__).lower()
    return f"an oracle can hold gates, constants and final measurements, but not this {words}"


def _compute(name: str, *values: Any) -> Any:
    are_whole = all(isinstance(value, int) for value in values)
    if name == "/":
        if are_whole and values[0] % values[1]:
            notify(
                f"in OpenQASM 3, {values[0]}/{values[1]} is the whole number "
                f"{values[0] // values[1]}; for the fraction, write {values[0]}.0/{values[1]}"
            )
        return values[0] // values[1] if are_whole else values[0] / values[1]
    if name not in (*_FUNCTIONS, "**", "pow"):
        raise InputError(f"{name!r} is not supported in an angle" + "; write **" * (name == "^"))
    try:
        result = _FUNCTIONS.get(name, math.pow)(*values)
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{name} has no value at {', '.join(map(str, values))}") from None
    return int(result) if are_whole and name in ("**", "pow") and values[1] >= 0 else result


def _broadcast(operands: list[list[Qubit]]) -> list[tuple[Qubit, ...]]:
    """A call's qubits, once for each qubit of the registers among its operands."""
    width = max(map(len, operands), default=0)
    if any(len(operand) not in (1, width) for operand in operands):
        raise InputError("the registers differ in length")
    calls = list(zip(*(operand * (width // len(operand)) for operand in operands), strict=True))
    if len(operands) > 1 and any(len(set(call)) < len(call) for call in calls):
        raise InputError("a qubit is given twice")
    return calls


def _phase(angle: float) -> Gate:
    return QuantumCircuit(global_phase=angle).to_gate()


def _modified(gate: Any, kind: str, amount: Any) -> Any:
    """A modifier of anything but a standard gate is left to translation, which checks sizes."""
    is_simple = standard_name(gate) is not None
    if kind in ("inv", "pow") and not gate.num_qubits:
        return _phase((-1 if kind == "inv" else amount) * gate.definition.global_phase)
    if kind == "inv":
        return gate.inverse() if is_simple else AnnotatedOperation(gate, InverseModifier())
    if kind == "pow":
        scales = is_simple and type(gate).power is not Gate.power
        return gate.power(amount) if scales else AnnotatedOperation(gate, PowerModifier(amount))
    if operator.index(amount) < 1:
        raise InputError(f"{kind} needs at least one control, not {amount}")
    if amount + gate.num_qubits > limits.ORACLE_QUBITS:
        raise too_wide(amount + gate.num_qubits)
    state = 2**amount - 1 if kind == "ctrl" else 0
    if is_simple or not gate.num_qubits:
        return gate.control(amount, ctrl_state=state, annotated=amount > 1)
    return AnnotatedOperation(gate, ControlModifier(amount, state))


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
