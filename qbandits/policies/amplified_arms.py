"""What `QBayes` knows of its arms and their noise, and whether it amplifies or samples them.

Noise biases a direct sample and bends the curve. Arms with the same gates suffer alike, so among
them those errors cancel. Against any other arm they do not, and the fit must allow for them.
"""

import heapq
import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from qbandits._base.checks import Floats
from qbandits.bandits.protocol import Setting
from qbandits.estimators.bayes import curve
from qbandits.estimators.bayes.curve import DEPTHS
from qbandits.estimators.bayes.grid import SHOTS, VARIANCE
from qbandits.estimators.bayes.posterior import Posterior
from qbandits.estimators.protocol import ArmInfo, Counts, GroverShots, Request
from qbandits.policies.sampled_arms import Optimism, SampledArms

_DECAY_RATIO = 2.0
_PRIOR = curve.gate_errors(_DECAY_RATIO)[1]
# One arm's error per gate is twice or half another's with these odds, and so on.
_DOUBLINGS = abs(np.subtract.outer(*[np.arange(len(_PRIOR))] * 2))
_LIKE, _UNLIKE = 0.05**_DOUBLINGS, 0.5**_DOUBLINGS
# Whatever the others say, an arm's own data can overrule them.
_OWN_PRIOR = 1e-5

# The prior's widths for the contrast, offset, drift and lag, as shares of their usual spreads.
# Like arms differ little from their leader, and a lag shifts them all alike.
_LIKE_WIDTHS = (0.3, 0.3, 0.3, 0.03)
# A few fading depths cannot tell the readout, and optimism about it would never end. So against
# unlike arms it is taken to be usual, and the lag is left free.
_UNLIKE_WIDTHS, _UNLIKE_MISFIT = (0.12, 0.12, 0.7, 0.7), 0.3
# Readout is poor beyond this chance of misreading, if the usual one adds this to the deviance.
# A chi-square on the contrast and offset passes that once in a thousand.
_POOR_READOUT, _TELLING_DEVIANCE = 0.045, 14.0
# The share of a call's errors that reach a direct sample's reward.
_REACHING_ERRORS = 0.35

_KAPPA = 0.1  # lower than for direct samples, since this posterior rests on a model
# `Posterior` explains these. The last is of the evidence that one arm gives the others.
_FINENESS, _FAIRNESS, _POOLED_FAIRNESS = 1.75, 1.3, 0.35
# An arm's calls: before any Grover circuit, to be a contender, and to tell the curve's shape.
_FIRST_SAMPLES, _CONTENDER, _CALLS_FOR_SHAPE = 16, 64, 300
_DEEPEST = 1.5  # batches in one shot
# Decays above which samples rank the arms. At the first, a coin's amplified call is worth under
# two samples. Against unlike arms it also removes a bias, until nothing is left of the wave.
_HEAVY_DECAY, _HOPELESS_DECAY = 0.1, 1.5
# Chances of such a decay: to stop amplifying, and to start again.
_STOP, _RESUME = 0.5, 0.3
# Noise is light if its decay is below this with that chance.
_LIGHT_DECAY, _CERTAIN = 0.03, 0.98
# While samples rank an arm, 0.5 n^0.75 of its n calls test the noise, or 0.6 n if it is ahead.
_TESTS, _TESTS_POWER, _TESTS_WHEN_AHEAD = 0.5, 0.75, 0.6
# Against unlike arms, this plus the decay is the least share of direct samples, up to a limit.
# Under light noise they are few, but tell the readout better than deep shots do.
_TRICKLE, _MOST_TRICKLE = 0.1, 0.4
# Decays up to these stay possible. Unlike arms are fitted under heavier ones, and a wave that fades
# sooner than its model allows passes for a mean near 1/2 under light noise.
_HEAVIEST_LIKE, _HEAVIEST_UNLIKE = 1.5 * _HEAVY_DECAY, 0.25
# Any wave of a mean above this passes 1/2 by depth 3.
_SMALL_MEAN = 0.15
# A depth is chosen for the lightest part of the noise's posterior, of a random size in this range.
_LIGHTEST = (0.6, 1.05)


