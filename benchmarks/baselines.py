"""Classical baselines per round, beside SMPyBandits.

SMPyBandits needs old libraries, so give the Python of an environment of its own:

    python -m venv smpy && smpy/bin/pip install "numpy<2" "scipy<1.12" SMPyBandits
    python benchmarks/baselines.py smpy/bin/python
"""

import argparse
import subprocess

from peers import process, report, seconds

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


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("peer_python")
    peer_python = parser.parse_args().peer_python
    problem = qb.MultiArmedBandit(MEANS)
    for ours, theirs in (("ucb", "UCB"), ("thompson", "Thompson")):
        command = [peer_python, "-c", PEER.format(means=MEANS), theirs]
        peer = float(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1])
        study = qb.Experiment([problem], [ours], noise=["sycamore"], horizons=[HORIZON], runs=RUNS)
        time = seconds(lambda: qb.run_experiment(study, jobs=1)) / RUNS / HORIZON  # noqa: B023
        detail = f"{time * 1e9:.0f} ns a round against {peer * 1e9:.0f}"
        report(f"{ours}, times faster", peer / time, at_least=50, detail=detail)
    run = "import qbandits as q; q.simulate(q.MultiArmedBandit({}), q.UCB(), {})"
    short, long = (process("-c", run.format(MEANS, horizon))[1] for horizon in (10**6, 10**8))
    print(f"ucb, peak memory: {short:.0f} MB at T = 1e6, {long:.0f} MB at T = 1e8")


if __name__ == "__main__":
    main()
