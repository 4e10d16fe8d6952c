"""qbandits inspect"""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits._base.errors import InputError, error_context, notify
from qbandits.cli import flags, output

if TYPE_CHECKING:
    from qbandits.circuit.program import Kind, Program
    from qbandits.experiments.results import CellResult
    from qbandits.reports.inspection import CircuitReport

_EXPORTS = {"qasm": "qasm2", "qasm3": "qasm3", "qpy": "qpy"}
_SIZES: dict[str, Kind] = {"eval_qubits": "qae", "iterates": "grover", "reflections": "kick"}
_ORACLE_FLAGS = (
    "mean",
    "oracle",
    "arms",
    "objective",
    "register",
    "values",
    "reward_range",
    "bins",
)
_ARM_FLAGS = (*_ORACLE_FLAGS, *_SIZES, "kick", "engine", "epsilon", "delta")
_VIEW_FLAGS = (*_EXPORTS, "draw", "transpile", "basis", "coupling")


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="?", metavar="DIR", help="a results folder, in place of an arm")
    flags.one_arm_flags(parser, required=False)
    size = parser.add_mutually_exclusive_group().add_argument
    size("--eval-qubits", type=int, metavar="M", help="QAE, with M evaluation qubits")
    size("--iterates", type=int, metavar="K", help="the oracle and K of Grover's iterates")
    size("--reflections", type=int, metavar="K", help="phase kickback, with K reflections")
    add(
        "--kick",
        nargs="+",
        type=float,
        metavar="X",
        help="its CENTRE SCALE [ANGLE] (default: the middle and the width of the rewards' range)",
    )
    add("--noise", metavar="N", help=flags.NOISE)
    add("--twirl", action="store_const", const=True, help="twirl the errors of two-qubit gates")
    add("--engine", metavar="E", help=flags.ENGINE)
    add("--epsilon", type=float, metavar="E", help="accuracy to test (default: what M promises)")
    add("--delta", type=float, metavar="D", help="sets a stage's shots (default 0.01)")
    flags.stored_run_flags(parser)
    add("--stage", type=int, metavar="N", help="a stored stage, from 0 (default: the run's totals)")
    add(
        "--circuit",
        type=int,
        metavar="N",
        help="which of that stage's circuits (default: the last)",
    )
    add(
        "--draw",
        nargs="*",
        metavar="BLOCK",
        help="draw blocks of the counts' table, such as circuit, oracle or kick (default: all)",
    )
    add(
        "--transpile",
        action=BooleanOptionalAction,
        help="the transpilation report (default: for small circuits)",
    )
    add("--basis", nargs="+", metavar="GATE", help="its second basis (default rz sx x cx)")
    add(
        "--coupling",
        type=str.lower,
        choices=("line", "grid", "full"),
        help="its coupling map (default line)",
    )
    add("--qasm", metavar="FILE", help="write the circuit as OpenQASM 2")
    add("--qasm3", metavar="FILE", help="write it as OpenQASM 3")
    add("--qpy", metavar="FILE", help="write it as QPY")
    add("--out", metavar="DIR", help="write the report as DIR/report.html")


def main(options: Namespace) -> None:
    from qbandits.experiments.results import load_results, noise_of
    from qbandits.reports.inspection import inspect_stage

    if options.results is None:
        _refuse(options, ("cell", "run", "stage", "circuit"), "needs a results folder")
        _show_circuit(_from_flags(options), options)
        return
    _refuse(options, _ARM_FLAGS, "does not go with a results folder")
    cell, run = flags.stored_run(options, load_results(options.results))
    if options.stage is None:
        _refuse(options, (*_VIEW_FLAGS, "circuit", "noise", "twirl"), "needs --stage")
        _show_run(cell, run, options)
        return
    noise = _noise(options, noise_of(cell))
    circuit = -1 if options.circuit is None else options.circuit
    with error_context("--stage"):
        report = inspect_stage(cell, run, options.stage, circuit=circuit, noise=noise)
    _show_circuit(report, options)


def _refuse(options: Namespace, names: tuple[str, ...], why: str) -> None:
    if stray := flags.given(options, *names):
        raise InputError(f"{flags.spelled(stray[0])} {why}")


def _noise(options: Namespace, default: Any) -> Any:
    from qbandits.experiments.files import twirled
    from qbandits.noise.files import load_noise

    noise = flags.checked(options, "noise", load_noise) or default
    with error_context("--twirl"):
        return twirled([noise])[0] if options.twirl and noise is not None else noise


