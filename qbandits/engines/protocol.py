"""What the stage loop needs from an engine."""

from typing import Protocol

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.program import Program, placements, steps_of
from qbandits.noise.model import ErrorModel


class Engine(Protocol):
    """Runs circuits.

    An engine may also have `noise`, which is what learners are told about it (a `Noise`, an Aer
    NoiseModel or a preset's name), and `distribution(program)`, the exact outcome distribution.
    """

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Outcome -> count, for `shots` independent shots, with all randomness from `rng`."""
        ...


class ExactEngine(Engine, Protocol):
    """An engine with a name: `estimate` and `inspect` also read its noise and distributions."""

    noise: ErrorModel

    def distribution(self, program: Program) -> Floats: ...


def draw_counts(distribution: Floats, shots: int, rng: np.random.Generator) -> dict[int, int]:
    counts = rng.multinomial(shots, distribution)
    (seen,) = counts.nonzero()
    return dict(zip(seen.tolist(), counts[seen].tolist(), strict=True))


def normalised(weights: Floats) -> Floats:
    """A distribution, from weights that rounding has taken a little off one."""
    clipped = np.maximum(weights, 0.0)
    return np.asarray(clipped / clipped.sum())


def draw_seed(rng: np.random.Generator) -> int:
    """Aer gives shot i the seed s + i, so nearby seeds share shots. These are far apart."""
    return int(rng.integers(2**62))


def misread(distribution: Floats, matrices: list[Floats]) -> Floats:
    """The distribution after bit k has passed through the stochastic matrix matrices[k]."""
    for bit, matrix in enumerate(matrices):
        distribution = (matrix @ distribution.reshape(-1, 2, 2**bit)).ravel()
    return distribution


def check_noise_reaches(noise: ErrorModel, program: Program) -> None:
    if noise.description is None:
        noise.check_reaches(placements(steps_of(program)), program.measured)
