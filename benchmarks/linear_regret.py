"""`qlinbayes` beside noiseless classical policies, pooled over drawn instances, and its speed.

No constant of a policy was chosen on these instances.
"""

import argparse

import qbandits as qb

OURS, RIVALS = "qlinbayes", ["lints-weighted", "linbayes"]
LOCK_IN = 5  # times the baseline's mean regret


def sweep(options, problems, noise=("sycamore",), horizon=1e6, policies=(OURS,), rivals=RIVALS):
    study = qb.Experiment(
        problems, policies, rivals=rivals, noise=noise, horizons=[horizon], runs=options.runs
    )
    return qb.run_experiment(study, jobs=options.jobs, progress=False)


def print_rows(results):
    for cell in results:
        if cell.policy in RIVALS:
            continue
        alike = [other for other in results if other.problem == cell.problem]
        rivals = [other for other in alike if other.policy in RIVALS]
        fields = [cell.problem, cell.policy, cell.noise, f"{cell.horizon:.0e}"]
        fields.append(f"{cell.mean_regret:.1f}")
        for rival in sorted(rivals, key=lambda each: RIVALS.index(each.policy)):
            (row,) = (r for r in qb.compare([cell, rival]) if r["policy"] == cell.policy)
            ratio = "{ratio:.2f} ({ratio_low:.2f} to {ratio_high:.2f})".format(**row)
            fields += [f"{rival.mean_regret:.1f}", ratio]
        bad = (cell.regrets > LOCK_IN * min(rival.mean_regret for rival in rivals)).sum()
        print("|", " | ".join([*fields, f"{cell.regrets.max():.0f}", str(bad)]), "|", flush=True)


def target(options):
    print_rows(sweep(options, [qb.RandomLinear(3), qb.RandomLinear(6)]))


def others(options):
    print_rows(sweep(options, [qb.RandomLinear(2), qb.RandomLinear(10)]))
    circle = qb.load_experiment("paper-linear").problems[0]
    print_rows(sweep(options, [circle], policies=[OURS, "qlinucb-adaptive"]))


def readout(options):
    noise = [qb.Noise(0.00213, 0.00683, readout=rates) for rates in ((0.02, 0.15), (0.15, 0.02))]
    print_rows(sweep(options, [qb.RandomLinear(3)], noise))


def two_qubit_rewards(rng):
    drawn = qb.RandomLinear(5).draw(int(rng.integers(2**32)), 0)
    return qb.LinearBandit(drawn.actions, drawn.theta, deviations=([-0.5, 0.5], [0.5, 0.5]))


def limits(options):
    print_rows(sweep(options, [qb.RandomLinear(5)], horizon=1e3))
    print_rows(sweep(options, [qb.RandomLinear(5)], [qb.Noise(r / 3, r) for r in (0.1, 0.3)]))
    print_rows(sweep(options, [qb.Family(two_qubit_rewards)]))


def speed(options):
    from peers import peer_stage_seconds, report, seconds

    unit, problem = peer_stage_seconds(), qb.RandomLinear(10).draw(0, 0)
    qb.simulate(problem, qb.QLinBayes(), 10**5)  # compiles, on first use
    options.jobs, options.runs = 1, 100
    time = seconds(lambda: sweep(options, [problem], rivals=()))
    report("100 runs at d = 10, in peer stages", time / unit, at_most=10, detail=f"{time:.1f} s")


def main():
    groups = {group.__name__: group for group in (target, others, readout, limits, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if options.group != "speed":
        rivals = "".join(f" {rival} | ratio |" for rival in RIVALS)
        print(f"| problem | policy | noise | T | regret |{rivals} worst run | lock-ins |")
    groups[options.group](options)


if __name__ == "__main__":
    main()
