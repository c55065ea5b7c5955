import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest

import mocboa_jax as mj
from mocboa_jax.analysis.ascent import linearise, project
from mocboa_jax.operators.repair import Region, repair_steps

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.parametrize("shift", [False, True])
def test_a_short_run_on_zdt1_comes_within_one_percent_of_an_even_front(shift, tmp_path):
    def share_of_even(front):
        even = np.linspace(0, 1, len(front))
        best = moocore.hypervolume(np.column_stack([even, 1 - np.sqrt(even)]), ref=[1.1, 1.1])
        return moocore.hypervolume(front.f, ref=[1.1, 1.1]) / best

    problem = mj.get_problem("zdt1", shift=shift)
    short = mj.minimize(problem, "nsga2", seeds=3, population=30, evaluations=600)
    mj.polish(problem, short).save(tmp_path / "polished.npz")
    polished = mj.load(tmp_path / "polished.npz")
    for seed in short.seeds:
        front = polished.front(seed=seed)
        assert (
            share_of_even(short.front(seed=seed)) < 0.5 and share_of_even(front) > 0.99 and len(front) == 30
        )
        np.testing.assert_allclose([problem.evaluate(x).f for x in front.x], front.f, atol=1e-12)
    assert (polished.evaluations == 600).all()
    assert polished.info["polish"]["evaluations"] == [[30 * (1 + 4 * 101)] * 3]
    again = mj.polish(problem, polished, steps=2, rounds=1)  # too few for its large first steps to settle
    assert (again.hypervolume >= polished.hypervolume).all()
    assert again.info["polish"]["evaluations"] == [[30 * (1 + 4 * 101) + 30 * (1 + 3)] * 3]


def on_a_sphere(x, radius):
    """The front is the sphere's arc at the least height, 0.3. The whole variable would rather be 0."""
    a, b, height, whole, fixed = x
    f = [whole - a, b + fixed]
    return mj.Evaluation(f, g=[0.09 - height**2], h=[a**2 + b**2 + height**2 - radius**2])


def sphere(radius=1.0):
    return mj.Problem(on_a_sphere, [0, 0, 0, 0, 7], [1, 1, 1, 3, 7], integer=[3], maximize=[1], data=radius)


def front_of(problem, x):
    return mj.Front(x, np.array([problem.evaluate(point).f for point in x]), np.zeros(len(x)))


def high_on_the_sphere():
    angles = np.linspace(0.3, 1, 8)
    return front_of(sphere(), np.array([[0.6 * np.cos(a), 0.6 * np.sin(a), 0.8, 2, 7] for a in angles]))


def test_points_slide_along_an_equality_to_an_inequality_with_integers_held():
    problem = sphere()
    front = mj.polish(problem, high_on_the_sphere())
    assert len(front) == 8 and (front.x[:, 3:] == [2, 7]).all() and front.polish_evaluations > 0
    np.testing.assert_allclose(front.x[:, 2], 0.3, atol=1e-3)
    for x, f in zip(front.x, front.f, strict=True):
        afresh = problem.evaluate(x)
        assert afresh.g <= 0 and abs(afresh.h) <= 1e-4
        np.testing.assert_allclose(afresh.f, f, rtol=1e-12)


def test_the_hypervolume_at_a_given_reference_never_falls():
    def volume(front):
        return moocore.hypervolume(front.f, ref=reference, maximise=[False, True])

    # All points crowd into the reference's corner, so spreading them out would lose there.
    angles, reference = np.linspace(0.7, 0.9, 8), [1.45, 7.55]
    x = np.array([[0.95 * np.cos(a), 0.95 * np.sin(a), 0.0975**0.5, 2, 7] for a in angles])
    crowded = front_of(sphere(), x)
    assert volume(mj.polish(sphere(), crowded, reference=reference)) >= volume(crowded)
    assert volume(mj.polish(sphere(), crowded, reference=[3, 6])) < volume(crowded)


def test_a_line_search_takes_five_objectives_to_their_front_and_is_counted():
    problem = mj.Problem(lambda x: ((x[None, :] - jnp.eye(5, 6)) ** 2).sum(1), -1, [2] * 6)
    x = np.column_stack([np.eye(5), np.ones(5)])
    front = mj.polish(problem, front_of(problem, x), optax.lbfgs(), steps=30, rounds=1)
    assert len(front) == 5 and np.abs(front.x[:, 5]).max() < 0.05
    assert front.polish_evaluations > 5 * (1 + 31)


@pytest.mark.quick
def test_an_empty_front_stays_empty():
    front = mj.polish(sphere(), mj.Front(np.empty((0, 5)), np.empty((0, 2)), np.empty(0), "why"))
    assert (len(front), front.why_empty, front.polish_evaluations) == (0, "why", 0)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (mj.BlackBoxProblem(sum, 0, 1), {}, "needs gradients"),
        ("zdt1", {}, r"\(5, 2\), and zdt1 has \(30, 2\)"),
        (mj.Problem(on_a_sphere, 0, [1] * 5, data=1.0), {}, "point 0 of the front is not of"),
        (sphere(2.0), {}, "point 0 of the front is not of"),
        (sphere(), {"optimizer": optax.adam}, r"such as optax.adam\(0.01\)"),
        (sphere(), {"step": 3}, "did you mean 'steps'"),
        (sphere(), {"reference": [1]}, "2 finite numbers"),
    ],
)
def test_bad_arguments_are_named(problem, options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.polish(problem, high_on_the_sphere(), **options)


MANY_CONSTRAINTS = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import numpy as np, mocboa_jax as mj
from scipy.optimize import linprog
random = np.random.default_rng(0)
rows, limits, costs = random.normal(size=(1000, 30)), 1 + random.random(1000), random.normal(size=(2, 30))
problem = mj.Problem(lambda x: mj.Evaluation(costs @ x, rows @ x - limits), [-1] * 30, [1] * 30)
x = random.uniform(-0.02, 0.02, (6, 30))
front = mj.polish(problem, mj.Front(x, x @ costs.T, np.zeros(6)), rounds=2)
assert (front.x @ rows.T <= limits).all()
best = [costs @ linprog([w, 1 - w] @ costs, rows, limits, bounds=(-1, 1)).x for w in np.linspace(0, 1, 6)]
print(mj.hypervolume(front.f, [0, 0]) / mj.hypervolume(best, [0, 0]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_thousand_constraints_are_polished_to_the_linear_programmes_front_in_little_memory():
    command, environment = [sys.executable, "-c", MANY_CONSTRAINTS], os.environ | {"JAX_PLATFORMS": "cpu"}
    assert float(subprocess.check_output(command, env=environment, timeout=300, start_new_session=True)) > 0.9


def projected(x, values, jacobian):
    return project(x + 0.1, linearise(x, values, jacobian, len(values)))


def repaired(x, values, jacobian):
    region = Region(0 * x, 0 * x + 1, x < 0, len(values))
    return repair_steps(region, x[None], values[None], jacobian[None], x[None, :0], x[:1])


@pytest.mark.parametrize("step", [projected, repaired])
def test_the_work_of_a_step_grows_no_faster_than_the_jacobian(step):
    def work(constraints):
        shapes = (
            jax.ShapeDtypeStruct(shape, np.float32) for shape in [(30,), (constraints,), (constraints, 30)]
        )
        return jax.jit(step).lower(*shapes).cost_analysis()

    few, many = work(1000), work(8000)
    assert all(many[kind] <= 8.1 * few[kind] for kind in ("flops", "bytes accessed"))
