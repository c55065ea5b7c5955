"""The kinds of variable that a user declares, and their layout in the columns of a point."""

import dataclasses
import math
import numbers
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..files import spreadsheet_text

MAX_VARIABLES = 100_000


class Variable:
    """A declaration is checked by the problem that it is given to, which knows its name."""

    size: Any = None  # of one that is a vector

    def fault(self) -> str | None:
        """What is wrong with the declaration."""
        raise NotImplementedError

    def bounds(self) -> tuple[float, float]:
        """Of each of its columns."""
        raise NotImplementedError

    def value(self, columns: Any) -> Any:
        """What the function gets, from (.., columns) in NumPy or JAX."""
        return columns[..., 0].astype(int)

    def columns(self, value: Any) -> np.ndarray:
        """The numbers that stand for a value. It raises ValueError for one that cannot."""
        return np.array(value, dtype=np.float64).reshape(self.size or 1)


@dataclass(frozen=True)
class Real(Variable):
    """A variable that is a real number.

    Args:
        lower, upper: its bounds.
        log: search on a logarithmic scale, so that each decade of the range gets an equal share.
            `lower` must then be above 0.

    Example:
        >>> problem = mj.BlackBoxProblem(lambda v: v["gap"], variables={"gap": mj.Real(1e-4, 1, log=True)})
        >>> problem.evaluate({"gap": 0.01}).f.tolist()
        [0.01]
    """

    lower: float
    upper: float
    log: bool = False

    def fault(self) -> str | None:
        if fault := _range_fault(self.lower, self.upper):
            return fault
        if not isinstance(self.log, bool):
            return f"has log={self.log!r}; expected True or False"
        return (
            f"has a log scale from {self.lower:g}; it must start above 0"
            if self.log and self.lower <= 0
            else None
        )

    def bounds(self) -> tuple[float, float]:
        return self.lower, self.upper

    def value(self, columns: Any) -> Any:
        return columns[..., 0]


@dataclass(frozen=True)
class Integer(Variable):
    """A variable that is a whole number.

    Args:
        lower, upper: its bounds, both included.

    Example:
        >>> problem = mj.BlackBoxProblem(lambda v: 40 * v["ribs"], variables={"ribs": mj.Integer(0, 8)})
        >>> problem.evaluate({"ribs": 3}).f.tolist()
        [120.0]
    """

    lower: int
    upper: int

    def fault(self) -> str | None:
        if fault := _range_fault(self.lower, self.upper):
            return fault
        return (
            f"has bounds {self.lower:g} and {self.upper:g}; expected whole numbers"
            if self.lower % 1 or self.upper % 1
            else None
        )

    def bounds(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class Choice(Variable):
    """One of `options`, whose order means nothing.

    A black box gets the option itself. A JAX function gets it as a float if all options are
    numbers, and otherwise gets its index.

    Args:
        options: a list of distinct values of any kind.

    Example:
        >>> price = {"steel": 2, "titanium": 30}
        >>> variables = {"metal": mj.Choice(["steel", "titanium"])}
        >>> problem = mj.BlackBoxProblem(lambda v: price[v["metal"]], variables=variables)
        >>> problem.evaluate({"metal": "titanium"}).f.tolist()
        [30.0]
    """

    options: Sequence[Any]

    def __post_init__(self) -> None:
        if np.iterable(self.options) and not isinstance(self.options, str | bytes | set | frozenset):
            plain = (one.item() if isinstance(one, np.generic) else one for one in self.options)
            object.__setattr__(self, "options", tuple(plain))

    def fault(self) -> str | None:
        if not isinstance(self.options, tuple):
            return f"has options {self.options!r:.60}; expected a list"
        if not self.options:
            return "is a choice with no options"
        labels = self.labels
        if len(set(map(repr, labels))) < len(labels):
            return f"has an option twice in {labels!r:.80}"
        return None

    @property
    def labels(self) -> list[Any]:
        """The options as files hold them. An address would differ in the process that resumes a run."""
        return [
            f"{type(one).__name__} {index}" if is_nameless(one) else label_of(one)
            for index, one in enumerate(self.options)
        ]

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(one, numbers.Real) and not isinstance(one, bool) for one in self.options)

    def bounds(self) -> tuple[float, float]:
        return 0, len(self.options) - 1

    def value(self, columns: Any) -> Any:
        index = columns[..., 0].astype(int)
        if isinstance(columns, np.ndarray):
            return np.fromiter(self.options, object, len(self.options))[index]
        if self.is_numeric:
            return columns.__array_namespace__().asarray(self.options, float).take(index, mode="clip")
        return index

    def columns(self, value: Any) -> np.ndarray:
        labels = self.labels
        label = next((labels[n] for n, one in enumerate(self.options) if one is value), label_of(value))
        # Back from a CSV file, the text "6061" is a number, and "-O2" has the apostrophe that we gave it.
        texts = [spreadsheet_text(one) if isinstance(one, str) else str(one) for one in labels]
        if label not in labels and str(label) not in texts:
            raise ValueError(f"expected one of {labels!r:.80}")
        return np.array([labels.index(label) if label in labels else texts.index(str(label))], np.float64)


