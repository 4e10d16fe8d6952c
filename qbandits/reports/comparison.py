"""Standings as a table, and as one sentence."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from qbandits._base.errors import notify
from qbandits._base.markup import Numeral, Table, show
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports.crossing import Crossing, crossings
from qbandits.reports.intervals import METHODS, Interval, ratio_to_least
from qbandits.reports.standings import (
    Cells,
    Standing,
    as_cells,
    grouped,
    is_classical,
    mean_regret,
    standings,
    with_delta,
)

if TYPE_CHECKING:
    import pandas as pd

_VERBS = {"wins": "beats", "loses": "loses to", "undecided": "is undecided against"}
_ACCOUNTINGS = {
    "calls": "The “calls” accounting charges every oracle call.",
    "paper": "The paper's accounting charges about half of QAE's oracle calls.",
}
_NO_RIVAL = (
    "Where no classical policy was run without noise, a win may not hold against one; "
    "add one with --rival."
)
_MOST_CAVEATS = 3
_MOST_CROSSINGS = 60  # each takes a bootstrap of its own


class Comparison(list[dict[str, Any]]):
    """What `compare` returns: a list with a dictionary for each cell, which prints as a table."""

    def __init__(self, rows: Sequence[dict[str, Any]], table: Table) -> None:
        super().__init__(rows)
        self._table = table

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows, as `compare --json` gives them."""
        return list(self)

    def to_markdown(self) -> str:
        """Return a pipe table, and a note on how to read it."""
        return self._table.markdown()

    def to_latex(self) -> str:
        """Return a `tabular` for the booktabs package, with the same note."""
        return self._table.latex()

    def to_csv(self) -> str:
        """Return every key of the rows, unrounded."""
        return Table("", list(self[0]), [list(row.values()) for row in self]).csv()

    def to_pandas(self) -> "pd.DataFrame":
        """Return the rows as a data frame, with a further column for each tag."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pd.DataFrame(
            row | {f"tag_{name}" if name in row else name: tag for name, tag in row["tags"].items()}
            for row in self
        )

    def __str__(self) -> str:
        return self.to_markdown()

    def _repr_html_(self) -> str:
        return self._table.html()


def compare(
    results: Cells,
    baseline: str | None = None,
    *,
    interval: Literal["bootstrap", "student"] = "bootstrap",
) -> Comparison:
    """Return each cell's mean regret and its ratio to the baseline's, with 95% intervals.

    Args:
        results: A sweep's results, some of its cells, or its folder.
        baseline: A policy's label. By default, the best classical policy of the same problem and
            horizon, under the same noise or under none.
        interval: "bootstrap" allows for a bad run that was not seen. "student" does not.

    Returns:
        A list with a dictionary for each cell, which prints as a table. What does not exist is
        None: the limits of one run, and a ratio to no baseline or to no regret.
    """
    found = standings(as_cells(results), baseline, interval)
    return Comparison([each.row() for each in found], comparison_table(found, baseline, interval))


def comparison_table(
    found: Sequence[Standing], baseline: str | None = None, interval: str = "bootstrap"
) -> Table:
    """Return the standings as a table, without the columns that would say nothing."""
    cells = [each.cell for each in found]
    labels = ("problem", "policy", "noise", "delta", "horizon", "accounting", "runs")
    columns: dict[str, list[Any]] = {key: [getattr(cell, key) for cell in cells] for key in labels}
    columns["mean regret"] = [rounded(each.regret.value) for each in found]
    columns["95% interval"] = [limits(each.regret) for each in found]
    if all(with_delta(cell) == cell.policy for cell in cells):
        del columns["delta"]
    if len(set(columns["accounting"])) == 1:
        del columns["accounting"]
    if any(each.baseline is not None for each in found):
        columns |= {
            "baseline": [each.baseline for each in found],
            "baseline noise": [each.baseline_noise for each in found],
            "ratio": [each.ratio and rounded(each.ratio.value) for each in found],
            "ratio's interval": [limits(each.ratio) if each.outcome else None for each in found],
            "outcome": list(map(_outcome, found)),
        }
    if any(rates := [each.overturning_rate for each in found]):
        columns["overturning rate"] = [rate and Numeral(f"{rate:.2g}") for rate in rates]
    notes = [*_baseline_notes(found, baseline), *_method_notes(found, interval)]
    rows = list(zip(*columns.values(), strict=True))
    return Table("Final regret", list(columns), rows, " ".join(notes))


def _outcome(standing: Standing) -> str | None:
    if standing.outcome == "wins":
        return f"wins, {'confirmed' if standing.confirmed else 'unconfirmed'}"
    return "baseline misled" if standing.caveat else standing.outcome


def summary_table(cells: Sequence[CellResult]) -> Table:
    """Return the comparison with the best classical policy, numbered as `--cell` takes the cells.

    What all cells share stands once, in the title, so that the table fits a terminal.
    """
    table = comparison_table(standings(cells))
    columns = dict(zip(table.header, zip(*table.rows, strict=True), strict=True))
    shared = [
        f"{name}: {show(columns.pop(name)[0])}"
        for name in ("problem", "noise", "delta", "horizon", "runs", "baseline", "baseline noise")
        if len(set(columns.get(name, ()))) == 1
    ]
    title = f"{table.title} ({cells[0].accounting} accounting, {cells[0].engine} engine)"
    rows = list(zip(range(len(cells)), *columns.values(), strict=True))
    return Table(f"{title}\n{'; '.join(shared)}".strip(), ["cell", *columns], rows, table.note)


def rounded(value: float) -> Numeral:
    """Return a number to three figures, or as a whole number."""
    if abs(value) >= 99.95 or not value:
        return Numeral(f"{value:,.0f}")
    return Numeral(f"{value:#.3g}")


def limits(interval: Interval | None) -> Numeral | None:
    if interval is None or interval.low is None or interval.high is None:
        return None
    return Numeral(f"[{rounded(interval.low)}, {rounded(interval.high)}]")


def _baseline_notes(found: Sequence[Standing], baseline: str | None) -> list[str]:
    lacking = [each.baseline is None for each in found]
    if baseline is None and all(lacking):
        return ["No classical policy was run, so there is no ratio."]
    wins = [each for each in found if each.outcome == "wins"]
    conditions = {
        "The baseline is the best classical policy under the same noise or under none.": (
            baseline is None
        ),
        "A ratio whose interval contains 1 is undecided.": True,
        "Where the baseline was not run, there is no ratio.": any(lacking),
        "There is no ratio to a baseline without regret.": any(
            each.baseline is not None and each.ratio is None for each in found
        ),
        "The overturning rate is the share of runs locked in on the worst arm that would undo a "
        "win; the win is confirmed if the runs rule that share out.": bool(wins),
        _NO_RIVAL: baseline is None and not all(each.has_noiseless_rival for each in wins),
    }
    caveats = list(dict.fromkeys(_caveat(each) for each in found if each.caveat))
    if (more := len(caveats) - _MOST_CAVEATS) > 0:
        caveats[_MOST_CAVEATS:] = [f"So it is for {more:,} more baselines."]
    return [*caveats, *(note for note, holds in conditions.items() if holds)]


def _caveat(standing: Standing) -> str:
    return f"On {standing.cell.problem}, {standing.caveat}."


def _method_notes(found: Sequence[Standing], interval: str) -> list[str]:
    cells = [each.cell for each in found]
    notes = [f"Intervals are {METHODS[interval]}."]
    if interval == "student" and any(c.runs > 1 and not c.mean_regret for c in cells):
        notes.append("Runs that all have no regret keep the default interval.")
    if any(facts_of(cell).is_family for cell in cells):
        notes.append("On a family, each run has its own instance, and ratios pair runs by it.")
    notes += [_ACCOUNTINGS[name] for name in sorted({cell.accounting for cell in cells})]
    if any(cell.runs == 1 for cell in cells):
        notes.append("One run has no interval.")
    if runs := min((cell.runs for cell in cells if cell.runs > 1), default=0):
        unseen = 100 * (1 - 0.05 ** (1 / runs))
        notes.append(
            f"{runs:,} runs can miss a kind of bad run whose chance is below {unseen:.2g}%."
        )
    return notes


def first_crossings(cells: Sequence[CellResult]) -> list[Crossing]:
    """Return the break-even rates of a study. A very large one gets a warning, and the first."""
    found: list[Crossing] = []
    for group in grouped(cells, lambda cell: (cell.problem, cell.horizon)).values():
        if len(found) >= _MOST_CROSSINGS:
            notify(f"only the first {len(found)} break-even rates are fitted")
            break
        if len({cell.noise for cell in group if not is_classical(cell)}) > 1:
            found += crossings(group)
    return found


def verdict(found: Sequence[Standing]) -> str:
    """Return a sentence on the policy that does best against the classical ones, and its caveat."""
    ranked = _ranked(found)
    if not ranked:
        return _without_ratios(found)
    own = ranked[0]
    name, ratios = own[0].policy, [each.ratio.value for each in own if each.ratio]
    if len(ranked) > 1:
        name += f", the best of {len(ranked)} policies set against classical ones,"
    end = "."
    if any(each.cell.accounting == "paper" for each in own):
        end = ", under “paper” accounting, which charges about half of QAE's oracle calls."
    if doubts := sum(each.confirmed is False for each in own):
        wins = "the win" if len(own) == 1 else f"{doubts:,} of its wins"
        end += f" Lock-ins too rare for these runs to show could undo {wins}."
    if caveats := [each for each in own if each.caveat]:
        end += f" {_caveat(caveats[0])}"
    elif any(each.outcome == "wins" and not each.has_noiseless_rival for each in own):
        end += f" {_NO_RIVAL}"
    if len(own) == 1:
        (only,) = own
        is_other = only.baseline_noise != only.cell.noise
        return (
            f"{name} {_VERBS[str(only.outcome)]} {only.baseline}{' without noise' * is_other}, "
            f"the best classical policy here, with {rounded(ratios[0])} times its regret "
            f"({_interval(only.ratio)}){end}"
        )
    span = " to ".join(dict.fromkeys([rounded(min(ratios)), rounded(max(ratios))]))
    return f"{name} {_tally(own)}, with {span} times its regret{end}"


def leading_policies(cells: list[CellResult]) -> list[str]:
    """Return the policies that are not classical and have a baseline, best first."""
    if not any(map(is_classical, cells)):
        return []
    return [with_delta(own[0].cell) for own in _ranked(standings(cells))]


def _ranked(found: Sequence[Standing]) -> list[list[Standing]]:
    """Return each policy's standings: by most wins, then fewest losses, then the middle ratio."""
    by_policy: dict[str, list[Standing]] = {}
    for each in found:
        if each.outcome and not is_classical(each.cell):
            by_policy.setdefault(each.policy, []).append(each)

    def rank(own: list[Standing]) -> tuple[int, int, float]:
        counts = Counter(each.outcome for each in own)
        ratios = sorted(each.ratio.value for each in own if each.ratio)
        return -counts["wins"], counts["loses"], ratios[len(ratios) // 2]

    return sorted(by_policy.values(), key=rank)


def _tally(own: Sequence[Standing]) -> str:
    counts = Counter(str(each.outcome) for each in own)
    first, *others = (outcome for outcome in _VERBS if counts[outcome])
    share = f"{counts[first]:,} of" if others else "each of"
    clauses = [f"{_VERBS[first]} the best classical policy in {share} {len(own):,} settings"]
    clauses += [f"{_VERBS[outcome]} it in {counts[outcome]:,}" for outcome in others]
    return " and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def _interval(ratio: Interval | None) -> str:
    return f"95% interval {limits(ratio)}" if limits(ratio) else "one run"


def _without_ratios(found: Sequence[Standing]) -> str:
    quantum = [each for each in found if not is_classical(each.cell)]
    if not quantum:
        why = "Only classical policies were run"
    elif all(each.baseline is None for each in quantum):
        why = "With no classical policy beside the others, this study cannot show an advantage"
    else:
        why = "The best classical policy has no regret, so there is no ratio"
    if effect := _effect_of_noise([each.cell for each in found]):
        return f"{why}; {effect}."
    least, most = (pick(found, key=lambda each: each.regret.value) for pick in (min, max))

    def regret(each: Standing) -> str:
        return f"{rounded(each.regret.value)} ({each.policy} on {each.cell.problem})"

    if rounded(least.regret.value) == rounded(most.regret.value):
        return f"{why}; mean regret is {rounded(least.regret.value)}."
    return f"{why}; mean regret runs from {regret(least)} to {regret(most)}."


def _effect_of_noise(cells: list[CellResult]) -> str:
    """Return a clause on the noisy cell that does worst beside its noiseless twin."""
    pairs = [
        (cell, clean)
        for line in grouped(cells, lambda c: (c.problem, with_delta(c), c.horizon)).values()
        for clean in line
        if clean.noise == "none" and clean.mean_regret
        for cell in line
        if facts_of(cell).noise
    ]
    if not pairs:
        return ""
    cell, clean = max(pairs, key=lambda pair: pair[0].mean_regret / pair[1].mean_regret)
    ratio = ratio_to_least(mean_regret(cell), [mean_regret(clean)])
    return (
        f"at worst, for {with_delta(cell)} on {cell.problem} under {cell.noise}, noise gives "
        f"{rounded(cell.mean_regret / clean.mean_regret)} times the noiseless regret "
        f"({_interval(ratio)})"
    )
