"""Defaults and checks that the policies share."""

import numpy as np

from qbandits.bandits.actions import ActionSet
from qbandits.bandits.protocol import Setting
from qbandits.inputs import checks
from qbandits.inputs.checks import Floats
from qbandits.inputs.errors import InputError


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
