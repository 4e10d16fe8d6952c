"""Tables as text, Markdown, LaTeX and CSV. In each, a user's name stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from qbandits._base.markup import show

# An underscore inside a word is no markup, and names such as noise_scale read better bare.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


class Numeral(str):
    """A number, or an interval, that is already rounded. It lines up as numbers do."""


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def text_rows(self) -> list[list[str]]:
        return [[show(value) for value in row] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        values = (row[column] for row in self.rows)
        return all(isinstance(value, Numeral) or not isinstance(value, str) for value in values)

    def numeric_columns(self) -> list[bool]:
        count = len(self.rows[0] if self.rows else self.header)
        return [self.is_numeric(column) for column in range(count)]


def facts_table(title: str, facts: dict[str, Any], keys: Iterable[str], note: str = "") -> Table:
    shown = [key for key in keys if facts[key] not in (None, "")]
    return Table(title, (), [[key.replace("_", " "), show(facts[key])] for key in shown], note)


def spaced(keys: Iterable[str]) -> list[str]:
    return [key.replace("_", " ") for key in keys]


def markdown(table: Table) -> str:
    numeric = table.numeric_columns()
    body = [
        [text if right else _markdown_text(text) for text, right in zip(row, numeric, strict=True)]
        for row in table.text_rows()
    ]
    widths = [max(3, *map(len, column)) for column in zip(table.header, *body, strict=True)]
    layout = list(zip(widths, numeric, strict=True))

    def line(cells: Sequence[str]) -> str:
        padded = (
            text.rjust(width) if right else text.ljust(width)
            for text, (width, right) in zip(cells, layout, strict=True)
        )
        return f"| {' | '.join(padded)} |\n"

    rule = ["-" * (width - 1) + (":" if right else "-") for width, right in layout]
    return "".join(map(line, [table.header, rule, *body])) + (table.note and f"\n{table.note}\n")


def latex(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        text = " & ".join(map(_latex_text, cells))
        # The \\ or the rule before this row would take a leading [ or * for its own option.
        return f"{'{}' * text.startswith(('[', '*'))}{text} \\\\"

    columns = "".join("r" if numeric else "l" for numeric in table.numeric_columns())
    lines = [
        f"\\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line(table.header),
        r"\midrule",
        *map(line, table.text_rows()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    return "".join(map(_csv_line, [*rows[:1], *(row.values() for row in rows)]))


def _csv_line(values: Any) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_spreadsheet_text, values))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _spreadsheet_text(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", text).translate(_ENTITIES)


def _latex_text(text: str) -> str:
    escaped = re.sub(r"-(?=-)", "-{}", text.translate(_LATEX))  # or two hyphens become a dash
    if escaped.isascii():
        return escaped
    # pdfLaTeX stops at Greek letters and mathematical signs unless they are spelt as commands.
    from pylatexenc.latexencode import unicode_to_latex

    def spelt(letter: str) -> str:
        is_sign = unicodedata.category(letter)[0] in "SN" or "GREEK" in unicodedata.name(letter, "")
        if letter.isascii() or not is_sign:
            return letter
        return str(unicode_to_latex(letter, unknown_char_warning=False))

    return "".join(map(spelt, escaped))
