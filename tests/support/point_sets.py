"""Seeded sets of points that are hard to rank, and a quick way to run array code on them."""

import contextlib

import jax
import numpy as np

# (points, objectives), on both sides of the 32 points that a word of a bit set holds.
SHAPES = [(5, 2), (31, 5), (32, 3), (33, 2), (64, 4), (65, 3)]
SETS = 12
# As the engine compiles for a CPU.
QUICK_COMPILE = {"xla_backend_optimization_level": 1}
with contextlib.suppress(jax.errors.JaxRuntimeError):  # a newer XLA lacks this option
    jax.jit(abs, compiler_options={"xla_cpu_use_fusion_emitters": False})(1.0)
    QUICK_COMPILE["xla_cpu_use_fusion_emitters"] = False


def quickly(function, *arguments):
    """`function` under `jit` in float64, compiled quickly."""
    with jax.enable_x64(True):
        compiled = jax.jit(function, compiler_options=QUICK_COMPILE)
        return jax.device_get(compiled(*arguments))


def on_front(rng, points, objectives, power):
    """Random points with sum(z ** power) = 1: convex below a power of 1, concave above."""
    return rng.dirichlet(np.ones(objectives), points) ** (1 / power)


def with_copies(rng, rows):
    copies = rng.random(len(rows)) < 0.15
    rows[copies] = rows[rng.integers(len(rows), size=copies.sum())]
    return rows


def hard_sets(points, objectives):
    """f, (SETS, points, objectives), and violation: ties, copies, infeasible and failed points."""
    rng = np.random.default_rng([points, objectives])
    sets = []
    for number in range(SETS):
        f = [
            rng.normal(size=(points, objectives)),
            rng.integers(-2, 3, (points, objectives)),
            np.round(on_front(rng, points, objectives, 2), 2),
        ][number % 3]
        infeasible = rng.random(points) < [0, 0.3, 0.3, 1][number // 3]
        rows = with_copies(rng, np.column_stack([f, infeasible * rng.integers(1, 6, points) / 4]))
        if number // 3 >= 2:
            rows[rng.integers(points, size=3), rng.integers(objectives, size=3)] = np.nan, np.inf, -np.inf
            rows[rng.integers(points), -1] = np.nan
        sets.append(rows)
    sets[3][:, 0] = 7  # a constant objective
    sets[9][:, 0] = np.nan  # nothing but failures
    return np.array(sets)[..., :-1], np.array(sets)[..., -1]
