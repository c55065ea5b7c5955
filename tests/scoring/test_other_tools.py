"""Files laid out as the tools write them.

Optuna 5.1, moocore 0.3.2, openpyxl 3.1.5, NumPy 2.4 and SciPy 1.17 write their own files here, or a later
version if that is installed. The files of jMetal and MOEA Framework follow the sources that each test names.
"""

import gzip
import io
import lzma
import re
import sys
from pathlib import Path

import moocore
import numpy as np
import openpyxl
import optuna
import pytest
from scipy.io import savemat

from mocboa_jax.cli import main
from mocboa_jax.errors import InputError
from mocboa_jax.scoring import array_files, text_table, workbook
from mocboa_jax.scoring.collected_runs import ProblemColumns, collect_runs
from mocboa_jax.scoring.columns import ColumnNames
from mocboa_jax.scoring.front_file import ReadOptions

X, F = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]), np.array([[1.5, 2.5], [3.5, 0.5]])
TWO = ProblemColumns("lircmop1", [], ColumnNames(["x1", "x2", "x3"], ["f1", "f2"]))
THREE = ProblemColumns("mw4", [], ColumnNames(["x1", "x2"], ["f1", "f2", "f3"]))


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


@pytest.fixture
def collect(tmp_path):
    def collect(files, pattern=None, problems=(TWO,), where=None, **reading):
        for name, content in (files if pattern else {"file": files}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return collect_runs(pattern or "file", tmp_path, problems, ReadOptions(**reading), where or {}).runs

    return collect


def objectives(runs, problem="lircmop1"):
    return {name: run.f.tolist() for name, run in runs[problem].items()}


ONE_RUN = {
    "npy": (saved(np.save, F), False),
    "npy of both": (saved(np.save, np.asfortranarray(np.hstack([X, F]))), True),
    "npz": (saved(np.savez_compressed, X=X, F=F, seconds=3), True),
    "mat": (saved(savemat, {"anything": F}), False),
    "PlatEMO's matrices": (saved(savemat, {"decs": X, "objs": F, "cons": np.zeros((2, 1))}), True),
    "gzip": (gzip.compress(b"1.5 2.5\n3.5 0.5\n"), False),
    "MOEA Framework": (
        "# Problem = LIRCMOP1\n# Variables = 3\n# Objectives = 2\n.1 .2 .3 1.5 2.5\n.4 .5 .6 3.5 0.5\n#\n",
        True,
    ),
}


@pytest.mark.parametrize(("content", "has_x"), ONE_RUN.values(), ids=ONE_RUN)
def test_one_run(collect, content, has_x):
    (run,) = collect(content)["lircmop1"].values()
    assert run.f.tolist() == F.tolist()
    assert run.x.tolist() == X.tolist() if has_x else run.x is None


def test_a_stack_of_padded_runs(collect):
    stack = np.array([F, [F[0], [np.nan] * 2], np.full((2, 2), np.nan)])
    assert objectives(collect(saved(np.save, stack))) == {"1": F.tolist(), "2": F[:1].tolist(), "3": []}


def test_platemos_names_and_an_empty_matrix(collect):
    files = {f"Data/C_{name}_M2_D3_{run}.csv": "1,2\n" for name in ("LIRCMOP1", "ZDT1") for run in (10, 2)}
    files["Data/C_LIRCMOP1_M2_D3_3.csv"] = ""
    pattern = "Data/C_{problem}_M*_D*_{run}.csv"
    runs = collect(files, pattern, (TWO, THREE))
    assert list(runs) == ["lircmop1"]
    assert list(objectives(runs).items()) == [("2", [[1, 2]]), ("3", []), ("10", [[1, 2]])]
    with pytest.raises(InputError, match="second run 2 of lircmop1"):
        collect({"Data/C_LIRCMOP1_M2_D9_2.csv": "1,2\n"}, pattern)


@pytest.mark.parametrize(
    ("name", "separator", "end"),
    [("0.csv", ",", "\n"), (".0.tsv", " ", " \n")],
    ids=["jMetal 6, SolutionListOutput", "jMetalPy 1.10, print_function_values_to_file"],
)
def test_jmetals_files_as_they_are_written_today(collect, name, separator, end):
    texts = ("".join(separator.join(map(str, row)) + end for row in part) for part in (F, X))
    files = dict(zip((f"FUN{name}", f"VAR{name}"), texts, strict=True))
    (run,) = collect(files, "FUN" + name.replace("0", "{run}"))["lircmop1"].values()
    assert (run.x.tolist(), run.f.tolist()) == (X.tolist(), F.tolist())


@pytest.mark.parametrize("pattern", ["{problem}/FUN{run}.tsv", "{problem}/*.tsv"])
def test_jmetals_variables_join_their_objectives(collect, pattern):
    files = {"LIRCMOP1/FUN0.tsv": "1.5\t2.5\t\n3.5\t0.5\t\n", "LIRCMOP1/VAR0.tsv": ".1 .2 .3 \n.4 .5 .6 \n"}
    (run,) = collect(files, pattern)["lircmop1"].values()
    assert (run.x.tolist(), run.f.tolist()) == (X.tolist(), F.tolist())
    with pytest.raises(InputError, match=r"VAR0.*1 point, and FUN0.tsv has 2"):
        collect({"LIRCMOP1/VAR0.tsv": ".1 .2 .3\n"}, pattern)


def test_moea_frameworks_empty_set_is_a_run_and_only_a_last_snapshot_counts(collect):
    sets = "# Problem = P\n# Objectives = 2\n//\n#\n1 2\n#\n//\n#\n3 4\n#\n//Time=3\n#\n"
    assert [*objectives(collect(sets)).values()] == [[], [[1, 2]], [], [[3, 4]], []]
    snapshots = "//NFE=100\n9 9\n#\n//NFE=200\n1 2\n#\n//NFE=100\n8 8\n#\n//NFE=200\n3 4\n#\n"
    assert objectives(collect(snapshots)) == {"1": [[1, 2]], "2": [[3, 4]]}
    assert objectives(collect("run,gen,f1,f2\n1,20,1,2\n1,3,9,9\n1,3,8,8\n")) == {"1": [[1, 2]]}


@pytest.mark.parametrize("name", ["input1.dat", "wrots_l10w100_dat.xz"])
def test_moocores_data_sets(collect, name):
    path = moocore.get_dataset_path(name)
    data, runs = moocore.read_datasets(path), objectives(collect(path.read_bytes()))
    assert runs == {str(int(run)): data[data[:, 2] == run, :2].tolist() for run in np.unique(data[:, 2])}


OPTUNA = """,number,values_0,values_1,datetime_start,duration,{},system_attrs_constraints,state
0,0,1.5,2.5,2026-01-02 03:43:56.394851,0 days 00:00:00.000431,0.1,0.2,0.3,"(-0.05, -1.0)",COMPLETE
1,1,,,2026-01-02 03:43:56.395325,0 days 00:00:00.000431,0.9,0.2,0.3,,FAIL
2,2,3.5,0.5,2026-01-02 03:43:56.400749,0 days 00:00:00.000233,0.4,0.5,0.6,"(0.16, -1.0)",COMPLETE
"""


def test_optunas_trials_are_one_run_and_a_failed_one_gives_no_point(collect):
    (run,) = collect(OPTUNA.format("params_x0,params_x1,params_x2"))["lircmop1"].values()
    np.testing.assert_array_equal(run.x, [X[0], [np.nan] * 3, X[1]])
    (run,) = collect(OPTUNA.format("params_a,params_b,params_c"))["lircmop1"].values()
    assert (run.x, run.f[::2].tolist(), run.infeasible.tolist()) == (None, F.tolist(), [False, True, True])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("problem,run,f1,f2,f3\nLIR-CMOP1,1,1,2,\nMW4,1,1,2,3\nLIR-CMOP1,2,,,\nother,1,1,,\n", None),
        ("Results\n\nProblem;Run;f1;f2;f3\n;;kg;m;s\nLIR_CMOP1;1;1;2\nlircmop1;2;;\nMW4;1;1;2;3\n", None),
        ("LIRCMOP1,1,1,2\nMW4,1,1,2,3\nLIRCMOP1,2,NaN,NaN\n", "problem,run,f"),
    ],
)
def test_one_table_holds_problems_of_different_sizes(collect, content, columns):
    runs = collect(content, problems=(TWO, THREE), columns=columns)
    np.testing.assert_equal(objectives(runs), {"1": [[1, 2]], "2": [[np.nan] * 2]})
    assert objectives(runs, "mw4") == {"1": [[1, 2, 3]]}


