"""Classical baselines. A round measures the arm's oracle once, under the engine's noise.

Kernels are imported on first use, since loading the compiler takes a while.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.bandits.protocol import Play, Rounds, Setting, Stretches
from qbandits.estimators.variance import check_sigma, sigma_or_default
from qbandits.policies.common import action_matrix, check_delta, delta_per_estimate, linear_prior


def _check_horizon(setting: Setting) -> None:
    if setting.horizon > limits.CLASSICAL_HORIZON:
        raise InputError(
            f"a classical policy plays every round, and a horizon of {setting.horizon:,} is past "
            f"its limit of {limits.CLASSICAL_HORIZON:,}"
        )


def rounds_of(setting: Setting, kernel: Callable[..., int], *state: Any) -> Rounds:
    """Return the move that runs `kernel(tape, rounds, *state)`."""
    _check_horizon(setting)
    return Rounds(lambda tape, rounds: kernel(tape, rounds, *state))


def _forever(setting: Setting, kernel: Callable[..., int], *state: Any) -> Play:
    move = rounds_of(setting, kernel, *state)
    while True:
        yield move


class _Classical:
    classical: ClassVar[bool] = True


@dataclass(frozen=True)
class Uniform(_Classical):
    """An arm at random, every round."""

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import uniform

        return _forever(setting, uniform, setting.rng, setting.arms)


@dataclass(frozen=True, kw_only=True)
class UCB(_Classical):
    """Lattimore and Szepesvari's UCB (Theorem 7.1): mean + s sqrt(2 ln(1/delta) / n).

    Args:
        delta: Each bound's failure probability. By default, 1/T^2.
        noise_scale: s over the reward range's width. 1 is the theorem as stated, and 0.5 is the
            least that holds for all bounded rewards.
    """

    delta: float | None = None
    noise_scale: float = 1.0

    def __post_init__(self) -> None:
        check_delta(self.delta)
        checks.positive("noise_scale", self.noise_scale)

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import ucb

        delta = delta_per_estimate(self.delta, setting.horizon**2)
        bonus = self.noise_scale * setting.reward_span * math.sqrt(-2 * math.log(delta))
        pulls, sums = np.zeros((2, setting.arms))
        return _forever(setting, ucb, pulls, sums, np.full(setting.arms, np.inf), bonus)


@dataclass(frozen=True)
class KLUCB(_Classical):
    """Garivier and Cappe's KL-UCB: in round t, the largest q with n kl(mean, q) <= ln t."""

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import klucb

        pulls, sums = np.zeros((2, setting.arms))
        return _forever(setting, klucb, pulls, sums, setting.reward_range[0], setting.reward_span)


@dataclass(frozen=True)
class ThompsonSampling(_Classical):
    """Beta posteriors from a uniform prior.

    A reward inside its range counts as a win with the matching probability (Agrawal and Goyal).
    """

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import thompson

        counts, low = np.ones((setting.arms, 2)), setting.reward_range[0]
        return _forever(setting, thompson, setting.rng, counts, low, setting.reward_span)


@dataclass(frozen=True, kw_only=True)
class RobustUCB(_Classical):
    """UCB under bounded variance: Catoni's mean + sigma sqrt(2 l / (n - 2 l)), l = ln(1/delta).

    Args:
        sigma: A bound on every reward's standard deviation. By default, half the reward range.
        delta: Each bound's failure probability. By default, 1/T.
    """

    sigma: float | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        check_sigma(self.sigma)
        check_delta(self.delta)

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import robust_ucb

        sigma = float(sigma_or_default(self.sigma, setting.reward_range))
        log_term = -math.log(delta_per_estimate(self.delta, setting.horizon))
        seen, arms = np.zeros((setting.arms, 2, 4)), np.zeros((4, setting.arms))
        arms[3] = np.inf
        while True:
            yield rounds_of(setting, robust_ucb, seen, arms, sigma, log_term)
            if arms[1].max() == seen.shape[2]:  # room for more distinct rewards
                seen = np.concatenate([seen, np.zeros_like(seen)], axis=2)


