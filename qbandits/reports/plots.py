"""Plots of a cell's rounds. Each takes Matplotlib axes, or makes some, and returns them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from qbandits._base import checks
from qbandits._base.checks import Integers
from qbandits._base.errors import InputError
from qbandits._base.markup import show
from qbandits.bandits.run import Run
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import style
from qbandits.reports.canvas import Panel, finish
from qbandits.reports.intervals import Interval, Mean
from qbandits.reports.standings import Cells, as_cells, mean_regret, with_delta
from qbandits.reports.style import each_notice_once, plain, wrap

Part = Callable[[CellResult], str]
Spread = Literal["interval", "std", "deviation"]
Scale = Literal["auto", "linear", "log"]
_NAMED_ARMS = 6
_LOG_RANGE = 1e5
_SPREADS = {"interval": "95% interval", **dict.fromkeys(("std", "deviation"), "standard deviation")}
MOST_ROWS = 8
_NAME_POINTS = 85


def problem(cell: CellResult) -> str:
    return plain(cell.problem)


def policy(cell: CellResult) -> str:
    return plain(with_delta(cell))


def horizon(cell: CellResult) -> str:
    return f"T\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{cell.horizon:,}"


def noise(cell: CellResult) -> str:
    return "no noise" if cell.noise == "none" else f"noise {plain(cell.noise)}"


def split(
    cells: Sequence[CellResult], parts: Sequence[Part] = (problem, policy, horizon, noise)
) -> tuple[str, list[str]]:
    """Return what the cells share, for a title, and what tells each apart, for a legend."""
    columns = {part: [part(cell) for cell in cells] for part in parts}
    varying = [column for column in columns.values() if len(set(column)) > 1]
    shared = [columns[part][0] for part in parts if len(set(columns[part])) == 1]
    labels = zip(*varying or [list(map(policy, cells))], strict=True)
    return ", ".join(filter(None, shared)), [", ".join(filter(None, each)) for each in labels]


def title(subject: str, cells: Sequence[CellResult], spread: Spread = "interval") -> str:
    """Return the subject, and below it how the numbers were made."""
    least, most = (pick(cell.runs for cell in cells) for pick in (min, max))
    runs = f"{least:,} to {most:,}" if least < most else f"{most:,}"
    shown = f"mean, {_SPREADS[spread]} of {runs} runs" if most > 1 else "one run"
    accounting = " and ".join(sorted({cell.accounting for cell in cells}))
    return f"{subject}\n{shown}; “{accounting}” accounting".lstrip("\n")


def policy_looks(lines: Sequence[CellResult]) -> list[dict[str, Any]]:
    """Return a line style for each cell, in the colour that its policy has in the whole study.

    Dashes and markers follow the policy too, unless it has several of the lines.
    """
    in_studies = (name for cell in lines for name in facts_of(cell).policies)
    names = list(dict.fromkeys([*in_studies, *(cell.policy for cell in lines)]))
    places = [names.index(cell.policy) for cell in lines]
    shapes = places if len(set(places)) == len(places) else range(len(lines))
    return [
        style.line_style(shape, len(lines), color=style.colour(place, len(names)))
        for shape, place in zip(shapes, places, strict=True)
    ]


def check_choices(spread: Spread, yscale: Scale) -> None:
    checks.one_of("spread", spread, _SPREADS)
    checks.one_of("yscale", yscale, ("auto", "linear", "log"))


def regret_bar(cell: CellResult, spread: Spread, checkpoint: int = -1) -> Interval:
    """Return the mean regret at a checkpoint, and the ends of its bar."""
    if spread == "interval" or cell.runs < 2:
        return mean_regret(cell, checkpoint).interval()
    mean, deviation = cell.curves[:, checkpoint].mean(), cell.curves[:, checkpoint].std(ddof=1)
    return Interval(mean, max(mean - deviation, 0), mean + deviation)


@each_notice_once()
def plot_regret(
    cells: Cells | Run,
    ax: Axes | None = None,
    *,
    log: bool = False,
    spread: Spread = "interval",
    yscale: Scale | None = None,
) -> Axes:
    """Draw mean regret against rounds: a line for each cell, or the line of a single run.

    Each line has its bars at rounds of its own, so that none hides another.

    Args:
        cells: A sweep's results, some of its cells, its folder, or one run.
        ax: Where to draw. By default, on new axes.
        log: Whether rounds are on a logarithmic axis.
        spread: What the bars show: the mean's 95% "interval", or the runs' standard deviation,
            as "std" or "deviation".
        yscale: "linear", "log", or "auto", which is logarithmic if the final regrets differ more
            than thirtyfold. The default is "auto" with `log`, and otherwise "linear".

    Returns:
        The axes.
    """
    check_choices(spread, yscale := yscale or ("auto" if log else "linear"))
    if isinstance(cells, Run):
        ax = style.axes_or_new(ax)
        ax.plot(cells.rounds, cells.curve, color=style.COLOURS[0], linewidth=1.1)
        _regret_axes(ax, cells.horizon, [cells.regret], cells.regret, log, yscale)
        return finish(ax, f"one run, regret {show(cells.regret)}; “{cells.accounting}” accounting")
    listed = as_cells(cells)
    subject, names = split(listed)
    looks = [look | {"label": name} for look, name in zip(policy_looks(listed), names, strict=True)]
    ax = draw_curves(style.axes_or_new(ax), listed, looks, spread, yscale, log=log)
    return finish(ax, title(subject, listed, spread))


def draw_curves(
    ax: Axes,
    cells: list[CellResult],
    looks: Sequence[dict[str, Any]],
    spread: Spread,
    yscale: Scale,
    *,
    log: bool = False,
) -> Axes:
    """Return the axes with each cell's mean regret and bars. `looks` are arguments of `plot`."""
    horizon, top = max(cell.horizon for cell in cells), 0.0
    for index, (cell, look) in enumerate(zip(cells, looks, strict=True)):
        marks = _marks(cell.rounds, _first_round(horizon, log), index, len(cells), log)
        ax.plot(cell.rounds, cell.curves.mean(axis=0), markevery=marks, **look)
        top = max(top, cell.mean_regret)
        if cell.runs > 1:
            _, lows, highs = np.array([regret_bar(cell, spread, mark) for mark in marks]).T
            ax.vlines(cell.rounds[marks], lows, highs, color=look["color"], linewidth=0.8)
            top = max(top, highs.max())
    _regret_axes(ax, horizon, [cell.mean_regret for cell in cells], top, log, yscale)
    return ax


