"""Phase kickback on each engine, against the circuit as a textbook writes it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UCRZGate
from qiskit.quantum_info import Pauli, Statevector
from support import entangled_circuit, fits

import qbandits as qb
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.density import Density
from qbandits.engines.blocks.lowering import lowered
from qbandits.engines.blocks.squaring import Reduction, Squaring
from qbandits.engines.dry_run import DryRun

VALUES, KICK = [0.1, 0.9, 0.3, 0.35], qb.Kick(0.3, 0.6, 0.4)


def register(width):
    return qb.Oracle.from_circuit(entangled_circuit(width), register=[1, 0], values=VALUES)


def textbook_chance(width, reflections):
    """P(1), from Qiskit's own multiplexer and diagonal gate."""
    prepare, oracle = entangled_circuit(width), range(width)
    turns = 4 * np.arctan((np.array(VALUES) - KICK.centre) / KICK.scale)
    circuit = QuantumCircuit(width + 1)
    circuit.h(width)
    circuit.compose(prepare, oracle, inplace=True)
    for index in range(reflections):
        circuit.append(UCRZGate(list(turns if index else turns / 2)), [width, 1, 0])
        circuit.compose(prepare.inverse(), oracle, inplace=True)
        circuit.append(DiagonalGate([1] + [-1] * (2**width - 1)), oracle)
        circuit.compose(prepare, oracle, inplace=True)
    circuit.append(UCRZGate(list(turns / 2)), [width, 1, 0])
    circuit.rz(KICK.angle, width)
    return (1 + Statevector(circuit).expectation_value(Pauli("Y"), [width]).real) / 2


@pytest.mark.parametrize(("width", "reflections"), [(2, 1), (3, 4), (6, 3)])
def test_every_noiseless_engine_gives_the_textbooks_chance(width, reflections):
    program = qb.Program(register(width), "kick", reflections, KICK)
    expected = textbook_chance(width, reflections)
    assert program.oracle_calls == program.circuit().count_ops()["barrier"] / 2
    for engine in (qb.AnalyticEngine, qb.AerEngine, qb.AerBlockEngine):
        assert engine().distribution(program)[1] == pytest.approx(expected, abs=1e-9)


def test_the_noiseless_reduction_notices_gates_that_kick_the_wrong_way():
    circuit = lowered(qb.Program(register(3), "kick", 2, KICK), qb.AerBlockEngine().noise)
    with pytest.raises(RuntimeError, match="cannot be reduced"):
        Reduction(ArrayCache(2**20)).distribution(circuit._replace(turns=-circuit.turns))


@pytest.mark.parametrize("noise", [None, "1e-7,1e-7", "relaxation"])
def test_deep_kicks_are_the_same_stepped_or_squared(noise):
    engine, program = qb.AerBlockEngine(noise), qb.Program(register(3), "kick", 1001, KICK)
    for simulator in (Density, Squaring):
        found = simulator(ArrayCache(2**26)).distribution(lowered(program, engine.noise))
        assert found == pytest.approx(engine.distribution(program), abs=1e-9)


@pytest.mark.parametrize("noise", [None, "sycamore", "fake_manila"])
def test_no_cache_mistakes_one_kick_for_another(noise):
    other = qb.Oracle.from_circuit(entangled_circuit(2), register=[1, 0], values=VALUES[::-1])
    kicks = [KICK._replace(**{field: 0.7}) for field in qb.Kick._fields]
    programs = [
        *(qb.Program(register(2), "kick", 2, kick) for kick in (KICK, *kicks)),
        qb.Program(register(2), "kick", 3, KICK),
        qb.Program(other, "kick", 2, KICK),
    ]
    warm, cold = qb.AerBlockEngine(noise), qb.AerBlockEngine(noise, cache_bytes=0)
    chances = [warm.distribution(program)[1] for program in programs]
    assert chances == [cold.distribution(program)[1] for program in programs]
    assert len(set(np.round(chances, 6))) == len(programs)


def test_a_wide_oracle_under_weak_pauli_noise_takes_trajectories():
    engine, program = qb.AerBlockEngine("1e-5,3e-5"), qb.Program(register(8), "kick", 3, KICK)
    assert engine.route(program, 2000).method == "trajectories"
    counts = engine.sample(program, 2000, np.random.default_rng(0))
    assert fits(counts, engine.distribution(program))


@pytest.mark.parametrize("noise", ["relaxation", "fake_guadalupe"])
def test_a_dry_run_fades_a_deep_kick_and_charges_each_run_for_it(noise):
    dry_run, rng = DryRun(qb.AerBlockEngine(noise)), np.random.default_rng(0)
    counts = dry_run.sample(qb.Program(register(5), "kick", 2000, KICK), 4000, rng)
    assert fits(counts, [0.5, 0.5])
    assert dry_run.forecast.shared == 0 < dry_run.forecast.each_run


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("kick", 2), "needs kick="),
        (("kick", 0, KICK), "reflections"),
        (("kick", 2, qb.Kick(0, 0)), "scale"),
        (("kick", 2, qb.Kick(np.nan, 1)), "centre"),
        (("grover", 2, KICK), "only a program of the kind 'kick'"),
    ],
)
def test_a_bad_kick_is_refused(arguments, words):
    with pytest.raises(qb.InputError, match=words):
        qb.Program(register(2), *arguments)
