"""OpenQASM as people and libraries write it: remarks, includes, pragmas and undefined gates.

Every statement stays on its line, so that a parser's line numbers hold.
"""

import math
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit import library as gates

from qbandits._base import limits
from qbandits._base.errors import InputError
from qbandits.io.files import locate, read_text

VERSION = re.compile(r"\bOPENQASM\s+(\d)", re.I)
# Annotations and pragmas end with their line, whatever it holds. A modifier's @ follows a word
# or a bracket, and in a valid program no name is attached to it.
_SPAN = re.compile(
    r'"[^"\n]*"|(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z))|(?P<pragma>(?:#|\b)pragma\b[^\n]*)'
    r"|(?P<lead>(?:^|[;{}])[ \t]*)@[^\W\d][^\n]*",
    re.S | re.M,
)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]*)["']\s*;""", re.I)
_BUILT_IN_INCLUDES = ("qelib1.inc", "stdgates.inc")
_PYTKET_INCLUDES = ("hqslib1.inc", "hqslib1_dev.inc", "oqclib1.inc")
_INCLUDE_DEPTH = 8
_PRAGMA = re.compile(r"#pragma([^;]*);")
_VERBATIM = re.compile(r"#pragma\s+braket\s+verbatim\s*;\s*box\s*\{([^{}]*)\}")
_UNITARY = re.compile(r"\s*braket\s+unitary\s*\((.*)\)(.*)")
_QUBIT = r"(\$\d+|\w+\[\d+\])"
_ONE_RESULT = re.compile(
    rf"\s*braket\s+result\s+(?:probability\s+|(?:expectation|sample|variance)\s+z\(){_QUBIT}\)?\s*"
)


def plain_code(text: str, folder: Path) -> str:
    """Includes are read relative to `folder`. Each pragma ends with a semicolon."""
    code = _inline_includes(text, folder, _INCLUDE_DEPTH)
    version = VERSION.search(code)
    if version is None or ";" in code[: version.start()]:
        return code
    return blank(code[: version.start()]) + code[version.start() :]


def blank(text: str) -> str:
    return " " + "\n" * text.count("\n")


def _without_remarks(match: re.Match[str]) -> str:
    if match["comment"]:
        return blank(match[0])
    if match["pragma"]:
        return "#" + match[0].lstrip("#").partition("//")[0].replace(";", " ") + ";"
    return match[0] if match["lead"] is None else match["lead"]


def _inline_includes(text: str, folder: Path, depth: int) -> str:
    code = _SPAN.sub(_without_remarks, text)
    size = len(code)

    def inline(match: re.Match[str]) -> str:
        nonlocal size
        if match[1].lower() in _BUILT_IN_INCLUDES:
            return match[0]
        if match[1].lower() in _PYTKET_INCLUDES:
            return 'include "qelib1.inc";'
        if depth == 0:
            raise InputError(f"{match[1]} includes itself, or includes are nested too deeply")
        path = locate(match[1], folder)
        included = _inline_includes(read_text(path), path.parent, depth - 1)
        size += len(included) + 4096  # each file counts for a page, so tiny ones are bounded too
        if size > limits.FILE_BYTES:
            raise InputError("with its includes, the program is past the limit on file size")
        return included.replace("\n", " ")

    return _INCLUDE.sub(inline, code)


class Known(NamedTuple):
    build: Callable[..., Gate]
    angles: int
    qubits: int


def _sequence(*steps: tuple[Gate, *tuple[int, ...]]) -> Gate:
    circuit = QuantumCircuit(1 + max(max(qubits) for _, *qubits in steps))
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


def _fsim(swap: float, phase: float) -> Gate:
    return _sequence((gates.XXPlusYYGate(2 * swap), 0, 1), (gates.CPhaseGate(-phase), 0, 1))


def _canonical(xx: float, yy: float, zz: float) -> Gate:
    return _sequence(
        *((g, 0, 1) for g in (gates.RXXGate(xx), gates.RYYGate(yy), gates.RZZGate(zz)))
    )


def _phased_xz(x: float, z: float, axis: float) -> Gate:
    return gates.U3Gate(math.pi * x, math.pi * (z + axis - 0.5), math.pi * (0.5 - axis))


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


_BQSKIT = {
    "identity1": Known(gates.IGate, 0, 1),
    "u1q": Known(gates.RGate, 2, 1),
    "pxz": Known(_phased_xz, 3, 1),
    "st": Known(partial(gates.PhaseGate, math.pi / 8), 0, 1),
    "b": Known(partial(_canonical, -math.pi / 2, -math.pi / 4, 0), 0, 2),
    "ct": Known(partial(gates.CPhaseGate, math.pi / 4), 0, 2),
    "cu2": Known(partial(gates.CU3Gate, math.pi / 2), 2, 2),
    "xx": Known(partial(gates.RXXGate, math.pi / 2), 0, 2),
    "yy": Known(partial(gates.RYYGate, math.pi / 2), 0, 2),
    "zz": Known(partial(gates.RZZGate, math.pi / 2), 0, 2),
    "sqisw": Known(partial(gates.XXPlusYYGate, -math.pi / 2), 0, 2),
    "fsim": Known(_fsim, 2, 2),
    "syc": Known(partial(_fsim, math.pi / 2, math.pi / 6), 0, 2),
    "ccp": Known(lambda angle: gates.MCPhaseGate(angle, 2), 1, 3),
    "iccx": Known(lambda: _sequence((gates.CCXGate(), 0, 1, 2), (gates.CSGate(), 0, 1)), 0, 3),
}
_QUANTINUUM = {
    "Rz": Known(gates.RZGate, 1, 1),
    "U1q": Known(gates.RGate, 2, 1),
    "ZZ": _BQSKIT["zz"],
    "RZZ": Known(gates.RZZGate, 1, 2),
    "Rxxyyzz": Known(_canonical, 3, 2),
}


@cache
def known_gates(version: int) -> dict[str, Known]:
    """By name. Braket writes version 3 and BQSKit version 2, and their xx, yy and zz differ."""
    standard = gates.get_standard_gate_name_mapping()
    aliases = {"phase": "p", "cphase": "cp", "CX": "cx", "U": "u"}
    standard |= {alias: standard[name] for alias, name in aliases.items()}
    others = _BQSKIT | _BRAKET if version == 3 else _BRAKET | _BQSKIT
    return (
        _QUANTINUUM
        | others
        | {
            name: Known(gate.base_class, len(gate.params), gate.num_qubits)
            for name, gate in standard.items()
            if isinstance(gate, Gate) and gate.num_qubits
        }
    )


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
