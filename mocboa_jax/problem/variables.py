"""The kinds of variable that a user declares, and the columns that stand for a value of each."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import InputError, counted, shortened
from ..files import spreadsheet_text

if TYPE_CHECKING:
    from .trees import Structure

MAX_VARIABLES = 100_000
_MAX_AXES = 16


class Variable:
    """A declaration is checked by the problem that it is given to, which knows its name."""

    size: Any = None  # of one that is an array or a tree
    is_real = False  # the columns of the others are rounded

    def fault(self) -> str | None:
        """What is wrong with the declaration."""
        raise NotImplementedError

    def bounds(self) -> tuple[Any, Any]:
        """Each is one number for all of its columns, or a vector."""
        raise NotImplementedError

    def value(self, columns: Any) -> Any:
        """What the function gets, from (.., columns) in NumPy or JAX."""
        return columns[..., 0].astype(int)

    def columns(self, value: Any, name: str) -> Any:
        """The numbers that stand for a value. It raises ValueError for one that cannot."""
        return _as_floats(value).reshape(self.size or 1)

    def column_names(self, name: str) -> list[str]:
        return entry_names(name, self.size)

    def describe(self) -> dict[str, Any]:
        """As JSON values, which `from_description` reads."""
        return {field: label_of(value) for field, value in vars(self).items()}

    @classmethod
    def from_description(cls, described: dict[str, Any]) -> Self:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return cls(**{field.name: described[field.name] for field in fields})


@dataclass(frozen=True, repr=False)
class Real(Variable):
    """A variable that is a real number, or an array of them.

    Args:
        lower, upper: its bounds. With a `shape`, they may be arrays that broadcast to it.
        log: search on a logarithmic scale, so that each decade of the range gets an equal share.
            `lower` must then be above 0.
        shape: the shape of the array. Without it, the variable is a single number.

    Example:
        >>> variables = {"gap": mj.Real(1e-4, 1, log=True), "gains": mj.Real(0, [1, 5], shape=(3, 2))}
        >>> problem = mj.BlackBoxProblem(lambda v: [v["gap"], v["gains"].sum()], variables=variables)
        >>> problem.evaluate({"gap": 0.01, "gains": np.ones((3, 2))}).f.tolist()
        [0.01, 6.0]
    """

    lower: Any
    upper: Any
    log: bool = False
    shape: Any = dataclasses.field(default=None, kw_only=True)
    is_real = True

    def __post_init__(self) -> None:
        shape = tuple(self.shape) if np.iterable(self.shape) else self.shape
        if shape in (None, ()):
            # Fingerprints cover the attributes, and those in stored checkpoints know of no shape.
            object.__delattr__(self, "shape")
            return
        object.__setattr__(self, "shape", _frozen(shape if isinstance(shape, tuple) else [shape]))
        for side in ("lower", "upper"):
            object.__setattr__(self, side, _frozen(getattr(self, side)))

    @property
    def size(self) -> int | None:
        return self.shape and math.prod(self.shape)

    def fault(self) -> str | None:
        if fault := self._array_fault() if self.shape else _range_fault(self.lower, self.upper):
            is_array = not self.shape and any(np.iterable(end) for end in (self.lower, self.upper))
            return fault + ", or shape= with arrays" * is_array
        if not isinstance(self.log, bool):
            return f"has log={self.log!r}; expected True or False"
        least = np.min(np.array(self.lower, np.float64))
        return f"has a log scale from {least:g}; it must start above 0" if self.log and least <= 0 else None

    def _array_fault(self) -> str | None:
        if len(self.shape) > _MAX_AXES or any(map(_size_fault, self.shape)):
            return f"has shape {self.shape!r:.60}; expected up to {_MAX_AXES} whole numbers, each 1 or more"
        if fault := _count_fault(math.prod(self.shape)):
            return fault
        try:
            lower, upper = self.bounds()
        except (TypeError, ValueError, OverflowError):
            given = f"{self.lower!r:.30} and {self.upper!r:.30}"
            return f"has bounds {given}; expected numbers, or arrays that broadcast to {self.shape}"
        return _ranges_fault(lower, upper, self)

    def bounds(self) -> tuple[Any, Any]:
        if not self.shape:
            return self.lower, self.upper
        return _spread(self.lower, self.shape), _spread(self.upper, self.shape)

    def value(self, columns: Any) -> Any:
        return columns.reshape(columns.shape[:-1] + self.shape).copy() if self.shape else columns[..., 0]

    def columns(self, value: Any, name: str) -> Any:
        return _raveled(value, self.shape, name) if self.shape else super().columns(value, name)

    def column_names(self, name: str) -> list[str]:
        return entry_names(name, self.shape)

    def describe(self) -> dict[str, Any]:
        if not self.shape:
            return super().describe()
        return {field: np.array(value).tolist() for field, value in vars(self).items()}

    @classmethod
    def from_description(cls, described: dict[str, Any]) -> Self:
        return super().from_description({"shape": None} | described)

    def __repr__(self) -> str:
        fields = (f"{field}={shortened(repr(value))}" for field, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(fields)})"


class Tree(Variable):
    """A variable that is a pytree, such as the parameters of a Flax network or an Equinox module.

    Its arrays of floats are searched, and keep their shapes and types. So are Python floats, except inside
    an Equinox module. All other leaves, such as integers, keys and functions, stay as the example has them,
    up to a million numbers in all.

    A value for `initial` or `evaluate` is such a tree. With one more axis before every array, as `jax.vmap`
    makes it, it is several points. A tree that is the only variable needs no dict around it.

    Args:
        example: a tree of the right structure. The values of its searched leaves play no part, so a
            `jax.ShapeDtypeStruct` may stand for one.
        lower, upper: the bounds. Each is a number, or a tree like the example, in which a number may stand
            for a whole branch and an array may broadcast to its leaf. They are rounded to each leaf's type,
            and equal bounds hold a leaf fixed.

    Example:
        >>> layer = mj.Tree({"w": np.zeros((2, 3)), "b": np.zeros(3)}, -1, {"w": 1, "b": 5})
        >>> problem = mj.Problem(lambda v: v["layer"]["w"].sum(), variables={"layer": layer})
        >>> problem.evaluate({"layer": {"w": np.ones((2, 3)), "b": np.zeros(3)}}).f.tolist()
        [6.0]
    """

    is_real = True

    def __init__(self, example: Any, lower: Any, upper: Any) -> None:
        self.structure = _structure().of(example)
        self.size = self.structure.size
        if not self.size:
            raise InputError(f"a Tree needs floats to search, and its example has none: {example!r:.60}")
        if fault := _count_fault(self.size):
            raise InputError(f"this Tree {fault}")
        self.lower, self.upper = self._bound(lower, "lower"), self._bound(upper, "upper")

    def _bound(self, given: Any, side: str) -> np.ndarray:
        """It is rounded as its leaf is, so that no design lies outside."""
        parts = []
        for leaf, own in zip(self.structure.leaves, self.structure.arrays(given, side, True), strict=True):
            try:
                parts.append(leaf.rounded(_spread(own, leaf.shape)).astype(np.float64))
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"{side}{leaf.path} is {' '.join(repr(own).split()):.60}; expected a number, or an array "
                    f"that broadcasts to {leaf.shape}"
                ) from None
        return np.concatenate(parts)

    def fault(self) -> str | None:
        return _ranges_fault(self.lower, self.upper, self)

    def bounds(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def value(self, columns: Any) -> Any:
        return self.structure.tree(columns)

    def columns(self, value: Any, name: str) -> Any:
        leaves = self.structure.leaves
        parts = [
            leaf.rounded(_raveled(own, leaf.shape, name + leaf.path)).astype(float)
            for leaf, own in zip(leaves, self.structure.arrays(value, name), strict=True)
        ]
        for leaf, part in zip(leaves, parts, strict=True):
            if part.shape[:-1] != parts[0].shape[:-1]:
                raise InputError(
                    f"{name}{leaf.path} and {name}{leaves[0].path} hold different numbers of points; "
                    f"expected the shapes {leaf.shape} and {leaves[0].shape}, or one more axis before both"
                )
        return side_by_side(parts)

    def column_names(self, name: str) -> list[str]:
        return [one for leaf in self.structure.leaves for one in entry_names(name + leaf.path, leaf.shape)]

    def describe(self) -> dict[str, Any]:
        bounds = {"lower": self.lower, "upper": self.upper}
        described = {side: (one if np.ptp(one) else one[0]).tolist() for side, one in bounds.items()}
        return described | {"tree": self.structure.description}

    @classmethod
    def from_description(cls, described: dict[str, Any]) -> Self:
        tree = cls.__new__(cls)
        tree.structure = _structure().from_description(described["tree"])
        tree.size = tree.structure.size
        if not tree.size or _count_fault(tree.size):
            raise ValueError(f"a tree has {tree.size:,} numbers")
        tree.lower, tree.upper = (_spread(described[side], (tree.size,)) for side in ("lower", "upper"))
        return tree

    def __repr__(self) -> str:
        return f"<Tree of {counted(self.size, 'number')} in {counted(len(self.structure.leaves), 'array')}>"


def _structure() -> "type[Structure]":
    """Imported late, so that a worker whose problem has no tree does not wait for JAX."""
    from .trees import Structure

    return Structure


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

    def describe(self) -> dict[str, Any]:
        return {"options": self.labels}

    def columns(self, value: Any, name: str) -> np.ndarray:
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


def _count_fault(count: int) -> str | None:
    too_many = f"has {count:,} numbers; a problem takes 1 to {MAX_VARIABLES:,} variables"
    return too_many if count > MAX_VARIABLES else None


def _ranges_fault(lower: np.ndarray, upper: np.ndarray, variable: Variable) -> str | None:
    for column in np.flatnonzero(~((np.abs([lower, upper]) < 1e308).all(axis=0) & (lower <= upper))):
        entry = variable.column_names("")[column].lstrip(".")
        return f"at {entry} {_range_fault(lower[column].item(), upper[column].item())}"
    return None


def _frozen(given: Any) -> Any:
    """Arrays and lists as tuples, which compare, hash and stay as they are."""
    given = given.tolist() if hasattr(given, "tolist") else given
    return tuple(map(_frozen, given)) if isinstance(given, list | tuple) else given


def _as_floats(value: Any) -> Any:
    """In float64 on the host, unless JAX is tracing it."""
    return value.astype(float) if hasattr(value, "_trace") else np.array(value, dtype=np.float64)


def _spread(bound: Any, shape: tuple[int, ...]) -> np.ndarray:
    if np.asarray(bound).dtype.kind not in "iufV":  # V is bfloat16
        raise TypeError
    return np.broadcast_to(np.array(bound, np.float64), shape).ravel()


def _raveled(value: Any, shape: tuple[int, ...], name: str) -> Any:
    """An array of this shape as a row, or with one more axis before it as a row for each point."""
    try:
        array = _as_floats("" if value is None or np.iscomplexobj(value) else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r:.60}; expected real numbers of shape {shape}") from None
    if shape not in (array.shape, array.shape[1:]):
        raise InputError(f"{name} has shape {array.shape}; expected {shape}")
    return array.reshape(*array.shape[: array.ndim - len(shape)], math.prod(shape))


def side_by_side(parts: list[Any]) -> Any:
    """The parts joined along their last axis. One that is a single row stands in every row."""
    numpy = next((one.__array_namespace__() for one in parts if not isinstance(one, np.ndarray)), np)
    rows = np.broadcast_shapes(*{part.shape[:-1] for part in parts})
    parts = [numpy.broadcast_to(part, (*rows, part.shape[-1])) for part in parts] if rows else parts
    return numpy.concatenate(parts, axis=-1)


def entry_names(name: str, shape: int | tuple[int, ...] | None) -> list[str]:
    """Such as "gains[0, 1]", for each entry of an array."""
    if shape is None or shape == ():
        return [name]
    if not np.all(shape):
        return []
    axes = [list(map(str, range(length))) for length in (shape if isinstance(shape, tuple) else [shape])]
    return [f"{name}[{', '.join(index)}]" for index in itertools.product(*axes)]
