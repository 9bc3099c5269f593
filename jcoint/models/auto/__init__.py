"""The automatic forecast: a pool of VARs."""

from jcoint.models.auto import engine  # noqa: F401, it registers
