import numpy as np
import pytest

from mocboa_jax.errors import InputError
from mocboa_jax.scoring import text_table
from mocboa_jax.scoring.columns import ColumnNames
from mocboa_jax.scoring.front_file import ReadOptions, read_front

POINTS = [[1234.5, -0.25], [2, 3e-7]]
PLAIN = "f1,f2\n1234.5,-0.25\n2,3e-7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, variables=("x1", "x2", "x3"), objectives=("f1", "f2"), **flags):
        path = tmp_path / "front.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_front(path, ColumnNames(variables, objectives), ReadOptions(**flags))

    return read


FORMS = {
    "plain": PLAIN,
    "no header": "1234.5,-0.25\n2,3e-7",
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": f"Größe\n{PLAIN}".encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "decimal commas": "F1;F2\n1234,5;-0,25\n2;3,00E-07\n",
    "decimal commas, bare": "1234,5 -0,25\n2 3e-7\n",
    "decimal commas, quoted": 'f1,f2\n"1234,5","-0,25"\n2,3e-7\n',
    "thousands": "f1;f2\n1.234,5;-0,25\n2;3e-7\n",
    "thousands, quoted": 'f1,f2\n"1,234.5",-0.25\n2,3e-7\n',
    "typeset": "f1;f2\n1\N{NO-BREAK SPACE}234,5;\N{MINUS SIGN}0,25\n2;3e-7\n",
    "Excel's hint": "sep=|\nf1|f2\n1234.5|-0.25\n2|3e-7\n",
    "title and empty rows": "Front of f1 and f2,\n,\n\nf1,f2\n\n1234.5,-0.25\n,\n2,3e-7\n\nSaved on Monday\n",
    "title with a name and a year": "Results, f1, 2024\nf1,f2\n1234.5,-0.25\n2,3e-7\n",
    "title, no header": "Front of f1 and f2 in run 3\n1234.5 -0.25\n2 3e-7\n",
    "year as title": "2024\n" + PLAIN,
    "MATLAB -ascii": "   1.2345000e+03  -2.5000000e-01\n   2.0000000e+00   3.0000000e-07\n",
    "MATLAB -tabs": "   1.2345000e+03\t  -2.5000000e-01\t\n   2.0000000e+00\t   3.0000000e-07\t\n",
    "MATLAB writetable": "f_1,f_2\n1234.5,-0.25\n2,3e-07\n",
    "Octave": "# name: f\n# rows: 2\n# columns: 2\n 1234.5 -0.25\n 2 3e-07\n\n",
    "Fortran": "1.2345D+03 -.25\n2. 3.0D-07\n",
    "NumPy": "# f2 f1\n-0.25 1234.5\n3e-7 2\n",
    "pandas": ",f1,f2\n0,1234.5,-0.25\n1,2.0,3e-07\n",
    "units": "f1 (kg), F2 [m]\nkg, m\n1234.5, -0.25\n2, 3e-7\n",
    "moved from A1": ",,\n,f1,f2,\n,1234.5,-0.25,\n,2,3e-7,\n",
    "text columns": 'who,why,how,f2,f1\na,"b,\nc",d,-0.25,1234.5\ne,f,g,3e-7,2\n',
    "joined": "f1,f2\n1234.5,-0.25\n\N{ZERO WIDTH NO-BREAK SPACE}f1,f2\n2,3e-7\n",
    "total": "design,f1,f2\na,1234.5,-0.25\nb,2,3e-7\nTotal,1236.5,-0.25\n",
}


@pytest.mark.quick
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(read, form):
    front = read(FORMS[form])
    assert front.x is None
    assert front.f.tolist() == POINTS


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", ", "])
@pytest.mark.parametrize("style", ["%r", "%.17e"])
def test_random_numbers_come_back_exactly(read, separator, style):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(30, 5)) * 10.0 ** rng.integers(-20, 20, (30, 5))).tolist()
    text = "\n".join(separator.join(style % value for value in row) for row in values)
    for content in [text] if "," in separator else [text, text.replace(".", ",")]:
        front = read(content)
        assert np.hstack([front.x, front.f]).tolist() == values


def test_runs_are_told_apart(read):
    front = read("Variant,seed,x1,x2,x3,f1,f2\na,0,1,2,3,4,5\nmean,0,1,2,3,4,5\na,0,6,7,8,9,0\n")
    assert front.label_names == ("variant", "seed")
    assert front.runs == {("a", "0"): [0, 2], ("mean", "0"): [1]}
    assert front.x[2].tolist() == [6, 7, 8]


def test_a_problems_own_names(read):
    front = read("Cost (EUR),D,d,wall thickness\n1,2,3,4\n", ["d", "D", "wall_thickness"], ["cost"])
    assert (front.x.tolist(), front.f.tolist()) == ([[3, 2, 4]], [[1]])


def test_a_name_that_is_a_variable_and_an_objective(read):
    assert read("t,w,t,cost\n1,2,3,4\n", ["t", "w"], ["t", "cost"]).f.tolist() == [[3, 4]]
    assert read("t,cost\n3,4\n", ["t", "w"], ["t", "cost"]).x is None


