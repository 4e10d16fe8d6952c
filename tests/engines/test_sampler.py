import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from support import closed_form, fits

import qbandits as qb

PROGRAM = qb.Program(qb.Oracle.bernoulli(0.3), "qae", 4)
ARMS = qb.MultiArmedBandit([0.1, 0.9])


def device(**options):
    line, basis = CouplingMap.from_line(7), ["rz", "sx", "x", "cz", "id"]
    backend = GenericBackendV2(7, basis, coupling_map=line, seed=3, **options)
    manager = generate_preset_pass_manager(3, backend, seed_transpiler=0)
    return SamplerV2.from_backend(backend, seed=5), manager


def test_qucb_runs_through_a_sampler_on_a_noisy_device():
    engine = qb.SamplerEngine(*device())
    first, again = (
        qb.simulate(ARMS, qb.QUCB(delta=0.1), 2500, engine=engine, seed=1) for _ in "12"
    )
    assert first.stages == again.stages
    assert first.stages[-1].arm == 1
    assert first.regret < 0.8 * 2500 / 4


def test_routing_keeps_the_bit_order_and_every_oracle_call():
    engine = qb.SamplerEngine(*device(noise_info=False))
    assert fits(engine.sample(PROGRAM, 5000, np.random.default_rng(0)), closed_form(0.3, 4))
    counts = engine.circuit(PROGRAM).count_ops()
    assert counts["barrier"] == 2 * PROGRAM.oracle_calls
    assert counts["cz"] >= PROGRAM.oracle_calls - 1


@pytest.mark.parametrize(
    "sampler",
    [
        SamplerV2(seed=5),
        StatevectorSampler(seed=5),
        BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    ],
)
def test_a_seeded_sampler_gives_independent_stages_and_is_left_as_it_was(sampler):
    def own_shots():
        return sampler.run([PROGRAM.circuit()], shots=200).result()[0].data.outcome.get_counts()

    before, engine, rng = own_shots(), qb.SamplerEngine(sampler), np.random.default_rng(0)
    assert engine.sample(PROGRAM, 500, rng) != engine.sample(PROGRAM, 500, rng)
    assert own_shots() == before


@pytest.mark.parametrize(
    ("engine", "cause"),
    [
        (qb.SamplerEngine(SamplerV2(), PassManager([RemoveBarriers()])), "removed the barriers"),
        (qb.SamplerEngine(device()[0]), "without noise"),
    ],
)
def test_setups_that_would_lose_calls_or_noise_are_refused(engine, cause):
    with pytest.raises(qb.InputError, match=cause):
        engine.sample(PROGRAM, 10, np.random.default_rng(0))


def test_an_adaptive_learner_is_never_left_to_assume_a_noiseless_sampler():
    with pytest.raises(qb.InputError, match="must know the noise"):
        qb.simulate(ARMS, qb.AdaptiveQUCB(), 100, engine=qb.SamplerEngine(SamplerV2()))
