"""Tables of arms: means, distributions or logged rewards, in columns that are named or evident."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple
from unicodedata import normalize

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError, error_context, notify
from qbandits.io import sheets
from qbandits.io.numerals import YES_AND_NO, looks_numeric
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


class Columns(NamedTuple):
    """The titles that a user names. `arms` are columns that each hold one arm's rewards."""

    arm: str | None = None
    reward: str | None = None
    count_: str | None = None
    trials: str | None = None
    arms: Sequence[str] = ()


class ArmRows(NamedTuple):
    """An arm's rows, each a mean, or a reward and perhaps its probability, count or trials."""

    name: str
    lines: Integers
    numbers: Floats


class ArmTable(NamedTuple):
    kind: Kind
    place: str
    arms: list[ArmRows]


class _Layout(NamedTuple):
    kind: Kind
    arm: int | None
    reward: int
    weight: int | None = None


def read_arms(source: Any, named: Columns) -> ArmTable:
    if named.arms and (named.arm, named.reward) != (None, None):
        raise InputError("give either arm_columns, or arm_column and reward_column")
    if None not in (named.count_, named.trials):
        raise InputError("give either count_column or trials_column")
    titles = [title for title in (*named[:4], *named.arms) if title is not None]
    table = _Table(*_find_header(source, titles))
    with error_context(table.sheet.place):
        found = [table.find(title) for title in titles]
    if len(set(found)) < len(found):
        raise InputError(f"{table.sheet.place}: a column is named twice among {listed(titles)}")
    arm, reward, count, trials = (
        None if title is None else table.find(title) for title in named[:4]
    )
    kind: Kind = "log" if trials is None else "totals"
    weight = count if trials is None else trials
    if named.arms:
        layouts = [_Layout(kind, None, table.find(title), weight) for title in named.arms]
        arms = [table.arms(layout, is_wide=True)[0] for layout in layouts]
        return _checked(table.sheet, kind, arms, is_mean=False)
    layout = table.guess(_Layout(kind, arm, -1 if reward is None else reward, weight))
    arms = table.arms(layout, is_named=reward is not None)
    return _checked(table.sheet, layout.kind, arms, table.words[layout.reward] in _MEAN)


def _find_header(source: Any, named: list[str]) -> tuple[Sheet, Row]:
    """The row that is most like a header, under any separator or on any sheet."""
    table, path = sheets.read_table(source), sheets.name_of(source)
    is_text = isinstance(table, str)
    if isinstance(table, str):
        lines = table.split("\n")
        table = [sheets.split(lines, separator, path) for separator in sheets.SEPARATORS]
    with_best = ((min(_headers(sheet, named), default=None), sheet) for sheet in table)
    found = [(best, sheet) for best, sheet in with_best if best]
    if not found:
        raise InputError(f"{path}: found no header; put a row of titles above the rows of numbers")
    (rank, header), sheet = min(found, key=lambda f: (f[0][0], f[0][1].line * is_text))
    if not is_text and sum(other[1] < 3 or other == rank for (other, _), _ in found) > 1:
        notify(f"{sheet.place} is read, though other sheets hold arms too")
    return sheet, header


def _headers(sheet: Sheet, named: list[str]) -> Iterator[tuple[tuple[bool, int], Row]]:
    """Rows that may be the header, each with its rank. A single cell may be a title above it."""
    wanted, width_above = {sheets.words(str(t)).removeprefix("column ") for t in named}, 0
    for row, below in zip(sheet.top[:1000], [*sheet.top[1:], Row(0, [])], strict=False):
        words = {sheets.words(cell).removeprefix("column ") for cell in row.cells}
        is_single = len(row.cells) == 1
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


