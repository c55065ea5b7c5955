"""Gradient refinement of fronts. Only this package imports optax."""
