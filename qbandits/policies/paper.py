"""The four algorithms of Wan et al."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.bandits.actions import first_best
from qbandits.bandits.protocol import Arm, Play, Query, Setting
from qbandits.estimators.protocol import Estimator
from qbandits.estimators.qae import QAEEstimator
from qbandits.estimators.variance import VarianceEstimator, check_sigma, sigma_or_default
from qbandits.policies.common import action_set, check_delta, delta_per_estimate


def _halving_stages(setting: Setting, radius: float, delta: float | None, qmc: Estimator) -> Play:
    delta = delta_per_estimate(delta, setting.horizon)
    radii = np.full(setting.arms, float(radius))
    means = np.zeros(setting.arms)
    for arm in range(setting.arms):
        means[arm] = (yield Query(arm, radii[arm], delta, qmc)).value
    while True:
        arm = first_best(means + radii)
        radii[arm] /= 2
        means[arm] = (yield Query(arm, radii[arm], delta, qmc)).value


@dataclass(frozen=True, kw_only=True)
class QUCB:
    """The paper's Algorithm 1, for bounded rewards.

    Each stage takes the arm with the highest estimate + radius, halves its radius, and estimates
    it afresh.

    Args:
        delta: Each estimate's failure probability. By default, 1/T.
        estimator: What estimates a stage's mean. By default, the paper's QMC1.
    """

    classical: ClassVar[bool] = False
    delta: float | None = None
    estimator: Estimator = field(default=QAEEstimator())

    def __post_init__(self) -> None:
        check_delta(self.delta)

    def play(self, setting: Setting) -> Play:
        return _halving_stages(setting, setting.reward_span, self.delta, self.estimator)


@dataclass(frozen=True, kw_only=True)
class QUCB2:
    """The paper's Algorithm 3: `QUCB` with QMC2, from a radius of 2 sigma.

    Args:
        sigma: A bound on every reward's standard deviation. By default, half the reward range.
        delta: Each estimate's failure probability. By default, 1/T.
    """

    classical: ClassVar[bool] = False
    sigma: float | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        check_sigma(self.sigma)
        check_delta(self.delta)

    def play(self, setting: Setting) -> Play:
        sigma = sigma_or_default(self.sigma, setting.reward_range)
        return _halving_stages(setting, 2 * sigma, self.delta, VarianceEstimator(sigma))


@dataclass(frozen=True, kw_only=True)
class _WeightedLeastSquares:
    classical: ClassVar[bool] = False
    delta: float | None = None
    radius: str = "appendix"

    def __post_init__(self) -> None:
        check_delta(self.delta)
        checks.one_of("radius", self.radius, ("appendix", "main"))

    def _stages(self, setting: Setting, ridge: float, scale: float, qmc: Estimator) -> Play:
        actions = action_set(setting)
        dimension = actions.shape[1] if isinstance(actions, np.ndarray) else actions.dimension
        reach = setting.action_bound * setting.horizon / min(scale, 1)
        delta = delta_per_estimate(
            self.delta, setting.horizon, stage_bound(dimension, reach, ridge)
        )
        # V = R^T R and V theta = R^T z. V's entries reach T^2, so only [R | z] is kept.
        stacked = math.sqrt(ridge) * np.eye(dimension + 1, k=-1)
        new_row, system, upper = stacked[0], stacked[1:], np.triu(np.ones_like(stacked[1:]))
        root = system[:, :-1]
        stages = 0
        while True:
            inverse = np.linalg.inv(root)
            if self.radius == "main":
                error_norm = float(dimension)
            else:
                error_norm = max(0.0, 1 - ridge / float(np.linalg.svdvals(root)[0]) ** 2)
            radius = math.sqrt(ridge) * setting.theta_bound + math.sqrt(stages * error_norm)
            arm, action = _optimistic(setting, inverse @ system[:, -1], radius * inverse.T)
            scaled = action @ inverse
            epsilon = math.sqrt(scaled @ scaled)
            if epsilon == 0:  # a zero action teaches nothing, so it would be chosen for ever
                return arm
            estimate = yield Query(arm, epsilon, delta, qmc)
            new_row[:-1], new_row[-1] = action / epsilon, estimate.value / epsilon
            # The raw form is transposed, and has reflectors where R has zeros.
            system[:] = np.linalg.qr(stacked, mode="raw")[0].T[:-1] * upper
            stages += 1


@dataclass(frozen=True, kw_only=True)
class QLinUCB(_WeightedLeastSquares):
    """The paper's Algorithm 2, for bounded rewards.

    A stage estimates the optimistic action x to within epsilon = |x|_(V^-1), and adds
    x x^T / epsilon^2 to V, which doubles det V. After s stages the confidence radius is
    sqrt(lambda) S + sqrt(s c).

    Args:
        delta: The failure probability that the at most m stages share. By default, m/T.
        radius: "appendix" for c = 1 - lambda / lambda_max(V), or "main" for the main text's c = d.
        regularization: The ridge, lambda.
        estimator: What estimates a stage's mean. By default, the paper's QMC1.
    """

    regularization: float = 1.0
    estimator: Estimator = field(default=QAEEstimator())

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("regularization", self.regularization)

    def play(self, setting: Setting) -> Play:
        return self._stages(setting, self.regularization, setting.reward_span, self.estimator)


@dataclass(frozen=True, kw_only=True)
class QLinUCB2(_WeightedLeastSquares):
    """The paper's Algorithm 4: `QLinUCB` with QMC2, for rewards of bounded variance.

    Args:
        delta: The failure probability that the at most m stages share. By default, m/T.
        radius: "appendix" for c = 1 - lambda / lambda_max(V), or "main" for the main text's c = d.
        sigma: A bound on every reward's standard deviation. By default, half the reward range.
        regularization: The ridge, lambda, which must exceed L^2 / (16 sigma^2). By default,
            max(1, L^2 / (4 sigma^2)).
    """

    sigma: float | None = None
    regularization: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sigma(self.sigma)
        if self.regularization is not None:
            checks.positive("regularization", self.regularization)

    def play(self, setting: Setting) -> Play:
        sigma = sigma_or_default(self.sigma, setting.reward_range)
        least = (setting.action_bound / (4 * sigma)) ** 2
        ridge = self.regularization or max(1.0, 4 * least)
        if ridge <= least:
            raise InputError(f"regularization must exceed L^2 / (16 sigma^2) = {least:.6g}")
        return self._stages(setting, ridge, sigma, VarianceEstimator(sigma))


def stage_bound(dimension: int, reach: float, ridge: float) -> float:
    """Return m = d log2(L^2 T^2 / (d lambda) + 1), where `reach` is L T."""
    return dimension * math.log2(reach**2 / (dimension * ridge) + 1)


def _optimistic(setting: Setting, theta: Floats, spread: Floats) -> tuple[Arm, Floats]:
    actions = action_set(setting)
    if not isinstance(actions, np.ndarray):
        action = np.asarray(actions.optimistic(theta, spread), dtype=float)
        return action, action
    index = first_best(actions @ theta + np.sqrt(np.square(actions @ spread.T).sum(axis=1)))
    return index, actions[index]
