"""`arviz.compare` ranks models of one table on the same rows, and refuses a PCI beside them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.signal import lfilter

import jcoint as jc
from jcoint.bayes import Flexible
from jcoint.data.rules import DataRules
from jcoint.models.contracts import Checkable
from jcoint.models.jobs import SamplingJob
from jcoint.models.model import Model
from jcoint.results.labels import Labels
from tests.support import pci_pair, slow_case, walks

SIZE = {"draws": 500, "chains": 2}
REFUSAL = "number of observations"


@pytest.fixture(scope="module")
def az():
    import arviz

    return arviz


@pytest.fixture(scope="module")
def data():
    """Two series whose changes are AR(1)s, so that a second lag matters."""
    return pd.DataFrame(100 + lfilter([1], [1, -0.5], walks(250, 2), axis=0)[50:])


def with_gaps(data):
    data = data.copy()
    data.iloc[[0, 40, 41, 90, 93], 0] = np.nan
    data.iloc[[93, 150, -1], 1] = np.nan
    return data


def pointwise(model, data):
    return model.sample(data).idata.log_likelihood["y"]


def elpds(az, models):
    ranking = az.compare(models)
    return ranking["elpd_loo" if "elpd_loo" in ranking else "elpd"]


def loo_by_row(az, idata):
    result = az.loo(idata, pointwise=True)
    return (result.loo_i if hasattr(result, "loo_i") else result.elpd_i).to_series()


def companion_filter(draw, values, *, stationary=False):
    """Return statsmodels' log density of each row, from a stationary or a diffuse start."""
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    lags, n, _ = draw["coefs"].shape
    size = lags * n
    peer = KalmanFilter(n, size, n, design=np.eye(n, size), selection=np.eye(size, n))
    peer["transition"] = np.vstack([np.hstack(draw["coefs"]), np.eye(size - n, size)])
    peer["state_cov"] = draw["sigma"]
    peer["state_intercept"] = np.pad(draw["term_coefs"][:, 0], (0, size - n))
    peer.initialize("stationary" if stationary else "approximate_diffuse")
    peer.bind(np.ascontiguousarray(values))
    return peer.loglikeobs()


# The presample.


