"""Each cell against its baseline: which policy that is, the ratio, and whether a win holds."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, collect_notices, unknown
from qbandits.bandits.problems import MultiArmedBandit
from qbandits.circuit.oracle import Oracle, reward_of
from qbandits.circuit.program import Program
from qbandits.engines.default import AerBlockEngine
from qbandits.engines.registry import ENGINES
from qbandits.experiments.results import CellResult, facts_of, load_results, noise_of
from qbandits.io.files import PathLike
from qbandits.policies.registry import POLICIES
from qbandits.reports.intervals import (
    METHODS,
    Interval,
    Mean,
    is_surely_less,
    ratio_to_least,
    student_interval,
    student_ratio,
)

Cells = Iterable[CellResult] | CellResult | PathLike
Outcome = Literal["wins", "undecided", "loses"]
_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)
# What a report may simulate to learn whether noise misleads a baseline.
_CHECKED_QUBITS = 10
_CHECKED_ARMS = 2000  # of all instances together
_CHECKED_INSTANCES = 20


def as_cells(cells: Cells) -> list[CellResult]:
    """Return the cells of results, of a folder, or of a selection, as a list that is not empty."""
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


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def is_classical(cell: CellResult) -> bool:
    return facts_of(cell).is_classical


def stops(cell: CellResult) -> bool:
    """Return whether the policy stops to name the best arm, and so does not minimise regret."""
    return facts_of(cell).stops


def with_delta(cell: CellResult) -> str:
    """Return the policy's label, with the delta that the sweep gave it."""
    shows_delta = cell.delta is None or "delta=" in cell.policy
    return cell.policy if shows_delta else f"{cell.policy},delta={cell.delta}"


def of_policy(cells: Sequence[CellResult], label: str, role: str = "policy") -> list[CellResult]:
    """Return the cells of a policy, which `label` names with or without its delta."""
    if found := [cell for cell in cells if label in (cell.policy, with_delta(cell))]:
        return found
    raise unknown(role, str(label), {name for c in cells for name in (c.policy, with_delta(c))})


def policy_labels(cells: Iterable[CellResult]) -> dict[CellResult, str]:
    """Return each cell's policy, with its delta if the policy was run with several."""
    labels: dict[CellResult, str] = {}
    for policy, group in grouped(cells, lambda cell: cell.policy).items():
        has_several = len({cell.delta for cell in group}) > 1
        labels |= {cell: with_delta(cell) if has_several else policy for cell in group}
    return labels


def mean_regret(cell: CellResult, checkpoint: int = -1) -> Mean:
    """Return what the runs say of the mean regret. A lock-in on the worst arm is its ceiling.

    For a family, that is the worst arm of the drawn instance whose means lie furthest apart.
    """
    widest = facts_of(cell).widest_gap
    if facts_of(cell).is_family and (means := cell.arm_means) is not None:
        widest = np.max(np.nanmax(means, axis=1) - np.nanmin(means, axis=1)) or widest
    return Mean(cell.curves[:, checkpoint], cell.indices, float(cell.rounds[checkpoint]) * widest)


def gap(cell: CellResult) -> float | None:
    """Return the least gap, rounded so that 0.6 - 0.5 and 0.5 - 0.4 are the same."""
    least = facts_of(cell).gap
    return float(f"{least:.9g}") if least else None


def two_qubit_rates(cells: Iterable[CellResult]) -> dict[str, float] | None:
    """Return each noise model's two-qubit rate by its name, if these rates tell them apart."""
    noises = {cell.noise: facts_of(cell).noise for cell in cells}
    rates = {name: noise.get("two_qubit", 0.0) for name, noise in noises.items()}
    is_described = all(rates[name] or not noise for name, noise in noises.items())
    return rates if is_described and len(set(rates.values())) == len(rates) else None


