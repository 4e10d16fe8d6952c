"""A dry run that finds the circuits a run will ask for, before any is simulated."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from qbandits._base.errors import InputError, collect_notices, format_duration, notify
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.program import Program
from qbandits.engines.aer import AerEngine
from qbandits.engines.analytic import AnalyticEngine
from qbandits.engines.blocks.lowering import lowered
from qbandits.engines.blocks.noisy import expected_faults
from qbandits.engines.costs import LONG_WAIT_SECONDS
from qbandits.engines.default import NARROW_QUBITS, AerBlockEngine
from qbandits.engines.protocol import Engine, draw_counts

_LONGEST_RUN_SECONDS = 7 * 86_400


class Forecast(NamedTuple):
    """The engine's estimate of its own seconds, without the learner's. Zero means quick."""

    shared: float = 0.0  # paid once by each engine, and then cached
    each_run: float = 0.0

    def announce(self) -> None:
        """Refuse one run that could not finish, and give notice of a slow one."""
        total = self.shared + self.each_run
        if total > _LONGEST_RUN_SECONDS:
            raise InputError(
                f"one run would take about {format_duration(total)} to simulate; use narrower "
                "oracles, weaker or Pauli noise, or a shorter horizon or larger epsilon"
            )
        if total > LONG_WAIT_SECONDS:
            notify(f"simulating these circuits takes about {format_duration(total)} for one run")


class DryRun:
    """Asks the real engine whether it would take each circuit, then answers by the closed form.

    Its outcomes only steer the dry run, and are thrown away.
    """

    def __init__(self, engine: AerEngine | AerBlockEngine) -> None:
        self.noise = engine.noise
        self._engine = engine
        self._closed_form = AnalyticEngine()
        self._shared: dict[Hashable, float] = {}
        self._each_run = 0.0

    @property
    def forecast(self) -> Forecast:
        return Forecast(sum(self._shared.values()), self._each_run)

    def expect(self, program: Program, shots: int, times: float = 1) -> None:
        with collect_notices():  # the real run gives them
            route = self._engine.route(program, shots)
        if isinstance(self._engine, AerBlockEngine) and route.is_reusable and not program.kick:
            key = (program.oracle, program.kind) if route.serves_all(program) else program
            self._shared[key] = max(route.seconds, self._shared.get(key, 0.0))
        else:
            self._each_run += route.seconds * times

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        self.expect(program, shots)
        if program.kind not in ("grover", "kick") or not self.noise.has_gate_noise:
            return self._closed_form.sample(program, shots, rng)
        # Learners that watch the signal fade would go ever deeper on noiseless outcomes.
        clean = math.exp(-expected_faults(lowered(program, self.noise)))
        chances = clean * self._closed_form.distribution(program) + (1 - clean) / 2
        return draw_counts(chances, shots, rng)


def dry_run_for(engine: Engine, widest: Oracle) -> DryRun | None:
    """None where every circuit is sure to be quick."""
    if isinstance(engine, AerBlockEngine):
        is_sure = engine.noise.description is not None and widest.num_qubits <= NARROW_QUBITS
        return None if is_sure else DryRun(engine)
    return DryRun(engine) if isinstance(engine, AerEngine) else None
