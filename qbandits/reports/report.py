"""A study's pictures and HTML report. File names are fixed, never from labels."""

import contextlib
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from matplotlib.axes import Axes

from qbandits._base.errors import InputError, notify
from qbandits._base.markup import Numeral, Table
from qbandits._base.writing import write_atomically
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.best_arm import best_arm_row, best_arm_table, draw_calls
from qbandits.reports.canvas import Panel, Picture, page, panel_picture, save_picture
from qbandits.reports.comparison import (
    comparison_table,
    first_crossings,
    leading_policies,
    limits,
    rounded,
    verdict,
)
from qbandits.reports.crossing import Crossing, crossing_table, draw_crossing
from qbandits.reports.maps import (
    advantage_sweep,
    break_even_sweep,
    plot_advantage,
    plot_break_even,
)
from qbandits.reports.paper import PaperFigure, paper_figure
from qbandits.reports.plots import (
    arm_rows,
    has_telling_pulls,
    plot_pulls,
    plot_regret,
    rounds_on,
    row_name,
    stages_panel,
)
from qbandits.reports.standings import (
    gap,
    grouped,
    is_classical,
    of_policy,
    policy_labels,
    standings,
    stops,
    with_delta,
)
from qbandits.reports.style import each_notice_once
from qbandits.reports.trends import (
    fitted_slope,
    plot_gap,
    plot_horizon,
    plot_noise,
    plot_tag,
    rest_of_tags,
    shape_of,
)

_MOST_ROWS = 2000
_MOST_PULLS_ROWS = 200
REPORT = "report.html"
_PANELS_A_FILE = 3
_MOST_PANELS = 12
_CALLS_ROWS = 20

Group = list[CellResult]
Line = TypeVar("Line")
Key = Callable[[CellResult], Hashable]


class Answers(NamedTuple):
    """What a study says beyond its comparison: the paper's claims, and break-even rates."""

    figure: PaperFigure | None
    crossings: list[Crossing]

    def tables(self) -> list[Table]:
        """Return a table for each of the two that has any rows."""
        tables = [self.figure and self.figure.table(), crossing_table(self.crossings)]
        return [table for table in tables if table and table.rows]


def answers_of(cells: Group) -> Answers:
    """Return the study's answers. The paper's experiments ask their own question, not a rate."""
    figure = paper_figure(cells)
    return Answers(figure, [] if figure else first_crossings(cells))


def study_page(
    cells: Group, pictures: Sequence[Picture], answers: Answers, *, names_arms: bool = False
) -> str:
    """Return the report. If the policies were run to name an arm, it says nothing of regret."""
    tables, sentence = [], ""
    if stopping := [cell for cell in cells if names_arms or stops(cell)]:
        tables.append(best_arm_table(list(map(best_arm_row, stopping[:_MOST_ROWS]))))
    if len(stopping) < len(cells):
        found = standings(cells)
        regret, sentence = comparison_table(found[:_MOST_ROWS]), verdict(found)
        if len(found) > _MOST_ROWS:
            more = f"These are the first {_MOST_ROWS:,} of {len(found):,} cells; see compare."
            regret = regret._replace(note=f"{more} {regret.note}")
        tables = [*answers.tables(), regret, *tables, _slopes_table(cells), _pulls_table(cells)]
        claims = answers.figure.sentence() if answers.figure else ""
        sentence = " ".join(filter(None, [claims, sentence, _crossing_sentence(cells, answers)]))
    tables.append(_method_table(cells))
    return page("Study report", [table for table in tables if table.rows], pictures, sentence)


def _crossing_sentence(cells: Group, answers: Answers) -> str:
    """Return the leading policy's break-even rate in words, if the study has one problem."""
    if not answers.crossings or len({(cell.problem, cell.horizon) for cell in cells}) > 1:
        return ""
    order = leading_policies(cells)
    first = min(answers.crossings, key=lambda c: order.index(with_delta(c.standings[0].cell)))
    return first.sentence()


def run_page(cell: CellResult, index: int, tables: Sequence[Table]) -> str:
    """Return the report on one stored run."""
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


class Choices(NamedTuple):
    """What `qbandits plot` lets a user choose. The tables always hold every cell.

    `run` is the run whose stages are drawn, by default the first that has any. `separate` draws
    every panel, however many, each in a file of its own. No `policies` means all of them.
    """

    run: tuple[CellResult, int] | None = None
    separate: bool = False
    policies: Sequence[str] = ()
    spread: plots.Spread = "interval"
    yscale: plots.Scale = "auto"
    names_arms: bool = False


