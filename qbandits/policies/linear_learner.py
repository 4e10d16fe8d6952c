"""The state of one run of `QLinBayes` or `LinBayes`, and its stages."""

import math
from typing import NamedTuple

import numpy as np

from qbandits._base.checks import Floats
from qbandits.bandits.protocol import Play, Setting, Shots
from qbandits.estimators.protocol import Counts, DirectShots, Estimate, GroverShots
from qbandits.policies import linear_choice
from qbandits.policies.common import linear_prior
from qbandits.policies.linear_choice import choose
from qbandits.policies.linear_fit import DECAY, NOISE, Belief, Data, Prior, fit
from qbandits.policies.linear_kernels import Samples, dispersions, leader_of

# P(read 1 | 0) and P(read 0 | 1): the prior's usual pair, and then others for fits to start from.
_READOUTS = (0.005, 0.005), (0.15, 0.005), (0.005, 0.15)
# The prior's independent errors. A row has one as a sum over the noise parameters, in the model's
# order, and then its scale and degrees of freedom. Readout is often far worse one way than the
# other, and it moves direct samples and Grover circuits alike.
_ERRORS = np.array(
    [
        (0, 0, 0, -0.5, 1, 0, 0.06, 2),  # P(read 1 | 0)
        (0, 0, 0, -0.5, -1, 0, 0.06, 2),  # P(read 0 | 1)
        (0, 0, 1, 0, 0, 0, 0.04, 1),  # the decay
        (0, 0, 0, 0, 0, 1, 0.03, 4),  # the drift
        (1, 0, 0, -1, 0, 0, 0.01, 2),  # the contrast that only direct samples have
        (0, 1, 0, 0, -1, 0, 0.003, 2),  # and the offset
    ]
)
# Readout error keeps direct samples' order, so allowing for much would only slow the twin.
_SAMPLED_READOUT_SCALE = 0.007

_DEPTH_RATIO = 1.1
_DEEPEST = 10**9  # past this, rounding in the mean would move the phase
_REFIT = 1.5  # the fit starts afresh whenever the rounds have grown by this factor
_REFIT_DEPTH_RATIO = 1.6
_HEAVY_DECAY = 0.5
# An action is scanned before the rounds grow by these factors: since its last scan, and since it
# gave direct samples. After a Grover circuit it is scanned at once.
_RESCAN, _RESCAN_SAMPLED = 4.0, 2.0
# An alias is tested if it would lose more than the test's regret, both in the rounds left and in
# this many times the rounds played. Until then, other stages may rule it out for nothing.
_FORESIGHT = 12.0
_BETTER = 1.0  # the fall in deviance that justifies a jump
_Z = 1.96  # of the 95% intervals that stages record


class Batch(NamedTuple):
    action: int
    depth_index: int
    shots: int


def _prior(centres: Floats, columns: Floats, up: float, down: float, amplifies: bool) -> Prior:
    """Return the prior around these readout error rates, and no decay."""
    errors, (scales, freedoms) = _ERRORS[:, :NOISE], _ERRORS[:, NOISE:].T.copy()
    if not amplifies:
        scales[:2] = _SAMPLED_READOUT_SCALE
    contrast, offset = 1 - up - down, (up - down) / 2
    usual = np.array([contrast, offset, 0.0, contrast, offset, 0.0])
    floors = -np.array([up, down, 0.0]) / scales[:3]
    return Prior(centres, columns, usual, errors / scales[:, None], freedoms, floors)


