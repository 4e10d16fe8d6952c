"""A dry run that finds the circuits a run will ask for, before any is simulated."""

import numpy as np

from qbandits.circuit.oracle import Oracle
from qbandits.circuit.program import Program
from qbandits.engines.aer import AerEngine
from qbandits.engines.analytic import AnalyticEngine
from qbandits.engines.blocks import NARROW_QUBITS, AerBlockEngine
from qbandits.engines.protocol import Engine


class Rehearsal:
    """Asks the real engine whether it would take each circuit, then answers by the closed form.

    Its outcomes only steer the dry run, and are thrown away.
    """

    def __init__(self, engine: AerEngine | AerBlockEngine) -> None:
        self.noise = engine.noise
        self._engine = engine
        self._closed_form = AnalyticEngine()

    def sample(self, program: Program, shots: int, rng: np.random.Generator) -> dict[int, int]:
        self._engine._route(program, shots)
        return self._closed_form.sample(program, shots, rng)


def rehearsal_for(engine: Engine, widest: Oracle) -> Rehearsal | None:
    """None where every circuit is sure to be quick."""
    if isinstance(engine, AerBlockEngine):
        is_sure = engine.noise.description is not None and widest.num_qubits <= NARROW_QUBITS
        return None if is_sure else Rehearsal(engine)
    return Rehearsal(engine) if isinstance(engine, AerEngine) else None
