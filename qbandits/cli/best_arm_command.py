"""qbandits best-arm"""

from argparse import ArgumentParser, Namespace

from qbandits.cli import output, run_command


def add_flags(parser: ArgumentParser) -> None:
    run_command.add_flags(parser)
    parser.epilog = (
        "Here --horizon is the budget of oracle calls (default 1e9), and --delta the chance of "
        "naming a wrong arm (default 0.05). The default policy is qtoptwo, with the rival toptwo."
    )


def main(options: Namespace) -> None:
    from qbandits.experiments.sweep import run_plan
    from qbandits.questions.best_arm import defaults_for

    with output.sweeping(options) as resources:
        plan = run_command.plan_from(options, defaults_for)
        folder = run_command.folder_for(plan, options)
        results = run_plan(plan, folder, resources, extend=options.extend)
    output.present(results, folder, options, names_arms=True)
