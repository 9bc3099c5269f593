"""Fits of a user's state-space model, against statsmodels and closed forms."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import sample
from statsmodels.api import OLS
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jcoint as jc
from jcoint.core import StateSpace
from tests.models.state_space import examples
from tests.models.state_space.examples import LEVEL, ONE, flat, noisy_walk

pytestmark = pytest.mark.filterwarnings("ignore:Care should be used when applying a loglikelihood")


def peer_level(data, fit):
    peer = UnobservedComponents(data.to_numpy(), "local level", use_exact_diffuse=True, tolerance=0)
    return peer.smooth([fit.params.noise**2, fit.params.shock**2], cov_type="approx")


def assert_matches(fit, peer, stderr, *, skipped=0):
    """Compare everything with statsmodels' result at the same parameters, which is its maximum."""
    assert_allclose(fit.loglik, peer.llf_obs.sum(), rtol=1e-9)
    own = peer.model.fit(disp=False, maxiter=500, cov_type="none", return_params=True)
    assert fit.loglik > peer.model.loglikeobs(own).sum() - 1e-7
    score = peer.model.score(peer.params)
    assert score @ peer.cov_params() @ score < 1e-7
    assert_allclose(flat(fit.stderr)[: len(stderr)], stderr, rtol=2e-3)
    for kind in ("filtered", "smoothed"):
        states = fit.states(kind=kind)
        variances = np.diagonal(getattr(peer, f"{kind}_state_cov"))
        assert_allclose(
            states.mean[skipped:], getattr(peer, f"{kind}_state").T[skipped:], atol=1e-6
        )
        assert_allclose(states.std[skipped:] ** 2, variances[skipped:], atol=1e-7)
    assert_allclose(fit.residuals[skipped:], peer.forecasts_error.T[skipped:], atol=1e-6)
    forecast, expected = fit.forecast(20), peer.get_forecast(20)
    assert_allclose(forecast.mean, expected.predicted_mean.reshape(20, -1), atol=1e-6)
    assert_allclose(forecast.std, expected.se_mean.reshape(20, -1), rtol=1e-6)


def test_a_local_level_with_gaps_matches_statsmodels():
    data = noisy_walk(gaps=[7, 8, 30, 59])
    fit = LEVEL.fit(data)
    peer = peer_level(data, fit)
    noise, shock = peer.bse / (2 * np.sqrt(peer.params))
    assert_matches(fit, peer, [shock, noise], skipped=1)
    standardized = np.where(data.isna(), np.nan, peer.standardized_forecasts_error.T)
    assert_allclose(fit.standardized_residuals[1:], standardized[1:])
    assert fit.residuals.iloc[0].isna().all()
    assert fit.states().mean.index.equals(data.index)
    assert fit.states().mean.columns.tolist() == ["level"]
    lower, upper = fit.states(kind="smoothed").interval(0.9)
    assert_allclose((upper - lower) / 2, 1.644854 * np.sqrt(peer.smoothed_state_cov[0].T), 1e-6)

    ratio = fit.params["ratio"]
    slopes = ratio / (2 * peer.params) * [-1, 1]
    assert_allclose(fit.stderr.ratio, np.sqrt(slopes @ peer.cov_params() @ slopes), rtol=1e-3)
    assert list(fit.summary().to_frame().index) == ["shock", "noise", "ratio"]


@pytest.mark.slow
def test_a_trend_with_a_cycle_matches_statsmodels():
    output = 100 * np.log(jc.datasets.load("us_macro")["realgdp"])
    output += np.random.default_rng(0).normal(0, 0.8, len(output))
    fit = jc.StateSpaceModel(examples.trend_and_cycle).fit(output)
    options = {"cycle": True, "stochastic_cycle": True, "damped_cycle": True, "tolerance": 0}
    model = UnobservedComponents(
        output.to_numpy(), "smooth trend", use_exact_diffuse=True, **options
    )
    start = Initialization(4)
    start.set((0, 2), "diffuse")
    start.set((2, 4), "stationary")
    model.ssm.initialize(start)
    std = fit.params.std
    params = [*std[[2, 0, 1]] ** 2, fit.params.angle, fit.params.damping]
    peer = model.smooth(params, cov_type="approx")
    assert_matches(fit, peer, [*peer.bse[[1, 2, 0]] / (2 * std), *peer.bse[3:]], skipped=2)


