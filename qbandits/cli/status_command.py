"""qbandits status"""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qbandits.cli import output

if TYPE_CHECKING:
    from qbandits.experiments.folders import Status


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("results", metavar="DIR", help="a results folder")


def main(options: Namespace) -> None:
    from qbandits._base.markup import Table
    from qbandits.experiments.folders import COLUMNS, read_status

    status = read_status(options.results)
    if options.json:
        counts = {"left": status.left, "finished": not status.left}
        output.print_json({"out": options.results, **counts, **vars(status)})
        return
    keys = [key for key in COLUMNS if any(cell[key] is not None for cell in status.cells)]
    rows = [[cell[key] for key in keys] for cell in status.cells]
    title = f"{status.done:,} of {status.total:,} runs done, {status.left:,} left"
    output.print_tables([Table(title, keys, rows, _advice(status, options.results))])


def _advice(status: Status, folder: str) -> str:
    damaged = "".join(f"{name} is damaged, so its runs count as left.\n" for name in status.damaged)
    if status.running:
        return f"{damaged}A process is writing this folder now."
    if status.left or damaged:
        return f"{damaged}To finish it: qbandits resume {shlex.quote(folder)}"
    return "The study is finished."
