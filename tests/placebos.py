"""Prices made of real stock returns, in which only what is planted reverts."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from tests.support import load

ROWS = 629


@cache
def real_returns(rows, first=0):
    """Log returns of the stocks with no split in these rows, and their first prices."""
    prices = load("sp500.csv").to_numpy()[first : first + rows]
    returns = np.diff(np.log(prices), axis=0)
    whole = np.abs(returns).max(axis=0) < 0.3
    return prices[0, whole], returns[:, whole]


def placebo(stocks, seed, rows=ROWS):
    """Each day's returns get one random sign. Odd seeds take the last rows, even ones the first."""
    start, returns = real_returns(rows, (1258 - rows) * (seed % 2))
    rng = np.random.default_rng([seed, stocks])
    # Past the stocks that there are, further ones come with signs of their own.
    order = np.concatenate([rng.permutation(len(start)) for _ in range(2)])[:stocks]
    signs = rng.choice([-1, 1], (rows - 1, 2))[:, np.arange(stocks) // len(start)]
    growth = np.cumsum(signs * returns[:, order], axis=0)
    return start[order] * np.exp(np.vstack([np.zeros(stocks), growth]))


def shocks_of(prices):
    returns = np.diff(np.log(prices), axis=0, prepend=np.log(prices[:1]))
    return returns / returns.std(axis=0)


def tracking(factor, shocks, rho, sigma_r, size=0.3):
    """A target whose spread has these two columns of shocks, with σ_M a share of a day's move."""
    spread = lfilter([1], [1, -rho], shocks[:, 0]) + sigma_r * shocks[:, 1].cumsum()
    return factor + size * np.diff(factor).std() * (spread + 100)


def planted(seed, pairs=10, stocks=80, size=0.3):
    """The first `pairs` columns track the next ones, with ρ = 0.6 and σ_M = 2 σ_R."""
    prices = placebo(stocks + 2 * pairs, seed)
    shocks = shocks_of(prices[:, stocks:])
    for i in range(pairs):
        prices[:, i] = tracking(prices[:, pairs + i], shocks[:, 2 * i :], 0.6, 0.5, size)
    return prices[:, :stocks]


def stormy_walks(rows, series, seed):
    """Needs no data: walks with Student-t shocks, a common factor, and bursts of volatility."""
    rng = np.random.default_rng(seed)
    volatility = np.exp(lfilter([0.2], [1, -0.97], rng.normal(size=(rows, series + 1)), axis=0))
    shocks = volatility * rng.standard_t(4, volatility.shape)
    return 1000 + np.cumsum(shocks[:, 1:] + 0.5 * shocks[:, :1], axis=0)
