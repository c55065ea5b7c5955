"""What a dominance relation is given and gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Candidates:
    """The points that ask for a place in the archive: feasible, distinct and Pareto non-dominated."""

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
    """A name, and a JAX function from `Candidates` to the mask of those that survive."""

    name: str
    survivors: Rule
