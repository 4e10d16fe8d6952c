"""An OpenQASM program as one text without comments, and its size from that text.

Every statement stays on its line, so that a parser's line numbers hold.

A few lines can declare a billion qubits or expand to 2^60 gates, and a parser would try to build
them. This count runs first. It is a lower bound; translation checks the exact one.
"""

import math
import re
from pathlib import Path

from qbandits._base import limits
from qbandits._base.errors import InputError
from qbandits.circuit.reading.definitions import check_declared, check_gates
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
_OLD_REGISTER = re.compile(r"\b(qreg|creg)\s+(\w+)\s*(?:\[([^\]\[]*)\])?")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_LEADING_WORD = re.compile(r"\s*(\w+)")
_MANY_BITS = re.compile(r"\b([^\W\d]\w*)\b(?!\s*\[\s*\d+\s*\])")
_IDLING = re.compile(r"\bu0\s*\(([^;]*)\)")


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


def check_size(code: str, is_version_3: bool) -> None:
    """Refuse a program, given without comments, that is past a limit."""
    code = code.lower()
    widths = {} if is_version_3 else _registers(code)  # our reader of version 3 sizes them
    sizes: dict[str, int] = {}
    for name, body in _DEFINITION.findall(code):
        size = max(1, _count_gates(body, sizes, {}))
        sizes[name] = max(sizes.get(name, 1), min(size, limits.ORACLE_GATES + 1))
    check_gates(_count_gates(_DEFINITION.sub("", code), sizes, widths))
    if "u0" not in sizes:  # Qiskit's u0(n) is n gates
        for count in _IDLING.findall(code):
            check_gates(_whole("u0's argument", count.strip().removesuffix(".0")))


def _whole(name: str, text: str) -> int:
    digits = text.strip()
    if not (digits.isascii() and digits.isdigit()) or len(digits) > 30:
        raise InputError(f"{name} must be a plain whole number, not {digits!r:.40}")
    return int(digits)


def _registers(code: str) -> dict[str, int]:
    """The most bits that each name can stand for, in version 2."""
    widths: dict[str, int] = {}
    totals = {"qreg": 0, "creg": 0}
    for kind, name, size in _OLD_REGISTER.findall(code):
        width = _whole("a register's size", size or "1")
        widths[name] = max(width, widths.get(name, 0))
        totals[kind] += width
    check_declared(totals["qreg"], totals["creg"])
    return widths


def _widest(operands: str, widths: dict[str, int]) -> int:
    return max((widths.get(name, 1) for name in _MANY_BITS.findall(operands)), default=1)


def _count_gates(statements: str, sizes: dict[str, int], widths: dict[str, int]) -> int:
    is_wide = max(widths.values(), default=0) > limits.ORACLE_QUBITS
    total = 0
    for statement in statements.split(";"):
        call = statement.rpartition("@")[2]
        if word := _LEADING_WORD.match(call):
            # A statement on a whole register is built once for each of its qubits.
            width = _widest(call, widths) if is_wide else 1
            total += sizes.get(word[1], 1) * math.ceil(width / limits.ORACLE_QUBITS)
        if total > limits.ORACLE_GATES:
            break
    return total
