"""Visiting everything that a function can reach, and adding it to a digest."""

import contextlib
import hashlib
import os
import random
import re
import sys
import tempfile
import types
from collections import defaultdict, deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .bytecode import COMPUTED_KEY, WHOLE, uses_of
from .libraries import PURE, READING, TIMINGS, WRITING, is_installed, package_of

MAX_OBJECTS = 1_000_000
_MAX_FILE_BYTES = 2**26  # a larger file is known by its size and date
_PLAIN = (types.NoneType, bool, int, float, complex, bytes, range, slice, types.EllipsisType)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


class Walk:
    def __init__(self, roots: tuple[Any, ...], earlier: "Walk | None") -> None:
        self.digest = hashlib.sha256()
        self.parts: dict[str, Any] = defaultdict(hashlib.sha256)
        self.is_complete = True
        self.opaque = ""  # the type of an object whose state cannot be read
        self.names: set[str] = set()
        self.variables: set[str] = set()  # a user's own may well be called `load` or `system`
        self.reads: set[str] = set()
        self.compared: set[str] = set()
        self.left_out: set[str] = set()
        self._writes: list[tuple[str | None, Any]] = []  # each with the method that makes it
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being reused
        self._modules: list[types.ModuleType] = []
        self._own = {package_of(root) for root in roots} - PURE
        self._written = earlier.written() if earlier else {}
        known = earlier.names if earlier else set()
        self._reads_files, self._writes_files = (any(map(p.fullmatch, known)) for p in (READING, WRITING))
        for root in roots:
            self._visit(root, "the function")
        self._visit_modules()

    @property
    def depends_on_code(self) -> bool:
        return bool(self._writes) or not self.is_complete

    def written(self) -> dict[str, set[Any]]:
        """The keys that a call writes, by name. A setter that no code calls is the user's, between calls."""
        written = defaultdict(set)
        for method, writes in self._writes:
            is_hook = method is None or method == "__call__" or re.fullmatch(r"_[a-z]\w*", method)
            for name, key in writes if is_hook or method in self.names else ():
                written[name].add(key)
        return written

    def _add(self, part: str, content: Any) -> None:
        content = ascii(content).encode() if not isinstance(content, bytes) else content
        for digest in (self.digest, self.parts[part]):
            digest.update(b"%d:%b" % (len(content), content))

    def _visit(self, value: Any, part: str) -> None:
        if type(value) in _PLAIN:
            self._add(part, value)
        elif type(value) is str or isinstance(value, Path):
            self._visit_text(value, part)
        elif type(value) is tuple:
            self._visit_all(value, part)
        elif isinstance(value, np.generic):
            self._visit_array(np.asarray(value), part)
        elif id(value) in self._seen:
            self._add(part, self._seen[id(value)][0])
        elif len(self._seen) >= MAX_OBJECTS:
            raise OverflowError
        else:
            self._seen[id(value)] = len(self._seen), value
            self._visit_object(value, part)

    def _visit_all(self, values: Any, part: str) -> None:
        self._add(part, len(values))
        for value in values:
            self._visit(value, part)

    def _visit_named(self, name: str, value: Any, part: str) -> None:
        keys = self._written.get(name, ())
        if _is_data(value):
            self.variables.add(name)
        # `np.add(a, b)` and `model.add(a)` write nothing that we know of.
        if WHOLE in keys and not isinstance(value, types.ModuleType | types.FunctionType):
            self.left_out.add(name)
            return
        if keys and isinstance(value, dict):
            is_memo = COMPUTED_KEY in keys
            value = {k: v for k, v in value.items() if k not in keys and (isinstance(k, str) or not is_memo)}
            self.left_out.add(name)
        elif (
            keys and isinstance(value, list | np.ndarray) and np.iterable(value) and COMPUTED_KEY not in keys
        ):
            value = [one for index, one in enumerate(value) if not {index, index - len(value)} & set(keys)]
            self.left_out.add(name)
        self._visit(value, part)

    def _visit_object(self, value: Any, part: str) -> None:
        if isinstance(value, types.ModuleType):
            self._modules.append(value)
        elif isinstance(value, types.FunctionType):
            self._visit_function(value, part)
        elif isinstance(value, types.MethodType):
            self.names.add(value.__func__.__name__)
            self._visit_all((value.__func__, value.__self__), part)
        elif isinstance(value, type):
            self._visit_class(value, part)
        elif type(value) in (list, deque):
            self._visit_all(value, part)
        elif type(value) in (dict, types.MappingProxyType):
            self._visit_all(list(value.items()), part)
        elif type(value) in (set, frozenset):
            self._visit_all(sorted(value, key=repr), part)
        elif type(value) is np.ndarray:
            self._visit_array(value, part)
        elif isinstance(value, _GENERATORS) or value is os.environ:
            self.is_complete = False
        elif not self._is_importable(value, part):
            self._visit_instance(value, part)

    def _visit_text(self, value: str | Path, part: str) -> None:
        text = os.fspath(value)
        self.is_complete &= isinstance(value, str)
        # A scratch folder has another name in each process.
        is_temporary = text.startswith(tempfile.gettempdir() + os.sep)
        if not (is_temporary and (self._writes_files or re.search(r"tmp\w{8}$", text))):
            self._add(part, text)
        if self._reads_files and not self._writes_files and os.path.isfile(text):
            with contextlib.suppress(OSError):
                size, date = os.path.getsize(text), os.path.getmtime(text)
                self._add(f"the file {text}", Path(text).read_bytes() if size <= _MAX_FILE_BYTES else date)

    def _visit_array(self, array: np.ndarray, part: str) -> None:
        self._add(part, (array.dtype.str, array.shape))
        if array.dtype.names:  # the bytes between its fields are not set
            self._visit_all([array[name] for name in array.dtype.names], part)
        elif array.dtype.hasobject:
            self._visit_all(array.ravel().tolist(), part)
        else:
            self._add(part, hashlib.sha256(array.tobytes()).digest())

    def _visit_function(self, function: types.FunctionType, part: str, method: str | None = None) -> None:
        is_library = self._is_library(function.__globals__.get("__name__"))
        if is_library and self._is_importable(function, part):
            return
        uses = uses_of(function.__code__)
        self._add(part if is_library else f"the code of {function.__name__}", uses.text)
        named = {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # an enclosing variable that is not yet assigned
                named[name] = cell.cell_contents
        if not is_library:
            self.names.update(uses.names)
            self.reads |= uses.reads
            self.compared |= uses.compared
            self._writes += [(method, uses.writes)] if uses.writes else []
            self.is_complete &= "open" not in uses.names and not uses.imports
            named = {n: function.__globals__[n] for n in uses.names if n in function.__globals__} | named
            named |= {f"module {n}": sys.modules[n] for n in uses.imports if n in sys.modules}
            for text in uses.strings if self._reads_files else ():
                self._visit_text(text, part)
            if {"environ", "getenv"}.intersection(uses.names):
                named |= {f"${text}": os.environ.get(text) for text in uses.strings if text.isidentifier()}
        for name, value in named.items():
            self._visit_named(name, value, part if is_library else name)
        self._visit_all((function.__defaults__, function.__kwdefaults__), part)
        self._visit_attributes(vars(function), part)

    def _visit_attributes(self, attributes: Mapping[str, Any], part: str) -> None:
        for name, value in list(attributes.items()):
            if (not str(name).startswith("__") and name not in TIMINGS) or name == "__wrapped__":
                self._visit_named(name, value, part)

    def _visit_class(self, kind: type, part: str) -> None:
        if self._is_library(kind.__module__):
            self._add(part, kind.__qualname__)
            return
        self._visit_all(kind.__bases__, part)
        for name, member in list(vars(kind).items()):
            member = getattr(member, "fget", None) or getattr(member, "func", member)  # of a property
            member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
            if not isinstance(member, types.FunctionType):
                if not re.fullmatch(r"__\w+__|_abc_impl", name) and not hasattr(member, "__set__"):
                    self._visit_named(name, member, name)
            elif not member.__code__.co_filename.startswith("<string>") or not name.startswith("__"):
                self._visit_function(member, part, name)  # but not those that `dataclass` writes

    def _visit_instance(self, value: Any, part: str) -> None:
        kind = type(value)
        self._visit(kind, part)
        if hasattr(value, "__wrapped__") and not hasattr(value, "defjvp") and not hasattr(value, "defvjp"):
            # As under `jax.jit` or `functools.cache`, whose own state says nothing of the function.
            self._visit(value.__wrapped__, part)
            if package_of(kind) in ("jax", "jaxlib", "functools") and not hasattr(value, "def_vmap"):
                return
        try:
            if hasattr(value, "addressable_shards") and package_of(kind) in ("jax", "jaxlib"):
                is_key = hasattr(value, "_base_array")
                return self._visit_array(np.asarray(value._base_array if is_key else value), part)
            # What would be pickled: the state without the caches, also of an extension's objects.
            reduced = value.__reduce_ex__(4)
            _, arguments, state, *items = (
                (None, reduced, None) if isinstance(reduced, str) else (*reduced, None)
            )
            items = [list(one) for one in items[:2] if one is not None]
        except Exception:
            arguments, state, items = (), getattr(value, "__dict__", None), []
            self.is_complete &= bool(state) and not hasattr(value, "aval")
            if not state and callable(value):
                self.opaque = kind.__name__
            state = None if hasattr(value, "aval") else state  # a tracer of JAX has no value yet
        self._visit_all((arguments, *items), part)
        self._visit_attributes(state, part) if isinstance(state, dict) else self._visit(state, part)

    def _visit_modules(self) -> None:
        """Last, once the names are known: of a module, only what some code names can be read."""
        done: set[tuple[int, str]] = set()
        while waiting := [
            (module, name)
            for module in self._modules
            for name in sorted(self.names & vars(module).keys())
            if (id(module), name) not in done
        ]:
            for module, name in waiting:
                done.add((id(module), name))
                value = vars(module)[name]
                if not self._is_library(module.__name__):
                    self._visit_named(name, value, f"{module.__name__}.{name}")
                elif READING.fullmatch(name) or (module is np and name == "random"):
                    self.is_complete = False
                elif package_of(module) not in PURE | sys.stdlib_module_names and _is_data(value):
                    self._visit(value, f"{module.__name__}.{name}")
        for module in self._modules:
            self._is_library(module.__name__)

    def _is_importable(self, value: Any, part: str) -> bool:
        """Whether it is a library's function, which its name identifies."""
        module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
        if not isinstance(module, str) or not isinstance(name, str):
            return False
        if getattr(sys.modules.get(module), "__dict__", {}).get(name) is not value or not self._is_library(
            module
        ):
            return False
        self.names.add(name)
        self.is_complete &= not READING.fullmatch(name) and not module.startswith("numpy.random")
        self._add(part, name)
        return True

    def _is_library(self, name: str | None) -> bool:
        """Whether a module is installed code, which is not walked. Unless known pure, it leaves doubt."""
        package = (name or "").partition(".")[0]
        if package in self._own - sys.stdlib_module_names or not is_installed(name or ""):
            return False
        self.is_complete &= package in PURE
        return True


def _is_data(value: Any) -> bool:
    return isinstance(value, int | float | str | tuple | list | dict | np.ndarray | np.generic)
