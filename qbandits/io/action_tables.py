"""Tables of actions: rows of numbers, with or without a title, a header, names and ids."""

import re
from collections.abc import Sequence
from typing import Any

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, error_context, notify
from qbandits.io import sheets
from qbandits.io.numerals import DATE, Stored, looks_numeric
from qbandits.io.sheets import Row, Sheet, counts_rows, listed

_COMMENT_LINE = re.compile(r"^#( .*)?$", re.M)  # with the space, since #N/A is a cell
_LABEL = re.compile(
    r"(.* )?(u?u?ids?|names?|labels?|index|idx)|(action|arm|item|row)(id| no| nr| number)?"
    r"|no|nr|number|key|code|sku|serial|unnamed \d+|level 0|"
)
_FLAGS = "name the coordinates' columns with --action-columns (in Python and files: action_columns)"


def read_actions(
    source: Any, name_column: str | None = None, coordinates: Sequence[str] = ()
) -> tuple[list[str], Floats]:
    """The actions' names, if the table gives any, and their coordinates as [action, coordinate]."""
    sheet = _choose_sheet(source)
    named = [*coordinates, *([] if name_column is None else [name_column])]
    header, start = _named_header(sheet, named) if named else _evident_header(sheet)
    model = header or next(row for row in sheet.top if row.line == start)
    lines, stored = sheet.columns(model, range(len(model.cells)), start)
    columns = [list(map(sheets.text, cells)) for cells in stored]
    titles = header.cells if header else [""] * len(columns)
    places = sheet.find(model, named)
    kept = places[: len(coordinates)]
    labels = places[len(kept) :]
    free = [at for at in range(len(columns)) if at not in places and any(columns[at])]
    others = [at for at in free if _holds_labels(header and titles[at], columns[at], at)]
    if not kept:
        kept = [at for at in free if at not in others] or others[1:] or others
        others = [at for at in others if at not in kept]
        _doubt_columns(sheet, titles, columns, kept, others, start * (header is None))
    try:
        numbers = sheet.numbers(lines, [columns[at] for at in kept], [titles[at] for at in kept])
    except InputError as error:
        mend = (
            f"; if no decimal comma has split a number, {_FLAGS}"
            if header and not coordinates
            else ""
        )
        raise InputError(f"{error}{mend}") from None
    labelled = [columns[at] for at in labels or others if at == 0 or all(columns[at])]
    for cells in labelled or columns[:1]:
        sheet.check_no_summary(dict(zip(lines.tolist(), cells, strict=True)), numbers)
    usable = [
        cells
        for cells in (columns[at] for at in labels or others)
        if labels or (all(cells) and len(set(cells)) == len(cells))
        if labels or not (cells[0] == "0" and counts_rows(cells))  # plain row numbers are no names
    ]
    names = list(map(str, min(usable, key=lambda cells: looks_numeric(cells[0]), default=[])))
    with error_context(sheet.place):
        if len(set(names)) < len(names):
            raise InputError(f"the column {name_column!r} gives two actions the same name")
        return names, checks.array("the actions", numbers, 2)


def _choose_sheet(source: Any) -> Sheet:
    table, path = sheets.read_table(source), sheets.name_of(source)
    if isinstance(table, str):
        lines = _COMMENT_LINE.sub("", table).split("\n")
        table = [sheets.split(lines, _separator(lines), path)]
    found = [sheet for sheet in table if any(map(_has_number, sheet.top))]
    if not found:
        raise InputError(f"{path}: found no row of numbers")
    if len(found) > 1:
        notify(f"{found[0].place} is read, though other sheets hold numbers too")
    return found[0]


def _separator(lines: list[str]) -> str:
    # A title may hold any punctuation, so the last row with a digit and a separator decides.
    for line in reversed(lines):
        bare = re.sub(r'"[^"]*"', "0", line.strip(" "))
        marks = [mark for mark in (*sheets.SEPARATORS, " ") if mark in bare]
        if marks and re.search(r"\d", line):
            return marks[0]
    return ","


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row.cells))


def _named_header(sheet: Sheet, named: list[str]) -> tuple[Row | None, int]:
    """The first row that has all these titles, or else the evident header, and the line below."""
    wanted = {sheets.words(str(title)) for title in named}
    row = next((row for row in sheet.top if wanted <= set(map(sheets.words, row.cells))), None)
    return (row, row.line + 1) if row else _evident_header(sheet)


def _evident_header(sheet: Sheet) -> tuple[Row | None, int]:
    """The header, if there is one, and the line of the first action."""
    # One number is enough: a first row with a typing slip must not pass for a header.
    start = next(at for at, row in enumerate(sheet.top) if _has_number(row))
    above, body = sheet.top[start - 1] if start else Row(0, []), sheet.top[start:]
    titles, first = above.cells, body[0]
    missing, is_prose = len(first.cells) - len(titles), any(" " in title for title in titles)
    if missing <= 0 and (len(titles) == max(len(row.cells) for row in body) or not is_prose):
        return above, first.line
    if missing < 0 and any(title and _is_label(title) for title in titles):
        return above, first.line
    if _is_header_of_numbers(sheet, body):
        return first, first.line + 1
    has_names = counts_rows(sheets.cells_at(body, 0)) or not looks_numeric(first.cells[0])
    if missing == 1 < len(titles) and not is_prose and has_names:
        return above._replace(cells=["", *titles]), first.line  # R gives row names no title
    has_points = any("." in cell for row in body for cell in row.cells)
    may_be_commas = sheet.separator == "," and not has_points
    if titles and (len(titles) > 1 or may_be_commas):
        doubt = f"{sheet.at(above.line)} has {len(titles)} cells, and the rows {len(first.cells)}"
        if len(titles) > 1 and may_be_commas and (not is_prose or missing == len(titles)):
            raise InputError(f"{doubt}; with decimal commas, separate the cells by semicolons")
        notify(f"{doubt}, so it is taken as a title, not a header, and no comma as a decimal one")
    return None, first.line


