"""Columns of cells, from a CSV file in any dialect, an Excel workbook or a data frame."""

import csv
import io
import numbers
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qbandits._base import limits
from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError, error_context, format_bytes, notify
from qbandits.io import numerals
from qbandits.io.files import decode, read_bytes

SEPARATORS = (";", "\t", "|", ",")
_TOP_ROWS = 2000
_CHUNK = 256  # rows in hand at once; so few die before the garbage collector has to trace them
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXCEL_ROWS = 2**20
SUMMARY = re.compile(r"(grand |sub ?)?totals?|sum|average|mean|all|overall")
_MAYBE_SUMMARY = re.compile(r".* (sub)?total|avg|null")  # SQL's ROLLUP has no name
_RULE = re.compile(r"^([ |+:]*--[-+|: ]*|\(\d+ rows?\))$", re.M)  # as SQL shells and Markdown draw


class Row(NamedTuple):
    line: int  # as a spreadsheet numbers it
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A table. `records()` gives its rows as they are stored, and `place` names it in a message."""

    place: str
    records: Callable[[], Iterator[Sequence[Any]]]
    separator: str = ";"
    bare_lines: list[str] | None = None  # a text's lines, if no quote can hide a separator

    @cached_property
    def top(self) -> list[Row]:
        """The first rows that are not empty, from which the table's layout is judged."""
        return list(islice(_rows(self.records(), 1), _TOP_ROWS))

    def at(self, line: int) -> str:
        return f"{self.place}, line {line}"

    def columns(self, model: Row, wanted: Sequence[int], start: int) -> tuple[Integers, list[Any]]:
        """The lines from `start` on and their `wanted` cells. No row may be wider than `model`."""
        records: Iterator[Any] = islice(self.bare_lines or self.records(), start - 1, None)
        lines = []
        columns: list[list[Any]] = [[] for _ in wanted]
        width = len(model.cells)
        while chunk := list(islice(records, _CHUNK)):
            picked = self._pick(chunk, wanted, width)
            if picked and "" not in picked[0] and None not in picked[0]:
                lines.append(np.arange(start, start + len(chunk)))
            else:
                cut = (
                    split(chunk, self.separator, self.place).records() if self.bare_lines else chunk
                )
                rows = list(_rows(cut, start))
                if long := next((row for row in rows if len(row.cells) > width), None):
                    raise InputError(
                        f"{self.at(long.line)}: {len(long.cells)} cells, but line {model.line} has "
                        f"{width}; with decimal commas, separate the cells by semicolons"
                    )
                picked = [cells_at(rows, at) for at in wanted]
                lines.append(np.array([row.line for row in rows], dtype=np.int64))
            for column, cells in zip(columns, picked, strict=True):
                column += cells
            start += len(chunk)
        if not columns[0]:
            raise InputError(f"{self.place}: there are no rows below the header")
        return np.concatenate(lines), columns

    def _pick(self, chunk: list[Any], wanted: Sequence[int], width: int) -> list[list[Any]]:
        """The `wanted` columns of rows that all have this width, or else none."""
        if not self.bare_lines:
            is_even = set(map(len, chunk)) == {width}
            return [list(map(itemgetter(at), chunk)) for at in wanted] if is_even else []
        # One split for all rows, each of which begins with a cell that marks it.
        mark = f"{self.separator}\n{self.separator}"
        joined = mark[1:] + mark.join(chunk)
        cells = joined.split(self.separator)
        is_even = len(cells) == len(chunk) * (width + 1) and set(cells[:: width + 1]) == {"\n"}
        is_even = is_even and f"{self.separator} " not in joined
        return [cells[at + 1 :: width + 1] for at in wanted] if is_even else []

    def numbers(self, lines: Integers, columns: list[Any], titles: Sequence[str]) -> Floats:
        """The cells' values, as [row, column]. A title can say that its column is in percent."""
        default = "" if self.separator == ";" else "."
        in_percent = [numerals.is_percent(title) for title in titles]
        marks = numerals.decimal_marks(text(c) for cells in columns for c in cells[:_TOP_ROWS])
        found: list[Any] = [
            numerals.plain_column(cells, "".join(marks) or default) for cells in columns
        ]
        if any(in_percent) or any(values is None for values in found):
            coded = [categories(cells, key=lambda cell: (cell, type(cell))) for cells in columns]
            marks = numerals.decimal_marks(cell for cells, _ in coded for cell, _ in cells)
            for at, (cells, codes) in enumerate(coded):
                values = []
                try:
                    for cell, _ in cells:
                        values.append(numerals.parse(cell, marks or default, in_percent[at]))
                except InputError as error:
                    column = f", column {titles[at]!r}" * bool(titles[at])
                    line = lines[np.argmax(codes == len(values))]
                    raise InputError(f"{self.at(line)}{column}: {error}") from None
                found[at] = np.array(values)[codes]
        return np.array(found).T

    def find(self, header: Row, titles: Sequence[str]) -> list[int]:
        """The column with each of these titles, or else with its words."""
        places = []
        for title in titles:
            found = [at for at, cell in enumerate(header.cells) if cell == text(title)]
            found = found or [
                at for at, c in enumerate(header.cells) if words(c) == words(str(title))
            ]
            if len(found) != 1:
                raise InputError(
                    f"{self.place}: {'more than one' if found else 'no'} column is called "
                    f"{title!r}; the columns are {listed(header.cells)}"
                )
            places += found
        if len(set(places)) < len(places):
            raise InputError(f"{self.place}: a column is named twice among {listed(titles)}")
        return places

    def check_no_summary(self, names: dict[int, str], sums: Floats, is_below: bool = True) -> None:
        """Refuse an arm below all others that is called a total, and give notice of any like it.

        `names` are by each arm's first line, and `sums` has a row for each arm.
        """
        if len(names) < 2:
            return
        final = max(names)
        for line, name in names.items():
            is_called_so = SUMMARY.fullmatch(word := words(name))
            adds_up = line == final and len(names) > 2 and _adds_up(list(names.values()), sums)
            if is_called_so or adds_up or _MAYBE_SUMMARY.fullmatch(word):
                doubt = f"{self.at(line)}: {name!r} looks like a summary of the other rows"
                if is_called_so and line == final and is_below and len(names) > 2:
                    raise InputError(f"{doubt}; remove or rename it")
                notify(f"{doubt}, but is read as an arm")