def _first_round(horizon: int, log: bool) -> float:
    return max(1, horizon / _LOG_RANGE) if log else 0


def _marks(rounds: Integers, first: float, index: int, count: int, log: bool) -> list[int]:
    """Return the checkpoints at which line `index` of `count` has a marker and a bar."""
    each = 4 if count <= 5 else 3
    shares = (np.arange(each) + (index + 0.6) / count) / each
    places, start = (np.log(rounds), np.log(first)) if log else (rounds, first)
    shares = 0.4 + 0.6 * shares if log else shares  # the early rounds hold little regret
    wanted = start + shares * (places[-1] - start)
    return sorted({int(np.abs(places - place).argmin()) for place in wanted})


def _regret_axes(
    ax: Axes, horizon: int, finals: list[float], top: float, log: bool, yscale: Scale
) -> None:
    if len(ax.lines) > len(finals):  # an earlier call drew on these axes too
        horizon, top = max(horizon, int(ax.dataLim.x1)), max(top, ax.dataLim.y1)
    if log:
        style.log_axis(ax, "x", [_first_round(horizon, log), max(2, horizon)], margin=0)
    else:
        style.linear_axis(ax, "x", 0, horizon)
    if yscale == "log" or (yscale == "auto" and style.is_wide(finals) and min(finals) > 0):
        style.log_axis(ax, "y", [*np.divide(finals, 20), top], margin=0.03)
    else:
        style.linear_axis(ax, "y", 0, 1.05 * top)
    ax.set(xlabel="rounds", ylabel="regret")


