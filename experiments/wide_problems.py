"""The rotated problems of wide.toml."""

import jax
import jax.numpy as jnp
import numpy as np
from mocboa_problems.options import shifted_optimum

import mocboa_jax as mj


def rotated(name: str, variables: int) -> mj.Problem:
    """A shifted ZDT or DTLZ problem, turned about the middle of its optimal set by one dense rotation.

    Every variable then moves a point both along the front and away from it. A position that leaves its
    range is reflected, so the true front stays the same.
    """
    plain = mj.get_problem(name, variables=variables, shift=True)
    positions = len(plain.benchmark.frame.ideal) - 1
    pivot = np.r_[np.full(positions, 0.5), shifted_optimum(variables - positions, 0, 1)]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(variables, variables)))[0]

    def objectives(x: jax.Array, rotation: jax.Array) -> list[jax.Array]:
        y = pivot + (x - pivot) @ rotation
        return plain.function(jnp.concatenate([1 - jnp.abs(1 - y[:positions] % 2), y[positions:]]))

    return mj.Problem(objectives, plain.lower, plain.upper, data=rotation, benchmark=plain.benchmark)


zdt1, zdt2, dtlz2 = (rotated(name, 300) for name in ("zdt1", "zdt2", "dtlz2"))
