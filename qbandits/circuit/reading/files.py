"""Circuits from OpenQASM 2, OpenQASM 3 and QPY files, each sized before it is loaded."""

import io
import math
import re
import struct
import subprocess
import sys
from pathlib import Path

from pydantic import Field
from qiskit import QuantumCircuit, qasm2, qpy

from qbandits._base import limits
from qbandits._base.errors import InputError, error_context, format_bytes
from qbandits.circuit.reading import qpy_trial
from qbandits.circuit.reading.definitions import check_declared, check_gates
from qbandits.circuit.reading.dialects import VERSION, blank, known_gates, plain_code
from qbandits.circuit.reading.objective import DECLARED
from qbandits.io.files import PathLike, decode, read_bytes
from qbandits.io.tomlfile import TomlTable, parse_toml

_FILE_HEADER = struct.Struct("!6sB3xQ")
_CIRCUIT_HEADER = struct.Struct("!5xII12xQ")
_TRIAL_WALL_SECONDS = 120
_GLOBAL_PHASE = re.compile(r"\bgphase\s*\([^;{}]*\)[\w\s,\[\]]*;")
_DECLARATION = re.compile(r"^[ \t]*//[ \t]*qbandits:[ \t]*(\w+[ \t]*=.*?)\r?$", re.M | re.I)
_REGISTER = re.compile(r"\b(qreg|creg)\s+(\w+)\s*(?:\[([^\]\[]*)\])?")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_LEADING_WORD = re.compile(r"\s*(\w+)")
_MANY_BITS = re.compile(r"\b([^\W\d]\w*)\b(?!\s*\[\s*\d+\s*\])")
_IDLING = re.compile(r"\bu0\s*\(([^;]*)\)")


class _Declared(TomlTable):
    """What comments such as `// qbandits: register = [0, 1]` say of a program's reward."""

    register_: list[int] | None = Field(None, alias="register")  # pydantic's models have a register
    values: list[float] | None = None
    reward_range: list[float] | None = None


def parse_qpy(content: bytes) -> QuantumCircuit:
    _check_headers(content)
    _try_apart(content)
    try:
        (circuit,) = qpy.load(io.BytesIO(content))
    except Exception as error:  # a damaged file fails wherever the damage is
        raise InputError(f"not a readable QPY file: {error}") from None
    return circuit


def _check_headers(content: bytes) -> None:
    try:
        _, version, circuits = _FILE_HEADER.unpack_from(content)
        if circuits != 1:
            raise InputError(f"the QPY file holds {circuits:,} circuits; save one per file")
        if not 2 <= version <= qpy.QPY_VERSION:
            return
        # Later versions add the kind of program, the encoding of symbols, and a table of offsets.
        start = _FILE_HEADER.size + (version >= 5) + (version >= 10) + 8 * (version >= 16)
        qubits, bits, instructions = _CIRCUIT_HEADER.unpack_from(content, start)
    except struct.error:
        raise InputError("not a readable QPY file: it ends within its header") from None
    check_declared(qubits, bits)
    check_gates(instructions - bits)


