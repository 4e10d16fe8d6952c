"""The paper's three figures, and its claims as the runs bear them out."""

import copy
import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qbandits as qb
from qbandits.reports import report
from qbandits.reports.paper import paper_figure

STEADY = np.linspace(0.95, 1.05, 100)


def short(name, **changes):
    experiment = dataclasses.replace(qb.load_experiment(name), horizons=[300], runs=2, **changes)
    with warnings.catch_warnings(action="ignore"):  # the horizon is too short for a stage
        return qb.run_experiment(experiment, jobs=1)


def with_regrets(cell, regrets):
    cell = copy.copy(cell)
    cell.curves = np.outer(regrets, cell.rounds / cell.horizon)
    cell.indices = np.arange(len(regrets))
    return cell


def drawn(figure, with_rivals):
    axes = [Figure().add_subplot() for _ in figure.curves]
    for panel, ax in zip(figure.panels(with_rivals=with_rivals), axes, strict=True):
        panel.draw(ax)
    return axes


def labels(ax):
    return [line.get_label() for line in ax.lines]


@pytest.fixture(scope="module")
def two_arms():
    return short("paper-mab", rivals=["adaucb"])


@pytest.fixture(scope="module")
def circle():
    return short("paper-linear", rivals=["uniform"])


def test_figure_1_has_the_papers_panels_and_curves_and_its_rivals_stand_apart(two_arms):
    figure = paper_figure(two_arms)
    axes = drawn(figure, with_rivals=False)
    titles = [ax.get_title("left").split("\n") for ax in axes]
    assert [title[0] for title in titles] == ["(a) gap 0.01", "(b) gap 0.005", "(c) gap 0.002"]
    assert "standard deviation" in titles[0][1]
    for ax in axes:
        assert labels(ax) == ["QUCB", "QUCB(0.01)", "UCB"]
        assert ax.get_xscale() == ax.get_yscale() == "linear"
    assert labels(drawn(figure, with_rivals=True)[0])[-1] == "adaucb"


@pytest.mark.parametrize(
    ("quantum", "finding", "said"),
    [
        (0.1, "holds", "2 reproduces in these runs"),
        (0.2, "undecided", "2 is undecided"),
        (0.5, "does not hold", "2 does not reproduce"),
    ],
)
def test_a_claim_follows_from_the_runs(circle, quantum, finding, said):
    cells = [
        with_regrets(cell, STEADY * (quantum if cell.policy.startswith("q") else 0.2))
        for cell in circle
    ]
    figure = paper_figure(cells)
    claims = [claim for claim in figure.claims() if "lower regret than LinUCB" in claim.text]
    assert [claim.finding for claim in claims] == [finding] * 2
    assert claims[0].ratio.value == pytest.approx(quantum / 0.2)
    assert said in figure.sentence()


def test_figure_3_shows_each_rate_and_finds_the_one_that_hurts():
    cells = [
        with_regrets(cell, STEADY * (2 if cell.noise == "sycamore" else 1))
        for cell in short("paper-noise", rivals=[])
    ]
    figure = paper_figure(cells)
    for ax in drawn(figure, with_rivals=False):
        assert labels(ax)[::5] == ["no noise", "0.00333+0.01"]
    affected = [claim.finding for claim in figure.claims() if "little affected" in claim.text]
    assert affected == (["holds"] * 3 + ["does not hold"]) * 2
    assert "reproduces in part" in figure.sentence()
    steady = [claim.finding for claim in figure.claims() if "small variance" in claim.text]
    assert steady == ["holds"] * 4  # STEADY's deviation is 0.03 of its mean


def test_other_problems_are_not_taken_for_the_papers():
    other = qb.MultiArmedBandit([0.5, 0.3], name="gap 0.01")
    assert paper_figure(short("paper-mab", problems=[other], rivals=[])) is None


def test_one_command_gives_png_pdf_and_the_claims(cli, monkeypatch):
    monkeypatch.setattr(report, "_readable", lambda _: [])  # the usual pictures take seconds
    command = "run paper-linear --rival uniform --horizon 2e3 --runs 2 --jobs 1 --out out --json"
    claims = json.loads(cli(command)[1])["claims"]
    assert claims[0]["claim"] == "QLinUCB has lower regret than LinUCB"
    for name in ("figure-2.png", "figure-2.pdf", "figure-2-rivals.png", "figure-2-rivals.pdf"):
        assert Path("out", name).stat().st_size
    assert "claims for Figure 2" in Path("out/report.html").read_text("utf-8")
