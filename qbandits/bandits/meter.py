"""Serving an estimator's requests from an engine, and counting what they cost."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.errors import InputError
from qbandits.bandits.run import CircuitUse
from qbandits.circuit import grover
from qbandits.circuit.oracle import Oracle, reward_of, with_payoff
from qbandits.circuit.payoff import Payoff
from qbandits.circuit.program import Kind, Program
from qbandits.engines.protocol import Engine
from qbandits.estimators.protocol import (
    ArmInfo,
    Counts,
    DirectShots,
    Estimate,
    Estimator,
    GroverShots,
    PhaseShots,
    Request,
)
from qbandits.noise.model import ErrorModel, as_error_model
from qbandits.routing.routed import outline_of

ACCOUNTINGS = ("calls", "paper")


@dataclass
class Bill:
    """What one estimation ran. It has no estimate if its rounds ran out."""

    estimate: Estimate | None = None
    rounds: int = 0
    calls: int = 0
    eval_qubits: int = 0
    shots: Counter[tuple[Kind, int, Payoff | None]] = field(default_factory=Counter)

    @property
    def circuits(self) -> tuple[CircuitUse, ...]:
        return tuple(CircuitUse(*circuit, shots) for circuit, shots in self.shots.items())


class Meter:
    """The only place where learners' requests meet oracles and engines."""

    def __init__(self, engine: Engine, accounting: str, rng: np.random.Generator) -> None:
        checks.instance_with("sample", "an engine", engine, "AerBlockEngine(noise)")
        stated = getattr(engine, "noise", None)
        self._noise = None if stated is None else as_error_model(stated)
        self._engine = engine
        self._shots_run: Callable[[int], int] = getattr(engine, "shots_run", int)
        self._charges_true_calls = checks.one_of("accounting", accounting, ACCOUNTINGS) == "calls"
        self.rng = rng

    def estimate(
        self, oracle: Oracle, estimator: Estimator, epsilon: float, delta: float, rounds: int
    ) -> Bill:
        """Run `estimator` until it answers, or asks for more than is left of `rounds`."""
        checks.instance_with("estimate", "an estimator", estimator, "QAEEstimator()")
        if not (checks.number("epsilon", epsilon) > 0 and 0 < checks.number("delta", delta) < 1):
            raise InputError(
                f"an estimate needs epsilon > 0 and 0 < delta < 1, not {epsilon, delta}"
            )
        bill = Bill()
        estimation = estimator.estimate(epsilon, delta, arm_info(oracle, self._noise))
        try:
            request = next(estimation)
            while (counts := self._serve(bill, oracle, request, rounds)) is not None:
                request = estimation.send(counts)
        except StopIteration as finished:
            if not isinstance(finished.value, Estimate):
                raise InputError(f"{estimator!r} must return an Estimate") from None
            bill.estimate = finished.value
        return bill

    def sample(self, program: Program, shots: int) -> Counts:
        """Counts of `shots` outcomes; for direct samples, of rewards."""
        return self._measure(program, shots)[0]

    def _measure(self, program: Program, shots: int) -> tuple[Counts, int]:
        """`sample`, and the shots that ran. Of more than were asked for, a random part is kept."""
        counts = self._engine.sample(program, shots, self.rng)
        if (ran := sum(counts.values())) < shots:
            raise InputError(f"{self._engine!r} gave {ran} shots, not {shots}")
        if ran > shots:
            kept = self.rng.multivariate_hypergeometric(list(counts.values()), shots).tolist()
            counts = {outcome: count for outcome, count in zip(counts, kept, strict=True) if count}
        if program.kind != "direct":
            return counts, ran
        rewards: Counter[float] = Counter()
        for outcome, count in counts.items():
            rewards[reward_of(program.oracle).values[outcome]] += count
        return dict(rewards), ran

    def _serve(self, bill: Bill, oracle: Oracle, request: Request, rounds: int) -> Counts | None:
        """Run and charge a request. None if it does not fit in `rounds`."""
        if isinstance(request, PhaseShots) and request.eval_qubits > limits.EVAL_QUBITS:
            return None  # longer than any horizon
        program = _program(oracle, request)
        shots = checks.whole("shots", request.shots, 1, 2**62)
        per_shot = program.oracle_calls
        if program.kind == "qae":
            bill.eval_qubits = max(bill.eval_qubits, program.size)
            per_shot = per_shot if self._charges_true_calls else 2**program.size
        if bill.rounds + self._shots_run(shots) * per_shot > rounds:
            return None
        counts, ran = self._measure(program, shots)
        bill.rounds += ran * per_shot
        bill.calls += ran * program.oracle_calls
        bill.shots[program.kind, program.size, getattr(request, "payoff", None)] += ran
        return counts if bill.rounds <= rounds else None  # an engine may run more unannounced


def arm_info(oracle: Oracle, noise: ErrorModel | None) -> ArmInfo:
    """All that an estimator is told. None of it depends on the oracle's angles."""
    once, each = reward_of(oracle).block.placements, grover.iterate(oracle).placements
    gates = MappingProxyType(once), MappingProxyType(each)
    shape = oracle.reward_range, oracle.num_qubits, oracle.objective
    return ArmInfo(*shape, *gates, noise, outline_of(oracle, "grover"))


def _program(oracle: Oracle, request: Request) -> Program:
    match request:
        case PhaseShots(eval_qubits, _, payoff):
            return Program(with_payoff(oracle, payoff), "qae", eval_qubits)
        case GroverShots(iterates, _, payoff):
            return Program(with_payoff(oracle, payoff), "grover", iterates)
        case DirectShots():
            return Program(oracle, "direct")
    raise InputError(f"an estimator yields PhaseShots, GroverShots or DirectShots, not {request!r}")
