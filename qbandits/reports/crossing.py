"""The two-qubit error rate at which a policy's regret reaches its classical baseline's.

One non-decreasing curve is fitted to the ratios at all rates (isotonic regression), and joined by
straight lines on logarithmic axes. The bootstrap of `intervals` gives its crossing's limits.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.markup import Table
from qbandits.experiments.results import CellResult
from qbandits.noise.files import load_noise
from qbandits.reports.intervals import Mean
from qbandits.reports.standings import (
    Standing,
    candidate_baselines,
    grouped,
    is_classical,
    mean_regret,
    standings,
    two_qubit_rates,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEVICES = ("helios", "heron", "willow", "sycamore")
_TAIL = 0.025
_WELL_UNDER_ONE = 0.8
_LOCK_IN = 10  # times the baseline's mean regret
# The draws of the policy's mean and of its rivals', for the rate's lower limit and its upper.
_PESSIMISTIC_FIRST = (("highs", "lows"), ("lows", "highs"))
_NOISY_BASELINE = "no noiseless rival was run, so a classical computer may do better"


class Point(NamedTuple):
    """A policy's regret at one rate, and that of each policy that may be its baseline."""

    rate: float
    regret: Mean
    rivals: Sequence[Mean]


class Fit(NamedTuple):
    """The crossing and its 95% limits: -inf below the rates tried, and inf above them."""

    rate: float
    low: float
    high: float
    ratios: Floats


def fit_crossing(points: Sequence[Point]) -> Fit:
    """Return where the fitted ratio first reaches 1. The points are in order of rate."""
    rates = np.array([each.rate for each in points])
    runs = np.array([each.regret.runs for each in points])

    parts = list(zip(*map(_ordinary_and_excess, points), strict=True))

    def fitted(own: str, rivals: str) -> Floats:
        shape = len(points), -1
        least = [np.min([getattr(rival, rivals) for rival in p.rivals], axis=0) for p in points]
        regrets = (np.reshape([getattr(mean, own) for mean in part], shape) for part in parts)
        return np.add(*(isotonic(each / np.reshape(least, shape), runs) for each in regrets))

    curve = fitted("value", "value")
    rate = float(_first_reach(rates, curve)[0])
    if min(mean.runs for each in points for mean in (each.regret, *each.rivals)) < 2:
        return Fit(rate, -math.inf, math.inf, curve[:, 0])
    lows, highs = (np.sort(_first_reach(rates, fitted(*pair))) for pair in _PESSIMISTIC_FIRST)
    rank = int(_TAIL * len(lows))
    return Fit(rate, min(float(lows[rank]), rate), max(float(highs[~rank]), rate), curve[:, 0])


def _ordinary_and_excess(point: Point) -> tuple[Mean, Mean]:
    """Return the mean regret up to a level that only a lock-in passes, and the mean past it.

    One rate's runs hold few lock-ins or none. Fitted apart, neighbouring rates pool theirs.
    """
    mean, level = point.regret, _LOCK_IN * min(rival.value for rival in point.rivals)
    excess = np.maximum(mean.values - level, 0)
    ordinary = Mean(mean.values - excess, mean.indices, mean.ceiling)
    return ordinary, Mean(excess, mean.indices, mean.ceiling if excess.any() else 0)


def isotonic(values: Floats, weights: Floats) -> Floats:
    """Return the least-squares non-decreasing fit to each column of `values`.

    Row i is the greatest, over j <= i, of the least mean of rows j to k >= i. SciPy's routine
    takes one column a call, which is slow for a bootstrap's thousands.
    """
    fit = np.full(values.shape, -math.inf)
    for first in range(len(values)):
        own = weights[first:, None]
        means = (values[first:] * own).cumsum(axis=0) / own.cumsum(axis=0)
        fit[first:] = np.maximum(fit[first:], np.minimum.accumulate(means[::-1])[::-1])
    return fit


