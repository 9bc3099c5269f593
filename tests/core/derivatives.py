"""A check of forward and reverse derivatives against central differences."""

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

_STEP = 1e-6


def flat(tree):
    """Return a tree's arrays as one vector."""
    return ravel_pytree(tree)[0]


def derivative_check(function):
    """Compile a check of a function from arrays to a vector, whose entries are of the order of 1.

    The check takes the arguments, moves all of them at random, and returns the function's value.
    """

    @jax.jit
    def derivatives(arguments, directions):
        value, slope = jax.jvp(function, arguments, directions)
        _, pullback = jax.vjp(function, *arguments)
        return value, slope, flat(pullback(slope)) @ flat(directions)

    def check(*arguments):
        rng = np.random.default_rng(0)
        arguments = tuple(map(np.asarray, arguments))
        directions = tuple(rng.normal(size=argument.shape) for argument in arguments)

        def moved(step):
            pairs = zip(arguments, directions, strict=True)
            return derivatives(tuple(np.asarray(a + step * d) for a, d in pairs), directions)[0]

        expected = (moved(_STEP) - moved(-_STEP)) / (2 * _STEP)
        value, slope, by_reverse_mode = derivatives(arguments, directions)
        assert np.isfinite(expected).all()
        assert_allclose(slope, expected, rtol=1e-5, atol=1e-6)
        assert_allclose(by_reverse_mode, expected @ expected, rtol=1e-5)
        return value

    return check
