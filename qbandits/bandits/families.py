"""Problems that every run draws anew."""

import numpy as np

from qbandits._base import checks, limits
from qbandits.bandits.problems import MultiArmedBandit


class RandomArms:
    """Bernoulli arms whose means each run of an `Experiment` draws uniformly from [0, 1].

    Run i has the same means for every policy, noise model and horizon. The mean of the runs'
    regrets is the Bayesian regret.
    """

    def __init__(self, arms: int, *, name: str = "") -> None:
        self.arms = checks.whole("the number of arms", arms, 1, limits.ARMS)
        self.name = name or f"{self.arms} random arm{'s' * (self.arms > 1)}"

    def __repr__(self) -> str:
        return f"RandomArms({self.arms})"

    def draw(self, seed: int, run: int) -> MultiArmedBandit:
        """The problem of run `run`, in an experiment with this seed."""
        key = self.arms, checks.whole("the run", run, 0, limits.RUNS)
        rng = np.random.default_rng(np.random.SeedSequence(checks.seed(seed), spawn_key=key))
        return MultiArmedBandit(rng.random(self.arms).tolist(), name=self.name)
