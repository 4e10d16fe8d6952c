"""The closed form of each circuit's outcomes, without noise."""

import cmath
import math
from collections import Counter
from typing import assert_never

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit.oracle import amplitude, reward_of
from qbandits.circuit.program import Program
from qbandits.engines.costs import check_distribution_size
from qbandits.engines.protocol import draw_counts, normalised
from qbandits.noise.model import NoiseLike, as_error_model

_STEP_OVERHEAD = 1000  # a NumPy call, in multiplications


class AnalyticEngine:
    """No circuit is simulated: the yardstick for the other engines.

    With amplitude sin^2(pi f) and N = 2^M, QAE gives y with probability
    (F(y/N - f) + F(y/N + f)) / 2, where F(x) = sin^2(pi N x) / (N sin(pi x))^2.

    Args:
        noise: No noise, in any form that `load_noise` takes. Any other is refused.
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
        """Return the exact distribution.

        Args:
            program: What to run.

        Returns:
            The chance of each outcome.
        """
        match program.kind:
            case "direct":
                return reward_of(program.oracle).probabilities.copy()
            case "grover":
                one = math.sin(program.oracle_calls * math.pi * _turns(program)) ** 2
                return np.array([1 - one, one])
            case "kick":
                assert program.kick
                reward = reward_of(program.oracle)
                turns = program.kick.turns(reward.values)
                coherence = probe_coherence(reward.probabilities, turns, program.size)
                along_y = (coherence * cmath.exp(1j * program.kick.angle)).imag
                return normalised(np.array([1 - along_y, 1 + along_y]))
            case "qae":
                check_distribution_size(program)
                grid = 2**program.size
                offsets = np.arange(grid) / grid + np.array([[-1], [1]]) * _turns(program)
                offsets -= np.round(offsets)
                return normalised(((np.sinc(grid * offsets) / np.sinc(offsets)) ** 2).sum(axis=0))
        assert_never(program.kind)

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


def probe_coherence(chances: Floats, turns: Floats, reflections: int) -> complex:
    """<X> + i <Y> of the probe after kickback, if it is turned by `turns[i]` with `chances[i]`.

    Where the probe is 1, the register's state a = sqrt(chances) becomes
    v = (H R H)^k a, with H = exp(i turns / 4) and R = 2 a a^T - 1. Where it is 0, the
    state is v's conjugate. So the coherence is the sum of v^2.
    """
    state, half = np.sqrt(chances) + 0j, np.exp(0.25j * turns)
    kicked, whole = half * state, half**2
    if reflections * (_STEP_OVERHEAD + len(state)) > len(state) ** 3 * reflections.bit_length() / 8:
        iterate = 2 * np.outer(kicked, kicked) - np.diag(whole)
        state = np.linalg.matrix_power(iterate, reflections) @ state
    else:
        for _ in range(reflections):
            state = 2 * (kicked @ state) * kicked - whole * state
    return complex(state @ state / np.vdot(state, state))


def _turns(program: Program) -> float:
    return math.asin(math.sqrt(amplitude(program.oracle))) / math.pi
