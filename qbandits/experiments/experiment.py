"""A study: problems x policies x noise x delta x horizons."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, notify
from qbandits.bandits.families import RandomArms
from qbandits.bandits.meter import ACCOUNTINGS
from qbandits.bandits.problems import LinearBandit, Problem, check_problem
from qbandits.bandits.protocol import Policy
from qbandits.engines.protocol import Engine
from qbandits.engines.registry import ENGINES
from qbandits.experiments.describe import Json, describe, digest
from qbandits.experiments.fingerprint import essence, fingerprint
from qbandits.experiments.json_forms import describe_noise, describe_problem
from qbandits.experiments.plugins import find_class, label_of, make_policy
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model
from qbandits.policies.registry import LINEAR_POLICIES

Policies = Sequence[Policy | str] | Mapping[str, Policy | str]


class Named(NamedTuple):
    """A problem or a noise model, with its label and its stored description."""

    name: str
    value: Any
    description: Json
    digest: str


def labelled(policies: Policies) -> list[tuple[str, Policy]]:
    entries = (
        policies.items()
        if isinstance(policies, Mapping)
        else (("", policy) for policy in as_axis("policies", policies))
    )
    result = []
    for label, entry in entries:
        policy = make_policy(entry, Path()) if isinstance(entry, str) else entry
        result.append((label or default_label(entry, policy), policy, describe(policy)))
    found = named(result)
    _check_distinct(found)
    return [(policy.name, policy.value) for policy in found]


def _check_distinct(policies: list[Named]) -> None:
    """Policies with one description share their runs, so a user's must truly be the same."""
    first: dict[str, Named] = {}
    for policy in policies:
        twin = first.setdefault(policy.digest, policy)
        if twin.value is policy.value or "@" not in str(policy.description):
            continue
        if essence(fingerprint(twin.value)) != essence(fingerprint(policy.value)):
            raise InputError(
                f"the policies {twin.name!r} and {policy.name!r} cannot be told apart; "
                "give them an attribute, such as a name, in which they differ"
            )


def default_label(entry: object, policy: object) -> str:
    """A user's class has no fields that we know of, so its options are shown as typed."""
    if isinstance(entry, str) and ":" in entry.partition(",")[0]:
        head, comma, options = entry.partition(",")
        return head.rpartition(":")[2] + comma + options
    return label_of(policy)


def as_axis(name: str, values: Any) -> list[Any]:
    items = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not items:
        raise InputError(f"{name} is empty; give at least one")
    return items


def named(entries: Iterable[tuple[str, Any, Json]]) -> list[Named]:
    """Different things that share a label are numbered, so that no table or plot merges them."""
    digests: dict[str, list[str]] = {}
    result = []
    for name, value, description in entries:
        namesakes, key = digests.setdefault(name, []), digest(description)
        if key not in namesakes:
            namesakes.append(key)
        number = namesakes.index(key) + 1
        result.append(Named(name if number == 1 else f"{name} ({number})", value, description, key))
    return result


class Pair(NamedTuple):
    problem: Named
    label: str
    policy: Policy


