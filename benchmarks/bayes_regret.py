"""The mean regret of `qbayes` over a noiseless classical policy's, with true calls charged.

A row pools several problems, which are drawn afresh from the seed; the policy's constants were
chosen on others. A lock-in is a run that spends under half its rounds on the best arm.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.reports.intervals import Mean, ratio_to_least

CLOSE, APART, FAR = (0.004, 0.01), (0.01, 0.015), (0.1, 0.35)
WIDTHS = list(itertools.combinations((1, 2, 3, 4), 2))
READOUT = qb.Noise(0.00213, 0.00683, readout=(0.03, 0.08))
RELAXATION = qb.Noise(t1=10e-6, t2=8e-6, one_qubit_time=35e-9, two_qubit_time=300e-9)


class Row(NamedTuple):
    name: str
    problems: list  # each is a list of (mean, qubits)
    noise: object = "sycamore"
    runs: int = 200
    horizon: float = 1e6
    rivals: tuple = ("adaucb",)
    rival_noise: object = "none"


def spread(rng, count, least, most):
    """One mean in each of `count` equal parts of a range."""
    return least + (most - least) * (np.arange(count) + rng.random(count)) / count


def pairs(rng, count, gaps=CLOSE, qubits=1):
    bests = spread(rng, count, max(0.1, gaps[1] + 0.02), 0.9)
    return [[(best - rng.uniform(*gaps), qubits), (best, qubits)] for best in bests]


def unlike_pairs(rng):
    """Each pair of widths, once with the wider arm better and once with it worse."""
    orders = [*WIDTHS, *(widths[::-1] for widths in WIDTHS)]
    bests = rng.permutation(spread(rng, len(orders), 0.03, 0.98))
    return [
        [(best - rng.uniform(*APART), worse), (best, better)]
        for best, (worse, better) in zip(bests, orders, strict=True)
    ]


def like(rng):
    for qubits in (1, 2, 3):
        yield Row(f"close, {qubits}-qubit", pairs(rng, 20, qubits=qubits), runs=2000)


def unlike(rng):
    for noise in ("sycamore", "fake_manila", "fake_kyiv"):
        yield Row(noise, unlike_pairs(rng), noise, 1200)


def far(rng):
    problems, rivals = pairs(rng, 10, (0.1, 0.1)), ("adaucb", "bayes")
    for noise in ("none", "sycamore"):
        yield Row(f"gap 0.1, {noise}", problems, noise, 1000, rivals=rivals)
    heavy = Row("far, 3-qubit, rate 0.1", pairs(rng, 10, FAR, 3), 0.1, 1000)
    yield heavy
    yield heavy._replace(name=f"{heavy.name}, rival under that noise", rival_noise=0.1)


def stress(rng):
    mixed = [list(zip(rng.uniform(0.2, 0.6, 8), [1, 2, 3, 4] * 2, strict=True)) for _ in range(10)]
    ends = [[(best - 0.01, 1), (best, 1)] for best in (0.01, 0.02, 0.5, 0.99, 1)]
    yield Row("means near 0, 1/2 and 1", ends)
    yield Row("eight unlike arms", mixed)
    yield Row("1q 0.02, 4q 0.03, T1 of 10 us", [[(0.02, 1), (0.03, 4)]], RELAXATION)
    yield Row("unlike, T1 of 10 us", unlike_pairs(rng), RELAXATION)
    yield Row("unlike, readout errors of 3% and 8%", unlike_pairs(rng), READOUT)
    yield Row("close, readout errors of 3% and 8%", pairs(rng, 10), READOUT)
    yield Row("close, 3-qubit, rate 0.1", pairs(rng, 10, qubits=3), 0.1)
    yield Row("close, T = 1e3", pairs(rng, 10), horizon=1e3)
    yield Row("close, T = 1e8", pairs(rng, 10), runs=40, horizon=1e8)


def measure(row, runs, rng, jobs):
    """Each policy's regrets as [problem, run], and `qbayes`'s lock-ins."""
    regrets, lock_ins = {policy: [] for policy in ("qbayes", *row.rivals)}, 0
    for arms in row.problems:
        problem = qb.MultiArmedBandit([copied_coin(*arm) for arm in arms])
        for policy, found in regrets.items():
            study = qb.Experiment(
                [problem],
                [policy],
                noise=[row.noise if policy == "qbayes" else row.rival_noise],
                horizons=[row.horizon],
                runs=runs,
                seed=int(rng.integers(2**31)),
            )
            (cell,) = qb.run_experiment(study, jobs=jobs)
            found.append(cell.regrets)
            if policy == "qbayes":
                lock_ins += (cell.pulls[:, problem.means.argmax()] < row.horizon / 2).sum()
    return {policy: np.array(found) for policy, found in regrets.items()}, lock_ins


def print_row(name, problems, regrets, lock_ins):
    ours, *rivals = (Mean(each.ravel(), np.arange(each.size)) for each in regrets.values())
    least, rival = min((each.mean(), policy) for policy, each in list(regrets.items())[1:])
    ratios = regrets["qbayes"].mean(axis=1) / regrets[rival].mean(axis=1)
    worst = ", ".join(f"{qubits}q {mean:.3f}" for mean, qubits in problems[ratios.argmax()][:2])
    cells = [name, ours.runs, f"{ours.value:.3g}", f"{np.quantile(ours.values, 0.99):.3g}"]
    cells += [lock_ins, f"{rival} {least:.3g}"]
    cells.append("{:.2f} ({:.2f} to {:.2f})".format(*ratio_to_least(ours, rivals)))
    print("|", " | ".join(map(str, cells)), f"| {ratios.max():.2f} ({worst}) |", flush=True)


def main():
    groups = {group.__name__: group for group in (like, unlike, far, stress)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--seed", type=int, default=2028, help="of the problems and the runs")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    print("| problems | runs | mean | 99% | lock-ins | best rival | ratio | worst problem |")
    rng, problems, results = np.random.default_rng(given.seed), [], []
    for row in groups[given.group](rng):
        runs = max(2, round(given.scale * row.runs / len(row.problems)))
        problems += row.problems
        results.append(measure(row, runs, rng, given.jobs))
        print_row(row.name, row.problems, *results[-1])
    if given.group == "unlike":
        tables, lock_ins = zip(*results, strict=True)
        pooled = {policy: np.vstack([each[policy] for each in tables]) for policy in tables[0]}
        print_row("pooled", problems, pooled, sum(lock_ins))


if __name__ == "__main__":
    main()
