"""The record of one run, and the ledger of rounds and regret that fills it."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.markup import Table
from qbandits.circuit.payoff import Kick, Payoff
from qbandits.circuit.program import Kind

_ARMS_SHOWN = 10
_CHECKPOINTS = 128
_MOST_WAITING = 4096


class CircuitUse(NamedTuple):
    """A circuit that a stage ran. `size` is its evaluation qubits, or its Grover iterates."""

    kind: Kind
    size: int
    payoff: Payoff | Kick | None
    shots: int


@dataclass(frozen=True, slots=True)
class Stage:
    """Consecutive rounds on one arm.

    Args:
        arm: The arm's index, or -1 in an infinite action set.
        start: The rounds played before the stage.
        rounds: The rounds charged for it.
        regret: The regret that they added.
        epsilon: The accuracy that a `Query` asked for. For `Shots` that did not fit, the reward
            range's width. Otherwise None.
        eval_qubits: The most evaluation qubits of its QAE circuits, or 0.
        shots: The shots of all its circuits.
        calls: The true count of oracle calls in them.
        estimate: The arm's estimated mean. None if the stage did not fit, or recorded none.
        low: The lower end of the estimate's interval.
        high: Its upper end.
        at_floor: Whether noise kept the interval from shrinking further.
        action: The action's coordinates, in an infinite action set.
        circuits: Each distinct circuit's kind, size, payoff and shots.
    """

    arm: int
    start: int
    rounds: int
    regret: float
    epsilon: float | None = None
    eval_qubits: int = 0
    shots: int = 0
    calls: int = 0
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    at_floor: bool = False
    action: tuple[float, ...] = ()
    circuits: tuple[CircuitUse, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The record of one run of a policy.

    Args:
        horizon: The number of rounds, T.
        accounting: How QAE shots were charged: "calls" or "paper".
        rounds: The rounds at which the regret was recorded. The last is the horizon.
        curve: The regret after each of `rounds`.
        stages: The stages, in order. Rounds that take single rewards make none.
        pulls: The rounds spent on each arm. None for an infinite action set, and for a classical
            policy's run in a folder of format 1.
    """

    horizon: int
    accounting: str
    rounds: Integers
    curve: Floats
    stages: tuple[Stage, ...]
    pulls: Integers | None = None

    @property
    def regret(self) -> float:
        """The sum, over all rounds, of the best mean less the mean of the arm played."""
        return float(self.curve[-1])

    def __repr__(self) -> str:
        return (
            f"Run(regret={self.regret:.6g}, horizon={self.horizon}, "
            f"stages={len(self.stages)}, accounting={self.accounting!r})"
        )

    def _repr_html_(self) -> str:
        facts: list[tuple[str, object]] = [
            ("regret", self.regret),
            ("horizon", self.horizon),
            ("accounting", self.accounting),
            ("stages", len(self.stages)),
        ]
        if self.pulls is not None:
            most = (-self.pulls).argsort(kind="stable")[:_ARMS_SHOWN]
            facts += [(f"rounds on arm {arm}", int(self.pulls[arm])) for arm in sorted(most)]
        return Table("Run", (), facts).html()


@lru_cache(maxsize=64)
def checkpoints(horizon: int) -> Integers:
    """Return rounds spaced evenly on a linear axis and on a log one, ending at the horizon."""
    spaced = [np.linspace(0, horizon, _CHECKPOINTS + 1)[1:], np.geomspace(1, horizon, _CHECKPOINTS)]
    rounds = np.unique(np.clip(np.round(spaced), 1, horizon)).astype(np.int64)
    rounds.setflags(write=False)
    return rounds


class Ledger:
    """Counts rounds and regret. `curve` and `pulls` are complete once the horizon is reached.

    `arms` is None for an infinite action set, which has no counts of pulls.
    """

    def __init__(self, horizon: int, arms: int | None) -> None:
        self._pulls = np.zeros(arms or 1, dtype=np.int64)
        self.pulls = None if arms is None else self._pulls
        self.rounds = checkpoints(horizon)
        self.curve = np.zeros(len(self.rounds))
        self.played, self.left = 0, horizon
        self._waiting: list[tuple[int, float, int]] = []  # entered together, which is far quicker
        self._entered, self._regret = 0, 0.0

    def play(self, arm: int, gap: float, rounds: int) -> None:
        """Count `rounds` rounds on one arm."""
        self._waiting.append((arm, gap, rounds))
        self.played += rounds
        self.left -= rounds
        if not self.left or len(self._waiting) == _MOST_WAITING:
            self._enter_waiting()

    def play_each(self, arms: Integers, gaps: Floats, lengths: Integers | None = None) -> None:
        """Count `lengths[i]` rounds, or one, on `arms[i]`, in order. `gaps` has every arm's."""
        self._enter_waiting()
        self._enter(arms, gaps[arms], lengths)
        self.played, self.left = self._entered, int(self.rounds[-1]) - self._entered

    def _enter_waiting(self) -> None:
        if self._waiting:
            self._enter(*map(np.array, zip(*self._waiting, strict=True)))
            self._waiting.clear()

    def _enter(self, arms: Integers, gaps: Floats, lengths: Integers | None = None) -> None:
        start = self._entered
        self._entered += len(arms) if lengths is None else int(lengths.sum())
        reached = slice(*self.rounds.searchsorted((start, self._entered), side="right"))
        marks = self.rounds[reached] - start
        if lengths is None:
            totals = gaps.cumsum()
            self.curve[reached] = self._regret + totals[marks - 1]
            self._pulls += np.bincount(arms, minlength=len(self._pulls))
        else:
            ends, totals = lengths.cumsum(), (gaps * lengths).cumsum()
            within = ends.searchsorted(marks)
            before = np.where(within, totals[within - 1], 0.0)
            part = marks - ends[within] + lengths[within]
            self.curve[reached] = self._regret + (before + gaps[within] * part)
            np.add.at(self._pulls, arms, lengths)
        self._regret += float(totals[-1])
