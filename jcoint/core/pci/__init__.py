"""Likelihoods, estimates and forecasts of partial cointegration."""
