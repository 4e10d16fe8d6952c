"""The stage loop: the only code that counts rounds and regret.

Shots are independent, so a batch in random order is exactly a sequence of single shots. A reward
counts as a round only when a policy takes it.
"""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qbandits._base import checks
from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError
from qbandits.bandits.meter import Bill, Meter, arm_count, arm_mean, arm_oracle, setting_for
from qbandits.bandits.problems import Problem
from qbandits.bandits.protocol import (
    Arm,
    Move,
    Play,
    Policy,
    Progress,
    Pull,
    Query,
    Rounds,
    Setting,
    Shots,
    Stretches,
    Tape,
    Urns,
    is_classical,
)
from qbandits.bandits.run import Ledger, Run, Stage
from qbandits.engines.protocol import Engine

_TOTAL_REWARDS = 2**22
_LONGEST_BATCH = 2**15
_FIRST_BATCH = 256
_LARGEST_URN = 2**20  # keeps the rounding of log-factorials near 1e-9
Seed = int | np.random.SeedSequence | None
_MOST_FREE_STAGES = 10_000


class _Tapes:
    """Measures each arm's rewards in batches, and hands them out singly, in random order."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem = problem
        self._meter = meter
        arms = len(problem.means)
        self._length = min(_LONGEST_BATCH, _TOTAL_REWARDS // arms)
        self._tape = Tape(
            np.empty((arms, self._length)),
            np.zeros(arms, dtype=np.int64),
            np.zeros(arms, dtype=np.int64),
            np.empty(_LONGEST_BATCH, dtype=np.int64),
        )

    def take(self, arm: int, rounds_left: int) -> float:
        rewards, used, filled, _ = self._tape
        if used[arm] == filled[arm]:
            self._refill(arm, rounds_left)
        used[arm] += 1
        return float(rewards[arm, used[arm] - 1])

    def run(self, kernel: Callable[[Tape, int], int], rounds_left: int) -> Integers:
        """Return the arms that `kernel` played, in order."""
        tape = self._tape
        for arm in np.flatnonzero(tape.used == tape.filled).tolist():
            self._refill(arm, rounds_left)
        before = tape.used.sum()
        count = kernel(tape, min(rounds_left, len(tape.played)))
        if not 0 < count == tape.used.sum() - before:
            raise InputError("a kernel must take exactly one reward for each round that it plays")
        return tape.played[:count]

    def _refill(self, arm: int, rounds_left: int) -> None:
        tape = self._tape
        shots = min(max(_FIRST_BATCH, 4 * int(tape.filled[arm])), self._length, rounds_left)
        counts = self._meter.rewards(arm_oracle(self._problem, arm), shots)
        batch = tape.rewards[arm, :shots]
        batch[:] = np.repeat(list(counts), list(counts.values()))
        self._meter.rng.shuffle(batch)
        tape.used[arm], tape.filled[arm] = 0, shots


class _Urns(_Tapes):
    """Keeps each batch as counts, which a kernel draws from, and so never shuffles one whole."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        super().__init__(problem, meter)
        arms = len(problem.means)
        self._measured = [0] * arms
        counts, left = np.zeros((arms, 2), dtype=np.int64), np.zeros(arms, dtype=np.int64)
        lengths = np.empty(_LONGEST_BATCH, dtype=np.int64)
        self._urns = Urns(np.zeros((arms, 2)), counts, left, lengths)

    def stretches(self, move: Stretches, rounds_left: int) -> tuple[Integers, Integers]:
        """Return the arm and the length of each stretch that the move's kernel played."""
        for arm in np.flatnonzero(self._urns.left == 0).tolist():
            self._fill_urn(arm, rounds_left)
        count = move.kernel(self._tape, self._urns, self._meter.rng, rounds_left)
        return self._tape.played[:count], self._urns.lengths[:count]

    def _fill_urn(self, arm: int, rounds_left: int) -> None:
        # Shots may be paid for, so long batches only double what an arm has had.
        so_far = self._measured[arm]
        shots = max(min(4 * so_far + _FIRST_BATCH, self._length), so_far)
        shots = min(shots, _LARGEST_URN, rounds_left)
        counts = self._meter.rewards(arm_oracle(self._problem, arm), shots)
        urns, slots = self._urns, len(counts)
        if slots > urns.values.shape[1]:
            more = (0, 0), (0, slots - urns.values.shape[1])
            urns = urns._replace(values=np.pad(urns.values, more), counts=np.pad(urns.counts, more))
        urns.values[arm, :slots], urns.counts[arm, :slots] = list(counts), list(counts.values())
        urns.left[arm] = shots
        self._urns, self._measured[arm] = urns, so_far + shots


