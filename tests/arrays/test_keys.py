"""A JAX key in a problem's data or in its closure."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mocboa_jax as mj

SMALL = {"population": 6, "iterations": 3}


def shifted(x, key):
    return jnp.stack([x[0], 1 - x[0]]) + jax.random.uniform(key, (2,), np.float32)


def in_data(key):
    return mj.Problem(lambda x, data: shifted(x, data["key"]), [0], [1], data={"key": key})


def in_closure(key):
    return mj.Problem(lambda x: shifted(x, key), [0], [1])


def assert_shifted_by(key, x, f):
    assert len(x)
    np.testing.assert_allclose(f, np.c_[x, 1 - x] + jax.random.uniform(key, (2,), np.float32), rtol=1e-6)


@pytest.mark.parametrize("made", [pytest.param(in_data, marks=pytest.mark.quick), in_closure])
def test_each_kind_of_key_gives_its_own_numbers_and_fingerprint(made):
    keys = [jax.random.key(0), jax.random.key(1), jax.random.key(0, impl="rbg"), jax.random.PRNGKey(2)]
    for key in keys:
        assert_shifted_by(key, np.array([0.25]), [made(key).evaluate([0.25]).f])
    assert len({made(key).fingerprint() for key in [*keys, jax.random.key(0)]}) == len(keys)


def test_a_closure_sees_a_new_key():
    key = jax.random.key(0)
    problem = mj.Problem(lambda x: shifted(x, key), [0], [1])
    problem.evaluate([0.25])
    key = jax.random.key(1)
    assert_shifted_by(key, np.array([0.25]), [problem.evaluate([0.25]).f])


def test_data_keeps_its_keys():
    keys = jax.random.split(jax.random.key(0), 3)
    problem = pickle.loads(pickle.dumps(mj.Problem(shifted, [0], [1], data=keys[1])))
    assert problem.data.key == keys[1]
    problem.data = keys[2]
    assert_shifted_by(keys[2], np.array([0.25]), [problem.evaluate([0.25]).f])


@pytest.mark.parametrize("made", [in_data, in_closure])
def test_a_checkpoint_resumes_with_its_key_and_with_no_other(made, tmp_path, unoptimised):
    def front(seed):
        problem = made(jax.random.key(seed))
        return mj.minimize(problem, "nsga2", seeds=1, checkpoint=tmp_path / "run", **SMALL).front()

    first = front(0)
    assert_shifted_by(jax.random.key(0), first.x, first.f)
    np.testing.assert_array_equal(front(0).f, first.f)
    with pytest.raises(mj.InputError, match="another function or other data"):
        front(1)


def test_each_instance_has_its_own_key(unoptimised):
    keys = jax.random.split(jax.random.key(0), 2)
    problem = in_data(jax.random.key(9))
    results = mj.minimize_each(problem, [{"key": key} for key in keys], "nsga2", seeds=1, **SMALL)
    search = mj.Search(problem, "nsga2", **SMALL)
    traced = jax.jit(jax.vmap(lambda key: search.front(search.init(0, data={"key": key}))))(keys)
    for key, result, x, f in zip(keys, results, traced.x, traced.f, strict=True):
        assert_shifted_by(key, result.front().x, result.front().f)
        assert_shifted_by(key, x, f)
    with pytest.raises(mj.InputError, match="expected those of the problem's data"):
        mj.minimize_each(problem, [{"key": 3}], "nsga2", seeds=1, **SMALL)


def test_a_search_takes_a_key_in_a_closure(unoptimised):
    search = mj.Search(in_closure(jax.random.key(4)), "nsga2", **SMALL)
    assert_shifted_by(jax.random.key(4), *search.front(search.init(0))[:2])


@pytest.mark.parametrize("setting", [("default_prng_impl", "rbg"), ("threefry_partitionable", False)])
def test_a_function_draws_the_numbers_of_the_users_settings(setting):
    problem = mj.Problem(lambda x: shifted(x, jax.random.key(5)), [0], [1])
    usual = problem.fingerprint()
    with getattr(jax, setting[0])(setting[1]):
        try:
            values = problem.evaluate([0.25]).f
        except mj.InputError as error:
            assert jax.__version_info__ > (0, 10, 2) and "jax_threefry_partitionable" in str(error)
            return
        assert_shifted_by(jax.random.key(5), np.array([0.25]), [values])
        assert problem.fingerprint() != usual
    assert problem.fingerprint() == usual
