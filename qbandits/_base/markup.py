"""One table, for terminals, pages, notebooks, Markdown, LaTeX and CSV. Names stay text in each."""

import csv
import io
import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

# An underscore inside a word is no markup, and names such as noise_scale read better bare.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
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
_LATEX_NOTE_LETTERS = 110


class Numeral(str):
    """A number, or an interval, that is already rounded. It lines up as numbers do."""


def show(value: object) -> str:
    """Return a value as the text of one entry of a table."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


class Table(NamedTuple):
    """Rows of values under a header, which may be empty, and a note on how to read them."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def print(self) -> None:
        """Write the table to standard output, for a terminal."""
        from rich import box, console, table, text

        columns = [
            table.Column(text.Text(name), justify="right" if is_numeric else "left")
            for name, is_numeric in zip(self.header, self._numeric(), strict=False)
        ]
        grid = table.Table(
            *columns, box=box.SIMPLE_HEAD, show_header=bool(columns), show_edge=False
        )
        for row in self._texts():
            grid.add_row(*map(text.Text, row))  # as Text, a name is never read as markup
        parts = [text.Text(self.title, style="bold"), grid, text.Text(self.note)]
        # Wide enough that no number is ever cut short; a narrow terminal wraps the lines itself.
        terminal = console.Console(width=1000, highlight=False)
        terminal.print(*filter(None, parts))
        terminal.print()

    def html(self) -> str:
        """Return a `<table>` and its note. The classes keep a notebook from reading `$` as TeX."""
        looks = [' class="number"' * is_numeric for is_numeric in self._numeric()]

        def line(tag: str, texts: Sequence[str]) -> str:
            pairs = zip(looks, map(escape, texts), strict=True)
            return f"<tr>{''.join(f'<{tag}{look}>{text}</{tag}>' for look, text in pairs)}</tr>\n"

        head = f"<thead>{line('th', self.header)}</thead>" if self.header else ""
        body = "".join(line("td", row) for row in self._texts())
        note = self.note and f'<p class="note">{escape(self.note)}</p>'
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{escape(self.title)}'
            f"</caption>{head}<tbody>{body}</tbody></table>{note}</div>"
        )

    def markdown(self) -> str:
        """Return a pipe table, and the note below it."""
        numeric = self._numeric()
        header, *body = (
            [t if right else _markdown_text(t) for t, right in zip(row, numeric, strict=True)]
            for row in [self.header, *self._texts()]
        )
        widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
        layout = list(zip(widths, numeric, strict=True))

        def line(texts: Sequence[str]) -> str:
            padded = (
                text.rjust(width) if right else text.ljust(width)
                for text, (width, right) in zip(texts, layout, strict=True)
            )
            return f"| {' | '.join(padded)} |\n"

        rule = ["-" * (width - 1) + (":" if right else "-") for width, right in layout]
        note = self.note and f"\n{_markdown_text(self.note)}\n"
        return "".join(map(line, [header, rule, *body])) + note

    def latex(self) -> str:
        """Return a `tabular` for the booktabs package, with the note below its last rule."""

        def line(texts: Sequence[str]) -> str:
            text = " & ".join(map(_latex_text, texts))
            # The \\ or the rule before this row would take a leading [ or * for its own option.
            return f"{'{}' * text.startswith(('[', '*'))}{text} \\\\"

        columns = "".join("r" if is_numeric else "l" for is_numeric in self._numeric())
        notes = [
            f"\\multicolumn{{{len(columns)}}}{{l}}{{\\footnotesize {_latex_text(part)}}} \\\\"
            for sentence in re.split(r"(?<=\.) ", self.note)
            for part in textwrap.wrap(sentence, _LATEX_NOTE_LETTERS, break_on_hyphens=False)
        ]
        lines = [
            f"\\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            line(self.header),
            r"\midrule",
            *map(line, self._texts()),
            r"\bottomrule",
            *notes,
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def csv(self, newline: str = "\n") -> str:
        """Return the header and the unrounded rows. A mapping is written as JSON."""
        return "".join(_csv_line(row) + newline for row in [self.header, *self.rows])

    def _texts(self) -> list[list[str]]:
        return [[show(value) for value in row] for row in self.rows]

    def _numeric(self) -> list[bool]:
        """Return whether each column holds only numbers, and so is aligned to the right."""
        return [
            all(isinstance(value, Numeral) or not isinstance(value, str) for value in column)
            for column in zip(*self.rows or [self.header], strict=True)
        ]


def facts_table(title: str, facts: dict[str, Any], keys: Iterable[str], note: str = "") -> Table:
    """Return a table with a row for each of `keys` whose fact is not empty."""
    shown = [key for key in keys if facts[key] not in (None, "")]
    return Table(title, (), [[key.replace("_", " "), show(facts[key])] for key in shown], note)


def spaced(keys: Iterable[str]) -> list[str]:
    """Return the keys as a header, with spaces for underscores."""
    return [key.replace("_", " ") for key in keys]


def _csv_line(values: Sequence[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_spreadsheet_value, values))
    return text.getvalue().removesuffix("\r\n")


def _spreadsheet_value(value: Any) -> Any:
    """Return a value that no spreadsheet runs as a formula."""
    if isinstance(value, Mapping):
        return json.dumps(dict(value), ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _markdown_text(text: str) -> str:
    return escape(_MARKDOWN.sub(r"\\\g<0>", text), quote=False)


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
