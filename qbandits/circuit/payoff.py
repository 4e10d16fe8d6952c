"""The functions of a reward that a circuit encodes: as an amplitude, or as a phase."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qbandits._base.checks import Floats


class Payoff(NamedTuple):
    """f(reward) = min(z / |scale|, 1) where above < z <= up_to, and 0 elsewhere.

    z is the reward less the offset, or the offset less the reward if the scale is negative.
    """

    offset: float
    scale: float
    above: float = 0.0
    up_to: float = math.inf

    def __call__(self, rewards: Floats) -> Floats:
        distance = (rewards - self.offset) * math.copysign(1, self.scale)
        inside = (distance > self.above) & (distance <= self.up_to)
        return np.where(inside, np.clip(distance / abs(self.scale), 0, 1), 0.0)


class Kick(NamedTuple):
    """A phase kick, which turns a probe qubit by RZ(4 arctan((reward - centre) / scale)).

    After k reflections the probe reads 1 with a chance of about (1 + sin(k w + angle)) / 2, where
    w = 4 (mean - centre) / (scale (1 + variance / scale^2)) near the centre.

    Args:
        centre: The reward that does not turn the probe, in the rewards' units.
        scale: The distance from the centre that turns it by pi, in the rewards' units.
        angle: One more turn before the probe is read, in radians.
    """

    centre: float
    scale: float
    angle: float = 0.0

    def turns(self, rewards: ArrayLike) -> Floats:
        """Return the angle by which one whole kick turns the probe, for each reward.

        Args:
            rewards: The rewards, in the units of `centre` and `scale`.

        Returns:
            Angles in radians, in the shape of `rewards`.
        """
        return np.asarray(4 * np.arctan2(np.subtract(rewards, self.centre), self.scale))
