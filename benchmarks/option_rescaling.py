"""What the options' rescaling does to regret: python benchmarks/option_rescaling.py [RUNS]

Each policy plays the four 7-qubit contracts without noise, once on the shipped circuits and once
on oracles that hold the payoffs themselves. Regret is counted in payoff both times.
"""

import runpy
import sys
import tempfile

import numpy as np

import qbandits as qb
from qbandits.io.files import ORACLES

SCRIPT = runpy.run_path(str(ORACLES.folder / "build_options.py"))
NAMES = ("put-100", "call-95", "call-105", "spread-95-115")
POLICIES = ("qbayes", "bayes", "adaucb", "thompson")
HORIZON = 10**6


def payoff_oracle(name):
    contract = SCRIPT["CONTRACTS"][name]
    prices, chances = SCRIPT["price_grid"](contract.price_qubits)
    payoffs = np.maximum(contract.payoff(prices), 0)  # rounding leaves some just below 0
    return qb.Oracle.discrete(payoffs, chances, reward_range=(0, SCRIPT["LARGEST_PAYOFF"]))


def main(runs=100):
    rescaled = qb.MultiArmedBandit(map(qb.Oracle.from_qasm, NAMES), name="rescaled qubit")
    exact = qb.MultiArmedBandit(map(payoff_oracle, NAMES), name="payoff")
    experiment = qb.Experiment([rescaled, exact], POLICIES, horizons=[HORIZON], runs=runs)
    print(f"{'rewards':16}{'policy':10}regret in payoff, with its standard error")
    with tempfile.TemporaryDirectory() as folder:
        for cell in qb.run_experiment(experiment, folder, jobs=1):
            regrets = cell.pulls @ (exact.best_mean - exact.means)
            error = regrets.std(ddof=1) / np.sqrt(runs)
            print(f"{cell.problem:16}{cell.policy:10}{regrets.mean():8.0f} +- {error:.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
