"""The family of state-space models that users write themselves."""
