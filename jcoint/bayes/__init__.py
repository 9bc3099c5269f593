"""Priors, samplers and NumPyro models. Reach them through a model's `sample` or `numpyro_model`."""

__all__: list[str] = []
