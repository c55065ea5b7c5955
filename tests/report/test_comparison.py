import dataclasses
import re

import numpy as np
import pytest
from latex import compiled_log
from made_up_studies import AWKWARD_NAMES, made_up_problem, made_up_study, noisy_study
from scipy import stats

from mocboa_jax.errors import InputError
from mocboa_jax.report import tables
from mocboa_jax.report.assets import Assets, write_comparison, write_method
from mocboa_jax.report.markup import MINUS, Strong
from mocboa_jax.report.tables import comparison_table
from mocboa_jax.report.wording import answer, method
from mocboa_jax.studies.statistics import of_feasible_runs, study_statistics

SIX = ["CCMO (PlatEMO)", "C-TAEA", "NSGA-II", "MOEA/D-IEpsilon", "mocboa-plus/sdr", "Ours"]
SUITES = {"mw": 14, "lircmop": 14, "dascmop": 9}
PAPER = (
    r"\documentclass[twocolumn]{article}\begin{document}{\sloppy\input{tables/method}\par}%s\end{document}"
)
FLOAT = (
    r"\begin{table*}\centering\caption{\protect\input{tables/NAME-caption}}\input{tables/NAME}\end{table*}"
)


def table_of(problem, **choices):
    study = study_statistics(made_up_study([problem]), **choices)
    return study, comparison_table(study, "t", range(len(problem.variants)))


def write_paper(folder, outcome, measure="hypervolume"):
    study, assets = study_statistics(outcome, measure=measure), Assets(folder)
    list(write_comparison(study, assets))
    write_method(method(study), assets)
    parts = sorted(path.stem for path in folder.glob("tables/comparison*.tex") if "caption" not in path.name)
    log = compiled_log(folder, PAPER % "".join(FLOAT.replace("NAME", part) for part in parts))
    return parts, re.findall(r"Overfull .*|Float too large.*", log)


@pytest.mark.parametrize("measure", ["hypervolume", "igd"])
def test_37_problems_and_6_algorithms_fit_a_two_column_article(tmp_path, measure):
    outcome = noisy_study(SIX, 37, seeds=8, objectives=(2,))
    names = [(family, f"{family}{n + 1}") for family, count in SUITES.items() for n in range(count)]
    problems = [
        dataclasses.replace(problem, name=name, family=family)
        for problem, (family, name) in zip(outcome.problems, names, strict=True)
    ]
    for problem in problems[::5]:  # a dagger in every column makes the widest table
        problem.feasible[:, 0], problem.hypervolume[:, 0] = False, 0
    assert write_paper(tmp_path, made_up_study(problems), measure) == (["comparison"], [])


def test_many_and_awkward_names_stay_text_in_parts_that_fit(tmp_path):
    names = [*AWKWARD_NAMES, '"ε" ‡ +', *SIX]
    parts, faults = write_paper(tmp_path, noisy_study(names, 2, objectives=(2,)))
    assert len(parts) > 1 and faults == []
    header = (tmp_path / "tables/comparison.csv").read_text("utf-8").splitlines()[0]
    assert "'=SUM(A1)" in header and all(name in header for name in SIX)


def test_a_caption_explains_only_the_marks_that_are_used():
    study, table = table_of(made_up_problem("p", [[0.5, 0.7]], "a"))
    (means,) = tables.means_tables(study, "t", "family", study.problems)
    assert table.groups == [[["p", f"0.6000 (1.4e{MINUS}1)"]]]
    assert not re.search("[†‡*+=]", table.caption + means.caption)
    study, table = table_of(made_up_problem("p", [[0.5, 0.7], [0, 0.2]], "ab"))
    (means,) = tables.means_tables(study, "t", "family", study.problems)
    assert "† Some runs" in table.caption and "† Some runs" in means.caption and "‡" not in table.caption


def test_shares_of_feasible_runs_are_compared_by_fishers_test():
    scores = [[1] * 9 + [0], [1] * 2 + [0] * 8]
    study, table = table_of(made_up_problem("p", scores, "ab"), measure="feasible", against="a")
    assert table.groups == [[["p", "90%", f"20% {MINUS}"]], [[f"+/{MINUS}/=", "", "0/1/0"]]]
    assert isinstance(table.groups[0][0][1], Strong)
    tests = study.problems[0].tests
    assert tests.p[0, 1] == pytest.approx(stats.fisher_exact([[9, 1], [2, 8]]).pvalue)
    assert tests.effect[0, 1] == pytest.approx(stats.mannwhitneyu(*scores).statistic / 100)


def test_a_run_with_no_distance_ranks_last_and_stays_out_of_the_mean():
    study, table = table_of(made_up_problem("p", [[0.9, 0.9, 0], [0.5] * 3, [0] * 3], "abc"), measure="igd")
    _, a, b, c = table.groups[0][0]
    assert float(a.split()[0].replace(MINUS, "-")) == pytest.approx(
        study.problems[0].scores[0, :2].mean(), 1e-3
    )
    assert "†" in a and isinstance(b, Strong) and c.startswith("infeasible")
    assert np.isinf(study.problems[0].scores[0, 2]) and "lower is better" in table.caption
    assert "first by its share of feasible runs" in table.caption  # or the bold would seem misplaced


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_infeasible_runs_score_zero_and_a_second_table_leaves_them_out_as_platemo_4_does(tmp_path):
    scores = [[0.9, 0.8, 0.85, 0.95, 0.88, 0, 0, 0, 0], np.linspace(0.5, 0.7, 9), [0] * 9]
    problems = [made_up_problem("p", scores, "abc"), made_up_problem("q", np.zeros((3, 9)), "abc")]
    study = study_statistics(made_up_study(problems), "b")
    assert "scores 0 here, where PlatEMO leaves it out" in answer(study).cautions[-1]
    rows = []
    for one, name in ((study, "comparison"), (of_feasible_runs(study), "feasible-runs")):
        list(write_comparison(one, Assets(tmp_path)))
        rows.append((tmp_path / f"tables/{name}.csv").read_text("utf-8").splitlines()[1])
    assert rows == [
        "p,0.4867 (4.6e-1)† =,infeasible -,0.6000 (6.8e-2)",
        "p,0.8760 (5.6e-2)† +,infeasible,0.6000 (6.8e-2)",
    ]
    assert "left out of the mean" in (tmp_path / "tables/feasible-runs-caption.tex").read_text()
    assert of_feasible_runs(table_of(made_up_problem("p", [[0.5]], "a"))[0]) is None


def test_an_approximation_is_labelled():
    problem = dataclasses.replace(made_up_problem("p", [[0.5]], "a", objectives=15), approximated=True)
    study, table = table_of(problem)
    assert "On p it is approximated" in table.caption and "hv_approx" in " ".join(method(study))
    assert "approximated" not in table_of(problem, measure="igd")[1].caption


@pytest.mark.parametrize(
    ("measure", "message"), [("igd-pus", "did you mean"), ("competition-hv", "p has no")]
)
def test_a_measure_that_is_not_there_is_refused(measure, message):
    with pytest.raises(InputError, match=message):
        table_of(made_up_problem("p", [[0.5]], "a"), measure=measure)
