"""What `QBayes` knows of arms with real-valued rewards, and whether it kicks or samples them."""

import math

import numpy as np

from qbandits._base.checks import Floats
from qbandits.bandits.protocol import Setting
from qbandits.estimators.bayes.kick_posterior import ERRORS, PRIOR, KickPosterior
from qbandits.estimators.bayes.summaries import expectile
from qbandits.estimators.protocol import Counts, DirectShots, KickShots, Request
from qbandits.policies.amplified_arms import AmplifiedArms
from qbandits.policies.sampled_arms import Optimism, SampledArms

# Higher than for Grover's iterate, since this posterior already allows for much misfit.
_KAPPA = 0.3
# The prior leans to light noise: a few wasted kicks cost less than a late start.
_PRIOR = PRIOR * np.maximum(ERRORS, 1e-4) ** -0.4
_PRIOR /= _PRIOR.sum()
# A shot takes a batch, or at most this share of the arm's calls so far.
_DEEPEST_SHARE = 0.25
# An arm's error per gate is a rung from another's with odds of 0.3, and so on.
_LIKENESS = 0.3 ** abs(np.subtract.outer(*[np.arange(len(ERRORS))] * 2))
_LIKENESS /= _LIKENESS.sum(axis=1, keepdims=True)
_OTHER_READOUT = 0.01  # the odds that its readout error is the other one
# Whatever the others say, an arm's own data can overrule them.
_OUTLIER, _OWN_PRIOR = 1e-6, 1e-4
# Direct samples that a call must be worth: for kicks to go on, and to start again. Misfit and
# the learning of the noise take about half of that worth.
_STOP, _RESUME = 1.8, 2.4
# Under heavy noise the leader tests it again, with this many times the root of its calls.
_TESTS, _TESTS_WHEN_AHEAD = 2.0, 20.0
_CURIOSITY = 0.1  # of an arm whose calls may cost regret
# The noise is pooled whenever the rounds have grown by a ratio, which is smaller early on.
_REVIEW_RATIO, _EARLY_REVIEW_RATIO, _EARLY_CALLS = 2.0, 1.2, 2000


def arms_for(setting: Setting) -> AmplifiedArms:
    """Return `KickedArms`, or its base if every arm is a coin, which needs no probe."""
    has_registers = any(setting.arm_info(arm).kick_gates for arm in range(setting.arms))
    return KickedArms(setting) if has_registers else AmplifiedArms(setting)


