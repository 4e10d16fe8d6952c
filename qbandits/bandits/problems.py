"""Bandit problems: the side of the wall that knows the true means."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbandits._base import checks, limits
from qbandits._base.checks import Floats, exact
from qbandits._base.errors import InputError, error_context
from qbandits.bandits.actions import ActionSet
from qbandits.circuit.binning import is_distribution
from qbandits.circuit.oracle import Oracle, shared_range

ROUNDING = 1e-9
Tag = str | int | float | bool


class MultiArmedBandit:
    """A bandit problem with a list of arms.

    Args:
        arms: Oracles, plain means or scipy.stats distributions; a mapping names them. A plain
            mean pays 0 or 1. If `reward_range` or any such mean rules that out, each pays the
            range's two ends.
        reward_range: The bounds that all arms' rewards share. By default, the smallest range
            that holds each arm's.
        name: The label in tables and plots.
        features: The arms' coordinates, as [arm, feature], or one number an arm. A policy reads
            them as `setting.features`.
        tags: The problem's parameters, such as `{"qubits": 3}`, for tables and `plot_tag`. Like
            the name, they change no run.
    """

    def __init__(
        self,
        arms: Iterable[Oracle | float | Any] | Mapping[Any, Oracle | float | Any],
        *,
        reward_range: tuple[float, float] | None = None,
        name: str = "",
        features: ArrayLike | None = None,
        tags: Mapping[str, Tag] | None = None,
    ) -> None:
        names, given = _split_names(arms)
        checks.whole("the number of arms", len(given), 1, limits.ARMS)
        oracles = as_oracles(given, reward_range, names)
        stated = shared_range(oracles) if reward_range is None else reward_range
        self.reward_range = checks.reward_range(stated)
        self.arms = tuple(oracle.with_range(self.reward_range) for oracle in oracles)
        self.arm_names = _distinct([arm.name for arm in self.arms])
        self.features = None if features is None else _check_features(features, len(given))
        self.tags = check_tags(tags)
        self.name = name or (
            " vs ".join(arm.name or f"{arm.mean:.6g}" for arm in self.arms)
            if len(given) <= 3
            else f"{len(given)} arms"
        )

    def __repr__(self) -> str:
        return f"MultiArmedBandit({self.name!r})"

    @cached_property
    def means(self) -> Floats:
        """Each arm's mean reward."""
        return checks.array("the means", [arm.mean for arm in self.arms], 1)

    @cached_property
    def best_mean(self) -> float:
        """The highest of the arms' means."""
        return float(self.means.max())


class LinearBandit:
    """A bandit problem in which action x has the mean reward theta . x.

    Args:
        actions: A matrix with a row per action, a mapping of names to rows, or an `ActionSet`
            such as `Ball`.
        theta: The true parameter, which no learner sees.
        action_bound: L, the bound on the actions' norms that learners are told. By default, the
            largest norm.
        theta_bound: S, the bound on theta's norm that learners are told.
        reward_range: The rewards' bounds; by default 0 and 1. Without `deviations`, a reward is
            one of these two.
        deviations: Values and their probabilities, with mean zero. A reward is then the action's
            mean plus one of these values.
        name: The label in tables and plots.
        tags: The problem's parameters, such as `{"dimension": 4}`, for tables and `plot_tag`.
            Like the name, they change no run.
    """

    def __init__(
        self,
        actions: ArrayLike | Mapping[Any, ArrayLike] | ActionSet,
        theta: ArrayLike,
        *,
        action_bound: float | None = None,
        theta_bound: float = 1.0,
        reward_range: tuple[float, float] | None = None,
        deviations: tuple[ArrayLike, ArrayLike] | None = None,
        name: str = "",
        tags: Mapping[str, Tag] | None = None,
    ) -> None:
        self.tags = check_tags(tags)
        self.theta = checks.array("theta", theta, 1)
        self.actions: Floats | ActionSet
        self.arm_names: tuple[str, ...] | None = None
        if isinstance(actions, ActionSet):
            self.actions, dimension, longest = actions, actions.dimension, actions.radius
            self.name = name or f"{type(actions).__name__.lower()} in {dimension} dimensions"
        else:
            names, rows = _split_row_names(actions)
            self.actions = checks.array("the actions", rows, 2)
            count, dimension = self.actions.shape
            checks.whole("the number of actions", count, 1, limits.ARMS)
            self.arm_names = _distinct(names or [""] * count)
            longest = float(np.linalg.norm(self.actions, axis=1).max())
            self.name = name or f"{count} actions in {dimension} dimensions"
        checks.whole("the dimension", dimension, 1, limits.DIMENSION)
        if len(self.theta) != dimension:
            raise InputError(f"theta has {len(self.theta)} entries, but an action has {dimension}")
        stated = (longest or 1.0) if action_bound is None else action_bound
        self.action_bound = _check_norm("an action", longest, "action_bound", "L", stated)
        norm = float(np.linalg.norm(self.theta))
        self.theta_bound = _check_norm("theta", norm, "theta_bound", "S", theta_bound)
        self.deviations = None if deviations is None else _check_deviations(*deviations)
        self.best_mean = self._extreme_mean(1)
        self.reward_range = self._check_range(reward_range)

    def __repr__(self) -> str:
        return f"LinearBandit({self.name!r})"

    @cached_property
    def means(self) -> Floats:
        """Each action's mean reward. Only a finite action set has them."""
        if isinstance(self.actions, ActionSet):
            raise InputError("an infinite action set has no list of means")
        return checks.array("the means", self.actions @ self.theta, 1)

    def _extreme_mean(self, sign: int) -> float:
        if isinstance(self.actions, np.ndarray):
            return float(sign * (sign * self.means).max())
        no_spread = np.zeros((len(self.theta),) * 2)
        return float(self.theta @ self.actions.optimistic(sign * self.theta, no_spread))

    def _check_range(self, stated: tuple[float, float] | None) -> tuple[float, float]:
        offsets = self.deviations[0] if self.deviations else np.zeros(1)
        below, above = float(offsets.min()), float(offsets.max())
        if stated is None:
            # The default comes from the stated bounds, so that it says nothing about theta.
            reach = self.action_bound * self.theta_bound
            is_plain = self.deviations is None and isinstance(self.actions, np.ndarray)
            stated = (0.0, 1.0) if is_plain else (below - reach, above + reach)
        low, high = checks.reward_range(stated)
        least, most = self._extreme_mean(-1) + below, self.best_mean + above
        if max(low - least, most - high) > ROUNDING * (high - low):
            raise InputError(
                f"rewards reach from {exact(least)} to {exact(most)}, "
                f"outside [{exact(low)}, {exact(high)}]; "
                "scale theta or the actions, or state a wider reward_range"
            )
        return low, high


