"""The estimators that have a name."""

from qbandits.estimators.adaptive import AdaptiveEstimator
from qbandits.estimators.bayes.estimator import BayesEstimator
from qbandits.estimators.qae import QAEEstimator
from qbandits.estimators.variance import VarianceEstimator

ESTIMATORS: dict[str, type] = {
    "qae": QAEEstimator,
    "variance": VarianceEstimator,
    "adaptive": AdaptiveEstimator,
    "bayes": BayesEstimator,
}
