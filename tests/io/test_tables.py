import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import write

import qbandits as qb
from qbandits._base import limits
from qbandits._base.errors import collect_notices
from qbandits.cli import flags
from qbandits.cli.parser import build_parser

pytestmark = pytest.mark.filterwarnings("error::qbandits.QBanditsWarning")
ACTIONS = [[0.6, 0.8], [1.0, 0.0], [0.28, 0.96]]
MEANS = pytest.approx({"a": 0.4, "b": 0.5})


def means(source, **options):
    return {arm.name: arm.mean for arm in qb.load_arms(source, **options)}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    "text",
    [
        "arm,p\na,0.4\nb,0.5",
        "Variant;Conversion rate (%)\na;40,0\nb;50",
        "armName,meanReward,std\na,40%,1\nb,50 %,1",
        "name,mean\na,2/5\nb,\xbd",
        "name,ctr (percent)\na,40\nb,50",
        "arm,outcome,count\na,0b00,6\na,0b01,4\nb,0x1,2\nb,0x0,2",
        "```csv\nname,mean\na,\uff10\uff0e\uff14\nb,0.5\n```",
        ",mean\na,0.4\nb,0.5",
        "Mean reward\nmachine,mean\na,0.4\nb,0.5",
        ",id,name,mean,p\n0,7,a,0.4,0.01\n1,8,b,0.5,0.02",
        "arm,outcome,prob\na,0,3/5\na,1,2/5\nb,0.2,50%\nb,0.8,50%",
        "name,value,probability\na,0.2,.3333\na,0.4,.3333\na,0.6,.3333\nb,0.5,1",
        "name,value,count\na,0,6\na,1,4\nb,1,2\nb,0,2",
        "time,arm,reward\n1,a,0.3\n2,b,0.5\n3,a,0.5",
        " variant | mean \n---------+------\n a       |  0.4\n b       |  0.5\n(2 rows)",
        "| arm | mean |\n|:--|--:|\n| a | 0.4 |\n| b | 0.5 |",
        '"arm" "mean"\n"1" "a" 0.4\n"2" "b" 0.5',
        '"arm"\t"mean"\n"1"\t"a"\t0.4\n"2"\t"b"\t0.5',
        'arm,reward,count\na,0,"1,200"\na,1,800\nb,0.5,"2,000"',
        "variant,converted\nb,yes\nb,no\na,TRUE\na,TRUE\na,0\na,0\na,0",
    ],
)
def test_arms_in_their_usual_forms(text):
    assert means(write("a.csv", text)) == MEANS


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("name,reward\na,0.4\nb,0.5", "taken as means"),
        ("name,reward,n\na,0.4,10\nb,0.5,20", "taken as means"),
        ("name,value\na,0.3\na,0.5\nb,0.5", "one logged reward"),
        ("name,value,day\na,0.3,7\na,0.5,8\nb,0.5,7", "one logged reward"),
        ("machine,yield\na,0.3\nb,0.5\na,0.5", "'machine' as the arm, 'yield' as the reward"),
        ("arm,reward,weight\na,0,3\na,1,2\nb,0.5,7", "'weight' as the count"),
        ("arm,reward,mean\na,0.8,0.8\nb,0.5,0.5\na,0,0.4", "leaving out 'mean'"),
        ("name,mean (top 10 percent)\na,0.4\nb,0.5", "as the mean; or else"),
        ("name,ctr (Q1 %)\na,40\nb,50", "as percentages"),
        ("name,ctrPct\na,40\nb,50", "as percentages|taken as means"),
        ("group,page,reward\na,x,0.3\nb,x,0.5\na,y,0.5", "'group' as the arm.*out 'page'"),
        ("arm,lift,p\na,0.1,0.4\nb,0.2,0.5", "'p' as the mean, leaving out 'lift'"),
        ("day,arm,reward,count\nMon,a,0,6\nMon,a,1,4\nTue,b,0.5,2", "'count' as the count"),
        ("name,mean (5% trimmed)\na,0.4\nb,0.5", "as the mean"),
        ("name,value,p\na,0.2,.33\na,0.4,.33\na,0.6,.33\nb,0.5,1", "sum to 0.99.*rounded"),
    ],
)
def test_a_guess_about_arms_is_announced(text, notice):
    with pytest.warns(qb.QBanditsWarning, match=notice):
        assert means(write("a.csv", text)) == MEANS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,mean\na,45", "line 2.*reward_range"),
        ("name,mean\na,1/0", "line 2.*not a plain number"),
        ("arm,p,prob\na,0.4,0.5", "twice"),
        ("name,reward,odds\na,0,0.6\na,1,0.4", "'odds' probability"),
        ("name,reward,pct\na,0,60\na,1,40", "'pct' probability"),
        ("name,value,p\na,0,60\na,1,40", "sum to 100.*%"),
        ("name,value,p\na,0,0.5\na,1,0.49", "sum to 0.99"),
        ("name,value,p\na,0,0.3\na,1,0.3\na,2,0.3", "sum to 0.9"),
        ("name,value,p\na,0,0.3333\na,1,0.3333\na,2,0.3321", "sum to 0.9987"),
        ("name,value,p\na,0,1.5\na,1,-0.5", "line 3.*probability"),
        ("times,arm,reward\n1,a,1\n2,b,0\n3,a,0", "'times' may be a count, or number"),
        ("day,arm,n,converted\n1,a,90,5\n1,b,80,8\n2,a,70,7", "totals out of 'n'"),
        ("day,arm,count,revenue\nMon,a,90,5\nMon,b,80,8\nTue,a,70,7", "totals out of 'count'"),
        ("arm,reward,count\na,1,1\nb,0,1\na,0,2\na,0,3", "'count' may be a count, or number"),
        ("arm,mean\na,5\nb,10", "if it is a total.*--trials-column"),
        ("name,page,converted\nAnn,a,1\nBob,a,0\nCy,b,1", "arms' names"),
        ("arm,reward,p\na,1,0.8\na,0,0.8", "if the rows are a log"),
        ("arm,0,1\na,9,1\nb,2,8", "'arm', '0', '1'.*--arm-columns"),
        ("variant,visitors,converted\na,90,5\nb,80,8", "totals out of 'visitors'"),
        ("item,label,reward\n7,1,1\n8,0,0\n7,0,0\n8,1,1", "arms' names"),
        ("arm,reward,size\na,0,1\na,1,2\nb,0,3\nb,1,4", "'size' may count"),
        ("arm,reward,share\na,0,.9\na,1,.1", "'share' probability"),
        ("arm,value,reward\na,0.5,1\na,0.7,0", "twice"),
        ("arm,reward,p\na,1,0.8\na,1,0.8", "if the rows are a log"),
        ("arm,outcome,count\na,101,3\na,011,2", "011 looks like a bit string"),
        ("name,mean,notes\na,0.4,\nb,0,5", "line 3.*decimal comma"),
        ("name,mean,notes\na,0,4\nb,0,5", "line 2.*decimal comma"),
        ("name,mean\na,0.4\nb,0.5\nAll,0.45", "line 4.*summary"),
        ('name,mean,notes\na,0.4,"new\nb,0.5,old', "quote is left open"),
        ("name,value,count\na,0,-1\na,1,2", "counts"),
        ("name,reward\na,1\n,0", "line 3.*name is missing"),
        ("name,reward\na,1\na,", "line 3.*missing"),
        ("day,machine,reward\n1,a,1\n1,b,0\n2,a,0", "'day', 'machine', 'reward'.*--arm-column"),
    ],
)
def test_doubtful_arms_are_refused(text, cause):
    with pytest.raises(qb.InputError, match=f"a.csv.*{cause}"):
        qb.load_arms(write("a.csv", text))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("2,500.25", 2500.25), ("-2.500,125", -2500.125), ("1 200", 1200), ("1,234,567", 1234567)],
)
def test_thousands_marks_that_can_be_nothing_else(cell, value):
    assert means(write("a.csv", f"name;reward\na;{cell}\na;0")) == {"a": value / 2}


