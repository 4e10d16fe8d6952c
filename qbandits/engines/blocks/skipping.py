"""The compiled loop of a trajectory: jump to the next fault, and run only its iterate by gates.

Time is counted in hazard, -ln(chance of no fault), in which the wait for a fault is exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats, Integers
from qbandits._base.compiled import compiled
from qbandits.engines.blocks.passes import Passes, apply_pauli, read, run_moves, write


class Faults(NamedTuple):
    """A block's gates that can fail, in the order in which they run."""

    hazards: Floats  # 0, then the sum up to each gate
    positions: Integers
    frames: Integers  # [gate, its qubit, mask or direction]
    shares: Floats  # [gate, Pauli]: the cumulative chance, given a fault


class Plane(NamedTuple):
    """The oracle's state is cos(angle) bad + sin(angle) good."""

    units: np.ndarray  # bad + good, which have no entry in common
    objective: int
    angle: float


@compiled
def skip(state: Floats, plane: Plane, iterates: int) -> None:
    """Fault-free iterates: a rotation in the plane, and (-Z)^iterates on the rest.

    They act on the last entries of `state`, which is where a control qubit is 1.
    """
    units, objective, angle = plane
    base = len(state) // 2 - len(units)
    bad = good = 0j
    for index in range(len(units)):
        overlap = units[index].conjugate() * read(state, base + index)
        if index >> objective & 1:
            good += overlap
        else:
            bad += overlap
    cos, sin = math.cos(2 * angle * iterates), math.sin(2 * angle * iterates)
    sign = -1.0 if iterates & 1 else 1.0
    more_bad, more_good = (cos - sign) * bad - sin * good, sin * bad + (cos - 1) * good
    for index in range(len(units)):
        amplitude = read(state, base + index)
        if index >> objective & 1:
            write(state, base + index, amplitude + more_good * units[index])
        else:
            write(state, base + index, sign * amplitude + more_bad * units[index])


@compiled
def advance(
    states: np.ndarray,
    waits: Floats,
    repeats: int,
    passes: Passes,
    faults: Faults,
    plane: Plane,
    room: Floats,
    rng: np.random.Generator,
) -> None:
    """Take each state through a block `repeats` times, and use up its wait for the next fault.

    Repeats with no fault are taken to be Grover iterates of `plane`.
    """
    size, hazard = states.shape[1], faults.hazards[-1]
    state, scratch = room[: 2 * size], room[2 * size :]
    for shot in range(len(states)):
        for index in range(size):
            write(state, index, states[shot, index])
        wait, left = waits[shot], repeats
        while left:
            clean = left if wait >= left * hazard else min(int(wait / hazard), left - 1)
            if clean:
                skip(state, plane, clean)
                wait, left = max(0.0, wait - clean * hazard), left - clean
            if left:
                wait, left = _run_with_faults(state, scratch, wait, passes, faults, rng), left - 1
        waits[shot] = wait
        for index in range(size):
            states[shot, index] = read(state, index)


@compiled
def _run_with_faults(
    state: Floats,
    scratch: Floats,
    wait: float,
    passes: Passes,
    faults: Faults,
    rng: np.random.Generator,
) -> float:
    hazards, positions, frames, shares = faults
    position = 0
    while wait < hazards[-1]:
        gate, beyond = 0, len(positions)
        while beyond - gate > 1:
            middle = (gate + beyond) // 2
            gate, beyond = (middle, beyond) if hazards[middle] <= wait else (gate, middle)
        run_moves(state, scratch, passes, position, positions[gate])
        position, pauli, draw = positions[gate], 1, rng.random()
        while shares[gate, pauli] <= draw:
            pauli += 1
        mask = direction = 0
        for qubit in range(2):
            letter = pauli >> 2 * qubit & 3  # I, X, Y, Z
            mask ^= frames[gate, qubit, 0] if letter >= 2 else 0
            direction ^= frames[gate, qubit, 1] if 1 <= letter <= 2 else 0
        apply_pauli(state, scratch, mask, direction)
        wait = hazards[gate + 1] - math.log1p(-rng.random())
    run_moves(state, scratch, passes, position, len(passes.first))
    return float(wait - hazards[-1])
