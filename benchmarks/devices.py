"""Runs on a device's calibration: their speed, and their agreement with Aer's simulator of it."""

import time

import numpy as np
from peers import peer_stage, report
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke, FakeTorino
from scipy import stats

import qbandits as qb

DEVICE, RUNS, HORIZON = "fake_torino", 100, 10**6
COINS = qb.MultiArmedBandit([0.29, 0.3])
SHOTS = 2000
PROGRAMS = (
    qb.Program(qb.Oracle.bernoulli(0.3), "qae", 3),
    qb.Program(qb.Oracle.from_qasm("umbrella"), "qae", 2),
    qb.Program(qb.Oracle.from_qasm("penalty-kick"), "grover", 2),
    qb.Program(qb.Oracle.discrete([0, 1, 2, 5], [0.1, 0.2, 0.3, 0.4]), "direct"),
    qb.Program(qb.Oracle.discrete([0, 1, 2, 5], [0.1, 0.2, 0.3, 0.4]), "kick", 2, qb.Kick(2, 3, 1)),
)


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def runs_of(policy):
    """With a new engine. The first call also reads and routes for the device."""
    engine = qb.AerBlockEngine(DEVICE)
    for seed in range(RUNS):
        qb.simulate(COINS, policy, HORIZON, engine=engine, seed=seed)


def agreement(backend):
    """The chi-squared p-value of Aer's counts against the default engine's distributions."""
    engine, simulator = qb.AerBlockEngine(backend), AerSimulator.from_backend(backend)
    statistic = freedom = 0
    for seed, program in enumerate(PROGRAMS):
        expected = SHOTS * engine.distribution(program)
        job = simulator.run(engine.circuit(program), shots=SHOTS, seed_simulator=seed * SHOTS)
        counts = job.result().get_counts().int_outcomes()
        observed = np.bincount(list(counts), list(counts.values()), len(expected))
        statistic += stats.chisquare(observed, expected).statistic
        freedom += len(expected) - 1
    return stats.chi2.sf(statistic, freedom)


if __name__ == "__main__":
    times = {
        "qucb": cpu_seconds(lambda: runs_of(qb.QUCB())),
        "qbayes": cpu_seconds(lambda: runs_of(qb.QBayes())),
    }
    unit = cpu_seconds(peer_stage)
    detail = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in times.items())
    report(
        f"{RUNS} runs each of qucb and qbayes under {DEVICE}, in peer stages",
        sum(times.values()) / unit,
        at_most=6,
        detail=f"{detail}, one peer stage {unit:.1f} s of CPU",
    )
    for backend in (FakeManilaV2(), FakeSherbrooke(), FakeTorino()):
        report(f"p-value of Aer's counts on {backend.name}", agreement(backend), at_least=0.001)
