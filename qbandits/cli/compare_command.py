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
    from qbandits._base.errors import InputError
    from qbandits.reports.best_arm import best_arm_row, best_arm_table
    from qbandits.reports.comparison import Comparison, compare, first_crossings
    from qbandits.reports.crossing import crossing_table
    from qbandits.reports.standings import as_cells, stops

    cells, found = as_cells(options.results), []
    if not all(map(stops, cells)):
        rows = compare(cells, options.baseline, interval=options.interval)
        # Crossings are of the default baseline and interval, and a CSV or LaTeX file is one table.
        is_default = not options.baseline and options.interval == "bootstrap"
        if is_default and (options.json or options.format == "markdown"):
            found = first_crossings(cells)
    elif options.baseline or options.interval != "bootstrap":
        raise InputError("--baseline and --interval compare regrets; these policies name an arm")
    else:
        calls = list(map(best_arm_row, cells))
        table = best_arm_table(calls)  # its title, which these formats lack, has the setting
        setting = table.title.replace("\n", "; ")
        rows = Comparison(calls, table._replace(note=f"{setting}. {table.note}"))
    if options.json:
        crossings = [each.row() for each in found]
        output.print_json({"rows": rows, "interval": options.interval, "crossings": crossings})
    else:
        writers = {"markdown": rows.to_markdown, "latex": rows.to_latex, "csv": rows.to_csv}
        print(writers[options.format](), end="")
        if found:
            print(f"\n{crossing_table(found).markdown()}", end="")
