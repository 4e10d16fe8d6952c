"""Drawn circuits under drawn noise of every kind that Aer offers, against whole-circuit Aer."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Reset
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import Kraus, random_pauli, random_quantum_channel, random_unitary
from qiskit_aer import noise as aer
from support import entangled_circuit, fits

import qbandits as qb
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.density import Density
from qbandits.engines.blocks.lowering import CoherenceError, lowered
from qbandits.engines.blocks.squaring import Squaring
from qbandits.engines.blocks.trajectories import Trajectories
from qbandits.noise.model import as_error_model

pytestmark = pytest.mark.filterwarnings("ignore::qbandits.QBanditsWarning")
KINDS = ("direct", "grover", "qae", "kick")


def paulis(rng, width):
    return [random_pauli(width, seed=rng).to_label() for _ in "12"]


def on_each_qubit(make):
    def error(rng, width, rate):
        first = make(rng, rate)
        return first if width == 1 else first.tensor(make(rng, rate / 2))

    return error


def slight(rng, width, rate):
    """A unitary near the identity."""
    return random_unitary(2**width, rng).power(rate).data


def kraus(rng, width, rate):
    operators = Kraus(random_quantum_channel(2**width, rank=2, seed=rng)).data
    return aer.kraus_error(
        [(1 - rate) ** 0.5 * np.eye(2**width), *(rate**0.5 * np.array(operators))]
    )


ERRORS = {
    "depolarizing": lambda rng, n, p: aer.depolarizing_error(p, n),
    "pauli": lambda rng, n, p: aer.pauli_error(
        list(zip(["I" * n, *paulis(rng, n)], [1 - p, p / 3, 2 * p / 3], strict=True))
    ),
    "PauliError": lambda rng, n, p: aer.PauliError(
        ["I" * n, *paulis(rng, n)], [1 - p, p / 4, 3 * p / 4]
    ),
    "PauliLindbladError": lambda rng, n, p: aer.PauliLindbladError(paulis(rng, n), [p, p / 2]),
    "coherent": lambda rng, n, p: aer.coherent_unitary_error(slight(rng, n, p)),
    "mixed unitary": lambda rng, n, p: aer.mixed_unitary_error(
        [(np.eye(2**n), 1 - p), (slight(rng, n, 0.5), p)]
    ),
    "kraus": kraus,
    "circuit": lambda rng, n, p: aer.QuantumError(
        [([(RYGate(0.0), [n - 1])], 1 - p), ([(Reset(), [0]), (RYGate(0.7), [n - 1])], p)]
    ),
    "reset": on_each_qubit(lambda rng, p: aer.reset_error(p, p / 3)),
    "amplitude damping": on_each_qubit(lambda rng, p: aer.amplitude_damping_error(p, rng.random())),
    "phase damping": on_each_qubit(lambda rng, p: aer.phase_damping_error(p)),
    "both dampings": on_each_qubit(lambda rng, p: aer.phase_amplitude_damping_error(p, p / 2, 0.2)),
    "thermal": on_each_qubit(
        lambda rng, p: aer.thermal_relaxation_error(1, rng.uniform(0.5, 2), p, rng.random() / 3)
    ),
}


def drawn_model(rng, name):
    """Mostly errors of the kind `name`, on some gates, for all qubits or for particular ones."""
    model = aer.NoiseModel()
    gates = ["u1", "u2", "u3", "cx", "measure"]
    for gate in ["measure"] if rng.random() < 0.15 else rng.choice(gates, 4, replace=False):
        width = 1 + (gate == "cx")
        kind = name if rng.random() < 0.75 else rng.choice(list(ERRORS))
        error = ERRORS[kind](rng, width, rng.uniform(0.01, 0.1))
        if rng.random() < 0.7:
            model.add_all_qubit_quantum_error(error, str(gate))
        else:
            model.add_quantum_error(error, str(gate), rng.permutation(3)[:width].tolist())
    up, down = rng.uniform(0, 0.2, 2)
    model.add_readout_error(
        aer.ReadoutError([[1 - up, up], [down, 1 - down]]), [int(rng.integers(3))]
    )
    return model


def drawn_program(rng, kind):
    width = int(rng.integers(1, 4 if kind == "qae" else 5))
    circuit = QuantumCircuit(width)
    for qubit in [*range(width), *rng.integers(width, size=2)]:
        circuit.u(*rng.uniform(0, 3, 3), qubit)
        if width > 1:
            circuit.cx(*rng.permutation(width)[:2].tolist())
    register = rng.permutation(width)[: rng.integers(1, 3)].tolist()
    if kind in ("grover", "qae"):
        return qb.Program(qb.Oracle.from_circuit(circuit, register[0]), kind, rng.integers(1, 4))
    oracle = qb.Oracle.from_circuit(
        circuit, register=register, values=rng.random(2 ** len(register))
    )
    if kind == "direct":
        return qb.Program(oracle, kind)
    return qb.Program(oracle, kind, rng.integers(1, 5), qb.Kick(*rng.uniform(0.2, 1, 3)))


def check_exact_routes(program, noise):
    """The engine's own choice, and each exact simulator by name. Returns Aer's distribution."""
    expected = qb.AerEngine(noise).distribution(program)
    assert qb.AerBlockEngine(noise).distribution(program) == pytest.approx(expected, abs=1e-9)
    try:
        circuit = lowered(program, as_error_model(noise))
    except CoherenceError:
        with pytest.warns(qb.QBanditsWarning, match="falls back"):
            qb.AerBlockEngine(noise).route(program)
        return expected
    for simulator in [Density, Squaring] if program.parts.width <= 3 else [Density]:
        found = simulator(ArrayCache(2**26)).distribution(circuit)
        assert found == pytest.approx(expected, abs=1e-9), simulator
    return expected


@pytest.mark.parametrize("name", ERRORS)
def test_the_default_engine_gives_aers_distribution(name):
    rng = np.random.default_rng(list(ERRORS).index(name))
    for kind in KINDS:
        check_exact_routes(drawn_program(rng, kind), drawn_model(rng, name))


@pytest.mark.parametrize("kind", KINDS)
def test_a_turn_before_the_measurement_of_a_noiseless_circuit_is_kept(kind):
    rng, model = np.random.default_rng(1), aer.NoiseModel()
    model.add_all_qubit_quantum_error(ERRORS["coherent"](rng, 1, 0.5), "measure")
    for _ in range(3):
        check_exact_routes(drawn_program(rng, kind), model)


def program_of(kind, width):
    register = qb.Oracle.from_circuit(entangled_circuit(width), register=[1, 0])
    if kind in ("direct", "kick"):
        return qb.Program(register, kind, *([] if kind == "direct" else [3, qb.Kick(1, 2, 0.4)]))
    return qb.Program(qb.Oracle.from_circuit(entangled_circuit(width), 1), kind, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_zz_and_its_twirl_reach_every_route(kind):
    coherent, twirled = (qb.Noise(1e-3, 3e-3, zz=0.15, twirl=twirl) for twirl in (False, True))
    narrow, wide = program_of(kind, 2), program_of(kind, 4)
    apart = check_exact_routes(narrow, coherent) - check_exact_routes(narrow, twirled)
    assert np.abs(apart).max() > 1e-3
    assert qb.AerBlockEngine(coherent).route(wide, 1).method != "trajectories"
    circuit = lowered(wide, as_error_model(twirled))
    counts = Trajectories(ArrayCache(2**26)).sample(circuit, 20_000, np.random.default_rng(0))
    assert fits(counts, check_exact_routes(wide, twirled))


@pytest.mark.parametrize("kind", KINDS)
def test_twirling_reaches_a_devices_routes(kind):
    program = program_of(kind, 2)
    twirled = check_exact_routes(program, qb.load_noise("fake_manila", twirl=True))
    assert np.abs(twirled - qb.AerBlockEngine("fake_manila").distribution(program)).max() > 1e-5


@pytest.mark.parametrize(
    ("error", "gate"),
    [
        (aer.PauliLindbladError(["X", "Z"], [0.05, -0.01]), "u3"),
        (aer.PauliError(["II", "XZ"], [1.1, -0.1]), "cx"),
    ],
)
def test_an_error_that_aer_holds_but_cannot_apply_is_refused(error, gate):
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(error, gate)
    with pytest.raises(qb.InputError, match="no channel"):
        qb.AerBlockEngine(model)
