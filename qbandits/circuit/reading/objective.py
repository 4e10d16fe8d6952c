"""Which qubits of a user's circuit, or of an EstimationProblem, hold the reward."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import AncillaQubit, Gate, Qubit
from qiskit.quantum_info import Statevector

from qbandits._base import checks, limits
from qbandits._base.checks import Floats
from qbandits._base.errors import InputError, error_context, notify
from qbandits.circuit.gates import Block, rotate_y
from qbandits.circuit.reading.definitions import too_wide
from qbandits.circuit.reading.translate import Translation, translate
from qbandits.circuit.reward import RewardCircuit, outcome_probabilities

Values = ArrayLike | Callable[[int], float]
# The key in a circuit's metadata of the register, values and range that its file declares.
DECLARED = "qbandits: declared reward"
# Set in a circuit's metadata where its qubits are a device's, in no order that the user chose.
PHYSICAL = "qbandits: physical qubits"
# Files keep a register's name, but not that it held ancillas.
_ANCILLA_NAME = re.compile(r"(anc(illa[es]?)?|aux(iliary)?|work|scratch)[\d_]*", re.I)
_NEVER = 1e-20
# Both ends, and points in between that no rounding or clipping leaves alone.
_PROBES = np.array([0, *np.sin(np.linspace(0.01, 1.56, 30)) ** 2, 1])
_TOLERANCE = 1e-7


def as_circuit(circuit: object) -> QuantumCircuit:
    if isinstance(circuit, Gate):
        holder = QuantumCircuit(circuit.num_qubits)
        holder.append(circuit, holder.qubits)
        circuit = holder
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"an oracle needs a QuantumCircuit, not {type(circuit).__name__}")
    if circuit.num_qubits == 0:
        raise InputError("the circuit has no qubits")
    return circuit


def _index(circuit: QuantumCircuit, qubit: object, role: str = "the objective qubit") -> int:
    """A qubit's index in the circuit as it was given, idle qubits included."""
    if isinstance(qubit, Qubit):
        if qubit not in circuit.qubits:
            raise InputError(f"{role} {qubit} is not one of the circuit's qubits")
        return int(circuit.find_bit(qubit).index)
    last = circuit.num_qubits - 1
    if not 0 <= checks.number(role, qubit) <= last:
        raise InputError(f"{role} must be from 0 to {last}, not {qubit}")
    return checks.whole(role, qubit, 0, last)


def with_declared(
    circuit: QuantumCircuit, register: Any, values: Any, reward_range: Any
) -> tuple[Any, Any, Any]:
    """The three arguments, completed by what the circuit's file declares.

    Declared values belong to the declared register, and a declared range to the declared values.
    """
    declared = circuit.metadata.get(DECLARED, {})
    if register is None:
        register = declared.get("register")
        if values is None:
            values = declared.get("values")
            reward_range = declared.get("reward_range") if reward_range is None else reward_range
    return register, values, reward_range


def register_qubits(circuit: QuantumCircuit, register: Any, translation: Translation) -> list[int]:
    """The indices of the stated qubits, or else of the measured ones, lowest bit first."""
    if register is None:
        if not (register := translation.measured):
            raise InputError("values need a register: name the qubits that hold the outcome")
    elif isinstance(register, str | bytes | dict | set | frozenset) or not np.iterable(register):
        raise InputError(f"the register must be a list of qubits, not {register!r:.60}")
    qubits = [_index(circuit, qubit, "a register qubit") for qubit in register]
    if not qubits or len(set(qubits)) < len(qubits):
        raise InputError(f"the register must name one or more distinct qubits, not {qubits}")
    checks.whole("the register's width", len(qubits), 1, limits.OUTCOMES.bit_length() - 1)
    return qubits


def spans_measured(reward_range: Any, translation: Translation, source: str) -> bool:
    """Whether the range is that of the measured qubits' outcomes, which are then the reward."""
    width = len(translation.measured)
    if width < 2 or reward_range is None or checks.reward_range(reward_range) != (0, 2**width - 1):
        return False
    notify(
        f"{source}: the reward is taken as the outcome of the {width} measured qubits, since the "
        "reward range is theirs; state the register, or else an objective qubit"
    )
    return True


