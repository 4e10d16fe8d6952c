import numpy as np
import pytest
import scipy
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, Instruction, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import LieTrotter, MatrixExponential, QDrift
from scipy.linalg import expm

import qbandits as qb
from qbandits.circuit.oracle import reward_of

pytestmark = pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")
SPECIAL_ANGLES = (0.0, np.pi / 2, np.pi, 2 * np.pi, 1e-5, 0.7)


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def translated(operation):
    circuit = holding(operation)
    return qb.Oracle.from_circuit(circuit, 0).circuit


def layout(circuit):
    return tuple((step.name, *map(circuit.qubits.index, step.qubits)) for step in circuit.data)


def distance(first, second):
    """Between two arrays, up to a global phase."""
    overlap = np.vdot(first, second)
    return np.abs(first * overlap / abs(overlap) - second).max()


def coin(name, angle=1.0):
    circuit = QuantumCircuit(1, name=name, global_phase=0.4)
    circuit.ry(angle, 0)
    return circuit.to_gate()


def turn(angle, width):
    """exp(-i angle H), for an H that is as plain as can be at special angles."""
    return expm(-0.5j * angle * SparsePauliOp(["X" * width, "Y" + "I" * (width - 1)]).to_matrix())


FAMILIES = {
    **{
        name: lambda angle, gate=gate: gate.base_class(*[angle] * len(gate.params))
        for name, gate in lib.get_standard_gate_name_mapping().items()
        if isinstance(gate, Gate) and gate.params and gate.num_qubits
    },
    "open control": lambda angle: lib.CRYGate(angle, ctrl_state=0),
    "three controls": lambda angle: lib.RYGate(angle).control(3, annotated=False),
    "annotated": lambda angle: lib.RXGate(angle).control(2, annotated=True),
    "ucrx": lambda angle: lib.UCRXGate([angle, angle, 0.0, 0.0]),
    "ucry": lambda angle: lib.UCRYGate([angle, angle, 0.0, 2 * angle]),
    "ucrz": lambda angle: lib.UCRZGate([angle, 0.0]),
    "diagonal": lambda angle: lib.DiagonalGate(np.exp(1j * angle * np.arange(8) ** 2)),
    "multiplexer": lambda angle: lib.UCGate([turn(angle * k, 1) for k in range(4)], mux_simp=False),
    **{f"unitary {n}": lambda angle, n=n: lib.UnitaryGate(turn(angle, n)) for n in (1, 2, 3)},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_angles_change_no_gates_type_or_place_and_are_not_rounded(family):
    layouts = set()
    for angle in SPECIAL_ANGLES:
        operation = FAMILIES[family](angle)
        circuit = translated(operation)
        layouts.add(layout(circuit))
        assert distance(Operator(circuit).data, Operator(holding(operation)).data) < 1e-10
    assert len(layouts) == 1


@pytest.mark.parametrize("width", [2, 3, 4])
def test_any_unitary_is_exact(width):
    size = 2**width
    shuffle = np.eye(size)[np.random.default_rng(0).permutation(size)]
    for matrix in (random_unitary(size, seed=1).data, shuffle):
        assert distance(Operator(translated(lib.UnitaryGate(matrix))).data, matrix) < 1e-11


@pytest.mark.parametrize("width", [1, 2, 4])
def test_every_prepared_state_is_exact_in_the_same_gates(width):
    size, layouts = 2**width, set()
    nearly_flat = 1 + 1e-6 * np.arange(size)
    states = [*np.eye(size)[[0, -1]], np.ones(size), nearly_flat, random_statevector(size, 1).data]
    for amplitudes in states:
        amplitudes = amplitudes / np.linalg.norm(amplitudes)
        circuit = translated(lib.StatePreparation(amplitudes))
        layouts.add(layout(circuit))
        assert distance(Statevector(circuit).data, amplitudes) < 1e-11
    assert len(layouts) == 1
    assert circuit.count_ops().get("cx", 0) == size - width - 1


def test_a_state_preparation_that_is_undone_keeps_qiskits_meaning():
    gate, circuit = lib.StatePreparation([0.5, 0.5, 0.5, 0.5]), QuantumCircuit(2)
    circuit.append(gate, [0, 1])
    circuit.cry(0.8, 0, 1)
    circuit.append(gate.inverse(), [0, 1])
    circuit.append(gate, [1, 0])
    assert Statevector(qb.Oracle.from_circuit(circuit).circuit).equiv(Statevector(circuit))


@pytest.mark.parametrize(
    "name", ["measure", "barrier", "reset", "initialize", "delay", "if_else", "u1", "x"]
)
def test_a_custom_gate_is_its_definition_whatever_its_name(name):
    outer = holding(coin(name)).to_gate()
    for operation in (coin(name), outer):
        assert qb.Oracle.from_circuit(holding(operation)).mean == pytest.approx(np.sin(0.5) ** 2)


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("nested", [False, True])
def test_a_control_does_not_turn_a_custom_gate_into_its_namesake(annotated, nested):
    def controlled(name):
        gate = holding(coin(name)).to_gate() if nested else coin(name)
        return gate.control(2, ctrl_state=1, annotated=annotated)

    assert Operator(translated(controlled("x"))).equiv(holding(controlled("mine")))


@pytest.mark.parametrize("power", [3, -2, 0.5])
def test_powers_and_inverses_of_a_custom_gate(power):
    operation = AnnotatedOperation(coin("h"), PowerModifier(power)).inverse(annotated=True)
    assert Operator(translated(operation)).equiv(lib.RYGate(-power))


@pytest.mark.parametrize("name", ["x", "cx", "measure", "barrier"])
def test_an_opaque_gate_is_not_taken_for_its_namesake(name):
    for kind in (Gate(name, 1 + (name == "cx"), []), Instruction(name, 1, 0, [])):
        with pytest.raises(qb.InputError, match="no definition"):
            translated(kind)


def test_a_gate_may_be_given_by_its_matrix_alone():
    class Turn(Gate):
        def __array__(self, dtype=None, copy=None):
            return turn(0.7, 2)

    assert Operator(translated(Turn("swap", 2, []))).equiv(turn(0.7, 2))


@pytest.mark.parametrize(
    ("terms", "synthesis", "is_exact"),
    [
        (["XX", "YY"], None, True),
        (["XI", "ZZ"], MatrixExponential(), True),
        (["XI", "ZZ"], None, False),
        (["XI", "ZZ"], LieTrotter(reps=5), False),
        (["XX", "YY"], QDrift(seed=1), False),
    ],
)
def test_an_evolution_is_exact_or_announced(terms, synthesis, is_exact):
    hamiltonian = SparsePauliOp(terms, [1, 0.6])
    gate = lib.PauliEvolutionGate(hamiltonian, 0.8, synthesis=synthesis)
    if is_exact:
        assert Operator(translated(gate)).equiv(expm(-0.8j * hamiltonian.to_matrix()))
        return
    for operation in (gate, holding(gate).to_gate().control(1, annotated=False)):
        with pytest.warns(qb.QBanditsWarning, match="approximated"):
            translated(operation)


@pytest.mark.parametrize(
    "operation",
    [
        AnnotatedOperation(lib.XGate(), PowerModifier(10**12)),
        AnnotatedOperation(lib.QFTGate(14), PowerModifier(0.5)),
        lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), synthesis=LieTrotter(reps=10**10)),
        lib.UnitaryGate(np.eye(512), check_input=False),
    ],
    ids=["power", "root", "repetitions", "matrix"],
)
def test_what_is_short_to_state_and_huge_to_build_is_refused_unbuilt(operation):
    with pytest.raises(qb.InputError, match="200,000 gates"):
        translated(operation)


