"""What noise does to one repeat of a block, read from its gates' errors with no simulation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block, Placement
from qbandits.circuit.program import Step
from qbandits.engines.blocks.channels import COMMUTES
from qbandits.engines.blocks.gate_noise import errors_by_placement
from qbandits.noise.model import ErrorModel

_ROUNDING = 1e-14
# A fault that is certain has an infinite hazard. This one is certain to double precision.
_MOST_HAZARD = 40.0


class Wear(NamedTuple):
    is_pauli: bool
    is_unital: bool  # the fully mixed state stays as it is
    hazard: float  # -ln of the chance of no fault
    shrink: float  # of traceless operators: a bound for unital noise, else a guess


def pauli_chances(error: Floats) -> Floats:
    """The chance of each Pauli, for an error whose transfer matrix is diagonal."""
    signs = COMMUTES if len(error) == 4 else np.kron(COMMUTES, COMMUTES)
    chances = signs @ error.diagonal() / len(error)
    return np.where(chances > _ROUNDING / 10, chances, 0.0)


def hazard_of(chances: Floats) -> float:
    faulty = float(chances[1:].sum())
    return _MOST_HAZARD if faulty >= 1 else -math.log1p(-faulty)


def wear_of(step: Step, noise: ErrorModel) -> Wear:
    return _wear(step.block, noise.place(step.qubits), noise)


@lru_cache(maxsize=1024)
def _wear(block: Block, place: tuple[int, ...] | None, noise: ErrorModel) -> Wear:
    # With no place, no error is tied to the block's qubits, and these stand for any such qubits.
    errors = errors_by_placement(Step(block, place or tuple(range(-block.width, 0))), noise)
    hazards = (n * hazard_of(pauli_chances(errors[at])) for at, n in block.placements.items())
    return Wear(
        all(np.abs(e - np.diag(e.diagonal())).max() < _ROUNDING for e in errors.values()),
        all(np.abs(e[1:, 0]).max() < _ROUNDING for e in errors.values()),
        sum(hazards),
        _gentlest_path(block, errors),
    )


def _gentlest_path(block: Block, errors: dict[Placement, Floats]) -> float:
    """A traceless operator always has a qubit to damp, and at best hops to the gentlest one."""
    damping = {at: float(np.linalg.norm(error[1:, 1:], 2)) for at, error in errors.items()}
    left = [1.0] * block.width
    for name, qubits, _ in block.gates:
        if name != "barrier":
            after = damping[name, qubits] * max(left[qubit] for qubit in qubits)
            for qubit in qubits:
                left[qubit] = after
    return max(left)