class _Table:
    """A sheet below its header. Its first rows, the `sample`, settle what each column is."""

    def __init__(self, sheet: Sheet, header: Row) -> None:
        self.sheet, self.header, self.titles = sheet, header, header.cells
        self.words = list(map(sheets.words, self.titles))
        rows = [row for row in sheet.top if row.line > header.line]
        if not rows:
            raise InputError(f"{sheet.place}: there are no rows below the header")
        self.sample = [sheets.cells_at(rows, at) for at in range(len(self.titles))]
        # A running number is no reward and no count. A few rows can rise by one by chance.
        self.numeric = [
            at
            for at, cells in enumerate(self.sample)
            if 2 * sum(_is_number(c) and not re.match(r"\d+([-.])\d+\1", c) for c in cells)
            > sum(map(bool, cells))
            and not (sheets.counts_rows(cells) and (at == 0 or len(rows) > 8))
        ]

    def find(self, title: str) -> int:
        if (at := sheets.find_column(self.header, title)) is None:
            raise InputError(f"no column is called {title!r}; there are {listed(self.titles)}")
        return at

    def guess(self, named: _Layout) -> _Layout:
        """The only layout that completes `named`, with a notice unless the titles spell it out."""
        kind, arm, reward, weight = named
        free = [at for at in range(len(self.titles)) if at not in named[1:]]
        names = sorted(self._titled(_NAME, free), key=lambda at: _NAME.index(self.words[at]))
        if reward < 0:
            known = [arm] if arm is not None else names or set(free) - set(self.numeric)
            is_log = any(self._repeats(at) for at in list(known)[:1] if any(self.sample[at]))
            kind, reward, weight = self._guess_reward(named, set(free) - set(names), is_log)
        free = [at for at in free if at not in (reward, weight)]
        arm = self._guess_arm(kind, names, free) if arm is None else arm
        layout, free = _Layout(kind, arm, reward, weight), [at for at in free if at != arm]
        rival = self._second_reading(layout, free) if kind == "log" else None
        if rival and named.reward < 0 and named.weight is None:
            raise self._unclear(rival)
        guessed = [at for at in layout[1:] if at is not None and at not in named[1:]]
        doubts = [at for at in guessed if self.words[at] not in {*_NAME, *_REWARD, "count", ""}]
        if arm is None or not self._repeats(arm):  # means, which nothing else can change
            doubts = [at for at in doubts if at == reward]
        if reward in guessed:
            is_bare = weight is None and self.words[reward].removesuffix("s") in (
                "value",
                "outcome",
            )
            doubts += [reward] * bool(
                is_bare or re.search(r"\s[(\[](?!(%|percent).$)", self.titles[reward])
            )
            doubts += self._titled((*_MEAN, *_VALUE), free)
            doubts += [at for at in free if at in self.numeric and kind != "means"]
        if arm in guessed and kind != "means":
            doubts += [at for at in names if at != arm]
        if doubts or (rival and weight is None):
            notify(
                f"{self.sheet.place}: {self._reading(layout, free)}; {rival or 'or else'}, {FLAGS}"
            )
        return layout

    def _guess_reward(
        self, named: _Layout, free: set[int], is_log: bool
    ) -> tuple[Kind, int, int | None]:
        def only(titles: Sequence[str]) -> int | None:
            found = self._titled(titles, sorted(free))
            found = [at for at in found if self.words[at] in _OWN] or found
            if len(found) > 1:
                raise self._unclear(
                    f"{listed(self.titles[at] for at in found)} say one thing twice"
                )
            return found[0] if found else None

        has_value, is_weighted = bool(self._titled(_VALUE, sorted(free))), named.weight is not None
        if not is_weighted:
            if not (is_log and has_value) and (mean := only(["mean"])) is not None:
                return "means", mean, None
            if has_value and (chance := only(_PROBABILITY)) is not None:
                return "distributions", only(_VALUE) or 0, chance
            for titles in () if is_log and has_value else (_MEAN, _PROBABILITY):
                if (mean := only(titles)) is not None:
                    return "means", mean, None
        if has_value:
            return named.kind, only(_VALUE) or 0, named.weight if is_weighted else only(_COUNT)
        numeric = sorted(free.intersection(self.numeric))
        if len(numeric) != 1 or self.words[numeric[0]] in _COUNT:
            raise self._unclear("no title says which column holds the rewards")
        return named.kind, numeric[0], named.weight

    def _guess_arm(self, kind: Kind, names: list[int], free: list[int]) -> int | None:
        if names and (kind == "means" or self.words[names[0]] in _NAME[:2]):
            return names[0]
        texts = [at for at in free if at not in self.numeric and not _is_number(self.sample[at][0])]
        if kind == "means":
            return texts[0] if len(texts) == 1 else None
        # In a log an arm has several rows, so a column of ids names no arms if another could.
        found = [at for at in names if self._repeats(at)]
        found = found or [at for at in (texts if names else free) if self._repeats(at)] + names[:1]
        found = found or texts
        groupings = {sheets.categories(self.sample[at])[1].tobytes() for at in found}
        if free and (len(groupings) != 1 or found[0] not in names + texts):
            raise self._unclear("no one column is plainly the arms' names")
        return found[0] if found else None

    def _second_reading(self, layout: _Layout, free: list[int]) -> str | None:
        """How the rows may be something other than this log, if they may."""
        _, arm, reward, weight = layout
        rewards, title = self.sample[reward], self.titles[reward]
        arms = [""] * len(rewards) if arm is None else self.sample[arm]
        codes, totals = sheets.categories(arms)[1], _plain(rewards)
        is_tally = len(set(zip(arms, rewards, strict=True))) == len(arms) > len(set(arms))
        for at in free if weight is None else [weight]:
            other, word, values = self.titles[at], self.words[at], _plain(self.sample[at])
            if at not in self.numeric:
                if at == weight and word != "count" and sheets.counts_rows(self.sample[at]):
                    return f"{other!r} may be a count, or number the rows"
                continue
            is_whole = (values >= 0).all() and not (values % 1).any()
            may_be_trials = self.words[reward] in _EVENT or (word == "n" and bool(free))
            if is_whole and may_be_trials and totals.max() > 1 and (totals <= values).all():
                return f"{title!r} may be totals out of {other!r}"
            if at == weight:
                continue
            sums = np.bincount(codes, values)
            if values.max() != 1 and any((abs(sums / full - 1) < 0.03).all() for full in (1, 100)):
                return f"call the column {other!r} probability if these are distributions"
            if word in _COUNT or (
                is_whole and is_tally and at > reward and 2 * len(set(rewards)) <= len(arms) + 1 > 4
            ):
                return f"{other!r} may count the rows' rewards"
        return None

    def _reading(self, layout: _Layout, free: list[int]) -> str:
        kind, arm, reward, weight = layout
        role = {"distributions": "probability", "totals": "trials"}.get(kind, "count")
        roles = {"arm": arm, "mean" if kind == "means" else "reward": reward, role: weight}
        taken = [f"{self.titles[at]!r} as the {r}" for r, at in roles.items() if at is not None]
        if kind == "log" and weight is None and (arm is None or self._repeats(arm)):
            taken.append("each row as one logged reward, with no count")
        left_out = f", leaving out {listed(self.titles[at] for at in free)}" * bool(free)
        return f"took {', '.join(taken)}{left_out}"

    def _titled(self, titles: Sequence[str], among: list[int]) -> list[int]:
        return [at for at in among if self.words[at] in titles]

    def _repeats(self, at: int) -> bool:
        return len(set(self.sample[at])) < len(self.sample[at])

    def _unclear(self, reason: str) -> InputError:
        place = self.sheet.at(self.header.line)
        return InputError(f"{place}: {reason}; the columns are {listed(self.titles)}; {FLAGS}")

    def arms(self, layout: _Layout, is_wide: bool = False, is_named: bool = True) -> list[ArmRows]:
        """Each arm's rows. A column that is one arm, `is_wide`, may have gaps."""
        sheet, (kind, arm, reward, weight) = self.sheet, layout
        numeric = [reward] if weight is None else [reward, weight]
        beside, title = max(numeric) + 1, re.sub(r"^column (?=\d+$)", "", self.titles[reward])
        may_spill = sheet.separator == "," and beside < len(self.titles) and beside != arm
        wanted = numeric + [beside] * (may_spill and not is_wide) + ([] if arm is None else [arm])
        lines, columns = sheet.columns(self.header, wanted, self.header.line + 1)
        if is_wide:
            cells, codes = sheets.categories(columns[0])
            filled = np.array([cell.lower() not in ("", "na", "n/a", "nan") for cell in cells])[
                codes
            ]
            if not filled.any():
                raise InputError(f"{sheet.place}: the column {self.titles[reward]!r} is empty")
            lines, columns = lines[filled], [np.array(c, object)[filled].tolist() for c in columns]
        elif may_spill:
            last, notes = columns[numeric.index(beside - 1)], columns[len(numeric)]
            self._check_no_spill(lines, last, notes, beside, is_named)
        with error_context(f"{sheet.place}, column {self.titles[reward]!r}"):
            checks.no_bit_strings(self.sample[reward])
        if kind == "totals" and sheet.separator != ";" and "," in "".join(self.sample[numeric[1]]):
            columns[:2] = [list(map(_without_thousands, cells)) for cells in columns[:2]]
        numbers = sheet.numbers(lines, columns[: len(numeric)], [self.titles[at] for at in numeric])
        if arm is not None:
            names, codes = sheets.categories(columns[-1])
        elif kind == "means":
            names, codes = [f"arm {at}" for at in range(len(lines))], np.arange(len(lines))
        else:
            return [ArmRows(title if is_wide else "arm 0", lines, numbers)]
        if "" in names:
            line = lines[np.argmax(codes == names.index(""))]
            raise InputError(f"{sheet.at(line)}: the arm's name is missing")
        with error_context(sheet.place):
            checks.whole("the number of arms", len(names), 1, limits.ARMS)
        spellings: dict[str, str] = {}
        for name in names if len(names) < len(lines) else ():
            first = spellings.setdefault(normalize("NFKC", name).casefold().rstrip(". "), name)
            if first != name and not _is_number(name):
                notify(f"{sheet.place}: {first!r} and {name!r} are read as two arms")
                break
        order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
        rows = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        arms = [ArmRows(name, lines[at], numbers[at]) for name, at in zip(names, rows, strict=True)]
        # An arm whose rows lie among the others' is no summary of them.
        if len(arms) < 3 or arms[-1].lines[0] > max(other.lines[-1] for other in arms[:-1]):
            sums = np.array([np.bincount(codes, column) for column in numbers.T], float).T
            sheet.check_no_summary(names, [found.lines[0] for found in arms], sums)
        return arms

    def _check_no_spill(
        self, lines: Integers, cells: list[str], beside: list[str], at: int, is_named: bool
    ) -> None:
        """That no decimal comma put a number's fraction into the column of notes beside it."""
        is_notes = not all(map(_is_number, self.sample[at]))
        if (is_notes or set(self.sample[at - 1]) == {"0"}) and any(map(str.isdecimal, set(beside))):
            is_flag = set(cells) == {"0", "1"}
            for line, cell, note in zip(lines, cells, beside, strict=True):
                if note.isdecimal() and cell.lstrip("+-").isdecimal() and not is_flag:
                    doubt = (
                        f"{self.sheet.at(line)}: {cell},{note} may have a decimal comma that "
                        f"spills into the column {self.titles[at]!r}; if so, write {cell}.{note}"
                    )
                    if not is_named:
                        raise InputError(f"{doubt}; if not, give --reward-column")
                    notify(doubt)
                    break


def _without_thousands(cell: str) -> str:
    """Trials are whole, so a comma among them separates thousands, in their totals too."""
    return cell.replace(",", "") if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) else cell


def _plain(cells: list[str]) -> Floats:
    """The cells' values, with -1 for any that is no plain number, for a first look."""
    is_plain = re.compile(r"\d{0,15}[.,]?\d{1,20}", re.ASCII).fullmatch
    return np.array([float(cell.replace(",", ".")) if is_plain(cell) else -1 for cell in cells])


def _checked(sheet: Sheet, kind: Kind, arms: list[ArmRows], is_mean: bool) -> ArmTable:
    """A log with one row for each arm holds means."""
    if kind == "log" and all(len(arm.lines) == 1 for arm in arms):
        if not is_mean:
            notify(f"{sheet.place} has one row for each arm, so its rewards are taken as means")
        kind, arms = "means", [arm._replace(numbers=arm.numbers[:, :1]) for arm in arms]
    return ArmTable(kind, sheet.place, arms)
