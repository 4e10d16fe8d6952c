"""Cells with one id share their runs, so different things must never get the same one."""

import os
import runpy
import subprocess
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
from qiskit.circuit.library import RYGate
from qiskit_aer.noise import ReadoutError, amplitude_damping_error, coherent_unitary_error
from support import write

import qbandits as qb

ARMS = qb.MultiArmedBandit([0.25, 0.75])


@dataclass
class Asks:
    choose: object

    def play(self, setting):
        yield from ()
        return self.choose()


class Slotted:
    __slots__ = ("arm",)

    def __init__(self, arm):
        self.arm = arm

    def choose(self):
        return self.arm


def by_class_closure(arm):
    class Local:
        def play(self, setting):
            yield from ()
            return arm

    return Local()


def by_class_attribute(arm):
    return type("Local", (Asks,), {"arm": arm, "choose": None, "play": play_own_arm})(None)


def by_named_tuple(arm):
    class Fields(NamedTuple):
        unused: int = 0

        def play(self, setting):
            yield from ()
            return arm

    return Fields()


def play_own_arm(self, setting):
    yield from ()
    return self.arm


def at_a_prompt(arm):
    names = {}
    exec(f"def choose(): return {arm}", names)
    return Asks(names["choose"])


def regrets(policies):
    study = qb.Experiment([ARMS], policies, horizons=[100], runs=1)
    return [cell.mean_regret for cell in qb.run_experiment(study)]


@pytest.mark.parametrize(
    "policy_for",
    [
        pytest.param(lambda arm: Asks(lambda: arm), id="closure"),
        pytest.param(lambda arm: Asks(lambda chosen=arm: chosen), id="default"),
        pytest.param(lambda arm: Asks([lambda: 0, lambda: 1][arm]), id="one line"),
        pytest.param(lambda arm: Asks(Slotted(arm).choose), id="bound method and slots"),
        by_class_closure,
        by_class_attribute,
        by_named_tuple,
        at_a_prompt,
    ],
)
def test_policies_that_differ_anywhere_get_their_own_runs(policy_for):
    assert regrets([policy_for(0), policy_for(1)]) == [50, 0]


def test_policies_whose_difference_is_hidden_are_refused():
    @dataclass
    class Hidden:
        arm: int = field(compare=False)
        play = play_own_arm

    with pytest.raises(qb.InputError, match="'a' and 'b' cannot be told apart"):
        regrets({"a": Hidden(0), "b": Hidden(1)})


SCRIPT = """
from dataclasses import dataclass
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2
import qbandits as qb
from qbandits.experiments.plan import plan_of

def through(sampler):
    return lambda noise: qb.SamplerEngine(sampler)

def cell_id(source):
    names = {"__name__": "__main__", "dataclass": dataclass}
    exec(source, names)
    engine = through(SamplerV2.from_backend(GenericBackendV2(2, seed=1)))
    study = qb.Experiment([qb.MultiArmedBandit([0.5])], [names["Mine"]()], engine=engine)
    return plan_of(study).cells[0].id

SOURCE = '''
ARM = 0
def helper(): return ARM if "x" in {"x", "y", "z"} else 7
@dataclass
class Mine:
    def play(self, setting):
        yield from ()
        return helper()
'''
for old, new in ("", ""), ("ARM = 0", "ARM = 1"), ("else 7", "else 8"):
    print(cell_id(SOURCE.replace(old, new)))
"""


def test_an_id_follows_constants_and_helpers_and_is_the_same_in_every_process(capsys):
    script = write("study.py", SCRIPT)
    runpy.run_path(str(script), run_name="__main__")
    other = os.environ | {"PYTHONHASHSEED": "1"}
    first = capsys.readouterr().out.split()
    second = subprocess.check_output([sys.executable, script], env=other, text=True).split()
    assert first == second
    assert len(set(first)) == 3


def test_a_stored_aer_model_gives_the_distribution_that_ran():
    model = qb.load_noise("sycamore").model()
    turn = coherent_unitary_error(RYGate(0.2).to_matrix() @ np.diag([1, 1j]))
    model.add_quantum_error(turn, "u3", [0], warnings=False)
    one_sided = amplitude_damping_error(0.1).tensor(amplitude_damping_error(0.02))
    model.add_quantum_error(one_sided, "cx", [1, 0], warnings=False)
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [2], warnings=False)
    qb.run_experiment(qb.Experiment([ARMS], noise=[model], horizons=[2000], runs=1), "out")
    (cell,) = qb.load_results("out")
    size = cell.run(0).stages[0].eval_qubits
    ran = qb.AerEngine(model).distribution(qb.Program(ARMS.arms[0], "qae", size))
    assert qb.inspect_stage(cell, 0, 0).distribution == pytest.approx(ran, abs=1e-9)