@each_notice_once()
def plot_stages(
    run: Run, ax: Axes | None = None, *, arm_names: Sequence[str] | None = None
) -> Axes:
    """Draw one run's timeline: each stage's rounds, at the height of its estimate and interval.

    Args:
        run: A run that has stages, such as `cell.run(0)`.
        ax: Where to draw. By default, on new axes.
        arm_names: Those of the run's cell or problem. By default, arms are numbered.

    Returns:
        The axes.
    """
    return _timeline(run, ax, arm_names)


def stages_panel(cell: CellResult, index: int) -> Panel:
    subject = f"{split([cell])[0]}, run {index}"
    return Panel(lambda ax: _timeline(cell.run(index), ax, cell.arm_names, subject))


def _timeline(
    run: Run, ax: Axes | None, arm_names: Sequence[str] | None, subject: str = ""
) -> Axes:
    if not isinstance(run, Run):
        raise InputError(f"expected one run, such as cell.run(0), not {type(run).__name__}")
    if not run.stages:
        raise InputError("this run has no stages: its policy plays single rounds")
    if arm_names is not None and len(arm_names) <= (most := max(s.arm for s in run.stages)):
        raise InputError(f"arm_names has no name for arm {most}")
    ax = style.axes_or_new(ax)

    def name(arm: int) -> str:
        return "action" if arm < 0 else f"arm {arm}" if arm_names is None else plain(arm_names[arm])

    first, by_arm = max(1, run.stages[0].rounds / 2), defaultdict(list)
    for stage in run.stages:
        if stage.estimate is not None:
            by_arm[stage.arm].append(
                (stage.start + 1, stage.rounds, stage.estimate, stage.low, stage.high)
            )
    leading = sorted(by_arm, key=lambda arm: -sum(row[1] for row in by_arm[arm]))[:_NAMED_ARMS]
    groups = [(name(arm), by_arm[arm]) for arm in sorted(leading)]
    if others := [row for arm, rows in by_arm.items() if arm not in leading for row in rows]:
        groups.append(("other arms", others))
    for index, (label, rows) in enumerate(groups):
        starts, lengths, estimates, lows, highs = np.array(rows, dtype=float).T
        look = style.line_style(index, len(groups), linestyle="none", markersize=3)
        colour = look["color"]
        ax.bar(starts, highs - lows, lengths, lows, align="edge", color=colour, alpha=0.25, lw=0)
        ax.hlines(estimates, starts, starts + lengths, color=colour, linewidth=0.8)
        ax.plot(np.sqrt(starts.clip(first) * (starts + lengths)), estimates, label=label, **look)
    if (last := run.stages[-1]).estimate is None:
        label = f"{name(last.arm)}, no estimate"
        ax.axvspan(last.start + 1, run.horizon + 1, color="0.92", zorder=0, label=label)
    style.linear_axis(ax, "y", *ax.get_ylim())
    style.log_axis(ax, "x", [first, run.horizon + 1], margin=0)
    ax.set(xlabel="rounds", ylabel="estimate and interval")
    facts = f"{len(run.stages):,} stages, regret {show(run.regret)}; “{run.accounting}” accounting"
    return finish(ax, f"{subject}\n{facts}".lstrip("\n"))


