import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write

import qbandits as qb

pytestmark = pytest.mark.filterwarnings("ignore:.*code page")

styles = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "title": st.sampled_from(["", "My data, 2nd try; final", "sep=;"]),
        "case": st.sampled_from([str.lower, str.upper]),
        "space": st.sampled_from(["", " "]),
    }
)
fractions = st.integers(0, 1000).map(lambda thousandths: thousandths / 1000)


def save(header, rows, marks, newline, encoding, title, case, space):
    def cell(value):
        return space + (value if isinstance(value, str) else repr(value).replace(".", marks[1]))

    lines = [title, marks[0].join(map(case, header))]
    lines += [marks[0].join(map(cell, row)) + space for row in rows]
    return write("table.csv", newline.join([*lines, marks[0] * 2, ""]), encoding)


@given(st.lists(fractions, min_size=1, max_size=5), styles)
def test_arms_read_the_same_in_any_style(means, style):
    names = [f"caf\xe9 {index}" for index in range(len(means))]
    arms = qb.load_arms(save(["name", "mean"], zip(names, means, strict=True), **style))
    assert [arm.name for arm in arms] == names
    assert [arm.mean for arm in arms] == pytest.approx(means)


@given(st.lists(st.tuples(fractions, fractions), min_size=1, max_size=5), st.booleans(), styles)
def test_actions_read_the_same_in_any_style(rows, has_header, style):
    path = save(["x1", "x2"] if has_header else [], rows, **style)
    assert qb.load_actions(path).tolist() == [list(row) for row in rows]


@given(st.one_of(st.binary(max_size=60), st.text('01,;."\n\t e-=[]', max_size=40).map(str.encode)))
def test_no_content_gives_anything_but_a_result_or_an_input_error(content):
    readers = (
        qb.load_arms,
        qb.load_actions,
        qb.load_noise,
        qb.load_experiment,
        qb.Oracle.from_qasm,
    )
    for start in (b"", b"name,mean\n", b"one_qubit = ", b"OPENQASM 2.0;", b"OPENQASM 3;"):
        Path("any").write_bytes(start + content)
        for reader in readers:
            with contextlib.suppress(qb.InputError):
                assert reader(Path("any")) is not None


def test_distributions_gather_their_rows_by_name():
    rows = "probability,name,value\n0.25,a,-2\n1,b,3\n0.75,a,6\n"
    assert [(a.name, a.mean) for a in qb.load_arms(write("a.csv", rows))] == [("a", 4), ("b", 3)]


@pytest.mark.parametrize(
    "text", [",x,y\n0,0.6,0.8\n1,1,0\n", "up,0.6,0.8\nflat,1,0", "0.6 0.8\n1 0"]
)
def test_row_names_and_spaces_are_not_taken_for_coordinates(text):
    assert qb.load_actions(write("a.csv", text)).tolist() == [[0.6, 0.8], [1, 0]]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (qb.load_arms, "name,mean\na,0,5\n", "line 2.*semicolons"),
        (qb.load_arms, "name,mean\na,0.5\nb,1.5\n", r"line 3.*\[0, 1\]"),
        (qb.load_arms, "name,mean\na,nan\n", "line 2.*not a plain number"),
        (qb.load_arms, "name,mean\na,0.5\na,0.6\n", "line 3.*twice"),
        (qb.load_arms, "name,mean\na\n", "line 2.*missing"),
        (qb.load_arms, "a,0.4\nb,0.5\n", "no header"),
        (qb.load_arms, "name;value;probability\na;1,234;1\n", "line 2.*thousands"),
        (qb.load_arms, "name;value;probability\na;1.234;0,5\na;0;0,5", "line 2.*thousands"),
        (qb.load_arms, "name,value,probability\na,1,0.5\n", "line 2.*sum to 0.5"),
        (qb.load_actions, "0.6,O.8\n1,0\n", "line 1.*not a plain number"),
        (qb.load_actions, "0.6,0.8\n1\n", "line 2"),
        (qb.load_actions, "0,1,2\n0.1,0.2,0.3\n", "header or data"),
        (qb.load_actions, "", "empty"),
        (qb.load_actions, ",0.8\n1,0\n0.3,0.9", "line 1.*missing"),
        (qb.load_actions, "x1,x2\n0,9,0,1\n0,2,0,7", "line 1.*decimal commas"),
        (qb.load_actions, "x1,x2,notes\n0.9,0.1,ok\n0.2,0,7", "line 2.*--action-columns"),
        (qb.load_actions, "1,0\n#DIV/0!,0.8\n", "line 2.*not a plain number"),
        (qb.load_actions, "x2,x1\n1,0\n", "sort them"),
        (qb.load_arms, "name,mean\na,0.1\nb,0.2\nTotal,0.3", "line 4.*summary"),
        (qb.load_noise, "two_qbit = 0.1", "did you mean 'two_qubit'"),
        (qb.load_experiment, "means = [0.4]", r"'means' below a line \[\[problems"),
        (qb.load_experiment, "[[problems]]\nmeans = [0.4]\nruns = 1", "'runs' above"),
        (qb.load_noise, "t1 = 1,500", "line 1.*ambiguous"),
        (qb.load_noise, "readout = [0,1, 0,2]", "line 1.*ambiguous"),
        (qb.load_noise, "one_qubit = 0.1\nONE_QUBIT = 0.2", "twice"),
        (qb.load_noise, "one_qubit = 'high'", "one_qubit.*number"),
        (qb.load_noise, "description = 'nothing'", "no rate"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(reader, text, cause):
    with pytest.raises(qb.InputError, match=f"input.*{cause}"):
        reader(write("input", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_takes_decimal_commas_and_any_case(encoding):
    text = (
        "# caf\xe9 = 0,1\r\n One_Qubit = 0,002 \r\nREADOUT = [0,01; 0,03]\r\nname = 'a = 0,5'\r\n"
    )
    noise = qb.load_noise(write("noise.toml", text, encoding))
    assert (noise, noise.name) == (qb.Noise(0.002, readout=(0.01, 0.03)), "a = 0,5")


def test_a_guessed_code_page_is_announced():
    with pytest.warns(qb.QBanditsWarning, match="code page"):
        qb.load_arms(write("a.csv", "name,mean\ncaf\xe9,0.5", "cp1252"))


def test_a_file_past_the_limit_is_refused():
    with Path("huge.csv").open("wb") as file:
        file.truncate(2**33)
    with pytest.raises(qb.InputError, match="16 MiB"):
        qb.load_arms("huge.csv")
