"""The route for narrow or noiseless oracles: square the iterate's whole channel."""

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.program import Program, Step, digits_of, first_step, iterate_step
from qbandits.engines.blocks.channels import Channels, zero_state
from qbandits.engines.blocks.compose import DigitChannels, flips_freely, sample_shots
from qbandits.engines.blocks.digits import digit_channels, reading
from qbandits.engines.blocks.gate_noise import channel_of
from qbandits.engines.blocks.subspace import reduced_channels
from qbandits.engines.protocol import normalised

# On larger states, matrix products over all shots at once are quicker than the compiled loop.
_COMPILED_ENTRIES = 16


class Squaring:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels

    def oracle_entries(self, program: Program) -> int:
        return 4 if self._is_reduced(program) else int(4**program.oracle_width)

    def grover_distribution(self, program: Program) -> Floats:
        count = program.size.bit_length()
        state, powers = self._start_and_powers(program, iterate_step(program), count)
        for exponent, power in enumerate(powers):
            if program.size >> exponent & 1:
                state = power @ state
        objective = program.oracle.objective
        stride = 1 if self._is_reduced(program) else 4**objective
        return normalised(reading(self._channels, objective) @ state[: 4 * stride : stride])

    def sample_shots(
        self, program: Program, shots: int, rng: np.random.Generator
    ) -> dict[int, int]:
        from qbandits.engines.blocks import branches  # loads Numba, which short runs never need

        def chain() -> branches.Chain | None:
            around = digit_channels(self._channels, program)
            if self.oracle_entries(program) > _COMPILED_ENTRIES or not all(
                map(flips_freely, around)
            ):
                return None
            return branches.chain_of(*self.digits(program))

        key = "chain", first_step(program).block.key, program.oracle.objective, program.size
        if (found := self._channels.cache.recall(key, chain)) is None:
            return sample_shots(*self.digits(program), shots, rng)
        return branches.sample_shots(found, shots, rng)

    def digits(self, program: Program) -> tuple[Floats, list[DigitChannels]]:
        ladders: dict[object, list[Floats]] = {}
        digits = []
        around = digit_channels(self._channels, program)
        for bit, digit in enumerate(digits_of(program)):
            exponent, key = program.size - 1 - bit, self._channels.key(digit.power)
            if key not in ladders:
                start, ladders[key] = self._start_and_powers(program, digit.power, exponent + 1)
            digits.append(around[bit]._replace(power=ladders[key][exponent]))
        return start, digits

    def _is_reduced(self, program: Program) -> bool:
        return program.oracle_width > 1 and not self._channels.noise.has_gate_noise

    def _start_and_powers(
        self, program: Program, iterate: Step, count: int
    ) -> tuple[Floats, list[Floats]]:
        """The state after the first oracle call, and `iterate` repeated 1, 2, 4, ... times."""
        key = self._channels.key(iterate)
        if self._is_reduced(program):
            call, channel = self._channels.cache.recall(
                ("reduced", key), reduced_channels, program.oracle, iterate.block
            )
        else:
            call, channel = (channel_of(s, self._channels) for s in (first_step(program), iterate))
        start = call @ zero_state(len(call).bit_length() // 2)
        return np.asarray(start), self._channels.squares(key, channel, count)
