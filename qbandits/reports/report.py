"""A study's pictures and HTML report. File names are fixed, never from labels."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from qbandits._base.errors import InputError
from qbandits._base.markup import Numeral, Table
from qbandits._base.writing import write_atomically
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.canvas import Panel, save_picture
from qbandits.reports.comparison import comparison_table, leading_policies, limits, rounded, verdict
from qbandits.reports.maps import (
    advantage_sweep,
    break_even,
    break_even_sweep,
    plot_advantage,
    plot_break_even,
)
from qbandits.reports.page import Picture, page, panel_picture
from qbandits.reports.plots import (
    arm_rows,
    has_telling_pulls,
    plot_pulls,
    plot_regret,
    regret_panel,
    rounds_on,
    row_name,
    stages_panel,
)
from qbandits.reports.standings import (
    gap,
    grouped,
    is_classical,
    policy_labels,
    standings,
    with_delta,
)
from qbandits.reports.style import each_notice_once
from qbandits.reports.trends import fitted_slope, plot_gap, plot_horizon, plot_noise, shape_of

_MOST_ROWS = 2000
_MOST_PULLS_ROWS = 200
REPORT = "report.html"
_PANELS_A_FILE = 3
_MOST_PANELS = 12

Group = list[CellResult]
Line = TypeVar("Line")
Key = Callable[[CellResult], Hashable]


def study_page(cells: list[CellResult], pictures: Sequence[Picture]) -> str:
    found = standings(cells)
    regret = comparison_table(found[:_MOST_ROWS])
    if len(found) > _MOST_ROWS:
        more = f"These are the first {_MOST_ROWS:,} of {len(found):,} cells; see qbandits compare."
        regret = regret._replace(note=f"{more} {regret.note}")
    tables = [_break_even_table(cells), regret, _slopes_table(cells), _pulls_table(cells)]
    tables.append(_method_table(cells))
    return page("Study report", [table for table in tables if table.rows], pictures, verdict(found))


def run_page(cell: CellResult, index: int, tables: Sequence[Table]) -> str:
    """The report on one stored run."""
    run = cell.run(index)
    if run.stages:
        picture = panel_picture("The run's stages", stages_panel(cell, index))
    else:
        picture = panel_picture("Regret over time", Panel(lambda ax: plot_regret(run, ax)))
    sentence = (
        f"Run {index} of {cell.policy} on {cell.problem} ended with a regret of "
        f"{rounded(run.regret)} after {run.horizon:,} rounds"
    )
    if cell.runs > 1:
        sentence += f"; the mean of its {cell.runs:,} runs is {rounded(cell.mean_regret)}"
    return page(f"Run report: {cell.policy}", tables, [picture], f"{sentence}.")


def _break_even_table(cells: list[CellResult]) -> Table:
    rows = []
    for horizon, group in grouped(cells, lambda cell: cell.horizon).items():
        for policy in leading_policies(group):
            try:
                sweep, counts = break_even_sweep(group, policy)
            except InputError:  # most sweeps are not shaped like a map
                continue
            for cell, count in zip(sweep.problems, counts, strict=True):
                win, estimate, loss = break_even(sweep.rates, sweep.by_rate(cell))
                sizes = [horizon, facts_of(cell).oracle_qubits, count]
                estimate = estimate and float(f"{estimate:.2g}")
                rows.append([policy, cell.problem, *sizes, win, estimate, loss])
    header = ["policy", "problem", "horizon", "qubits", "CX per iterate"]
    header += ["last win", "break-even", "first loss"]
    note = "The break-even rate is interpolated; the last win and the first loss bound it."
    return Table("Break-even two-qubit error rates", header, rows, note)


def _slopes_table(cells: list[CellResult]) -> Table:
    rows: list[list[object]] = []
    names = policy_labels(cells)
    for key, group in grouped(cells, lambda c: (c.problem, names[c], c.noise)).items():
        if len(rows) < _MOST_ROWS and (fit := fitted_slope(group)):
            slope, low, high = fit[0]
            interval = None if low is None else Numeral(f"[{low:z.2f}, {high:z.2f}]")
            rows.append([*key, Numeral(f"{slope:z.2f}"), interval])
    header = ["problem", "policy", "noise", "slope", "95% interval"]
    return Table("Growth with the horizon", header, rows, "Of log regret against log horizon.")


def _pulls_table(cells: list[CellResult]) -> Table:
    rows: list[list[object]] = []
    names, note = policy_labels(cells), ""
    for cell in filter(has_telling_pulls, cells):
        if len(rows) >= _MOST_PULLS_ROWS:
            note = "Later cells are left out; in Python, each cell has its pulls."
            break
        means = facts_of(cell).means or ()
        for arms in arm_rows([cell]):
            rounds = rounds_on(cell, arms)
            arm = [row_name(cell, arms), means[arms[0]] if len(arms) == 1 else None]
            setting = [cell.problem, names[cell], cell.noise, cell.horizon]
            rows.append([*setting, *arm, rounded(rounds.value), limits(rounds)])
    header = ["problem", "policy", "noise", "horizon", "arm", "mean", "rounds", "95% interval"]
    return Table("Rounds on each arm", header, rows, note)


def _method_table(cells: list[CellResult]) -> Table:
    rows = [
        [name, ", ".join(dict.fromkeys(getattr(cell, name) for cell in cells))]
        for name in ("accounting", "engine")
    ]
    return Table("Method", (), rows)


class Kind(NamedTuple):
    name: str
    title: str
    panels: list[Panel]


class Saved(NamedTuple):
    """`left_out` counts the panels of each kind that were not drawn."""

    files: list[Path]
    report: Path | None
    left_out: dict[str, int]


@each_notice_once()
def save_figures(
    results: Sequence[CellResult],
    folder: Path,
    formats: Sequence[str],
    run: tuple[CellResult, int] | None = None,
    *,
    separate: bool = False,
) -> Saved:
    """Every picture that suits the sweep and, if PNG is among the formats, the report.

    `run` picks the run whose stages are drawn; the default is the first that has any.
    `separate` draws every panel, however many, each in a file of its own.
    """
    cells, left_out = list(results), {}
    files: list[Path] = []
    pictures: list[Picture] = []
    size = 1 if separate else _PANELS_A_FILE
    for name, title, panels in _kinds(cells, run):
        shown, pngs = panels if separate else panels[:_MOST_PANELS], []
        for number, start in enumerate(range(0, len(shown), size), start=1):
            stem = f"{name}-{number}" if number > 1 else name
            saved = save_picture(folder, stem, shown[start : start + size], formats)
            files += saved
            pngs += [content for path, content in saved.items() if path.suffix == ".png"]
        if pngs and not pictures and len(shown) > 1:
            pictures.append(panel_picture(title, shown[0]))
        note = ""
        if rest := len(panels) - len(shown):
            left_out[name] = rest
            note = f"{rest:,} more panels; qbandits plot --separate draws them all"
        if pngs:
            pictures.append(Picture(title, pngs, left_out=note, is_panels=True))
    if not pictures:
        return Saved(files, None, left_out)
    write_atomically(folder / REPORT, study_page(cells, pictures).encode(errors="backslashreplace"))
    return Saved(files, folder / REPORT, left_out)


def _kinds(cells: Group, run: tuple[CellResult, int] | None) -> Iterator[Kind]:
    """The most telling first, since the report opens with it."""
    problem, noise, horizon = plots.problem, plots.noise, plots.horizon
    yield Kind("break-even", "The break-even error rate", _maps(cells, _break_even_panel))
    yield Kind("advantage", "Where quantum wins", _maps(cells, _advantage_panel))
    yield Kind(
        "horizon",
        "Regret against horizon",
        [Panel(partial(plot_horizon, g)) for g in _trends(cells, horizon, problem, noise)],
    )
    yield Kind(
        "noise",
        "Regret against noise",
        [Panel(partial(plot_noise, g)) for g in _trends(cells, noise, problem, horizon)],
    )
    with_gaps = [cell for cell in cells if gap(cell)]
    if len(set(map(gap, with_gaps))) > 1:
        groups = _trends(with_gaps, gap, shape_of(with_gaps), noise, horizon)
        yield Kind("gap", "Regret against gap", [Panel(partial(plot_gap, g)) for g in groups])
    groups = [part for group in _groups(cells, problem, horizon) for part in _readable(group)]
    yield Kind("regret", "Regret over time", [regret_panel(g, log=False) for g in groups])
    yield Kind(
        "regret-log",
        "Regret over time, on a logarithmic axis",
        [regret_panel(group, log=True) for group in groups],
    )
    yield Kind("pulls", "Rounds on each arm", list(filter(None, map(_pulls_panel, groups))))
    first_runs = ((cell, int(cell.indices[0])) for cell in cells if not is_classical(cell))
    if run := run or next((pair for pair in first_runs if pair[0].run(pair[1]).stages), None):
        yield Kind("stages", "One run's stages", [stages_panel(*run)])


def _groups(cells: Group, *keys: Key) -> list[Group]:
    return list(grouped(cells, lambda cell: tuple(key(cell) for key in keys)).values())


def _trends(cells: Group, along: Key, *fixed: Key) -> list[Group]:
    """A panel for each value of `fixed`, with a line for each policy that varies `along`."""
    panels = []
    for group in _groups(cells, *fixed):
        lines = _groups(group, with_delta)
        if any(len(set(map(along, line))) > 1 for line in lines):
            panels += [[cell for line in part for cell in line] for part in _chunks(lines)]
    return panels


def _readable(cells: Group) -> list[Group]:
    """Few enough lines for a panel: split by policy or by noise, whichever makes fewer panels."""
    if len(cells) <= len(style.COLOURS):
        return [cells]
    choices = (
        [part for group in _groups(cells, key) for part in _chunks(group)]
        for key in (plots.noise, with_delta)
    )
    return min(choices, key=len)


def _chunks(lines: list[Line]) -> list[list[Line]]:
    count = -(-len(lines) // len(style.COLOURS))
    size = -(-len(lines) // count)
    return [lines[start : start + size] for start in range(0, len(lines), size)]


def _maps(cells: Group, panel: Callable[[Group, str], Panel]) -> list[Panel]:
    panels = []
    for group in _groups(cells, lambda cell: cell.horizon):
        if len({cell.problem for cell in group}) > 1 and len({cell.noise for cell in group}) > 1:
            for policy in leading_policies(group):
                with contextlib.suppress(InputError):  # most sweeps are not shaped like a map
                    panels.append(panel(group, policy))
    return panels


def _advantage_panel(cells: Group, policy: str) -> Panel:
    rows = len(advantage_sweep(cells, policy).problems)
    return Panel(partial(plot_advantage, cells, policy), max(1.0, 0.28 * rows))


def _break_even_panel(cells: Group, policy: str) -> Panel:
    rows = len(break_even_sweep(cells, policy)[0].rates) + 1
    return Panel(partial(plot_break_even, cells, policy), max(1.0, 0.26 * rows))


def _pulls_panel(cells: Group) -> Panel | None:
    if not (counted := list(filter(has_telling_pulls, cells))):
        return None
    height = len(arm_rows(counted)) * max(0.38, 0.085 * len(counted))
    return Panel(partial(plot_pulls, counted), height)
