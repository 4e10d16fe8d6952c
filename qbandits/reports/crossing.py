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
    from scipy.optimize import isotonic_regression

    rates, runs = [each.rate for each in points], [each.regret.runs for each in points]

    def curve(ratios: Floats) -> Floats:
        return isotonic_regression(ratios, weights=runs).x

    def limit(own: str, rivals: str, quantile: float) -> float:
        draws = [
            getattr(each.regret, own) / np.min([getattr(r, rivals) for r in each.rivals], axis=0)
            for each in points
        ]
        found = [_first_reach(rates, curve(ratios)) for ratios in np.transpose(draws)]
        return sorted(found)[int(quantile * len(found))]

    ratios = curve(np.array([p.regret.value / min(r.value for r in p.rivals) for p in points]))
    rate = _first_reach(rates, ratios)
    if min(mean.runs for each in points for mean in (each.regret, *each.rivals)) < 2:
        return Fit(rate, -math.inf, math.inf, ratios)
    low, high = limit("highs", "lows", _TAIL), limit("lows", "highs", 1 - _TAIL)
    return Fit(rate, min(low, rate), max(high, rate), ratios)


def _first_reach(rates: Sequence[float], ratios: Floats) -> float:
    after = int(ratios.searchsorted(1.0))
    if after in (0, len(rates)):
        return math.inf if after else -math.inf
    (low, high), (under, over) = rates[after - 1 : after + 1], ratios[after - 1 : after + 1]
    share = math.log(under) / math.log(under / over) if under else 1.0
    return low * (high / low) ** share if low else share * high


class Crossing(NamedTuple):
    """One policy on one problem: its standing at each rate, and the fit to them."""

    rates: list[float]
    standings: list[Standing]
    fit: Fit
    caveat: str | None

    @property
    def outcome(self) -> str:
        """Where in the range the policy wins: "nowhere", "everywhere", or until it "crosses".

        It is "undecided" if the runs show neither a win nor a loss at any rate.
        """
        if self.fit.low == -math.inf:
            return "undecided" if self.fit.high == math.inf else "nowhere"
        return "everywhere" if self.fit.rate == math.inf else "crosses"

    @property
    def limits(self) -> tuple[float, float, float]:
        """The rate and its limits. Where no win is shown, a fit that dips under 1 is no rate."""
        return -math.inf if self.outcome == "nowhere" else self.fit.rate, *self.fit[1:3]

    def texts(self) -> list[str]:
        """Return the rate and its limits in words."""
        ends = {-math.inf: f"under {self.rates[0]:.3g}", math.inf: f"over {self.rates[-1]:.3g}"}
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
            case "everywhere":
                text = f"{policy} beats {rival} everywhere in the range tried, {tried}"
                text += f", though the runs allow a loss from {low}" * math.isfinite(self.fit.low)
            case "nowhere":
                text = f"{policy} beats {rival} nowhere in the range tried, {tried}"
                text += f", though the runs allow a win below {high}" * math.isfinite(self.fit.high)
            case _:
                text = f"The runs cannot tell {policy} from {rival} at {tried}"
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
        rows.append([row["problem"], row["policy"], row["horizon"], wins, rate, f"{low} to {high}"])
    header = ["problem", "policy", "horizon", "wins", "break-even rate", "95% interval"]
    note = "Where a non-decreasing curve, fitted to the ratios at all rates, reaches 1"
    note = "; ".join([note, *dict.fromkeys(each.caveat for each in found if each.caveat)])
    return Table("Break-even two-qubit error rates", header, rows, f"{note}.")


def draw_crossing(crossing: Crossing, ax: "Axes") -> None:
    """Draw the ratio against the rate, with its fit, its crossing, and today's devices."""
    from qbandits.reports import style  # Matplotlib is slow to load
    from qbandits.reports.canvas import finish

    style.axes_or_new(ax)
    rates, fit, colour = crossing.rates, crossing.fit, style.COLOURS[0]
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
        accent, end = style.COLOURS[1], min(fit.high, rates[-1])
        ax.axvspan(fit.low, end, color=accent, alpha=0.15, lw=0)
        ax.axvline(fit.rate, color=accent, lw=1, label="break-even, 95%")
    ax.set(xlabel="two-qubit error rate", ylabel="regret over the baseline's")
    cell = crossing.standings[0].cell
    setting = f"{style.plain(cell.problem)}, T = {cell.horizon:,}"
    finish(ax, f"{setting}. {style.plain(crossing.sentence(), 300)}")
