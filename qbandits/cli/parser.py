"""The commands, and the parser that they share."""

import argparse
import importlib
import re
from types import ModuleType
from typing import Any, NoReturn

from qbandits._version import __version__

_COMMANDS = {
    "run": "run an experiment; store its results and plots",
    "break-even": "find the error rate up to which quantum beats the best classical policy",
    "best-arm": "name the best arm in the fewest oracle calls",
    "status": "show which runs of a study are done, and which are left",
    "resume": "finish a study from its folder alone",
    "merge": "join the parts of a study into one folder",
    "estimate": "estimate one arm's mean many times",
    "inspect": "report on a circuit, or on a stored run",
    "plot": "redraw a results folder's figures",
    "compare": "tabulate mean regrets and their ratios to a baseline",
    "list": "show the shipped experiments, noise models, oracles and policies",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Abbreviations would stop working when a later release adds a flag.
        super().__init__(allow_abbrev=False, **settings)
        # Otherwise -1e-3 and -0.1,0.2 are taken for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qbandits: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qbandits", description="Quantum bandits at gate level, under noise.")
    parser.add_argument("--version", action="version", version=f"qbandits {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if add_flags := getattr(command_module(name), "add_flags", None):
            add_flags(command)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
    return parser


def command_module(name: str) -> ModuleType:
    """The command's file. It imports heavy libraries only as it runs, so --help is instant."""
    return importlib.import_module(f"qbandits.cli.{name.replace('-', '_')}_command")
