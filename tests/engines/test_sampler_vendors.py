"""The sampler engine with qiskit-ibm-runtime's sampler in local mode, and with devices."""

import warnings
from importlib.metadata import version

import numpy as np
import pytest
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeBurlingtonV2, FakeLimaV2, FakeManilaV2
from support import fits

import qbandits as qb

COIN = qb.Oracle.bernoulli(0.3)
QAE, GROVER = qb.Program(COIN, "qae", 2), qb.Program(COIN, "grover", 2)
MANILA = FakeManilaV2()
needs_recent_local_mode = pytest.mark.skipif(
    tuple(map(int, version("qiskit-ibm-runtime").split(".")[:2])) < (0, 52),
    reason="older runtimes ignore twirling in local mode, and simulate other noise than Aer's",
)


def rng(seed=0):
    return np.random.default_rng(seed)


def manager_for(backend, seed=1):
    return generate_preset_pass_manager(1, backend, seed_transpiler=seed)


def twirling_sampler(**twirling):
    options = {"twirling": {"enable_measure": True, **twirling}}
    return RuntimeSampler(mode=AerSimulator(), options=options)


def test_a_seeded_runtime_sampler_takes_its_shots_from_the_rng_and_keeps_its_seed():
    sampler = RuntimeSampler(mode=MANILA)
    sampler.options.simulator.seed_simulator = 7
    engine = qb.SamplerEngine(sampler, manager_for(MANILA))
    first, again, other = (engine.sample(QAE, 500, rng(seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert sampler.options.simulator.seed_simulator == 7


def test_a_sampler_whose_seed_cannot_be_renewed_is_refused():
    class Stuck(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return StatevectorSampler(seed=1).run(pubs, shots=shots)

    engine, generator = qb.SamplerEngine(Stuck()), rng()
    engine.sample(QAE, 200, generator)
    with pytest.raises(qb.InputError, match="same shots for two jobs"):
        engine.sample(QAE, 200, generator)


@needs_recent_local_mode
@pytest.mark.parametrize(
    ("twirling", "ran"),
    [
        ({}, 128),
        ({"num_randomizations": 3}, 102),
        ({"shots_per_randomization": 40}, 120),
        ({"num_randomizations": 2, "shots_per_randomization": 30}, 120),
    ],
)
def test_the_shots_that_twirling_runs_are_foreseen(twirling, ran):
    engine = qb.SamplerEngine(twirling_sampler(**twirling))
    assert sum(engine.sample(GROVER, 100, rng()).values()) == engine.shots_run(100) == ran


@needs_recent_local_mode
def test_twirlings_extra_shots_are_charged_and_stay_within_the_horizon():
    engine = qb.SamplerEngine(twirling_sampler())
    run = qb.simulate(
        qb.MultiArmedBandit([0.2, 0.8]), qb.QUCB(delta=0.1), 2500, engine=engine, seed=1
    )
    measured = [stage for stage in run.stages if stage.estimate is not None]
    assert len(measured) == 2
    for stage in measured:
        assert stage.shots == 64
        assert stage.calls == stage.rounds == 64 * (2 ** (stage.eval_qubits + 1) - 1)
    assert sum(stage.rounds for stage in run.stages) == 2500


@needs_recent_local_mode
def test_a_request_past_max_shots_is_split_into_jobs():
    asked = []

    class Counting(RuntimeSampler):
        def run(self, pubs, *, shots=None):
            asked.append(shots)
            return super().run(pubs, shots=shots)

    lima = FakeLimaV2()
    counts = qb.SamplerEngine(Counting(mode=lima), lima).sample(GROVER, 10_000, rng())
    assert asked == [8192, 1808]
    assert fits(counts, qb.AerBlockEngine(lima).distribution(GROVER))


def test_a_backend_in_place_of_a_pass_manager_runs_the_default_engines_circuit():
    engine, blocks = (
        qb.SamplerEngine(AerSampler.from_backend(MANILA), MANILA),
        qb.AerBlockEngine(MANILA),
    )
    assert engine.circuit(QAE) == blocks.circuit(QAE)
    assert fits(engine.sample(QAE, 1000, rng()), blocks.distribution(QAE))
    found = qb.estimate_mean(
        COIN, 0.28, 0.05, estimator=qb.AdaptiveEstimator(), engine=engine, seed=1
    )
    assert found.low <= 0.3 <= found.high


def test_qae_on_a_backend_without_feedback_is_transpiled_whole():
    lima = FakeLimaV2()
    circuit = qb.SamplerEngine(AerSampler.from_backend(lima), lima).circuit(QAE)
    assert circuit.count_ops().keys() - {"barrier"} <= set(lima.operation_names)


@pytest.mark.parametrize(
    "options", [{"twirling": {"enable_gates": True}}, {"dynamical_decoupling": {"enable": True}}]
)
def test_qae_runs_under_options_that_refuse_feedback(options):
    sampler = RuntimeSampler(mode=MANILA, options=options)
    assert sum(qb.SamplerEngine(sampler, MANILA).sample(QAE, 64, rng()).values()) == 64
    with pytest.warns(qb.QBanditsWarning, match="not kept to the qubits of fake_manila:3,4"):
        qb.SamplerEngine(sampler, qb.load_noise("fake_manila:3,4")).circuit(QAE)


def test_a_device_that_is_not_the_samplers_is_announced():
    for sampler in (RuntimeSampler(mode=FakeLimaV2()), AerSampler()):
        with pytest.warns(qb.QBanditsWarning, match="noise is not fake_manila's"):
            qb.SamplerEngine(sampler, MANILA)
    with warnings.catch_warnings(action="error"):
        qb.SamplerEngine(AerSampler.from_backend(MANILA), qb.load_noise("fake_manila:3,4"))
        qb.SamplerEngine(AerSampler(), MANILA, noise="none")


def test_an_unrouted_circuit_is_refused_even_in_the_devices_own_gates():
    backend = FakeBurlingtonV2()  # its gates are u1, u2, u3 and cx
    engine = qb.SamplerEngine(AerSampler.from_backend(backend))
    with pytest.raises(qb.InputError, match=r"not routed for .*burlington"):
        engine.sample(QAE, 10, rng())


def test_a_circuit_wider_than_the_backend_is_refused_with_both_widths():
    engine = qb.SamplerEngine(AerSampler.from_backend(MANILA), manager_for(MANILA))
    with pytest.raises(qb.InputError, match=r"needs 7 qubits, and .* has 5"):
        engine.sample(qb.Program(COIN, "qae", 6), 10, rng())


def test_identity_tells_devices_and_pass_managers_apart_but_not_simulator_seeds():
    def identity(backend, seed=None, routing=1):
        sampler = AerSampler.from_backend(backend, seed=seed)
        return qb.SamplerEngine(sampler, manager_for(backend, routing)).identity

    first = identity(MANILA)
    assert first == identity(FakeManilaV2(), seed=3)
    assert first not in (identity(FakeLimaV2()), identity(MANILA, routing=2))


def test_a_folder_keeps_two_samplers_apart_and_names_their_noise():
    def experiment(backend):
        engine = qb.SamplerEngine(AerSampler.from_backend(backend), manager_for(backend))
        problems, policies = [qb.MultiArmedBandit([0.2, 0.8])], [qb.QUCB(delta=0.1)]
        return qb.Experiment(problems, policies, horizons=[500], runs=1, engine=lambda _: engine)

    (cell,) = qb.run_experiment(experiment(MANILA), "out", jobs=1)
    assert cell.noise == "fake_manila"
    with pytest.raises(qb.InputError):
        qb.run_experiment(experiment(FakeLimaV2()), "out", jobs=1)


@pytest.mark.parametrize("compiler", [MANILA, manager_for(MANILA), None], ids=type)
def test_phase_kickback_runs_on_a_sampler(compiler):
    arm = qb.Oracle.discrete([0, 0.4, 0.7, 1], [0.1, 0.5, 0.3, 0.1])
    program = qb.Program(arm, "kick", 2, qb.Kick(0.4, 1.5, 0.3))
    # Only routing by the backend has a noisy twin, so the others are run without noise.
    is_routed = compiler is MANILA
    sampler = AerSampler.from_backend(MANILA) if is_routed else AerSampler()
    exact = qb.AerBlockEngine(MANILA) if is_routed else qb.AnalyticEngine()
    counts = qb.SamplerEngine(sampler, compiler).sample(program, 2000, rng())
    assert fits(counts, exact.distribution(program))


class Forwarding(BaseSamplerV2):
    """A user's sampler around another, which it holds as an attribute or out of sight."""

    def __init__(self, inner, is_hidden=False):
        self.inner, self._run = None if is_hidden else inner, inner.run

    def run(self, pubs, *, shots=None):
        return self._run(pubs, shots=shots)


@needs_recent_local_mode
def test_twirling_keeps_the_calls_however_it_is_switched_on():
    # 400 pulses take this from a sure 1 to 0.75, and the few of a merged circuit to above 0.99.
    program, noise = qb.Program(qb.Oracle.bernoulli(0.25), "grover", 100), qb.Noise(1.7e-3)
    sampler = RuntimeSampler(mode=AerSimulator(noise_model=noise.model()))
    sampler.options.simulator.seed_simulator = 1
    early = qb.SamplerEngine(sampler)
    before, _ = early.identity, early.circuit(program)
    sampler.options.twirling.enable_measure = True
    assert early.identity != before
    for engine in early, qb.SamplerEngine(Forwarding(sampler)):
        assert fits(engine.sample(program, 128, rng()), qb.AerEngine(noise).distribution(program))
    with pytest.raises(qb.InputError, match="twirled the circuit"):
        qb.SamplerEngine(Forwarding(sampler, is_hidden=True)).sample(GROVER, 64, rng())


@pytest.mark.parametrize("program", [GROVER, qb.Program(COIN, "direct")])
def test_gate_twirling_with_nothing_to_twirl_is_refused(program):
    sampler = twirling_sampler(enable_measure=False, enable_gates=True)
    with pytest.raises(qb.InputError, match="no two-qubit gate to twirl"):
        qb.SamplerEngine(sampler).circuit(program)


def test_a_twirled_calibration_does_not_pass_for_a_sampler_that_twirls():
    with pytest.warns(qb.QBanditsWarning, match="this sampler does not twirl"):
        qb.SamplerEngine(RuntimeSampler(mode=MANILA), qb.load_noise(MANILA, twirl=True))
