"""qbandits estimate"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from qbandits._base.errors import error_context, notify
from qbandits.cli import flags, output

if TYPE_CHECKING:
    from qbandits.bandits.simulation import MeanEstimate

_CURVE = (
    "The signal falls by the decay at each call. Without noise the contrast is 1 and the rest "
    "are 0. The intervals rest on this model; those of --estimator adaptive are proved."
)


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.one_arm_flags(parser, required=True)
    add(
        "--epsilon",
        type=float,
        default=0.01,
        metavar="E",
        help="accuracy, in the rewards' units (default 0.01)",
    )
    add("--delta", type=float, default=0.05, metavar="D", help="failure probability (default 0.05)")
    add(
        "--estimator",
        default="qae",
        metavar="NAME",
        help="qae (default), variance, adaptive, bayes or FILE.py:CLASS, with any ,OPTION=VALUE",
    )
    flags.repeat_flags(parser)
    add("--noise", default="none", metavar="N", help=flags.NOISE)
    add("--engine", default="aer-blocks", type=str.lower, metavar="E", help=flags.ENGINE)


def main(options: Namespace) -> None:
    import numpy as np

    from qbandits._base import checks
    from qbandits.bandits.simulation import estimate_mean
    from qbandits.engines.registry import make_engine
    from qbandits.experiments.plugins import make_estimator
    from qbandits.noise.files import load_noise
    from qbandits.reports.tables import facts_table

    oracle, repeats = flags.one_arm(options), {"runs": 100, "seed": 0} | flags.repeats(options)
    flags.checked(options, "epsilon", lambda epsilon: checks.positive("epsilon", epsilon))
    flags.checked(options, "delta", checks.failure_probability)
    noise = flags.checked(options, "noise", load_noise)
    with error_context("--engine"):
        engine = make_engine(options.engine, noise)
    with error_context("--estimator"):
        estimator = make_estimator(options.estimator, Path())
        if "sigma" in repeats and hasattr(estimator, "sigma"):
            estimator = make_estimator(options.estimator, Path(), {"sigma": repeats["sigma"]})
        elif "sigma" in repeats:
            notify("--sigma is given, but this estimator does not take it")
    runs = []
    with output.progress_bar() as progress:
        for index in range(repeats["runs"]):
            seed = np.random.SeedSequence(repeats["seed"], spawn_key=(index,))
            accuracy = options.epsilon, options.delta
            runs.append(
                estimate_mean(oracle, *accuracy, estimator=estimator, engine=engine, seed=seed)
            )
            progress(index + 1, repeats["runs"])
    if floored := sum(run.at_floor for run in runs):
        why = f", because {reason}" if (reason := _usual_reason(runs)) else ""
        notify(f"accuracy has a floor: {floored} of {len(runs)} runs stopped short of epsilon{why}")
    summary = {
        "estimator": options.estimator,
        "noise": engine.noise.name,
        "epsilon": options.epsilon,
        "delta": options.delta,
        **_summarise(runs, oracle.mean, options.epsilon),
    }
    learnt = _learnt_noise(runs)
    if options.json:
        rows = [
            {
                "estimate": r.value,
                "low": r.low,
                "high": r.high,
                "calls": r.calls,
                "at_floor": r.at_floor,
                "reason": r.reason or None,
                "learnt_noise": asdict(r.noise) if r.noise else None,
            }
            for r in runs
        ]
        output.print_json(summary | {"learnt_noise": learnt, "runs": rows})
    else:
        note = "A failure is an error above epsilon. Calls are true oracle calls."
        tables = [facts_table(f"{len(runs):,} estimates", summary, summary, note)]
        if learnt:
            tables.append(facts_table("Noise learnt (medians)", learnt, learnt, _CURVE))
        output.print_tables(tables)


def _usual_reason(runs: list[MeanEstimate]) -> str | None:
    reasons = Counter(run.reason for run in runs if run.reason)
    return reasons.most_common(1)[0][0] if reasons else None


def _learnt_noise(runs: list[MeanEstimate]) -> dict[str, float] | None:
    fits = [asdict(run.noise) for run in runs if run.noise]
    return {name: median(fit[name] for fit in fits) for name in fits[0]} if fits else None


def _summarise(runs: list[MeanEstimate], mean: float, epsilon: float) -> dict[str, Any]:
    errors = [abs(run.value - mean) for run in runs]
    floors = [(run.high - run.low) / 2 for run in runs if run.at_floor]
    return {
        "mean": mean,
        "mean_error": fmean(errors),
        "largest_error": max(errors),
        "failure_rate": fmean(error > epsilon for error in errors),
        "interval_miss_rate": fmean(not run.low <= mean <= run.high for run in runs),
        "floor": fmean(floors) if floors else None,
        "reason": _usual_reason(runs),
        "mean_calls": fmean(run.calls for run in runs),
    }
