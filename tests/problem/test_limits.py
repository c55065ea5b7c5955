"""Outputs and limits of a JAX problem. Those of black boxes are in blackbox/test_earlier.py."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


@jax.jit
def rod(x):
    return mj.Evaluation(
        {"mass": x[0], "sag": 1 / x[0]}, outputs={"stress": jnp.array([4, 8]) / x[0], "on": x[0] > 3}
    )


@pytest.mark.quick
def test_an_evaluation_unpacks_as_three_and_keeps_its_outputs():
    values = pickle.loads(pickle.dumps(mj.Evaluation(1, 2, outputs={"lift": 3})._replace(h=4)))
    assert (*values, values.outputs) == (1, 2, 4, {"lift": 3}) and "lift" in repr(values)
    assert repr(mj.Evaluation(1)) == "Evaluation(f=1, g=(), h=())"


def test_limits_constrain_a_jax_problem_and_a_changed_one_is_seen(tmp_path):
    problem = mj.Problem(rod, [1], [5], limits={"stress": (None, 2)})
    values = problem.evaluate([[2], [4]])
    assert values.g.tolist() == [[2], [0]] and values.outputs["stress"].tolist() == [[2, 4], [1, 2]]
    problem.limits |= {"stress": (None, 4), "mass": (None, 4.5)}
    mj.minimize(problem, "nsga2", seeds=1, population=8, evaluations=200).save(tmp_path / "result.npz")
    result = mj.load(tmp_path / "result.npz")
    assert result.info["problem"]["inequality_names"] == ["stress <= 4", "mass <= 4.5"]
    for front in (result.front(), mj.polish(problem, result, steps=3, rounds=1).front()):
        assert 2 <= front.x.min() < 3 and front.x.max() <= 4.5
        np.testing.assert_allclose(front.outputs["stress"], np.array([4, 8]) / front.x)
        np.testing.assert_array_equal(front.outputs["on"], front.x[:, 0] > 3)
    with pytest.raises(mj.InputError, match="did you mean 'stress'"):
        mj.Problem(rod, [1], [5], limits={"stres": (0, 1)}).evaluate([1])
