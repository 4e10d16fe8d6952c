"""What a circuit or a stored run costs in gates, as written or routed, without writing it out."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from qbandits.bandits.run import Stage
from qbandits.circuit import grover
from qbandits.circuit.gates import BASIS, Placement
from qbandits.circuit.oracle import with_payoff
from qbandits.circuit.program import (
    Program,
    Step,
    depth,
    digits_of,
    first_step,
    gate_counts,
    placements,
    steps_of,
)
from qbandits.experiments.results import CellResult, noise_of, oracle_of
from qbandits.noise.calibration import Calibration
from qbandits.noise.model import ErrorModel, as_error_model, chance_of_no_fault
from qbandits.routing.chip import Segment
from qbandits.routing.routed import Routed, Stretch, routed_for

_UNCOUNTED = ("delay", "measure")
_STAGE_COLUMNS = ("arm", "epsilon", "eval_qubits", "shots", "rounds", "calls", "estimate", "regret")


def routed_whole_counts(program: Program, calibration: Calibration) -> dict[str, Any]:
    routed = routed_for(calibration, program)
    counts = _routed_count(routed, routed.stretches(program.size), as_error_model(calibration))
    return counts | {"qubits": len(routed.plan.layout)}


def routed_block_counts(program: Program, calibration: Calibration) -> dict[str, dict[str, Any]]:
    routed = routed_for(calibration, program)
    blocks = {"oracle": [Stretch((routed.call,))]}
    if program.kind == "grover":
        blocks["iterate"] = [Stretch(routed.iterate)]
        blocks["powers"] = [Stretch(routed.iterate, program.size)]
    elif program.kind == "qae":
        digits = routed.digits(program.size)
        blocks["controlled iterate"] = [Stretch(routed.iterate)]
        blocks["hadamards"] = [digit.opening for digit in digits]
        blocks["powers"] = [digit.power for digit in digits]
        blocks["inverse QFT"] = [s for d in digits for s in (Stretch(d.corrections), d.closing)]
    noise = as_error_model(calibration)
    return {name: _routed_count(routed, stretches, noise) for name, stretches in blocks.items()}


def device_facts(program: Program, calibration: Calibration) -> dict[str, Any]:
    """The chosen qubits, in the oracle's order and then QAE's, and what a shot on them takes."""
    plan, counts = routed_for(calibration, program).plan, routed_whole_counts(program, calibration)
    figures = calibration.qubit_figures
    readings = plan.measured * (program.size if program.kind == "qae" else 1)
    read_right = (1 - (figures[q].misread_zero + figures[q].misread_one) / 2 for q in readings)
    roles = [f"oracle {index}" for index in range(program.oracle_width)]
    if program.kind != "direct":
        roles[program.oracle.objective] = "objective"
    return {
        "backend": calibration.backend,
        "qubits": list(plan.layout),
        "two_qubit_gates": counts["two_qubit_gates"],
        "duration": counts["duration"],
        "expected_fidelity": counts["no_fault_probability"] * math.prod(read_right),
        "qubit_figures": [
            {"qubit": qubit, "role": role, **figures[qubit]._asdict()}
            for qubit, role in zip(plan.layout, [*roles, "evaluation"], strict=False)
        ],
    }


def _routed_count(
    routed: Routed, stretches: Iterable[Stretch], noise: ErrorModel
) -> dict[str, Any]:
    """A conditioned phase counts as one if_else, whose time and error are those of its gates."""
    repeats: Counter[Segment] = Counter()
    for stretch in stretches:
        for segment in stretch.segments:
            repeats[segment] += stretch.repeat
    gates: Counter[str] = Counter()
    placements: Counter[Placement] = Counter()
    for segment, repeat in repeats.items():
        for (name, qubits), count in routed.plan.placements([segment]).items():
            if name != "reset":  # its qubit ends in |0>, where relaxation does nothing
                placements[name, qubits] += count * repeat
            if name not in _UNCOUNTED and not segment.is_conditioned:
                gates[name] += count * repeat
        gates["if_else"] += segment.is_conditioned * repeat
    return {
        "qubits": len({qubit for (name, at) in placements if name != "delay" for qubit in at}),
        "depth": sum(_depth(segment) * repeat for segment, repeat in repeats.items()),
        "gates": dict(sorted((+gates).items())),
        "two_qubit_gates": sum(count for (_, at), count in placements.items() if len(at) == 2),
        "oracle_calls": sum(segment.oracle_calls * repeat for segment, repeat in repeats.items()),
        "duration": sum(s.ticks * repeat for s, repeat in repeats.items()) * routed.plan.chip.tick,
        "no_fault_probability": chance_of_no_fault(noise, placements),
    }


@lru_cache(maxsize=1024)
def _depth(segment: Segment) -> int:
    if segment.is_conditioned:
        return 1
    levels: dict[int, int] = {}
    for name, qubits, _ in segment.gates:
        if name != "delay":
            levels |= dict.fromkeys(qubits, 1 + max(levels.get(qubit, 0) for qubit in qubits))
    return max(levels.values(), default=0)


def named_blocks(program: Program) -> dict[str, list[Step]]:
    start = first_step(program)
    blocks = {"oracle": [start]}
    if program.kind == "direct":
        return blocks
    blocks["iterate"] = [Step(grover.iterate(program.oracle), start.qubits)]
    if program.kind == "grover":
        return blocks | {"powers": list(steps_of(program)[1:])}
    digits = digits_of(program)
    return blocks | {
        "controlled iterate": [digits[-1].power],
        "hadamards": [digit.opening for digit in digits],
        "powers": [digit.power for digit in digits],
        "inverse QFT": [step for digit in digits for step in (*digit.corrections, digit.closing)],
    }


def whole_counts(program: Program, noise: ErrorModel) -> dict[str, Any]:
    if noise.calibration:
        return routed_whole_counts(program, noise.calibration)
    return _count(steps_of(program), noise, program.measured)


def block_counts(program: Program, noise: ErrorModel) -> dict[str, dict[str, Any]]:
    if noise.calibration:
        return routed_block_counts(program, noise.calibration)
    return {name: _count(steps, noise) for name, steps in named_blocks(program).items()}


def _count(
    steps: Sequence[Step], noise: ErrorModel, measured: Sequence[int] = ()
) -> dict[str, Any]:
    gates: Counter[str] = gate_counts(steps)
    return {
        "qubits": len({qubit for step in steps for qubit in step.qubits}),
        "depth": depth(steps, measured),
        "gates": {name: gates[name] for name in BASIS if gates[name]},
        "oracle_calls": sum(step.block.oracle_calls * step.repeat for step in steps),
        "no_fault_probability": chance_of_no_fault(noise, placements(steps)),
    }


class _Size(NamedTuple):
    qubits: int
    depth: int
    cx: int
    duration: float = 0.0


def stage_programs(cell: CellResult, run: int, stage: Stage) -> list[Program]:
    oracle = oracle_of(cell, run, stage)
    return [Program(with_payoff(oracle, use.payoff), use.kind, use.size) for use in stage.circuits]


def inspect_run(cell: CellResult, run: int = 0) -> dict[str, Any]:
    """A stored run's stages, and totals over their circuits: widest, deepest, CX, shots, calls.

    Rounds outside any circuit (classical ones, or a last stage played out) are counted apart.
    On a device the circuits are the routed ones, `cx` counts its own two-qubit gate, and `duration`
    is the seconds that they take.
    """
    record, noise = cell.run(run), noise_of(cell)
    device = noise if isinstance(noise, Calibration) else None
    rows = []
    for number, stage in enumerate(record.stages):
        sizes = [_size(program, device) for program in stage_programs(cell, run, stage)]
        uses = list(zip(sizes, (use.shots for use in stage.circuits), strict=True))
        row = {
            "stage": number,
            **{name: getattr(stage, name) for name in _STAGE_COLUMNS},
            "qubits": max((size.qubits for size in sizes), default=0),
            "depth": max((size.depth for size in sizes), default=0),
            "cx": sum(size.cx * shots for size, shots in uses),
        }
        if device:
            row["duration"] = sum(size.duration * shots for size, shots in uses)
        rows.append(row)
    estimated = sum(stage.rounds for stage in record.stages if stage.estimate is not None)
    return {
        **{
            name: getattr(cell, name)
            for name in ("problem", "policy", "noise", "horizon", "accounting")
        },
        "run": run,
        "regret": record.regret,
        "widest_circuit": max((row["qubits"] for row in rows), default=0),
        "deepest_circuit": max((row["depth"] for row in rows), default=0),
        "cx": sum(row["cx"] for row in rows),
        "shots": sum(row["shots"] for row in rows),
        "oracle_calls": sum(row["calls"] for row in rows),
        **({"duration": sum(row["duration"] for row in rows)} if device else {}),
        "rounds_outside_stages": cell.horizon - estimated,
        "stages": rows,
    }


def _size(program: Program, device: Calibration | None) -> _Size:
    if device is None:
        steps = steps_of(program)
        return _Size(program.num_qubits, depth(steps, program.measured), gate_counts(steps)["cx"])
    counts = routed_whole_counts(program, device)
    return _Size(*(counts[key] for key in ("qubits", "depth", "two_qubit_gates", "duration")))
