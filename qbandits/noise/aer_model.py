"""What an Aer noise model holds, and whether it reaches our circuits.

Aer has no public way to ask which error follows a gate, so its private tables are read, here only.
"""

# ruff: noqa: SLF001
import copy
import hashlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Chi, Kraus, SuperOp, pauli_basis
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    pauli_error,
    thermal_relaxation_error,
)

from qbandits._base.errors import InputError, notify
from qbandits.circuit.gates import BASIS, Placement

TWIRLED = "+twirl"  # ends the label of twirled noise
_NOT_GATES = {"measure", "reset", "delay", "barrier"}
_FOR_A_DEVICE = (
    "if the model came from a backend, pass the backend itself as the noise, "
    "and circuits are translated and routed for it"
)


def relaxation_error(t1: float, t2: float, time: float) -> QuantumError:
    """Return the decay of populations by exp(-time / t1), and of coherences by exp(-time / t2)."""
    if t2 <= t1:
        return thermal_relaxation_error(t1, t2, time)
    # Aer finds these operators from a Choi matrix, and drops any whose weight is below 1e-8.
    decay = -math.expm1(-time / t1)
    dephasing = -math.expm1(time / t1 - 2 * time / t2) * (1 - decay)
    operators = [
        np.diag([1, math.exp(-time / t2)]),
        np.array([[0, math.sqrt(decay)], [0, 0]]),
    ]
    if dephasing > 0:
        operators.append(np.diag([0, math.sqrt(dephasing)]))
    return QuantumError(Kraus(operators))


class KeptError(QuantumError):  # type: ignore[misc]
    """An error that a noise model keeps. It discards a plain one that is close to the identity."""

    def __init__(self, error: QuantumError) -> None:
        super().__init__(list(zip(error.circuits, error.probabilities, strict=True)))

    def ideal(self) -> bool:
        return False


def pauli_twirl(error: QuantumError) -> QuantumError:
    """Return the average of P error P over all Paulis P: the diagonal of its process matrix."""
    labels = pauli_basis(error.num_qubits).to_labels()
    chances = np.diag(Chi(error.to_quantumchannel()).data).real / 2**error.num_qubits
    terms = zip(labels, chances.tolist(), strict=True)
    return KeptError(pauli_error([(label, chance) for label, chance in terms if chance > 1e-15]))


class TwirledModel(NoiseModel):  # type: ignore[misc]
    """A copy of a user's model in which each two-qubit gate's error is its Pauli twirl."""

    def __init__(self, model: NoiseModel) -> None:
        for step in model._custom_noise_passes:
            if issubclass(CXGate, getattr(step, "_ops", None) or CXGate):
                raise InputError(
                    f"the errors that the model's {type(step).__name__} puts on cx cannot be "
                    "twirled; add them to the model as quantum errors"
                )
        self.__dict__.update(vars(copy.deepcopy(model)))
        for errors in (self._default_quantum_errors, *self._local_quantum_errors.values()):
            errors |= {key: pauli_twirl(e) for key, e in errors.items() if e.num_qubits == 2}


class Tables(NamedTuple):
    """An error for all qubits has the qubits (). So has a readout error."""

    errors: dict[Placement, QuantumError]
    readouts: dict[tuple[int, ...], ReadoutError]
    passes: list[str]


def tables_of(model: NoiseModel) -> Tables:
    errors = {
        (gate, tuple(qubits)): error
        for gate, local in model._local_quantum_errors.items()
        for qubits, error in local.items()
    }
    errors |= {(gate, ()): e for gate, e in model._default_quantum_errors.items()}
    readouts = {(): model._default_readout_error, **model._local_readout_errors}
    return Tables(
        errors,
        {qubits: error for qubits, error in readouts.items() if error is not None},
        [type(step).__name__ for step in model._custom_noise_passes],
    )


def add_custom_pass(model: NoiseModel, step: Any) -> None:
    model._custom_noise_passes.append(step)


def mixture_of(error: Any) -> list[tuple[QuantumCircuit, float]]:
    """Return each term of an error and its chance. A Pauli-Lindblad error is expanded."""
    plain = error if isinstance(error, QuantumError) else error.to_quantum_error()
    return list(zip(plain.circuits, map(float, plain.probabilities), strict=True))


def restored_error(circuits: list[QuantumCircuit], chances: list[float]) -> QuantumError:
    """Return the error that `mixture_of` took apart, to the last bit."""
    error = KeptError(QuantumError(list(zip(circuits, chances, strict=True))))
    error._probs = chances  # the constructor divides them by their rounded sum
    return error


