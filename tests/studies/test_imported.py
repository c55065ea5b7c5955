"""Other tools' runs in a study, from the files to the table."""

import csv
import itertools
import re

import moocore
import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy import stats

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.report.tables import comparison_table
from mocboa_jax.report.wording import answer, method
from mocboa_jax.studies.statistics import study_statistics

STUDY = """
problems = ["zdt1"]
seeds = 5
population = 8
evaluations = 80
algorithms = [
    { label = "long", fronts = "long.csv", evaluations = 300 },
    "nsga2",
    { label = "short", fronts = "short/{problem}_{run}.npy", note = "pymoo's NSGA-II" },
]
"""
SQUARE = mj.Problem(
    lambda x: mj.Evaluation(f=[x[0], x[1]], g=[x[1] - x[0]]), [0, 0], [4, 4], name="square", maximize=[1]
)


def sheet(folder, name):
    return list(csv.DictReader((folder / f"report/tables/{name}.csv").read_text("utf-8").splitlines()))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """The study's folder, with pymoo's files gone, and every variant's fronts."""
    folder, fronts, tables = tmp_path_factory.mktemp("pymoo"), {"long": [], "short": []}, []
    (folder / "short").mkdir()
    for run in range(7):
        found = minimize(get_problem("zdt1"), NSGA2(pop_size=20), ("n_eval", 300), seed=run)
        fronts["long"].append(found.F)
        names = ["f1", "f2", *(f"x{n + 1}" for n in range(30))]
        tables.append(
            pd.DataFrame(np.hstack([found.F, found.X]), columns=names).assign(problem="ZDT1", run=run)
        )
    for run in range(6):
        fronts["short"].append(minimize(get_problem("zdt1"), NSGA2(pop_size=8), ("n_eval", 80), seed=run).F)
        np.save(folder / f"short/zdt1_{run}.npy", fronts["short"][-1])
    pd.concat(tables).to_csv(folder / "long.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    assert main(["study", str(folder / "study.toml"), "--out", str(folder / "out")]) == 0
    for file in (folder / "long.csv", *folder.glob("short/*")):
        file.unlink()
    own = mj.load_study(folder / "out").problems[0]
    return folder / "out", fronts | {"nsga2": [own.front("nsga2", seed).f for seed in range(5)]}


def apart(fronts, measure):
    return {
        name: [measure(f, ref=mj.get_problem("zdt1").benchmark.front(1000)) for f in runs]
        for name, runs in fronts.items()
    }


def test_pymoos_runs_give_the_table_that_moocore_and_scipy_give(compared):
    folder, fronts = compared
    assert main(["report", str(folder), "--measure", "igd-plus", "--against", "nsga2"]) == 0
    scores = apart(fronts, moocore.igd_plus)
    pairs = list(itertools.combinations(["long", "short", "nsga2"], 2))
    p = {pair: stats.mannwhitneyu(*(scores[name] for name in pair)).pvalue for pair in pairs}
    ordered = sorted(pairs, key=p.get)
    significant = list(itertools.takewhile(lambda pair: p[pair] * (3 - ordered.index(pair)) < 0.05, ordered))
    row, counts = sheet(folder, "comparison")
    assert list(row) == ["Problem", "long*", "short*", "nsga2"]
    marks = []
    for name, runs in scores.items():
        mean, deviation, mark = re.fullmatch(
            r"(\S+) \((\S+)\) ?(.?)", row.get(name) or row[f"{name}*"]
        ).groups()
        assert (float(mean), float(deviation)) == (
            float(f"{np.mean(runs):.3e}"),
            float(f"{stats.tstd(runs):.1e}"),
        )
        direction = "+" if np.mean(runs) < np.mean(scores["nsga2"]) else "-"
        assert mark == ("" if name == "nsga2" else direction if (name, "nsga2") in significant else "=")
        marks.append(mark)
    assert marks == ["+", "=", ""] and (counts["long*"], counts["short*"]) == ("1/0/0", "0/0/1")
    latex = (folder / "report/tables/comparison.tex").read_text()
    assert re.findall(r"\\textbf\{(.*?)\}", latex) == [row["long*"][:-2]]

    runs = sheet(folder, "runs")
    for column, measure in {
        "igd": moocore.igd,
        "igd_plus": moocore.igd_plus,
        "epsilon": moocore.epsilon_additive,
    }.items():
        for name, expected in apart(fronts, measure).items():
            assert [float(run[column]) for run in runs if run["variant"] == name] == pytest.approx(expected)
    words = (folder / "report/tables/method.md").read_text()
    for fact in (
        "seeds 0 to 4",
        "population = 8",
        "crossover_index = 20.0",
        "7 runs of 300 evaluations",
        "pymoo's",
    ):
        assert fact in words
    drawn = {path.name for path in folder.glob("report/figures/*-zdt1.pdf")}
    assert drawn == {"fronts-zdt1.pdf", "attainment-zdt1.pdf", "convergence-zdt1.pdf"}


@pytest.mark.parametrize("measure", ["igd", "igd-plus", "epsilon"])
def test_a_smaller_distance_is_better_and_ends_its_history(compared, measure):
    outcome = mj.load_study(compared[0])
    (problem,) = study_statistics(outcome, measure=measure).problems
    assert problem.places[0] == 1 and problem.summaries[0].best < problem.summaries[0].worst
    assert problem.measure.history(problem.outcome)[1, :5, -1] == pytest.approx(problem.scores[1, :5])
    assert not outcome.gaps and not outcome.import_warnings


def imported(folder, problems, **files):
    for label, content in files.items():
        (folder / f"{label}.csv").write_text(content)
    arms = [{"label": label, "fronts": folder / f"{label}.csv"} for label in files]
    return mj.run_study({"problems": problems, "algorithms": arms}, folder / "out")


def test_variables_are_evaluated_afresh_and_a_disagreement_is_reported(tmp_path):
    rows = "run,x1,x2,f1,f2\n1,1,1,0,9\n1,2,2,2,2\n1,3,1,3,1\n2,1,2,1,2\n2,9,0,9,0\n"
    with pytest.warns(UserWarning) as caught:
        outcome = imported(tmp_path, [SQUARE], a=rows, b="run,f1,f2,cv\n1,1,1,0\n1,0,4,1\n", c="f1,f2\n3,1\n")
    said = " ".join(str(warning.message) for warning in caught)
    assert "a on square: the objectives of 1 of 5 points differ" in said
    assert "1 out of bounds, 1 infeasible" in said
    assert re.findall(r"(\w) on square: with neither variables", said) == ["c"]
    (problem,) = outcome.problems
    assert problem.front("a", 0).f.tolist() == [[1, 1], [2, 2]]
    assert problem.front("b", 0).f.tolist() == [[1, 1]]
    assert problem.feasible.tolist() == [[True, False]] * 3
    study = study_statistics(outcome, measure="igd-plus")
    # The reference is a's front, whose range is 1 in both objectives; the second is maximised.
    np.testing.assert_allclose(study.problems[0].scores, [[0, np.inf], [0.5, np.nan], [1 + 0.5**0.5, np.nan]])
    assert any("differ from the fresh ones" in caution for caution in answer(study).cautions)
    assert "non-dominated union" in " ".join(method(study))


def test_what_is_missing_is_never_zero(tmp_path):
    a = "problem,run,f1,f2\nzdt1,1,0.5,0.5\nzdt1,2,0.2,0.7\nzdt2,1,0.5,0.8\n"
    with pytest.warns(UserWarning, match="only 1 of 2 runs|have no run"):
        outcome = imported(tmp_path, ["zdt1", "zdt2", "zdt3"], a=a, b="problem,f1,f2\nzdt1,0.5,0.9\n")
    table = comparison_table(study_statistics(outcome, "b"), "t", [0, 1])
    mean = np.mean([moocore.hypervolume([f], ref=[1.1, 1.1]) / 1.21 for f in ([0.5, 0.5], [0.2, 0.7])])
    first, second, third = table.groups[0]
    assert first[1].startswith(f"{mean / mj.get_problem('zdt1').benchmark.frame.best_known_hv:.4f} (")
    assert second[1].endswith("‡") and [second[2], *third[1:]] == ["missing"] * 3
    assert "‡ Some runs are missing" in table.caption and "†" not in table.caption


def test_warnings_that_differ_only_in_their_counts_share_a_line(tmp_path):
    with pytest.warns(UserWarning, match=r"a on zdt1: of 1 point,.*also on zdt2") as caught:
        imported(tmp_path, ["zdt1", "zdt2"], a="problem,f1,f2\nzdt1,1,NaN\nzdt2,1,\nzdt2,1,1\n")
    assert len(caught) == 1


def test_rows_that_are_taken_for_earlier_snapshots_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="a: of each run, only the points of the highest generation"):
        outcome = imported(tmp_path, ["zdt1"], a="generation,f1,f2\n1,0,1\n1,1,0\n2,0.5,0.5\n")
    assert outcome.problems[0].front("a", 0).f.tolist() == [[0.5, 0.5]]


