"""Classical baselines' speed: `adaucb` in peer stages, and a round beside SMPyBandits'.

SMPyBandits needs old libraries, so give the Python of an environment of its own:

    python -m venv smpy && smpy/bin/pip install "numpy<2" "scipy<1.12" SMPyBandits
    python benchmarks/baselines.py smpy/bin/python
"""

import argparse
import subprocess
import time

import numpy as np
from peers import peer_stage, process, report, seconds

import qbandits as qb

MEANS, RUNS, HORIZON = [0.5, 0.495], 100, 10**6
PEER = """
import sys, time, numpy as np
from SMPyBandits import Policies
means, rounds, times = {means}, 50_000, []
for _ in range(3):
    policy, draws = getattr(Policies, sys.argv[1])(len(means)), np.random.random(rounds).tolist()
    policy.startGame()
    start = time.perf_counter()
    for draw in draws:
        arm = policy.choice()
        policy.getReward(arm, float(draw < means[arm]))
    times.append((time.perf_counter() - start) / rounds)
print(sorted(times)[1])
"""


def cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def adaucb():
    def sweep(arms, runs):
        problem = qb.MultiArmedBandit(arms)
        study = qb.Experiment([problem], ["adaucb"], noise=["sycamore"], horizons=[1e6], runs=runs)
        qb.run_experiment(study, jobs=1, progress=False)

    stars = [[0.1, 0.1, 0.2 - shift, 0.3, 0.3 + shift] for shift in (0, 0.02, 0.04)]
    unit = cpu_seconds(peer_stage)
    sweep(MEANS, 1)  # compiles, on first use
    for name, arms, most in (
        ("coins of 0.29 and 0.3", [0.29, 0.3], 0.5),
        ("ten coins", np.linspace(0.4, 0.5, 10), 1),
        ("three five-star ratings", [qb.Oracle.discrete(range(1, 6), p) for p in stars], 1),
    ):
        stages = cpu_seconds(sweep, arms, 1000) / unit
        report(f"1,000 runs of adaucb on {name}, in peer stages", stages, at_most=most)


def beside_smpybandits(peer_python):
    problem = qb.MultiArmedBandit(MEANS)
    for ours, theirs in (("ucb", "UCB"), ("thompson", "Thompson")):
        command = [peer_python, "-c", PEER.format(means=MEANS), theirs]
        peer = float(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1])
        study = qb.Experiment([problem], [ours], noise=["sycamore"], horizons=[HORIZON], runs=RUNS)
        each = seconds(lambda: qb.run_experiment(study, jobs=1)) / RUNS / HORIZON  # noqa: B023
        detail = f"{each * 1e9:.0f} ns a round against {peer * 1e9:.0f}"
        report(f"{ours}, times faster", peer / each, at_least=50, detail=detail)
    run = "import qbandits as q; q.simulate(q.MultiArmedBandit({}), q.UCB(), {})"
    short, long = (process("-c", run.format(MEANS, horizon))[1] for horizon in (10**6, 10**8))
    print(f"ucb, peak memory: {short:.0f} MB at T = 1e6, {long:.0f} MB at T = 1e8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("peer_python", nargs="?")
    peer_python = parser.parse_args().peer_python
    adaucb()
    if peer_python:
        beside_smpybandits(peer_python)
