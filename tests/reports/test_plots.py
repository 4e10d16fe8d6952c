import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import qbandits as qb
from qbandits.reports.trends import plot_tag

STEADY = np.linspace(0.9, 1.1, 100)
RATES = ("0.0001", "0.001", "0.01")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def bars(collection):
    return np.array(collection.get_segments())


@pytest.mark.parametrize("log", [False, True])
def test_regret_curves_are_the_means_and_no_bar_hides_another(sweep, ax, log):
    cells = sweep.select(problem="narrow")
    assert qb.plot_regret(cells, ax, log=log) is ax
    finals = [line.get_ydata()[-1] for line in ax.lines]
    assert finals == pytest.approx([cell.mean_regret for cell in cells])
    places = [x for collection in ax.collections for x in bars(collection)[:, 0, 0]]
    assert len(set(places)) >= len(places) - log  # the first rounds are few
    assert len(ax.collections) == len(legend(ax)) == 6
    assert ax.get_xscale() == ("log" if log else "linear")
    assert "95% interval of 3 runs; “calls” accounting" in ax.get_title("left")


@pytest.mark.parametrize(("worst", "scale"), [(5, "linear"), (500, "log")])
def test_saved_curves_of_very_different_heights_are_kept_apart(staged, ax, worst, scale):
    cells = [staged(STEADY), staged(worst * STEADY, "uniform")]
    qb.plot_regret(cells, ax, yscale="auto")
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", scale)


def test_bars_can_show_the_standard_deviation(staged, ax):
    qb.plot_regret(staged([2, 4, 6]), ax, spread="deviation")
    (x, low), (_, high) = bars(ax.collections[0])[-1]
    assert (low, high) == pytest.approx(np.array([2, 6]) * x / 4000)


def test_a_single_run_can_be_plotted(sweep, ax):
    run = sweep[0].run(1)
    line = qb.plot_regret(run, ax).lines[0]
    assert tuple(line.get_xydata()[-1]) == pytest.approx((4000, run.regret))


def test_a_second_plot_on_the_same_axes_keeps_the_first_in_view(staged, ax):
    qb.plot_regret(staged([90, 110], policy="high"), ax)
    qb.plot_regret(staged([1, 2], policy="low"), ax)
    assert legend(ax) == ["high", "low"]
    assert ax.get_ylim()[1] > 100


def test_final_regret_is_drawn_against_the_rate_with_compares_intervals(sweep, ax):
    cells = sweep.select(problem="wide", policy="uniform")
    rows = qb.compare(cells)
    points = qb.plot_noise(cells[::-1], ax).lines[0].get_xydata()
    assert points.tolist() == [[float(row["noise"]), row["mean_regret"]] for row in rows]
    assert bars(ax.collections[0])[:, :, 1].tolist() == [[r["low"], r["high"]] for r in rows]


