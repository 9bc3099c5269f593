"""`import jcoint` beside `import jax, pandas`, each in new processes, taking turns."""

import statistics
import subprocess
import sys

from benchmarks.measure import conclude

RUNS, MOST_RATIO = 9, 1.5


def import_seconds(modules: str) -> float:
    script = (
        f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script]))


def main() -> None:
    runs = [(import_seconds("jcoint"), import_seconds("jax, pandas")) for _ in range(RUNS)]
    ours, theirs = map(statistics.median, zip(*runs, strict=True))
    print(f"import jcoint {ours:.2f} s, import jax, pandas {theirs:.2f} s")
    print(f"ratio {ours / theirs:.2f} (at most {MOST_RATIO})")
    conclude(ours / theirs <= MOST_RATIO)


if __name__ == "__main__":
    main()
