"""The estimated cost of the routes for wide noisy oracles, from the circuit, noise and shots."""

import math
from collections.abc import Iterator
from functools import lru_cache

from qbandits.circuit.gates import Block
from qbandits.circuit.program import Program, Step, digits_of, first_step, iterate_step
from qbandits.engines.blocks.error_summary import wear_of
from qbandits.engines.blocks.fixed_point import guessed_iterates
from qbandits.engines.blocks.frames import layout_of
from qbandits.engines.costs import Route
from qbandits.noise.model import ErrorModel

# Past this many entries, following one branch per shot is quicker than keeping them all.
EXACT_ENTRIES = 2**14
# Seconds on one core of a current machine, to within a factor of two or three.
PER_CX_AND_ENTRY = 6e-10
_PER_SVD_MULTIPLICATION = 5e-10
_PER_PASS_AND_AMPLITUDE = 5e-10
_PER_PASS = 2e-8
_PER_CALL = 3e-4
_PASSES_A_FAULT = 10
_PASSES_A_SHOT = 30
# Measured: the oracle states that a digit can leave span about twice as much as the last digit's,
# if outcomes are summed, and next to nothing after this many faults.
_GROWTH_A_DIGIT, _FAULTS_TO_FORGET = 2.1, 40
_COPIES = 6  # of a state or basis, alive at once


def wide_routes(program: Program, shots: int | None, noise: ErrorModel) -> list[Route]:
    """No `shots` asks for the exact distribution."""
    steps = _oracle_steps(program)
    routes = [_density_route(program, steps, noise)]
    if shots is not None and all(wear_of(step, noise).is_pauli for step in steps):
        routes.append(_trajectory_route(program, steps, shots, noise))
    return routes


def expected_faults(program: Program, noise: ErrorModel) -> float:
    return sum(wear_of(step, noise).hazard * step.repeat for step in _oracle_steps(program))


def _oracle_steps(program: Program) -> list[Step]:
    if program.kind == "qae":
        return [first_step(program), *(digit.power for digit in digits_of(program))]
    return [first_step(program), *([iterate_step(program)] if program.size else [])]


def _density_route(program: Program, steps: list[Step], noise: ErrorModel) -> Route:
    seconds = memory = 0.0
    for step, repeats, states in _density_work(program, steps, noise):
        entries = 4.0**step.block.width
        seconds += states * repeats * (step.block.counts["cx"] + 2) * entries * PER_CX_AND_ENTRY
        if program.kind == "qae" and step is not steps[-1]:
            seconds += 4 * states * min(states, entries) * entries * _PER_SVD_MULTIPLICATION
        memory = max(memory, 8 * _COPIES * states * entries)
    return Route("density", seconds, memory)


def _density_work(
    program: Program, steps: list[Step], noise: ErrorModel
) -> Iterator[tuple[Step, float, float]]:
    """Each step, the repeats that really run, and the states that go through them."""
    yield steps[0], 1, 1
    states, settled = 1.0, False
    growth = _GROWTH_A_DIGIT if program.size < EXACT_ENTRIES.bit_length() else 4
    for step in steps[1:]:
        enough = guessed_iterates(step, noise)
        if step.repeat < enough:
            yield step, step.repeat, states
        elif not settled:  # the fixed point is found once
            yield step, enough, 1
        settled = step.repeat >= enough
        forgets = settled or step.repeat * wear_of(step, noise).hazard > _FAULTS_TO_FORGET
        states = min(2 if forgets else growth * states, 4**program.oracle_width)


def _trajectory_route(program: Program, steps: list[Step], shots: int, noise: ErrorModel) -> Route:
    passes = faults = 0.0
    for step in steps:
        if step is steps[0] or step.repeat < guessed_iterates(step, noise):
            hazard = wear_of(step, noise).hazard
            faults += hazard * step.repeat
            faulty = -math.expm1(-hazard) * step.repeat
            passes += faulty * _passes(step.block) + hazard * step.repeat * _PASSES_A_FAULT
    is_phase = program.kind == "qae"
    passes += _PASSES_A_SHOT * (len(steps) if is_phase else -math.expm1(-faults))
    amplitudes = 2.0 ** steps[-1].block.width
    each = passes * (_PER_PASS + amplitudes * _PER_PASS_AND_AMPLITUDE)
    return Route("trajectories", len(steps) * _PER_CALL + shots * each, 64 * _COPIES * amplitudes)


@lru_cache(maxsize=1024)
def _passes(block: Block) -> int:
    return len(layout_of(block).stretches)
