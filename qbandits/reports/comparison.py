"""Each policy's mean regret, and its ratio to a baseline's."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np

from qbandits._base.errors import InputError, unknown
from qbandits._base.markup import Numeral, Table, show
from qbandits.experiments.results import CellResult, facts_of, load_results
from qbandits.io.files import PathLike
from qbandits.reports.intervals import Interval, Mean, ratio_to_least

Cells = Iterable[CellResult] | CellResult | PathLike
_Key = TypeVar("_Key", bound=Hashable)
if TYPE_CHECKING:
    import pandas as pd

Outcome = Literal["wins", "undecided", "loses"]


def as_cells(cells: Cells) -> list[CellResult]:
    if isinstance(cells, CellResult):
        return [cells]
    if isinstance(cells, str) or hasattr(cells, "__fspath__"):
        return list(load_results(cells))  # type: ignore[arg-type]
    listed = list(cells) if isinstance(cells, Iterable) else [cells]
    if not listed:
        raise InputError("there are no cells to show")
    for cell in listed:
        if not isinstance(cell, CellResult):
            raise InputError(
                f"expected a sweep's results, cells of them or their folder, "
                f"not {type(cell).__name__}"
            )
    return listed


def grouped(
    cells: Iterable[CellResult], key: Callable[[CellResult], _Key]
) -> dict[_Key, list[CellResult]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return dict(groups)


def setting(cell: CellResult) -> tuple[str, str, int]:
    """What policies must share to be compared."""
    return cell.problem, cell.noise, cell.horizon


def is_classical(cell: CellResult) -> bool:
    return facts_of(cell).is_classical


def with_delta(cell: CellResult) -> str:
    shows_delta = cell.delta is None or "delta=" in cell.policy
    return cell.policy if shows_delta else f"{cell.policy},delta={cell.delta}"


def policy_labels(cells: Iterable[CellResult]) -> dict[CellResult, str]:
    """Each cell's policy, with its delta if the policy was run with several."""
    return {
        cell: with_delta(cell) if len({each.delta for each in group}) > 1 else policy
        for policy, group in grouped(cells, lambda cell: cell.policy).items()
        for cell in group
    }


def mean_regret(cell: CellResult, checkpoint: int = -1) -> Mean:
    ceiling = float(cell.rounds[checkpoint]) * widest_gap(cell)
    return Mean(cell.curves[:, checkpoint], cell.indices, ceiling)


def widest_gap(cell: CellResult) -> float:
    """The most regret that one round can add."""
    facts = facts_of(cell)
    if facts.means is not None:
        return float(np.ptp(facts.means))
    if "theta" in facts.problem:
        return 2 * float(facts.problem["action_bound"] * np.linalg.norm(facts.problem["theta"]))
    return 1.0  # random Bernoulli arms


def gap(cell: CellResult) -> float | None:
    """The least gap, rounded so that 0.6 - 0.5 and 0.5 - 0.4 are the same."""
    least = facts_of(cell).gap
    return float(f"{least:.9g}") if least else None


def two_qubit_rates(cells: Iterable[CellResult]) -> dict[str, float] | None:
    """Each noise model's rate, if these rates tell the models apart."""
    noises = {cell.noise: facts_of(cell).noise for cell in cells}
    rates = {name: noise.get("two_qubit", 0.0) for name, noise in noises.items()}
    is_described = all(rates[name] or not noise for name, noise in noises.items())
    return rates if is_described and len(set(rates.values())) == len(rates) else None


class Standing(NamedTuple):
    """How one cell fares against its baseline. The two names tell deltas apart."""

    cell: CellResult
    policy: str
    regret: Interval
    worst_case_high: float | None
    baseline: str | None
    ratio: Interval | None

    @property
    def outcome(self) -> Outcome | None:
        """None for the baseline itself, and where there is no ratio."""
        if self.ratio is None or self.policy == self.baseline:
            return None
        _, low, high = self.ratio
        if low is None or high is None or low <= 1 <= high:
            return "undecided"
        return "wins" if high < 1 else "loses"

    def row(self) -> dict[str, Any]:
        labels = ("problem", "policy", "noise", "delta", "horizon", "accounting", "runs")
        return {
            **{key: getattr(self.cell, key) for key in labels},
            **dict(zip(("mean_regret", "low", "high"), self.regret, strict=True)),
            "worst_case_high": self.worst_case_high,
            "baseline": self.baseline,
            **dict(
                zip(("ratio", "ratio_low", "ratio_high"), self.ratio or [None] * 3, strict=True)
            ),
            "outcome": self.outcome,
        }


