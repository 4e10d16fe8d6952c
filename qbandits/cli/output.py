"""What commands print. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits.cli import flags

if TYPE_CHECKING:
    from qbandits._base.markup import Table
    from qbandits.experiments.progress import Report
    from qbandits.experiments.results import Results
    from qbandits.experiments.sweep import Resources


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def print_tables(tables: Iterable[Table]) -> None:
    for table in tables:
        table.print()


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Report]:
    """Meanwhile, whatever a user's own code prints goes to standard error too."""
    from qbandits.experiments.progress import reporter

    with redirect_stdout(sys.stderr), reporter(progress=True) as report:
        yield report


@contextmanager
def sweeping(options: Namespace) -> Iterator[Resources]:
    from qbandits.experiments.sweep import Resources, check_jobs

    flags.checked(options, "jobs", check_jobs)
    with progress_bar() as report:
        yield Resources(options.jobs, options.scheduler, report, options.max_shots)


def present(
    results: Results,
    folder: Path,
    options: Namespace,
    *,
    names_arms: bool = False,
    answer: dict[str, Any] | None = None,
) -> None:
    """Draw the figures, and print the tables or the JSON, which `answer` adds to.

    With `names_arms`, or if all policies stop, the table gives calls and errors, not regret.
    """
    from qbandits.experiments.results import whole_study
    from qbandits.experiments.store import read_manifest
    from qbandits.reports.best_arm import best_arm_row, best_arm_table
    from qbandits.reports.comparison import summary_table
    from qbandits.reports.report import Choices, answers_of, save_figures  # slow to load
    from qbandits.reports.standings import stops

    choices, answers = Choices(names_arms=names_arms), answers_of(list(results))
    whole = whole_study(results)  # the folder's report loses no cell that this command left out
    own = answers if whole is results else answers_of(list(whole))
    report = save_figures(whole, folder, ["png"], choices, own).report if whole else None
    calls = {cell: best_arm_row(cell) for cell in results if names_arms or stops(cell)}
    if options.json:
        settings = {key: getattr(read_manifest(folder), key) for key in ("seed", "accounting")}
        cells = [
            cell.summary() | {"regrets": cell.regrets.tolist()} | calls.get(cell, {})
            for cell in results
        ]
        if answers.figure:
            settings["claims"] = [claim.row() for claim in answers.figure.claims()]
        if answers.crossings:
            settings["crossings"] = [each.row() for each in answers.crossings]
        print_json({"out": str(folder), **settings, **(answer or {}), "cells": cells})
    else:
        if len(calls) < len(results):
            print_tables([summary_table(results), *(answers.tables() if answer is None else [])])
        if calls:
            best_arm_table(list(calls.values())).print()
    say(f"results and plots are in {folder}" + (f"; open {report}" if report else ""))
