"""A circuit's report as drawings, as tables, and as one page."""

from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits._base.markup import Table, facts_table, show, spaced
from qbandits.circuit.gates import BASIS
from qbandits.circuit.program import KINDS, Program, add_measurements, append_steps, empty_circuit
from qbandits.reports.circuit_counts import named_blocks

if TYPE_CHECKING:  # Matplotlib is slow to load
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OVERVIEW = "circuit"
_COLUMNS_A_ROW = 24
_LIKELIEST = 8
_MOST_BINS = 1024
_FACTS = (
    "oracle",
    "mean",
    "amplitude",
    "kind",
    "size",
    "kick",
    "noise",
    "engine",
    "total_variation",
)


def drawing_names(program: Program) -> list[str]:
    """Return the blocks that can be drawn."""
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
    circuit, size = empty_circuit(program), program.size
    oracle, measured = list(range(program.oracle_width)), list(program.measured)

    def add(label: str, qubits: list[int]) -> None:
        circuit.append(Gate(label, len(qubits), [], label=label), qubits)

    add("A", oracle)
    if program.kind == "qae":
        circuit.h(measured)
        for bit, qubit in enumerate(measured):
            power = Gate(label := f"Q^{2 ** (size - 1 - bit)}", len(oracle), [], label=label)
            controlled = ControlledGate(label, len(oracle) + 1, [], base_gate=power)
            circuit.append(controlled, [qubit, *oracle])
        add("inverse QFT", measured)
    elif program.kind == "kick":
        circuit.h(measured)
        add("half kick", oracle + measured)
        add("reflection", oracle)
        if size > 1:
            add(f"(kick, reflection)^{size - 1}", oracle + measured)
        add("half kick", oracle + measured)
        add("read-out", measured)
    elif size:
        add(f"Q^{size}", oracle)
    add_measurements(circuit, program)
    return circuit


def run_tables(totals: dict[str, Any]) -> list[Table]:
    """Return the tables of what `inspect_run` gave."""
    tables = [facts_table("Run", totals, [key for key in totals if key != "stages"])]
    if stages := totals["stages"]:
        tables.append(Table("Stages", spaced(stages[0]), [list(row.values()) for row in stages]))
    return tables


def circuit_tables(report: dict[str, Any]) -> list[Table]:
    """Return the tables of what `CircuitReport.to_dict` gave."""
    size_name = KINDS[report["kind"]].size_name
    kick = {"kick": ", ".join(f"{k} {x:.6g}" for k, x in (report["kick"] or {}).items())}
    keys = [size_name if key == "size" else key for key in _FACTS]
    left_out = " ".join(
        f"The {part} is left out: {why}." for part, why in report["left_out"].items()
    )
    tables = [
        facts_table("Circuit", report | kick | {size_name: report["size"] or None}, keys, left_out)
    ]
    if report["device"]:
        tables += _device_tables(report["device"])
    tables.append(_counts_table(report))
    if report["distribution"]:
        tables.append(_outcomes_table(report["distribution"], report["ideal_distribution"]))
    if report["accuracy"]:
        tables.append(_accuracy_table("Accuracy", [report | report["accuracy"]], ""))
    if report["scaling"]:
        best = report["best_eval_qubits"] or 0
        note = f"More qubits stop helping after M = {best}: past it, stages miss their epsilon."
        if best == len(report["scaling"]):
            note = "Stages keep their epsilon at every M listed."
        tables.append(_accuracy_table("Accuracy by evaluation qubits", report["scaling"], note))
    if report["transpilation"]:
        tables.append(_transpilation_table(report["transpilation"]))
    return tables


def _device_tables(device: dict[str, Any]) -> list[Table]:
    facts = device | {
        "qubits": ", ".join(map(str, device["qubits"])),
        "duration": f"{show(device['duration'] * 1e6)} us a shot",
    }
    keys = "backend", "qubits", "two_qubit_gates", "duration", "expected_fidelity"
    note = "The expected fidelity is the chance of no fault in any gate, wait or readout."
    rows = [
        [
            str(qubit["qubit"]),
            qubit["role"],
            *(qubit[time] and qubit[time] * 1e6 for time in ("t1", "t2")),
            qubit["misread_zero"],
            qubit["misread_one"],
        ]
        for qubit in device["qubit_figures"]
    ]
    header = ["qubit", "role", "T1 (us)", "T2 (us)", "P(read 1 | 0)", "P(read 0 | 1)"]
    return [facts_table("Device", facts, keys, note), Table("Chosen qubits", header, rows)]


def _counts_table(report: dict[str, Any]) -> Table:
    gates, is_timed = list(report["gates"] if report["device"] else BASIS), bool(report["device"])
    rows = [
        [
            name,
            part["qubits"],
            part["depth"],
            *(part["gates"].get(gate, 0) for gate in gates),
            part["oracle_calls"],
            *([part["duration"] * 1e6] if is_timed else []),
            part["no_fault_probability"],
        ]
        for name, part in {**report["blocks"], "whole circuit": report}.items()
    ]
    header = ["block", "qubits", "depth", *gates, "oracle calls"]
    header += [*(["time (us)"] if is_timed else []), "P(no fault)"]
    return Table("Counts", header, rows, "The whole circuit's depth includes its measurement.")


