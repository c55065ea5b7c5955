"""What the lists of a study share: entries that are names or tables, and errors that name their key."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, shortened
from ..problem.registry import load_attribute, names_a_file

_LONGEST_MESSAGE = 1_000  # letters; a message may quote a value of any length


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Put `key` before the message of any bad input in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(shortened(f"{key}: {error}", _LONGEST_MESSAGE)) from None


def as_list(given: Any) -> list[Any]:
    """A list's entries. One entry may stand for a list of it."""
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise InputError("the list is empty")
    return entries


def split_entry(entry: Any) -> tuple[Any, str | None, dict[str, Any]]:
    """The name (or object), label and other keys of `"name"` or `{name = "..", label = "..", ..}`."""
    if not isinstance(entry, Mapping):
        return entry, None, {}
    if "name" not in entry:
        raise InputError(f"the table needs a name; it has {', '.join(map(str, entry)) or 'no keys'}")
    rest = dict(entry)
    name, label = rest.pop("name"), rest.pop("label", None)
    return name, None if label is None else checked_label(label), rest


def checked_label(label: Any) -> str:
    if not (isinstance(label, str) and label.strip() and label.isprintable()):
        raise InputError(f"label must be one line of text, got {label!r}")
    return label


def names_user_file(reference: Any) -> bool:
    if not (isinstance(reference, str) and names_a_file(reference)):
        return False
    if not reference.isprintable():  # TOML read the \n of "models\new.py" as a line break
        raise InputError(f"no such file: {reference!r}; write paths with / in place of \\")
    return True


def from_user_file(reference: Any, folder: Path) -> Any:
    """The object that `file.py:attribute` names; anything else as it is."""
    return load_attribute(reference, folder) if names_user_file(reference) else reference
