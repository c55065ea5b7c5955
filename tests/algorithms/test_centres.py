"""The moves of mocboa-plus in many variables. One compiled run serves all tests that need a whole search."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import mocboa_jax as mj
from mocboa_jax.algorithms.mocboa_plus.directions import from_samples, min_norm_weights, unit_rows
from mocboa_jax.core.kernel import start
from mocboa_jax.core.plan import make_plan

VARIABLES = 200
OPTIMUM = np.random.default_rng(0).uniform(0.15, 0.85, VARIABLES)
ROTATION = np.linalg.qr(np.random.default_rng(1).normal(size=(VARIABLES, VARIABLES)))[0]


def bowls(x, slope):
    """Two rotated bowls, the second upside down, and a wall between them and the optimal set.

    On the front, distance(f) is 0.2. A `slope` of 0 leaves the values as they are, and no gradient.
    """
    y = (x - OPTIMUM) @ ROTATION
    y = jax.lax.stop_gradient(y) + slope * (y - jax.lax.stop_gradient(y))
    rest = (y[1:] ** 2).sum()
    return mj.Evaluation(f=[(y[0] - 0.5) ** 2 + rest, -((y[0] + 0.5) ** 2) - rest], g=0.2 - y[1])


def distance(f):
    position = (-f[:, 1] - f[:, 0]) / 2
    return np.sqrt(f[:, 0] - (position - 0.5) ** 2)


def search(slope, evaluations, **settings):
    problem = mj.Problem(bowls, [0] * VARIABLES, [1] * VARIABLES, data=np.float64(slope), maximize=[1])
    keywords = {"relations": ["pareto"], "seeds": 1, "repair": False, "gradients": True}
    return mj.minimize(problem, "mocboa-plus", evaluations=evaluations, **keywords, **settings)


def test_gradients_reach_a_constrained_front():
    result = search(1, 4000)
    f = result.front().f
    assert distance(f).min() >= 0.2 - 1e-9 and np.median(distance(f)) < 0.22
    assert np.ptp(f[:, 0]) > 0.7
    assert 3950 < result.evaluations.item() <= 4000


def test_each_objectives_gradient_is_counted_and_the_constraints_once():
    # The first population, then one turn: 4 steps of 3 centres at 2 + 1 evaluations each, and their values.
    whole, cut = search(1, 50 + 36 + 3), search(1, 50 + 35)
    assert (whole.jacobians.item(), whole.evaluations.item()) == (12, 89)
    assert cut.jacobians.item() == 11


def test_samples_stand_in_for_gradients_that_show_nothing():
    result = search(0, 20_000)
    assert result.jacobians.item() == 12 * 3
    assert np.median(distance(result.front().f)) < 0.35


def test_without_their_share_the_centres_cost_and_gain_nothing():
    result = search(1, 20_000, centre_share=0)
    assert result.jacobians.item() == 0 and distance(result.front().f).min() > 0.5


@pytest.mark.parametrize(
    ("variables", "has_centres"),
    [
        ({"x": mj.Real(0, 1, shape=(50,))}, False),
        ({"x": mj.Real(0, 1, shape=(51,))}, True),
        ({"x": mj.Real(0, 1, shape=(5,)), "order": mj.Permutation(60)}, False),
    ],
)
def test_only_many_quantities_compile_centres(variables, has_centres):
    problem = mj.Problem(lambda v: v["x"][:2], variables=variables)
    plan = make_plan(problem, "mocboa-plus", dtype="float32")
    inputs = plan.shared_inputs()._replace(
        relation=np.int32(0), seed=np.zeros(2, np.uint32), first=plan.first_populations([0])[0]
    )
    state = jax.eval_shape(lambda inputs: start(plan.spec, inputs), inputs)
    assert (state.algorithm.centres is not None) == has_centres


def test_gradients_are_refused_where_there_are_none():
    def looping(x):
        return jax.lax.while_loop(lambda y: y.sum() < 3, lambda y: y + 1, x)

    with pytest.raises(mj.InputError, match="while_loop"):
        mj.minimize(mj.Problem(looping, [0, 0], [1, 1]), "mocboa-plus", gradients=True)
    with pytest.raises(mj.InputError, match="needs a JAX problem"):
        mj.minimize(mj.BlackBoxProblem(lambda x: x, [0, 0], [1, 1]), "mocboa-plus", gradients=True)


def test_min_norm_weights_agree_with_scipy():
    solve = jax.jit(min_norm_weights)
    for seed in range(20):
        slopes = np.random.default_rng(seed).normal(size=(4, 6))
        gram = np.corrcoef(slopes)
        # A heavy last row holds the sum of the weights at 1.
        root = np.vstack([np.linalg.cholesky(gram).T, np.full(4, 1e3)])
        best = scipy.optimize.nnls(root, np.r_[np.zeros(4), 1e3])[0]
        weights = np.asarray(solve(gram))
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-5)
        assert weights @ gram @ weights == pytest.approx(best @ gram @ best, abs=0.01)


def test_a_descent_from_samples_ignores_units_constants_and_failed_samples():
    random = np.random.default_rng(0)
    slopes, offsets = random.normal(size=(2, 300)), random.choice([-0.01, 0.01], (40, 300))
    values = np.column_stack([offsets @ slopes.T, np.full(40, 0.1)])
    values[3] = np.inf
    descend = jax.jit(
        lambda values: from_samples(offsets, values, jnp.zeros(3), jnp.zeros((3, 3)), 1.0).descent
    )
    descent = np.asarray(descend(values))
    assert (slopes @ descent / np.linalg.norm(slopes, axis=1) > 0.15 * np.linalg.norm(descent)).all()
    np.testing.assert_allclose(descend(values * [2.0**30, 2.0**-20, 1]), descent, atol=1e-4)
    assert not np.asarray(descend(np.full((40, 3), np.inf))).any()


def test_unit_rows_survive_huge_and_missing_slopes():
    rows = np.asarray(jax.jit(unit_rows)(jnp.array([[3e30, -3e30], [np.nan, 2], [0, 0]]))[0])
    np.testing.assert_allclose(rows, [[1, -1], [0, 2**0.5], [0, 0]], rtol=1e-5)
