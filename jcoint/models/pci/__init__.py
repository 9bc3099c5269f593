"""Partial cointegration: its specification, engine, fit and posterior."""

from jcoint.models.pci import engine  # noqa: F401, it registers
