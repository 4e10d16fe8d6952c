"""Flags that several commands share, and their checked values. An error names its flag."""

from __future__ import annotations

import argparse
import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from qbandits._base.errors import InputError, error_context
from qbandits.io import numerals

if TYPE_CHECKING:
    from qbandits.bandits.families import Family
    from qbandits.bandits.problems import Problem
    from qbandits.circuit.oracle import Oracle
    from qbandits.experiments.results import CellResult, Results

NOISE = (
    "none, a preset, a TOML file, a two-qubit RATE (a third of it on one qubit), "
    "ONE_QUBIT,TWO_QUBIT rates, or a fake backend such as fake_torino"
)
ENGINE = "aer-blocks (default), aer or analytic"
Value = TypeVar("Value")
_PROBLEM_FLAGS = ("means", "mean", "arms", "oracle", "actions", "random_arms", "random_linear")
_PROBLEM_OPTIONS = (
    "objective",
    "register",
    "values",
    "theta",
    "action_bound",
    "theta_bound",
    "reward_range",
    "bins",
    "random_actions",
    "arm_column",
    "reward_column",
    "count_column",
    "trials_column",
    "arm_columns",
    "action_columns",
)


def number(text: str) -> float:
    """Whole numbers stay exact, and 1e5 is accepted too."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def mean(text: str) -> float:
    """Also 45% and 1/3. A comma is refused, since it may have been meant to separate two."""
    try:
        return float(text)
    except ValueError:
        if "," in text:
            raise
        return numerals.parse(text)


def reward(text: str) -> float:
    if re.fullmatch(r"0[01]+", text):
        raise argparse.ArgumentTypeError(
            f"{text} looks like a bit string; give the outcome's reward"
        )
    return mean(text)


def delta(text: str) -> float | None:
    return None if text.lower() == "default" else float(text)


class _Sizes(argparse.Action):
    """Whole numbers. The experiment's name may follow them, as it may follow a single value."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: Namespace, words: Any, flag: Any = None
    ) -> None:
        if len(words) > 1 and not numerals.looks_numeric(words[-1]) and not options.experiment:
            options.experiment = words.pop()
            parser.set_defaults(experiment=options.experiment)
        try:
            setattr(options, self.dest, [*(getattr(options, self.dest) or ()), *map(int, words)])
        except ValueError:
            parser.error(f"argument {flag}: expected whole numbers, not {' '.join(words)}")


def problem_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    source = parser.add_mutually_exclusive_group().add_argument
    source("--means", **many, type=mean, metavar="P", help="Bernoulli arms")
    source(
        "--random-arms",
        nargs="+",
        action=_Sizes,
        metavar="K",
        help="for each K, that many Bernoulli arms, whose means each run draws uniformly",
    )
    source(
        "--random-linear",
        nargs="+",
        action=_Sizes,
        metavar="D",
        help="for each D, a linear problem in that dimension, which each run draws anew",
    )
    source(
        "--arms",
        metavar="FILE",
        help="a CSV or .xlsx table of means, distributions, logged rewards or totals",
    )
    source(
        "--oracle",
        **many,
        metavar="FILE",
        help="an OpenQASM or QPY file, or a shipped oracle, per arm",
    )
    source(
        "--actions", metavar="FILE", help="a table with a row per action, quarter-circle, or ball"
    )
    oracle_flags(parser)
    add("--random-actions", type=int, metavar="K", help="actions of --random-linear (default 50)")
    add("--action-columns", nargs="+", metavar="TITLE", help="the columns of the coordinates")
    add("--theta", **many, type=float, metavar="X", help="the true parameter of a linear problem")
    add(
        "--action-bound",
        type=float,
        metavar="L",
        help="bound on the actions' norms (default: the largest)",
    )
    add("--theta-bound", type=float, metavar="S", help="bound on theta's norm (default 1)")


def one_arm_flags(parser: argparse.ArgumentParser, *, required: bool) -> None:
    source = parser.add_mutually_exclusive_group(required=required).add_argument
    source("--mean", type=mean, metavar="P", help="a Bernoulli arm")
    source("--oracle", metavar="FILE", help="an OpenQASM or QPY file, or a shipped oracle")
    source("--arms", metavar="FILE", help="a table that holds one arm")
    oracle_flags(parser)


