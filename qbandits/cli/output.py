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
    from qbandits.experiments.progress import Report
    from qbandits.experiments.results import Results
    from qbandits.experiments.sweep import Resources
    from qbandits.reports.tables import Table


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def print_tables(tables: Iterable[Table]) -> None:
    # Wide enough that no number is ever cut short; a narrow terminal wraps the lines itself.
    from rich import box
    from rich.console import Console
    from rich.table import Column
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(width=1000, highlight=False)
    for table in tables:
        columns = [
            Column(name, justify="right" if table.is_numeric(index) else "left")
            for index, name in enumerate(table.header)
        ]
        grid = RichTable(*columns, box=box.SIMPLE_HEAD, show_header=bool(columns), show_edge=False)
        for row in table.text_rows():
            grid.add_row(*map(Text, row))  # as Text, a name is never read as markup
        console.print(Text(table.title, style="bold"), grid, *filter(None, [Text(table.note)]))
        console.print()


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
        yield Resources(options.jobs, options.scheduler, report)


def present(results: Results, folder: Path, options: Namespace) -> None:
    """Draw the figures, and print the table."""
    from qbandits.experiments.manifest import read_manifest
    from qbandits.reports.comparison import summary_table
    from qbandits.reports.report import save_figures  # Matplotlib is slow to load

    report = save_figures(results, folder, ["png"]).report if results else None
    if options.json:
        settings = {key: read_manifest(folder)[key] for key in ("seed", "accounting")}
        cells = [cell.summary() | {"regrets": cell.regrets.tolist()} for cell in results]
        print_json({"out": str(folder), **settings, "cells": cells})
    elif results:
        print_tables([summary_table(results)])
    say(f"results and plots are in {folder}" + (f"; open {report}" if report else ""))
