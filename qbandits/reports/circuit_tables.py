"""The tables of a circuit's report, and of a stored run's."""

from typing import Any

from qbandits._base.markup import show
from qbandits.circuit.gates import BASIS
from qbandits.reports.tables import Table, facts_table, spaced

_LIKELIEST = 8


def run_tables(totals: dict[str, Any]) -> list[Table]:
    tables = [facts_table("Run", totals, [key for key in totals if key != "stages"])]
    if stages := totals["stages"]:
        tables.append(Table("Stages", spaced(stages[0]), [list(row.values()) for row in stages]))
    return tables


def circuit_tables(report: dict[str, Any]) -> list[Table]:
    keys = (
        "oracle",
        "mean",
        "amplitude",
        "kind",
        "eval_qubits",
        "noise",
        "engine",
        "total_variation",
    )
    left_out = " ".join(
        f"The {part} is left out: {why}." for part, why in report["left_out"].items()
    )
    tables = [facts_table("Circuit", report, keys, left_out)]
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
