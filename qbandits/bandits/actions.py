"""Infinite action sets, and the optimistic choice."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import scipy

from qbandits._base import checks, limits
from qbandits._base.checks import Floats

_TIE_TOLERANCE = 1e-14


@runtime_checkable
class ActionSet(Protocol):
    """An infinite set of actions, known through its optimistic choice."""

    @property
    def dimension(self) -> int:
        """The number of an action's coordinates."""
        ...

    @property
    def radius(self) -> float:
        """The largest norm of an action."""
        ...

    def optimistic(self, theta: Floats, spread: Floats) -> Floats:
        """Return the action x that maximises theta . x + |spread @ x|.

        Args:
            theta: The centre of the confidence ellipsoid, of length `dimension`.
            spread: A square matrix that gives the ellipsoid's shape. It may be zero.

        Returns:
            The action's coordinates.
        """
        ...


@dataclass(frozen=True)
class Ball:
    """An `ActionSet` of every action up to a given norm.

    Args:
        dimension: The number of an action's coordinates.
        radius: The largest norm.
    """

    dimension: int
    radius: float = 1.0

    def __post_init__(self) -> None:
        dimension = checks.whole("the dimension", self.dimension, 1, limits.DIMENSION)
        object.__setattr__(self, "dimension", dimension)
        object.__setattr__(self, "radius", checks.positive("the radius", self.radius))

    def optimistic(self, theta: Floats, spread: Floats) -> Floats:
        # x points at the farthest point of the ellipsoid theta + spread^T u, |u| <= 1. Along the
        # axes s, that has u_i = s_i theta_i / (t + s_0^2 - s_i^2) for the t >= 0 with |u| = 1.
        _, axes, basis = np.linalg.svd(spread)
        centre = basis @ theta
        pull, gaps = axes * centre, axes[0] ** 2 - axes**2

        def direction(shift: float) -> Floats:
            return np.asarray(pull / np.where(pull == 0, 1, shift + gaps))

        def excess(shift: float) -> float:
            return float(np.linalg.norm(direction(shift))) - 1

        least = max(0.0, float((np.abs(pull) - gaps).max()))
        if excess(least) > 0:
            most = 2 * float(np.linalg.norm(pull))
            unit = direction(scipy.optimize.brentq(excess, least, most, xtol=1e-300, maxiter=2000))
        else:
            unit = direction(least)
            if least == 0:  # theta has no part along the longest axis, which takes up the rest
                unit[0] = np.sqrt(max(0.0, 1 - float(unit @ unit)))
        farthest = (centre + axes * unit) @ basis
        length = np.linalg.norm(farthest)
        return np.asarray(self.radius * (farthest / length if length else basis[0]))


def quarter_circle(count: int = 50) -> Floats:
    """Return the paper's actions: unit vectors at equal angles from (1, 0) to (0, 1).

    Args:
        count: The number of actions, with both ends included.

    Returns:
        An array with a row for each action.
    """
    angles = np.linspace(0, np.pi / 2, checks.whole("the number of actions", count, 1, limits.ARMS))
    return np.column_stack([np.cos(angles), np.sin(angles)])


def first_best(scores: Floats) -> int:
    """Return the highest score's index. Ties go to the lowest, and rounding does not break them."""
    best = float(scores[scores.argmax()])
    return int((scores >= best - _TIE_TOLERANCE * abs(best)).argmax())
