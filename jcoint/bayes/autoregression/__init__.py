"""Priors, samplers and NumPyro models of VARs and VECMs."""
