"""Drawing in a second process, which loads matplotlib while this one loads JAX and compiles."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ..files import naming


class Painter:
    def __init__(self) -> None:
        # -P keeps a user's own files from shadowing a module.
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)

    def __enter__(self) -> "Painter":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        self._process.communicate()

    @contextlib.contextmanager
    def drawing(self, path: Path, *arguments: Any) -> Iterator[None]:
        """Save `plot_fronts(*arguments)` as a PNG file, while the block runs."""
        with ThreadPoolExecutor(1) as pool:
            pool.submit(self._process.communicate, pickle.dumps((path.absolute(), *arguments)))
            yield
        if self._process.returncode != 0:
            with naming(path):
                _draw(path, *arguments)  # here, where an error shows


def _draw(path: Path, *arguments: Any) -> None:
    from ..results.plots.fronts import plot_fronts

    plot_fronts(*arguments).savefig(path, format="png", dpi=130)


if __name__ == "__main__":
    import os

    from ..results.plots import fronts  # noqa: F401

    _draw(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # the file is closed, and tearing matplotlib down would take as long as drawing
