import pytest
from support import write

import qbandits as qb
from qbandits.experiments.experiment import axes_of
from qbandits.io.files import EXPERIMENTS

PLUGIN = """
import qbandits as qb

class Stubborn:
    def __init__(self, arm=0):
        self.arm, self.played = arm, False

    def play(self, setting):
        assert not self.played, "state leaked from another run"
        self.played = True
        yield qb.Pull(self.arm)
        return self.arm

class Counting:
    def estimate(self, epsilon, delta, arm):
        counts = yield qb.DirectShots(100)
        return qb.Estimate(counts.get(1, 0) / 100, 0, 1)
"""


@pytest.mark.parametrize("name", EXPERIMENTS.files())
def test_every_shipped_experiment_loads(name):
    assert qb.load_experiment(name).name == name


def test_paper_noise_has_the_papers_twelve_cells_and_three_rivals():
    experiment = qb.load_experiment("paper-noise")
    assert (axes_of(experiment).cells, experiment.runs, experiment.accounting) == (
        12 + 3,
        100,
        "paper",
    )


def test_a_file_crosses_its_axes_with_paths_relative_to_itself():
    write("study/data/arms.csv", "name,mean\na,0.2\nb,0.6")
    write("study/data/actions.csv", "1,0\n0,1")
    write("study/mine.toml", "two_qubit = 0.01")
    text = """
        policies = ["QUCB", "thompson", { name = "ucb", delta = 0.5, label = "greedy" }]
        noise = ["mine.toml", { one_qubit = 0.001 }]
        deltas = ["default", 0.1]
        horizons = [5e3, 10_000]
        runs = 1
        [[problems]]
        arms = 'data\\arms.csv'
        [[problems]]
        actions = "data/actions.csv"
        theta = [0.1, 0.7]
        policies = ["linucb,delta=0.1"]
    """
    results = qb.run_experiment(qb.load_experiment(write("study/study.toml", text)))
    assert len(results) == (2 + 1 + 1 + 1) * 2 * 2
    assert {cell.noise for cell in results} == {"mine", "0.001,0"}
    cells = results.select(problem="arms", noise="mine", horizon=5000)
    assert [(c.policy, c.delta) for c in cells] == [
        ("qucb", None),
        ("qucb", 0.1),
        ("thompson", None),
        ("greedy", 0.5),
    ]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_users_policy_and_estimator_take_part(jobs):
    write("study/mine.py", PLUGIN)
    text = """
        policies = ["mine.py:Stubborn,arm=0", { name = "qucb", estimator = "mine.py:Counting" }]
        horizons = 1000
        runs = 3
        problems = [{ means = [0.25, 0.75] }]
    """
    stubborn, counting = qb.run_experiment(
        qb.load_experiment(write("study/s.toml", text)), jobs=jobs
    )
    assert (stubborn.policy, stubborn.regrets.tolist()) == ("Stubborn,arm=0", [500] * 3)
    assert [stage.rounds for stage in counting.run(0).stages] == [100] * 10


def test_an_edited_policy_is_a_different_experiment():
    def run(source):
        write("mine.py", source)
        qb.run_experiment(
            qb.Experiment([qb.MultiArmedBandit([0.5])], ["mine.py:Stubborn"], runs=1), "out"
        )

    run(PLUGIN)
    with pytest.raises(qb.InputError, match="different experiment"):
        run(PLUGIN.replace("return self.arm", "return 0"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("horizon = [10]", "did you mean 'horizons'"),
        ("[[problems]]\nmean = [0.5]", r"problems\[1\].*did you mean 'means'"),
        ("noise = [{ two_qbit = 0.1 }]", "did you mean 'two_qubit'"),
        ("policies = ['thomson']", "did you mean 'thompson'"),
        ("policies = [{ name = 'qucb', detla = 0.1 }]", "did you mean 'delta'"),
        ("policies = ['qucb,delta=high']", "delta must be a number"),
        ("policies = ['absent.py:Mine']", "cannot read"),
        ("runs = 'many'", "runs"),
        ("runs = [", "not valid TOML"),
        ("runs = 1", "problems is empty"),
        ("[[problems]]\nmeans = [0.5]\narms = 'a.csv'", "exactly one"),
        ("[[problems]]\nmeans = [0.5]\ntheta = [1]", "only for linear"),
        ("policies = ['lints']\n[[problems]]\nmeans = [0.5]", "for linear problems"),
    ],
)
def test_a_bad_file_names_its_cause(text, cause):
    with pytest.raises(qb.InputError, match=f"study.toml.*{cause}"):
        qb.load_experiment(write("study.toml", text))


def test_different_things_with_one_name_are_numbered():
    problems = [qb.MultiArmedBandit([0.1, mean], name="same") for mean in (0.5, 0.6)]
    results = qb.run_experiment(qb.Experiment(problems, runs=1))
    assert [cell.problem for cell in results] == ["same", "same (2)"]


def test_coins_are_copied_along_the_qubits_asked_for():
    text = 'policies = "qucb"\n[[problems]]\nmeans = [0.2, 0.7]\nqubits = {}\n'
    (problem,) = qb.load_experiment(write("wide.toml", text.format(3))).problems
    assert [(arm.num_qubits, arm.objective) for arm in problem.arms] == [(3, 2)] * 2
    assert problem.means == pytest.approx([0.2, 0.7])
    with pytest.raises(qb.InputError, match="qubits"):
        qb.load_experiment(write("none.toml", text.format(0)))
