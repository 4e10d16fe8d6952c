"""One run of one policy, or one estimate of one arm, checked before it starts."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from qbandits._base import checks, limits
from qbandits._base.errors import InputError, collect_notices, notify
from qbandits.bandits.loop import Seed, generators, moves_of, play
from qbandits.bandits.meter import Meter, is_ours, largest_variance, setting_for, widest_oracle
from qbandits.bandits.problems import MultiArmedBandit, Problem, check_problem
from qbandits.bandits.protocol import Policy, Query, Shots
from qbandits.bandits.run import Run
from qbandits.circuit.oracle import Oracle
from qbandits.circuit.program import Program
from qbandits.engines.default import AerBlockEngine
from qbandits.engines.dry_run import Forecast, dry_run_for
from qbandits.engines.protocol import Engine
from qbandits.estimators.protocol import Estimate, Estimator
from qbandits.estimators.qae import QAEEstimator
from qbandits.noise.model import as_error_model

_DIRECT_BATCH = 2**15


def check_run(
    problem: Problem, policy: Policy, horizon: int, engine: Engine, accounting: str
) -> Forecast:
    """Return the engine's forecast for a run, and refuse what would fail part of the way through.

    A user's policy is asked only for its first move, and that on a copy.
    """
    horizon = _check_arguments(problem, policy, horizon, engine)
    try:
        trial = copy.deepcopy(policy)
    except Exception:
        return Forecast()
    noise = Meter(engine, accounting, rng := np.random.default_rng(0)).noise
    opening = next(moves_of(trial, setting_for(problem, horizon, rng, noise)), None)
    if (dry_run := dry_run_for(engine, widest_oracle(problem))) is None:
        return Forecast()
    if not isinstance(opening, Query | Shots):  # single rewards, which are measured in batches
        arms = problem.arms if isinstance(problem, MultiArmedBandit) else [widest_oracle(problem)]
        batch = min(horizon, _DIRECT_BATCH)
        for arm in arms:
            dry_run.expect(Program(arm, "direct"), batch, horizon / batch / len(arms))
    elif is_shipped(policy):
        with collect_notices():  # the real run gives them
            play(problem, policy, horizon, dry_run, 0, accounting)
    return dry_run.forecast


def _check_arguments(problem: Problem, policy: Policy, horizon: int, engine: Engine) -> int:
    check_problem(problem)
    checks.instance_with("play", "a policy", policy, "QUCB()")
    _check_assumptions(problem, policy, engine)
    return checks.horizon(horizon)


def is_shipped(learner: object) -> bool:
    """Return whether a learner runs none of a user's code, and so may be fed made-up outcomes.

    A copy would not do: it shares its class's attributes, its closures and its files.
    """
    return is_ours(type(learner)) and (
        (inner := getattr(learner, "estimator", None)) is None or is_shipped(inner)
    )


def _check_assumptions(problem: Problem, learner: object, engine: Engine) -> None:
    """Warn where the rewards or the noise are not as a shipped learner takes them to be."""
    for part in learner, getattr(learner, "estimator", None):
        if getattr(part, "fits_curve", False) is True:
            _check_frequency(problem, engine)
        is_bound = any(is_ours(kind) and hasattr(kind, "sigma") for kind in type(part).__mro__)
        sigma = getattr(part, "sigma", None) if is_bound else None
        if sigma and (deviation := math.sqrt(largest_variance(problem))) > sigma * (1 + 1e-9):
            notify(
                f"the variance of {problem.name!r} exceeds sigma^2: a reward has standard "
                f"deviation {deviation:.4g}, but sigma is {sigma:g}, so the intervals may not hold"
            )


def _check_frequency(problem: Problem, engine: Engine) -> None:
    if (stated := getattr(engine, "noise", None)) is None:
        return
    if (noise := as_error_model(stated)).shifts_frequency(widest_oracle(problem).num_qubits):
        notify(
            f"the noise {noise.name!r} has coherent errors or relaxation, which can shift the "
            "frequency that Bayesian learners fit: their estimates may be biased, and their "
            "intervals may miss. Twirling (--twirl, or load_noise(spec, twirl=True)) removes "
            "that shift on two-qubit gates"
        )


def simulate(
    problem: Problem,
    policy: Policy,
    horizon: int,
    *,
    engine: Engine | None = None,
    seed: Seed = None,
    accounting: str = "calls",
) -> Run:
    """Return one run of a policy on a problem.

    Args:
        problem: A `MultiArmedBandit` or a `LinearBandit`.
        policy: What chooses the moves.
        horizon: The number of rounds. A round is one call of an arm's oracle or its inverse.
        engine: What runs the circuits. By default, a noiseless `AerBlockEngine`.
        seed: An integer or a `SeedSequence`. None draws a fresh one.
        accounting: A QAE shot with M evaluation qubits takes 2^(M+1) - 1 rounds under "calls",
            and 2^M under "paper".

    Returns:
        The run's regret curve, stages and rounds on each arm.
    """
    engine = AerBlockEngine() if engine is None else engine
    if is_shipped(policy):
        check_run(problem, policy, horizon, engine, accounting).announce()
    else:
        _check_arguments(problem, policy, horizon, engine)
    run = play(problem, policy, int(horizon), engine, seed, accounting)
    first = run.stages[0] if run.stages else None
    if first and first.rounds == run.horizon and first.epsilon and first.estimate is None:
        notify(
            f"a horizon of {run.horizon:,} is too short for even one stage of "
            f"{type(policy).__name__}: its first arm is played throughout, with no estimate"
        )
    return run


@dataclass(frozen=True)
class MeanEstimate(Estimate):
    """An `Estimate`, with the true number of oracle calls that it took."""

    calls: int = 0

    def _facts(self) -> list[tuple[str, object]]:
        return [*super()._facts(), ("oracle calls", self.calls)]


def estimate_mean(
    oracle: Oracle,
    epsilon: float,
    delta: float,
    *,
    estimator: Estimator | None = None,
    engine: Engine | None = None,
    seed: Seed = None,
) -> MeanEstimate:
    """Return an estimate of one oracle's mean reward.

    Args:
        oracle: The arm to measure.
        epsilon: The accuracy to aim for, in the rewards' units.
        delta: The chance of missing that accuracy.
        estimator: What chooses the circuits. By default, `QAEEstimator`.
        engine: What runs them. By default, a noiseless `AerBlockEngine`.
        seed: An integer or a `SeedSequence`. None draws a fresh one.

    Returns:
        An `Estimate` that also has `calls`, the true number of oracle calls that it took.
    """
    problem = MultiArmedBandit([oracle])
    (oracle,) = problem.arms
    learner = QAEEstimator() if estimator is None else estimator
    engine = AerBlockEngine() if engine is None else engine
    low, high = oracle.reward_range
    if checks.positive("epsilon", epsilon) < limits.SMALLEST_EPSILON * (high - low):
        raise InputError(
            f"an epsilon of {checks.exact(epsilon)} is below the limit of "
            f"{limits.SMALLEST_EPSILON:g} of the range"
        )
    checks.failure_probability(delta)
    _check_assumptions(problem, learner, engine)

    def run_on(chosen: Engine, source: Seed) -> MeanEstimate:
        meter = Meter(chosen, "calls", generators(source, 1)[0])
        bill = meter.estimate(oracle, learner, epsilon, delta, limits.ESTIMATE_CALLS)
        if (found := bill.estimate) is None:
            raise InputError(
                f"an epsilon of {epsilon:g} takes more than the limit of "
                f"{limits.ESTIMATE_CALLS:.0e} oracle calls; ask for a larger one"
            )
        return MeanEstimate(
            found.value,
            found.low,
            found.high,
            found.at_floor,
            bill.calls,
            reason=found.reason,
            noise=found.noise,
        )

    if is_shipped(learner) and (dry_run := dry_run_for(engine, oracle)):
        run_on(dry_run, 0)
        dry_run.forecast.announce()
    return run_on(engine, seed)
