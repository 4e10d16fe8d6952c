"""qbandits run"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits._base.errors import InputError, error_context
from qbandits.cli import flags, output

if TYPE_CHECKING:
    from qbandits.experiments.plan import Plan


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "experiment",
        nargs="?",
        metavar="EXPERIMENT",
        help="a TOML file or a shipped name; flags override it",
    )
    flags.problem_flags(parser)
    add(
        "--policy",
        **many,
        metavar="NAME",
        help="NAME[,OPTION=VALUE...] or FILE.py:CLASS; see qbandits list",
    )
    add("--noise", **many, metavar="N", help=f"{flags.NOISE} (default none)")
    add("--horizon", **many, type=flags.number, metavar="T", help="rounds in a run (default 1e5)")
    add(
        "--delta",
        **many,
        type=flags.delta,
        metavar="D",
        help="failure probability (default: each policy's own)",
    )
    flags.repeat_flags(parser)
    add(
        "--accounting",
        type=str.lower,
        choices=("calls", "paper"),
        help="a QAE shot costs its true oracle calls (default), or 2^M",
    )
    add("--engine", metavar="E", help=flags.ENGINE)
    flags.worker_flags(parser)
    add("--out", metavar="DIR", help="where to store and resume (default: a folder under results/)")
    add(
        "--extend",
        action="store_true",
        help="add to the study in --out; flags that are left out are taken from it",
    )


def main(options: Namespace) -> None:
    from qbandits.experiments.sweep import run_plan

    if options.extend and not options.out:
        raise InputError("--extend needs --out, the folder of the study to add to")
    with output.sweeping(options) as resources:
        plan = _plan(options)
        folder = Path(options.out) if options.out else _default_folder(plan, options.experiment)
        results = run_plan(plan, folder, resources, extend=options.extend)
    output.present(results, folder, options)


def _plan(options: Namespace) -> Plan:
    from qbandits.experiments import store
    from qbandits.experiments.experiment import Experiment
    from qbandits.experiments.files import read_settings
    from qbandits.experiments.plan import plan_of
    from qbandits.experiments.rebuild import inherited_plan, shared_settings

    settings = {} if options.experiment is None else read_settings(options.experiment)
    if problem := flags.problem(options):
        settings["problems"] = [problem]
    folder = Path(options.out or "")
    stored = store.manifest_in(folder) if options.extend else None
    is_partial = stored is not None and options.experiment is None
    if not (settings.get("problems") or is_partial):
        absent = f"{folder} holds no study to extend, and " if options.extend and not stored else ""
        raise InputError(
            f"{absent}there is no problem to run; name an experiment that has one (see qbandits "
            "list), or give --means, --arms, --oracle, --actions or --random-arms"
        )
    if options.policy and "problems" in settings:
        settings["problems"] = [p[0] if isinstance(p, tuple) else p for p in settings["problems"]]
    settings |= _overrides(options)
    if stored is not None:
        if is_partial:
            return inherited_plan(stored, folder, settings)
        settings = shared_settings(stored, folder, settings)
    with error_context(options.experiment or "--policy"):
        experiment = Experiment(**settings)
    return plan_of(experiment)


def _overrides(options: Namespace) -> dict[str, Any]:
    from qbandits._base import checks
    from qbandits.engines.registry import ENGINES
    from qbandits.experiments.experiment import labelled
    from qbandits.experiments.plugins import find_class
    from qbandits.noise.files import load_noise

    values = {
        "policies": flags.checked(options, "policy", lambda names: dict(labelled(names))),
        "noise": flags.checked(
            options, "noise", lambda names: [load_noise(name) for name in names]
        ),
        "horizons": flags.checked(
            options,
            "horizon",
            lambda values: [checks.horizon(t) for t in values],
        ),
        "deltas": flags.checked(
            options,
            "delta",
            lambda values: [d if d is None else checks.failure_probability(d) for d in values],
        ),
        "engine": flags.checked(
            options, "engine", lambda name: find_class("engine", ENGINES, name, Path())
        ),
        "accounting": options.accounting,
    }
    return {key: value for key, value in values.items() if value is not None} | flags.repeats(
        options
    )


def _default_folder(plan: Plan, source: str | None) -> Path:
    """The same command finds the same folder, and no label of a user's chooses it."""
    from qbandits.experiments.manifest import build_manifest, identity
    from qbandits.io.files import EXPERIMENTS

    stem = source if source in EXPERIMENTS.files() else "run"
    return Path("results") / f"{stem}-{identity(build_manifest(plan))[:8]}"
