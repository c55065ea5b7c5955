import numpy as np
import pytest
from made_up_studies import made_up_problem, made_up_study

from mocboa_jax.report.wording import answer, certainty, number, p_value, percent
from mocboa_jax.studies.outcome import Gap, Variant
from mocboa_jax.studies.statistics import study_statistics

SPREAD = np.linspace(0, 0.05, 10)


def answer_to(*means, spread=SPREAD, **details):
    """Each of `means` is a problem, with a mean for each of the variants a, b and so on."""
    problems = [
        made_up_problem(f"p{index}", np.add.outer(row, spread), "abc"[: len(row)])
        for index, row in enumerate(means)
    ]
    return answer(study_statistics(made_up_study(problems, **details)))


@pytest.mark.parametrize(
    ("means", "headline"),
    [
        ([[0.5, 0.9, 0.1]], "b wins on p0: it is significantly better than every other variant."),
        (
            [[0.5, 0.501, 0.1]],
            "b has the best mean hypervolume on p0, but is not significantly better than a.",
        ),
        (
            [[0.5, 0.501]],
            "No variant clearly wins: b has the best mean hypervolume on p0, but its lead is not",
        ),
        ([[0.5, 0.5, 0.1]], "No single variant wins: a and b share"),
        ([[0.5]], "Only a has been run, so nothing is compared"),
        ([[0.9, 0.5, 0.1]] * 2, "a wins each of the 2 problems"),
        ([[0.9, 0.5, 0.1]] * 12, "a wins over 12 problems"),
        (
            [[0.9, 0.5, 0.1]] * 7 + [[0.5, 0.9, 0.1]] * 5,
            "a has the best mean rank over 12 problems, but is not",
        ),
        (
            [[0.9, 0.5]] * 3 + [[0.5, 0.9]],
            "No variant clearly wins: a has the best mean rank over 4 problems",
        ),
        ([[0.9, np.nan], [np.nan, 0.5]], "No ranking"),
    ],
)
def test_the_headline_claims_what_the_tests_show(means, headline):
    assert answer_to(*means).headline.startswith(headline)


def test_the_answer_says_where_each_variant_wins():
    evidence = answer_to([0.9, 0.5], [0.5, 0.9], [0.5, 0.5], [0.1, 0.9]).evidence
    assert evidence[1].endswith("on 3 of the 4 problems: b on 2 (p1 and p3) and a on 1 (p0).")


def test_the_answer_says_when_ranks_and_means_disagree():
    evidence = answer_to([0.6, 0.5], [0.6, 0.5], [0.1, 0.8], spread=[0]).evidence
    assert evidence[0].endswith("The highest mean hypervolume, 0.6000, belongs to b; a has 0.4333.")


@pytest.mark.parametrize(
    ("means", "words"),
    [
        ([0.9, 0.9, 0.1], "significantly ahead of all others"),
        ([0.9, 0.899, 0.1], "significantly ahead of all but b"),
        ([0.9, 0.9, 0.9], "no significant lead"),
    ],
)
def test_a_familys_lead_is_as_sure_as_its_tests(means, words):
    study = study_statistics(made_up_study([made_up_problem("p", np.add.outer(means, SPREAD), "abc")]))
    assert certainty(study, study.comparisons[0].overall) == words


def test_nobody_wins_where_nothing_is_feasible():
    words = answer_to([0, 0], [0, 0], spread=np.zeros(10))
    assert words.headline == "No run found a feasible point over 2 problems, so no variant wins."
    assert words.evidence == []


def test_one_seed_wins_nothing_and_the_answer_says_how_many_would():
    words = answer_to([0.9, 0.1], spread=[0])
    assert words.headline.startswith("No variant clearly wins")
    assert "2 variants need at least 4" in words.cautions[0]


def test_gaps_failures_and_ignored_constraints_are_named():
    variants = [Variant("a", "a", None, ignores_constraints=True), Variant("b", "b", None)]
    gaps = (Gap("p1", ("b",), tuple(range(10)), "MemoryError"),)
    cautions = " ".join(answer_to([0.9, 0.5], [0.9, np.nan], variants=variants, gaps=gaps).cautions)
    for words in ("30 of 40 runs", "p1, b: MemoryError", "a variant has no run there: p1", "ignored by a"):
        assert words in cautions


def test_rounding_never_crosses_a_line_that_matters():
    assert [percent(share) for share in (0, 0.001, 0.999, 1)] == ["0%", "1%", "99%", "100%"]
    assert [p_value(p) for p in (0.0498, 0.05)] == ["0.049", "0.050"]
    assert [number(value) for value in (0.5, 123.456, 2e7, np.inf)] == [
        "0.5000",
        "123.5",
        "2.000e7",
        "infeasible",
    ]
