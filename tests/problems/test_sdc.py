"""SDC against reference values, and its fronts against their definition."""

import functools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from mocboa_problems import sdc
from mocboa_problems.cec2006 import INNER
from point_sets import QUICK_COMPILE

import mocboa_jax as mj

REFERENCE = json.loads(Path(__file__).with_name("sdc_reference.json").read_text(encoding="utf-8"))
each_problem = pytest.mark.parametrize("problem", sdc.PROBLEMS, ids=lambda problem: problem.name)
STEP = 1e-7


def compiled(function):
    """`function` of a point in float64, compiled quickly."""
    program = jax.jit(function, compiler_options=QUICK_COMPILE)

    def call(x):
        with jax.enable_x64(True):
            return jax.device_get(program(np.array(x, float)))

    return call


@functools.cache
def both_forms(problem):
    together, apart = (mj.get_problem(problem.name, separate=one).function for one in (False, True))
    return compiled(lambda x: (together(x), apart(x)))


@each_problem
def test_both_forms_agree_with_the_reference(problem):
    reference = REFERENCE[problem.name]
    for x, f, g in zip(reference["x"], reference["f"], reference["g"], strict=True):
        together, apart = both_forms(problem)(x)
        np.testing.assert_allclose([together.f, apart.f], [f, f], rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(together.g, g, rtol=1e-9, atol=1e-9)
        violation = np.maximum(apart.g, 0).sum() + np.maximum(np.abs(apart.h) - 1e-4, 0).sum()
        assert violation == pytest.approx(np.maximum(g, 0).sum(), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", ["sdc2", "sdc9", "sdc13", "sdc15"])  # a root, a logarithm, three objectives
def test_derivatives_are_right_inside_and_on_the_bounds_and_finite_at_kinks(name):
    def total(x):  # the values span many decades
        values = jnp.hstack([jnp.asarray(part) for part in mj.get_problem(name, separate=True).function(x)])
        return jnp.arcsinh(values) @ np.cos(np.arange(values.size))

    at, random = compiled(jax.value_and_grad(total)), np.random.default_rng(0)
    x, way = random.uniform(0.01, 0.99, 30), random.uniform(0.5, 1, 30)
    change = at(x + STEP * way)[0] - at(x - STEP * way)[0]
    assert at(x)[1] @ way == pytest.approx(change / (2 * STEP), rel=1e-5)
    for variable in (0, 1):  # on an axis, where the definition's angle has no derivative
        on, step = np.where(np.arange(30) == variable, 0, x), STEP * np.eye(30)[variable]
        change = 4 * at(on + step)[0] - at(on + 2 * step)[0] - 3 * at(on)[0]
        assert at(on)[1][variable] == pytest.approx(change / (2 * STEP), rel=1e-4)
    for kink in (np.zeros(30), np.ones(30), np.full(30, 1e-200), REFERENCE[name]["x"][-1]):
        assert np.isfinite(at(kink)[1]).all()


def test_the_origin_has_the_angles_of_the_definition_and_points_are_moved_into_the_box():
    f = both_forms(sdc.PROBLEMS[-1])(np.zeros(30))[0].f
    assert [np.arctan2(np.hypot(*abs(f[1:])), abs(f[0])), np.arctan(f[2] / f[1])] == pytest.approx([1, 1])
    x = np.random.default_rng(0).uniform(-0.5, 1.5, 30)
    np.testing.assert_equal(*(tuple(both_forms(sdc.PROBLEMS[0])(one)[1]) for one in (x, x.clip(0, 1))))


def solution_of(problem, point):
    """The reference's solution, turned toward `point` of the front."""
    x, first = np.array(REFERENCE[problem.name]["x"][-1]), len(point)
    radius, count = np.linalg.norm(point), len(INNER[problem.inner].low)
    x[:first] = point / radius * np.sqrt(1 + np.sqrt(max(radius - 1, 0))) / problem.region.scale
    shared = (30 - first - count + 1) // 2
    linked = x[0] / problem.link(np.arange(1, shared + 1) / shared)
    if (30 - first - count) % 2:  # the first linked variable is also in a sum, whose remainder must stay
        partner = first + (shared - 1) % count
        x[partner] = (x[partner] + x[-shared] - linked[0]) % 0.5
    x[-shared:] = linked
    return x


@each_problem
def test_the_front_is_reached_by_feasible_points(problem):
    front = mj.get_problem(problem.name).benchmark.front(12)
    assert len(front) == 12 and moocore.is_nondominated(front).all()
    for point in front:
        f, g, _ = both_forms(problem)(solution_of(problem, point))[0]
        # The least cost of g14 takes up the equalities' tolerance, and the reference's solution does not.
        np.testing.assert_allclose(f, point, atol=0.004 if problem.inner == 14 else 1e-9)
        assert g.max() < 1e-7


@each_problem
def test_the_competitions_sample_is_that_of_its_definition(problem):
    sample, region = mj.get_problem(problem.name).benchmark.competition_front(), problem.region
    if problem.name == "sdc15":
        e = np.array([(i, j, 139 - i - j) for i in range(140) for j in range(140 - i)]) / 139
    else:
        e = np.array([(i, 9999 - i) for i in range(10_000)]) / 9999
    is_sphere = problem.name in ("sdc1", "sdc2", "sdc7", "sdc8", "sdc15")
    e = np.maximum(e, 1e-6 * is_sphere)
    e /= np.linalg.norm(e, axis=1, keepdims=True)
    length, wave = np.ones(len(e)), np.sin(4 * np.arctan2(e[:, 1], e[:, 0])) ** 8
    while not is_sphere:
        if isinstance(region, sdc.Lens):
            broken = region.size * (1 - length * e[:, 0]) - length * e[:, 1] > 0
        else:
            broken = (region.size - 0.2 * wave) ** 2 - length**2 > 0
        if not broken.any():
            break
        length[broken] *= 1.001
    expected = e * (1 + (1 - length[:, None] ** 2) ** 2)
    if isinstance(region, sdc.Ring) and not is_sphere:
        expected = expected[moocore.is_nondominated(expected)]
    np.testing.assert_allclose(sample, expected, atol=1e-11)


def test_the_option_is_checked_and_named():
    assert mj.get_problem("sdc14").sizes == (2, 3, 0)
    assert mj.get_problem("sdc14", separate=True).sizes == (2, 4, 3)
    assert mj.get_problem("sdc14", separate=True).name == "sdc14(separate=True)"
    with pytest.raises(mj.InputError, match="separate must be True or False"):
        mj.get_problem("sdc1", separate="yes")
