"""The words of a command line as numbers, lists and NAME=VALUE pairs."""

import argparse
import re
from typing import Any

from ..errors import InputError


def by_name(pairs: list[tuple[str, str]]) -> dict[str, Any]:
    return {name: value_of(text) for name, text in distinct(pairs).items()}


def distinct(pairs: list[tuple[str, str]]) -> dict[str, str]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice")
    return dict(pairs)


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    return name.strip().replace("-", "_"), value.strip()


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def value_of(text: str) -> Any:
    """A number or a truth value, if the text is one; the library checks the rest."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def seeds_of(text: str) -> Any:
    if ends := re.fullmatch(r"(\d{1,10})-(\d{1,10})", text):
        return range(int(ends[1]), int(ends[2]) + 1)
    return [value_of(word) for word in words(text)] if "," in text else value_of(text)


PAIRS: dict[str, Any] = {"action": "append", "default": [], "type": pair}
