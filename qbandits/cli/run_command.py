"""qbandits run, and the steps from flags to a plan, which other commands share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits._base.errors import InputError, notify
from qbandits.cli import flags, output

if TYPE_CHECKING:
    from qbandits.experiments.plan import Plan


def add_flags(parser: ArgumentParser, *, without: Collection[str] = ()) -> None:
    """Add the flags that describe a study, except those `without`, such as "--noise"."""

    def add(flag: str, **settings: Any) -> None:
        if flag in without:
            parser.set_defaults(**{flag.lstrip("-"): None})
        else:
            parser.add_argument(flag, **settings)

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
    add(
        "--rival",
        **many,
        metavar="POLICY",
        help="a classical policy, run once a problem without noise, as a fair baseline",
    )
    add("--noise", **many, metavar="N", help=f"{flags.NOISE} (default none)")
    add("--twirl", action="store_true", help="twirl the errors of two-qubit gates")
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

    with output.sweeping(options) as resources:
        plan = plan_from(options)
        folder = folder_for(plan, options)
        results = run_plan(plan, folder, resources, extend=options.extend)
    output.present(results, folder, options)


def settings_from(options: Namespace) -> dict[str, Any]:
    """The arguments of `Experiment` that the file and the flags state, checked. Flags win."""
    from qbandits.experiments.files import read_settings, twirled

    settings = {} if options.experiment is None else read_settings(options.experiment)
    if problems := flags.problems(options):
        settings["problems"] = problems
    if options.policy and "problems" in settings:
        settings["problems"] = [p[0] if isinstance(p, tuple) else p for p in settings["problems"]]
    settings |= _stated_by_flags(options)
    if settings.get("rivals") and not options.rival and (problems or options.horizon):
        settings["rivals"] = _rivals_that_still_suit(settings)
    if options.twirl and "noise" in settings:
        settings["noise"] = twirled(settings["noise"])
    return settings


def plan_from(
    options: Namespace, defaults: Callable[[dict[str, Any]], dict[str, Any]] | None = None
) -> Plan:
    """Return the cells to run.

    `defaults` is given the stated arguments of `Experiment`, which it may refuse, and returns
    others. An extension takes what it leaves out from its study instead.
    """
    from qbandits.experiments import store
    from qbandits.experiments.experiment import Experiment, UnsuitedPolicyError
    from qbandits.experiments.files import twirled
    from qbandits.experiments.plan import plan_of
    from qbandits.experiments.rebuild import inherited_plan, shared_settings, stored_noises
    from qbandits.noise.rates import Noise

    if options.extend and not options.out:
        raise InputError("--extend needs --out, the folder of the study to add to")
    settings, folder = settings_from(options), Path(options.out or "")
    unstated = defaults(settings) if defaults else {}
    stored = store.manifest_in(folder) if options.extend else None
    if options.twirl and "noise" not in settings:
        settings["noise"] = twirled(stored_noises(stored, folder) if stored else [Noise()])
    if stored is not None:
        if options.experiment is None:
            return inherited_plan(stored, folder, settings)
        settings = shared_settings(stored, folder, settings)
    if not settings.get("problems"):
        absent = f"{folder} holds no study to extend, and " if options.extend and not stored else ""
        raise InputError(
            f"{absent}there is no problem to run; name an experiment that has one (see qbandits "
            "list), or give --means, --arms, --oracle, --actions, --random-arms or --random-linear"
        )
    try:
        experiment = Experiment(**unstated | settings)
    except InputError as error:  # each flag has been checked alone, so a combination is at fault
        source = options.experiment or "the experiment"
        if isinstance(error, UnsuitedPolicyError):
            flag = "policy" if error.label in settings.get("policies", ()) else "rival"
            source = f"--{flag}" if getattr(options, flag) else source
        raise InputError(f"{source}: {error}") from error.__cause__
    return plan_of(experiment)


def folder_for(plan: Plan, options: Namespace) -> Path:
    """--out, or a folder that the same command finds again, and that no user's label chooses."""
    from qbandits.experiments.manifest import identity
    from qbandits.io.files import EXPERIMENTS

    if options.out:
        return Path(options.out)
    stem = options.experiment if options.experiment in EXPERIMENTS.files() else options.command
    key = identity(plan.seed, (cell.base_id for cell in plan.cells))
    return Path("results") / f"{stem}-{key[:8]}"


def _rivals_that_still_suit(settings: dict[str, Any]) -> dict[str, Any]:
    """A file's rivals must not fail a command whose flags change its problems or horizons."""
    from qbandits._base import limits
    from qbandits.experiments.experiment import can_rival, labelled_rivals

    problems = [p[0] if isinstance(p, tuple) else p for p in settings.get("problems", ())]
    fits = max(settings.get("horizons", [0])) <= limits.CLASSICAL_HORIZON
    kept = {}
    for label, rival in labelled_rivals(settings["rivals"]):
        if fits and any(can_rival(rival, problem) for problem in problems):
            kept[label] = rival
        else:
            notify(f"the rival {label} cannot play these problems and horizons, so it is left out")
    return kept


def _stated_by_flags(options: Namespace) -> dict[str, Any]:
    from qbandits._base import checks
    from qbandits.engines.registry import ENGINES
    from qbandits.experiments.experiment import labelled, labelled_rivals
    from qbandits.experiments.plugins import find_class
    from qbandits.noise.files import load_noise

    def each(name: str, check: Callable[[Any], Any]) -> list[Any] | None:
        return flags.checked(options, name, lambda values: [check(value) for value in values])

    values = {
        "policies": flags.checked(options, "policy", lambda names: dict(labelled(names))),
        "rivals": flags.checked(options, "rival", lambda names: dict(labelled_rivals(names))),
        "noise": each("noise", load_noise),
        "horizons": each("horizon", checks.horizon),
        "deltas": each("delta", lambda d: d if d is None else checks.failure_probability(d)),
        "engine": flags.checked(
            options, "engine", lambda name: find_class("engine", ENGINES, name, Path())
        ),
        "accounting": options.accounting,
    }
    stated = {key: value for key, value in values.items() if value is not None}
    return stated | flags.repeats(options)
