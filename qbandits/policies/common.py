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
_TIE = 1e-6


def check_delta(delta: float | None) -> None:
    if delta is not None:
        checks.failure_probability(delta)


def delta_per_estimate(delta: float | None, horizon: int, shared_by: float = 1) -> float:
    """Return `delta` split evenly, or by default 1/T for each estimate."""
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


def _canonical_basis(columns: Floats) -> Floats:
    """Return an orthonormal basis that depends only on the span of these orthonormal columns.

    An SVD's signs are arbitrary, and so are its axes where singular values tie. They differ
    between processors, and a seed's run must not. This is Gram-Schmidt on the longest rows.
    """
    rest, axes = columns.copy(), []
    for _ in range(columns.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        pivot = (lengths >= (1 - _TIE) * lengths.max()).argmax()
        axes.append(rest[pivot] / lengths[pivot])
        rest -= np.outer(rest @ axes[-1], axes[-1])
    return np.asarray(columns @ np.transpose(axes))


def linear_prior(setting: Setting) -> LinearPrior:
    """Return the prior: theta ~ N(0, S^2 I / r) for actions of rank r, and means near their range.

    So no choice depends on the units of the rewards or the actions, and a loose S does no harm.
    """
    actions = action_matrix(setting) * (setting.theta_bound / setting.reward_span)
    origin = -setting.reward_range[0] / setting.reward_span
    basis, lengths, _ = np.linalg.svd(actions, full_matrices=False)
    rank = max(1, int((lengths > lengths[0] * max(actions.shape) * np.finfo(float).eps).sum()))
    basis, variances = basis[:, :rank], lengths[:rank] ** 2 / rank
    ends = np.flatnonzero(-np.diff(lengths[:rank]) > _TIE * lengths[1:rank]) + 1
    basis = np.hstack([_canonical_basis(part) for part in np.split(basis, ends, axis=1)])
    each = _RANGE_PRECISION / len(actions)
    variances = variances / (1 + each * variances)
    centres = origin + basis @ (variances * each * (0.5 - origin) * basis.sum(axis=0))
    return LinearPrior(centres, np.ascontiguousarray(basis * np.sqrt(variances)))
