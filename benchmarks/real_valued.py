"""`qbayes` and the `bayes` estimator on real-valued rewards that their constants never saw.

A ratio is to the classical policy with the least mean regret. A lock-in is a run that spends
under half its rounds on the best arm.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import qbandits as qb
from qbandits.bandits import loop
from qbandits.reports.intervals import Mean, ratio_to_least

HORIZON = 10**6
CIRCUITS = Path(__file__).parents[1] / "circuits"
RIVALS = {
    "adaucb": qb.AdaUCB,
    "bayes": qb.Bayes,
    "thompson": qb.ThompsonSampling,
    "klucb": qb.KLUCB,
}
CONTRACTS = "put-100", "call-95", "call-105", "spread-95-115"


def contract(name):
    return qb.Oracle.from_qasm(CIRCUITS / f"{name}-register.qasm")


def calls_at(*strikes):
    """Calls on the shipped contracts' prices. Those that pay at 95 are all above these strikes."""
    payoffs = np.array([0, 0, 0, 0, 11.280747, 22.743344, 34.205940, 45.668536])
    return [
        qb.Oracle.from_qasm(
            CIRCUITS / "call-95-register.qasm",
            register=[0, 1, 2],
            values=np.maximum(payoffs - (strike - 95), 0),
            reward_range=(0, 50),
        )
        for strike in strikes
    ]


def arm(values, weights, reward_range=(0, 1)):
    return qb.Oracle.discrete(values, weights / np.sum(weights), reward_range=reward_range)


def shifted(values, weights, mean):
    return arm(np.add(values, mean - np.average(values, weights=weights)), weights)


def bell(mean, deviation, points=8):
    scores = np.linspace(-2.7, 2.7, points)
    return shifted(deviation * scores, np.exp(-(scores**2) / 2), mean)


def ratings():
    votes = [4, 8, 16, 34, 38], [5, 6, 15, 30, 44], [5, 6, 16, 32, 41]
    return [arm([1, 2, 3, 4, 5], each, (1, 5)) for each in votes]


def rare(chance, lead):
    """The best arm pays 1 with a small `chance`, and otherwise less than its steady rival."""
    best = arm([0.18, 0.2, 0.22, 1], [0.25, 0.5, 0.25, chance])
    return [bell(best.mean - lead, 0.015, 4), best]


PROBLEMS = {
    "contracts": lambda: [contract(name) for name in CONTRACTS],
    "calls": lambda: calls_at(95.5, 95),
    "bells": lambda: [bell(0.5, 0.05), bell(0.502, 0.05)],
    "ratings": ratings,
    "captions": lambda: qb.load_arms("captions-610"),
    "skewed": lambda: [
        shifted(0.1 * np.arange(8), 0.45 ** np.arange(8), mean) for mean in (0.2, 0.205)
    ],
    "two-point": lambda: [arm([0.3, 0.6], [1 - high, high]) for high in (0.2, 0.215)],
    "wide": lambda: [shifted(np.linspace(0, 0.9, 8), np.ones(8), mean) for mean in (0.5, 0.51)],
    "unlike": lambda: [arm([0.2, 0.7], [0.6, 0.4]), bell(0.406, 0.1), bell(0.402, 0.03, 4)],
    "coin": lambda: [qb.Oracle.bernoulli(0.3), bell(0.306, 0.08)],
    "far": lambda: [bell(0.4, 0.1), bell(0.6, 0.1)],
    "rare-1%": lambda: rare(0.01, 0.004),
    "rare-0.1%": lambda: rare(0.001, 0.0004),
}


def play(problem, policy, engine, given):
    """Return the runs' regrets, and the number of lock-ins."""
    seeds = range(given.seed, given.seed + given.runs)
    runs = [loop.play(problem, policy, HORIZON, engine, seed, "calls") for seed in seeds]
    lock_ins = sum(run.pulls[problem.means.argmax()] < HORIZON / 2 for run in runs)
    return Mean(np.array([run.regret for run in runs]), np.arange(given.runs)), lock_ins


def regret(given):
    """Print a row for each problem."""
    print("| problem | qbayes | worst | lock-ins | rivals (lock-ins) | ratio |")
    engine = qb.AerBlockEngine(given.noise)
    rivals_engine = engine if given.same_noise else qb.AerBlockEngine()
    for name in given.problems:
        problem = qb.MultiArmedBandit(PROBLEMS[name]())
        ours, lock_ins = play(problem, qb.QBayes(), engine, given)
        rivals = {
            each: play(problem, RIVALS[each](), rivals_engine, given) for each in given.rivals
        }
        listed = ", ".join(f"{each} {mean.value:.3g} ({n})" for each, (mean, n) in rivals.items())
        ratio = ratio_to_least(ours, [mean for mean, _ in rivals.values()])
        print(
            f"| {name} | {ours.value:.3g} | {ours.values.max():.3g} | {lock_ins} | {listed} |",
            "{:.2f} ({:.2f} to {:.2f}) |".format(*ratio),
            flush=True,
        )


def estimates(given):
    """Print the calls for a 3-qubit register's mean, over Monte Carlo's, and the misses."""
    print("| register | calls | over Monte Carlo's | missed | at a floor |")
    engine, estimator = qb.AerBlockEngine(given.noise), qb.BayesEstimator()
    for name in ("calls", "bells", "ratings", "skewed", "wide"):
        oracle = PROBLEMS[name]()[-1]
        epsilon = given.epsilon * np.ptp(oracle.reward_range)
        found = [
            qb.estimate_mean(oracle, epsilon, 0.05, estimator=estimator, engine=engine, seed=seed)
            for seed in range(given.seed, given.seed + given.runs)
        ]
        calls = np.mean([each.calls for each in found])
        ratio = calls / (1.96**2 * oracle.variance / epsilon**2)
        missed = sum(not each.low <= oracle.mean <= each.high for each in found)
        floors = sum(each.at_floor for each in found)
        print(f"| {name} | {calls:.3g} | {ratio:.3f} | {missed} | {floors} |", flush=True)


def speed(given):
    """Print what 100 runs on the four contracts cost, once their kernels are compiled."""
    import peers

    problem = qb.MultiArmedBandit(PROBLEMS["contracts"]())
    qb.simulate(problem, qb.QBayes(), 10**4, engine=qb.AerBlockEngine(given.noise), seed=0)
    study = qb.Experiment([problem], ["qbayes"], noise=[given.noise], horizons=[HORIZON], runs=100)
    start = time.process_time()
    qb.run_experiment(study, jobs=1)
    middle = time.process_time()
    peers.peer_stage()
    stages = (middle - start) / (time.process_time() - middle)
    peers.report("100 runs, in peer stages", stages, at_most=10, detail=f"{middle - start:.1f} s")


def main():
    tables = {"regret": regret, "estimates": estimates, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=["adaucb", "bayes"])
    parser.add_argument("--noise", default="1e-3")
    parser.add_argument("--same-noise", action="store_true", help="for the rivals; else none")
    parser.add_argument("--epsilon", type=float, default=2e-4, help="as a share of the range")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=2027)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    tables[given.table](given)


if __name__ == "__main__":
    main()