class Comparison(list[dict[str, Any]]):
    """What `compare` returns: a list with a dictionary for each cell, which prints as a table."""

    def __init__(self, found: Sequence[Standing], baseline: str | None = None) -> None:
        super().__init__(standing.row() for standing in found)
        self._table = comparison_table(found, baseline)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """As `compare --json` gives them."""
        return list(self)

    def to_markdown(self) -> str:
        """A pipe table, and a note on how to read it."""
        return self._table.markdown()

    def to_latex(self) -> str:
        """A `tabular` for the booktabs package."""
        return self._table.latex()

    def to_csv(self) -> str:
        """Every key of the rows, unrounded."""
        return Table("", list(self[0]), [list(row.values()) for row in self]).csv()

    def to_pandas(self) -> "pd.DataFrame":
        """The rows as a data frame."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pd.DataFrame(self.rows)

    def __str__(self) -> str:
        return self.to_markdown()

    def _repr_html_(self) -> str:
        return self._table.html()


def compare(results: Cells, baseline: str | None = None) -> Comparison:
    """Each cell's mean regret and its ratio to the baseline's, with 95% intervals.

    `results` is a sweep's results, some of its cells, or its folder. `baseline` names a policy;
    the default is the best classical policy of the same problem, noise and horizon. What does
    not exist is None: the limits of one run, and a ratio to no baseline or to no regret.
    """
    return Comparison(standings(as_cells(results), baseline), baseline)


def standings(cells: Sequence[CellResult], baseline: str | None = None) -> list[Standing]:
    labels = policy_labels(cells)
    names = {name for cell in cells for name in (cell.policy, labels[cell])}
    if baseline is not None and baseline not in names | set(map(with_delta, cells)):
        raise unknown("baseline", str(baseline), names)
    found = {}
    for group in grouped(cells, setting).values():
        _check_alike(group)
        means = {cell: mean_regret(cell) for cell in group}
        for cell, mean in means.items():
            rivals = _rivals(cell, group, baseline)
            best = min(rivals, key=lambda rival: rival.mean_regret, default=None)
            if best is None or not best.mean_regret:
                ratio = None
            elif best is cell:
                ratio = Interval(1.0, 1.0, 1.0) if cell.runs > 1 else Interval(1.0)
            else:
                ratio = ratio_to_least(mean, [means[each] for each in rivals if each is not cell])
            name = labels[best] if best else None
            found[cell] = Standing(
                cell, labels[cell], mean.interval(), mean.worst_case_high(), name, ratio
            )
    return [found[cell] for cell in cells]


def _check_alike(group: list[CellResult]) -> None:
    """Cells of different studies may give one name to different things."""
    facts = list(map(facts_of, group))
    kinds: dict[str, set[object]] = {
        f"problems named {group[0].problem!r}": {each.means for each in facts},
        f"noise models named {group[0].noise!r}": {
            tuple(each.noise.get(rate) or 0 for rate in ("one_qubit", "two_qubit"))
            for each in facts
        },
    }
    for what, found in kinds.items():
        if len(found) > 1:
            raise InputError(f"these cells ran on different {what}; compare each study alone")


def _rivals(cell: CellResult, group: list[CellResult], baseline: str | None) -> list[CellResult]:
    if baseline is None:
        return list(filter(is_classical, group))
    named = [rival for rival in group if baseline in (rival.policy, with_delta(rival))]
    return [rival for rival in named if rival.delta == cell.delta] or named


def comparison_table(found: Sequence[Standing], baseline: str | None = None) -> Table:
    columns: dict[str, list[Any]] = {
        "problem": [each.cell.problem for each in found],
        "policy": [each.cell.policy for each in found],
        "noise": [each.cell.noise for each in found],
        "delta": [each.cell.delta for each in found],
        "horizon": [each.cell.horizon for each in found],
        "runs": [each.cell.runs for each in found],
        "mean regret": [rounded(each.regret.value) for each in found],
        "95% interval": [limits(each.regret) for each in found],
    }
    if all(with_delta(each.cell) == each.cell.policy for each in found):
        del columns["delta"]
    if any(each.baseline is not None for each in found):
        columns |= {
            "baseline": [each.baseline for each in found],
            "ratio": [each.ratio and rounded(each.ratio.value) for each in found],
            "ratio's interval": [limits(each.ratio) if each.outcome else None for each in found],
        }
    rows = list(zip(*columns.values(), strict=True))
    return Table("Final regret", list(columns), rows, _note(found, baseline))


def summary_table(cells: Sequence[CellResult]) -> Table:
    """The comparison with the best classical policy, numbered as `--cell` takes the cells.

    What all cells share stands once, in the title, so that the table fits a terminal.
    """
    table = comparison_table(standings(cells))
    columns = dict(zip(table.header, zip(*table.rows, strict=True), strict=True))
    shared = [
        f"{name}: {show(columns.pop(name)[0])}"
        for name in ("problem", "noise", "delta", "horizon", "runs", "baseline")
        if len(set(columns.get(name, ()))) == 1
    ]
    title = f"{table.title} ({cells[0].accounting} accounting, {cells[0].engine} engine)"
    rows = list(zip(range(len(cells)), *columns.values(), strict=True))
    return Table(f"{title}\n{'; '.join(shared)}".strip(), ["cell", *columns], rows, table.note)


def rounded(value: float) -> Numeral:
    """To three figures, or to a whole number."""
    if abs(value) >= 99.95 or not value:
        return Numeral(f"{value:,.0f}")
    return Numeral(f"{value:#.3g}")


def limits(interval: Interval | None) -> Numeral | None:
    if interval is None or interval.low is None or interval.high is None:
        return None
    return Numeral(f"[{rounded(interval.low)}, {rounded(interval.high)}]")


def _note(found: Sequence[Standing], baseline: str | None) -> str:
    lacking = [each.baseline is None for each in found]
    runs = [each.cell.runs for each in found]
    notes = []
    if baseline is None and all(lacking):
        notes.append("No classical policy was run, so there is no ratio.")
    else:
        if baseline is None:
            notes.append("The baseline is the best classical policy of each setting.")
        notes.append("A ratio whose interval contains 1 is undecided.")
        if any(lacking):
            notes.append("Where the baseline was not run, there is no ratio.")
    if any(each.baseline is not None and each.ratio is None for each in found):
        notes.append("There is no ratio to a baseline without regret.")
    if any(each.cell.accounting == "paper" for each in found):
        notes.append("The paper's accounting charges about half of QAE's oracle calls.")
    if 1 in runs:
        notes.append("One run has no interval.")
    if several := [count for count in runs if count > 1]:
        unseen = 100 * (1 - 0.05 ** (1 / min(several)))
        notes.append(
            f"{min(several):,} runs can miss a kind of bad run whose chance is below {unseen:.2g}%."
        )
    return " ".join(notes)
