"""From a program and its noise to noisy blocks: as it is written, or as a device runs it."""

import math
import threading
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import assert_never

import numpy as np
from cachetools import LRUCache, cached

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block, Gate, hadamard
from qbandits.circuit.grover import Parts
from qbandits.circuit.program import HADAMARD, Program, Step, digits_of, probe_readout
from qbandits.engines.blocks.channels import FROM_BIT, IDLE, TO_BIT, ZERO, applied, error_matrix
from qbandits.engines.blocks.noisy import (
    Amplification,
    Digit,
    Estimation,
    Kickback,
    NoisyBlock,
    NoisyCircuit,
)
from qbandits.noise.calibration import lifetimes
from qbandits.noise.model import ErrorModel
from qbandits.routing.chip import Segment
from qbandits.routing.routed import Routed, routed_for

_COHERENCE_TOLERANCE = 1e-13
_NO_ERROR = {1: IDLE, 2: np.eye(16)}
_NO_WAIT = NoisyBlock("no wait", Block("waiting", 1, ()), lambda _: IDLE)


class CoherenceError(Exception):
    """The noise lets a finished evaluation qubit's coherences feed its populations."""


@lru_cache(maxsize=256)
def lowered(program: Program, noise: ErrorModel) -> NoisyCircuit:
    """`program` with the error that Aer puts after each gate. QAE may raise CoherenceError."""
    if noise.calibration:
        return _as_routed(program, routed_for(noise.calibration, program), noise)
    return _as_written(program, noise)


def _as_written(program: Program, noise: ErrorModel) -> NoisyCircuit:
    parts, measured = program.parts, program.measured

    def block(name: str, *last: int) -> NoisyBlock:
        return _written(parts, name, noise.place((*range(parts.call.width), *last)), noise)

    match parts.readout:
        case "qubits":
            readings = [_reading(noise, qubit) for qubit in measured]
            return Amplification(block("call"), block("iterate"), program.size, measured, readings)
        case "digits":
            digits = []
            for qubit, digit in zip(measured, digits_of(program), strict=True):
                opening, *rest = _around_power(qubit, digit.corrections, noise)
                iterate = block("iterate", qubit)
                digits.append(Digit(_NO_WAIT, opening, iterate, digit.power.repeat, *rest))
            return Estimation(block("call"), parts.reward_qubits[0], digits, reuses_qubit=False)
        case "probe":
            assert program.kick
            key, turns = (parts.key, program.kick[:2]), program.kick.turns(parts.values)
            mark, turn = block("mark", *measured), probe_readout(program.kick.angle)
            return Kickback(
                key=key,
                call=block("call"),
                opening=block("opening", *measured),
                reflection=block("reflection", *measured),
                reflections=program.size,
                kick=lambda share: mark.at_angles((key, share), parts.kick(share * turns).gates),
                iterate=block("iterate", *measured),
                register=parts.reward_qubits,
                turns=turns,
                reading=_reading(noise, *measured) @ _channel(Step(turn, measured), noise),
            )
    assert_never(parts.readout)


def _as_routed(program: Program, routed: Routed, noise: ErrorModel) -> NoisyCircuit:
    parts, device = program.parts, _device(routed, noise)
    call, iterate = device.blocks["call"], device.blocks["iterate"]
    readings = [noise.readout(qubit) @ TO_BIT for qubit in routed.plan.measured]
    match parts.readout:
        case "qubits":
            return Amplification(call, iterate, program.size, program.measured, readings)
        case "digits":
            # Corrections follow the bits as they were read, so those are the bits that are held.
            corrections = np.zeros((program.size - 1, 2, 2, 4, 4))
            for distance, correction in enumerate(corrections, 1):
                correction[0, 0] = IDLE
                correction[1, 1] = device.on_last_qubit(routed.correction(distance))
            turn, reset = (device.on_last_qubit(part) for part in (routed.hadamard, routed.reset))
            digits = [
                Digit(
                    device.blocks["later wait" if bit else "first wait"],
                    turn @ (reset @ ZERO if bit else ZERO),
                    iterate,
                    2 ** (program.size - 1 - bit),
                    corrections[:bit][::-1],
                    readings[0] @ turn,
                    np.eye(2),
                )
                for bit in range(program.size)
            ]
            return Estimation(call, parts.reward_qubits[0], digits, reuses_qubit=True)
        case "probe":
            assert program.kick
            key, mark = (parts.key, program.kick[:2]), device.blocks["mark"]
            return Kickback(
                key=key,
                call=call,
                opening=device.blocks["opening"],
                reflection=device.blocks["reflection"],
                reflections=program.size,
                kick=lambda s: mark.at_angles((key, s), device.logical([routed.kicked(s)])),
                iterate=iterate,
                register=parts.reward_qubits,
                turns=program.kick.turns(parts.values),
                reading=readings[0] @ device.on_last_qubit(routed.readout),
            )
    assert_never(parts.readout)


