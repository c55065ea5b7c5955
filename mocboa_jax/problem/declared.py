"""A problem's declared variables, and their layout in the columns of a point.

To add a kind of variable, subclass `Variable` in `variables.py` as a dataclass whose `size` is its number
of columns, list it in `_KINDS`, and export it in both lists of the package's `__init__.py`. If some
numbers stand for no value, say which in `Declared.mistakes`. Algorithms search a box of numbers, which
are rounded unless the kind `is_real`. If rounding does not give a valid value, describe the columns in
`Kinds` in `kinds.py`, and treat them in `operators/discrete.py` and `algorithms/mocboa_surrogate/`, as
permutations are.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, some, unknown_name
from .variables import (
    MAX_VARIABLES,
    Binary,
    Choice,
    Integer,
    Permutation,
    Real,
    Tree,
    Variable,
    is_nameless,
    side_by_side,
)

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Real, Integer, Choice, Binary, Permutation, Tree)}


class Declared:
    """Goes between a point's numbers and a dict of its values."""

    def __init__(self, variables: Any) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError(
                f'variables must be a dict such as {{"wall": Real(0, 1)}}, got {variables!r:.60}'
            )
        self.variables: dict[str, Variable] = dict(variables)
        for name, variable in variables.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"a variable's name must be text, got {name!r}")
            if not isinstance(variable, Variable):
                raise InputError(
                    f"variable {name!r} is {variable!r:.60}; expected one of {', '.join(_KINDS)}"
                )
            if fault := variable.fault():
                raise InputError(f"variable {name!r} {fault}")
        if (count := sum(one.size or 1 for one in variables.values())) > MAX_VARIABLES:
            raise InputError(f"a problem takes 1 to {MAX_VARIABLES:,} variables, got {count:,}")
        self.column_names = tuple(
            column for name, one in variables.items() for column in one.column_names(name)
        )
        if len(set(self.column_names)) < count:
            raise InputError(f"the name {Counter(self.column_names).most_common(1)[0][0]!r} is used twice")

    def places(self) -> Iterator[tuple[str, Variable, slice]]:
        start = 0
        for name, variable in self.variables.items():
            yield name, variable, slice(start, start := start + (variable.size or 1))

    def by_column(self) -> list[Variable]:
        return [one for one in self.variables.values() for _ in range(one.size or 1)]

    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of each column."""
        bounds = np.empty((2, len(self.column_names)))
        for _, variable, columns in self.places():
            bounds[0, columns], bounds[1, columns] = variable.bounds()
        return bounds

    @property
    def structures(self) -> list[Any]:
        """Those of its trees. They hold classes and functions that the problem's function may call."""
        return [one.structure for one in self.variables.values() if isinstance(one, Tree)]

    def values(self, x: Any) -> dict[str, Any]:
        """Of one point, or with a leading axis for many. NumPy's single numbers become Python's."""
        values, is_single = {}, isinstance(x, np.ndarray) and x.ndim == 1
        for name, variable, columns in self.places():
            value = variable.value(x[..., columns])
            is_plain = is_single and not (variable.size or isinstance(variable, Choice))
            values[name] = value.item() if is_plain else value
        return values

    def points(self, given: Any) -> Any:
        """The numbers for a dict of values, a list of them or a pandas table. Numbers stay as they are."""
        if hasattr(given, "iloc") and (
            set(self.variables) <= set(given.keys()) or set(self.column_names) <= set(given.keys())
        ):
            given = given.to_dict("records") if given.ndim == 2 else given.to_dict()
        if len(self.variables) == 1 and self.structures and not _is_table(given, len(self.column_names)):
            return self._of_one_tree(given)
        if isinstance(given, Mapping):
            return self._point(given)
        if isinstance(given, list | tuple) and given and all(isinstance(one, Mapping) for one in given):
            return np.vstack([self._point(one) for one in given])
        return given

    def _of_one_tree(self, given: Any) -> Any:
        """Where a tree is the only variable, it may also be given without its name."""
        ((name, tree),) = self.variables.items()

        def is_named(one: Any) -> bool:
            return isinstance(one, Mapping) and (name in one or self.column_names[0] in one)

        try:
            return tree.columns(given, name)
        except InputError as error:
            if is_named(given):
                return self._point(given)
            if type(given) not in (list, tuple) or not given:
                raise
            as_one_tree = error
        try:
            return np.vstack([self._of_one_tree(one) for one in given])
        except InputError:
            # The example may be a list itself, such as one of layers.
            root = self.structures[0].description
            is_alike = root.get("class") in ("list", "tuple") and len(root["children"]) == len(given)
            if is_alike and not is_named(given[0]) and not isinstance(given[0], list):
                raise as_one_tree from None
            raise

    def _point(self, given: Mapping[str, Any]) -> Any:
        parts = [self._columns(name, given) for name in self.variables]
        if len(counts := {len(part) for part in parts if part.ndim > 1}) > 1:
            raise InputError(f"the variables hold different numbers of points: {sorted(counts)}")
        return side_by_side(parts)

    def _columns(self, name: str, given: Mapping[str, Any]) -> Any:
        variable = self.variables[name]
        entries = [] if name in given else variable.column_names(name)
        if not all(entry in given for entry in entries):
            for other in given.keys() - {*self.variables, *self.column_names}:
                raise unknown_name("variable", other, self.variables)
            raise InputError(f"the point has no value for {name!r}")
        value = given[name] if name in given else [given[entry] for entry in entries]
        try:
            return variable.columns(value, name) if name in given else Variable.columns(variable, value, name)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"variable {name!r} cannot be {value!r:.60}: {error}") from None

    def mistakes(self, x: Any) -> dict[str, Any]:
        """For each variable that not every number can stand for, whether each point's does not."""
        wrong = {}
        for name, variable, columns in self.places():
            own, numpy = x[..., columns], x.__array_namespace__()
            if isinstance(variable, Permutation):
                wrong[name] = (numpy.sort(own, axis=-1) != np.arange(variable.size)).any(-1)
            elif isinstance(variable, Choice | Binary):
                wrong[name] = ~((own >= 0) & (own <= variable.bounds()[1])).all(-1)
        return wrong

    def describe(self) -> list[dict[str, Any]]:
        """As JSON values, which `from_description` reads."""
        return [
            {"name": name, "kind": type(one).__name__, **one.describe()}
            for name, one in self.variables.items()
        ]

    @property
    def nameless_options(self) -> list[Any]:
        """Those that a description knows only by their place."""
        choices = (one for one in self.variables.values() if isinstance(one, Choice))
        return [option for one in choices for option in one.options if is_nameless(option)]

    def require_same_meaning(self, described: list[dict[str, Any]], source: str) -> None:
        """Refuse a description under which a point's numbers stand for other values. Bounds may differ."""
        ours, theirs = ({one["name"]: _meaning(one) for one in each} for each in (self.describe(), described))
        if list(ours) != list(theirs):
            raise InputError(f"variables names {some([*ours])}, and {source} has {some([*theirs]) or 'none'}")
        for name, variable in self.variables.items():
            if ours[name] != theirs[name]:
                raise InputError(f"variable {name!r}, {variable!r:.80}, is another than that of {source}")

    @classmethod
    def from_description(cls, described: list[dict[str, Any]]) -> "Declared":
        return cls({entry["name"]: _KINDS[entry["kind"]].from_description(entry) for entry in described})


def _meaning(described: Any) -> Any:
    """A variable's description without its bounds, and without modules: a script's is not always the same."""
    if isinstance(described, dict):
        ignored = ("lower", "upper", "log") if "kind" in described else ("module",) * ("form" in described)
        return {key: _meaning(one) for key, one in described.items() if key not in ignored}
    return [_meaning(one) for one in described] if isinstance(described, list) else described


def _is_table(given: Any, width: int) -> bool:
    """Whether it is plain numbers: an array of any shape, or lists of this many."""
    if hasattr(given, "__array__"):
        return np.ndim(given) < 2 or np.shape(given)[1:] == (width,)
    try:
        return type(given) in (list, tuple) and width in np.array(given, np.float64).shape[-1:]
    except (TypeError, ValueError):
        return False
