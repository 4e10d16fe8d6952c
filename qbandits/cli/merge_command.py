"""qbandits merge"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from qbandits.cli import output


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="+", metavar="DIR", help="results folders, which are left as they are")
    add("--out", required=True, metavar="DIR", help="a new folder, or one to add the parts to")


def main(options: Namespace) -> None:
    from qbandits.experiments.folders import merge_results

    output.present(merge_results(options.parts, options.out), Path(options.out), options)
