"""Imports go one way, in the order of docs/architecture.md."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import mocboa_jax

ROOT = Path(mocboa_jax.__file__).parent
LAYERS = [
    "",  # the modules at the top of the package
    "arrays",
    "modelling",
    "dominance",
    "selection",
    "operators",
    "indicators",
    "algorithms",
    "search",
    "results",
    "engine",
    "polishing",
    "scoring",
    "studies",
    "report",
    "cli",
]


def layer(module):
    name = [*module.split("."), ""][1]
    return LAYERS.index(name if (ROOT / name).is_dir() else "")


def test_no_module_imports_a_later_layer_or_a_suite():
    wrong = []
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                is_later = module.startswith("mocboa_jax") and layer(module) > layer(package)
                if is_later or module.startswith("mocboa_problems"):
                    wrong.append(f"{path.relative_to(ROOT)} imports {module}")
    assert wrong == []
