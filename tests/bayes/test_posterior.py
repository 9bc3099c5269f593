import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jcoint as jc
from jcoint.bayes import CointegrationSpace
from tests.support import cointegrated, pci_pair, walks

MODELS = [jc.VAR(2), jc.VECM(2, 1, deterministic="restricted_constant"), jc.PCI()]
each_model = pytest.mark.parametrize("model", MODELS, ids=["var", "vecm", "pci"])


@each_model
def test_the_seed_decides_the_draws(model, crude):
    first, same, other = (model.sample(crude, seed=s).forecast(3).draws for s in (1, 1, 2))
    assert_array_equal(first, same)
    assert not np.allclose(first, other)


@each_model
def test_forecasts_do_not_depend_on_units_or_offsets(model, crude):
    units = np.array([1e9, 1e-6])
    offsets = np.array([0, 0 if isinstance(model, jc.VAR) else 1e-2])  # its dummies see the level
    plain = model.sample(crude).forecast(6)
    moved = model.sample(crude * units + offsets).forecast(6)
    n = plain.mean.shape[1]
    assert_allclose((moved.mean - offsets[:n]) / units[:n], plain.mean, atol=0.1)
    assert_allclose(moved.std / units[:n], plain.std, rtol=0.02)


@pytest.mark.slow
def test_the_order_of_the_columns_does_not_matter(denmark):
    model = jc.VECM(2, 1, deterministic="restricted_constant", seasons=4)
    pi, flipped = (
        np.concatenate(model.sample(d).draws["pi"]) for d in (denmark, denmark.iloc[:, ::-1])
    )
    gap = pi.mean(axis=0) - flipped.mean(axis=0)[::-1, [3, 2, 1, 0, 4]]
    assert (np.abs(gap) < 0.15 * pi.std(axis=0)).all()


@pytest.mark.slow
def test_a_random_walk_has_the_student_t_forecast_of_the_closed_form():
    from scipy import stats

    y = walks(9, 1)
    changes = np.diff(y[:, 0])
    forecast = (
        jc.VECM(1, 0, prior=CointegrationSpace(scale=0.8, terms=1e4))
        .sample(y, draws=20_000)
        .forecast(4)
    )
    # A wide drift, and an inverse Wishart with 3 degrees of freedom and the scale 0.8².
    scale = np.sqrt((8 * changes.var() + 0.8**2) / 11 * (4 + 4**2 / 8))
    expected = stats.t(11, y[-1, 0] + 4 * changes.mean(), scale).interval(0.9)
    assert_allclose(np.array(forecast.interval(0.9))[:, 3, 0], expected, atol=0.04 * scale)


@each_model
@pytest.mark.filterwarnings("ignore::jcoint.ConvergenceWarning")
@pytest.mark.slow
def test_one_step_intervals_cover_what_they_claim(model):
    covered = []
    for seed in range(150):
        data = pci_pair(61, seed, sigma_r=0.5 * isinstance(model, jc.PCI))
        lower, upper = model.sample(data[:60], 500, 1, seed).forecast(1).interval(0.8)
        covered.append(lower.iloc[0, 0] < data.iloc[60, 0] < upper.iloc[0, 0])
    assert 0.72 < np.mean(covered) < 0.88


@pytest.mark.slow
def test_a_tight_relation_is_not_blurred_by_the_prior():
    data = cointegrated(300, noise=1e-3)
    fit, draws = jc.VECM(2, 1).fit(data), jc.VECM(2, 1).sample(data).draws["beta"][..., 1, 0]
    assert abs(np.median(draws) + 2) < 4 * fit.stderr.beta.iloc[1, 0]
    assert draws.std() == pytest.approx(fit.stderr.beta.iloc[1, 0], rel=0.3)


@pytest.mark.slow
def test_with_much_data_a_pci_forecast_is_that_of_the_fit():
    data, future = pci_pair(3000), np.array([[40.0], [45.0]])
    fit, posterior = jc.PCI().fit(data), jc.PCI().sample(data)
    for factors in (None, future - 40 + data["x"].iloc[-1]):
        ours, expected = (result.forecast(2, factors=factors) for result in (posterior, fit))
        assert_allclose(ours.mean, expected.mean, atol=0.15)
        assert_allclose(ours.std, expected.std, rtol=0.05)


@pytest.mark.parametrize("name", jc.datasets.names())
@pytest.mark.parametrize("model", [jc.VAR(), jc.VECM(), jc.PCI()], ids=["var", "vecm", "pci"])
@pytest.mark.filterwarnings("ignore:.*jumps from")
@pytest.mark.slow
def test_default_chains_converge_on_every_bundled_data_set(model, name, full):
    if not full and name not in ("crude", "denmark"):
        pytest.skip("runs in make validate")
    checks = model.sample(jc.datasets.load(name)).diagnostics
    assert checks.max_rhat <= 1.01
    assert checks.min_ess >= 400


def test_short_chains_warn(crude):
    with pytest.warns(jc.ConvergenceWarning, match="more draws"):
        jc.VAR(2).sample(crude, draws=10, chains=1)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (jc.VAR(2), ["Brent", "WTI"]),
        (jc.VAR(2), pd.period_range("2030", periods=2, freq="Y")),
        (jc.VECM(2, 1), [("oil", 1), 2.5]),
        (jc.PCI(), ["Brent", "WTI"]),
    ],
    ids=["var", "maturities", "vecm", "pci"],
)
@pytest.mark.versions
def test_the_draws_come_back_from_netcdf(model, columns, crude, tmp_path):
    import arviz

    idata = model.sample(crude.set_axis(columns, axis=1)).idata
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    back = arviz.from_netcdf(str(tmp_path / "draws.nc"))
    for group in ("posterior", "log_likelihood", "observed_data", "posterior_predictive"):
        for name in idata[group].variables:
            assert_array_equal(back[group][name], idata[group][name])
    assert back["log_likelihood"]["time"].values[-1] == crude.index[-1].to_timestamp()


def test_moments_that_a_few_explosive_paths_dominate_come_with_a_warning(crude):
    with pytest.warns(jc.DataWarning, match="explosive draws"):
        forecast = jc.VAR(2, prior=jc.bayes.Flat()).sample(crude[-36:]).forecast(60)
    assert 40 < forecast.median["Brent"].iloc[-1] < 90
