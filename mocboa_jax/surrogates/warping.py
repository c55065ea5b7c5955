"""Increasing maps of a function's values, under one of which it may be easier to model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_OFFSETS = np.array([30, 10, 3, 1, 0.3, 0.1, 0.03])  # of a logarithm's pole, in distances from end to median


class Warp(NamedTuple):
    """asinh((y - centre) / width), standardised: linear near the centre, and logarithmic far from it."""

    centre: Array
    width: Array
    mean: Array
    deviation: Array

    def apply(self, y: Array) -> Array:
        return (jnp.arcsinh((y - self.centre) / self.width) - self.mean) / self.deviation

    def invert(self, z: Array) -> Array:
        return self.centre + self.width * jnp.sinh(jnp.clip(self.mean + self.deviation * z, -75, 75))


def median(y: Array, mask: Array) -> Array:
    """The lower median of the values in `mask`, or 0 if there are none."""
    return jnp.where(mask.any(), jnp.sort(jnp.where(mask, y, jnp.inf))[(mask.sum() - 1) // 2], 0)


def extent(y: Array, mask: Array) -> tuple[Array, Array]:
    """The least and the greatest of the values in `mask`, or zeros if there are none."""
    low, high = jnp.where(mask, y, jnp.inf).min(), jnp.where(mask, y, -jnp.inf).max()
    return jnp.where(mask.any(), low, 0), jnp.where(mask.any(), high, 0)


def candidate_warps(y: Array, mask: Array) -> tuple[Warp, Array, Array]:
    """Warps that suit the values in `mask`, the values under each, and the logarithm of each Jacobian.

    They are the identity, which comes first; logarithms with a pole at several distances below and above
    the values; the logarithm of the magnitude; and two that shorten both tails.
    """
    (low, high), middle, count = extent(y, mask), median(y, mask), jnp.maximum(mask.sum(), 1)
    y = jnp.where(mask, y, middle)
    span = jnp.where(high > low, high - low, jnp.where(low == 0, 1, jnp.abs(low)))

    def positive(length: Array, least: float = 1e-12) -> Array:
        return jnp.where(length > least * span, length, span)

    below, above = (positive(gap) * _OFFSETS.astype(y.dtype) for gap in (middle - low, high - middle))
    magnitude = jnp.where(low > 0, low / 100, jnp.where(high < 0, -high / 100, jnp.abs(middle) / 10))
    nearer, zero = positive(jnp.minimum(middle - low, high - middle)), jnp.zeros_like(span)
    centre = jnp.hstack([middle, low - below, high + above, zero, zero, middle])
    width = jnp.hstack([1e4 * span, below / 4, above / 4, positive(magnitude, 1e-30), nearer / 2, nearer / 2])
    scaled = (y[:, None] - centre[None, :]) / width[None, :]
    z = jnp.where(mask[:, None], jnp.arcsinh(scaled), 0)
    mean = z.sum(0) / count
    z = jnp.where(mask[:, None], z - mean[None, :], 0)
    deviation = jnp.sqrt((z**2).sum(0) / count)
    is_sound = (high > low) & (deviation > 1e3 * jnp.finfo(y.dtype).eps * jnp.abs(mean))
    deviation = jnp.where(is_sound, deviation, 1e-4)
    flattening = jnp.where(mask[:, None], jnp.log(jnp.hypot(1, scaled)), 0).sum(0)
    slopes = -flattening - count * jnp.log(width * deviation)
    z = jnp.where(is_sound[None, :], z / deviation[None, :], 0)
    return Warp(centre, width, mean, deviation), z, jnp.where(is_sound, slopes, -jnp.inf)


def pick(warps: Warp, index: Array) -> Warp:
    return jax.tree.map(lambda field: field[index], warps)
