"""Final regret against the error rate, the gap and the horizon, with 95% intervals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from qbandits._base.errors import InputError
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.canvas import finish
from qbandits.reports.intervals import Interval, fitted_power
from qbandits.reports.standings import Cells, as_cells, gap, grouped, mean_regret, two_qubit_rates
from qbandits.reports.style import each_notice_once, plain

_SHIFT_POINTS = 2.2
_MOST_SHIFT_POINTS = 12.0

Series = dict[str, list[CellResult]]


@each_notice_once()
def plot_noise(cells: Cells, ax: Axes | None = None) -> Axes:
    """Final regret against the two-qubit error rate, with 95% intervals.

    Noise models that this rate does not tell apart, such as devices, are placed by name instead.
    """
    listed, ax = as_cells(cells), style.axes_or_new(ax)
    subject, series = _series(listed, (plots.problem, plots.policy, plots.horizon))
    rates = two_qubit_rates(listed)
    names = list(dict.fromkeys(cell.noise for cell in listed))
    places = rates or {name: float(index) for index, name in enumerate(names)}
    if rates is None:
        style.name_ticks(ax, "x", range(len(names)), [plain(name, 24) for name in names])
        ax.set(xlabel="noise", xlim=(-0.5, len(names) - 0.5))
    else:
        _x_axis(ax, list(rates.values()), "two-qubit error rate")
    reach = _draw(ax, series, lambda cell: places[cell.noise], joined=rates is not None)
    _y_axis(ax, listed, reach)
    return finish(ax, plots.title(subject, listed))


@each_notice_once()
def plot_gap(cells: Cells, ax: Axes | None = None) -> Axes:
    """Final regret against the gap between the best arm and the next, with 95% intervals.

    A line joins problems with as many arms, qubits and CX gates. Problems without a gap, such
    as linear ones and random arms, are left out.
    """
    gaps = {cell: least for cell in as_cells(cells) if (least := gap(cell))}
    if not gaps:
        raise InputError("none of these problems has a gap: it takes fixed arms whose means differ")
    listed, ax = list(gaps), style.axes_or_new(ax)
    subject, series = _series(listed, (shape_of(listed), plots.policy, plots.horizon, plots.noise))
    _x_axis(ax, list(gaps.values()), "gap")
    _y_axis(ax, listed, _draw(ax, series, gaps.__getitem__))
    return finish(ax, plots.title(subject, listed))


@each_notice_once()
def plot_horizon(cells: Cells, ax: Axes | None = None) -> Axes:
    """Final regret against the horizon on logarithmic axes, with 95% intervals.

    Each line is a least-squares fit, and the legend gives its slope: 1 for linear regret, 1/2
    for a square root, and near 0 for a logarithm.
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
    style.log_axis(ax, "x", [cell.horizon for cell in listed])
    reach = _draw(ax, named, lambda cell: cell.horizon, joined=False)
    for index, (group, fit) in enumerate(zip(series.values(), fits, strict=True)):
        if fit:
            ends = np.array([pick(cell.horizon for cell in group) for pick in (min, max)], float)
            line = np.exp(fit[1]) * ends ** fit[0].value
            look = style.line_style(index, len(series), marker="none", zorder=1.5)
            ax.plot(ends, line, **look, **_shift(ax, index, len(series)))
            reach += list(line)
    style.log_axis(ax, "y", reach)
    ax.set(xlabel="horizon", ylabel="final regret")
    return finish(ax, plots.title(subject, listed))


def fitted_slope(cells: Sequence[CellResult]) -> tuple[Interval, float] | None:
    """The slope and intercept of log regret against log horizon, if these logarithms exist."""
    if len({cell.horizon for cell in cells}) < 2 or not all(cell.mean_regret for cell in cells):
        return None
    return fitted_power([cell.horizon for cell in cells], [mean_regret(cell) for cell in cells])


def shape_of(cells: Sequence[CellResult]) -> plots.Part:
    """What must be equal for problems to differ in their gaps alone."""
    shapes = {}
    for problem, (cell, *_) in grouped(cells, lambda cell: cell.problem).items():
        facts = facts_of(cell)
        qubits = facts.oracle_qubits
        shapes[problem] = f"{facts.arms:,} arms of {qubits} qubit{'s' * (qubits > 1)}"
        if qubits > 1:
            shapes[problem] += f", {facts.cx_per_iterate:,} CX an iterate"
    return lambda cell: shapes[cell.problem]


def _series(cells: list[CellResult], parts: Sequence[plots.Part]) -> tuple[str, Series]:
    subject, names = plots.split(cells, parts)
    return subject, grouped(cells, dict(zip(cells, names, strict=True)).__getitem__)


def _draw(
    ax: Axes, series: Series, place: Callable[[CellResult], float], *, joined: bool = True
) -> list[float]:
    """Draws each series' points and bars, and gives the heights that they reach."""
    reach: list[float] = []
    for index, (name, group) in enumerate(series.items()):
        cells = sorted(group, key=place)
        xs = [place(cell) for cell in cells]
        means, lows, highs = np.array([mean_regret(c).interval() for c in cells], dtype=float).T
        look, shift = style.line_style(index, len(series)), _shift(ax, index, len(series))
        if not joined or len(set(xs)) < len(xs):
            look["linestyle"] = "none"
        ax.plot(xs, means, label=name, **look, **shift)
        known = ~np.isnan(lows)
        bars = np.array(xs)[known], lows[known], highs[known]
        ax.vlines(*bars, color=look["color"], linewidth=0.8, **shift)
        # A lower limit near zero would squeeze all else on a logarithmic axis.
        reach += [*means, *np.maximum(lows, means / 5)[known], *highs[known]]
    return reach


def _shift(ax: Axes, index: int, count: int) -> dict[str, Any]:
    """Each series stands a little to the side, so that no bar hides another."""
    points = (index - (count - 1) / 2) * min(_SHIFT_POINTS, _MOST_SHIFT_POINTS / count)
    return {
        "transform": ax.transData + ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
    }


def _x_axis(ax: Axes, values: list[float], label: str) -> None:
    if style.is_wide(values):
        style.log_axis(ax, "x", values)
    else:
        margin = 0.06 * (max(values) - min(values) or max(values) or 1)
        style.linear_axis(ax, "x", min(values) - margin, max(values) + margin)
    ax.set_xlabel(label)


def _y_axis(ax: Axes, cells: list[CellResult], reach: list[float]) -> None:
    if style.is_wide([cell.mean_regret for cell in cells], 10):
        style.log_axis(ax, "y", reach)
    else:
        style.linear_axis(ax, "y", 0, 1.06 * max(reach))
    ax.set_ylabel("final regret")


def _slope_text(slope: Interval | None) -> str:
    if slope is None:
        return "no slope"
    limits = "" if slope.low is None else f" [{slope.low:z.2f}, {slope.high:z.2f}]"
    return f"slope {slope.value:z.2f}{limits}".replace(" ", "\N{NO-BREAK SPACE}")
