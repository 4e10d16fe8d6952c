"""What an estimator may ask for, and what it may know.

An estimator is a generator: it yields requests for shots and is sent their counts. It never holds
an oracle or an engine, and it cannot misreport its cost, since the caller does the counting.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from qbandits.circuit.gates import Placement
from qbandits.circuit.payoff import Payoff
from qbandits.noise.device import DeviceNoise


@dataclass(frozen=True)
class PhaseShots:
    """Shots of the QAE circuit. The reply maps each outcome y to its count."""

    eval_qubits: int
    shots: int
    payoff: Payoff | None = None


@dataclass(frozen=True)
class GroverShots:
    """Shots of the oracle and `iterates` plain Grover iterates. The reply counts 0 and 1."""

    iterates: int
    shots: int
    payoff: Payoff | None = None


@dataclass(frozen=True)
class DirectShots:
    """Classical samples. The reply maps each reward to its count."""

    shots: int


@dataclass(frozen=True)
class Estimate:
    """A mean and its confidence interval, in the rewards' own units.

    `at_floor` says that noise keeps the interval from shrinking to what was asked.
    """

    value: float
    low: float
    high: float
    at_floor: bool = False


@dataclass(frozen=True)
class ArmInfo:
    """All that an estimator knows of an arm before it measures: no angle, and no mean."""

    reward_range: tuple[float, float]
    num_qubits: int
    objective: int
    oracle_gates: Mapping[Placement, int] = field(repr=False)
    iterate_gates: Mapping[Placement, int] = field(repr=False)
    noise: DeviceNoise | None


Request = PhaseShots | GroverShots | DirectShots
Counts = dict[Any, int]
Estimation = Generator[Request, Counts, Estimate]


class Estimator(Protocol):
    """Estimates a mean by yielding `PhaseShots`, `GroverShots` or `DirectShots`."""

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        """Aim to be within `epsilon` of the mean, except with probability `delta`."""
        ...
