"""Up to which two-qubit error rate does a quantum policy beat the best classical one?"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, notify
from qbandits.bandits.families import Family, is_linear
from qbandits.bandits.meter import arm_count
from qbandits.bandits.problems import Problem
from qbandits.bandits.protocol import Policy, is_classical
from qbandits.experiments.experiment import Experiment, Policies, as_axis, axes_of, labelled
from qbandits.experiments.manifest import MANIFEST
from qbandits.experiments.plan import Plan, plan_of
from qbandits.experiments.results import CellResult, Results, load_results
from qbandits.experiments.sweep import Resources, run_plan
from qbandits.io.files import PathLike
from qbandits.noise.files import load_noise
from qbandits.questions.forecast import Forecast, forecast
from qbandits.reports.crossing import Crossing, Fit, Point, crossings, draw_crossing, fit_crossing
from qbandits.reports.intervals import Mean
from qbandits.reports.standings import mean_regret

HORIZON, RATES = 10**6, (1e-6, 0.68)
RUNS, LINEAR_RUNS = 400, 100
# Every ratio shares the rivals' error, and on separate arms their runs are cheap.
_RIVALS_SHARE = 6
# Six rates a decade. A fixed grid lets a second search reuse the first one's runs.
_GRID = [
    float(f"{digits}e{power}") for power in range(-8, 0) for digits in (1, 1.5, 2.2, 3.3, 4.7, 6.8)
]
_LEAST_RATE = 3.3e-8  # Aer would drop part of a third of anything much less
_FIRST_STRIDE = 3
_SCOUT_SHARE, _REFINEMENTS = 1 / 8, 4


class BreakEven:
    """What `break_even` returns. It prints as a sentence.

    Attributes:
        rate: The two-qubit error rate at which the policy's mean regret reaches the best rival's.
            None if that is outside the range tried.
        low: The lower 95% limit of that rate, or None if it is outside the range.
        high: The upper limit, likewise.
        forecast: The rate that the arms' exact curves foretold. None if no depth should pay.
        outcome: "crosses"; "nowhere" or "everywhere", for where in the range the policy wins;
            or "undecided".
        results: The study's runs.
    """

    def __init__(self, crossing: Crossing, forecast: float | None, results: Results) -> None:
        row = crossing.row()
        self.rate: float | None = row["rate"]
        self.low: float | None = row["low"]
        self.high: float | None = row["high"]
        self.forecast, self.outcome, self.results = forecast, crossing.outcome, results
        self._crossing = crossing

    def __repr__(self) -> str:
        return self._crossing.sentence()

    def row(self) -> dict[str, Any]:
        """Return the answer as a dictionary.

        Returns:
            What `qbandits break-even --json` gives, with the rates tried and their ratios.
        """
        return self._crossing.row() | {"forecast": self.forecast}

    def plot(self, ax: Any = None) -> Any:
        """Draw the ratio against the rate, with today's devices marked.

        Args:
            ax: Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from qbandits.reports.style import axes_or_new  # Matplotlib is slow to load

        draw_crossing(self._crossing, ax := axes_or_new(ax))
        return ax


