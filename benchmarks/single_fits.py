"""One warm VAR or VECM fit, with and without gaps, and a bootstrap, beside statsmodels."""

import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR, VARMAX, VECM
from statsmodels.tsa.vector_ar.var_model import ma_rep

import jcoint as jc
from benchmarks.measure import conclude, market_data, seconds
from jcoint.stats.autoregression.dynamics import with_roots_up_to
from jcoint.stats.inflation import block_inflation

MOST_FIT_RATIO = 2
LEAST_BOOTSTRAP_RATIO = 20
DRAWS = 999
STEPS = 20
LEAST_GAPS_RATIO = 20


def compare(title: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> float:
    """Both calls return the same estimates. They take turns, so that drift hits both alike."""
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-5, atol=1e-8)
    runs = [(seconds(ours, 20), seconds(theirs, 20)) for _ in range(15)]
    mine, peers = map(statistics.median, zip(*runs, strict=True))
    print(f"{title:28} {mine * 1e3:6.2f} ms, statsmodels {peers * 1e3:6.2f}: {mine / peers:.2f}×")
    return mine / peers


def fit_ratios(name: str, data: pd.DataFrame | np.ndarray) -> list[float]:
    var = compare(
        f"VAR(2), {name}", lambda: jc.VAR(2).fit(data).coefs, lambda: VAR(data).fit(2).coefs
    )
    vecm = compare(
        f"VECM(2, 1), {name}",
        lambda: jc.VECM(2, 1).fit(data).params.beta,
        lambda: VECM(data, k_ar_diff=1, coint_rank=1, deterministic="co").fit().beta,
    )
    return [var, vecm]


def simulated(series: int) -> pd.DataFrame:
    """400 months of a stationary VAR(1) with correlated shocks."""
    rng = np.random.default_rng(0)
    y = rng.standard_normal((400, series)) + 0.5 * rng.standard_normal((400, 1))
    for row in range(1, len(y)):
        y[row] += 0.6 * y[row - 1] + 0.2 * np.roll(y[row - 1], 1)
    return pd.DataFrame(y, pd.period_range("1990-01", periods=len(y), freq="M"))


def with_gaps(data: pd.DataFrame, pattern: str) -> pd.DataFrame:
    data = data.copy()
    if pattern == "ragged end":
        data.iloc[-2:, 0] = np.nan
    elif pattern == "quarterly mean":
        data[0] = data[0].rolling(3).mean().iloc[2::3]
    else:
        data = data.mask(np.random.default_rng(1).random(data.shape) < 0.05)
    return data


def gaps_beside_closed_form(series: int, lags: int, pattern: str) -> None:
    """Both calls give standard errors, since a fit with gaps always computes them."""
    complete = simulated(series)
    data = with_gaps(complete, pattern)
    model = jc.VAR(lags, aggregation={0: "mean"} if pattern == "quarterly mean" else None)
    calls = (lambda: model.fit(data).stderr, lambda: jc.VAR(lags).fit(complete).stderr)
    runs = [[seconds(call) for call in calls] for _ in range(6)]
    mine, closed = map(statistics.median, zip(*runs[1:], strict=True))
    title = f"VAR({lags}) of {series}, {pattern}"
    print(f"{title:28} {mine * 1e3:6.1f} ms, closed form {closed * 1e3:.1f}: {mine / closed:.1f}×")


def gaps_beside_varmax(series: int, lags: int) -> float:
    """VARMAX starts from the stationary law, and so its estimates differ a little."""
    data = with_gaps(simulated(series), "5% gaps")
    fit = jc.VAR(lags).fit(data)

    def peer() -> Any:
        return VARMAX(data.to_numpy(), order=(lags, 0)).fit(disp=False, maxiter=1000)

    difference = np.abs(fit.coefs - peer().coefficient_matrices_var)
    assert np.all(difference < fit.stderr.coefs / 2), "The estimates differ."
    mine = seconds(lambda: jc.VAR(lags).fit(data), 9)
    peers = seconds(peer, 3)
    title = f"VAR({lags}) of {series}, 5% gaps"
    print(f"{title:28} {mine * 1e3:6.1f} ms, VARMAX {peers * 1e3:.0f}: {peers / mine:.0f}× faster")
    return peers / mine


