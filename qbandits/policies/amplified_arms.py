"""What `QBayes` knows of its arms and their noise, and whether it amplifies or samples them.

Direct samples are biased by noise, but alike for like arms, so they rank arms without any model.
They rank all the arms at first, and whenever amplification would not pay.
"""

import heapq
import math
from collections.abc import Mapping

import numpy as np

from qbandits._base.checks import Floats
from qbandits.bandits.protocol import Setting
from qbandits.estimators.bayes import curve
from qbandits.estimators.bayes.curve import DEPTHS, gates_per_call
from qbandits.estimators.bayes.posterior import Posterior
from qbandits.estimators.protocol import Counts, GroverShots, Request
from qbandits.policies.sampled_arms import Optimism, SampledArms

_DECAY_RATIO = 2.0
# An arm's contrast, offset, drift and lag differ from the shared ones by these shares of the
# spread among devices. A lag shifts close arms alike, so ranking them needs almost none.
_OWN_SPREAD = (0.3, 0.3, 0.3, 0.03)
# An arm's error per gate is twice or half another's with odds of 0.05, and so on.
_LIKENESS = 0.05 ** abs(np.arange(-5, 6))
# Whatever the others say, an arm's own data can overrule them.
_OUTLIER, _OWN_PRIOR = 1e-8, 1e-5
# Lower than for direct samples, since this posterior rests on a model.
_KAPPA = 0.1
_FINENESS = 1.75
_FAIRNESS = 1.3
_FIRST_SAMPLES = 16
# A shot takes a batch, or at most this share of the arm's calls so far.
_DEEPEST_SHARE = 0.15
# At this decay, a coin's amplified call is worth under two samples: too few to pay for the fit.
_HEAVY_DECAY = 0.1
_HEAVIEST_FITTED = 0.15
# Chances of heavy noise: to stop amplifying, to start again, and to stop testing.
_STOP, _RESUME, _CERTAIN = 0.7, 0.4, 0.98
# While samples rank the arms, these shares of the calls test the noise.
_TESTS, _TESTS_WHEN_AHEAD = 0.25, 0.6
# A depth is chosen for the lightest part of the noise's posterior, of a random size in this range.
_LIGHTEST, _LIGHTEST_IN_TESTS = (0.3, 1.1), (0.6, 1.0)
_CALLS_FOR_SHAPE = 300


class SharedNoise:
    def __init__(self) -> None:
        self._prior = curve.gate_errors(_DECAY_RATIO)[1]
        self._shape, self._misfit = curve.USUAL_SHAPE, 1.0
        self._models: dict[float, curve.Model] = {}
        # Log likelihoods over the ladder of errors. `Posterior` explains fairness.
        self._of_arm: dict[int, Floats] = {}
        self._fair = self._plain = np.zeros(len(self._prior))
        self._chances: dict[int, Floats] = {}

    def model(self, gates: float) -> curve.Model:
        """The prior on the curve of an arm with `gates` gates a call."""
        if gates not in self._models:
            self._models[gates] = curve.make_model(
                gates, _DECAY_RATIO, self._shape, _OWN_SPREAD, self._misfit
            )._replace(heaviest=_HEAVIEST_FITTED)
        return self._models[gates]

    def chances(self, arm: int) -> Floats:
        """The prior on an arm's error per gate, given the other arms' data."""
        if arm not in self._chances:
            others = self._belief(self._fair - self._of_arm.get(arm, 0.0))
            self._chances[arm] = others + _OWN_PRIOR * self._prior
        return self._chances[arm]

    def chance_above(self, decay: float, gates: float, *, fair: bool) -> float:
        """The chance that an arm with `gates` gates a call decays faster than `decay`."""
        belief = self._belief(self._fair if fair else self._plain)
        return float(belief @ (self.model(gates).decays > decay))

    def pool(self, posteriors: Mapping[int, Posterior]) -> None:
        nothing = np.zeros(len(self._prior))
        self._of_arm = {arm: _spread(each.evidence(1.0)) for arm, each in posteriors.items()}
        self._fair = sum(self._of_arm.values(), nothing)
        self._plain = sum((_spread(each.evidence(0.0)) for each in posteriors.values()), nothing)
        self._chances = {}

    def learn_shape(self, arm: int, posterior: Posterior, gates: float) -> None:
        """Take the shape and the misfit from one arm, so that their errors are common to all."""
        prior_width = curve.prior_width_after(self._shape)
        posterior.adopt(
            curve.make_model(
                gates, _DECAY_RATIO, prior_width=prior_width, misfit=self._misfit
            )._replace(heaviest=_HEAVIEST_FITTED)
        )
        posterior.refresh(self.chances(arm))
        self._shape, self._misfit, self._models = posterior.noise()[1], posterior.misfit(), {}

    def _belief(self, logs: Floats) -> Floats:
        weights = self._prior * np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())


def _spread(evidence: Floats) -> Floats:
    return np.log(np.convolve(evidence, _LIKENESS, "same") + _OUTLIER)


