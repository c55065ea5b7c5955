"""The driver of black boxes and of `Optimizer`: numbered trials, their log, and the workers."""
