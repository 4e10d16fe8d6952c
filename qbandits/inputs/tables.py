"""CSV files as spreadsheets save them: any separator, decimal commas, titles and empty rows."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qbandits.inputs.errors import InputError
from qbandits.inputs.text import PathLike, read_text

_SEPARATORS = (";", "\t", "|", ",")
_COMMENT_LINE = re.compile(r"^#( .*)?$", re.M)  # with the space, since #N/A is a cell
_SUMMARY_ROWS = ("total", "totals", "sum", "average", "grand total")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_STARTS_AS_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,eE+ %-]*$|nan$|inf(inity)?$)", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Record(NamedTuple):
    """A row of a table whose first wanted column is text and whose others are numbers."""

    line: int
    name: str
    numbers: list[float]


def read_records(path: PathLike, layouts: Sequence[Sequence[str]]) -> list[Record]:
    """The rows under the first header that holds all the columns of one of `layouts`."""
    text = read_text(path)
    for separator in _SEPARATORS:
        rows = _split(text, separator)
        for position, header in enumerate(rows):
            names = [cell.lower() for cell in header.cells]
            matches = [layout for layout in layouts if set(layout) <= set(names)]
            if not matches:
                continue
            if len(matches) > 1 or any(names.count(name) > 1 for name in matches[0]):
                raise InputError(
                    f"{path}, line {header.line}: the header gives the same thing twice; "
                    f"keep only {_spell(layouts)}"
                )
            columns = [names.index(name) for name in matches[0]]
            return _records(path, header, rows[position + 1 :], columns, separator)
    raise InputError(f"{path}: found no header; the columns must be {_spell(layouts)}")


def read_matrix(path: PathLike) -> list[list[float]]:
    """Rows of numbers, below an optional title and header and beside optional row names."""
    text = _COMMENT_LINE.sub("", read_text(path))
    separator = _numeric_separator(text)
    rows = _split(text, separator)
    start = next((i for i, row in enumerate(rows) if _holds_numbers(row)), None)
    if start is None:
        raise InputError(f"{path}: found no row of numbers")
    header, body = rows[start - 1].cells if start else [], rows[start:]
    for row in body:
        _check_length(path, row, body[0], exact=True)
    if _first_column_is_names(header, body):
        _check_no_summary(path, body)
        body = [Row(row.line, row.cells[1:]) for row in body]
    numbered = [int(found[1]) for cell in header if (found := re.fullmatch(r"\D+(\d{1,4})", cell))]
    if len(numbered) == len(body[0].cells) and numbered != sorted(numbered):
        raise InputError(
            f"{path}: the columns are read in order, but their numbers are not; sort them"
        )
    if not header and len(body[0].cells) > 2 and _counts_from_zero(body[0].cells):
        raise InputError(
            f"{path}, line {body[0].line}: this row may be a header or data; "
            "put a header of names such as x1 above the data, and no other"
        )
    return _numbers(path, body, separator)


def _spell(layouts: Sequence[Sequence[str]]) -> str:
    return " or ".join(",".join(layout) for layout in layouts)


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip().replace("\u2212", "-") for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None
    return rows


def _numeric_separator(text: str) -> str:
    # A title may hold any punctuation, so the last row with a digit and a separator decides.
    for line in reversed(text.split("\n")):
        bare = re.sub(r'"[^"]*"', "0", line.strip(" "))
        marks = [mark for mark in (*_SEPARATORS, " ") if mark in bare]
        if marks and re.search(r"\d", line):
            return marks[0]
    return ","


def _holds_numbers(row: Row) -> bool:
    # One number is enough: a first row with a typing slip must not pass for a header.
    return any(_STARTS_AS_NUMBER.match(cell) for cell in row.cells)


def _counts_from_zero(cells: list[str]) -> bool:
    return cells == [str(index) for index in range(len(cells))]


def _first_column_is_names(header: list[str], body: list[Row]) -> bool:
    width = len(body[0].cells)
    if width < 2:
        return False
    if len(header) == width and header[0].lower() in ("", "name", "id", "index", "action", "arm"):
        return True
    return len(body) > 1 and not any(_STARTS_AS_NUMBER.match(row.cells[0]) for row in body)


def _check_length(path: PathLike, row: Row, model: Row, *, exact: bool) -> None:
    found, wanted = len(row.cells), len(model.cells)
    if found > wanted or (exact and found < wanted):
        raise InputError(
            f"{path}, line {row.line}: {found} cells, but line {model.line} has {wanted}; "
            "with decimal commas, separate the cells by semicolons"
        )


def _check_no_summary(path: PathLike, rows: list[Row]) -> None:
    line, (name, *_) = rows[-1]
    if len(rows) > 2 and name.lower().rstrip(":") in _SUMMARY_ROWS:
        raise InputError(f"{path}, line {line}: {name!r} looks like a summary; remove or rename it")


def _records(
    path: PathLike, header: Row, body: list[Row], columns: list[int], separator: str
) -> list[Record]:
    if not body:
        raise InputError(f"{path}: there are no rows below the header")
    picked = []
    for row in body:
        _check_length(path, row, header, exact=False)
        cells = row.cells + [""] * len(header.cells)
        picked.append(Row(row.line, [cells[column] for column in columns]))
    _check_no_summary(path, picked)
    numbers = _numbers(path, [Row(row.line, row.cells[1:]) for row in picked], separator)
    return [
        Record(row.line, row.cells[0], values) for row, values in zip(picked, numbers, strict=True)
    ]


def _numbers(path: PathLike, rows: list[Row], separator: str) -> list[list[float]]:
    marks = _decimal_marks(cell for row in rows for cell in row.cells)
    if not marks and separator != ";":
        marks = {"."}

    def convert(cell: str, line: int) -> float:
        if not _NUMBER.fullmatch(cell):
            problem = f"{cell!r:.40} is not a plain number" if cell else "a number is missing"
            raise InputError(f"{path}, line {line}: {problem}")
        if _MAYBE_THOUSANDS.fullmatch(cell) and marks != {cell[-4]}:
            raise InputError(
                f"{path}, line {line}: {cell} may hold a decimal mark or a thousands mark; "
                f"write {cell}0 or {cell[:-4]}{cell[-3:]}"
            )
        return float(cell.replace(",", "."))

    return [[convert(cell, row.line) for cell in row.cells] for row in rows]


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that the file uses somewhere in a way that can only be decimal."""
    plain = "".join(cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
    return {mark for mark in ".," if mark in plain}
