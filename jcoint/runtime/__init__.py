"""Runs the core's kernels: in float64, compiled once, and on batches in chunks."""
