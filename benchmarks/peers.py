"""The peers that speed is measured against, and how a comparison is printed."""

import os
import statistics
import subprocess
import sys
import time
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_algorithms import AmplitudeEstimation, EstimationProblem

import qbandits as qb

EVAL_QUBITS, SHOTS, MEAN = 10, 58, 0.4
BASIS = ["u1", "u2", "u3", "cx"]

warnings.filterwarnings("ignore", category=DeprecationWarning, module="qiskit_algorithms")


def bernoulli_circuit(mean):
    circuit = QuantumCircuit(1)
    circuit.ry(2 * np.arcsin(np.sqrt(mean)), 0)
    return circuit


def peer_circuit(preparation, objective, eval_qubits, level=1):
    """qiskit-algorithms' QAE. Level 1 is the highest at which its iterates survive."""
    problem = EstimationProblem(preparation, objective_qubits=[objective])
    circuit = AmplitudeEstimation(eval_qubits).construct_circuit(problem, measurement=True)
    return transpile(circuit, basis_gates=BASIS, optimization_level=level, seed_transpiler=0)


def peer_stage():
    circuit = peer_circuit(bernoulli_circuit(MEAN), 0, EVAL_QUBITS)
    simulator = AerSimulator(noise_model=qb.load_noise("sycamore").model())
    result = simulator.run(circuit, shots=SHOTS, seed_simulator=1).result()
    assert sum(result.get_counts().values()) == SHOTS


def seconds(work, repeats=1):
    """The median CPU time of `repeats` calls, which a busy machine disturbs less than the clock."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)


def peer_stage_seconds():
    unit = seconds(peer_stage, 3)
    print(f"one peer stage: {unit:.2f} s")
    return unit


def process(*arguments):
    """CPU seconds and peak MB of a new Python process."""
    # A child's peak starts from its parent's, so a small launcher stands between.
    launcher = (
        "import resource, subprocess as s, sys; "
        "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stderr=s.DEVNULL); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(os.fspath, arguments)]
    spent, peak = map(float, subprocess.check_output(command).split())
    return spent, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def report(what, value, *, at_least=None, at_most=None, detail=""):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    verdict = "met" if met else "MISSED"
    print(f"{what}: {value:.3g} (target {target}: {verdict}) {detail}", flush=True)
