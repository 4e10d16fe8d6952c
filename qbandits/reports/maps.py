"""Maps of where a quantum policy wins, by error rate and by gap or oracle size."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.patches import Patch

from qbandits._base.errors import InputError, unknown
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.canvas import finish
from qbandits.reports.crossing import Crossing, crossings
from qbandits.reports.standings import (
    Cells,
    Standing,
    as_cells,
    gap,
    grouped,
    is_classical,
    standings,
    two_qubit_rates,
    with_delta,
)
from qbandits.reports.style import each_notice_once, plain
from qbandits.reports.trends import shape_of

_COLOUR_RANGE = 30.0
_LEAST_POINTS = 3.5
_LEAST_FILLED = 0.75
_RIVALS_NOISE = {
    (True, False): " without noise",
    (True, True): " under the same noise or none",
    (False, True): " under the same noise",
}
# Wins are dark and losses light, so that they differ in grey.
_COLOURS = LinearSegmentedColormap.from_list(
    "ratios", [(0, "#08224D"), (0.4999, "#3D7DB8"), (0.5, "#FDE3C4"), (1, "#F2994A")]
)
_UNDECIDED = {"facecolor": "white", "edgecolor": "0.65", "hatch": "//////", "linewidth": 0}

Grid = Sequence[Sequence[Standing | None]]


class Sweep:
    """One policy against the best classical one, by problem and two-qubit error rate."""

    def __init__(self, cells: Sequence[CellResult], policy: str) -> None:
        own = [cell for cell in cells if with_delta(cell) == policy]
        own = own or [cell for cell in cells if cell.policy == policy]
        if not own:
            raise unknown("policy", str(policy), map(with_delta, cells))
        if len(variants := dict.fromkeys(map(with_delta, own))) > 1:
            raise InputError(f"{policy} ran with several deltas; pick {' or '.join(variants)}")
        if len({cell.horizon for cell in own}) > 1:
            raise InputError("a map shows one horizon; select one")
        rivals = [cell for cell in cells if is_classical(cell) and cell not in own]
        found = [each for each in standings(own + rivals)[: len(own)] if each.baseline is not None]
        if not found:
            raise InputError("a map needs a classical policy in the same sweep")
        self.cells = [each.cell for each in found]
        self.rivals = [cell for cell in rivals if cell.horizon == own[0].horizon]
        self._found = {(each.cell.problem, each.cell.noise): each for each in found}
        # One cell of each problem, to read its facts from.
        self.problems = [group[0] for group in grouped(self.cells, lambda c: c.problem).values()]
        rates = two_qubit_rates(self.cells) or {}
        self._noises = sorted(rates, key=rates.__getitem__)
        self.rates = sorted(rates.values())

    def by_rate(self, problem: CellResult) -> list[Standing | None]:
        return [self._found.get((problem.problem, noise)) for noise in self._noises]

    @property
    def is_ragged(self) -> bool:
        """Whether the problems have rates of their own, so that a map would be full of holes."""
        return len(self.cells) < _LEAST_FILLED * len(self.problems) * len(self.rates)

    def title(self, *more: str) -> str:
        rivals = list(dict.fromkeys(map(plots.policy, self.rivals)))
        against = rivals[0] if len(rivals) == 1 else f"the best of {', '.join(rivals)}"
        kinds = {facts_of(cell).is_noiseless for cell in self.rivals}
        against += _RIVALS_NOISE[True in kinds, False in kinds]
        first = self.cells[0]
        parts = [f"regret of {plots.policy(first)} over {against}", plots.horizon(first), *more]
        return plots.title("; ".join(filter(None, parts)), self.cells)


def draw_grid(ax: Axes, grid: Grid, columns: Sequence[str], rows: Sequence[str]) -> list[Artist]:
    """Draw `grid[row][column]` from the bottom left, and return the legend's entries."""
    ratios = np.array([[e.ratio.value if e and e.ratio else np.nan for e in row] for row in grid])
    outcomes = np.array([[each and each.outcome for each in row] for row in grid], dtype=object)
    shown = np.clip(ratios, 1 / _COLOUR_RANGE, _COLOUR_RANGE)
    ax.pcolormesh(shown, cmap=_COLOURS, norm=LogNorm(1 / _COLOUR_RANGE, _COLOUR_RANGE))
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    squares = [square + place[::-1] for place in np.argwhere(outcomes == "undecided")]
    ax.add_collection(PolyCollection(squares, **_UNDECIDED))  # type: ignore[arg-type]
    ax.add_collection(LineCollection(list(_borders(outcomes == "wins")), color="black", lw=1.5))
    size = cell_size(ax, len(columns), rows)
    if size >= _LEAST_POINTS:
        _write_ratios(ax, ratios, outcomes, size)
    style.name_ticks(ax, "x", [place + 0.5 for place in range(len(columns))], columns)
    style.name_ticks(ax, "y", [place + 0.5 for place in range(len(rows))], rows)
    ax.set(xlim=(0, len(columns)), ylim=(0, len(rows)))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return [
        Patch(facecolor=_COLOURS(0.3), label="wins"),
        Patch(**_UNDECIDED, label="undecided"),  # type: ignore[arg-type]
        Patch(facecolor=_COLOURS(0.7), label="loses"),
        *_mark(ax, grid, "unconfirmed", "o", lambda each: each.confirmed is False),
        *_mark(ax, grid, "baseline misled: add --rival", "X", lambda each: bool(each.caveat)),
    ]


