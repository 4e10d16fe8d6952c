"""Every command's flags. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from typing import Any, NoReturn

from qbandits._version import __version__

_NOISE = "none, a preset, a TOML file, or ONE_QUBIT,TWO_QUBIT rates"
_ENGINE = "aer-blocks (default), aer or analytic"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Abbreviations would stop working when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)
        # Otherwise -1e-3 and -0.1,0.2 are taken for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qbandits: error: {message} (see {self.prog} --help)\n")


def number(text: str) -> float:
    """Whole numbers stay exact, and 1e5 is accepted too."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def delta(text: str) -> float | None:
    return None if text.lower() == "default" else float(text)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qbandits", description="Quantum bandits at gate level, under noise.")
    parser.add_argument("--version", action="version", version=f"qbandits {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("run", "run an experiment; store its results and plots", _run_flags),
        ("estimate", "estimate one arm's mean many times", _estimate_flags),
        ("inspect", "report on a circuit, or on a stored run", _inspect_flags),
        ("plot", "redraw a results folder's figures", _plot_flags),
        ("list", "show the shipped experiments, noise models, oracles and policies", None),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        if add_flags:
            add_flags(command)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
    return parser


def _run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "experiment",
        nargs="?",
        metavar="EXPERIMENT",
        help="a TOML file or a shipped name; flags override it",
    )
    source = parser.add_mutually_exclusive_group().add_argument
    source("--means", **many, type=float, metavar="P", help="Bernoulli arms")
    source("--arms", metavar="FILE", help="a CSV of name,mean or name,value,probability")
    source(
        "--oracle",
        **many,
        metavar="FILE",
        help="an OpenQASM or QPY file, or a shipped oracle, per arm",
    )
    source("--actions", metavar="FILE", help="a CSV with a row per action, quarter-circle, or ball")
    _oracle_flags(parser)
    add("--theta", **many, type=float, metavar="X", help="the true parameter of a linear problem")
    add(
        "--action-bound",
        type=float,
        metavar="L",
        help="bound on the actions' norms (default: the largest)",
    )
    add("--theta-bound", type=float, metavar="S", help="bound on theta's norm (default 1)")
    add(
        "--policy",
        **many,
        metavar="NAME",
        help="NAME[,OPTION=VALUE...] or FILE.py:CLASS; see qbandits list",
    )
    add("--noise", **many, metavar="N", help=f"{_NOISE} (default none)")
    add("--horizon", **many, type=number, metavar="T", help="rounds in a run (default 1e5)")
    add(
        "--delta",
        **many,
        type=delta,
        metavar="D",
        help="failure probability (default: each policy's own)",
    )
    _repeat_flags(parser)
    add(
        "--accounting",
        type=str.lower,
        choices=("calls", "paper"),
        help="a QAE shot costs its true oracle calls (default), or 2^M",
    )
    add("--engine", metavar="E", help=_ENGINE)
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--jobs",
        type=int,
        metavar="N",
        help="local processes; -1 for all cores (default: all, if the sweep is long)",
    )
    where("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    add("--out", metavar="DIR", help="where to store and resume (default: a folder under results/)")


def _estimate_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _one_arm_flags(parser, required=True)
    add(
        "--epsilon",
        type=float,
        default=0.01,
        metavar="E",
        help="accuracy, in the rewards' units (default 0.01)",
    )
    add("--delta", type=float, default=0.05, metavar="D", help="failure probability (default 0.05)")
    add(
        "--estimator",
        default="qae",
        metavar="NAME",
        help="qae (default), variance, adaptive or FILE.py:CLASS, with any ,OPTION=VALUE",
    )
    _repeat_flags(parser)
    add("--noise", default="none", metavar="N", help=_NOISE)
    add("--engine", default="aer-blocks", type=str.lower, metavar="E", help=_ENGINE)


def _inspect_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="?", metavar="DIR", help="a results folder, in place of an arm")
    _one_arm_flags(parser, required=False)
    add("--eval-qubits", type=int, metavar="M", help="evaluation qubits of the QAE circuit")
    add("--noise", metavar="N", help=_NOISE)
    add("--engine", type=str.lower, metavar="E", help=_ENGINE)
    add("--epsilon", type=float, metavar="E", help="accuracy to test (default: what M promises)")
    add("--delta", type=float, metavar="D", help="sets a stage's shots (default 0.01)")
    _stored_run_flags(parser)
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
        help="draw circuit, oracle, iterate, controlled-iterate or inverse-qft (default: all)",
    )
    add(
        "--transpile",
        action=argparse.BooleanOptionalAction,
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


def _plot_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="DIR", help="a results folder")
    add(
        "--format",
        nargs="+",
        type=str.lower,
        choices=("png", "pdf", "svg"),
        help="default: all three",
    )
    add("--out", metavar="DIR", help="where to write (default: the results folder)")
    _stored_run_flags(parser)


def _one_arm_flags(parser: argparse.ArgumentParser, *, required: bool) -> None:
    source = parser.add_mutually_exclusive_group(required=required).add_argument
    source("--mean", type=float, metavar="P", help="a Bernoulli arm")
    source("--oracle", metavar="FILE", help="an OpenQASM or QPY file, or a shipped oracle")
    source("--arms", metavar="FILE", help="a CSV that holds one arm")
    _oracle_flags(parser)


def _oracle_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--objective", type=int, metavar="Q", help="the objective qubit's index (default: the last)"
    )
    add("--reward-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the rewards' bounds")


def _repeat_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--sigma",
        type=float,
        metavar="S",
        help="bound on the standard deviation (default: half the range)",
    )
    add("--runs", type=number, metavar="N", help="repetitions (default 100)")
    add("--seed", type=number, metavar="S", help="default 0")


def _stored_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", type=int, metavar="N", help="a stored cell, by its row in the summary, from 0")
    add("--run", type=int, metavar="N", help="one of its runs, from 0")
