"""Translation of u1/u2/u3/cx to a device's own gates.

Neighbouring one-qubit gates are merged. How many pulses the product takes is read from the same
product at stand-in angles, so a special angle never shortens a circuit.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import CXGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from qbandits.circuit.gates import Gate
from qbandits.noise.calibration import standard_gates

# Each with the angles at which it entangles most.
ENTANGLERS: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(("cx", "cz", "ecr", "cy", "ch", "iswap", "dcx"), ()),
    **dict.fromkeys(("rzz", "rxx", "ryy", "rzx"), (math.pi / 2,)),
    **dict.fromkeys(("cp", "cu1", "crx", "cry", "crz"), (math.pi,)),
}
# Qiskit's Euler bases, best first, and the gates of a general rotation in each.
_EULER = {
    "U3": ("u3",),
    "U": ("u",),
    "ZXZ": ("rz", "rx", "rz"),
    "ZYZ": ("rz", "ry", "rz"),
    "ZSX": ("rz", "sx", "rz", "sx", "rz"),
    "PSX": ("p", "sx", "p", "sx", "p"),
    "U1X": ("u1", "rx", "u1", "rx", "u1"),
    "RR": ("r", "r"),
    "XYX": ("rx", "ry", "rx"),
}
_ROUNDING = 1e-12
_IDENTITY = np.eye(2, dtype=complex)
_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)


class Basis(NamedTuple):
    """One qubit's gates: a general rotation, and shorter ways for special ones, or ""."""

    euler: str
    phase: str
    quarter_turn: str
    half_turn: str


class Twins(NamedTuple):
    """A gate as it runs, and as routing sees it. They differ only in an oracle's angles."""

    real: Gate
    outlined: Gate


Template = list[tuple[tuple[int, ...], np.ndarray | None]]  # None is the native two-qubit gate


@cache
def basis_among(gates: frozenset[str]) -> Basis | None:
    def first(*names: str) -> str:
        return next((name for name in names if name in gates), "")

    # A fixed sx is what IBM calibrates; their rx is an addition to it.
    order = sorted(_EULER, key=lambda name: "sx" not in _EULER[name])
    euler = next((name for name in order if gates.issuperset(_EULER[name])), None)
    if euler is None:
        return None
    return Basis(euler, first("rz", "p", "u1"), first("sx", "u2"), first("x"))


def rotation_gates(basis: Basis) -> tuple[str, ...]:
    return _EULER[basis.euler]


def uses_per_cx(entangler: str) -> int:
    return 2 if entangler in ("iswap", "dcx") else 1


def translate(
    gates: Iterable[Twins],
    bases: Mapping[int, Basis],
    coupler: Callable[[int, int], tuple[str, tuple[int, ...]]],
) -> list[Gate]:
    """`gates` act on physical qubits, and `coupler` names the native gate for each CX."""
    done: list[Gate] = []
    waiting: dict[int, np.ndarray] = {}  # the real and the outlined product

    def turn(qubit: int, matrices: np.ndarray) -> None:
        waiting[qubit] = matrices @ waiting.get(qubit, _IDENTITY)

    def flush(qubit: int) -> None:
        if qubit in waiting:
            real, outlined = np.broadcast_to(waiting.pop(qubit), (2, 2, 2))
            done.extend(rotation(real, outlined, bases[qubit], qubit))

    for real, outlined in gates:
        if real.name != "cx":
            turn(real.qubits[0], np.array([unitary(real), unitary(outlined)]))
            continue
        name, pair = coupler(*real.qubits)
        for where, matrix in _cx_from(name, pair != real.qubits):
            if matrix is not None:
                turn(pair[where[0]], matrix)
                continue
            for qubit in pair:
                flush(qubit)
            done.append(Gate(name, pair, ENTANGLERS[name]))
    for qubit in sorted(waiting):
        flush(qubit)
    return done


def rotation(real: np.ndarray, outlined: np.ndarray, basis: Basis, qubit: int) -> Iterator[Gate]:
    """Native gates for the unitary `real`. Which gates they are depends on `outlined` alone."""
    tilt, turn = _angles(outlined)[0], cmath.phase(outlined[1, 1] * outlined[0, 0].conjugate())
    theta, phi, lam = _angles(real)
    steps: list[tuple[str, tuple[float, ...]]]
    z = basis.phase
    if tilt < _ROUNDING and abs(turn) < _ROUNDING:
        steps = []
    elif z and tilt < _ROUNDING:
        steps = [(z, (phi + lam,))]
    elif basis.quarter_turn == "u2" and abs(tilt - math.pi / 2) < _ROUNDING:
        steps = [("u2", (phi, lam))]
    elif z and basis.quarter_turn and abs(tilt - math.pi / 2) < _ROUNDING:
        steps = [(z, (lam - math.pi / 2,)), ("sx", ()), (z, (phi + math.pi / 2,))]
    elif z and basis.half_turn and abs(tilt - math.pi) < _ROUNDING:
        steps = [(z, (lam - phi + math.pi,)), ("x", ())]
    elif basis.euler in ("ZSX", "PSX"):
        steps = [(z, (lam,)), ("sx", ()), (z, (theta + math.pi,)), ("sx", ())]
        steps.append((z, (phi + math.pi,)))
    else:
        circuit = _decomposer(basis.euler)(real, simplify=False)
        steps = [(item.name, tuple(map(float, item.params))) for item in circuit.data]
    return (Gate(name, (qubit,), params) for name, params in steps)


def unitary(gate: Gate) -> np.ndarray:
    """Of any standard gate, with the last qubit varying slowest."""
    return _unitary(gate.name, gate.params)


@lru_cache(maxsize=4096)
def _unitary(name: str, params: tuple[float, ...]) -> np.ndarray:
    return np.asarray(standard_gates()[name].base_class(*params).to_matrix())


def _angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """Theta, phi and lambda of the u3 gate that equals `matrix` up to a phase."""
    (first, second), (third, fourth) = matrix.tolist()
    root = cmath.sqrt(first * fourth - second * third)
    half_sum, half_difference = cmath.phase(fourth / root), cmath.phase(third / root)
    theta = 2 * math.atan2(abs(third), abs(first))
    return theta, half_sum + half_difference, half_sum - half_difference


@cache
def _decomposer(euler: str) -> OneQubitEulerDecomposer:
    return OneQubitEulerDecomposer(euler)


@cache
def _cx_from(entangler: str, is_reversed: bool) -> Template:
    """CX from the entangler's qubit 0 to its qubit 1, or the other way."""
    native: Template = [((0, 1), None)]
    if entangler == "cz":
        turn: Template = [((0 if is_reversed else 1,), _HADAMARD)]
        return turn + native + turn
    if is_reversed:
        both: Template = [((0,), _HADAMARD), ((1,), _HADAMARD)]
        return both + _cx_from(entangler, False) + both
    if entangler == "cx":
        return native
    if entangler == "ecr":
        before: Template = [((0,), _unitary("sdg", ())), ((1,), _unitary("sxdg", ()))]
        return [*before, *native, ((0,), _unitary("x", ()))]
    gate = standard_gates()[entangler].base_class(*ENTANGLERS[entangler])
    circuit = TwoQubitBasisDecomposer(gate)(CXGate().to_matrix(), approximate=False)
    return [
        ((circuit.find_bit(item.qubits[0]).index,), item.operation.to_matrix())
        if len(item.qubits) == 1
        else native[0]
        for item in circuit.data
    ]
