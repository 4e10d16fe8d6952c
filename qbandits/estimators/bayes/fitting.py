"""How `BayesEstimator` measures: batch by batch, until the interval is narrow or has stalled.

A register is measured by kickback and direct samples, unless Grover's iterate tells more.
"""

import math
from collections.abc import Generator
from statistics import NormalDist

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.payoff import Payoff
from qbandits.estimators.bayes import grid
from qbandits.estimators.bayes.curve import (
    DEPTHS,
    chance_at,
    gate_errors,
    gates_per_call,
    make_model,
    prior_width_after,
    visibility_at,
)
from qbandits.estimators.bayes.kick_posterior import ERRORS, PRIOR, KickPosterior
from qbandits.estimators.bayes.posterior import Posterior
from qbandits.estimators.bayes.summaries import Samples, interval
from qbandits.estimators.protocol import (
    ArmInfo,
    Counts,
    DirectShots,
    Estimate,
    Estimation,
    GroverShots,
    LearntNoise,
    Request,
)

_DECAY_RATIO = 1.4
_FINENESS = 1.0
# The prior leans to heavier noise than the policies' does, which errs towards wide intervals.
_CAUTION = 0.25
# And to a larger lag, which pure dephasing gives near a mean of 0 or 1. See `make_model`.
_PRIOR_WIDTH = np.array([1, 1, 1, 1.6])
_BATCH_SHARE = 0.1
_FIRST_BATCH = 4
_FIRST_REVIEW = 200
# Statistics alone would shrink the interval to a quarter in sixteen times the calls.
_STALLED_CALLS = 16
_STALLED_SHRINKAGE = 0.7
# A faint signal can take this many shots to settle on one alias.
_STALLED_SHOTS = 1_000_000
# Readout error and relaxation can hold a depth this far from 1/2 with no signal at all.
_FLAT = 0.04
_TELLING_SCORE = 3.5
# The oracle's decay is taken to be at most this many times that of its halved form.
_HALVED_SLACK = 1.5
# Kicks are given up if, after so many shots, the shortest is not known to keep this visibility.
_BLIND_SHOTS, _LEAST_VISIBILITY = 2000, 0.3
# Kicks misjudge a rare reward's part of the mean by up to this share, the deepest dip of sinc.
_RARE_MISJUDGED = 0.22
_SEARCH_SHARE = 0.3  # of the calls, at most, for direct samples that look for such a reward
_FADES = "the signal fades within too few depths to tell the mean from the noise more closely"
_BLIND = "every depth reads about 1/2: the noise leaves too little signal of the mean"


