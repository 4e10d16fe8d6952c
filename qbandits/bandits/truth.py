"""What the stage loop, and no learner, may ask of a problem."""

from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.bandits.meter import arm_info
from qbandits.bandits.problems import ROUNDING, LinearBandit, MultiArmedBandit, Problem
from qbandits.bandits.protocol import Arm, Progress, Setting
from qbandits.circuit.oracle import Oracle
from qbandits.noise.model import ErrorModel

_built: WeakKeyDictionary[LinearBandit, dict[int, Oracle]] = WeakKeyDictionary()


def arm_count(problem: Problem) -> int | None:
    """None for an infinite action set."""
    if isinstance(problem, MultiArmedBandit):
        return len(problem.arms)
    return len(problem.actions) if isinstance(problem.actions, np.ndarray) else None


def setting_for(
    problem: Problem,
    horizon: int,
    rng: np.random.Generator,
    noise: ErrorModel | None = None,
    progress: Progress | None = None,
) -> Setting:
    """Return what a policy may know of `problem`, on an engine that states `noise`."""
    setting = partial(
        Setting,
        horizon,
        problem.reward_range,
        rng,
        _arms=arm_count(problem),
        _progress=progress or Progress(),
        _arm_info=lambda arm: arm_info(arm_oracle(problem, arm), noise),
    )
    if isinstance(problem, MultiArmedBandit):
        return setting(features=problem.features)
    features = problem.actions if isinstance(problem.actions, np.ndarray) else None
    return setting(problem.actions, problem.action_bound, problem.theta_bound, features=features)


def arm_mean(problem: Problem, arm: Arm) -> float:
    if isinstance(problem, MultiArmedBandit) or isinstance(problem.actions, np.ndarray):
        return float(problem.means[_index(arm, len(problem.means))])
    action, longest = checks.array("an action", arm, 1), problem.action_bound * (1 + ROUNDING)
    if len(action) != len(problem.theta) or np.linalg.norm(action) > longest:
        raise InputError(f"the policy chose {action.tolist()}, which is not an action")
    return float(problem.theta @ action)


def arm_oracle(problem: Problem, arm: Arm) -> Oracle:
    if isinstance(problem, MultiArmedBandit):
        return problem.arms[_index(arm, len(problem.arms))]
    mean = arm_mean(problem, arm)
    if isinstance(arm, np.ndarray):
        return linear_oracle(mean, problem.reward_range, problem.deviations)
    oracles = _built.setdefault(problem, {})
    if arm not in oracles:
        oracles[arm] = linear_oracle(mean, problem.reward_range, problem.deviations)
    return oracles[arm]


def widest_oracle(problem: Problem) -> Oracle:
    if isinstance(problem, MultiArmedBandit):
        return max(problem.arms, key=lambda arm: arm.num_qubits)
    return linear_oracle(problem.best_mean, problem.reward_range, problem.deviations)


def largest_variance(problem: Problem) -> float:
    if isinstance(problem, MultiArmedBandit):
        return max(arm.variance for arm in problem.arms)
    if problem.deviations:
        return float(problem.deviations[1] @ problem.deviations[0] ** 2)
    low, high = problem.reward_range
    if isinstance(problem.actions, np.ndarray):
        return float(((problem.means - low) * (high - problem.means)).max())
    return (high - low) ** 2 / 4


def linear_oracle(
    mean: float, reward_range: tuple[float, float], deviations: Sequence[Floats] | None
) -> Oracle:
    low, high = reward_range
    if deviations is not None:
        values, probabilities = np.clip(mean + deviations[0], low, high), deviations[1]
    else:
        chance = min(max((mean - low) / (high - low), 0.0), 1.0)
        values, probabilities = np.array([low, high]), np.array([1 - chance, chance])
    return Oracle.discrete(values, probabilities, reward_range=reward_range)


def _index(arm: Arm, count: int) -> int:
    if not isinstance(arm, (int, np.integer)) or not 0 <= arm < count:
        raise InputError(f"the policy chose arm {arm!r}; the arms are 0 to {count - 1}")
    return int(arm)
