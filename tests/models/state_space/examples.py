"""State-space models in NumPyro, and the same models in statsmodels."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.linalg import block_diag
from numpyro import deterministic, sample
from numpyro import distributions as dist
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jcoint as jc
from jcoint.core import StateSpace

ONE = np.eye(1)
YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])


def local_level():
    shock = sample("shock", dist.HalfNormal(1.0))
    noise = sample("noise", dist.HalfNormal(1.0))
    deterministic("ratio", shock / noise)
    return StateSpace(
        transition=ONE,
        transition_cov=shock**2 * ONE,
        observation=ONE,
        observation_var=noise[None] ** 2,
        diffuse=np.array([True]),
    )


LEVEL = jc.StateSpaceModel(local_level, states=["level"])


def noisy_walk(rows=60, seed=0, gaps=()):
    rng = np.random.default_rng(seed)
    values = 0.7 * rng.normal(size=rows).cumsum() + rng.normal(size=rows)
    values[list(gaps)] = np.nan
    return pd.DataFrame({"price": values}, pd.period_range("2000-01", periods=rows, freq="M"))


def regression(exog):
    """Constant coefficients with a flat prior, which is least squares."""
    k = exog.shape[1]
    return StateSpace(
        transition=np.eye(k),
        transition_cov=np.zeros((k, k)),
        observation=exog[:, None],
        observation_var=sample("variance", dist.InverseGamma(2, 2))[None],
        diffuse=np.ones(k, bool),
    )


def trend_and_cycle():
    growth, cycle, noise = sample("std", dist.HalfNormal(np.array([0.1, 1, 1])))
    angle = sample("angle", dist.Uniform(0.05, 1.5))
    rotation = jnp.array([[jnp.cos(angle), jnp.sin(angle)], [-jnp.sin(angle), jnp.cos(angle)]])
    return StateSpace(
        transition=block_diag(
            np.triu(np.ones((2, 2))), sample("damping", dist.Uniform()) * rotation
        ),
        transition_cov=jnp.diag(jnp.array([0, growth, cycle, cycle]) ** 2),
        observation=np.array([[1, 0, 1, 0]]),
        observation_var=noise[None] ** 2,
        diffuse=np.array([True, True, False, False]),
    ).stationary()


def curve_loadings(decay, np=np):
    x = decay * YEARS
    slope = (1 - np.exp(-x)) / x
    return np.column_stack([np.ones(8), slope, slope - np.exp(-x)])


def nelson_siegel():
    loadings = curve_loadings(sample("decay", dist.LogNormal(-0.5, 0.5)), jnp)
    rho = sample("rho", dist.Uniform(-1, 1).expand([3]))
    return StateSpace(
        transition=jnp.diag(rho),
        transition_offset=(1 - rho) * sample("mean", dist.Normal(0, 5).expand([3])),
        transition_cov=jnp.diag(sample("shock", dist.HalfNormal(1).expand([3])) ** 2),
        observation=loadings,
        observation_var=sample("noise", dist.HalfNormal(0.2)) ** 2 * jnp.ones(8),
    ).stationary()


class NelsonSiegel(MLEModel):
    """Its parameters are the sites of `nelson_siegel`, in their order."""

    start_params = np.array([0.6, 0.9, 0.9, 0.9, 5, -1, 0, 0.3, 0.3, 0.5, 0.1])

    def __init__(self, y):
        super().__init__(np.asarray(y), k_states=3, initialization="stationary", tolerance=0)
        self["selection"] = np.eye(3)

    def transform_params(self, free):
        return np.r_[free[0], np.tanh(free[1:4]), free[4:]]

    def untransform_params(self, params):
        return np.r_[params[0], np.arctanh(params[1:4]), params[4:]]

    def update(self, params, **options):
        params = super().update(params, **options)
        self["design"] = curve_loadings(params[0])
        self["transition"] = np.diag(params[1:4])
        self["state_intercept"] = (1 - params[1:4]) * params[4:7]
        self["state_cov"] = np.diag(params[7:10] ** 2)
        self["obs_cov"] = params[10] ** 2 * np.eye(8)


def one_factor():
    """Its sites are the parameters of statsmodels' `DynamicFactor`, in their order."""
    first = sample("first_loading", dist.HalfNormal(1).expand([1]))
    loadings = jnp.append(first, sample("loadings", dist.Normal(0, 1).expand([7])))
    variances = sample("variances", dist.HalfNormal(1).expand([8]))
    return StateSpace(
        transition=sample("rho", dist.Uniform(-1, 1)) * ONE,
        transition_cov=ONE,
        observation=loadings[:, None],
        observation_var=variances,
    ).stationary()


def flat(values):
    return np.hstack([np.ravel(value) for value in values.values()])
