"""A stage at M = 10 on wider oracles, with empty caches, beside whole-circuit Aer."""

import multiprocessing
import time

import numpy as np
from peers import EVAL_QUBITS, SHOTS, report, seconds
from qiskit.circuit.library import real_amplitudes

import qbandits as qb

PATIENCE = 200  # times our own time, after which the peer is stopped


def oracle_of(width):
    circuit = real_amplitudes(width, reps=1)
    angles = np.random.default_rng(0).uniform(0, np.pi, circuit.num_parameters)
    return qb.Oracle.from_circuit(circuit.assign_parameters(angles))


def stage(engine, width):
    engine.sample(qb.Program(oracle_of(width), "qae", EVAL_QUBITS), SHOTS, np.random.default_rng(0))


def whole_circuit_stage(width, noise, started):
    engine = qb.AerEngine(noise, max_seconds=1e9)
    started.set()
    stage(engine, width)


def compare(width, noise):
    ours = seconds(lambda: stage(qb.AerBlockEngine(noise), width), 3)
    context = multiprocessing.get_context("spawn")
    started = context.Event()
    peer = context.Process(target=whole_circuit_stage, args=(width, noise, started))
    peer.start()
    started.wait()
    start = time.perf_counter()
    peer.join(PATIENCE * ours)
    theirs, stopped = time.perf_counter() - start, peer.is_alive()
    peer.kill()
    assert stopped or peer.exitcode == 0
    detail = f"{ours * 1e3:.0f} ms against {'more than ' * stopped}{theirs:.1f} s"
    report(
        f"{width} qubits, noise {noise}, times faster", theirs / ours, at_least=100, detail=detail
    )


if __name__ == "__main__":
    for case in [(2, "sycamore"), (3, "sycamore"), (10, "none")]:
        compare(*case)
