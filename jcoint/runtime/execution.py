"""Where and how kernels run: on which devices, in what precision and in how much memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TypeAlias

import jax
import numpy as np
from numpy.typing import DTypeLike

from jcoint.errors import InputError
from jcoint.runtime.tasks import Result

Device: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None

_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}
_LEAST_MEMORY = 2**20


@dataclass(frozen=True)
class Execution:
    """Devices are held by name, so that this can be sent to another machine."""

    devices: tuple[str, ...] = ()
    dtype: str = "float64"
    memory: int = 2**30
    members: int | None = None  # of the whole batch, where a call sees only a piece of it

    @classmethod
    def of(
        cls,
        device: Device = None,
        dtype: DTypeLike = "float64",
        memory: int | str = "1GiB",
        executor: Executor | None = None,
    ) -> "Execution":
        """Check a user's options. With an executor, its workers look for the devices."""
        given = device if isinstance(device, list | tuple) else [] if device is None else [device]
        execution = cls(tuple(map(_device_name, given)), _dtype_name(dtype), _bytes(memory))
        if executor is None:
            execution.found_devices()
        elif not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        return execution

    def found_devices(self) -> tuple[jax.Device, ...]:
        found = tuple(dict.fromkeys(device for name in self.devices for device in _find(name)))
        if len({device.platform for device in found}) > 1:
            raise InputError("The devices that share a batch must be of one kind.")
        return found

    def bound(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """The task with these settings, wherever it is sent."""
        return partial(self._run, task)

    def _run(self, task: Callable[[], Result]) -> Result:
        with self.in_force():
            return task()

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current = ContextVar("execution", default=Execution())  # noqa: B039


def current() -> Execution:
    return _current.get()


def for_later(executor: Executor | None = None) -> Execution:
    """A batch's later work runs here, in float64, and on the same devices if they are here."""
    return Execution(current().devices if executor is None else (), memory=current().memory)


def device_of(data: object) -> Device:
    """Where a JAX array already is."""
    return sorted(data.devices(), key=lambda one: one.id) if isinstance(data, jax.Array) else None


def _device_name(device: object) -> str:
    if isinstance(device, jax.Device):
        return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"
    if not isinstance(device, str) or not re.fullmatch(r"[a-z]+(:\d+)?", device.lower()):
        raise InputError(
            f"device must be a name such as 'cpu', 'gpu' or 'gpu:1', or a list, not {device!r}."
        )
    return device.lower()


def _find(name: str) -> list[jax.Device]:
    platform, _, number = name.partition(":")
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        devices = []
    devices = devices[int(number) :][:1] if number else devices
    if not devices:
        known = ", ".join(_device_name(device) for device in jax.local_devices())
        advice = " For an NVIDIA GPU, install jcoint[cuda]." if platform in ("gpu", "cuda") else ""
        raise InputError(f"There is no device {name!r} here; JAX sees {known}.{advice}")
    return devices


def _dtype_name(dtype: DTypeLike) -> str:
    if isinstance(dtype, str) and dtype == "float64":  # asking NumPy would slow a small fit
        return dtype
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return name


def _bytes(memory: int | str) -> int:
    size = float(memory) if isinstance(memory, Real) else 0
    if match := re.fullmatch(r"(\d+\.?\d*) *([kmgt])(i?)b", str(memory).lower()):
        size = float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]]
    if not _LEAST_MEMORY <= size < np.inf:
        raise InputError(
            f"memory must be at least 1 MiB, in bytes or as text such as '2GB', not {memory!r}."
        )
    return int(size)