def test_noise_that_has_no_rate_is_placed_by_name(ax):
    noise = ["none", "readout"]
    problems = [qb.MultiArmedBandit([0.2, 0.7])]
    results = qb.run_experiment(qb.Experiment(problems, ["uniform"], noise=noise, runs=1), jobs=1)
    qb.plot_noise(results, ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == noise
    assert ax.lines[0].get_linestyle() == "None"


def test_the_gap_plot_joins_only_problems_of_one_shape(sweep, ax):
    cells = sweep.select(policy="qucb", noise="0.001")
    points = np.concatenate([line.get_xydata() for line in qb.plot_gap(cells, ax).lines])
    assert points.tolist() == [
        [g, c.mean_regret] for g, c in zip((0.1, 0.2, 0.3), cells, strict=True)
    ]
    assert legend(ax)[:2] == ["2 arms of 1 qubit", "2 arms of 2 qubits, 3 CX an iterate"]


def test_the_horizon_plot_gives_each_slope(staged, ax):
    cells = [
        staged(scale * horizon**power * STEADY, policy=name, horizon=horizon)
        for name, scale, power in (("root", 0.1, 0.5), ("line", 0.01, 1), ("none", 0, 1))
        for horizon in (10**3, 10**4, 10**6)
    ]
    qb.plot_horizon(cells, ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "symlog")
    assert [text.partition(" [")[0] for text in legend(ax)] == [
        "root: slope 0.50",
        "line: slope 1.00",
        "none: no slope",
    ]
    assert ax.lines[3].get_ydata()[[0, -1]] == pytest.approx([0.1 * 1e3**0.5, 100])


def test_pulls_are_drawn_by_name_with_the_best_arm_first(sweep, ax):
    cell = sweep[0]
    assert qb.plot_pulls(cell, ax).lines[0].get_xdata() == pytest.approx(cell.pulls.mean(0)[::-1])
    assert [t.get_text() for t in ax.get_yticklabels()] == ["better\nmean 0.6", "worse\nmean 0.5"]


def test_the_intervals_of_two_arms_pulls_mirror_each_other(sweep, ax):
    better, worse = bars(qb.plot_pulls(sweep[0], ax).collections[0])[:, :, 0]
    assert better + worse[::-1] == pytest.approx(sweep[0].horizon)


def test_the_least_played_of_many_arms_share_a_row(ax):
    problems = [qb.MultiArmedBandit(np.linspace(0.1, 0.9, 30))]
    results = qb.run_experiment(
        qb.Experiment(problems, ["uniform"], horizons=[900], runs=2), jobs=1
    )
    assert sum(qb.plot_pulls(results, ax).lines[0].get_xdata()) == pytest.approx(900)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert (names[0], names[-1]) == ("arm 29\nmean 0.9", "23 others")


def test_the_timeline_has_a_bar_for_each_estimate(sweep, ax):
    run = sweep[0].run(0)
    qb.plot_stages(run, ax, arm_names=["_$\\broken{$", "b"])
    assert sum(map(len, ax.containers)) == sum(stage.estimate is not None for stage in run.stages)
    assert "broken" in legend(ax)[0]
    ax.figure.savefig(io.BytesIO())  # would fail if the name were read as mathtext


@pytest.fixture
def mapped(staged):
    """Ratios to the better of two rivals, which is not the same one everywhere."""
    ratios = {"wide": (0.5, 2, 4), "narrow": (0.1, 0.2, 0.4), "middle": (0.25, 0.99, 3)}
    cells = []
    for problem, row in ratios.items():
        for noise, ratio, rivals in zip(RATES, row, ((10, 30), (30, 10), (10, 20)), strict=True):
            cells.append(staged(10 * ratio * STEADY, "qucb", problem, noise))
            for name, regret in zip("ab", rivals, strict=True):
                cells.append(staged(regret * STEADY, "uniform", problem, noise, policy=name))
    return cells


def test_the_map_divides_by_the_best_classical_policy_and_hatches_a_tie(mapped, ax):
    mesh, hatched, _ = qb.plot_advantage(mapped, "qucb", ax).collections
    expected = [[0.1, 0.2, 0.4], [0.25, 0.99, 3], [0.5, 2, 4]]
    assert np.asarray(mesh.get_array()) == pytest.approx(np.array(expected))
    assert [path.vertices[0].tolist() for path in hatched.get_paths()] == [[1, 1]]
    assert legend(ax) == ["wins", "undecided", "loses", "unconfirmed"]
    assert "under the same noise" in " ".join(ax.get_title("left").split())


def test_a_cell_that_was_not_run_stays_empty(mapped, ax):
    mesh = qb.plot_advantage(mapped[1:], "qucb", ax).collections[0]
    assert np.argwhere(mesh.get_array().mask).tolist() == [[2, 0]]


def test_the_break_even_rate_stands_above_each_column(mapped, ax):
    qb.plot_break_even(mapped, "qucb", ax)
    assert [text.get_text() for text in ax.texts[-3:]] == ["over\n0.01", "1e-3", "3e-4"]
    counts = [int(label.get_text().split()[0]) for label in ax.get_xticklabels()]
    assert 0 == counts[0] < counts[1] < counts[2]


def test_a_policy_has_one_colour_in_all_of_a_studys_figures(sweep):
    def colours(plot, cells):
        lines = plot(cells, Figure().add_subplot()).lines
        return {(line.get_label().split(",")[0], line.get_color()) for line in lines}

    narrow = sweep.select(problem="narrow")
    expected = colours(qb.plot_noise, narrow)
    assert len(expected) == len(dict(expected)) == len({colour for _, colour in expected}) == 2
    assert colours(qb.plot_regret, narrow[::-1]) == colours(qb.plot_pulls, narrow) == expected
    assert colours(qb.plot_regret, narrow[-1]) < expected


@pytest.fixture
def tagged(staged):
    return [
        staged(size * depth * STEADY, tags={"size": size, "depth": depth, "half": size / 2})
        for size, depth in ((4, 1), (2, 1), (2, 3), (4, 3))
    ]


def named_by_tags(cells):
    for cell in cells:
        cell.problem = str(cell.tags)
    return cells


def test_regret_is_drawn_against_a_tag_with_a_line_for_each_other_setting(tagged, ax):
    plot_tag(named_by_tags(tagged), "size", ax, spread="std", yscale="log")
    assert legend(ax) == ["depth 1", "depth 3"]
    assert ax.lines[1].get_xydata() == pytest.approx(np.array([[2, 6], [4, 12]]))
    assert bars(ax.collections[0])[0, 1, 1] == pytest.approx(2 + 2 * STEADY.std(ddof=1))
    assert (ax.get_xlabel(), ax.get_yscale()) == ("size", "log")
    with pytest.raises(qb.InputError, match="did you mean 'size'"):
        plot_tag(tagged, "sise", ax)


def test_tags_that_are_not_numbers_are_placed_by_name(staged, ax):
    cells = [staged(STEADY, tags=tags) for tags in ({"kind": "smooth"}, {"kind": 3}, {})]
    plot_tag(named_by_tags(cells), "kind", ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["smooth", "3"]


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        (lambda s, ax: qb.plot_advantage(s.select(policy="qucb"), "qucb", ax), "classical policy"),
        (lambda s, ax: qb.plot_advantage(s.select(problem="wide"), "qucb", ax), "different gaps"),
        (lambda s, ax: qb.plot_advantage(s, "qucv", ax), "did you mean 'qucb'"),
        (lambda s, ax: qb.plot_break_even(s.select(noise="0.01"), "qucb", ax), "three or more"),
        (lambda s, ax: qb.plot_break_even(s.select(problem="wide"), "qucb", ax), "differ in CX"),
        (lambda s, ax: qb.plot_horizon(s, ax), "two or more horizons"),
        (lambda s, ax: plot_tag(s, "size", ax), "has tags"),
        (lambda s, ax: qb.plot_noise(s, ax, yscale="cubic"), "yscale"),
        (lambda s, ax: qb.plot_pulls(s, ax), "one problem"),
        (lambda s, ax: qb.plot_regret([], ax), "no cells"),
        (lambda s, ax: qb.plot_regret(s, ax, spread="band"), "spread"),
        (lambda s, ax: qb.plot_stages(s[0], ax), "one run"),
        (lambda s, ax: qb.plot_stages(s[-1].run(0), ax), "no stages"),
    ],
)
def test_a_plot_that_does_not_suit_the_cells_says_why(sweep, ax, plot, cause):
    with pytest.raises(qb.InputError, match=cause):
        plot(sweep, ax)
