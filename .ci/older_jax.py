"""A pytest plugin that gives the tests `jax.enable_x64` on JAX 0.7. The library does without it."""

import jax
from jax._src.config import enable_x64

if not hasattr(jax, "enable_x64"):
    jax.enable_x64 = enable_x64
