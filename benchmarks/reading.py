"""How the time and memory of read_table grow with a file."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jcoint as jc
from benchmarks.measure import conclude, seconds

MOST_GROWTH = 12
WRITERS = {
    "table.csv": lambda frame, path: frame.to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "long.csv": lambda frame, path: frame.stack().rename("value").to_csv(path),
    "table.xlsx": lambda frame, path: frame.to_excel(path),
    "table.parquet": lambda frame, path: frame.to_parquet(path),
}


def cost(write, path, rows):
    dates = pd.bdate_range("1900-01-01", periods=rows, name="date")
    write(
        pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 8)), dates, list("abcdefgh")), path
    )
    took = seconds(partial(jc.read_table, path), repeats=3)
    tracemalloc.start()
    jc.read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([took, peak])


def main():
    met = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            small, large = (cost(write, Path(folder, name), rows) for rows in (2000, 20_000))
            time, memory = large / small
            print(f"{name:14} 10× the rows: {time:.1f}× the time, {memory:.1f}× the memory")
            met.append(max(time, memory) <= MOST_GROWTH)
    conclude(*met)


if __name__ == "__main__":
    main()
