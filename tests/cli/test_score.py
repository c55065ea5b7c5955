import json
import re

import moocore
import numpy as np
import pytest

from mocboa_jax import get_problem, minimize, run_study
from mocboa_jax.cli import main
from mocboa_jax.cli.run_files import _write_csv
from mocboa_jax.indicators.scores import competition_hv, relative_hv
from mocboa_jax.problem.registry import load_problem
from mocboa_jax.results import tables

pytestmark = pytest.mark.usefixtures("unoptimised")

PROBLEMS = """
import jax.numpy as jnp
import numpy as np
import mocboa_jax as mj

def shop(x):
    return mj.Evaluation(f=[x[0], x[1] + 0 * jnp.log(x[0])], g=[x[1] - x[0] - 2], h=[x[2]])

box = dict(lower=[0, 0, -1], upper=[9, 9, 1], integer=[1], maximize=[1], objective_names=["cost", "gain"])
traced = mj.Problem(shop, **box)

def simulator(x):
    if x[0] == 0:
        raise ArithmeticError("no mesh")
    return mj.Evaluation(x[:2], [x[1] - x[0] - 2], x[2:])

black_box = mj.BlackBoxProblem(simulator, **box)
line = mj.Benchmark("lines", mj.Frame((0, 0), (1, 1), 0.5), front=lambda n: np.array([[0, 1], [1, 0]]))
known = mj.Problem(lambda x: x[:2], [0] * 3, [1] * 3, benchmark=line)
single = mj.Problem(lambda x: x.sum(), [0, 0], [1, 1], maximize=[0])
"""

SHOP = """x1,x2,x3
1,1,0
2,3.2,5e-5
3,2,0
1,1,0
0,1,0
1,4,0
0.5,2,-3e-4
10,9,0
"""


