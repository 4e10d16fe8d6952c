"""How often `BayesEstimator`'s 95% intervals miss, and whether they reach the accuracy asked."""

import argparse
import warnings

import numpy as np
from qiskit.circuit.library import RYGate, RZGate
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error

import qbandits as qb
from qbandits.circuit.oracle import copied_coin

SYCAMORE = 0.00213, 0.00683
MEANS = {"near 0": (0, 0.02), "near 1/2": (0.49, 0.51), "near 1": (0.98, 1), "other": (0.05, 0.95)}


def coherent(gate):
    """Sycamore's noise, and `gate` after every u3."""
    model, one = NoiseModel(["u1", "u2", "u3", "cx"]), depolarizing_error(SYCAMORE[0], 1)
    model.add_all_qubit_quantum_error(coherent_unitary_error(gate.to_matrix()).compose(one), "u3")
    model.add_all_qubit_quantum_error(one, ["u1", "u2"])
    model.add_all_qubit_quantum_error(depolarizing_error(SYCAMORE[1], 2), "cx")
    return model


NOISES = {
    "none": None,
    "sycamore": "sycamore",
    "sycamore-x10": qb.Noise(*(10 * rate for rate in SYCAMORE)),
    "readout": "readout",
    "sycamore-readout": qb.Noise(*SYCAMORE, readout=(0.02, 0.08)),
    "relaxation": "relaxation",
    "relaxation-x10": qb.Noise(t1=10e-6, t2=8e-6, one_qubit_time=35e-9, two_qubit_time=300e-9),
    "coherent-z": coherent(RZGate(0.01)),
    "coherent-y": coherent(RYGate(0.01)),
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
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    widths = ", ".join(map(str, options.qubits))
    print(f"| noise | missed | {' | '.join(MEANS)} | reached on {widths} qubits | median calls |")
    for name in options.noise:
        engine, rng = qb.AerBlockEngine(NOISES[name]), np.random.default_rng(options.seed)
        table = [
            [list(estimates(engine, qubits, means, options, rng)) for means in MEANS]
            for qubits in options.qubits
        ]
        missed, floored, calls = np.moveaxis(np.array(table, dtype=float), -1, 0)
        misses = " | ".join(f"{share:.1%}" for share in (missed.mean(), *missed.mean((0, 2))))
        reached = ", ".join(f"{1 - share:.0%}" for share in floored.mean((1, 2)))
        costs = ", ".join(f"{cost:.2g}" for cost in np.median(calls, (1, 2)))
        print(f"| {name} | {misses} | {reached} | {costs} |", flush=True)


if __name__ == "__main__":
    main()
