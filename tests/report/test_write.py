import csv
import dataclasses

import matplotlib
import numpy as np
import pytest
from made_up_studies import made_up_problem, made_up_study

import mocboa_jax as mj
from mocboa_jax.cli import main
from mocboa_jax.report.write import report_outcome


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}


def test_a_real_study_is_reported_alike_by_the_command_and_from_python(tmp_path, capsys, unoptimised):
    study = {"problems": ["zdt1"], "algorithms": ["nsga2"], "seeds": 2, "population": 8, "evaluations": 80}
    outcome = mj.run_study(study, tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    assert capsys.readouterr().out.startswith("Only nsga2 has been run")
    first = contents(tmp_path / "report")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        settings = dict(matplotlib.rcParams.items())
        assert mj.write_report(tmp_path) == tmp_path / "report" / "index.html"
        assert dict(matplotlib.rcParams.items()) == settings
    assert contents(tmp_path / "report") == first
    (row,) = csv.DictReader(first["tables/summary.csv"].decode().splitlines())
    assert float(row["best"]) == outcome.problems[0].hypervolume.max()
    assert b"/FontFile2" in first["figures/problems.pdf"]  # an embedded TrueType font
    assert main(["report", str(tmp_path), "--against", "nsga"]) == 2
    assert "did you mean 'nsga2'" in capsys.readouterr().err


def test_a_folder_that_holds_no_study_is_refused_and_left_alone(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not any(tmp_path.iterdir())


def test_file_names_are_safe_and_distinct_and_only_our_stale_files_go(tmp_path):
    def report(*families):
        problems = [made_up_problem(family, [[0]], "a", family=family) for family in families]
        report_outcome(made_up_study(problems), tmp_path)
        return sorted(path.name for path in tmp_path.glob("tables/means*.md"))

    assert report("../A", "a", "梁") == ["means-a--2.md", "means-a.md", "means.md"]
    (tmp_path / "tables" / "means-mine.md").write_text("notes")
    assert report("b") == ["means-b.md", "means-mine.md"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "scores",
    [[[0.5], [0.5]], [[0, 0], [0, 0]], [[0.5, np.nan], [np.nan, np.nan]]],
    ids=["equal", "zero", "gaps"],
)
def test_odd_studies_give_a_page_without_a_warning_or_a_nan(tmp_path, scores):
    problems = [made_up_problem(name, scores, "ab") for name in "pq"]
    path, answer = report_outcome(made_up_study(problems), tmp_path)
    assert answer.headline in path.read_text(encoding="utf-8")
    tables = contents(tmp_path / "tables")
    assert ("feasible-runs.csv" in tables) == (scores[0][0] == 0)
    assert tables and not any(b"nan" in content for content in tables.values())


def test_a_problem_with_no_fixed_frame_is_compared_and_not_graded(tmp_path):
    problem = made_up_problem("own", [[1, 1], [0.75, 0.75]], ["a", "b"])
    path, words = report_outcome(
        made_up_study([dataclasses.replace(problem, frame_is_fixed=False)]), tmp_path
    )
    page = path.read_text(encoding="utf-8")
    assert "1.0000" not in page and "0.7500" not in page and "\N{MINUS SIGN}25.00%" in page
    assert any("does not say how good they are" in caution for caution in words.cautions)
