"""Families of problems, of which each run of an experiment draws its own instance."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, error_context
from qbandits.bandits.problems import (
    LinearBandit,
    MultiArmedBandit,
    Problem,
    Tag,
    check_problem,
    check_tags,
)

_THETA_LENGTH = 0.8


class Family:
    """A problem that each run of an `Experiment` draws anew.

    Run i of every policy, noise model and horizon meets the same instance, so policies can be
    compared in pairs, and the mean of the runs' regrets is the Bayesian regret.

    Args:
        draw: A function from a `numpy.random.Generator` to a `MultiArmedBandit` or a
            `LinearBandit`. It must take all its randomness from that generator, and always
            return the same kind of problem.
        name: The label in tables and plots. By default, the function's name.
        tags: The family's parameters, such as `{"dimension": 4}`, for tables and `plot_tag`.
    """

    _stream: tuple[int, ...] = (0,)  # with the seed and the run, this seeds an instance

    def __init__(
        self,
        draw: Callable[[np.random.Generator], Problem],
        *,
        name: str = "",
        tags: Mapping[str, Tag] | None = None,
    ) -> None:
        if not callable(draw):
            raise InputError(f"draw must be a function from a generator to a problem, not {draw!r}")
        self._function = draw
        own_name = getattr(draw, "__name__", "")
        self.name = name or (own_name if own_name.isidentifier() else "family")
        self.tags = check_tags(tags)

    def __repr__(self) -> str:
        return f"Family({self.name!r})"

    def draw(self, seed: int, run: int) -> Problem:
        """Return the instance that one run meets.

        Args:
            seed: The experiment's seed.
            run: The run's index, from 0.

        Returns:
            The same problem whenever the seed and the run are the same.
        """
        problem = self._instance(seed, run)
        if (kind := _kind(problem)) != (first := _kind(self._example)):
            raise InputError(
                f"the family {self.name!r} drew both {first} and {kind}; make a family for each"
            )
        return problem

    @cached_property
    def _example(self) -> Problem:
        return self._instance(0, 0)

    def _instance(self, seed: int, run: int) -> Problem:
        key = *self._stream, checks.whole("the run", run, 0, limits.RUNS)
        rng = np.random.default_rng(np.random.SeedSequence(checks.seed(seed), spawn_key=key))
        with error_context(f"the family {self.name!r}"):
            problem = self._function(rng)
            check_problem(problem)
        return problem


class RandomArms(Family):
    """A `Family` of Bernoulli arms whose means are uniform on [0, 1].

    Args:
        arms: The number of arms, which is also the tag `arms`.
        name: The label in tables and plots.
        tags: Further tags.
    """

    def __init__(self, arms: int, *, name: str = "", tags: Mapping[str, Tag] | None = None) -> None:
        self.arms = checks.whole("the number of arms", arms, 1, limits.ARMS)
        self._stream = (self.arms,)
        name = name or f"{self.arms} random arm{'s' * (self.arms > 1)}"
        super().__init__(self._coins, name=name, tags={"arms": self.arms} | check_tags(tags))

    def __repr__(self) -> str:
        return f"RandomArms({self.arms})"

    def _coins(self, rng: np.random.Generator) -> MultiArmedBandit:
        return MultiArmedBandit(rng.random(self.arms).tolist(), name=self.name)


class RandomLinear(Family):
    """A `Family` of linear problems with unit actions, a theta of length 0.8, and rewards 0 or 1.

    The directions of the actions and of theta are uniform within the positive orthant.

    Args:
        dimension: The length of an action, which is also the tag `dimension`.
        actions: The number of actions, which is also the tag `arms`.
        name: The label in tables and plots.
        tags: Further tags.
    """

    def __init__(
        self,
        dimension: int,
        actions: int = 50,
        *,
        name: str = "",
        tags: Mapping[str, Tag] | None = None,
    ) -> None:
        self.dimension = checks.whole("the dimension", dimension, 1, limits.DIMENSION)
        self.actions = checks.whole("the number of actions", actions, 1, limits.ARMS)
        self._stream = (0, self.dimension, self.actions)
        name = name or f"{self.actions} random actions in {self.dimension} dimensions"
        own: dict[str, Tag] = {"dimension": self.dimension, "arms": self.actions}
        super().__init__(self._directions, name=name, tags=own | check_tags(tags))

    def __repr__(self) -> str:
        return f"RandomLinear({self.dimension}, actions={self.actions})"

    def _directions(self, rng: np.random.Generator) -> LinearBandit:
        vectors = np.abs(rng.standard_normal((1 + self.actions, self.dimension)))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        theta, actions = _THETA_LENGTH * vectors[0], vectors[1:]
        return LinearBandit(actions, theta, action_bound=1.0, name=self.name)


def users_draw(problem: Problem | Family) -> Callable[[np.random.Generator], Problem] | None:
    """The function that draws a user's own family. None for any other problem."""
    if not isinstance(problem, Family) or isinstance(problem, RandomArms | RandomLinear):
        return None
    return problem._function  # noqa: SLF001 (this module's own class)


def is_linear(problem: Problem | Family) -> bool:
    return isinstance(_example_of(problem), LinearBandit)


def has_infinite_actions(problem: Problem | Family) -> bool:
    example = _example_of(problem)
    return isinstance(example, LinearBandit) and not isinstance(example.actions, np.ndarray)


def _example_of(problem: Problem | Family) -> Problem:
    return problem._example if isinstance(problem, Family) else problem  # noqa: SLF001


def _kind(problem: Problem) -> str:
    """What all instances of a family share, so that their runs fit in one table."""
    if isinstance(problem, MultiArmedBandit):
        return "a multi-armed problem"
    if isinstance(problem.actions, np.ndarray):
        return "a linear problem with a list of actions"
    return f"an infinite action set in {len(problem.theta)} dimensions"