def _from_flags(options: Namespace) -> CircuitReport:
    from qbandits._base import checks
    from qbandits.noise.rates import Noise
    from qbandits.reports.inspection import inspect_circuit

    program = _program(options)
    settings: dict[str, Any] = {
        "noise": _noise(options, Noise()),
        "epsilon": flags.checked(options, "epsilon", lambda e: checks.positive("epsilon", e)),
        "delta": flags.checked(options, "delta", checks.failure_probability),
        "engine": options.engine,
    }
    with error_context("--engine"):
        return inspect_circuit(program, **{k: v for k, v in settings.items() if v is not None})


def _program(options: Namespace) -> Program:
    from qbandits.circuit.payoff import Kick
    from qbandits.circuit.program import Program

    oracle, kick = flags.one_arm(options), None
    if not (sizes := flags.given(options, *_SIZES)):
        raise InputError("give the circuit's size with --eval-qubits, --iterates or --reflections")
    if options.eval_qubits is None:
        _refuse(options, ("epsilon", "delta"), "needs --eval-qubits")
    if options.reflections is None:
        _refuse(options, ("kick",), "needs --reflections")
    elif options.kick is None:
        low, high = oracle.reward_range
        kick = Kick((low + high) / 2, high - low)
    elif len(options.kick) in (2, 3):
        kick = Kick(*options.kick)
    else:
        raise InputError("--kick takes a centre, a scale and perhaps an angle")
    with error_context(", ".join(map(flags.spelled, flags.given(options, *sizes, "kick")))):
        return Program(oracle, _SIZES[sizes[0]], getattr(options, sizes[0]), kick)


def _show_run(cell: CellResult, run: int, options: Namespace) -> None:
    from qbandits.reports.circuit_counts import inspect_run
    from qbandits.reports.circuit_views import run_tables

    totals = inspect_run(cell, run)
    if options.out:
        from qbandits.reports.report import run_page

        _save_page(run_page(cell, run, run_tables(totals)), options.out)
    if options.json:
        output.print_json(totals)
    else:
        output.print_tables(run_tables(totals))


def _show_circuit(report: CircuitReport, options: Namespace) -> None:
    # Whatever may be refused comes before anything is simulated or written.
    from qbandits._base.writing import write_named_file
    from qbandits.reports.circuit_views import circuit_page, circuit_tables

    with error_context("--noise"):
        _ = report.device
    files = {}
    for flag in flags.given(options, *_EXPORTS):
        with error_context(flags.spelled(flag)):
            files[Path(getattr(options, flag))] = report.serialise(_EXPORTS[flag])
    drawn = flags.checked(options, "draw", lambda names: _draw(report, names)) or {}
    content = report.to_dict(_transpilation(report, options))
    for path, data in files.items():
        write_named_file(path, data)
    if options.out:
        _save_page(circuit_page(report.program, content), options.out)
    if options.json:
        if why := content["left_out"].get("distribution"):
            notify(f"the distribution is left out: {why}")
        output.print_json(content | {"drawings": drawn})
        return
    output.print_tables(circuit_tables(content))
    for name, drawing in drawn.items():
        print(f"{name}\n{drawing}\n")


def _draw(report: CircuitReport, names: list[str]) -> dict[str, str]:
    from qbandits._base import checks
    from qbandits.reports.circuit_views import drawing_names

    known = {name.lower().replace(" ", "-"): name for name in drawing_names(report.program)}
    blocks = [known[checks.one_of("block", name.lower(), known)] for name in names or known]
    return {block: report.text(block) for block in blocks}


def _transpilation(report: CircuitReport, options: Namespace) -> list[dict[str, Any]] | None:
    if options.transpile is False:
        return []
    if not (asked := flags.given(options, "transpile", "basis", "coupling")):
        return None
    settings = {name: getattr(options, name) for name in asked if name != "transpile"}
    if options.basis:
        settings["basis"] = " ".join(options.basis).replace(",", " ").split()
    with error_context(flags.spelled(asked[0])):
        return report.transpilation(**settings)


def _save_page(html: str, folder: str) -> None:
    from qbandits._base.writing import write_atomically

    path = Path(folder) / "report.html"
    write_atomically(path, html.encode(errors="backslashreplace"))
    output.say(f"the report is in {path}")
