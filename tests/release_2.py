"""What release 2 computed, through the public API alone. Later releases must compute the same.

Run at commit 35265c4, this script wrote data/release-2.json.
"""

import json
import sys
import warnings
from functools import partial

from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import PassManager
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass, depolarizing_error
from support import entangled_circuit, quarter_circle_problem

import qbandits as qb

ARM_POLICIES = (
    *("qucb", "qucb2", "qucb-adaptive", "qbayes", "qucb,estimator=bayes", "qucb,delta=0.01"),
    *("ucb", "klucb", "thompson", "adaucb", "bayes", "robust-ucb", "uniform"),
)
LINEAR_POLICIES = (
    *("qlinucb", "qlinucb2", "qlinucb-adaptive", "qlinbayes"),
    *("linucb", "lints", "lints-weighted", "linbayes"),
)
NOISES = ("none", "sycamore", "relaxation", "readout", "fake_manila", "fake_torino")
PROGRAMS = (("direct", 0), ("grover", 0), ("grover", 5), ("qae", 3))
WIDTHS = (1, 2, 4)


class Segment:
    dimension, radius = 1, 1.0

    def optimistic(self, theta, spread):
        return (theta >= 0) * 2.0 - 1


def sampled(noise):
    return qb.SamplerEngine(StatevectorSampler(), PassManager())


def model_with_a_pass():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    model._custom_noise_passes.append(RelaxationNoisePass([1e-4] * 8, [1e-4] * 8, dt=1e-9))
    return model


def studies():
    """Name -> a function that makes a one-cell experiment."""
    study = partial(qb.Experiment, runs=1, horizons=[20_000], noise=["sycamore"])
    short = partial(qb.Experiment, runs=1, horizons=[50])
    coins = qb.MultiArmedBandit([0.3, 0.4])
    stars = qb.MultiArmedBandit(
        [qb.Oracle.discrete([1, 3, 5], p) for p in ([0.2, 0.3, 0.5], [0.5, 0.3, 0.2])]
    )
    files = qb.MultiArmedBandit([qb.Oracle.from_qasm(n) for n in ("umbrella", "dice-duel")])
    segment = qb.LinearBandit(Segment(), [0.5])
    return {
        **{name: partial(study, [coins], [name]) for name in ARM_POLICIES},
        **{name: partial(study, [quarter_circle_problem()], [name]) for name in LINEAR_POLICIES},
        "discrete arms": partial(study, [stars], ["qucb"]),
        "circuit files": partial(study, [files], ["qucb"]),
        "random arms": partial(study, [qb.RandomArms(3)], ["thompson"]),
        "a ball": partial(study, [qb.LinearBandit(qb.Ball(2), [0.3, 0.4])], ["qlinucb"]),
        "a device": partial(study, [coins], ["qucb"], noise=["fake_manila"]),
        "paper accounting": partial(study, [coins], ["qucb"], accounting="paper"),
        "an action set": partial(short, [segment], ["qlinucb"]),
        "noise passes": partial(short, [coins], ["ucb"], noise=[model_with_a_pass()]),
        "a sampler": partial(short, [coins], ["ucb"], engine=sampled),
    }


def seeded_run(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qb.QBanditsWarning)
        (cell,) = qb.run_experiment(studies()[name](), jobs=1)
    return {"id": cell.id, "regret": cell.mean_regret, "stages": len(cell.run(0).stages)}


def distributions(noise):
    engine = qb.AerBlockEngine(noise)
    oracles = {width: qb.Oracle.from_circuit(entangled_circuit(width)) for width in WIDTHS}
    oracles["discrete"] = qb.Oracle.discrete([0, 0.2, 0.7, 1], [0.1, 0.2, 0.3, 0.4])
    return {
        f"{name} {kind} {size}": engine.distribution(qb.Program(oracle, kind, size)).tolist()
        for name, oracle in oracles.items()
        for kind, size in PROGRAMS
    }


if __name__ == "__main__":
    runs = {name: seeded_run(name) for name in studies()}
    json.dump({"runs": runs, "distributions": {n: distributions(n) for n in NOISES}}, sys.stdout)
