"""A study: problems x policies x noise x delta x horizons."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, notify
from qbandits.bandits.families import Family, has_infinite_actions, is_linear, users_draw
from qbandits.bandits.meter import ACCOUNTINGS
from qbandits.bandits.problems import Problem, check_problem
from qbandits.bandits.protocol import Policy, is_classical
from qbandits.engines.protocol import Engine
from qbandits.engines.registry import ENGINES
from qbandits.experiments.describe import Describer, Json, describe, digest
from qbandits.experiments.fingerprint import Fingerprint, fingerprint, reach_of
from qbandits.experiments.json_forms import describe_noise, describe_problem
from qbandits.experiments.plugins import find_class, label_of, make_policy
from qbandits.experiments.user_code import is_ours
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model
from qbandits.policies.registry import LINEAR_POLICIES

Policies = Sequence[Policy | str] | Mapping[str, Policy | str]


class UnsuitedPolicyError(InputError):
    """A policy is for linear problems, and the experiment has none."""

    def __init__(self, label: str) -> None:
        super().__init__(f"{label} is for linear problems; give actions and theta")
        self.label = label


class Named(NamedTuple):
    """A problem or a noise model, with its label and its stored description."""

    name: str
    value: Any
    description: Json
    digest: str


class Identified:
    """A policy, a family's function or an engine's maker, with what tells it from others.

    Given `known_by`, that class is described and fingerprinted in the value's place.
    """

    def __init__(self, value: Any, known_by: type | None = None) -> None:
        describer = Describer()
        self.value, self.subject = value, known_by or value
        self.description = describer.describe(self.subject)
        self.is_users = describer.met_users_code
        self._may_change = self.is_users or describer.met_assumed_noise or bool(known_by)

    @cached_property
    def fingerprint(self) -> Fingerprint | None:
        """None where the description says all."""
        return fingerprint(self.subject) if self._may_change else None

    @cached_property
    def revisions(self) -> dict[str, int]:
        """Of the shipped policies and estimators that it is or uses, where past the first."""
        return dict(sorted(reach_of(self.subject).revisions.items()))


def labelled(policies: Policies) -> list[tuple[str, Policy]]:
    """Each policy as an object, after its label."""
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
        if twin.value is policy.value or not Identified(policy.value).is_users:
            continue
        if fingerprint(twin.value).digest != fingerprint(policy.value).digest:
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
    """The entries, with different things that share a label numbered, so no table merges them."""
    seen: dict[str, list[object]] = {}
    result = []
    for name, value, description in entries:
        namesakes, key = seen.setdefault(name, []), digest(description)
        thing = key, value.tags if isinstance(value, Problem | Family) else None
        if thing not in namesakes:
            namesakes.append(thing)
        number = namesakes.index(thing) + 1
        result.append(Named(name if number == 1 else f"{name} ({number})", value, description, key))
    return result


class Pair(NamedTuple):
    """A problem and a policy. One that `takes_deltas` has left its delta to the experiment."""

    problem: Named
    label: str
    policy: Policy
    takes_deltas: bool = False


class Axes(NamedTuple):
    """An experiment's entries, checked and labelled."""

    pairs: list[Pair]
    rivals: list[Pair]
    noises: list[Named]
    horizons: list[int]
    deltas: list[float | None]
    make_engine: Callable[[Any], Engine]

    @property
    def cells(self) -> int:
        return (len(self.pairs) * len(self.noises) + len(self.rivals)) * len(self.horizons)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Every combination of some problems, policies, noise models, deltas and horizons.

    Args:
        problems: Problems or families. One may come as (problem, policies), with its own policies.
        policies: Objects, or names such as "ucb,noise_scale=0.5"; a mapping gives them labels.
            By default, QUCB or QLinUCB.
        rivals: Classical policies, given as `policies` are, that run once for each problem and
            horizon, without noise and on the default engine. `deltas` reach only those that stop.
        noise: Noise models or their names; a mapping gives them labels.
        horizons: The rounds in a run.
        deltas: Failure probabilities, for the policies that have that option and leave it unset.
            None is a policy's own default.
        sigma: A bound on the rewards' standard deviation, for the policies and rivals that have
            that option and leave it unset.
        runs: The repetitions of each cell.
        seed: The seed of all runs.
        accounting: "calls" charges a QAE shot its true oracle calls, and "paper" charges 2^M.
        engine: An engine's name, or a function from noise to an engine.
        name: The study's title.
        max_shots: The most shots that a sampler may run for the study. Reaching it stops the
            sweep, which can be resumed under a higher limit.
    """

    problems: Sequence[Problem | Family | tuple[Problem | Family, Policies]]
    policies: Policies = ()
    _: KW_ONLY
    rivals: Policies = ()
    noise: Sequence[NoiseLike] | Mapping[str, NoiseLike] = ("none",)
    horizons: Sequence[float] = (100_000,)
    deltas: Sequence[float | None] = (None,)
    sigma: float | None = None
    runs: int = 100
    seed: int = 0
    accounting: str = "calls"
    engine: str | Callable[[Any], Engine] = "aer-blocks"
    name: str = ""
    max_shots: float | None = None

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
        pairs, rivals = self._pairs()
        _check_taken("sigma", [self.sigma], pairs + rivals)
        _check_taken("delta", deltas, pairs + [each for each in rivals if stops(each.policy)])
        pairs, rivals = (_with_option(each, "sigma", [self.sigma]) for each in (pairs, rivals))
        pairs = _with_deltas(pairs, deltas)
        rivals = [
            variant
            for rival in rivals
            for variant in (_with_deltas([rival], deltas) if stops(rival.policy) else [rival])
        ]
        return Axes(pairs, rivals, noises, horizons, deltas, self._make_engine())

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

    def _pairs(self) -> tuple[list[Pair], list[Pair]]:
        """Each problem with each of its policies, and with each rival."""
        entries = [
            entry if isinstance(entry, tuple) else (entry, self.policies)
            for entry in as_axis("problems", self.problems)
        ]
        problems = _named_problems([problem for problem, _ in entries])
        has_linear = any(is_linear(problem.value) for problem in problems)
        classical = labelled_rivals(self.rivals)
        pairs, rivals = [], []
        for problem, (_, policies) in zip(problems, entries, strict=True):
            default = ["qlinucb" if is_linear(problem.value) else "qucb"]
            pairs += _suited(problem, labelled(policies or default), may_skip=has_linear)
            # Rivals are a pool, from which each problem takes those that suit it.
            rivals += [
                Pair(problem, *each) for each in classical if can_rival(each[1], problem.value)
            ]
        check_rivals_suit(classical, [problem.value for problem in problems])
        return pairs, rivals


def labelled_rivals(rivals: Policies) -> list[tuple[str, Policy]]:
    """As `labelled`, for policies that must be classical. There may be none."""
    found = labelled(rivals) if rivals else []
    for label, policy in found:
        if not is_classical(policy):
            raise InputError(
                f"a rival must be a classical policy, such as adaucb, and {label!r} is not; "
                "a class of your own says that it is with classical = True"
            )
    return found


def _named_problems(problems: list[Any]) -> list[Named]:
    for problem in problems:
        if not isinstance(problem, Family):
            check_problem(problem)
        elif users_draw(problem):
            _check_repeatable(problem)
    return named((problem.name, problem, describe_problem(problem)) for problem in problems)


def _check_repeatable(family: Family) -> None:
    """Refuse a family whose policies would meet different instances in the same run."""
    if len({digest(describe_problem(family.draw(0, 0))) for _ in range(3)}) > 1:
        raise InputError(
            f"the family {family.name!r} drew different problems from the same seed; "
            "its function must take all its randomness from the generator that it is given"
        )


def can_play(policy: Policy, problem: Problem | Family) -> bool:
    return is_linear(problem) or not isinstance(policy, LINEAR_POLICIES)


def can_rival(policy: Policy, problem: Problem | Family) -> bool:
    """As `can_play`, for a classical policy. The shipped ones all need a list of actions."""
    return can_play(policy, problem) and not (
        is_ours(type(policy)) and has_infinite_actions(problem)
    )


def check_rivals_suit(
    rivals: Iterable[tuple[str, Policy]], problems: Sequence[Problem | Family]
) -> None:
    """Refuse a rival that suits none of the problems."""
    for label, policy in rivals:
        if not any(can_play(policy, problem) for problem in problems):
            raise UnsuitedPolicyError(label)
        if not any(can_rival(policy, problem) for problem in problems):
            raise InputError(
                f"the rival {label} needs a finite action set, as all shipped classical policies "
                "do; list the actions, or give a rival of your own"
            )


def _suited(problem: Named, policies: list[tuple[str, Policy]], *, may_skip: bool) -> list[Pair]:
    """The problem with each of the policies that can play it."""
    pairs = []
    for label, policy in policies:
        if can_play(policy, problem.value):
            pairs.append(Pair(problem, label, policy))
        elif may_skip:
            notify(f"{label} is for linear problems, so it skips {problem.name!r}")
        else:
            raise UnsuitedPolicyError(label)
    return pairs


def axes_of(experiment: Experiment) -> Axes:
    if not isinstance(experiment, Experiment):
        raise InputError("expected an Experiment; load_experiment makes one from a name or a file")
    return experiment._axes  # noqa: SLF001 (this module's own class)


def _check_taken(option: str, values: Sequence[float | None], pairs: list[Pair]) -> None:
    if any(values) and not any(is_unset(pair.policy, option) for pair in pairs):
        notify(f"{option} is given, but no policy here takes it")


def stops(policy: object) -> bool:
    """Return whether a policy ends by naming the best arm, with the confidence of its delta."""
    return getattr(policy, "stops", False) is True


def _with_deltas(pairs: list[Pair], deltas: Sequence[float | None]) -> list[Pair]:
    marked = [pair._replace(takes_deltas=is_unset(pair.policy, "delta")) for pair in pairs]
    return _with_option(marked, "delta", deltas)


def _with_option(pairs: list[Pair], option: str, values: Sequence[float | None]) -> list[Pair]:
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
