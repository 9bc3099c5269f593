"""A PCI batch of 2,000 pairs of 1,000 rows, beside statsmodels' UnobservedComponents."""

import warnings

import jax
import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jcoint as jc
from benchmarks.measure import conclude, market_data, peak_gib, seconds
from jcoint import core

PAIRS, ROWS, SAMPLE = 2000, 1000, 25
LEAST_RATIO, MOST_GIB = 500, 2.0


def random_pairs(count: int = PAIRS) -> np.ndarray:
    values, rng = market_data("sp500.csv").to_numpy()[:ROWS], np.random.default_rng(0)
    return np.stack(
        [values[:, rng.choice(values.shape[1], 2, replace=False)] for _ in range(count)]
    )


def peer(pair: np.ndarray, **options: bool) -> UnobservedComponents:
    return UnobservedComponents(
        pair[:, 0], "random walk", autoregressive=1, exog=pair[:, 1], **options
    )


def peer_seconds(pairs: np.ndarray) -> float:
    """statsmodels' mean time for one pair, warm."""
    peer(pairs[0]).fit(disp=False)
    return seconds(lambda: [peer(pair).fit(disp=False) for pair in pairs]) / len(pairs)


def likelihood_gap(pair: np.ndarray, params: core.PCIParams) -> float:
    """How far the two exact likelihoods are apart, at the same parameters."""
    rho = float(np.clip(params.rho, -0.9999, 0.9999))  # a stationary start needs |ρ| < 1
    params = core.PCIParams(**vars(params) | {"rho": rho})
    model = peer(pair, use_exact_diffuse=True)
    model.ssm.tolerance = 0  # else it freezes the gain before it has settled
    theirs = model.loglike([params.sigma_r**2, params.sigma_m**2, rho, *params.beta])
    with jax.enable_x64(True):
        spread = pair[:, 0] - pair[:, 1:] @ params.beta
        ours = jax.jit(core.kalman_filter)(core.pci_state_space(params), spread).loglik
        return abs(float(ours) - theirs)


def main() -> None:
    warnings.simplefilter("ignore")
    panel, model = random_pairs(), jc.PCI()
    first = seconds(lambda: model.fit_batch(panel))
    ours = seconds(lambda: model.fit_batch(panel), repeats=5) / PAIRS
    theirs = peer_seconds(panel[:SAMPLE])

    fits = model.fit_batch(panel)
    gap = max(likelihood_gap(panel[i], fits[i].params) for i in range(SAMPLE))
    gib = peak_gib()
    print(
        f"jcoint       {ours * 1e3:9.3f} ms a pair, first call {first:.1f} s, JAX {jax.__version__}"
    )
    print(f"statsmodels  {theirs * 1e3:9.3f} ms a pair, on {SAMPLE} of them")
    print(f"ratio        {theirs / ours:9.0f}× (at least {LEAST_RATIO}×)")
    print(f"peak memory  {gib:9.2f} GiB (at most {MOST_GIB})")
    print(
        f"exact log-likelihoods differ by at most {gap:.1e}; {fits.ok.sum()} of {PAIRS} fits are ok"
    )
    conclude(theirs / ours >= LEAST_RATIO, gib <= MOST_GIB, gap < 1e-6, fits.ok.all())


if __name__ == "__main__":
    main()
