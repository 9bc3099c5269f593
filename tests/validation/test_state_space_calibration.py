"""The coverage of a `StateSpaceModel`'s intervals, and the calibration of its sampler."""

from functools import partial

import numpy as np
import pytest
from numpyro import distributions as dist
from numpyro import sample
from scipy import stats
from scipy.signal import lfilter

import jcoint as jc
from jcoint.core import StateSpace
from tests.models.state_space.examples import ONE, nelson_siegel

pytestmark = [
    pytest.mark.slow,
    pytest.mark.optimised,
    pytest.mark.filterwarnings("ignore::jcoint.ConvergenceWarning"),
]

Z90 = stats.norm.ppf(0.95)
TRUTH = {"rho": 0.8, "shock": 1.0, "noise": 1.0, "mean": 0.0}
STEPS = 4
# The rows, the series, the kind of shocks and the share of gaps.
CASES = {
    "normal": (200, 3, "normal", 0),
    "gaps": (200, 3, "normal", 0.3),
    "many series": (200, 30, "normal", 0),
    "few rows": (25, 3, "normal", 0),
    "fat tails": (200, 3, "student", 0),
    "changing volatility": (200, 3, "volatile", 0),
}


def common_factor(n):
    rho = sample("rho", dist.Uniform(-1, 1))
    return StateSpace(
        transition=rho * ONE,
        transition_offset=(1 - rho) * sample("mean", dist.Normal(0, 3))[None],
        transition_cov=sample("shock", dist.LogNormal(0, 0.7)) ** 2 * ONE,
        observation=np.ones((n, 1)),
        observation_var=sample("noise", dist.LogNormal(0, 0.7)) ** 2 * np.ones(n),
    ).stationary()


def simulated(rng, rows, n, kind, gaps, *, rho, shock, noise, mean):
    """The factor, the data and its next rows. Every kind of shock has a variance of 1."""
    shape = rows + STEPS, n + 1
    errors = (
        rng.standard_t(5, shape) * np.sqrt(3 / 5) if kind == "student" else rng.normal(size=shape)
    )
    if kind == "volatile":  # The log standard deviation is an AR(1) with a deviation of 0.4.
        changes = rng.normal(0, 0.4 * np.sqrt(1 - 0.95**2), 100 + len(errors))
        errors *= np.exp(lfilter([1], [1, -0.95], changes)[100:, None] - 0.16)
    errors[0, 0] /= np.sqrt(1 - rho**2)
    factor = mean + lfilter([1], [1, -rho], shock * errors[:, 0])
    y = factor[:, None] + noise * errors[:, 1:]
    return factor[:rows], np.where(rng.random((rows, n)) < gaps, np.nan, y[:rows]), y[rows:]


def data_sets(case, count):
    rng = np.random.default_rng(0)
    each = [simulated(rng, *CASES[case], **TRUTH) for _ in range(count)]
    return map(np.array, zip(*each, strict=True))


def covered(interval, truth):
    lower, upper = map(np.asarray, interval)
    return np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)


def printed(title, figures):
    print(f"{title}: " + "; ".join(f"{k} {c:.0%} ({w:.2f})" for k, (c, w) in figures.items()))
    return {name: coverage for name, (coverage, _) in figures.items()}