Problem = MultiArmedBandit | LinearBandit


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a MultiArmedBandit or a LinearBandit, not {problem!r}")


def check_tags(tags: Mapping[str, Any] | None) -> dict[str, Tag]:
    """The tags as plain Python values, which JSON can hold."""
    if not isinstance(tags, Mapping | None):
        raise InputError(f'tags must be a mapping, such as {{"dimension": 4}}, not {tags!r}')
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in (tags or {}).items()}
    for key, value in plain.items():
        if not isinstance(key, str) or not key:
            raise InputError(f"a tag's name must be a string, not {key!r}")
        if not isinstance(value, Tag) or (isinstance(value, float) and not np.isfinite(value)):
            raise InputError(f"the tag {key!r} must be a string or a finite number, not {value!r}")
    return plain


def as_oracles(
    arms: Sequence[Any], reward_range: tuple[float, float] | None, names: Sequence[str]
) -> list[Oracle]:
    """Each arm as an oracle, with its name if there are `names`. A plain mean has two rewards."""
    others = (arm for arm in arms if not isinstance(arm, Oracle) and not is_distribution(arm))
    ends = _ends_of_means([checks.number("a mean", arm) for arm in others], reward_range)

    def convert(arm: Any, name: str) -> Oracle:
        if isinstance(arm, Oracle):
            return replace(arm, name=name) if names else arm
        if is_distribution(arm):
            return Oracle.from_distribution(arm, reward_range=reward_range, name=name)
        return Oracle.bernoulli(arm, reward_range=ends, name=name)

    return list(map(convert, arms, names or [""] * len(arms)))


def check_mean(mean: float, reward_range: tuple[float, float] | None) -> None:
    if reward_range is not None:
        checks.within("a mean", mean, *reward_range)
    elif not 0 <= mean <= 1:
        raise InputError(f"a mean must lie in [0, 1], not {exact(mean)}, or state a reward_range")


def _ends_of_means(means: list[float], stated: tuple[float, float] | None) -> tuple[float, float]:
    ends = None if stated is None else checks.reward_range(stated)
    for mean in means:
        check_mean(mean, ends)
    if ends is None or (ends[0] <= 0 and ends[1] >= 1 and all(0 <= mean <= 1 for mean in means)):
        return 0.0, 1.0
    return ends


def _split_names(arms: Any) -> tuple[list[str], list[Any]]:
    """The names, if there are any, and the arms."""
    if isinstance(arms, Mapping):
        return [str(key) for key in arms], list(arms.values())
    if isinstance(arms, str | bytes) or not isinstance(arms, Iterable) or hasattr(arms, "columns"):
        kind = type(arms).__name__
        raise InputError(f"arms must be a list, or a mapping of names to arms, not a {kind}")
    return _pandas_labels(arms), list(arms)


def _split_row_names(actions: Any) -> tuple[list[str], Any]:
    if isinstance(actions, Mapping):
        return _split_names(actions)
    return _pandas_labels(actions), actions


def _pandas_labels(rows: Any) -> list[str]:
    """The index of a series or a frame, unless it only counts the rows."""
    labels = list(rows.index) if hasattr(rows, "iloc") else []
    return [] if labels == list(range(len(labels))) else [str(label) for label in labels]


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    """A name for every arm, no two alike."""
    filled = [name or f"arm {arm}" for arm, name in enumerate(names)]
    uses = Counter(filled)
    return tuple(
        f"{name} (arm {arm})" if uses[name] > 1 else name for arm, name in enumerate(filled)
    )


def _check_features(features: ArrayLike, arms: int) -> Floats:
    """The features as [arm, feature]."""
    try:
        rows = checks.array("the features", features, 1)[:, None]
    except InputError:
        rows = checks.array("the features", features, 2)
    if len(rows) != arms:
        raise InputError(f"the features need a row for each of the {arms} arms, not {len(rows)}")
    return rows


def _check_norm(subject: str, norm: float, name: str, symbol: str, bound: float) -> float:
    bound = checks.positive(name, bound)
    if norm > bound * (1 + limits.NORM_TOLERANCE):
        raise InputError(
            f"{subject} has norm {exact(norm)}, beyond the bound {symbol} = {exact(bound)}; "
            f"scale it, or raise {name}"
        )
    return bound


def _check_deviations(values: ArrayLike, probabilities: ArrayLike) -> tuple[Floats, Floats]:
    with error_context("deviations"):
        points, weights = checks.distribution(values, probabilities)
        if abs(weights @ points) > ROUNDING * np.abs(points).max():
            raise InputError(f"their mean must be 0, not {weights @ points:.6g}")
    return points, weights
