import definitions
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from point_sets import SETS, SHAPES, hard_sets, on_front, quickly, with_copies

from mocboa_jax import dominance
from mocboa_jax.arrays.loops import switch
from mocboa_jax.dominance.relation import Candidates

pytestmark = pytest.mark.usefixtures("unoptimised")

each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
# No multiple or power of these falls on the lattice below, where rounding would choose the box.
EPSILONS = np.resize([0.01371, 0.04713, 0.11317, 0.29131], SETS)
KAPPAS = np.resize([0, 0.2137, 0.5, 0.9173, 0.5], SETS)


def fronts(points, objectives):
    """z, (SETS, points, objectives), and masks. Half lie on a lattice, where sums and angles tie."""
    rng = np.random.default_rng([points, objectives])
    z = np.array(
        [with_copies(rng, on_front(rng, points, objectives, p)) for p in np.resize([0.5, 1, 2], SETS)]
    )
    z[::2] = np.ceil(z[::2] * 32) / 32
    masks = rng.random(z.shape[:2]) < np.resize([1, 0.8, 1, 0.4, 0.9], SETS)[:, None]
    masks[-2], masks[-1] = np.arange(points) == 3, False
    return z, masks


def assert_agree(function, definition, z, masks, *numbers):
    padded = np.where(masks[..., None], z, 0)  # padding that would dominate everything
    found = quickly(jax.vmap(function), padded, masks, *numbers)
    for survivors, points, mask, *own in zip(found, z, masks, *numbers, strict=True):
        expected = definition(points.tolist(), np.flatnonzero(mask).tolist(), *own)
        assert np.flatnonzero(survivors).tolist() == expected


@each_shape
def test_pareto(shape):
    f, violation = hard_sets(*shape)
    masks = np.isfinite(f).all(axis=2) & (violation == 0)
    assert_agree(dominance.pareto_survivors, definitions.pareto_survivors, f, masks)


@each_shape
def test_epsilon(shape, platform):
    z, masks = fronts(*shape)
    values = np.where(np.arange(SETS)[:, None, None] % 3, 1 + z, 40 * z)  # the default form, and the printed
    assert_agree(dominance.epsilon_survivors, definitions.epsilon_survivors, values, masks, EPSILONS)


@pytest.mark.quick
def test_printed_boxes_take_objectives_that_are_not_positive():
    f = np.array([[-3, 9], [0, 5], [1, 2], [4, -1]], float)
    survivors = quickly(dominance.epsilon_survivors, f, np.ones(4, bool), 0.1)
    assert survivors.tolist() == [False, True, True, True]


@each_shape
def test_cone_epsilon(shape, platform):
    z, masks = fronts(*shape)
    assert_agree(
        dominance.cone_epsilon_survivors, definitions.cone_epsilon_survivors, z, masks, EPSILONS, KAPPAS
    )


@pytest.mark.parametrize("objectives", [2, 3, 4, 5])
def test_the_cone_test_agrees_with_solving_the_linear_system(objectives):
    rng, count, epsilon = np.random.default_rng(objectives), 600, 0.1
    pairs, kappas = rng.random((count, 2, objectives)) * 0.3, rng.random(count) ** 2
    pairs = np.take_along_axis(pairs, np.argsort(pairs.sum(axis=2))[..., None], axis=1)
    apart = (pairs[:, 0] // epsilon != pairs[:, 1] // epsilon).any(axis=1)
    survivors = quickly(
        jax.vmap(lambda z, kappa: dominance.cone_epsilon_survivors(z, jnp.ones(2, bool), epsilon, kappa)),
        pairs,
        kappas,
    )
    weights = [definitions.cone_weights(*p, epsilon, kappa) for p, kappa in zip(pairs, kappas, strict=True)]
    dominated = np.min(weights, axis=1) >= 0
    assert 0.1 < dominated[apart].mean() < 0.9
    np.testing.assert_array_equal(survivors[apart], np.column_stack([apart, ~dominated])[apart])


@each_shape
def test_strengthened(shape, platform):
    z, masks = fronts(*shape)
    for points, mask in zip(z, masks, strict=True):  # candidates are never dominated
        mask &= np.isin(np.arange(len(mask)), definitions.pareto_survivors(points.tolist(), range(len(mask))))
    assert_agree(dominance.strengthened_survivors, definitions.strengthened_survivors, z, masks)


@pytest.mark.parametrize("relations_outside", [True, False])
def test_each_run_of_a_batch_gets_its_own_relation(relations_outside, platform):
    z, masks = (part[[1, 3, 5]] for part in fronts(33, 2))
    rules = [relation.survivors for relation in dominance.RELATIONS]

    def survivors(index, z, mask):
        return switch(index, rules, Candidates(z, z, mask, jnp.asarray(0.07), jnp.asarray(0.3), 20))

    by_relation, by_set = (0, None, None), (None, 0, 0)
    outer, inner = (by_relation, by_set) if relations_outside else (by_set, by_relation)
    found = quickly(jax.vmap(jax.vmap(survivors, inner), outer), np.arange(4), z, masks)
    for points, mask, kept in zip(
        z, masks, found.swapaxes(0, 1) if relations_outside else found, strict=True
    ):
        rows = np.flatnonzero(mask).tolist()
        assert [np.flatnonzero(one).tolist() for one in kept] == [
            rows,
            definitions.epsilon_survivors((1 + points).tolist(), rows, 0.07),
            definitions.cone_epsilon_survivors(points.tolist(), rows, 0.07, 0.3),
            definitions.strengthened_survivors(points.tolist(), rows),
        ]
