"""qbandits resume"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from qbandits.cli import flags, output


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("results", metavar="DIR", help="a results folder that you trust")
    flags.worker_flags(parser)


def main(options: Namespace) -> None:
    from qbandits.experiments.sweep import resume_experiment

    with output.sweeping(options) as resources:
        results = resume_experiment(options.results, **vars(resources))
    output.present(results, Path(options.results), options)