def register_values(values: Values | None, width: int) -> Floats:
    """The reward of each of a register's 2^width outcomes."""
    outcomes = range(2**width)
    if callable(values):
        try:
            values = [values(outcome) for outcome in outcomes]
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"values must take each whole number from 0 to {outcomes[-1]}, but raised {error!r}"
            ) from error
    rewards = checks.array("values", outcomes if values is None else values, 1)
    if len(rewards) != len(outcomes):
        raise InputError(
            f"a register of {width} qubit{'s' * (width > 1)} needs {len(outcomes)} values, "
            f"not {len(rewards)}; noise can reach every outcome, so each needs one"
        )
    return rewards


def without_idle(translation: Translation, wanted: Sequence[int]) -> tuple[Block, tuple[int, ...]]:
    """The gates on the qubits that are used or wanted, and where the wanted ones now are."""
    place = {qubit: new for new, qubit in enumerate(sorted(translation.used.union(wanted)))}
    if len(place) > limits.ORACLE_QUBITS:
        raise too_wide(len(place))
    gates = translation.gates
    if any(old != new for old, new in place.items()):
        gates = tuple(g._replace(qubits=tuple(place[q] for q in g.qubits)) for g in gates)
    return Block("preparation", len(place), gates), tuple(place[qubit] for qubit in wanted)


def objective_qubit(
    circuit: QuantumCircuit, stated: object, translation: Translation, source: str
) -> int:
    """The stated qubit, else the only measured one, else the last. Any doubt gets a notice."""
    measured = translation.measured
    if stated is not None:
        return _index(circuit, stated)
    if len(measured) == 1:
        return measured[0]
    qubit, doubt = _guess(circuit, translation)
    if measured:
        notify(
            f"{source}: qubit {qubit} is taken as the objective, {doubt or 'since it is the last'}"
            f"; state it, or a register if the {len(measured)} measured qubits hold the reward"
        )
    elif doubt:
        notify(f"{source}: qubit {qubit} is taken as the objective, {doubt}; state it to be sure")
    return qubit


def _guess(circuit: QuantumCircuit, translation: Translation) -> tuple[int, str]:
    order, ancillas = _as_written(circuit)
    last, measured = order[-1], translation.measured
    is_wide = len(order) > limits.ORACLE_QUBITS  # as a device's circuit is in OpenQASM 2
    is_physical = (is_wide or circuit.metadata.get(PHYSICAL)) and len(translation.used) > 1
    if measured and (is_physical or (last not in translation.used and last not in measured)):
        return measured[-1], "since it is measured into the last bit"
    if is_wide and last not in translation.used:
        raise too_wide(len(order), ". Idle qubits are dropped once you state the objective")
    if is_physical:
        return last, "though it is only the highest of the device's qubits"
    if len(order) == 1:
        return last, ""
    others = [qubit for qubit in order if qubit not in ancillas]
    ends_in_zero = _ends_in_zero(translation, last)
    if last in ancillas:
        if others and ends_in_zero:
            return others[-1], "since only ancillas follow it"
        return last, "though it is an ancilla"
    if ends_in_zero:
        return last, "though it always reads 0, as an ancilla or an idle qubit does"
    if measured and measured[-1] != last:
        return last, f"though qubit {measured[-1]} is measured into the last bit"
    return last, ""


def _as_written(circuit: QuantumCircuit) -> tuple[list[int], set[int]]:
    """Where the qubits that the user wrote end up, in order, and which of those are ancillas."""
    order, written, registers = list(range(circuit.num_qubits)), circuit.qubits, circuit.qregs
    if (layout := circuit.layout) is not None and not circuit.metadata.get(PHYSICAL):
        order = layout.final_index_layout(filter_ancillas=True)
        written = sorted(layout.input_qubit_mapping, key=layout.input_qubit_mapping.get)
        registers = layout.initial_layout.get_registers()
    named = {
        q for register in registers if _ANCILLA_NAME.fullmatch(register.name) for q in register
    }
    pairs = zip(order, written, strict=False)  # the transpiler's own ancillas come last
    return order, {at for at, qubit in pairs if isinstance(qubit, AncillaQubit) or qubit in named}


