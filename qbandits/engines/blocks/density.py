"""The route for any noise: a density matrix, stepped through the gates."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines import costs
from qbandits.engines.blocks import compose
from qbandits.engines.blocks.channels import (
    ZERO,
    ArrayCache,
    joined,
    marginal,
    transposed,
    zero_state,
)
from qbandits.engines.blocks.compose import Powers, Simulator
from qbandits.engines.blocks.fixed_point import settling_iterates
from qbandits.engines.blocks.noisy import Amplification, Digit, Estimation, Kickback, NoisyBlock
from qbandits.engines.blocks.stepping import Stepper

_ROUNDING = 1e-13


class Density(Simulator):
    """A state on n qubits has 4^n entries, and goes through each iterate up to the fixed point."""

    def __init__(self, cache: ArrayCache, max_seconds: float = costs.DEFAULT_MAX_SECONDS) -> None:
        super().__init__(cache)
        self._max_seconds = max_seconds

    def measured_state(self, circuit: Amplification) -> Floats:
        """One pass gives every depth on the way, and a deeper request goes on from its end."""
        if not circuit.repeats:
            return marginal(self._start(circuit.call), circuit.measured)
        key, depth = circuit.iterate.key, self._needed(circuit.iterate, circuit.repeats)
        stride = 4 ** circuit.measured[0]
        objective = slice(0, 4 * stride, stride)
        curve = self.cache.get(("curve", key))
        if curve is None or len(curve) <= depth:
            state = self.cache.get(("curve's end", key, 0 if curve is None else len(curve)))
            if curve is None or state is None:
                state = self._start(circuit.call)
                curve = state[None, objective].copy()
            self.cache.forget(("curve's end", key, len(curve)))
            iterate, deeper = self._stepper(circuit.iterate), np.empty((depth + 1 - len(curve), 4))
            for row in deeper:
                state = iterate.advance(state)
                row[:] = state[objective]
            curve = np.vstack([curve, deeper])
            self.cache.keep(("curve's end", key, len(curve)), state)
            self.cache.keep(("curve", key), curve)
        return np.asarray(curve[depth])

    def probe(self, circuit: Kickback) -> Floats:
        start = self.cache.recall(
            ("opened", circuit.opening.key),
            lambda: self._stepper(circuit.opening).advance(joined(ZERO, self._start(circuit.call))),
        )
        half, reflection = self._stepper(circuit.kick(1 / 2)), self._stepper(circuit.reflection)
        state = half.then(reflection).advance(start)
        if circuit.reflections > 1:
            kick = circuit.kick(1)
            repeats = self._needed(circuit.iterate_with(kick), circuit.reflections - 1)
            state = self._stepper(kick).then(reflection).advance(state, repeats)
        return half.advance(state)[:: len(state) // 4].copy()

    def powers(self, circuit: Estimation, *, summed: bool) -> Powers:
        digits = circuit.digits
        if circuit.reuses_qubit:
            enough = settling_iterates(digits[0].iterate, digits[0].repeats, self.cache)
            if (count := costs.tail_length(enough, len(digits))) is not None:
                return self._with_tail(digits, int(enough), count, summed=summed)

        def images(bit: int, basis: Floats) -> Iterator[Floats]:
            digit = digits[bit]
            if (repeats := self._needed(digit.iterate, digit.repeats)) < digit.repeats:
                return _forgetting(self._fixed_point(digit.iterate, repeats), basis)
            waiting, iterate = self._stepper(digit.waiting), self._stepper(digit.iterate)
            states = map(waiting.advance, basis) if digit.waiting.block.gates else basis
            return (iterate.advance(joined(digit.opening, state), repeats) for state in states)

        return _reduced_powers(self._start(circuit.call), digits, images, summed=summed)

    def _with_tail(self, digits: list[Digit], enough: int, count: int, *, summed: bool) -> Powers:
        """Powers in which all but the last `count` digits reach the fixed point.

        Those last digits do not depend on how many came before, so one table serves every size.
        An oracle state is then held as what it means for the digits to come.
        """
        last = digits[-1]
        table = self.cache.recall(
            ("tail", last.iterate.key, enough), self._correlations, last, enough, count
        )
        size = table.shape[1]

        def images(bit: int, basis: Floats) -> Iterator[Floats]:
            if (left := len(digits) - bit) > count:
                return _forgetting(table.ravel(), basis)
            parts = basis[:, : 4**left].reshape(len(basis), 4, -1)
            return (np.pad(part, ((0, 0), (0, size - part.shape[1]))).ravel() for part in parts)

        return _reduced_powers(np.eye(1, size)[0], digits, images, summed=summed)

    def _correlations(self, digit: Digit, enough: int, count: int) -> Floats:
        """[the evaluation qubit's Pauli at the fixed point, its Paulis after the last powers]

        Each digit multiplies the oracle states to follow by four. Stepping states forward through
        some digits and observables backward through the others keeps that to the square root.
        """
        opening, (ahead, behind) = digit.opening, costs.tail_halves(count)
        size = 4**digit.waiting.width
        wait, iterate = self._stepper(digit.waiting), self._stepper(digit.iterate)
        states = self._fixed_point(digit.iterate, enough).reshape(4, size)
        for repeats in ahead:
            images = [iterate.advance(joined(opening, wait.advance(v)), repeats) for v in states]
            states = np.reshape(images, (-1, size))
        wait, iterate = (
            Stepper(block.width, transposed(block.operations()))
            for block in (digit.waiting, digit.iterate)
        )
        observables = np.eye(1, size)
        for repeats in behind:
            ends = (joined(pauli, rest) for pauli in np.eye(4) for rest in observables)
            earlier = (iterate.advance(end, repeats).reshape(4, size) for end in ends)
            observables = np.array([wait.advance(opening @ each) for each in earlier])
        return np.asarray(states @ observables.T).reshape(4, -1)

    def _needed(self, iterate: NoisyBlock, repeats: int) -> int:
        """`repeats`, or as many of them as reach the fixed point."""
        needed = int(min(repeats, settling_iterates(iterate, repeats, self.cache)))
        costs.check_stepping(iterate, needed, self._max_seconds)
        return needed

    def _fixed_point(self, iterate: NoisyBlock, enough: int) -> Floats:
        mixed = np.eye(1, 4**iterate.width)[0]
        if iterate.summary.is_unital:
            return np.asarray(mixed)
        costs.check_stepping(iterate, enough, self._max_seconds)
        key = "fixed point", iterate.key, enough
        return self.cache.recall(key, self._stepper(iterate).advance, mixed, enough)

    def _start(self, call: NoisyBlock) -> Floats:
        return self._stepper(call).advance(zero_state(call.width))

    def _stepper(self, block: NoisyBlock) -> Stepper:
        return self.cache.recall(
            ("stepper", block.key), lambda: Stepper(block.width, block.operations())
        )


def _forgetting(image: Floats, basis: Floats) -> Iterator[Floats]:
    """The images of `basis` under a channel that takes every state to `image`."""
    yield image
    yield from np.zeros((len(basis) - 1, 1))


def _reduced_powers(
    start: Floats,
    digits: list[Digit],
    images_of: Callable[[int, Floats], Iterable[Floats]],
    *,
    summed: bool,
) -> Powers:
    """The digits' matrices, on the few oracle states that the earlier digits can leave.

    Those states are held in a basis of one state and some orthonormal traceless operators, so that
    the first coordinate is still the trace. `images_of(bit, basis)` takes each through that bit's
    opening and iterates. If `summed`, the basis spans only the sum for each outcome so far.
    """
    basis, branches, matrices = start[None], np.ones((1, 1)), []
    for bit, digit in enumerate(digits):
        images = np.empty((len(basis), 4 * basis.shape[1]))
        for row, image in zip(images, images_of(bit, basis), strict=True):
            row[:] = image
        images = images.reshape(4 * len(basis), -1)
        mixtures = None
        if summed:
            mixtures = compose.next_branches(branches, _as_matrix(np.eye(len(images))), digit)
        basis, coordinates = _spanned(images[:, :1] if bit == len(digits) - 1 else images, mixtures)
        matrices.append(_as_matrix(coordinates))
        branches = branches if mixtures is None else mixtures @ coordinates
    return Powers(np.ones(1), matrices, digits)


def _as_matrix(coordinates: Floats) -> Floats:
    """From [old coordinate x the control's Pauli, new coordinate] to a matrix of `Powers`."""
    by_pauli = coordinates.reshape(-1, 4, coordinates.shape[1]).transpose(1, 2, 0)
    return by_pauli.reshape(-1, by_pauli.shape[2])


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
