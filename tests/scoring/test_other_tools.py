"""Files laid out as the tools write them."""

import gzip
import io
import lzma

import moocore
import numpy as np
import pytest
from scipy.io import savemat

from mocboa_jax.cli import main
from mocboa_jax.errors import InputError
from mocboa_jax.scoring import array_files, text_table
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


@pytest.mark.parametrize("pattern", ["{problem}/FUN{run}.tsv", "{problem}/*.tsv"])
def test_jmetals_variables_join_their_objectives(collect, pattern):
    files = {"LIRCMOP1/FUN0.tsv": "1.5\t2.5\t\n3.5\t0.5\t\n", "LIRCMOP1/VAR0.tsv": ".1 .2 .3 \n.4 .5 .6 \n"}
    (run,) = collect(files, pattern)["lircmop1"].values()
    assert (run.x.tolist(), run.f.tolist()) == (X.tolist(), F.tolist())
    with pytest.raises(InputError, match=r"VAR0.*1 points, and FUN0.tsv has 2"):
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
    "only MATLAB can read.*P.objs": saved(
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


def test_a_reference_point_needs_no_problem(tmp_path, capsys):
    def score(content, reference):
        (tmp_path / "f.csv").write_text(content)
        assert main(["score", str(tmp_path / "f.csv"), "--reference", reference]) == 0
        out = capsys.readouterr().out
        return float(out.splitlines()[1].split()[-1]), out

    assert score("x1,f1,f2,cv\n7,1,3,0\n7,2,2,0\n8,3,1,0\n8,0,0,0.1\n", "4,4")[0] == 6
    # 15 boxes, each with one short side: their union has a closed form.
    volume, out = score("\n".join(" ".join(map(str, row)) for row in 0.8 * np.eye(15)), ",".join("1" * 15))
    assert volume == pytest.approx(1 - 0.8**15, rel=0.02) and "approximated" in out
    assert main(["score", str(tmp_path / "f.csv")]) == 2


@pytest.mark.parametrize(("gap", "warnings"), [("", 0), ("\n", 1)])
def test_a_blank_line_that_splits_the_file_of_one_run_gets_a_warning(tmp_path, gap, warnings):
    (tmp_path / "run1.csv").write_text(f"1,2\n{gap}3,1\n")
    assert len(collect_runs("run{run}.csv", tmp_path, [TWO], ReadOptions(), {}).warnings) == warnings
