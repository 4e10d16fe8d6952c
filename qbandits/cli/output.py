"""What commands print. Results go to standard output, and all else to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from qbandits.reports.tables import Table

_SECONDS_BETWEEN_LINES = 5


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def print_tables(tables: Iterable[Table]) -> None:
    # Wide enough that no number is ever cut short; a narrow terminal wraps the lines itself.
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
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A live bar on a terminal, and a line now and then in a log.

    Meanwhile, whatever a user's own policy prints goes to standard error too.
    """
    with redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield _line_printer()
            return
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task("runs", total=None)
            yield lambda done, total: progress.update(task, completed=done, total=total)


def _line_printer() -> Callable[[int, int], None]:
    last = -float("inf")

    def report(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            say(f"{done:,} of {total:,} runs done")

    return report
