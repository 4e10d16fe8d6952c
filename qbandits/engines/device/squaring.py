"""The route for narrow oracles: square the routed iterate's whole channel."""

import numpy as np

from qbandits._base.checks import Floats
from qbandits.engines.blocks.channels import ArrayCache, zero_state
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.device.operations import NoisyBlocks, applied


class Squaring:
    def __init__(self, blocks: NoisyBlocks, cache: ArrayCache) -> None:
        self._blocks, self._cache, self._key = blocks, cache, blocks.routed.key

    def start(self) -> Floats:
        """The oracle's qubits after the first call."""
        width = self._blocks.oracle_width
        return self._cache.recall(
            ("start", self._key), lambda: applied(self._blocks.call(), width, zero_state(width))
        )

    def objective(self, iterates: int) -> Floats:
        """The objective qubit's Pauli vector after a Grover circuit."""
        state = self.start()
        for exponent in range(iterates.bit_length()):
            if iterates >> exponent & 1:
                state = self._power(exponent) @ state
        stride = 4 ** self._blocks.routed.plan.outline.measured[0]
        return state[: 4 * stride : stride]

    def digits(self, size: int, *, summed: bool) -> tuple[Floats, list[DigitChannels]]:
        width, digits = self._blocks.oracle_width, []
        entries = 4**width
        first, later = (
            applied(self._blocks.waiting(is_first=is_first), width, np.eye(entries))
            for is_first in (True, False)
        )
        for bit, digit in enumerate(self._blocks.digits(size)):
            opened = digit.opening @ self._power(size - 1 - bit).reshape(-1, 4, entries)
            digits.append(
                digit._replace(opening=np.ones(1), power=opened @ (later if bit else first))
            )
        return self.start(), digits

    def _power(self, exponent: int) -> Floats:
        """The channel of 2^exponent iterates."""

        def find() -> Floats:
            if exponent:
                half = self._power(exponent - 1)
                return half @ half
            width = self._blocks.width
            return applied(self._blocks.iterate(), width, np.eye(4**width))

        return self._cache.recall(("power", self._key, exponent), find)