def channel_digest(tables: Tables) -> str:
    """Return a hash that is equal for models with the same channels in the same places."""
    errors = tables.errors
    return _digest(tables, [(key, _rounded(SuperOp(errors[key]).data)) for key in sorted(errors)])


def term_digest(tables: Tables) -> str:
    """Return a hash that is equal for models built alike. It is quick even for a whole device."""
    errors = tables.errors
    return _digest(tables, [(key, _terms(errors[key])) for key in sorted(errors)])


def _terms(error: QuantumError) -> list[Any]:
    mixture = mixture_of(error)
    steps = (
        (term, item.name, *map(circuit.qubits.index, item.qubits), *map(_parameter, item.params))
        for term, (circuit, _) in enumerate(mixture)
        for item in circuit.data
    )
    return [_rounded([chance for _, chance in mixture]), *steps]


def _parameter(value: Any) -> Any:
    return value if isinstance(value, str) else _rounded(value)


def _digest(tables: Tables, errors: list[Any]) -> str:
    readouts = [(key, _rounded(e.probabilities)) for key, e in sorted(tables.readouts.items())]
    return hashlib.sha256(repr([*tables.passes, *errors, *readouts]).encode()).hexdigest()


def _rounded(matrix: Any) -> bytes:
    return bytes((np.round(np.asarray(matrix, dtype=complex), 14) + 0.0).tobytes())


def check_gates(tables: Tables) -> None:
    """Refuse a model that would leave our gates without its noise."""
    if any(len(qubits) > 1 for qubits in tables.readouts):
        raise InputError("readout errors on several qubits at once never apply; give one each")
    if any(gate == "measure" and e.num_qubits > 1 for (gate, _), e in tables.errors.items()):
        raise InputError("an error before a measurement must act on one qubit; give one each")
    for (gate, _), error in tables.errors.items():
        if not isinstance(error, QuantumError) and not error.is_cptp():
            raise InputError(f"the error on {gate} is no channel: a rate or a chance is negative")
    sizes = {gate: error.num_qubits for (gate, _), error in tables.errors.items()}
    foreign = sorted(sizes.keys() - set(BASIS) - _NOT_GATES)
    for size, ours in ((1, {"u1", "u2", "u3"}), (2, {"cx"})):
        missed = [gate for gate in foreign if min(sizes[gate], 2) == size]
        if missed and not ours & sizes.keys():
            raise InputError(
                f"the noise model has errors on {', '.join(missed)} but none on "
                f"{', '.join(sorted(ours))}, which would run without noise; {_FOR_A_DEVICE}; "
                "else put the errors on u1, u2, u3 and cx"
            )
    if noiseless := sorted(set(BASIS) - sizes.keys()):
        notify(f"the noise model names no error for {', '.join(noiseless)}: no noise there")


def announce_missed_pairs(tables: Tables, placements: Iterable[Placement]) -> None:
    """Give notice of a CX without an error, in a model that gives CX errors pair by pair."""
    given = {at for gate, at in tables.errors if gate == "cx"}
    missed = {at for gate, at in placements if gate == "cx"} - given
    if missed and given and () not in given:
        notify(
            f"the noise model has cx errors on particular pairs, but none on {min(missed)}, so cx "
            f"runs without noise there and on any other pair that it lacks; {_FOR_A_DEVICE}"
        )


def unreached(tables: Tables, placements: Iterable[Placement]) -> str | None:
    """Return which of a compiled circuit's gates the model was plainly meant for, and misses."""
    used = sorted({(gate, at) for gate, at in placements if gate not in _NOT_GATES})
    named = {gate for gate, _ in tables.errors} - _NOT_GATES
    for size, words in ((1, "one-qubit"), (2, "two-qubit")):
        ours = {gate for gate, at in used if len(at) == size}
        theirs = {g for (g, _), e in tables.errors.items() if g in named and e.num_qubits == size}
        if ours and theirs and not ours & theirs:
            return f"its {words} gates are {_listed(ours)}, and the errors are on {_listed(theirs)}"
    for gate, at in used:
        if gate in named and not tables.errors.keys() & {(gate, at), (gate, ())}:
            return f"{gate} has errors on particular qubits or pairs, but none on {at}"
    return None


def _listed(gates: set[str]) -> str:
    return ", ".join(sorted(gates))
