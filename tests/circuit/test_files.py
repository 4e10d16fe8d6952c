import io
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import expm
from support import entangled_circuit, write

import qbandits as qb

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
PUBLIC = (
    HEAD
    + """// Caf\xe9 example; reset is only mentioned here
qreg a[1];
qreg b[2];
creg c[2];
gate tilt(t) x { ry(t) x; sx x; sxdg x; }
tilt(pi/3) a[0];
barrier a, b;
swap a[0], b[1];
measure b -> c;
barrier b;
"""
)


@pytest.mark.filterwarnings("ignore:.*code page")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "saved", [str, str.upper, lambda t: t.replace("\n", " \r\n\r\n"), lambda t: f"My oracle\n{t}"]
)
def test_public_style_qasm_however_it_was_saved(encoding, saved):
    path = write("oracle.qasm", saved(PUBLIC), encoding)
    assert qb.Oracle.from_qasm(path).mean == pytest.approx(0.25)
    assert qb.Oracle.from_qasm(path, 0).mean == pytest.approx(0)


def test_qasm3_and_qpy_give_the_circuits_mean():
    circuit = entangled_circuit(3)
    circuit.global_phase = 0
    circuit.measure_all()
    with Path("oracle.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    mean = qb.Oracle.from_circuit(circuit).mean
    assert qb.Oracle.from_qpy("oracle.qpy").mean == pytest.approx(mean)
    assert qb.Oracle.from_qasm(write("three.qasm", qasm3.dumps(circuit))).mean == pytest.approx(
        mean
    )


def test_a_files_own_gate_wins_over_qiskits_of_the_same_name():
    program = HEAD + "gate sx a { x a; }\nqreg q[1];\nsx q[0];"
    assert qb.Oracle.from_qasm(program).mean == pytest.approx(1)


def test_includes_are_relative_to_the_file():
    write("deep/gates.inc", "gate flip a { x a; }", "utf-16")
    path = write("deep/oracle.qasm", HEAD + 'include "gates.inc";\nqreg q[1];\nflip q[0];')
    assert qb.Oracle.from_qasm(path).mean == pytest.approx(1)


DOUBLINGS = "gate g0 a { x a; }\n" + "".join(
    f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(80)
)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("qreg q[1];\nfoo q[0];", "line 4.*foo"),
        ("qreg q[1];\nry(0,5) q[0];", "line 4"),
        ("qreg q[1];\nreset q[0];", "reset"),
        ("qreg q[1]; creg c[1];\nif (c == 1) x q[0];", "control flow"),
        ("qreg q[4000000000];", "past the limit of 20"),
        ("qreg q[1]; creg c[4000000000];", "classical bits"),
        (DOUBLINGS + "qreg q[1]; g80 q[0];", "200,000 gates"),
        (DOUBLINGS.replace("x a;", "") + "qreg q[1]; g80 q[0];", "200,000 gates"),
        ("qreg q[1]; u0(1000000000) q[0];", "200,000 gates"),
        ('include "bad.qasm";', "includes itself"),
        ("", "no qubits"),
    ],
)
def test_bad_qasm_is_refused_with_its_file_and_cause(body, cause):
    with pytest.raises(qb.InputError, match=f"bad.qasm.*{cause}"):
        qb.Oracle.from_qasm(write("bad.qasm", HEAD + body))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("x $10000000;", "2,000 with the idle"),
        ("qubit[3000] q;", "2,000 with the idle"),
        ("qubit[2000] q;" + "h q;" * 3000, "200,000 gates"),
        ("qubit q; pow(1000000000) @ x q;", "200,000 gates"),
        ("qubit q; gate g a { h a; } pow(100000 * 100000) @ g q;", "200,000 gates"),
        ("qubit q; ctrl(1000000000) @ x q;", "past the limit of 20"),
        ("qubit[2] a0;" + "".join(f"let a{n + 1} = a{n} ++ a{n};" for n in range(60)), "alias"),
        ("qubit q;" + "ry(1 + 1) q;" * 7000, "50,000 tokens"),
        ("qubit q;\nry(arcsin(2)) q;", "line 3.*arcsin has no value at 2"),
        ("qubit q;\nry(2^3) q;", r"line 3.*write \*\*"),
        ("qubit q;\nry(9**9**9) q;", "line 3.*no value"),
        ("qubit q; float t = 1;\nt = 2; ry(t) q;", "line 3.*classical assignment"),
        ("input float t; qubit q; ry(t) q;", "'t'.*unbound"),
        ("qubit q; for int i in [0:1] { x q; }", "control flow"),
        ("qubit q; reset q;", "reset"),
        ("qubit q; x $1;", "mixed"),
        ("qubit[2] q; x q[2];", "index 2"),
        ("qubit[2] q; cx q[0], q[0];", "twice"),
        ("qubit[2] q; cx q[0];", "takes 2 qubits"),
        ("qubit q; gate g a { g a; } g q;", "'g' is not defined"),
        ("qubit q;\nx q;\n\nx r;", "line 5.*'r'"),
        ("qubit q;\nx q;\nfoo q;", "line 4.*foo"),
        ("qubit q;\nx q;\nx q q;", "line 4"),
        ("qubit q; gate g(t) a { ry(t) a; } g(1, 2) q;", "takes 1"),
        ("qubit q;\n#pragma braket noise bit_flip(0.1) q\nx q;", "line 3.*noise"),
        ("qubit q;\n#pragma braket unitary([[1, 1], [0, 1]]) q", "no unitary"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_or_huge_qasm_3_is_refused_with_its_cause(body, cause):
    with pytest.raises(qb.InputError, match=cause):
        qb.Oracle.from_qasm(f"OPENQASM 3.0;\n{body}")


@pytest.mark.parametrize(
    "body",
    [
        "gate g(theta, phi) a { ry(theta) a; rz(phi) a; } g(1.0, 0.2) q[1];",
        "gate g(unused, t) a { ry(t) a; } g(0.2, 1.0) q[1];",
        "gate g(t) a { ry(t) a; } gate f(z, t) a, b { x a; ctrl @ g(z - t) a, b; }"
        "f(3, 2) q[0], q[1];",
        "gate h a { ry(1.0) a; } x q[0]; ctrl @ h q[0], q[1];",
        "gate g a { ry(0.25) a; } negctrl @ inv @ pow(4) @ g q[0], q[1];",
        "ry(-2*pi/3) q[1]; ry(pi*0.5) q[1]; ry(pi/6) q[1]; ry(1e0) q[1];",
        "ry(0.5) q; ry(1.0 / 2) q[1];",
        "const int n = 2**1; const float p = sin(0.5) ** n; ry(2 * arcsin(sqrt(p))) q[n - 1];",
        "gate g(p) a { ry(2 * arccos(sqrt(1 - p))) a; } g((1 - cos(1)) / 2) q[-1];",
        "angle t = 1 + tau; float u = log(euler); ry(t * u * mod(7, 3)) q[1];",
        "const uint n = 3; qubit[n] r; let s = r[2:-1:1] ++ q[{1}]; ry(1) s[0];",
        "ry(1) q[0]; output bit c; c = measure q[0];",
        "gate g a { gphase(1); } h q[1]; ctrl @ g q[1], q[0]; h q[1];",
        "h q[1]; ctrl @ inv @ gphase(1) q[1]; h q[1];",
        "@note /* not a comment\nry(0.5) q[1]; @a.b 'x\nry(0.5) q[1];",
        "#pragma braket verbatim\nbox{\nry(1.0) q[1];\n}",
        "ry(1.0) q[0]; h q[1];\n#pragma braket result probability q[0]",
        "ry(1.0) q[0];\n#pragma braket unitary([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1.0im], "
        "[0, 0, 0.6 - 0.8im, 0]]) q[0], q[1]\ni q[0];",
        "gate g0(t) a { ry(t) a; }"
        + "".join(f"gate g{n + 1}(t) a {{ g{n}(t) a; g{n}(t) a; }}" for n in range(25))
        + "g2(0.25) q[1];",
    ],
    ids=lambda text: text[:30],
)
def test_qasm_3_programs_that_turn_the_objective_by_one_radian(body):
    oracle = qb.Oracle.from_qasm(f"OPENQASM 3.0;\nqubit[2] q;\n{body}")
    assert oracle.mean == pytest.approx(np.sin(0.5) ** 2, abs=1e-12)


@pytest.mark.parametrize(
    ("index", "outcome"),
    [("[1:5]", 6), ("[-2:-1]", 6), ("[1:-1:0]", 3), ("[2:-2:-3]", 5), ("[1:2][0]", 2)],
)
def test_a_range_of_qubits_holds_its_end_and_stops_at_the_registers(index, outcome):
    oracle = qb.Oracle.from_qasm(f"OPENQASM 3;\nqubit[3] q; x q{index};", register=range(3))
    assert oracle.mean == pytest.approx(outcome)


def test_a_barrier_declares_a_devices_qubit():
    assert qb.Oracle.from_qasm("OPENQASM 3;\nx $0; barrier $0, $4;", 4).mean == 0


def test_annotations_and_pragmas_in_an_include_end_with_their_line():
    write("turn.inc", "@note one\nry(0.6) q;\n#pragma braket result state_vector\nry(0.3) q;")
    path = write("arm.qasm", 'OPENQASM 3.0;\nqubit q;\ninclude "turn.inc";\nry(0.1) q;')
    assert qb.Oracle.from_qasm(path).mean == pytest.approx(np.sin(0.5) ** 2)


TURN, COS, SIN = np.exp(0.6j), np.cos(0.3), np.sin(0.3)
X, Y, Z = (Pauli(name).to_matrix() for name in "XYZ")
PAULIS = list(enumerate((X, Y, Z), start=1))


def axis(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


@pytest.mark.parametrize(
    ("call", "matrix"),
    [
        ("sxdg", np.eye(2) + 1j * X),
        ("vi", np.eye(2) + 1j * X),
        ("v", np.eye(2) - 1j * X),
        ("si", np.diag([1, -1j])),
        ("phaseshift(0.6)", np.diag([1, TURN])),
        ("gpi(0.6)", axis(0.6)),
        ("gpi2(0.6)", np.eye(2) - 1j * axis(0.6)),
        ("prx(0.6, 0.2)", COS * np.eye(2) - 1j * SIN * axis(0.2)),
        ("cnot", np.eye(4)[[0, 1, 3, 2]]),
        ("ccnot", np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]),
        ("cphaseshift00(0.6)", np.diag([TURN, 1, 1, 1])),
        ("cphaseshift01(0.6)", np.diag([1, TURN, 1, 1])),
        ("cphaseshift10(0.6)", np.diag([1, 1, TURN, 1])),
        ("pswap(0.6)", np.diag([1, TURN, TURN, 1])[[0, 2, 1, 3]]),
        ("zz(0.6)", expm(-0.3j * np.kron(Z, Z))),
        ("xy(0.6)", expm(0.15j * (np.kron(X, X) + np.kron(Y, Y)))),
        ("ms(0.2, 0.9, 0.6)", expm(-0.3j * np.kron(axis(0.2), axis(0.9)))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gates_that_cirq_and_braket_leave_undefined(call, matrix):
    width = len(matrix).bit_length() - 1
    qubits = ", ".join(f"q[{qubit}]" for qubit in reversed(range(width)))
    oracle = qb.Oracle.from_qasm(f"OPENQASM 3.0; qubit[{width}] q; {call} {qubits};", 0)
    assert Operator(oracle.circuit).equiv(matrix / np.linalg.norm(matrix[0]))


def fsim(swap, phase):
    exchange = expm(-0.5j * swap * (np.kron(X, X) + np.kron(Y, Y)))
    return exchange @ np.diag([1, 1, 1, np.exp(-1j * phase)])


@pytest.mark.parametrize(
    ("call", "matrix"),
    [
        ("U1q(0.6, 0.2)", expm(-0.3j * axis(0.2))),
        ("Rz(0.6)", np.diag([1, TURN])),
        ("ZZ", np.diag([1, 1j, 1j, 1])),
        ("ZZ()", np.diag([1, 1j, 1j, 1])),
        ("RZZ(0.6)", np.diag([1, TURN, TURN, 1])),
        ("Rxxyyzz(0.2, 0.4, 0.6)", expm(-1j * sum(n * np.kron(p, p) / 10 for n, p in PAULIS))),
        ("ryy(0.6)", expm(-0.3j * np.kron(Y, Y))),
        ("xx", np.eye(4) - 1j * np.kron(X, X)),
        ("iswap", fsim(-np.pi / 2, 0)),
        ("sqisw", fsim(-np.pi / 4, 0)),
        ("syc", fsim(np.pi / 2, np.pi / 6)),
        ("fsim(0.3, 0.6)", fsim(0.3, 0.6)),
        ("pxz(0.6/pi, 0.4/pi, 0.2/pi)", expm(-0.2j * Z) @ expm(-0.3j * axis(0.2))),
        ("st", np.diag([1, 1j**0.25])),
        ("b", expm(1j * np.pi * (np.kron(X, X) / 4 + np.kron(Y, Y) / 8))),
        ("ct", np.diag([1, 1, 1, 1j**0.5])),
        ("ccp(0.6)", np.diag([1] * 7 + [TURN])),
        ("iccx", np.diag([1] * 6 + [1j] * 2)[[0, 1, 2, 3, 4, 5, 7, 6]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gates_that_pytket_and_bqskit_leave_undefined(call, matrix):
    width = len(matrix).bit_length() - 1
    qubits = ",".join(f"r[{qubit}]" for qubit in reversed(range(width)))
    program = f'OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg r[{width}];\n{call} {qubits};'
    oracle = qb.Oracle.from_qasm(program, 0)
    assert Operator(oracle.circuit).equiv(matrix / np.linalg.norm(matrix[0]))


def test_only_quantinuums_opaque_gates_are_known():
    program = HEAD + "opaque {0}(t, p) a;\nqreg q[1];\n{0}(pi, 0) q[0];"
    assert qb.Oracle.from_qasm(program.format("U1q")).mean == pytest.approx(1)
    with pytest.raises(qb.InputError, match="no definition"):
        qb.Oracle.from_qasm(program.format("prx"))


def test_a_division_of_whole_numbers_that_drops_its_fraction_is_announced():
    with pytest.warns(qb.QBanditsWarning, match="1/3 is the whole number 0"):
        assert qb.Oracle.from_qasm("OPENQASM 3; qubit q; ry(2 * arcsin(sqrt(1/3))) q;").mean == 0


@pytest.mark.parametrize("phase", ["gphase(0.7) ;", "gphase(-(pi/2)) q[0],q[1];"])
def test_pennylanes_global_phase_is_dropped(phase):
    oracle = qb.Oracle.from_qasm(f"{HEAD}qreg q[2];\nry(1.0) q[1];\n{phase}")
    assert (oracle.mean, oracle.num_qubits) == (pytest.approx(np.sin(0.5) ** 2), 1)


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION])
def test_qpy_is_sized_by_its_header(version):
    with Path("wide.qpy").open("wb") as file:
        qpy.dump(QuantumCircuit(2345), file, version=version)
    with pytest.raises(qb.InputError, match="2,345 qubits"):
        qb.Oracle.from_qpy("wide.qpy")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory")
def test_a_huge_size_deep_in_a_qpy_file_is_refused():
    circuit, buffer = QuantumCircuit(77), io.BytesIO()
    circuit.append(QuantumCircuit(77).to_gate(), circuit.qubits)
    qpy.dump(circuit, buffer)
    before, _, after = buffer.getvalue().rpartition(struct.pack("!HII", 8, 77, 0))
    Path("deep.qpy").write_bytes(before + struct.pack("!HII", 8, 2**32 - 2, 0) + after)
    with pytest.raises(qb.InputError, match="not a readable QPY"):
        qb.Oracle.from_qpy("deep.qpy", 0)


def test_a_cut_off_qpy_file_is_refused():
    with Path("oracle.qpy").open("wb") as file:
        qpy.dump(entangled_circuit(2), file)
        file.truncate(60)
    with pytest.raises(qb.InputError, match="QPY"):
        qb.Oracle.from_qpy("oracle.qpy")
