"""Final regret against the error rate, the gap, a tag and the horizon."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from qbandits._base.errors import InputError, unknown
from qbandits._base.markup import show
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.canvas import finish
from qbandits.reports.intervals import Interval, fitted_power
from qbandits.reports.plots import Scale, Spread
from qbandits.reports.standings import Cells, as_cells, gap, grouped, mean_regret, two_qubit_rates
from qbandits.reports.style import each_notice_once, plain

_SHIFT_POINTS = 2.2
_MOST_SHIFT_POINTS = 12.0
_UNMARKED: dict[str, Any] = {"marker": "none"}

Series = dict[str, list[CellResult]]


@each_notice_once()
def plot_noise(
    cells: Cells, ax: Axes | None = None, *, spread: Spread = "interval", yscale: Scale = "auto"
) -> Axes:
    """Draw final regret against the two-qubit error rate. A noiseless rival is a level line.

    Noise models that this rate does not tell apart, such as devices, are placed by name instead.

    Args:
        cells: A sweep's results, some of its cells, or its folder.
        ax: Where to draw. By default, on new axes.
        spread: What the bars show: the mean's 95% "interval", or the runs' deviation, "std".
        yscale: "linear", "log", or "auto", which is logarithmic if regrets differ over tenfold.

    Returns:
        The axes.
    """
    everyone, ax = as_cells(cells), style.axes_or_new(ax)
    swept = [cell for cell in everyone if not facts_of(cell).is_rival] or everyone
    rates = two_qubit_rates(swept)
    places = _x_axis(
        ax,
        {cell: rates[cell.noise] if rates else cell.noise for cell in swept},
        "two-qubit error rate" if rates else "noise",
    )

    def policy(cell: CellResult) -> str:
        return plots.policy(cell) + ", no noise" * (cell not in places)

    subject, series = _series(everyone, (plots.problem, policy, plots.horizon))
    _draw(ax, series, places, spread, yscale, joined=rates is not None)
    return finish(ax, plots.title(subject, everyone, spread))


@each_notice_once()
def plot_gap(
    cells: Cells, ax: Axes | None = None, *, spread: Spread = "interval", yscale: Scale = "auto"
) -> Axes:
    """Draw final regret against the gap between the best arm and the next.

    A line joins problems with as many arms, qubits and CX gates. Problems without a gap, such
    as linear ones and families, are left out.

    Args:
        cells: A sweep's results, some of its cells, or its folder.
        ax: Where to draw. By default, on new axes.
        spread: What the bars show: the mean's 95% "interval", or the runs' deviation, "std".
        yscale: "linear", "log", or "auto", which is logarithmic if regrets differ over tenfold.

    Returns:
        The axes.
    """
    gaps = {cell: least for cell in as_cells(cells) if (least := gap(cell))}
    if not gaps:
        raise InputError("none of these problems has a gap: it takes fixed arms whose means differ")
    listed, ax = list(gaps), style.axes_or_new(ax)
    subject, series = _series(listed, (shape_of(listed), plots.policy, plots.horizon, plots.noise))
    _draw(ax, series, _x_axis(ax, gaps, "gap"), spread, yscale)
    return finish(ax, plots.title(subject, listed, spread))


@each_notice_once()
def plot_tag(
    cells: Cells,
    tag: str,
    ax: Axes | None = None,
    *,
    spread: Spread = "interval",
    yscale: Scale = "auto",
) -> Axes:
    """Draw final regret against one of the problems' tags. Problems without it are left out.

    Values that are not all numbers are placed by name. Problems that share a value get lines of
    their own, by the other tags that tell them apart, or else by their names.

    Args:
        cells: A sweep's results, some of its cells, or its folder.
        tag: The name of the tag, such as "dimension".
        ax: Where to draw. By default, on new axes.
        spread: What the bars show: the mean's 95% "interval", or the runs' deviation, "std".
        yscale: "linear", "log", or "auto", which is logarithmic if regrets differ over tenfold.

    Returns:
        The axes.
    """
    everyone = as_cells(cells)
    if not (names := {name for cell in everyone for name in cell.tags}):
        raise InputError('none of these problems has tags; give them some, as in tags={"size": 4}')
    if not isinstance(tag, str) or tag not in names:
        raise unknown("tag", str(tag), names)
    values = {cell: cell.tags[tag] for cell in everyone if tag in cell.tags}
    listed, ax = list(values), style.axes_or_new(ax)
    parts = rest_of_tags(listed, tag), plots.policy, plots.horizon, plots.noise
    subject, series = _series(listed, parts)
    _draw(ax, series, _x_axis(ax, values, tag), spread, yscale, joined=_are_numbers(values))
    return finish(ax, plots.title(subject, listed, spread))


@each_notice_once()
def plot_horizon(
    cells: Cells, ax: Axes | None = None, *, spread: Spread = "interval", yscale: Scale = "auto"
) -> Axes:
    """Draw final regret against the horizon, on a logarithmic axis, with fitted powers.

    Each line is a least-squares fit of the logarithms, and the legend gives its slope: 1 for
    linear regret, 1/2 for a square root, and near 0 for a logarithm.

    Args:
        cells: A sweep's results, some of its cells, or its folder.
        ax: Where to draw. By default, on new axes.
        spread: What the bars show: the mean's 95% "interval", or the runs' deviation, "std".
        yscale: "linear", "log", or "auto", which is logarithmic here.

    Returns:
        The axes.
    """
    listed = as_cells(cells)
    subject, series = _series(listed, (plots.problem, plots.policy, plots.noise))
    if all(len({cell.horizon for cell in group}) < 2 for group in series.values()):
        raise InputError("a slope needs two or more horizons; plot_regret shows a single one")
    ax = style.axes_or_new(ax)
    fits = [fitted_slope(group) for group in series.values()]
    named = {
        f"{name}: {_slope_text(fit and fit[0])}": group
        for (name, group), fit in zip(series.items(), fits, strict=True)
    }
    horizons = {cell: float(cell.horizon) for cell in listed}
    style.log_axis(ax, "x", list(horizons.values()))
    ax.set_xlabel("horizon")
    looks = _draw(ax, named, horizons, spread, "log" if yscale == "auto" else yscale, joined=False)
    for group, fit, look in zip(series.values(), fits, looks, strict=True):
        if fit:
            xs = np.geomspace(min(c.horizon for c in group), max(c.horizon for c in group))
            ax.plot(xs, np.exp(fit[1]) * xs ** fit[0].value, **look | _UNMARKED, zorder=1)
    return finish(ax, plots.title(subject, listed, spread))


def fitted_slope(cells: Sequence[CellResult]) -> tuple[Interval, float] | None:
    """Return the slope and intercept of log regret against log horizon, if they exist."""
    if len({cell.horizon for cell in cells}) < 2 or not all(cell.mean_regret for cell in cells):
        return None
    return fitted_power([cell.horizon for cell in cells], [mean_regret(cell) for cell in cells])


def shape_of(cells: Sequence[CellResult]) -> plots.Part:
    """Return what must be equal for problems to differ in their gaps alone."""
    shapes = {}
    for problem, (cell, *_) in grouped(cells, lambda cell: cell.problem).items():
        facts = facts_of(cell)
        qubits = facts.oracle_qubits
        shapes[problem] = f"{facts.arms:,} arms of {qubits} qubit{'s' * (qubits > 1)}"
        if qubits > 1:
            shapes[problem] += f", {facts.cx_per_iterate:,} CX an iterate"
    return lambda cell: shapes[cell.problem]


def rest_of_tags(cells: Sequence[CellResult], tag: str) -> plots.Part:
    """Return what tells apart the problems that have the same value of `tag`."""
    problems = {cell.problem: cell for cell in cells}.values()
    ties = grouped(problems, lambda cell: cell.tags[tag]).values()
    names = dict.fromkeys(name for cell in problems for name in cell.tags)
    telling = [n for n in names if any(len({c.tags.get(n) for c in tie}) > 1 for tie in ties)]

    def others(cell: CellResult) -> str:
        return plain(
            ", ".join(f"{name} {cell.tags[name]}" for name in telling if name in cell.tags)
        )

    return others if all(len(set(map(others, tie))) == len(tie) for tie in ties) else plots.problem


def _series(cells: list[CellResult], parts: Sequence[plots.Part]) -> tuple[str, Series]:
    subject, names = plots.split(cells, parts)
    return subject, grouped(cells, dict(zip(cells, names, strict=True)).__getitem__)


def _draw(
    ax: Axes,
    series: Series,
    places: Mapping[CellResult, float],
    spread: Spread,
    yscale: Scale,
    *,
    joined: bool = True,
) -> list[dict[str, Any]]:
    """Draw each series' points and bars, and return their styles. No place means a level line."""
    plots.check_choices(spread, yscale)
    looks = plots.policy_looks([group[0] for group in series.values()])
    reach: list[float] = []
    for index, ((name, group), look) in enumerate(zip(series.items(), looks, strict=True)):
        cells = sorted(group, key=lambda cell: places.get(cell, 0))
        means, lows, highs = np.array([plots.regret_bar(c, spread) for c in cells], dtype=float).T
        known = ~np.isnan(lows)
        # A lower limit near zero would squeeze all else on a logarithmic axis.
        reach += [*means, *np.maximum(lows, means / 5)[known], *highs[known]]
        if cells[0] not in places:
            ax.axhline(means[0], label=name, **look | _UNMARKED)
            if known[0]:
                ax.axhspan(lows[0], highs[0], color=look["color"], alpha=0.15, linewidth=0)
            continue
        xs, shift = np.array([places[cell] for cell in cells]), _shift(ax, index, len(series))
        look |= shift
        is_line = joined and len(set(xs)) == len(xs)
        ax.plot(xs, means, label=name, **(look if is_line else look | {"linestyle": "none"}))
        ax.vlines(xs[known], lows[known], highs[known], look["color"], linewidth=0.8, **shift)
    finals = [cell.mean_regret for group in series.values() for cell in group]
    if yscale == "log" or (yscale == "auto" and style.is_wide(finals, 10)):
        style.log_axis(ax, "y", reach)
    else:
        style.linear_axis(ax, "y", 0, 1.06 * max(reach))
    ax.set_ylabel("final regret")
    return looks


