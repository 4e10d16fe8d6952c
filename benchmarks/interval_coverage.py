"""How often the 95% intervals of `compare` hold the true mean, beside Student's interval."""

from functools import partial

import numpy as np
from scipy import stats

import qbandits as qb
from qbandits.reports.intervals import Mean

TRIALS = 2000
CEILING = 10_000
POPULATION = 4000


def lock_ins(chance):
    def draw(rng, runs):
        return rng.exponential(20, runs) + 2000 * (rng.random(runs) < chance)

    return draw, 20 + 2000 * chance


LAWS = {
    "exponential": (lambda rng, runs: rng.exponential(1, runs), 1),
    "lognormal, sigma 1.5": (lambda rng, runs: rng.lognormal(0, 1.5, runs), np.exp(1.125)),
    "Pareto, index 1.5": (lambda rng, runs: 1 + rng.pareto(1.5, runs), 3),
    "5% lock-ins": lock_ins(0.05),
    "1% lock-ins": lock_ins(0.01),
}


def real_laws():
    """Samples of real runs, whose own mean stands for the truth. Their ceiling is gap x horizon."""
    problems, policies = [qb.MultiArmedBandit([0.58, 0.6])], ["thompson", "adaucb"]
    experiment = qb.Experiment(problems, policies, horizons=[50_000], runs=POPULATION)
    for cell in qb.run_experiment(experiment, jobs=1):
        yield cell.policy, partial(resample, cell.regrets), cell.mean_regret, 0.02 * cell.horizon


def resample(values, rng, runs):
    return rng.choice(values, runs)


def trial(values, truth, ceiling):
    mean = Mean(values, np.arange(len(values)), ceiling)
    _, low, high = mean.interval()
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values))
    return (
        abs(mean.value - truth) <= half,
        low <= truth <= high,
        low <= truth <= mean.worst_case_high(),
        (high - low) / (2 * half),
    )


def main():
    rng = np.random.default_rng(0)
    print(f"{'regret':22}{'runs':>5}{'Student':>9}{'ours':>7}{'worst case':>12}{'width':>7}")
    made_up = [(name, *law, CEILING) for name, law in LAWS.items()]
    for name, draw, truth, ceiling in [*made_up, *real_laws()]:
        for runs in (20, 100, 400):
            found = np.array([trial(draw(rng, runs), truth, ceiling) for _ in range(TRIALS)])
            student, ours, worst = found[:, :3].mean(axis=0)
            width = np.median(found[:, 3])
            print(f"{name:22}{runs:5}{student:9.0%}{ours:7.0%}{worst:12.0%}{width:7.1f}")


if __name__ == "__main__":
    main()
