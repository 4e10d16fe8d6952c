"""Phase kickback: the probe's state before its last gate.

A learner asks for a new kick in nearly every batch, so the reflection's work is kept apart.
"""

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.program import HADAMARD, Program, Step, first_step, probe_readout
from qbandits.circuit.reward import outcome_probabilities
from qbandits.engines.analytic import probe_coherence
from qbandits.engines.blocks.channels import ZERO, Channels, zero_state
from qbandits.engines.blocks.digits import reading
from qbandits.engines.blocks.gate_noise import channel_of, noisy_gates
from qbandits.engines.protocol import normalised

_SQUARE_FROM = 400


def distribution(program: Program, channels: Channels) -> Floats:
    assert program.kick
    probe = (program.oracle_width,)
    (gate,) = noisy_gates(Step(probe_readout(program.kick.angle), probe), channels.noise)
    closing = reading(channels, *probe) @ gate[1]
    key = program.parts.key, program.size, program.kick[:2]
    return normalised(closing @ channels.cache.recall(key, _probe, program, channels))


def _probe(program: Program, channels: Channels) -> Floats:
    assert program.kick
    parts, noise, count = program.parts, channels.noise, program.size
    turns, width = program.kick.turns(parts.values), parts.width
    if not noise.has_gate_noise:
        chances = outcome_probabilities(parts.call, parts.reward_qubits)
        coherence = probe_coherence(chances, turns, count)
        return np.array([1, coherence.real, coherence.imag, 0])
    from qbandits.engines.blocks.stepping import Stepper

    qubits = tuple(range(width))
    whole = Step(parts.unmarked, qubits)

    def fixed() -> tuple[Floats, Stepper]:
        call = Stepper(width - 1, noisy_gates(first_step(program), noise))
        probe = channel_of(Step(HADAMARD, qubits[-1:]), channels) @ ZERO
        start = np.kron(probe, call.advance(zero_state(width - 1)))
        return start, Stepper(width, noisy_gates(whole, noise))

    start, reflection = channels.cache.recall(("kickback", parts.key), fixed)
    half = Stepper(width, noisy_gates(Step(parts.kick(turns / 2), qubits), noise))
    state = half.advance(start)
    if count > 1:
        gates = noisy_gates(Step(parts.kick(turns), qubits), noise)
        if count < _SQUARE_FROM or width > 4:
            state = reflection.then(Stepper(width, gates)).advance(state, count - 1)
        else:
            on_rows = Stepper(2 * width, [(tuple(q + width for q in at), m) for at, m in gates])
            matrix = on_rows.advance(channel_of(whole, channels).ravel()).reshape(len(state), -1)
            state = _power_times(matrix, count - 1, state)
    return reflection.then(half).advance(state)[:: len(state) // 4].copy()


def _power_times(matrix: Floats, count: int, state: Floats) -> Floats:
    while count > len(state) // 2:
        state = matrix @ state if count & 1 else state
        matrix, count = matrix @ matrix, count >> 1
    for _ in range(count):
        state = matrix @ state
    return state
