import csv
import dataclasses
import io
import re

import numpy as np
import pytest
from latex import compiled_log
from made_up_studies import AWKWARD_NAMES, grid_variants, made_up_problem, made_up_study, noisy_study

from mocboa_jax.report import tables
from mocboa_jax.report.markup import MINUS, Strong, Table, as_html, as_latex, as_markdown
from mocboa_jax.report.sheets import sheets
from mocboa_jax.studies.statistics import study_statistics

SCORES = [[0.5, 0.6, 0.7, 0.8, 0.9], [0, 0, 0.1, 0.2, 0.3], [0] * 5, [np.nan] * 5]
NAMES = [*AWKWARD_NAMES, "[x]--y", "*ε-box", "two\nlines"]
AWKWARD = Table("t", " ".join(NAMES), ["Variant", NAMES[1]], [[[name, Strong("1")] for name in NAMES]])


def read_sheet(study, name):
    return list(csv.DictReader(io.StringIO(sheets(study)[name])))


@pytest.fixture(scope="module")
def study():
    problem = made_up_problem("p", SCORES, "abcd")
    problem = dataclasses.replace(problem, competition_hv=problem.hypervolume[[2, 1, 0, 3]])
    return study_statistics(made_up_study([problem]))


def test_means_carry_marks_and_show_infeasible_and_missing_runs(study):
    (table,) = tables.means_tables(study, "t", "family", study.problems)
    (row,) = table.groups[0]
    assert row == ["p", "0.7000", f"†0.1200 {MINUS}", f"infeasible {MINUS}", "not run"]
    assert [isinstance(cell, Strong) for cell in row] == [False, True, False, False, False]


def test_marks_turn_round_with_the_variant_compared_with(study):
    against_b = study_statistics(study.outcome, "b")
    rows = tables.problem_table(against_b, "t", against_b.problems[0]).groups[0]
    assert rows[0] == ["a", "0.9000", "0.5000", "0.7000", "0.7000", "0.16", "100%", "0.024", "1.00", "+"]
    ranking = tables.ranking_table(against_b, "t", against_b.comparisons[0])
    assert [row[-1] for row in ranking.groups[0]] == ["1/0/0", "n/a", "0/0/1"]


def test_the_papers_layout_has_a_column_a_variant(study):
    table = tables.statistics_table(study, "t", "family", study.problems)
    assert [row[3] for row in table.groups[0]] == ["0.3000", "0", "0.1200", "0.1000", "0.13", "60%"]


def test_many_variants_become_rows_and_no_problem_is_lost():
    study = study_statistics(noisy_study(grid_variants("abcd", range(16)), 8, seeds=2))
    parts = list(tables.means_tables(study, "t", "family", study.problems))
    assert [name for part in parts for name in part.header[1:]] == [f"p{index}" for index in range(1, 9)]
    assert [(part.name, len(part.groups[0])) for part in parts] == [("t-part1", 64), ("t-part2", 64)]


def test_sheets_hold_the_numbers_in_full(study):
    summary = read_sheet(study, "summary")
    assert float(summary[0]["deviation"]) == pytest.approx(0.025**0.5, rel=1e-14)
    assert (summary[3]["runs"], summary[3]["mean"], summary[4]["measure"]) == ("0", "", "competition_hv")
    assert (summary[0]["evaluations"], summary[3]["evaluations"]) == ("1000", "")
    verdicts = {row["variant"] + row["against"]: row["verdict"] for row in read_sheet(study, "tests")}
    assert (len(verdicts), verdicts["ab"], verdicts["ba"], verdicts["bc"]) == (
        6,
        "better",
        "worse",
        "undecided",
    )
    ranks = read_sheet(study, "ranks")
    assert [float(row["performance_score"]) for row in ranks] == [0, 0.5, 0.5]
    assert [float(row["performance_score_on_competition_hv"]) for row in ranks] == [0.5, 0.5, 0]


def test_no_cell_of_a_sheet_is_a_formula():
    study = study_statistics(
        made_up_study([made_up_problem("@p", [[1], [2]], ["=1+1", 'a,"b'], family="-f")])
    )
    first, second = read_sheet(study, "summary")
    assert [first["problem"], first["family"], first["variant"], second["variant"]] == [
        "'@p",
        "'-f",
        "'=1+1",
        'a,"b',
    ]


def test_names_add_no_markup_to_html_or_markdown():
    tags = {"figure", "figcaption", "div", "table", "thead", "tbody", "tr", "th", "td", "b", "wbr"}
    assert set(re.findall(r"<(\w+)", as_html(AWKWARD))) == tags
    rows = as_markdown(AWKWARD).splitlines()[4:]
    assert [re.sub(r"\\(.)", r"\1", row[2:-10]) for row in rows] == [*NAMES[:-1], r"two\nlines"]
    assert not any(re.search(r"[<>|*\[\]$`~&]|\b_", re.sub(r"\\.", "", row[2:-10])) for row in rows)


def test_names_add_no_markup_to_latex():
    latex = as_latex(AWKWARD).replace(r"\allowbreak{}", "")
    assert r"=SUM(A1) \& 50\% \$x\_\$ \#1 & \textbf{1} \\" in latex
    assert r"\textbackslash{}end\{x\} \textasciitilde{}\textasciicircum{}" in latex
    assert "\n{[}x{]}-{}-y &" in latex
    assert "\n{*}$\\epsilon$-box &" in latex


def test_latex_compiles(tmp_path):
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,array,booktabs,longtable}"
    document = rf"{preamble}\begin{{document}}{as_latex(AWKWARD)}\end{{document}}"
    assert "Output written" in compiled_log(tmp_path, document, ["lmodern", "booktabs"])


@pytest.mark.parametrize(("objectives", "mark", "verdict"), [(2, "+", "better"), (1, MINUS, "worse")])
def test_the_signed_rank_table_and_sheet_follow_the_direction_of_the_measure(objectives, mark, verdict):
    leads = [-0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07]
    problems = [
        made_up_problem(f"p{n}", [[0.5], [0.5 + lead]], "ab", objectives=objectives)
        for n, lead in enumerate(leads)
    ]
    study = study_statistics(made_up_study(problems), "a")
    table = tables.signed_rank_table(study, "t", study.comparisons[0])
    sums = ["27.0", "1.0"][:: 1 if mark == "+" else -1]
    assert table.groups == [[["b", *sums, "0.031", "0.031", mark]]]  # 4 of 128 signings are as lopsided
    assert ("own units" in table.caption) == (objectives == 1)
    (row,) = (row for row in read_sheet(study, "signed-ranks") if row["variant"] == "b")
    assert [row[name] for name in ("r_plus", "r_minus", "p", "verdict")] == [*sums, "0.03125", verdict]
