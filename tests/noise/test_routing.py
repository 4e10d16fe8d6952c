"""Routing and translation, on faultless targets, where the closed form is the whole truth."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from support import closed_form, entangled_circuit

import qbandits as qb
from qbandits.routing.native import ENTANGLERS

GATES = get_standard_gate_name_mapping()
COIN = qb.Oracle.bernoulli(0.3)


def line(size, one=("rz", "sx", "x"), two="cx", errors=None, **options):
    """Each coupler works one way only. `errors` maps (gate, *qubits) to a reported error."""
    target = Target(num_qubits=size, **options)

    def add(gate, places, seconds):
        figures = {
            at: InstructionProperties(seconds, (errors or {}).get((gate, *at), 0.0))
            for at in places
        }
        target.add_instruction(GATES[gate], figures)

    for gate in (*one, "measure", "reset", "delay"):
        add(gate, [(qubit,) for qubit in range(size)], 0 if gate in ("rz", "delay") else 4e-8)
    add(two, list(pairwise(range(size))), 3e-7)
    target.add_instruction(IfElseOp, name="if_else")
    return target


def ring_oracle(width):
    """Its CX close a loop, so a line needs swaps inside each oracle call."""
    circuit = entangled_circuit(width)
    circuit.cx(width - 1, 0)
    circuit.ry(0.4, 0)
    circuit.cx(0, width - 2)
    return qb.Oracle.from_circuit(circuit, objective=1)


def layout(noise, program):
    circuit = qb.AerBlockEngine(noise).circuit(program)
    return {circuit.find_bit(qubit).index for item in circuit.data for qubit in item.qubits}


def check_is_faithful(target, oracle):
    engine, angle = qb.AerBlockEngine(target), np.arcsin(np.sqrt(oracle.mean))
    qae = qb.Program(oracle, "qae", 3)
    assert engine.distribution(qae) == pytest.approx(closed_form(oracle.mean, 3), abs=1e-9)
    grover = engine.distribution(qb.Program(oracle, "grover", 2))
    assert grover[1] == pytest.approx(np.sin(5 * angle) ** 2, abs=1e-9)
    kick = qb.Program(oracle, "kick", 3, qb.Kick(0.4, 0.7, -0.5))
    expected = qb.AnalyticEngine().distribution(kick)
    assert engine.distribution(kick) == pytest.approx(expected, abs=1e-9)
    circuit = engine.circuit(qae)
    used = {(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data}
    assert all(target.instruction_supported(*item) for item in used if item[0] != "barrier")


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_every_two_qubit_gate_makes_a_cx_in_both_directions(entangler):
    circuit = entangled_circuit(2)
    circuit.cx(1, 0)
    circuit.ry(0.3, 0)
    check_is_faithful(line(3, two=entangler), qb.Oracle.from_circuit(circuit, objective=0))


@pytest.mark.parametrize(
    "basis", ["u", "u1 u2 u3", "rz sx", "p sx x", "rz rx", "rz ry", "rx ry", "r", "u1 rx"]
)
def test_every_one_qubit_basis_makes_the_rotations(basis):
    check_is_faithful(line(3, basis.split(), "cz"), qb.Oracle.from_circuit(entangled_circuit(2)))


@pytest.mark.parametrize("width", [3, 4])
def test_swaps_bring_every_qubit_home_so_that_blocks_repeat(width):
    check_is_faithful(line(width + 1, two="ecr"), ring_oracle(width))


def test_a_direct_sample_reads_the_value_register_in_order():
    program = qb.Program(qb.Oracle.discrete(range(8), np.arange(1, 9) / 36), "direct")
    found = qb.AerBlockEngine(line(4, two="cz")).distribution(program)
    assert found == pytest.approx(np.arange(1, 9) / 36)


@pytest.mark.parametrize("kind", ["grover", "qae"])
def test_the_gates_do_not_depend_on_the_mean_and_no_call_is_merged(kind):
    engine = qb.AerBlockEngine(line(2))
    programs = [qb.Program(qb.Oracle.bernoulli(mean), kind, 4) for mean in (0, 0.3, 0.5, 1)]
    shapes = {tuple((i.name, i.qubits) for i in engine.circuit(p).data) for p in programs}
    assert len(shapes) == 1

    # With the barriers kept apart, each call is a span whose product is the oracle or its inverse.
    circuit, spans = engine.circuit(programs[1]), [np.eye(2)]
    (home,) = {item.qubits[0] for item in circuit.data[:4] if item.name == "sx"}
    for item in circuit.data:
        if item.name == "barrier":
            spans.append(np.eye(2))
        elif item.qubits == (home,) and item.name in ("rz", "sx", "x"):
            spans[-1] = item.operation.to_matrix() @ spans[-1]
    calls = sum(np.isclose(abs(span[1, 0]) ** 2, 0.3) for span in spans)
    assert calls == programs[1].oracle_calls


@pytest.mark.parametrize("entangler", ["cx", "cz", "ecr"])
def test_a_kicks_gates_tell_nothing_of_the_values_even_at_special_angles(entangler):
    engine, shapes = qb.AerBlockEngine(line(4, two=entangler)), set()
    for values, kick in [(range(8), (3, 1, 0)), ([0] * 7 + [1], (0, 1, np.pi / 2))]:
        oracle = qb.Oracle.from_circuit(entangled_circuit(3), register=[0, 1, 2], values=values)
        program = qb.Program(oracle, "kick", 2, qb.Kick(*kick))
        expected = qb.AnalyticEngine().distribution(program)
        assert engine.distribution(program) == pytest.approx(expected, abs=1e-9)
        shapes.add(tuple((item.name, item.qubits) for item in engine.circuit(program).data))
    assert len(shapes) == 1


def test_good_qubits_are_chosen_and_broken_couplers_avoided():
    errors = {("cx", q, q + 1): error for q, error in enumerate([0.02, 1.0, 0.03, 0.004, 0.02])}
    target, qae = line(6, errors=errors), qb.Program(COIN, "qae", 2)
    assert layout(target, qae) == {3, 4}
    assert layout(qb.load_noise(target, qubits=[0, 1, 2]), qae) == {0, 1}
    with pytest.raises(qb.InputError, match=r"2 connected qubits.* at most 1 of the 2"):
        layout(qb.load_noise(target, qubits=[1, 2]), qae)


def test_a_gate_without_figures_is_avoided_or_else_announced():
    target = line(3, errors={("cx", 0, 1): None, ("cx", 1, 2): 0.05})
    assert layout(target, qb.Program(COIN, "qae", 2)) == {1, 2}
    with pytest.warns(qb.QBanditsWarning, match=r"no error for cx on \[0, 1\]"):
        layout(qb.load_noise(target, qubits=[0, 1]), qb.Program(COIN, "qae", 2))


def test_a_waiting_qubit_relaxes_for_as_long_as_it_waits():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 1)
    for _ in range(5):
        circuit.cx(1, 2)
    lifetimes = [QubitProperties(1e-5, 1e-5)] * 3
    engine = qb.AerBlockEngine(line(3, ["u"], "cz", qubit_properties=lifetimes))
    program = qb.Program(qb.Oracle.from_circuit(circuit, objective=0), "grover", 0)
    # Qubit 0 is excited by one u gate, and then stays so through one CZ and the wait for five more.
    seconds = 4e-8 + 6 * 3e-7 + 2 * 4e-8
    assert engine.distribution(program)[1] == pytest.approx(np.exp(-seconds / 1e-5), abs=1e-9)


def test_unequal_readout_times_add_no_wait_before_the_last_measurement():
    target = line(2, qubit_properties=[QubitProperties(1e-5, 1e-5)] * 2)
    target["measure"][0,].duration = 5e-6
    program = qb.Program(qb.Oracle.discrete(range(4), [0.1, 0.2, 0.3, 0.4]), "direct")
    found, expected = (e(target).distribution(program) for e in (qb.AerBlockEngine, qb.AerEngine))
    assert found == pytest.approx(expected, abs=1e-9)
    assert found == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.05)


def test_a_circuit_too_wide_for_the_device_is_refused_with_both_widths():
    with pytest.raises(qb.InputError, match=r"needs 6 qubits, with the evaluation qubit.* are 5"):
        qb.AerBlockEngine(line(5)).distribution(qb.Program(ring_oracle(5), "qae", 2))


def test_gates_that_cannot_make_a_rotation_are_refused():
    with pytest.raises(qb.InputError, match="every rotation"):
        qb.AerBlockEngine(line(2, ["h", "t"])).distribution(qb.Program(COIN, "direct"))
