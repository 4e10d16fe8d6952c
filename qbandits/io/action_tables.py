"""Tables of actions: rows of numbers, with or without a title, a header, names and ids."""

import re
from typing import Any, NamedTuple

from qbandits._base.errors import InputError, notify
from qbandits.io import sheets
from qbandits.io.numerals import Stored, looks_numeric
from qbandits.io.sheets import Row, Sheet

_COMMENT_LINE = re.compile(r"^#( .*)?$", re.M)  # with the space, since #N/A is a cell
_LABEL = re.compile(
    r"(.* )?(u?u?ids?|names?|labels?|index|idx)|(action|arm|item|row)(id| no| nr| number)?"
    r"|no|nr|number|key|code|sku|serial|unnamed \d+|level 0|"
)


class ActionTable(NamedTuple):
    rows: list[list[float]]
    names: list[str]  # empty if the table gives none


def read_actions(source: Any) -> ActionTable:
    sheet, rows = _choose_sheet(source)
    # One number is enough: a first row with a typing slip must not pass for a header.
    start = next(i for i, row in enumerate(rows) if any(map(looks_numeric, row.cells)))
    start += _is_numbered_header(sheet, rows[start:], has_header=_has_header(rows, start))
    header, body = rows[start - 1].cells if start else [], rows[start:]
    for row in body:
        sheet.check_length(row, body[0], exact=True)
    is_short = len(header) == len(body[0].cells) - 1 > 1 and " " not in "".join(header)
    if is_short and _counts([row.cells[0] for row in body]):
        header = ["", *header]  # R leaves the row names without a title
    if any(title and _is_label(title) for title in header):
        header = header[: len(body[0].cells)]  # the last columns may be empty
    labels = _label_columns(header, body)
    kept = [at for at in range(len(body[0].cells)) if at not in labels]
    for at in labels:
        sheet.check_no_summary(body, at)
    _check_order(sheet, header, labels, len(kept))
    _doubt_ids(sheet, body, kept)
    numbers = sheet.numbers([Row(row.line, [row.cells[at] for at in kept]) for row in body])
    return ActionTable(numbers, _names([[row.cells[at] for row in body] for at in labels]))


def _choose_sheet(source: Any) -> tuple[Sheet, list[Row]]:
    table, path = sheets.read_table(source), sheets.name_of(source)
    if isinstance(table, str):
        text = _COMMENT_LINE.sub("", table)
        table = [sheets.split(text, _separator(text), path)]
    read = [(sheet, list(sheet.rows)) for sheet in table]
    found = [pair for pair in read if any(looks_numeric(c) for row in pair[1] for c in row.cells)]
    if not found:
        raise InputError(f"{path}: found no row of numbers")
    if len(found) > 1:
        notify(f"{found[0][0].place} is read, though other sheets hold numbers too")
    return found[0]


def _separator(text: str) -> str:
    # A title may hold any punctuation, so the last row with a digit and a separator decides.
    for line in reversed(text.split("\n")):
        bare = re.sub(r'"[^"]*"', "0", line.strip(" "))
        marks = [mark for mark in (*sheets.SEPARATORS, " ") if mark in bare]
        if marks and re.search(r"\d", line):
            return marks[0]
    return ","


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in starts)


def _has_header(rows: list[Row], start: int) -> bool:
    return start > 0 and len(rows[start - 1].cells) == len(rows[start].cells)


def _is_numbered_header(sheet: Sheet, rows: list[Row], has_header: bool) -> bool:
    """Whether the first row is the 0,1,... that pandas writes above columns without names."""
    first, below = rows[0].cells, [cell for row in rows[1:] for cell in row.cells]
    titles = [cell for cell in first if not _is_label(cell)]
    if has_header or not below or not titles or not _counts(titles):
        return False
    if len(titles) < len(first) and first[0] not in (row.cells[0] for row in rows[1:]):
        return True
    place, spelled = sheet.at(rows[0]), ",".join(first)
    mend = "put a header of names such as x1 above the data, and no other"
    if first[0] != "0":
        if len(first) > 2 and not all(cell.lstrip("-").isdigit() for cell in below):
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


def _label_columns(header: list[str], body: list[Row]) -> list[int]:
    """The columns of names and ids. They never are all of the columns."""
    width = len(body[0].cells)
    titled = len(header) == width

    def holds_labels(at: int) -> bool:
        cells = [row.cells[at] for row in body]
        if titled and _is_label(header[at]) and (header[at] or at == 0):
            # An id is whole: under a title such as "price index", fractions are coordinates.
            is_fraction = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]0*", cell) for cell in cells)
            if not is_fraction or (at == 0 and len(sheets.words(header[0]).split()) < 2):
                return True
        is_text = len(body) > 1 and not any(map(looks_numeric, cells))
        return is_text and (at == 0 or (titled and len(set(cells)) == len(cells)))

    labels = [at for at in range(width) if holds_labels(at)]
    return labels if len(labels) < width else labels[:1] * (width > 1)


def _check_order(sheet: Sheet, header: list[str], labels: list[int], width: int) -> None:
    titles = [title for at, title in enumerate(header) if at not in labels]
    numbered = [
        int(found[1]) for title in titles if (found := re.fullmatch(r"\D+(\d{1,4})", title))
    ]
    if len(numbered) == width and numbered != sorted(numbered):
        raise InputError(
            f"{sheet.place}: the columns are read in order, but their numbers are not; sort them"
        )


def _doubt_ids(sheet: Sheet, body: list[Row], kept: list[int]) -> None:
    """Give notice of a column that counts the rows, or alone holds distinct whole numbers."""
    if len(body) < 3 or len(kept) < 2:
        return
    columns = {at: [row.cells[at].removesuffix(".0") for row in body] for at in kept}
    whole = {at: c for at, c in columns.items() if all(n.isdecimal() and len(n) < 20 for n in c)}
    for at, cells in whole.items():
        if _counts(cells, (int(cells[0]),)) or (len(whole) == 1 and len(set(cells)) == len(cells)):
            notify(
                f"{sheet.place}: column {at + 1} looks like ids, but is read as a coordinate; "
                "if it holds ids, give it the header id"
            )


def _names(columns: list[list[str]]) -> list[str]:
    """The best of the columns that tell all rows apart. Plain row numbers are no names."""
    usable = [c for c in columns if all(c) and len(set(c)) == len(c) and not _counts(c, (0,))]
    return [str(name) for name in min(usable, key=lambda c: looks_numeric(c[0]), default=[])]
