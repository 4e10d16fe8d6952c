"""Where the adaptive estimator fails: at its floor, and when it is told the wrong noise."""

import argparse

from adaptive_regret import ADAPTIVE, CLASSICAL, chains, print_comparison
from scipy import stats

import qbandits as qb
from qbandits.circuit.oracle import copied_coin

EPSILON, DELTA = 1e-4, 0.01
FACTORS_AND_MARGINS = [(1, 0), (1.25, 0), (2, 0), (0.5, 0), (2, 0.5), (0.5, 0.5)]
MEANS = (0.02, 0.3)


def floor(options):
    """Regret by horizon, on two arms whose gap is about as wide as the floor."""
    problem, engine = chains(2, 0.002), qb.AerBlockEngine("sycamore")
    for width in (2, 3):
        learner = qb.AdaptiveEstimator()
        found = qb.estimate_mean(
            copied_coin(0.5, width), 1e-7, 1e-6, estimator=learner, engine=engine, seed=0
        )
        print(f"{width} qubits: the interval stops at a width of {found.high - found.low:.2g}")
    settings = {"rivals": options.classical, "noise": ["sycamore"], "runs": options.runs}
    study = qb.Experiment([problem], [ADAPTIVE], horizons=[1e6, 1e7, 1e8], **settings)
    results = qb.run_experiment(study, jobs=options.jobs)
    print_comparison(results)
    for cell in results.select(policy=ADAPTIVE):
        lost = (cell.regrets > 0.5 * 0.002 * cell.horizon).sum()
        print(f"T = {cell.horizon:.0e}: {lost} of {cell.runs} runs mostly played the worse arm")


def coverage(options):
    """How often an interval misses, when the true rates are a factor off the assumed ones."""
    assumed = qb.load_noise("sycamore")
    for factor, margin in FACTORS_AND_MARGINS:
        engine = qb.AerBlockEngine(qb.Noise(factor * assumed.one_qubit, factor * assumed.two_qubit))
        learner = qb.AdaptiveEstimator(assumed_noise=assumed, margin=margin)
        cells = [misses(mean, learner, engine, options.runs) for mean in MEANS]
        print("|", " | ".join([str(factor), str(margin), *cells]), "|", flush=True)


def misses(mean, learner, engine, runs):
    """The share of intervals that miss, with Clopper and Pearson's limits; and the median width."""
    arm = qb.Oracle.bernoulli(mean)
    found = [
        qb.estimate_mean(arm, EPSILON, DELTA, estimator=learner, engine=engine, seed=seed)
        for seed in range(runs)
    ]
    missed = sum(not each.low <= mean <= each.high for each in found)
    low, high = stats.binomtest(missed, runs).proportion_ci()
    width = sorted(each.high - each.low for each in found)[runs // 2]
    return f"{missed / runs:.0%} ({low:.0%} to {high:.0%}) | {width:.1g}"


def main():
    parts = {"floor": floor, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--classical", nargs="+", default=CLASSICAL)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
