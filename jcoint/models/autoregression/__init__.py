"""VAR, VECM and the periodic VAR: specifications, engines, fits and posteriors."""
