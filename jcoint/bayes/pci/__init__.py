"""The prior, the sampler and the NumPyro model of partial cointegration."""
