import csv
import io
import json
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt
from support import write

import qbandits as qb
from qbandits.reports.comparison import summary_table

STEADY = np.linspace(0.9, 1.1, 100)
NAMES = [
    "a|b",
    "*x* _y_ `z` ~~w~~",
    "<b>&amp;</b>",
    "[l](u)",
    "=1+1",
    "50% $x^2$ #1 {a}_b \\input{c} ~",
    "a--b",
    'say "it", twice',
    "δ ≤ 10⁻³ × µ",  # noqa: RUF001
    "Müller “é”",
]


@pytest.fixture
def cells(staged):
    return [
        staged(10 * STEADY),
        staged(80 * STEADY, "uniform", policy="weak"),
        staged(40 * STEADY, "uniform", policy="strong"),
        staged(10 * STEADY, noise="0.01"),
        staged(5 * STEADY, "uniform", noise="0.01", policy="weak"),
        staged(50 * STEADY, "uniform", noise="0.01", policy="strong"),
    ]


def test_the_baseline_is_the_best_classical_policy_of_each_setting(cells):
    rows = qb.compare(cells)
    assert [row["baseline"] for row in rows] == ["strong"] * 3 + ["weak"] * 3
    assert [row["ratio"] for row in rows] == pytest.approx([0.25, 2, 1, 2, 1, 10])
    assert [row["outcome"] for row in rows] == ["wins", "loses", None, "loses", None, "loses"]
    for row in rows:
        assert row["low"] < row["mean_regret"] < row["high"] < row["worst_case_high"]
        assert row["ratio_low"] <= row["ratio"] <= row["ratio_high"]


def test_any_policy_can_be_the_baseline(cells):
    assert [row["ratio"] for row in qb.compare(cells, "qucb")][:3] == pytest.approx([1, 8, 4])
    with pytest.raises(qb.InputError, match="did you mean 'strong'"):
        qb.compare(cells, "strng")


def test_a_named_baseline_with_several_deltas_is_matched_by_delta(staged):
    cells = [
        staged(scale * STEADY, policy=policy, delta=delta)
        for policy, delta, scale in (("a", 0.1, 1), ("a", 0.2, 2), ("b", 0.1, 3), ("b", 0.2, 4))
    ]
    assert [row["ratio"] for row in qb.compare(cells, "a")] == pytest.approx([1, 1, 3, 2])
    assert [row["ratio"] for row in qb.compare(cells, "a,delta=0.2")][2] == pytest.approx(1.5)


def test_an_interval_does_not_depend_on_what_else_is_compared(cells):
    assert qb.compare(cells[::-1])[::-1] == qb.compare(cells)
    assert qb.compare(cells[0])[0]["high"] == qb.compare(cells)[0]["high"]


def test_different_things_of_one_name_are_not_compared(staged):
    other_problem, other_noise = staged(STEADY, problem="wide"), staged(STEADY, noise="0.01")
    other_problem.problem, other_noise.noise = "narrow", "0.001"
    for cell, cause in ((other_problem, "problems named 'narrow'"), (other_noise, "noise models")):
        with pytest.raises(qb.InputError, match=f"different {cause}"):
            qb.compare([cell, staged(STEADY, "uniform")])


def test_a_terminals_table_gives_what_all_cells_share_once(cells):
    table = summary_table(cells)
    assert table.title.endswith("problem: narrow; horizon: 4,000; runs: 100")
    assert table.header[:4] == ["cell", "policy", "noise", "mean regret"]
    assert table.rows[4][:4] == (4, "weak", "0.01", "5.00")


def test_what_does_not_exist_is_none_and_the_note_says_why(staged):
    single = qb.compare([staged([3]), staged([6], "uniform")])
    limits = [single[0][key] for key in ("low", "high", "ratio_low", "ratio_high")]
    assert (limits, single[0]["ratio"], single[0]["outcome"]) == ([None] * 4, 0.5, "undecided")
    assert "One run has no interval" in str(single)
    perfect = qb.compare([staged([3, 4]), staged([0, 0], "uniform")])
    assert perfect[0]["ratio"] is None
    assert "baseline without regret" in str(perfect)
    assert "No classical policy" in str(qb.compare(staged([3, 4])))


@pytest.mark.parametrize("wrong", [[], None, 3, [1], {"a": 1}])
def test_other_things_are_refused(wrong):
    with pytest.raises(qb.InputError, match="cells"):
        qb.compare(wrong)


@pytest.fixture
def named(staged):
    return qb.compare([staged([1, 2], policy=name) for name in NAMES])


def test_names_stay_text_in_markdown(named):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(named.to_markdown())
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert {"".join(part.content for part in cell) for cell in cells} >= set(NAMES)


def test_names_stay_text_in_csv_and_html(named):
    rows = list(csv.DictReader(io.StringIO(named.to_csv())))
    assert [row["policy"] for row in rows] == [n.replace("=1", "'=1") for n in NAMES]
    assert float(rows[0]["high"]) == named[0]["high"]
    assert "<b>" not in named._repr_html_()
    assert list(named.to_pandas()["policy"]) == NAMES


def test_names_stay_text_in_latex(named):
    table = named.to_latex()
    assert r"50\% \$x\textasciicircum{}2\$ \#1 \{a\}\_b \textbackslash{}input\{c\}" in table
    assert r"\delta" in table
    assert "Müller" in table
    assert all(rule in table for rule in (r"\toprule", r"\midrule", r"\bottomrule"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_table_compiles(named):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    write("table.tex", start + named.to_latex() + r"\end{document}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "table"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_the_command_gives_what_python_gives(cli):
    experiment = qb.Experiment(
        [qb.MultiArmedBandit([0.3, 0.6])], ["qucb", "uniform"], horizons=[3000], runs=4
    )
    rows = qb.compare(qb.run_experiment(experiment, "out", jobs=1))
    assert json.loads(cli("compare out --json")[1])["rows"] == rows == qb.compare("out")
    assert cli("compare out")[1] == rows.to_markdown()
    assert cli("compare out --format LaTeX")[1] == rows.to_latex()
    assert cli("compare out --format csv")[1] == rows.to_csv()
    assert cli("compare out --baseline nobody")[0] == cli("compare nowhere")[0] == 2
