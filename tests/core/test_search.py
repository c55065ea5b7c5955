"""`Search` under the user's own transformations gives the fronts of `minimize`."""

import os
import subprocess
import sys
from dataclasses import dataclass

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import make, problem

import mocboa_jax as mj
from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.operators.pcg import traced_uniforms

SHORT = {"population": 8, "evaluations": 200}


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True):
        yield


def solve(search, *arguments, **keywords):
    return search.front(search.run(search.init(*arguments, **keywords)))


def assert_fronts(fronts, result):
    on_front = np.isfinite(fronts.violation).reshape(result.violation.shape)
    np.testing.assert_array_equal(on_front, ~np.isnan(result.violation))
    for name in ("x", "f", "violation"):
        expected = getattr(result, name)
        np.testing.assert_allclose(
            np.reshape(getattr(fronts, name), expected.shape)[on_front], expected[on_front], 1e-9, 1e-12
        )


def test_ten_seeds_by_four_relations():
    search = mj.Search("rwmop16", "mocboa", evaluations=3000)
    each = jax.vmap(jax.vmap(lambda seed, relation: solve(search, seed, relation), (0, None)), (None, 0))
    assert_fronts(jax.jit(each)(jnp.arange(10), jnp.arange(4)), mj.minimize("rwmop16", evaluations=3000))


@dataclass(frozen=True)
class Jitter(mj.Algorithm):
    name = "jitter"
    scale: float = mj.setting(0.1, above=0)

    def ask(self, state, key, task):
        return state.x + self.scale * jax.random.normal(key, state.x.shape)

    def tell(self, state, trials, task):
        return mj.select_best(state.join(trials), task.population)


# It has no sum of products, which two compilations may round differently.
HYPERBOLA = mj.Problem(
    lambda x: mj.Evaluation([x[0], (1 + x[1]) / x[0]], g=0.5 - x[2] / x[0]), [0.1, 0, 0], [1, 1, 1]
)


# The surrogate's fits magnify the rounding by which two compilations differ.
@pytest.mark.parametrize("algorithm", sorted(ALGORITHMS.keys() - {"mocboa", "mocboa-surrogate"}))
@pytest.mark.usefixtures("unoptimised")
def test_every_algorithm(algorithm):
    chosen = "sphere" if algorithm == "cboa" else HYPERBOLA
    keywords = SHORT | ({"relations": ["sdr"]} if ALGORITHMS[algorithm].uses_relations else {})
    search = mj.Search(chosen, algorithm, **keywords)
    fronts = jax.jit(jax.vmap(lambda seed: solve(search, seed)))(jnp.arange(2))
    assert_fronts(fronts, mj.minimize(chosen, algorithm, seeds=2, **keywords))


@pytest.mark.usefixtures("unoptimised")
def test_traced_data_and_settings_with_signs_integers_and_a_warm_start():
    signed = make(maximize=[1], integer=[0])
    keywords = SHORT | {"initial": [[1, 0.5, 0.5]], "constraints": "ignore"}
    search = mj.Search(signed, Jitter, **keywords)
    front = jax.jit(lambda data, scale: solve(search, jax.random.key(5), data=data, scale=scale))
    expected = mj.minimize(make(5.5, maximize=[1], integer=[0]), Jitter, seeds=[5], scale=0.3, **keywords)
    assert_fronts(front(5.5, 0.3), expected)
    assert np.isinf(front(5.5, -0.3).violation).all()  # a traced setting that is out of range


@pytest.mark.quick
@pytest.mark.usefixtures("unoptimised")
def test_steps_in_a_scan_are_the_run_and_then_change_nothing():
    search = mj.Search(problem, Jitter, population=8, iterations=5)
    start = search.init(3)
    end, counts = jax.lax.scan(lambda state, _: (search.step(state), state.evaluations), start, length=8)
    assert counts.tolist() == [8, 16, 24, 32, 40, 48, 48, 48] and end.done and not start.done
    chex.assert_trees_all_close(
        jax.tree.map(jnp.nan_to_num, end), jax.tree.map(jnp.nan_to_num, search.run(start))
    )