@lru_cache(maxsize=2048)
def _written(
    parts: Parts, name: str, place: tuple[int, ...] | None, noise: ErrorModel
) -> NoisyBlock:
    block = {
        "call": parts.call,
        "opening": Block("opening", parts.width, (hadamard(parts.width - 1),)),
        "mark": Block("mark", parts.width, parts.mark),
        "reflection": parts.unmarked,
        "iterate": parts.iterate,
    }[name]
    # With no place, no error is tied to the block's qubits, and these stand for any such qubits.
    qubits = place or range(-block.width, 0)
    error = cache(lambda gate, at: _error(noise, gate, tuple(qubits[index] for index in at)))
    return NoisyBlock((parts.key, name, place), block, lambda gate: error(gate.name, gate.qubits))


def _error(noise: ErrorModel, gate: str, qubits: tuple[int, ...]) -> Floats:
    error = noise.error(gate, qubits)
    return _NO_ERROR[len(qubits)] if error is None else error_matrix(error)


@lru_cache(maxsize=1024)
def _reading(noise: ErrorModel, qubit: int) -> Floats:
    """From a qubit's Pauli vector to the chance of each bit that is read."""
    return np.asarray(noise.readout(qubit) @ TO_BIT @ _error(noise, "measure", (qubit,)))


def _channel(step: Step, noise: ErrorModel) -> Floats:
    def error_after(gate: Gate) -> Floats:
        return _error(noise, gate.name, tuple(step.qubits[index] for index in gate.qubits))

    operations = NoisyBlock(None, step.block, error_after).operations()
    return applied(operations, _NO_ERROR[step.block.width])


@lru_cache(maxsize=1024)
def _around_power(
    qubit: int, corrections: tuple[Step, ...], noise: ErrorModel
) -> tuple[Floats, Floats, Floats, Floats]:
    """A digit's opening, corrections, closing and readout."""
    turn = _channel(Step(HADAMARD, (qubit,)), noise)
    controlled = [_correction(step.block, noise.place(step.qubits), noise) for step in corrections]
    flips = _classical_control(_error(noise, "measure", (qubit,)))[:, :, 0, 0].T
    stacked = np.array(controlled).reshape(-1, 2, 2, 4, 4)
    return turn @ ZERO, stacked, TO_BIT @ turn, noise.readout(qubit) @ flips


@lru_cache(maxsize=1024)
def _correction(block: Block, place: tuple[int, ...] | None, noise: ErrorModel) -> Floats:
    return _classical_control(_channel(Step(block, place or (-2, -1)), noise))


def _classical_control(channel: Floats) -> Floats:
    """A channel whose first qubit is a finished one, with that qubit as a bit."""
    others = len(channel) // 4
    tensor = channel.reshape(others, 4, others, 4)
    if np.abs(tensor[:, ::3, :, 1:3]).max() > _COHERENCE_TOLERANCE:
        raise CoherenceError
    return np.asarray(np.einsum("np,aqbp,mq->nmab", FROM_BIT.T, tensor, TO_BIT))


class _Device:
    """The noisy blocks of `routed`. Logical qubit i is the one that rests on `layout[i]`."""

    def __init__(self, routed: Routed, noise: ErrorModel) -> None:
        self._plan, self._noise = routed.plan, noise
        self._logical = {physical: index for index, physical in enumerate(routed.plan.layout)}
        self._error = cache(self._find_error)
        oracle, whole, turn = routed.parts.call.width, routed.parts.width, routed.hadamard
        self.blocks = {
            name: NoisyBlock(
                (routed.parts.key, name),
                Block(name, width, tuple(g for g in self.logical(segments) if g.qubits[0] < width)),
                self._error_after,
            )
            for name, segments, width in [
                ("call", [routed.call], oracle),
                ("opening", [turn], whole),
                ("mark", [routed.blocks.mark], whole),
                ("reflection", routed.unmarked, whole),
                ("iterate", routed.blocks.iterate, whole),
                ("first wait", [turn], oracle),
                ("later wait", [turn, routed.measurement, routed.reset, turn], oracle),
            ]
        }

    def logical(self, segments: Iterable[Segment]) -> tuple[Gate, ...]:
        return tuple(
            Gate(name, tuple(map(self._logical.__getitem__, qubits)), params)
            for segment in segments
            for name, qubits, params in segment.gates
            if name != "measure"
        )

    def on_last_qubit(self, segment: Segment) -> Floats:
        """The channel that the evaluation qubit or probe goes through."""
        last = (len(self._logical) - 1,)
        own = Block("", 1, tuple(gate for gate in self.logical([segment]) if gate.qubits == last))
        return applied(NoisyBlock(None, own, self._error_after).operations(), IDLE)

    def _error_after(self, gate: Gate) -> Floats:
        return self._error(gate.name, gate.qubits, gate.params[0] if gate.name == "delay" else 0)

    def _find_error(self, name: str, qubits: tuple[int, ...], ticks: float) -> Floats:
        chip, physical = self._plan.chip, tuple(self._plan.layout[qubit] for qubit in qubits)
        if name != "delay":
            return _error(self._noise, name, physical)
        t1, t2 = lifetimes(chip.calibration.qubit_figures[physical[0]])
        coherence, decay = math.exp(-ticks * chip.tick / t2), -math.expm1(-ticks * chip.tick / t1)
        matrix = np.diag([1, coherence, coherence, 1 - decay])
        matrix[3, 0] = decay
        return matrix


@cached(LRUCache(512), key=lambda routed, noise: (routed.parts, noise), lock=threading.Lock())
def _device(routed: Routed, noise: ErrorModel) -> _Device:
    return _Device(routed, noise)
