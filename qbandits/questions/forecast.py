"""The break-even rate as the arms' exact curves foretell it, before any run.

A Grover shot of L calls at visibility v tells L v^2 times as much as L samples of a coin. That
factor, at the best depth and over samples of the reward itself, is the gain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qbandits._base.checks import Floats
from qbandits.bandits.families import Family
from qbandits.bandits.meter import arm_count, arm_info, arm_oracle, widest_oracle
from qbandits.bandits.problems import Problem
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.payoff import Kick
from qbandits.circuit.program import Program, gate_counts, steps_of
from qbandits.engines.default import AerBlockEngine
from qbandits.noise.files import load_noise

# A learner must also find the depth and the noise, so it breaks even at a gain above 1.
_EVEN_GAIN = 2.5
_KICK_SCALE = 1.5  # in standard deviations
_KICK_SLOPE = 4 / (_KICK_SCALE + 1 / _KICK_SCALE)  # radians a reflection, a standard deviation
_INSTANCES = 9
_WIDEST_EXACT = 8
_PROBE_FAULTS = 0.2  # expected in a probing shot: few enough that decay is linear in the rate
_DEPTHS = np.arange(3.0, 2001, 2)


class Forecast(NamedTuple):
    """A two-qubit rate, or None if the arms are so far apart that no depth would pay.

    It is not `exact` if a circuit was too wide for its curve, and its gates were counted instead.
    """

    rate: float | None
    exact: bool

    def sentence(self) -> str:
        """Return the forecast in words."""
        if self.rate is None:
            return "forecast: the arms are too far apart, or too alike, for any depth to pay"
        source = "exact curves" if self.exact else "gate counts, as the circuits are wide"
        return f"forecast: break-even near a two-qubit rate of {self.rate:.2g} (from {source})"


def forecast(problem: Problem | Family, seed: int) -> Forecast:
    """Return the rate at which the noisier of the two best arms stops gaining.

    For a family it is that of the instance, among the first few, whose forecast is the median.
    """
    if isinstance(problem, Family):
        found = [forecast(problem.draw(seed, run), seed) for run in range(_INSTANCES)]
        return sorted(found, key=lambda each: each.rate or 0.0)[_INSTANCES // 2]
    arms, gap = _contenders(problem)
    # An arm that always pays the same needs no amplifying.
    found = [_of_arm(arm, gap) for arm in arms if arm.variance > 0]
    return min(found, key=lambda each: each.rate or 0.0, default=Forecast(None, True))


def _contenders(problem: Problem) -> tuple[list[Oracle], float]:
    """The best arm and the best of the worse ones, and their gap."""
    if arm_count(problem) is None:
        return [widest_oracle(problem)], 0.0
    if not (worse := np.flatnonzero(problem.means < problem.best_mean)).size:
        return [], 0.0
    pair = int(problem.means.argmax()), int(worse[problem.means[worse].argmax()])
    return [arm_oracle(problem, arm) for arm in pair], float(np.ptp(problem.means[list(pair)]))


def _of_arm(oracle: Oracle, gap: float) -> Forecast:
    """The higher of the rates at which Grover's iterate and phase kickback stop gaining."""
    (low, high), deviation = oracle.reward_range, math.sqrt(oracle.variance)
    # Arms a gap apart differ by a whole fringe at deeper shots, which then tell no more.
    depths = _DEPTHS[_DEPTHS * gap <= 2 * deviation]
    share = (oracle.mean - low) / (high - low)
    coin_variance = (oracle.mean - low) * (high - oracle.mean)
    # Of the first few depths, the one whose ideal signal is strongest shows the decay best.
    angle = math.asin(math.sqrt(share))
    iterates = max((1, 2, 3), key=lambda k: abs(math.cos((4 * k + 2) * angle)))
    options = [(Program(oracle, "grover", iterates), depths * oracle.variance / coin_variance)]
    if not arm_info(oracle, None).is_coin:
        probe = Program(oracle, "kick", 2, Kick(oracle.mean, _KICK_SCALE * deviation, math.pi / 2))
        options.append((probe, (_KICK_SLOPE * (depths // 2)) ** 2 / depths))
    found = [
        Forecast(even / _decay_per_rate(probe), probe.num_qubits <= _WIDEST_EXACT)
        for probe, gains in options
        if (even := _even_decay(depths, gains))
    ]
    return max(found, default=Forecast(None, True))


def _even_decay(depths: Floats, gains: Floats) -> float | None:
    """The decay a call at which the best depth's gain is even, given the gains without noise."""
    if not len(gains) or gains.max() <= _EVEN_GAIN:
        return None
    return brentq(lambda decay: (gains * np.exp(-2 * decay * depths)).max() - _EVEN_GAIN, 0, 10)


def _decay_per_rate(probe: Program) -> float:
    """The decay of the signal at each call, over the two-qubit rate."""
    gates = gate_counts(steps_of(probe))
    faults = gates["cx"] + (gates["u1"] + gates["u2"] + gates["u3"]) / 3
    if probe.num_qubits <= _WIDEST_EXACT:
        rate = _PROBE_FAULTS / faults
        ideal, noisy = (_signal(probe, each) for each in (0.0, rate))
        if abs(ideal) > 0.1 and 0 < noisy / ideal < 1:
            faults = -math.log(noisy / ideal) / rate
    return faults / probe.oracle_calls


def _signal(probe: Program, rate: float) -> float:
    return float(2 * AerBlockEngine(load_noise(rate)).distribution(probe)[1] - 1)
