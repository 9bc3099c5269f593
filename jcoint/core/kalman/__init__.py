"""The state space, its filter and smoother, and the filter as a scan."""
