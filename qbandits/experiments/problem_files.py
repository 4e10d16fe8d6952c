"""Problems from tables of arms and actions, and from an experiment file's entries."""

from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from pydantic import Field

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, error_context, notify
from qbandits.bandits.actions import Ball, quarter_circle
from qbandits.bandits.families import Family, RandomArms, RandomLinear
from qbandits.bandits.problems import (
    LinearBandit,
    MultiArmedBandit,
    Problem,
    Tag,
    as_oracles,
    check_mean,
)
from qbandits.circuit import binning
from qbandits.circuit.binning import Range
from qbandits.circuit.oracle import Oracle, binned_oracles, copied_coin
from qbandits.experiments.plugins import find_class
from qbandits.io.action_tables import read_actions
from qbandits.io.arm_tables import FLAGS, ArmRows, ArmTable, Named, read_arms
from qbandits.io.files import ORACLES, TABLES, PathLike, locate
from qbandits.io.tomlfile import TomlTable

_COLUMNS = ("arm_column", "reward_column", "count_column", "trials_column", "arm_columns")
_ARM_SOURCES = ("means", "arms", "oracles", "distributions")
_SOURCES = (*_ARM_SOURCES, "actions", "random_arms", "random_linear", "family")
# Keys, the sources that they go with, and those sources in words.
_COMPANIONS = (
    (("objective", "register", "values"), ("oracles",), "oracles from circuit files"),
    (("qubits",), ("means",), "means of coins that pay 0 or 1"),
    (("bins",), ("arms",), "arms from a table of logged rewards"),
    (_COLUMNS[1:], ("arms",), "a table of arms"),
    (_COLUMNS[:1], ("arms", "actions"), "a table of arms or actions"),
    (("action_columns",), ("actions",), "a table of actions"),
    (("theta", "action_bound", "theta_bound", "deviations"), ("actions",), "linear problems"),
    (("random_actions",), ("random_linear",), "random linear problems"),
    (("features",), _ARM_SOURCES, "problems with a list of arms"),
)


def load_arms(
    path: PathLike | Any,
    *,
    arm_column: str | None = None,
    reward_column: str | None = None,
    count_column: str | None = None,
    trials_column: str | None = None,
    arm_columns: Sequence[str] | None = None,
    reward_range: tuple[float, float] | None = None,
    bins: int | None = None,
) -> list[Oracle]:
    """Return the arms of a table of means, distributions, logged rewards or totals.

    The headers name,mean and name,value,probability and name,reward need no arguments. Other
    columns are guessed only where there is one reading, and a warning says what was taken.

    Args:
        path: A CSV file, an .xlsx workbook, a pandas data frame, or a shipped table's name.
        arm_column: The title of the column that names each row's arm.
        reward_column: The title of the rewards' column. With one row an arm, they are means.
        count_column: The title of a column that says how often each row's reward was seen.
        trials_column: The title of a column of trials, over which each row's reward is a total.
            An arm's mean is then the sum of its totals over the sum of its trials.
        arm_columns: In place of the first two, titles of columns that each log one arm's rewards.
        reward_range: The bounds that learners are told, by default as for `Oracle.discrete`.
        bins: The most distinct rewards of a log to keep (default 16), as in `Oracle.from_samples`.

    Returns:
        An oracle for each arm, with its name, in the table's order.
    """
    ends = None if reward_range is None else checks.reward_range(reward_range)
    wide = _titles("arm_columns", arm_columns)
    named = Named(arm_column, reward_column, count_column, trials_column, wide)
    table = read_arms(TABLES.files().get(path, path) if isinstance(path, str) else path, named)
    if table.kind == "log":
        return _logged_arms(table, ends, bins)
    if bins is not None:
        raise InputError(f"bins is only for logged rewards, and {table.place} holds {table.kind}")
    if table.kind == "distributions":
        return _discrete_arms(table, ends)
    return _mean_arms(_pooled(table, ends) if table.kind == "totals" else table, ends)


def load_actions(path: PathLike | Any, *, action_columns: Sequence[str] | None = None) -> Floats:
    """Return the actions of a table that has a row for each.

    Args:
        path: A CSV file, an .xlsx workbook or a pandas data frame. A header is optional.
        action_columns: The titles of the coordinates' columns, in order. The default is every
            column that holds no names, ids or notes.

    Returns:
        The coordinates, as [action, coordinate].
    """
    return read_actions(path, None, _titles("action_columns", action_columns))[1]


def _titles(name: str, given: Sequence[str] | None) -> list[str]:
    if given is None:
        return []
    titles = [given] if isinstance(given, str) else list(given) if np.iterable(given) else []
    if not titles:
        raise InputError(f"{name} must be a list of titles, not {given!r}")
    return titles