def test_means_in_a_table_may_lie_anywhere_in_the_reward_range():
    path = write("a.csv", "name,mean\na,-0.2\nb,3")
    assert means(path, reward_range=(-1, 4)) == pytest.approx({"a": -0.2, "b": 3})
    with pytest.raises(qb.InputError, match=r"line 3.*\[-1, 1\]"):
        qb.load_arms(path, reward_range=(-1, 1))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",0,1\n0,0.6,0.8\n1,1.0,0.0\n2,0.28,0.96", None),
        (",Unnamed: 0,x,y\n0,0,0.6,0.8\n1,1,1,0\n2,2,0.28,0.96", None),
        ('"V1","V2"\n"1",0.6,0.8\n"2",1,0\n"3",0.28,0.96', "123"),
        ("x1,ActionID,x2\n0.6,7,0.8\n1,4,0\n0.28,9,0.96", "749"),
        ("0,1,id\n0.6,0.8,1\n1,0,2\n0.28,0.96,3", "123"),
        ("#,x,y,label\n1,3/5,80%,u\n2,1,0,v\n3,0.28,0.96,w", "uvw"),
        ("id,x,y,note\n1,0.6,0.8,\n2,1,0,\n3,0.28,0.96,", "123"),
        ("x,price index\n0.6,0.8\n1,0\n0.28,0.96", None),
    ],
)
def test_ids_and_names_are_no_coordinates(text, names):
    write("a.csv", text)
    settings = "[[problems]]\nactions = 'a.csv'\ntheta = [0.5, 0.5]"
    (problem,) = qb.load_experiment(write("e.toml", settings)).problems
    assert problem.actions.tolist() == ACTIONS
    assert problem.arm_names == tuple(names or ["arm 0", "arm 1", "arm 2"])