class KickedArms(AmplifiedArms):
    """Measures each register by kickback, unless Grover's iterate would tell more for a gate.

    Under noise too heavy for kicks to pay, direct samples take over. They are then taken at
    face value, since their bias is alike for like arms.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        infos = enumerate(map(setting.arm_info, range(setting.arms)))
        self._registers = {arm: KickPosterior(info) for arm, info in infos if info.kick_gates}
        self._kicked = set(self._registers)
        self._too_noisy: set[int] = set()
        self._trusted: dict[int, bool] = {}  # of the fresh posteriors: whether they trust samples
        self._kick_optimism = Optimism(setting.arms, _KAPPA)
        self._priors = dict.fromkeys(self._registers, _PRIOR)
        self._next_pooling = 0.0

    def takes_grover(self, arm: int) -> bool:
        return arm not in self._kicked

    def points(self, arm: int) -> Floats:
        if arm not in self._kicked:
            return super().points(arm)
        return self._register(arm, trusts_samples=arm in self._too_noisy).points

    def factor(self, arm: int) -> float:
        if arm not in self._kicked:
            return super().factor(arm)
        if arm in self._too_noisy or not self._registers[arm].kick_shots:
            return SampledArms.factor(self, arm)
        return self._kick_optimism.factor(arm, self.left)

    def request(self, arm: int, batch: int, is_ahead: bool) -> Request:
        if arm not in self._kicked or not self.calls[arm]:
            return super().request(arm, batch, is_ahead)
        if owed := self._registers[arm].owed(batch):
            return owed
        calls = self.calls[arm]
        deepest = min(self.left, max(_DEEPEST_SHARE * calls, batch, 5))
        if arm in self._too_noisy:
            allowed = (_TESTS_WHEN_AHEAD if is_ahead else _TESTS) * math.sqrt(calls)
            tests = int(min(batch, allowed - (calls - self.samples[arm].count)))
            if tests < allowed / 4 or calls < max(self.calls):
                return DirectShots(batch)
            return self._register(arm).best_shots(tests, min(deepest, tests), may_sample=False)
        if is_ahead:  # its calls cost no regret, so it also learns the noise for the others
            return self._register(arm).best_shots(batch, deepest)
        level = self._level(arm)
        return self._register(arm).best_shots(batch, deepest, level=level, curiosity=_CURIOSITY)

    def record(self, arm: int, request: Request, counts: Counts) -> None:
        if arm in self._registers and isinstance(request, DirectShots | KickShots):
            self._registers[arm].add(request, counts)
            self._trusted.pop(arm, None)
            if isinstance(request, DirectShots):
                self._choose_iterate(arm)
        if isinstance(request, KickShots):
            self.charge(arm, request.shots * (2 * request.reflections + 1))
        else:
            super().record(arm, request, counts)
        self._kick_optimism.set_calls(arm, self.calls[arm])
        if self.setting.horizon - self.left >= self._next_pooling:
            self._pool_noise()

    def _level(self, arm: int) -> float:
        """Return the mean that the arm's next shots should rule out.

        In the end that is the leader's. Aiming only at the index would peel off thin layers.
        """
        leader = max(range(self.setting.arms), key=self.calls.__getitem__)
        own, leaders = (expectile(self.points(each), 1.0) for each in (arm, leader))
        return min(max(leaders, (own + self.index(arm)) / 2), self.index(arm))

    def _choose_iterate(self, arm: int) -> None:
        is_kicked = arm in self._kicked
        if self._registers[arm].beats_grover(is_kicked=is_kicked) != is_kicked:
            self._kicked ^= {arm}
            self.epoch += 1

    def _register(self, arm: int, trusts_samples: bool = False) -> KickPosterior:
        register = self._registers[arm]
        if self._trusted.get(arm) is not trusts_samples:
            register.refresh(self._priors[arm], trusts_samples=trusts_samples)
            self._trusted[arm] = trusts_samples
        return register

    def _pool_noise(self) -> None:
        """Give each register the others' evidence of the noise, and judge whether kicks pay."""
        played = self.setting.horizon - self.left
        self._next_pooling = played * (
            _EARLY_REVIEW_RATIO if played < _EARLY_CALLS else _REVIEW_RATIO
        )
        tested = [arm for arm, register in self._registers.items() if register.kick_shots]
        logs = {arm: _blurred(self._register(arm).evidence) for arm in tested}
        if not logs:
            return
        pooled = np.sum(list(logs.values()), axis=0)
        belief = _belief(pooled)
        for arm, register in self._registers.items():
            self._priors[arm] = _belief(pooled - logs.get(arm, 0.0)) + _OWN_PRIOR * _PRIOR
            gain = register.gain_over_samples(belief)
            if gain < _STOP:
                self._too_noisy.add(arm)
            elif gain > _RESUME:
                self._too_noisy.discard(arm)
        self._trusted.clear()
        self._indices.clear()
        self.epoch += 1


def _blurred(evidence: Floats) -> Floats:
    """Return the log likelihood that one arm's `evidence` gives another's noise."""
    alike = evidence @ _LIKENESS.T / evidence.max()
    return np.asarray(np.log(alike + _OTHER_READOUT * alike[::-1] + _OUTLIER))


def _belief(logs: Floats) -> Floats:
    weights = _PRIOR * np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