@pytest.mark.slow
@pytest.mark.optimised
def test_nelson_siegel_matches_statsmodels():
    yields = jc.datasets.load("us_yields")[:240]
    yields = yields.mask(np.random.default_rng(0).random(yields.shape) < 0.05)
    fit = jc.StateSpaceModel(examples.nelson_siegel).fit(yields)
    peer = examples.NelsonSiegel(yields).smooth(flat(fit.params), cov_type="approx")
    assert_matches(fit, peer, peer.bse)

    # A conditional forecast is what the smoother makes of a future that is partly observed.
    future = np.full((3, 8), np.nan)
    future[:2, 0], future[2, 7] = [2.0, 2.5], 6.0
    longer = examples.NelsonSiegel(np.vstack([yields, future])).smooth(peer.params, cov_type="none")
    expected = longer.smoothed_state.T[-3:] @ examples.curve_loadings(fit.params.decay).T
    given = fit.forecast(3, given={"3m": [2.0, 2.5], "10y": [None, None, 6.0]})
    assert_allclose(given.mean, np.where(np.isnan(future), expected, future), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_factor_model_matches_statsmodels():
    growth = np.log(jc.datasets.load("us_macro").drop(columns="realgdp")).diff()[1:]
    growth = (growth - growth.mean()) / growth.std()
    growth.iloc[:20, 3] = growth.iloc[-1, :4] = np.nan
    fit = jc.StateSpaceModel(examples.one_factor).fit(growth)
    model = DynamicFactor(growth.to_numpy(), k_factors=1, factor_order=1, tolerance=0)
    peer = model.smooth(flat(fit.params), cov_type="approx")
    assert_matches(fit, peer, peer.bse)


def test_a_history_carries_the_filter_on():
    data = noisy_walk(gaps=[7, 50])
    fit = LEVEL.fit(data[:45])
    peer = peer_level(data, fit)
    assert_allclose(fit.states(data[45:]).mean, peer.filtered_state.T[45:])
    for history in (data, data[45:]):
        forecast = fit.forecast(2, history=history)
        assert forecast.mean.index[0] == data.index[-1] + 1
        assert_allclose(forecast.std["price"], peer.get_forecast(2).se_mean)


@pytest.mark.slow
def test_one_ragged_row_updates_the_states():
    def shared_level():
        return StateSpace(
            **vars(examples.local_level())
            | {"observation": np.ones((2, 1)), "observation_var": np.ones(2)}
        )

    data = noisy_walk().assign(other=lambda frame: frame["price"] + np.sin(np.arange(60)))
    data.iloc[-1, 0] = np.nan
    with pytest.warns(jc.ConvergenceWarning, match="flat"):
        fit = jc.StateSpaceModel(shared_level).fit(data[:-1])
    before = fit.states()
    variance = before.std.iloc[-1, 0] ** 2 + fit.params.shock**2
    gain = variance / (variance + 1)
    expected = (1 - gain) * before.mean.iloc[-1, 0] + gain * data.iloc[-1, 1]
    assert_allclose(fit.states(data[-1:]).mean, expected)
    assert_allclose(fit.forecast(1, history=data[-1:]).mean, expected)


@pytest.mark.slow
def test_estimation_uncertainty_is_the_delta_method():
    data = noisy_walk()
    fit = LEVEL.fit(data)
    peer = peer_level(data, fit)
    steps = 1e-5 * np.eye(2)
    means = [
        [peer.model.filter(peer.params + s).forecast(1)[0] for s in (step, -step)] for step in steps
    ]
    slopes = -np.diff(means)[:, 0] / 2e-5
    added = fit.forecast(1, estimation_uncertainty=True).std ** 2 - fit.forecast(1).std ** 2
    assert_allclose(added, slopes @ peer.cov_params() @ slopes, rtol=2e-3)


@pytest.mark.slow
def test_a_regression_on_exog_is_least_squares():
    rng = np.random.default_rng(0)
    dates = pd.period_range("2000Q1", periods=56, freq="Q")
    x = pd.DataFrame({"one": 1.0, "x": rng.normal(size=56), "late": np.arange(56) >= 30.0}, dates)
    x = x.astype(float)
    y = (x @ [1, 2, 3] + rng.normal(size=56)).rename("y")
    model = jc.StateSpaceModel(examples.regression, states=list(x))
    fit = model.fit(y[:50], exog=x)
    peer = OLS(y[:50], x[:50]).fit()
    assert_allclose(fit.params.variance, peer.scale, rtol=1e-6)
    smoothed = fit.states(kind="smoothed")
    assert_allclose(smoothed.mean.iloc[0], peer.params)
    assert_allclose(smoothed.std.iloc[0], peer.bse, rtol=1e-6)
    assert np.isinf(fit.states().std["late"]).tolist() == [True] * 30 + [False] * 20
    expected = peer.get_prediction(x[50:])
    forecast = fit.forecast(6, exog=x[50:])
    assert_allclose(forecast.mean["y"], expected.predicted_mean)
    assert_allclose(forecast.std["y"], expected.se_obs, rtol=1e-6)

    later = OLS(y[:54], x[:54]).fit()
    assert_allclose(fit.states(y[50:54], exog=x).mean.iloc[-1], later.params)
    assert_allclose(fit.forecast(2, y[50:54], exog=x).mean["y"], later.predict(x[54:]))
    with pytest.raises(jc.InputError, match="skip some dates"):
        fit.forecast(1, y[52:54], exog=x)
    with pytest.raises(jc.InputError, match="depends on a diffuse state"):
        fit.forecast(1, y[:30], exog=x)
    backtest = jc.backtest(model, y, horizon=1, start=54, exog=x)
    assert_allclose(backtest.forecasts["mean"][0], later.predict(x[54:55]).item())


@pytest.mark.parametrize("scale", [1e-7, 1e3, 1e7])
def test_the_priors_scale_does_not_change_the_maximum(scale):
    data = noisy_walk()
    fit, scaled = LEVEL.fit(data), LEVEL.fit(scale * (data + 1000))
    assert_allclose(scaled.params.shock, scale * fit.params.shock, rtol=1e-5)
    assert_allclose(scaled.stderr.noise, scale * fit.stderr.noise, rtol=1e-3)


def test_a_boundary_is_named_and_the_rest_has_its_closed_form():
    data = noisy_walk()
    data["price"] = np.cumsum(np.sin(np.arange(60)))  # Its changes are positively autocorrelated.
    with pytest.warns(jc.ConvergenceWarning, match="'noise' and 'ratio' on a boundary"):
        fit = LEVEL.fit(data)
    std = np.sqrt(np.mean(np.diff(data["price"]) ** 2))
    assert fit.params.noise < 1e-5
    assert np.isnan(fit.stderr.noise)
    assert_allclose([fit.params.shock, fit.stderr.shock], [std, std / np.sqrt(2 * 59)], rtol=1e-5)


@pytest.mark.slow
def test_a_flat_direction_is_named_and_what_is_identified_keeps_its_error():
    def redundant():
        first, second = sample("parts", dist.LogNormal().expand([2]))
        return StateSpace(
            transition=ONE,
            transition_cov=(first * second) ** 2 * ONE,
            observation=ONE,
            observation_offset=sample("offset", dist.Normal())[None],  # The level absorbs it.
            observation_var=sample("noise", dist.HalfNormal())[None] ** 2,
            diffuse=np.array([True]),
        )

    data = noisy_walk()
    with pytest.warns(
        jc.ConvergenceWarning, match=r"flat .* 'parts\[0\]', 'parts\[1\]' and 'offset',"
    ):
        fit = jc.StateSpaceModel(redundant).fit(data)
    plain = LEVEL.fit(data)
    assert_allclose([fit.loglik, fit.stderr.noise], [plain.loglik, plain.stderr.noise], rtol=1e-4)
    assert fit.stderr.parts.isna().all()


@pytest.mark.slow
def test_several_starts_find_the_higher_of_two_maxima():
    def two_wells():
        x = sample("x", dist.Normal(1, 2))
        miss = (x**2 - 1) ** 2 + 0.1 * (x + 1) ** 2  # It is zero at −1, and has a well near 1.
        return StateSpace(
            transition=0 * ONE,
            transition_cov=ONE,
            observation=ONE,
            observation_offset=miss[None],
        ).stationary()

    data = np.random.default_rng(0).normal(size=60)
    fit = jc.StateSpaceModel(two_wells).fit(data - data.mean() - 0.5)
    assert_allclose(fit.params.x, -1, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logarithms", "flat and ordered"])
def test_other_supports_find_the_same_boundary(kind):
    def function():
        if kind == "logarithms":
            noise, shock = jnp.exp(sample("std", dist.Normal().expand([2])))
        else:
            support = dist.constraints.positive_ordered_vector
            noise, shock = sample("std", dist.ImproperUniform(support, (), (2,)))
        return StateSpace(
            transition=ONE,
            transition_cov=shock**2 * ONE,
            observation=ONE,
            observation_var=noise[None] ** 2,
            diffuse=np.array([True]),
        )

    data = np.cumsum(np.sin(np.arange(60)))
    # In an ordered vector's coordinates, that boundary lies at the end of a ridge.
    message = r"'std\[0\]' on a boundary" if kind == "logarithms" else r"moves 'std\[0\]', so"
    with pytest.warns(jc.ConvergenceWarning, match=message):
        fit = jc.StateSpaceModel(function).fit(data)
    std = fit.forecast(1, estimation_uncertainty=True).std
    assert_allclose(std, np.sqrt(np.mean(np.diff(data) ** 2)), rtol=1e-5)


@pytest.mark.slow
def test_a_changed_global_changes_the_next_fit_and_not_the_last():
    settings = {"loading": 1.0}

    def function():
        system = examples.local_level()
        return StateSpace(**vars(system) | {"observation": jnp.eye(1) * settings["loading"]})

    model, data = jc.StateSpaceModel(function), noisy_walk()
    first = model.fit(data)
    settings["loading"] = 2.0
    assert_allclose(model.fit(data).params.shock, first.params.shock / 2, rtol=1e-5)
    assert_allclose(first.states().mean, LEVEL.fit(data).states().mean, rtol=1e-5)


def test_the_residual_checks_tell_a_right_model_from_a_wrong_one():
    assert LEVEL.fit(noisy_walk(gaps=[9])).diagnose().doubts == ()
    data = noisy_walk()
    data["price"] += 3 * (-1) ** np.arange(60)
    assert "autocorrelated" in LEVEL.fit(data).diagnose().doubts[0]


def test_it_plots():
    fit = LEVEL.fit(noisy_walk(gaps=[0, 9]))
    [panel] = fit.states().plot().axes
    assert_allclose(panel.lines[0].get_ydata()[1:], fit.states().mean["level"][1:])
    assert np.isnan(panel.lines[0].get_ydata()[0])  # Nothing is known of the level yet.
    assert [line.get_label() for line in fit.plot().axes[0].lines] == ["observed", "fitted"]
