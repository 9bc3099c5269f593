"""The `Flexible` prior of a VAR: its regressors, its variational posterior and its draws."""
