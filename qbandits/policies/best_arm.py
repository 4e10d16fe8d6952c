"""Policies that stop, and name the best arm, except with probability `delta`.

A policy names an arm by returning it. The horizon is its budget of oracle calls.
"""

import math
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar

import numpy as np

from qbandits._base import checks, limits
from qbandits.bandits.protocol import Play, Query, Setting, Shots
from qbandits.estimators.adaptive import AdaptiveEstimator
from qbandits.estimators.protocol import DirectShots, Estimator
from qbandits.policies.common import check_delta

DEFAULT_DELTA = 0.05
_FIRST_SAMPLES, _GROWTH = 16, 0.1


@dataclass(frozen=True, kw_only=True)
class _Stopping:
    stops: ClassVar[bool] = True
    delta: float | None = None

    def __post_init__(self) -> None:
        check_delta(self.delta)


@dataclass(frozen=True, kw_only=True)
class QElimination(_Stopping):
    """Successive elimination on any estimator (Wang et al., AAAI 2025).

    Round r estimates each of the K arms still in play to 2^-(r+1) of the reward range, except with
    probability delta / (K r (r + 1)). An arm leaves once its interval lies below another's. So the
    guarantee is proved wherever the estimator's intervals are. If noise keeps all the intervals
    from shrinking, no arm is named.

    Args:
        delta: The chance of naming a wrong arm. By default 0.05.
        estimator: What estimates a mean. The default's intervals hold under the engine's noise;
            those of `QAEEstimator`, which Wang et al. use, hold only without noise.
    """

    classical: ClassVar[bool] = False
    estimator: Estimator = field(default_factory=AdaptiveEstimator)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance_with("estimate", "an estimator", self.estimator, "QAEEstimator()")

    def play(self, setting: Setting) -> Play:
        in_play, delta = list(range(setting.arms)), self.delta or DEFAULT_DELTA
        for number in count(1):
            if len(in_play) == 1:
                break
            accuracy, estimates = 0.5 ** (number + 1), {}
            share = delta / (setting.arms * number * (number + 1))
            for arm in in_play:
                query = Query(arm, accuracy * setting.reward_span, share, self.estimator)
                estimates[arm] = yield query
            bar = max(estimate.low for estimate in estimates.values())
            in_play = [arm for arm in in_play if estimates[arm].high >= bar]
            is_stuck = all(estimates[arm].at_floor for arm in in_play)
            if len(in_play) > 1 and (is_stuck or accuracy / 2 < limits.SMALLEST_EPSILON):
                leader = max(in_play, key=lambda arm: estimates[arm].value)
                # Shots that do not fit end the run with no arm named.
                yield Shots(leader, DirectShots(setting.rounds_left + 1))
        return in_play[0]


@dataclass(frozen=True, kw_only=True)
class Elimination(_Stopping):
    """Classical successive elimination (Even-Dar, Mannor and Mansour, 2006).

    All arms in play are sampled alike. At the r-th look, with n samples each, Hoeffding's radius
    is sqrt(ln(2 K r (r + 1) / delta) / 2n) of the reward range. The guarantee is proved for the
    means that the samples have, which noise may bias.

    Args:
        delta: The chance of naming a wrong arm. By default 0.05.
    """

    classical: ClassVar[bool] = True

    def play(self, setting: Setting) -> Play:
        in_play, sums, samples = np.arange(setting.arms), np.zeros(setting.arms), 0
        for look in count(1):
            if len(in_play) == 1:
                break
            batch = max(_FIRST_SAMPLES, round(_GROWTH * samples))
            for arm in in_play.tolist():
                counts = yield Shots(arm, DirectShots(batch))
                sums[arm] += sum(reward * times for reward, times in counts.items())
            samples += batch
            odds = 2 * setting.arms * look * (look + 1) / (self.delta or DEFAULT_DELTA)
            radius = setting.reward_span * math.sqrt(math.log(odds) / (2 * samples))
            means = sums[in_play] / samples
            in_play = in_play[means + radius >= means.max() - radius]
        return int(in_play[0])


@dataclass(frozen=True, kw_only=True)
class TopTwo(_Stopping):
    """The classical rival: samples the leader and a close challenger, each by its own variance.

    It stops when every rival's log likelihood ratio passes ln((1 + ln t) / delta), after t calls.
    That threshold is the usual one in practice; its error rate is measured, not proved.

    Args:
        delta: The chance of naming a wrong arm. By default 0.05.
    """

    classical: ClassVar[bool] = True

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.top_two import by_likelihood  # Numba is slow to import

        return (yield from by_likelihood(setting, self.delta or DEFAULT_DELTA))


@dataclass(frozen=True, kw_only=True)
class QTopTwo(_Stopping):
    """`TopTwo` on `QBayes`'s posterior, which learns the means and the noise together.

    It stops when the chance that any rival beats the leader is under delta / (8 (1 + ln t)), after
    t calls, and stays so after a few hundred direct samples of each close arm. The posterior rests
    on a model of the noise, so the error rate is measured, not proved.

    Args:
        delta: The chance of naming a wrong arm. By default 0.05.
    """

    classical: ClassVar[bool] = False
    fits_curve: ClassVar[bool] = True

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.top_two import by_posterior  # Numba is slow to import

        return (yield from by_posterior(setting, self.delta or DEFAULT_DELTA))