def test_missing_values_are_nan(read):
    front = read("f1,f2\nNaN,1\n#N/A,1\n-Inf,1\n,1\n#DIV/0!,1\n1e999,1\n")
    assert np.isnan(front.f).tolist() == [[True, False]] * 6


def test_a_header_alone_is_an_empty_front(read):
    assert read("variant,seed,x1,x2,x3,f1,f2\n").x.shape == (0, 3)


def test_what_was_skipped_or_assumed_is_said(read):
    assert read(PLAIN).notes == []
    assert read("Title\nage,f1,f2\n1,2,3\n").notes == ["Lines skipped as text: 1.", "Columns ignored: 'age'."]
    assert "'SDR' and 'sdr' were taken for different" in read("run,f1,f2\nSDR,1,2\nsdr,2,1\n").warnings[0]
    assert "names 2 problems" in read("problem,f1,f2\nzdt1,1,2\nzdt2,2,1\n").notes[0]
    assert read("1,2\n").notes == ["With no header, the columns were taken as f1, f2."]
    assert read("f1;f2\n0,5;1.234\n").notes == ["Line 2: '1.234' was read as 1234."]


@pytest.mark.parametrize(
    ("content", "message", "flags", "expected"),
    [
        ("f1;f2\n1;2\n1,234;5\n", "line 3: '1,234' may be 1234 or 1.234", {"decimal": ","}, [1.234, 5]),
        ("f1\tf2\n1,234\t5\n", "--decimal", {"decimal": "."}, [1234, 5]),
        ("f1;f2\n1.234;5\n", "--decimal", {"decimal": ","}, [1234, 5]),
        ("a,b\n1,2\n", "line 1 names the columns 'a', 'b'.*--columns", {"columns": "f"}, [1, 2]),
        ("f0,f1\n1,2\n", "line 1 has no column 'f2'.*--columns", {"columns": "f"}, [1, 2]),
        ("9,1,2,9\n", "line 1 has 4 columns.*--columns", {"columns": "_,f2,f1,_"}, [2, 1]),
        ("0,1\n0.5,2.0\n", "line 1 counts 0, 1.*--skip 1", {"skip": 1}, [0.5, 2]),
        ("0,1\n0.5,2.0\n", "--skip 0", {"skip": 0}, [0.5, 2]),
        ("7,8\nf1,f2\n1,2\n", "line 1 holds a point above the header", {"skip": 1}, [1, 2]),
    ],
)
def test_a_doubt_is_named_and_a_flag_settles_it(read, content, message, flags, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **flags).f[-1].tolist() == expected


@pytest.mark.parametrize("objectives", [("f1", "f2"), ()])
def test_as_many_variables_as_objectives_needs_a_flag(read, objectives):
    with pytest.raises(InputError, match=r"line 2 has 2 columns.*--columns x or --columns f"):
        read("\n1,2\n", ("x1", "x2"), objectives)
    assert read("1,2\n", ("x1", "x2"), objectives, columns="x").f is None
    assert read("1,2\n", ("x1", "x2"), objectives, columns="f").x is None
    assert read("1,2,3,4\n", ("x1", "x2"), objectives, columns="x,f").f.tolist() == [[3, 4]]


def test_a_code_page_can_be_named(read):
    assert read("масса\n2\n".encode("cp1251"), objectives=["масса"], encoding="cp1251").f.tolist() == [[2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("f1,f2\n1,2\n3,4o\n", "line 3, column 'f2': '4o' is not a number"),
        ("1.5x,2\n3,4\n", "line 1, column 'f1': '1.5x'"),
        ("f1,f2\n1,2\n50%,1_0\n3,4\n", "line 3, column 'f1'"),
        ("f1;f2\n0,5;0.25\n", "line 2, column 'f2'.*one mark"),
        ("f1,f2\n1,5,2,5\n", "line 2 has 4 cells, but line 1 has 2"),
        ("f1,f2\n1,2\n3\n", "line 3 has 1 cell,"),
        ('f1,f2\n1,2\n"3,4\n5,6\n', "line 3 opens a quotation"),
        ("f1,f2,g1\n1,2,(0.5)\n", r"line 2, column 'g1': '\(0.5\)' is not a number"),
        ("f1,f2,f3\n1,2,3\n", "'f3' too many"),
        ("x1,x2,f1,f2\n1,2,3,4\n", "no column 'x3'"),
        ("f1,f1,f2\n1,2,3\n", "'f1' 2 times"),
        ("f1,F1,f2\n1,2,3\n", "'F1' too many"),
        ("seed,f1,f2\n0,1,2\n,3,4\n", "line 3 has no seed"),
        (b"PK\x03\x04\x14\x00", "workbook.*save the points as CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\r", "not text"),
        (PLAIN.encode("utf-16")[:-1], "not utf-16"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=f"front.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES", "MAX_CELLS"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, separator):
    monkeypatch.setattr(text_table, limit, 10)
    with pytest.raises(InputError, match="split it"):
        read(f"1.5{separator}2\n" * 11)
