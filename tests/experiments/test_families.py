"""Each run of a family draws its own instance, which run i of every policy meets."""

import shutil

import numpy as np
import pytest
from scipy import stats
from support import LEVEL, write

import qbandits as qb


def test_thompson_sampling_has_its_published_bayesian_regret():
    """Russo and Van Roy, "Learning to Optimize via Information-Directed Sampling": about 28."""
    study = qb.Experiment([qb.RandomArms(10)], ["thompson"], horizons=[1000], runs=250)
    (cell,) = qb.run_experiment(study, jobs=1)
    assert cell.standard_error < 1
    assert abs(cell.mean_regret - 28) < 4 * cell.standard_error
    assert stats.kstest(cell.arm_means.ravel(), "uniform").pvalue > LEVEL


def test_a_run_has_the_same_arms_in_every_cell_and_its_regret_is_against_them():
    def means(seed):
        settings = {"noise": ["none", "sycamore"], "horizons": [900, 2000], "runs": 3, "seed": seed}
        qb.run_experiment(qb.Experiment([qb.RandomArms(3)], ["qucb", "ucb"], **settings), f"{seed}")
        cells = qb.load_results(f"{seed}")
        for cell in cells:
            gaps = cell.arm_means.max(axis=1, keepdims=True) - cell.arm_means
            assert cell.regrets == pytest.approx((gaps * cell.pulls).sum(axis=1))
        (shared,) = np.unique([cell.arm_means for cell in cells], axis=0)
        return shared

    assert len(np.unique([means(0), means(1)])) == 2 * 3 * 3
    assert qb.RandomArms(3).draw(1, 2).means == pytest.approx(means(1)[2])


FAMILY = """
import qbandits as qb
RANGE = {"top": 0.9}

def draw(rng):
    return qb.MultiArmedBandit(rng.uniform(0, RANGE["top"], rng.integers(2, 5)).tolist())
"""


def family_study(source, policies):
    write("family.py", FAMILY)
    name = f"{len(policies)}.toml"
    write(name, f"policies = {policies}\nhorizons = 300\nproblems = {{{source}, tags.k = 1}}")
    return f"run {name}"


def content(folder):
    return [
        (c.summary(), c.curves.tolist(), [c.instance(i).means.tolist() for i in c.indices])
        for c in qb.load_results(folder)
    ]


@pytest.mark.parametrize(
    ("source", "first", "second"),
    [
        ("random_arms = 3", "ucb", "thompson"),
        ("random_linear = 2, random_actions = 4", "ucb", "lints"),
        ('family = "family.py:draw"', "ucb", "thompson"),
    ],
)
def test_a_family_resumes_grows_and_merges_like_any_problem(study, source, first, second):
    both, one = family_study(source, [first, second]), family_study(source, [first])
    study(f"{both} --runs 3 --out whole")
    study(f"{one} --runs 2 --out grown")
    study(f"{one} --runs 3 --policy {second} --out part")
    write("family.py", "")
    shutil.rmtree("part/runs")
    study("resume part")
    study("run --runs 3 --extend --out grown")
    study("merge grown part --out merged")
    study(f"run --policy {second} --extend --out grown")
    assert content("grown") == content("merged") == content("whole")
    (summary, _, ours), (_, _, theirs) = content("whole")
    assert (ours, summary["tags"]["k"]) == (theirs, 1)
    assert ours[0] != ours[1] != ours[2]


def test_a_familys_comments_may_change_but_not_what_it_reads(study, cli, computed):
    command = family_study('family = "family.py:draw"', ["ucb"])
    study(f"{command} --runs 1 --out out")
    write("family.py", f"{FAMILY}# a remark")
    study(f"{command} --runs 2 --out out")
    assert computed == [0, 1]
    write("family.py", FAMILY.replace("0.9", "0.8"))
    assert cli(f"{command} --runs 2 --out out")[0] == 2


def test_a_scripts_family_is_refused_once_a_value_that_it_reads_has_changed():
    names = {}
    exec(FAMILY, names)
    study = qb.Experiment([qb.Family(names["draw"])], ["ucb"], horizons=[50], runs=1)
    qb.run_experiment(study, "out")
    names["RANGE"]["top"] = 0.8
    with pytest.raises(qb.InputError, match=r"the family 'draw' has changed.*RANGE"):
        qb.run_experiment(study, "out")
