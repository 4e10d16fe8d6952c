"""The HTML that a notebook shows for a result."""

from collections.abc import Iterable, Sequence
from html import escape


def show(value: object) -> str:
    """A value as one table cell's text."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Names stay text: they are escaped, and the classes keep MathJax from reading `$`."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(show(cell))}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )
