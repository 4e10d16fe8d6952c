"""qbandits plot"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from qbandits._base.errors import InputError
from qbandits.cli import flags, output


def add_flags(parser: ArgumentParser) -> None:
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
    add("--separate", action="store_true", help="draw every panel, each in a file of its own")
    add("--policy", nargs="+", help="draw only these policies")
    add(
        "--spread",
        type=str.lower,
        choices=("interval", "std"),
        default="interval",
        help="bars of regret show the mean's 95%% interval (default), or the standard deviation",
    )
    add(
        "--yscale",
        type=str.lower,
        choices=("auto", "linear", "log"),
        default="auto",
        help="the axis of regret (default: auto, logarithmic if the regrets differ widely)",
    )
    flags.stored_run_flags(parser)


def main(options: Namespace) -> None:
    from qbandits.experiments.results import load_results
    from qbandits.reports.canvas import FORMATS
    from qbandits.reports.report import Choices, save_figures

    results = load_results(options.results)
    run = flags.stored_run(options, results) if flags.given(options, "cell", "run") else None
    if run and not run[0].run(run[1]).stages:
        raise InputError(f"--cell: {run[0].policy} has no stages to draw; pick a quantum policy")
    folder = Path(options.out or options.results)
    choices = Choices(run, options.separate, options.policy or (), options.spread, options.yscale)
    saved = save_figures(results, folder, options.format or FORMATS, choices)
    files = list(map(str, saved.files))
    if options.json:
        report = saved.report and str(saved.report)
        output.print_json({"files": files, "report": report, "left_out": saved.left_out})
    else:
        print("\n".join(files))
    if saved.left_out:
        counts = ", ".join(f"{count:,} of {name}" for name, count in saved.left_out.items())
        output.say(f"panels left out: {counts}; --separate draws them all")
    if saved.report:
        output.say(f"the report is in {saved.report}")
