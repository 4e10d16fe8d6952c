"""What a circuit or a stored run costs in gates: as written, routed, or transpiled."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, assert_never

from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import RemoveBarriers

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.bandits.meter import program_of
from qbandits.bandits.run import Stage
from qbandits.circuit import grover
from qbandits.circuit.gates import BASIS, Block, Placement
from qbandits.circuit.program import (
    Program,
    Step,
    check_instructions,
    depth,
    digits_of,
    first_step,
    gate_counts,
    placements,
    steps_of,
)
from qbandits.experiments.results import CellResult, noise_of, oracle_of
from qbandits.noise.calibration import Calibration, standard_gates
from qbandits.noise.model import ErrorModel, as_error_model, chance_of_no_fault
from qbandits.routing.chip import Segment
from qbandits.routing.routed import Routed, Stretch, routed_for

Counts = dict[str, Any]
DEFAULT_BASIS = ("rz", "sx", "x", "cx")
_COUPLINGS = ("line", "grid", "full")
_UNCOUNTED = ("delay", "measure")
_STAGE_COLUMNS = ("arm", "epsilon", "eval_qubits", "shots", "rounds", "calls", "estimate", "regret")


def whole_counts(program: Program, noise: ErrorModel) -> Counts:
    """Return one shot's qubits, depth, gates, oracle calls and chance of no fault.

    Counts come from the blocks, so a circuit of any size answers at once.
    """
    if noise.calibration is None:
        return _written_counts(steps_of(program), noise, program.measured)
    routed = routed_for(noise.calibration, program)
    counts = _routed_counts(routed, routed.stretches(program.size), noise)
    return counts | {"qubits": len(routed.plan.layout)}


def block_counts(program: Program, noise: ErrorModel) -> dict[str, Counts]:
    """Return the same counts for each block, by its name."""
    if noise.calibration is None:
        return {name: _written_counts(part, noise) for name, part in named_blocks(program).items()}
    routed = routed_for(noise.calibration, program)
    blocks = _routed_blocks(program, routed)
    return {name: _routed_counts(routed, part, noise) for name, part in blocks.items()}


def named_blocks(program: Program) -> dict[str, list[Step]]:
    """Return the steps of each block of the circuit as it is written."""
    start = first_step(program)
    blocks = {"oracle": [start]}
    match program.kind:
        case "direct":
            return blocks
        case "grover":
            iterate = Step(program.parts.iterate, start.qubits)
            return blocks | {"iterate": [iterate], "powers": list(steps_of(program)[1:])}
        case "kick":
            assert program.kick
            parts, qubits = program.parts, tuple(range(program.num_qubits))
            kick = Step(parts.kick(program.kick.turns(parts.values)), qubits)
            reflection = Step(parts.unmarked, qubits)
            iterate = Step(
                Block("iterate", parts.width, kick.block.gates + parts.about_state, 2), qubits
            )
            return blocks | {"kick": [kick], "reflection": [reflection], "iterate": [iterate]}
        case "qae":
            digits = digits_of(program)
            return blocks | {
                "iterate": [Step(grover.iterate(program.oracle), start.qubits)],
                "controlled iterate": [digits[-1].power],
                "hadamards": [digit.opening for digit in digits],
                "powers": [digit.power for digit in digits],
                "inverse QFT": [step for d in digits for step in (*d.corrections, d.closing)],
            }
    assert_never(program.kind)


def _routed_blocks(program: Program, routed: Routed) -> dict[str, list[Stretch]]:
    blocks, iterate = {"oracle": [Stretch((routed.call,))]}, Stretch(routed.iterate)
    match program.kind:
        case "direct":
            return blocks
        case "grover":
            return blocks | {
                "iterate": [iterate],
                "powers": [Stretch(routed.iterate, program.size)],
            }
        case "kick":
            kick, reflection = Stretch(routed.iterate[:1]), Stretch(routed.iterate[1:])
            return blocks | {"kick": [kick], "reflection": [reflection], "iterate": [iterate]}
        case "qae":
            digits = routed.digits(program.size)
            return blocks | {
                "controlled iterate": [iterate],
                "hadamards": [digit.opening for digit in digits],
                "powers": [digit.power for digit in digits],
                "inverse QFT": [s for d in digits for s in (Stretch(d.corrections), d.closing)],
            }
    assert_never(program.kind)


def _written_counts(
    steps: Sequence[Step], noise: ErrorModel, measured: Sequence[int] = ()
) -> Counts:
    gates = gate_counts(steps)
    return {
        "qubits": len({qubit for step in steps for qubit in step.qubits}),
        "depth": depth(steps, measured),
        "gates": {name: gates[name] for name in BASIS if gates[name]},
        "oracle_calls": sum(step.block.oracle_calls * step.repeat for step in steps),
        "no_fault_probability": chance_of_no_fault(noise, placements(steps)),
    }


def _routed_counts(routed: Routed, stretches: Iterable[Stretch], noise: ErrorModel) -> Counts:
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


def device_facts(program: Program, calibration: Calibration) -> dict[str, Any]:
    """Return the chosen qubits, the oracle's first, and what a shot on them takes."""
    plan, figures = routed_for(calibration, program).plan, calibration.qubit_figures
    counts, parts = whole_counts(program, as_error_model(calibration)), program.parts
    readings = plan.measured * (program.size if program.kind == "qae" else 1)
    read_right = (1 - (figures[q].misread_zero + figures[q].misread_one) / 2 for q in readings)
    roles = [f"oracle {index}" for index in range(program.oracle_width)]
    if program.kind in ("qae", "grover"):
        roles[program.oracle.objective] = "objective"
    roles.append("probe" if parts.readout == "probe" else "evaluation")
    return {
        "backend": calibration.backend,
        "qubits": list(plan.layout),
        "two_qubit_gates": counts["two_qubit_gates"],
        "duration": counts["duration"],
        "expected_fidelity": counts["no_fault_probability"] * math.prod(read_right),
        "qubit_figures": [
            {"qubit": qubit, "role": role, **figures[qubit]._asdict()}
            for qubit, role in zip(plan.layout, roles, strict=False)
        ],
    }