@dataclass(frozen=True, kw_only=True)
class LinUCB(_Classical):
    """Lattimore and Szepesvari's LinUCB (Theorem 19.2), with the radius of their Theorem 20.5.

    That is sqrt(lambda) S + s sqrt(2 ln(1/delta) + ln(det V / lambda^d)).

    Args:
        delta: The chance that the confidence ellipsoid ever misses. By default, 1/T.
        regularization: The ridge, lambda.
        noise_scale: s over the reward range's width. 1 is the theorem as stated, and 0.5 is the
            least that holds for all bounded rewards.
    """

    delta: float | None = None
    regularization: float = 1.0
    noise_scale: float = 1.0

    def __post_init__(self) -> None:
        check_delta(self.delta)
        checks.positive("regularization", self.regularization)
        checks.positive("noise_scale", self.noise_scale)

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.linear_kernels import linucb

        columns, ridge = action_matrix(setting).T.copy(), math.sqrt(self.regularization)
        arms = np.array([np.zeros(setting.arms), (columns**2).sum(axis=0) / self.regularization])
        log_terms = np.array([-2 * math.log(delta_per_estimate(self.delta, setting.horizon))])
        radius = ridge * setting.theta_bound, self.noise_scale * setting.reward_span
        root = ridge * np.eye(len(columns))
        return _forever(setting, linucb, columns, root, arms, log_terms, *radius)


@dataclass(frozen=True, kw_only=True)
class LinearThompsonSampling(_Classical):
    """Plays the best action for a draw from N(ridge estimate, s^2 V^-1).

    Args:
        regularization: The ridge, lambda.
        noise_scale: s over the reward range's width. No bounded reward deviates by more than 0.5.
    """

    regularization: float = 1.0
    noise_scale: float = 0.5

    def __post_init__(self) -> None:
        checks.positive("regularization", self.regularization)
        checks.positive("noise_scale", self.noise_scale)

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.linear_kernels import lints

        columns = action_matrix(setting).T.copy()
        root, moments = (
            math.sqrt(self.regularization) * np.eye(len(columns)),
            np.zeros(len(columns)),
        )
        scale = self.noise_scale * setting.reward_span
        return _forever(setting, lints, setting.rng, columns, root, moments, scale)


@dataclass(frozen=True)
class AdaUCB(_Classical):
    """Lattimore's AdaUCB, with each arm's own variance: the strongest UCB here.

    The index is the u with (u - mean)^2 = 2 V ln(1 + T / 6H) / n, where H is the sum over arms
    j of min(n, sqrt(n n_j)). V is the variance that the arm's rewards would have if enough of
    them moved to the top of the range to take the mean 85% of the way to u. So V cannot collapse
    while a rare high reward is yet to be seen.
    """

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.arm_kernels import CEILINGS, adaucb

        _check_horizon(setting)
        tally = np.zeros((CEILINGS + 1, setting.arms))
        tally[CEILINGS] = np.inf
        scales = float(setting.horizon), setting.reward_range[0], setting.reward_span
        move = Stretches(partial(adaucb, tally, *scales))
        while True:
            yield move


@dataclass(frozen=True, kw_only=True)
class WeightedLinearThompsonSampling(_Classical):
    """Linear Thompson sampling, with each action weighted by one over its fitted variance.

    That variance is a coin's at the fitted mean, times the rewards' measured scatter over a coin's.
    After t rounds, a draw is kept for up to 1 + t/2000 rounds, but never for so long that the
    played action's precision would grow by more than a tenth.

    Args:
        noise_scale: A draw's spread over the posterior's, at first. It falls as 1 - t/T.
    """

    noise_scale: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("noise_scale", self.noise_scale)

    def play(self, setting: Setting) -> Play:
        from qbandits.policies.linear_kernels import Fit, Samples, weighted_lints

        centres, features = linear_prior(setting)
        weights, worths = np.ones((2, setting.arms))
        fit = Fit(centres, features.T.copy(), np.eye(features.shape[1] + 1), weights, worths)
        state = setting.rng, fit, Samples(*np.zeros((3, setting.arms))), np.zeros(4, dtype=np.int64)
        scales = setting.reward_range[0], setting.reward_span, float(self.noise_scale)
        return _forever(setting, weighted_lints, *state, setting.horizon, *scales)
