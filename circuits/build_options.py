"""Write the option oracles of this folder: python circuits/build_options.py

Each contract has two files, both with a log-normal price on a grid. NAME-register.qasm only
prepares the price, and declares each price's payoff. NAME.qasm adds Qiskit's
LinearAmplitudeFunction, which turns the payoff into one qubit's amplitude. Those share one payoff
scale, and the printed table shows what it does to each contract's mean and variance.
"""

import functools
import itertools
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, transpile
from qiskit.circuit.library import LinearAmplitudeFunction, U3Gate
from qiskit.quantum_info import Statevector
from scipy import optimize, stats

SPOT, VOLATILITY, INTEREST, YEARS = 100.0, 0.4, 0.05, 40 / 365
LARGEST_PAYOFF = 50.0
RESCALING = 0.25
GATES = ["x", "ry", "u3", "cx", "ccx"]
TRIES = 10  # random starts of the search, for each number of CX


class Contract(NamedTuple):
    """Pays `at_zero` at a price of 0, and changes by slopes[i] from strikes[i - 1] on."""

    title: str
    price_qubits: int
    at_zero: float
    strikes: tuple[float, ...]
    slopes: tuple[float, ...]

    def payoff(self, prices):
        bends = zip(self.strikes, np.diff(self.slopes), strict=True)
        turned = sum(bend * np.maximum(prices - strike, 0) for strike, bend in bends)
        return self.at_zero + self.slopes[0] * prices + turned


CONTRACTS = {
    "call-95": Contract("A call at 95", 3, 0, (95,), (0, 1)),
    "call-105": Contract("A call at 105", 3, 0, (105,), (0, 1)),
    "put-100": Contract("A put at 100", 3, 100, (100,), (-1, 0)),
    "spread-95-115": Contract("A bull spread from 95 to 115", 3, 0, (95, 115), (0, 1, 0)),
    "call-95-fine": Contract("A call at 95", 5, 0, (95,), (0, 1)),
    "call-105-fine": Contract("A call at 105", 5, 0, (105,), (0, 1)),
}


def price_grid(qubits):
    """Prices at expiry within three standard deviations of the mean, and their probabilities."""
    median = SPOT * math.exp((INTEREST - VOLATILITY**2 / 2) * YEARS)
    price = stats.lognorm(VOLATILITY * math.sqrt(YEARS), scale=median)
    prices = price.mean() + 3 * price.std() * np.linspace(-1, 1, 2**qubits)
    density = price.pdf(prices)
    return prices, density / density.sum()


def build(contract):
    """The oracle, without its measurement. The objective is the last qubit."""
    prices, probabilities = price_grid(contract.price_qubits)
    starts = np.array([prices[0], *contract.strikes])
    with warnings.catch_warnings():
        # Its successor, LinearAmplitudeFunctionGate, takes ten times the CX on 32 points.
        warnings.simplefilter("ignore", DeprecationWarning)
        function = LinearAmplitudeFunction(
            contract.price_qubits,
            list(contract.slopes),
            contract.payoff(starts).tolist(),
            domain=(prices[0], prices[-1]),
            image=(0, LARGEST_PAYOFF),
            rescaling_factor=RESCALING,
            breakpoints=starts.tolist(),
        )
        price = QuantumRegister(contract.price_qubits, "price")
        work, payoff = QuantumRegister(function.num_ancillas, "work"), QuantumRegister(1, "payoff")
        circuit = QuantumCircuit(price, work, payoff)
        circuit.prepare_state(np.sqrt(probabilities), price)
        circuit.compose(function, [*price, *payoff, *work], inplace=True)
        return transpile(
            circuit, basis_gates=GATES, optimization_level=0, qubits_initially_zero=False
        )


def program(contract, circuit, amplitude):
    """The text of the contract's file."""
    measured = circuit.copy()
    measured.add_register(ClassicalRegister(1, "result"))
    measured.measure(-1, 0)
    return (
        f"// {contract.title} on a grid of {2**contract.price_qubits} prices: "
        f"{circuit.num_qubits} qubits, mean {amplitude:.4f}.\n"
        "// Written by build_options.py, which holds the market and the payoff scale.\n"
        f"{qasm2.dumps(measured)}\n"
    )


