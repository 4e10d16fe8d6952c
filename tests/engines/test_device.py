"""Routed circuits under calibrations, against Aer's own model of the device."""

import math
import warnings
from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, ParameterVector
from qiskit.circuit.library import UGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import entangled_circuit, fits, most_failures

import qbandits as qb
from qbandits.bandits.meter import arm_info
from qbandits.circuit.oracle import amplitude
from qbandits.engines.blocks.channels import ArrayCache
from qbandits.engines.blocks.density import Density
from qbandits.engines.blocks.lowering import lowered
from qbandits.engines.blocks.squaring import Squaring
from qbandits.estimators.adaptive import usable_depths
from qbandits.noise.calibration import standard_gates
from qbandits.noise.model import as_error_model
from qbandits.policies.registry import TABLE
from qbandits.routing.native import ENTANGLERS

COIN = qb.Oracle.bernoulli(0.3)
PAIR = qb.Oracle.from_circuit(entangled_circuit(2), objective=0)
DIE = qb.Oracle.discrete([0, 1, 2, 5], [0.1, 0.2, 0.3, 0.4])
KICK = qb.Program(DIE, "kick", 2, qb.Kick(1.5, 4, 0.3))
PROGRAMS = [
    qb.Program(PAIR, "qae", 2),
    qb.Program(DIE, "grover", 1),
    qb.Program(DIE, "direct"),
    KICK,
]


@cache
def backend_with(entangler, harm=20):
    """Errors are `harm` times the usual, so that a few shots show any that is misplaced."""
    if entangler == "cx":
        return FakeManilaV2()
    line, basis = CouplingMap.from_line(5, bidirectional=False), ["rz", "sx", "x", entangler]
    backend = GenericBackendV2(5, basis, coupling_map=line, control_flow=True, seed=2)
    for gate in ("sx", "x", entangler, "measure"):
        for figures in backend.target[gate].values():
            figures.error *= harm
    for qubit in backend.target.qubit_properties:
        qubit.t1, qubit.t2 = qubit.t1 / harm, qubit.t2 / harm
    return backend


@pytest.mark.parametrize("entangler", ["cx", "ecr", "cz"])
def test_aers_simulator_of_the_device_gives_the_same_distribution(entangler):
    backend = backend_with(entangler, 4)
    engine, simulator = qb.AerBlockEngine(backend), AerSimulator.from_backend(backend)
    for program in PROGRAMS:
        shots = 900 if program.kind == "qae" else 40_000  # only feedback makes Aer run each shot
        job = simulator.run(engine.circuit(program), shots=shots, seed_simulator=1)
        counts = job.result().get_counts().int_outcomes()
        assert fits(counts, engine.distribution(program))
        if program.kind == "qae":
            assert not fits(counts, qb.AnalyticEngine().distribution(program))


@pytest.mark.parametrize("device", ["fake_sherbrooke", "fake_torino"])
def test_blocks_equal_the_whole_circuit_and_use_only_what_the_device_has(device):
    calibration = qb.load_noise(device)
    fast, reference = qb.AerBlockEngine(calibration), qb.AerEngine(calibration)
    for program in [qb.Program(COIN, "qae", 4), *PROGRAMS]:
        expected = reference.distribution(program)
        assert fast.distribution(program) == pytest.approx(expected, abs=1e-9)
        circuit = fast.circuit(program)
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            assert item.name == "barrier" or calibration.figures(item.name, qubits) is not None


def test_both_engines_draw_shots_from_that_distribution():
    fast, reference = qb.AerBlockEngine("fake_manila"), qb.AerEngine("fake_manila")
    small, deep = qb.Program(COIN, "qae", 2), qb.Program(COIN, "qae", 13)
    assert fits(reference.sample(small, 1000, np.random.default_rng(0)), fast.distribution(small))
    # So many digits are drawn one at a time. The last four are those that still hold a signal.
    last = np.zeros(16, dtype=int)
    for outcome, count in fast.sample(deep, 4000, np.random.default_rng(0)).items():
        last[outcome >> 9] += count
    assert fits(dict(enumerate(last)), fast.distribution(deep).reshape(16, -1).sum(axis=1))


