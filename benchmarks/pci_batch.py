"""A PCI batch of 2,000 pairs of 1,000 rows, beside statsmodels' UnobservedComponents."""

import os
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jcoint as jc
from jcoint import core

PAIRS, ROWS, SAMPLE = 2000, 1000, 25
LEAST_RATIO, MOST_GIB = 500, 2.0


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def random_pairs() -> np.ndarray:
    if "JCOINT_REFERENCE_DIR" not in os.environ:
        sys.exit("Set JCOINT_REFERENCE_DIR to the folder that holds data/sp500.csv.")
    prices = jc.read_table(Path(os.environ["JCOINT_REFERENCE_DIR"], "data/sp500.csv"))
    values, rng = prices.to_numpy()[:ROWS], np.random.default_rng(0)
    return np.stack(
        [values[:, rng.choice(values.shape[1], 2, replace=False)] for _ in range(PAIRS)]
    )


def peer(pair: np.ndarray, **options: bool) -> UnobservedComponents:
    return UnobservedComponents(
        pair[:, 0], "random walk", autoregressive=1, exog=pair[:, 1], **options
    )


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
    ours = statistics.median(seconds(lambda: model.fit_batch(panel)) for _ in range(5)) / PAIRS
    peer(panel[0]).fit(disp=False)
    theirs = seconds(lambda: [peer(pair).fit(disp=False) for pair in panel[:SAMPLE]]) / SAMPLE

    fits = model.fit_batch(panel)
    gap = max(likelihood_gap(panel[i], fits[i].params) for i in range(SAMPLE))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gib = peak / 2 ** (30 if sys.platform == "darwin" else 20)
    print(
        f"jcoint       {ours * 1e3:9.3f} ms a pair, first call {first:.1f} s, JAX {jax.__version__}"
    )
    print(f"statsmodels  {theirs * 1e3:9.3f} ms a pair, on {SAMPLE} of them")
    print(f"ratio        {theirs / ours:9.0f}× (at least {LEAST_RATIO}×)")
    print(f"peak memory  {gib:9.2f} GiB (at most {MOST_GIB})")
    print(
        f"exact log-likelihoods differ by at most {gap:.1e}; {fits.ok.sum()} of {PAIRS} fits are ok"
    )
    if not (theirs / ours >= LEAST_RATIO and gib <= MOST_GIB and gap < 1e-6 and fits.ok.all()):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
