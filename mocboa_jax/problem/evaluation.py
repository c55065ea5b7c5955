"""What a function returns for one point: its values, how many they are, and their names."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self


class _Values(NamedTuple):
    f: Any = ()
    g: Any = ()
    h: Any = ()


class Evaluation(_Values):
    """What a problem's function returns for one point. It unpacks as `f, g, h`.

    Each part is a number, a list, an array, or a dict that gives the values names. A vector in a dict is
    named by entry, as `stress[0]`. The keys may come in any order, but every point must have the same ones.

    Args:
        f: the objectives.
        g: the inequalities. A point is feasible where all are at most 0.
        h: the equalities. A point is feasible where all are 0, within the problem's `tolerance`.
        outputs: a dict of whatever else was computed: up to 1,000 numbers, and from a black box also text
            or paths. A black box's log keeps them, and a problem's `limits` make constraints of them.

    Example:
        >>> def rod(x):
        ...     return mj.Evaluation(f={"mass": 3 * x[0]}, g={"stress": 100 / x[0] - 80})
        >>> mj.Problem(rod, [1], [5]).evaluate([2]).g.tolist()
        [-30.0]
    """

    outputs: Any = MappingProxyType({})

    def __new__(cls, f: Any = (), g: Any = (), h: Any = (), outputs: Any = None) -> Self:
        evaluation = super().__new__(cls, f, g, h)
        if outputs is not None and not (isinstance(outputs, Mapping) and not outputs):
            evaluation.outputs = outputs
        return evaluation

    def _replace(self, /, **parts: Any) -> Self:
        return type(self)(**{**self._asdict(), "outputs": self.outputs, **parts})

    def __repr__(self) -> str:
        values = super().__repr__()
        return f"{values[:-1]}, outputs={self.outputs!r})" if "outputs" in vars(self) else values


class Sizes(NamedTuple):
    """How many values an evaluation holds."""

    objectives: int
    inequalities: int
    equalities: int


class Names(NamedTuple):
    """Of the values in an evaluation; none for a part that was not a dict."""

    f: tuple[str, ...] = ()
    g: tuple[str, ...] = ()
    h: tuple[str, ...] = ()

    def of_constraints(self, sizes: Sizes) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names of the inequalities and of the equalities, which are numbered if they have none."""
        return self.g or numbered("g", sizes.inequalities), self.h or numbered("h", sizes.equalities)


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))


def by_labels(values: Any, names: Sequence[str]) -> Any:
    """A pandas table or series that has all these labels, in their order. Anything else stays as it is."""
    if hasattr(values, "iloc") and names and set(names) <= set(values.keys()):
        return values[list(names)]
    return values
