import numpy as np
import pytest
from qiskit.circuit.library import RYGate
from qiskit_aer.noise import coherent_unitary_error
from scipy import stats
from support import entangled_circuit, most_failures, scaled

import qbandits as qb
from qbandits.bandits.meter import Meter, arm_info
from qbandits.estimators.adaptive import usable_depths
from qbandits.estimators.confidence_set import ConfidenceSet, Tracker
from qbandits.noise.model import as_error_model

SYCAMORE = qb.load_noise("sycamore")
COIN = qb.Oracle.bernoulli(0.3)


def over_rotating():
    model = SYCAMORE.model()
    model.add_quantum_error(
        coherent_unitary_error(RYGate(0.01).to_matrix()), "u3", [0], warnings=False
    )
    return model


def brackets_for(oracle, noise, margin=0.0):
    told = as_error_model(noise)
    return usable_depths(arm_info(oracle, told), told, margin)


def misses(oracle, noise, runs, delta, **belief):
    """Intervals only shrink, so one that ever missed the mean still misses it at the end."""
    options = {"estimator": qb.AdaptiveEstimator(**belief), "engine": qb.AerBlockEngine(noise)}
    found = [qb.estimate_mean(oracle, 2e-3, delta, seed=s, **options) for s in range(runs)]
    return sum(not estimate.low <= oracle.mean <= estimate.high for estimate in found)


@pytest.mark.parametrize(
    ("true", "assumed", "margin"),
    [
        *((noise, noise, 0) for noise in (None, "sycamore", "0.05,0.1", "readout", "relaxation")),
        (over_rotating(), over_rotating(), 0),
        (scaled(0.75), scaled(1), 0.25),
        (scaled(1.25), scaled(1), 0.25),
    ],
)
@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_simulated_probability_lies_in_its_bracket(true, assumed, margin, width):
    engine = qb.AerBlockEngine(true)
    for seed in range(3):
        oracle = qb.Oracle.from_circuit(entangled_circuit(width, seed))
        brackets = brackets_for(oracle, assumed, margin).take(slice(60))
        middle, half = brackets.at(-np.cos(2 * brackets.depth * np.arcsin(oracle.mean**0.5)) / 2)
        programs = (qb.Program(oracle, "grover", int(depth) // 2) for depth in brackets.depth[:, 0])
        simulated = np.array([engine.distribution(program)[1:] for program in programs])
        assert (np.abs(simulated - middle) <= half + 1e-11).all()


@pytest.mark.parametrize("margin", [0, 0.3])
def test_the_set_holds_every_angle_that_a_plain_dense_test_keeps(margin):
    brackets, rng = brackets_for(COIN, "0.01,0", margin), np.random.default_rng(0)
    grid, offsets = (np.arange(20_000) + 0.5) / 20_000, np.linspace(-1, 1, 41)[:, None]
    cells = ConfidenceSet(brackets, 0.05)
    best, average = np.zeros((2, len(grid)))
    tested, alive = grid[::10] + 0.5 / len(grid), np.full(2000, True)
    prior = np.abs(grid - tested[:, None]) ** -0.75 / (8 * 0.5**0.25)
    for row, shots in [(0, 30), (2, 20), (7, 3000)]:
        one = brackets.take([row])
        middle, half = (part[0] for part in one.at(-np.cos(np.pi * one.depth * grid) / 2))
        ones = rng.binomial(shots, middle[7000])
        cells.add(row, ones, shots)
        best += stats.binom.logpmf(ones, shots, np.clip(ones / shots, middle - half, middle + half))
        average += np.log(
            stats.binom.pmf(ones, shots, middle + offsets * half).mean(axis=0) + 1e-300
        )
        alive &= np.exp(best[::10]) >= 0.05 * prior @ np.exp(average) / len(grid)
    kept = tested[alive]
    inside = (np.abs(kept[:, None] - cells.lefts - cells.width / 2) <= cells.width).any(axis=1)
    assert len(kept) > 2
    assert inside.all()
    assert len(cells.lefts) * cells.width < 2.5 * len(kept) / len(tested)


@pytest.mark.parametrize("mean", [0, 0.004, 0.5, 0.507, 0.996, 1])
@pytest.mark.parametrize("noise", ["none", "sycamore", "0.0213,0.0683", "readout", "relaxation"])
def test_coverage_for_one_qubit(mean, noise):
    assert misses(qb.Oracle.bernoulli(mean), noise, 30, 0.02) <= most_failures(30, 0.02)


@pytest.mark.parametrize("name", ["umbrella", "penalty-kick"])
@pytest.mark.parametrize("noise", ["none", "sycamore", "relaxation"])
def test_coverage_for_wider_oracles(name, noise):
    assert misses(qb.Oracle.from_qasm(name), noise, 20, 0.02) <= most_failures(20, 0.02)


@pytest.mark.parametrize("factor", [0.75, 1.25])
@pytest.mark.parametrize("mean", [0.02, 0.5, 0.9])
def test_coverage_with_a_margin_when_the_rates_are_off(factor, mean):
    belief = {"assumed_noise": scaled(1), "margin": 0.25}
    found = misses(qb.Oracle.bernoulli(mean), scaled(factor), 20, 0.02, **belief)
    assert found <= most_failures(20, 0.02)


def test_coverage_is_lost_when_the_assumed_noise_is_far_off():
    assert misses(qb.Oracle.bernoulli(0.02), "0.1,0", 10, 0.02, assumed_noise="none") > 5


def test_intervals_only_shrink():
    meter = Meter(qb.AerBlockEngine("sycamore"), "calls", np.random.default_rng(0))
    tracker = Tracker(lambda arm: usable_depths(arm, arm.noise, 0))
    found = [meter.estimate(COIN, tracker, 1, 0.1, 10**9).estimate for _ in range(90)]
    assert (np.diff([e.low for e in found]) >= 0).all()
    assert (np.diff([e.high for e in found]) <= 1e-15).all()


@pytest.mark.parametrize(
    ("oracle", "noise"), [(qb.Oracle.from_qasm("penalty-kick"), "sycamore"), (COIN, "1,1")]
)
def test_a_floor_is_reported_and_no_accuracy_claimed(oracle, noise):
    options = {"estimator": qb.AdaptiveEstimator(), "engine": qb.AerBlockEngine(noise), "seed": 0}
    found = qb.estimate_mean(oracle, 1e-6, 0.01, **options)
    assert found.at_floor
    assert found.low <= oracle.mean <= found.high
    assert found.high - found.low > 1e-3


def test_calls_grow_as_one_over_epsilon_without_noise():
    found = qb.estimate_mean(COIN, 1e-9, 0.01, estimator=qb.AdaptiveEstimator(), seed=0)
    assert abs(found.value - 0.3) <= 1e-9
    assert found.calls < 30 / 1e-9


def test_outcomes_come_from_the_engine():
    class Swapped(qb.AnalyticEngine):
        def sample(self, program, shots, rng):
            return super().sample(
                qb.Program(qb.Oracle.bernoulli(0.8), "grover", program.size), shots, rng
            )

    found = qb.estimate_mean(
        COIN, 0.01, 0.01, estimator=qb.AdaptiveEstimator(), engine=Swapped(), seed=0
    )
    assert found.value == pytest.approx(0.8, abs=0.01)