def test_several_algorithms_are_never_pooled(collect):
    content = "algorithm,run,f1,f2\na,1,1,2\nb,1,3,4\n"
    with pytest.raises(InputError, match=r'holds a, b.*where = { algorithm = "a" }'):
        collect(content)
    assert objectives(collect(content, where={"algorithm": "b"})) == {"1": [[3, 4]]}


FAULTS = {
    "not a result of PlatEMO's.*objs": saved(
        savemat, {"result": np.array([[1, "a"]], object), "metric": {"t": 1}}
    ),
    "version 7.3": b"MATLAB 7.3 MAT-file" + bytes(200),
    "name the objectives F": saved(savemat, {"a": F, "b": F}),
    "differ in their numbers of points": saved(np.savez, X=X[:1], F=F),
    "holds object": saved(np.save, np.array([F, None], object)),
    "damaged": saved(np.save, F)[:-5],
    "it is damaged": lzma.compress(b"1 2\n" * 9)[:-20],
    "has 4 columns": saved(np.save, np.ones((2, 4))),
    "line 3 has no problem": "problem,f1,f2\nlircmop1,1,2\n,3,4\n",
    "no run of the study's problems; it names zdt1": "problem,f1,f2\nzdt1,1,2\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_cannot_be_read_says_what_to_do(collect, message):
    with pytest.raises(InputError, match=message):
        collect(FAULTS[message])


def test_sizes_are_limited_before_anything_is_unpacked(collect, monkeypatch):
    monkeypatch.setattr(array_files, "MAX_CELLS", 3)
    for content in (saved(np.save, F), saved(np.savez, F=F), saved(savemat, {"F": F})):
        with pytest.raises(InputError, match="more than 3 numbers"):
            collect(content)
    monkeypatch.setattr(text_table, "MAX_BYTES", 200)
    with pytest.raises(InputError, match="unpacked, it is larger"):
        collect(gzip.compress(b"1 2\n" * 99))


@pytest.fixture
def score(tmp_path, capsys):
    """Each run's hypervolume, and all that was printed. With `code=2`, the error."""

    def score(content, reference="1,1", *flags, code=0):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        assert main(["score", str(tmp_path / "f"), "--reference", reference, *flags]) == code
        out, err = capsys.readouterr()
        if code:
            return err
        header, *rows = map(str.split, out.partition("\n\n")[0].splitlines())
        return [float(row[header.index("hypervolume")]) for row in rows], out + err

    return score


def test_a_reference_point_needs_no_problem(score, tmp_path):
    assert score("x1,f1,f2,cv\n7,1,3,0\n7,2,2,0\n8,3,1,0\n8,0,0,0.1\n", "4,4")[0] == [6]
    assert main(["score", str(tmp_path / "f")]) == 2


def as_text(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


def test_many_objectives_are_exact_where_moocore_is_quick(score):
    f = np.abs(np.random.default_rng(0).normal(size=(60, 8)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    volumes, said = score(as_text(f), ",".join("1" * 8))
    assert volumes == pytest.approx([moocore.hypervolume(f, ref=np.ones(8))], rel=1e-8)
    assert "approximated" not in said
    # Boxes with one short side each: their union has a closed form.
    for count, error, is_approximate in ((15, 1e-8, False), (16, 0.02, True)):
        volumes, said = score(as_text(0.8 * np.eye(count)), ",".join("1" * count))
        assert volumes == pytest.approx([1 - 0.8**count], rel=error)
        assert ("approximated" in said) == is_approximate


def optuna_5_study(stress, names=None, parameter="t", values=lambda t: (t, 1 - t)):
    study = optuna.create_study(directions=["minimize"] * len(values(0)))
    if names:
        study.set_metric_names(names)
    for t in (0.1, 0.5, 0.9):
        study.enqueue_trial({parameter: t})
        trial = study.ask()
        trial.suggest_float(parameter, 0, 1)
        if stress(t) is not None:
            trial.set_constraint("stress", stress(t))
        study.tell(trial, values(t))
    return study


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*is experimental")
@pytest.mark.parametrize(
    ("stress", "names", "volume"),
    [
        (lambda t: 0.4 - t, None, 0.29),
        (lambda t: None, ["cost", "mass"], 0.33),
        (lambda t: 0.4 - t, ["mass", "cost"], 0.29),
        (lambda t: 1 if t == 0.5 else None, None, 0.17),
    ],
    ids=["a constraint", "named values", "both", "a constraint that some trials do not set"],
)
def test_optuna_5_trials_score_as_its_own_best_trials_do(score, stress, names, volume):
    study = optuna_5_study(stress, names)
    assert moocore.hypervolume([trial.values for trial in study.best_trials], ref=[1, 1]) == pytest.approx(
        volume
    )
    volumes, said = score(study.trials_dataframe().to_csv())
    assert volumes == [volume]
    assert not names or f"in this order: values_{names[0]}, values_{names[1]}" in said


@pytest.mark.filterwarnings("ignore:.*is experimental")
def test_optuna_5_names_are_matched_to_the_problems_own(collect, score):
    table = optuna_5_study(lambda t: None, ["cost", "mass"], "duration").trials_dataframe().to_csv()
    (run,) = collect(table, problems=[ProblemColumns("p", [], ColumnNames(["duration"], ["mass", "cost"]))])[
        "p"
    ].values()
    assert (run.x[0].tolist(), run.f[0].tolist()) == ([0.1], [0.9, 0.1])
    single = optuna_5_study(lambda t: 0.4 - t, ["cost"], values=lambda t: [t])
    assert score(single.trials_dataframe().to_csv(), "1")[0] == [0.5]


def moea_framework_5(*definitions, variables=1):
    """The header that ResultFileWriter of MOEA Framework 5 prints."""
    counts = [f"NumberOfVariables={variables}", "NumberOfObjectives=2", "NumberOfConstraints=1"]
    real = [f"Variable.{n + 1}.Definition=RealVariable(0.0,1.0)" for n in range(variables)]
    lines = ["Version=5", "Problem=Mine", *counts, *real * all("Variable" not in d for d in definitions)]
    return "".join(f"# {line}\n" for line in [*lines, *definitions])


@pytest.mark.quick
@pytest.mark.parametrize("variables", [0, 1, 150])
@pytest.mark.parametrize("empty", ["//\n#\n", "#\n", "//seed=3\n#\n"])
def test_moea_framework_5_runs_with_no_rows_score_zero(score, variables, empty):
    header, x = (
        moea_framework_5("Constraint.1.Definition=LessThanOrEqual(0.0,1.0E-10)", variables=variables),
        "0.3 " * variables,
    )
    runs = f"{empty}{x}0.5 0.5 -1.0\n{x}0.1 0.1 2.0\n#\n{empty}{x}0.2 0.5 0.0\n#\n{empty}"
    assert score(header + runs)[0] == [0, 0.25, 0, 0.4, 0]
    assert score(header + empty * 2)[0] == [0, 0]


@pytest.mark.parametrize(
    ("definition", "feasible"),
    [
        (None, [0]),
        ("Equal(1.0,1.0E-10)", [1]),
        ("NotEqual(0.0,1.0E-10)", [-1, 1, 2]),
        ("LessThan(1.0,1.0E-10)", [-1, 0]),
        ('LessThanOrEqual("7",0.5,0.5)', [-1, 0, 1]),
        ("GreaterThan(1.0,1.0E-10)", [2]),
        ('GreaterThanOrEqual("yield stress",1.0,1.0E-10)', [1, 2]),
        ("Between(0.0,Infinity,1.0E-10)", [0, 1, 2]),
        ("Outside(0.0,1.0,1.0E-10)", [-1, 2]),
    ],
)
def test_moea_framework_5_constraints_hold_as_they_are_defined(score, definition, feasible):
    header = moea_framework_5(*[f"Constraint.1.Definition={definition}"] * bool(definition))
    runs = "".join(f"0.3 0.5 0.5 {value:.1f}\n#\n" for value in (-1, 0, 1, 2))
    assert score(header + runs)[0] == [0.25 * (value in feasible) for value in (-1, 0, 1, 2)]


def test_moea_framework_5_states_its_directions_and_kinds(score, collect):
    maximising = moea_framework_5(
        "Objective.1.Definition=Minimize", 'Objective.2.Definition=Maximize("gain")'
    )
    assert score(maximising + "0.3 0.5 0.8 0.0\n#\n", "1,0")[0] == [0.4]
    assert "which objectives they maximise" in score(
        maximising + "0.5 0.8 0.0\n#\n", "1,0", "--problem", "zdt1", code=2
    )
    assert score(moea_framework_5("Variable.1.Definition=Permutation(3)") + "2,0,1 0.5 0.5 0.0\n#\n")[0] == [
        0.25
    ]
    custom = (
        moea_framework_5("Constraint.1.Definition=!org.mine.Odd", variables=3) + ".1 .2 .3 1.5 2.5 9\n#\n"
    )
    assert "not a known kind" in score(custom, code=2)
    assert collect(custom)["lircmop1"]["1"].x.tolist() == X[:1].tolist()
    assert "its header states 1 variable," in score(moea_framework_5() + "1 2 3 4 5\n#\n", code=2)
    assert "may be incomplete" in score(moea_framework_5() + "0.3 0.5 0.5 0.0\n")[1]


NAMED = "algorithm,Span,Lateness,run\na,0.5,0.5,r1\na,0.2,0.5,r2\nb,0.5,0.9,r1\n"


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_columns_with_names_of_their_own_are_scored(score, separator):
    volumes, said = score(NAMED.replace(",", separator))
    assert volumes == [0.25, 0.4, 0.05] and "in this order: Span, Lateness" in said


@pytest.mark.parametrize(
    ("content", "flags", "volumes"),
    [
        (NAMED, ["--problem", "zdt1"], [0.25, 0.4, 0.05]),
        (
            "Results\nRun ID,Span,Lateness,Age,cv\n1,0.5,0.5,7,0\n1,0.1,0.1,8,1\n2,0.2,0.5,9,0\n",
            [],
            [0.25, 0.4],
        ),
        (",who,a,b\n0,x y,0.5,0.5\n", ["--problem", "zdt1"], [0.25]),
        ("seed,a,b\n1,0.25,0\n", ["--problem", "zdt1", "--option", "variables=2"], [0.75]),
    ],
)
def test_where_named_columns_leave_a_doubt_the_advice_works(score, content, flags, volumes):
    first, *others = re.findall(r"--columns (\S+)", score(content, "1,1", *flags, code=2))
    assert score(content, "1,1", *flags, "--columns", first)[0] == volumes
    for other in others:  # they may be the variables
        assert score(content, "1,1", *flags, "--columns", other)[0] == [0.375]


def test_labels_that_differ_only_in_case_or_spaces_get_a_warning(score, tmp_path):
    volumes, said = score("algorithm,f1,f2\nNSGA2,0.5,0.5\nnsga2 ,0.2,0.5\n")
    assert volumes == [0.25, 0.4] and "warning: in column 'algorithm', 'NSGA2' and 'nsga2'" in said
    (warning,) = collect_runs("f", tmp_path, [TWO], ReadOptions(), {"algorithm": "NSGA2"}).warnings
    assert "'NSGA2' and 'nsga2'" in warning


# Written by mat-io 1.0.2, not by MATLAB, with the `result` and `metric` that ALGORITHM.m of PlatEMO 4 saves.
# Its first population dominates its last, whose third solution breaks a constraint.
PLATEMO = (Path(__file__).parents[1] / "samples" / "platemo-result.mat").read_bytes()


@pytest.mark.quick
def test_platemo_4_result_gives_its_last_population(collect, score, monkeypatch):
    (run,) = collect({"CCMO_LIRCMOP1_M2_D3_1.mat": PLATEMO}, "CCMO_{problem}_M*_D*_{run}.mat")[
        "lircmop1"
    ].values()
    assert (run.x.tolist(), run.f.tolist()) == ([*X.tolist(), [0.7, 0.8, 0.9]], [*F.tolist(), [1, 1]])
    assert run.infeasible.tolist() == [False, False, True]
    assert score(PLATEMO, "4,4")[0] == [4.75]
    assert "damaged" in score(PLATEMO[:-40], code=2)
    monkeypatch.setattr(array_files, "MAX_BYTES", len(PLATEMO))
    assert "unpacked, it is larger" in score(PLATEMO, code=2)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def test_a_workbook_is_read_as_its_table_would_be(score, collect):
    rows = [
        ["My front"],
        [],
        [None, "f1", "f2", "feasible"],
        [None, 1.5, 2.5, True],
        [],
        [None, 3.5, "0.5", True],
    ]
    book = xlsx(notes=[["Made in", 2025]], front=[*rows, [None, 0, 0, False], [None, "#N/A", 0, True]])
    volumes, said = score(book, "4,4")
    assert volumes == [4.75] and "Sheets skipped: 'notes'" in said
    assert objectives(collect(xlsx(bare=(F / 7).tolist())))["1"] == [
        pytest.approx(row, rel=1e-15) for row in F / 7
    ]


@pytest.mark.parametrize("header", [["f1", "f2"], ["Span", "Lateness"]])
def test_a_workbooks_sheets_are_never_pooled_and_an_empty_one_scores_zero(score, header):
    assert score(xlsx(a=[header, [0.5, 0.5]], b=[["Title"], header, [0.2, 0.5]], c=[header]))[0] == [
        0.25,
        0.4,
        0,
    ]
    assert "do not share a header" in score(
        xlsx(a=[header, [0.5, 0.5]], b=[header[::-1], [0.2, 0.5]]), code=2
    )


def test_a_workbook_that_cannot_be_read_says_why(score, monkeypatch):
    book = xlsx(front=F.tolist())
    assert "damaged workbook" in score(book[:-30], code=2)
    for limit, message in (("MAX_CELLS", "or 3 cells; split it"), ("MAX_BYTES", "unpacked, it is larger")):
        monkeypatch.setattr(workbook, limit, 3)
        assert message in score(book, code=2)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in score(book, code=2)


@pytest.mark.parametrize(("gap", "warnings"), [("", 0), ("\n", 1)])
def test_a_blank_line_that_splits_the_file_of_one_run_gets_a_warning(tmp_path, gap, warnings):
    (tmp_path / "run1.csv").write_text(f"1,2\n{gap}3,1\n")
    assert len(collect_runs("run{run}.csv", tmp_path, [TWO], ReadOptions(), {}).warnings) == warnings
