"""The default engine: it takes each circuit by the cheapest exact route."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import notify
from qbandits.circuit.program import Program
from qbandits.engines import aer, costs
from qbandits.engines.blocks import compose, kickback
from qbandits.engines.blocks.channels import ArrayCache, Channels
from qbandits.engines.blocks.choice import EXACT_ENTRIES, wide_routes
from qbandits.engines.blocks.compose import CoherenceError
from qbandits.engines.blocks.digits import digit_channels, flips
from qbandits.engines.blocks.squaring import Squaring
from qbandits.engines.costs import Route
from qbandits.engines.device.route import DeviceRoute
from qbandits.engines.protocol import check_noise_reaches, draw_counts
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model

if TYPE_CHECKING:  # these load Numba, which narrow oracles never need
    from qbandits.engines.blocks.density import Density
    from qbandits.engines.blocks.trajectories import Trajectories

# Up to here a block's channel is so cheap that no other route is worth weighing.
NARROW_QUBITS = 3
_QUICK = Route("blocks", 0.0, 0.0)


class AerBlockEngine:
    """Exactly what `AerEngine` gives, without running 2^M iterates one by one.

    Channels and distributions are cached in at most `cache_bytes`. Where blocks cannot be
    composed, the whole circuit goes to Aer, with a warning. A circuit that is estimated to take
    more than `max_seconds` is refused.
    """

    def __init__(
        self,
        noise: NoiseLike | ErrorModel = None,
        *,
        cache_bytes: int = 2**28,
        max_seconds: float = costs.DEFAULT_MAX_SECONDS,
    ) -> None:
        self.noise = as_error_model(noise)
        self.max_seconds = checks.positive("max_seconds", max_seconds)
        self.cache_bytes = checks.whole("cache_bytes", cache_bytes, 0, 2**50)
        self._cache = ArrayCache(self.cache_bytes)
        self._channels = Channels(self.noise, self._cache)
        self._squaring = Squaring(self._channels)
        self._device = self.noise.calibration and DeviceRoute(
            self.noise, self._cache, self.max_seconds
        )

    def __repr__(self) -> str:
        return f"AerBlockEngine({self.noise!r})"

    def circuit(self, program: Program) -> QuantumCircuit:
        """The circuit that is simulated. Classical bit k is bit k of the outcome."""
        return self._device.circuit(program) if self._device else program.circuit()

    def distribution(self, program: Program) -> Floats:
        """The chance of each outcome."""
        if self._device:
            return self._device.distribution(program)
        costs.check_distribution_size(program)
        route = self.route(program, None)
        if route.method == "blocks":
            costs.check_distribution_size(program, self._squaring.oracle_entries(program))
        return self._distribution(program, route).copy()

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        """Outcome -> count, for `shots` shots, with all randomness from `rng`."""
        if self._device:
            return self._device.sample(program, shots, rng)
        route = self.route(program, shots)
        if route.method == "trajectories":
            return self._trajectories.sample(program, shots, rng)
        if route.method == "statevector" and aer.mixes_states(self.noise, program):
            return aer.sample_counts(program, self.noise, route.method, shots, rng)
        if program.kind == "qae":
            outcomes = 2**program.size
            if route.method == "blocks" and (
                outcomes * self._squaring.oracle_entries(program) > EXACT_ENTRIES
            ):
                return self._squaring.sample_shots(program, shots, rng)
            if route.method == "density" and outcomes > EXACT_ENTRIES:
                start, digits = self._cache.recall(
                    ("each branch", program.key),
                    lambda: self._density.digits(program, summed=False),
                )
                return compose.sample_shots(start, digits, shots, rng)
        return draw_counts(self._distribution(program, route), shots, rng)

    def route(self, program: Program, shots: int | None = None) -> Route:
        """How `shots` shots, or the exact distribution, would be simulated, and at what cost."""
        if self._device:
            return self._device.route(program)
        check_noise_reaches(self.noise, program)
        by_blocks = self._composes(program)
        is_narrow = program.oracle_width <= NARROW_QUBITS
        if by_blocks and (is_narrow or program.kick) and program.kind != "direct":
            return _QUICK
        routes = []
        if by_blocks and program.kind != "direct":
            routes.append(costs.block_route(program, noisy=self.noise.has_gate_noise))
        if by_blocks and self.noise.has_gate_noise and not is_narrow:
            routes += wide_routes(
                program, shots if self._suits_trajectories(program) else None, self.noise
            )
        if self.noise.has_gate_noise or not routes:
            noisy = aer.mixes_states(self.noise, program)
            routes += costs.whole_circuit_routes(program, shots, noisy=noisy)
        return costs.choose(program, routes, self.max_seconds, reused=True)

    @cached_property
    def _density(self) -> "Density":
        from qbandits.engines.blocks.density import Density

        return Density(self._channels)

    @cached_property
    def _trajectories(self) -> "Trajectories":
        from qbandits.engines.blocks.trajectories import Trajectories

        return Trajectories(self._channels)

    def _composes(self, program: Program) -> bool:
        if self.noise.description is not None:
            return True
        reason = "it has custom passes"
        if not self.noise.has_custom_passes:
            try:
                if program.kind == "qae":
                    digit_channels(self._channels, program)
                return True
            except CoherenceError:
                reason = "it turns a finished evaluation qubit's coherences into populations"
        if program.kind != "direct":
            notify(f"aer-blocks falls back to the slower aer engine for this noise model: {reason}")
        return False

    def _suits_trajectories(self, program: Program) -> bool:
        """Whether measured qubits can be held as bits that flip on their own."""
        if program.kind == "qae":
            return all(map(compose.flips_freely, digit_channels(self._channels, program)))
        try:
            for qubit in program.measured:
                flips(self._channels, qubit)
        except CoherenceError:
            return False
        return True

    def _distribution(self, program: Program, route: Route) -> Floats:
        return self._cache.recall((program.key, route.method), self._simulate, program, route)

    def _simulate(self, program: Program, route: Route) -> Floats:
        match route.method, program.kind:
            case "blocks", "kick":
                return kickback.distribution(program, self._channels)
            case "blocks", "qae":
                return compose.exact_distribution(*self._squaring.digits(program))
            case "blocks", _:
                return self._squaring.grover_distribution(program)
            case "density", "qae":
                return compose.exact_distribution(*self._density.digits(program, summed=True))
            case "density", "grover":
                return self._density.grover_distribution(program)
            case "density", _:
                return self._density.direct_distribution(program)
        return aer.exact_distribution(program, self.noise, route.method)
