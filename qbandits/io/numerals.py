"""Numbers as people type them: decimal commas, thousands marks, percentages and fractions."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from qbandits._base.errors import InputError

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,4})?)\s*(%?)", re.ASCII)
_FRACTION = re.compile(r"([+-]?\d{1,18})\s*[/\u2044]\s*(\d{1,18})", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII
)
_STARTS_AS_NUMBER = re.compile(
    r"[+-]?([.,]?\d[\d.,eE+ %-]*$|\d+ ?/ ?\d+$|[\xbc-\xbe\u2150-\u215e]$|nan$|inf(inity)?$)"
    r"|(true|false|0b[01]+|0x[\da-f]+)$",
    re.I,
)
# The first group is a percentage that the title states, as in "5% trimmed", and so is no unit.
_PERCENT = re.compile(
    r"((?<![^\W_])(?:100|\d\d?)[ _]?)?"
    r"(?:%|(?:(?<![A-Za-z])[Pp]|(?<=[a-z])P)(?i:er ?cent(?:age)?|ct)(?![a-z]))"
)
DATE = re.compile(r"\d+([-./])\d+\1")
YES_AND_NO = {"true": "1", "false": "0", "yes": "1", "no": "0"}


class Stored(str):
    """The text of a number that was stored as a number, so that its point is a decimal point."""


def looks_numeric(text: str) -> bool:
    """Whether `text` is a number, or a slip in typing one."""
    return bool(_STARTS_AS_NUMBER.match(text) or _GROUPED.fullmatch(text))


def is_percent(title: str) -> bool:
    """Whether a column's title gives percent as its unit, which "mean (5% trimmed)" does not."""
    return "" in _PERCENT.findall(title.lower() if title.isupper() else title)


def plain_column(cells: list[Any], mark: str) -> Any:
    """The cells' values, quickly, if all are plain numbers with this decimal mark; else None."""
    import numpy as np  # not above, since the command line's parser imports this module

    try:
        if isinstance(cells[0], str) or not set(map(type, cells)) <= {int, float, bool}:
            joined = "\n".join(cells)
            if any(c in joined for c in "_nN.," if [c] != [mark]) or not joined.isascii():
                return None
            cells = joined.replace(",", ".").split("\n") if mark == "," else cells
        if len(set(cells[:1000])) < 100:  # as in a log of clicks or ratings
            known = {cell: float(cell) for cell in set(cells)}
            return np.fromiter(map(known.__getitem__, cells), float, len(cells))
        return np.fromiter(map(float, cells), float, len(cells))
    except (TypeError, ValueError, OverflowError):
        return None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that a table uses somewhere in a way that can only be decimal."""
    typed = (cell for cell in cells if not isinstance(cell, Stored))
    plain = "".join(_ungrouped(cell) for cell in typed if not _MAYBE_THOUSANDS.fullmatch(cell))
    return {mark for mark in ".," if mark in plain}


def parse(text: str, marks: Iterable[str] = ".", in_percent: bool = False) -> float:
    """`marks` holds the decimal marks in use, which settle what 1,234 and 1.234 mean."""
    if in_percent and text and not text.endswith("%"):
        text = type(text)(f"{text}%")
    if isinstance(text, Stored):
        return float(Decimal(text[:-1]).scaleb(-2) if text.endswith("%") else text)
    if re.fullmatch(r"0b[01]{1,50}|0x[\da-fA-F]{1,12}", text, re.ASCII):
        return int(text, 0)
    text = YES_AND_NO.get(text.lower(), text)
    if len(text) == 1 and unicodedata.category(text) == "No":  # such as one half
        text = unicodedata.normalize("NFKC", text) if unicodedata.numeric(text) < 1 else text
    if (fraction := _FRACTION.fullmatch(text)) and int(fraction[2]):
        return int(fraction[1]) / int(fraction[2])
    if not (found := _NUMBER.fullmatch(_ungrouped(text))):
        raise InputError(f"{text!r:.40} is not a plain number" if text else "a number is missing")
    if _MAYBE_THOUSANDS.fullmatch(text) and set(marks) != {text[-4]}:
        raise InputError(
            f"{text} may hold a decimal mark or a thousands mark; "
            f"write {text}0 or {text[:-4]}{text[-3:]}"
        )
    digits = found[1].replace(",", ".")
    return float(Decimal(digits).scaleb(-2) if found[2] else digits)


def _ungrouped(text: str) -> str:
    """Without thousands marks that can be nothing else, as in 2,500.25 and 1 200."""
    if (grouped := _GROUPED.fullmatch(text)) and not _MAYBE_THOUSANDS.fullmatch(text):
        return text.replace(grouped[1], "")
    return text