class LikeArms:
    """Arms with the same gates, and what they share of the noise.

    The group `is_contested` while an arm outside it is a contender. Its noise `is_heavy` if
    direct samples should rank it, and `is_light` if amplification surely gains much.
    """

    def __init__(self, info: ArmInfo) -> None:
        gates = curve.gates_per_call(info)
        first_call = _REACHING_ERRORS * curve.weighted_gates(info.oracle_gates) / gates
        self._make_model = partial(curve.make_model, gates, _DECAY_RATIO, first_call=first_call)
        self.arms: list[int] = []
        self.is_contested = self.is_heavy = self.is_light = False
        self.decay = self.direct_share = self.readout_width = 0.0
        self.shape, self._misfit = curve.USUAL_SHAPE, 1.0
        self.model = self._make_model(prior_width=_LIKE_WIDTHS, heaviest=_HEAVIEST_LIKE)

    def judge(self, belief: Floats, spread: float) -> None:
        """Weigh the noise by `belief`, the chance of each decay.

        `spread` is the rewards' variance over a coin's: amplification measures a coin.
        """
        decays, limit = self.model.decays, _HOPELESS_DECAY if self.is_contested else _HEAVY_DECAY
        heavy = float(belief @ (decays > limit * spread))
        self.is_heavy = heavy > (_RESUME if self.is_heavy else _STOP)
        self.is_light = float(belief @ (decays < _LIGHT_DECAY * spread)) > _CERTAIN
        self.decay = math.exp(belief @ np.log(decays))
        self.direct_share = self.is_contested * min(_TRICKLE + self.decay, _MOST_TRICKLE)

    @property
    def shares_errors(self) -> bool:
        """Whether the shape's errors cancel among the contenders, or matter little at depth."""
        return self.is_light or not self.is_contested

    def learn_shape(self, leader: Posterior, chances: Floats) -> None:
        """Take the shape, the misfit and any sign of poor readout from the most played arm."""
        width = curve.prior_width_after(self.shape)
        make_model = partial(self._make_model, misfit=self._misfit, heaviest=self.model.heaviest)
        leader.adopt(make_model(prior_width=width))
        leader.refresh(chances)
        decay, self.shape = leader.noise()
        self._misfit = leader.misfit(1.0 if self.shares_errors else _UNLIKE_MISFIT)
        misread = (1 - self.shape.contrast) / 2 + abs(self.shape.offset)
        is_poor = self.is_contested and decay < _HEAVY_DECAY and misread > _POOR_READOUT
        if is_poor:
            deviance = leader.deviance
            leader.adopt(make_model(prior_width=(*_UNLIKE_WIDTHS[:2], *width[2:])))
            leader.refresh(chances)
            is_poor = leader.deviance > deviance + _TELLING_DEVIANCE
        self.readout_width = is_poor * float(curve.prior_width_after(self.shape)[0])

    def set_model(self, readout_width: float) -> None:
        """Make the prior of the group's arms. `readout_width` is what poor readout calls for."""
        # Optimism about decays heavier than these could never be refuted.
        heaviest = max(_HEAVIEST_UNLIKE, 2 * self.decay) if self.is_contested else _HEAVIEST_LIKE
        if self.shares_errors:
            self.model = self._make_model(self.shape, _LIKE_WIDTHS, self._misfit, heaviest=heaviest)
        else:
            widths = np.maximum(_UNLIKE_WIDTHS, (readout_width, readout_width, 0, 0))
            misfit = max(self._misfit, _UNLIKE_MISFIT)
            self.model = self._make_model(prior_width=widths, misfit=misfit, heaviest=heaviest)


