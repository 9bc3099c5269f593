"""VAR, VECM and the periodic VAR: specifications, engines, fits and posteriors."""

from jcoint.models.autoregression import var_engine, vecm_engine  # noqa: F401, they register