def break_even(
    problem: Problem | Family,
    policy: Policy | str | None = None,
    *,
    rivals: Policies = (),
    horizon: float = HORIZON,
    runs: int | None = None,
    rates: tuple[float, float] = RATES,
    out: PathLike | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> BreakEven:
    """Return the two-qubit error rate up to which a quantum policy beats noiseless classical ones.

    The noise is depolarizing, with a third of that rate on one qubit.

    Args:
        problem: The arms.
        policy: By default `qbayes`, or `qlinbayes` for a linear problem.
        rivals: The classical policies. By default `adaucb` and `bayes`, or `lints-weighted` and
            `linbayes` for a linear problem.
        horizon: The rounds in a run.
        runs: The runs at each of five rates near the crossing: by default 400, or 100 on a
            linear problem, whose runs cost more. On separate arms a rival gets six times as many.
        rates: The lowest and highest rates that may be tried.
        out: A folder in which to store the study, and from which to resume it.
        jobs: The number of processes, as for `run_experiment`.
        **settings: Other arguments of `Experiment`, such as `seed`, `accounting` or `engine`.

    Returns:
        The rate with its 95% interval, the forecast, and the runs behind them.
    """
    if "noise" in settings:
        raise InputError("break_even chooses the noise itself; give rates=(lowest, highest)")
    stated = {"problems": [problem], "policies": [] if policy is None else [policy]}
    settings |= {} if runs is None else {"runs": runs}
    found = questions(stated | {"rivals": rivals, "horizons": [horizon]} | settings)
    if len(found) > 1:
        raise InputError("break_even takes one policy, horizon and delta; call it for each")
    folder = None if out is None else Path(out)
    return answer(found, grid_of(rates), folder, Resources(jobs))[0]


class Question(NamedTuple):
    """One problem, policy and horizon, as the arguments of an `Experiment` that lacks its noise."""

    settings: dict[str, Any]
    forecast: Forecast

    def experiment(self, rate: float, runs: int, *, with_rivals: bool) -> Experiment:
        """Return the experiment that runs the policy at one rate."""
        changes: dict[str, Any] = {"noise": [load_noise(rate)], "runs": runs}
        changes |= {} if with_rivals else {"rivals": ()}
        return Experiment(**self.settings | changes)


def questions(stated: Mapping[str, Any]) -> list[Question]:
    """Return a question for each problem, quantum policy and horizon of an experiment's arguments.

    Its classical policies become rivals.
    """
    if "noise" in stated:
        notify("the experiment's noise is left out, since break-even chooses the rates itself")
    common: dict[str, Any] = {"horizons": [HORIZON], **stated, "noise": ["none"]}
    found = []
    for entry in as_axis("problems", stated["problems"]):
        problem, policies = entry if isinstance(entry, tuple) else (entry, stated.get("policies"))
        own: dict[str, Any] = (
            common | {"problems": [problem]} | _players(problem, policies, stated.get("rivals"))
        )
        experiment = Experiment(**own)
        if isinstance(problem, Problem) and arm_count(problem) and not np.ptp(problem.means):
            raise InputError(f"all arms of {problem.name!r} have one mean, so there is no regret")
        runs = experiment.runs if "runs" in own else LINEAR_RUNS if is_linear(problem) else RUNS
        axes, foretold = axes_of(experiment), forecast(problem, experiment.seed)
        rivals = {pair.label: pair.policy for pair in axes.rivals}
        own |= {"rivals": rivals, "deltas": [None], "sigma": None, "runs": runs}
        found += [
            Question(own | {"policies": {pair.label: pair.policy}, "horizons": [horizon]}, foretold)
            for pair in axes.pairs
            for horizon in axes.horizons
        ]
    return found


def _players(problem: Any, policies: Policies | None, rivals: Policies | None) -> dict[str, Any]:
    given = dict(labelled(policies)) if policies else {}
    quantum = {label: each for label, each in given.items() if not is_classical(each)}
    if given and not quantum:
        raise InputError(f"break-even needs a quantum policy, and {next(iter(given))} is classical")
    classical = {label: each for label, each in given.items() if label not in quantum}
    classical |= dict(labelled(rivals)) if rivals else {}
    linear = isinstance(problem, Problem | Family) and is_linear(problem)
    if not classical and isinstance(problem, Problem) and arm_count(problem) is None:
        raise InputError(
            "no shipped classical policy plays an infinite action set, so there is none to break "
            "even with; give a finite set of actions, or a rival of your own"
        )
    return {
        "policies": quantum or ["qlinbayes" if linear else "qbayes"],
        "rivals": classical or (["lints-weighted", "linbayes"] if linear else ["adaucb", "bayes"]),
    }


def grid_of(rates: Sequence[float]) -> list[float]:
    """Return the rates that a search from `rates[0]` to `rates[1]` may try."""
    if len(ends := as_axis("rates", rates)) != 2:
        raise InputError("give two rates, the lowest and the highest to try")
    low, high = (checks.within("a rate", end, _LEAST_RATE, 1) for end in ends)
    if low >= high:
        raise InputError(f"the lowest rate, {low:g}, must be under the highest, {high:g}")
    return [low, *(rate for rate in _GRID if low < rate < high), high]


def answer(
    asked: Sequence[Question], grid: list[float], folder: Path | None, resources: Resources
) -> list[BreakEven]:
    """Return each question's answer. With a `folder`, one study there holds all their runs."""
    own: dict[str, CellResult] = {}

    def run(plan: Plan) -> list[CellResult]:
        grows = folder is not None and (folder / MANIFEST).exists()
        held = {cell.id: cell for cell in run_plan(plan, folder, resources, extend=grows)}
        own.update((cell.id, held[cell.id]) for cell in plan.cells)
        return [held[cell.id] for cell in plan.cells]

    lasts = [_search(question, grid, run).id for question in asked]
    results = Results(own.values()) if folder is None else load_results(folder)
    if others := sum(cell.id not in own for cell in results):
        notify(f"{folder} also holds {others} other cells, which the answer does not use")
    found = crossings([cell for cell in results if cell.id in own])
    by_cell = {standing.cell.id: each for each in found for standing in each.standings}
    return [
        BreakEven(by_cell[last], question.forecast.rate, results)
        for question, last in zip(asked, lasts, strict=True)
    ]


def _search(
    question: Question, grid: list[float], run: Callable[[Plan], list[CellResult]]
) -> CellResult:
    """Run the policy near its crossing, and return one of its cells."""
    runs, start = question.settings["runs"], _nearest(grid, question.forecast.rate or grid[0])
    plan = plan_of(question.experiment(start, runs, with_rivals=True))
    more = runs if is_linear(question.settings["problems"][0]) else _RIVALS_SHARE * runs
    cells = [
        replace(c, runs=min(more, limits.RUNS)) if "rival" in c.roles else c for c in plan.cells
    ]
    cell, *classical = run(replace(plan, cells=tuple(cells)))
    rivals = [_first_runs(rival, more) for rival in classical]
    if not all(rival.value for rival in rivals):
        raise InputError("a rival had no regret in any run, so there is no ratio; give more runs")
    points = {start: Point(start, _first_runs(cell, runs), rivals)}
    for rate, share in _next_rates(grid, points):
        count = max(min(runs, 2), round(share * runs))
        (cell,) = run(plan_of(question.experiment(rate, count, with_rivals=False)))
        points[rate] = Point(rate, _first_runs(cell, count), rivals)
    return cell


def _next_rates(grid: list[float], points: dict[float, Point]) -> Iterator[tuple[float, float]]:
    """Yield each rate to try, with its share of the runs, as the caller adds to `points`.

    A few runs scout outwards until the interval has two ends. Then the rest go inside it.
    """
    spent, strides = set(points), {-1: _FIRST_STRIDE, 1: _FIRST_STRIDE}
    while True:
        fit = fit_crossing([points[rate] for rate in sorted(points)])
        lowest, highest = min(points), max(points)
        is_open = {-1: fit.low < lowest > grid[0], 1: fit.high > highest < grid[-1]}
        if len(points) == 1 and not any(is_open.values()):  # a curve needs two rates
            is_open = {-1: lowest > grid[0], 1: highest < grid[-1]}
        if side := next((side for side in is_open if is_open[side]), 0):
            index = grid.index(lowest if side < 0 else highest) + side * strides[side]
            strides[side] += 2
            yield grid[min(max(index, 0), len(grid) - 1)], _SCOUT_SHARE
        elif len(spent) <= _REFINEMENTS and (rate := _to_refine(fit, points, grid, spent)):
            spent.add(rate)
            yield rate, 1
        else:
            return


def _to_refine(
    fit: Fit, points: Mapping[float, Point], grid: list[float], spent: set[float]
) -> float | None:
    """Return a fresh rate beside the crossing, or else in the interval's wider half.

    A narrow interval is no reason to stop: it may rest on a straight line between distant rates.
    """
    rate, low, high = np.clip(fit[:3], min(points), max(points))
    fresh = [each for each in grid if each not in spent]
    if low == high or not fresh:  # the whole interval lies outside the range
        return None
    after = bisect(grid, rate)
    if beside := [each for each in grid[max(after - 1, 0) : after + 1] if each in fresh]:
        return _nearest(beside, rate)
    return _nearest(fresh, math.sqrt(rate * (high if high / rate > rate / low else low)))


def _nearest(rates: Sequence[float], target: float) -> float:
    return min(rates, key=lambda rate: abs(math.log(rate / target)))


def _first_runs(cell: CellResult, runs: int) -> Mean:
    """Return the mean regret of the first `runs`, so a resumed search chooses as the first did."""
    return Mean(cell.regrets[:runs], cell.indices[:runs], mean_regret(cell).ceiling)