def test_a_wide_circuits_mean_comes_out_the_same():
    circuit = QuantumCircuit(17)
    circuit.ry(1.0, 0)
    for _ in range(9):
        circuit.cx(range(16), range(1, 17))
        circuit.cx(range(15, -1, -1), range(16, 0, -1))
    circuit.cx(0, 16)
    assert qb.Oracle.from_circuit(circuit).mean == pytest.approx(np.sin(0.5) ** 2, abs=1e-12)


def test_a_matrix_is_known_by_its_entries_whichever_factors_lapack_finds(monkeypatch):
    def reward(seed, turn=0.3):
        circuit = QuantumCircuit(3)
        circuit.ry(turn, 0)
        circuit.unitary(random_unitary(8, seed=seed), range(3))
        return reward_of(qb.Oracle.from_circuit(circuit, 2).with_range((0, 2)))

    here, schur = reward(0), scipy.linalg.schur
    assert len({here.source, reward(1).source, reward(0, 0.4).source}) == 3

    def other_schur(matrix, output):
        squares, vectors = schur(matrix, output=output)
        return squares[::-1, ::-1], vectors[:, ::-1]

    monkeypatch.setattr(scipy.linalg, "schur", other_schur)
    there = reward(0)
    assert there.preparation.gates != here.preparation.gates
    assert there.probabilities == pytest.approx(here.probabilities)
    assert there.source == here.source
    assert reward_of(qb.Oracle.from_qasm("dice-duel")).source is None


def test_states_and_small_matrices_are_known_by_their_numbers_to_all_but_the_last_bits():
    def sources(error):
        state = np.full(4, 0.5) + error * np.arange(4)
        turns = [random_unitary(2, seed=seed).data * (1 + error) for seed in range(2)]
        prepare, swap = lib.StatePreparation(state), np.eye(4)[[0, 2, 1, 3]] + error * np.eye(4)
        gates = [prepare, prepare.inverse(), lib.UnitaryGate(swap), lib.UCGate(turns)]
        gates += [lib.UCGate(turns, up_to_diagonal=True)]
        gates += [prepare.control(ctrl_state=s, annotated=a) for s in (0, 1) for a in (False, True)]
        circuits = [QuantumCircuit(3) for _ in gates]
        for circuit, gate in zip(circuits, gates, strict=True):
            circuit.append(gate, range(gate.num_qubits))
        return [reward_of(qb.Oracle.from_circuit(circuit, 0)).source for circuit in circuits]

    here = sources(0)
    assert here == sources(1e-15)
    assert len(set(here) - {None}) == len(here)
