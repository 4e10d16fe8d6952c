"""QMC1: the median of amplitude-estimation shots."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from qbandits.estimators.protocol import ArmInfo, Counts, Estimate, Estimation, PhaseShots

SHOTS_PER_NAT = 5


@dataclass(frozen=True)
class QAEEstimator:
    """For bounded rewards: the median of ceil(5 ln(1/delta)) shots of canonical QAE.

    M is the smallest with pi/2^M + pi^2/4^M <= epsilon, in units of the reward range. Without
    noise, a shot is then within epsilon with probability at least 8/pi^2.
    """

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        low, high = arm.reward_range
        eval_qubits = eval_qubits_for(epsilon / (high - low))
        counts = yield PhaseShots(eval_qubits, shots_for(delta))
        value = low + (high - low) * median_amplitude(counts, eval_qubits)
        return Estimate(value, max(low, value - epsilon), min(high, value + epsilon))


def accuracy(eval_qubits: int) -> float:
    step = math.pi / 2.0**eval_qubits
    return step + step**2


def eval_qubits_for(epsilon: float) -> int:
    # Fewer than log2(pi / epsilon) never do.
    eval_qubits = 1 if epsilon >= 1 else int(math.log2(math.pi) - math.log2(epsilon))
    while accuracy(eval_qubits) > epsilon:
        eval_qubits += 1
    return eval_qubits


def shots_for(delta: float) -> int:
    return max(1, math.ceil(-SHOTS_PER_NAT * math.log(delta)))


def amplitudes(outcomes: np.ndarray, eval_qubits: int) -> np.ndarray:
    """Return sin^2(pi y / 2^M), folded so that y and 2^M - y give the very same number."""
    grid = 2**eval_qubits
    return np.asarray(np.sin(np.pi * np.minimum(outcomes, grid - outcomes) / grid) ** 2)


def median_amplitude(counts: Counts, eval_qubits: int) -> float:
    """Return the shots' median amplitude, which is that of the middle folded outcome."""
    grid, shots = 2**eval_qubits, sum(counts.values())
    folded = sorted((min(outcome, grid - outcome), count) for outcome, count in counts.items())
    reached = list(accumulate(count for _, count in folded))
    lower, upper = (
        math.sin(math.pi * folded[bisect_right(reached, rank)][0] / grid)
        for rank in ((shots - 1) // 2, shots // 2)
    )
    return (lower * lower + upper * upper) / 2