def _shift(ax: Axes, index: int, count: int) -> dict[str, Any]:
    """Return a transform that sets a series a little to the side, so that no bar hides another."""
    points = (index - (count - 1) / 2) * min(_SHIFT_POINTS, _MOST_SHIFT_POINTS / count)
    return {
        "transform": ax.transData + ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
    }


def _are_numbers(values: Mapping[CellResult, object]) -> bool:
    return not any(isinstance(value, str | bool) for value in values.values())


def _x_axis(ax: Axes, values: Mapping[CellResult, Any], label: str) -> dict[CellResult, float]:
    """Set up an axis of numbers or of names, and return each cell's place on it."""
    ax.set_xlabel(plain(label), fontfamily=style.families([label]))
    distinct = list(dict.fromkeys(values.values()))
    if not _are_numbers(values):
        names = [plain(show(value), 24) for value in distinct]
        style.name_ticks(ax, "x", range(len(names)), names)
        ax.set_xlim(-0.5, len(names) - 0.5)
        return {cell: distinct.index(value) for cell, value in values.items()}
    least, most = min(distinct), max(distinct)
    if style.is_wide(distinct) and least >= 0:
        style.log_axis(ax, "x", distinct)
    else:
        margin = 0.06 * (most - least or abs(most) or 1)
        is_whole = all(isinstance(value, int) for value in distinct)
        style.linear_axis(ax, "x", least - margin, most + margin, integer=is_whole)
    return dict(values)


def _slope_text(slope: Interval | None) -> str:
    if slope is None:
        return "no slope"
    limits = "" if slope.low is None else f" [{slope.low:z.2f}, {slope.high:z.2f}]"
    return f"slope {slope.value:z.2f}{limits}".replace(" ", "\N{NO-BREAK SPACE}")
