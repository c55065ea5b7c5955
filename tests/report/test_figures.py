import numpy as np
import pytest
from figure_checks import unreadable_text
from made_up_studies import AWKWARD_NAMES, grid_variants, made_up_problem, made_up_study, noisy_study
from matplotlib.figure import Figure

from mocboa_jax.report.front_figures import attainment_figure, attainment_surfaces, fronts_figure
from mocboa_jax.report.problem_figures import convergence_figure, problem_figure, shown_variants
from mocboa_jax.report.study_figures import (
    cliques,
    critical_difference_figure,
    heat_map_figure,
    heat_maps,
)
from mocboa_jax.results.plots.style import label
from mocboa_jax.studies.outcome import Variant
from mocboa_jax.studies.statistics import study_statistics

GRID = grid_variants(["pareto", "epsilon", "cone-epsilon", "sdr"], np.geomspace(1e-3, 0.5, 16).tolist())


def only_problem(scores, **details):
    problem = made_up_problem("p", scores, "ab"[: len(scores)], **details)
    return study_statistics(made_up_study([problem])).problems[0]


def test_the_check_sees_text_that_overlaps_or_is_cut():
    figure = Figure()
    for x, words in [(0.5, "one"), (0.51, "two"), (0.99, "three"), (0.1, "four")]:
        figure.text(x, 0.5, words)
    assert unreadable_text(figure) == ["three", ("one", "two")]


@pytest.mark.parametrize(("variants", "many"), [(AWKWARD_NAMES, 5), (GRID, 20)], ids=["awkward", "grid"])
def test_all_text_can_be_read(variants, many):
    study = study_statistics(noisy_study(variants, 4, objectives=(2, 3, many, 1)))
    pictures = [problem_figure(problem, study.reference) for problem in study.problems]
    pictures.append(critical_difference_figure(study, study.comparisons[0].overall))
    pictures += [heat_map_figure(heat, 4) for heat in heat_maps(study)]
    assert [unreadable_text(picture.figure) for picture in pictures] == [[]] * len(pictures)


def test_the_panels_show_the_runs_their_median_and_the_median_feasible_front():
    picture = problem_figure(only_problem([[0.8, 0, 0.4, 0.2, 0.6], [0] * 5]), 0)
    boxes, history, fronts = picture.figure.axes
    assert boxes.lines[0].get_xdata().tolist() == [0.8, 0, 0.4, 0.2, 0.6]
    assert boxes.collections[0].get_paths()[0].vertices[:2, 0] == pytest.approx([0.2, 0.6])
    assert [text.get_text() for text in boxes.texts] == ["1/5 infeasible", "5/5 infeasible"]
    assert history.lines[0].get_xydata()[0].tolist() == [100, 0.2]
    (front,) = fronts.lines
    assert np.linalg.norm(front.get_xydata(), axis=1) == pytest.approx(2 - 0.6)
    assert "none for b" in picture.caption


@pytest.mark.parametrize(("sign", "median"), [(1, 3), (-1, 1)])
def test_an_infeasible_run_counts_as_the_worst_in_a_curve_of_best_values(sign, median):
    history = problem_figure(only_problem([[1, np.inf, 3]], objectives=1, sign=sign), 0).figure.axes[1]
    assert history.lines[0].get_ydata()[-1] == pytest.approx(median)


def test_column_figures_can_be_read_and_share_their_axes():
    study = study_statistics(noisy_study(AWKWARD_NAMES[1:], 3, objectives=(2, 3, 15)), measure="igd")
    flat, shown = study.problems[0], shown_variants(study.problems[0], 0)
    pictures = [fronts_figure(problem, shown) for problem in study.problems]
    pictures += [attainment_figure(flat, shown), convergence_figure(flat, shown)]
    assert [unreadable_text(picture.figure) for picture in pictures] == [[]] * 5
    assert {picture.figure.get_figwidth() for picture in pictures} == {3.15}
    panels = pictures[0].figure.axes
    assert len(panels) == 3 and len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1
    for variant, axes in enumerate(panels):
        reference, front = (np.linalg.norm(line.get_xydata(), axis=1) for line in axes.lines)
        median = np.argsort(flat.scores[variant])[4]
        assert reference == pytest.approx(1)
        assert front == pytest.approx(2 - flat.outcome.hypervolume[variant, median])


@pytest.mark.parametrize(("runs", "empty"), [(1, 0), (7, 0), (30, 0), (11, 4), (3, 2)])
def test_attainment_surfaces_bound_what_one_half_and_all_runs_reach(runs, empty):
    random = np.random.default_rng(runs)
    sets = [random.random((0 if run < empty else 4, 2)) for run in range(runs)]
    goals = random.random((2000, 1, 2))

    def reached(points):
        return (points <= goals).all(axis=2).any(axis=1)

    counts = sum(reached(points).astype(int) for points in sets)
    for surface, least in zip(attainment_surfaces(sets), (1, runs / 2, runs), strict=True):
        assert reached(surface).tolist() == (counts >= least).tolist()


def test_a_long_name_breaks_between_its_parts_and_keeps_its_end():
    assert label("sdr[epsilon=0.01,chef_share=0.4]", 20, lines=2) == "sdr[epsilon=0.01,\nchef_share=0.4]"
    assert label("x" * 50 + "=0.25", 6, lines=2) == "xxxxx…\nx=0.25"


def test_bars_join_the_longest_runs_that_no_test_divides():
    ranks = np.array([1, 1.5, 2, 2.9, 5])
    assert cliques(ranks[None, :] - ranks[:, None] > 1) == [(0, 2), (2, 3)]


def test_heat_maps_average_over_what_they_do_not_show():
    variants = [Variant(f"{a}{b}", "x", "sdr", {"a": a, "b": b}) for a in (1, 2) for b in (3, 4)]
    variants.append(Variant("plain", "y", None))
    names, scores = [variant.name for variant in variants], np.array([[1], [2], [3], [5], [9]])
    problems = [made_up_problem("p", scores, names), made_up_problem("q", 3 * scores, names)]
    maps = heat_maps(study_statistics(made_up_study(problems, variants)))
    assert [(heat.row_names, heat.columns.name, heat.values.tolist()) for heat in maps] == [
        (["1", "2"], "b", [[2, 4], [6, 10]]),
        (["p", "q"], "a", [[1.5, 4], [4.5, 12]]),
        (["p", "q"], "b", [[2, 3.5], [6, 10.5]]),
    ]
