"""What a function returns for one point: its values, how many they are, and their names."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Evaluation(NamedTuple):
    """What a problem's function returns for one point.

    Each part is a number, a list, an array, or a dict that gives the values names.

    Args:
        f: the objectives.
        g: the inequalities. A point is feasible where all are at most 0.
        h: the equalities. A point is feasible where all are 0, within the problem's `tolerance`.

    Example:
        >>> def rod(x):
        ...     return mj.Evaluation(f={"mass": 3 * x[0]}, g={"stress": 100 / x[0] - 80})
        >>> mj.Problem(rod, [1], [5]).evaluate([2]).g.tolist()
        [-30.0]
    """

    f: Any = ()
    g: Any = ()
    h: Any = ()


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
