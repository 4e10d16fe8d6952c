"""What policies that stop have cost, and how often they named a wrong arm."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv

from qbandits._base.markup import Numeral, Table, show
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports.intervals import Mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[str, Any]
_TIE = 1e-9  # of the widest gap that a problem can have
_TAIL = 0.025
_LABELS = ("problem", "policy", "noise", "delta", "horizon", "accounting", "runs", "id")


def best_arm_row(cell: CellResult) -> Row:
    """Return a cell's calls and errors. A run that named no arm counts at its whole budget."""
    stages = cell.stages()
    # A stage without shots or an accuracy is the rest of a run, on the arm that was named.
    named = stages[(stages["shots"] == 0) & np.isnan(stages["epsilon"])]
    calls = np.full(cell.runs, float(cell.horizon))
    calls[cell.indices.searchsorted(named["run"])] = named["start"]
    scale = max(facts_of(cell).widest_gap, np.abs(facts_of(cell).means or 0).max())
    errors = int(np.count_nonzero(named["regret"] > _TIE * scale * named["rounds"]))
    mean, low, high = Mean(calls, cell.indices, cell.horizon).interval()
    names = cell.arm_names
    tally = Counter(names[arm] if names else "an action" for arm in named["arm"].tolist())
    return {key: getattr(cell, key) for key in _LABELS} | {
        "mean_calls": mean,
        "calls_low": low,
        "calls_high": high,
        "calls_p95": float(np.quantile(calls, 0.95, method="higher")),
        "most_calls": float(calls.max()),
        "error_rate": errors / cell.runs,
        **dict(zip(("error_low", "error_high"), _exact_limits(errors, cell.runs), strict=True)),
        "unfinished": cell.runs - len(named),
        "named": dict(tally.most_common()),
    }


def _exact_limits(errors: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a rate."""
    low = betaincinv(errors, runs - errors + 1, _TAIL) if errors else 0.0
    high = betaincinv(errors + 1, runs - errors, 1 - _TAIL) if errors < runs else 1.0
    return float(low), float(high)


def best_arm_table(rows: Sequence[Row]) -> Table:
    """Return the rows as a table. What they all share stands once, in its title."""
    columns: dict[str, list[Any]] = {
        key: [row[key] for row in rows] for key in ("problem", "policy", "noise", "delta", "runs")
    }
    columns["budget"] = [row["horizon"] for row in rows]
    shared = [
        f"{key}: {show(value)}"
        for key in ("problem", "delta", "runs", "budget")
        if len(set(columns[key])) == 1 and (value := columns.pop(key)[0]) is not None
    ]
    columns |= {
        "mean calls": [_calls(row) for row in rows],
        "95% interval": [_limits(row["calls_low"], row["calls_high"], ",.0f") for row in rows],
        "95th percentile": [round(row["calls_p95"]) for row in rows],
        "most": [round(row["most_calls"]) for row in rows],
        "error rate": [row["error_rate"] for row in rows],
        "its interval": [_limits(row["error_low"], row["error_high"], ".2g") for row in rows],
        "unfinished": [row["unfinished"] for row in rows],
        "arm named most": [next(iter(row["named"]), None) for row in rows],
    }
    title = f"Calls to name the best arm ({rows[0]['accounting']} accounting)\n{'; '.join(shared)}"
    note = "The error rate is the share of all runs that named an arm other than a best one."
    if any(row["unfinished"] for row in rows):
        note += (
            " An unfinished run named no arm: its budget ran out, as it does on tied arms, or noise"
            " stopped its intervals shrinking. It counts at the whole budget, so a mean marked >"
            " is only a lower bound, and its interval and tail stop at the budget too."
        )
    return Table(title.strip(), list(columns), list(zip(*columns.values(), strict=True)), note)


def _calls(row: Row) -> Numeral:
    return Numeral(f"{'> ' * bool(row['unfinished'])}{row['mean_calls']:,.0f}")


def _limits(low: float | None, high: float | None, form: str) -> Numeral | None:
    return None if low is None else Numeral(f"[{low:{form}}, {high:{form}}]")


def draw_calls(rows: Sequence[Row], ax: "Axes") -> None:
    """Draw each row's mean calls, with a line from there to its 95th percentile."""
    from qbandits.reports import style  # Matplotlib is slow to load
    from qbandits.reports.canvas import finish

    style.axes_or_new(ax)
    varied = [key for key in _LABELS[:5] if key == "policy" or len({r[key] for r in rows}) > 1]
    names = [
        style.plain(", ".join(show(row[key]) for key in varied), 40)
        + f" ({row['unfinished']} unfinished)" * bool(row["unfinished"])
        for row in rows
    ]
    means, tails = ([max(row[key], 1) for row in rows] for key in ("mean_calls", "calls_p95"))
    places, colour = range(len(rows)), style.COLOURS[0]
    ax.hlines(places, means, tails, color=colour, lw=1)
    ax.plot(means, places, "o", color=colour, ms=4, label="mean")
    ax.plot(tails, places, "|", color=colour, label="95th percentile")
    style.log_axis(ax, "x", means + tails)
    style.name_ticks(ax, "y", places, names)
    ax.set(xlabel="oracle calls", ylim=(len(rows) - 0.5, -0.5))
    finish(ax, "Calls to name the best arm")
