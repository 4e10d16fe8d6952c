"""What a policy may do, and what it may know.

A policy is a generator: it yields moves and is sent what they reveal. It never holds a problem,
an oracle or an engine. If it returns an arm, that arm is played for all the rounds left.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError
from qbandits.bandits.actions import ActionSet
from qbandits.estimators.protocol import Estimator
from qbandits.estimators.qae import QAEEstimator

Arm = int | Floats  # an index, or for an infinite action set the action itself


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a policy knows at the start.

    `actions` is None for a multi-armed problem. `action_bound` and `theta_bound` are the paper's
    L and S. `rng` is for the policy's own randomness.
    """

    horizon: int
    reward_range: tuple[float, float]
    rng: np.random.Generator = field(repr=False)
    actions: Floats | ActionSet | None = field(default=None, repr=False)
    action_bound: float = 1.0
    theta_bound: float = 1.0
    _arms: int | None = None

    @property
    def arms(self) -> int:
        """How many arms, or actions, there are."""
        if self._arms is None:
            raise InputError("this policy needs a finite action set; use qlinucb or qlinucb2")
        return self._arms

    @property
    def reward_span(self) -> float:
        return self.reward_range[1] - self.reward_range[0]


@dataclass(frozen=True, eq=False)
class Query:
    """One stage: estimate an arm's mean. The reply is an `Estimate`."""

    arm: Arm
    epsilon: float
    delta: float
    estimator: Estimator = field(default_factory=QAEEstimator)


@dataclass(frozen=True, eq=False)
class Pull:
    """One classical round. The reply is the reward."""

    arm: Arm


class Tape(NamedTuple):
    """Measured rewards, waiting per arm, for compiled code to take one a round."""

    rewards: Floats  # [arm, position]
    used: Integers
    filled: Integers
    played: Integers  # the arm of each round, written as its reward is taken


@dataclass(frozen=True)
class Rounds:
    """Many classical rounds in compiled code.

    `kernel(tape, rounds)` plays until `rounds` are done or it has taken an arm's last reward,
    and returns how many it played.
    """

    kernel: Callable[[Tape, int], int]


Move = Query | Pull | Rounds
Play = Generator[Move, Any, Arm | None]


class Policy(Protocol):
    """Plays a bandit by yielding `Query` or `Pull` moves."""

    def play(self, setting: Setting) -> Play:
        """Yield moves until the horizon ends them. Keep all state here, none on `self`."""
        ...
