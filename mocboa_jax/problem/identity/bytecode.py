"""What a function's code names, and which of those things it changes itself."""

import dis
import functools
import itertools
import types
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

WHOLE, COMPUTED_KEY = object(), object()  # what is written, where it is not the entry of a constant key

_ASSIGNMENTS = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_NAMED = {"LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD"}
_CONSTANTS = {"LOAD_CONST", "LOAD_SMALL_INT"}
_LOGGING = {"append", "appendleft", "extend", "add", "put"}


class Uses(NamedTuple):
    """Of a function and the functions that are defined inside it."""

    text: bytes  # the instructions and constants, without line numbers
    names: tuple[str, ...]  # globals and attributes
    strings: tuple[str, ...]
    imports: tuple[str, ...]
    reads: frozenset[str]  # names that are used for more than being written to
    writes: frozenset[tuple[str, Any]]  # a name, and the key that is written
    compared: frozenset[str]  # texts on the right of `==`, `!=` or `in`


@functools.lru_cache(maxsize=4096)
def uses_of(code: types.CodeType) -> Uses:
    codes = list(_nested(code))
    constants = [one for inner in codes for one in inner.co_consts if not isinstance(one, types.CodeType)]
    spelt = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in constants]
    names = [name for inner in codes for name in inner.co_names]
    reads, writes, imports, compared = set(), set(), [], set[str]()
    for inner in codes:
        instructions = [one for one in dis.get_instructions(inner) if one.opname != "EXTENDED_ARG"]
        imports += [one.argval for one in instructions if one.opname == "IMPORT_NAME"]
        compared.update(_compared_texts(instructions))
        for name, key in _accesses(instructions):
            reads.add(name) if key is None else writes.add((name, key))
    return Uses(
        b"".join(inner.co_code for inner in codes) + ascii((names, spelt)).encode(),
        tuple(dict.fromkeys(names)),
        tuple(one for one in constants if isinstance(one, str)),
        tuple(imports),
        frozenset(reads),
        frozenset(writes),
        frozenset(compared),
    )


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _compared_texts(instructions: list[dis.Instruction]) -> Iterator[str]:
    for one, following in itertools.pairwise(instructions):
        if one.opname == "LOAD_CONST" and following.opname in ("COMPARE_OP", "CONTAINS_OP"):
            values = one.argval if isinstance(one.argval, tuple | frozenset) else [one.argval]
            yield from (value for value in values if isinstance(value, str))


def _accesses(instructions: list[dis.Instruction]) -> Iterator[tuple[str, Any]]:
    """Each use of a name, with the key that it writes, or None. `a.b[0] += 1` reads a, and writes 0 of b."""
    # All steps of such an expression start at one place in the source.
    expressions = defaultdict(list)
    for number, one in enumerate(instructions):
        expressions[one.positions and (one.positions.lineno, one.positions.col_offset)].append(number)
    for numbers in expressions.values():
        kinds = {instructions[number].opname for number in numbers}
        named = [n for n in numbers if instructions[n].opname in _NAMED | _ASSIGNMENTS]
        names = [instructions[number].argval for number in named]
        written, key = None, WHOLE
        if names and kinds & _ASSIGNMENTS:
            written = names[-1]
        elif names and "STORE_SUBSCR" in kinds:
            index, following = instructions[named[-1] + 1 : named[-1] + 3]
            is_constant = index.opname in _CONSTANTS and following.opname in ("STORE_SUBSCR", "COPY")
            is_plain = is_constant and isinstance(index.argval, int | str)
            written, key = names[-1], index.argval if is_plain else COMPUTED_KEY
        elif len(names) > 1 and names[-1] in _LOGGING:
            written = names[-2]
        yield from ((name, key if name == written else None) for name in names)
