"""A circuit drawn, exported, and as Qiskit's transpiler leaves it."""

import io
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import ControlledGate, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import RemoveBarriers

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.circuit.gates import BASIS
from qbandits.circuit.program import (
    Program,
    add_measurements,
    append_steps,
    check_instructions,
    digits_of,
    empty_circuit,
    first_step,
)
from qbandits.noise.calibration import Calibration
from qbandits.reports.circuit_counts import named_blocks
from qbandits.routing import routed
from qbandits.routing.routed import routed_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERVIEW = "circuit"
_COLUMNS_A_ROW = 24
EXPORT_FORMATS = ("qasm2", "qasm3", "qpy")
COUPLINGS = ("line", "grid", "full")
DEFAULT_BASIS = ("rz", "sx", "x", "cx")


def drawing_names(program: Program) -> list[str]:
    return [
        OVERVIEW,
        *(name for name in named_blocks(program) if name not in ("hadamards", "powers")),
    ]


def as_text(program: Program, name: str, width: int = 100) -> str:
    return str(_drawable(program, name).draw("text", fold=width))


def as_figure(program: Program, name: str) -> "Figure":
    circuit = _drawable(program, name)
    from matplotlib import pyplot

    figure: Figure = circuit.draw("mpl", fold=_COLUMNS_A_ROW, style="bw")
    pyplot.close(figure)  # the caller owns it, not pyplot's list of open windows
    return figure


def _drawable(program: Program, name: str) -> QuantumCircuit:
    if checks.one_of("block", name, drawing_names(program)) == OVERVIEW:
        return _overview(program)
    steps = named_blocks(program)[name]
    if (size := sum(len(step.block.gates) for step in steps)) > limits.DRAWN_GATES:
        raise InputError(
            f"the {name} has {size:,} instructions, "
            f"past the limit of {limits.DRAWN_GATES} for a drawing"
        )
    whole = empty_circuit(program)
    append_steps(whole, steps)
    used = sorted({qubit for step in steps for qubit in step.qubits})
    part = QuantumCircuit.from_instructions(whole.data, qubits=[whole.qubits[q] for q in used])
    for register in whole.qregs:
        if set(register) <= set(part.qubits):
            part.add_register(register)  # for the wires' names
    return part


def _overview(program: Program) -> QuantumCircuit:
    if program.num_qubits > limits.DRAWN_QUBITS:
        raise InputError(
            f"the circuit has {program.num_qubits} qubits, past the limit of "
            f"{limits.DRAWN_QUBITS} for a drawing"
        )
    circuit, oracle = empty_circuit(program), list(first_step(program).qubits)

    def box(label: str, width: int) -> Gate:
        return Gate(label, width, [], label=label)

    circuit.append(box("A", len(oracle)), oracle)
    if program.kind == "qae":
        circuit.h(list(program.measured))
        for digit in digits_of(program):
            power = box(f"Q^{digit.power.repeat}", len(oracle))
            controlled = ControlledGate(power.label, len(oracle) + 1, [], base_gate=power)
            circuit.append(controlled, [digit.power.qubits[-1], *oracle])
        circuit.append(box("inverse QFT", program.size), list(program.measured))
    elif program.size:
        circuit.append(box(f"Q^{program.size}", len(oracle)), oracle)
    add_measurements(circuit, program)
    return circuit


def simulated_circuit(program: Program, device: Calibration | None) -> QuantumCircuit:
    if device is None:
        return program.circuit()
    return routed.device_circuit(routed_for(device, program), program.size)


def serialise(program: Program, device: Calibration | None, kind: str) -> bytes:
    checks.one_of("format", kind, EXPORT_FORMATS)
    limit = limits.EXPORTED_INSTRUCTIONS, "export"
    if device is None:
        check_instructions(program, *limit)
    else:
        routed.check_instructions(routed_for(device, program), program.size, *limit)
    circuit = simulated_circuit(program, device)
    if kind == "qasm2" and circuit.count_ops().keys() & {"delay", "if_else"}:
        raise InputError(
            "OpenQASM 2 cannot hold a device's delays and conditioned phases; use OpenQASM 3 or QPY"
        )
    if kind == "qpy":
        content = io.BytesIO()
        qpy.dump(circuit, content)
        return content.getvalue()
    if kind == "qasm2":
        return f"{qasm2.dumps(circuit)}\n".encode()
    # With constants, an angle within 1e-9 of a fraction of pi would be rounded to it.
    return str(qasm3.dumps(circuit, disable_constants=True)).encode()


def transpilation_rows(
    program: Program, basis: Sequence[str], coupling: str, backend: Any
) -> list[dict[str, Any]]:
    check_instructions(program, limits.TRANSPILED_INSTRUCTIONS, "transpiling")
    # The chosen target goes first, so that one that cannot work is refused quickly.
    targets = [_chosen_target(program.num_qubits, basis, coupling, backend)]
    targets.append((",".join(BASIS), {"basis_gates": list(BASIS)}))
    protected = program.circuit()
    circuits = {True: protected, False: RemoveBarriers()(protected)}
    chosen, own = (
        [
            {"target": name, "level": level, "keeps_oracle_calls": keeps}
            | _measure(circuit, name, options, level)
            for keeps, circuit in circuits.items()
            for level in range(4)
        ]
        for name, options in targets
    )
    return own + chosen


def _chosen_target(
    qubits: int, basis: Sequence[str], coupling: str, backend: Any
) -> tuple[str, dict[str, Any]]:
    if backend is not None:
        return str(backend.name), {"backend": backend}
    gates = [
        checks.one_of("gate", gate.lower(), get_standard_gate_name_mapping()) for gate in basis
    ]
    options: dict[str, Any] = {"basis_gates": gates}
    if checks.one_of("coupling", coupling, COUPLINGS) == "line":
        options["coupling_map"] = CouplingMap.from_line(max(2, qubits))
    elif coupling == "grid":
        rows = math.isqrt(qubits)
        options["coupling_map"] = CouplingMap.from_grid(rows, max(2, -(-qubits // rows)))
    return f"{','.join(gates)} ({coupling})", options


def _measure(
    circuit: QuantumCircuit, name: str, options: dict[str, Any], level: int
) -> dict[str, Any]:
    start = time.perf_counter()
    try:
        result = transpile(circuit, optimization_level=level, seed_transpiler=0, **options)
    except (QiskitError, ValueError) as error:
        reason = str(getattr(error, "message", error)).split(". ")[0]
        raise InputError(f"cannot transpile for {name}: {reason:.160}") from None
    seconds = time.perf_counter() - start
    gates = {g: n for g, n in sorted(result.count_ops().items()) if g not in ("barrier", "measure")}
    return {
        "gates": gates,
        "two_qubit_gates": result.num_nonlocal_gates(),
        "depth": result.depth(),
        "seconds": seconds,
    }
