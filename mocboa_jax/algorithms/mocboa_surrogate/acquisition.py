"""What a point is worth evaluating: its expected gain in hypervolume, times its chance to be feasible."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from ...surrogates.gaussian_process import Posterior, predict
from ...surrogates.warping import Warp
from .improvement import Boxes, expected_improvement

# A failed call teaches the other models nothing, so the gain that drew it there never shrinks. The model
# of failures is therefore trusted more than its own deviation says.
_DOUBT_OF_FAILURE = 0.3


class Models(NamedTuple):
    """A process for each objective, then for each constraint, and last one for whether a call fails."""

    posteriors: Posterior
    objectives: int
    unordered: tuple[int, ...]
    lowest: Array  # (constraints + 1, 1): the warped values between which each one holds
    highest: Array

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """Warped means and deviations, (outputs, points). `inputs` has a copy of the points for each."""
        mean, variance = jax.vmap(lambda one, x: predict(one, x, self.unordered))(self.posteriors, inputs)
        # A constraint must hold as it is observed, with whatever the model takes for noise.
        noise = self.posteriors.noise.at[: self.objectives].set(0)[:, None]
        deviation = jnp.sqrt(variance + noise + jnp.finfo(mean.dtype).eps ** 0.75 * 10)
        return mean, deviation * np.append(np.ones(len(mean) - 1), _DOUBT_OF_FAILURE).astype(mean.dtype)[
            :, None
        ]

    def means(self, inputs: Array, outputs: slice) -> Array:
        """The warped means alone, of some of the outputs."""
        posteriors = jax.tree.map(lambda field: field[outputs], self.posteriors)
        return jax.lax.map(lambda one: predict(one, inputs, self.unordered)[0], posteriors)

    def copies(self, inputs: Array) -> Array:
        return jnp.broadcast_to(inputs, (len(self.posteriors.noise), *inputs.shape))

    def objective_values(self, warped: Array) -> Array:
        warps = jax.tree.map(lambda field: field[: self.objectives], self.posteriors.warp)
        return jax.vmap(Warp.invert)(warps, warped[: self.objectives])

    def log_feasibility(self, mean: Array, deviation: Array) -> Array:
        """The logarithm of the chance that every constraint holds and the call succeeds."""
        mean, deviation = mean[self.objectives :], deviation[self.objectives :]
        under, over = (self.highest - mean) / deviation, (mean - self.lowest) / deviation
        near, far = log_ndtr(
            jnp.clip(jnp.stack([jnp.minimum(under, over), -jnp.maximum(under, over)]), -1e8, 8)
        )
        return (near + jnp.log(jnp.maximum(-jnp.expm1(far - near), 1e-12))).sum(0)


class Acquisition(NamedTuple):
    """The models, and the boxes that the front leaves, in objectives less `ideal` and over `span`."""

    models: Models
    boxes: Boxes
    ideal: Array
    span: Array
    exploration: Array | float

    def log_improvement(self, mean: Array, deviation: Array) -> Array:
        centre = self.models.objective_values(mean)
        # Only the better side of a warped distribution can improve the front, so that side gives the scale.
        scale = (centre - self.models.objective_values(mean - 2 * self.exploration * deviation)) / 2
        scale = jnp.where(self.models.posteriors.varies[: len(centre), None], scale / self.span[:, None], 0)
        centre = jnp.clip((centre - self.ideal[:, None]) / self.span[:, None], -1e4, 1e4)
        gain = expected_improvement(self.boxes, centre, jnp.clip(scale, 1e-7, 1e2))
        return jnp.log(gain + jnp.finfo(gain.dtype).tiny ** 0.8)
