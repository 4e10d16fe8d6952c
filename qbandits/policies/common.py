"""Defaults, checks and the linear prior that the policies share."""

from typing import NamedTuple

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.bandits.actions import ActionSet
from qbandits.bandits.protocol import Setting

# A mean that is uniform on its range has this precision. It counts once, shared by the actions.
_RANGE_PRECISION = 12.0


def check_delta(delta: float | None) -> None:
    if delta is not None:
        checks.failure_probability(delta)


def delta_per_estimate(delta: float | None, horizon: int, shared_by: float = 1) -> float:
    """`delta` split evenly; by default 1/T for each estimate."""
    return 1 / max(horizon, 2) if delta is None else delta / max(shared_by, 1)


def action_set(setting: Setting) -> Floats | ActionSet:
    if setting.actions is None:
        raise InputError("this policy is for linear problems; give actions and theta")
    return setting.actions


def action_matrix(setting: Setting) -> Floats:
    count = setting.arms  # refuses an infinite set
    return np.array(action_set(setting)).reshape(count, -1)


class LinearPrior(NamedTuple):
    """With the reward range mapped to [0, 1], the means are centres + features @ w, w ~ N(0, I)."""

    centres: Floats
    features: Floats


def linear_prior(setting: Setting) -> LinearPrior:
    """theta ~ N(0, S^2 I / r), for actions of rank r, and the means lie about their range.

    So no choice depends on the units of the rewards or the actions, and a loose S does no harm.
    """
    actions = action_matrix(setting) * (setting.theta_bound / setting.reward_span)
    origin = -setting.reward_range[0] / setting.reward_span
    basis, lengths, _ = np.linalg.svd(actions, full_matrices=False)
    rank = max(1, int((lengths > lengths[0] * max(actions.shape) * np.finfo(float).eps).sum()))
    basis, variances = basis[:, :rank], lengths[:rank] ** 2 / rank
    # The signs that an SVD gives are arbitrary, and a seed's run must not depend on them.
    basis = basis * np.sign(basis[np.abs(basis).argmax(axis=0), range(rank)])
    each = _RANGE_PRECISION / len(actions)
    variances = variances / (1 + each * variances)
    centres = origin + basis @ (variances * each * (0.5 - origin) * basis.sum(axis=0))
    return LinearPrior(centres, np.ascontiguousarray(basis * np.sqrt(variances)))
