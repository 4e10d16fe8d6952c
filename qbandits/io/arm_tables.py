"""Tables of arms: means, distributions or logged rewards, under any of their usual headers."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, Literal, NamedTuple

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, error_context, notify
from qbandits.io import numerals, sheets
from qbandits.io.sheets import Row, Sheet

Kind = Literal["means", "distributions", "log"]
_LAYOUTS = "name,mean or name,value,probability or name,reward"
_HEADER_SEARCH_ROWS = 1000


def _titles(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


# The best word for each column comes first.
_NAME = _titles(
    "name, arm, arm name, arm id, action, action name, action id, variant, treatment, option, "
    "choice, label, names, arms, group, item, item id, ad, ad id, id"
)
_MEAN = _titles(
    "mean, means, mean reward, reward mean, expected reward, average reward, avg reward, "
    "true mean, arm mean, mean value, expected value, expectation, average, avg, mu, \u03bc, "
    "theta, rate, success rate, conversion rate, win rate, click rate, click through rate, ctr, "
    "success probability, success prob, probability of success, p success, win probability, "
    "reward probability"
)
_VALUE = _titles(
    "value, reward, values, rewards, outcome, payoff, payout, return, revenue, result, score, "
    "click, clicked, conversion, converted, success"
)
_PROBABILITY = _titles(
    "probability, probabilities, prob, probs, proba, p, pr, chance, likelihood, pmf"
)
_COUNT = _titles("count, counts, frequency, freq, weight, weights, times, n")
_YES_AND_NO = {"true": "1", "false": "0", "yes": "1", "no": "0"}


class ArmRows(NamedTuple):
    """An arm's rows: its mean, or values and their probabilities, or rewards and their counts."""

    name: str
    lines: list[int]
    numbers: Floats


class ArmTable(NamedTuple):
    kind: Kind
    place: str
    arms: list[ArmRows]


class _Header(NamedTuple):
    doubt: int  # 0 for our own words, 1 for other words, 2 if no word names the arms
    row: Row
    kind: Kind
    name: int | None
    numbers: list[int]

    @property
    def rank(self) -> tuple[int, bool]:
        """The lowest wins. A single cell may be a title, or a row split at the wrong mark."""
        return self.doubt, len(self.row.cells) == 1


def read_arms(source: Any) -> ArmTable:
    table = sheets.read_table(source)
    path = sheets.name_of(source)
    is_text = isinstance(table, str)
    ways = (
        [sheets.split(table, s, path) for s in sheets.SEPARATORS]
        if isinstance(table, str)
        else table
    )
    found = [candidate for sheet in ways if (candidate := _find_header(sheet))]
    if not found:
        raise InputError(f"{path}: found no header; the columns must be {_LAYOUTS}")
    header, sheet = min(found, key=lambda pair: (pair[0].rank, pair[0].row.line * is_text))
    if len(found) > 1 and not is_text:
        notify(f"{sheet.place} is read, though other sheets hold arms too")
    return _read_body(sheet, header)


def _find_header(sheet: Sheet) -> tuple[_Header, Sheet] | None:
    """The best header near the top, and the sheet from below it."""
    top: list[Row] = []
    best = None
    for row in islice(sheet.rows, _HEADER_SEARCH_ROWS):
        top.append(row)
        with error_context(sheet.at(row)):
            header = _as_header(row)
        if header and (best is None or header.rank < best.rank):
            best = header
        if best and best.doubt == 0:
            break
    if best is None:
        return None
    return best, sheet._replace(rows=chain(top[top.index(best.row) + 1 :], sheet.rows))


def _as_header(row: Row) -> _Header | None:
    titles, exact = [sheets.words(cell) for cell in row.cells], [c.lower() for c in row.cells]
    twice = InputError(f"the header gives the same thing twice; keep only {_LAYOUTS}")
    own: list[tuple[Kind, list[str]]] = [
        ("means", ["name", "mean"]),
        ("distributions", ["name", "value", "probability"]),
    ]
    if fitting := [(kind, layout) for kind, layout in own if set(layout) <= set(exact)]:
        (kind, layout), *others = fitting
        if others or any(exact.count(title) > 1 for title in layout):
            raise twice
        name, *numbers = map(exact.index, layout)
        return _Header(0, row, kind, name, numbers)

    def column(words: tuple[str, ...]) -> int:
        present = [title for title in titles if title in words]
        best = [title for title in present if title == words[0]] or present
        if len(best) > 1:
            raise twice
        return titles.index(best[0])

    choices: list[tuple[Kind, list[tuple[str, ...]]]] = [
        ("means", [_MEAN[:1]]),
        ("distributions", [_VALUE, _PROBABILITY]),
        ("means", [_MEAN]),
        ("means", [_PROBABILITY]),
        ("log", [_VALUE, _COUNT]),
        ("log", [_VALUE]),
    ]
    for kind, roles in choices:
        if all(set(role).intersection(titles) for role in roles):
            named = next((titles.index(word) for word in _NAME if word in titles), None)
            if named is None and any(map(numerals.looks_numeric, row.cells)):
                return None
            return _Header(1 + (named is None), row, kind, named, [column(r) for r in roles])
    return None


