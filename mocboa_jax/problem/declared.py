"""A problem's variables by name, laid out in the columns of a point."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from .variables import Binary, Choice, Integer, Permutation, Real, Variable, is_nameless, label_of

MAX_VARIABLES = 100_000
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Real, Integer, Choice, Binary, Permutation)}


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
            column for name, one in variables.items() for column in entry_names(name, one.size)
        )
        if len(set(self.column_names)) < count:
            raise InputError(f"the name {Counter(self.column_names).most_common(1)[0][0]!r} is used twice")

    def places(self) -> Iterator[tuple[str, Variable, slice]]:
        start = 0
        for name, variable in self.variables.items():
            yield name, variable, slice(start, start := start + (variable.size or 1))

    def by_column(self) -> list[Variable]:
        return [one for one in self.variables.values() for _ in range(one.size or 1)]

    def values(self, x: Any) -> dict[str, Any]:
        """Of one point, or with a leading axis for many. NumPy's single numbers become Python's."""
        values = {name: variable.value(x[..., columns]) for name, variable, columns in self.places()}
        if isinstance(x, np.ndarray) and x.ndim == 1:
            plain = [
                name for name, one in self.variables.items() if not (one.size or isinstance(one, Choice))
            ]
            return values | {name: values[name].item() for name in plain}
        return values

    def points(self, given: Any) -> Any:
        """The numbers for a dict of values, a list of them or a pandas table. Numbers stay as they are."""
        if hasattr(given, "iloc") and (
            set(self.variables) <= set(given.keys()) or set(self.column_names) <= set(given.keys())
        ):
            given = given.to_dict("records") if given.ndim == 2 else given.to_dict()
        if isinstance(given, Mapping):
            return np.concatenate([self._columns(name, given) for name in self.variables])
        if isinstance(given, list | tuple) and given and all(isinstance(one, Mapping) for one in given):
            return np.array([self.points(one) for one in given])
        return given

    def _columns(self, name: str, given: Mapping[str, Any]) -> np.ndarray:
        variable = self.variables[name]
        entries = entry_names(name, variable.size)
        if name not in given and not all(entry in given for entry in entries):
            for other in given.keys() - {*self.variables, *self.column_names}:
                raise unknown_name("variable", other, self.variables)
            raise InputError(f"the point has no value for {name!r}")
        value = given[name] if name in given else [given[entry] for entry in entries]
        try:
            return variable.columns(value)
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

        def fields(one: Variable) -> dict[str, Any]:
            if isinstance(one, Choice):
                return {"options": one.labels}
            return {field: label_of(value) for field, value in vars(one).items()}

        return [
            {"name": name, "kind": type(one).__name__, **fields(one)} for name, one in self.variables.items()
        ]

    @property
    def nameless_options(self) -> list[Any]:
        """Those that a description knows only by their place."""
        choices = (one for one in self.variables.values() if isinstance(one, Choice))
        return [option for one in choices for option in one.options if is_nameless(option)]

    @classmethod
    def from_description(cls, described: list[dict[str, Any]]) -> "Declared":
        def variable(entry: dict[str, Any]) -> Variable:
            kind = _KINDS[entry["kind"]]
            return kind(**{field.name: entry[field.name] for field in dataclasses.fields(kind)})

        return cls({entry["name"]: variable(entry) for entry in described})


def entry_names(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]
