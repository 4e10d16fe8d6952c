import pytest
from support import write

import qbandits as qb
from qbandits.cli import flags
from qbandits.cli.parser import build_parser
from qbandits.experiments.files import read_settings


def problems(words):
    return flags.problems(build_parser().parse_args(["run", *words.split()]))


@pytest.mark.parametrize(
    ("words", "means"),
    [
        ("--means 45% 1/3", [0.45, 1 / 3]),
        ("--means -0.2 -40% --reward-range -1 1", [-0.2, -0.4]),
        ("--arms means.csv --reward-range 0 50", [12, 30]),
        ("--arms log.csv --bins 2", [2, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*binning")
def test_flags_give_their_means(words, means):
    write("means.csv", "name,mean\na,12\nb,30")
    write("log.csv", "name,reward\na,1\na,2\na,3\nb,4\nb,6")
    assert problems(words)[0].means == pytest.approx(means)


def test_random_arms_come_from_a_flag_or_a_file():
    path = write("e.toml", "[[problems]]\nrandom_arms = 10")
    for found in (*problems("--random-arms 10"), *qb.load_experiment(path).problems):
        assert (type(found), found.arms) == (qb.RandomArms, 10)


def test_each_size_gives_a_family():
    assert [found.tags for found in problems("--random-arms 2 5")] == [{"arms": 2}, {"arms": 5}]
    linear = problems("--random-linear 3 --random-linear 6 --random-actions 9")
    assert [found.draw(0, 0).actions.shape for found in linear] == [(9, 3), (9, 6)]


@pytest.mark.parametrize("words", ["--random-arms 2 e.toml --runs 1", "e.toml --random-arms 2"])
def test_an_experiment_may_stand_on_either_side_of_the_sizes(words):
    options = build_parser().parse_args(["run", *words.split()])
    assert (options.experiment, options.random_arms) == ("e.toml", [2])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--means -0.2 0.4", "state a --reward-range"),
        ("--means 0,1", "invalid mean"),
        ("--means 0.4 --bins 4", "logged rewards"),
        ("--random-linear 2 2.5", "whole numbers"),
        ("--random-linear 2 2", "none twice"),
        ("--random-arms 2 --random-actions 4", "only for random linear"),
        ("--oracle coin --register 0 --values 00 01", "bit string"),
        ("--means 1.0000000000001", "not 1.0000000000001"),
        ("--random-arms 0", "at least 1"),
        ("--random-arms 3 --means 0.5", "not allowed with"),
        ("--random-arms 3 --reward-range -1 1", "pay 0 or 1"),
        ("--random-arms 3 --theta 1", "only for linear"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cli, words, cause):
    status, _, errors = cli(f"run {words}")
    assert (status, cause in errors) == (2, True), errors


def test_a_file_gives_families_tags_and_features():
    write("mine.py", "import qbandits as qb\ndraw = lambda g: qb.MultiArmedBandit(g.random(3))")
    entries = [
        "random_linear = 4\nrandom_actions = 7\ntags = { Kind = 'drawn' }",
        "family = 'mine.py:draw'\nname = 'own'\ntags = { arms = 3 }",
        "means = [0.1, 0.2]\nfeatures = [[0, 1], [1, 0]]\ntags = { gap = 0.1 }",
        "actions = 'ball'\ntheta = [0.1]\ntags = { easy = true }",
    ]
    text = "policies = 'ucb'" + "".join(f"\n[[problems]]\n{entry}" for entry in entries)
    linear, own, coins, ball = read_settings(write("e.toml", text))["problems"]
    assert linear.tags == {"dimension": 4, "arms": 7, "Kind": "drawn"}
    assert (own.name, own.tags, len(own.draw(0, 0).arms)) == ("own", {"arms": 3}, 3)
    assert (coins.features.tolist(), coins.tags) == ([[0, 1], [1, 0]], {"gap": 0.1})
    assert ball.tags == {"easy": True}
