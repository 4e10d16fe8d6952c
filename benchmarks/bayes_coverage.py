"""How often `BayesEstimator`'s 95% intervals miss, and whether they reach the accuracy asked."""

import argparse
import warnings

import numpy as np

import qbandits as qb
from qbandits.circuit.oracle import copied_coin

SYCAMORE = 0.00213, 0.00683
MEANS = {"near 0": (0, 0.02), "near 1/2": (0.49, 0.51), "near 1": (0.98, 1), "other": (0.05, 0.95)}
SHORT_T1 = {"t1": 10e-6, "t2": 8e-6, "one_qubit_time": 35e-9, "two_qubit_time": 300e-9}
NOISES = {
    "none": None,
    "sycamore": "sycamore",
    "sycamore-x10": qb.Noise(*(10 * rate for rate in SYCAMORE)),
    "readout": "readout",
    "sycamore-readout": qb.Noise(*SYCAMORE, readout=(0.02, 0.08)),
    "relaxation": "relaxation",
    "short-t1": qb.Noise(**SHORT_T1),
    "short-t1-twirled": qb.Noise(**SHORT_T1, twirl=True),
    "zz-0.05": qb.Noise(*SYCAMORE, zz=0.05),
    "zz-0.05-twirled": qb.Noise(*SYCAMORE, zz=0.05, twirl=True),
    "zz-0.15-twirled": qb.Noise(*SYCAMORE, zz=0.15, twirl=True),
    "only-zz-0.15-twirled": qb.Noise(zz=0.15, twirl=True),
}


def estimates(engine, qubits, means, options, rng):
    """A tenth of the means lie exactly on 0, 1/2 or 1."""
    low, high = MEANS[means]
    for run in range(options.runs):
        mean = rng.uniform(low, high)
        if means != "other" and run % 10 == 0:
            mean = round(2 * mean) / 2
        found = qb.estimate_mean(
            copied_coin(mean, qubits),
            options.epsilon,
            0.05,
            estimator=qb.BayesEstimator(),
            engine=engine,
            seed=int(rng.integers(2**32)),
        )
        missed = not found.low - 1e-12 <= mean <= found.high + 1e-12
        yield missed, found.at_floor, found.calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", nargs="+", choices=NOISES, default=list(NOISES))
    parser.add_argument("--qubits", nargs="+", type=int, default=[1, 2, 3, 4])
    parser.add_argument("--epsilon", type=float, default=1e-3)
    parser.add_argument("--runs", type=int, default=20, help="for each width and kind of mean")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    widths = ", ".join(map(str, options.qubits))
    print(f"| noise | missed | {' | '.join(MEANS)} | reached on {widths} qubits |", end="")
    print(" mean calls | most | warned |")
    for name in options.noise:
        engine, rng = qb.AerBlockEngine(NOISES[name]), np.random.default_rng(options.seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = [
                [list(estimates(engine, qubits, means, options, rng)) for means in MEANS]
                for qubits in options.qubits
            ]
        warned = "yes" if any("biased" in str(each.message) for each in caught) else "no"
        missed, floored, calls = np.moveaxis(np.array(table, dtype=float), -1, 0)
        misses = " | ".join(f"{share:.1%}" for share in (missed.mean(), *missed.mean((0, 2))))
        reached = ", ".join(f"{1 - share:.0%}" for share in floored.mean((1, 2)))
        costs = ", ".join(f"{cost:.3g}" for cost in calls.mean((1, 2)))
        row = name, misses, reached, costs, f"{calls.max():.2g}", warned
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
