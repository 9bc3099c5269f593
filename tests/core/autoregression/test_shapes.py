"""The kernels of VARs and VECMs have their annotated shapes, which are checked as they are traced.

The tests of the models hold the same kernels to their numbers.
"""

from functools import partial

import jax
import jax.numpy as jnp
import pytest

from jcoint.core.autoregression import bootstrap, estimate, forecast, gram, periodic, selection
from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.flexible.volatility import VolatilityModel, smooth_log_volatility
from jcoint.core.autoregression.origin import filtered_origin, sampled_origin
from jcoint.core.autoregression.sampling_error import Restriction
from jcoint.core.autoregression.state_space import Observations
from jcoint.core.autoregression.unknown_lags import densities_given_lags, filtered_lags
from jcoint.core.numerics import loops

pytestmark = pytest.mark.usefixtures("x64")

# The axes differ in length, so that an annotation cannot mix them up unnoticed.
ROWS = 61
SERIES = 5
TERMS = 4
RESTRICTED = 1
STEPS = 7
VECM = Form(lags=3, rank=2)
DIFFERENCED_VAR = Form(lags=2, rank=None, differences=1)
each_form = pytest.mark.parametrize("form", [VECM, DIFFERENCED_VAR], ids=["vecm", "var"])


def traced(function):
    """Trace a function of no arguments, which compiles and computes nothing."""
    return jax.eval_shape(function)


def sample_of(restricted=RESTRICTED):
    columns = jnp.ones((ROWS, restricted))
    y = jnp.ones((ROWS, SERIES))
    return Sample(y, jnp.ones((ROWS, TERMS)), columns, jnp.ones(ROWS, bool), columns)


def fit(form, method="closed_form", restriction=None):
    return estimate.estimate_autoregression(
        sample_of(), None, restriction, form=form, method=method
    )


def future_terms():
    return jnp.ones((STEPS, TERMS + RESTRICTED))


@each_form
def test_estimates_and_what_follows_from_them(form):
    @traced
    def mean():
        sample = sample_of()
        fitted = fit(form)
        estimate.closed_form_stderr(fitted, sample, None, form=form, nu=5.0)
        forecast.degenerate(sample, form=form)
        forecast.densities(
            fitted.params, jnp.ones(ROWS - form.presample_length), sample, form=form, nu=None
        )
        forecast.estimation_loadings(
            fitted.params, sample, None, future_terms(), form=form, nu=None
        )
        return forecast.forecast(fitted.params, sample.y, future_terms(), form=form)[0]

    assert mean.shape == (STEPS, SERIES)


@pytest.mark.parametrize("method", ["two_step", "gradient", "closed_form"])
def test_other_estimators_of_a_vecm(method):
    @traced
    def beta():
        restriction = Restriction(jnp.ones((SERIES + RESTRICTED, 4)), jnp.ones((SERIES, 3)))
        restriction = restriction if method == "closed_form" else None
        fitted = fit(VECM, method, restriction)
        estimate.closed_form_stderr(fitted, sample_of(), restriction, form=VECM, nu=None)
        return fitted.params.beta

    assert beta.shape == (SERIES + RESTRICTED, 2)


@each_form
def test_densities_with_unknown_lags(form):
    @traced
    def densities():
        sample = sample_of()
        params = fit(form).params
        draws = jax.tree.map(lambda values: values[None], params)
        observed = sample.y[: STEPS + 1]
        lags = filtered_lags(draws, sample, observed, jnp.ones(ROWS), jnp.ones(SERIES), form=form)
        rows = jnp.ones(STEPS), observed[1:], future_terms(), lags
        return densities_given_lags(params, *rows, form=form, nu=5.0)

    assert densities.shape == (STEPS,)


def test_gaps_and_conditions():
    length = 6

    @traced
    def path():
        sample = sample_of()
        params = fit(VECM).params
        weights = jnp.ones((SERIES, length))
        observations = Observations(sample.y, weights, weights.T)
        forecast.smooth(params, sample, observations, form=VECM)
        forecast.forecast_by_filter(params, sample, observations, future_terms(), form=VECM)
        noise = jnp.ones(SERIES * length)
        filtered_origin(params, noise, sample, observations, form=VECM, movable=True)
        scales = jnp.ones(ROWS - VECM.presample_length)
        directions = jnp.ones((8, ROWS, SERIES))
        origin = sampled_origin(
            params, sample.y, scales, sample.all_terms, directions, form=VECM, length=length
        )
        shocks = jnp.ones((STEPS, SERIES))
        conditions = (jnp.arange(2), jnp.arange(2), jnp.ones(2))
        return forecast.scaled_path(
            params, shocks, jnp.ones(STEPS), origin, future_terms(), weights, conditions, form=VECM
        )

    assert path.shape == (STEPS, SERIES)


def test_the_bootstrap():
    @traced
    def alpha():
        sample = sample_of()
        params = fit(VECM).params
        signs = jnp.ones(ROWS - VECM.presample_length)
        bootstrap.resample(signs.astype(int), signs, params, sample.y, sample, form=VECM)
        draw = bootstrap.fixed_design_estimate(signs, params, sample, None, form=VECM)
        pi = params.alpha @ params.beta.T
        root = jnp.eye(SERIES + RESTRICTED)
        correction = bootstrap.Correction(params.gamma, pi, root, params.sigma, params.sigma)
        return bootstrap.bias_corrected(draw, jnp.ones(SERIES), correction).alpha

    assert alpha.shape == (SERIES, 2)


def test_the_choice_of_a_rank_and_a_lag_order():
    @traced
    def odds():
        sample = sample_of()
        selection.log_dets_by_lag(sample, max_lags=2)
        selection.robust_rank_scores(sample, lags=3)
        null = selection.null_model(sample, jnp.array(1), jnp.ones((ROWS - 3, 2)), lags=3)
        return selection.wild_odds(jnp.ones((ROWS - 3, 1)), null, null.residuals, sample, lags=3)

    assert odds.shape == (SERIES,)


@each_form
def test_gram_matrices(form):
    options = {"layout": gram.Layout(form, SERIES, 1, 0, 0), "statistic": estimate.gram_estimate}

    @traced
    def accurate():
        y = jnp.ones((ROWS, SERIES))
        length = jnp.array(40)
        gram.from_gram(y, y[:, :1], y[:, :0], length, **options)
        return gram.from_window_grams(y, length, **options, count=8, step=2)[1]

    assert accurate.shape == (8,)


def test_a_periodic_var():
    @traced
    def loadings():
        sample = sample_of(restricted=0)
        params = periodic.estimate_periodic(sample, lags=2).params
        periodic.periodic_residuals(params, sample)
        return periodic.periodic_forecast(params, sample.y[:2], sample.terms[:STEPS])[1]

    assert loadings.shape == (STEPS, SERIES, STEPS * SERIES)


def test_volatility_on_both_kinds_of_device(monkeypatch):
    monkeypatch.setattr(loops, "has_accelerator", lambda: True)
    model = VolatilityModel(jnp.ones(9), jnp.ones((3, 9, 9)), jnp.ones((3, 9)), 6.0, 0.1)
    posterior = traced(partial(smooth_log_volatility, jnp.ones(ROWS), 40, model))
    assert posterior.last_probabilities.shape == (3, 9)
