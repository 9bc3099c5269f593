"""The import and the command beside `import jax, pandas`, each in new processes, taking turns."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import jcoint as jc
from benchmarks.measure import conclude, seconds

RUNS = 5
FORECAST = ["-m", "jcoint", "forecast", "tyel.csv", "--steps", "12"]
# Each one's arguments, and the most times the peer's that it may take and that it aims for.
WORK = {
    "import jcoint, with all its names": (["-c", "from jcoint import *"], 1.5, 1.5),
    "jcoint --help": (["-m", "jcoint", "--help"], 0.5, 0.2),
    "a first jcoint forecast": (FORECAST, 10, 5),
    "the same again": (FORECAST, 3, 2),
}


def one_round() -> list[float]:
    """The times over the peer's, with an empty cache of kernels at the start."""
    with tempfile.TemporaryDirectory() as folder:
        jc.datasets.load("tyel").to_csv(Path(folder, "tyel.csv"))
        settings = {name: value for name, value in os.environ.items() if "JAX_" not in name}
        options = {"cwd": folder, "env": settings | {"XDG_CACHE_HOME": folder}}

        def timed(arguments: list[str]) -> float:
            return seconds(
                partial(subprocess.check_output, [sys.executable, *arguments], **options)
            )

        peer = ["-c", "import jax, pandas"]
        return [timed(arguments) / timed(peer) for arguments, *_ in WORK.values()]


def main() -> None:
    ratios = map(statistics.median, zip(*(one_round() for _ in range(RUNS)), strict=True))
    met = []
    for (title, (_, most, aim)), ratio in zip(WORK.items(), ratios, strict=True):
        print(
            f"{title:34} {ratio:5.2f}× the time of import jax, pandas (at most {most}, aim {aim})"
        )
        met.append(ratio <= most)
    conclude(*met)


if __name__ == "__main__":
    main()