@pytest.mark.parametrize(
    ("text", "notice", "shape"),
    [
        ("0,1\n0.6,0.8\n1.0,0.0", "read as pandas' header", (2, 2)),
        ("0,1\n0.6,0.8\n1,0", "read as an action", (3, 2)),
        ("name,0.5,1.0\na,0.9,0.1\nb,0.2,0.7", "read as the header", (2, 2)),
        ("dose,0.5,1.0\na,0.9,0.1\nb,0.2,0.7", "the action 'dose'", (3, 2)),
        ("2023,2024\n0.9,0.1\n0.2,0.7", "read as an action", (3, 2)),
        ("pm10,co2,notes\n0.9,0.1,ok\n0.2,0.7", "leaving out the text in 'notes'", (2, 2)),
        ("name,x,y\na,1,2\nb,1,0\nc,0,1\nSumme,2,3", "'Summe' looks like a summary", (4, 2)),
        ("name,x,y\na,0.9,0.1\nb,0.2,0.7\n,1.1,0.8", "line 4.*summary", (3, 2)),
        ("x,y,Total\n0.9,0.1,1.0\n0.2,0.7,0.9", "'Total' is read as a coordinate", (2, 3)),
        ("pm25,pm10,on\n0.9,0.1,2024-01-02\n0.2,0.7,2024-01-03", "the text in 'on'", (2, 2)),
        ("1,0.6,0\n2,1,0\n3,0,1", "column 1 looks like ids", (3, 3)),
        ("x,y,part\n0.6,0.8,17\n1,0.1,4\n0,1,90", "column 3 looks like ids", (3, 3)),
    ],
)
def test_a_guess_about_actions_is_announced(text, notice, shape):
    with pytest.warns(qb.QBanditsWarning, match=notice):
        assert qb.load_actions(write("a.csv", text)).shape == shape


@pytest.mark.parametrize("index", [False, True])
def test_frames_read_the_same_directly_and_from_each_kind_of_file(index):
    arms = pd.DataFrame({"arm": ["a", "b"], "mean": [0.4, 0.5]})
    actions = pd.DataFrame(ACTIONS, columns=["x", "y"])
    for frame, read, expected in (
        (arms.set_index("arm") if index else arms, means, MEANS),
        (actions, lambda source: qb.load_actions(source).tolist(), ACTIONS),
    ):
        frame.to_csv("a.csv", index=index)
        frame.to_excel("a.xlsx", index=index, startrow=2, startcol=1)
        for source in (frame, "a.csv", "a.xlsx"):
            assert read(source) == expected


def test_a_frames_missing_name_is_refused():
    frame = pd.DataFrame({"arm": ["a", None], "reward": [1, 0]}).convert_dtypes()
    with pytest.raises(qb.InputError, match="name is missing"):
        qb.load_arms(frame)


def test_a_workbook_is_searched_for_its_table_and_keeps_its_numbers():
    rows = [["name", "mean"], ["a", 1.234], ["b", "1,5"]]
    path = workbook(notes=[["About these arms"]], arms=rows)
    assert means(path, reward_range=(0, 2)) == pytest.approx({"a": 1.234, "b": 1.5})
    with pytest.warns(qb.QBanditsWarning, match="sheet 'old' is read"):
        qb.load_arms(workbook(old=rows, new=rows), reward_range=(0, 2))


