"""Where and how kernels run: on which devices, in what precision and in how much memory."""

import re
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import jax
import numpy as np
from numpy.typing import DTypeLike

from jcoint.errors import InputError, require_concrete

Device: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None

_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}
_MIN_MEMORY = 2**20


@dataclass(frozen=True)
class Execution:
    """The options that say where and how a batch's kernels run.

    `jcoint.runtime` defines kernel, chunk and piece.

    Attributes:
        devices: The devices' names, which unlike JAX's device objects can be sent to another
            machine. Without any, kernels run on JAX's default device.
        dtype: The precision of the kernels.
        memory: The budget for working memory, in bytes.
        executor: Where the pieces of a batch run, if not on this process's own threads.
        batch_size: The size of the whole batch, where a call sees only a piece of it. The chunk
            size is chosen from it, so that all the pieces share one compiled kernel.
    """

    devices: tuple[str, ...] = ()
    dtype: str = "float64"
    memory: int = 2**30
    executor: Executor | None = None
    batch_size: int | None = None

    @classmethod
    def of(
        cls,
        device: Device = None,
        dtype: DTypeLike = "float64",
        memory: int | str = "1GiB",
        executor: Executor | None = None,
        *,
        data: object = None,
    ) -> "Execution":
        """Check a user's options. Without a device, `data` in a JAX array stays where it is."""
        require_concrete("The data", data)
        if device is None and executor is None and isinstance(data, jax.Array):
            device = sorted(data.devices(), key=lambda one: one.id)
        given = device if isinstance(device, list | tuple) else [] if device is None else [device]
        names = tuple(map(_device_name, given))
        execution = cls(names, _dtype_name(dtype), _bytes(memory), executor)
        execution.local_devices()  # A device that is absent is refused before any work.
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        return execution

    def local_devices(self) -> tuple[jax.Device, ...]:
        """Return the named devices, or none if there is an executor, whose workers find them."""
        if not self.devices or self.executor is not None:
            return ()
        found = tuple(dict.fromkeys(device for name in self.devices for device in _find(name)))
        if len({device.platform for device in found}) > 1:
            raise InputError("The devices that share a batch must be of one kind.")
        return found

    def on_each_device(self) -> list["Execution"]:
        """Split these options into one set for each device."""
        devices = self.local_devices()
        if len(devices) <= 1:
            return [self]
        return [replace(self, devices=(_device_name(device),)) for device in devices]

    def as_default_device(self) -> AbstractContextManager[object]:
        """Make the first device JAX's default, so that kernels given no `Execution` run there."""
        devices = self.local_devices()
        return jax.default_device(devices[0]) if devices else nullcontext()

    def in_float64(self) -> "Execution":
        return replace(self, dtype="float64")

    def for_batch_of(self, size: int | None) -> "Execution":
        return replace(self, batch_size=size)

    def for_later(self) -> "Execution":
        """Return the options for later computations on a result, such as its forecasts.

        Those run in this process, in float64 and within the same memory budget. They keep the
        devices, unless those belong to an executor's workers.
        """
        return Execution(self.devices if self.executor is None else (), memory=self.memory)


DEFAULT_EXECUTION = Execution()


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
    if not _MIN_MEMORY <= size < np.inf:
        raise InputError(
            f"memory must be at least 1 MiB, in bytes or as text such as '2GB', not {memory!r}."
        )
    return int(size)
