"""What a study shows, in one sentence."""

from collections import Counter
from collections.abc import Sequence

from qbandits.experiments.results import CellResult, facts_of
from qbandits.reports.comparison import (
    Standing,
    grouped,
    is_classical,
    limits,
    mean_regret,
    rounded,
    standings,
    with_delta,
)
from qbandits.reports.intervals import Interval, ratio_to_least

_VERBS = {"wins": "beats", "loses": "loses to", "undecided": "is undecided against"}


def verdict(found: Sequence[Standing]) -> str:
    """One sentence on the policy that does best against the classical ones."""
    ranked = _ranked(found)
    if not ranked:
        return _without_ratios(found)
    own = ranked[0]
    name, ratios = own[0].policy, [each.ratio.value for each in own if each.ratio]
    if len(ranked) > 1:
        name += f", the best of {len(ranked)} policies set against classical ones,"
    caveat = ""
    if any(each.cell.accounting == "paper" for each in own):
        caveat = ", under “paper” accounting, which charges about half of QAE's oracle calls"
    if len(own) == 1:
        (only,) = own
        return (
            f"{name} {_VERBS[str(only.outcome)]} {only.baseline}, the best classical policy here, "
            f"with {rounded(ratios[0])} times its regret ({_interval(only.ratio)}){caveat}."
        )
    span = " to ".join(dict.fromkeys([rounded(min(ratios)), rounded(max(ratios))]))
    return f"{name} {_tally(own)}, with {span} times its regret{caveat}."


def leading_policies(cells: list[CellResult]) -> list[str]:
    """Those that are not classical and have a baseline, best first."""
    if not any(map(is_classical, cells)):
        return []
    return [with_delta(own[0].cell) for own in _ranked(standings(cells))]


def _ranked(found: Sequence[Standing]) -> list[list[Standing]]:
    """Each policy's standings: by most wins, then fewest losses, then the middle ratio."""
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
    """The noisy cell that does worst beside its noiseless twin."""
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
