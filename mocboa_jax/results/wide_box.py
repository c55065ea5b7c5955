"""A warning for runs that spent their budget on closing in from bounds such as 1e20."""

import warnings

import numpy as np

from .result import Result
from .storage import blocks

_WIDE = 1e5  # no narrower range is suspected
_COLLAPSED = 2  # points; until a search has closed in, whichever point is nearest dominates the rest


def warn_of_wide_box(result: Result) -> None:
    """Such runs end near 0 as the box measures it, yet on a lone point, or each at its own distance."""
    problem = result.info["problem"]
    lower, upper = np.array(problem["lower"]), np.array(problem["upper"])
    if problem["is_benchmark"]:  # its bounds are not the user's to narrow
        return
    points = (result.violation >= 0).sum(axis=-1)
    collapsed = (points <= _COLLAPSED) & (len(result.signs) > 1) & (result.x.shape[2] > _COLLAPSED)
    for index in np.flatnonzero(upper - lower >= _WIDE).tolist():
        width, reach = upper[index] - lower[index], _reach(result, index)
        inside = ~np.isin(reach, np.abs([lower[index], upper[index]]))
        agree = len(result.seeds) > 1 and np.ptp(reach, axis=1, keepdims=True) < 0.1 * reach
        far_out = (reach > 100) & (reach < width / 1e4) & np.logical_not(agree)
        stuck = inside & (far_out | (collapsed & (reach < width / 100)))
        if (stuck.mean(axis=1) >= 0.5).any():
            name = result.variable_names[index]
            warnings.warn(
                f"the box of {problem['name']} looks too wide for its front to have been found: {name} may "
                f"range from {lower[index]:g} to {upper[index]:g}, but {stuck.sum():,} of {stuck.size:,} "
                f"runs ended within {reach[stuck].max():.3g} of 0 without settling; narrow its bounds",
                stacklevel=4,
            )
            return


def _reach(result: Result, index: int) -> np.ndarray:
    """Each run's largest magnitude of a variable: on its front, or else at its least violated point."""
    runs = result.x.reshape(-1, *result.x.shape[2:])
    largest = np.concatenate([np.fmax.reduce(np.abs(x[..., index]), axis=1) for (x,) in blocks(runs)])
    largest = largest.reshape(result.evaluations.shape)
    return np.where(np.isnan(largest), np.abs(result.least_violated_x[..., index]), largest)
