"""Functions as engineers write them, and the Jacobians that are taken of them."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.experimental.ode import odeint

import mocboa_jax as mj
from mocboa_jax.problem.derivatives import Differences, derivative_of

SPACE = mj.Space([0, -50, 3, 0, 1e9], [1, 50, 3, 4, 1e9 + 1], integer=[3])


def constraints(x):
    return np.column_stack([np.exp(x[:, 0]) * x[:, 1], x[:, 2] * x[:, 3] + 2 * (x[:, 4] - 1e9)])


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-5), ("float32", 1e-3)])
def test_slopes_are_right_at_both_bounds_from_probes_inside_the_box(dtype, tolerance):
    differences, x = Differences.of(SPACE, dtype), np.array([SPACE.lower, SPACE.upper])
    probes = differences.probes(x, SPACE.lower, SPACE.upper)
    assert probes.shape == (2, 3, 5) and (np.clip(probes, SPACE.lower, SPACE.upper) == probes).all()
    expected = [[[np.exp(a) * b, np.exp(a), 0, 0, 0], [0, 0, 0, 0, 2]] for a, b in x[:, :2]]
    at_probes = np.array([constraints(points) for points in probes])
    np.testing.assert_allclose(
        differences.jacobians(x, probes, constraints(x), at_probes), expected, rtol=tolerance
    )


def by_odeint(k):
    return odeint(lambda y, t, k: -k * y, 1.0, jnp.array([0.0, 1.0]), k)[-1]


def by_diffrax(k):
    term = diffrax.ODETerm(lambda t, y, k: -k * y)
    return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 1.0, 0.05, 1.0, k).ys[0]


def by_while_loop(k):
    return jax.lax.while_loop(lambda s: s[0] < 8, lambda s: (s[0] + 1, s[1] * jnp.exp(-k / 8)), (0, 1.0))[1]


def by_callback(k):
    return jax.pure_callback(lambda k: np.exp(-np.asarray(k)), jax.ShapeDtypeStruct((), np.float64), k)


def by_batched_callback(k):
    return jax.pure_callback(lambda k: np.exp(-np.asarray(k)), k, k, vmap_method="expand_dims")


def decay(solve):
    return mj.Problem(lambda x: mj.Evaluation([x[0], 1 / x[0]], g=solve(x[0]) - 0.2), [0.1, 0], [5, 1])


@pytest.mark.parametrize(
    ("solve", "mode"),
    [
        (by_odeint, "reverse"),
        (by_diffrax, "reverse"),
        (by_while_loop, "forward"),
        (by_callback, "finite differences"),
    ],
)
def test_the_mode_that_works_is_taken(solve, mode):
    derivative = derivative_of(decay(solve).traced(), "gh")
    assert derivative.mode == mode
    with jax.enable_x64(True):
        x = np.array([1.0, 0.5])
        np.testing.assert_allclose(derivative.values(x, None), [np.exp(-1) - 0.2], rtol=1e-6)
        if derivative.jacobian:
            np.testing.assert_allclose(derivative.jacobian(x, None), [[-np.exp(-1), 0]], rtol=1e-5)


@pytest.mark.parametrize(("solve", "cost"), [(by_diffrax, 1), (by_batched_callback, 2)])
@pytest.mark.usefixtures("unoptimised")
def test_mocboa_plus_finds_the_least_rate_and_counts_its_jacobians(solve, cost):
    result = mj.minimize(
        decay(solve), "mocboa-plus", relations="pareto", seeds=1, population=12, iterations=150
    )
    assert result.front().f[:, 0].min() == pytest.approx(np.log(5), abs=0.005)
    assert result.jacobians.item() > 0
    assert result.evaluations.item() == 12 * 151 + cost * result.jacobians.item()
    assert ("finite differences" in result.summary()) == (cost == 2)


def test_what_only_the_objectives_use_is_never_differentiated():
    problem = mj.Problem(lambda x: mj.Evaluation([by_callback(x[0]), x[0]], g=1 - x[0]), [0], [2])
    assert derivative_of(problem.traced(), "gh").mode == "forward"


@pytest.mark.parametrize("solve", [by_callback, lambda k: jax.lax.cond(k > 0, by_callback, jnp.sin, k)])
def test_a_callback_works_in_float64(solve):
    problem = mj.Problem(lambda x: [x[0], solve(x[0])], [0.1], [1])
    front = mj.minimize(problem, "moead", seeds=2, population=6, iterations=3).combined_front()
    np.testing.assert_allclose(front.f[:, 1], np.exp(-front.x[:, 0]), rtol=1e-15)


@pytest.mark.parametrize(
    ("solve", "optimizer", "mode"),
    [(by_odeint, None, "reverse"), (by_batched_callback, optax.lbfgs(), "finite differences")],
)
def test_polish_takes_the_mode_that_works(solve, optimizer, mode):
    problem = mj.Problem(lambda x: [x[0], solve(x[0]) + (x[1] - 0.5) ** 2], [0.1, 0], [5, 1])
    x = np.array([[0.5, 0.1], [2.0, 0.8]])
    front = mj.Front(x, problem.evaluate(x).f, np.zeros(2))
    polished = mj.polish(problem, front, optimizer, steps=40, rounds=2, reference=optimizer and [6, 2])
    assert polished.derivatives == mode
    assert np.abs(polished.x[:, 1] - 0.5).min() < 0.03  # the true front has 0.5
