"""The Bayesian policies, which learn the noise and use the horizon, and their classical twins."""

from dataclasses import dataclass
from typing import ClassVar

from qbandits.bandits.protocol import Play, Setting


@dataclass(frozen=True)
class QBayes:
    """Learns each arm's mean and the noise together, from Grover circuits of many depths.

    It is told nothing of the noise. An arm's index is the u that solves
    F E[(mean - u)+] = E[(u - mean)+], where F grows with the rounds left over the arm's calls.
    Where the noise is too heavy or the rewards too narrow for amplification to pay, it takes
    direct samples. Arms share what is learnt of the noise as far as their circuits are alike.
    """

    classical: ClassVar[bool] = False
    fits_curve: ClassVar[bool] = True
    revision: ClassVar[int] = 2

    def play(self, setting: Setting) -> Play:
        # Numba is slow to import.
        from qbandits.policies.kicked_arms import arms_for
        from qbandits.policies.sampled_arms import play

        return (yield from play(arms_for(setting)))


@dataclass(frozen=True)
class Bayes:
    """`QBayes` held to direct samples: the classical twin that shows how much is quantum."""

    classical: ClassVar[bool] = True

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.sampled_arms import SampledArms, play

        return (yield from play(SampledArms(setting)))


@dataclass(frozen=True)
class QLinBayes:
    """Fits theta and the noise together to all actions' Grover circuits, of many depths.

    It is told nothing of the noise. A stage is the action and depth that tell most, for their
    regret, about which action is best. Once that is not worth its cost in the rounds left, the
    leader is played. The action set must be finite.
    """

    classical: ClassVar[bool] = False
    fits_curve: ClassVar[bool] = True
    revision: ClassVar[int] = 2

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.linear_learner import play  # Numba is slow to import

        return (yield from play(setting, amplifies=True))


@dataclass(frozen=True)
class LinBayes:
    """`QLinBayes` held to direct samples: the classical twin that shows how much is quantum."""

    classical: ClassVar[bool] = True
    revision: ClassVar[int] = 2

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.linear_learner import play  # Numba is slow to import

        return (yield from play(setting, amplifies=False))
