"""The engines that have a name."""

from collections.abc import Callable
from typing import Any

from qbandits._base import checks
from qbandits.engines.aer import AerEngine
from qbandits.engines.analytic import AnalyticEngine
from qbandits.engines.default import AerBlockEngine
from qbandits.engines.protocol import ExactEngine
from qbandits.noise.model import ErrorModel, NoiseLike

ENGINES: dict[str, Callable[[Any], ExactEngine]] = {
    "aer-blocks": AerBlockEngine,
    "aer": AerEngine,
    "analytic": AnalyticEngine,
}


def make_engine(name: str, noise: NoiseLike | ErrorModel) -> ExactEngine:
    return ENGINES[checks.one_of("engine", name, ENGINES)](noise)
