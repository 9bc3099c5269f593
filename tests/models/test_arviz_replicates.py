"""The observed data and the replicates in `idata`, which ArviZ's predictive checks compare."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jcoint as jc
from jcoint.bayes import Flexible
from jcoint.models import arviz_groups
from tests.support import slow_case, walks


def panels_of_a_check(idata, kind):
    """Plot ArviZ's predictive check as it stands, and return the figure's axes that have curves."""
    import arviz
    from matplotlib import pyplot

    if hasattr(arviz, "plot_ppc"):
        arviz.plot_ppc(idata, group=kind)
    else:
        arviz.plot_ppc_dist(idata, group=f"{kind}_predictive")
    return [axes for axes in pyplot.gcf().axes if axes.lines]


@pytest.mark.versions
@pytest.mark.parametrize(
    ("model", "kind", "has_gaps"),
    [
        (jc.VAR(2), "posterior", False),
        slow_case(jc.VAR(2), "prior", False),
        slow_case(jc.PCI(), "posterior", True),
        slow_case(jc.VECM(2), "posterior", True),
        slow_case(jc.VAR(1, differences=1, errors="student_t"), "posterior", False),
        slow_case(jc.VAR(2, volatility="stochastic"), "posterior", False),
        slow_case(jc.Auto(), "posterior", True),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::jcoint.DataWarning")
def test_a_plot_has_panels_for_each_series_on_the_scale_of_the_data(crude, model, kind, has_gaps):
    if has_gaps:
        crude.iloc[[0, 50, 51, -1], 1] = np.nan
    drawn = model.sample(crude) if kind == "posterior" else model.sample_prior(crude)
    panels = panels_of_a_check(drawn.idata, kind)
    assert len(panels) == (2 if isinstance(model, jc.PCI) else 4)
    assert max(np.ptp(axes.get_xlim()) for axes in panels) < 20 * crude.max(axis=None)


def test_a_replicate_is_its_draws_forecast_from_the_real_rows_plus_a_shock(crude):
    idata = jc.VAR(2).sample(crude).idata
    replicates = idata.posterior_predictive
    assert_array_equal(idata.observed_data["WTI"], crude["WTI"])
    assert_array_equal(idata.observed_data["WTI change"], crude["WTI"].diff()[1:])
    assert_allclose(replicates["WTI change"], replicates["WTI"][..., 1:] - crude["WTI"].values[:-1])

    draws = idata.posterior.sel(draw=replicates["draw"])
    y = crude.to_numpy()
    means = np.einsum("cdlij,ltj->cdti", draws["coefs"], [y[1:-1], y[:-2]])
    means += draws["term_coefs"].values[:, :, None, :, 0]
    errors = np.stack([replicates[name][..., 2:] for name in crude], axis=-1) - means
    shocks = np.linalg.solve(np.linalg.cholesky(draws["sigma"].values), errors.mT)
    assert_allclose(np.mean(shocks @ shocks.mT, axis=(0, 1)) / len(y[2:]), np.eye(2), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("log", [(), ("y1",)], ids=["levels", "logarithms"])
def test_flexible_replicates_have_the_covariance_of_the_datas_changes(log):
    y = 500 + walks(400, 3) @ np.array([[3, 2, 0], [0, 1, 0.1], [0, 0, 0.1]])
    replicates = jc.VAR(4, prior=Flexible(log=log)).sample(y).idata.posterior_predictive
    changes = np.stack([replicates[f"y{i} change"].values.ravel() for i in (1, 2, 3)])
    observed = np.diff(y, axis=0).T
    assert_allclose(changes.std(axis=1), observed.std(axis=1), rtol=0.06)
    assert_allclose(np.corrcoef(changes), np.corrcoef(observed), atol=0.05)
    # A replicate that kept a part of the real shock would follow the data.
    for replicated, real in zip(changes, observed, strict=True):
        assert abs(np.corrcoef(replicated, np.resize(real, len(replicated)))[0, 1]) < 0.1


@pytest.mark.slow
def test_a_quarterly_sum_is_replicated_as_it_is_published():
    data = pd.DataFrame(100 + walks(120, 2), pd.period_range("2000-01", periods=120, freq="M"))
    data[1] = data[1].rolling(3).sum().where(data.index.month % 3 == 0)
    idata = jc.VAR(1, aggregation={1: "sum"}).sample(data).idata
    assert_array_equal(idata.observed_data["1"], data[1].dropna())
    means = idata.posterior_predictive["1"].mean(("chain", "draw"))
    assert_allclose(means, data[1].dropna(), rtol=0.03)


@pytest.mark.versions
@pytest.mark.parametrize(
    "columns", [["time", "draw"], ["EUR/USD", "EUR_USD"], ["a", "a change"], [1, "1"]], ids=str
)
def test_any_two_columns_get_variables_of_their_own(crude, columns, tmp_path):
    idata = jc.VAR(2).sample_prior(crude.set_axis(columns, axis=1)).idata
    first, _, second, _ = idata.observed_data.data_vars.values()
    assert_array_equal(np.column_stack([first, second]), crude)
    idata.to_netcdf(str(tmp_path / "draws.nc"))


@pytest.mark.parametrize(("budget", "size"), [(20_000, (4, 6)), (10_000, (1, 12)), (100, (1, 1))])
def test_a_large_table_gets_fewer_replicates(crude, monkeypatch, budget, size):
    monkeypatch.setattr(arviz_groups, "_MAX_REPLICATED_VALUES", budget)
    assert jc.VAR(2).sample(crude).idata.posterior_predictive["WTI"].shape == (*size, len(crude))


def test_a_loaded_posterior_has_the_same_groups(crude, tmp_path):
    posterior = jc.VAR(2).sample(crude)
    jc.save(posterior, tmp_path / "posterior.jcoint")
    loaded = jc.load(tmp_path / "posterior.jcoint")
    for group in ("observed_data", "posterior_predictive", "log_likelihood"):
        assert loaded.idata[group].equals(posterior.idata[group])
