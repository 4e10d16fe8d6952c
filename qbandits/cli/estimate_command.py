"""qbandits estimate"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import asdict
from itertools import product
from pathlib import Path
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from qbandits._base.errors import error_context, notify
from qbandits.cli import flags, output

if TYPE_CHECKING:
    from qbandits.bandits.simulation import MeanEstimate
    from qbandits.circuit.oracle import Oracle
    from qbandits.engines.protocol import Engine
    from qbandits.estimators.protocol import Estimator

Row = dict[str, Any]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.one_arm_flags(parser, required=True)
    add(
        "--epsilon",
        nargs="+",
        type=float,
        default=[0.01],
        metavar="E",
        help="accuracies, in the rewards' units (default 0.01)",
    )
    add("--delta", type=float, default=0.05, metavar="D", help="failure probability (default 0.05)")
    add(
        "--estimator",
        nargs="+",
        default=["qae"],
        metavar="NAME",
        help="NAME[,OPTION=VALUE...] or FILE.py:CLASS; see qbandits list (default qae)",
    )
    flags.repeat_flags(parser)
    add("--noise", nargs="+", default=["none"], metavar="N", help=flags.NOISE)
    add("--twirl", action="store_true", help="twirl each two-qubit gate's error")
    add("--engine", default="aer-blocks", metavar="E", help=flags.ENGINE)
    add(
        "--out",
        metavar="DIR",
        help="where to draw error against calls (default for several rows: under results/)",
    )


def main(options: Namespace) -> None:
    from qbandits.reports.estimates import estimate_tables, save_error_plot

    oracle = flags.one_arm(options)
    rows = _rows(oracle, options)
    figure = None
    if options.out or len(rows) > 1:
        figure = save_error_plot(rows, Path(options.out or _default_folder(rows)))
    if options.json:
        output.print_json(rows[0] if len(rows) == 1 else {"rows": rows, "figure": str(figure)})
    else:
        output.print_tables(estimate_tables(rows))
    if figure:
        output.say(f"error against calls is in {figure}")


def _rows(oracle: Oracle, options: Namespace) -> list[Row]:
    """A row for each noise model, estimator and accuracy. Run i has one seed in all of them."""
    import numpy as np

    from qbandits._base import checks
    from qbandits.bandits.simulation import estimate_mean

    repeats = {"runs": 100, "seed": 0} | flags.repeats(options)
    with error_context("--epsilon"):
        epsilons = [checks.positive("epsilon", value) for value in dict.fromkeys(options.epsilon)]
    flags.checked(options, "delta", checks.failure_probability)
    grid = list(product(_engines(options), _estimators(options), epsilons))
    rows: list[Row] = []
    with output.progress_bar() as progress:
        for (noise, engine), (name, estimator), epsilon in grid:
            runs = []
            for index in range(repeats["runs"]):
                seed = np.random.SeedSequence(repeats["seed"], spawn_key=(index,))
                how: Row = {"estimator": estimator, "engine": engine, "seed": seed}
                runs.append(estimate_mean(oracle, epsilon, options.delta, **how))
                progress(len(rows) * repeats["runs"] + index + 1, len(grid) * repeats["runs"])
            labels = {"estimator": name, "noise": noise, "epsilon": epsilon, "delta": options.delta}
            rows.append(labels | _summarise(runs, oracle.mean, epsilon))
            if floored := sum(run.at_floor for run in runs):
                where = f" ({name}, noise {noise}, epsilon {epsilon:g})" * (len(grid) > 1)
                why = f", because {reason}" if (reason := rows[-1]["reason"]) else ""
                notify(
                    f"accuracy has a floor{where}: {floored} of {len(runs)} runs stopped short of "
                    f"epsilon{why}"
                )
    return rows


def _engines(options: Namespace) -> list[tuple[str, Engine]]:
    """An engine for each noise model, with that model's name."""
    from qbandits.engines.registry import ENGINES
    from qbandits.experiments.plugins import find_class
    from qbandits.noise.files import load_noise
    from qbandits.noise.model import as_error_model

    with error_context("--noise"):
        noises = [load_noise(name, twirl=options.twirl) for name in dict.fromkeys(options.noise)]
    with error_context("--engine"):
        make = find_class("engine", ENGINES, options.engine, Path())
        return [(as_error_model(noise).name, make(noise)) for noise in noises]


def _estimators(options: Namespace) -> list[tuple[str, Estimator]]:
    """Each estimator with its name. Those that take a sigma get --sigma."""
    from qbandits.experiments.plugins import make_estimator

    with error_context("--estimator"):
        made = {name: make_estimator(name, Path()) for name in options.estimator}
        if options.sigma is not None:
            if not (takers := [name for name in made if hasattr(made[name], "sigma")]):
                notify("--sigma is given, but this estimator does not take it")
            made |= {
                name: make_estimator(name, Path(), {"sigma": options.sigma}) for name in takers
            }
    return list(made.items())


def _default_folder(rows: list[Row]) -> Path:
    """The same estimates find the same folder."""
    from qbandits.experiments.describe import digest

    return Path("results") / f"estimate-{digest(rows)[:8]}"


def _summarise(runs: list[MeanEstimate], mean: float, epsilon: float) -> Row:
    errors = [abs(run.value - mean) for run in runs]
    floors = [(run.high - run.low) / 2 for run in runs if run.at_floor]
    reasons = Counter(run.reason for run in runs if run.reason)
    fits = [asdict(run.noise) for run in runs if run.noise]
    return {
        "mean": mean,
        "mean_error": fmean(errors),
        "largest_error": max(errors),
        "failure_rate": fmean(error > epsilon for error in errors),
        "interval_miss_rate": fmean(not run.low <= mean <= run.high for run in runs),
        "floor": fmean(floors) if floors else None,
        "reason": reasons.most_common(1)[0][0] if reasons else None,
        "mean_calls": fmean(run.calls for run in runs),
        "learnt_noise": {key: median(fit[key] for fit in fits) for key in fits[0]}
        if fits
        else None,
        "runs": [
            {
                "estimate": run.value,
                "low": run.low,
                "high": run.high,
                "calls": run.calls,
                "at_floor": run.at_floor,
                "reason": run.reason or None,
                "learnt_noise": asdict(run.noise) if run.noise else None,
            }
            for run in runs
        ],
    }