class Standing(NamedTuple):
    """How one cell fares against its baseline. `policy` and `baseline` tell deltas apart.

    A `caveat` says why this baseline can yield no win. Only a win has the last two fields.
    """

    cell: CellResult
    policy: str
    regret: Interval
    worst_case_high: float | None
    baseline: str | None = None
    baseline_noise: str | None = None
    has_noiseless_rival: bool = False
    ratio: Interval | None = None
    outcome: Outcome | None = None
    caveat: str | None = None
    overturning_rate: float | None = None
    confirmed: bool | None = None

    def row(self) -> dict[str, Any]:
        """Return the row that `compare` gives."""
        labels = ("problem", "policy", "noise", "delta", "horizon", "accounting", "runs")
        ratio = self.ratio or [None] * 3
        return {
            **{key: getattr(self.cell, key) for key in labels},
            **dict(zip(("mean_regret", "low", "high"), self.regret, strict=True)),
            "worst_case_high": self.worst_case_high,
            "baseline": self.baseline,
            **dict(zip(("ratio", "ratio_low", "ratio_high"), ratio, strict=True)),
            "outcome": self.outcome,
            "baseline_noise": self.baseline_noise,
            "overturning_rate": self.overturning_rate,
            "confirmed": self.confirmed,
            "caveat": self.caveat,
            "tags": dict(self.cell.tags),
        }


def standings(
    cells: Sequence[CellResult], baseline: str | None = None, interval: str = "bootstrap"
) -> list[Standing]:
    """Return each cell's standing, in the cells' order. The arguments are those of `compare`."""
    checks.one_of("interval", interval, METHODS)
    if baseline is not None:
        of_policy(cells, baseline, "baseline")
    labels, found, caveat_of = policy_labels(cells), {}, cache(_how_misled)
    for group in grouped(cells, lambda cell: (cell.problem, cell.horizon)).values():
        _check_alike(group)
        means = {cell: mean_regret(cell) for cell in group}
        for cell, mean in means.items():
            regret = student_interval(mean) if interval == "student" else mean.interval()
            found[cell] = Standing(cell, labels[cell], regret, mean.worst_case_high())
            if rivals := candidate_baselines(cell, group, baseline):
                own = {rival: means[rival] for rival in rivals}
                found[cell] = _against(found[cell], mean, own, labels, interval, caveat_of)
    return [found[cell] for cell in cells]


def candidate_baselines(
    cell: CellResult, cells: Iterable[CellResult], baseline: str | None = None
) -> list[CellResult]:
    """Return the classical cells of `cell`'s problem and horizon, under its noise or under none.

    With `baseline`, return that policy's cells instead, and of those the ones with `cell`'s delta.
    """
    alike = [
        each
        for each in cells
        if (each.problem, each.horizon) == (cell.problem, cell.horizon)
        and (each.noise == cell.noise or (is_classical(each) and facts_of(each).is_noiseless))
    ]
    if baseline is None:
        return list(filter(is_classical, alike))
    named = [each for each in alike if baseline in (each.policy, with_delta(each))]
    return [each for each in named if each.delta == cell.delta] or named


def _against(
    alone: Standing,
    mean: Mean,
    rivals: dict[CellResult, Mean],
    labels: dict[CellResult, str],
    interval: str,
    caveat_of: Callable[[CellResult], str | None],
) -> Standing:
    """Return the standing with its baseline, the rival of least mean regret."""
    cell, noiseless = alone.cell, [each for each in rivals if facts_of(each).is_noiseless]
    best = min([*noiseless, *rivals], key=lambda rival: rivals[rival].value)
    found = alone._replace(
        baseline=labels[best], baseline_noise=best.noise, has_noiseless_rival=bool(noiseless)
    )
    if not rivals[best].value:
        return found
    if best is cell:
        return found._replace(ratio=Interval(1.0, 1.0, 1.0) if cell.runs > 1 else Interval(1.0))
    others = [rivals[each] for each in rivals if each is not cell]
    if interval == "student":
        ratio = student_ratio(mean, others, paired=facts_of(cell).is_family)
    else:
        ratio = ratio_to_least(mean, others)
    found = found._replace(ratio=ratio, outcome="undecided")
    if not ratio or ratio.low is None or ratio.high is None or ratio.low <= 1 <= ratio.high:
        return found
    if ratio.low > 1:
        return found._replace(outcome="loses")
    # The upper limit holds against every rival, so a noiseless twin of the baseline is beaten too.
    beaten = {with_delta(each).replace(" (rival)", "") for each in noiseless}
    name = with_delta(best)
    if (
        is_classical(best)
        and best not in noiseless
        and name not in beaten
        and (why := caveat_of(best))
    ):
        name = name if name.partition(",")[0] in POLICIES else "POLICY"  # a label is no argument
        remedy = f"add it as a noiseless rival with --rival {name} --extend"
        return found._replace(caveat=f"{why}, so there is no win against it; {remedy}")
    lock_in = max(mean.ceiling, rivals[best].ceiling)  # they may have met different instances
    return found._replace(
        outcome="wins",
        overturning_rate=(rivals[best].value - mean.value) / (lock_in - mean.value),
        confirmed=is_surely_less(mean, others),
    )


