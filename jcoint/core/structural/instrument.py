"""The one shock that an outside series is correlated with (Mertens and Ravn 2013)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jcoint.core.numerics.linalg import cholesky, solve_factored


def instrumented_impact(
    sigma: Float[Array, "n n"],
    errors: Float[Array, "rows n"],
    weights: Float[Array, " rows"],
    instrument: Float[Array, " rows"],
    covered: Bool[Array, " rows"],
) -> Float[Array, " n"]:
    """Of one deviation. With even weights and the errors' own Σ, it lies along their covariance
    with the instrument.

    The errors give only the shock's recipe, whose noise is independent of that of Σ. So a draw of
    Σ and random weights on the rows make a draw of the impact.
    """
    shares = weights * covered
    centred = instrument - shares @ instrument / jnp.sum(shares)
    root = cholesky(errors.T * weights @ errors)
    recipe = solve_factored(root, (shares * centred @ errors)[:, None])[:, 0]
    return sigma @ recipe / jnp.sqrt(recipe @ sigma @ recipe)
