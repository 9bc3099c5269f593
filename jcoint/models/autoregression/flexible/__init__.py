"""The inference and the posterior of a VAR with the `Flexible` prior."""
