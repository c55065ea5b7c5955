"""Which of a run's points differ at all. This works on NumPy's arrays and on JAX's."""

from typing import Any

import numpy as np

_ROUNDING_STEPS = 16


def without_rounding_noise(f: Any) -> Any:
    """(.., points, objectives), with values that differ by the rounding of float64 alone made equal.

    A point that leads only by such a difference may be dominated when it is evaluated on its own.
    """
    numpy, order = f.__array_namespace__(), f.argsort(axis=-2)
    ordered = numpy.take_along_axis(f, order, -2)
    steps = _ROUNDING_STEPS * float(np.finfo(np.float64).eps / np.finfo(f.dtype).eps)
    with np.errstate(invalid="ignore"):  # infinity, in unused rows
        is_new = ~(numpy.diff(ordered, axis=-2, prepend=-np.inf) <= steps * numpy.spacing(abs(ordered)))
    first = numpy.maximum.accumulate(is_new * np.arange(f.shape[-2], dtype=np.int32)[:, None], axis=-2)
    return numpy.take_along_axis(numpy.take_along_axis(ordered, first, -2), order.argsort(axis=-2), -2)