def _mark(
    ax: Axes, grid: Grid, label: str, marker: str, holds: Callable[[Standing], bool]
) -> Sequence[Artist]:
    """Put a marker in the corner of each cell of which something holds."""
    rows, columns = np.nonzero([[bool(each and holds(each)) for each in row] for row in grid])
    if not len(rows):
        return []
    return ax.plot(
        columns + 0.88, rows + 0.82, marker, ms=3.2, mfc="white", mec="black", mew=0.4, label=label
    )


def cell_size(ax: Axes, columns: int, rows: Sequence[str]) -> float:
    """Return the size of font in which four figures fit a cell, beside the rows' labels."""
    size = style.small_size()
    taken = 3 * size + max(style.width(row, size) for row in rows)
    room = 0.85 * (ax.bbox.width * 72 / ax.figure.dpi - taken) / columns
    return min(size, max(1, room / style.width("0.00", 1)))


def rate_label(rate: float) -> str:
    if rate >= 0.01 or not rate:
        return f"{rate:.3g}"
    return np.format_float_scientific(rate, 2, trim="-", exp_digits=1).replace(".e", "e")


def _borders(wins: np.ndarray) -> Iterable[list[tuple[int, int]]]:
    for row, column in np.argwhere(wins[:, 1:] != wins[:, :-1]):
        yield [(column + 1, row), (column + 1, row + 1)]
    for row, column in np.argwhere(wins[1:] != wins[:-1]):
        yield [(column, row + 1), (column + 1, row + 1)]


def _write_ratios(ax: Axes, ratios: np.ndarray, outcomes: np.ndarray, size: float) -> None:
    backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
    for (row, column), ratio in np.ndenumerate(ratios):
        ax.text(
            column + 0.5,
            row + 0.5,
            _ratio_label(ratio),
            ha="center",
            va="center_baseline",
            size=size,
            color="white" if outcomes[row, column] == "wins" else "black",
            bbox=backing if outcomes[row, column] == "undecided" else None,
        )


def _ratio_label(ratio: float) -> str:
    if np.isnan(ratio):
        return "-"
    if ratio >= 9999.5 or 0 < ratio < 0.005:
        return np.format_float_scientific(ratio, 0, trim="-", exp_digits=1).replace("+", "")
    return f"{ratio:.{0 if ratio >= 9.95 else 1 if ratio >= 2 else 2}f}"


def advantage_sweep(cells: Sequence[CellResult], policy: str) -> Sweep:
    listed = [cell for cell in cells if gap(cell)]
    sweep = Sweep(listed, policy) if listed else None
    if not sweep or len(sweep.rates) < 2 or len(set(map(gap, sweep.problems))) < 2:
        raise InputError("a map needs two or more different gaps and two-qubit error rates")
    return sweep