def test_a_workbook_that_cannot_be_read_is_refused(monkeypatch):
    with zipfile.ZipFile("other.xlsx", "w") as archive:
        archive.writestr("note.txt", "name,mean")
    with pytest.raises(qb.InputError, match="no readable"):
        qb.load_arms("other.xlsx")
    with pytest.raises(qb.InputError, match="old or encrypted"):
        qb.load_arms(write("a.xls", "\xd0\xcf\x11\xe0\x00", "latin-1"))
    path = workbook(arms=[["name", "mean"], ["a", "=1/2"]])  # never calculated
    with pytest.raises(qb.InputError, match=r"line 2.*missing"):
        qb.load_arms(path)
    for limit in ("WORKBOOK_CELLS", "WORKBOOK_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 3)
            with pytest.raises(qb.InputError, match="past the limit"):
                qb.load_arms(path)


EVENTS = "day,shop,page,seen,bought\n1,x,a,10,3\n1,x,b,4,2\n2,y,a,10,5\n2,y,b,2,1"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (EVENTS, {"arm_column": "page", "reward_column": "bought", "trials_column": "seen"}),
        (
            "My study\nPage;Gain;Users\na;0;6\na;1;4\nb;0,5;2",
            {"arm_column": "page", "reward_column": "gain", "count_column": "users"},
        ),
        ("arm,reward,probability\na,0.8,0.9\nb,0.5,0.1\na,0,0.9", {"reward_column": "reward"}),
        ("week,a,b,note\n1,0.3,0.5,x\n2,0.5,,y\n3,0.4,NA,z", {"arm_columns": ["a", "b"]}),
        ("n,a,b\n10,3,5\n10,5,5", {"arm_columns": ["a", "b"], "trials_column": "n"}),
        ('n,a,b\n"2,000",800,"1,000"', {"arm_columns": ["a", "b"], "trials_column": "n"}),
        ("name,id,ctr\nx,a,0.4\ny,b,0.5", {"arm_column": "id"}),
    ],
)
def test_columns_are_named_in_python_by_flags_and_in_files(text, named):
    assert means(write("a.csv", text), **named) == MEANS
    keys = "".join(f"\n{key} = {value!r}" for key, value in named.items())
    path = write("e.toml", f"[[problems]]\narms = 'a.csv'{keys}")
    (from_file,) = qb.load_experiment(path).problems
    words = [w for key, v in named.items() for w in (flags.spelled(key), *np.ravel(v).tolist())]
    (from_flags,) = flags.problems(build_parser().parse_args(["run", "--arms", "a.csv", *words]))
    for problem in (from_file, from_flags):
        assert dict(zip(problem.arm_names, problem.means, strict=True)) == MEANS


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({}, "'day', 'shop', 'page', 'seen', 'bought'.*--trials-column"),
        ({"reward_column": "bought"}, "arms' names"),
        ({"arm_column": "pages", "reward_column": "seen"}, "no column is called 'pages'.*'page'"),
        ({"arm_column": "page", "reward_column": "page"}, "named twice"),
        ({"arm_column": "page", "reward_column": "shop"}, "line 2, column 'shop'"),
        ({"arm_column": "page", "reward_column": "seen", "trials_column": "bought"}, "10 in 3"),
        ({"arm_column": "page", "arm_columns": ["seen"]}, "either"),
        ({"count_column": "day", "trials_column": "seen"}, "either"),
    ],
)
def test_named_columns_that_do_not_fit_are_refused(named, cause):
    with pytest.raises(qb.InputError, match=cause), collect_notices():
        qb.load_arms(write("a.csv", EVENTS), **named)


def test_a_long_log_agrees_with_pandas_whatever_interrupts_its_rows():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.choice(list("abc"), 3000), "reward": rng.integers(9, size=3000)})
    log["reward"] /= 8
    expected = pytest.approx(dict(log.groupby("arm")["reward"].mean()))
    lines = log.to_csv(index=False, sep=";", decimal=",").split("\n")
    lines[700:700] = ["", ";"]
    assert means(log) == means(write("a.csv", "\n".join(lines))) == expected
    with pytest.raises(qb.InputError, match="line 2403: 3 cells"):
        qb.load_arms(write("a.csv", "\n".join([*lines[:2401], "a", "b;1;0", *lines[2401:]])))
    lines[2500] = "b;1/0;;"
    with pytest.raises(qb.InputError, match=r"line 2501.*'1/0'"):
        qb.load_arms(write("a.csv", "\n".join(lines)))


