"""Tests of partial cointegration, and their nulls."""
