"""Optimistic policies on the adaptive estimator. A stage is one batch of shallow circuits."""

from dataclasses import dataclass

import numpy as np

from qbandits.bandits.actions import first_best
from qbandits.bandits.policies.common import action_matrix, check_delta, delta_per_estimate
from qbandits.bandits.protocol import Play, Query, Setting
from qbandits.estimators.adaptive import NoiseBelief, Tracker
from qbandits.estimators.protocol import Estimate
from qbandits.inputs.checks import Floats

_NARROWEST = 1e-15


class _Intervals:
    """Every arm's interval and data. Intervals only ever shrink."""

    def __init__(self, setting: Setting, belief: NoiseBelief, delta: float) -> None:
        self.lows, self.highs = (np.full(setting.arms, end) for end in setting.reward_range)
        self.estimates: dict[int, Estimate] = {}
        self._settled = np.full(setting.arms, np.inf)
        self._trackers: dict[int, Tracker] = {}
        self._belief, self._delta = belief, delta
        self._narrowest = _NARROWEST * setting.reward_span

    def leader(self) -> int:
        # At its floor an arm has nothing more to teach, so optimism gives way to its estimate.
        return first_best(np.minimum(self.highs, self._settled))

    def is_final(self, arm: int) -> bool:
        """Whether the leader would stay the leader whatever more data said."""
        if np.isfinite(self._settled[arm]):
            return True
        return int((np.minimum(self.highs, self._settled) >= self.lows[arm]).sum()) <= 1

    def query(self, arm: int) -> Query:
        low, high = float(self.lows[arm]), float(self.highs[arm])
        if arm not in self._trackers:
            self._trackers[arm] = Tracker(self._belief, (low, high))
        return Query(arm, max((high - low) / 2, self._narrowest), self._delta, self._trackers[arm])

    def update(self, arm: int, estimate: Estimate) -> None:
        self.estimates[arm] = estimate
        self.narrow(arm, estimate.low, estimate.high)
        if estimate.at_floor:
            self._settled[arm] = estimate.value

    def narrow(self, arms: int | slice, lows: Floats | float, highs: Floats | float) -> None:
        self.lows[arms] = np.clip(lows, self.lows[arms], self.highs[arms])
        self.highs[arms] = np.clip(highs, self.lows[arms], self.highs[arms])


@dataclass(frozen=True, kw_only=True)
class _AdaptivePolicy(NoiseBelief):
    delta: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delta(self.delta)


@dataclass(frozen=True, kw_only=True)
class AdaptiveQUCB(_AdaptivePolicy):
    """Plays the arm whose interval reaches highest, and keeps all of every arm's data.

    `delta` (default 1/T) is the chance that an arm's interval ever misses. `assumed_noise` and
    `margin` are as for `AdaptiveEstimator`.
    """

    def play(self, setting: Setting) -> Play:
        arms = _Intervals(setting, self, delta_per_estimate(self.delta, setting.horizon))
        while not arms.is_final(arm := arms.leader()):
            arms.update(arm, (yield arms.query(arm)))
        return arm


@dataclass(frozen=True, kw_only=True)
class AdaptiveQLinUCB(_AdaptivePolicy):
    """`AdaptiveQUCB`, with every interval also narrowed through the linear model.

    If x = sum_a c_a x_a + e over the actions tried, whose means lie within r_a of m_a, then
    theta . x lies within sum_a |c_a| r_a + S |e| of sum_a c_a m_a. The action set must be
    finite. `delta` is shared by the actions, and defaults to 1/T for each.
    """

    def play(self, setting: Setting) -> Play:
        actions = action_matrix(setting)
        delta = delta_per_estimate(self.delta, setting.horizon, setting.arms)
        arms = _Intervals(setting, self, delta)
        reach = setting.theta_bound * np.linalg.norm(actions, axis=1)
        arms.narrow(slice(None), -reach, reach)
        while not arms.is_final(arm := arms.leader()):
            if arms.lows[arm] == arms.highs[arm]:
                break
            arms.update(arm, (yield arms.query(arm)))
            arms.narrow(slice(None), *_linear_bounds(actions, arms, setting))
        return arm


def _linear_bounds(actions: Floats, arms: _Intervals, setting: Setting) -> tuple[Floats, Floats]:
    """The bound holds for any coefficients; weighted least squares gives small ones."""
    tried = list(arms.estimates)
    lows, highs = np.array([(found.low, found.high) for found in arms.estimates.values()]).T
    radii = np.maximum((highs - lows) / 2, _NARROWEST * setting.reward_span)
    prior = np.eye(actions.shape[1]) / setting.theta_bound
    orthogonal, root = np.linalg.qr(np.vstack([actions[tried] / radii[:, None], prior]))
    coefficients = actions @ np.linalg.solve(root, orthogonal[: len(tried)].T / radii)
    residuals = np.linalg.norm(actions - coefficients @ actions[tried], axis=1)
    middle = coefficients @ (lows + highs) / 2
    reach = np.abs(coefficients) @ radii + setting.theta_bound * residuals
    return middle - reach, middle + reach
