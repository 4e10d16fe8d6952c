"""`qucb-adaptive` beside the best noiseless rival, under Sycamore noise that it is told."""

import argparse

import numpy as np

import qbandits as qb
from qbandits.circuit.oracle import copied_coin

ADAPTIVE = "qucb-adaptive"
CLASSICAL = ["adaucb", "bayes"]


def arms():
    for best in (0.1, 0.5, 0.95):
        for gap in (0.01, 0.002):
            yield qb.MultiArmedBandit([best, best - gap], name=f"best {best}, gap {gap}")
    yield qb.MultiArmedBandit(np.linspace(0.455, 0.5, 10), name="ten arms, 0.005 apart")


def chains(width, gap):
    pair = [copied_coin(0.5, width), copied_coin(0.5 - gap, width)]
    return qb.MultiArmedBandit(pair, name=f"{width} qubits, gap {gap}")


def wider():
    return [chains(width, gap) for width in (2, 3) for gap in (0.05, 0.01)]


def discrete():
    for width, values in ((2, [0.2, 0.8]), (3, [0.2, 0.4, 0.6, 0.8])):
        for gap in (0.05, 0.01):
            even, shift = np.full(len(values), 1 / len(values)), np.zeros(len(values))
            shift[[0, -1]] = gap / 0.6, -gap / 0.6
            pair = [qb.Oracle.discrete(values, chances) for chances in (even, even + shift)]
            yield qb.MultiArmedBandit(pair, name=f"{width} qubits, discrete, gap {gap}")


def print_comparison(results):
    """A Markdown row for each of the adaptive policy's cells, with 95% intervals."""
    rows = {(r["problem"], r["horizon"], r["policy"]): r for r in qb.compare(results)}
    for (problem, horizon, policy), ours in rows.items():
        if policy == ADAPTIVE:
            best = rows[problem, horizon, ours["baseline"]]
            regret = "{mean_regret:,.0f} ({low:,.0f} to {high:,.0f})".format_map
            ratio = "{ratio:.2f} ({ratio_low:.2f} to {ratio_high:.2f})".format_map(ours)
            rival = f"`{best['policy']}` {regret(best)}"
            print(f"| {problem}, T = {horizon:.0e} | {regret(ours)} | {rival} | {ratio} |")


def main():
    groups = {"arms": arms, "wider": wider, "discrete": discrete}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--classical", nargs="+", default=CLASSICAL)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    settings = {"rivals": options.classical, "noise": ["sycamore"], "runs": options.runs}
    study = qb.Experiment(list(groups[options.group]()), [ADAPTIVE], horizons=[1e6], **settings)
    print_comparison(qb.run_experiment(study, jobs=options.jobs))


if __name__ == "__main__":
    main()
