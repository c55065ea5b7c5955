import numpy as np
import pytest

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_cboa_solves_the_sphere_of_30_variables_and_returns_one_point():
    result = mj.minimize("sphere", "cboa", seeds=2)
    for seed in result.seeds:
        front = result.front(seed=seed)
        assert front.x.shape == (1, 30) and front.f[0, 0] < 1e-10


def test_an_iteration_costs_three_evaluations_an_agent_less_one_a_chef():
    chefs = [max(1, int(0.2 * 50 * (1 - t / 10) + 0.5)) for t in range(1, 11)]
    result = mj.minimize("sphere", "cboa", seeds=2, iterations=10)
    np.testing.assert_array_equal(result.evaluations, 50 + 10 * 150 - sum(chefs))


def test_several_objectives_are_sent_to_mocboa():
    with pytest.raises(mj.InputError, match=r"cboa takes one objective.* has 2; use mocboa"):
        mj.minimize("zdt1", "cboa")