def transpilation_rows(
    program: Program, basis: Sequence[str], coupling: str, backend: Any
) -> list[dict[str, Any]]:
    """Return the counts at each of the transpiler's levels, with and without the barriers."""
    check_instructions(program, limits.TRANSPILED_INSTRUCTIONS, "transpiling")
    # The chosen target goes first, so that one that cannot work is refused quickly.
    targets = [_chosen_target(program.num_qubits, basis, coupling, backend)]
    targets.append((",".join(BASIS), {"basis_gates": list(BASIS)}))
    protected = program.circuit()
    circuits = {True: protected, False: RemoveBarriers()(protected)}
    chosen, own = (
        [
            {"target": name, "level": level, "keeps_oracle_calls": keeps}
            | _transpiled_counts(circuit, name, options, level)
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
    gates = [checks.one_of("gate", gate.lower(), standard_gates()) for gate in basis]
    options: dict[str, Any] = {"basis_gates": gates}
    if checks.one_of("coupling", coupling, _COUPLINGS) == "line":
        options["coupling_map"] = CouplingMap.from_line(max(2, qubits))
    elif coupling == "grid":
        rows = math.isqrt(qubits)
        options["coupling_map"] = CouplingMap.from_grid(rows, max(2, -(-qubits // rows)))
    return f"{','.join(gates)} ({coupling})", options


def _transpiled_counts(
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


def stage_programs(cell: CellResult, run: int, stage: Stage) -> list[Program]:
    """Return the circuits that a stored stage ran, in order."""
    oracle = oracle_of(cell, run, stage)
    return [program_of(oracle, use.kind, use.size, use.payoff) for use in stage.circuits]


def inspect_run(cell: CellResult, run: int = 0) -> dict[str, Any]:
    """Count the circuits of a stored run.

    Args:
        cell: A cell of a study's results.
        run: The run's index.

    Returns:
        A row for each stage under "stages", and the totals: the widest and the deepest circuit,
        CX, shots and oracle calls. Rounds outside any circuit (classical ones, or a last stage
        played out) are counted apart. On a device the circuits are the routed ones, "cx" counts
        its own two-qubit gate, and "duration" is the seconds that they take.
    """
    record, stored = cell.run(run), noise_of(cell)
    noise = as_error_model(stored if isinstance(stored, Calibration) else None)
    rows = []
    for number, stage in enumerate(record.stages):
        counts = [whole_counts(program, noise) for program in stage_programs(cell, run, stage)]
        uses = [(each, use.shots) for each, use in zip(counts, stage.circuits, strict=True)]
        row = {
            "stage": number,
            **{name: getattr(stage, name) for name in _STAGE_COLUMNS},
            "qubits": max((each["qubits"] for each in counts), default=0),
            "depth": max((each["depth"] for each in counts), default=0),
            "cx": sum(c.get("two_qubit_gates", c["gates"].get("cx", 0)) * n for c, n in uses),
        }
        if noise.calibration:
            row["duration"] = sum(each["duration"] * shots for each, shots in uses)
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
        **({"duration": sum(row["duration"] for row in rows)} if noise.calibration else {}),
        "rounds_outside_stages": cell.horizon - estimated,
        "stages": rows,
    }
