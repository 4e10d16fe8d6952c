"""qbandits compare"""

from argparse import ArgumentParser, Namespace

from qbandits.cli import output


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="DIR", help="a results folder")
    add(
        "--baseline",
        metavar="POLICY",
        help="default: the best classical policy under the same noise or under none",
    )
    add(
        "--interval",
        type=str.lower,
        choices=("bootstrap", "student"),
        default="bootstrap",
        help="default: bootstrap, which allows for a bad run that was not seen",
    )
    add(
        "--format",
        type=str.lower,
        choices=("markdown", "latex", "csv"),
        default="markdown",
        help="default: markdown; latex needs the booktabs package",
    )


def main(options: Namespace) -> None:
    from qbandits.reports.comparison import compare

    rows = compare(options.results, options.baseline, interval=options.interval)
    if options.json:
        output.print_json({"rows": rows, "interval": options.interval})
    else:
        writers = {"markdown": rows.to_markdown, "latex": rows.to_latex, "csv": rows.to_csv}
        print(writers[options.format](), end="")
