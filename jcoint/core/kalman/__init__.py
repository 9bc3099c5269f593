"""The linear Gaussian state-space model, its Kalman filter and its smoother.

The formulas for one row are in `steps`, `smoother` and `score`. Two routes put them together:

- `filter` has `kalman_filter` and `kalman_smoother`, which JAX differentiates. They run the loops
  of `sequential` and `smoother`, or the associative scans of `parallel` and `parallel_smoother`.
- `likelihood`, `simulation` and `forecast` take the quick route, whose gradient is the smoother's.
  `collapse` reduces many series to a few, and `inference` runs `passes` or those scans.
"""