@each_notice_once()
def plot_advantage(cells: Cells, policy: str, ax: Axes | None = None) -> Axes:
    """Draw a map of a policy's regret over its baseline's, by error rate and gap.

    A cell whose 95% interval contains 1 is hatched as undecided. A line runs round the wins.

    Args:
        cells: Results, cells or a folder, of one horizon, with a classical policy among them.
        policy: The label of the policy to show.
        ax: Where to draw. By default, on new axes.

    Returns:
        The axes.
    """
    sweep, ax = advantage_sweep(as_cells(cells), policy), style.axes_or_new(ax)
    problems = sorted(sweep.problems, key=lambda cell: gap(cell) or 0)
    rows = [f"{gap(cell):.3g}" for cell in problems]
    if len(set(rows)) < len(rows) or len(set(map(shape_of(problems), problems))) > 1:
        rows = [f"{plain(c.problem, 18)}\n{row}" for c, row in zip(problems, rows, strict=True)]
    grid = [sweep.by_rate(problem) for problem in problems]
    key = draw_grid(ax, grid, list(map(rate_label, sweep.rates)), rows)
    ax.set(xlabel="two-qubit error rate", ylabel="gap")
    return finish(ax, sweep.title(), key)


def break_even_sweep(cells: Sequence[CellResult], policy: str) -> tuple[Sweep, list[int]]:
    """Return the sweep with its problems in order of CX per iterate, and those counts."""
    sweep = Sweep(cells, policy)
    if len(sweep.rates) < 3:
        raise InputError("a break-even map needs three or more two-qubit error rates")
    counts = {cell: facts_of(cell).cx_per_iterate for cell in sweep.problems}
    if len(set(counts.values())) < 2:
        raise InputError("a break-even map needs problems whose oracles differ in CX per iterate")
    sweep.problems.sort(key=lambda cell: (counts[cell], gap(cell) or 0))
    return sweep, sorted(counts.values())


@each_notice_once()
def plot_break_even(cells: Cells, policy: str, ax: Axes | None = None) -> Axes:
    """Draw a map of a policy's regret over its baseline's, by error rate and CX per iterate.

    A line runs round the wins, and a cell whose 95% interval contains 1 is hatched as undecided.
    Above each column stands the rate at which a curve fitted to its ratios reaches 1.

    Args:
        cells: Results, cells or a folder, of one horizon, with a classical policy among them.
        policy: The label of the policy to show.
        ax: Where to draw. By default, on new axes.

    Returns:
        The axes.
    """
    (sweep, counts), ax = break_even_sweep(as_cells(cells), policy), style.axes_or_new(ax)
    columns = [
        f"{count:,}\n({facts_of(cell).oracle_qubits})"
        for cell, count in zip(sweep.problems, counts, strict=True)
    ]
    if len(set(columns)) < len(columns):
        names = (plain(cell.problem, 18) for cell in sweep.problems)
        columns = [f"{name},\n{column}" for name, column in zip(names, columns, strict=True)]
    by_problem = [sweep.by_rate(problem) for problem in sweep.problems]
    rows = [*map(rate_label, sweep.rates), "break-\neven"]
    key = draw_grid(ax, list(zip(*by_problem, strict=True)), columns, rows)
    size = cell_size(ax, len(columns), rows)
    found = {each.row()["problem"]: each for each in crossings(sweep.cells + sweep.rivals)}
    for column, cell in enumerate(sweep.problems):
        text = _rate_text(found.get(cell.problem))
        ax.text(column + 0.5, len(rows) - 0.5, text, ha="center", va="center", size=size)
    ax.set(xlabel="CX per iterate (qubits)", ylabel="two-qubit error rate")
    return finish(ax, sweep.title(_gaps_text(sweep.problems)), key)


def _rate_text(crossing: Crossing | None) -> str:
    if crossing is None:
        return "-"
    if crossing.outcome == "everywhere":  # the fit stays under 1, so only its lower limit is known
        return f"over\n{rate_label(min(float(f'{crossing.fit.low:.1g}'), crossing.rates[-1]))}"
    if crossing.outcome == "crosses":
        return rate_label(float(f"{crossing.fit.rate:.1g}"))
    return "no\nwin"


def _gaps_text(problems: list[CellResult]) -> str:
    gaps = sorted(filter(None, map(gap, problems)))
    if len(gaps) < len(problems):
        return ""
    least, most = f"{gaps[0]:.2g}", f"{gaps[-1]:.2g}"
    text = f"gap {least}" if least == most else f"gaps {least} to {most}"
    return text.replace(" ", "\N{NO-BREAK SPACE}")