@pytest.mark.usefixtures("unoptimised")
def test_methods_batched_one_by_one_with_a_relation_for_each_run():
    search = mj.Search(problem, "mocboa", **SHORT)
    states = jax.vmap(search.init)(jnp.array([1, 1, 1, 1, 1]), jnp.arange(5))
    with pytest.raises(mj.InputError, match="holds a batch"):
        search.run(states)
    fronts = jax.vmap(search.front)(jax.vmap(search.run)(states))
    assert_fronts(fronts.take(jnp.arange(4)), mj.minimize(problem, seeds=[1], **SHORT))
    assert np.isinf(fronts.violation[4]).all()  # there is no fifth relation


@pytest.mark.usefixtures("unoptimised")
def test_a_problem_may_close_over_a_traced_value_in_float32():
    def least(centre):
        inner = mj.Problem(lambda x: (x - centre) ** 2, [-1], [1])
        return solve(mj.Search(inner, "cboa", population=8, evaluations=800), 0).x[0, 0]

    with jax.enable_x64(False):
        found = jax.jit(jax.vmap(least))(jnp.array([-0.5, 0.25]))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, [-0.5, 0.25], atol=0.01)


@pytest.mark.usefixtures("unoptimised")
def test_a_gradient_must_be_stopped():
    search = mj.Search(problem, Jitter, **SHORT)
    with pytest.raises(mj.InputError, match="stop_gradient"):
        jax.grad(lambda data: solve(search, 0, data=data).f[0, 0])(0.5)
    stopped = jax.grad(lambda data: data * solve(search, 0, data=jax.lax.stop_gradient(data)).f[0, 0])
    assert stopped(0.5) == solve(search, 0).f[0, 0]


SHARDED = """
import jax, jax.numpy as jnp, numpy as np, mocboa_jax as mj
from mocboa_jax.runtime import compiler
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
compiler._CPU_OPTIONS["xla_backend_optimization_level"] = 0
keywords = {"population": 8, "evaluations": 200, "relations": ["cone-epsilon"]}
search, problem = mj.Search("rwmop1", **keywords), mj.get_problem("rwmop1")

def one(seed):
    state = jax.lax.scan(lambda state, _: (search.step(state), None), search.init(seed), length=2)[0]
    front = search.front(search.run(state))
    return jnp.where(front.violation[:, None] == 0, problem.evaluate(front.x).f, jnp.nan)

mesh, by_seed = jax.make_mesh((2,), ("seeds",)), jax.P("seeds")
seeds = jax.device_put(jnp.arange(4), jax.NamedSharding(mesh, by_seed))
f = jax.jit(jax.shard_map(jax.vmap(one), mesh=mesh, in_specs=by_seed, out_specs=by_seed))(seeds)
np.testing.assert_allclose(f, mj.minimize(problem, seeds=4, **keywords).f[0], 1e-9)
"""


def test_under_shard_map():
    devices = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    ran = subprocess.run(
        [sys.executable, "-c", SHARDED], env=os.environ | devices, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**40 + 5])
def test_the_first_numbers_are_numpys(seed):
    words = np.array([seed % 2**32, seed >> 32], np.uint32)
    found = jax.jit(traced_uniforms, static_argnums=1)(words, (37, 5))
    np.testing.assert_array_equal(found, np.random.default_rng(seed).random((37, 5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda search: mj.Search(problem, seeds=3), "takes no seeds"),
        (lambda search: mj.Search(problem, evaluation=3), "did you mean 'evaluations'"),
        (lambda search: mj.Search(mj.BlackBoxProblem(sum, 0, 1)), "written in JAX"),
        (lambda search: search.init(0, 4), "relation must be from 0 to 3"),
        (lambda search: search.init(0, "sdrr"), "did you mean 'sdr'"),
        (lambda search: search.init(jnp.arange(3)), "seed must be one whole number"),
        (lambda search: search.init(0, kappa=2), "kappa must be below 1"),
        (lambda search: search.init(0, printed_boxes=True), "give it to Search"),
        (lambda search: search.init(0, data=[1, 2]), "data has shapes"),
        (lambda search: search.step(None), "state that init returns"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(mj.InputError, match=message):
        call(mj.Search(problem))
