"""QAE's last digits, after powers that are long enough to reach the fixed point.

Those digits do not depend on the earlier ones' number, so they are simulated once for every size.
Each multiplies the oracle states to follow by four. Stepping states forward through some digits and
observables backward through the others keeps that to the square root.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.blocks.gate_noise import transposed
from qbandits.engines.device.operations import NoisyBlocks, joined

_MOST_DIGITS = 8


def digits_after(enough: float, size: int) -> int | None:
    """How many of `size` digits have under `enough` iterates; None if all do, or too many."""
    count = sum(2**exponent < enough for exponent in range(size))
    return count if count < size and count <= _MOST_DIGITS else None


def split(count: int) -> tuple[list[int], list[int]]:
    """The iterates of `count` last digits: those stepped forward, and those stepped backward."""
    repeats = [2**exponent for exponent in reversed(range(count))]
    return repeats[: count // 2], repeats[count // 2 :][::-1]


def correlations(blocks: NoisyBlocks, fixed_point: Floats, count: int) -> Floats:
    """[the evaluation qubit's Pauli at the fixed point, its Paulis after the last powers]"""
    from qbandits.engines.blocks.stepping import Stepper  # loads Numba, which estimates never need

    opening, (ahead, behind) = blocks.digits(2)[1].opening, split(count)
    waits, gates = blocks.waiting(is_first=False), blocks.iterate()
    size = 4**blocks.oracle_width

    wait, iterate = Stepper(blocks.oracle_width, waits), Stepper(blocks.width, gates)
    states = fixed_point.reshape(4, size)
    for repeat in ahead:
        images = [iterate.advance(joined(opening, wait.advance(v)), repeat) for v in states]
        states = np.reshape(images, (-1, size))

    wait = Stepper(blocks.oracle_width, transposed(waits))
    iterate = Stepper(blocks.width, transposed(gates))
    observables = np.eye(1, size)
    for repeat in behind:
        earlier = (iterate.advance(joined(p, v), repeat) for p in np.eye(4) for v in observables)
        observables = np.array([wait.advance(opening @ v.reshape(4, size)) for v in earlier])
    return np.asarray(states @ observables.T).reshape(4, -1)


def settled_digits(
    table: Floats, around: Sequence[DigitChannels], *, summed: bool
) -> tuple[Floats, list[DigitChannels]]:
    """From `correlations`. An oracle state is held as what it means for the digits to come."""
    from qbandits.engines.blocks.density import reduced_digits

    size = table.shape[1]
    count = size.bit_length() // 2

    def images(bit: int, basis: Floats) -> Iterator[Floats]:
        if (left := len(around) - bit) > count:
            yield table.ravel()
            yield from np.zeros((len(basis) - 1, 1))
            return
        for parts in basis[:, : 4**left].reshape(len(basis), 4, -1):
            yield np.pad(parts, ((0, 0), (0, size - parts.shape[1]))).ravel()

    return reduced_digits(np.eye(1, size)[0], around, images, summed=summed)
