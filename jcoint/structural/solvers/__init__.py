"""A solver for each scheme. Importing them registers them with `solver_of`."""

from jcoint.structural.solvers import ab, instrument, recursive, signs, zeros  # noqa: F401