def generators(seed: Seed, count: int) -> list[np.random.Generator]:
    """Return independent streams. A caller's SeedSequence is left as it was, for reuse."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else checks.seed(seed))
    return [
        np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, i)))
        for i in range(count)
    ]


def play(
    problem: Problem,
    policy: Policy,
    horizon: int,
    engine: Engine,
    seed: Seed,
    accounting: str,
    watch: Callable[[int, int], None] | None = None,
) -> Run:
    """Return one run, as `simulate` does, for arguments that `check_run` has passed.

    `watch` is told the rounds and stages so far after each move.
    """
    outcomes_rng, policy_rng = generators(seed, 2)
    meter = Meter(engine, accounting, outcomes_rng, is_classical(policy))
    ledger, progress = Ledger(horizon, arm_count(problem)), Progress()
    game = _Game(problem, meter, ledger)
    moves = moves_of(policy, setting_for(problem, horizon, policy_rng, meter.noise, progress))
    move: Move | _Commit | None = None
    reply = None
    while ledger.played < horizon:
        answered, progress.played = move, ledger.played
        try:
            move = moves.send(reply)
        except StopIteration as finished:
            if finished.value is None:
                raise InputError(
                    f"{policy!r} stopped early without returning an arm to play"
                ) from None
            move = _Commit(finished.value)
        if progress.estimate is not None:
            if not isinstance(answered, Shots):
                raise InputError("setting.record must follow the reply to a Shots move")
            game.stages[-1].bill.estimate, progress.estimate = progress.estimate, None
        reply = game.serve(move)
        if watch:
            watch(ledger.played, len(game.stages))
    stages = tuple(stage.finished() for stage in game.stages)
    return Run(horizon, accounting, ledger.rounds, ledger.curve, stages, ledger.pulls)


def moves_of(policy: Policy, setting: Setting) -> Play:
    """Return the generator of a policy's moves."""
    moves = policy.play(setting)
    if not isinstance(moves, Generator):
        raise InputError(f"{type(policy).__name__}.play must be a generator that yields moves")
    return moves


class _Commit(NamedTuple):
    """The arm that a policy returned."""

    arm: Arm


class _OpenStage(NamedTuple):
    """A stage to whose bill the policy may still add an estimate."""

    arm: Arm
    start: int
    rounds: int
    gap: float
    epsilon: float | None
    bill: Bill

    def finished(self) -> Stage:
        arm, start, rounds, gap, epsilon, bill = self
        index, action = (-1, tuple(arm.tolist())) if isinstance(arm, np.ndarray) else (arm, ())
        found = bill.estimate
        return Stage(
            index,
            start,
            rounds,
            gap * rounds,
            epsilon,
            bill.eval_qubits,
            sum(bill.shots.values()),
            bill.calls,
            estimate=found.value if found else None,
            low=found.low if found else None,
            high=found.high if found else None,
            at_floor=bool(found and found.at_floor),
            action=action,
            circuits=bill.circuits,
        )


class _Game:
    """Serves one run's moves, and enters their rounds in the ledger."""

    def __init__(self, problem: Problem, meter: Meter, ledger: Ledger) -> None:
        self._problem = problem
        self._meter = meter
        self._ledger = ledger
        self._free_stages = 0
        self.stages: list[_OpenStage] = []

    @cached_property
    def _tapes(self) -> _Tapes:
        return _Tapes(self._problem, self._meter)

    @cached_property
    def _urns(self) -> _Urns:
        return _Urns(self._problem, self._meter)

    @cached_property
    def _gaps(self) -> Floats:
        return self._problem.best_mean - self._problem.means

    def serve(self, move: Move | _Commit) -> Any:
        """Return the reply to a move. One that does not fit plays its arm to the horizon."""
        left = self._ledger.left
        match move:
            case Shots():
                oracle, bill = arm_oracle(self._problem, move.arm), Bill()
                if (counts := self._meter.serve(bill, oracle, move.request, left)) is not None:
                    self._add_stage(move.arm, bill.rounds, None, bill)
                else:  # an epsilon tells this stage from one that the policy committed to
                    low, high = oracle.reward_range
                    self._add_stage(move.arm, left, high - low, bill)
                return counts
            case Query(arm, epsilon, delta, estimator):
                oracle = arm_oracle(self._problem, arm)
                bill = self._meter.estimate(oracle, estimator, epsilon, delta, left)
                self._add_stage(arm, bill.rounds if bill.estimate else left, float(epsilon), bill)
                return bill.estimate
            case Pull(arm):
                return self._pull(arm)
            case Rounds(kernel):
                return self._ledger.play_each(self._tapes.run(kernel, left), self._gaps)
            case Stretches():
                arms, lengths = self._urns.stretches(move, left)
                return self._ledger.play_each(arms, self._gaps, lengths)
            case _Commit(arm):
                return self._add_stage(arm, left, None, Bill())
        raise InputError(f"a policy yields Query or Pull or Shots, not {move!r}")

    def _add_stage(self, arm: Arm, rounds: int, epsilon: float | None, bill: Bill) -> None:
        gap = self._gap(arm)
        self._free_stages = 0 if rounds else self._free_stages + 1
        if self._free_stages > _MOST_FREE_STAGES:
            raise InputError("the estimator keeps answering without running a circuit")
        arm = arm.copy() if isinstance(arm, np.ndarray) else int(arm)
        self.stages.append(_OpenStage(arm, self._ledger.played, rounds, gap, epsilon, bill))
        self._ledger.play(arm if isinstance(arm, int) else -1, gap, rounds)

    def _gap(self, arm: Arm) -> float:
        return max(0.0, self._problem.best_mean - arm_mean(self._problem, arm))

    def _pull(self, arm: Arm) -> float:
        gap = self._gap(arm)
        if isinstance(arm, np.ndarray):
            (reward,) = self._meter.rewards(arm_oracle(self._problem, arm), 1)
        else:
            reward = self._tapes.take(arm, self._ledger.left)
        self._ledger.play(-1 if isinstance(arm, np.ndarray) else arm, gap, 1)
        return float(reward)
