"""A problem that calls LAPACK must end. It runs in a process of its own, as the fault is a deadlock."""

import subprocess
import sys

SCRIPT = """
import jax.numpy as jnp
import mocboa_jax as mj

def truss(x):
    return jnp.array([x.sum(), jnp.linalg.solve(1 + jnp.diag(x), jnp.ones(30)).sum()])

print(mj.minimize(mj.Problem(truss, [0.1] * 30, [1] * 30), "nsga2", evaluations=5000).evaluations.sum())
"""


def test_chunks_that_solve_linear_systems_do_not_block_each_other():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True, timeout=600).strip() == "50000"