def _pooled(table: ArmTable, ends: Range | None) -> ArmTable:
    """Each arm's mean, from its totals and their trials."""
    low, high = ends or (0.0, 1.0)
    means = []
    for name, lines, numbers in table.arms:
        totals, trials = numbers.T
        if (odd := (trials < 0) | (totals < low * trials) | (totals > high * trials)).any():
            at = odd.argmax()
            raise InputError(
                f"{table.place}, line {lines[at]}: rewards in [{low:g}, {high:g}] cannot total "
                f"{totals[at]:g} in {trials[at]:g} trials; check the columns, or the reward_range"
            )
        if not trials.any():
            raise InputError(f"{table.place}, line {lines[0]}: the arm {name!r} has no trials")
        mean = np.clip(totals.sum() / trials.sum(), low, high)
        means.append(ArmRows(name, lines[:1], np.array([[mean]])))
    if any((arm.numbers[:, 0] % 1).any() for arm in table.arms):
        notify(
            f"{table.place}: the totals are not whole numbers; they are divided by the trials, "
            "which is wrong for rates, and each arm pays only two rewards with that mean"
        )
    return table._replace(arms=means)


def _mean_arms(table: ArmTable, ends: Range | None) -> list[Oracle]:
    for name, lines, numbers in table.arms:
        if len(lines) > 1:
            raise InputError(
                f"{table.place}, line {lines[1]}: the arm {name!r} is given twice; "
                f"if the rows are a log, {FLAGS}"
            )
        try:
            check_mean(numbers.item(), ends)
        except InputError as error:
            mend = f"; if it is a total, {FLAGS}" * numbers.item().is_integer()
            raise InputError(f"{table.place}, line {lines[0]}: {error}{mend}") from None
    means, names = [arm.numbers.item() for arm in table.arms], [arm.name for arm in table.arms]
    return [arm.with_range(ends) if ends else arm for arm in as_oracles(means, ends, names)]


def _discrete_arms(table: ArmTable, ends: Range | None) -> list[Oracle]:
    arms = []
    for name, lines, numbers in table.arms:
        values, chances = numbers.T
        if chances.min() < 0:
            with error_context(f"{table.place}, line {lines[chances.argmin()]}"):
                checks.within("a probability", chances.min(), 0, 1)
        with error_context(f"{table.place}, line {lines[0]}, arm {name!r}"):
            # A log's propensities pass for probabilities; percentages get their own message.
            if chances.max() <= 1 and abs(chances.sum() - 1) > 0.025:
                raise InputError(
                    f"its probabilities sum to {chances.sum():.9g}, but must sum to 1; "
                    f"if the rows are a log, {FLAGS}"
                )
            arms.append(Oracle.discrete(values, chances, reward_range=ends, name=name))
    return arms


def _logged_arms(table: ArmTable, ends: Range | None, bins: int | None) -> list[Oracle]:
    logs = []
    for name, lines, numbers in table.arms:
        with error_context(f"{table.place}, line {lines[0]}, arm {name!r}"):
            rewards, *more = checks.array("the rewards and counts", numbers, 2).T
            counts = more[0] if more else np.ones(len(rewards))
            if counts.min() < 0 or not counts.any():
                raise InputError("its counts must be at least 0, and not all 0")
        logs.append((rewards, counts))
    with error_context(table.place):
        found = binning.of_samples(logs, bins, ends)
    return binned_oracles(table.place, [arm.name for arm in table.arms], found)


class DistributionTable(TomlTable):
    name: str = ""
    values: list[float]
    probabilities: list[float]


