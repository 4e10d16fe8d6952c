"""The closed form of each circuit's outcomes, without noise."""

import math
from collections import Counter

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit.oracle import amplitude, reward_of
from qbandits.circuit.program import Program
from qbandits.engines.costs import check_distribution_size
from qbandits.engines.protocol import draw_counts, normalised
from qbandits.noise.model import NoiseLike, as_error_model


class AnalyticEngine:
    """No circuit is simulated: the yardstick for the other engines.

    With amplitude sin^2(pi f) and N = 2^M, QAE gives y with probability
    (F(y/N - f) + F(y/N + f)) / 2, where F(x) = sin^2(pi N x) / (N sin(pi x))^2.
    """

    def __init__(self, noise: NoiseLike = None) -> None:
        self.noise = as_error_model(noise)
        if not self.noise.is_ideal:
            raise InputError(
                f"the analytic engine is noiseless and cannot run noise {self.noise.name!r}; "
                "choose the engine aer-blocks, or the noise none"
            )

    def __repr__(self) -> str:
        return "AnalyticEngine()"

    def distribution(self, program: Program) -> Floats:
        if program.kind == "direct":
            return reward_of(program.oracle).probabilities.copy()
        if program.kind == "grover":
            one = math.sin(program.oracle_calls * math.pi * _turns(program)) ** 2
            return np.array([1 - one, one])
        check_distribution_size(program)
        grid = 2**program.size
        offsets = np.arange(grid) / grid + np.array([[-1], [1]]) * _turns(program)
        offsets -= np.round(offsets)
        return normalised(((np.sinc(grid * offsets) / np.sinc(offsets)) ** 2).sum(axis=0))

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        if program.kind != "qae":
            return draw_counts(self.distribution(program), shots, rng)
        # F factors into one term per bit, so a shot costs M steps, not 2^M.
        turns = rng.choice([-1.0, 1.0], shots) * _turns(program)
        outcomes = np.zeros(shots, dtype=np.int64)
        for bit in range(program.size):
            angle = turns * 2.0 ** (program.size - 1 - bit) % 1 - outcomes / 2.0 ** (bit + 1)
            outcomes[rng.random(shots) < np.sin(np.pi * angle) ** 2] += 1 << bit
        return dict(Counter(outcomes.tolist()))


def _turns(program: Program) -> float:
    return math.asin(math.sqrt(amplitude(program.oracle))) / math.pi
