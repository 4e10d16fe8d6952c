"""The Bayesian estimator, which fits the noise beside the mean."""

from dataclasses import dataclass
from typing import ClassVar

from qbandits.estimators.protocol import ArmInfo, Estimation


@dataclass(frozen=True)
class BayesEstimator:
    """Fits the mean and the noise together, to circuits of many depths.

    They are Grover circuits for a coin. For a register they are phase kickback and direct samples,
    unless Grover's iterate tells more.

    It is told nothing of the noise, and the estimate's `noise` is what it learnt. The interval
    holds 1 - delta of the posterior, so it rests on a model, where `AdaptiveEstimator`'s is
    proved. Estimation stops when it is 2 epsilon wide, or with `at_floor` and a `reason` when
    more shots no longer shrink it.
    """

    fits_curve: ClassVar[bool] = True
    revision: ClassVar[int] = 2

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        from qbandits.estimators.bayes.fitting import estimate  # Numba is slow to import

        return (yield from estimate(epsilon, delta, arm))
