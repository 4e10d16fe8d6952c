"""The inside of an oracle: a register that holds the reward, and the rotation that encodes it."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cachetools import LRUCache, cached
from qiskit.quantum_info import Statevector

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block, multiplexed_rotation
from qbandits.circuit.payoff import Payoff

# From this many gates times amplitudes, Aer repays the time that its import takes.
_WORK_FOR_AER = 2**24


@dataclass(frozen=True, eq=False, repr=False)
class RewardCircuit:
    """After `preparation`, the reward is values[i] when `value_qubits` hold i."""

    preparation: Block
    value_qubits: tuple[int, ...]
    values: tuple[float, ...]
    reward_range: tuple[float, float]
    payoff: Payoff | None = None
    given_probabilities: tuple[float, ...] | None = None
    source: str | None = None  # a digest of what the user gave, if `preparation` varies by machine

    @cached_property
    def probabilities(self) -> Floats:
        if self.given_probabilities is not None:
            return np.array(self.given_probabilities)
        return outcome_probabilities(self.preparation, self.value_qubits)

    @cached_property
    def payoffs(self) -> Floats:
        low, high = self.reward_range
        return (self.payoff or Payoff(low, high - low))(np.array(self.values))

    @cached_property
    def objective(self) -> int:
        is_the_reward = np.array_equal(self.payoffs, [0, 1])
        return self.value_qubits[0] if is_the_reward else self.preparation.width

    @cached_property
    def block(self) -> Block:
        """The oracle A."""
        width, gates = self.preparation.width, self.preparation.gates
        if self.objective == width:
            angles = 2 * np.arcsin(np.sqrt(self.payoffs))
            gates += tuple(multiplexed_rotation(angles, self.value_qubits, width))
            width += 1
        return Block("oracle", width, gates, oracle_calls=1)


@cached(LRUCache(64), key=lambda block, qubits: (block.key, qubits), lock=threading.Lock())
def outcome_probabilities(block: Block, qubits: tuple[int, ...]) -> Floats:
    """The noiseless distribution of `qubits` after `block`."""
    circuit = block.circuit()
    if len(block.gates) << block.width < _WORK_FOR_AER:
        exact = Statevector(circuit).probabilities(list(qubits))
    else:
        from qiskit_aer import AerSimulator

        simulator = AerSimulator(method="statevector", max_parallel_threads=1)
        circuit.save_probabilities(list(qubits))
        exact = simulator.run(circuit, shots=1).result().data()["probabilities"]
    probabilities = np.asarray(exact / exact.sum())
    probabilities.setflags(write=False)
    return probabilities