def _adds_up(names: list[str], sums: Floats) -> bool:
    """Whether the last row is the others' sum or mean, and hardly by chance."""
    last, others = sums[-1], sums[:-1]
    styles = [(name[:1].isupper(), name[:1].isalpha(), len(name) > 3) for name in names]
    stands_out = styles[-1] not in styles[:-1] and not numerals.looks_numeric(names[-1])
    is_large = (len(names) > 3 or last.min() > 2) and last.all() and last.max() != 1
    is_telling = stands_out or is_large or (len(last) > 1 and (last % 1).all())
    return bool(
        words(names[-1]).startswith(("all ", "total ", "overall "))
        or (is_telling and last.any() and np.allclose(others.sum(axis=0), last))
        or (stands_out and (others != last).any() and np.allclose(others.mean(axis=0), last, 2e-3))
    )


def name_of(source: Any) -> str:
    return "the data frame" if hasattr(source, "iloc") else os.fspath(source)


def read_table(source: Any) -> str | list[Sheet]:
    """A text file's text, which the caller splits, or the sheets of a workbook or a data frame."""
    if hasattr(source, "iloc"):
        return [_frame(source.to_frame() if source.ndim == 1 else source)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a table's path or a pandas data frame, not {source!r:.60}")
    content, path = read_bytes(source, limits.TABLE_BYTES), name_of(source)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if content.startswith(_ZIP):
        return _workbook(content, path)
    table = decode(content, path)
    return _RULE.sub("", table) if "--" in table[:10_000] else table


def split(lines: list[str], separator: str, path: str, *, has_quotes: bool = True) -> Sheet:
    def records() -> Iterator[list[str]]:
        # An open quote swallows the rest of the file, and so this last, empty line too.
        reader = csv.reader(chain(lines, [""]), delimiter=separator, skipinitialspace=True)
        try:
            for record in reader:
                yield record
        except csv.Error as error:
            place = f"{path}, line {reader.line_num}"
            raise InputError(f"{place}: {error}; is a quote left open?") from None
        if record and (len(record) > 1 or separator == ","):
            raise InputError(f"{path}: a quote is left open before {record[-1]!r:.40}")

    return Sheet(path, records, separator, None if has_quotes else lines)


def text(cell: Any) -> str:
    """A stored cell as text, with plain spaces and minus signs. A missing one is empty."""
    if isinstance(cell, numerals.Stored):
        return cell
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return numerals.Stored(cell) if cell == cell else ""
    plain = "" if cell is None else str(cell)
    if not plain.isascii():
        plain = re.sub(r"\s", " ", re.sub("[\u200b\ufeff]", "", plain)).replace("\u2212", "-")
        is_wide_number = re.fullmatch("[\uff05\uff0b-\uff19 ]+", plain)
        plain = unicodedata.normalize("NFKC" if is_wide_number else "NFC", plain)
    return plain.strip()


def categories(cells: list[Any], key: Callable[[str], Any] = str) -> tuple[list[Any], Integers]:
    """The distinct keys of the cells' texts, in order of appearance, and each cell's among them."""
    distinct: dict[Any, int] = {}
    code = {c: distinct.setdefault(key(text(c)), len(distinct)) for c in dict.fromkeys(cells)}
    return list(distinct), np.fromiter(map(code.__getitem__, cells), np.int64, len(cells))


def cells_at(rows: Iterable[Row], at: int) -> list[str]:
    return [row.cells[at] if at < len(row.cells) else "" for row in rows]


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are whole numbers that rise by one."""
    first = int(cells[0]) if re.fullmatch(r"\d{1,18}", cells[0]) else 0
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def words(title: str) -> str:
    """A column's title in lower-case words, without a unit: "meanReward (%)" is "mean reward"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\S)\s+[(\[].*|\(%\)", "", title))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower())).removeprefix("column ")


def listed(titles: Iterable[str]) -> str:
    shown = [repr(title) for title in titles]
    return ", ".join(shown[:30]) + f" and {len(shown) - 30:,} more" * (len(shown) > 30)


def _rows(records: Iterable[Sequence[Any]], start: int) -> Iterator[Row]:
    for line, record in enumerate(records, start):
        cells = list(map(text, record))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _frame(frame: Any) -> Sheet:
    # An index of plain row numbers, shuffled or filtered, says nothing.
    has_index = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels * has_index)]
    flat = (" ".join(map(str, t)) if isinstance(t, tuple) else t for t in frame.columns)
    titles = [title if isinstance(title, str) else f"column {title}" for title in flat]
    columns = [*levels, *(column for _, column in frame.items())]
    cells = [np.where(column.isna(), None, column.to_numpy(object)) for column in columns]
    header = [level.name for level in levels] + titles
    return Sheet(name_of(frame), lambda: chain([header], zip(*cells, strict=True)))


