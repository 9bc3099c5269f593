"""Posteriors of a user's state-space model, against quadrature and closed forms."""

import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jcoint as jc
from jcoint.core import StateSpace
from tests.models.state_space.examples import LEVEL, ONE, local_level, noisy_walk, regression

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

DATA = noisy_walk(gaps=[7, 30])


@pytest.fixture(scope="module")
def posterior():
    return LEVEL.sample(DATA)


@pytest.fixture(scope="module")
def quadrature():
    """statsmodels' results on a grid of the two parameters, and each one's posterior weight."""
    peer = UnobservedComponents(DATA.to_numpy(), "local level", use_exact_diffuse=True)
    grid = np.arange(0.025, 2, 0.05)
    points = np.array([(noise, shock) for noise in grid for shock in grid])
    results = [peer.smooth(point**2, return_ssm=True) for point in points]
    log_weights = [r.llf_obs.sum() for r in results] - np.sum(points**2, axis=1) / 2
    weights = np.exp(log_weights - log_weights.max())
    return points, results, weights / weights.sum()


def assert_has_moments(draws, means, variances, weights, effective):
    mean = weights @ means
    std = np.sqrt(weights @ (variances + (means - mean) ** 2))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * std / np.sqrt(effective))
    assert_allclose(draws.std(axis=0), std, rtol=4 / np.sqrt(effective))


@pytest.mark.versions
def test_the_parameters_have_the_posterior_of_quadrature(posterior, quadrature):
    points, _, weights = quadrature
    draws = np.column_stack([posterior.draws[name].ravel() for name in ("noise", "shock")])
    assert_has_moments(draws, points, 0, weights, posterior.diagnostics.min_ess)
    assert_allclose(posterior.draws.ratio, posterior.draws.shock / posterior.draws.noise)
    assert posterior.diagnostics.min_ess > 1000


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_the_states_mix_over_the_parameters(posterior, quadrature, kind):
    _, results, weights = quadrature
    means = np.array([getattr(r, f"{kind}_state")[0] for r in results])
    variances = np.array([getattr(r, f"{kind}_state_cov")[0, 0] for r in results])
    states = posterior.states(kind=kind)
    assert_has_moments(states.draws[..., 0], means, variances, weights, 2000)
    assert states.mean.index.equals(DATA.index)


def test_forecasts_mix_over_the_parameters_with_and_without_given_values(posterior, quadrature):
    points, results, weights = quadrature
    noise, shock = points.T**2
    mean = np.array([r.filtered_state[0, -1] for r in results])
    shared = np.array([r.filtered_state_cov[0, 0, -1] for r in results]) + shock
    first, second = shared + noise, shared + shock + noise
    assert_has_moments(posterior.forecast(2).draws[:, 1, 0], mean, second, weights, 2000)
    value = weights @ mean + 1
    given = posterior.forecast(2, given={"price": [value]}).draws[..., 0]
    assert_allclose(given[:, 0], value)
    moved = mean + shared / first * (value - mean)
    assert_has_moments(given[:, 1], moved, second - shared**2 / first, weights, 2000)


@pytest.mark.versions
def test_arviz_gets_each_rows_density_and_compares_it_with_a_var(posterior):
    idata = posterior.idata
    import arviz

    peer = UnobservedComponents(DATA.to_numpy(), "local level", use_exact_diffuse=True)
    densities = peer.loglikeobs([posterior.draws[name][1, 5] ** 2 for name in ("noise", "shock")])
    assert_allclose(
        idata["log_likelihood"]["y"][1, 5], np.delete(densities, [0, 7, 8, 30, 31]), 1e-6
    )
    assert idata["posterior_predictive"]["price"].shape[-1] == 58
    assert len(arviz.compare({"level": idata, "var": jc.VAR(2).sample(DATA).idata})) == 2


def test_a_longer_diffuse_start_scores_the_same_rows(posterior):
    exog = np.column_stack([np.ones(60), np.arange(60)])
    trend = jc.StateSpaceModel(regression).sample(DATA, 200, exog=exog)
    scored = trend.idata["log_likelihood"]["y"]
    assert scored.shape[-1] == posterior.idata["log_likelihood"]["y"].shape[-1]
    changes = DATA["price"].diff()
    expected = stats.norm.logpdf(changes.iloc[1], scale=np.sqrt(np.mean(changes**2)))
    assert_allclose(scored[..., 0], expected, atol=1e-7)


