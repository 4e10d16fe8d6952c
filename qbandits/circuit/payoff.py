"""The function of a reward that an oracle writes onto its objective qubit."""

import math
from typing import NamedTuple

import numpy as np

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
