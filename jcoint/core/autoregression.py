"""Kernels that take the parameters of a VAR or of a VECM alike."""

import jax.numpy as jnp
from jax import Array

from jcoint.core.design import Sample
from jcoint.core.var import VARParams, var_path, var_residuals, var_responses
from jcoint.core.vecm import VECMParams, vecm_to_var


def in_levels(params: VARParams | VECMParams) -> VARParams:
    return vecm_to_var(params) if isinstance(params, VECMParams) else params


def residuals(params: VARParams | VECMParams, sample: Sample) -> Array:
    terms = jnp.concatenate([sample.terms, sample.restricted], axis=1)
    return var_residuals(in_levels(params), sample.y, terms=terms)


def path(params: VARParams | VECMParams, shocks: Array, recent: Array, terms: Array) -> Array:
    return var_path(in_levels(params), recent, shocks, terms=terms)


def forecast(params: VARParams | VECMParams, recent: Array, terms: Array) -> tuple[Array, Array]:
    """The mean (steps, n) and the responses (steps, n, n)."""
    responses = var_responses(in_levels(params), len(terms))
    return path(params, jnp.zeros_like(responses[:, 0]), recent, terms), responses
