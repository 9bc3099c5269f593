"""Independent pieces of work, run in order on an executor, with a progress bar on long runs."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_PATIENCE = 3.0  # seconds before the bar shows
_MOST_THREADS = 8
_IN_FLIGHT = 64  # tasks on a user's executor, whose inputs and results are all held at once


def progress(total: int | None, title: str, unit: str) -> Any:
    from tqdm import tqdm

    return tqdm(
        total=total, desc=title, unit=f" {unit}", delay=_PATIENCE, mininterval=0.5, leave=False
    )


def in_order(
    tasks: Iterable[Callable[[], Result]], executor: Executor | None = None
) -> Iterator[Result]:
    """Each task's result. By default they run on threads, since a small kernel uses one core."""
    if executor is not None:
        yield from _submitted(tasks, executor, _IN_FLIGHT)
        return
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        yield from _submitted(tasks, pool, 2 * threads)


def _submitted(
    tasks: Iterable[Callable[[], Result]], executor: Executor, limit: int
) -> Iterator[Result]:
    waiting: deque[Future] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(task))
            if len(waiting) >= limit:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()
