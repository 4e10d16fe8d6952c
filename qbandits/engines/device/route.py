"""What the default engine does when its noise is a device's calibration."""

from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base.checks import Floats
from qbandits.circuit.program import Program
from qbandits.engines import costs
from qbandits.engines.blocks import compose
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.choice import EXACT_ENTRIES
from qbandits.engines.device.choice import routes_for
from qbandits.engines.device.operations import NoisyBlocks
from qbandits.engines.device.squaring import Squaring
from qbandits.engines.protocol import draw_counts, normalised
from qbandits.noise.model import ErrorModel
from qbandits.routing.routed import announce_gaps, device_circuit, routed_for

if TYPE_CHECKING:  # it loads Numba, which narrow oracles never need
    from qbandits.engines.device.density import Density


class DeviceRoute:
    """Gives what `AerSimulator.from_backend` gives for `circuit(program)`, block by block."""

    def __init__(self, noise: ErrorModel, cache: ArrayCache, max_seconds: float) -> None:
        assert noise.calibration is not None
        self._noise, self._calibration = noise, noise.calibration
        self._cache, self._max_seconds = cache, max_seconds

    def circuit(self, program: Program) -> QuantumCircuit:
        routed = routed_for(self._calibration, program)
        announce_gaps(self._calibration, routed, program.size)
        return device_circuit(routed, program.size)

    def route(self, program: Program) -> costs.Route:
        routed = routed_for(self._calibration, program)
        announce_gaps(self._calibration, routed, program.size)
        routes = routes_for(routed.plan, program.size)
        return costs.choose(program, routes, self._max_seconds, reused=True)

    def distribution(self, program: Program) -> Floats:
        costs.check_distribution_size(program)
        route = self.route(program)
        costs.check_distribution_size(program, self._entries(program, route))
        return self._distribution(program, route).copy()

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        route = self.route(program)
        if program.kind == "qae" and self._entries(program, route) << program.size > EXACT_ENTRIES:
            start, digits = self._cache.recall(
                ("each branch", self._key(program)),
                lambda: self._simulator(self._blocks(program), route).digits(
                    program.size, summed=False
                ),
            )
            return compose.sample_shots(start, digits, shots, rng)
        return draw_counts(self._distribution(program, route), shots, rng)

    def _distribution(self, program: Program, route: costs.Route) -> Floats:
        key = "outcomes", self._key(program)
        return self._cache.recall(key, self._simulate, program, route)

    def _simulate(self, program: Program, route: costs.Route) -> Floats:
        blocks = self._blocks(program)
        simulator = self._simulator(blocks, route)
        if program.kind == "qae":
            return compose.exact_distribution(*simulator.digits(program.size, summed=True))
        if program.kind == "grover":
            objective = simulator.objective(program.size)
            return normalised(blocks.reading(program.oracle.objective) @ objective)
        return blocks.read(simulator.start(), program.measured)

    def _simulator(self, blocks: NoisyBlocks, route: costs.Route) -> "Squaring | Density":
        if route.method == "blocks":
            return Squaring(blocks, self._cache)
        from qbandits.engines.device.density import Density

        return Density(blocks, self._cache)

    def _blocks(self, program: Program) -> NoisyBlocks:
        return NoisyBlocks(routed_for(self._calibration, program), self._noise)

    def _key(self, program: Program) -> tuple[object, int]:
        return routed_for(self._calibration, program).key, program.size

    @staticmethod
    def _entries(program: Program, route: costs.Route) -> int:
        """Of each branch's state. A stepped one is held in the few states that it can reach."""
        return int(4**program.oracle_width) if route.method == "blocks" else 1
