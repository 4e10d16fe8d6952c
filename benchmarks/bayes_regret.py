"""`qbayes` beside `adaucb` and its classical twin, on problems that its constants never saw.

A row pools several problems. A lock-in is a run that spends under half its rounds on the best arm.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.reports.intervals import Mean, ratio_to_least

POLICIES = ["qbayes", "adaucb", "bayes"]
CLOSE, FAR = (0.004, 0.01), (0.1, 0.35)


class Row(NamedTuple):
    name: str
    problems: list
    noise: object = "sycamore"
    runs: int = 120
    horizon: float = 1e6


def rate(two_qubit):
    return qb.Noise(two_qubit / 3, two_qubit)


def pairs(rng, count, gaps=CLOSE, qubits=1):
    """Best means spread evenly over their range, each with a rival a random gap below."""
    least = max(0.1, gaps[1] + 0.02)
    bests = least + (0.9 - least) * (np.arange(count) + rng.random(count)) / count
    return [
        [copied_coin(mean, qubits) for mean in (best - rng.uniform(*gaps), best)] for best in bests
    ]


def close(rng):
    for qubits in (1, 2, 3):
        yield Row(f"close, {qubits}-qubit", pairs(rng, 20, qubits=qubits), runs=2000)


def stress(rng):
    relaxation = qb.Noise(t1=20e-6, t2=20e-6, one_qubit_time=50e-9, two_qubit_time=400e-9)
    narrow = [
        [qb.Oracle.discrete([mean - 0.02, mean + 0.02], [0.5, 0.5]) for mean in (best - 0.01, best)]
        for best in rng.uniform(0.2, 0.8, 4)
    ]
    yield Row("0.49 and 0.5", [[0.49, 0.5]])
    yield Row("means near 0 and 1", [[0, 0.01], [0.01, 0.02], [0.98, 0.99], [0.99, 1]])
    yield Row("far", pairs(rng, 10, FAR))
    yield Row("ten random arms", [rng.random(10).tolist() for _ in range(10)])
    yield Row("narrow rewards, gap 0.01", narrow)
    yield Row("close, readout", pairs(rng, 10), qb.Noise(0.00213, 0.00683, readout=(0.03, 0.08)))
    yield Row("close, 2-qubit, relaxation", pairs(rng, 10, qubits=2), relaxation)
    yield Row("close, rate 0.1", pairs(rng, 10), rate(0.1), 200)
    yield Row("far, rate 0.1", pairs(rng, 10, FAR), rate(0.1), 400)
    yield Row("close, 3-qubit, rate 0.1", pairs(rng, 10, qubits=3), rate(0.1), 200)
    yield Row("far, 3-qubit, rate 0.1", pairs(rng, 10, FAR, 3), rate(0.1), 200)
    yield Row("close, T = 10³", pairs(rng, 10), runs=400, horizon=1e3)
    yield Row("far, T = 10³", pairs(rng, 10, FAR), runs=1000, horizon=1e3)
    yield Row("close, T = 10⁸", pairs(rng, 10), runs=30, horizon=1e8)


def options(rng):
    arms = qb.load_experiment("option-pricing").problems[0].arms
    for two_qubit in (1e-5, 1e-4):
        yield Row(f"four options, rate {two_qubit:g}", [arms], rate(two_qubit), 200)


def measure(row, scale, rng, jobs):
    """Each policy's regrets, and `qbayes`'s lock-ins."""
    regrets, lock_ins = {policy: [] for policy in POLICIES}, 0
    for arms in row.problems:
        problem = qb.MultiArmedBandit(arms)
        study = qb.Experiment(
            [problem],
            POLICIES,
            noise=[row.noise],
            horizons=[row.horizon],
            runs=max(1, round(scale * row.runs / len(row.problems))),
            seed=int(rng.integers(2**31)),
        )
        for cell in qb.run_experiment(study, jobs=jobs):
            regrets[cell.policy].extend(cell.regrets)
            if cell.policy == "qbayes":
                lock_ins += (cell.pulls[:, problem.means.argmax()] < row.horizon / 2).sum()
    return {policy: np.array(values) for policy, values in regrets.items()}, lock_ins


def print_row(name, regrets, lock_ins):
    ours = regrets["qbayes"]
    means = {policy: Mean(values, np.arange(len(ours))) for policy, values in regrets.items()}
    cells = [name, len(ours), *(f"{x:.3g}" for x in (ours.mean(), *np.quantile(ours, [0.5, 0.99])))]
    cells.append(lock_ins)
    for rival in POLICIES[1:]:
        ratio = ratio_to_least(means["qbayes"], [means[rival]])
        cells += [f"{means[rival].value:.3g}", "{:.2f} ({:.2f} to {:.2f})".format(*ratio)]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    groups = {"close": close, "stress": stress, "options": options}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--seed", type=int, default=2027, help="of the problems and the runs")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    print("| problems | runs | mean | median | 99% | lock-ins | adaucb | ratio | bayes | ratio |")
    rng = np.random.default_rng(given.seed)
    for row in groups[given.group](rng):
        print_row(row.name, *measure(row, given.scale, rng, given.jobs))


if __name__ == "__main__":
    main()
