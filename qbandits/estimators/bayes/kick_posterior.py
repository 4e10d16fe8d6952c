"""One register's samples and kicks, the posterior over its mean and noise, and its next shots.

Means, centres and scales are in units of the reward range, except in requests.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from qbandits._base.checks import Floats
from qbandits._base.compiled import compiled
from qbandits.circuit.payoff import Kick
from qbandits.estimators.bayes import kick_grid
from qbandits.estimators.bayes.curve import DEPTHS, gate_errors, gates_per_call
from qbandits.estimators.bayes.grid import HIGH, WEIGHT
from qbandits.estimators.bayes.kick_grid import (
    CENTRE,
    CONTRAST,
    LINE,
    READOUT_ERRORS,
    REFLECTIONS,
    SCALE,
    SEEN,
    SHOTS,
    SLOPE_ERROR,
    SPREAD,
    Rewards,
    response,
)
from qbandits.estimators.bayes.summaries import Samples, expectile
from qbandits.estimators.protocol import ArmInfo, Counts, DirectShots, KickShots, LearntNoise

ERRORS, _CHANCES = gate_errors(1.4)
# The noise's prior, as [readout error, error per gate].
PRIOR = np.outer((0.95, 0.05), _CHANCES)
_FIRST_SAMPLES = 10
# With so many direct samples, and for this gain, kickback and Grover's iterate change places.
_TELLING_SAMPLES, _WORTH_CHANGING = 30, 1.3
# Direct samples keep pace with this many times the root of the calls.
_TRICKLE = 1.5
# Either end of the range counts as this many samples, for the rewards that have not been seen.
_UNSEEN = 0.04
# The scale, in standard deviations. A smaller one gives a steeper phase but less contrast.
_SCALE = 1.5
# k reflections feel the share 1 - sinc(4 k scale / x) of a rare reward x from the centre. So the
# scale is at least this many times the furthest reward's distance, over k.
_REACH = 0.7
_FAR = 3.0  # scales from the centre, beyond which a reward is felt in that way
# Scales and centres are rounded, so that runs share circuits: to a ratio, and to a phase.
_SCALE_RATIO, _CENTRE_PHASE = 2**0.25, 0.6
_CANDIDATES = 9
# The signal's slope for each call and standard deviation, with the usual contrast.
_USUAL_SLOPE = 0.88
# From this many shots, a batch is read half at its angle and half at the opposite one.
_MIRRORED_SHOTS = 30
# The grid is laid anew when a cell has more of the posterior than the first, and then has the
# second; and when the calls or the direct samples have grown by these ratios.
_COARSE, _FINE, _MORE_CALLS, _MORE_SAMPLES = 0.27, 0.11, 8, 1.7
# Decays under which all the calls together expect fewer faults than this count as one.
_UNSEEN_FAULTS = 0.05
# A fault swaps one reward for another, which moves it by about this share of the rewards' span.
_FAULT_SIZE = 0.6
# By how much P(1) may miss the curve at every depth alike, which no number of shots averages out.
# It grows with the decay, since a fault in a shot's first or last call leaves a false signal.
_SHARED_MISFIT, _MISFIT_PER_DECAY = 0.005, 0.12


class KickPosterior:
    """Call `refresh` after `add`, and then read `points`, `evidence` and `belief`.

    `evidence` is the noise's likelihood up to a factor, and `belief` its posterior, both in the
    shape of `PRIOR`. Direct samples are allowed the readout errors of `misread_qubits`: one will do
    for ranking arms, which share most of that bias.
    """

    def __init__(self, arm: ArmInfo, misread_qubits: int = 1) -> None:
        self.calls = self.kick_shots = 0
        self.samples = Samples()
        self.points = np.array([[1.0, 0.0, 1.0]])
        self.evidence, self.belief = np.ones(PRIOR.shape), PRIOR
        self._ladder_below = _CHANCES.cumsum()  # the belief that the error is at most each rung's
        gates = gates_per_call(replace(arm, iterate_gates=arm.kick_gates))
        self.decays = gates * ERRORS
        self._arm, self._gates_over_grovers = arm, gates / gates_per_call(arm)
        preparation = {at: n for at, n in arm.oracle_gates.items() if arm.objective not in at[1]}
        direct_gates = 2 * gates_per_call(replace(arm, iterate_gates=preparation))
        self._spoilt = -np.expm1(-direct_gates * ERRORS)
        self._misread = misread_qubits * np.array(READOUT_ERRORS)
        self._counts: Counter[float] = Counter()
        self._rewards = self._summarise()
        self._lines = np.empty((0, LINE))
        self._other_half: KickShots | None = None
        self._first_half_zeros = self._mirrored_shots = self._mirrored_ones = 0
        self._span = 0.0  # of the rewards seen
        self._edges = self._deviances = self._joint = np.empty(0)
        self._lowest = self._lines_in_grid = self._grid_calls = self._grid_samples = 0

    def add(self, request: DirectShots | KickShots, counts: Counts) -> None:
        """Take in the `counts` that `request` gave."""
        bottom, top = self._arm.reward_range
        if isinstance(request, DirectShots):
            self.calls += request.shots
            self.samples.add(counts, (bottom, top))
            self._counts.update(counts)
            variance, self._rewards = self._rewards.variance, self._summarise()
            if self._rewards.variance > _MORE_SAMPLES * variance:  # a rare reward has shown itself
                self._grid_samples = 0
            self._span = (max(self._counts) - min(self._counts)) / (top - bottom)
            return
        shots, ones, (centre, scale, angle) = request.shots, counts.get(1, 0), request.kick
        self.calls += shots * (2 * request.reflections + 1)
        self.kick_shots += shots
        if self._other_half:
            self._mirrored_shots += shots
            self._mirrored_ones += ones
        if request == self._other_half:  # the two halves' readout errors cancel
            shots, ones, self._other_half = 2 * shots, ones + self._first_half_zeros, None
        elif self._other_half:
            self._first_half_zeros = shots - ones
            return
        centre, scale = (centre - bottom) / (top - bottom), scale / (top - bottom)
        shape = response(self._rewards, scale)
        line = (request.reflections, centre, scale, angle, shots, ones / shots, *shape)
        self._lines = np.concatenate([self._lines, [line]])

    def refresh(self, chances: Floats, *, trusts_samples: bool = False) -> None:
        """Bring the posterior up to date, with `chances` as the noise's prior.

        Direct samples are allowed the bias that the noise may give them, unless `trusts_samples`.
        """
        samples = self.samples
        biases = self._direct_biases() * (not trusts_samples)
        direct = float(samples.count), samples.mean, samples.variance
        if self.calls > _MORE_CALLS * self._grid_calls or (
            samples.count > _MORE_SAMPLES * self._grid_samples
        ):
            self._lay_grid()
        for _ in range(20):  # each pass narrows the cells, or moves to a new peak
            decays, lowest = self.decays[self._lowest :], self._lowest
            new, self._lines_in_grid = self._lines[self._lines_in_grid :], len(self._lines)
            kick_grid.add_lines(self._deviances, self._edges, decays, new)
            prior = chances[:, lowest:].copy()
            prior[:, 0] += chances[:, :lowest].sum(axis=1)  # the lowest stands for all below it
            self._joint, self.points, evidence = kick_grid.gather(
                self._deviances, self._edges, prior, direct, biases
            )
            if self.points[:, WEIGHT].max() < _COARSE:
                break
            self._lay_grid()
        self.evidence = evidence[:, np.maximum(np.arange(-lowest, len(decays)), 0)]
        self.belief = self.evidence * chances / np.vdot(self.evidence, chances)
        self._ladder_below = self.belief.sum(axis=0).cumsum()

    def bias(self) -> float:
        """Return the standard deviation of the error in the mean that all shots may share."""
        lines = self._lines.T
        heights = lines[CONTRAST] * self.visibilities(2 * lines[REFLECTIONS] + 1, self.belief) / 2
        slopes = heights * 4 * lines[REFLECTIONS] / (lines[SCALE] * (1 + lines[SPREAD]))
        misfit = math.hypot(_SHARED_MISFIT, _MISFIT_PER_DECAY * self.noise().decay)
        shared = min(misfit / float(slopes.max(initial=1e-9)), self._direct_bias())
        precisions = lines[SHOTS] * slopes**2
        return math.hypot(shared, precisions @ self._unfelt() / (precisions.sum() + 1e-300))

    def noise(self) -> LearntNoise:
        """Return the kicks' decay and the probe's readout error. A probe has no drift."""
        decay = math.exp(self.belief.sum(axis=0) @ np.log(self.decays))
        contrast = 1 - 2 * float(self.belief.sum(axis=1) @ READOUT_ERRORS)
        # It is shrunk towards 0 while there are few shots.
        offset = (self._mirrored_ones - self._mirrored_shots / 2) / (self._mirrored_shots + 1000)
        return LearntNoise(decay, min(contrast, 1 - 2 * abs(offset)), offset, 0.0)

    def visibilities(self, depths: Floats, belief: Floats) -> Floats:
        """Return the share of the signal that noise and readout leave at each depth."""
        read = (1 - 2 * np.array(READOUT_ERRORS)) @ belief
        return np.asarray(np.exp(-np.outer(depths - 0.5, self.decays)) @ read)

    def beats_grover(self, *, is_kicked: bool = True) -> bool:
        """Return whether kickback tells more of the mean than Grover's iterate does.

        Whichever is in use has the benefit of the doubt.
        """
        if self.samples.count < _TELLING_SAMPLES:
            return is_kicked
        mean, variance = self._rewards.mean, self._rewards.variance
        spread, contrast, _ = response(self._rewards, _SCALE * math.sqrt(variance))
        gain = (2 * contrast / (1 + spread)) ** 2 * spread * mean * (1 - mean) / variance
        # Gates count in full where noise limits the depth, and not at all where it does not.
        gain /= math.sqrt(self._gates_over_grovers)
        return gain > (1 / _WORTH_CHANGING if is_kicked else _WORTH_CHANGING)

    def gain_over_samples(self, belief: Floats) -> float:
        """Return about how many direct samples a call is worth at its best depth, by `belief`."""
        depths = DEPTHS[1:_CANDIDATES]  # light noise shows its gain well before the deepest
        slopes = _USUAL_SLOPE * (depths - 1) * self.visibilities(depths, belief)
        return float((slopes**2 / depths).max())

    def owed(self, batch: int) -> DirectShots | KickShots | None:
        """Return the shots that must come next: a batch's other half, or more direct samples."""
        if self._other_half:
            return self._other_half
        due = max(_FIRST_SAMPLES, _TRICKLE * math.sqrt(self.calls))
        if self.samples.count < due:
            return DirectShots(min(batch, math.ceil(1.2 * due - self.samples.count)))
        return None

    def best_shots(
        self,
        batch: int,
        deepest: float,
        *,
        level: float = 1.0,
        curiosity: float = 1.0,
        may_sample: bool = True,
    ) -> DirectShots | KickShots:
        """Return the shots of about `batch` calls that remove most of the mean's variance.

        No shot takes more than `deepest` calls. Means above `level` count as much as all the
        rest, so that they get tested. The log decay's variance counts `curiosity` times.
        """
        if deepest < DEPTHS[1]:
            return DirectShots(batch)
        decays = self.decays[self._lowest :]
        table, mean, variance = kick_grid.hypotheses(self._joint, self.points, decays, level)
        calmest = self.decays[self._ladder_below.searchsorted(0.1)]
        depths = max(2, int(DEPTHS.searchsorted(min(deepest, 1.5 / calmest), "right")))
        middle = expectile(self.points, 1.0)
        candidates = _candidates(self._rewards, self._lines, middle, depths, batch)
        row, turn, worth = kick_grid.best_kick(candidates, table, decays, float(curiosity))
        if may_sample and self._direct_worth(batch, mean, variance) > worth:
            return DirectShots(batch)
        reflections, shots = int(candidates[row, REFLECTIONS]), int(candidates[row, SHOTS])
        centre, scale = float(candidates[row, CENTRE]), float(candidates[row, SCALE])
        bottom, top = self._arm.reward_range
        # Every other batch is read the other way up, so that readout error favours no side.
        angle = turn + math.pi * (len(self._lines) % 2)
        kick = Kick(bottom + (top - bottom) * centre, (top - bottom) * scale, angle)
        if shots >= _MIRRORED_SHOTS:
            shots = batch // (2 * reflections + 1) // 2
            opposite = kick._replace(angle=angle + math.pi)
            self._other_half = KickShots(reflections, shots, opposite)
        return KickShots(reflections, shots, kick)

    def _summarise(self) -> Rewards:
        bottom, top = self._arm.reward_range
        values = (np.array([*self._counts, bottom, top]) - bottom) / (top - bottom)
        size = self.samples.count + 2 * _UNSEEN
        shares = np.array([*self._counts.values(), _UNSEEN, _UNSEEN]) / size
        deviations = values - (mean := shares @ values)
        return Rewards(size, mean, shares @ deviations**2, deviations, shares)

    def _unfelt(self) -> Floats:
        """Return for each line the part of the mean that rare rewards hide from it. See _REACH."""
        reflections, scales = self._lines[:, [REFLECTIONS]], self._lines[:, [SCALE]]
        distances = abs(self._rewards.deviations)
        unfelt = np.sinc(4 * reflections * np.arctan2(scales, distances) / math.pi)
        parts = self._rewards.shares * self._rewards.deviations
        return np.asarray((unfelt * (distances > _FAR * scales)) @ parts)

    def _direct_worth(self, batch: int, mean: float, variance: float) -> float:
        """Return the share of `variance`, about `mean`, that one of `batch` samples removes."""
        samples, slack = self.samples, self._direct_bias() ** 2
        # A mean away from the samples' needs rewards that vary more than they do.
        scatter = samples.variance + math.sqrt(variance) * max(mean, 1 - mean)
        blur = (scatter + (samples.count + batch) * slack) * (scatter + samples.count * slack)
        return variance / (batch * variance + blur / scatter)

    def _direct_biases(self) -> Floats:
        """Return the bias to expect of direct samples, under each readout error."""
        spoilt = self._spoilt[self._ladder_below.searchsorted(0.5)]
        return np.asarray(_FAULT_SIZE * self._span * (self._misread + spoilt))

    def _direct_bias(self) -> float:
        return float(self.belief.sum(axis=1) @ self._direct_biases())

    def _lay_grid(self) -> None:
        """Centre new cells on the posterior's peak, and take the kicks' response anew."""
        weight, low, high = self.points[self.points[:, WEIGHT].argmax(), : HIGH + 1].tolist()
        width = min(max(_FINE * (high - low) / weight, 1e-15), 0.03)
        self._edges = kick_grid.edges_about((low + high) / 2, width)
        self._grid_calls, self._grid_samples = self.calls, self.samples.count
        self._lowest = max(0, int(self.decays.searchsorted(_UNSEEN_FAULTS / self.calls)) - 1)
        self._deviances = np.zeros((len(self._edges) - 1, *PRIOR[:, self._lowest :].shape))
        self._lines_in_grid = 0
        _respond(self._lines, self._rewards)


