"""What is known of code that is not walked: which packages are pure, and which names reach outside."""

import re
import sys
import sysconfig
import types
from typing import Any

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
# Packages whose functions answer from their arguments alone, but for the names below.
PURE = frozenset(
    [
        *("abc", "builtins", "cmath", "collections", "copyreg", "dataclasses", "enum", "functools"),
        *("_functools", "itertools", "math", "operator", "_operator", "typing", "numpy", "scipy"),
        *("jax", "jaxlib", "chex", "optax", "flax", "equinox", "diffrax", "lineax", "optimistix"),
        *("mocboa_jax", "mocboa_problems"),
    ]
)
READING = re.compile(r"open|read(_\w+|lines?)?|load(txt|mat)?|genfromtxt|fromfile|memmap")
OUTSIDE = re.compile(
    r"input|eval|exec|globals|vars|getattr|__import__|import_module|query|execute|environ|getenv"
    r"|subprocess|Popen|check_output|system|urlopen|requests|socket|ctypes"
)
TIMINGS = ("refit_time_", "cv_results_")  # scikit-learn's differ in every fit
WRITING = re.compile(r"write\w*|save\w*|dump|tofile|to_csv|touch|mkdir|makedirs|subprocess|system|logging")


def package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0]


def is_installed(module: str) -> bool:
    package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    is_known = package in PURE or package in sys.builtin_module_names
    return package != "__main__" and (is_known or "-packages" in file or file.startswith(_STANDARD_LIBRARY))
