"""Clocks, memory and data for the benchmarks."""

import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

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


def market_data(name: str) -> pd.DataFrame:
    if "JCOINT_REFERENCE_DIR" not in os.environ:
        sys.exit(f"Set JCOINT_REFERENCE_DIR to the folder that holds data/{name}.")
    return jc.read_table(Path(os.environ["JCOINT_REFERENCE_DIR"], "data", name))


def conclude(*targets_met: object) -> None:
    if not all(targets_met):
        sys.exit("A target was missed.")
