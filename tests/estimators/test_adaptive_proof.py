"""Each step of the adaptive interval's proof, against dense grids and the worst devices allowed.

Coverage tests cannot see a missing term, because the other terms' slack hides it. These leave none.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import RYGate
from qiskit_aer.noise import NoiseModel, mixed_unitary_error
from scipy import special

import qbandits as qb
from qbandits.estimators.adaptive import Brackets, usable_depths
from qbandits.estimators.confidence_set import ConfidenceSet, Tracker, bound_likelihood
from qbandits.estimators.protocol import ArmInfo

MARGIN = 0.4
OFFSETS = ((np.arange(400) + 0.5) / 200 - 1)[:, None]


def arm_info(oracle, noise):
    """What an estimator is told of an arm."""
    told = []

    class Spy:
        def estimate(self, epsilon, delta, arm):
            told.append(arm)
            yield qb.DirectShots(1)
            return qb.Estimate(0, 0, 1)

    qb.estimate_mean(oracle, 1, 0.5, estimator=Spy(), engine=qb.AerBlockEngine(noise), seed=0)
    return told[-1]


def sometimes_over_rotating(factor):
    turn, chance, model = RYGate(0.02).to_matrix(), 0.3 * factor, NoiseModel()
    error = mixed_unitary_error([(turn, chance), (np.eye(2), 1 - chance)])
    model.add_all_qubit_quantum_error(error, ["u3"])
    return model


def share_of_the_bracket_used(oracle, true, assumed):
    """Per depth, from -1 at the bracket's lower end to 1 at its upper end."""
    arm, engine = arm_info(oracle, assumed), qb.AerBlockEngine(true)
    brackets = usable_depths(arm, arm.noise, MARGIN).take(slice(12))
    middle, half = brackets.at(-np.cos(2 * brackets.depth * np.arcsin(oracle.mean**0.5)) / 2)
    programs = (qb.Program(oracle, "grover", int(depth) // 2) for depth in brackets.depth[:, 0])
    return (np.array([engine.distribution(program)[1:] for program in programs]) - middle) / half


@pytest.mark.parametrize("factor", [1 - MARGIN, 1 / (1 - MARGIN)], ids=["lower", "upper"])
def test_depolarizing_at_the_margins_edge_meets_the_brackets_edge(factor):
    used = share_of_the_bracket_used(
        qb.Oracle.bernoulli(0.3), qb.Noise(0.002 * factor), qb.Noise(0.002)
    )
    assert np.abs(used) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("mean", "noise", "least"),
    [
        (0.999, lambda factor: qb.Noise(readout=(0.01 * factor, 0.03 * factor)), 0.99),
        (0.001, lambda factor: qb.Noise(readout=(0.03 * factor, 0.01 * factor)), 0.99),
        (0.45, sometimes_over_rotating, 0.45),
    ],
)
@pytest.mark.filterwarnings("ignore:the noise model names no error")
def test_other_errors_at_the_margins_upper_edge_stay_in_the_bracket(mean, noise, least):
    used = share_of_the_bracket_used(qb.Oracle.bernoulli(mean), noise(1 / (1 - MARGIN)), noise(1))
    assert least < np.abs(used).max() <= 1


@pytest.mark.parametrize("name", ["umbrella", "penalty-kick"])
def test_a_margin_allows_for_all_that_the_highest_rates_would(name):
    oracle, worst = qb.Oracle.from_qasm(name), 1 / (1 - MARGIN)
    assumed, true = (arm_info(oracle, qb.Noise(1e-4 * f, 3e-4 * f)) for f in (1, worst))
    wide = usable_depths(assumed, assumed.noise, MARGIN).take(slice(8))
    known = usable_depths(true, true.noise, 0).take(slice(8))
    signals = np.linspace(-0.5, 0.5, 11)
    (middle, half), (known_middle, known_half) = wide.at(signals), known.at(signals)
    assert (np.abs(known_middle - middle) + known_half <= half + 1e-12).all()


def test_the_bracket_is_the_formula_of_the_proof():
    gates = {("cx", (0, 1)): 2, ("u3", (0,)): 3}
    noise = arm_info(qb.Oracle.bernoulli(0.3), qb.Noise(0.004, 0.01, readout=(0.01, 0.03))).noise
    brackets = usable_depths(ArmInfo((0, 1), 2, 1, gates, gates, noise), noise, MARGIN)
    most, least = 1 / (1 - MARGIN), 1 - MARGIN
    blocks = (brackets.depth + 1) / 2
    dim, bright = ((1 - scale * 0.01) ** (2 * blocks) for scale in (most, least))
    intact = (1 - most * 0.004 * 3 / 4) ** (3 * blocks)
    expected = (
        np.full_like(blocks, 0.01 + 0.96 / 2),
        0.96 * intact * (bright + dim) / 2,
        0.96 * intact * (bright - dim) / 2,
        0.96 * bright * (1 - intact) / 2 + 0.03 * MARGIN * most,
    )
    assert np.array(brackets[1:]) == pytest.approx(np.array(expected))


def dense_likelihoods(bracket, ones, shots, positions):
    """Per position: the highest log likelihood in the bracket, and the log of its average."""
    middle, half = Brackets(*bracket).at(-np.cos(np.pi * bracket[0] * positions) / 2)

    def log_likelihood(chance):
        chance = np.clip(chance, 0, 1)
        return special.xlogy(ones, chance) + special.xlog1py(shots - ones, -chance)

    best = log_likelihood(np.clip(ones / shots, middle - half, middle + half))
    return best, special.logsumexp(log_likelihood(middle + OFFSETS * half), 0, 1 / len(OFFSETS))


@settings(max_examples=150)
@given(
    depth=st.sampled_from([1, 3, 9, 41]),
    gain=st.sampled_from([1.0, 0.7, -0.5]),
    slack=st.sampled_from([(0, 0), (0.1, 0), (0, 0.05), (0.2, 0.01)]),
    shots=st.sampled_from([1, 20, 1000]),
    seen=st.floats(0, 1),
    width=st.sampled_from([1 / 16, 1 / 64, 1 / 4096]),
)
def test_a_cells_bounds_hold_at_every_point_of_it(depth, gain, slack, shots, seen, width):
    bracket, ones = np.array([depth, 0.5, gain, *slack]), float(round(seen * shots))
    lefts = np.arange(13) / 13 * (1 - width)
    upper, lower = bound_likelihood(bracket, ones, float(shots), lefts, width).T
    points = lefts[:, None] + np.linspace(0, width, 9)
    best, average = dense_likelihoods(bracket, ones, shots, points.ravel())
    assert (best.reshape(points.shape).max(axis=1) <= upper + 1e-9).all()
    assert (average.reshape(points.shape).min(axis=1) >= lower - 1e-3).all()  # the grid's error


@pytest.mark.parametrize("slack", [(0, 0), (0.02, 0.01)])
@pytest.mark.parametrize("truth", [0.03, 0.5])
def test_a_cell_is_never_nearer_to_being_dropped_than_the_exact_test_has_it(slack, truth):
    rows = np.array([[depth, 0.5, 0.9, *slack] for depth in (1, 5)])
    cells, edges = ConfidenceSet(Brackets(*rows.T[:, :, None]), 0.01), np.linspace(0, 1, 4001)
    data = [(round(400 * (0.5 - 0.45 * math.cos(math.pi * row[0] * truth))), 400) for row in rows]
    for index, (ones, shots) in enumerate(data):
        cells.add(index, ones, shots)

    def total(positions):
        each = zip(rows, data, strict=True)
        return sum(np.array(dense_likelihoods(row, *seen, positions)) for row, seen in each)

    middles = cells.lefts + cells.width / 2
    apart = edges - middles[:, None]
    prior = np.diff(4 * np.sign(apart) * np.abs(apart) ** 0.25) / (8 * 0.5**0.25)
    mixture = special.logsumexp(total((edges[1:] + edges[:-1]) / 2)[1], axis=1, b=prior)
    spare = cells.slack - (total(middles)[0] - mixture - math.log(0.01))
    assert 0 <= spare.min() < (2 if any(slack) else 0.6)
    assert cells.slack.min() >= 0
    assert cells.slack[-1] < 3  # so the cells beyond had next to none


def test_with_no_evidence_a_cells_slack_is_the_formula_of_the_proof():
    cells = ConfidenceSet(Brackets(*np.array([1, 0.5, 0, 0, 0])[:, None, None]), 0.01)
    cells.add(0, 3, 5)
    furthest = np.maximum(np.abs(cells.lefts - 0.5), np.abs(cells.lefts + cells.width - 0.5))
    density = (1 / 12 + furthest**2) ** (-3 / 8) / (8 * 0.5**0.25)
    assert cells.slack == pytest.approx(-np.log(0.01 * density))


def test_batches_of_one_depth_add_up_and_the_interval_spans_whole_cells():
    brackets = Brackets(*np.array([1, 0.5, 0.9, 0, 0])[:, None, None])
    split, whole = ConfidenceSet(brackets, 1e-9), ConfidenceSet(brackets, 1e-9)
    split.add(0, 1, 2)
    split.add(0, 2, 3)
    whole.add(0, 3, 5)
    assert split.slack == pytest.approx(whole.slack)
    assert split.ends == (0, 1)


def test_data_that_no_angle_explains_leaves_an_interval():
    rows = np.array([[1, 0.5, 1, 0, 0], [3, 0.5, 1, 0, 0]])
    cells = ConfidenceSet(Brackets(*rows.T[:, :, None]), 0.99)
    cells.add(0, 30, 100)
    cells.add(1, 0, 10**9)
    start, end = cells.ends
    assert 0 < start <= cells.median <= end < 1


def answer(estimation, ones_for):
    """Reply to each request with `ones_for(depth, shots)` ones."""
    try:
        request = next(estimation)
        while True:
            ones = ones_for(2 * request.iterates + 1, request.shots)
            request = estimation.send({0: request.shots - ones, 1: ones})
    except StopIteration as finished:
        return finished.value


@pytest.mark.parametrize("side", [-1, 1])
def test_a_device_at_its_brackets_edge_is_covered_down_to_the_floor(side):
    brackets = Brackets(*np.array([1, 0.5, 0.9, 0.02, 0.01])[:, None, None])
    arm = ArmInfo((-1.0, 3.0), 1, 0, {}, {}, None)
    tracker, found = Tracker(lambda arm: brackets), []
    chance = 0.5 + 0.9 * (0.3 - 0.5) + side * (0.02 * 0.2 + 0.01)
    while not (found and found[-1].at_floor):
        found.append(answer(tracker.estimate(1, 0.01, arm), lambda _, shots: round(shots * chance)))
    floor, last = 4 * 2 * 0.014 / 0.9, found[-1]
    assert last.low <= -1 + 4 * 0.3 <= last.high
    assert 0.95 * floor < last.high - last.low < 1.3 * floor
    assert last.value == pytest.approx((last.low + last.high) / 2, abs=0.1 * floor)


@pytest.mark.parametrize("mean", [0, 0.001, 0.3, 1])
@pytest.mark.parametrize("epsilon", [0.2, 0.01])
def test_an_estimate_is_within_epsilon_of_its_whole_interval(mean, epsilon):
    arm, estimator = qb.Oracle.bernoulli(mean), qb.AdaptiveEstimator()
    found = qb.estimate_mean(arm, epsilon, 0.01, estimator=estimator, seed=1)
    assert found.low <= mean <= found.high
    assert max(found.high - found.value, found.value - found.low) <= epsilon * (1 + 1e-12)


def test_the_estimator_tests_at_the_delta_and_margin_that_it_is_given():
    arm = arm_info(qb.Oracle.bernoulli(0.3), "sycamore")
    brackets = usable_depths(arm, arm.noise, MARGIN)
    cells, depths = ConfidenceSet(brackets, 0.01), brackets.depth.ravel().tolist()
    estimation = qb.AdaptiveEstimator(margin=MARGIN).estimate(0.02, 0.01, arm)

    def record(depth, shots):
        ones = round(shots * math.sin(depth * math.asin(0.3**0.5)) ** 2)
        cells.add(depths.index(depth), ones, shots)
        return ones

    found = answer(estimation, record)
    assert (found.low, found.high) == pytest.approx(np.sin(np.pi / 2 * np.array(cells.ends)) ** 2)
