"""`minimize` and `Optimizer`: batches of runs, devices, compiling and checkpoints."""