def _ends_in_zero(translation: Translation, qubit: int) -> bool:
    if qubit not in translation.used:
        return True
    return bool(outcome_probabilities(*without_idle(translation, [qubit]))[1] < _NEVER)


def read_problem(problem: Any) -> RewardCircuit:
    """The reward is post_processing(1) in a good state, and post_processing(0) in any other."""
    if not hasattr(problem, "state_preparation"):
        raise InputError(f"expected an EstimationProblem, not {type(problem).__name__}")
    bad, good = _ends(problem)
    circuit = as_circuit(problem.state_preparation)
    translation = translate(circuit, opening_resets=True)
    wanted = [_index(circuit, q) for q in np.atleast_1d(problem.objective_qubits)]
    if not wanted or len(set(wanted)) < len(wanted):
        raise InputError(f"objective_qubits must name distinct qubits, not {wanted}")
    _, qubits = without_idle(translation, wanted)
    # As in Qiskit's counts, the first objective qubit is the rightmost character.
    outcomes = (f"{outcome:0{len(qubits)}b}" for outcome in range(2 ** len(qubits)))
    is_good = np.array([bool(problem.is_good_state(outcome)) for outcome in outcomes])
    # The public property builds the default operator where none was given.
    if (operator := getattr(problem, "_grover_operator", None)) is not None:
        with error_context("grover_operator"):
            grover = translate(as_circuit(operator))
        _check_grover(grover, translation, wanted, is_good)
    values, ends = tuple(np.where(is_good, good, bad).tolist()), (min(bad, good), max(bad, good))
    if values == ends[::-1]:  # a flip of the qubit is cheaper than a second one for the payoff
        translation = translation._replace(
            gates=(*translation.gates, rotate_y(math.pi, wanted[0])),
            used=translation.used | {wanted[0]},
        )
        values = ends
    preparation, source = without_idle(translation, wanted)[0], translation.source()
    return RewardCircuit(preparation, qubits, values, ends, source=source)


def _ends(problem: Any) -> tuple[float, float]:
    crooked = InputError("post_processing must be linear and not constant, to keep means means")
    try:
        results = np.ravel([problem.post_processing(float(probe)) for probe in _PROBES])
    except (ArithmeticError, ValueError) as error:
        raise crooked from error
    found = checks.array("the results of post_processing", results, 1)
    bad, good = float(found[0]), float(found[-1])
    line = bad + (good - bad) * _PROBES
    if bad == good or len(found) != len(line) or not np.allclose(found, line, 1e-9, 1e-12):
        raise crooked
    return bad, good


def _check_grover(
    grover: Translation, preparation: Translation, objective: list[int], is_good: np.ndarray
) -> None:
    """That the operator turns the plane of the good and bad states as ours does, up to a phase."""
    everywhere = [*objective, *grover.used, *preparation.used]
    (block, places), (turn, _) = (without_idle(t, everywhere) for t in (preparation, grover))
    state, index = Statevector(block.circuit()).data, np.arange(2**block.width)
    outcome = sum((index >> places[bit] & 1) << bit for bit in range(len(objective)))
    parts = np.array([state * is_good[outcome], state * ~is_good[outcome]])
    marked = parts * [[-1], [1]]
    expected = 2 * np.outer(marked @ state.conj(), state) - marked
    found = np.array([Statevector(part).evolve(turn.circuit()).data for part in parts])
    if np.linalg.norm(found - np.vdot(expected, found) * expected) > _TOLERANCE:
        raise InputError(
            "the grover_operator is not the Grover iterate of state_preparation and "
            "is_good_state; leave it out, or state in is_good_state which states it marks"
        )
