"""Each term of the pooled interval, where the other terms leave no slack to hide its loss."""

import math

import numpy as np
import pytest

import qbandits as qb
from qbandits.estimators import pooled
from qbandits.estimators.adaptive import Brackets, NoiseBelief
from qbandits.estimators.pooled import Evidence, fit_chords, regress
from qbandits.estimators.protocol import ArmInfo

ACTIONS = np.array([[0.3, 0], [0.1, 0.28], [0.25, 0.15]])
THETA, ORIGIN, DELTA = np.array([0.5, 0.6]), 0.4, 0.01
MEANS = ORIGIN + ACTIONS @ THETA
ARM = ArmInfo((0.0, 1.0), 1, 0, {}, {}, None)


def ladder(depths, gain_slack=0.0, offset_slack=0.0):
    rows = [[depth, 0.5, 0.9, gain_slack, offset_slack] for depth in depths]
    return Brackets(*np.array(rows).T[:, :, None])


@pytest.fixture
def batches(monkeypatch):
    """Feeds a pool the counts that are expected of a device `side` half-widths off its middle."""

    def run(brackets, order, side=0, batch_share=None):
        monkeypatch.setattr(pooled, "brackets_for", lambda belief, arm: brackets)
        pool = pooled.Pool(ACTIONS, ORIGIN, NoiseBelief(), DELTA)
        if batch_share:  # the proof holds for any batch, and a huge one has no shot noise
            monkeypatch.setattr(pooled, "_BATCH_SHARE", batch_share)
            pool._calls = 10**15
        for action in order:
            estimation = pool.run_batch(action, ARM)
            request = next(estimation)
            depth = 2 * request.iterates + 1
            signal = -math.cos(2 * depth * math.asin(math.sqrt(MEANS[action]))) / 2
            middle, half = (part[brackets.depth == depth].item() for part in brackets.at(signal))
            ones = round(request.shots * (middle + side * half))
            with pytest.raises(StopIteration):
                estimation.send({0: request.shots - ones, 1: ones})
            yield pool

    return run


def covers(pool):
    return ((pool.lows <= MEANS) & (pool.highs >= MEANS)).all()


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("slack", [(0, 0.002), (0.01, 0), (0.01, 0.002)])
@pytest.mark.parametrize("depth", [1, 3])  # the slope at depth 3 is negative
def test_a_device_at_its_brackets_edge_is_covered(batches, side, slack, depth):
    for pool in batches(ladder([depth], *slack), [0, 1] * 8, side, batch_share=30):
        assert covers(pool)
    edge = (slack[0] * abs(math.cos(2 * depth * math.asin(MEANS[0] ** 0.5))) / 2 + slack[1]) / 0.9
    assert pool.highs[0] - pool.lows[0] < 2.5 * edge
    assert pool.at_floor[0]


def test_the_bend_is_covered_when_there_is_no_shot_noise(batches):
    for pool in batches(ladder([3]), [0, 1, 0, 1], batch_share=1e10):
        assert covers(pool)
    assert (pool.highs - pool.lows < 1e-3).all()


def test_the_first_batch_gives_the_interval_worked_by_hand(batches):
    (pool,) = batches(ladder([1], 0, 0.01), [0], batch_share=1000)
    weight, length = 4 * 0.9, 0.3
    shots = math.ceil(1000 / (weight * length / 2) ** 2)
    information = shots * weight**2 / 4 * length**2
    shrinkage, ridges = information / (information + 1), 16.0 ** np.arange(16)
    betas = np.sqrt(2 * math.log(16 / DELTA) + np.log(1 + information / ridges))
    noise = (betas * np.sqrt(information + ridges)).min() * length / (information + 1)
    radius = noise + length * (1 - shrinkage) + shrinkage * 0.01 / 0.9
    assert (pool.highs[0] - pool.lows[0]) / 2 == pytest.approx(radius)
    centre = ORIGIN + shrinkage * (MEANS[0] - ORIGIN)
    assert (pool.highs[0] + pool.lows[0]) / 2 == pytest.approx(centre, abs=1 / shots)
    one_tail = math.sqrt(2 * math.log(1 / DELTA) / (information + 1)) * length
    assert pool.upper_indices[0] == pytest.approx(centre + one_tail, abs=1 / shots)


