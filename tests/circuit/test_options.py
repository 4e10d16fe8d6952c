import runpy

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qbandits as qb
from qbandits.io.files import ORACLES

SCRIPT = runpy.run_path(str(ORACLES.folder / "build_options.py"))
PAYOFFS = {
    "call-95": (8, lambda price: np.maximum(price - 95, 0)),
    "call-105": (8, lambda price: np.maximum(price - 105, 0)),
    "put-100": (8, lambda price: np.maximum(100 - price, 0)),
    "spread-95-115": (8, lambda price: np.clip(price - 95, 0, 20)),
    "call-95-fine": (32, lambda price: np.maximum(price - 95, 0)),
    "call-105-fine": (32, lambda price: np.maximum(price - 105, 0)),
}


def expectation(points, function):
    """Over the log-normal price, from its textbook moments and density."""
    years = 40 / 365
    variance, mean = 0.4**2 * years, 100 * np.exp(0.05 * years)
    prices = mean * (1 + 3 * np.sqrt(np.expm1(variance)) * np.linspace(-1, 1, points))
    density = np.exp(-((np.log(prices / mean) + variance / 2) ** 2) / (2 * variance)) / prices
    return np.average(function(prices), weights=density)


@pytest.mark.parametrize("name", PAYOFFS)
def test_an_options_mean_is_its_rescaled_payoff(name):
    points, payoff = PAYOFFS[name]
    expected = expectation(
        points, lambda p: np.sin(np.pi / 4 + np.pi / 8 * (payoff(p) / 50 - 0.5)) ** 2
    )
    oracle = qb.Oracle.from_qasm(name)
    assert oracle.mean == pytest.approx(expected, abs=1e-9)
    assert oracle.num_qubits == {8: 7, 32: 11}[points]


def test_a_higher_amplitude_is_a_higher_payout():
    by_payout = sorted(PAYOFFS, key=lambda name: expectation(*PAYOFFS[name]))
    assert sorted(PAYOFFS, key=lambda name: qb.Oracle.from_qasm(name).mean) == by_payout


@pytest.mark.parametrize("name", SCRIPT["CONTRACTS"])
def test_the_files_are_what_the_script_builds(name):
    # States, not text: Qiskit's releases decompose the same circuit differently.
    built = Statevector(SCRIPT["build"](SCRIPT["CONTRACTS"][name]))
    assert Statevector(qb.Oracle.from_qasm(name).circuit).equiv(built)


@pytest.mark.parametrize("name", PAYOFFS)
def test_a_register_holds_the_payoff_itself_in_few_cx(name):
    points, payoff = PAYOFFS[name]
    oracle = qb.Oracle.from_qasm(f"{name}-register")
    mean = expectation(points, payoff)
    assert oracle.mean == pytest.approx(mean, abs=1e-9)
    assert oracle.variance == pytest.approx(expectation(points, lambda p: (payoff(p) - mean) ** 2))
    assert oracle.reward_range == (0, 50)
    assert qb.Program(oracle, "direct").circuit().count_ops()["cx"] == {8: 2, 32: 9}[points]
