"""The adaptive estimator: shallow Grover circuits, with intervals proved for known noise."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.circuit.gates import Placement
from qbandits.estimators.protocol import ArmInfo, Estimation
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model, budget
from qbandits.routing.plan import plan_for

# Odd depths about 6% apart: fine enough to dodge aliases, few enough for data to pool.
_LADDER = np.unique(2 * np.floor(1.06 ** np.arange(480) / 2) + 1)
# Information per call goes as L v^2, which peaks where the visibility v is exp(-1/2).
_LEAST_VISIBILITY = np.exp(-0.5)
_WIDEST_OFFSET = 0.25


class Brackets(NamedTuple):
    """Per depth L: P(1) lies within centre + gain x +- (gain_slack |x| + offset_slack).

    Here x = -cos(2 L theta) / 2, so that P(1) = 1/2 + x without noise. Each field is a column.
    """

    depth: Floats
    centre: Floats
    gain: Floats
    gain_slack: Floats
    offset_slack: Floats

    def take(self, rows: slice | list[int]) -> "Brackets":
        return Brackets(*(column[rows] for column in self))

    def at(self, signal: Floats) -> tuple[Floats, Floats]:
        """Return the middle and the half-width of the bracket."""
        return self.centre + self.gain * signal, self.gain_slack * np.abs(
            signal
        ) + self.offset_slack

    @property
    def is_exact(self) -> bool:
        return not (self.gain_slack.any() or self.offset_slack.any())


def usable_depths(arm: ArmInfo, noise: ErrorModel | None, margin: float) -> Brackets:
    """Return the brackets of depths worth running, for errors within `margin` of `noise`."""
    if noise is None:
        raise InputError(
            "the adaptive estimator must know the noise, and this engine does not state it; "
            'give the engine noise=, or the learner assumed_noise= ("none" for no noise)'
        )
    if noise.has_custom_passes:
        raise InputError("the errors of custom noise passes cannot be bounded; set assumed_noise")
    once, repeated, objective = arm.oracle_gates, arm.iterate_gates, arm.objective
    if noise.calibration is not None:
        assert arm.outline is not None
        plan = plan_for(noise.calibration, arm.outline)
        (once, repeated), (objective,) = plan.gate_counts, plan.measured
    measured = Counter(once) + Counter({("measure", (objective,)): 1})
    gates = frozenset(measured.items()), frozenset(repeated.items())
    return _usable_depths(noise, *gates, arm.num_qubits, objective, margin)


@lru_cache(maxsize=256)
def _usable_depths(
    noise: ErrorModel,
    once: frozenset[tuple[Placement, int]],
    repeated: frozenset[tuple[Placement, int]],
    width: int,
    objective: int,
    margin: float,
) -> Brackets:
    def totals(scale: float) -> Floats:
        # Sorted, since a set's order, and so a sum's rounding, differs between processes.
        first, each = (budget(noise, dict(sorted(g)), width, scale) for g in (once, repeated))
        return np.asarray(np.array(first)[:, None] + np.outer(each, (_LADDER - 1) / 2))

    most_mixing, faults, remainder = totals(1 / (1 - margin))
    dimmest, brightest = np.exp(-most_mixing), np.exp(-totals(1 - margin)[0])
    intact = np.exp(-faults)
    (_, down), (up, _) = noise.readout(objective)
    contrast = 1 - up - down
    visibility = intact * (brightest + dimmest) / 2
    offset = brightest * (1 - intact) / 2 + remainder
    worthwhile = (visibility >= _LEAST_VISIBILITY * visibility[0]) & (offset <= _WIDEST_OFFSET)
    columns = (
        _LADDER,
        np.full(len(_LADDER), up + contrast / 2),
        contrast * visibility,
        abs(contrast) * intact * (brightest - dimmest) / 2,
        abs(contrast) * offset + max(up, down) * margin / (1 - margin),
    )
    count = max(1, int(np.cumprod(worthwhile & (visibility > 0)).sum()))
    return Brackets(*(column[:count, None] for column in columns))


@dataclass(frozen=True, kw_only=True)
class NoiseBelief:
    """What a learner assumes of the noise, as `AdaptiveEstimator` explains."""

    assumed_noise: NoiseLike = None
    margin: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= checks.number("margin", self.margin) < 1:
            raise InputError(f"margin must be at least 0 and below 1, not {self.margin:g}")
        _ = self.believed_noise  # so that an unknown preset is refused now

    @cached_property
    def believed_noise(self) -> ErrorModel | None:
        """`assumed_noise`, read gate by gate. None leaves it to the engine."""
        return None if self.assumed_noise is None else as_error_model(self.assumed_noise)


def brackets_for(belief: NoiseBelief, arm: ArmInfo) -> Brackets:
    """Return the depths worth running on `arm`, with what each may read under the assumed noise."""
    return usable_depths(arm, belief.believed_noise or arm.noise, belief.margin)


@dataclass(frozen=True, kw_only=True)
class AdaptiveEstimator(NoiseBelief):
    """Measures the objective qubit after L = 2k + 1 calls: P(1) = 1/2 - (v/2) cos(2 L theta).

    The interval holds at all times, except with probability delta. Estimation stops when it is
    2 epsilon wide, or with `at_floor` set when noise keeps it from shrinking.

    Args:
        assumed_noise: The noise that the intervals allow for. By default, the engine's.
        margin: With a margin m, intervals hold for true error rates from 1 - m to 1 / (1 - m)
            times the assumed ones.
    """

    def estimate(self, epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
        from qbandits.estimators.confidence_set import Tracker  # Numba is slow to import

        tracker = Tracker(partial(brackets_for, self))
        while True:
            found = yield from tracker.estimate(epsilon, delta, arm)
            if found.high - found.low <= 2 * epsilon:
                value = min(max(found.value, found.high - epsilon), found.low + epsilon)
                return replace(found, value=value, at_floor=False)
            if found.at_floor:
                return found
