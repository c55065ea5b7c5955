"""The 18 problems for small budgets, against the values of their authors' code."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from mocboa_problems.expensive import PROBLEMS
from point_sets import quickly

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")

REFERENCE = json.loads(Path(__file__).with_name("expensive_reference.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "source"])
def test_values_bounds_and_budget_agree_with_the_authors(name):
    problem, theirs = mj.get_problem(f"expensive-{name}"), REFERENCE[name]
    f, g, _ = quickly(jax.vmap(problem.evaluate), np.array(theirs["x"]))
    np.testing.assert_allclose(f, theirs["f"], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(g, theirs["g"], rtol=1e-9, atol=1e-9)
    assert (problem.lower.tolist(), problem.upper.tolist()) == (theirs["lower"], theirs["upper"])
    assert problem.benchmark.competition_budget == theirs["budget"]
    assert [list(one.reference) for one in PROBLEMS if one.name == problem.name] == [theirs["reference"]]
