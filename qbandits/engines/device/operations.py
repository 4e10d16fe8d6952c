"""A device's segments, with their errors, as Pauli transfer matrices on logical qubits."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce

import numpy as np

from qbandits._base.checks import Floats
from qbandits.circuit.gates import Gate
from qbandits.engines.blocks.channels import TO_BIT, ZERO, unitary_transfer_matrix
from qbandits.engines.blocks.compose import DigitChannels
from qbandits.engines.blocks.gate_noise import Operation, error_matrix, fused_pairs
from qbandits.engines.protocol import normalised
from qbandits.noise.calibration import lifetimes
from qbandits.noise.model import ErrorModel
from qbandits.routing import native
from qbandits.routing.chip import Segment
from qbandits.routing.routed import Routed

_IDLE = np.eye(4)
_RESET = np.outer(ZERO, _IDLE[0])


class NoisyBlocks:
    """The noisy parts of `routed`. Logical qubit i is the one that rests on `layout[i]`."""

    def __init__(self, routed: Routed, noise: ErrorModel) -> None:
        self.routed = routed
        self.width, self.oracle_width = routed.plan.outline.width, routed.plan.outline.oracle_width
        self._noise = noise
        self._logical = {physical: index for index, physical in enumerate(routed.plan.layout)}

    def call(self) -> list[Operation]:
        return self._on_oracle([self.routed.call])

    def iterate(self) -> list[Operation]:
        return self._operations(self.routed.iterate)

    def waiting(self, *, is_first: bool) -> list[Operation]:
        """What the oracle's qubits suffer before a digit's iterates, since they last worked."""
        routed = self.routed
        between = [] if is_first else [routed.hadamard, routed.measurement, routed.reset]
        return self._on_oracle([*between, routed.hadamard])

    def digits(self, size: int) -> list[DigitChannels]:
        """All but each digit's `power`. Corrections follow the bits as read, so those are kept."""
        routed = self.routed
        turn, reset = (self._on_evaluation_qubit(part) for part in (routed.hadamard, routed.reset))
        corrections = np.zeros((size - 1, 2, 2, 4, 4))
        for distance, correction in enumerate(corrections, 1):
            correction[0, 0] = _IDLE
            correction[1, 1] = self._on_evaluation_qubit(routed.correction(distance))
        closing = self.reading(self.width - 1) @ turn
        return [
            DigitChannels(
                turn @ (reset @ ZERO if bit else ZERO),
                np.empty(0),
                corrections[:bit][::-1],
                closing,
                np.eye(2),
            )
            for bit in range(size)
        ]

    def reading(self, qubit: int) -> Floats:
        """From a qubit's Pauli vector to the chance of each bit that is read."""
        return np.asarray(self._noise.readout(self.routed.plan.layout[qubit]) @ TO_BIT)

    def read(self, state: Floats, measured: Sequence[int]) -> Floats:
        """The chance of each outcome, whose bit k comes from qubit `measured[k]`."""
        last = self.oracle_width - 1
        unread = [qubit for qubit in range(last + 1) if qubit not in measured]
        order = [last - qubit for qubit in (*unread, *reversed(measured))]
        weights = state.reshape((4,) * (last + 1)).transpose(order)[(0,) * len(unread)]
        for qubit in reversed(measured):
            weights = weights.reshape(4, -1).T @ self.reading(qubit).T
        return normalised(weights.ravel())

    def _on_oracle(self, segments: Iterable[Segment]) -> list[Operation]:
        return [item for item in self._operations(segments) if item[0][0] < self.oracle_width]

    def _on_evaluation_qubit(self, segment: Segment) -> Floats:
        own = (matrix for at, matrix in self._operations([segment]) if at == (self.width - 1,))
        return reduce(lambda product, matrix: matrix @ product, own, _IDLE)

    def _operations(self, segments: Iterable[Segment]) -> list[Operation]:
        return [
            (tuple(self._logical[qubit] for qubit in gate.qubits), self._matrix(gate))
            for segment in segments
            for gate in segment.gates
            if gate.name != "measure"
        ]

    def _matrix(self, gate: Gate) -> Floats:
        if gate.name == "delay":
            chip = self.routed.plan.chip
            t1, t2 = lifetimes(chip.calibration.qubit_figures[gate.qubits[0]])
            return _relaxation(t1, t2, gate.params[0] * chip.tick)
        ideal = _RESET if gate.name == "reset" else _gate_matrix(gate.name, gate.params)
        return np.asarray(error_matrix(self._noise, (gate.name, gate.qubits)) @ ideal)


def applied(operations: Sequence[Operation], width: int, states: Floats) -> Floats:
    """`operations`, in order, on each column of `states`."""
    tensor = states.reshape((4,) * width + (-1,))
    for qubits, matrix in fused_pairs(operations) if width > 1 else operations:
        axes = [width - 1 - qubit for qubit in reversed(qubits)]
        front = np.moveaxis(tensor, axes, range(len(axes)))
        product = matrix @ front.reshape(len(matrix), -1)
        tensor = np.moveaxis(product.reshape(front.shape), range(len(axes)), axes)
    return tensor.reshape(states.shape)


def joined(evaluation: Floats, oracle: Floats) -> Floats:
    """One Pauli vector from the evaluation qubit's and the oracle's."""
    return np.outer(evaluation, oracle).ravel()


def _relaxation(t1: float, t2: float, seconds: float) -> Floats:
    coherence, decay = math.exp(-seconds / t2), -math.expm1(-seconds / t1)
    matrix = np.diag([1, coherence, coherence, 1 - decay])
    matrix[3, 0] = decay
    return matrix


@lru_cache(maxsize=4096)
def _gate_matrix(name: str, params: tuple[float, ...]) -> Floats:
    return unitary_transfer_matrix(native.unitary(Gate(name, (), params)))
