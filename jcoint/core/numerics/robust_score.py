"""Evidence that a signal predicts some errors, whatever their tails and volatility.

Each row votes with its error times its signal, and a large error counts for little. The votes'
sum is measured in their own root sum of squares. Where an error is as likely up as down, that ratio
has tails no heavier than a normal's (de la Peña 1999), which a likelihood ratio cannot promise.
"""

import jax.numpy as jnp
from jax import Array

_NU = 5  # errors are discounted as by a Student-t likelihood with these degrees of freedom


def votes(errors: Array, signal: Array, variance: Array) -> Array:
    """`variance` is the errors' mean square. Both are free of what the null explains."""
    return signal * errors / (_NU * variance + errors**2)


def gain_of(total: Array, squares: Array) -> Array:
    """Half the squared ratio, so on the scale of a log-likelihood; 0 if the votes are against."""
    return jnp.maximum(total, 0) ** 2 / (2 * squares)
