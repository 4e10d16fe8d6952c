"""Tables of arms: means, distributions or logged rewards, in columns that are named or evident."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal, NamedTuple
from unicodedata import normalize

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError, error_context, notify
from qbandits.io import sheets
from qbandits.io.numerals import DATE, YES_AND_NO, is_percent, looks_numeric
from qbandits.io.sheets import Row, Sheet, listed

Kind = Literal["means", "distributions", "log", "totals"]
FLAGS = (
    "name the columns with --arm-column and --reward-column, adding --count-column for a tally or "
    "--trials-column for totals, or give a column an arm with --arm-columns "
    "(in Python and in files: arm_column and so on)"
)

# Titles that need no flag. The best comes first.
_NAME, _MEAN, _EVENT, _AMOUNT, _PROBABILITY, _COUNT = (
    tuple(titles.split(", "))
    for titles in (
        "name, arm, arm name, arm id, action, action name, action id, variant, treatment, option, "
        "choice, label, names, arms, group, item, item id, ad, ad id, id",
        "mean, means, mean reward, reward mean, expected reward, average reward, avg reward, "
        "true mean, arm mean, mean value, expected value, expectation, average, avg, mu, \u03bc, "
        "theta, rate, success rate, conversion rate, win rate, click rate, click through rate, "
        "ctr, success probability, success prob, probability of success, p success, "
        "win probability, reward probability",
        "click, clicked, conversion, converted, success",
        "value, reward, values, rewards, outcome, payoff, payout, return, revenue, result, score",
        "probability, probabilities, prob, probs, proba, p, pr, chance, likelihood, pmf",
        "count, counts, frequency, freq, weight, weights, times, n",
    )
)
_VALUE = _AMOUNT + _EVENT
_REWARD = {*_MEAN, *_VALUE, *_PROBABILITY}
_OWN = ("mean", "value", "reward", "probability", "count")
_MISSING = ("", "na", "n/a", "nan")
_REMARK = re.compile(r"\s[(\[](?!(%|percent).$)")  # which may be a unit that nothing converts
_PLAIN = re.compile(r"\d{0,15}[.,]?\d{1,20}", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


class Named(NamedTuple):
    """The titles that a user names. `arms` are columns that each hold one arm's rewards."""

    arm: str | None
    reward: str | None
    counts: str | None
    trials: str | None
    arms: Sequence[str]


class ArmRows(NamedTuple):
    """An arm's rows, each a mean, or a reward and perhaps its probability, count or trials."""

    name: str
    lines: Integers
    numbers: Floats


class ArmTable(NamedTuple):
    kind: Kind
    place: str
    arms: list[ArmRows]


@dataclass(eq=False)
class _Column:
    """A column's title, and the `sample` of its first cells that settles what it is."""

    at: int
    title: str
    sample: list[str]

    def __post_init__(self) -> None:
        cells = self.sample
        self.word = sheets.words(self.title)
        self.repeats = len(set(cells)) < len(cells) and any(cells)
        # A few rows can rise by one by chance.
        self.counts_rows = sheets.counts_rows(cells) and (self.at == 0 or len(cells) > 8)
        numbers = sum(_is_number(cell) and not DATE.match(cell) for cell in cells)
        self.is_numeric = 2 * numbers > sum(map(bool, cells)) and not self.counts_rows
        self.is_text = not (self.is_numeric or _is_number(cells[0]))

    def values(self) -> Floats:
        """The sample's values, with -1 for any that is no plain number."""
        plain = (c.replace(",", ".") if _PLAIN.fullmatch(c) else "-1" for c in self.sample)
        return np.array(list(plain), dtype=float)


class _Layout(NamedTuple):
    kind: Kind
    arm: _Column | None
    reward: _Column
    weight: _Column | None  # of probabilities, counts or trials


