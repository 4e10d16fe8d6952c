"""True oracle calls to reach epsilon = 1e-3 at delta = 0.05 without noise: ours, and IAE's.

qiskit-algorithms' IterativeAmplitudeEstimation is tried at several shot counts; its best counts.
With few shots it can loop for ever, so its runs past MOST_ROUNDS are left out, which favours it.
"""

import math
from types import SimpleNamespace

import numpy as np
from peers import bernoulli_circuit, report
from qiskit.primitives import DataBin
from qiskit_algorithms import AlgorithmError, EstimationProblem, IterativeAmplitudeEstimation

import qbandits as qb

EPSILON, DELTA, RUNS = 1e-3, 0.05, 30
MEANS = (0.02, 0.1, 0.3, 0.5, 0.62, 0.85, 0.97)
SHOT_COUNTS = (1, 3, 10, 30, 100)
MOST_ROUNDS = 500
OURS = {
    "adaptive": qb.AdaptiveEstimator(),
    "iqae": qb.IterativeEstimator(),
    "mlae": qb.MaximumLikelihoodEstimator(),
}
TARGETS = {"adaptive": 1, "iqae": 1.2}


class CountingSampler:
    """Stands in for IAE's circuits and sampler with the same outcomes, drawn much sooner."""

    def __init__(self, mean, shots, seed):
        self.angle, self.shots = math.asin(math.sqrt(mean)), shots
        self.rng = np.random.default_rng(seed)
        self.calls = self.rounds = 0

    def run(self, jobs):
        ((iterates,),) = jobs
        self.calls += (2 * iterates + 1) * self.shots  # IAE's own count leaves out the inverses
        self.rounds += 1
        if self.rounds > MOST_ROUNDS:
            raise TimeoutError
        ones = self.rng.binomial(self.shots, math.sin((2 * iterates + 1) * self.angle) ** 2)
        counts = SimpleNamespace(get_counts=lambda: {"0": self.shots - ones, "1": ones})
        result = SimpleNamespace(data=DataBin(bits=counts), metadata={"shots": self.shots})
        return SimpleNamespace(result=lambda: [result])


def peer_calls(mean, shots, seed):
    sampler = CountingSampler(mean, shots, seed)
    iae = IterativeAmplitudeEstimation(EPSILON, DELTA, sampler=sampler)
    iae.construct_circuit = lambda problem, iterates, measurement: iterates
    try:
        iae.estimate(EstimationProblem(bernoulli_circuit(mean), objective_qubits=[0]))
    except AlgorithmError:
        return math.nan
    return sampler.calls


def our_calls(estimator, mean, engine, seed):
    options = {"estimator": estimator, "engine": engine, "seed": seed}
    return qb.estimate_mean(qb.Oracle.bernoulli(mean), EPSILON, DELTA, **options).calls


def main():
    engine, rows, stuck = qb.AerBlockEngine(), [], 0
    print("mean", *OURS, *(f"IAE/{shots}" for shots in SHOT_COUNTS), sep="\t")
    for mean in MEANS:
        ours = [[our_calls(e, mean, engine, seed) for seed in range(RUNS)] for e in OURS.values()]
        peer = [[peer_calls(mean, shots, seed) for seed in range(RUNS)] for shots in SHOT_COUNTS]
        stuck += np.isnan(peer).sum()
        rows.append(np.nanmean([*ours, *peer], axis=1))
        print(mean, *(f"{calls:.0f}" for calls in rows[-1]), sep="\t", flush=True)
    print("all", *(f"{calls:.0f}" for calls in np.mean(rows, axis=0)), sep="\t")
    print(f"{stuck} IAE runs did not finish")
    ours, peer = np.hsplit(np.array(rows), [len(OURS)])
    for name, most in TARGETS.items():
        calls = ours[:, list(OURS).index(name)]
        report(f"{name} over IAE's best", calls.mean() / peer.mean(axis=0).min(), at_most=most)
        report("the same, at the worst mean", (calls / peer.min(axis=1)).max(), at_most=most)


if __name__ == "__main__":
    main()
