"""Independent references, and the problems that many tests share."""

from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy import stats

import qbandits as qb

ROOT = Path(__file__).resolve().parent.parent
THETA = [np.cos(0.35 * np.pi), np.sin(0.35 * np.pi)]
# A correct program fails a statistical check this often, were its seed changed.
LEVEL = 1e-4


def quarter_circle_problem():
    return qb.LinearBandit(qb.quarter_circle(), THETA)


def scaled(factor):
    """Sycamore's rates and an uneven readout error, all times `factor`."""
    return qb.Noise(0.00213 * factor, 0.00683 * factor, readout=(0.01 * factor, 0.03 * factor))


def closed_form(amplitude, eval_qubits):
    """Phase estimation's outcome distribution, by a plain Fourier sum."""
    grid = 2**eval_qubits
    phases = 2 * np.arcsin(np.sqrt(amplitude)) * np.arange(grid)
    return sum(np.abs(np.fft.fft(np.exp(sign * 1j * phases)) / grid) ** 2 for sign in (1, -1)) / 2


def whole_circuit(circuit, model=None):
    """The distribution of a measured circuit, straight from Aer's density matrix."""
    measured = {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.data
        if item.name == "measure"
    }
    bare = circuit.remove_final_measurements(inplace=False)
    bare.save_probabilities([measured[bit] for bit in sorted(measured)])
    method = "density_matrix" if model else "statevector"
    simulator = AerSimulator(method=method, noise_model=model, max_parallel_threads=1)
    return simulator.run(bare, shots=1).result().data()["probabilities"]


def fits(counts, distribution):
    """A chi-squared test, with the outcomes expected fewer than five times pooled."""
    observed = np.bincount(list(counts), list(counts.values()), len(distribution))
    expected = np.asarray(distribution) * observed.sum()
    rare = expected < 5
    rare[np.flatnonzero(~rare)[expected[~rare].argmin()]] = True
    pooled = [np.append(values[~rare], values[rare].sum()) for values in (observed, expected)]
    return stats.chisquare(*pooled).pvalue > LEVEL


def most_failures(trials, chance):
    return stats.binom.isf(LEVEL, trials, chance)


def entangled_circuit(width, seed=0):
    """An oracle with complex amplitudes, a global phase and no special mean."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width, global_phase=0.7)
    for qubit in range(width):
        circuit.u(*rng.uniform(0.3, 2.5, 3), qubit)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
        circuit.rx(rng.uniform(0.3, 1), qubit + 1)
    return circuit


def write(name, text, encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
