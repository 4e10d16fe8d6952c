"""The function of a reward that an oracle writes onto its objective qubit."""

import math
from typing import NamedTuple

import numpy as np

from qbandits.inputs.checks import Floats


class Payoff(NamedTuple):
    """f(reward) = min(z, 1) where above < z <= up_to, else 0, with z = (reward - offset) / scale.

    A negative scale takes the rewards below the offset.
    """

    offset: float
    scale: float
    above: float = 0.0
    up_to: float = math.inf

    def __call__(self, rewards: Floats) -> Floats:
        scaled = (rewards - self.offset) / self.scale
        return np.where((scaled > self.above) & (scaled <= self.up_to), np.clip(scaled, 0, 1), 0.0)
