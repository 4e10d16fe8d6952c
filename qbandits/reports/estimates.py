"""Estimators side by side: their table, and their error against their true oracle calls."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits._base.markup import Table, facts_table, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rows = Sequence[dict[str, Any]]
_FAILURE = "A failure is an error above epsilon. Calls are true oracle calls."
_CURVE = (
    "The signal falls by the decay at each call. Without noise the contrast is 1 and the rest "
    "are 0. The intervals rest on this model; those of --estimator adaptive are proved."
)
_COLUMNS = (
    *("noise", "estimator", "epsilon", "mean_calls", "mean_error", "largest_error"),
    *("failure_rate", "interval_miss_rate", "floor"),
)


def estimate_tables(rows: Rows) -> list[Table]:
    """One row's facts and the noise that it learnt, or one table of several rows."""
    first = rows[0]
    title = f"{len(first['runs']):,} estimates"
    if len(rows) > 1:
        keys = [key for key in _COLUMNS if any(row[key] is not None for row in rows)]
        title += f" a row, of a mean of {first['mean']:.6g}, at delta = {first['delta']:g}"
        return [Table(title, spaced(keys), [[row[key] for key in keys] for row in rows], _FAILURE)]
    keys = [key for key in first if key not in ("learnt_noise", "runs")]
    tables = [facts_table(title, first, keys, _FAILURE)]
    if learnt := first["learnt_noise"]:
        tables.append(facts_table("Noise learnt (medians)", learnt, learnt, _CURVE))
    return tables


def save_error_plot(rows: Rows, folder: Path) -> Path:
    """The PNG of error against calls, a panel for each noise model. A PDF stands beside it."""
    from qbandits.reports.canvas import Panel, save_picture  # Matplotlib is slow to load

    noises = dict.fromkeys(row["noise"] for row in rows)
    save_picture(folder, "error", [Panel(partial(_draw_errors, rows, noise)) for noise in noises])
    return folder / "error.png"


def _draw_errors(rows: Rows, noise: str, ax: "Axes") -> None:
    from qbandits.reports import style
    from qbandits.reports.canvas import finish

    style.axes_or_new(ax)
    names = list(dict.fromkeys(row["estimator"] for row in rows))
    for index, name in enumerate(names):
        own = [row for row in rows if (row["noise"], row["estimator"]) == (noise, name)]
        points = sorted((row["mean_calls"], row["mean_error"]) for row in own)
        look = style.line_style(index, len(names))
        ax.plot(*zip(*points, strict=True), label=style.plain(name), **look)
    style.log_axis(ax, "x", [row["mean_calls"] for row in rows])
    style.log_axis(ax, "y", [row["mean_error"] for row in rows])
    ax.set(xlabel="mean oracle calls", ylabel="mean absolute error")
    finish(ax, f"noise: {style.plain(noise)}; {len(rows[0]['runs']):,} estimates a point")
