"""The three figures of Wan et al., and whether their claims hold in a study's runs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from qbandits._base.markup import Table
from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports import plots, style
from qbandits.reports.canvas import Panel, finish
from qbandits.reports.comparison import limits, rounded
from qbandits.reports.intervals import Interval, ratio_to_least
from qbandits.reports.standings import is_classical, mean_regret, with_delta

Finding = Literal["holds", "undecided", "does not hold"]
_FIGURES = {"paper-mab": 1, "paper-linear": 2, "paper-noise": 3}
_CIRCLE = np.cos(np.linspace(0, np.pi / 2, 50) - 0.35 * np.pi)
# Each figure's problems, by their arms' means, and the names of its policies.
_PANELS = {
    1: {f"({p}) gap {g}": [0.5, 0.5 - g] for p, g in zip("abc", (0.01, 0.005, 0.002), strict=True)},
    2: {"the quarter circle": list(_CIRCLE)},
    3: {"(a) QMAB": [0.4, 0.5], "(b) QSLB": list(_CIRCLE)},
}
_NAMES = {"qucb": "QUCB", "qlinucb": "QLinUCB", "ucb": "UCB", "linucb": "LinUCB"}
_SYCAMORE, _HEAVIEST = 0.00683, 0.01
# Our readings of the paper's words. Each stands in the claim that it decides.
_LITTLE_AFFECTED, _MUCH_BETTER, _SMALL_SPREAD = 1.25, 0.5, 0.1


class Claim(NamedTuple):
    """A sentence of the paper, as a ratio that must lie below a bound."""

    panel: str
    text: str
    ratio: Interval
    finding: Finding
    is_of_spread: bool

    def row(self) -> dict[str, Any]:
        """Return the claim as JSON."""
        limits = dict(zip(("ratio", "low", "high"), self.ratio, strict=True))
        return {"panel": self.panel, "claim": self.text, **limits, "finding": self.finding}


class PaperFigure(NamedTuple):
    """One of the paper's figures: each panel's own curves, and the other cells of its problem."""

    number: int
    curves: dict[str, list[CellResult]]
    rivals: dict[str, list[CellResult]]

    def panels(self, *, with_rivals: bool) -> list[Panel]:
        """Return the paper's panels, or those that have stronger rivals beside its curves."""
        return [
            Panel(partial(self._draw, name, with_rivals), 1.6)
            for name in self.curves
            if self.rivals[name] or not with_rivals
        ]

    def claims(self) -> list[Claim]:
        """Return what the paper says of this figure, as far as its cells were run."""
        find = _noise_claims if self.number == 3 else _advantage_claims
        return [claim for name, cells in self.curves.items() for claim in find(name, cells)]

    def table(self) -> Table:
        """Return the claims as a table."""
        rows = [
            [
                claim.panel,
                claim.text,
                rounded(claim.ratio.value),
                limits(claim.ratio),
                claim.finding,
            ]
            for claim in self.claims()
        ]
        note = (
            f"{self.sentence()} The bounds in brackets are our reading of the paper's words. "
            "Standard deviations are compared as measured, without an interval."
        )
        header = ["panel", "claim", "ratio", "95% interval", "in these runs"]
        return Table(f"The paper's claims for Figure {self.number}", header, rows, note)

    def sentence(self) -> str:
        """Return how the claims fare, or "" if none can be tested."""
        if not (claims := self.claims()):
            return ""
        counts = Counter(claim.finding for claim in claims)
        of_regret = {claim.finding for claim in claims if not claim.is_of_spread}
        if "holds" in of_regret:
            verb = "reproduces" if len(counts) == 1 else "reproduces in part"
        else:
            verb = "does not reproduce" if "does not hold" in of_regret else "is undecided"
        cell = next(iter(self.curves.values()))[0]
        return (
            f"The paper's Figure {self.number} {verb} in these runs, at T = {cell.horizon:,} under "
            f"“{cell.accounting}” accounting. Claims that hold: {counts['holds']}; that do not: "
            f"{counts['does not hold']}; undecided: {counts['undecided']}."
        )

    def _draw(self, name: str, with_rivals: bool, ax: Axes) -> None:
        cells = self.curves[name]
        if with_rivals:  # of Figure 3's curves, the least and the most noise stand for all
            cells = cells[:1] + cells[1:][-1:] if self.number == 3 else cells
            cells = [*cells, *self.rivals[name]]
        looks = plots.policy_looks(cells)
        labels = plots.split(cells)[1] if with_rivals else list(map(_name, cells))
        if self.number == 3 and not with_rivals:  # one policy, so shades can show the noise
            name, labels, count = f"{name}: {labels[0]}", list(map(_rates, cells)), len(cells)
            looks = [style.line_style(i, count, color=style.shade(i, count)) for i in range(count)]
        looks = [look | {"label": label} for look, label in zip(looks, labels, strict=True)]
        plots.draw_curves(
            style.axes_or_new(ax), cells, looks, "std", "auto" if with_rivals else "linear"
        )
        if len(self.curves) > 2:
            ax.locator_params("x", nbins=2)
        finish(ax, plots.title(name, cells, "std"))


