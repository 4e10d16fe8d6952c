"""The route for any noise: a density matrix, stepped through the gates."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.program import Program, Step, digits_of, first_step, iterate_step
from qbandits.engines.blocks import compose
from qbandits.engines.blocks.channels import ArrayCache, Channels, zero_state
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.blocks.digits import digit_channels, reading
from qbandits.engines.blocks.error_summary import wear_of
from qbandits.engines.blocks.fixed_point import settles, settling_iterates
from qbandits.engines.blocks.gate_noise import noisy_gates
from qbandits.engines.blocks.stepping import Stepper
from qbandits.engines.protocol import normalised

_ROUNDING = 1e-13


class Density:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels

    def direct_distribution(self, program: Program) -> Floats:
        width = program.oracle_width
        tensor = self._start(program).reshape((4,) * width)
        unread = [qubit for qubit in range(width) if qubit not in program.measured]
        tensor = tensor.transpose([width - 1 - q for q in (*unread, *reversed(program.measured))])
        weights = tensor[(0,) * len(unread)]
        for qubit in reversed(program.measured):
            weights = weights.reshape(4, -1).T @ reading(self._channels, qubit).T
        return normalised(weights.ravel())

    def grover_distribution(self, program: Program) -> Floats:
        step, objective = iterate_step(program), program.oracle.objective
        alone = curve_point(
            self._channels.cache,
            self._channels.key(step),
            lambda: self._start(program),
            lambda: self._stepper(step),
            objective,
            int(min(program.size, settling_iterates(step, self._channels))),
        )
        return normalised(reading(self._channels, objective) @ alone)

    def digits(self, program: Program, *, summed: bool) -> tuple[Floats, list[DigitChannels]]:
        around, digits = digit_channels(self._channels, program), digits_of(program)
        return reduced_digits(
            self._start(program),
            around,
            lambda bit, basis: self._images(basis, digits[bit].power, around[bit]),
            summed=summed,
        )

    def _images(self, basis: Floats, power: Step, channels: DigitChannels) -> Iterator[Floats]:
        if settles(power, self._channels):
            yield self._fixed_point(power)
            yield from np.zeros((len(basis) - 1, 1))
        else:
            stepper = self._stepper(power)
            yield from (stepper.advance(np.kron(channels.opening, v), power.repeat) for v in basis)

    def _fixed_point(self, step: Step) -> Floats:
        mixed = np.eye(1, 4**step.block.width)[0]
        if wear_of(step, self._channels.noise).is_unital:
            return np.asarray(mixed)
        key = "fixed point", self._channels.key(step)
        iterates = int(settling_iterates(step, self._channels))
        return self._channels.cache.recall(key, self._stepper(step).advance, mixed, iterates)

    def _start(self, program: Program) -> Floats:
        return self._stepper(first_step(program)).advance(zero_state(program.oracle_width))

    def _stepper(self, step: Step) -> Stepper:
        return self._channels.cache.recall(
            ("stepper", self._channels.key(step)),
            lambda: Stepper(step.block.width, noisy_gates(step, self._channels.noise)),
        )


def curve_point(
    cache: ArrayCache,
    key: Hashable,
    start: Callable[[], Floats],
    stepper: Callable[[], Stepper],
    objective: int,
    depth: int,
) -> Floats:
    """The objective qubit's Pauli vector after `depth` iterates.

    One pass gives every depth on the way, and a deeper request goes on from its end.
    """
    alone = slice(0, 4 ** (objective + 1), 4**objective)
    curve = cache.get(("curve", key))
    if curve is None or len(curve) <= depth:
        state = cache.get(("curve's end", key, 0 if curve is None else len(curve)))
        if curve is None or state is None:
            state = start()
            curve = state[None, alone].copy()
        cache.forget(("curve's end", key, len(curve)))
        iterate, deeper = stepper(), np.empty((depth + 1 - len(curve), 4))
        for row in deeper:
            state = iterate.advance(state)
            row[:] = state[alone]
        curve = np.vstack([curve, deeper])
        cache.keep(("curve's end", key, len(curve)), state)
        cache.keep(("curve", key), curve)
    return np.asarray(curve[depth])


def reduced_digits(
    start: Floats,
    around: Sequence[DigitChannels],
    images_of: Callable[[int, Floats], Iterable[Floats]],
    *,
    summed: bool,
) -> tuple[Floats, list[DigitChannels]]:
    """The digits' channels, on the few oracle states that the earlier digits can leave.

    Those states are held in a basis of one state and some orthonormal traceless operators, so that
    the first coordinate is still the trace. `images_of(bit, basis)` takes each through that bit's
    opening and iterates. If `summed`, the basis spans only the sum for each outcome so far, which
    is all that `compose.exact_distribution` needs.
    """
    basis, branches, digits = start[None], np.ones((1, 1)), []
    for bit, channels in enumerate(around):
        images = np.empty((len(basis), 4 * basis.shape[1]))
        for row, image in zip(images, images_of(bit, basis), strict=True):
            row[:] = image
        images = images.reshape(4 * len(basis), -1)
        mixtures = None
        if summed:
            unchanged = np.eye(len(images)).reshape(-1, 4, len(images)).transpose(1, 2, 0)
            mixtures = compose.next_branches(branches, _with_power(channels, unchanged))
        is_last = bit == len(around) - 1
        basis, coordinates = _spanned(images[:, :1] if is_last else images, mixtures)
        power = coordinates.reshape(-1, 4, len(basis)).transpose(1, 2, 0)
        digits.append(_with_power(channels, power))
        branches = branches if mixtures is None else mixtures @ coordinates
    return np.ones(1), digits


def _with_power(channels: DigitChannels, power: Floats) -> DigitChannels:
    """`power` is [the control's Pauli, new coordinate, old coordinate], opening included."""
    return channels._replace(opening=np.ones(1), power=power.reshape(-1, power.shape[2]))


def _spanned(images: Floats, mixtures: Floats | None) -> tuple[Floats, Floats]:
    """A basis for the rows of `mixtures` @ `images`, and the coordinates of `images` in it."""
    if mixtures is None:
        mixtures = np.eye(len(images))
        mean = images[0].copy()
    else:
        mean = mixtures.sum(axis=0) @ images
        mixtures = np.asarray(np.linalg.qr(mixtures, mode="r"))
    traces = images[:, :1] / mean[0]
    traceless = images - traces * mean
    _, sizes, directions = np.linalg.svd(mixtures @ traceless, full_matrices=False)
    directions = directions[sizes > _ROUNDING]
    directions[:, 0] = 0.0
    return np.vstack([mean, directions]), np.hstack([traces, traceless @ directions.T])
