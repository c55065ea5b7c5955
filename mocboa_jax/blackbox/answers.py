"""The values of one round's points, gathered as they come."""

from collections.abc import Callable

import numpy as np

from ..problem.black_box.values import Tables, succeeded
from ..problem.evaluation import Names, Sizes


class Answers:
    """One row a point: f, g and h side by side, or NaN for a failure.

    The first point that succeeds settles the sizes, as a failure may well be a lone NaN.
    """

    def __init__(self, points: int, sizes: Sizes | None, names: Names) -> None:
        self.given: np.ndarray = np.zeros(points, bool)
        self.sizes, self.names = sizes, names
        self.table: np.ndarray = np.full((points, sum(sizes or ())), np.nan)
        self.sizes_of_failure: Sizes | None = None

    def put(
        self, rows: np.ndarray, tables: Tables, source: str, check: Callable[[Sizes, Names], object]
    ) -> None:
        """Store these rows, or raise and store nothing. `check` may refuse the first sizes."""
        good = succeeded(tables)
        if not good.any():
            self.sizes_of_failure = tables.sizes
        elif self.sizes is None:
            check(tables.sizes, tables.names)
            self.settle(tables.sizes, tables.names)
        else:
            tables = tables.like(self.sizes, self.names, source)
        if good.any():
            self.table[rows[good]] = np.concatenate(tables, axis=1)[good]
        self.given[rows] = True

    def settle(self, sizes: Sizes, names: Names) -> None:
        self.table = np.full((len(self.given), sum(sizes)), np.nan)
        self.sizes, self.names = sizes, names
