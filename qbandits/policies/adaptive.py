"""Optimistic policies on the adaptive estimator. A stage is one batch of shallow circuits."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from qbandits._base import limits
from qbandits.bandits.actions import first_best
from qbandits.bandits.protocol import Play, Query, Setting
from qbandits.estimators.adaptive import NoiseBelief, brackets_for
from qbandits.estimators.pooled import Pool, PooledBatch
from qbandits.estimators.protocol import Estimate
from qbandits.policies.common import action_matrix, check_delta, delta_per_estimate

_NARROWEST = 1e-15


class _Intervals:
    """Every arm's interval and data. Intervals only ever shrink."""

    def __init__(self, setting: Setting, belief: NoiseBelief, delta: float) -> None:
        from qbandits.estimators.confidence_set import Tracker  # Numba is slow to import

        self._lows, self._highs = ([float(end)] * setting.arms for end in setting.reward_range)
        self._upper_indices = np.array(self._highs)
        self._settled: set[int] = set()
        self._trackers: dict[int, Tracker] = defaultdict(
            partial(Tracker, partial(brackets_for, belief))
        )
        self._delta = delta
        self._narrowest = _NARROWEST * setting.reward_span

    def leader(self) -> int:
        return first_best(self._upper_indices)

    def is_final(self, arm: int) -> bool:
        """Return whether the leader would stay the leader whatever more data said."""
        return (
            arm in self._settled
            or int(np.count_nonzero(self._upper_indices >= self._lows[arm])) <= 1
        )

    def query(self, arm: int) -> Query:
        radius = max((self._highs[arm] - self._lows[arm]) / 2, self._narrowest)
        return Query(arm, radius, self._delta, self._trackers[arm])

    def update(self, arm: int, estimate: Estimate) -> None:
        low = self._lows[arm] = min(max(estimate.low, self._lows[arm]), self._highs[arm])
        high = self._highs[arm] = min(max(estimate.high, low), self._highs[arm])
        # At its floor an arm has nothing more to teach, so optimism gives way to its estimate.
        self._upper_indices[arm] = min(high, estimate.value) if estimate.at_floor else high
        if estimate.at_floor:
            self._settled.add(arm)


@dataclass(frozen=True, kw_only=True)
class _AdaptivePolicy(NoiseBelief):
    classical: ClassVar[bool] = False
    delta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delta(self.delta)


@dataclass(frozen=True, kw_only=True)
class AdaptiveQUCB(_AdaptivePolicy):
    """Plays the arm whose interval reaches highest, and keeps all of every arm's data.

    Args:
        delta: The chance that an arm's interval ever misses. By default, 1/T.
        assumed_noise: The noise that the intervals allow for. By default, the engine's.
        margin: With a margin m, intervals hold for true error rates from 1 - m to 1 / (1 - m)
            times the assumed ones.
    """

    def play(self, setting: Setting) -> Play:
        arms = _Intervals(setting, self, delta_per_estimate(self.delta, setting.horizon))
        while not arms.is_final(arm := arms.leader()):
            arms.update(arm, (yield arms.query(arm)))
        return arm


@dataclass(frozen=True, kw_only=True)
class AdaptiveQLinUCB(_AdaptivePolicy):
    """Fits theta to all actions' shots at once, and plays the action whose mean may be highest.

    The action set must be finite.

    Args:
        delta: The chance that any action's interval ever misses. By default, 1/T.
        assumed_noise: The noise that the intervals allow for. By default, the engine's.
        margin: With a margin m, intervals hold for true error rates from 1 - m to 1 / (1 - m)
            times the assumed ones.
    """

    def play(self, setting: Setting) -> Play:
        delta, span = delta_per_estimate(self.delta, setting.horizon), setting.reward_span
        longest_theta = setting.theta_bound * (1 + limits.NORM_TOLERANCE)
        actions = action_matrix(setting) * longest_theta / span
        pool = Pool(actions, -setting.reward_range[0] / span, self, delta)
        while True:
            contenders = pool.contenders()
            arm = int(contenders[first_best(pool.upper_indices[contenders])])
            width = float(pool.highs[arm] - pool.lows[arm])
            if len(contenders) == 1 or pool.at_floor[arm] or width <= _NARROWEST:
                return arm
            yield Query(arm, span * width / 2, delta, PooledBatch(pool, arm))