class ProblemTable(TomlTable):
    name: str = ""
    means: list[float] | None = None
    qubits: int | None = None
    random_arms: int | list[int] | None = None
    random_linear: int | list[int] | None = None
    random_actions: int | None = None
    family: str | None = None
    arms: str | None = None
    arm_column: str | None = None
    reward_column: str | None = None
    count_column: str | None = None
    trials_column: str | None = None
    arm_columns: list[str] | None = None
    action_columns: list[str] | None = None
    bins: int | None = None
    oracles: list[str] | None = None
    objective: int | None = None
    register_: list[int] | None = Field(None, alias="register")  # pydantic's models have a register
    values: list[float] | list[list[float]] | None = None
    distributions: list[DistributionTable] | None = None
    actions: str | list[list[float]] | None = None
    theta: list[float] | None = None
    action_bound: float | None = None
    theta_bound: float | None = None
    deviations: DistributionTable | None = None
    reward_range: list[float] | None = None
    features: list[float] | list[list[float]] | None = None
    tags: dict[str, Tag] | None = None
    policies: list[str | dict[str, Any]] | None = None

    def problems(self, base: Path) -> list[Problem | Family]:
        """The entry's one problem, or a family for each size that it lists."""
        given = self.model_dump(by_alias=True, exclude_none=True).keys()
        if len(given & _SOURCES) != 1:
            raise InputError(f"a problem needs exactly one of {', '.join(_SOURCES)}")
        for keys, sources, described in _COMPANIONS:
            if (stray := given & keys) and not given & sources:
                raise InputError(f"{min(stray)} is only for {described}")
        ends = None if self.reward_range is None else checks.reward_range(self.reward_range)
        if self.actions is not None:
            return [self._linear(base, ends)]
        if not given & _ARM_SOURCES:
            return [*self._families(base, ends)]
        name = self.name or PureWindowsPath(self.arms or "").stem
        arms, features = self._arms(base, ends), self.features
        return [
            MultiArmedBandit(arms, reward_range=ends, name=name, features=features, tags=self.tags)
        ]

    def _families(self, base: Path, ends: Range | None) -> Iterator[Family]:
        if self.family is not None:
            if ends is not None or ":" not in self.family:
                raise InputError('write family = "FILE.py:FUNCTION", with no reward_range')
            yield Family(
                find_class("family", {}, self.family, base), name=self.name, tags=self.tags
            )
            return
        if ends not in (None, (0, 1)):
            raise InputError("random arms and actions pay 0 or 1, so they take no reward_range")
        stated = self.random_linear if self.random_arms is None else self.random_arms
        sizes: list[Any] = stated if isinstance(stated, list) else [stated]
        if not sizes or len(set(sizes)) < len(sizes):
            raise InputError(f"give at least one size, and none twice, not {sizes}")
        actions = {} if self.random_actions is None else {"actions": self.random_actions}
        for size in sizes:
            name = f"{self.name} ({size})" if self.name and len(sizes) > 1 else self.name
            if self.random_arms is None:
                yield RandomLinear(size, **actions, name=name, tags=self.tags)
            else:
                yield RandomArms(size, name=name, tags=self.tags)

    def _arms(self, base: Path, ends: tuple[float, float] | None) -> list[Any]:
        if self.arms is not None:
            path = TABLES.files().get(self.arms) or locate(self.arms, base)
            named = self.model_dump(include=set(_COLUMNS))
            return load_arms(path, **named, reward_range=ends, bins=self.bins)
        if self.oracles is not None:
            return self._oracles([ORACLES.find(name, base) for name in self.oracles], ends)
        if self.distributions is not None:
            return [
                Oracle.discrete(d.values, d.probabilities, name=d.name) for d in self.distributions
            ]
        if self.qubits is not None:
            if ends is not None:
                raise InputError("qubits is only for means of coins that pay 0 or 1")
            return [copied_coin(mean, self.qubits) for mean in self.means or ()]
        return list(self.means or ())

    def _oracles(self, paths: list[Path], ends: Range | None) -> list[Oracle]:
        values: Any = self.values
        each = values if values and isinstance(values[0], list) else [values] * len(paths)
        if len(each) != len(paths):
            raise InputError(f"there are {len(paths)} oracles but {len(each)} lists of values")
        return [
            Oracle.from_qasm(
                path, self.objective, register=self.register_, values=own, reward_range=ends
            )
            for path, own in zip(paths, each, strict=True)
        ]

    def _linear(self, base: Path, ends: tuple[float, float] | None) -> LinearBandit:
        if self.theta is None:
            raise InputError("a linear problem needs theta")
        actions: Any = self.actions
        name = self.name
        is_table = isinstance(actions, str) and actions.lower() not in ("quarter-circle", "ball")
        if not is_table and (self.arm_column, self.action_columns) != (None, None):
            raise InputError("columns can be named only for actions from a table")
        if isinstance(actions, str):
            name = name or PureWindowsPath(actions).stem  # which takes either kind of slash
            if actions.lower() == "quarter-circle":
                actions = quarter_circle()
            elif actions.lower() == "ball":
                actions = Ball(
                    len(self.theta), 1.0 if self.action_bound is None else self.action_bound
                )
            else:
                coordinates = _titles("action_columns", self.action_columns)
                names, rows = read_actions(locate(actions, base), self.arm_column, coordinates)
                actions = dict(zip(names, rows, strict=True)) if names else rows
        return LinearBandit(
            actions,
            self.theta,
            action_bound=self.action_bound,
            theta_bound=1.0 if self.theta_bound is None else self.theta_bound,
            reward_range=ends,
            deviations=(self.deviations.values, self.deviations.probabilities)
            if self.deviations
            else None,
            name=name,
            tags=self.tags,
        )
