"""Experiment files."""

from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from qbandits._base.errors import InputError, error_context, notify
from qbandits.bandits.protocol import Policy
from qbandits.engines.registry import ENGINES
from qbandits.experiments.experiment import Experiment, default_label
from qbandits.experiments.plugins import find_class, make_policy
from qbandits.experiments.problem_files import ProblemTable
from qbandits.io.files import EXPERIMENTS, PathLike
from qbandits.io.tomlfile import TomlTable, read_toml
from qbandits.noise.files import NoiseTable, find_noise, load_noise
from qbandits.noise.rates import Noise


class ExperimentTable(TomlTable):
    name: str = ""
    description: str = ""
    problems: list[ProblemTable] = Field(default_factory=list)
    policies: list[str | dict[str, Any]] = Field(default_factory=list)
    rivals: list[str | dict[str, Any]] = Field(default_factory=list)
    noise: list[str | float | NoiseTable] = Field(default=["none"])
    twirl: bool = False
    horizons: list[float] | None = None
    deltas: list[float | str] | None = None
    sigma: float | None = None
    runs: int | float | None = None
    seed: int | None = None
    accounting: str | None = None
    engine: str | None = None
    max_shots: float | None = None

    @field_validator("problems", "policies", "rivals", "noise", "horizons", "deltas", mode="before")
    @classmethod
    def _one_is_a_list_of_one(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value]


def load_experiment(source: PathLike) -> Experiment:
    """Return the experiment that a file describes.

    Args:
        source: A shipped experiment's name, or a TOML file. Paths in it are relative to the file.

    Returns:
        An `Experiment`, for `run_experiment`.
    """
    settings = read_settings(source)
    with error_context(source):
        return Experiment(**settings)


def read_settings(source: PathLike) -> dict[str, Any]:
    """The arguments of `Experiment` that a file gives."""
    path = EXPERIMENTS.find(source)
    table, base = read_toml(path, ExperimentTable), path.parent
    with error_context(source):
        problems: list[Any] = []
        for number, entry in enumerate(table.problems, start=1):
            with error_context(f"problems[{number}]"):
                own = _policies(entry.policies or [], base)
                problems += [(each, own) if own else each for each in entry.problems(base)]
        with error_context("noise"):
            noise = [
                n.noise() if isinstance(n, NoiseTable) else find_noise(n, base) for n in table.noise
            ]
            noise = twirled(noise) if table.twirl else noise
        settings = {
            "name": table.name or path.stem,
            "problems": problems,
            "policies": _policies(table.policies, base) or None,
            "rivals": _policies(table.rivals, base) or None,
            "noise": noise,
            "deltas": None if table.deltas is None else [_delta(delta) for delta in table.deltas],
            "accounting": table.accounting and table.accounting.lower(),
            "engine": table.engine and find_class("engine", ENGINES, table.engine, base),
            **table.model_dump(include={"horizons", "sigma", "runs", "seed", "max_shots"}),
        }
    return {key: value for key, value in settings.items() if value is not None}


def twirled(noises: list[Any]) -> list[Any]:
    """Each noise model with its two-qubit gates twirled."""
    if all(noise == Noise() for noise in noises):
        notify("twirling is asked for, but there is no noise to twirl")
    return [load_noise(noise, twirl=True) for noise in noises]


def _delta(delta: float | str) -> float | None:
    if isinstance(delta, str):
        if delta.lower() != "default":
            raise InputError(f'a delta is a number or "default", not {delta!r}')
        return None
    return delta


def _policies(entries: list[str | dict[str, Any]], base: Path) -> dict[str, Policy]:
    policies = {}
    for entry in entries:
        options = dict(entry) if isinstance(entry, dict) else {"name": entry}
        name, label = options.pop("name", None), str(options.pop("label", ""))
        if not isinstance(name, str):
            raise InputError(
                'a policy\'s table needs a name, as in { name = "qucb", delta = 0.01 }'
            )
        policy = make_policy(name, base, options)
        typed = ",".join([name, *(f"{key}={value}" for key, value in options.items())])
        label = label or default_label(typed, policy)
        if label in policies:
            raise InputError(f"the policy {label!r} is given twice; give each its own label")
        policies[label] = policy
    return policies