@pytest.fixture
def score(tmp_path, monkeypatch, capsys):
    """The table's rows as dictionaries and the notes below it, or the error line."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PROBLEMS)

    def score(content, problem, *flags, code=0):
        (tmp_path / "front.csv").write_text(content)
        assert main(["score", "front.csv", "--problem", problem, *flags]) == code
        out, err = capsys.readouterr()
        if code:
            assert not out and err.count("\n") == 1
            return err
        table, notes = out.split("\n\n")
        header, *rows = map(str.split, table.splitlines())
        values = [[json.loads(c) if re.match(r"-?\d", c) else c for c in row] for row in rows]
        return [dict(zip(header, row, strict=True)) for row in values], notes

    return score


@pytest.mark.parametrize("problem", ["traced", "black_box"])
def test_variables_are_evaluated_afresh(score, monkeypatch, problem):
    monkeypatch.setattr("mocboa_jax.problem.problem._VALUES_AT_ONCE", 9)  # several batches
    [row], notes = score(SHOP, f"mine.py:{problem}", "--reference", "4,0")
    counts = {"points": 8, "out_of_bounds": 1, "failed": 1, "infeasible": 2, "dominated": 1, "scored": 3}
    assert row == counts | {"hypervolume": 7}
    assert "rounded in 1 of 8" in notes
    assert "Violations range from 0.0002 to 1." in notes
    assert ("ArithmeticError: no mesh" in notes) == (problem == "black_box")


@pytest.mark.parametrize("problem", ["traced", "black_box"])
def test_objectives_are_taken_in_the_users_signs(score, problem):
    [row], notes = score("Cost,Gain\n1,1\n2,3\n3,2\nNaN,9\n", f"mine.py:{problem}")
    assert row == {"points": 4, "failed": 1, "dominated": 1, "scored": 2, "shared_hv": "-"}
    assert "feasibility was not checked" in notes and "for a score, give --reference" in notes


def test_with_no_fixed_frame_runs_are_only_ranked(score):
    rows, notes = score("run,Cost,Gain\na,2,1\nb,1,1\nb,2,3\n", "mine.py:traced")
    assert [row["rank"] for row in rows] == [2, 1]
    assert [row["shared_hv"] for row in rows] == pytest.approx([0.01 / 1.21, 0.21 / 1.21])
    assert "only ranks this file's runs" in notes and "ideal (1, 3), nadir (2, 1)" in notes


TWO_RUNS = {
    "algorithm and run": "algorithm,run,f1,f2\na,1,{0}\na,1,{1}\nb,1,{2}\nb,1,{3}\n",
    "interleaved": "Run ID,f1,f2\n1,{0}\n2,{2}\n1,{1}\n2,{3}\n",
    "generations": "generation,f1,f2\n10,{0}\n10,{1}\n20,{2}\n20,{3}\n",
    "trials that number points": "method,trial,f1,f2\na,0,{0}\na,1,{1}\nb,0,{2}\nb,1,{3}\n",
    "unknown text": "Verfahren,f1,f2\na,{0}\nb,{2}\na,{1}\nb,{3}\n",
    "unknown numbers": "f1,f2,rate\n{0},0.1\n{1},0.1\n{2},0.2\n{3},0.2\n",
    "a label named as a score": "points,f1,f2\n50,{0}\n50,{1}\n90,{2}\n90,{3}\n",
    "blank line": "{0}\n{1}\n\n{2}\n{3}\n\n",
    "double spacing": "{0}\n\n{1}\n\n\n{2}\n\n{3}\n",
    "bare #": "#\n{0}\n{1}\n#\n{2}\n{3}\n#\n",
    "comments": "f1,f2\n# first\n{0}\n{1}\n# second\n{2}\n{3}\n",
    "NumPy's header": "# f1,f2\n{0}\n{1}\n\n{2}\n{3}\n",
    "joined files": "f1,f2\n{0}\n{1}\nf1,f2\n{2}\n{3}\n",
    "joined files of one seed": "seed,f1,f2\n0,{0}\n0,{1}\nseed,f1,f2\n0,{2}\n0,{3}\n",
    "joined by pandas": ",f1,f2\n0,{0}\n1,{1}\n0,{2}\n1,{3}\n",
    "MOEA Framework": "# Objectives = 2\n//NFE=100\n//ElapsedTime=0.2\n{0}\n{1}\n#\n//NFE=200\n{2}\n{3}\n#\n",
}
ONE_RUN = {
    "empty rows in a table": "f1,f2\n{0}\n{1}\n\n{2}\n,\n{3}\n",
    "an empty row, no header": "{0}\n{1}\n,\n{2}\n{3}\n",
    "a point struck out": "{0}\n{1}\n#0.1,0.1\n{2}\n{3}\n",
    "doubled line ends": "{0}\r\r\n{1}\r\r\n{2}\r\r\n{3}\r\r\n",
    "Optuna's trials": "trial,f1,f2\n0,{0}\n1,{1}\n2,{2}\n3,{3}\n",
    "facts of points": "f1,f2,rank,bolts\n{0},0,4\n{1},0,6\n{2},1,4\n{3},1,6\n",
}
FOUR_POINTS = ("0.25,0.5", "0.5,0.4", "0.64,0.2", "0.81,0.1")


@pytest.mark.parametrize("form", [*TWO_RUNS, *ONE_RUN])
def test_separate_runs_are_never_merged_and_one_is_never_split(score, form):
    content, volumes = (TWO_RUNS[form], [0.425, 0.307]) if form in TWO_RUNS else (ONE_RUN[form], [0.516])
    rows, notes = score(content.format(*FOUR_POINTS), "mine.py:known", "--reference", "1,1")
    assert [row["hypervolume"] for row in rows] == pytest.approx(volumes)
    assert sum(row["points"] for row in rows) == 4 and f"Found {len(volumes)} run" in notes


def test_a_snapshot_with_no_point_is_a_run(score):
    rows, _ = score("//NFE=100\n#\n//NFE=200\n0.5 0.5\n#\n", "mine.py:known", "--reference", "1,1")
    assert [(row["NFE"], row["hypervolume"]) for row in rows] == [(100, 0), (200, 0.25)]


def test_a_guessed_column_can_be_overruled(score):
    content = TWO_RUNS["unknown text"].format(*FOUR_POINTS)
    assert "'Verfahren' groups the rows" in score(content, "mine.py:known")[1]
    assert len(score(content, "mine.py:known", "--columns", "_,f")[0]) == 1


def test_each_run_of_our_own_file_is_scored_and_its_objectives_are_not_trusted(score):
    content = "variant,seed,x1,x2,x3,f1,f2\npareto,0,1,1,0,1,1\npareto,1,2,3,0,0,99\nsdr,0,1,9,0,1,9\n"
    rows, notes = score(content, "mine.py:traced", "--reference", "4,0")
    found = [(row["variant"], row["seed"], row["hypervolume"]) for row in rows]
    assert found == [("pareto", 0, 3), ("pareto", 1, 6), ("sdr", 0, 0)]
    assert "differ from the fresh ones in 1 of 3" in notes


def test_a_suite_problem_gets_both_scores(score):
    problem = get_problem("rwmop1")
    x = np.array([[14, 7, 42, 180], [30, 15, 90, 100], [99, 60, 200, 200], [1, 1, 200, 200]])
    evaluations = [problem.evaluate(point) for point in x]
    f = np.array([f for f, g, _ in evaluations if (g <= 0).all()])
    [row], _ = score("\n".join(" ".join(map(str, point)) for point in x), "R1")
    assert 0 < row["infeasible"] == len(x) - len(f) < len(x)
    assert row["relative_hv"] == pytest.approx(relative_hv(f, problem.benchmark.frame))
    assert row["competition_hv"] == pytest.approx(competition_hv(f, problem.benchmark.competition_nadir))


def test_a_known_front_gives_igd_plus(score):
    f = np.array([[0.3, 1.4], [0.9, 0.1]])
    [row], notes = score("0.3,1.4\n0.9,0.1\n", "mine.py:known", "--reference", "-1,2")
    assert row["igd_plus"] == pytest.approx((0.5 + 0.1) / 2)
    assert row["relative_hv"] == pytest.approx(moocore.hypervolume(f, ref=[1.1, 1.1]) / 1.21 / 0.5)
    assert row["hypervolume"] == 0 and "No point is better than --reference" in notes


def test_a_benchmark_takes_its_options(score):
    plain, shifted = (
        score("x1,x2\n0,0\n", "sphere", "--option", "variables=2", *flags)[0][0]["best"]
        for flags in ([], ["--option", "shift=True"])
    )
    assert plain == 0 < shifted


def test_one_objective_gives_its_best_value(score):
    [row], _ = score("f1\n0.5\n1.5\n", "mine.py:single")
    assert (row["best"], row["dominated"]) == (1.5, 1)


@pytest.mark.parametrize("problem", ["traced", "black_box"])
@pytest.mark.parametrize("content", ["variant,seed,x1,x2,x3\n", "x1,x2,x3\n99,0,0\n"])
def test_no_point_scores_zero(score, problem, content):
    [row], _ = score(content, f"mine.py:{problem}")
    assert row["scored"] == row["shared_hv"] == 0


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("1,2\n", ["mine.py:traced", "--reference", "1,2,3"], "3 values for 2 objectives"),
        ("1,2\n", ["mine.py:traced", "--reference", "1;2"], "one finite number an objective"),
        ("1,2\n", ["mine.py:traced", "--columns", "x"], "names 3 columns, but the file has 2"),
        ("1,2\n", ["mine.py:traced", "--encoding", "runic"], "unknown --encoding"),
        ("# f1 f2\n1 2\n# f2 f1\n3 4\n", ["mine.py:traced"], "line 3 has the columns of line 1 in another"),
        ("1,2\n", ["zdt1", "--option", "shift"], "--option: expected NAME=VALUE"),
        ("1,2\n", ["mine.py:traced", "--skip", "-1"], "--skip must be from 0"),
        ("x1,x2,x3\n0,0,0\n", ["mine.py:black_box"], "failed on every point, first with ArithmeticError"),
    ],
)
def test_bad_input_gets_one_line(score, content, arguments, message):
    assert message in score(content, *arguments, code=2)


def test_a_missing_file_is_bad_input(tmp_path, capsys):
    assert main(["score", str(tmp_path / "absent.csv"), "--problem", "rwmop1"]) == 2
    assert "absent.csv: cannot read it" in capsys.readouterr().err


DESIGN = """
import time
import mocboa_jax as mj

