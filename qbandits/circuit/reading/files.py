"""Circuits from OpenQASM 2, OpenQASM 3 and QPY files."""

import io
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
from qbandits.circuit.reading.dialects import known_gates
from qbandits.circuit.reading.objective import DECLARED
from qbandits.circuit.reading.qasm_text import VERSION, blank, check_size, plain_code
from qbandits.io.files import PathLike, decode, read_bytes
from qbandits.io.tomlfile import TomlTable, parse_toml

_FILE_HEADER = struct.Struct("!6sB3xQ")
_CIRCUIT_HEADER = struct.Struct("!5xII12xQ")
_TRIAL_WALL_SECONDS = 120
_GLOBAL_PHASE = re.compile(r"\bgphase\s*\([^;{}]*\)[\w\s,\[\]]*;")
_DECLARATION = re.compile(r"^[ \t]*//[ \t]*qbandits:[ \t]*(\w+[ \t]*=.*?)\r?$", re.M | re.I)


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
    check_size(code, is_version_3)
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