def read_arms(source: Any, named: Named) -> ArmTable:
    if named.arms and (named.arm, named.reward) != (None, None):
        raise InputError("give either arm_columns, or arm_column and reward_column")
    if None not in (named.counts, named.trials):
        raise InputError("give either count_column or trials_column")
    titles = [title for title in (*named[:4], *named.arms) if title is not None]
    sheet, header = _find_header(source, titles)
    if not (rows := [row for row in sheet.top if row.line > header.line]):
        raise InputError(f"{sheet.place}: there are no rows below the header")
    is_short = all(len(row.cells) == len(header.cells) + 1 for row in rows)
    if is_short and sheet.separator != "," and sheets.counts_rows(sheets.cells_at(rows, 0)):
        header = header._replace(cells=["", *header.cells])  # R gives row numbers no title
    columns = [
        _Column(at, title, sheets.cells_at(rows, at)) for at, title in enumerate(header.cells)
    ]
    found = {t: columns[at] for t, at in zip(titles, sheet.find(header, titles), strict=True)}
    arm, reward, counts, trials = (None if title is None else found[title] for title in named[:4])
    kind: Kind = "totals" if trials else "log"
    if named.arms:
        rewards = [found[title] for title in named.arms]
        arms = _arms_by_column(
            sheet, header, [_Layout(kind, None, r, trials or counts) for r in rewards]
        )
    else:
        with error_context(sheet.at(header.line)):
            layout, notice = _guess(columns, kind, arm, reward, trials or counts)
        if notice:
            notify(f"{sheet.place}: {notice}")
        arms = _arms_by_row(sheet, header, columns, layout, is_named=reward is not None)
        kind, rewards = layout.kind, [layout.reward]
    if kind == "log" and all(len(arm.lines) == 1 for arm in arms):
        if rewards[0].word not in _MEAN:
            notify(f"{sheet.place} has one row for each arm, so its rewards are taken as means")
        kind, arms = "means", [arm._replace(numbers=arm.numbers[:, :1]) for arm in arms]
    return ArmTable(kind, sheet.place, arms)


def _find_header(source: Any, named: list[str]) -> tuple[Sheet, Row]:
    """The row that is most like a header, under any separator or on any sheet."""
    table, path = sheets.read_table(source), sheets.name_of(source)
    is_text = isinstance(table, str)
    if isinstance(table, str):
        lines, has_quotes = table.split("\n"), '"' in table
        marks = [mark for mark in sheets.SEPARATORS if mark in ";," or mark in table]
        last = next((line.strip() for line in reversed(lines) if line.strip()), "")
        if " " in last and not (looks_numeric(last) or any(mark in table for mark in marks)):
            marks.append(" ")  # as R's write.table does
        table = [sheets.split(lines, mark, path, has_quotes=has_quotes) for mark in marks]
    with_best = ((min(_headers(sheet, named), default=None), sheet) for sheet in table)
    found = [(best, sheet) for best, sheet in with_best if best]
    if not found:
        first = max((row.cells for sheet in table for row in sheet.top[:1]), key=len, default=[])
        raise InputError(
            f"{path}: found no header, and the first row is {listed(first):.200}; "
            f"put a row of titles above the rows of numbers, or if it is one, {FLAGS}"
        )
    (rank, header), sheet = min(found, key=lambda f: (f[0][0], f[0][1].line * is_text))
    if not is_text and sum(other[1] < 3 or other == rank for (other, _), _ in found) > 1:
        notify(f"{sheet.place} is read, though other sheets hold arms too")
    return sheet, header


def _headers(sheet: Sheet, named: list[str]) -> Iterator[tuple[tuple[bool, int], Row]]:
    """Rows that may be the header, each with its rank. A single cell may be a title above it."""
    wanted, width_above = {sheets.words(str(title)) for title in named}, 0
    for row, below in zip(sheet.top[:1000], [*sheet.top[1:], Row(0, [])], strict=False):
        words, is_single = set(map(sheets.words, row.cells)), len(row.cells) == 1
        is_text, has_name = not any(map(_is_number, row.cells)), not words.isdisjoint(_NAME)
        is_own = not words.isdisjoint(_OWN) and (has_name or not row.cells[0])
        is_first = is_text and len(row.cells) != width_above
        width_above = len(row.cells)
        if named and wanted <= words and len(row.cells) >= len(named):
            yield (is_single, 0), row
            return
        if is_own or (words & _REWARD and is_text and has_name):
            yield (is_single, 1), row
            if not named:
                return
        elif words & _REWARD and is_first:
            yield (is_single, 2), row
        elif is_text and len(below.cells) <= len(row.cells) and any(map(_is_number, below.cells)):
            yield (is_single, 4 - is_first), row


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) or cell.lower() in YES_AND_NO