def _first_reach(rates: Floats, curves: Floats) -> Floats:
    """The rate at which each column of `curves` reaches 1."""
    after = (curves < 1).sum(axis=0)
    found = np.where(after, math.inf, -math.inf)
    (inside,) = np.nonzero((after > 0) & (after < len(rates)))
    low, high = rates[after[inside] - 1], rates[after[inside]]
    under, over = (np.log(curves[after[inside] - back, inside] + 1e-300) for back in (1, 0))
    share = under / (under - over)
    found[inside] = np.where(low, low ** (1 - share) * high**share, share * high)
    return found


class Crossing(NamedTuple):
    """One policy on one problem: its standing at each rate, and the fit to them."""

    rates: list[float]
    standings: list[Standing]
    fit: Fit
    caveat: str | None

    @property
    def outcome(self) -> str:
        """Where in the range the policy wins: "nowhere", "everywhere", or until it "crosses".

        It is "undecided" if the runs show no win, but no loss either or a ratio well under 1.
        """
        if self.fit.low == -math.inf:
            is_open = self.fit.high == math.inf or self.fit.ratios[0] < _WELL_UNDER_ONE
            return "undecided" if is_open else "nowhere"
        return "everywhere" if self.fit.rate == math.inf else "crosses"

    @property
    def limits(self) -> tuple[float, float, float]:
        """The rate and its limits. Where no win is shown, a fit that dips under 1 is no rate."""
        return -math.inf if self.outcome == "nowhere" else self.fit.rate, *self.fit[1:3]

    def texts(self) -> list[str]:
        """Return the rate and its limits in words."""
        ends = {-math.inf: f"under {self.rates[0]:.3g}", math.inf: f"over {self.rates[-1]:.3g}"}
        ends |= {} if self.rates[0] else {-math.inf: "none"}
        return [ends.get(rate, f"{rate:.2g}") for rate in self.limits]

    def row(self) -> dict[str, Any]:
        """Return the crossing's facts. A rate or a limit outside the range tried is None."""
        first = self.standings[0]
        limits = zip(("rate", "low", "high"), self.limits, strict=True)
        return {
            "problem": first.cell.problem,
            "policy": first.policy,
            "horizon": first.cell.horizon,
            **{key: value if math.isfinite(value) else None for key, value in limits},
            "outcome": self.outcome,
            "rates": self.rates,
            "ratios": [each.ratio and each.ratio.value for each in self.standings],
            "baselines": list(dict.fromkeys(each.baseline for each in self.standings)),
            "caveat": self.caveat,
        }

    def sentence(self) -> str:
        """Return the answer in words."""
        policy, (rate, low, high) = self.standings[0].policy, self.texts()
        rival = " or ".join(self.row()["baselines"])
        tried = f"two-qubit rates from {self.rates[0]:.3g} to {self.rates[-1]:.3g}"
        match self.outcome:
            case "crosses":
                text = f"{policy} beats {rival} up to a two-qubit error rate of {rate}"
                text += f" (95% interval: {low} to {high})"
            case "everywhere" if math.isfinite(self.fit.low):
                text = f"{policy} beats {rival} up to a two-qubit error rate of at least {low}, and"
                text += f" its mean regret is the lower everywhere in the range tried, {tried}"
            case "everywhere":
                text = f"{policy} beats {rival} everywhere in the range tried, {tried}"
            case "nowhere":
                text = f"{policy} beats {rival} nowhere in the range tried, {tried}"
                text += f", though the runs allow a win below {high}" * math.isfinite(self.fit.high)
            case _:
                text = f"The runs are too few to show that {policy} beats {rival} at {tried}"
                text += f"; it loses above {high}" * math.isfinite(self.fit.high)
        return f"{text}; {self.caveat}." if self.caveat else f"{text}."


