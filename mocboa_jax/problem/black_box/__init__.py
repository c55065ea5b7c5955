"""Problems whose function is not JAX. Nothing here imports JAX, so worker processes start quickly."""
