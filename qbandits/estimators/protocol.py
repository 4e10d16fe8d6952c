"""What an estimator may ask for, and what it may know.

An estimator is a generator: it yields requests for shots and is sent their counts. It never holds
an oracle or an engine, and it cannot misreport its cost, since the caller does the counting.
"""

from collections.abc import Generator, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, Protocol

from qbandits._base.markup import Table
from qbandits.circuit.gates import Placement
from qbandits.circuit.payoff import Kick, Payoff
from qbandits.noise.model import ErrorModel
from qbandits.routing.layout import Outline


@dataclass(frozen=True)
class PhaseShots:
    """Shots of the QAE circuit, of 2^(M+1) - 1 calls each. The reply counts each outcome y.

    Args:
        eval_qubits: The number of evaluation qubits, M.
        shots: How many times to run the circuit.
        payoff: The function of the reward whose mean is measured. By default it maps the reward
            range to [0, 1].
    """

    eval_qubits: int
    shots: int
    payoff: Payoff | None = None


@dataclass(frozen=True)
class GroverShots:
    """Shots of the oracle and k Grover iterates, of 2k + 1 calls each. The reply counts 0 and 1.

    Args:
        iterates: The number of iterates, k.
        shots: How many times to run the circuit.
        payoff: As for `PhaseShots`.
    """

    iterates: int
    shots: int
    payoff: Payoff | None = None


@dataclass(frozen=True)
class KickShots:
    """Shots of phase kickback, of 2k + 1 calls each. The reply counts 0 and 1.

    Args:
        reflections: The number of reflections, k, which is at least 1.
        shots: How many times to run the circuit.
        kick: The centre and scale of the kicks, and the angle at which the probe is read.
    """

    reflections: int
    shots: int
    kick: Kick


@dataclass(frozen=True)
class DirectShots:
    """Classical samples, of one call each. The reply counts each reward.

    Args:
        shots: How many samples to take.
    """

    shots: int


@dataclass(frozen=True)
class LearntNoise:
    """The noise that an estimator fitted. After L calls of an oracle with mean sin^2(theta),

    P(1) = 1/2 + offset + drift (1 - v) - (contrast / 2) v cos(2 L theta),

    where the visibility is v = exp(-decay (L - 1/2)).

    Args:
        decay: The rate at which the signal fades, for each call.
        contrast: The signal's height before it has faded: 1 without readout error.
        offset: The shift of P(1) at every depth.
        drift: The further shift of P(1) once the signal has faded.
    """

    decay: float
    contrast: float
    offset: float
    drift: float


@dataclass(frozen=True)
class Estimate:
    """A mean and its confidence interval, in the rewards' own units.

    Args:
        value: The estimate of the mean.
        low: The interval's lower end.
        high: The interval's upper end.
        at_floor: Whether noise keeps the interval from shrinking to what was asked.
        reason: Why it does, if the estimator can tell.
        noise: The noise that the estimator learnt, if it learns any.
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
        return Table("Estimate", (), self._facts()).html()


@dataclass(frozen=True)
class ArmInfo:
    """All that a learner knows of an arm before it measures: no angle, value or mean.

    Gates are counted by their name and qubits.

    Args:
        reward_range: The lowest and highest reward that the arm may pay.
        num_qubits: The oracle's width.
        objective: The qubit that Grover circuits measure.
        oracle_gates: The gates of one call.
        iterate_gates: The gates of one Grover iterate.
        noise: The noise that the engine states, if it states any.
        outline: The oracle's shape, from which a device's routed gate counts follow.
        register_qubits: How many qubits hold the reward.
        is_coin: Whether the objective qubit is the reward itself, with no payoff rotation.
        kick_gates: The gates of one kick and reflection. Empty for a coin, which needs no probe.
    """

    reward_range: tuple[float, float]
    num_qubits: int
    objective: int
    oracle_gates: Mapping[Placement, int] = field(repr=False)
    iterate_gates: Mapping[Placement, int] = field(repr=False)
    noise: ErrorModel | None
    outline: Outline | None = field(default=None, repr=False)
    _: KW_ONLY
    register_qubits: int = 1
    is_coin: bool = True
    kick_gates: Mapping[Placement, int] = field(default_factory=dict, repr=False)


Request = PhaseShots | GroverShots | KickShots | DirectShots
Counts = dict[Any, int]
Estimation = Generator[Request, Counts, Estimate]


class Estimator(Protocol):
    """Estimates a mean by yielding `PhaseShots`, `GroverShots`, `KickShots` or `DirectShots`."""

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        """Yield requests for shots, and return an `Estimate`.

        Args:
            epsilon: The accuracy to aim for, in the rewards' units.
            delta: The chance of missing that accuracy.
            arm: What may be known of the arm.

        Yields:
            Requests, each of which is sent its counts.
        """
        ...
