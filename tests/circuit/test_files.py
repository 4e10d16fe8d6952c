from pathlib import Path

import pytest
from qiskit import qasm3, qpy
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
        ('include "bad.qasm";', "includes itself"),
        ("", "no qubits"),
    ],
)
def test_bad_qasm_is_refused_with_its_file_and_cause(body, cause):
    with pytest.raises(qb.InputError, match=f"bad.qasm.*{cause}"):
        qb.Oracle.from_qasm(write("bad.qasm", HEAD + body))


def test_a_cut_off_qpy_file_is_refused():
    with Path("oracle.qpy").open("wb") as file:
        qpy.dump(entangled_circuit(2), file)
        file.truncate(60)
    with pytest.raises(qb.InputError, match="QPY"):
        qb.Oracle.from_qpy("oracle.qpy")
