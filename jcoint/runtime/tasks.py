"""Independent pieces of work, run in order on an executor, with a progress bar on long runs."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

Result = TypeVar("Result")

_PATIENCE = 3.0  # seconds before the bar shows
_MOST_THREADS = 8
_IN_FLIGHT = 64  # tasks on a user's executor, whose inputs and results are all held at once


class _SerialBlas:
    """While we run threads of our own, those of BLAS only fight them, and cost several times."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> Any:
        import scipy.linalg  # noqa: F401, the library that JAX calls must be loaded to be found
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()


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
    with _SERIAL_BLAS, ThreadPoolExecutor(threads) as pool:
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
