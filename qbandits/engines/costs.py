"""Rough time and memory of each exact way to simulate a circuit.

A route depends on the circuit and the shots alone, never on a clock or a cache, so that a seed
gives the same result everywhere.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from qbandits._base import limits
from qbandits._base.errors import InputError, format_bytes, format_duration, notify
from qbandits.circuit.gates import Block
from qbandits.circuit.program import Program
from qbandits.engines.blocks.fixed_point import guessed_iterates
from qbandits.engines.blocks.noisy import Estimation, Kickback, NoisyBlock, NoisyCircuit

DEFAULT_MAX_SECONDS = 600.0
LONG_WAIT_SECONDS = 20.0
# Past this many entries, following one branch per shot is quicker than keeping them all.
EXACT_ENTRIES = 2**14
# Seconds on one core of a current machine, to within a factor of a few.
_PER_AMPLITUDE = 2e-9
_PER_PAIR_AND_CHANNEL_ENTRY = 6e-9
_PER_PAIR_AND_ENTRY = 6e-10
_PER_MULTIPLICATION = 5e-11
_PER_SVD_MULTIPLICATION = 2e-9
_PER_PASS_AND_AMPLITUDE = 5e-10
_PER_PASS = 2e-8
_PER_CALL = 3e-4
_PER_FUSED_GATE = 1e-4
_PASSES_A_FAULT = 10
_PASSES_A_SHOT = 30
# Measured: the oracle states that a digit can leave span about twice as much as the last digit's,
# if outcomes are summed, and next to nothing after this many faults.
_GROWTH_A_DIGIT, _FAULTS_TO_FORGET = 2.1, 40
_COPIES = 6  # of a state or basis, alive at once
_LONGEST_TAIL = 8

# What an exact result is worth, as a number of requests that it will serve. A Grover curve or a
# ladder of squares serves every depth, but a long wait for one is a poor bet on a short sweep.
_FEWEST_REUSES, _MOST_REUSES = 10, 300
_PATIENCE_SECONDS = 300.0

Method = Literal["blocks", "density", "trajectories", "density_matrix", "statevector"]
_BY_SHOT = ("trajectories", "statevector")
_WORDS = {
    "blocks": "block channels",
    "density": "a stepped density matrix",
    "trajectories": "trajectories",
    "density_matrix": "a whole-circuit density matrix",
    "statevector": "whole-circuit state vectors",
}


class Route(NamedTuple):
    """A way to simulate a circuit, with its estimated seconds and bytes."""

    method: Method
    seconds: float
    memory: float

    @property
    def is_reusable(self) -> bool:
        return self.method not in _BY_SHOT

    def serves_all(self, program: Program) -> bool:
        """Whether the work for one size of `program` gives the smaller sizes too."""
        stepped = self.method == "density" and program.parts.readout == "qubits"
        return stepped or (self.method == "blocks" and not program.kick)


def reduced_route(circuit: NoisyCircuit) -> Route:
    """The cost of `Reduction`."""
    block = circuit.iterates[0][0] if circuit.iterates else circuit.call
    seconds = 5 * len(block.block.gates) * 2.0**block.width * _PER_AMPLITUDE
    if isinstance(circuit, Kickback):
        count, values = circuit.reflections, len(circuit.turns)
        seconds = _PER_AMPLITUDE * min(count * values, values**3 * count.bit_length() / 8)
    return Route("blocks", seconds, 160 * 2.0**block.width)


def squaring_route(circuit: NoisyCircuit) -> Route:
    """The cost of `Squaring`, for a circuit with iterates."""
    iterate, repeats = circuit.iterates[0]
    entries, squarings = 16.0**iterate.width, repeats.bit_length()
    building = (iterate.summary.pairs + 2) * entries * _PER_PAIR_AND_CHANNEL_ENTRY
    seconds = building + squarings * entries**1.5 * _PER_MULTIPLICATION
    return Route("blocks", seconds, (64 + 8 * squarings) * entries)


def density_route(circuit: NoisyCircuit) -> Route:
    """The cost of `Density`."""
    seconds, memory = _stepping_seconds(circuit.call), 8 * _COPIES * 4.0**circuit.call.width
    for iterate, repeats, states, spanned in _density_work(circuit):
        entries = 4.0**iterate.width
        seconds += states * repeats * _stepping_seconds(iterate)
        seconds += spanned * states * min(states, entries) * entries * _PER_SVD_MULTIPLICATION
        memory = max(memory, 8 * _COPIES * (states * entries + repeats))
    return Route("density", seconds, memory)


def _density_work(circuit: NoisyCircuit) -> Iterator[tuple[NoisyBlock, float, float, bool]]:
    """Each iterate, the repeats that really run, their states, and whether a basis is sought."""
    size = len(circuit.iterates)
    if isinstance(circuit, Estimation) and circuit.reuses_qubit:
        iterate = circuit.digits[0].iterate
        if (count := tail_length(enough := guessed_iterates(iterate), size)) is not None:
            yield iterate, enough, 1, False
            for half in tail_halves(count):
                yield from ((iterate, n, 4 * 4**index, False) for index, n in enumerate(half))
            return
    states, settled = 1.0, False
    growth = _GROWTH_A_DIGIT if 2**size <= EXACT_ENTRIES else 4
    for bit, (iterate, repeats) in enumerate(circuit.iterates):
        enough = guessed_iterates(iterate)
        if repeats < enough:
            yield iterate, repeats, states, bit < size - 1
        elif not settled:  # the fixed point is found once
            yield iterate, enough, 1, bit < size - 1
        settled = repeats >= enough
        forgets = settled or repeats * iterate.summary.hazard > _FAULTS_TO_FORGET
        states = min(2 if forgets else growth * states, 4**circuit.call.width)


def tail_length(enough: float, size: int) -> int | None:
    """How many of `size` digits have under `enough` iterates; None if all do, or too many."""
    count = sum(2**exponent < enough for exponent in range(size))
    return count if count < size and count <= _LONGEST_TAIL else None


def tail_halves(count: int) -> tuple[list[int], list[int]]:
    """The iterates of `count` last digits: those stepped forward, and those stepped backward."""
    repeats = [2**exponent for exponent in reversed(range(count))]
    return repeats[: count // 2], repeats[count // 2 :][::-1]


def _stepping_seconds(block: NoisyBlock) -> float:
    return (block.summary.pairs + 2) * 4.0**block.width * _PER_PAIR_AND_ENTRY


def check_stepping(iterate: NoisyBlock, repeats: int, max_seconds: float) -> None:
    """Refuse a circuit that turns out to settle far later than its estimate supposed."""
    if (seconds := repeats * _stepping_seconds(iterate)) > max_seconds:
        raise InputError(
            f"this noise is not sure to bring the {iterate.width}-qubit iterate to a fixed point "
            f"in under {repeats:,} repeats, which would take about {format_duration(seconds)}; the "
            f"limit is {format_duration(max_seconds)}, so use a narrower oracle or fewer calls"
        )


def trajectory_route(circuit: NoisyCircuit, shots: int) -> Route:
    """The cost of `Trajectories`."""
    steps = [(circuit.call, 1), *circuit.iterates]
    passes = faults = 0.0
    for block, repeats in steps:
        if block is circuit.call or repeats < guessed_iterates(block):
            hazard = block.summary.hazard
            faults += hazard * repeats
            faulty = -math.expm1(-hazard) * repeats
            passes += faulty * _passes(block.block) + hazard * repeats * _PASSES_A_FAULT
    some_fault, seconds = -math.expm1(-faults), len(steps) * _PER_CALL
    passes += _PASSES_A_SHOT * (len(steps) if isinstance(circuit, Estimation) else some_fault)
    amplitudes = 2.0 ** steps[-1][0].width
    if isinstance(circuit, Kickback):  # its kicks are new, and no iterate is skipped
        seconds += 4 * len(circuit.turns) * _PER_FUSED_GATE
        if circuit.reflections < guessed_iterates(circuit.iterate):
            seconds += circuit.reflections * _PER_CALL / 10
            whole = circuit.reflections * (_passes(circuit.iterate.block) + _PASSES_A_SHOT)
            passes += (some_fault + 1 / max(shots, 1)) * whole
    seconds += shots * passes * (_PER_PASS + amplitudes * _PER_PASS_AND_AMPLITUDE)
    return Route("trajectories", seconds, 64 * _COPIES * amplitudes)


@lru_cache(maxsize=1024)
def _passes(block: Block) -> int:
    from qbandits.engines.blocks.fusion import layout_of  # loads Numba

    return len(layout_of(block).stretches)


def choose(
    program: Program, routes: Sequence[Route], max_seconds: float, *, reused: bool = False
) -> Route:
    """The fastest route, with notice of a long wait. `max_seconds` only refuses; it never steers.

    If results are `reused`, those that serve later requests too count for less.
    """

    def price(route: Route) -> float:
        # A learner seldom asks for the same kick again.
        if (
            not (reused and route.is_reusable)
            or program.kick
            or route.seconds > DEFAULT_MAX_SECONDS
        ):
            return route.seconds
        affordable = min(_MOST_REUSES, _PATIENCE_SECONDS / (route.seconds + 1e-9))
        reuses = affordable if route.serves_all(program) else 0
        return route.seconds / max(_FEWEST_REUSES, reuses)

    small = [route for route in routes if route.memory <= limits.SIMULATION_BYTES]
    best = min(small, key=price) if small else min(routes, key=lambda route: route.memory)
    if not small or best.seconds > max_seconds:
        raise InputError(_refusal(program, best, routes, max_seconds))
    if best.seconds > LONG_WAIT_SECONDS:
        wait = format_duration(best.seconds)
        notify(f"{_subject(program)} runs as {_WORDS[best.method]}: about {wait}")
    return best


def _subject(program: Program) -> str:
    calls = f"{program.oracle_calls:,} call{'s' * (program.oracle_calls > 1)}"
    return f"a circuit with {calls} of the {program.oracle_width}-qubit oracle"


def _refusal(program: Program, best: Route, routes: Sequence[Route], max_seconds: float) -> str:
    need, limit = f"about {format_duration(best.seconds)}", format_duration(max_seconds)
    if best.memory > limits.SIMULATION_BYTES:
        need += f" and {format_bytes(best.memory)} of memory"
        limit += f" and {format_bytes(limits.SIMULATION_BYTES)}"
    noise = "no noise"
    if any(route.method == "trajectories" for route in routes):
        noise = "lower error rates"
    elif any(route.method == "density" for route in routes):
        noise = "depolarizing or other Pauli noise"
    return (
        f"{_subject(program)} would need {need} as {_WORDS[best.method]}; the limit is {limit}, "
        f"so use a narrower oracle, {noise}, or fewer calls (a shorter horizon or a larger epsilon)"
    )


def check_distribution_size(program: Program, entries_per_outcome: int = 1) -> None:
    if program.kind != "qae":
        return
    largest = min(
        limits.DISTRIBUTION_EVAL_QUBITS,
        (limits.SIMULATION_BYTES // (128 * entries_per_outcome)).bit_length() - 1,
    )
    if program.size > largest:
        raise InputError(f"2^{program.size} outcomes are past the limit of 2^{largest}")
