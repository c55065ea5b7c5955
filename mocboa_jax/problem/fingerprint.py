"""A digest of a Python function's code and of every value that it can reach. In doubt, two differ.

Nothing is left out for being written to. Instead, `being_called` observes what a function's own calls
change, such as a counter, a log or a cache. While those values stay as the calls left them, the digest
takes them as they were before, which is also how a new process finds them. Any other change counts, even
one by a call that the user makes between two runs, or by another black box that shares the counter.

Checkpoints store `digest` and `parts`, so the bytes that go into them are a file format.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import random
import re
import sys
import tempfile
import types
import uuid
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .inspection import (
    ABSENT,
    OUTSIDE,
    PURE,
    READING,
    WRITING,
    array_contents,
    cell_contents,
    code_of,
    file_contents,
    is_data,
    is_installed,
    leads_outside,
    package_of,
    seed_of,
    state_of,
    will_be_installed,
)

MAX_OBJECTS = 1_000_000
_REMEMBERED_BLOCKS = 64  # of `being_called`; a remembered change keeps its object alive
_PLAIN = (types.NoneType, bool, int, float, complex, bytes, range, slice, types.EllipsisType)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_TIMINGS = ("refit_time_", "cv_results_")  # scikit-learn's differ in every fit
_GENERATED = re.compile(r"__(new|init|repr|eq|hash|[lg][te]|(set|del)attr|annotate\w*)__")


class Fingerprint(NamedTuple):
    digest: str
    parts: dict[str, str]  # a digest for each variable and function, by which an error names the change
    is_complete: bool  # False if the function may also depend on a file, a clock or other unseen state
    outside: str = ""  # a name by which it may read what no digest holds, such as `open`
    compared: frozenset[str] = frozenset()  # texts that its code compares something with
    origins: str = ""  # a digest of what `digest` omits: which modules its library calls are in, and seeds
    functions: tuple[Any, ...] = ()

    def warn_of_outside(self, stored: str, name: str) -> None:
        """Warn, if there is doubt, that `stored` values are taken for the function's own without a test."""
        if self.outside:
            warnings.warn(
                f"{stored} is taken as it is, but {name} uses `{self.outside}`, and a change in what "
                "that reads or runs cannot be seen; if there was one, start afresh (a black box's version= "
                "settles this)",
                stacklevel=3,
            )


def fingerprint_of(*functions: Any) -> Fingerprint:
    """Identify functions, or objects with methods. The digest is the same in another process."""
    return _fingerprint(functions)[0]


@contextlib.contextmanager
def being_called(*functions: Any) -> Iterator[Any]:
    """Keep the functions' fingerprint as it is, whatever they change during the block.

    When the block has ended, the list that it yields names what they changed.
    """
    before, walk = _fingerprint(functions)
    changed: list[str] = []
    try:
        yield changed
    finally:
        with contextlib.suppress(RecursionError, OverflowError):  # then the fingerprint changes
            changed += walk.remember_changes(before.digest) if walk else ["the function"]


def _fingerprint(functions: tuple[Any, ...]) -> tuple[Fingerprint, "_Walk | None"]:
    own = frozenset(map(package_of, functions)) - PURE
    caller = _caller(functions[0]) if functions else None
    try:
        walk = _Walk(own, caller).over(functions)
        # Whether a text may name a file is known only once all the code has been seen.
        if walk.has_stores or not walk.is_complete:
            reads, writes = (any(map(pattern.fullmatch, walk.names)) for pattern in (READING, WRITING))
            walk = _Walk(own, caller, reads, writes).over(functions) if reads or writes else walk
    except (RecursionError, OverflowError):
        return Fingerprint(uuid.uuid4().hex, {}, False, functions=functions), None
    digest = walk.digest.hexdigest()
    parts = {name: part.hexdigest()[:16] for name, part in walk.parts.items()}
    named = set(filter(leads_outside, walk.names - walk.variables))
    outside = min(named or walk.unseen | (walk.skipped & walk.names), default="")
    # What calls under other values have changed may be an input of this one.
    inherited = min((part for part, change in walk.undone if digest not in change.made_by), default="")
    origins = hashlib.sha256(ascii(walk.origins).encode()).hexdigest()[:16]
    is_complete, compared = walk.is_complete and not outside, frozenset(walk.compared)
    return Fingerprint(digest, parts, is_complete, outside or inherited, compared, origins, functions), walk


class _Place(NamedTuple):
    """Something that can change: a variable, or the contents of an object."""

    owner: Any  # holding it keeps its id from being reused
    read: Callable[[], dict[Any, Any]]
    entries: dict[Any, Any]  # as the walk took them
    part: str


