"""The iterates: a mark, and then the reflection A (2|0><0| - 1) A^-1 about the oracle's state.

Grover's mark is a Z on the objective qubit. Phase kickback's is a turn of a probe qubit.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np
from qiskit.synthesis import synth_mcx_noaux_v24

from qbandits._base.checks import Floats
from qbandits.circuit.gates import (
    Block,
    Gate,
    cx,
    digest,
    gray_walk,
    hadamard,
    inverse,
    multiplexed_rotation,
    phase,
)
from qbandits.circuit.oracle import Oracle, reward_of
from qbandits.circuit.reading.translate import basis_gates

# What is measured: some of the oracle's qubits, QAE's evaluation qubits, or kickback's probe.
Readout = Literal["qubits", "digits", "probe"]


@dataclass(frozen=True, eq=False)
class Parts:
    """All that one kind of program takes from one oracle, whatever the program's size.

    An iterate is `mark`, the inverse of `call`, `reflection` and `call`. A direct sample has none.
    An evaluation qubit or a probe is the qubit after the oracle's.
    """

    readout: Readout
    call: Block
    reward_qubits: tuple[int, ...]  # the objective qubit, or the register that holds the reward
    mark: tuple[Gate, ...] = ()
    reflection: tuple[Gate, ...] = ()
    values: tuple[float, ...] = ()  # the register's, if the gates depend on them

    @property
    def width(self) -> int:
        return self.call.width + (self.readout != "qubits")

    @cached_property
    def key(self) -> str:
        """Equal for parts with the same gates and read-out. It names them in every cache."""
        return digest(self.readout, self.call.key, self.reward_qubits, self.values)

    @cached_property
    def about_state(self) -> tuple[Gate, ...]:
        """The gates of A (2|0><0| - 1) A^-1."""
        return inverse(self.call.gates) + self.reflection + self.call.gates

    @cached_property
    def iterate(self) -> Block:
        """One iterate, up to a global phase. A kick's has the right gates, but no angles yet."""
        name = "controlled iterate" if self.readout == "digits" else "iterate"
        return Block(name, self.width, self.mark + self.about_state, 2)

    @cached_property
    def unmarked(self) -> Block:
        """An iterate without its mark."""
        return Block("reflection", self.width, self.about_state, 2)

    def kick(self, turns: Floats) -> Block:
        """The gates that turn the probe by RZ(turns[i]) when the register holds i."""
        gates = multiplexed_rotation(turns, self.reward_qubits, self.call.width, phase)
        return Block("kick", self.width, tuple(gates))


@lru_cache(maxsize=1024)
def direct_parts(oracle: Oracle) -> Parts:
    """The oracle without its payoff rotation: all that a classical learner needs."""
    reward = reward_of(oracle)
    call = Block("preparation", reward.preparation.width, reward.preparation.gates, 1)
    return Parts("qubits", call, reward.value_qubits)


@lru_cache(maxsize=1024)
def grover_parts(oracle: Oracle) -> Parts:
    call, mark = _fenced("oracle", reward_of(oracle).block), phase(math.pi, oracle.objective)
    return Parts("qubits", call, (oracle.objective,), (mark,), _reflection(call.width))


@lru_cache(maxsize=1024)
def qae_parts(oracle: Oracle) -> Parts:
    """Only the two reflections are controlled: without them, A and its inverse cancel."""
    call = grover_parts(oracle).call
    mark, reflection = _cz(call.width, oracle.objective), _controlled_reflection(call.width)
    return Parts("digits", call, (oracle.objective,), mark, reflection)


@lru_cache(maxsize=1024)
def kick_parts(oracle: Oracle) -> Parts:
    """A is the preparation alone, and the reflection is not controlled."""
    reward = reward_of(oracle)
    call, register = _fenced("preparation", reward.preparation), reward.value_qubits
    mark = multiplexed_rotation(np.zeros(len(reward.values)), register, call.width, phase)
    return Parts("probe", call, register, tuple(mark), _reflection(call.width), reward.values)


def iterate(oracle: Oracle) -> Block:
    """Grover's iterate, up to a global phase."""
    return grover_parts(oracle).iterate


def controlled_iterate(oracle: Oracle) -> Block:
    """Grover's iterate, controlled by the qubit after the oracle's."""
    return qae_parts(oracle).iterate


def _fenced(name: str, call: Block) -> Block:
    """One call between barriers, which keep a transpiler from merging it with the next."""
    fence = Gate("barrier", tuple(range(call.width)))
    return Block(name, call.width, (fence, *call.gates, fence), 1)


def _cz(control: int, target: int) -> tuple[Gate, ...]:
    return hadamard(target), cx(control, target), hadamard(target)


@cache
def _reflection(width: int) -> tuple[Gate, ...]:
    if width == 1:
        return (phase(math.pi, 0),)
    if width == 2:  # CZ with a Z on each qubit, one of them merged into the Hadamard
        return phase(math.pi, 0), Gate("u2", (1,), (0.0, 0.0)), cx(0, 1), hadamard(1)
    return _flip_sign(width, ones=0)


@cache
def _controlled_reflection(width: int) -> tuple[Gate, ...]:
    if width == 1:
        return _cz(1, 0)
    # The Z on the control turns 1 - 2|0><0| into 2|0><0| - 1. Without it QAE returns 1 - mean.
    return (*_flip_sign(width + 1, ones=1 << width), phase(math.pi, width))


def _flip_sign(width: int, ones: int) -> tuple[Gate, ...]:
    """Negate the basis state `ones`, by whichever of two constructions has fewer CX."""
    if width > 5:
        synthesised = _flip_sign_by_mcx(width, ones)
        if sum(gate.name == "cx" for gate in synthesised) < 2**width - 2:
            return synthesised
    # [x = ones] is a signed sum of parities of x, and a Gray code reaches each with one CX.
    gates = []
    for target in range(width):
        for mask, flipped in gray_walk(target):
            sign = (-1) ** ((mask | 1 << target) & ones).bit_count()
            gates.append(phase(-sign * math.tau / 2**width, target))
            if target:
                gates.append(cx(flipped, target))
    return tuple(gates)


def _flip_sign_by_mcx(width: int, ones: int) -> tuple[Gate, ...]:
    flips = [Gate("u3", (q,), (math.pi, 0.0, math.pi)) for q in range(width) if not ones >> q & 1]
    turn = hadamard(width - 1)
    return (*flips, turn, *basis_gates(synth_mcx_noaux_v24(width - 1)), turn, *flips)