@dataclass(frozen=True)
class Binary(Variable):
    """A variable that is true or false, or a vector of such bits.

    Args:
        size: the length of the vector. Without it, the variable is a single bit.

    Example:
        >>> problem = mj.BlackBoxProblem(lambda v: v["open"].sum(), variables={"open": mj.Binary(3)})
        >>> problem.evaluate({"open": [True, False, True]}).f.tolist()
        [2.0]
    """

    size: int | None = None

    def fault(self) -> str | None:
        return None if self.size is None else _size_fault(self.size)

    def bounds(self) -> tuple[float, float]:
        return 0, 1

    def value(self, columns: Any) -> Any:
        return (columns[..., 0] if self.size is None else columns) > 0.5


@dataclass(frozen=True)
class Permutation(Variable):
    """A variable that is an order: the numbers 0 to `size` - 1, each once.

    Args:
        size: how many items are put in order.

    Example:
        >>> hours = np.array([3, 1, 2])
        >>> def waiting(v):
        ...     return hours[v["jobs"]].cumsum().sum()
        >>> problem = mj.BlackBoxProblem(waiting, variables={"jobs": mj.Permutation(3)})
        >>> problem.evaluate({"jobs": [1, 2, 0]}).f.tolist()
        [10.0]
    """

    size: int

    def fault(self) -> str | None:
        return _size_fault(self.size)

    def bounds(self) -> tuple[float, float]:
        return 0, self.size - 1

    def value(self, columns: Any) -> Any:
        return columns.astype(int)


def label_of(option: Any) -> Any:
    """An option as files hold it: itself if it is text, a number or None, and otherwise its name."""
    option = option.item() if isinstance(option, np.generic) else option
    if type(option) in (str, int, bool, type(None)) or (type(option) is float and math.isfinite(option)):
        return option
    name = getattr(option, "name", None) or getattr(option, "__name__", None)
    return name if isinstance(name, str) and name != "<lambda>" else repr(option)


def is_nameless(option: Any) -> bool:
    """Whether only its address tells it from others."""
    return not isinstance(option, str) and " at 0x" in str(label_of(option))


def _is_finite(number: Any) -> bool:
    magnitude: Any = abs(number) if isinstance(number, numbers.Real) else math.nan
    return magnitude < 1e308


def _range_fault(lower: Any, upper: Any) -> str | None:
    if not all(_is_finite(end) for end in (lower, upper)):
        return f"has bounds {lower!r:.30} and {upper!r:.30}; expected two finite numbers"
    return f"has the lower bound {lower:g} above the upper, {upper:g}" if lower > upper else None


def _size_fault(size: Any) -> str | None:
    is_whole = isinstance(size, numbers.Integral) and not isinstance(size, bool)
    return None if is_whole and size >= 1 else f"has size {size!r:.30}; expected a whole number, 1 or more"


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
