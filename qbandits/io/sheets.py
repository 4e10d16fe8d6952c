"""Rows of cells, from a CSV file in any dialect, an Excel workbook or a data frame."""

import csv
import io
import numbers
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from qbandits._base import limits
from qbandits._base.errors import InputError, error_context, format_bytes
from qbandits.io import numerals
from qbandits.io.files import decode, read_bytes

SEPARATORS = (";", "\t", "|", ",")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXCEL_ROWS = 2**20
_SUMMARY_ROWS = ("total", "totals", "sum", "average", "grand total")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """Rows that are not empty, to be read once. `place` names them in a message."""

    place: str
    rows: Iterator[Row]
    separator: str = ","

    def at(self, row: Row) -> str:
        return f"{self.place}, line {row.line}"

    def numbers(self, rows: list[Row]) -> list[list[float]]:
        marks = numerals.decimal_marks(cell for row in rows for cell in row.cells)
        if not marks and self.separator != ";":
            marks = {"."}
        known: dict[str, float] = {}
        for row in rows:
            for cell in row.cells:
                if cell not in known:
                    try:
                        known[cell] = numerals.parse(cell, marks)
                    except InputError as error:
                        raise InputError(f"{self.at(row)}: {error}") from None
        return [[known[cell] for cell in row.cells] for row in rows]

    def check_length(self, row: Row, model: Row, *, exact: bool) -> None:
        found, wanted = len(row.cells), len(model.cells)
        if found > wanted or (exact and found < wanted):
            raise InputError(
                f"{self.at(row)}: {found} cells, but line {model.line} has {wanted}; "
                "with decimal commas, separate the cells by semicolons"
            )

    def check_no_summary(self, rows: list[Row], column: int) -> None:
        name = rows[-1].cells[column]
        if len(rows) > 2 and name.lower().rstrip(":") in _SUMMARY_ROWS:
            raise InputError(
                f"{self.at(rows[-1])}: {name!r} looks like a summary; remove or rename it"
            )


def name_of(source: Any) -> str:
    return "the data frame" if hasattr(source, "columns") else os.fspath(source)


def read_table(source: Any) -> str | list[Sheet]:
    """A text file's text, which the caller splits, or the sheets of a workbook or a data frame."""
    if hasattr(source, "columns") and hasattr(source, "itertuples"):
        return [Sheet(name_of(source), _rows(_frame_rows(source)))]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a table's path or a pandas data frame, not {source!r:.60}")
    content, path = read_bytes(source), name_of(source)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    return _workbook(content, path) if content.startswith(_ZIP) else decode(content, path)


def split(text: str, separator: str, path: str) -> Sheet:
    def rows() -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            for raw in reader:
                if cells := _trimmed([cell.strip().replace("\u2212", "-") for cell in raw]):
                    yield Row(reader.line_num, cells)
        except csv.Error as error:
            place = f"{path}, line {reader.line_num}"
            raise InputError(f"{place}: {error}; is a quote left open?") from None

    return Sheet(path, rows(), separator)


def words(header_cell: str) -> str:
    """A column's title in lower-case words, without a unit: "meanReward (%)" is "mean reward"."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\S)\s+[(\[].*|\(%\)", "", header_cell)
    )
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(values: Iterable[Iterable[Any]]) -> Iterator[Row]:
    for line, row in enumerate(values, start=1):
        if cells := _trimmed([_cell(value) for value in row]):
            yield Row(line, cells)


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return numerals.Stored(value) if value == value else ""
    return "" if value is None else str(value).strip().replace("\u2212", "-")


def _frame_rows(frame: Any) -> Iterator[Iterable[Any]]:
    # An index of plain row numbers, shuffled or filtered, says nothing.
    has_index = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    titles = [title if isinstance(title, str) else f"column {title}" for title in frame.columns]
    yield [frame.index.name] * has_index + titles
    yield from (
        frame.astype(object).where(frame.notna(), None).itertuples(index=has_index, name=None)
    )


def _workbook(content: bytes, path: str) -> list[Sheet]:
    import openpyxl

    try:
        with (
            error_context(path),
            warnings.catch_warnings(action="ignore"),
        ):  # of styles that it skips
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
                limit = format_bytes(limits.WORKBOOK_BYTES)
                raise InputError(f"unpacked, it is past the limit of {limit}; save it as CSV")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            found = {sheet.title: _worksheet_rows(sheet) for sheet in shown}
    except InputError:
        raise
    except Exception as error:  # a damaged file fails wherever the damage is
        raise InputError(f"{path} is no readable .xlsx workbook ({error!s:.80})") from None
    filled = {title: rows for title, rows in found.items() if rows}
    if not filled:
        raise InputError(f"{path} is empty")
    return [
        Sheet(f"{path}, sheet {title!r}" if len(filled) > 1 else path, iter(rows), ";")
        for title, rows in filled.items()
    ]


def _worksheet_rows(sheet: Any) -> list[Row]:
    """Without the empty columns to the left of the table."""
    sheet.reset_dimensions()  # the stated ones may be wrong, or the whole grid
    rows, cells = [], 0
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), start=1):
        if (cells := cells + len(values)) > limits.WORKBOOK_CELLS:
            raise InputError(f"a sheet is past the limit of {limits.WORKBOOK_CELLS:,} cells")
        rows += [row._replace(line=line) for row in _rows([values])]
    margin = min((next(i for i, cell in enumerate(r.cells) if cell) for r in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows]
