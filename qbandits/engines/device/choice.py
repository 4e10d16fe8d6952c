"""The estimated cost of each way to simulate a routed circuit, from its outline alone."""

import math
from functools import lru_cache
from typing import NamedTuple

from qbandits.engines.blocks.choice import PER_CX_AND_ENTRY
from qbandits.engines.blocks.fixed_point import iterates_for
from qbandits.engines.costs import Route
from qbandits.engines.device import qae_tail
from qbandits.routing.chip import Segment
from qbandits.routing.plan import RoutingPlan

# Seconds on one core of a current machine, to within a factor of a few.
_PER_CX_AND_CHANNEL_ENTRY = 6e-9
_PER_MULTIPLICATION = 5e-11
_PER_SVD_MULTIPLICATION = 2e-9
_SHRINK_SEARCH_ITERATES = 40
_COPIES = 6  # of a state or basis, alive at once
# Up to here a whole channel is so cheap that stepping is not worth weighing.
_NARROW_QUBITS = 4


class _Work(NamedTuple):
    iterates: float
    states: float = 1  # the most that are held at once
    multiplications: float = 0  # in finding a basis for them


@lru_cache(maxsize=4096)
def routes_for(plan: RoutingPlan, size: int) -> tuple[Route, ...]:
    """`size` counts QAE's digits or a Grover circuit's iterates."""
    squaring = _squaring(plan, size)
    if plan.outline.width <= _NARROW_QUBITS:
        return (squaring,)
    return (squaring, _density(plan, size)) if plan.outline.reflection else (_density(plan, 0),)


def _squaring(plan: RoutingPlan, size: int) -> Route:
    outline = plan.outline
    entries = 16.0**outline.width
    squares = size if outline.width > outline.oracle_width else size.bit_length()
    building = _pairs(*plan.outlined.iterate) * entries * _PER_CX_AND_CHANNEL_ENTRY
    seconds = building + squares * entries**1.5 * _PER_MULTIPLICATION
    return Route("blocks", seconds, 8 * (4 + squares) * entries)


def _density(plan: RoutingPlan, size: int) -> Route:
    outline = plan.outline
    entries = 4.0**outline.width
    # Measured, an iterate shrinks states about twice as fast as it damps its gentlest qubit.
    enough = iterates_for(math.exp(-2 * plan.gentlest_damping), outline.width)
    is_phase = outline.width > outline.oracle_width
    longest = 2 ** (size - 1) if is_phase else size
    work = _digits_work(size, enough, entries) if is_phase else _Work(size if size < enough else 0)
    iterates = work.iterates + (enough + _SHRINK_SEARCH_ITERATES if longest >= enough else 0)
    pairs = _pairs(plan.outlined.call) + iterates * _pairs(*plan.outlined.iterate)
    seconds = pairs * entries * PER_CX_AND_ENTRY + work.multiplications * _PER_SVD_MULTIPLICATION
    return Route("density", seconds, 8 * _COPIES * work.states * entries)


def _digits_work(size: int, enough: float, entries: float) -> _Work:
    if (count := qae_tail.digits_after(enough, size)) is not None:
        ways = qae_tail.split(count)
        iterates = sum(4 ** (index + 1) * n for way in ways for index, n in enumerate(way))
        return _Work(iterates, 4 ** (count // 2))
    iterates, multiplications, states = 0.0, 0.0, 1.0
    for bit in range(size):
        repeat = 2 ** (size - 1 - bit)
        if repeat < enough:
            iterates += states * repeat
        if repeat > 1:
            multiplications += states**2 * entries
            states = min(4 * (states if repeat < enough else 1), 2 ** (bit + 1), entries / 4)
    return _Work(iterates, states, multiplications)


def _pairs(*segments: Segment) -> int:
    return 2 + sum(len(gate.qubits) == 2 for segment in segments for gate in segment.gates)
