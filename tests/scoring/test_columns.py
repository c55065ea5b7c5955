"""Declared variables and named constraints in files."""

import io

import numpy as np
import pytest

import mocboa_jax as mj
from mocboa_jax.scoring.columns import ColumnNames
from mocboa_jax.scoring.front_file import ReadOptions, read_front


def named(v):
    return mj.Evaluation(f=[v["a"], 1 - v["a"]], g={"stress": v["a"] - 1}, h={"gap": v["a"]})


@pytest.fixture
def read(tmp_path):
    def read(content, problem, **flags):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_front(tmp_path / "file", ColumnNames.of(problem), ReadOptions(**flags))

    return read


def space(variable):
    return mj.Space(variables={"c": variable, "a": mj.Real(0, 9)})


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


@pytest.mark.parametrize(
    ("options", "content", "indices"),
    [
        ([1, 2, 4], "c,a\n1,0.5\n2.0,0.5\n", [0, 1]),
        ([2, 1, 0], "x1,x2\n2,0.5\n0,0.5\n", [0, 2]),
        ([1 / 3, 0.5], "c;a\n0,5;1\n0,33333;1\n", [1, 0]),
        ([10, 20], "c,a\n1,0.5\n0,0.5\n", [1, 0]),
        (["6061", "316L", "-O2"], "c,a\n6061.0,1\n'-O2,1\n316l,1\n", [0, 2, 1]),
        (["1,5", "2,5"], "c;a\n2,5;0.5\n", [1]),
        (["tin", None], "c,a\n,1\ntin,1\n", [1, 0]),
        (["tin", "zinc"], "c,a\n1,1\n,1\n", [1, np.nan]),
        ([True, False], "c,a\nTRUE,1\nFalse,1\n", [0, 1]),
        (["tin", "zinc"], "zinc,0.5\ntin,0.5\n", [1, 0]),
        ([4, 1, 2], saved(np.savez, X=[[0, 1], [2, 1]]), [0, 2]),
        ([4, 1, 2], saved(np.savez, X=[[4, 1], [1, 1]]), [0, 1]),
    ],
)
def test_a_choice_is_read_by_its_options(read, options, content, indices):
    flags = {"columns": "x"} if content[:4] == "zinc" else {}
    np.testing.assert_array_equal(read(content, space(mj.Choice(options)), **flags).x[:, 0], indices)


def test_a_row_may_hold_no_number(read):
    problem = mj.Space(variables={"metal": mj.Choice(["tin", "zinc"]), "on": mj.Binary()})
    assert read("metal,on\nzinc,True\ntin,false\n", problem).x.tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("options", "content", "message"),
    [
        ([1, 2, 4], "c,a\n0,1\n2,1\n", r"'c' is '0' at some point; expected one of \[1, 2, 4\]"),
        ([10, 20], "c,a\n15,1\n", "'c' is '15'"),
        (["tin", "zinc"], "c,a\ntin,1\nlead,1\n", "'c' is 'lead'"),
        ([1, 2, 4], saved(np.savez, X=[[1, 1], [2, 1]]), "may be its options .* or their indices"),
    ],
)
def test_a_doubt_is_refused(read, options, content, message):
    with pytest.raises(mj.InputError, match=message):
        read(content, space(mj.Choice(options)))


@pytest.mark.parametrize(
    "content",
    [
        "f1,f2,stress,gap\n1,1,-1,-0.05\n1,1,1,0\n1,1,-1,-0.2\n",
        "f1,f2,g1,h1\n1,1,-1,0.05\n1,1,1,0\n1,1,-1,0.2\n",
        saved(np.savez, F=np.ones((3, 2)), G=[[-1], [1], [-1]], H=[[0.05], [0], [-0.2]]),
    ],
    ids=["named", "numbered", "pymoo's arrays"],
)
def test_stated_equalities_and_named_constraints_are_heeded(read, content):
    problem = mj.Problem(named, variables={"a": mj.Real(0, 1)}, tolerance=0.1)
    assert read(content, problem).infeasible.tolist() == [False, True, True]


def test_a_constraint_that_repeats_splits_none_of_our_runs_and_an_added_column_does(read):
    rows = [f"nsga2,{seed},1,{a},{a // 2}" for seed in (0, 1) for a in range(4)]
    assert len(read("\n".join(["variant,seed,c,a,stress", *rows]), space(mj.Binary())).runs) == 2
    rows = [f"nsga2,{seed},1,{a},{size}" for size in (10, 20) for seed in (0, 1) for a in range(2)]
    assert len(read("\n".join(["variant,seed,c,a,size", *rows]), space(mj.Binary())).runs) == 4
