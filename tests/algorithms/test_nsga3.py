from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from point_sets import quickly

import mocboa_jax as mj
from mocboa_jax.algorithms.nsga3 import Nsga3
from mocboa_jax.operators.weights import reference_directions
from mocboa_jax.problem.population import Population


def test_parents_are_picked_by_violation_alone():
    count = 1000

    def mean_child(violation):
        place = jnp.linspace(0, 1, count)[:, None]
        task = SimpleNamespace(population=count, lower=jnp.zeros(1), upper=jnp.ones(1))
        task.with_discrete_parts = lambda x, *_, **__: x  # there are none
        algorithm = Nsga3(mutation_rate=0.0)
        state = algorithm.init(Population(place, jnp.tile(place, 2), violation), task)
        return algorithm.ask(state, jnp.array([0, 1], np.uint32), task).mean()

    means = quickly(lambda: (mean_child(jnp.zeros(count)), mean_child(jnp.linspace(2, 1, count))))
    np.testing.assert_allclose(means, [1 / 2, 2 / 3], atol=0.03)


def test_fifteen_objectives_of_unlike_scales_are_covered_along_both_layers_of_directions():
    scales, sphere = 2.0 ** np.arange(15), mj.get_problem("dtlz2", objectives=15)
    problem = mj.Problem(lambda x: scales * sphere.evaluate(x).f, sphere.lower, sphere.upper)
    result = mj.minimize(problem, "nsga3", seeds=1, population=30, evaluations=30_000)
    points, directions = result.front(result.variants[0], 0).f / scales, reference_directions(30, 15)
    targets = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    gaps = np.linalg.norm(targets[:, None] - points[None], axis=2).min(1)
    axes, inner = np.split(gaps, 2)  # the layers lie 0.23 apart
    # Nothing draws points into an empty niche, and DTLZ2 seldom puts one near its first axes.
    assert inner.max() < 0.1 and np.median(axes) < 0.1
