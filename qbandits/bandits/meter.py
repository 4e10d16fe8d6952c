"""Where learners meet the truth: an arm's oracle, what may be told of it, and its metered shots."""

import reprlib
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Integral
from types import MappingProxyType
from weakref import WeakKeyDictionary

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError
from qbandits.bandits.problems import ROUNDING, LinearBandit, MultiArmedBandit, Problem
from qbandits.bandits.protocol import Arm, Progress, Setting
from qbandits.bandits.run import CircuitUse
from qbandits.circuit import grover
from qbandits.circuit.oracle import Oracle, reward_of, with_payoff
from qbandits.circuit.payoff import Kick, Payoff
from qbandits.circuit.program import Kind, Program
from qbandits.engines.protocol import Engine
from qbandits.estimators.protocol import (
    ArmInfo,
    Counts,
    DirectShots,
    Estimate,
    Estimator,
    GroverShots,
    KickShots,
    PhaseShots,
    Request,
)
from qbandits.noise.model import ErrorModel, as_error_model
from qbandits.routing.routed import outline_of

ACCOUNTINGS = ("calls", "paper")
_Circuit = tuple[Kind, int, Payoff | Kick | None]
_built: WeakKeyDictionary[LinearBandit, dict[int, Oracle]] = WeakKeyDictionary()


@dataclass(slots=True)
class Bill:
    """What one stage ran, and the estimate that came of it."""

    estimate: Estimate | None = None
    rounds: int = 0
    calls: int = 0
    eval_qubits: int = 0
    shots: dict[_Circuit, int] = field(default_factory=dict)

    @property
    def circuits(self) -> tuple[CircuitUse, ...]:
        return tuple([CircuitUse(*circuit, shots) for circuit, shots in self.shots.items()])


class Meter:
    """The only place where learners' requests meet oracles and engines.

    A `classical` meter refuses every request but direct samples.
    """

    def __init__(
        self, engine: Engine, accounting: str, rng: np.random.Generator, classical: bool = False
    ) -> None:
        checks.instance_with("sample", "an engine", engine, "AerBlockEngine(noise)")
        stated = getattr(engine, "noise", None)
        self.noise = None if stated is None else as_error_model(stated)
        self.rng = rng
        self._engine = engine
        self._is_trusted = is_ours(type(engine))
        self._classical = classical
        self._shots_run: Callable[[int], int] = getattr(engine, "shots_run", int)
        self._charges_true_calls = checks.one_of("accounting", accounting, ACCOUNTINGS) == "calls"

    def estimate(
        self, oracle: Oracle, estimator: Estimator, epsilon: float, delta: float, rounds: int
    ) -> Bill:
        """Return the bill of an estimation. It has no estimate if `rounds` were too few."""
        checks.instance_with("estimate", "an estimator", estimator, "QAEEstimator()")
        if not (checks.number("epsilon", epsilon) > 0 and 0 < checks.number("delta", delta) < 1):
            raise InputError(
                f"an estimate needs epsilon > 0 and 0 < delta < 1, not {epsilon, delta}"
            )
        bill = Bill()
        estimation = estimator.estimate(epsilon, delta, arm_info(oracle, self.noise))
        if not isinstance(estimation, Generator):
            name = type(estimator).__name__
            raise InputError(f"{name}.estimate must be a generator that yields requests for shots")
        try:
            request = next(estimation)
            while (counts := self.serve(bill, oracle, request, rounds)) is not None:
                request = estimation.send(counts)
        except StopIteration as finished:
            if not isinstance(finished.value, Estimate):
                raise InputError(f"{estimator!r} must return an Estimate") from None
            bill.estimate = finished.value
        return bill

    def serve(self, bill: Bill, oracle: Oracle, request: Request, rounds: int) -> Counts | None:
        """Return a request's counts, and charge `bill`. None if the bill would pass `rounds`."""
        circuit = kind, size, _ = _circuit_of(request)
        if self._classical and kind != "direct":
            raise InputError(
                f"a policy with classical = True may take only Pull and DirectShots, but this one "
                f"asked for {type(request).__name__}; a quantum policy needs classical = False"
            )
        if kind == "qae" and checks.number("eval_qubits", size) > limits.EVAL_QUBITS:
            return None  # longer than any horizon
        program = program_of(oracle, *circuit)
        shots = checks.whole("shots", request.shots, 1, 2**62)
        calls = charged = program.oracle_calls
        if kind == "qae":
            bill.eval_qubits = max(bill.eval_qubits, program.size)
            charged = calls if self._charges_true_calls else 2**program.size
        if bill.rounds + self._shots_run(shots) * charged > rounds:
            return None
        counts, ran = self._measure(program, shots)
        bill.rounds += ran * charged
        bill.calls += ran * calls
        bill.shots[circuit] = bill.shots.get(circuit, 0) + ran
        return counts if bill.rounds <= rounds else None  # an engine may run more unannounced

    def rewards(self, oracle: Oracle, shots: int) -> Counts:
        """Return each reward's count in `shots` direct samples, which the caller must charge."""
        return self._measure(program_of(oracle, "direct", 0, None), shots)[0]

    def _measure(self, program: Program, shots: int) -> tuple[Counts, int]:
        """Return the counts, and the shots that ran. Of more than were asked, a part is kept."""
        counts = self._engine.sample(program, shots, self.rng)
        if not self._is_trusted:
            counts = _checked_counts(self._engine, program, counts)
        if (ran := sum(counts.values())) < shots:
            raise InputError(f"{self._engine!r} gave {ran} shots, not {shots}")
        if ran > shots:
            kept = self.rng.multivariate_hypergeometric(list(counts.values()), shots).tolist()
            counts = {outcome: count for outcome, count in zip(counts, kept, strict=True) if count}
        if program.kind != "direct":
            return counts, ran
        values = reward_of(program.oracle).values
        rewards: Counts = {}
        for outcome, count in counts.items():
            rewards[values[outcome]] = rewards.get(values[outcome], 0) + count
        return rewards, ran


