"""What an estimator may ask for, and what it may know.

An estimator is a generator: it yields requests for shots and is sent their counts. It never holds
an oracle or an engine, and it cannot misreport its cost, since the caller does the counting.
"""

from collections.abc import Generator, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, Protocol

from qbandits._base.markup import html_table
from qbandits.circuit.gates import Placement
from qbandits.circuit.payoff import Payoff
from qbandits.noise.model import ErrorModel
from qbandits.routing.layout import Outline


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
class LearntNoise:
    """The noise that an estimator fitted: after L calls of an oracle with mean sin^2(theta),

    P(1) = 1/2 + offset + drift (1 - v) - (contrast / 2) v cos(2 L theta),

    where v = exp(-decay (L - 1/2)).
    """

    decay: float
    contrast: float
    offset: float
    drift: float


@dataclass(frozen=True)
class Estimate:
    """A mean and its confidence interval, in the rewards' own units.

    `at_floor` says that noise keeps the interval from shrinking to what was asked. An estimator
    may give its `reason`, and the `noise` that it learnt.
    """

    value: float
    low: float
    high: float
    at_floor: bool = False
    _: KW_ONLY
    reason: str = field(default="", repr=False)
    noise: LearntNoise | None = field(default=None, repr=False)

    def _facts(self) -> list[tuple[str, object]]:
        # The ends of a narrow interval differ only in late digits.
        facts: list[tuple[str, object]] = [
            (name, f"{getattr(self, name):.10g}") for name in ("value", "low", "high")
        ]
        facts.append(("stopped short of the accuracy asked", self.reason or self.at_floor))
        if self.noise:
            facts += [(f"learnt {name}", value) for name, value in asdict(self.noise).items()]
        return facts

    def _repr_html_(self) -> str:
        return html_table("Estimate", (), self._facts())


@dataclass(frozen=True)
class ArmInfo:
    """All that an estimator knows of an arm before it measures: no angle, and no mean."""

    reward_range: tuple[float, float]
    num_qubits: int
    objective: int
    oracle_gates: Mapping[Placement, int] = field(repr=False)
    iterate_gates: Mapping[Placement, int] = field(repr=False)
    noise: ErrorModel | None
    # The oracle's shape, from which a device's routed gate counts follow.
    outline: Outline | None = field(default=None, repr=False)
    _: KW_ONLY
    register_qubits: int = 1
    is_coin: bool = True


Request = PhaseShots | GroverShots | DirectShots
Counts = dict[Any, int]
Estimation = Generator[Request, Counts, Estimate]


class Estimator(Protocol):
    """Estimates a mean by yielding `PhaseShots`, `GroverShots` or `DirectShots`."""

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        """Aim to be within `epsilon` of the mean, except with probability `delta`."""
        ...
