"""The noisy work around the iterates: opening, correcting and reading single qubits."""

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.program import Digit, Program, Step, digits_of
from qbandits.engines.blocks.channels import TO_BIT, ZERO, Channels
from qbandits.engines.blocks.compose import DigitChannels, classical_control
from qbandits.engines.blocks.gate_noise import channel_of


def digit_channels(channels: Channels, program: Program) -> list[DigitChannels]:
    """All but each digit's `power`, which is a route's to fill in. May raise CoherenceError."""

    return channels.cache.recall(
        ("digits", program.oracle_width, program.size),
        lambda: [_around(channels, digit) for digit in digits_of(program)],
    )


def reading(channels: Channels, qubit: int) -> Floats:
    """From a qubit's Pauli vector to the chance of each bit that is read."""
    return np.asarray(channels.noise.readout(qubit) @ TO_BIT @ channels.before_measuring(qubit))


def flips(channels: Channels, qubit: int) -> Floats:
    """[bit read, bit held], for a qubit that is held as a bit. May raise CoherenceError."""

    def find() -> Floats:
        before = classical_control(channels.before_measuring(qubit))[:, :, 0, 0].T
        return np.asarray(channels.noise.readout(qubit) @ before)

    return channels.cache.recall(("flips", qubit), find)


def _around(channels: Channels, digit: Digit) -> DigitChannels:
    def find() -> DigitChannels:
        opening, closing = (channel_of(step, channels) for step in (digit.opening, digit.closing))
        corrections, read = _corrections(channels, digit), flips(channels, qubit)
        return DigitChannels(opening @ ZERO, np.empty(0), corrections, TO_BIT @ closing, read)

    (qubit,) = digit.closing.qubits
    return channels.cache.recall(("digit", len(digit.corrections), qubit), find)


def _corrections(channels: Channels, digit: Digit) -> Floats:
    def find(step: Step) -> Floats:
        return classical_control(channel_of(step, channels))

    stacked = [
        channels.cache.recall(("control", channels.key(step)), find, step)
        for step in digit.corrections
    ]
    return np.array(stacked).reshape(-1, 2, 2, 4, 4)
