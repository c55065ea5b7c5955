"""Benchmark suites for mocboa-jax. Fingerprint them by name, through `mocboa_jax.get_problem`."""
