"""Saved pictures and the report: what is drawn, and that all of it can be read."""

import copy
import html
import json
import re
import warnings
from functools import partial
from itertools import combinations, count
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import qbandits as qb
from qbandits.reports import canvas, report, style
from qbandits.reports.comparison import verdict
from qbandits.reports.report import run_page
from qbandits.reports.standings import standings

STEADY = np.linspace(0.9, 1.1, 100)
LONG = "_$\\broken{$ <b>WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW and some more words "


def assert_readable(figure):
    """No text leaves the figure or touches another, and none lies on any axes."""
    boxes = []
    for ax in figure.axes:
        titles = [text for text in ax.get_children() if is_title(text, ax)]
        labels = [ax.xaxis.label, ax.yaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels()]
        parts = [ax, *titles, *(label for label in labels if label.get_text()), ax.get_legend()]
        assert titles
        boxes += [(part, part.get_window_extent()) for part in parts if part]
    for part, box in boxes:
        assert figure.bbox.contains(*box.min), part
        assert figure.bbox.contains(*box.max), part
    for (first, one), (second, other) in combinations(boxes, 2):
        is_slanted = getattr(first, "get_rotation", int)() % 90
        assert is_slanted or not one.overlaps(other), (first, second)


def is_title(artist, ax):
    return isinstance(artist, Text) and artist.get_text() == ax.get_title("left")


def renamed(cells):
    copies = [copy.copy(cell) for cell in cells]
    for cell in copies:
        cell.problem, cell.policy, cell.noise = (
            LONG + cell.problem,
            LONG + cell.policy,
            LONG + cell.noise,
        )
    return copies


@pytest.mark.parametrize("long_names", [False, True])
def test_every_kind_of_panel_is_readable_at_column_width(sweep, long_names):
    cells = renamed(sweep) if long_names else list(sweep)
    kinds = report._kinds(cells, report.Choices(), report.Answers(None, []))
    panels = [kind.panels[0] for kind in kinds if kind.panels]
    assert len(panels) == 7
    with mpl.rc_context(canvas._SETTINGS):
        figure = canvas.lay_out(panels)
        figure.draw_without_rendering()
        assert_readable(figure)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_plots_on_a_users_own_axes_are_readable(sweep, layout):
    figure = Figure(figsize=(9, 3.5), layout=layout)
    left, right = figure.subplots(1, 2)
    qb.plot_regret(sweep.select(problem="wide"), left)
    qb.plot_noise(sweep, right)
    FigureCanvasAgg(figure).draw()
    assert_readable(figure)


def test_a_legend_too_long_for_the_figure_is_cut_with_a_warning(staged):
    cells = [staged([1], policy=f"{'long ' * 9}{index}") for index in range(40)]
    with pytest.warns(qb.QBanditsWarning, match="of 40 lines"):
        ax = qb.plot_regret(cells, Figure().add_subplot())
    FigureCanvasAgg(ax.figure).draw()
    assert_readable(ax.figure)


@pytest.mark.parametrize(
    ("limits", "first", "last"),
    [
        ((0, 0.3), "0", "0.3"),
        ((0, 2e6), "0", "2×10⁶"),  # noqa: RUF001
        ((1e9, 1e9 + 10), "1,000,000,000", "1,000,000,010"),
    ],
)
def test_ticks_are_plain_numbers_that_differ(limits, first, last):
    ax = Figure().add_subplot()
    style.linear_axis(ax, "y", *limits)
    texts = [label.get_text() for label in ax.get_yticklabels()]
    assert (texts[0], texts[-1]) == (first, last)


def test_lines_differ_without_their_colours():
    looks = [style.line_style(index, 20) for index in range(20)]
    assert len({(look["linestyle"], look["marker"]) for look in looks}) == 20


@pytest.mark.parametrize(("means", "horizon", "runs"), [([0.5, 0.5], 1, 1), ([0.5], 900, 2)])
def test_a_study_without_regret_can_be_drawn(means, horizon, runs, drawn):
    problems = [qb.MultiArmedBandit(means)]
    experiment = qb.Experiment(problems, ["uniform"], horizons=[horizon, 1000], runs=runs)
    results = qb.run_experiment(experiment, jobs=1)
    with warnings.catch_warnings(action="error"):
        saved = report.save_figures(results, Path(), ["png"])
        for ax in drawn.values():
            ax.figure.draw_without_rendering()
    assert "mean regret is 0." in saved.report.read_text("utf-8")