@pytest.mark.versions
def test_lags_are_ranked_as_on_data_that_is_trimmed_to_the_same_rows(az, data):
    short, long = (jc.VAR(lags).sample(data, **SIZE).idata for lags in (1, 4))
    ranking = elpds(az, {"1": short, "4": long})  # A warning of a Pareto shape would fail it.
    trimmed = loo_by_row(az, jc.VAR(1).sample(data[3:], **SIZE).idata)
    difference = loo_by_row(az, long)[trimmed.index].sum() - trimmed.sum()
    assert ranking.index.tolist() == ["4", "1"]
    assert (loo_by_row(az, long) - loo_by_row(az, short)).sum() == pytest.approx(difference, abs=2)
    assert_array_equal(long.log_likelihood["time"], data.index[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lags"), [("crude", 4), ("crude", 12), ("german_rates", 4), ("tyel", 4)]
)
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # The real data have outliers.
def test_real_differences_are_those_of_trimmed_data(az, name, lags):
    data = jc.datasets.load(name)
    short, long, trimmed = (
        loo_by_row(az, jc.VAR(order).sample(rows).idata)
        for order, rows in [(1, data), (lags, data), (1, data[lags - 1 :])]
    )
    ours = (long - short).sum()
    expected = long[trimmed.index].sum() - trimmed.sum()
    error = (long - short).std() * np.sqrt(len(long))
    print(f"{name}, {lags} lags: {ours:.1f}, trimmed {expected:.1f}, standard error {error:.1f}")
    assert ours == pytest.approx(expected, abs=error / 4)


def test_presample_rows_have_the_exact_likelihood_of_a_stationary_var():
    coefs = np.array([[[0.9, 0.2], [0, 0.5]], [[-0.5, 0], [0.3, 0.1]], [[0.2, 0], [0, -0.3]]])
    draw = {"coefs": coefs, "sigma": np.eye(2), "term_coefs": np.array([[3.0], [1.0]])}
    y = np.random.default_rng(0).normal(size=(6000, 2)) + draw["term_coefs"].T
    for row in range(3, len(y)):
        y[row] += np.einsum("lij,lj->i", coefs, y[row - 3 : row][::-1])
    draws = {name: np.repeat(values[None], 8, axis=0) for name, values in draw.items()}
    with pytest.warns(jc.ConvergenceWarning):
        posterior = jc.VAR(3).posterior_from(y[100:], draws)
    expected = companion_filter(draw, y[100:106], stationary=True)
    assert_allclose(posterior.idata.log_likelihood["y"][0, 0, :5], expected[1:], atol=0.04)


def test_every_row_changes_with_the_units_by_the_jacobian_alone(data):
    rescaled = pointwise(jc.VAR(4), data * [1e9, 1e-3])
    assert_allclose(rescaled + np.log(1e6), pointwise(jc.VAR(4), data), atol=1e-4)


def test_leaving_out_a_presample_row_costs_nothing_since_no_draw_has_seen_it(az, data):
    idata = jc.VAR(4).sample(data, **SIZE).idata
    values = idata.log_likelihood["y"].values.reshape(1000, -1)
    penalties = special.logsumexp(values, axis=0, b=1 / 1000) - loo_by_row(az, idata).to_numpy()
    assert_allclose(penalties[:3], 0, atol=1e-7)
    assert (penalties[3:] > 1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("roots", [[1], [1, -0.7], [1, -1]], ids=["noise", "ar1", "walk"])
def test_the_presample_favours_no_order_where_one_lag_is_enough(roots):
    differences = []
    for seed in range(12):
        y = lfilter([1], roots, np.random.default_rng(seed).normal(size=(300, 2)), axis=0)[100:]
        short, long = (
            np.exp(pointwise(jc.VAR(lags), y)[..., :3]).mean(("chain", "draw")) for lags in (1, 4)
        )
        differences.append(np.log(long / short).sum())
    assert abs(np.mean(differences)) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"errors": "student_t"}, {"volatility": "stochastic"}], ids=str
)
def test_presample_rows_have_the_models_own_errors(crude, options):
    """Oil was calm in these months, so that normal errors of one size score them far lower."""
    normal, short, long = (
        pointwise(model, crude)[..., :3].mean(("chain", "draw")).sum()
        for model in (jc.VAR(1), jc.VAR(1, **options), jc.VAR(4, **options))
    )
    assert abs(long - short) < 1 < (short - normal) / 2


# Gaps.


@pytest.mark.slow
def test_rows_after_a_gap_are_scored_as_by_a_kalman_filter_for_each_draw(az, data):
    data = with_gaps(data)
    posterior = jc.VAR(4).sample(data, **SIZE)
    ours = posterior.idata.log_likelihood["y"].sel(time=slice(10, None))
    draws = {name: np.concatenate(values) for name, values in posterior.draws.items()}
    exact = [
        companion_filter({name: values[i] for name, values in draws.items()}, data)[ours["time"]]
        for i in range(1000)
    ]

    def leave_one_out(values):
        return -special.logsumexp(-np.reshape(values, (1000, -1)), axis=0, b=1 / 1000)

    assert_allclose(leave_one_out(ours.values), leave_one_out(exact), atol=0.03)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("prepared", [lambda data: data, with_gaps], ids=["complete", "gaps"])
