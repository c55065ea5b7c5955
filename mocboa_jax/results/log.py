"""Every point that a black box was called at, and what came of it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.evaluation import Names, Sizes


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """One row a point: first the `earlier` ones, which were given, and then the calls."""

    x: np.ndarray
    values: np.ndarray  # f, g and h side by side; NaN for a failure
    seconds: np.ndarray
    errors: dict[int, str]  # by row
    sizes: Sizes
    names: Names  # as the function returns them
    earlier: int
    unlogged: int  # evaluations from a checkpoint of format 1, which kept no log

    @property
    def calls(self) -> int:
        return len(self.x) - self.earlier

    def arrays(self) -> dict[str, np.ndarray]:
        """For a file. The texts are JSON."""
        facts = [self.errors, self.sizes, self.names, self.earlier, self.unlogged]
        text = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        return {"log.x": self.x, "log.values": self.values, "log.seconds": self.seconds, "log.facts": text}

    @classmethod
    def read(cls, arrays: Mapping[str, Any], variables: int) -> "Log":
        """From what `arrays` gave. It raises a ValueError if they are not whole."""
        try:
            errors, sizes, names, earlier, unlogged = json.loads(arrays["log.facts"].tobytes())
            x, values, seconds = (arrays[f"log.{name}"] for name in ("x", "values", "seconds"))
            errors, rows = {int(row): str(text) for row, text in errors.items()}, len(x)
            names = Names(*map(tuple, names))
            log = cls(x, values, seconds, errors, Sizes(*sizes), names, int(earlier), int(unlogged))
            shapes = (rows, variables), (rows, sum(sizes)), (rows,)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"its log of evaluations cannot be read ({error!r})") from None
        if (x.shape, values.shape, seconds.shape) != shapes or not 0 <= log.earlier <= rows:
            raise ValueError("the arrays of its log of evaluations disagree in shape")
        return log