def _guess(
    columns: list[_Column],
    kind: Kind,
    arm: _Column | None,
    reward: _Column | None,
    weight: _Column | None,
) -> tuple[_Layout, str]:
    """The only layout that has the named columns, and a notice unless the titles spell it out."""
    named = (arm, reward, weight)
    free = [column for column in columns if column not in named]
    names = sorted(_titled(_NAME, free), key=lambda column: _NAME.index(column.word))
    try:
        if reward is None:
            likely_arm = arm or next(iter(names or [c for c in free if c.is_text]), None)
            is_log = bool(likely_arm and likely_arm.repeats)
            others = [column for column in free if column not in names]
            kind, reward, weight = _guess_reward(others, kind, weight, is_log)
        free = [column for column in free if column not in (reward, weight)]
        layout = _Layout(kind, arm or _guess_arm(free, names, kind, reward), reward, weight)
        free = [column for column in free if column is not layout.arm]
        is_open = kind == "log" and not named[2]
        other_reading = _other_reading(layout, free, reward in named) if is_open else ""
        if other_reading and reward not in named:
            raise InputError(other_reading)
    except InputError as error:
        found = listed(column.title for column in columns)
        raise InputError(f"{error}; the columns are {found}; {FLAGS}") from None
    if not other_reading and _is_spelled_out(layout, free, named):
        return layout, ""
    role = {"distributions": "probability", "totals": "trials"}.get(kind, "count")
    roles = {"arm": layout.arm, "mean" if kind == "means" else "reward": reward, role: weight}
    taken = [f"{column.title!r} as the {role}" for role, column in roles.items() if column]
    taken += ["the rewards as percentages"] * is_percent(reward.title)
    if kind == "log" and not weight and (not layout.arm or layout.arm.repeats):
        taken.append("each row as one logged reward, with no count")
    left_out = f", leaving out {listed(column.title for column in free)}" * bool(free)
    return layout, f"took {', '.join(taken)}{left_out}; {other_reading or 'or else'}, {FLAGS}"


def _titled(titles: Sequence[str], columns: list[_Column]) -> list[_Column]:
    return [column for column in columns if column.word in titles]


def _only(titles: Sequence[str], columns: list[_Column]) -> _Column | None:
    found = _titled(titles, columns)
    if len(found := _titled(_OWN, found) or found) > 1:
        raise InputError(f"{listed(column.title for column in found)} say one thing twice")
    return found[0] if found else None


def _guess_reward(
    free: list[_Column], kind: Kind, weight: _Column | None, is_log: bool
) -> tuple[Kind, _Column, _Column | None]:
    has_value = bool(_titled(_VALUE, free))
    if not weight:
        may_be_means = not (is_log and has_value)  # a log's mean is a running one
        if may_be_means and (mean := _only(["mean"], free)):
            return "means", mean, None
        if _titled(_PROBABILITY, free) and (value := _only(_VALUE, free)):
            return "distributions", value, _only(_PROBABILITY, free)
        if may_be_means and (mean := _only(_MEAN, free) or _only(_PROBABILITY, free)):
            return "means", mean, None
    if value := _only(_VALUE, free):
        return kind, value, weight or _only(_COUNT, free)
    numeric = [column for column in free if column.is_numeric]
    if len(numeric) != 1 or numeric[0].word in _COUNT:
        raise InputError("no title says which column holds the rewards")
    return kind, numeric[0], weight


def _guess_arm(
    free: list[_Column], names: list[_Column], kind: Kind, reward: _Column
) -> _Column | None:
    """`names` are those of the free columns that have a name's title, the best first."""
    is_clicks = {YES_AND_NO.get(cell.lower(), cell) for cell in reward.sample} <= {"0", "1"}
    is_own = names and names[0].word in _NAME[:2] and (names[0].repeats or not is_clicks)
    if names and (kind == "means" or is_own):
        return names[0]
    texts = [column for column in free if column.is_text]
    if kind == "means" or not free:
        return texts[0] if len(texts) == 1 else None
    # In a log an arm has several rows, so a column of ids names no arms if another could.
    found = [column for column in names if column.repeats]
    found = found or [c for c in (texts if names else free) if c.repeats] + names[:1] or texts
    groupings = {sheets.categories(column.sample)[1].tobytes() for column in found}
    if len(groupings) != 1 or found[0] not in names + texts:
        raise InputError("no one column is plainly the arms' names")
    return found[0]