class _Fit:
    """The posterior of one circuit, and the batches that feed it."""

    def __init__(self, arm: ArmInfo, delta: float, payoff: Payoff | None = None) -> None:
        errors, chances = gate_errors(_DECAY_RATIO)
        self.prior = chances * errors**_CAUTION / (chances @ errors**_CAUTION)
        self.chances = self.prior
        self._gates = gates_per_call(arm)
        model = make_model(self._gates, _DECAY_RATIO, prior_width=_PRIOR_WIDTH)
        self.posterior = Posterior(model, _FINENESS, 14 - 2 * math.log(delta))
        self.shots = self._batches = 0
        self._payoff = payoff

    def measure(self) -> Generator[Request, Counts, None]:
        posterior, row = self.posterior, 0
        batch = max(_FIRST_BATCH, _BATCH_SHARE * posterior.calls)
        if self._batches:
            lightest = 1 if self._batches % 3 else 0.5
            row = posterior.best_depth_index(batch, 2 * batch, lightest=lightest)
        depth = int(DEPTHS[row])
        shots = max(1, round(batch / depth))
        counts = yield GroverShots(depth // 2, shots, self._payoff)
        posterior.add(row, shots, counts.get(1, 0))
        posterior.refresh(self.chances)
        self.shots, self._batches = self.shots + shots, self._batches + 1

    def review(self) -> None:
        """Set the misfit, and the doubt in the curve's shape, by the fit so far."""
        width, misfit = prior_width_after(self.posterior.noise()[1]), self.posterior.misfit()
        self.posterior.adopt(
            make_model(self._gates, _DECAY_RATIO, prior_width=width * _PRIOR_WIDTH, misfit=misfit)
        )
        self.posterior.refresh(self.chances)

    def is_flat(self) -> bool:
        """Return whether the likeliest curve fits hardly better than it does without its wave."""
        data, points = self.posterior.data, self.posterior.points
        if not len(data):
            return True
        point = points[(points[:, grid.WEIGHT] / points[:, grid.SPAN]).argmax()]
        decay = self.posterior.model.decays[int(point[grid.DECAY_INDEX])]
        shape, score = point[grid.CONTRAST : grid.LAG].tolist(), 0.0
        for depth_index, shots, seen in data[:, : grid.VARIANCE].tolist():
            depth = DEPTHS[int(depth_index)]
            wave, visibility = (
                -math.cos(2 * depth * point[grid.THETA]) / 2,
                visibility_at(depth, decay),
            )
            without, fitted = (seen - chance_at(term, visibility, *shape) for term in (0.0, wave))
            score += (without**2 - fitted**2) / (0.25 / shots + _FLAT**2)
        return score < _TELLING_SCORE**2

    def chances_below(self, slack: float) -> Floats:
        """For each decay, the chance that it is below `slack` times this circuit's."""
        points = self.posterior.points
        belief = np.bincount(
            points[:, grid.DECAY_INDEX].astype(int), points[:, grid.WEIGHT], len(self.prior)
        )
        at_least = np.cumsum(belief[::-1])[::-1]
        shift = math.ceil(math.log(slack, _DECAY_RATIO))
        return np.concatenate([np.ones(shift), at_least[:-shift]]).clip(1e-30)


class _Progress:
    """Tells when many more calls have hardly shrunk an interval."""

    def __init__(self) -> None:
        self._calls, self._width = 0, math.inf

    def has_stalled(self, width: float, calls: int, shots: int) -> bool:
        if width < _STALLED_SHRINKAGE * self._width:
            self._calls, self._width = calls, width
        return calls >= _STALLED_CALLS * self._calls and shots >= _STALLED_SHOTS


def estimate(epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
    """Yield requests, and return the estimate. Where kicks fall short, Grover's iterate tries."""
    kicked = (yield from _by_kickback(epsilon, delta, arm)) if arm.kick_gates else None
    if kicked and not kicked.at_floor:
        return kicked
    amplified = yield from _by_grover(epsilon, delta, arm)
    if kicked and kicked.high - kicked.low < amplified.high - amplified.low:
        return kicked
    return amplified


def _by_kickback(
    epsilon: float, delta: float, arm: ArmInfo
) -> Generator[Request, Counts, Estimate | None]:
    """Return None where Grover's iterate would tell more, or kicks show too little signal."""
    bottom, top = arm.reward_range
    posterior, progress = KickPosterior(arm, arm.register_qubits), _Progress()
    score = -NormalDist().inv_cdf(delta / 2)
    # A short run cannot tell poor readout from usual, so here they are equally likely.
    prior = PRIOR / PRIOR.sum(axis=1, keepdims=True) * ERRORS**_CAUTION
    is_blind = np.exp(-2.5 * posterior.decays) < _LEAST_VISIBILITY
    has_signal = is_narrow = False
    accuracy = epsilon / (top - bottom)
    while True:
        batch = max(_FIRST_BATCH, round(_BATCH_SHARE * posterior.calls))
        samples, request = posterior.samples, posterior.owed(batch)
        missing = _samples_missing(samples, accuracy, delta)
        if (
            not request
            and missing
            and (is_narrow or samples.count < _SEARCH_SHARE * posterior.calls)
        ):
            request = DirectShots(min(missing, batch))
        # Total noise gives direct samples a mean too, so only kicks can vouch for them.
        request = request or posterior.best_shots(batch, 2 * batch, may_sample=has_signal)
        posterior.add(request, (yield request))
        if posterior.owed(batch):
            continue
        if not posterior.beats_grover():
            return None
        posterior.refresh(prior)
        if not (has_signal := posterior.belief[:, is_blind].sum() < delta / 2):
            if posterior.kick_shots > _BLIND_SHOTS:
                return None
            continue
        value, low, high = interval(posterior.points, delta)
        scatter, bias = (high - low) / 2, score * posterior.bias()
        low = max(0.0, value - math.hypot(value - low, bias))
        high = min(1.0, value + math.hypot(high - value, bias))
        value, low, high = (bottom + (top - bottom) * x for x in (value, low, high))
        if is_narrow := high - low <= 2 * epsilon:
            if _samples_missing(samples, accuracy, delta):
                continue
            return _reached(value, low, high, epsilon, posterior.noise())
        shots = posterior.kick_shots + posterior.samples.count
        if progress.has_stalled(high - low, posterior.calls, shots) or scatter < bias / 4:
            return Estimate(value, low, high, True, noise=posterior.noise(), reason=_FADES)


def _samples_missing(samples: Samples, accuracy: float, delta: float) -> int:
    """Return how many more direct samples would show any rare reward that could bias kicks.

    A reward that n samples miss has a chance below log(2 / delta) / n. Once it has been seen, the
    scale and the curve's misfit allow for it.
    """
    furthest = max(samples.mean, 1 - samples.mean)
    needed = math.log(2 / delta) * _RARE_MISJUDGED * furthest / accuracy
    return max(0, math.ceil(needed) - samples.count)


def _by_grover(epsilon: float, delta: float, arm: ArmInfo) -> Estimation:
    bottom, top = arm.reward_range
    span = top - bottom
    # A mean of 1/2 reads 1/2 at every depth, as total noise does. Half that mean does not, and
    # takes more gates, so its decay bounds the oracle's.
    fit, halved = _Fit(arm, delta), _Fit(arm, delta, Payoff(bottom, 2 * span))
    review, progress, is_flat = _FIRST_REVIEW, _Progress(), False
    while True:
        yield from fit.measure()
        if (calls := fit.posterior.calls) >= review:
            review *= 2
            fit.review()
            is_flat = fit.is_flat()
        if is_flat:
            while halved.posterior.calls < calls / 2:
                yield from halved.measure()
            fit.chances = fit.prior * halved.chances_below(_HALVED_SLACK)
            fit.posterior.refresh(fit.chances)
        value, low, high = (bottom + span * x for x in interval(fit.posterior.points, delta))
        if high - low <= 2 * epsilon and not _is_blind(fit, halved):
            return _reached(value, low, high, epsilon, _noise(fit))
        if progress.has_stalled(high - low, calls, fit.shots):
            if _is_blind(fit, halved):
                return Estimate(value, bottom, top, True, reason=_BLIND)
            return Estimate(value, low, high, True, noise=_noise(fit), reason=_reason(fit))


def _reached(value: float, low: float, high: float, epsilon: float, noise: LearntNoise) -> Estimate:
    """Return an estimate whose value is within `epsilon` of its whole interval."""
    value = min(max(value, high - epsilon, low), low + epsilon, high)
    return Estimate(value, low, high, noise=noise)


def _is_blind(fit: _Fit, halved: _Fit) -> bool:
    return fit.is_flat() and halved.is_flat()


def _noise(fit: _Fit) -> LearntNoise:
    decay, shape = fit.posterior.noise()
    return LearntNoise(decay, *shape)


def _reason(fit: _Fit) -> str:
    if fit.is_flat():
        return "a mean so near the middle of its range hides the noise, which leaves it in doubt"
    if fit.posterior.model.misfit > 2:
        return "the outcomes stray from the model's curve: this noise is not a plain decay"
    return _FADES