class AmplifiedArms(SampledArms):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._amplified = Optimism(setting.arms, _KAPPA)
        self._noise = SharedNoise()
        self._gates: dict[int, float] = {}
        self._posteriors: dict[int, Posterior] = {}
        self._fresh: set[int] = set()
        # Wide enough to keep every cell that the largest factor could make count.
        self._margin = 12 + 1.4 * math.log(setting.horizon)
        self._leader = 0
        self._next_review, self._next_rival_review = 2 * _FIRST_SAMPLES, _FIRST_SAMPLES
        self._has_begun = self._is_light = self._is_heavy = self._is_surely_heavy = False

    def points(self, arm: int) -> Floats:
        return self._posterior(arm).points if self._amplifies(arm) else super().points(arm)

    def factor(self, arm: int) -> float:
        if self._amplifies(arm):
            return self._amplified.factor(arm, self.left, self._is_light)
        return super().factor(arm)

    def request(self, arm: int, batch: int, is_ahead: bool) -> Request:
        if depth_index := self._depth_index(arm, batch, is_ahead):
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
            self._gates[arm] = gates_per_call(self.setting.arm_info(arm))
        super().charge(arm, calls)
        calls = self.calls[arm]
        self._amplified.set_calls(arm, calls)
        self._fresh.discard(arm)
        if calls > self.calls[self._leader]:
            self._leader = arm
        if self.setting.horizon - self.left >= self._next_review or (
            arm != self._leader and calls >= self._next_rival_review
        ):
            self._review()

    def takes_grover(self, arm: int) -> bool:
        """Return whether the arm may run Grover circuits. A subclass may have a better way."""
        return True

    def _amplifies(self, arm: int) -> bool:
        is_ready = self._has_begun and not self._is_heavy and self.calls[arm] >= _FIRST_SAMPLES
        return is_ready and self.takes_grover(arm)

    def _depth_index(self, arm: int, batch: int, is_ahead: bool) -> int:
        """The next batch's place on the ladder of depths. Row 0 is direct samples."""
        calls, uniform = self.calls[arm], self.setting.rng.uniform
        if not self._amplifies(arm):
            tests = calls - self.samples[arm].count + batch
            share = _TESTS * (self._has_begun and not self._is_surely_heavy)
            share = _TESTS_WHEN_AHEAD if is_ahead else share
            if (
                calls < _FIRST_SAMPLES
                or tests > share * (calls + batch)
                or not self.takes_grover(arm)
            ):
                return 0
            return self._posterior(arm).best_depth_index(
                batch, batch, lightest=uniform(*_LIGHTEST_IN_TESTS)
            )
        posterior = self._posterior(arm)
        deepest = min(self.left, max(_DEEPEST_SHARE * calls, batch))
        lightest = uniform(*_LIGHTEST)
        if is_ahead:  # its calls cost no regret, so it also learns the noise for the others
            return posterior.best_depth_index(batch, deepest, lightest=lightest)
        level, factor = self.index(arm), self.factor(arm)
        return posterior.best_depth_index(
            batch, deepest, level=level, factor=factor, curiosity=0, lightest=lightest
        )

    def _posterior(self, arm: int) -> Posterior:
        if arm not in self._fresh:
            model, samples = self._noise.model(self._gates[arm]), self.samples[arm]
            if arm not in self._posteriors:
                self._posteriors[arm] = Posterior(model, _FINENESS, self._margin, _FAIRNESS)
            posterior = self._posteriors[arm]
            if posterior.calls < self.calls[arm]:
                posterior.set_direct(samples.count, samples.mean, samples.variance)
            posterior.adopt(model)
            posterior.refresh(self._noise.chances(arm))
            self._fresh.add(arm)
        return self._posteriors[arm]

    def _review(self) -> None:
        """Pool what is known of the noise, whenever all calls or the runner-up's have doubled."""
        leader, rival_calls = self._leader, heapq.nlargest(2, self.calls)[1]
        self._next_review = 2 * (self.setting.horizon - self.left)
        self._next_rival_review = max(_FIRST_SAMPLES, 2 * rival_calls)
        tested = [
            arm
            for arm in self._posteriors
            if len(self._posteriors[arm].data) > 1 and self.takes_grover(arm)
        ]
        self._noise.pool({arm: self._posterior(arm) for arm in tested})
        # Amplification measures a coin, so it gains less on rewards that vary less than one.
        spread = self._variance_over_a_coins()
        decay, gates = _HEAVY_DECAY * spread, self._gates[leader]
        heavy = self._noise.chance_above(decay, gates, fair=False)
        self._is_heavy = heavy > (_RESUME if self._is_heavy else _STOP)
        self._is_surely_heavy = self._noise.chance_above(decay / 2.5, gates, fair=True) > _CERTAIN
        self._is_light = self._noise.chance_above(decay / 2, gates, fair=True) < 1 - _CERTAIN
        self._has_begun = round(rival_calls * spread) >= _FIRST_SAMPLES
        if self._amplifies(leader) and self.calls[leader] > _CALLS_FOR_SHAPE:
            self._noise.learn_shape(leader, self._posterior(leader), gates)
        self._fresh.clear()
        self.epoch += 1

    def _variance_over_a_coins(self) -> float:
        own = coins = 0.1  # rewards that have not varied yet may be a coin's
        for samples in (self.samples[arm] for arm in self.samples if self.takes_grover(arm)):
            own += samples.count * samples.variance
            coins += samples.count * samples.mean * (1 - samples.mean)
        return own / coins
