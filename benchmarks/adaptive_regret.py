"""The adaptive policies' regret beside the classical baselines', under Sycamore noise."""

import argparse

import numpy as np
from qiskit import QuantumCircuit

import qbandits as qb

GAPS = (0.01, 0.005, 0.002)
ON_ARMS = ["qucb-adaptive", "thompson", "klucb"]
ON_ACTIONS = ["qlinucb-adaptive", "lints"]


def arms():
    for best in (0.5, 0.1, 0.3, 0.75, 0.95):
        for gap in GAPS:
            yield qb.MultiArmedBandit([best, best - gap], name=f"best {best}, gap {gap}"), ON_ARMS
    yield qb.MultiArmedBandit(np.linspace(0.455, 0.5, 10), name="ten arms, 0.005 apart"), ON_ARMS


def linear():
    circle = qb.load_experiment("paper-linear").problems[0]
    yield circle, ON_ACTIONS
    for angle, norm in ((0.1, 1), (0.2, 0.9), (0.25, 0.7), (0.42, 0.5)):
        theta = norm * np.array([np.cos(angle * np.pi), np.sin(angle * np.pi)])
        name = f"quarter circle, θ of length {norm} at {angle}π"
        yield qb.LinearBandit(circle.actions, theta, name=name), ON_ACTIONS
    for dimension in (3, 5, 10):
        vectors = np.abs(np.random.default_rng(0).normal(size=(51, dimension)))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        name = f"50 random actions, d = {dimension}"
        yield qb.LinearBandit(vectors[1:], vectors[0], name=name), ON_ACTIONS


def chain(mean, width):
    """A coin that CX gates copy along `width` qubits: the cheapest oracle of that width."""
    circuit = QuantumCircuit(width)
    circuit.ry(2 * np.arcsin(np.sqrt(mean)), 0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return qb.Oracle.from_circuit(circuit)


def wider():
    for width in (2, 3):
        for gap in (0.05, *GAPS):
            pair = [chain(0.5, width), chain(0.5 - gap, width)]
            yield qb.MultiArmedBandit(pair, name=f"{width} qubits, gap {gap}"), ON_ARMS


def discrete():
    for width, values in ((2, [0.2, 0.8]), (3, [0.2, 0.4, 0.6, 0.8])):
        for gap in (0.05, 0.01):
            even, shift = np.full(len(values), 1 / len(values)), np.zeros(len(values))
            shift[[0, -1]] = gap / 0.6, -gap / 0.6
            pair = [qb.Oracle.discrete(values, chances) for chances in (even, even + shift)]
            yield qb.MultiArmedBandit(pair, name=f"{width} qubits, discrete, gap {gap}"), ON_ARMS


def main():
    groups = {"arms": arms, "linear": linear, "wider": wider, "discrete": discrete}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=groups)
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    problems = list(groups[options.group]())
    study = qb.Experiment(problems, noise=["sycamore"], horizons=[1e6], runs=options.runs)
    results = qb.run_experiment(study)
    for problem, _ in problems:
        ours, thompson, *rest = results.select(problem=problem.name)
        cells = [f"{c.mean_regret:.0f} ± {c.standard_error:.0f}" for c in (ours, thompson, *rest)]
        ratio = ours.mean_regret / thompson.mean_regret
        print("|", " | ".join([problem.name, *cells, f"{ratio:.2f}"]), "|")


if __name__ == "__main__":
    main()