def test_intervals_only_shrink(batches):
    pools = batches(ladder(range(1, 30, 2)), [0, 1, 2] * 15)
    lows, highs = np.array([(pool.lows.copy(), pool.highs.copy()) for pool in pools]).swapaxes(0, 1)
    assert (np.diff(lows, axis=0) >= 0).all()
    assert (np.diff(highs, axis=0) <= 0).all()


def test_evidence_of_the_wrong_sign_is_covered_by_the_unexplained_part():
    tried, gain, nothing = np.eye(2)[[0, 0]], np.array([1e6, -9e5]), np.zeros(2)
    evidence = Evidence(tried, gain * (tried @ THETA), gain, np.abs(gain), nothing, nothing)
    bounds = regress(evidence, np.eye(2)[:1], DELTA)
    assert 0.4 < abs(bounds.centre - THETA[0]) <= bounds.noise


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_are_the_proofs_formula_in_plain_matrices(seed, monkeypatch):
    monkeypatch.setattr(pooled, "_BLOCK_ENTRIES", 15)  # three targets a block
    rng = np.random.default_rng(seed)
    tried, targets = rng.normal(size=(5, 3)), rng.normal(size=(4, 3))
    response, variance, bend, bracket = 10 ** rng.uniform(0, 4, (4, 5))
    gain = variance * rng.uniform(-0.3, 1.5, 5)
    bounds = regress(Evidence(tried, response, gain, variance, bend, bracket), targets, DELTA)
    for index, target in enumerate(targets):
        u = np.linalg.solve((tried.T * gain.clip(0)) @ tried + np.eye(3), target)
        c, tails = tried @ u, []
        for ridge in 16.0 ** np.arange(16):
            design = (tried.T * variance) @ tried + ridge * np.eye(3)
            beta_squared = 2 * math.log(16 / DELTA) + math.log(np.linalg.det(design / ridge))
            tails.append(math.sqrt(beta_squared * (u @ design @ u)))
        unexplained = np.linalg.norm(target - tried.T @ (c * gain))
        expected = c @ response, min(tails) + unexplained, abs(c) @ bend, abs(c) @ bracket
        assert [column[index] for column in bounds[:4]] == pytest.approx(expected)


@pytest.mark.parametrize("depth", [1, 3, 11, 101])
@pytest.mark.parametrize("ends", [(0, 1), (0, 1e-3), (0.2, 0.5), (0.49, 0.52), (0.97, 0.999)])
def test_a_chord_holds_the_whole_bracket(depth, ends):
    brackets, amplitudes = ladder([depth], 0.3, 0.01), np.linspace(*ends, 2001)
    chord = fit_chords(brackets, *np.array(ends)[:, None])
    middle, half = brackets.at(np.sin(depth * np.arcsin(np.sqrt(amplitudes))) ** 2 - 0.5)
    line = chord.level + chord.slope * (amplitudes - np.mean(ends))
    assert (np.abs(middle - line) + half).max() <= (chord.bend + chord.bracket).item() + 1e-12


def test_the_bend_is_the_formula_of_the_proof():
    depth, amplitudes = 11, np.linspace(0.2, 0.24, 9)
    chord = fit_chords(ladder([depth], 0.3, 0.01), amplitudes[:1], amplitudes[-1:])
    chance = 0.5 - 0.9 * np.polynomial.Chebyshev.basis(depth)(1 - 2 * amplitudes) / 2
    miss = np.ptp(chance - np.polyval(np.polyfit(amplitudes, chance, 1), amplitudes)) / 2
    second_derivative = 2 * (depth**2 + depth / 0.8) / 0.8**2  # 1 - y^2 is least at 0.2
    assert chord.bend.item() == pytest.approx(miss + (0.9 + 0.3) * second_derivative * 0.005**2 / 8)


def test_hope_allows_for_the_bend(batches):
    (pool,) = batches(ladder([3]), [0], batch_share=1e10)
    assert pool.highs[0] - pool.lows[0] > 0.01  # all of it bend
    assert pool.upper_indices[0] >= pool.highs[0] - 1e-4


def test_the_policy_allows_for_the_longest_theta():
    problem = qb.LinearBandit(np.eye(2) / 4, [3, 0.5], theta_bound=3.1)
    run = qb.simulate(problem, qb.AdaptiveQLinUCB(), 10**5, seed=0)
    assert all(s.low <= problem.means[s.arm] <= s.high for s in run.stages[:-1])
    assert run.stages[-1].arm == 0
