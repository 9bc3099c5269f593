import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from jcoint.core import VARParams
from jcoint.core.autoregression.state_space import incomplete_loglik, last_filtered_state
from jcoint.data.panels.block import Block
from jcoint.data.table import as_table
from jcoint.data.terms import Terms
from jcoint.runtime.kernels import run, take
from tests.support import cointegrated

LAGS = 6


def answers(params, sample, observations):
    loglik, gradient = jax.value_and_grad(incomplete_loglik)(params, sample, observations)
    mean, root, _ = last_filtered_state(params, sample, observations)
    return ravel_pytree((loglik, gradient, mean, root @ root.T))[0]


@pytest.mark.parametrize("rows", [60, 64])
def test_leaving_the_observed_lags_out_of_the_state_changes_nothing(rows):
    y = cointegrated(rows)
    y[:, 2] = np.convolve(y[:, 2], np.ones(3))[:rows]
    y[np.arange(rows) % 3 != 2, 2] = np.nan
    y[[0, 4, 20, 21, 22, -3, -1], [0, 1, 0, 0, 1, 1, 0]] = np.nan
    block = Block.of(as_table(y, gaps={"y3": "sum"}))
    sample, reduced = take((block.sample(Terms()), block.observations(LAGS)), 0)
    assert reduced.hidden_lags.shape[1] == 8
    rng = np.random.default_rng(0)
    params = VARParams(
        coefs=rng.normal(0, 0.1, (LAGS, 3, 3)),
        sigma=np.eye(3) + 0.5,
        term_coefs=np.zeros((3, 0)),
        ma_coefs=rng.normal(0, 0.2, (2, 3, 3)),
    )
    whole = reduced._replace(hidden_lags=None)
    assert_allclose(
        run(answers, params, sample, reduced),
        run(answers, params, sample, whole),
        rtol=1e-8,
        atol=1e-8,
    )