class Axes(NamedTuple):
    """An experiment's entries, checked and labelled."""

    pairs: list[Pair]
    noises: list[Named]
    horizons: list[int]
    deltas: list[float | None]
    make_engine: Callable[[Any], Engine]

    @property
    def cells(self) -> int:
        return len(self.pairs) * len(self.noises) * len(self.horizons)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Every combination of its problems, policies, noise models, deltas and horizons.

    A policy is an object or a name such as "ucb,noise_scale=0.5"; a mapping gives them labels.
    A problem may come as (problem, policies) with policies of its own. The default policy is
    QUCB or QLinUCB. `deltas` and `sigma` go to the policies that have such an option and leave it
    unset; None is a policy's default. `engine` is a name, or a function from noise to an engine.
    """

    problems: Sequence[Problem | RandomArms | tuple[Problem | RandomArms, Policies]]
    policies: Policies = ()
    _: KW_ONLY
    noise: Sequence[NoiseLike] | Mapping[str, NoiseLike] = ("none",)
    horizons: Sequence[float] = (100_000,)
    deltas: Sequence[float | None] = (None,)
    sigma: float | None = None
    runs: int = 100
    seed: int = 0
    accounting: str = "calls"
    engine: str | Callable[[Any], Engine] = "aer-blocks"
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "runs", checks.runs(self.runs))
        object.__setattr__(self, "seed", checks.seed(self.seed))
        checks.one_of("accounting", self.accounting, ACCOUNTINGS)
        if self.sigma is not None:
            checks.positive("sigma", self.sigma)
        cells = checks.whole("the number of cells", self._axes.cells, 1, limits.CELLS)
        checks.whole("runs times cells", self.runs * cells, 1, limits.TOTAL_RUNS)

    def __repr__(self) -> str:
        return f"Experiment({self.name!r}, cells={self._axes.cells}, runs={self.runs})"

    @cached_property
    def _axes(self) -> Axes:
        horizons = [checks.horizon(horizon) for horizon in as_axis("horizons", self.horizons)]
        deltas = [
            delta if delta is None else checks.failure_probability(delta)
            for delta in as_axis("deltas", self.deltas)
        ]
        noises = self._noises()
        pairs = _with_option(_with_option(self._pairs(), "sigma", [self.sigma]), "delta", deltas)
        return Axes(pairs, noises, horizons, deltas, self._make_engine())

    def _make_engine(self) -> Callable[[Any], Engine]:
        if isinstance(self.engine, str):
            return find_class("engine", ENGINES, self.engine, Path())
        if not callable(self.engine):
            raise InputError("engine must be a name, or a function from noise to an engine")
        return self.engine

    def _noises(self) -> list[Named]:
        entries = (
            self.noise.items()
            if isinstance(self.noise, Mapping)
            else (("", noise) for noise in as_axis("noise", self.noise))
        )
        models: list[tuple[str, ErrorModel]] = [(name, as_error_model(n)) for name, n in entries]
        return named((name or model.name, model, describe_noise(model)) for name, model in models)

    def _pairs(self) -> list[Pair]:
        """Each problem with each of its policies."""
        entries = [
            entry if isinstance(entry, tuple) else (entry, self.policies)
            for entry in as_axis("problems", self.problems)
        ]
        for problem, _ in entries:
            if not isinstance(problem, RandomArms):
                check_problem(problem)
        problems = named(
            (problem.name, problem, describe_problem(problem)) for problem, _ in entries
        )
        has_linear = any(isinstance(problem.value, LinearBandit) for problem in problems)
        pairs = []
        for problem, (_, policies) in zip(problems, entries, strict=True):
            is_linear = isinstance(problem.value, LinearBandit)
            for label, policy in labelled(policies or ["qlinucb" if is_linear else "qucb"]):
                if is_linear or not isinstance(policy, LINEAR_POLICIES):
                    pairs.append(Pair(problem, label, policy))
                elif has_linear:
                    notify(f"{label} is for linear problems, so it skips {problem.name!r}")
                else:
                    raise InputError(f"{label} is for linear problems; give actions and theta")
        return pairs


def axes_of(experiment: Experiment) -> Axes:
    if not isinstance(experiment, Experiment):
        raise InputError("expected an Experiment; load_experiment makes one from a name or a file")
    return experiment._axes  # noqa: SLF001 (this module's own class)


def _with_option(pairs: list[Pair], option: str, values: Sequence[float | None]) -> list[Pair]:
    if any(values) and not any(is_unset(pair.policy, option) for pair in pairs):
        notify(f"{option} is given, but no policy here takes it")
    return [
        pair._replace(policy=variant)
        for pair in pairs
        for variant in _variants(pair.policy, option, values)
    ]


def is_unset(policy: Any, option: str) -> bool:
    fields = dataclasses.fields(policy) if dataclasses.is_dataclass(policy) else ()
    return (
        any(item.name == option and item.init for item in fields)
        and getattr(policy, option) is None
    )


def _variants(policy: Any, option: str, values: Sequence[float | None]) -> list[Policy]:
    if not is_unset(policy, option):
        return [policy]
    return [dataclasses.replace(policy, **{option: value}) for value in values]