def test_a_frames_numbered_columns_are_arms_and_no_row_is_their_header():
    assert means(pd.DataFrame([[1, 0], [0, 0]]), arm_columns=[0, 1]) == {"0": 0.5, "1": 0}


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("arm,reward\n" + "a,0\nb,1\nTotal,1\n" * 2, "line 4: 'Total' looks like a summary"),
        ("arm,mean\na,0.4\nb,0.5\nGesamt,0.45", "'Gesamt' looks like a summary"),
        ("arm,mean\na,0.4\nb,0.5\nNULL,0.42", "'NULL' looks like a summary"),
        ("arm,reward\na,0\na,1\na Total,1\nb,0", "'a Total' looks like a summary"),
        ("arm,reward\na,0\na,1\nNA,1", "not as a missing one"),
        ("name,mean,std\na,0.4,0.1\nb,0,5", "line 3.*decimal comma"),
        ("name,reward,notes\na,1,ok\na,0,5\nb,0,ok", "line 3.*decimal comma"),
    ],
)
def test_a_row_that_may_be_something_else_is_announced(text, notice):
    with pytest.warns(qb.QBanditsWarning, match=notice):
        qb.load_arms(write("a.csv", text))


def test_a_middle_arm_or_action_is_no_summary():
    assert len(qb.load_arms(write("a.csv", "arm,mean\nlow,0.2\nhigh,0.6\nmid,0.4"))) == 3
    assert len(qb.load_actions(write("a.csv", "x,y\n0.25,0.75\n0.75,0.25\n0.5,0.5"))) == 3


def test_a_row_of_totals_is_no_reward_of_each_column():
    with pytest.raises(qb.InputError, match=r"line 4.*summary"):
        qb.load_arms(write("a.csv", "day,a,b\n1,1,0\n2,1,1\nTotal,2,1"), arm_columns=["a", "b"])


def test_a_name_that_each_event_has_to_itself_is_no_arm():
    path = write("a.csv", "name,variant,converted\nAnn,a,1\nBob,a,0\nCy,b,1")
    with pytest.warns(qb.QBanditsWarning, match="'variant' as the arm"):
        assert means(path) == {"a": 0.5, "b": 1}


def test_two_spellings_of_an_arm_are_announced():
    with pytest.warns(qb.QBanditsWarning, match=r"'new' and 'NEW\.' are read as two arms"):
        qb.load_arms(write("a.csv", "arm,reward\nnew,1\nnew,0\nNEW.,1"))


def test_pandas_summaries_are_read_or_refused():
    log = pd.DataFrame({"arm": list("aaaaabb"), "reward": [1, 1, 0, 0, 0, 1, 0]})
    assert means(log.groupby("arm")["reward"].describe()) == MEANS
    assert means(log.value_counts()) == means(log.groupby("arm").describe()) == MEANS
    tally = log.groupby(["arm", "reward"], as_index=False).size()
    with pytest.raises(qb.InputError, match="'size' may count"):
        qb.load_arms(tally)
    assert means(tally, count_column="size") == MEANS


def test_a_workbooks_percent_cells_and_odd_spaces():
    book = openpyxl.Workbook()
    for row in [("name", "reward (%)"), ("a b", 0.3), ("a\xa0b", 50), ("c\u200b", 0.5), ("c", 0.5)]:
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save("book.xlsx")
    assert means("book.xlsx") == pytest.approx({"a b": 0.4, "c": 0.005})


def test_the_columns_of_actions_can_be_named():
    write("a.csv", "part,y,cost,x\n7,0.8,5,0.6\n4,0,2,1\n9,0.96,1,0.28")
    assert qb.load_actions("a.csv", action_columns=["x", "y"]).tolist() == ACTIONS
    words = "run --actions a.csv --action-columns x y --arm-column part --theta 0.5 0.5"
    (problem,) = flags.problems(build_parser().parse_args(words.split()))
    assert (problem.actions.tolist(), problem.arm_names) == (ACTIONS, ("7", "4", "9"))
    with pytest.raises(qb.InputError, match="the columns are 'part', 'y'"):
        qb.load_actions("a.csv", action_columns=["x", "z"])


def test_the_captions_are_shipped_with_their_counts():
    arms = qb.load_arms("captions-610")
    assert len(arms) == 6
    assert arms[0].mean == pytest.approx((1558 + 1547 / 2) / (1558 + 1547 + 1657))
