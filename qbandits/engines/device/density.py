"""The route for wide oracles: a density matrix, stepped through the routed gates."""

import math
from collections.abc import Iterator

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines.blocks.channels import ArrayCache, zero_state
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.blocks.density import curve_point, reduced_digits
from qbandits.engines.blocks.fixed_point import TOLERANCE, iterates_for, measured_shrink
from qbandits.engines.blocks.stepping import Stepper
from qbandits.engines.device import qae_tail
from qbandits.engines.device.operations import NoisyBlocks, joined


class Density:
    def __init__(self, blocks: NoisyBlocks, cache: ArrayCache) -> None:
        self._blocks, self._cache, self._key = blocks, cache, blocks.routed.key

    def start(self) -> Floats:
        """The oracle's qubits after the first call."""
        width = self._blocks.oracle_width
        return self._cache.recall(
            ("stepped start", self._key),
            lambda: Stepper(width, self._blocks.call()).advance(zero_state(width)),
        )

    def objective(self, iterates: int) -> Floats:
        """The objective qubit's Pauli vector after a Grover circuit."""
        (qubit,) = self._blocks.routed.plan.outline.measured
        depth = int(min(iterates, self._settling(iterates)))
        return curve_point(self._cache, self._key, self.start, self._stepper, qubit, depth)

    def digits(self, size: int, *, summed: bool) -> tuple[Floats, list[DigitChannels]]:
        around, enough = self._blocks.digits(size), self._settling(2 ** (size - 1))
        if (count := qae_tail.digits_after(enough, size)) is not None:
            table = self._cache.recall(
                ("ending", self._key),
                lambda: qae_tail.correlations(self._blocks, self._fixed_point(enough), count),
            )
            return qae_tail.settled_digits(table, around, summed=summed)

        def images(bit: int, basis: Floats) -> Iterator[Floats]:
            repeat = 2 ** (size - 1 - bit)
            if repeat >= enough:
                yield self._fixed_point(enough)
                yield from np.zeros((len(basis) - 1, 1))
                return
            waiting = Stepper(self._blocks.oracle_width, self._blocks.waiting(is_first=not bit))
            stepper = self._stepper()
            for state in basis:
                yield stepper.advance(joined(around[bit].opening, waiting.advance(state)), repeat)

        return reduced_digits(self.start(), around, images, summed=summed)

    def _fixed_point(self, iterates: float) -> Floats:
        mixed = np.eye(1, 4**self._blocks.width)[0]
        key = "fixed point", self._key
        return self._cache.recall(key, self._stepper().advance, mixed, int(iterates))

    def _settling(self, repeat: int) -> float:
        """Iterates that are sure to reach the fixed point; infinite if `repeat` is far too few."""
        if repeat * self._blocks.routed.plan.faults_an_iterate < -math.log(TOLERANCE):
            return math.inf
        width = self._blocks.width
        shrink = self._cache.recall(
            ("shrink", self._key), lambda: measured_shrink(width, self._blocks.iterate())
        )
        return iterates_for(shrink, width)

    def _stepper(self) -> Stepper:
        return self._cache.recall(
            ("stepper", self._key), lambda: Stepper(self._blocks.width, self._blocks.iterate())
        )