class Kind(NamedTuple):
    """A picture. One that is `for_print` has its panels side by side, and always a PDF."""

    name: str
    title: str
    panels: list[Panel]
    for_print: bool = False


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
    choices: Choices = Choices(),  # noqa: B008 (a tuple)
    answers: Answers | None = None,
) -> Saved:
    """Write every picture that suits the sweep and, if PNG is among the formats, the report."""
    cells, left_out = list(results), {}
    files: list[Path] = []
    pictures: list[Picture] = []
    answers = answers or answers_of(cells)
    size = 1 if choices.separate else _PANELS_A_FILE
    for name, title, panels, for_print in _kinds(cells, choices, answers):
        shown, pngs = panels if choices.separate else panels[:_MOST_PANELS], []
        kinds = [*formats, "pdf"] if for_print and "png" in formats else formats
        for number, start in enumerate(range(0, len(shown), size), start=1):
            stem = f"{name}-{number}" if number > 1 else name
            saved = save_picture(folder, stem, shown[start : start + size], kinds, across=for_print)
            files += saved
            pngs += [content for path, content in saved.items() if path.suffix == ".png"]
        if pngs and not pictures and len(shown) > 1 and not for_print:
            pictures.append(panel_picture(title, shown[0]))
        note = ""
        if rest := len(panels) - len(shown):
            left_out[name] = rest
            note = f"{rest:,} more panels; qbandits plot --separate draws them all"
        if pngs:
            is_panels = not for_print or min(size, len(shown)) == 1
            pictures.append(Picture(title, pngs, left_out=note, is_panels=is_panels))
    if not pictures:
        return Saved(files, None, left_out)
    _announce_older(folder, files)
    content = study_page(cells, pictures, answers, names_arms=choices.names_arms)
    write_atomically(folder / REPORT, content.encode(errors="backslashreplace"))
    return Saved(files, folder / REPORT, left_out)


def _announce_older(folder: Path, files: list[Path]) -> None:
    """Warn of further panels' files that an earlier drawing left, such as one with --separate."""
    older = {
        path.name
        for stem in {file.stem for file in files}
        for path in folder.glob(f"{stem}-*")
        if re.fullmatch(r"-\d+\.(png|pdf|svg)", path.name.removeprefix(stem)) and path not in files
    }
    if older:
        notify(f"{folder} still holds older pictures, not drawn again: {', '.join(sorted(older))}")


def _kinds(everyone: Group, choices: Choices, answers: Answers) -> Iterator[Kind]:
    """Yield the pictures, the most telling first, since the report opens with it."""
    chosen = {cell for policy in choices.policies for cell in of_policy(everyone, policy)}
    cells = [cell for cell in everyone if cell in chosen or not chosen]
    stopping = [cell for cell in cells if choices.names_arms or stops(cell)]
    if len(stopping) < len(cells):
        yield from _regret_kinds(cells, everyone, choices, answers)
    rows = list(map(best_arm_row, stopping))
    parts = [rows[start : start + _CALLS_ROWS] for start in range(0, len(rows), _CALLS_ROWS)]
    panels = [Panel(partial(draw_calls, part), 0.2 * len(part) + 0.4) for part in parts]
    yield Kind("calls", "Calls to name the best arm", panels)
    first_runs = ((cell, int(cell.indices[0])) for cell in cells if not is_classical(cell))
    if run := choices.run or next((p for p in first_runs if p[0].run(p[1]).stages), None):
        yield Kind("stages", "One run's stages", [stages_panel(*run)])