def _workbook(content: bytes, path: str) -> list[Sheet]:
    import openpyxl

    try:
        # openpyxl warns of each style that it skips.
        with error_context(path), warnings.catch_warnings(action="ignore"):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
                limit = format_bytes(limits.WORKBOOK_BYTES)
                raise InputError(f"unpacked, it is past the limit of {limit}; save it as CSV")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            filled = {sheet.title: rows for sheet in shown if (rows := _worksheet_rows(sheet))}
    except InputError:
        raise
    except Exception as error:  # a damaged file fails wherever the damage is
        raise InputError(f"{path} is no readable .xlsx workbook ({error!s:.80})") from None
    if not filled:
        raise InputError(f"{path} is empty")
    return [
        Sheet(f"{path}, sheet {title!r}" if len(filled) > 1 else path, rows.__iter__)
        for title, rows in filled.items()
    ]


def _worksheet_rows(sheet: Any) -> list[list[str]]:
    """Without the empty columns to the left of the table. An empty sheet has no rows."""

    def shown(cell: Any) -> str:
        if type(cell.value) in (int, float) and re.search(r"[0#] ?%", cell.number_format or ""):
            return numerals.Stored(f"{Decimal(str(cell.value)).scaleb(2):f}%")
        return text(cell.value)

    sheet.reset_dimensions()  # the stated ones may be wrong, or the whole grid
    rows, cells = [], 0
    for row in islice(sheet.iter_rows(), _EXCEL_ROWS):
        if (cells := cells + len(row)) > limits.WORKBOOK_CELLS:
            raise InputError(f"a sheet is past the limit of {limits.WORKBOOK_CELLS:,} cells")
        rows.append(list(map(shown, row)))
    margins = [next(at for at, cell in enumerate(row) if cell) for row in rows if any(row)]
    margin = min(margins, default=0)
    return [row[margin:] for row in rows] if margins else []