@pytest.mark.parametrize("case", CASES)
def test_a_fits_intervals_cover_or_it_says_why_not(case, full):
    if not full and case not in ("gaps", "fat tails"):
        pytest.skip("runs in make validate")
    factors, y, future = data_sets(case, 500 if full else 200)
    fits = jc.StateSpaceModel(partial(common_factor, y.shape[2])).fit_batch(y)
    assert fits.ok.all()
    figures = {}
    for name in ("rho", "shock"):
        # A boundary has no interval, which counts as one that misses.
        half = Z90 * np.nan_to_num(fits.stderr[name])
        figures[name] = covered((fits.params[name] - half, fits.params[name] + half), TRUTH[name])
    members = list(fits)
    bands = np.array([fit.states(kind="smoothed").interval(0.9) for fit in members])
    figures["states"] = covered(bands[..., 0].swapaxes(0, 1), factors)
    figures["forecasts"] = covered(fits.forecast(STEPS).interval(0.9), future)
    coverage = printed(f"Fit, {case}", figures)
    noted = np.mean(["too small" in repr(fit) for fit in members])
    print(f"  {noted:.0%} of the summaries warn")
    if case != "gaps":
        tests = [fit.test_whiteness(3) for fit in members]
        rejected = np.mean([test.pvalue < 0.05 and not test.caveat for test in tests])
        print(f"  whiteness is rejected with no caveat in {rejected:.1%}")
        assert rejected < 0.1
    if CASES[case][2] != "normal":
        assert noted > 0.8
    elif case != "few rows":
        assert noted < 0.1
        assert all(0.83 < share < 0.96 for share in coverage.values())
    assert min(coverage["states"], coverage["forecasts"]) > 0.8


@pytest.mark.parametrize("case", CASES)
def test_a_posteriors_intervals_cover(case, full):
    if not full:
        pytest.skip("runs in make validate")
    factors, y, future = data_sets(case, 200)
    posteriors = jc.StateSpaceModel(partial(common_factor, y.shape[2])).sample_batch(y, 400, 1)
    figures = {
        name: covered(np.quantile(posteriors.draws[name], [0.05, 0.95], axis=(1, 2)), TRUTH[name])
        for name in ("rho", "shock")
    }
    bands = np.array([one.states(kind="smoothed").interval(0.9) for one in posteriors])
    figures["states"] = covered(bands[..., 0].swapaxes(0, 1), factors)
    figures["forecasts"] = covered(posteriors.forecast(STEPS).interval(0.9), future)
    coverage = printed(f"Posterior, {case}", figures)
    assert all(0.86 < coverage[name] < 0.94 for name in ("states", "forecasts"))


def test_the_posterior_passes_simulation_based_calibration(full):
    """With the truth drawn from the prior, its rank among the draws is uniform."""
    rng = np.random.default_rng(1)
    model = jc.StateSpaceModel(partial(common_factor, 2))
    ranks = []
    for seed in range(400 if full else 120):
        shock, noise = rng.lognormal(0, 0.7, 2)
        truth = {
            "rho": rng.uniform(-1, 1),
            "shock": shock,
            "noise": noise,
            "mean": rng.normal(0, 3),
        }
        factor, y, future = simulated(rng, 30, 2, "normal", 0.1, **truth)
        posterior = model.sample(y, 300, 1, seed)
        paths = posterior.states(kind="smoothed").draws[..., 0]
        pairs = [(posterior.draws[name][0], value) for name, value in truth.items()]
        pairs += [(paths[:, 0], factor[0]), (np.ptp(paths, axis=1), np.ptp(factor))]
        pairs += [(posterior.forecast(STEPS).draws.sum(axis=(1, 2)), future.sum())]
        ranks.append([(np.sum(draws[::3] < value) + rng.random()) / 101 for draws, value in pairs])
    pvalues = stats.kstest(np.array(ranks), "uniform").pvalue
    print(f"The least of {len(pvalues)} p-values of uniform ranks is {pvalues.min():.3f}")
    assert pvalues.min() > 0.01 / len(pvalues)


def test_forecasts_of_real_yields(full):
    if not full:
        pytest.skip("runs in make validate")
    yields = jc.datasets.load("us_yields")
    result = jc.backtest(jc.StateSpaceModel(nelson_siegel), yields, horizon=12, start=240, step=3)
    rows = result.forecasts
    for step in (1, 12):
        own = rows[rows["step"] == step]
        coverage = printed(
            f"Yields, step {step}",
            {"forecasts": covered((own["lower"], own["upper"]), own["actual"])},
        )
        assert coverage["forecasts"] > 0.8