def chain(qubits, cx_count):
    """The qubits of each gate: a rotation on every qubit, then on both qubits after each CX.

    The CX pass along a line of qubits, so a device needs no swap for them.
    """
    gates = [(qubit,) for qubit in range(qubits)]
    for low in itertools.islice(itertools.cycle(range(qubits - 1)), cx_count):
        gates += [(low, low + 1), (low,), (low + 1,)]
    return gates


def chances_after(gates, qubits, angles):
    """The outcomes' probabilities, where each rotation is u3(theta, 0, lambda) by two `angles`."""
    index, pairs = np.arange(2**qubits), iter(angles.reshape(-1, 2))
    state = (index == 0).astype(complex)
    for first, *target in gates:
        if target:
            state = state[index ^ (index >> first & 1) << target[0]]
        else:
            theta, lam = next(pairs)
            cos, sin, turn = math.cos(theta / 2), math.sin(theta / 2), np.exp(1j * lam)
            matrix = np.array([[cos, -turn * sin], [sin, turn * cos]])
            state = (matrix @ state.reshape(-1, 2, 2**first)).ravel()
    return np.abs(state) ** 2


@functools.cache
def price_register(qubits):
    """A circuit with the price's distribution, in as few CX as a numerical search finds.

    Only the probabilities must be right. Leaving the phases free saves most of the CX. The first n
    rotations give n free angles and a CX adds at most four, so the search starts where those can
    match the 2^n - 1 probabilities, and where every qubit is joined to the others.
    """
    _, wanted = price_grid(qubits)
    rng = np.random.default_rng(0)
    least = max(qubits - 1, math.ceil((2**qubits - 1 - qubits) / 4))
    for attempt in itertools.count():
        gates = chain(qubits, least + attempt // TRIES)
        fit = optimize.least_squares(
            lambda angles, gates=gates: chances_after(gates, qubits, angles) ** 0.5 - wanted**0.5,
            rng.uniform(-math.pi, math.pi, 2 * sum(len(gate) == 1 for gate in gates)),
            gtol=1e-15,
            max_nfev=60,
        )
        if np.abs(fit.fun).max() < 1e-13:
            break
    circuit, pairs = QuantumCircuit(QuantumRegister(qubits, "price")), iter(fit.x.reshape(-1, 2))
    for gate in gates:
        if len(gate) == 2:
            circuit.cx(*gate)
        else:
            theta, lam = next(pairs)
            circuit.append(U3Gate(theta, 0, lam), gate)
    return circuit


def register_program(contract):
    """The text of the contract's file with a register."""
    prices, probabilities = price_grid(contract.price_qubits)
    payoffs = contract.payoff(prices).round(12) + 0.0
    return (
        f"// {contract.title} as a register of {len(prices)} prices: "
        f"{contract.price_qubits} qubits, mean {probabilities @ payoffs:.4f}.\n"
        "// Written by build_options.py, which holds the market.\n"
        f"// qbandits: register = {list(range(contract.price_qubits))}\n"
        f"// qbandits: values = {payoffs.tolist()}\n"
        f"// qbandits: reward_range = [0, {LARGEST_PAYOFF:g}]\n"
        f"{qasm2.dumps(price_register(contract.price_qubits))}\n"
    )


def main():
    slope = math.pi * RESCALING / 2 / LARGEST_PAYOFF  # of the amplitude, against the payoff
    print("name            payoff  amplitude  read back  variance of qubit / of payoff")
    for name, contract in CONTRACTS.items():
        circuit = build(contract)
        amplitude = Statevector(circuit).probabilities([circuit.num_qubits - 1])[1]
        Path(__file__).with_name(f"{name}.qasm").write_text(program(contract, circuit, amplitude))
        Path(__file__).with_name(f"{name}-register.qasm").write_text(register_program(contract))
        prices, probabilities = price_grid(contract.price_qubits)
        payoffs = contract.payoff(prices)
        mean = probabilities @ payoffs
        read_back = LARGEST_PAYOFF / 2 + (amplitude - 0.5) / slope
        ratio = amplitude * (1 - amplitude) / (slope**2 * probabilities @ (payoffs - mean) ** 2)
        print(f"{name:14} {mean:7.3f} {amplitude:10.6f} {read_back:10.3f} {ratio:9.0f}")


if __name__ == "__main__":
    main()
