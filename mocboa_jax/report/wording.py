"""Numbers and lists as a reader wants them."""

import math
import re
from collections.abc import Sequence

from ..indicators.scores import against_best
from ..studies.outcome import ProblemOutcome
from ..studies.statistics_of_study import ProblemStatistics

NOTHING = "n/a"
MINUS = "\N{MINUS SIGN}"


def number(value: float, digits: int = 4) -> str:
    """A score. An infinite one is that of a run with no feasible point."""
    if not math.isfinite(value):
        return NOTHING if math.isnan(value) else "infeasible"
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e5:
        text = scientific(value, digits)
    elif abs(value) < 10 and digits == 4:  # hypervolumes line up in a column
        text = f"{value:.4f}"
    else:
        text = f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.replace("-", MINUS)


def score(problem: ProblemStatistics, value: float) -> str:
    """A value of the problem's measure. One with no fixed scale is shown against the best run's."""
    if not problem.only_compares or math.isnan(value):
        return number(value, problem.digits)
    return f"{float(against_best(value, problem.outcome.hypervolume)):z.2%}".replace("-", MINUS)


def deviation(problem: ProblemStatistics, value: float) -> str:
    if not problem.only_compares or math.isnan(value):
        return number(value, 2)
    return f"{float(against_best(value, problem.outcome.hypervolume)) + 1:.2%}"


def fixed(value: float, decimals: int) -> str:
    return NOTHING if math.isnan(value) else f"{value:.{decimals}f}"


def p_value(p: float) -> str:
    """Rounded down near the level, so that 0.0498 does not read as 0.050."""
    if p < 1e-99:
        return "< 1e-99".replace("-", MINUS)
    return number(min(p, 0.049) if p < 0.05 else p, 2)


def percent(share: float) -> str:
    """100% means all and 0% none, however many there are."""
    if math.isnan(share):
        return NOTHING
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"


def listed(names: Sequence[str], most: int = 4, joint: str = "and") -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return f"{', '.join(names[:-1])} {joint} {names[-1]}" if len(names) > 1 else "".join(names)


def maximised(outcome: ProblemOutcome) -> str:
    """A sentence for a figure's caption, if any objective is maximised."""
    names = [name for name, sign in zip(outcome.objective_names, outcome.signs, strict=True) if sign < 0]
    return f" Maximised: {', '.join(names)}." if names else ""


def scientific(value: float, digits: int) -> str:
    text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")
    return text.replace("-", MINUS) if value else "0"