class Learner:
    """One run's counts and belief. `plan` returns the next batch, and `record` takes it in."""

    def __init__(self, setting: Setting, amplifies: bool) -> None:
        centres, features = linear_prior(setting)
        depths = _ladder(min(setting.horizon, _DEEPEST) if amplifies else 1)
        actions = len(centres)
        self.setting, self.played = setting, 0
        columns = features.T.copy()
        self._starts = [_prior(centres, columns, *rates, amplifies) for rates in _READOUTS]
        self.prior = self._starts[0]
        shots, sums = np.zeros((2, actions, len(depths)))
        circuits = np.zeros((0, 2), dtype=np.int64)
        self.data = Data(depths, shots, sums, circuits, np.zeros(actions), np.ones(actions))
        self.belief = self._first_belief()
        self._samples = Samples(*np.zeros((3, actions)))
        self._scan_times: dict[int, float] = {}
        self._refit_time = 0.0

    def plan(self) -> Batch:
        left = float(self.setting.horizon - self.played)
        if test := self._leader_check(left) or self._alias_test(left):
            return test
        action, depth_index, shots = choose(self.data, self.belief, float(self.played), left)
        return Batch(action, depth_index, int(shots))

    def record(self, batch: Batch, counts: Counts) -> None:
        (action, depth_index, shots), data = batch, self.data
        if not data.shots[action, depth_index]:
            data = self.data = data._replace(
                circuits=np.append(data.circuits, [[action, depth_index]], axis=0)
            )
        calls = shots * int(data.depths[depth_index])
        self.played += calls
        data.calls[action] += calls
        data.shots[action, depth_index] += shots
        data.sums[action, depth_index] += (
            counts.get(1, 0) if depth_index else self._add_rewards(action, counts)
        )
        fit(self.prior, data, self.belief, math.inf)
        soon = 0 if depth_index else _RESCAN_SAMPLED * self.played
        self._scan_times[action] = min(self._scan_times.get(action, soon), soon)
        if self.played >= self._refit_time and data.circuits[:, 1].any():
            self._refit()

    def estimate(self, action: int) -> Estimate:
        mean, radius = self.belief.means[action], _Z * self.belief.deviations[action]
        low, span = self.setting.reward_range[0], self.setting.reward_span
        shares = mean, mean - radius, mean + radius
        value, bottom, top = (low + span * min(max(float(share), 0.0), 1.0) for share in shares)
        return Estimate(value, bottom, top)

    def _add_rewards(self, action: int, counts: Counts) -> float:
        low, span = self.setting.reward_range[0], self.setting.reward_span
        shares = [(min(max((reward - low) / span, 0.0), 1.0), n) for reward, n in counts.items()]
        total = sum(share * n for share, n in shares)
        self._samples.pulls[action] += sum(counts.values())
        self._samples.sums[action] += total
        self._samples.squares[action] += sum(share**2 * n for share, n in shares)
        self.data.dispersions[:] = dispersions(self._samples)
        return float(total)

    def _first_belief(self) -> Belief:
        rank, actions = self.prior.columns.shape
        size = rank + NOISE
        point = np.concatenate([np.zeros(rank), self.prior.usual])
        shapes = (size + 1, size + 1), actions, actions, (size, actions), (NOISE, size)
        belief = Belief(point, *map(np.zeros, shapes))
        fit(self.prior, self.data, belief, 0.0)
        return belief

    def _refit(self) -> None:
        """Start again from the shallow counts, which have no aliases, and keep the likeliest fit.

        Readout error can pass for another mean, so fits start from each of `_READOUTS`. Counts
        near 1/2 may also mean that no signal is left, so one more starts from heavy noise.
        """
        self._refit_time = _REFIT * self.played
        deepest = self.data.depths[self.data.circuits[:, 1].max()]
        for start in self._starts:
            fresh, depth = self._first_belief(), 3.0
            fit(start, self.data, fresh, 1.0)
            if start is self.prior:
                faded = Belief(*(array.copy() for array in fresh))
                faded.point[DECAY - NOISE] = _HEAVY_DECAY
                self._adopt_if_likelier(faded)
            while depth < deepest:
                fit(start, self.data, fresh, depth)
                depth *= _REFIT_DEPTH_RATIO
            self._adopt_if_likelier(fresh)

    def _adopt_if_likelier(self, other: Belief) -> None:
        fit(self.prior, self.data, other, math.inf)
        if self._excess(other) < -_BETTER:
            self.belief = other

    def _excess(self, other: Belief) -> float:
        """Return -2 ln of the odds on `other`, by Laplace's method: a wider mode holds more."""
        ours, theirs = (
            linear_choice.deviance(self.prior, self.data, b) for b in (self.belief, other)
        )
        narrower = other.root.diagonal()[:-1] / self.belief.root.diagonal()[:-1]
        return theirs - ours + 2 * float(np.log(narrower).sum())

    def _worst_alias(self, action: int) -> tuple[float, float]:
        """Return its risk and the action's mean there. One that fits better becomes the belief."""
        margin = 2 * math.log(2 * self.played + 100)  # longer odds can wait for the next scan
        risk, mean, has_dip, dip = linear_choice.scan(
            self.prior, self.data, self.belief, action, margin
        )
        if not has_dip:
            return risk, mean
        # Off the line, the other actions may settle where the leader is far from the best.
        ours, other = self.belief, Belief(dip, *(array.copy() for array in self.belief[1:]))
        fit(self.prior, self.data, other, math.inf)
        if (
            abs(other.means[action] - ours.means[action])
            < linear_choice.NEAR * ours.deviations[action]
        ):
            return risk, mean
        excess = self._excess(other)
        if excess < -_BETTER:
            self.belief, other, excess = other, ours, -excess
        upper_index = other.means + other.deviations / 2
        regret = float(upper_index.max() - upper_index[leader_of(self.belief.means)])
        found = regret * math.exp(-max(excess, 0) / 2), float(other.means[action])
        return max(found, (risk, mean)) if self.belief is ours else found

    def _leader_check(self, left: float) -> Batch | None:
        """Return the shots that the leader lacks, of the root of its calls at depths 1 and 3.

        Depths are chosen where P(1) is near 1/2, so no signal at all looks like a confirmation.
        Direct samples have no aliases, but only depth 3 tells their mean from readout error.
        """
        leader, data = leader_of(self.belief.means), self.data
        for depth_index in range(2 if data.shots[leader, 2:].any() else 1):
            depth, had = data.depths[depth_index], data.shots[leader, depth_index]
            wanted = math.sqrt(data.calls[leader]) / depth
            if had < wanted and depth <= left:
                self._scan_times[leader] = 0
                shots = math.ceil(min(left // depth, max(wanted - had, had / 2)))
                return Batch(leader, depth_index, shots)
        return None

    def _alias_test(self, left: float) -> Batch | None:
        """Return a test of an alias, if a scan that is due finds one too costly to wait on."""
        for action in [a for a, time in self._scan_times.items() if time <= self.played]:
            risk, mean = self._worst_alias(action)
            self._scan_times[action] = _RESCAN * self.played
            if risk:
                most = min(left, float(self.played))
                depth_index, shots, price = linear_choice.cheapest_test(
                    self.data, self.belief, action, mean, most
                )
                means = self.belief.means
                gap = means.max() - means[action] + self.belief.deviations[action]
                repaid_in = gap * price / risk
                if repaid_in < min(left, _FORESIGHT * self.played):
                    self._scan_times[action] = 0
                    return Batch(action, depth_index, int(shots))
                if repaid_in < left:
                    self._scan_times[action] = min(_RESCAN * self.played, repaid_in / _FORESIGHT)
        return None


def play(setting: Setting, amplifies: bool) -> Play:
    learner = Learner(setting, amplifies)
    if not np.ptp(learner.prior.columns, axis=1).any():  # the actions are all the same
        return 0
    while True:
        batch = learner.plan()
        action, depth_index, shots = batch
        iterates = int(learner.data.depths[depth_index]) // 2
        counts = yield Shots(
            action, GroverShots(iterates, shots) if depth_index else DirectShots(shots)
        )
        learner.record(batch, counts)
        setting.record(learner.estimate(action))


def _ladder(deepest: int) -> Floats:
    """Return the depths that all runs keep to, so an engine computes each distribution once."""
    depths = [1]
    while (depth := max(depths[-1] + 2, int(depths[-1] * _DEPTH_RATIO) | 1)) <= deepest:
        depths.append(depth)
    return np.array(depths, dtype=float)
