"""The index policy that `Bayes` and `QBayes` share, and what direct samples tell it of each arm."""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.bandits.protocol import Play, Query, Setting
from qbandits.estimators.bayes.summaries import Samples, expectile, interval
from qbandits.estimators.protocol import ArmInfo, Counts, DirectShots, Estimate, Estimation, Request

# Without this extra power, runs that drop the best of two close arms would make up much of the
# mean regret. Past the knee they are too rare to repay it.
_POWER, _KNEE = 0.2, 200.0
# A few unlucky deep shots can sink an arm while it has had few calls. Under light noise a second
# look is cheap, so the factor grows by the root of x over this, up to a limit.
_FEW_CALLS, _MOST_SECOND_LOOK = 80.0, 8.0
_KAPPA = 0.2
Steps = Generator[Request, Counts, None]
# A batch is this share of the arm's calls so far, or all of them for an arm that is well ahead.
_BATCH_SHARE = 0.1
_LEAST_BATCH = 2
_WELL_AHEAD = 100.0
# Of the interval that a stage records. No choice depends on it.
_DELTA = 0.05


class Optimism:
    """The factor x min(x, 200)^0.2 / kappa, by which means above the index outweigh the rest.

    x is the rounds left over H, which is the arm's calls n and up to n more for each rival:
    AdaUCB's sum of min(n, sqrt(n n_j)).
    """

    def __init__(self, arms: int, kappa: float) -> None:
        self._roots, self._kappa = np.zeros(arms), kappa

    def set_calls(self, arm: int, calls: int) -> None:
        self._roots[arm] = math.sqrt(calls)

    def factor(self, arm: int, left: int, is_light: bool = False) -> float:
        outlook = left / _effort(self._roots, arm)
        factor = outlook * math.pow(min(outlook, _KNEE), _POWER) / self._kappa
        extra = min(max(math.sqrt(outlook / _FEW_CALLS), 1.0), _MOST_SECOND_LOOK) - 1
        # Every rival pays for a second look, and only one of them can be the best.
        return max(1.0, factor * (1 + is_light * extra / (len(self._roots) - 1)))


@compiled
def _effort(roots: Floats, arm: int) -> float:
    total = 0.0
    for rival in range(len(roots)):
        total += min(roots[rival], roots[arm])
    return float(total * roots[arm])


class SampledArms:
    """An index can only fall while other arms are played, until `epoch` changes."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.left = setting.horizon
        self.calls = [0] * setting.arms
        self.epoch = 0
        self.infos: dict[int, ArmInfo] = {}
        self.samples: dict[int, Samples] = defaultdict(Samples)
        self._sampled = Optimism(setting.arms, _KAPPA)

    def points(self, arm: int) -> Floats:
        """The posterior of the arm's mean."""
        return self.samples[arm].points()

    def factor(self, arm: int) -> float:
        return self._sampled.factor(arm, self.left)

    def index(self, arm: int) -> float:
        return expectile(self.points(arm), self.factor(arm)) if self.calls[arm] else math.inf

    def measure(self, arm: int, info: ArmInfo, batch: int, is_ahead: bool) -> Steps:
        """Spend about `batch` calls on the arm."""
        self.infos[arm] = info
        request = self.request(arm, batch, is_ahead)
        self.record(arm, request, (yield request))

    def request(self, arm: int, batch: int, is_ahead: bool) -> Request:
        """The shots that measure the arm next, which take about `batch` calls."""
        return DirectShots(batch)

    def record(self, arm: int, request: Request, counts: Counts) -> None:
        """Take in the `counts` that `request` gave, and charge their calls."""
        self.samples[arm].add(counts, self.setting.reward_range)
        self._sampled.set_calls(arm, self.samples[arm].count)
        self.charge(arm, request.shots)

    def charge(self, arm: int, calls: int) -> None:
        self.calls[arm] += calls
        self.left -= calls


@dataclass(frozen=True)
class _Batch:
    """One stage, in the form of an estimator."""

    arms: SampledArms
    arm: int
    calls: int
    is_ahead: bool

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        yield from self.arms.measure(self.arm, arm, self.calls, self.is_ahead)
        (bottom, top), shares = arm.reward_range, interval(self.arms.points(self.arm), delta)
        value, low, high = (bottom + (top - bottom) * share for share in shares)
        return Estimate(value, low, high)


def play(arms: SampledArms) -> Play:
    setting = arms.setting
    if setting.arms == 1:
        return 0
    order = setting.rng.permutation(setting.arms).tolist()  # breaks ties
    radii = [setting.reward_span / 2] * setting.arms
    while True:
        # An old index is a ceiling, so only the arm at the head of the queue needs a fresh one.
        queue = sorted((-arms.index(arm), rank, arm) for rank, arm in enumerate(order))
        epoch = arms.epoch
        while epoch == arms.epoch:
            _, rank, arm = heapq.heappop(queue)
            while (index := arms.index(arm)) < -queue[0][0]:
                _, rank, arm = heapq.heapreplace(queue, (-index, rank, arm))
            is_ahead = _is_ahead(arms, arm, queue[0][2])
            batch = max(_LEAST_BATCH, round(arms.calls[arm] * (1 if is_ahead else _BATCH_SHARE)))
            stage = _Batch(arms, arm, min(batch, arms.left), is_ahead)
            found = yield Query(arm, radii[arm], _DELTA, stage)
            radii[arm] = max((found.high - found.low) / 2, 1e-15 * setting.reward_span)
            heapq.heappush(queue, (-arms.index(arm), rank, arm))


def _is_ahead(arms: SampledArms, arm: int, rival: int) -> bool:
    if not arms.calls[arm] > arms.calls[rival] > 0:
        return False
    at_worst = expectile(arms.points(arm), 1 / _WELL_AHEAD)
    return at_worst > expectile(arms.points(rival), _WELL_AHEAD)
