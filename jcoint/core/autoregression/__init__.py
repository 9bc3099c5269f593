"""Likelihoods, estimates and forecasts of VARs and VECMs."""