class AmplifiedArms(SampledArms):
    """Each arm's posterior from Grover circuits, or from direct samples where those serve best."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._amplified = Optimism(setting.arms, _KAPPA)
        self._groups: dict[Hashable, LikeArms] = {}
        self._group_of: dict[int, LikeArms] = {}
        self._chances: dict[int, Floats] = {}  # of each error per gate, given the other arms' data
        self._posteriors: dict[int, Posterior] = {}
        self._fresh: set[int] = set()
        self._risen: set[int] = set()
        # Wide enough to keep every cell that the largest factor could make count.
        self._margin = 12 + 1.4 * math.log(setting.horizon)
        self._leader = 0
        self._next_review, self._next_rival_review = 2 * _FIRST_SAMPLES, _FIRST_SAMPLES

    def takes_grover(self, arm: int) -> bool:
        """Return whether the arm may run Grover circuits. A subclass may have a better way."""
        return True

    def points(self, arm: int) -> Floats:
        return self._posterior(arm).points if self._is_fitted(arm) else super().points(arm)

    def factor(self, arm: int) -> float:
        if self._is_fitted(arm):
            return self._amplified.factor(arm, self.left, self._group_of[arm].is_light)
        return super().factor(arm)

    def request(self, arm: int, batch: int, is_ahead: bool) -> Request:
        if self._may_amplify(arm) and (depth_index := self._depth_index(arm, batch, is_ahead)):
            depth = int(DEPTHS[depth_index])
            return GroverShots(depth // 2, max(1, min(round(batch / depth), self.left // depth)))
        return super().request(arm, batch, is_ahead)

    def record(self, arm: int, request: Request, counts: Counts) -> None:
        if not isinstance(request, GroverShots):
            super().record(arm, request, counts)
            return
        depth = 2 * request.iterates + 1
        self._posteriors[arm].add(int(DEPTHS.searchsorted(depth)), request.shots, counts.get(1, 0))
        self.charge(arm, request.shots * depth)

    def charge(self, arm: int, calls: int) -> None:
        if not self.calls[arm]:
            info = self.setting.arm_info(arm)
            gates = info.objective, frozenset(info.iterate_gates.items())
            self._group_of[arm] = self._groups[gates] = self._groups.get(gates) or LikeArms(info)
            self._group_of[arm].arms.append(arm)
        super().charge(arm, calls)
        calls = self.calls[arm]
        self._amplified.set_calls(arm, calls)
        self._fresh.discard(arm)
        if arm not in self._risen and self._has_risen(arm):
            self._risen.add(arm)
        if calls > self.calls[self._leader]:
            self._leader = arm
        if self.setting.horizon - self.left >= self._next_review or (
            arm != self._leader and calls >= self._next_rival_review
        ):
            self._review()

    def _may_amplify(self, arm: int) -> bool:
        return self.calls[arm] >= _FIRST_SAMPLES and self.takes_grover(arm)

    def _is_fitted(self, arm: int) -> bool:
        """Return whether the curve ranks the arm, and not its direct samples."""
        if not self._may_amplify(arm) or (group := self._group_of[arm]).is_heavy:
            return False
        return arm in self._risen or not group.is_contested

    def _has_risen(self, arm: int) -> bool:
        """Return whether the arm's wave surely passes 1/2, by two standard deviations.

        Relaxation can hold a small mean's wave below that, where it fits a still smaller mean.
        """
        samples = self.samples[arm]
        if samples.count and samples.mean - samples.count**-0.5 > _SMALL_MEAN:
            return True
        lines = self._posteriors[arm].data[:, SHOTS:VARIANCE] if arm in self._posteriors else ()
        return any(seen - shots**-0.5 > 0.5 for shots, seen in lines)

    def _depth_index(self, arm: int, batch: int, is_ahead: bool) -> int:
        """Return the next batch's place among the `DEPTHS`. Place 0 is direct samples."""
        group, calls, samples = self._group_of[arm], self.calls[arm], self.samples[arm]
        if group.is_heavy:
            after = calls + batch
            tests = _TESTS_WHEN_AHEAD * after if is_ahead else _TESTS * after**_TESTS_POWER
            if after - samples.count > tests:
                return 0
        elif not self._is_fitted(arm):  # half of the calls look for the wave's first crest
            self._posterior(arm)
            crest = math.pi / 2 / math.asin(math.sqrt(min(samples.mean + 1 / calls, 0.25)))
            depth = min(crest + 1, calls / 4, self.left) if samples.count > calls / 2 else 1
            return int(DEPTHS.searchsorted(depth, "right")) - 1
        elif samples.count < calls * group.direct_share:
            return 0
        posterior, deepest = self._posterior(arm), min(self.left, _DEEPEST * batch)
        lightest = self.setting.rng.uniform(*_LIGHTEST)
        if is_ahead or group.is_heavy:  # these calls also learn the noise for the other arms
            return posterior.best_depth_index(batch, deepest, lightest=lightest)
        level, factor = self.index(arm), self.factor(arm)
        return posterior.best_depth_index(
            batch, deepest, level=level, factor=factor, curiosity=0, lightest=lightest
        )

    def _posterior(self, arm: int) -> Posterior:
        if arm not in self._fresh:
            model, samples = self._group_of[arm].model, self.samples[arm]
            if arm not in self._posteriors:
                self._posteriors[arm] = Posterior(model, _FINENESS, self._margin, _FAIRNESS)
            posterior = self._posteriors[arm]
            if posterior.calls < self.calls[arm]:
                posterior.set_direct(samples.count, samples.mean, samples.variance)
            posterior.adopt(model)
            posterior.refresh(self._chances.get(arm, _PRIOR))
            self._fresh.add(arm)
        return self._posteriors[arm]

    def _review(self) -> None:
        """Pool what is known of the noise, whenever all calls or the runner-up's have doubled."""
        self._next_review = 2 * (self.setting.horizon - self.left)
        self._next_rival_review = max(_FIRST_SAMPLES, 2 * heapq.nlargest(2, self.calls)[1])
        groups = self._groups.values()
        contenders = [g for g in groups if max(self.calls[arm] for arm in g.arms) >= _CONTENDER]
        tested = {
            arm: self._posterior(arm)
            for arm, posterior in self._posteriors.items()
            if len(posterior.data) > 1 and self.takes_grover(arm)
        }
        told = {arm: np.log(_LIKE @ fit.evidence(_POOLED_FAIRNESS)) for arm, fit in tested.items()}
        nothing = np.zeros(len(_PRIOR))
        totals = [sum((told[arm] for arm in g.arms if arm in told), nothing) for g in groups]
        for group, logs, prior in zip(groups, totals, _priors_from_others(totals), strict=True):
            if not (arms := list(filter(self.takes_grover, group.arms))):
                continue
            for arm in arms:
                self._chances[arm] = _belief(prior, logs - told.get(arm, 0.0)) + _OWN_PRIOR * _PRIOR
            group.is_contested = len(contenders) > 1 and group in contenders
            group.judge(_belief(prior, logs), self._variance_over_a_coins(arms))
            leader = max(arms, key=self.calls.__getitem__)
            if self._is_fitted(leader) and self.calls[leader] > _CALLS_FOR_SHAPE:
                group.learn_shape(self._posterior(leader), self._chances[leader])
        readout_width = max(group.readout_width for group in groups)
        for group in groups:
            group.set_model(readout_width)
        self._fresh.clear()
        self.epoch += 1

    def _variance_over_a_coins(self, arms: list[int]) -> float:
        own = coins = 0.1  # rewards that have not varied yet may be a coin's
        for samples in map(self.samples.__getitem__, arms):
            own += samples.count * samples.variance
            coins += samples.count * samples.mean * (1 - samples.mean)
        return own / coins


def _belief(prior: Floats, logs: Floats) -> Floats:
    weights = prior * np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _priors_from_others(logs: list[Floats]) -> list[Floats]:
    """Return each group's prior on its error per gate, given the other groups' log likelihoods."""
    if len(logs) == 1:
        return [_PRIOR]
    told = [np.log(_UNLIKE @ np.exp(own - own.max()) / _UNLIKE.sum(axis=1)) for own in logs]
    total, usual = np.sum(told, axis=0), _UNLIKE @ _PRIOR
    return [_PRIOR * (_UNLIKE @ _belief(_PRIOR, total - own)) / usual for own in told]
