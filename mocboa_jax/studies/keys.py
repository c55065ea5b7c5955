"""The key of a variant on a problem: a digest of all that decides its numbers, but for the seed."""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any

from ..core.plan import Plan

_SEARCH_CODE = ("arrays", "problem", "dominance", "selection", "operators", "algorithms", "core")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def variant_keys(plan: Plan, fingerprint: str) -> tuple[str, ...]:
    """One key a variant. None depends on the others, so a larger study reuses a smaller one's runs."""
    keys = []
    for relations in [(relation,) for relation in plan.relations] or [()]:  # type: ignore[list-item]
        alone = dataclasses.replace(plan, relations=relations, seeds=(0,))
        call = alone.describe()
        del call["seeds"], call["grid"]
        code = _library_digest(), alone.own_code_digest()
        keys += [digest(fingerprint, code, call | point) for point in plan.grid_points]
    return tuple(keys)


@functools.cache
def _library_digest() -> str:
    """Of the source and not of the version, because researchers edit it."""
    root = Path(__file__).parents[1]
    files = sorted(file for package in _SEARCH_CODE for file in (root / package).rglob("*.py"))
    return digest(*(file.read_text(encoding="utf-8") for file in files))
