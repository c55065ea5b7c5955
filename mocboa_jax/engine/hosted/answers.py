"""The values of one round's points, gathered as they come."""

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...modelling.black_box.values import succeeded
from ...modelling.space import Evaluation, Sizes


class Answers:
    """One row a point: f, g and h side by side, or NaN for a failure.

    The first point that succeeds settles the sizes, as a failure may well be a lone NaN.
    """

    def __init__(self, points: int, sizes: Sizes | None) -> None:
        self.given: np.ndarray = np.zeros(points, bool)
        self.sizes = sizes
        self.table: np.ndarray = np.full((points, sum(sizes or ())), np.nan)
        self.sizes_of_failure: Sizes | None = None

    def put(
        self, rows: np.ndarray, tables: Evaluation, source: str, check: Callable[[Sizes], object]
    ) -> None:
        """Store these rows, or raise and store nothing. `check` may refuse the first sizes."""
        sizes, good = Sizes(*(table.shape[1] for table in tables)), succeeded(tables)
        if not good.any():
            self.sizes_of_failure = sizes
        elif self.sizes is None:
            check(sizes)
            self.settle(sizes)
        elif sizes != self.sizes:
            raise InputError(
                f"{source} {sizes.objectives} objectives, {sizes.inequalities} inequalities and "
                f"{sizes.equalities} equalities; expected {', '.join(map(str, self.sizes))}, as before"
            )
        if good.any():
            self.table[rows[good]] = np.concatenate(tables, axis=1)[good]
        self.given[rows] = True

    def settle(self, sizes: Sizes) -> None:
        self.table = np.full((len(self.given), sum(sizes)), np.nan)
        self.sizes = sizes