def paper_figure(cells: Sequence[CellResult]) -> PaperFigure | None:
    """Return the figure of a study that began as one of the paper's experiments.

    It shows the paper's horizon if that was run, and otherwise the longest.
    """
    if not cells or not (number := _FIGURES.get(facts_of(cells[0]).study)):
        return None
    horizons, own = {cell.horizon for cell in cells}, 10**5 if number == 3 else 10**6
    horizon = own if own in horizons else max(horizons)
    figure = PaperFigure(number, {}, {})
    for name, means in _PANELS[number].items():
        shown = [c for c in cells if c.horizon == horizon and _has_means(c, means)]
        policies = ("qlinucb", "linucb") if len(means) > 2 else ("qucb", "ucb")
        curves = [cell for cell in shown if _is_curve(cell, number, *policies)]
        if curves:
            figure.curves[name] = sorted(curves, key=_rate)
            figure.rivals[name] = [
                cell
                for cell in shown
                if is_classical(cell) and facts_of(cell).is_noiseless and cell not in curves
            ]
    return figure if figure.curves else None


def _has_means(cell: CellResult, means: list[float]) -> bool:
    own = facts_of(cell).means or ()
    return len(own) == len(means) and np.allclose(sorted(own), sorted(means), rtol=0, atol=1e-9)


def _is_curve(cell: CellResult, number: int, quantum: str, classical: str) -> bool:
    """Return whether the paper draws this policy under this noise."""
    facts, (policy, *options) = facts_of(cell), with_delta(cell).split(",")
    if number == 3:
        is_depolarizing = facts.noise and facts.noise.keys() <= {"one_qubit", "two_qubit"}
        return policy == quantum and not options and bool(facts.is_noiseless or is_depolarizing)
    is_variant = policy == quantum and all(option.startswith("delta=") for option in options)
    return facts.is_noiseless and (is_variant or with_delta(cell) == classical)


def _name(cell: CellResult) -> str:
    """Return the policy as the paper's legends have it, such as QUCB(0.01)."""
    policy, _, delta = with_delta(cell).partition(",delta=")
    return _NAMES[policy] + f"({delta})" * bool(delta)


def _rates(cell: CellResult) -> str:
    noise = facts_of(cell).noise
    return f"{noise.get('one_qubit', 0):.3g}+{_rate(cell):.3g}" if noise else "no noise"


def _rate(cell: CellResult) -> float:
    return float(facts_of(cell).noise.get("two_qubit", 0))


def _advantage_claims(panel: str, cells: list[CellResult]) -> Iterator[Claim]:
    """Yield what the paper says of Figures 1 and 2."""
    classical = next(filter(is_classical, cells), None)
    for cell in cells:
        name = _name(cell)
        if classical and cell is not classical:
            text = f"{name} has lower regret than {_name(classical)}"
            yield from _claim(panel, text, _regret_ratio(cell, classical), below=1)
        if facts_of(cell).is_linear:
            yield from _small_variance(panel, name, cell)
        elif classical and cell is not classical:
            text = f"{name} has a lower standard deviation than {_name(classical)}"
            ratio = _spread_ratio(cell, classical.std_regret)
            yield from _claim(panel, text, ratio, below=1, is_of_spread=True)


def _noise_claims(panel: str, cells: list[CellResult]) -> Iterator[Claim]:
    """Yield what the paper says of Figure 3."""
    clean = next((cell for cell in cells if facts_of(cell).is_noiseless), None)
    for cell in cells:
        who, facts = f"at {_rates(cell)}, {_name(cell)}", facts_of(cell)
        if clean and 0 < _rate(cell) <= _SYCAMORE:
            text = f"{who} is little affected (under {_LITTLE_AFFECTED:g} of its noiseless regret)"
            yield from _claim(panel, text, _regret_ratio(cell, clean), below=_LITTLE_AFFECTED)
        if facts.is_linear and 0 < _rate(cell) <= _SYCAMORE:
            yield from _small_variance(panel, who, cell)
        if _rate(cell) != _HEAVIEST:
            continue
        if not facts.is_linear:
            text = f"{who} is much better than random play (under {_MUCH_BETTER:g} of its regret)"
            random = cell.horizon * facts.widest_gap / 2
            ratio = Interval(*(x / random for x in mean_regret(cell).interval() if x is not None))
            yield from _claim(panel, text, ratio, below=_MUCH_BETTER)
        elif clean:
            text = f"{who} has higher regret than without noise (noiseless over noisy)"
            yield from _claim(panel, text, _regret_ratio(clean, cell), below=1)
        if clean:
            text = f"{who} varies more than without noise (noiseless deviation over noisy)"
            ratio_of_spreads = _spread_ratio(clean, cell.std_regret)
            yield from _claim(panel, text, ratio_of_spreads, below=1, is_of_spread=True)


def _small_variance(panel: str, who: str, cell: CellResult) -> Iterator[Claim]:
    text = f"{who} has small variance (deviation under {_SMALL_SPREAD:g} of the mean)"
    ratio = _spread_ratio(cell, cell.mean_regret)
    return _claim(panel, text, ratio, below=_SMALL_SPREAD, is_of_spread=True)


def _regret_ratio(cell: CellResult, other: CellResult) -> Interval | None:
    return ratio_to_least(mean_regret(cell), [mean_regret(other)])


def _spread_ratio(cell: CellResult, scale: float) -> Interval | None:
    return Interval(cell.std_regret / scale) if scale and cell.runs > 1 else None


def _claim(
    panel: str, text: str, ratio: Interval | None, *, below: float, is_of_spread: bool = False
) -> Iterator[Claim]:
    """Yield the claim that `ratio` is `below` a bound, if there is such a ratio."""
    if ratio is None:
        return
    low, high = (ratio.value, ratio.value) if is_of_spread else ratio[1:]
    finding: Finding = "undecided"
    if low is not None and high is not None and not low < below <= high:
        finding = "holds" if high < below else "does not hold"
    yield Claim(panel, text, ratio, finding, is_of_spread)
