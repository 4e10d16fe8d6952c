"""QMC2: a mean under bounded variance, with the cheapest parameters for its accuracy.

docs/explanations/qmc-proof.md derives the error and failure bounds that are minimised here.
"""

import math
import statistics
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.circuit.payoff import Payoff
from qbandits.estimators.protocol import ArmInfo, DirectShots, Estimate, Estimation, PhaseShots
from qbandits.estimators.qae import median_amplitude

# The centre is rounded to this grid, so that stages reuse band oracles and their channels.
CENTRE_STEP = 1 / 8
_SHOT_FAILURE = 1 - 8 / math.pi**2
_BAND_LAYOUTS = [(1, 1)] + [
    (bands, ratio) for bands in range(2, 11) for ratio in (4, 8, 16, 32, 64)
]
_FIRST_EDGES = 2.0 ** np.arange(-3, 24, 1 / 8)
_LARGEST_CENTRE_ERROR = 64.0
_ODD_COUNTS = np.arange(1, 1400, 2)
_SHOT_CHOICES = 8


class Parameters(NamedTuple):
    groups: int
    group_size: int
    centre_error: float
    edges: tuple[float, ...]
    eval_qubits: int
    shots: int

    @property
    def calls(self) -> int:
        per_band: int = self.shots * (2 ** (self.eval_qubits + 1) - 1)
        return self.groups * self.group_size + 2 * len(self.edges) * per_band


@lru_cache(maxsize=4096)
def cheapest_plan(epsilon: float, delta: float) -> Parameters:
    plans = []
    for bands, options in _error_table().items():
        # More than two qubits past the fewest that will do costs more than it saves in centring.
        feasible = [item for item in options if epsilon > item[0] * math.hypot(1, CENTRE_STEP)][:3]
        for error, eval_qubits, edges in feasible:
            moment = min(epsilon / error, _LARGEST_CENTRE_ERROR)
            centre_error = math.sqrt(moment**2 - 1) - CENTRE_STEP / 2
            scaled = tuple(moment * edge for edge in edges)
            for shots, groups, group_failures in _repetitions(delta, bands):
                sizes = np.maximum(1, np.ceil((1 / group_failures - 1) / centre_error**2))
                best = int(np.argmin(groups * sizes))
                plans.append(
                    Parameters(
                        int(groups[best]),
                        int(sizes[best]),
                        centre_error,
                        scaled,
                        eval_qubits,
                        shots,
                    )
                )
    if not plans:
        raise InputError(f"QMC2 cannot reach an epsilon of {epsilon:g} sigma at delta {delta:g}")
    return min(plans, key=lambda plan: plan.calls)


@cache
def _error_table() -> dict[int, list[tuple[float, int, tuple[float, ...]]]]:
    """Return, per number of bands and per M, the least error and its edges, for B = 1."""
    best: dict[int, dict[int, tuple[float, int, tuple[float, ...]]]] = {}
    grids = 2.0 ** np.arange(1, limits.EVAL_QUBITS + 12)[:, None]
    for bands, ratio in _BAND_LAYOUTS:
        edges = _FIRST_EDGES[:, None] * float(ratio) ** np.arange(bands)
        if bands == 1:
            spread = np.sqrt(2 * _FIRST_EDGES)
        else:
            spread = np.sqrt(2 * bands * (ratio + _FIRST_EDGES**2 / (4 * ratio)))
        errors = (
            2 * np.pi * spread / grids
            + 2 * np.pi**2 * edges.sum(axis=1) / grids**2
            + 1 / (4 * edges[:, -1])
        )
        by_size = best.setdefault(bands, {})
        for eval_qubits, row in enumerate(errors, start=1):
            option = (float(row.min()), eval_qubits, tuple(edges[row.argmin()].tolist()))
            by_size[eval_qubits] = min(option, by_size.get(eval_qubits, option))
    return {bands: list(by_size.values()) for bands, by_size in best.items()}


@lru_cache(maxsize=1024)
def _repetitions(delta: float, bands: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Return ways to share delta: shots a band, and how often each of so many groups may miss."""
    halves = (_ODD_COUNTS + 1) / 2
    # For odd n, P[Bin(n, p) > n/2] is the incomplete beta function I_p((n+1)/2, (n+1)/2).
    left = delta - 2 * bands * scipy.special.betainc(halves, halves, _SHOT_FAILURE)
    groups = 9 - 4 * math.log(delta) >= _ODD_COUNTS
    return [
        (
            int(_ODD_COUNTS[index]),
            _ODD_COUNTS[groups].astype(float),
            scipy.special.betaincinv(halves[groups], halves[groups], left[index] / 2),
        )
        for index in np.flatnonzero(left > 0)[:_SHOT_CHOICES]
    ]


@dataclass(frozen=True)
class VarianceEstimator:
    """The paper's QMC2, for rewards of bounded variance, however wide their range.

    A median of means gives a centre Y0. The parts of the reward above and below it are cut into
    bands with upper edges u_l, QAE estimates each band's amplitude a_l = E[|Y - Y0| 1_band] / u_l,
    and the estimate is Y0 plus the signed sum of u_l a_l.

    Args:
        sigma: A bound on every reward's standard deviation. By default, half the reward range.
    """

    sigma: float | None = None

    def __post_init__(self) -> None:
        check_sigma(self.sigma)

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        sigma = sigma_or_default(self.sigma, arm.reward_range)
        plan = cheapest_plan(epsilon / sigma, delta)
        means = []
        for _ in range(plan.groups):
            counts = yield DirectShots(plan.group_size)
            means.append(math.fsum(r * count for r, count in counts.items()) / plan.group_size)
        step = sigma * CENTRE_STEP
        value = centre = step * round(statistics.median(means) / step)
        edges = [sigma * edge for edge in plan.edges]
        for sign in (1, -1):
            for lower, upper in pairwise([0.0, *edges]):
                band = Payoff(centre, sign * upper, lower, upper if upper < edges[-1] else math.inf)
                counts = yield PhaseShots(plan.eval_qubits, plan.shots, band)
                value += sign * upper * median_amplitude(counts, plan.eval_qubits)
        return Estimate(value, value - epsilon, value + epsilon)


def check_sigma(sigma: float | None) -> None:
    if sigma is not None:
        checks.positive("sigma", sigma)


def sigma_or_default(sigma: float | None, reward_range: tuple[float, float]) -> float:
    """Return `sigma`, or else half the range, which no reward's standard deviation passes."""
    return (reward_range[1] - reward_range[0]) / 2 if sigma is None else sigma
