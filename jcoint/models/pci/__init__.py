"""Partial cointegration: its specification, engine, fit and posterior."""
