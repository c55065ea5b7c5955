"""An algorithm made of the public parts alone."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mocboa_jax as mj
from mocboa_jax.algorithms import parts

pytestmark = pytest.mark.usefixtures("unoptimised")


@dataclass(frozen=True)
class Home(mj.Algorithm):
    """The first half of the trials are children, and the second half are the last ones repaired."""

    name = "home"

    def takes_jacobians(self, sizes):
        return True

    def init(self, first, task):
        return first, first

    def ask_jacobian(self, state, task):
        return parts.JacobianRequest(state[1].x, state[1].constraints, jnp.arange(task.population) < 10)

    def tell_jacobian(self, state, jacobian, granted, task):
        return state[0], state[1]._replace(x=parts.repair(state[1].x, state[1].constraints, jacobian, task))

    def ask(self, state, key, task):
        keys = jax.random.split(key, 4)
        mothers, fathers = jnp.split(state[0].x[parts.tournament(keys[0], task.population, 20)], 2)
        child, sibling = parts.crossover(keys[1], mothers, fathers, task)
        child = parts.differential(keys[2], child, sibling, mothers, fathers, task, share=0.2)
        return jnp.concatenate([parts.mutate(keys[3], child, task), state[1].x[:10]])

    def tell(self, state, trials, task):
        return mj.select_best(state[0].join(trials), task.population), trials

    def front(self, state):
        return state[0]


def test_the_parts_solve_an_equality_with_a_log_scale_and_an_order():
    def function(v):
        disorder = jnp.abs(v["order"] - np.arange(5)).sum()
        return mj.Evaluation(v["a"] + v["b"] + disorder, h=jnp.log(v["a"] * v["b"]))

    variables = {
        "a": mj.Real(1e-3, 1e3, log=True),
        "b": mj.Real(1e-3, 1e3, log=True),
        "order": mj.Permutation(5),
    }
    result = mj.minimize(
        mj.Problem(function, variables=variables), Home, seeds=2, population=20, iterations=100
    )
    np.testing.assert_allclose(result.f[0, :, 0, 0], 2, atol=0.01)