def is_ours(kind: type) -> bool:
    """Return whether a class is this package's, and not a user's."""
    return kind.__module__.startswith("qbandits.")


def _checked_counts(engine: Engine, program: Program, counts: object) -> Counts:
    """Return a user's engine's counts in plain integers. Bit strings would be read as no ones."""
    outcomes = 2 ** len(program.measured)
    if not isinstance(counts, Mapping) or not all(
        isinstance(outcome, Integral) and 0 <= int(outcome) < outcomes and n == int(n) >= 0
        for outcome, n in counts.items()
    ):
        raise InputError(
            f"{type(engine).__name__}.sample must return a dict from outcomes, integers below "
            f"{outcomes}, to their counts, not {reprlib.repr(counts)}"
        )
    return {int(outcome): int(n) for outcome, n in counts.items() if n}


@lru_cache(maxsize=1024)
def arm_info(oracle: Oracle, noise: ErrorModel | None) -> ArmInfo:
    """Return all that a learner is told of an arm. None of it depends on angles or values."""
    reward = reward_of(oracle)
    is_coin = reward.objective < reward.preparation.width
    return ArmInfo(
        oracle.reward_range,
        oracle.num_qubits,
        oracle.objective,
        MappingProxyType(reward.block.placements),
        MappingProxyType(grover.iterate(oracle).placements),
        noise,
        outline_of(oracle, "grover"),
        register_qubits=len(reward.value_qubits),
        is_coin=is_coin,
        kick_gates=MappingProxyType(
            {} if is_coin else grover.kick_parts(oracle).iterate.placements
        ),
    )


def _circuit_of(request: Request) -> _Circuit:
    match request:
        case GroverShots():
            return "grover", request.iterates, request.payoff
        case DirectShots():
            return "direct", 0, None
        case PhaseShots():
            return "qae", request.eval_qubits, request.payoff
        case KickShots():
            return "kick", request.reflections, request.kick
    raise InputError(
        "a request for shots is a PhaseShots, GroverShots, KickShots or DirectShots, "
        f"not {request!r}"
    )