def test_files_are_one_column_wide_and_named_by_kind(cli):
    problems = [qb.MultiArmedBandit([0.6 - gap, 0.6], name=f"../<b>{gap}") for gap in (0.1, 0.2)]
    qb.run_experiment(qb.Experiment(problems, ["uniform"], horizons=[99], runs=2), "out", jobs=1)
    saved = json.loads(cli("plot out --format png --json")[1])
    names = [Path(path).name for path in saved["files"]]
    assert names == ["gap.png", "regret.png", "regret-log.png", "pulls.png"]
    for path in saved["files"]:
        with Image.open(path) as image:
            assert image.width / image.info["dpi"][0] == pytest.approx(3.4, abs=0.01)
    page = Path(saved["report"]).read_text("utf-8")
    assert page.index('class="verdict"') < page.index("<img") < page.index("<table")
    assert "<b>" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.parametrize("kind", canvas.FORMATS)
def test_the_same_cells_give_the_same_bytes(staged, kind):
    panel = canvas.Panel(partial(qb.plot_regret, staged([1, 2])))
    content = canvas.rendered([panel], [kind])[kind]
    assert content == canvas.rendered([panel], [kind])[kind]
    assert b"/Type3" not in content  # journals refuse such fonts


def test_panels_that_are_left_out_are_counted_and_can_be_had(staged, monkeypatch, drawn):
    monkeypatch.setattr(report, "_MOST_PANELS", 1)
    cells = [staged([1, 2], "uniform", problem) for problem in ("narrow", "wide")]
    saved = report.save_figures(cells, Path(), ["png"])
    assert saved.left_out == {"regret": 1, "regret-log": 1}
    assert "Not drawn: 1 more" in saved.report.read_text("utf-8")
    whole = report.save_figures(cells, Path(), ["svg"], report.Choices(separate=True))
    assert (whole.left_out, whole.report, len(whole.files)) == ({}, None, 4)


def test_chinese_and_japanese_use_an_installed_font(staged):
    name = "看涨期权 プット"
    if not all(map(style._family_with, name)):
        pytest.skip("needs a font with Chinese and Japanese letters")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each letter that it lacks
        ax = qb.plot_regret(staged([1, 2], policy=name), Figure().add_subplot())
        ax.figure.savefig("plot.png")
    assert ax.get_legend().get_texts()[0].get_text() == name


def test_without_such_a_font_there_is_one_warning_and_names_still_differ(
    staged, monkeypatch, drawn
):
    monkeypatch.setattr(style, "_other_families", list)
    monkeypatch.setattr(style, "_family_with", style._family_with.__wrapped__)
    cells = [staged([1, 2], "uniform", policy=name) for name in ("甲", "乙")]
    with pytest.warns(qb.QBanditsWarning, match="install Noto Sans CJK") as caught:
        saved = report.save_figures(cells, Path(), ["png"])
    assert len(caught) == 1
    assert "甲" in saved.report.read_text("utf-8")
    with pytest.warns(qb.QBanditsWarning):
        assert style.plain("甲") != style.plain("乙")


def test_the_verdict_says_what_the_intervals_support(staged):
    def said(*cells):
        return verdict(standings(cells))

    rival, other = (staged(10 * STEADY, "uniform", noise=noise) for noise in ("0.001", "0.01"))
    assert said(staged(2 * STEADY), rival).startswith("qucb beats uniform, the best classical")
    assert "0.200 times its regret (95% interval [0.1" in said(staged(2 * STEADY), rival)
    assert "qucb loses to uniform" in said(staged(20 * STEADY), rival)
    assert "is undecided against" in said(staged(9.9 * STEADY), rival)
    assert "(one run)" in said(staged([1]), rival)
    assert "“paper” accounting" in said(staged(STEADY, accounting="paper"), rival)
    mixed = staged(2 * STEADY), staged(30 * STEADY, noise="0.01"), staged(40 * STEADY, policy="bad")
    assert re.match(
        "qucb, the best of 2 .* 1 of 2 settings and loses to it in 1", said(*mixed, rival, other)
    )
    assert "cannot show an advantage" in said(staged(STEADY), other)
    assert "in each of 2 settings" in said(mixed[0], staged(STEADY, noise="0.01"), rival, other)


def test_without_a_rival_the_verdict_gives_the_worst_that_noise_does(staged):
    cells = [staged(STEADY), staged(3 * STEADY, noise="0.01"), staged(2 * STEADY, noise="0.0001")]
    cells[0].noise = "none"
    assert "under 0.01, noise gives 3.00 times the noiseless" in verdict(standings(cells))


