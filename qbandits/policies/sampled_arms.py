"""The index policy that `Bayes` and `QBayes` share, and what direct samples tell it of each arm.

Means are scaled to [0, 1] throughout.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.bandits.protocol import Play, Setting, Shots
from qbandits.estimators.bayes.summaries import Samples, expectile, interval
from qbandits.estimators.protocol import Counts, DirectShots, Estimate, Request

# Without this extra power, runs that drop the best of two close arms would make up much of the
# mean regret. Past the knee they are too rare to repay it.
_POWER, _KNEE = 0.2, 200.0
# A few unlucky deep shots can sink an arm while it has had few calls. Under light noise a second
# look is cheap, so the factor grows by the root of x over this, up to a limit.
_FEW_CALLS, _MOST_SECOND_LOOK = 80.0, 8.0
_KAPPA = 0.2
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
        """Note the arm's calls so far."""
        self._roots[arm] = math.sqrt(calls)

    def factor(self, arm: int, left: int, is_light: bool = False) -> float:
        """Return the arm's factor with `left` rounds to go. Light noise adds the second look."""
        return _factor(self._roots, arm, left, self._kappa, is_light)


@compiled
def _factor(roots: Floats, arm: int, left: int, kappa: float, is_light: bool) -> float:
    effort = 0.0
    for rival in range(len(roots)):
        effort += min(roots[rival], roots[arm])
    outlook = left / (effort * roots[arm])
    factor = outlook * math.pow(min(outlook, _KNEE), _POWER) / kappa
    if is_light:
        extra = min(max(math.sqrt(outlook / _FEW_CALLS), 1.0), _MOST_SECOND_LOOK) - 1
        # Every rival pays for a second look, and only one of them can be the best.
        factor *= 1 + extra / (len(roots) - 1)
    return float(max(1.0, factor))


class SampledArms:
    """Each arm's posterior and index, from direct samples alone.

    A subclass adds another way of measuring: `request` chooses it, `record` takes in its counts,
    and `points` gives the posterior. An arm's index can only fall while other arms are played,
    until `epoch` changes.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.left = setting.rounds_left
        self.calls = [0] * setting.arms
        self.epoch = 0
        self.samples: dict[int, Samples] = defaultdict(Samples)
        self._sampled = Optimism(setting.arms, _KAPPA)
        self._indices: dict[int, float] = {}

    def points(self, arm: int) -> Floats:
        """Return the posterior of the arm's mean, as rows of WEIGHT, LOW and HIGH."""
        return self.samples[arm].points()

    def factor(self, arm: int) -> float:
        """Return how many times a mean above the arm's index outweighs one below it."""
        return self._sampled.factor(arm, self.left)

    def index(self, arm: int) -> float:
        """Return the posterior's expectile at the arm's factor, or infinity before it is played."""
        if arm not in self._indices and self.calls[arm]:
            self._indices[arm] = expectile(self.points(arm), self.factor(arm))
        return self._indices.get(arm, math.inf)

    def measure(self, arm: int, batch: int, is_ahead: bool) -> Generator[Shots, Counts, None]:
        """Spend about `batch` calls on the arm, in one stage that records its interval."""
        request = self.request(arm, min(batch, self.left), is_ahead)
        self.record(arm, request, (yield Shots(arm, request)))
        bottom, span = self.setting.reward_range[0], self.setting.reward_span
        mean, low, high = interval(self.points(arm), _DELTA)
        self.setting.record(
            Estimate(bottom + span * mean, bottom + span * low, bottom + span * high)
        )

    def request(self, arm: int, batch: int, is_ahead: bool) -> Request:
        """Return the shots that measure the arm next, which take about `batch` calls.

        The calls of an arm that `is_ahead` cost no regret, so they need serve no optimism.
        """
        return DirectShots(batch)

    def record(self, arm: int, request: Request, counts: Counts) -> None:
        """Take in the `counts` that `request` gave, and charge their calls."""
        self.samples[arm].add(counts, self.setting.reward_range)
        self._sampled.set_calls(arm, self.samples[arm].count)
        self.charge(arm, request.shots)

    def charge(self, arm: int, calls: int) -> None:
        """Count `calls` more for the arm, whose counts have just been taken in."""
        self.calls[arm] += calls
        self.left = self.setting.rounds_left
        self._indices.clear()


def play(arms: SampledArms) -> Play:
    """Yield a batch for the arm with the highest index, until the horizon."""
    setting = arms.setting
    if setting.arms == 1:
        return 0
    order = setting.rng.permutation(setting.arms).tolist()  # breaks ties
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
            yield from arms.measure(arm, batch, is_ahead)
            heapq.heappush(queue, (-arms.index(arm), rank, arm))


def _is_ahead(arms: SampledArms, arm: int, rival: int) -> bool:
    """Return whether the arm has had more calls than its rival, and is clearly the better."""
    if not arms.calls[arm] > arms.calls[rival] > 0:
        return False
    at_worst = expectile(arms.points(arm), 1 / _WELL_AHEAD)
    return at_worst > expectile(arms.points(rival), _WELL_AHEAD)