class _Change(NamedTuple):
    """What a function's own calls did to a place."""

    before: _Place
    keys: list[Any]  # of the entries that they changed
    digest: str  # of those entries, as the calls left them
    names: frozenset[str]  # the attributes of modules that this digest covers
    made_by: frozenset[str]  # the fingerprints under which the calls changed it
    block: int


_changes: dict[tuple[Any, int, Any], _Change] = {}  # by the caller, the owner's id and the variable's name
_blocks = itertools.count()


class _Walk:
    """Visits everything that a function can reach, and adds it to a digest."""

    def __init__(self, own: frozenset[str], caller: Any, reads: bool = False, writes: bool = False) -> None:
        self.digest = hashlib.sha256()
        self.parts: dict[str, Any] = defaultdict(hashlib.sha256)
        self.is_complete, self.has_stores = True, False
        self.names: set[str] = set()  # the globals and attributes that any code names
        self.variables: set[str] = set()  # a user's own may well be called `load` or `system`
        self.compared: set[str] = set()
        self.unseen: set[str] = set()  # what may matter, and is not in the digest
        self.skipped: set[str] = set()  # attributes that are not in it, and matter if the code names them
        self.origins: list[Any] = []
        self.undone: list[tuple[str, _Change]] = []
        self._own, self._caller, self._reads_files, self._writes_files = own, caller, reads, writes
        self._places: dict[tuple[Any, int, Any], _Place] = {}
        self._seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from being reused
        self._modules: list[types.ModuleType] = []

    def over(self, roots: Any) -> "_Walk":
        for root in roots:
            self._visit(root, "the function")
        self._visit_modules()
        return self

    def remember_changes(self, fingerprint: str) -> list[str]:
        """Record how each place differs from what this walk took, and name those that changed since."""
        block, names, changed = next(_blocks), frozenset(self.names), []
        for key, place in self._places.items():
            now = place.read()
            keys = [k for k in place.entries | now if self._differ(place.entries, now, k)]
            earlier = _changes.pop(key, None)
            if keys:
                digest = self._digest_of([now.get(k, ABSENT) for k in keys], names)
                made_by = earlier.made_by if earlier else frozenset()
                if not earlier or earlier.digest != digest:
                    made_by |= {fingerprint}
                    changed.append(place.part)
                _changes[key] = _Change(place, keys, digest, names, made_by, block)
        recent = sorted({change.block for change in list(_changes.values())})[-_REMEMBERED_BLOCKS:]
        for key in [key for key, change in list(_changes.items()) if change.block < recent[0]]:
            _changes.pop(key, None)
        return changed

    def _differ(self, before: dict[Any, Any], now: dict[Any, Any], key: Any) -> bool:
        if key not in before or key not in now:
            return True
        first, second = before[key], now[key]
        return not _is_same(first, second) and self._digest_of([first]) != self._digest_of([second])

    def _digest_of(self, values: list[Any], names: frozenset[str] = frozenset()) -> str:
        walk = _Walk(self._own, None)
        walk.names |= names
        return walk.over(values).digest.hexdigest()

    def _read(self, owner: Any, name: Any, read: Callable[[], dict[Any, Any]], part: str) -> dict[Any, Any]:
        """Read a place's entries as they were before the function's own calls changed them."""
        if self._caller is None:
            return read()
        key = self._caller, id(owner), name
        if key not in self._places:
            entries = read()
            if change := _changes.get(key):
                left = [entries.get(k, ABSENT) for k in change.keys]
                if self._digest_of(left, change.names) == change.digest:
                    entries = _undone(entries, change)
                    self.undone.append((part, change))
                else:  # someone else has changed it, so from now on any value here is theirs
                    _changes.pop(key, None)
            self._places[key] = _Place(owner, read, entries, part)
        return self._places[key].entries

    def _contents(self, owner: Any, read: Callable[[], Any], part: str, name: Any = None) -> Any:
        return self._read(owner, name, lambda: {0: read()}, part)[0]

    def _variable(self, namespace: Mapping[str, Any], name: str) -> Any:
        return self._contents(namespace, lambda: namespace.get(name, ABSENT), name, name)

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
            self._visit_array(array_contents(np.asarray(value)), part)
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
        if is_data(value) or hasattr(type(value), "addressable_shards"):
            self.variables.add(name)
        if value is not ABSENT:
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
            self._visit_all(self._contents(value, lambda: tuple(value), part), part)
        elif type(value) in (dict, types.MappingProxyType):
            self._visit_all(list(self._read(value, None, lambda: dict(value), part).items()), part)
        elif type(value) in (set, frozenset):
            self._visit_all(self._contents(value, lambda: tuple(sorted(value, key=repr)), part), part)
        elif type(value) is np.ndarray:
            self._visit_array(self._contents(value, lambda: array_contents(value), part), part)
        elif isinstance(value, _GENERATORS):
            self.is_complete = False
            self.origins.append(seed_of(value))
        elif value is os.environ:
            self.is_complete = False
            self.unseen.add("environ")
        elif not self._is_importable(value, part):
            self._visit_instance(value, part)

    def _visit_text(self, value: str | Path, part: str) -> None:
        text = os.fspath(value)
        self.is_complete &= isinstance(value, str)
        is_temporary = text.startswith(tempfile.gettempdir() + os.sep)
        if is_temporary and (self._writes_files or re.search(r"tmp\w{8}$", text)):
            self.unseen.add(text)  # a scratch folder has another name in each process
        else:
            self._add(part, text)
        if self._reads_files and os.path.isfile(text):
            if self._writes_files:
                self.unseen.add(text)  # it may be an output, which a new process would find changed
            elif (content := self._contents(None, lambda: file_contents(text), text, text)) is not None:
                self._add(f"the file {text}", content)

    def _visit_array(self, contents: tuple[Any, Any], part: str) -> None:
        layout, values = contents
        self._add(part, layout)
        self._add(part, values) if isinstance(values, bytes) else self._visit_all(values, part)

    def _visit_function(self, function: types.FunctionType, part: str) -> None:
        is_library = self._is_library(function.__globals__.get("__name__"))
        if is_library and self._is_importable(function, part):
            return
        code = code_of(function.__code__)
        self._add(part if is_library else f"the code of {function.__name__}", code.text)
        named = {
            name: self._contents(cell, functools.partial(cell_contents, cell), name)
            for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        }
        if not is_library:
            self.names.update(code.names)
            self.compared |= code.compared
            self.has_stores |= code.has_stores
            self.is_complete &= "open" not in code.names and not code.imports
            found = {name: self._variable(function.__globals__, name) for name in code.names}
            named = {name: value for name, value in found.items() if value is not ABSENT} | named
            for name, attribute in code.lookups:  # `np.load` counts even beside a variable `load`
                if isinstance(module := named.get(name), types.ModuleType) and is_installed(module.__name__):
                    self.unseen.add(attribute)
            for name in code.imports:
                named[f"module {name}"] = module = self._variable(sys.modules, name)
                if module is ABSENT and not will_be_installed(name):
                    self.unseen.add(f"import {name}")
            for text in code.strings if self._reads_files else ():
                self._visit_text(text, part)
            if {"environ", "getenv"}.intersection(code.names):
                for text in filter(str.isidentifier, code.strings):
                    read = functools.partial(os.environ.get, text)
                    named[f"${text}"] = self._contents(os.environ, read, text, text)
        for name, value in named.items():
            self._visit_named(name, value, part if is_library else name)
        self._visit_all((function.__defaults__, function.__kwdefaults__), part)
        self._visit_attributes(self._read(function, None, lambda: dict(vars(function)), part), part)

    def _visit_attributes(self, attributes: Mapping[str, Any], part: str) -> None:
        for name, value in attributes.items():
            if (not str(name).startswith("__") and name not in _TIMINGS) or name == "__wrapped__":
                self._visit_named(name, value, part)
            else:
                self.skipped.add(name)

    def _visit_class(self, kind: type, part: str) -> None:
        if self._is_library(kind.__module__):
            self._add(part, kind.__qualname__)
            self.origins.append(package_of(kind))
            return
        self._visit_all(kind.__bases__, part)
        # Pickling an instance adds `__slotnames__` to its class.
        members = self._read(
            kind, None, lambda: {k: v for k, v in vars(kind).items() if k != "__slotnames__"}, part
        )
        for name, whole in members.items():
            member = getattr(whole, "fget", None) or getattr(whole, "func", whole)  # of a property
            if member is not whole and not isinstance(whole, property | functools.cached_property):
                self.unseen.add(name)  # as the arguments of a `partial`
            member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
            if isinstance(member, types.FunctionType):
                if not member.__code__.co_filename.startswith("<string>") or not name.startswith("__"):
                    self._visit_function(member, part)  # but not those that `dataclass` writes
                elif not _GENERATED.fullmatch(name):  # under `exec`, a user's own look like those
                    self.unseen.add(name)
            elif not re.fullmatch(r"__\w+__|_abc_impl", name) and not hasattr(member, "__set__"):
                self._visit_named(name, member, name)
            elif name == "__call__" or not is_installed(type(member).__module__):
                self.unseen.add(name)  # as a method under `jit`, or a user's descriptor

    def _visit_instance(self, value: Any, part: str) -> None:
        kind, package = type(value), package_of(type(value))
        self._visit(kind, part)
        if hasattr(value, "__wrapped__") and not hasattr(value, "defjvp") and not hasattr(value, "defvjp"):
            # As under `jax.jit` or `functools.cache`, whose own state says nothing of the function.
            self._visit(value.__wrapped__, part)
            if package in ("jax", "jaxlib", "functools") and not hasattr(value, "def_vmap"):
                return
        with contextlib.suppress(Exception):  # a tracer or a deleted array has no values
            if package in ("jax", "jaxlib") and hasattr(value, "addressable_shards"):
                array = np.asarray(getattr(value, "_base_array", value))  # a key holds its numbers there
                return self._visit_array(array_contents(array), part)
        attributes = dict(self._read(value, None, lambda: state_of(value), part))
        is_pickled, arguments, state = attributes.pop(ABSENT)
        if not is_pickled:
            self.is_complete &= bool(attributes)
            is_foreign = package not in PURE | sys.stdlib_module_names and is_installed(kind.__module__)
            if is_foreign or (not attributes and (callable(value) or isinstance(value, types.GeneratorType))):
                self.unseen.add(kind.__name__)
        elif not is_installed(kind.__module__) and state is ABSENT:  # its `__getstate__` may drop some
            held = {name for name, one in getattr(value, "__dict__", {}).items() if is_data(one)}
            self.skipped |= held - state_of(value).keys()
        self._visit_all(arguments, part)
        self._visit_attributes(attributes, part) if state is ABSENT else self._visit(state, part)

    def _visit_modules(self) -> None:
        """Visit the attributes of modules last, since only those that some code names can be read."""
        done: set[tuple[int, str]] = set()
        while waiting := [
            (module, name, value)
            for module in self._modules
            for name in sorted(self.names)
            if (id(module), name) not in done and (value := self._attribute(module, name)) is not ABSENT
        ]:
            for module, name, value in waiting:
                done.add((id(module), name))
                if not self._is_library(module.__name__):
                    self._visit_named(name, value, f"{module.__name__}.{name}")
                elif READING.fullmatch(name) or (module is np and name == "random"):
                    self.is_complete = False
                elif package_of(module) not in PURE | sys.stdlib_module_names and is_data(value):
                    self._visit(value, f"{module.__name__}.{name}")
        self.origins += [module.__name__ for module in self._modules if self._is_library(module.__name__)]

    def _attribute(self, module: types.ModuleType, name: str) -> Any:
        is_fixed = package_of(module) in PURE
        return vars(module).get(name, ABSENT) if is_fixed else self._variable(vars(module), name)

    def _is_importable(self, value: Any, part: str) -> bool:
        """Add a library's function by its name, and say whether the value is one."""
        module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
        if not isinstance(module, str) or not isinstance(name, str):
            return False
        found = getattr(sys.modules.get(module), "__dict__", {}).get(name)
        if found is not value or not self._is_library(module):
            return False
        self.names.add(name)
        self.unseen |= {name} if READING.fullmatch(name) else set()
        self.is_complete &= not READING.fullmatch(name) and not module.startswith("numpy.random")
        self.origins.append(package_of(value))
        self._add(part, name)
        return True

    def _is_library(self, name: str | None) -> bool:
        """Say whether a module is installed code, which is not walked, and note any doubt of it."""
        package = (name or "").partition(".")[0]
        if package in self._own - sys.stdlib_module_names or not is_installed(name or ""):
            return False
        self.is_complete &= package in PURE
        if OUTSIDE.fullmatch(package):
            self.unseen.add(package)
        return True


def _caller(function: Any) -> Any:
    """Name the code whose calls change things. To any other code, its changes are real ones."""
    if isinstance(function, functools.partial | types.MethodType):
        return _caller(function.func if isinstance(function, functools.partial) else function.__func__)
    own = code_of(function.__code__).text if isinstance(function, types.FunctionType) else None
    wrapped = getattr(function, "__dict__", {}).get("__wrapped__")
    return own or type(function).__qualname__, wrapped and _caller(wrapped)


def _undone(entries: dict[Any, Any], change: _Change) -> dict[Any, Any]:
    before, changed = change.before.entries, set(change.keys)
    kept = {key: value for key, value in entries.items() if key not in changed or key in before}
    if not changed & before.keys() <= entries.keys():  # removed entries go back to their old places
        kept = {key: kept.get(key) for key in before if key in kept or key in changed} | kept
    return kept | {key: before[key] for key in changed & before.keys()}


def _is_same(first: Any, second: Any) -> bool:
    if type(first) is tuple and type(second) is tuple:
        return len(first) == len(second) and all(map(_is_same, first, second))
    return first is second
