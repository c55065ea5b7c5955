"""MW, LIR-CMOP and DAS-CMOP against PlatEMO's values; C-DTLZ, DC-DTLZ and WFG against pymoo."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from mocboa_problems import constrained_dtlz, wfg
from mocboa_problems.published import published_scores
from point_sets import quickly
from pymoo.problems import get_problem as pymoo_problem
from scipy.spatial import KDTree

import mocboa_jax as mj
from mocboa_jax.indicators.scores import competition_hv, relative_hv

pytestmark = pytest.mark.usefixtures("unoptimised")

REFERENCE = json.loads(Path(__file__).with_name("constrained_reference.json").read_text(encoding="utf-8"))
SCALABLE = [problem.name for problem in (*constrained_dtlz.PROBLEMS, *wfg.PROBLEMS)]


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "source"])
def test_values_and_the_frame_agree_with_platemo(name):
    problem, reference = mj.get_problem(name), REFERENCE[name]
    f, g, _ = quickly(jax.vmap(problem.evaluate), np.array(reference["x"]))
    np.testing.assert_allclose(f, reference["f"], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(g, reference["g"], rtol=1e-9, atol=1e-9)
    # One is the end of our front, and the other of PlatEMO's.
    np.testing.assert_allclose(problem.benchmark.frame.nadir, problem.benchmark.competition_nadir, rtol=0.005)


@pytest.mark.parametrize(
    ("name", "objectives"),
    [(name, 3) for name in SCALABLE]
    + [("c1dtlz3", 13), ("c2dtlz2", 8), ("dc3dtlz1", 6), ("wfg4", 2), ("wfg3", 5), ("wfg9", 5)]
    + [(name, 6) for name in ("mw4", "mw8", "mw14")],
)
def test_values_agree_with_pymoo(name, objectives):
    problem = mj.get_problem(name, objectives=objectives)
    peer = pymoo_problem(name, n_var=problem.lower.size, n_obj=objectives)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (50, problem.lower.size))
    f, g, _ = quickly(jax.vmap(problem.evaluate), x)
    if name == "mw4":  # pymoo's positions run the other way from PlatEMO's
        x[:, : objectives - 1] = 1 - x[:, : objectives - 1]
    their_f, their_g = peer.evaluate(x * peer.xu / problem.upper, return_values_of=["F", "G"])
    np.testing.assert_allclose(f, their_f, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(g, their_g, rtol=1e-9, atol=1e-8)
    assert name == "mw14" or np.array_equal(problem.upper, peer.xu)


@pytest.mark.parametrize("name", ["mw12", "lircmop7", "dascmop8"])
def test_a_front_scores_just_above_the_best_published_and_fills_its_frame(name):
    facts = mj.get_problem(name).benchmark
    front = facts.front(500)
    assert len(front) == 500
    assert 1 < competition_hv(front, facts.competition_nadir) / published_scores()[name].best < 1.05
    assert 0.97 < relative_hv(front, facts.frame) <= 1


def test_a_traced_front_is_the_one_that_the_constraints_give_in_closed_form():
    front = mj.get_problem("c3dtlz4", objectives=2).benchmark.front(200)
    np.testing.assert_allclose((front**2).sum(1) - 0.75 * (front**2).max(1), 1, atol=1e-8)
    gaps, _ = KDTree(front).query([[2, 0], [0, 2], [0.8**0.5] * 2])
    assert gaps.max() < 0.02


def test_other_sizes_keep_the_frame_and_lose_the_published_score():
    usual, larger = mj.get_problem("mw1"), mj.get_problem("mw1", variables=40)
    assert larger.name == "mw1(variables=40)" and larger.lower.size == 40
    assert larger.benchmark.frame == usual.benchmark.frame and larger.benchmark.competition_nadir is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lircmop1", {"variables": 3}, "variables"),
        ("mw1", {"objectives": 3}, "option of mw1"),
        ("c2dtlz2", {"objectives": 16}, "objectives"),
        ("wfg2", {"variables": 25}, "must be even"),
    ],
)
def test_impossible_sizes_are_refused(name, options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.get_problem(name, **options)
