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


class CircuitUse(NamedTuple):
    """A circuit that a stage ran. `size` is its evaluation qubits, or its Grover iterates."""

    kind: Kind
    size: int
    payoff: Payoff | Kick | None
    shots: int


@dataclass(frozen=True, slots=True)
class Stage:
    """Consecutive rounds on one arm, starting after `start` rounds, and the regret they added.

    A last stage that did not fit, or that the policy committed to, has no estimate. `calls` is
    the true count of oracle calls in its circuits. For an infinite action set, `arm` is -1 and
    `action` holds the vector.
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
    """`curve[i]` is the regret after `rounds[i]` rounds. Classical rounds make no stages.

    `pulls[k]` is the number of rounds spent on arm k. It is None for an infinite action set, and
    for a classical policy's run in a folder of format 1.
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
    """Rounds spaced evenly on a linear axis and on a logarithmic one, ending at the horizon."""
    spaced = [np.linspace(0, horizon, _CHECKPOINTS + 1)[1:], np.geomspace(1, horizon, _CHECKPOINTS)]
    rounds = np.unique(np.clip(np.round(spaced), 1, horizon)).astype(np.int64)
    rounds.setflags(write=False)
    return rounds


class Ledger:
    """`arms` is None for an infinite action set, which has no counts of pulls."""

    def __init__(self, horizon: int, arms: int | None) -> None:
        self.pulls = None if arms is None else np.zeros(arms, dtype=np.int64)
        self.horizon = horizon
        self.rounds = checkpoints(horizon)
        self.curve = np.zeros(len(self.rounds))
        self.played = 0
        self._regret = 0.0
        self._recorded = 0

    @property
    def left(self) -> int:
        return self.horizon - self.played

    def play(self, arm: int, gap: float, rounds: int) -> None:
        """`rounds` rounds on one arm."""
        if self.pulls is not None:
            self.pulls[arm] += rounds
        if reached := self._reach(rounds):
            self.curve[reached] = self._regret + gap * (self.rounds[reached] - self.played)
        self.played += rounds
        self._regret += gap * rounds

    def play_each(self, arms: Integers, gaps: Floats) -> None:
        """One round on each of `arms`, in order. `gaps` has an entry for every arm."""
        if self.pulls is not None:
            self.pulls += np.bincount(arms, minlength=len(gaps))
        totals = gaps[arms].cumsum()
        if reached := self._reach(len(arms)):
            self.curve[reached] = self._regret + totals[self.rounds[reached] - self.played - 1]
        self.played += len(arms)
        self._regret += float(totals[-1])

    def _reach(self, rounds: int) -> slice | None:
        end = self.played + rounds
        if end < self.rounds[self._recorded]:
            return None
        first, self._recorded = self._recorded, int(self.rounds.searchsorted(end, side="right"))
        return slice(first, self._recorded)
