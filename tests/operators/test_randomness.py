import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from mocboa_jax.arrays.elementary import threefry
from mocboa_jax.operators.randomness import below, uniforms


@pytest.fixture(params=[False, True], ids=["float32", "float64"])
def precision(request):
    with jax.enable_x64(request.param):
        yield np.float64 if request.param else np.float32


def test_threefry_is_jaxs_own():
    words = np.random.default_rng(0).integers(2**32, size=(5, 102), dtype=np.uint32)
    words[0], words[1] = 0, 2**32 - 1
    for key, counters in zip(words[:, :2], words[:, 2:], strict=True):
        found = np.concatenate(threefry(key, *np.split(counters, 2)))
        np.testing.assert_array_equal(found, threefry_2x32(key, counters))


def test_draws_are_uniform_and_independent(precision):
    @jax.jit
    @jax.vmap
    def draw(key):
        first, second = uniforms(key, (5000,), (50, 100))
        return first, second.ravel(), *uniforms(key, (5000,), stream=1)

    draws = np.concatenate(draw(np.array([[0, 0], [0, 1]], np.uint32)))
    assert draws.dtype == precision
    assert draws.min() > 0 and draws.max() < 1
    assert all(stats.kstest(numbers, "uniform").pvalue > 1e-3 for numbers in draws)
    lagged = np.vstack([draws[:, 1:], draws[:, :-1]])
    assert np.abs(np.corrcoef(lagged) - np.eye(len(lagged))).max() < 0.06  # four standard errors


def test_a_keys_numbers_do_not_depend_on_its_batch_or_its_type():
    draw = jax.jit(lambda key: uniforms(key, (7,))[0])
    keys = jax.random.split(jax.random.key(3), 4)
    np.testing.assert_array_equal(jax.vmap(draw)(keys)[2], draw(jax.random.key_data(keys)[2]))


def test_whole_numbers_stay_below_the_count(precision):
    uniform = np.array([0, 0.33, 0.34, 0.66, 0.67, np.nextafter(precision(1), precision(0)), 1], precision)
    assert jax.jit(below)(uniform, 3).tolist() == [0, 0, 1, 1, 2, 2, 2]