@lru_cache(maxsize=4096, typed=True)
def program_of(oracle: Oracle, kind: Kind, size: int, payoff: Payoff | Kick | None) -> Program:
    """Return the program that a `CircuitUse` with these fields ran on `oracle`."""
    if isinstance(payoff, Kick):
        return Program(oracle, kind, size, kick=payoff)
    if not isinstance(payoff, Payoff | None):
        raise InputError(f"expected a Payoff or a Kick, not {payoff!r}")
    return Program(with_payoff(oracle, payoff), kind, size)


def arm_count(problem: Problem) -> int | None:
    """Return the number of arms, or None for an infinite action set."""
    if isinstance(problem, MultiArmedBandit):
        return len(problem.arms)
    return len(problem.actions) if isinstance(problem.actions, np.ndarray) else None


def setting_for(
    problem: Problem,
    horizon: int,
    rng: np.random.Generator,
    noise: ErrorModel | None = None,
    progress: Progress | None = None,
) -> Setting:
    """Return what a policy may know of `problem`, on an engine that states `noise`."""
    setting = partial(
        Setting,
        horizon,
        problem.reward_range,
        rng,
        _arms=arm_count(problem),
        _progress=progress or Progress(),
        _arm_info=lambda arm: arm_info(arm_oracle(problem, arm), noise),
    )
    if isinstance(problem, MultiArmedBandit):
        return setting(features=problem.features)
    features = problem.actions if isinstance(problem.actions, np.ndarray) else None
    return setting(problem.actions, problem.action_bound, problem.theta_bound, features=features)


def arm_mean(problem: Problem, arm: Arm) -> float:
    if isinstance(problem, MultiArmedBandit) or isinstance(problem.actions, np.ndarray):
        return float(problem.means[_index(arm, len(problem.means))])
    action, longest = checks.array("an action", arm, 1), problem.action_bound * (1 + ROUNDING)
    if len(action) != len(problem.theta) or np.linalg.norm(action) > longest:
        raise InputError(f"the policy chose {action.tolist()}, which is not an action")
    return float(problem.theta @ action)


def arm_oracle(problem: Problem, arm: Arm) -> Oracle:
    if isinstance(problem, MultiArmedBandit):
        return problem.arms[_index(arm, len(problem.arms))]
    mean = arm_mean(problem, arm)
    if isinstance(arm, np.ndarray):
        return linear_oracle(mean, problem.reward_range, problem.deviations)
    oracles = _built.setdefault(problem, {})
    if arm not in oracles:
        oracles[arm] = linear_oracle(mean, problem.reward_range, problem.deviations)
    return oracles[arm]


def widest_oracle(problem: Problem) -> Oracle:
    if isinstance(problem, MultiArmedBandit):
        return max(problem.arms, key=lambda arm: arm.num_qubits)
    return linear_oracle(problem.best_mean, problem.reward_range, problem.deviations)


def largest_variance(problem: Problem) -> float:
    if isinstance(problem, MultiArmedBandit):
        return max(arm.variance for arm in problem.arms)
    if problem.deviations:
        return float(problem.deviations[1] @ problem.deviations[0] ** 2)
    low, high = problem.reward_range
    if isinstance(problem.actions, np.ndarray):
        return float(((problem.means - low) * (high - problem.means)).max())
    return (high - low) ** 2 / 4


def linear_oracle(
    mean: float, reward_range: tuple[float, float], deviations: Sequence[Floats] | None
) -> Oracle:
    low, high = reward_range
    if deviations is not None:
        values, probabilities = np.clip(mean + deviations[0], low, high), deviations[1]
    else:
        chance = min(max((mean - low) / (high - low), 0.0), 1.0)
        values, probabilities = np.array([low, high]), np.array([1 - chance, chance])
    return Oracle.discrete(values, probabilities, reward_range=reward_range)


def _index(arm: Arm, count: int) -> int:
    if not isinstance(arm, (int, np.integer)) or not 0 <= arm < count:
        raise InputError(f"the policy chose arm {arm!r}; the arms are 0 to {count - 1}")
    return int(arm)