def _other_reading(layout: _Layout, free: list[_Column], is_named: bool) -> str:
    """How the rows may be something other than this log, if they may."""
    _, arm, reward, weight = layout
    arms, totals = arm.sample if arm else [""] * len(reward.sample), reward.values()
    # A tally has each arm's reward once, and its arms share their rewards.
    is_once, is_shared = _is_once_each(layout), 2 * len(set(reward.sample)) <= len(arms) + 1
    is_tally = is_once and is_shared and len(arms) > max(3, len(set(arms)))
    if weight and not (is_once and weight.word == "count"):
        own = [cell for name, cell in zip(arms, weight.sample, strict=True) if name == arms[0]]
        if weight.counts_rows or (len(own) > 2 and not is_once and sheets.counts_rows(own)):
            return f"{weight.title!r} may be a count, or number the rows"
    for other in [weight] if weight else [column for column in free if column.is_numeric]:
        values = other.values()
        is_whole = (values >= 0).all() and not (values % 1).any()
        is_periodic = other is weight and not is_shared and len(arms) > len(set(arms))
        may_be_trials = is_whole and (
            reward.word in _EVENT or (free and (is_periodic or other.word == "n"))
        )
        if may_be_trials and totals.max() > 1 and (totals <= values).all():
            return f"{reward.title!r} may be totals out of {other.title!r}"
        if other is weight:
            break
        sums = np.bincount(sheets.categories(arms)[1], values)
        if values.max() != 1 and any((abs(sums / full - 1) < 0.03).all() for full in (1, 100)):
            return f"for distributions, call {other.title!r} probability, or name it as the count"
        # One before the rewards is more likely an id, so it gets no more than a notice.
        is_placed = other.at > reward.at or (is_named and (np.diff(values) < 0).any())
        if other.word in _COUNT or (is_whole and is_tally and is_placed):
            return f"{other.title!r} may count the rows' rewards"
    return ""


def _is_once_each(layout: _Layout) -> bool:
    """Whether no arm has the same reward in two rows."""
    rows = list(zip(*(c.sample for c in (layout.arm, layout.reward) if c), strict=True))
    return len(set(rows)) == len(rows)


def _is_spelled_out(layout: _Layout, free: list[_Column], named: Sequence[_Column | None]) -> bool:
    """Whether the columns that were not named have plain titles, and no free one could count."""
    kind, arm, reward, weight = layout
    has_one_row_each = kind == "means" or (arm is not None and not arm.repeats)
    groups_rows = arm not in named and not has_one_row_each
    if arm and groups_rows:
        rivals = [c for c in free if c.word in _NAME or (c.repeats and arm.word not in _NAME[:2])]
        if arm.word not in (*_NAME, "") or rivals:
            return False
    if reward in named:
        return True
    if reward.word not in _REWARD or _REMARK.search(reward.title) or _titled(_MEAN + _VALUE, free):
        return False
    is_mean = kind == "means" and reward.word not in _PROBABILITY  # p may be a p-value
    if not is_mean and any(column.is_numeric for column in free):
        return False
    if weight:
        is_count = (
            weight.word == "count" and _is_once_each(layout) and not any(c.title for c in free)
        )
        return weight in named or has_one_row_each or weight.word in _PROBABILITY or is_count
    return reward.word.removesuffix("s") not in ("value", "outcome")  # as a distribution's are


def _numbers(sheet: Sheet, layout: _Layout, lines: Integers, cells: list[list[Any]]) -> Floats:
    """The rewards and any weights, as [row, column]."""
    kind, _, reward, weight = layout
    with error_context(f"{sheet.place}, column {reward.title!r}"):
        checks.no_bit_strings(reward.sample)
    marked = [cell for cell in weight.sample if "," in cell] if weight else []
    is_whole = sheet.separator == "," or (kind == "totals" and sheet.separator != ";")
    if marked and is_whole and all(map(_THOUSANDS.fullmatch, marked)):
        # Counts and trials are whole, so their commas separate thousands, as do their totals'.
        for at in (0, 1) if kind == "totals" else (1,):
            cells[at] = [c.replace(",", "") if _THOUSANDS.fullmatch(c) else c for c in cells[at]]
    return sheet.numbers(lines, cells, [column.title for column in (reward, weight) if column])


