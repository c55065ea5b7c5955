"""Models of a function, fitted in JAX with static shapes."""
