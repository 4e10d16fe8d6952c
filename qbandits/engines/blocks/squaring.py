"""The route for narrow or noiseless oracles: square the iterate's whole channel."""

from collections.abc import Hashable

import numpy as np
from qiskit import QuantumCircuit

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Block
from qbandits.circuit.reward import outcome_probabilities
from qbandits.engines.aer import run_on_aer
from qbandits.engines.analytic import probe_coherence
from qbandits.engines.blocks.channels import (
    ZERO,
    applied,
    joined,
    marginal,
    unitary_transfer_matrix,
    zero_state,
)
from qbandits.engines.blocks.compose import Powers, Simulator
from qbandits.engines.blocks.noisy import Amplification, Estimation, Kickback, NoisyBlock

_LEAK_TOLERANCE = 1e-9


class Squaring(Simulator):
    """A channel on n qubits has 16^n entries, and k iterates take log2(k) products."""

    def measured_state(self, circuit: Amplification) -> Floats:
        return marginal(self._amplified(circuit, circuit.measured[0]), circuit.measured)

    def probe(self, circuit: Kickback) -> Floats:
        half, reflection = circuit.kick(1 / 2).operations(), self._channel(circuit.reflection)
        state = joined(ZERO, self._start(circuit.call))
        state = applied(circuit.opening.operations() + half, state)
        # A kick seldom comes again, so its squares are not kept, and few are worth making.
        matrix, count = applied(circuit.kick(1).operations(), reflection), circuit.reflections - 1
        while count > len(state) // 2:
            state = matrix @ state if count & 1 else state
            matrix, count = matrix @ matrix, count >> 1
        for _ in range(count):
            state = matrix @ state
        return marginal(applied(half, reflection @ state), [circuit.reflection.width - 1])

    def powers(self, circuit: Estimation, *, summed: bool) -> Powers:
        ladders: dict[Hashable, list[Floats]] = {}
        matrices = []
        for digit in circuit.digits:
            key, count = digit.iterate.key, digit.repeats.bit_length()
            if key not in ladders:
                start = self._start(circuit.call, circuit.objective)
                ladders[key] = self._squares(circuit.call, circuit.objective, digit.iterate, count)
            matrix = digit.opening @ ladders[key][count - 1].reshape(-1, 4, len(start))
            waits = digit.waiting.block.gates
            matrices.append(matrix @ self._channel(digit.waiting) if waits else matrix)
        return Powers(start, matrices, circuit.digits)

    def _amplified(self, circuit: Amplification, objective: int) -> Floats:
        state, count = self._start(circuit.call, objective), circuit.repeats.bit_length()
        for exponent, power in enumerate(
            self._squares(circuit.call, objective, circuit.iterate, count)
        ):
            state = power @ state if circuit.repeats >> exponent & 1 else state
        return state

    def _squares(
        self, call: NoisyBlock, objective: int, iterate: NoisyBlock, count: int
    ) -> list[Floats]:
        """The channels of 1, 2, 4, ... iterates, `count` of them, noise and all."""
        powers = [self._iterate(call, objective, iterate)] if count else []
        for exponent in range(1, count):
            key = iterate.key, exponent, type(self)
            powers.append(self.cache.recall(key, np.matmul, powers[-1], powers[-1]))
        return powers

    def _start(self, call: NoisyBlock, objective: int = 0) -> Floats:
        """The oracle's qubits after the first call."""
        return self.cache.recall(
            ("start", call.key), lambda: applied(call.operations(), zero_state(call.width))
        )

    def _iterate(self, call: NoisyBlock, objective: int, iterate: NoisyBlock) -> Floats:
        return self._channel(iterate)

    def _channel(self, block: NoisyBlock) -> Floats:
        return self.cache.recall(
            ("channel", block.key), lambda: applied(block.operations(), np.eye(4**block.width))
        )