def crossings(cells: Sequence[CellResult]) -> list[Crossing]:
    """Return a crossing for each problem, horizon and quantum policy that has several rates."""
    quantum = [each for each in standings(cells) if each.ratio and not is_classical(each.cell)]
    by_cell, found = {each.cell: each for each in quantum}, []
    for group in grouped(by_cell, lambda c: (c.problem, c.horizon, by_cell[c].policy)).values():
        # A rate at which noise misleads the baseline says nothing of a win.
        fair = [cell for cell in group if not by_cell[cell].caveat]
        if len(fair) < 2 or (rate_of := two_qubit_rates(fair)) is None:
            continue
        fair.sort(key=lambda cell: rate_of[cell.noise])
        points = [
            Point(
                rate_of[c.noise], mean_regret(c), [*map(mean_regret, candidate_baselines(c, cells))]
            )
            for c in fair
        ]
        own, caveat = [by_cell[cell] for cell in fair], None
        if len(fair) < len(group):
            caveat = (
                f"rates at which noise misleads the baseline are left out, and {_NOISY_BASELINE}"
            )
        elif not all(each.has_noiseless_rival for each in own):
            caveat = _NOISY_BASELINE
        found.append(Crossing([each.rate for each in points], own, fit_crossing(points), caveat))
    return found


def crossing_table(found: Sequence[Crossing]) -> Table:
    """Return a row for each crossing."""
    rows = []
    for each in found:
        row, (rate, low, high) = each.row(), each.texts()
        wins = "up to the rate" if each.outcome == "crosses" else each.outcome
        interval = None if low == high == rate and not row["rate"] else f"{low} to {high}"
        rows.append([row["problem"], row["policy"], row["horizon"], wins, rate, interval])
    header = ["problem", "policy", "horizon", "wins", "break-even rate", "95% interval"]
    note = "Where a non-decreasing curve, fitted to the ratios at all rates, reaches 1"
    note = "; ".join([note, *dict.fromkeys(each.caveat for each in found if each.caveat)])
    return Table("Break-even two-qubit error rates", header, rows, f"{note}.")


def draw_crossing(crossing: Crossing, ax: "Axes") -> None:
    """Draw the ratio against the rate, with its fit, its crossing, and today's devices."""
    from qbandits.reports import style  # Matplotlib is slow to load
    from qbandits.reports.canvas import finish
    from qbandits.reports.plots import policy_looks

    style.axes_or_new(ax)
    rates, fit, cell = crossing.rates, crossing.fit, crossing.standings[0].cell
    colour = policy_looks([cell])[0]["color"]
    ratios = [each.ratio for each in crossing.standings if each.ratio]
    values, lows, highs = np.array([[x or r.value for x in r] for r in ratios]).T
    devices = {name: load_noise(name).two_qubit for name in _DEVICES}
    style.log_axis(ax, "x", [*rates, *devices.values()])
    style.log_axis(ax, "y", [*lows, *highs, 0.7, 1.4], margin=0.1)
    ax.axhline(1, color="black", lw=0.7)
    for name, rate in devices.items():
        ax.axvline(rate, color="0.6", lw=0.6, ls=":")
        place = {"transform": ax.get_xaxis_transform(), "ha": "right", "va": "top"}
        ax.text(rate, 1, name.title(), rotation=90, size=6, color="0.35", **place)  # type: ignore[arg-type]
    errors = [values - lows, highs - values]
    ax.errorbar(rates, values, errors, fmt="o", ms=3, lw=0.8, color=colour, label="runs, 95%")
    ax.plot(rates, fit.ratios, color=colour, lw=1, alpha=0.5, label="monotone fit")
    if crossing.outcome == "crosses":
        accent, end = "0.2", min(fit.high, rates[-1])
        ax.axvspan(fit.low, end, color=accent, alpha=0.1, lw=0)
        ax.axvline(fit.rate, color=accent, lw=1, ls="--", label="break-even, 95%")
    ax.set(xlabel="two-qubit error rate", ylabel="regret over the baseline's")
    setting = f"{style.plain(cell.problem)}, T = {cell.horizon:,}"
    finish(ax, f"{setting}. {style.plain(crossing.sentence(), 300)}")
