"""A round of points for the host to evaluate, and its answers in the shapes that the compiled steps take."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..core.turn import Request
from ..problem.derivatives import Differences
from ..problem.evaluation import Evaluation
from .answers import Answers
from .cheap import stand_ins
from .steps import Clock, Runs


class Round(NamedTuple):
    """The points that all runs need next, by variant and then by seed. None are left once all have ended.

    A point that the time did not allow has no answer. It is dropped, and is not counted.
    """

    points: np.ndarray
    answers: Answers
    clock: Clock | None = None  # None for the first populations, which show the problem's sizes
    runs: Any = None  # before the request, which is cheap to make again and so is never stored
    request: Any = None
    ledger: Any = None  # with the request charged
    share: float = 0.0
    excess: Any = None  # by how much each point breaks the cheap constraints; such a point has no call

    def trials(self, signs: np.ndarray, has_cheap: bool) -> tuple[Runs, Request, Evaluation]:
        """The arguments of `steps.receive`."""
        assert self.answers.sizes is not None
        table, asked, (objectives, inequalities, _) = self.answers.table, self.request, self.answers.sizes
        if has_cheap:
            table, penalty = stand_ins(table, self.excess, signs)
            asked = asked._replace(penalty=self._by_agent(penalty))
        dropped = self._by_agent(~self.answers.given, bool)
        asked = asked._replace(granted=asked.granted & ~dropped, wanted=asked.wanted & ~dropped)
        told = np.split(self._by_agent(table), [objectives, objectives + inequalities], axis=-1)
        return self._charged(dropped), asked, Evaluation(*told)

    def jacobians(self, differences: Differences, box: Any) -> tuple[Runs, Any, Any, Any]:
        """The arguments of `steps.receive_jacobians`."""
        assert self.answers.sizes is not None
        request, table, given = self.request, self.answers.table, self.answers.given
        x = request.x[request.wanted].astype(np.float64)
        probes = differences.probes(x, *box)
        at_probes = table.reshape(*probes.shape[:2], table.shape[1])[..., self.answers.sizes.objectives :]
        jacobians = differences.jacobians(x, probes, request.constraints[request.wanted], at_probes)
        has_failed = np.isnan(table[:, 0]) & given & (self.excess == 0)
        failures, dropped = (
            self._by_agent(rows.reshape(probes.shape[:2]).sum(1), np.int32) for rows in (has_failed, ~given)
        )
        return self._charged(dropped), self._by_agent(jacobians), request.wanted, failures

    def _by_agent(self, rows: np.ndarray, dtype: Any = None) -> np.ndarray:
        wanted = self.request.wanted
        whole = np.zeros((*wanted.shape, *rows.shape[1:]), dtype or self.request.x.dtype)
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and so a failure
            whole[wanted] = rows
        return whole

    def _charged(self, dropped: np.ndarray) -> Runs:
        """The runs, which pay for the request less the evaluations that were `dropped` for each agent."""
        ledger = self.ledger
        if dropped.any():
            ledger, count = jax.device_get(ledger), dropped.sum(-1, np.int32)
            ledger = ledger._replace(
                evaluations=ledger.evaluations - count, spent=ledger.spent & (count == 0)
            )
        return self.runs._replace(ledger=ledger)