def _read_body(sheet: Sheet, header: _Header) -> ArmTable:
    body, width = list(sheet.rows), len(header.row.cells)
    if not body:
        raise InputError(f"{sheet.place}: there are no rows below the header")
    for row in body:
        sheet.check_length(row, header.row, exact=False)
        row.cells.extend([""] * (width - len(row.cells)))
    numbers = _numbers(sheet, header, body)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for index, name in enumerate(_names(sheet, header, body)):
        rows_of[name].append(index)
    with error_context(sheet.place):
        checks.whole("the number of arms", len(rows_of), 1, limits.ARMS)
    arms = [ArmRows(name, [body[i].line for i in at], numbers[at]) for name, at in rows_of.items()]
    if header.kind == "log" and len(arms) == len(body):
        notify(f"{sheet.place} has one row for each arm, so its rewards are taken as means")
        means = [arm._replace(numbers=arm.numbers[:, :1]) for arm in arms]
        return ArmTable("means", sheet.place, means)
    if header.kind == "log" and len(header.numbers) == 1:
        _check_no_probabilities(sheet, header, [[body[i] for i in at] for at in rows_of.values()])
    return ArmTable(header.kind, sheet.place, arms)


def _numbers(sheet: Sheet, header: _Header, body: list[Row]) -> Floats:
    def cell(text: str, in_percent: bool) -> str:
        if in_percent and text and not text.endswith("%"):
            return f"{text}%"
        return _YES_AND_NO.get(text.lower(), text) if header.kind == "log" else text

    columns = [(at, "%" in header.row.cells[at]) for at in header.numbers]
    picked = [Row(row.line, [cell(row.cells[at], unit) for at, unit in columns]) for row in body]
    return np.array(sheet.numbers(picked))


def _names(sheet: Sheet, header: _Header, body: list[Row]) -> Iterator[str]:
    column = _unnamed_column(sheet, header, body) if header.name is None else header.name
    if column is None:
        yield from (f"arm {i if header.kind == 'means' else 0}" for i in range(len(body)))
        return
    sheet.check_no_summary(body, column)
    for row in body:
        if not row.cells[column]:
            raise InputError(f"{sheet.at(row)}: the arm's name is missing")
        yield str(row.cells[column])


def _unnamed_column(sheet: Sheet, header: _Header, body: list[Row]) -> int | None:
    """The only other column, if it holds text."""
    others = [at for at in range(len(header.row.cells)) if at not in header.numbers]
    texts = [at for at in others if not any(numerals.looks_numeric(r.cells[at]) for r in body)]
    if len(texts) == 1 and len(others) <= 1 + (header.kind == "means"):
        return texts[0]
    if others and header.kind != "means":
        raise InputError(f"{sheet.at(header.row)}: no column is called name; rename the arms' one")
    return None


def _check_no_probabilities(sheet: Sheet, header: _Header, arms: list[list[Row]]) -> None:
    """A distribution whose last column goes unrecognised must not pass for a log."""
    for at, title in enumerate(header.row.cells):
        if at != header.name and at not in header.numbers and _sums_to_one(arms, at):
            raise InputError(
                f"{sheet.at(header.row)}: call the column {title!r} probability if the table "
                "holds distributions, or remove it if the rows are logged rewards"
            )
    word = sheets.words(header.row.cells[header.numbers[0]]).removesuffix("s")
    if word in ("value", "outcome") or (word != "reward" and len(header.row.cells) > 2):
        notify(f"{sheet.place} has no column of probabilities, so each row is one logged reward")


def _sums_to_one(arms: list[list[Row]], column: int) -> bool:
    """Whether each arm's cells sum to about 1 or 100, and are more than flags."""

    def total(rows: list[Row]) -> float:
        return sum(numerals.parse(row.cells[column], ".") for row in rows)

    try:
        is_whole = any(all(abs(total(a) / whole - 1) < 0.03 for a in arms) for whole in (1, 100))
    except InputError:
        return False
    return is_whole and any(row.cells[column] not in ("0", "1") for a in arms for row in a)
