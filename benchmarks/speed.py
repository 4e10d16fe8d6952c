"""Stages and sweeps, in units of one qiskit-algorithms stage timed in the same run."""

import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
from peers import EVAL_QUBITS, MEAN, SHOTS, peer_stage_seconds, process, report, seconds

import qbandits as qb

QUARTER_CIRCLE = qb.load_experiment("paper-linear").problems[0]
TWO_ARMS = qb.MultiArmedBandit([0.5, 0.498])
# In a new process, so that every cache is empty. Imports are not timed, for the peer or for us.
COLD_STAGE = f"""
import time, numpy as np, qbandits as qb
qb.AerBlockEngine, qb.Oracle, qb.Program, qb.load_noise
start = time.process_time()
engine = qb.AerBlockEngine(qb.load_noise("sycamore"))
program = qb.Program(qb.Oracle.bernoulli({MEAN}), "qae", {EVAL_QUBITS})
engine.sample(program, {SHOTS}, np.random.default_rng(0))
print(time.process_time() - start)
"""


def sweep(problem, policy, horizon, runs):
    engine = qb.AerBlockEngine("sycamore")
    for seed in range(runs):
        qb.simulate(problem, policy, horizon, engine=engine, seed=seed)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def horizon_growth(problem, policy):
    """Ten runs with a new engine at each horizon; the least of five times, taken in turn."""
    exponents = range(6, 13)
    works = [lambda t=10**k: sweep(problem, policy, t, 10) for k in exponents]
    times = np.min([[seconds(work) for work in works] for _ in range(5)], axis=0)
    name = type(policy).__name__
    print(f"{name}, ms from T = 1e6 to 1e12:", *(f"{1e3 * time:.0f}" for time in times))
    steps = times[1:] / times[:-1]
    detail = f"each step: {' '.join(f'{step:.2f}' for step in steps)}"
    mean = (times[-1] / times[0]) ** (1 / len(steps))
    report(f"{name}, time for ten times the horizon", mean, at_most=1.3, detail=detail)
    print(f"{name}, MB allocated at T = 1e12: {peak_megabytes(works[-1]):.1f}")


def main():
    unit = peer_stage_seconds()
    command = [sys.executable, "-c", COLD_STAGE]
    cold = np.median([float(subprocess.check_output(command)) for _ in range(5)])
    report("cold stage, times faster", unit / cold, at_least=500, detail=f"{cold * 1e3:.0f} ms")

    for policy in qb.AdaUCB(), qb.WeightedLinearThompsonSampling(), qb.AdaptiveQUCB():
        sweep(QUARTER_CIRCLE, policy, 10**4, 1)  # compiles, once for each installation
    with tempfile.TemporaryDirectory() as folder:
        time, memory = process(
            "-m", "qbandits", "run", "paper-noise", "--jobs", "1", "--out", folder
        )
    report("paper-noise, peer stages", time / unit, at_most=1, detail=f"{time:.1f} s")
    report("paper-noise, MB", memory, at_most=500)

    horizon_growth(TWO_ARMS, qb.QUCB())
    horizon_growth(QUARTER_CIRCLE, qb.QLinUCB())

    for problem, policy, limit in (
        (TWO_ARMS, qb.AdaptiveQUCB(), 2),
        (QUARTER_CIRCLE, qb.AdaptiveQLinUCB(), 10),
    ):
        time = seconds(lambda: sweep(problem, policy, 10**6, 100))  # noqa: B023
        name = f"100 runs of {type(policy).__name__}, peer stages"
        report(name, time / unit, at_most=limit, detail=f"{time:.1f} s")


if __name__ == "__main__":
    main()
