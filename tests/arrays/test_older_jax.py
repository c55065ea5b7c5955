"""Where JAX 0.7 traces in another way. These are quick, so CI also runs them on that version."""

import numpy as np
import pytest

import mocboa_jax as mj

pytestmark = pytest.mark.quick


def test_a_trace_keeps_its_own_copy_of_a_numpy_array():
    weights = np.array([1.0, 2.0])
    traced = mj.Problem(lambda x: x * weights, [0, 0], [1, 1]).traced()
    weights[:] = 0
    assert [np.asarray(constant).tolist() for constant in traced.jaxpr.consts] == [[1, 2]]


def test_a_numpy_index_out_of_range_is_named():
    with pytest.raises(mj.InputError, match="index 5 on an array of length 2"):
        mj.Problem(lambda x: x[np.array([0, 5])], [0, 0], [1, 1]).evaluate([0, 0])