variables = {"wall": mj.Real(1e-4, 1, log=True), "alloy": mj.Choice(["6061", "-O2"])}
variables |= {"d": mj.Choice([2, 1, 0]), "x": mj.Binary(2), "welds": mj.Permutation(3)}

def tank(v):
    rest = v["x"][0] + 2 * v["x"][1] + v["welds"][0] + (v["alloy"] == "-O2")
    f = {"cost": v["wall"] + v["d"] + rest, "gain": v["wall"] ** 0.5 + 2 * v["d"] + rest}
    return mj.Evaluation(f, {"ribs": v["d"] - 3.0})

mixed = mj.BlackBoxProblem(tank, variables=variables, maximize=["gain"])

def pair(x):
    assert x[0] <= 3, "called where a cheap constraint is broken"
    time.sleep(600 * (x[0] == 0))
    f = {"cost": x[0], "gain": 2 * x[0]}
    return mj.Evaluation(dict(reversed(f.items())) if x[0] == 2 else f)

options = {"maximize": ["gain"], "cheap_constraints": lambda x: mj.Evaluation(g=x - 3)}
bounded = mj.BlackBoxProblem(pair, [0], [9], **options)
hanging = mj.BlackBoxProblem(pair, [0], [9], **options, timeout=0.5)
"""


def test_our_own_file_of_mixed_variables_scores_as_its_fronts_do(score, tmp_path):
    (tmp_path / "design.py").write_text(DESIGN)
    problem = load_problem("design.py:mixed")
    result = minimize(problem, "nsga2", seeds=2, population=8, iterations=1)
    _write_csv(tmp_path / "ours.csv", tables.points(result))
    rows, _ = score((tmp_path / "ours.csv").read_text(), "design.py:mixed", "--reference", "20,0")
    fronts = [result.front(seed=seed).f for seed in (0, 1)]
    volumes = [moocore.hypervolume(f, ref=[20, 0], maximise=[False, True]) for f in fronts]
    assert [row["hypervolume"] for row in rows] == pytest.approx(volumes)
    study = {"problems": [problem], "algorithms": [{"label": "ours", "fronts": "ours.csv"}]}
    (outcome,) = run_study(study, tmp_path / "out").problems
    assert outcome.objective_names == ("cost", "gain")
    np.testing.assert_array_equal(outcome.front("ours", 1).x, result.front(seed=1).x)


@pytest.mark.parametrize(
    ("problem", "content"), [("bounded", "x1\n1\n2\n4\n"), ("hanging", "x1\n0\n1\n2\n4\n")]
)
def test_a_black_box_is_called_as_a_search_calls_it(score, tmp_path, problem, content):
    (tmp_path / "design.py").write_text(DESIGN)
    [row], _ = score(content, f"design.py:{problem}", "--reference", "5,0")
    assert (row["failed"], row["infeasible"], row["hypervolume"]) == (problem == "hanging", 1, 14)