def test_the_check_passes_a_right_model_and_fails_a_wrong_one(posterior):
    assert posterior.check().to_frame()["pvalue"].min() > 0.01
    wrong = LEVEL.sample(DATA.add(3 * (-1.0) ** np.arange(60), axis=0), 300)
    assert wrong.check().to_frame()["pvalue"]["price", "autocorrelation"] < 0.01


def test_the_prior_and_its_replicates():
    prior = LEVEL.sample_prior(DATA, 2000)
    assert stats.kstest(prior.draws.shock.ravel(), stats.halfnorm.cdf).pvalue > 0.01
    # A change has the variance shock² + 2 noise², whose prior mean is 3.
    assert_allclose(np.mean(np.diff(prior.replicate(2000), axis=1) ** 2), 3, rtol=0.1)


def test_the_numpyro_model_has_the_same_density_and_its_draws_come_back(posterior, x64):
    values = {"shock": np.array(0.6), "noise": np.array(1.1)}
    peer = UnobservedComponents(DATA.to_numpy(), "local level", use_exact_diffuse=True)
    expected = peer.loglikeobs([1.1**2, 0.6**2]).sum() + stats.halfnorm.logpdf([0.6, 1.1]).sum()
    assert_allclose(log_density(LEVEL.numpyro_model(DATA), (), {}, values)[0], expected)

    def outer(values):
        with handlers.scope(prefix="inner"):
            return LEVEL.numpyro_model(DATA)()

    scoped = {f"inner/{name}": value for name, value in values.items()}
    assert_allclose(jax.jit(lambda v: log_density(outer, (v,), {}, v)[0])(scoped), expected)

    again = LEVEL.posterior_from(DATA, {name: posterior.draws[name] for name in values})
    assert_allclose(again.draws.ratio, posterior.draws.ratio)
    assert_allclose(again.forecast(2).mean, posterior.forecast(2).mean)


def test_the_distribution_draws_series_of_the_systems_covariance(x64):
    system = StateSpace(
        transition=0.5 * ONE, transition_cov=3 * ONE, observation=ONE, observation_var=np.ones(1)
    )
    series = jc.bayes.StateSpaceDistribution(system.stationary(), 4)
    cov = 4 * 0.5 ** np.abs(np.subtract.outer(range(4), range(4))) + np.eye(4)
    draws = np.asarray(series.sample(jax.random.key(0), (20_000,)))
    assert_allclose(np.cov(draws[..., 0].T), cov, atol=0.15)
    expected = stats.multivariate_normal(cov=cov).logpdf(draws[:3, :, 0])
    assert_allclose(jax.jit(lambda d: d.log_prob(draws[:3]))(series), expected)


def test_a_regressions_posterior_is_conjugate():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(31, 2))
    y = x @ [1, 2] + rng.normal(size=31)
    posterior = jc.StateSpaceModel(regression).sample(y[:30], exog=x[:30])
    coefs, [squares], _, _ = np.linalg.lstsq(x[:30], y[:30])
    shape, scale = 2 + 28 / 2, 2 + squares / 2
    variances = posterior.draws.variance[:, ::4].ravel()
    assert stats.kstest(variances, stats.invgamma(shape, scale=scale).cdf).pvalue > 0.005
    leverage = x[30] @ np.linalg.solve(x[:30].T @ x[:30], x[30])
    predictive = stats.t(2 * shape, x[30] @ coefs, np.sqrt(scale / shape * (1 + leverage)))
    paths = posterior.forecast(1, exog=x[30:]).draws
    assert stats.kstest(paths.ravel(), predictive.cdf).pvalue > 0.005


def test_two_equal_modes_are_not_passed_off_as_one():
    def unsigned():
        loading = numpyro.sample("volatility", dist.Normal())  # A VAR's draws have this name too.
        return StateSpace(
            transition=0.9 * ONE,
            transition_cov=ONE,
            observation=loading * ONE,
            observation_var=np.ones(1),
        ).stationary()

    with pytest.warns(jc.ConvergenceWarning, match="R-hat.*rival modes"):
        jc.StateSpaceModel(unsigned).sample(DATA, 200)


def test_a_report_and_a_bayesian_backtest(posterior, tmp_path):
    jc.write_report(posterior, tmp_path / "report.html", steps=3)
    assert "price" in (tmp_path / "report.html").read_text("utf-8")
    result = jc.backtest(jc.StateSpaceModel(local_level), DATA, horizon=1, start=59, bayesian=True)
    assert_allclose(
        result.forecasts["mean"], LEVEL.fit(DATA[:59]).forecast(1).mean["price"], atol=0.2
    )
