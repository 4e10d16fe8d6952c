"""What a policy may do, and what it may know.

A policy is a generator: it yields moves and is sent what they reveal. It never holds a problem,
an oracle or an engine. If it returns an arm, that arm is played for all the rounds left.
"""

from collections.abc import Callable, Generator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError
from qbandits.bandits.actions import ActionSet
from qbandits.estimators.protocol import ArmInfo, Estimate, Estimator, Request
from qbandits.estimators.qae import QAEEstimator

Arm = int | Floats  # an index, or for an infinite action set the action itself


def _no_circuits(arm: Arm) -> ArmInfo:
    raise InputError("this setting belongs to no run, so its arms have no circuits")


@dataclass
class Progress:
    """What passes between the loop and a policy besides moves and replies."""

    played: int = 0
    estimate: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a policy knows, apart from the replies to its moves.

    Args:
        horizon: The number of rounds, T.
        reward_range: The lowest and highest reward that any arm may pay.
        rng: The source of the policy's own randomness.
        actions: A row for each action, or an `ActionSet`. None for a multi-armed problem.
        action_bound: The paper's L, a bound on an action's norm.
        theta_bound: The paper's S, a bound on the norm of theta.
        features: A row of coordinates for each arm: the problem's `features`, or its actions.
            None if it has neither.
    """

    horizon: int
    reward_range: tuple[float, float]
    rng: np.random.Generator = field(repr=False)
    actions: Floats | ActionSet | None = field(default=None, repr=False)
    action_bound: float = 1.0
    theta_bound: float = 1.0
    _arms: int | None = None
    _: KW_ONLY
    features: Floats | None = field(default=None, repr=False)
    _progress: Progress = field(default_factory=Progress, repr=False)
    _arm_info: Callable[[Arm], ArmInfo] = field(default=_no_circuits, repr=False)

    @property
    def arms(self) -> int:
        """How many arms, or actions, there are."""
        if self._arms is None:
            raise InputError("this policy needs a finite action set; use qlinucb or qlinucb2")
        return self._arms

    @property
    def reward_span(self) -> float:
        """The highest reward less the lowest."""
        return self.reward_range[1] - self.reward_range[0]

    @property
    def rounds_left(self) -> int:
        """The horizon less the rounds charged so far."""
        return self.horizon - self._progress.played

    def arm_info(self, arm: Arm) -> ArmInfo:
        """Return what an estimator would be told of an arm. It costs no rounds.

        Args:
            arm: The arm's index, or for an infinite action set the action.

        Returns:
            The arm's width and gate counts, and the noise that the engine states.
        """
        return self._arm_info(arm)

    def record(self, estimate: Estimate) -> None:
        """Keep an estimate with the `Shots` that were just answered, for `plot_stages` to draw.

        Args:
            estimate: What the policy now believes of that arm's mean, in the rewards' units.
        """
        if not isinstance(estimate, Estimate):
            raise InputError(f"a policy records an Estimate, not {estimate!r}")
        self._progress.estimate = estimate


@dataclass(frozen=True, eq=False)
class Query:
    """One stage, in which an estimator measures an arm's mean. The reply is an `Estimate`.

    Args:
        arm: The arm's index, or for an infinite action set the action.
        epsilon: The accuracy to aim for, in the rewards' units.
        delta: The chance of missing that accuracy.
        estimator: What chooses the circuits. The default is `QAEEstimator`.
    """

    arm: Arm
    epsilon: float
    delta: float
    estimator: Estimator = field(default_factory=QAEEstimator)


@dataclass(frozen=True, eq=False)
class Shots:
    """One stage, of shots that the policy chooses itself. The reply is their counts.

    Each oracle call in them costs a round. Shots that do not fit in `setting.rounds_left` are not
    run: their arm is played to the horizon instead.

    Args:
        arm: The arm's index, or for an infinite action set the action.
        request: A `DirectShots`, `GroverShots`, `PhaseShots` or `KickShots`.
    """

    arm: Arm
    request: Request


@dataclass(frozen=True, eq=False)
class Pull:
    """One classical round. The reply is the reward.

    Args:
        arm: The arm's index, or for an infinite action set the action.
    """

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


class Urns(NamedTuple):
    """Measured rewards, counted per arm, for compiled code to draw many at a time."""

    values: Floats  # [arm, slot]
    counts: Integers  # [arm, slot]
    left: Integers  # each arm's total count
    lengths: Integers  # the rounds in each stretch; `Tape.played` has its arm


@dataclass(frozen=True)
class Stretches:
    """Classical rounds in compiled code, where a stretch on one arm may cost a single draw.

    `kernel(tape, urns, rng, rounds)` deals rewards onto the tape only where their order matters.
    It plays until `rounds` are done or it needs an empty urn, and returns its count of stretches.
    """

    kernel: Callable[[Tape, Urns, np.random.Generator, int], int]


Move = Query | Shots | Pull | Rounds | Stretches
Play = Generator[Move, Any, Arm | None]


class Policy(Protocol):
    """Plays a bandit by yielding `Query`, `Shots` or `Pull` moves.

    With the class attribute `classical = True` it counts as a baseline, and may take only direct
    samples.
    """

    def play(self, setting: Setting) -> Play:
        """Yield moves until the horizon ends them. Keep all state here, none on `self`.

        Args:
            setting: What the policy may know of the problem and the run.

        Yields:
            Moves, each of which is sent its reply. An arm that is returned is played to the end.
        """
        ...


def is_classical(policy: object) -> bool:
    """Return whether a policy, or its class, says that it takes only direct samples."""
    return getattr(policy, "classical", False) is True
