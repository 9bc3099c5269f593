"""A state-space model that a user writes in NumPyro: its tracing, its optimum and its sampler."""
