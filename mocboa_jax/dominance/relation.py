"""What a dominance relation is given and gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Candidates:
    """The points that ask for a place in the archive: feasible, distinct and Pareto non-dominated.

    Args:
        f: the objectives, (n, objectives), all to be minimised.
        z: `f` scaled to [0, 1] by the candidates' own minimum and range.
        mask: the rows that are real candidates. The others are padding.
        epsilon, kappa: the run's settings. `epsilon` is NaN unless the user gave one.
        archive: the size of the archive.
        printed_boxes: the setting of that name of `mocboa`.

    Example:
        >>> def no_extremes(candidates):
        ...     return candidates.mask & (candidates.z < 0.9).all(axis=1)
        >>> z = jnp.array([[0.0, 1.0], [0.4, 0.4], [1.0, 0.0]])
        >>> no_extremes(mj.Candidates(z, z, jnp.ones(3, bool), jnp.nan, 0.5, archive=50)).tolist()
        [False, True, False]
    """

    f: Array  # (n, objectives), minimised
    z: Array  # f scaled to [0, 1] by the candidates' own minimum and range
    mask: Array  # (n,); the other rows are padding
    epsilon: Array  # NaN asks for the relation's default
    kappa: Array
    archive: int = field(metadata={"static": True})
    printed_boxes: bool = field(default=False, metadata={"static": True})


Rule = Callable[[Candidates], Array]


@dataclass(frozen=True)
class Relation:
    """A rule that decides which non-dominated points stay in the archive.

    Args:
        name: what tables and plots call it.
        survivors: a JAX function from `Candidates` to the mask of those that stay.

    Example:
        >>> middle = mj.Relation("middle", lambda points: points.mask & (points.z < 0.9).all(axis=1))
        >>> search = mj.Search("zdt1", "mocboa", relations=["pareto", middle])  # minimize takes it likewise
    """

    name: str
    survivors: Rule
