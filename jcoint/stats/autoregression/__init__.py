"""Tests and criteria for VARs and VECMs: lags, rank and causality."""
