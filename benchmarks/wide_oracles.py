"""Wide oracles: `sweeps` (the default) in peer stages, `widths` by width and rate beside Aer,
`narrow` for oracles on block channels, and `kicks` for a new phase kick beside whole-circuit Aer.
"""

import itertools
import multiprocessing
import sys
import tempfile
import time
import warnings

import numpy as np
from peers import EVAL_QUBITS, SHOTS, peer_stage_seconds, process, report, seconds
from qiskit.circuit.library import real_amplitudes
from qiskit_aer import AerSimulator

import qbandits as qb

OPTIONS, FINE_OPTIONS = ("call-95", "call-105"), ("call-95-fine", "call-105-fine")
SWEEPS = [
    (OPTIONS, "qucb", 20, "3e-6,1e-5"),
    (OPTIONS, "qucb", 1, "3e-4,1e-3"),
    (OPTIONS, "qucb", 10, "sycamore"),
    (OPTIONS, "qucb-adaptive", 20, "3e-6,1e-5"),
    (OPTIONS, "qucb-adaptive", 100, "3e-5,1e-4"),
    (FINE_OPTIONS, "qucb", 1, "3e-7,1e-6"),
]
RATES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
SHALLOW = 4  # evaluation qubits: few enough for Aer to finish


def oracle_of(width, reps=3):
    circuit = real_amplitudes(width, reps=reps)
    angles = np.random.default_rng(0).uniform(0, np.pi, circuit.num_parameters)
    return qb.Oracle.from_circuit(circuit.assign_parameters(angles), width // 2)


def stage_seconds(program, noise):
    """With a new engine, so that nothing simulated earlier is reused."""
    engine = qb.AerBlockEngine(noise)
    return seconds(lambda: engine.sample(program, SHOTS, np.random.default_rng(0)))


def sweeps():
    unit = peer_stage_seconds()
    for index, (oracles, policy, runs, noise) in enumerate([SWEEPS[1], SWEEPS[3], *SWEEPS]):
        flags = f"--policy {policy} --runs {runs} --noise {noise} --horizon 1e6 --jobs 1".split()
        with tempfile.TemporaryDirectory() as folder:
            command = ["-m", "qbandits", "run", "--oracle", *oracles, *flags, "--out", folder]
            taken, memory = process(*command)
        if index >= 2:  # the first two compile the kernels, if this is their first use
            what = f"{oracles[0]}, {runs} runs of {policy} at {noise}"
            report(f"{what}, peer stages", taken / unit, at_most=5, detail=f"{taken:.1f} s")
            report(f"{what}, MB", memory, at_most=1000)


def _time_aer(program, noise, method, shots, pipe):
    simulator = AerSimulator(method=method, noise_model=noise.model(), max_parallel_threads=1)
    circuit = program.circuit()
    pipe.send(None)
    start = time.perf_counter()
    finished = simulator.run(circuit, shots=shots).result().success
    pipe.send(time.perf_counter() - start if finished else np.inf)


def aer_seconds(program, noise, method, shots, patience):
    """Infinite if Aer had not finished within `patience`."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    peer = context.Process(target=_time_aer, args=(program, noise, method, shots, theirs))
    peer.start()
    ours.recv()
    taken = ours.recv() if ours.poll(patience) else np.inf
    peer.kill()
    return taken


def aers_best(program, noise):
    """Methods that cost the same for each shot have their time scaled from one shot and five."""
    times, patience = {}, 120
    for method in ("statevector", "matrix_product_state"):
        five = aer_seconds(program, noise, method, 5, patience)
        if np.isfinite(five):
            one = aer_seconds(program, noise, method, 1, five + 1)
            times[method], patience = one + (five - one) * (SHOTS - 1) / 4, five
    if program.num_qubits <= 12:
        method = "density_matrix"
        times[method] = aer_seconds(program, noise, method, SHOTS, min(times.values()))
    return min(times.items(), key=lambda item: item[1])


def widths():
    warnings.simplefilter("ignore", qb.QBanditsWarning)
    noises = [qb.Noise(rate / 3, rate) for rate in RATES]
    for noise, width in itertools.product(noises, (4, 8)):
        stage_seconds(qb.Program(oracle_of(width, 2), "qae", 8), noise)  # compiles the kernels
    print(f"Seconds for {SHOTS} shots at M = {SHALLOW} / M = {EVAL_QUBITS}; Aer at M = {SHALLOW}")
    print("| qubits | CX |", " | ".join(f"{rate:.0e}" for rate in RATES), "| Aer's best |")
    print("|---" * (len(RATES) + 3) + "|")
    for width in range(4, 13):
        shallow, deep = (qb.Program(oracle_of(width), "qae", m) for m in (SHALLOW, EVAL_QUBITS))
        cells = [f"{stage_seconds(shallow, n):.2g} / {stage_seconds(deep, n):.2g}" for n in noises]
        calls, once = (qb.Program(shallow.oracle, "grover", k).circuit() for k in (1, 0))
        cx = calls.count_ops()["cx"] - once.count_ops()["cx"]
        method, theirs = aers_best(shallow, noises[2])
        print(f"| {width} | {cx} |", " | ".join(cells), f"| {theirs:.3g}, {method} |", flush=True)


def narrow():
    for width, name in [(2, "sycamore"), (3, "sycamore"), (10, "none")]:
        program, noise = qb.Program(oracle_of(width, 1), "qae", EVAL_QUBITS), qb.load_noise(name)
        ours = np.median([stage_seconds(program, noise) for _ in range(3)])
        patience = 500 * ours
        theirs = aer_seconds(program, noise, "automatic", SHOTS, patience)
        detail = f"{ours * 1e3:.0f} ms" + ", and Aer was stopped" * bool(np.isinf(theirs))
        what = f"{width} qubits, noise {name}, times faster"
        report(what, min(theirs, patience) / ours, at_least=100, detail=detail)


def kicks():
    arm, rng = qb.Oracle.discrete(range(8), np.arange(1, 9) / 36), np.random.default_rng(0)

    def each(engine, reflections, count):
        kicks = [qb.Kick(7 * rng.random(), 3, rng.random()) for _ in range(count + 1)]
        first, *programs = (qb.Program(arm, "kick", reflections, kick) for kick in kicks)
        engine.distribution(first)
        start = time.process_time()
        for program in programs:
            engine.distribution(program)
        return (time.process_time() - start) / count

    for noise, reflections in itertools.product(("3e-4,1e-3", "fake_torino"), (10, 100)):
        ours = each(qb.AerBlockEngine(noise), reflections, 100)
        theirs = each(qb.AerEngine(noise), reflections, 1)
        what = f"a new kick on 3 qubits, {reflections} reflections, noise {noise}, times faster"
        report(what, theirs / ours, at_least=10, detail=f"{ours * 1e3:.1f} ms")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["sweeps"]:
        {"sweeps": sweeps, "widths": widths, "narrow": narrow, "kicks": kicks}[part]()
