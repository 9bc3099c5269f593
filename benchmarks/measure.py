"""Clocks, memory and data for the benchmarks."""

import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jcoint as jc


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_gib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (30 if sys.platform == "darwin" else 20)


def market_path(name: str) -> Path:
    if "JCOINT_REFERENCE_DIR" not in os.environ:
        sys.exit(f"Set JCOINT_REFERENCE_DIR to the folder that holds data/{name}.")
    return Path(os.environ["JCOINT_REFERENCE_DIR"], "data", name)


def market_data(name: str) -> pd.DataFrame:
    return jc.read_table(market_path(name))


def conclude(*targets_met: object) -> None:
    if not all(targets_met):
        sys.exit("A target was missed.")


def random_pairs(count: int, rows: int = 1000) -> np.ndarray:
    values = market_data("sp500.csv").to_numpy()[:rows]
    rng = np.random.default_rng(0)
    return np.stack(
        [values[:, rng.choice(values.shape[1], 2, replace=False)] for _ in range(count)]
    )


def unobserved_components(pair: np.ndarray, *, exact: bool = False) -> UnobservedComponents:
    """statsmodels' PCI model. Its parameters are σ_R², σ_M², ρ and β."""
    model = UnobservedComponents(
        pair[:, 0], "random walk", autoregressive=1, exog=pair[:, 1], use_exact_diffuse=exact
    )
    if exact:
        model.ssm.tolerance = 0  # else it freezes the gain before it has settled
    return model


def pci_peer_seconds(pairs: np.ndarray) -> float:
    """statsmodels' mean time for one pair, warm."""
    unobserved_components(pairs[0]).fit(disp=False)
    return seconds(lambda: [unobserved_components(p).fit(disp=False) for p in pairs]) / len(pairs)