@pytest.mark.parametrize(("harm", "size", "settles"), [(1, 5, False), (20, 9, True)])
def test_the_stepped_density_equals_squaring(harm, size, settles):
    noise = as_error_model(backend_with("cz", harm))
    stepped, squared = Density(ArrayCache(2**26)), Squaring(ArrayCache(2**26))
    stepped._with_tail = Mock(wraps=stepped._with_tail)
    programs = [qb.Program(PAIR, "grover", iterates) for iterates in (0, 7, 2**size)]
    for program in [*programs, qb.Program(PAIR, "qae", size), replace(KICK, size=2**size)]:
        circuit = lowered(program, noise)
        assert stepped.distribution(circuit) == pytest.approx(
            squared.distribution(circuit), abs=1e-8
        )
    assert stepped._with_tail.called == settles


def test_a_wide_oracle_equals_the_whole_circuit():
    program = qb.Program(qb.Oracle.from_circuit(entangled_circuit(5), objective=2), "grover", 1)
    fast = qb.AerBlockEngine("fake_manila")
    assert fast.route(program).method == "density"
    expected = qb.AerEngine("fake_manila").distribution(program)
    assert fast.distribution(program) == pytest.approx(expected, abs=1e-9)


def test_qae_on_a_device_without_feedback_is_announced():
    engine = qb.AerBlockEngine("fake_lima")
    with warnings.catch_warnings(action="error"):
        engine.distribution(qb.Program(COIN, "grover", 2))
    with pytest.warns(qb.QBanditsWarning, match="fake_lima lists no if_else"):
        engine.distribution(qb.Program(COIN, "qae", 2))


@pytest.mark.parametrize("entry", TABLE, ids=lambda entry: entry.name)
def test_every_policy_runs_on_a_device_and_a_seed_repeats_it(entry):
    means = [0.2, 0.8]
    problem = qb.LinearBandit(np.eye(2), means) if entry.linear else qb.MultiArmedBandit(means)
    first, again = (
        qb.simulate(problem, entry.policy(), 4000, engine=qb.AerBlockEngine("fake_manila"), seed=1)
        for _ in "12"
    )
    assert (first.regret, first.stages) == (again.regret, again.stages)
    assert first.regret > 0


@pytest.mark.parametrize("oracle", [COIN, qb.Oracle.bernoulli(0.97), PAIR, DIE])
@pytest.mark.parametrize("entangler", ["cx", "ecr"])
def test_the_adaptive_bracket_holds_the_routed_circuits_chance_at_every_depth(oracle, entangler):
    engine = qb.AerBlockEngine(backend_with(entangler, 1))
    brackets = usable_depths(arm_info(oracle, engine.noise), engine.noise, 0.0)
    signal = -np.cos(2 * brackets.depth * np.arcsin(np.sqrt(amplitude(oracle)))) / 2
    middle, slack = brackets.at(signal)
    programs = (qb.Program(oracle, "grover", int(depth) // 2) for depth in brackets.depth[:, 0])
    chances = np.array([engine.distribution(program)[1:] for program in programs])
    assert (np.abs(chances - middle) <= slack + 1e-12).all()
    assert slack[0, 0] < 0.1


def test_adaptive_intervals_cover_under_a_calibration():
    engine, trials, delta = qb.AerBlockEngine("fake_manila"), 40, 0.05
    estimates = [
        qb.estimate_mean(COIN, 2e-3, delta, estimator=qb.AdaptiveEstimator(), engine=engine, seed=s)
        for s in range(trials)
    ]
    assert sum(not e.low <= 0.3 <= e.high for e in estimates) <= most_failures(trials, delta)
    assert max(e.high - e.low for e in estimates) < 0.01


@pytest.mark.filterwarnings("ignore:target gives no error")
@pytest.mark.parametrize("name", ENTANGLERS)
def test_aer_runs_every_entangler_that_routing_uses_with_its_error(name):
    target = Target(num_qubits=2)
    for gate in UGate(*ParameterVector("angle", 3)), Measure():
        target.add_instruction(gate, {(0,): None, (1,): None})
    target.add_instruction(standard_gates()[name], {(0, 1): InstructionProperties(error=0.2)})
    copied = QuantumCircuit(2)
    copied.ry(math.pi / 3, 0)
    copied.cx(0, 1)
    program = qb.Program(qb.Oracle.from_circuit(copied), "grover", 1)
    noisy = qb.AerBlockEngine(target).distribution(program)
    assert qb.AerEngine(target).distribution(program) == pytest.approx(noisy, abs=1e-9)
    assert fits(qb.AerEngine(target).sample(program, 500, np.random.default_rng(0)), noisy)
    assert abs(qb.AnalyticEngine().distribution(program) - noisy).max() > 0.2
