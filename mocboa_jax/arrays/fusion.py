"""Keeping the compiler from repeating work."""

from typing import TypeVar

import jax

Tree = TypeVar("Tree")

# On a CPU, a loop that touches fewer bytes becomes one kernel, in which `once` cannot stand.
SMALL_LOOP_BYTES = 1024


def once(values: Tree) -> Tree:
    """The same values, computed once and stored.

    XLA fuses a cheap-looking step into each of its readers. Where the reader is a comparison of
    all pairs, or a gather, the step then runs for every pair, and the loop is not vectorised.
    """
    return jax.tree.map(jax.lax.optimization_barrier, values)