def _check_alike(group: list[CellResult]) -> None:
    """Refuse cells of different studies that give one name to different things."""
    kinds: dict[str, set[object]] = defaultdict(set)
    for cell in group:
        facts = facts_of(cell)
        rates = tuple(facts.noise.get(rate) or 0 for rate in ("one_qubit", "two_qubit"))
        kinds[f"problems named {cell.problem!r}"].add(
            (facts.means, str(facts.problem.get("family")))
        )
        kinds[f"revisions of {cell.policy!r}"].add(facts.revision)
        kinds[f"noise models named {cell.noise!r}"].add(rates)
    for what, found in kinds.items():
        if len(found) > 1:
            raise InputError(f"these cells ran on different {what}; compare each study alone")


def _how_misled(cell: CellResult) -> str | None:
    """Return how noise misleads a classical cell about the best arm, or None if it does not.

    The exact means of direct samples decide. Where they cannot be had, the cell's pulls may show
    it, and unlike arms are not given the benefit of the doubt.
    """
    facts, who = facts_of(cell), f"{cell.policy} under {cell.noise}"
    rows = np.argsort(-cell.regrets)[:_CHECKED_INSTANCES] if facts.is_family else [0]
    drawn = {run: cell.instance(run) for run in cell.indices[rows].tolist() if not facts.is_linear}
    problems = {run: each for run, each in drawn.items() if isinstance(each, MultiArmedBandit)}
    if sampled := _sampled_means(cell, problems):
        for run, problem in problems.items():
            is_best = np.isclose(problem.means, problem.best_mean, rtol=1e-9, atol=0)
            best, worse = (sampled[run][arms].max(initial=-np.inf) for arms in (is_best, ~is_best))
            if worse >= best - 1e-12 * np.ptp(problem.reward_range):
                where = f"in the instance of run {run}, " * facts.is_family
                return (
                    f"noise misleads {who} about the best arm ({where}its samples average "
                    f"{best:.4g}, and a worse arm's {worse:.4g})"
                )
        return None
    if _favours_a_worse_arm(cell):
        return f"{who} plays a worse arm most, as when noise misleads it"
    if any(len(set(map(_shape, problem.arms))) > 1 for problem in problems.values()):
        return (
            f"noise may mislead {who} about the best arm (the arms' circuits differ, and their "
            "noisy means cannot be computed here)"
        )
    return None


def _sampled_means(cell: CellResult, problems: dict[int, MultiArmedBandit]) -> dict[int, Floats]:
    """Return each instance's exact means under the cell's noise, or none if they cannot be had."""
    arms = [arm for problem in problems.values() for arm in problem.arms]
    noise = noise_of(cell) if cell.engine in ENGINES else None
    is_dear = len(arms) > _CHECKED_ARMS or any(arm.num_qubits > _CHECKED_QUBITS for arm in arms)
    if noise is None or is_dear:
        return {}

    def mean(arm: Oracle) -> float:
        return float(engine.distribution(Program(arm, "direct")) @ reward_of(arm).values)

    try:
        with collect_notices():  # the sweep has given them
            engine = AerBlockEngine(noise)
            return {run: np.array([*map(mean, each.arms)]) for run, each in problems.items()}
    except InputError:  # noise that only whole-circuit Aer simulates
        return {}


def _shape(arm: Oracle) -> Hashable:
    """Return what arms share if noise biases their samples alike."""
    reward = reward_of(arm)
    return reward.values, reward.value_qubits, frozenset(reward.preparation.placements.items())


def _favours_a_worse_arm(cell: CellResult) -> bool:
    """Return whether some worse arm gets significantly more rounds than all the best together."""
    if cell.pulls is None or (means := cell.arm_means) is None:
        return False
    is_best = np.isclose(means, np.nanmax(means, axis=1, keepdims=True), rtol=1e-9, atol=0)
    by_rank = np.take_along_axis(cell.pulls * ~is_best, np.argsort(-means, axis=1), axis=1)
    lead: Floats = by_rank[:, by_rank.sum(axis=0).argmax()] - (cell.pulls * is_best).sum(axis=1)
    return bool(lead.mean() > 2 * lead.std() / np.sqrt(cell.runs))
