"""What the stage loop needs from an engine, and what the shipped engines share."""

from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base.checks import Floats
from qbandits.circuit.program import Program, placements, steps_of
from qbandits.noise.model import ErrorModel
from qbandits.routing import routed
from qbandits.routing.routed import routed_for


class Engine(Protocol):
    """Runs circuits.

    An engine may also have `noise`, which is what learners are told about it (a `Noise`, an Aer
    NoiseModel or a preset's name), and `distribution(program)`, the exact outcome distribution.
    """

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Return the counts of independent shots.

        Args:
            program: What to run.
            shots: How many times.
            rng: The source of all randomness.

        Returns:
            Outcome -> count.
        """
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


def announce_gaps(noise: ErrorModel, program: Program) -> None:
    """Give notice of whatever in `program` a device or a user's model leaves without noise."""
    if noise.calibration:
        routed.announce_gaps(
            noise.calibration, routed_for(noise.calibration, program), program.size
        )
    elif noise.description is None:
        noise.check_reaches(placements(steps_of(program)), program.measured)


def circuit_for(noise: ErrorModel, program: Program) -> QuantumCircuit:
    """The circuit that `noise` acts on: routed for a device, and else as written."""
    if not noise.calibration:
        return program.circuit()
    announce_gaps(noise, program)
    return routed.device_circuit(routed_for(noise.calibration, program), program.size)