class Reduction(Squaring):
    """An oracle of any width without gate noise, reduced to one qubit, with |1> for the good part.

    Grover iterates keep A|0> within the plane of its good and bad parts. Aer runs the real block on
    that plane's basis states, and the result is checked not to leave it.
    """

    def measured_state(self, circuit: Amplification) -> Floats:
        (objective,) = circuit.measured
        _, x, y, z = self._amplified(circuit, objective)
        # The objective qubit is only as coherent as the other qubits are alike in the two parts.
        plane = self._plane(circuit.call, objective)[0].reshape(2, -1, 2, 2**objective)
        coherence = complex(x, y) * np.vdot(plane[0, :, 0], plane[1, :, 1])
        return np.array([1, coherence.real, coherence.imag, z])

    def probe(self, circuit: Kickback) -> Floats:
        """The state keeps to one direction for each value of the register, and not to a plane."""
        self.cache.recall(("kickback checked", circuit.call.key), _check_kickback, circuit)
        chances = outcome_probabilities(circuit.call.block, circuit.register)
        coherence = probe_coherence(chances, circuit.turns, circuit.reflections)
        return np.array([1, coherence.real, coherence.imag, 0])

    def _start(self, call: NoisyBlock, objective: int = 0) -> Floats:
        bad, good = self._plane(call, objective)[1]
        return np.array([1, 2 * bad * good, 0, bad**2 - good**2])

    def _iterate(self, call: NoisyBlock, objective: int, iterate: NoisyBlock) -> Floats:
        def reduced() -> Floats:
            controls = np.eye(2 ** (iterate.width - call.width))
            basis = np.kron(controls, self._plane(call, objective)[0])
            left, singular, right = np.linalg.svd(basis.conj() @ _evolve(iterate.block, basis).T)
            if np.abs(singular - 1).max() > _LEAK_TOLERANCE:
                raise RuntimeError("the circuit left its plane, so it is not a Grover iterate")
            return unitary_transfer_matrix(left @ right)

        return self.cache.recall(("reduced", iterate.key), reduced)

    def _plane(self, call: NoisyBlock, objective: int) -> tuple[np.ndarray, Floats]:
        """The bad and the good unit vector, and the amplitude of each in A|0>."""

        def find() -> tuple[np.ndarray, Floats]:
            (state,) = _evolve(call.block, np.eye(1, 2**call.width))
            reads = np.arange(len(state)) >> objective & 1
            parts = np.array([np.where(reads == bit, state, 0) for bit in (0, 1)])
            lengths = np.linalg.norm(parts, axis=1)
            for bit in (0, 1):
                if lengths[bit] < 1e-100:  # an empty part has no direction, and any one will do
                    parts[bit] = np.eye(1, len(state), bit << objective)
            units = parts / np.linalg.norm(parts, axis=1, keepdims=True)
            return units, lengths / np.hypot(*lengths)

        return self.cache.recall(("good and bad", call.key), find)


def _check_kickback(circuit: Kickback) -> None:
    """Have Aer confirm that the real gates are the turn and the reflection that are assumed."""
    (state,) = _evolve(circuit.call.block, np.eye(1, 2**circuit.call.width))
    held = np.zeros(len(state), dtype=int)  # by the register, in each basis state
    for bit, qubit in enumerate(circuit.register):
        held |= (np.arange(len(state)) >> qubit & 1) << bit
    kicked = np.exp(np.outer([-0.5j, 0.5j], circuit.turns)[:, held]) * state
    assumed = 2 * np.outer(kicked @ state.conj(), state) - kicked
    iterate = circuit.iterate_with(circuit.kick(1)).block
    (found,) = _evolve(iterate, np.tile(state, (1, 2)) / 2**0.5)
    if abs(abs(np.vdot(found, assumed)) / 2**0.5 - 1) > _LEAK_TOLERANCE:
        raise RuntimeError("the circuit is not a kick and a reflection, so it cannot be reduced")


def _evolve(block: Block, states: np.ndarray) -> np.ndarray:
    body = block.circuit()
    circuits = []
    for state in states:
        circuit = QuantumCircuit(block.width)
        circuit.set_statevector(state.astype(complex))
        circuit.compose(body, inplace=True, copy=False)
        circuit.save_statevector()
        circuits.append(circuit)
    results = run_on_aer(circuits, None, "statevector")
    return np.array([np.asarray(data["statevector"]) for data in results])