def _arms_by_column(sheet: Sheet, header: Row, layouts: list[_Layout]) -> list[ArmRows]:
    """An arm from each layout's rewards, which may have gaps."""
    wanted = [
        column.at for column in (*(each.reward for each in layouts), layouts[0].weight) if column
    ]
    lines, (*cells, labels) = sheet.columns(header, [*wanted, 0], header.line + 1)
    if 0 not in wanted and sheets.SUMMARY.fullmatch(sheets.words(last := sheets.text(labels[-1]))):
        raise InputError(f"{sheet.at(lines[-1])}: {last!r} looks like a summary row; remove it")
    arms = []
    for layout, rewards in zip(layouts, cells, strict=False):
        distinct, codes = sheets.categories(rewards)
        filled = np.array([cell.lower() not in _MISSING for cell in distinct])[codes]
        name = re.sub(r"^column (?=\d+$)", "", layout.reward.title)
        if not filled.any():
            raise InputError(f"{sheet.place}: the column {name!r} is empty")
        kept = [list(compress(column, filled)) for column in (rewards, *cells[len(layouts) :])]
        arms.append(ArmRows(name, lines[filled], _numbers(sheet, layout, lines[filled], kept)))
    return arms


def _arms_by_row(
    sheet: Sheet, header: Row, columns: list[_Column], layout: _Layout, is_named: bool
) -> list[ArmRows]:
    numeric = [column for column in (layout.reward, layout.weight) if column]
    last = max(numeric, key=lambda column: column.at)
    notes = next(iter(columns[last.at + 1 :]), None)
    if sheet.separator != "," or notes is layout.arm:
        notes = None
    wanted = [column for column in (*numeric, layout.arm, notes) if column]
    lines, read = sheet.columns(header, [column.at for column in wanted], header.line + 1)
    cells = dict(zip(wanted, read, strict=True))
    if notes and (spill := _spill(last, notes, cells, layout.kind)):
        doubt = f"{sheet.at(lines[spill[0]])}: {spill[1]}"
        wholes = set(cells[last])
        if not is_named and (wholes == {"0"} or not (wholes == {"0", "1"} or _all_numbers(notes))):
            raise InputError(f"{doubt}; if not, give --reward-column")
        notify(doubt)
    numbers = _numbers(sheet, layout, lines, [cells[column] for column in numeric])
    if layout.arm:
        names, codes = sheets.categories(cells[layout.arm])
    else:
        codes = np.arange(len(lines)) * (layout.kind == "means")
        names = [f"arm {arm}" for arm in range(codes[-1] + 1)]
    with error_context(sheet.place):
        checks.whole("the number of arms", len(names), 1, limits.ARMS)
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    arms = [ArmRows(name, lines[at], numbers[at]) for name, at in zip(names, rows, strict=True)]
    _check_names(sheet, arms)
    return arms


def _all_numbers(column: _Column) -> bool:
    return all(map(_is_number, column.sample))


def _spill(
    number: _Column, notes: _Column, cells: dict[_Column, list[Any]], kind: Kind
) -> tuple[int, str] | None:
    """The first row where a decimal comma may have put a number's fraction among the notes."""
    if _all_numbers(notes) and set(number.sample) != {"0"}:
        # Among numbers, it shows as a row whose two cells alone have no decimal point.
        points = [["." in cell for cell in column.sample] for column in (number, notes)]
        if kind != "means" or points[0] != points[1]:
            return None
    if not any(map(str.isdecimal, cells[notes])):
        return None
    for row, (whole, note) in enumerate(zip(cells[number], cells[notes], strict=True)):
        if note.isdecimal() and note.strip("0") and whole.lstrip("+-").isdecimal():
            return row, (
                f"{whole},{note} may have a decimal comma that spills into the column "
                f"{notes.title!r}; if so, write {whole}.{note}"
            )
    return None


def _check_names(sheet: Sheet, arms: list[ArmRows]) -> None:
    """That each arm has a name, spelled one way, and that none is a summary of the others."""
    spellings: dict[str, str] = {}
    for name, lines, _ in arms:
        if not name:
            raise InputError(f"{sheet.at(lines[0])}: the arm's name is missing")
        if name.lower() in _MISSING:
            notify(f"{sheet.at(lines[0])}: {name!r} is read as an arm's name, not as a missing one")
        plain = normalize("NFKC", name).casefold().removesuffix(".0").rstrip(". ")
        first = spellings.setdefault(plain, name)
        if first != name and len(arms[0].lines) + len(lines) > 2:
            notify(f"{sheet.place}: {first!r} and {name!r} are read as two arms")
    sums = np.array([arm.numbers.sum(axis=0) for arm in arms])
    is_below = all(arm.lines[-1] < arms[-1].lines[0] for arm in arms[:-1])
    sheet.check_no_summary({arm.lines[0]: arm.name for arm in arms}, sums, is_below)