def test_every_kind_of_autoregression_scores_the_same_rows_in_the_same_units(az, data, prepared):
    data = prepared(data).set_axis(["a", "b"], axis=1)
    models = {
        "var": jc.VAR(3),
        "vecm": jc.VECM(2),
        "differences": jc.VAR(1, differences=1),
        "flexible": jc.VAR(4, prior=Flexible()),
        "logarithms": jc.VAR(4, prior=Flexible(log=["a"])),
        "auto": jc.Auto(),
    }
    idatas = {name: model.sample(data).idata for name, model in models.items()}
    complete = data.notna().all(axis=1)
    for idata in idatas.values():
        expected = data.index[complete & complete.shift(fill_value=False)]
        assert_array_equal(idata.log_likelihood["time"], expected)
    # All of them hold the true model, and a lost Jacobian would be worth 900.
    assert np.ptp([loo_by_row(az, idata).sum() for idata in idatas.values()]) < 25
    assert set(az.compare(idatas).index) == set(models)


# Densities of different things.


@pytest.mark.versions
@pytest.mark.parametrize("lags", [1, 4])
@pytest.mark.parametrize(
    "prepared", [lambda data: data, slow_case(with_gaps)], ids=["complete", "gaps"]
)
def test_a_pci_model_is_not_ranked_beside_a_var(az, data, lags, prepared):
    models = {"pci": jc.PCI(), "var": jc.VAR(lags)}
    idatas = {name: model.sample(prepared(data), **SIZE).idata for name, model in models.items()}
    with pytest.raises(ValueError, match=REFUSAL):
        az.compare(idatas)


@pytest.mark.versions
def test_pci_models_of_one_target_are_ranked(az):
    pair = pci_pair(200, rho=0.2, sigma_r=0.2)
    models = {"both": jc.PCI(), "walk": jc.PCI(spread="random_walk")}
    posteriors = {name: model.sample(pair, **SIZE) for name, model in models.items()}
    assert elpds(az, {name: p.idata for name, p in posteriors.items()}).index[0] == "both"

    walk = posteriors["walk"]
    changes = np.diff(pair["y"] - walk.draws["beta"][0, 0, 0] * pair["x"])
    expected = stats.norm(0, walk.draws["sigma_r"][0, 0]).logpdf(changes)
    assert_allclose(walk.idata.log_likelihood["y"][0, 0], [0, *expected], atol=1e-7)


# A family that scores every row, as a state-space model does.


def sample_means(problems, seeds, size, execution):
    return [
        {"mean": np.random.default_rng(seed).normal(np.nanmean(y), y.size**-0.5, size)}
        for y, seed in zip(problems, seeds, strict=True)
    ]


class NoiseFamily(Checkable):
    data_rules = DataRules(gaps={})

    def labels(self, table):
        return Labels({"mean": ()}, {}, {"mean": ("mean",)})

    def sampling_job(self, table):
        return SamplingJob(sample_means, table.to_frame().to_numpy())

    def paths(self, fitted, source, origin, execution):
        raise NotImplementedError

    def pointwise_loglik(self, table, source):
        densities = stats.norm(source.pooled["mean"][:, None, None]).logpdf(table.to_frame())
        return np.nansum(densities, axis=2), table.calendar.index

    def replicate(self, table, source, count):
        means = source.thinned(count)["mean"][:, None, None]
        return np.random.default_rng(0).normal(means, 1, (count, *table.values.shape))

    def check_values(self, table, source, count):
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Noise(Model):
    _family = NoiseFamily


@pytest.fixture
def noise():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)))


def test_a_new_family_is_compared_and_replicated_by_its_contract_alone(az, noise):
    idata = Noise().sample(noise, **SIZE).idata
    assert (
        elpds(az, {"var": jc.VAR(4).sample(noise, **SIZE).idata, "noise": idata}).idxmax()
        == "noise"
    )
    replicates = idata.posterior_predictive
    assert_array_equal(replicates["0 change"], np.diff(replicates["0"]))


def test_a_family_keeps_its_own_rows_only_where_gaps_leave_few_common_ones(noise):
    noise.iloc[5, 0] = np.nan
    assert_array_equal(pointwise(Noise(), noise)["time"], noise.index.drop([0, 5, 6]))
    noise.iloc[::3, 0] = np.nan
    assert_array_equal(pointwise(Noise(), noise)["time"], noise.index)
