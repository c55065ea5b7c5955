import math

import jax
import numpy as np
import pytest
from point_sets import quickly

from mocboa_jax.operators import chef

pytestmark = pytest.mark.usefixtures("unoptimised")

AGENTS, VARIABLES = 40, 3
RNG = np.random.default_rng(0)
X, TEACHER = RNG.normal(size=(2, AGENTS, VARIABLES))
R, WHICH = RNG.random((AGENTS, VARIABLES)), RNG.random(AGENTS)


@pytest.mark.parametrize("population", [5, 9, 50])
def test_the_chefs_dwindle_to_one(population):
    progress = np.arange(38) / 37
    counts = quickly(jax.vmap(lambda t: chef.chef_count(population, 0.2, t)), progress)
    assert counts.tolist() == [max(1, math.floor(0.2 * population * (1 - t) + 0.5)) for t in progress]


def test_the_local_step_spans_the_box_over_the_iteration():
    lower, upper = np.array([-1.0, 2, 3]), np.array([5.0, 2, 4])
    expected = [x + lower / 7 + r * (upper - lower) / 7 for x, r in zip(X, R, strict=True)]
    np.testing.assert_allclose(quickly(chef.local_step, X, lower, upper, R, 7), expected, rtol=1e-12)


@pytest.mark.quick
def test_the_three_moves_of_chefs_and_students():
    is_chef = np.arange(AGENTS) < 8

    def make(move):
        learned, stepped = chef.learn_from(X, TEACHER, R, WHICH), chef.archive_step(X, TEACHER)
        return chef.select_move(move, is_chef, X, learned, stepped, TEACHER, WHICH)

    trials, wanted = quickly(jax.vmap(make), np.arange(3))
    assert wanted.sum() == 3 * AGENTS - 8
    for agent, (x, a, r, which) in enumerate(zip(X, TEACHER, R, WHICH, strict=True)):
        expected = [x + r * (a - (1 + int(2 * which)) * x)]  # Eqs. 25 and 29
        if is_chef[agent]:
            expected.append(x + a)  # Eq. 27
        else:
            q = int(which * VARIABLES)
            expected += [[*x[:q], value, *x[q + 1 :]] for value in (a[q], x[q] + a[q])]  # Eqs. 31 and 33
        np.testing.assert_allclose(trials[wanted[:, agent], agent], expected, rtol=1e-12)
