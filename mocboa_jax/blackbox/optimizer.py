"""Ask and tell: the optimizer for a loop that the user owns."""

import os
from typing import Any

import numpy as np

from ..core.plan import make_plan
from ..errors import InputError
from ..problem.black_box.values import as_tables
from ..problem.evaluation import Evaluation
from ..problem.space import Space
from ..results.result import Result
from .stepwise import Stepwise


class Optimizer:
    """`ask` for points, evaluate them in any way, and `tell` their values, until `done`.

    Args:
        space: a `Space(lower, upper, ...)`, or any problem, whose function is then never called.
        algorithm, earlier, options: as for `minimize`. Each ask holds the points of all seeds and variants.
        checkpoint: a folder to save in after every `tell`. The same arguments go on from it, and
            the first `ask` then repeats the one that had no answer.

    Example:
        >>> optimizer = mj.Optimizer(mj.Space([0], [5]), "nsga2", seeds=1, evaluations=500)
        >>> while not optimizer.done:
        ...     x = optimizer.ask()
        ...     optimizer.tell((x[:, 0] - 2) ** 2)
        >>> round(optimizer.result().front().x.item(), 1)
        2.0
    """

    def __init__(
        self,
        space: Space | str,
        algorithm: Any = "mocboa",
        *,
        checkpoint: str | os.PathLike | None = None,
        earlier: Any = None,
        **options: Any,
    ) -> None:
        if needless := options.keys() & {"checkpoint_every", "progress", "callback"}:
            raise InputError(
                f"Optimizer takes no {min(needless)}: the loop is yours, and every tell is saved"
            )
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder's path, got {checkpoint!r}")
        if not isinstance(space, Space | str) and not hasattr(space, "n_obj"):
            raise InputError(f"Optimizer takes Space(lower, upper) or a problem first, got {space!r:.60}")
        plan = make_plan(space, algorithm, True, **options)
        if plan.seconds:
            raise InputError("Optimizer takes no seconds: the loop is yours, so leave it when the time is up")
        self._stepwise, self._space = Stepwise(plan, checkpoint, earlier), plan.problem
        self._pass_what_is_known()
        self._rows: np.ndarray | None = None  # of the round, once they have been asked for

    @property
    def done(self) -> bool:
        """Whether every run has spent its budget, or has stalled."""
        return self._stepwise.done

    @property
    def pending(self) -> Any:
        """The points of the last `ask`, until they are told."""
        if self._rows is None:
            return None
        points, declared = self._stepwise.round.points[self._rows], self._space.declared
        return [declared.values(point) for point in points] if declared else points

    def ask(self) -> Any:
        """The points to evaluate next, (points, variables), or a list of dicts for declared variables.

        Their number varies, and is never 0.
        """
        if self._rows is not None:
            raise InputError(
                f"the last ask has no answer yet: tell the values of its {len(self._rows):,} points, "
                "which `pending` holds"
            )
        if self.done:
            raise InputError("the budget is spent, as `done` tells; take result()")
        self._rows = self._stepwise.missing()
        return self.pending

    def tell(self, f: Any, *unnamed: Any, g: Any = (), h: Any = ()) -> None:
        """The values of the asked points, one row each and in their order. NaN marks a failure."""
        if self._rows is None:
            raise InputError("no points are waiting for values; each tell follows one ask")
        # Other libraries' tell(x, f) would pass for objectives and constraints.
        if unnamed or (isinstance(f, Evaluation) and np.size(g) + np.size(h)):
            raise InputError("tell takes no points: call it as tell(f, g=..., h=...), or with one Evaluation")
        is_whole = isinstance(f, Evaluation) or (
            isinstance(f, list) and any(isinstance(one, Evaluation) for one in f)
        )
        values = f if is_whole else Evaluation(f, g, h)
        tables = as_tables(values, "tell was given", len(self._rows), self._space.given_objective_names)
        self._stepwise.put(self._rows, tables, "tell was given")
        self._pass_what_is_known()
        self._rows = None
        self._stepwise.save()

    def result(self) -> Result:
        """What `minimize` would return. Before `done`, it has the fronts of the last whole iteration."""
        return self._stepwise.result()

    def _pass_what_is_known(self) -> None:
        while not self.done and not len(self._stepwise.missing()):
            self._stepwise.advance()