def _regret_kinds(
    cells: Group, everyone: Group, choices: Choices, answers: Answers
) -> Iterator[Kind]:
    """Yield the pictures of regret. The maps take their baselines from `everyone`."""
    problem, noise, horizon = plots.problem, plots.noise, plots.horizon

    def panels(plot: Callable[..., object], groups: list[Group], **more: object) -> list[Panel]:
        more |= {"spread": choices.spread, "yscale": choices.yscale}
        return [Panel(partial(_plot_on, partial(plot, group, **more))) for group in groups]

    if figure := answers.figure:
        name, title = f"figure-{figure.number}", f"The paper's Figure {figure.number}"
        yield Kind(name, title, figure.panels(with_rivals=False), for_print=True)
        title += ", with stronger rivals"
        yield Kind(f"{name}-rivals", title, figure.panels(with_rivals=True), for_print=True)
    shown = set(map(with_delta, cells))
    own = [each for each in answers.crossings if with_delta(each.standings[0].cell) in shown]
    curves = [Panel(partial(draw_crossing, each), 2.0) for each in own]
    maps = _maps(everyone, shown, _break_even_panel)
    yield Kind("break-even", "The break-even error rate", maps or curves)
    yield Kind("advantage", "Where quantum wins", _maps(everyone, shown, _advantage_panel))
    by_tag = []
    for tag in dict.fromkeys(name for cell in cells for name in cell.tags):
        values = {cell: cell.tags[tag] for cell in cells if tag in cell.tags}
        groups = _trends(list(values), values.get, rest_of_tags(list(values), tag), noise, horizon)
        by_tag += panels(plot_tag, groups, tag=tag)
    yield Kind("tags", "Regret against the problems' tags", by_tag)
    groups = _trends(cells, horizon, problem, noise)
    yield Kind("horizon", "Regret against horizon", panels(plot_horizon, groups))
    groups = _trends(cells, noise, problem, horizon)
    yield Kind("noise", "Regret against noise", panels(plot_noise, groups))
    with_gaps = [cell for cell in cells if gap(cell)]
    if len(set(map(gap, with_gaps))) > 1:
        groups = _trends(with_gaps, gap, shape_of(with_gaps), noise, horizon)
        yield Kind("gap", "Regret against gap", panels(plot_gap, groups))
    groups = [part for group in _groups(cells, problem, horizon) for part in _readable(group)]
    yield Kind("regret", "Regret over time", panels(plot_regret, groups))
    title = "Regret over time, on a logarithmic axis"
    yield Kind("regret-log", title, panels(plot_regret, groups, log=True))
    yield Kind("pulls", "Rounds on each arm", list(filter(None, map(_pulls_panel, groups))))


def _plot_on(plot: Callable[..., object], ax: Axes) -> None:
    plot(ax=ax)


def _groups(cells: Group, *keys: Key) -> list[Group]:
    """Return the cells by their keys. A noiseless rival joins its problem's cells of any noise."""
    others = [key for key in keys if key is not plots.noise]
    groups = []
    for alike in grouped(cells, lambda cell: tuple(key(cell) for key in others)).values():
        rivals = [cell for cell in alike if facts_of(cell).is_rival]
        by_noise = grouped((cell for cell in alike if cell not in rivals), plots.noise)
        is_split = plots.noise in keys and by_noise
        groups += [group + rivals for group in by_noise.values()] if is_split else [alike]
    return groups


def _trends(cells: Group, along: Key, *fixed: Key) -> list[Group]:
    """Return a panel for each value of `fixed`, with a line for each policy, if `along` varies."""
    panels = []
    for group in _groups(cells, *fixed):
        lines = _groups(group, with_delta, lambda cell: facts_of(cell).is_rival)
        if any(len(set(map(along, line))) > 1 for line in lines):
            panels += [[cell for line in part for cell in line] for part in _chunks(lines)]
    return panels


def _readable(cells: Group) -> list[Group]:
    """Return few enough lines a panel: split by policy or by noise, whichever makes fewer."""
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


def _maps(
    cells: Group, shown: set[str], panel: Callable[[Group, str], Panel | None]
) -> list[Panel]:
    panels = []
    for group in _groups(cells, lambda cell: cell.horizon):
        if len({cell.problem for cell in group}) > 1 and len({cell.noise for cell in group}) > 1:
            for policy in filter(shown.__contains__, leading_policies(group)):
                with contextlib.suppress(InputError):  # most sweeps are not shaped like a map
                    panels.append(panel(group, policy))
    return list(filter(None, panels))


def _advantage_panel(cells: Group, policy: str) -> Panel | None:
    sweep, draw = advantage_sweep(cells, policy), partial(plot_advantage, cells, policy)
    return None if sweep.is_ragged else Panel(draw, max(1.0, 0.28 * len(sweep.problems)))


def _break_even_panel(cells: Group, policy: str) -> Panel | None:
    sweep, draw = break_even_sweep(cells, policy)[0], partial(plot_break_even, cells, policy)
    return None if sweep.is_ragged else Panel(draw, max(1.0, 0.26 * (len(sweep.rates) + 1)))


def _pulls_panel(cells: Group) -> Panel | None:
    if not (counted := list(filter(has_telling_pulls, cells))):
        return None
    height = len(arm_rows(counted)) * max(0.38, 0.085 * len(counted))
    return Panel(partial(plot_pulls, counted), height)