@pytest.mark.parametrize("policy", ["qucb", "uniform"])
def test_a_runs_report_opens_with_its_regret_and_a_picture(sweep, policy):
    cell = sweep.select(policy=policy)[0]
    page = html.unescape(run_page(cell, 1, []))
    assert f"Run 1 of {policy} on narrow ended with a regret of {cell.regrets[1]:.0f} " in page
    assert "<img" in page


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each picture that is saved, by its name. Its files hold the picture's number."""
    axes, numbers = {}, count()

    def save(folder, name, panels, *args, **kwargs):
        panels[0].draw(axes.setdefault(name, Figure().add_subplot()))
        return canvas.save_picture(folder, name, panels, *args, **kwargs)

    def rendered(panels, kinds, across=False):
        return dict.fromkeys(kinds, b"%d" % next(numbers))

    monkeypatch.setattr(report, "save_picture", save)
    monkeypatch.setattr(canvas, "rendered", rendered)
    return axes


def small_study(**settings):
    problems = [qb.MultiArmedBandit([0.2, 0.8])]
    experiment = qb.Experiment(problems, ["uniform", "adaucb"], horizons=[99], runs=2, **settings)
    return qb.run_experiment(experiment, "out", jobs=1)


def test_plot_draws_the_chosen_policies_spread_and_scale_and_keeps_every_row(cli, drawn):
    small_study()
    assert cli("plot out --policy adaucb --spread std --yscale log")[0] == 0
    ax = drawn["regret"]
    assert ([line.get_label() for line in ax.lines], ax.get_yscale()) == (["adaucb"], "log")
    assert "standard deviation" in ax.get_title("left")
    assert "uniform" in Path("out/report.html").read_text("utf-8")
    assert "did you mean 'adaucb'" in cli("plot out --policy adaucv")[2]


def test_a_noiseless_rival_is_a_level_line_across_the_rates(drawn):
    results = small_study(noise=["0.001,0.003", "0.01,0.03"], rivals=["adaucb"])
    report.save_figures(results, Path(), ["pdf"])
    level = drawn["noise"].lines[-1]
    assert level.get_label() == "adaucb, no noise"
    assert list(level.get_ydata()) == [results.select(noise="none")[0].mean_regret] * 2


def test_a_pdf_is_drawn_again_with_its_png_and_other_old_pictures_are_named(staged, drawn):
    cells = [staged([1, 2], "uniform", problem) for problem in ("narrow", "wide")]
    report.save_figures(cells, Path(), ["pdf"], report.Choices(separate=True))
    with pytest.warns(qb.QBanditsWarning, match="older pictures.*regret-2.pdf, regret-log-2.pdf"):
        report.save_figures(cells, Path(), ["png"])
    assert Path("regret.pdf").read_bytes() == Path("regret.png").read_bytes()


def test_plotting_never_writes_through_a_link(cli, drawn):
    small_study()
    Path("notes").write_text("mine")
    for name, target in (("report.html", "notes"), ("regret.pdf", "notes"), ("regret.png", "new")):
        Path("out", name).symlink_to(Path(target).absolute())
    assert cli("plot out --format png")[0] == 0
    assert (Path("notes").read_text(), Path("new").exists()) == ("mine", False)
    assert not any(path.is_symlink() for path in Path("out").iterdir())


def test_policies_that_stop_are_reported_by_their_calls_and_not_by_regret(cli, drawn):
    assert "mean calls" in cli("run --means 0.1 0.9 --policy toptwo --runs 2 --out out --jobs 1")[1]
    assert set(drawn) == {"calls"}
    assert "regret" not in Path("out/report.html").read_text("utf-8")
    assert json.loads(cli("compare out --json")[1])["rows"][0]["unfinished"] == 0
    assert "accounting" in cli("compare out --format latex")[1]
    assert cli("compare out --baseline toptwo")[0] == 2


def test_one_problem_over_several_rates_gets_its_break_even(staged, drawn):
    cells = [staged(10 * STEADY, "uniform", noise=noise) for noise in ("0.001", "0.01")]
    cells += [staged(5 * STEADY), staged(20 * STEADY, noise="0.01")]
    page = report.save_figures(cells, Path(), ["png"]).report.read_text("utf-8")
    assert "up to a two-qubit error rate of 0.0032" in page
    assert next(iter(drawn)) == "break-even"
