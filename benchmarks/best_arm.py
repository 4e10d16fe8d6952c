"""Calls to name the best arm at delta = 0.05, over those of a plain classical top-two rule.

Quantum policies run under Sycamore noise, and classical ones under none.
"""

import argparse
import math
import warnings

import numpy as np

import qbandits as qb
from qbandits.circuit.oracle import copied_coin, reward_of

DELTA = 0.05


def coins(*arms):
    return qb.MultiArmedBandit([copied_coin(mean, qubits) for mean, qubits in arms])


def stars(*chances):
    return qb.MultiArmedBandit([qb.Oracle.discrete([1, 2, 3, 4, 5], p) for p in chances])


PROBLEMS = {
    "0.29, 0.3": coins((0.29, 1), (0.3, 1)),
    "0.8, 0.805": coins((0.8, 1), (0.805, 1)),
    "0.55, 0.552": coins((0.55, 1), (0.552, 1)),
    "0.02, 0.022": coins((0.02, 1), (0.022, 1)),
    "eight coins, 0.01 apart": coins(*((0.6 + 0.01 * arm, 1) for arm in range(8))),
    "0.29, 0.3 on 2 qubits": coins((0.29, 2), (0.3, 2)),
    "0.8 on 1 qubit, 0.81 on 4": coins((0.8, 1), (0.81, 4)),
    "0.11 on 1 qubit, 0.1 on 4": coins((0.11, 1), (0.1, 4)),
    "five-star registers": stars([0.05, 0.1, 0.2, 0.4, 0.25], [0.05, 0.1, 0.2, 0.37, 0.28]),
}


def plain_top_two(problem, rng):
    """Return the calls of one run of Gaussian likelihood ratios, with batches of 1%."""
    arms = [(np.array(reward_of(arm).values), arm_chances(arm)) for arm in problem.arms]
    totals = np.zeros((len(arms), 3))

    def sample(arm, shots):
        values, chances = arms[arm]
        totals[arm] += values ** np.arange(3)[:, None] @ rng.multinomial(shots, chances)

    for arm in range(len(arms)):
        sample(arm, 500)
    while True:
        count, means = totals[:, 0], totals[:, 1] / totals[:, 0]
        errors, leader = (totals[:, 2] / count - means**2) / count, means.argmax()
        ratios = (means[leader] - means) ** 2 / (2 * (errors + errors[leader]))
        ratios[leader] = math.inf
        if ratios.min() > math.log((1 + math.log(count.sum())) / DELTA):
            return count.sum()
        arm = max(leader, ratios.argmin(), key=lambda arm: errors[arm] / count[arm])
        sample(arm, int(count[arm] / 100))


def arm_chances(oracle):
    return qb.AerBlockEngine().distribution(qb.Program(oracle, "direct"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--noise", default="sycamore")
    parser.add_argument("--policy", nargs="+", default=["qtoptwo", "qelim"])
    parser.add_argument("--only", nargs="+", type=int, default=range(len(PROBLEMS)))
    options = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    rng, settings = np.random.default_rng(0), {"noise": options.noise, "runs": options.runs}
    for name, problem in (list(PROBLEMS.items())[index] for index in options.only):
        plain = np.mean([plain_top_two(problem, rng) for _ in range(options.runs)])
        print(f"{name}: the plain rule takes {plain:,.0f}")
        rivals = ["toptwo", "elimination"]
        for row in qb.best_arm(problem, options.policy, rivals=rivals, jobs=1, **settings).cells:
            line = (
                "  {policy}: {mean_calls:,.0f} ({calls_low:,.0f} to {calls_high:,.0f}), "
                "95th percentile {calls_p95:,.0f}, errors {error_rate:.3f} "
                "(under {error_high:.3f}), unfinished {unfinished}"
            )
            print(f"{line.format_map(row)}; {row['mean_calls'] / plain:.3f} of plain", flush=True)


if __name__ == "__main__":
    main()
