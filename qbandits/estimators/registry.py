"""The estimators that have a name."""

from qbandits.estimators.adaptive import AdaptiveEstimator
from qbandits.estimators.bayes.estimator import BayesEstimator
from qbandits.estimators.published import IterativeEstimator, MaximumLikelihoodEstimator
from qbandits.estimators.qae import QAEEstimator
from qbandits.estimators.sampling import SamplingEstimator
from qbandits.estimators.variance import VarianceEstimator

ESTIMATORS: dict[str, type] = {
    "qae": QAEEstimator,
    "variance": VarianceEstimator,
    "adaptive": AdaptiveEstimator,
    "bayes": BayesEstimator,
    "iqae": IterativeEstimator,
    "mlae": MaximumLikelihoodEstimator,
    "sampling": SamplingEstimator,
}
