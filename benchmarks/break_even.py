"""The cost and the truth of `qb.break_even`.

`cost` times one answer, and checks it with separate runs. `coverage` repeats the search on cheap
problems, and counts how often its interval holds the crossing of a far larger study.
"""

import argparse
import math
import time

from peers import peer_stage_seconds, report

import qbandits as qb
from qbandits.circuit.oracle import copied_coin
from qbandits.reports.crossing import crossings

RIVALS = ["adaucb", "bayes"]


def coins(means, qubits):
    return qb.MultiArmedBandit([copied_coin(mean, qubits) for mean in means])


def sweep(problem, rates, **settings):
    study = qb.Experiment([problem], ["qbayes"], rivals=RIVALS, noise=rates, seed=999, **settings)
    return qb.run_experiment(study, jobs=1)


def cost(options):
    problem, unit = coins(options.means, options.qubits), peer_stage_seconds()
    start = time.process_time()
    found = qb.break_even(problem, seed=options.seed, jobs=1)
    spent = time.process_time() - start
    print(found, {cell.noise: cell.runs for cell in found.results})
    report("peer stages", spent / unit, at_most=12, detail=f"{spent:.0f} s")
    report("the interval's span", (found.high or math.inf) / found.low, at_most=4)
    off = max(found.forecast / found.rate, found.rate / found.forecast)
    report("the forecast's factor", off, at_most=3, detail=f"{found.forecast:.2g}")
    apart = sweep(problem, [found.rate / 4, 3 * found.rate], horizons=[1e6], runs=600)
    under, over = (row["ratio"] for row in qb.compare(apart) if row["policy"] == "qbayes")
    report("the ratio at a quarter of the rate", under, at_most=0.7)
    report("the ratio at three times it", over, at_least=0.9)


def coverage(options):
    held = []
    for means, qubits in ([0.25, 0.3], 3), ([0.8, 0.84], 2):
        problem, settings = coins(means, qubits), {"horizon": 2e4, "runs": 100, "jobs": 1}
        found = [qb.break_even(problem, seed=seed, **settings) for seed in range(options.searches)]
        rates = [found[0].forecast * 1.5**step for step in range(-2, 2)]
        (truth,) = crossings(sweep(problem, rates, horizons=[2e4], runs=5000))
        own = [(each.low or 0) <= truth.fit.rate <= (each.high or math.inf) for each in found]
        print(truth.sentence(), f"{sum(own)} of {len(own)} intervals hold it.", flush=True)
        print(*(f"{each.low or 0:.2g} to {each.high or math.inf:.2g};" for each in found))
        held += own
    report("coverage", sum(held) / len(held), at_least=0.9)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["cost", "coverage"])
    parser.add_argument("--means", nargs="+", type=float, default=[0.29, 0.3])
    parser.add_argument("--qubits", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--searches", type=int, default=12)
    arguments = parser.parse_args()
    {"cost": cost, "coverage": coverage}[arguments.check](arguments)