def _is_header_of_numbers(sheet: Sheet, rows: list[Row]) -> bool:
    """Whether the first row has titles such as 2024, or pandas' 0,1,... for columns with none."""
    first, below = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    titles = [cell for cell in first if not _is_label(cell)]
    if not below or not titles:
        return False
    place, spelled = sheet.at(rows[0].line), ",".join(first)
    mend = "put a header of names such as x1 above the data, and no other"
    is_pandas = titles[0] == "0" and counts_rows(titles)
    is_title = [re.fullmatch(r"\D*", c) and _is_label(c) for c in first]
    names = sheets.cells_at(rows[1:], 0)
    is_gap = not is_pandas and not first[0] and looks_numeric(names[0]) and not counts_rows(names)
    if any(is_title) and first[0] not in names and not is_gap and all(first[1:]):
        if not is_pandas:
            notify(
                f"{place}: {spelled:.20} is read as the header, not as an action; if not, {mend}"
            )
        return True
    if not is_pandas:
        is_rising = all(map(str.isdecimal, first)) and first == sorted(set(first), key=float)
        if is_rising and len(first) > 1 and not all(cell.lstrip("-").isdigit() for cell in below):
            notify(f"{place}: {spelled:.20} is read as an action, not as a header; {mend}")
        return False
    # What writes 1.0 for a whole number would not have written an action as 0,1.
    if any(re.fullmatch(r"-?\d+[.,]0", c) and not isinstance(c, Stored) for c in below):
        notify(f"{place}: {spelled:.20} is read as pandas' header, not as an action; {mend}")
        return True
    if len(first) > 2:
        raise InputError(f"{place}: this row may be a header or data; {mend}")
    notify(f"{place}: {spelled} is read as an action, not as pandas' header; {mend}")
    return False


def _is_label(title: str) -> bool:
    return bool(_LABEL.fullmatch(sheets.words(title)))


def _holds_labels(title: str | None, cells: list[str], at: int) -> bool:
    """Whether a column holds names, ids or notes. Without a header it has no title."""
    if title is not None and _is_label(title) and (title or at == 0):
        # An id is whole: under a title such as "price index", fractions are coordinates.
        is_fraction = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]0*", cell) for cell in cells)
        if not is_fraction or (at == 0 and len(sheets.words(title).split()) < 2):
            return True
    numbers = (c for c in cells if re.match(r"#|\W*\d[\d.,]*\W*$", c) or looks_numeric(c))
    is_text = all(map(DATE.match, numbers))
    return is_text and len(cells) > 1 and (at == 0 or title is not None)


def _doubt_columns(
    sheet: Sheet,
    titles: list[str],
    columns: list[list[str]],
    kept: list[int],
    others: list[int],
    bare_line: int,
) -> None:
    """Say what was taken, where a column or a first row without a header may be something else."""
    numbered = [re.fullmatch(r"(\D+)(\d{1,4})", titles[at]) for at in kept]
    order = [int(found[2]) for found in numbered if found]
    is_series = len({found and found[1] for found in numbered}) == 1 and order != sorted(order)
    if is_series and min(order) < 2:  # x2,x1 is out of order, but pm25,pm10 is not
        raise InputError(
            f"{sheet.place}: the columns are read in order, but their numbers are not; "
            f"sort them, or {_FLAGS}"
        )
    if bare_line and others:
        notify(f"{sheet.at(bare_line)} is read as the action {columns[0][0]!r}, not as a header")
    if notes := [titles[at] for at in others if at and not _is_label(titles[at])]:
        taken = listed(titles[at] for at in kept)
        notify(
            f"{sheet.place}: took {taken} as coordinates, leaving out the text in {listed(notes)}"
        )
    if len(kept) > 2 and sheets.SUMMARY.fullmatch(sheets.words(last := titles[kept[-1]])):
        notify(f"{sheet.place}: {last!r} is read as a coordinate; if it is a summary, {_FLAGS}")
    if len(columns[0]) < 3 or len(kept) < 2:
        return
    bare = {at: [cell.removesuffix(".0") for cell in columns[at]] for at in kept}
    whole = {at: cells for at, cells in bare.items() if all(map(str.isdecimal, cells))}
    for at, cells in whole.items():
        if counts_rows(cells) or (len(whole) == 1 and len(set(cells)) == len(cells)):
            notify(
                f"{sheet.place}: column {at + 1} looks like ids, but is read as a coordinate; "
                f"if it holds ids, give it the header id, or {_FLAGS}"
            )
