"""qbandits break-even"""

from argparse import ArgumentParser, Namespace

from qbandits._base.errors import InputError, error_context
from qbandits.cli import output, run_command


def add_flags(parser: ArgumentParser) -> None:
    run_command.add_flags(parser, without=("--noise", "--twirl", "--extend"))
    parser.add_argument(
        "--rates",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="the lowest and highest two-qubit rates to try (default 1e-6 and 0.68)",
    )
    parser.epilog = (
        "Here the horizon defaults to 1e6, the policy to qbayes or qlinbayes, and the rivals to "
        "the best classical policies. --runs go to each of five rates near the crossing (default "
        "400, or 100 if linear); on separate arms a rival gets six times as many."
    )


def main(options: Namespace) -> None:
    from qbandits.experiments.plan import plan_of
    from qbandits.questions.break_even import RATES, answer, grid_of, questions

    with error_context("--rates"):
        grid = grid_of(options.rates or RATES)
    if not (settings := run_command.settings_from(options)).get("problems"):
        raise InputError(
            "there is no problem; give --oracle, --means, --arms, --actions, --random-arms, "
            "--random-linear or an experiment"
        )
    asked = questions(settings)
    for problem, foretold in {q.settings["problems"][0]: q.forecast for q in asked}.items():
        output.say(f"{problem.name}: {foretold.sentence()}")
    first = asked[0].experiment(grid[0], asked[0].settings["runs"], with_rivals=True)
    folder = run_command.folder_for(plan_of(first), options)
    with output.sweeping(options) as resources:
        answers = answer(asked, grid, folder, resources)
    rows = [each.row() for each in answers]
    only = rows[0] if len(rows) == 1 else {}
    output.present(answers[0].results, folder, options, answer=only | {"crossings": rows})
    if not options.json:
        for each, row in zip(answers, rows, strict=True):
            print(f"{row['problem']}: " * (len(rows) > 1) + str(each))