@each_notice_once()
def plot_pulls(cells: Cells, ax: Axes | None = None) -> Axes:
    """Draw the mean number of rounds on each arm of one problem, with 95% intervals.

    The best arm is at the top. Of more than eight arms, those least played share one row.

    Args:
        cells: Results, cells or a folder, of one problem with finitely many arms.
        ax: Where to draw. By default, on new axes.

    Returns:
        The axes.
    """
    listed = as_cells(cells)
    rows, ax = arm_rows(listed), style.axes_or_new(ax)
    subject, names = split(listed)
    looks = policy_looks(listed)
    reach: list[float] = []
    for index, (cell, name) in enumerate(zip(listed, names, strict=True)):
        means, lows, highs = np.array([rounds_on(cell, arms) for arms in rows], dtype=float).T
        places = np.arange(len(rows)) + 0.8 * ((index + 0.5) / len(listed) - 0.5)
        look: dict[str, Any] = looks[index] | {"linestyle": "none"}
        ax.plot(means, places, label=name, **look)
        reach += list(means)
        if cell.runs > 1:
            ax.hlines(places, lows, highs, color=look["color"], linewidth=0.8)
            reach += [*np.maximum(lows, means / 5), *highs]
    rules = np.arange(1, len(rows)) - 0.5
    ax.hlines(rules, 0, 1, transform=ax.get_yaxis_transform(), color="0.85", linewidth=0.5)
    if style.is_wide(reach):
        style.log_axis(ax, "x", reach)
    else:
        style.linear_axis(ax, "x", 0, 1.05 * max(reach))
    style.name_ticks(ax, "y", range(len(rows)), [_row_label(listed[0], arms) for arms in rows])
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="rounds on the arm", ylim=(len(rows) - 0.5, -0.5))
    return finish(ax, title(subject, listed))


def arm_rows(cells: list[CellResult]) -> list[list[int]]:
    """Return each row's arms: the best and those most played, best first, and then the rest."""
    if len({cell.problem for cell in cells}) > 1:
        raise InputError("pulls are shown for one problem; pick it with select(problem=...)")
    played = np.sum([_pulls(cell).mean(axis=0) / cell.horizon for cell in cells], axis=0)
    means = np.array(facts_of(cells[0]).means or np.zeros(len(played)))
    played[means.argmax()] = np.inf
    order = np.argsort(-played, kind="stable").tolist()
    named = len(order) if len(order) <= MOST_ROWS else MOST_ROWS - 1
    rows = [[arm] for arm in sorted(order[:named], key=lambda arm: (-means[arm], arm))]
    return rows + [order[named:]] * (named < len(order))


def rounds_on(cell: CellResult, arms: list[int]) -> Interval:
    rounds, horizon = _pulls(cell)[:, arms].sum(axis=1, dtype=float), cell.horizon
    if rounds.mean() <= horizon / 2:
        return Mean(rounds, cell.indices, horizon).interval()
    # The heavy tail is in the rounds spent elsewhere. So two arms' intervals mirror each other.
    rest, low, high = Mean(horizon - rounds, cell.indices, horizon).interval()
    if low is None or high is None:
        return Interval(horizon - rest)
    return Interval(horizon - rest, horizon - high, horizon - low)


def has_telling_pulls(cell: CellResult) -> bool:
    """Return False for families and large action sets, where an arm's number means little."""
    facts = facts_of(cell)
    if facts.means is None or (facts.is_linear and len(facts.means) > MOST_ROWS):
        return False
    return cell.pulls is not None


def row_name(cell: CellResult, arms: list[int]) -> str:
    assert cell.arm_names is not None
    return cell.arm_names[arms[0]] if len(arms) == 1 else f"{len(arms):,} others"


def _row_label(cell: CellResult, arms: list[int]) -> str:
    name, means = plain(row_name(cell, arms), 36), facts_of(cell).means
    name = wrap(name, style.small_size(), _NAME_POINTS)
    return f"{name}\nmean {means[arms[0]]:.4g}" if means and len(arms) == 1 else name


def _pulls(cell: CellResult) -> Integers:
    if cell.arm_names is None:
        raise InputError(f"{cell.problem!r} has infinitely many actions, so no pulls per arm")
    if cell.pulls is None:
        raise InputError(
            f"the pulls of {cell.policy!r} were not stored, as format 1 kept none for classical "
            "policies; run it again in a new folder"
        )
    return cell.pulls