@compiled
def _respond(lines: Floats, rewards: Rewards) -> None:
    for line in lines:
        line[SPREAD], line[CONTRAST], line[SLOPE_ERROR] = response(rewards, line[SCALE])


@compiled
def _candidates(rewards: Rewards, lines: Floats, mean: float, top: int, batch: int) -> Floats:
    """Return a line, centred near `mean`, for each depth below `DEPTHS[top]` that is weighed."""
    candidates, count = np.zeros((top, LINE)), 0
    for depth_index in range(1, top):
        # Below the deepest candidates, only every third depth is weighed.
        if top - depth_index > _CANDIDATES and (top - depth_index) % 3:
            continue
        line, reflections, count = candidates[count], DEPTHS[depth_index] // 2, count + 1
        scale = max(
            _SCALE * math.sqrt(rewards.variance), _REACH * max(mean, 1 - mean) / reflections
        )
        scale = _SCALE_RATIO ** np.rint(math.log(scale) / math.log(_SCALE_RATIO))
        step = _CENTRE_PHASE * scale / (3 * reflections)
        line[REFLECTIONS], line[CENTRE], line[SCALE] = (
            reflections,
            step * np.rint(mean / step),
            scale,
        )
        line[SHOTS] = max(1.0, np.rint(batch / DEPTHS[depth_index]))
        for done in lines:
            line[SEEN] += done[SHOTS] * (done[REFLECTIONS] == reflections)
    _respond(candidates[:count], rewards)
    return candidates[:count]