def _try_apart(content: bytes) -> None:
    """Load the file first in a process with limits, since its inner parts state sizes too."""
    allowance = [str(limits.QPY_BYTES), str(limits.QPY_SECONDS)]
    command = [sys.executable, "-P", str(Path(qpy_trial.__file__)), *allowance]
    try:
        trial = subprocess.run(
            command, input=content, capture_output=True, timeout=_TRIAL_WALL_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        trial = None
    if trial is None or trial.returncode:
        reason = trial.stdout.decode(errors="replace").strip() if trial else ""
        memory = format_bytes(limits.QPY_BYTES)
        too_big = f"it is damaged, or past the limit of {memory} or {limits.QPY_SECONDS} s to load"
        raise InputError(f"not a readable QPY file: {reason or too_big:.300}")


def load_circuit(path: PathLike) -> QuantumCircuit:
    """The circuit in a file. Its content, not its name, tells the format."""
    content = read_bytes(path)
    if content.startswith(b"QISKIT"):
        with error_context(path):
            return parse_qpy(content)
    text = decode(content, str(path))
    with error_context(path):
        return parse_qasm(text, Path(path).parent)


def parse_qasm(text: str, folder: Path) -> QuantumCircuit:
    """OpenQASM 2 or 3, with includes read relative to `folder`."""
    circuit = _parse_code(plain_code(text, folder))
    if lines := _DECLARATION.findall(text):
        with error_context("the comments that begin with qbandits"):
            declared = parse_toml("\n".join(lines), _Declared)
        circuit.metadata[DECLARED] = declared.model_dump(by_alias=True)
    return circuit


def _parse_code(code: str) -> QuantumCircuit:
    version = VERSION.search(code)
    only_in_3 = r"\bqubit\b|stdgates|\$\d"
    is_version_3 = version[1] == "3" if version else bool(re.search(only_in_3, code))
    _check_size(code, is_version_3)
    parse = _parse_version_3 if is_version_3 else _parse_version_2
    try:
        return parse(code)
    except InputError as as_written:
        # QASM is case-sensitive, so other letter case is tried only when the text itself fails.
        words = set(re.findall(r"[A-Za-z_]\w*", code)) - {"U", "CX"}
        lowered = re.sub(r"\bu(?=\s*\()", "U", code.lower()).replace("openqasm", "OPENQASM")
        if lowered == code or len({word.lower() for word in words}) < len(words):
            raise
        try:
            return parse(lowered)
        except InputError:
            raise as_written from None


def _parse_version_2(code: str) -> QuantumCircuit:
    # Qiskit would silently swap its legacy gate for the file's own gate of the same name.
    defined = set(re.findall(r"\bgate\s+(\w+)", code))
    legacy = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    if "gphase" not in defined:  # PennyLane writes it, and version 2 has no control to show it
        code = _GLOBAL_PHASE.sub(lambda match: blank(match[0]), code)
    code, supplied = _with_dialects(code, defined | {gate.name for gate in legacy} | {"U", "CX"})
    try:
        return qasm2.loads(
            code,
            include_path=(),
            custom_instructions=legacy + supplied,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2Error as error:
        message = error.message.replace("supplied_", "")
        raise InputError(re.sub(r"<input>:(\d+),\d+", r"line \1", message)) from None
    except RecursionError:
        raise InputError("an expression is nested too deeply") from None


def _with_dialects(code: str, defined: set[str]) -> tuple[str, list[qasm2.CustomInstruction]]:
    """Other libraries' gates that the code calls, under names that Qiskit's parser allows."""
    known, supplied = known_gates(2), {}
    names = "|".join(known.keys() - defined)

    def rename(call: re.Match[str]) -> str:
        name, gate = f"supplied_{call[2]}", known[call[2]]
        supplied[name] = qasm2.CustomInstruction(
            name, gate.angles, gate.qubits, gate.build, builtin=True
        )
        return call[1] + name

    # Quantinuum's own gates are declared opaque. Any other opaque gate stays unknown.
    code = re.sub(rf"\bopaque\s+(?=[A-Z])({names})\b[^;]*;", lambda found: blank(found[0]), code)
    opaque = "".join(rf"(?!{name}\b)" for name in re.findall(r"\bopaque\s+(\w+)", code)[:100])
    return re.sub(rf"((?<=[;{{}}])\s*){opaque}({names})\b", rename, code), list(supplied.values())


def _parse_version_3(code: str) -> QuantumCircuit:
    try:
        from qbandits.circuit.reading.qasm3 import parse_version_3
    except ModuleNotFoundError:
        raise InputError(
            "OpenQASM 3 needs the qasm3 extra: pip install 'openqasm3[parser]'"
        ) from None
    return parse_version_3(code)


def _check_size(code: str, is_version_3: bool) -> None:
    """Refuse a program, given without comments, that is past a limit.

    A few lines can declare a billion qubits or expand to 2^60 gates, and a parser would try to
    build them. This count is a lower bound; translation checks the exact one.
    """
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
    for kind, name, size in _REGISTER.findall(code):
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