def test_one_objective_is_compared_by_its_best_value_whatever_the_measure(tmp_path):
    peak = mj.Problem(lambda x: [x[0]], [0], [9], name="peak", maximize=[0])
    with pytest.warns(UserWarning, match="must not be negated|failed or empty"):
        imported(tmp_path, [peak], a="run,f1\n1,1\n1,3\n2,5\n", b="run,f1\n1,8\n2,\n")
    mj.write_report(tmp_path / "out", measure="igd", against="a")
    row, _ = sheet(tmp_path / "out", "comparison")
    assert (row["a*"], row["b*"]) == ("4.00000 (1.4e0)", "8.00000† =")


def test_a_permutation_that_is_none_is_left_out(tmp_path):
    tour = mj.Problem(lambda v: [v["p"][0], v["p"][1]], variables={"p": mj.Permutation(3)}, name="tour")
    with pytest.warns(UserWarning, match="1 out of bounds"):
        outcome = imported(tmp_path, [tour], a="x1,x2,x3\n0,0,1\n1,0,2\n")
    assert outcome.problems[0].front("a", 0).f.tolist() == [[1, 0]]


def test_a_simulator_is_asked_once_and_a_changed_file_is_read_again(tmp_path):
    def simulate(x):
        return [x[0], 1 - x[0]]

    box = mj.BlackBoxProblem(simulate, [0], [1], name="box")
    stored = []
    for x in (0.25, 0.25, 0.5):
        assert imported(tmp_path, [box], a=f"x1\n{x}\n").problems[0].front("a", 0).f.tolist() == [[x, 1 - x]]
        stored.append({path: path.stat().st_ino for path in tmp_path.glob("out/fronts/*")})
    assert stored[0] == stored[1] and len(stored[2]) == 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"label": None}, "fronts needs a label"),
        ({"population": 5}, "unknown key beside fronts 'population'"),
        ({"fronts": "{problem}/*.absent"}, "fronts of a: no file matches"),
        ({}, r'may be 1234 or 1.234; pass decimal = "point" or decimal = "comma"'),
        ({"fronts": "named.csv"}, 'as in columns = "run,f"$'),
        ({"decimal": "comma", "where": {"algorithm": "x"}}, "where names 'algorithm'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, monkeypatch, entry, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "named.csv").write_text("run,Span,Lateness\n1,2,3\n")
    (tmp_path / "a.csv").write_text("f1;f2\n1,234;5\n")
    arm = {"label": "a", "fronts": tmp_path / "a.csv"} | entry
    with pytest.raises(mj.InputError, match=message):
        mj.run_study({"problems": ["zdt1"], "algorithms": [arm]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
