"""Each point's one variable is its row number, which shows who was chosen.

Points of equal merit may come in any order, so merits are compared and not rows.
"""

import definitions
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from point_sets import SHAPES, hard_sets, quickly

from mocboa_jax.problem.population import Population, mark_failures
from mocboa_jax.selection import select_best, update_archive


def numbered(f, violation):
    return Population(jnp.arange(len(f), dtype=float)[:, None], *mark_failures(f, violation))


@pytest.mark.parametrize(
    ("shape", "share"), list(zip(SHAPES, [1, 0.3, 1, 0.9, 0.5, 0.3], strict=True)), ids=str
)
def test_the_best_are_chosen_by_rank_then_crowding(shape, share, platform):
    count = int(share * shape[0])
    sets = hard_sets(*shape)
    best = quickly(jax.vmap(lambda f, violation: select_best(numbered(f, violation), count)), *sets)
    for f, violation, rows, chosen_f in zip(*sets, best.x[..., 0].astype(int), best.f, strict=True):
        merits = definitions.merits(f.tolist(), violation.tolist())
        assert len(set(rows)) == count
        np.testing.assert_allclose([merits[row] for row in rows], sorted(merits)[:count], rtol=1e-12)
        evaluated = np.isfinite(chosen_f).all(axis=1)
        np.testing.assert_array_equal(chosen_f[evaluated], f[rows[evaluated]])


def keep_the_lower_half(f, mask):
    return f[:, 1] < 0.5


@pytest.mark.parametrize(
    ("shape", "thin"),
    list(zip(SHAPES, [None, keep_the_lower_half] * 3, strict=True)),
    ids=lambda v: str(v)[:7],
)
def test_the_archive_keeps_the_least_crowded_of_the_first_front(shape, thin, platform):
    size = 1 + shape[0] // 4

    def update(f, violation):
        pool = numbered(f, violation)
        return update_archive(pool.take(jnp.arange(size)), pool.take(jnp.arange(size, len(f))), thin)

    sets = hard_sets(*shape)
    archives = quickly(jax.vmap(update), *sets)
    for f, violation, x, kept_f, kept_violation in zip(*sets, *archives[:3], strict=True):
        ranks = definitions.ranks(f.tolist(), violation.tolist())
        front = [row for row in definitions.first_copies(f.tolist(), violation.tolist()) if ranks[row] == 0]
        if thin:  # it sees only feasible points, and may not empty the archive
            front = [row for row in front if violation[row] == 0 and f[row, 1] < 0.5] or front
        crowding = dict(zip(front, definitions.crowding(f[front].tolist()), strict=True))
        members = min(size, len(front))
        rows = x[:members, 0].astype(int)
        assert len(set(rows)) == members
        expected = sorted(crowding.values(), reverse=True)[:size]
        np.testing.assert_allclose([crowding[row] for row in rows], expected, rtol=1e-12)
        np.testing.assert_array_equal(kept_f[:members], f[rows])
        np.testing.assert_array_equal(kept_violation[:members], violation[rows])
        assert np.isposinf(kept_f[members:]).all() and np.isposinf(kept_violation[members:]).all()
