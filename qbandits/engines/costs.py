"""Rough time and memory of each exact way to simulate a circuit.

A route depends on the circuit and the shots alone, never on a clock or a cache, so that a seed
gives the same result everywhere.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from qbandits._base import limits
from qbandits._base.errors import InputError, format_bytes, format_duration, notify
from qbandits.circuit.program import Program, instruction_count, steps_of

DEFAULT_MAX_SECONDS = 600.0
LONG_WAIT_SECONDS = 20.0
# Seconds on one core of a current machine, to within a factor of a few.
_PER_INSTRUCTION = 2e-5
_PER_SHOT_INSTRUCTION = 1e-6
_PER_AMPLITUDE = 2e-9
_PER_NOISY_ENTRY = 1e-8
_PER_CHANNEL_ENTRY = 3e-9
_PER_MULTIPLICATION = 5e-11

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
    method: Method
    seconds: float
    memory: float

    @property
    def is_reusable(self) -> bool:
        return self.method not in _BY_SHOT

    def serves_all(self, program: Program) -> bool:
        """Whether the work for one size of `program` gives the smaller sizes too."""
        return self.method == "blocks" or (self.method == "density" and program.kind != "qae")


def block_route(program: Program, *, noisy: bool) -> Route:
    gates = max(len(step.block.gates) for step in steps_of(program))
    width = program.oracle_width + (program.kind == "qae")
    if not noisy:
        return Route("blocks", 5 * gates * 2.0**width * _PER_AMPLITUDE, 160 * 2.0**width)
    squarings = program.size if program.kind == "qae" else program.size.bit_length()
    building = gates * 16.0**width * _PER_CHANNEL_ENTRY
    seconds = building + squarings * 64.0**width * _PER_MULTIPLICATION
    return Route("blocks", seconds, (64 + 8 * squarings) * 16.0**width)


def whole_circuit_routes(program: Program, shots: int | None, *, noisy: bool) -> list[Route]:
    """The routes through Aer's own methods. No `shots` asks for the exact distribution."""
    size, amplitudes = instruction_count(program), 2.0**program.num_qubits
    building = size * _PER_INSTRUCTION
    listing = size * limits.SIMULATION_BYTES / limits.BUILT_INSTRUCTIONS
    one_pass = size * (amplitudes * _PER_AMPLITUDE + _PER_SHOT_INSTRUCTION)
    if not noisy:
        return [Route("statevector", building + one_pass, listing + 16 * amplitudes)]
    entries = amplitudes**2
    seconds = building + size * entries * _PER_NOISY_ENTRY
    routes = [Route("density_matrix", seconds, listing + 16 * entries)]
    if shots is not None:
        routes.append(Route("statevector", building + shots * one_pass, listing + 16 * amplitudes))
    return routes


def choose(
    program: Program, routes: Sequence[Route], max_seconds: float, *, reused: bool = False
) -> Route:
    """The fastest route, with notice of a long wait. `max_seconds` only refuses; it never steers.

    If results are `reused`, those that serve later requests too count for less.
    """

    def price(route: Route) -> float:
        if not (reused and route.is_reusable) or route.seconds > DEFAULT_MAX_SECONDS:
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
