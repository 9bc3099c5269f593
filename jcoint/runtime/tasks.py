"""Independent pieces of work, run in order on an executor, with a progress bar on long runs."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar

Result = TypeVar("Result")

_PATIENCE = 3.0  # seconds before the bar shows
_MOST_THREADS = 8
IN_FLIGHT = 64  # tasks on a user's executor, whose inputs and results are all held at once

_in_task = ContextVar("in_task", default=False)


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


class _Progress:
    """A bar that starts with the first piece of work done, and so does not count compilation."""

    def __init__(self, total: int | None, title: str, unit: str) -> None:
        self._options = {"total": total, "desc": title, "unit": f" {unit}"}
        self._quiet, self._lock = _in_task.get(), threading.Lock()
        self._bar: Any = None

    def __enter__(self) -> "_Progress":
        return self

    def update(self, done: int = 1) -> None:
        if self._quiet:
            return
        from tqdm import tqdm

        with self._lock:
            if self._bar is None:
                self._bar = tqdm(**self._options, delay=_PATIENCE, mininterval=0.5, leave=False)
            self._bar.update(done)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def progress(total: int | None, title: str, unit: str) -> _Progress:
    return _Progress(total, title, unit)


def threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_order(
    tasks: Iterable[Callable[[], Result]], executor: Executor | None = None, *, lead: bool = False
) -> Iterator[Result]:
    """Each task's result. By default they run on threads, since a small kernel uses one core.

    With `lead` the first runs alone, so that what they share is compiled only once.
    """
    tasks = iter(tasks)
    if executor is not None:
        yield from _submitted((partial(_as_task, task) for task in tasks), executor, IN_FLIGHT)
    elif _in_task.get():
        yield from (task() for task in tasks)
    else:
        with _SERIAL_BLAS, ThreadPoolExecutor(threads()) as pool:
            # Threads do not inherit the devices and the precision by themselves.
            local: Any = (partial(copy_context().run, partial(_as_task, task)) for task in tasks)
            yield from (task() for task in islice(local, lead))
            yield from _submitted(local, pool, 2 * threads())


def _as_task(task: Callable[[], Result]) -> Result:
    """Within a task the cores are taken and the caller shows progress, so it works alone."""
    token = _in_task.set(True)
    try:
        return task()
    finally:
        _in_task.reset(token)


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