def _outcomes_table(noisy: list[float], ideal: list[float]) -> Table:
    likeliest = sorted(range(len(noisy)), key=lambda y: -max(noisy[y], ideal[y]))[:_LIKELIEST]
    rows = [[y, round(noisy[y], 12), round(ideal[y], 12)] for y in sorted(likeliest)]
    return Table("Likeliest outcomes", ["y", "with noise", "ideal"], rows)


def _accuracy_table(title: str, rows: list[dict[str, Any]], note: str) -> Table:
    columns = {
        "eval_qubits": "M",
        "oracle_calls": "calls a shot",
        "epsilon": "epsilon",
        "shot_within_epsilon": "P(shot within)",
        "shots": "shots",
        "median_within_epsilon": "P(median within)",
        "median_error_90": "median's 90% error",
    }
    return Table(
        title, list(columns.values()), [[row[key] for key in columns] for row in rows], note
    )


def _transpilation_table(rows: list[dict[str, Any]]) -> Table:
    header = ["target", "level", "oracle calls", "gates", "two-qubit", "depth", "seconds"]
    body = [
        [
            row["target"],
            row["level"],
            "kept" if row["keeps_oracle_calls"] else "NOT KEPT",
            sum(row["gates"].values()),
            row["two_qubit_gates"],
            row["depth"],
            round(row["seconds"], 3),
        ]
        for row in rows
    ]
    note = (
        "NOT KEPT: the barriers round the oracle calls were removed. Once optimised, such a "
        "circuit no longer makes the oracle calls, and is not a bandit algorithm."
    )
    return Table("Transpilation", header, body, note)


def circuit_page(program: Program, report: dict[str, Any]) -> str:
    """Return the report as a self-contained HTML page."""
    from qbandits.reports.canvas import Panel, Picture, page, panel_picture, render

    pictures = []
    if report["distribution"]:
        panel = Panel(lambda ax: _plot_distribution(report, ax))
        pictures.append(panel_picture("Outcome distribution", panel))
    for name in drawing_names(program):
        title = "The circuit in blocks" if name == OVERVIEW else f"The {name}"
        try:
            text = as_text(program, name)
        except InputError as error:
            pictures.append(Picture(title, left_out=str(error)))
        else:
            png = render(as_figure(program, name), "png", 75, crop=True)
            pictures.append(Picture(title, [png], text))
    subject = report["oracle"] or f"mean {report['mean']:.6g}"
    tables = circuit_tables(report)
    return page(f"Circuit report: {subject}", tables, pictures, _circuit_verdict(report))


def _circuit_verdict(report: dict[str, Any]) -> str:
    noise = "Without noise" if report["noise"] == "none" else f"Under noise {report['noise']}"
    calls = report["oracle_calls"]
    circuit = f"this circuit of {calls:,} oracle call{'s' * (calls != 1)}"
    if accuracy := report["accuracy"]:
        return (
            f"{noise}, the median of {accuracy['shots']:,} shots of {circuit} comes within "
            f"{accuracy['epsilon']:.3g} of the mean with probability "
            f"{_chance(accuracy['median_within_epsilon'])}."
        )
    if report["total_variation"] is not None:
        return (
            f"{noise}, the outcomes of {circuit} are at a total variation distance of "
            f"{report['total_variation']:.4f} from the ideal ones."
        )
    return f"{noise}, {circuit} on {report['qubits']} qubits was counted but not simulated."


def _chance(chance: float) -> str:
    return "above 0.999" if chance > 0.999 else "below 0.001" if chance < 0.001 else f"{chance:.3f}"


def _plot_distribution(report: dict[str, Any], ax: "Axes") -> None:
    from qbandits.reports import style
    from qbandits.reports.canvas import finish

    size = len(report["distribution"])
    bins = min(size, _MOST_BINS)
    noisy, ideal = (
        np.reshape(report[key], (bins, -1)).sum(axis=1)
        for key in ("distribution", "ideal_distribution")
    )
    edges = np.linspace(0, size, bins + 1) - 0.5
    style.axes_or_new(ax).stairs(ideal, edges, fill=True, color="#B5DAF0", label="ideal")
    label = f"noise: {style.plain(report['noise'])}"
    ax.stairs(noisy, edges, color=style.COLOURS[1], linewidth=0.9, label=label)
    style.linear_axis(ax, "x", edges[0], edges[-1])
    ax.locator_params("x", integer=True)
    style.log_axis(ax, "y", [1e-3 / bins, 1.5], margin=0)
    ax.set_xlabel("outcome y")
    ax.set_ylabel("probability" if bins == size else f"probability per {size // bins} outcomes")
    finish(ax, f"total variation distance {report['total_variation']:.4f}")
