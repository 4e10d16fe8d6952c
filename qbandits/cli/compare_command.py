"""qbandits compare"""

from argparse import ArgumentParser, Namespace

from qbandits.cli import output


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="DIR", help="a results folder")
    add(
        "--baseline",
        metavar="POLICY",
        help="default: the best classical policy of the same problem, noise and horizon",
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

    rows = compare(options.results, options.baseline)
    if options.json:
        output.print_json({"rows": rows})
    else:
        writers = {"markdown": rows.to_markdown, "latex": rows.to_latex, "csv": rows.to_csv}
        print(writers[options.format](), end="")