def gaps_ratio() -> float:
    for pattern in ("ragged end", "5% gaps", "quarterly mean"):
        gaps_beside_closed_form(3, 2, pattern)
    gaps_beside_closed_form(3, 12, "5% gaps")
    gaps_beside_closed_form(8, 4, "5% gaps")
    print(f"A fit with gaps must be at least {LEAST_GAPS_RATIO}× as fast as VARMAX.")
    return min(gaps_beside_varmax(2, 1), gaps_beside_varmax(3, 2))


def peer_bootstrap(y: np.ndarray, lags: int) -> np.ndarray:
    """The same method as a loop: rebuild the data from runs of residuals, refit, and correct."""
    fit = VAR(y).fit(lags)
    rng = np.random.default_rng(0)
    refits = []
    stretches = []
    errors = fit.resid * np.sqrt(fit.nobs / fit.df_resid)
    weights = np.hstack(fit.coefs[::-1])
    root = np.linalg.cholesky(fit.sigma_u)
    run = round(2 * fit.nobs ** (1 / 3))
    runs = (np.arange(fit.nobs)[:, None] + np.arange(run)) % fit.nobs
    white = np.linalg.solve(root, errors.T).T
    squares = (white**2)[runs].mean(axis=1)
    doubt = squares.std(axis=0) * np.sqrt(block_inflation(white, run) / (1 - run / fit.nobs))
    for _ in range(DRAWS):
        starts = rng.integers(fit.nobs, size=fit.nobs // run + 1)
        shocks = errors[runs[starts].ravel()[: fit.nobs]] * rng.choice([-1, 1], (fit.nobs, 1))
        path = np.vstack([y[:lags], fit.intercept + shocks])
        for row in range(lags, len(y)):
            path[row] += weights @ path[row - lags : row].ravel()
        refits.append(VAR(path).fit(lags))
        variance = squares[starts].mean(axis=0)
        spread = squares[starts].std(axis=0)
        widening = (1 - doubt * variance / spread) * np.log(variance) / 2
        bound = np.sqrt(2 / fit.nobs)
        stretches.append(np.exp(np.clip(widening, -bound, bound)))
    coefs = np.array([refit.coefs for refit in refits])
    limit = max(1 / np.abs(fit.roots).min(), 1) + 3 / fit.nobs
    coefs = with_roots_up_to(coefs + 2 * (fit.coefs - coefs.mean(axis=0)), limit)
    return np.array(
        [
            ma_rep(own, STEPS)
            @ (root @ np.linalg.solve(np.linalg.cholesky(refit.sigma_u), root) * stretch)
            for own, refit, stretch in zip(coefs, refits, stretches, strict=True)
        ]
    )


def bootstrap_ratio(y: np.ndarray) -> float:
    fit = jc.VAR(2).fit(y)
    ours = fit.irf(STEPS, bootstrap=DRAWS).draws
    theirs = peer_bootstrap(y, 2)
    assert ours is not None
    gap = np.abs(np.quantile(ours, [0.1, 0.9], axis=0) - np.quantile(theirs, [0.1, 0.9], axis=0))
    assert np.all(gap <= 0.5 * theirs.std(axis=0) + 1e-12), "The bands differ."
    mine = seconds(lambda: fit.irf(STEPS, bootstrap=DRAWS), 9)
    peers = seconds(lambda: peer_bootstrap(y, 2), 3)
    print(f"{DRAWS} bootstrap draws: {mine * 1e3:.0f} ms, statsmodels {peers * 1e3:.0f} ms")
    print(f"{peers / mine:.0f}× faster (at least {LEAST_BOOTSTRAP_RATIO}×)")
    return peers / mine


def main() -> None:
    warnings.simplefilter("ignore")
    canada = market_data("canada.csv")
    bills = market_data("tbills.csv")
    print(f"One fit may take at most {MOST_FIT_RATIO}× as long, and aims at 1×.")
    data = {"canada": canada, "canada as array": canada.to_numpy(), "tbills": bills}
    ratios = [ratio for name, values in data.items() for ratio in fit_ratios(name, values)]
    speedup = bootstrap_ratio(canada.to_numpy())
    conclude(
        max(ratios) <= MOST_FIT_RATIO,
        speedup >= LEAST_BOOTSTRAP_RATIO,
        gaps_ratio() >= LEAST_GAPS_RATIO,
    )


if __name__ == "__main__":
    main()