def oracle_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--objective",
        type=int,
        metavar="Q",
        help="the objective qubit's index (default: the only measured qubit, or else the last)",
    )
    add(
        "--register",
        nargs="+",
        type=int,
        metavar="Q",
        help="in place of --objective, the qubits that hold an outcome, lowest bit first",
    )
    add(
        "--values",
        nargs="+",
        type=reward,
        metavar="V",
        help="the reward of each of the register's outcomes (default: the outcome itself)",
    )
    add("--arm-column", metavar="TITLE", help="the table's column that names each row's arm")
    add("--reward-column", metavar="TITLE", help="its column of rewards, totals or means")
    add("--count-column", metavar="TITLE", help="its column of how often each reward was seen")
    add("--trials-column", metavar="TITLE", help="its column of the trials behind each total")
    add("--arm-columns", nargs="+", metavar="TITLE", help="columns that each log one arm's rewards")
    add("--reward-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the rewards' bounds")
    add("--bins", type=int, metavar="N", help="the most outcomes of a logged arm (default 16)")


def repeat_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--sigma",
        type=float,
        metavar="S",
        help="bound on the standard deviation (default: half the range)",
    )
    add("--runs", type=number, metavar="N", help="repetitions (default 100)")
    add("--seed", type=number, metavar="S", help="default 0")


def stored_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cell", type=int, metavar="N", help="a stored cell, by its row in the summary, from 0")
    add("--run", type=int, metavar="N", help="one of its runs, from 0")


def spelled(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def given(options: Namespace, *names: str) -> list[str]:
    return [name for name in names if getattr(options, name, None) is not None]


def checked(options: Namespace, name: str, check: Callable[[Any], Value]) -> Value | None:
    """The flag's value after `check`, or None if it was not given."""
    if (value := getattr(options, name)) is None:
        return None
    with error_context(spelled(name)):
        return check(value)


def repeats(options: Namespace) -> dict[str, Any]:
    """Those of --sigma, --runs and --seed that were given."""
    from qbandits._base import checks

    values = {
        "sigma": checked(options, "sigma", lambda sigma: checks.positive("sigma", sigma)),
        "runs": checked(options, "runs", checks.runs),
        "seed": checked(options, "seed", checks.seed),
    }
    return {name: value for name, value in values.items() if value is not None}


def problems(options: Namespace) -> list[Problem | Family]:
    """The problems that the flags give, which may be none."""
    from qbandits.experiments.problem_files import ProblemTable

    sources, extras = given(options, *_PROBLEM_FLAGS), given(options, *_PROBLEM_OPTIONS)
    if not sources:
        if extras:
            raise InputError(
                f"{spelled(extras[0])} needs a problem from flags, such as --oracle or --actions"
            )
        return []
    values = {name: getattr(options, name) for name in sources + extras}
    for flag, key in (("mean", "means"), ("oracle", "oracles")):
        if flag in values:
            value = values.pop(flag)
            values[key] = value if isinstance(value, list) else [value]
    try:
        return ProblemTable(**values).problems(Path())
    except InputError as error:
        message = str(error).replace("needs theta", "needs --theta")
        message = re.sub(r" \(in Python and [^)]*\)", "", message)
        for name in (name for name in _PROBLEM_OPTIONS if "_" in name):
            message = re.sub(rf"(?<![\w'/]){name}(?![\w'])", spelled(name), message)
        raise InputError(f"{', '.join(map(spelled, sources + extras))}: {message}") from None


def one_arm(options: Namespace) -> Oracle:
    from qbandits.bandits.problems import MultiArmedBandit

    found = next(iter(problems(options)), None)
    if not isinstance(found, MultiArmedBandit):
        raise InputError("give an arm with --mean, --oracle or --arms")
    if len(found.arms) > 1:
        raise InputError(f"--arms: {options.arms} holds {len(found.arms)} arms; keep one")
    return found.arms[0]


def stored_run(options: Namespace, results: Results) -> tuple[CellResult, int]:
    from qbandits._base import checks

    with error_context("--cell"):
        cell = results[checks.whole("the cell", options.cell or 0, 0, len(results) - 1)]
    index = int(cell.indices[0]) if options.run is None else options.run
    with error_context("--run"):
        cell.run(index)
    return cell, index


def worker_flags(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "--jobs",
        type=int,
        metavar="N",
        help="local processes; -1 for all cores (default: all, if the sweep is long)",
    )
    where("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    parser.add_argument(
        "--max-shots",
        type=number,
        metavar="N",
        help="stop before a sampler has run more shots than this for the study; "
        "inf lifts a stored limit",
    )
