"""The default engine: it takes each circuit by the cheapest exact route."""

from typing import assert_never

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base import checks
from qbandits._base.checks import Floats
from qbandits._base.errors import notify
from qbandits.circuit.program import Program
from qbandits.engines import aer, costs
from qbandits.engines.blocks import compose
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.compose import Simulator
from qbandits.engines.blocks.lowering import CoherenceError, lowered
from qbandits.engines.blocks.noisy import Amplification, Estimation, Kickback, NoisyCircuit
from qbandits.engines.blocks.squaring import Reduction, Squaring
from qbandits.engines.costs import Route
from qbandits.engines.protocol import announce_gaps, circuit_for, draw_counts
from qbandits.noise.model import ErrorModel, NoiseLike, as_error_model

# Up to here a block's channel is so cheap that no other route is worth weighing.
NARROW_QUBITS = 3
_SQUARED, _STEPPED = Route("blocks", 0.0, 0.0), Route("density", 0.0, 0.0)
# On larger states, matrix products over all shots at once are quicker than the compiled loop.
_COMPILED_ENTRIES = 16
_COHERENCE_TOLERANCE = 1e-13


class AerBlockEngine:
    """Exactly what `AerEngine` gives, without running 2^M iterates one by one.

    Where blocks cannot be composed, the whole circuit goes to Aer, with a warning.

    Args:
        noise: Anything that `load_noise` takes. By default there is none.
        cache_bytes: The most memory that channels and distributions are kept in.
        max_seconds: A circuit that is estimated to take longer is refused.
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
        # A device's circuit always runs gate by gate, so that its routing is put to the test.
        self._is_noiseless = not (self.noise.has_gate_noise or self.noise.calibration)

    def __repr__(self) -> str:
        return f"AerBlockEngine({self.noise!r})"

    def circuit(self, program: Program) -> QuantumCircuit:
        """Return the circuit that is simulated.

        Args:
            program: What to run.

        Returns:
            The circuit, routed if the noise is a device's. Classical bit k is bit k of the outcome.
        """
        return circuit_for(self.noise, program)

    def distribution(self, program: Program) -> Floats:
        """Return the exact distribution.

        Args:
            program: What to run.

        Returns:
            The chance of each outcome.
        """
        costs.check_distribution_size(program)
        method = self.route(program, None).method
        costs.check_distribution_size(program, self._branch_entries(program, method))
        return self._distribution(program, method).copy()

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        method = self.route(program, shots).method
        if method == "trajectories":
            from qbandits.engines.blocks.trajectories import Trajectories  # loads Numba

            return Trajectories(self._cache).sample(lowered(program, self.noise), shots, rng)
        if method == "statevector" and aer.mixes_states(self.noise, program):
            return aer.sample_counts(program, self.noise, method, shots, rng)
        if (
            program.parts.readout == "digits"
            and method in ("blocks", "density")
            and self._branch_entries(program, method) << program.size > costs.EXACT_ENTRIES
        ):
            return self._sample_branches(program, method, shots, rng)
        return draw_counts(self._distribution(program, method), shots, rng)

    def route(self, program: Program, shots: int | None = None) -> Route:
        """Return how a program would be simulated, or refuse one that is too large.

        Args:
            program: What to run.
            shots: How many times. None asks for the exact distribution.

        Returns:
            The `method`, and its estimated `seconds` and `memory` in bytes.
        """
        announce_gaps(self.noise, program)
        composes = self._composes(program)
        if composes and self._is_narrow(program):
            # A new kick's channel costs as much as stepping this many of its iterates.
            is_short = program.kick and program.size < 4**program.parts.width
            return _STEPPED if is_short and not self._is_noiseless else _SQUARED
        routes = self._block_routes(program, shots) if composes else []
        if not routes or not (self._is_noiseless or self.noise.calibration):
            routes += aer.routes(program, self.noise, shots)
        return costs.choose(program, routes, self.max_seconds, reused=True)

    def _is_narrow(self, program: Program) -> bool:
        if self.noise.calibration:
            return program.parts.width <= NARROW_QUBITS + 1
        return program.oracle_width <= NARROW_QUBITS

    def _composes(self, program: Program) -> bool:
        if self.noise.description or self.noise.calibration:
            return True
        reason = "it has custom passes"
        if not self.noise.has_custom_passes:
            try:
                lowered(program, self.noise)
                return True
            except CoherenceError:
                reason = "it turns a finished evaluation qubit's coherences into populations"
        if program.kind != "direct":
            notify(f"aer-blocks falls back to the slower aer engine for this noise model: {reason}")
        return False

    def _block_routes(self, program: Program, shots: int | None) -> list[Route]:
        def exact() -> tuple[list[Route], bool]:
            circuit = lowered(program, self.noise)
            if self._is_noiseless:
                return [] if program.kind == "direct" else [costs.reduced_route(circuit)], False
            routes = [costs.squaring_route(circuit)] if circuit.iterates else []
            by_shot = not self.noise.calibration and _suits_trajectories(circuit)
            return [*routes, costs.density_route(circuit)], by_shot

        routes, by_shot = self._cache.recall(("routes", program.parts.key, program.size), exact)
        if shots is None or not by_shot:
            return [*routes]
        return [*routes, costs.trajectory_route(lowered(program, self.noise), shots)]

    def _is_reduced(self, program: Program) -> bool:
        is_wider = program.oracle_width > 1 or program.kick is not None
        return self._is_noiseless and is_wider and program.kind != "direct"

    def _branch_entries(self, program: Program, method: costs.Method) -> int:
        """Of the oracle's state in each of QAE's branches. Only a whole channel needs them all."""
        if method != "blocks":
            return 1
        return 4 if self._is_reduced(program) else int(4**program.oracle_width)

    def _simulator(self, program: Program, method: costs.Method) -> Simulator:
        if method == "blocks":
            return (Reduction if self._is_reduced(program) else Squaring)(self._cache)
        from qbandits.engines.blocks.density import Density  # loads Numba

        return Density(self._cache, self.max_seconds)

    def _distribution(self, program: Program, method: costs.Method) -> Floats:
        return self._cache.recall((program.key, method), self._simulate, program, method)

    def _simulate(self, program: Program, method: costs.Method) -> Floats:
        if method in ("blocks", "density"):
            return self._simulator(program, method).distribution(lowered(program, self.noise))
        return aer.exact_distribution(program, self.noise, method)

    def _sample_branches(
        self, program: Program, method: costs.Method, shots: int, rng: np.random.Generator
    ) -> dict[int, int]:
        from qbandits.engines.blocks import branches  # loads Numba, which short runs never need

        def find() -> compose.Powers | branches.Chain:
            circuit = lowered(program, self.noise)
            assert isinstance(circuit, Estimation)
            powers = self._simulator(program, method).powers(circuit, summed=False)
            is_small = method == "blocks" and len(powers.start) <= _COMPILED_ENTRIES
            if is_small and all(map(compose.flips_freely, circuit.digits)):
                return branches.chain_of(powers)
            return powers

        found = self._cache.recall(("each branch", program.key, method), find)
        if isinstance(found, compose.Powers):
            return compose.sample_shots(found, shots, rng)
        return branches.sample_shots(found, shots, rng)


def _suits_trajectories(circuit: NoisyCircuit) -> bool:
    """Whether all gate errors are Paulis, and measured qubits can be held as bits."""
    if not (circuit.call.summary.is_pauli and all(b.summary.is_pauli for b, _ in circuit.iterates)):
        return False
    match circuit:
        case Amplification():
            return bool(np.abs(np.array(circuit.readings)[..., 1:3]).max() < _COHERENCE_TOLERANCE)
        case Kickback():
            return circuit.opening.summary.is_pauli
        case Estimation():
            return all(map(compose.flips_freely, circuit.digits))
    assert_never(circuit)
