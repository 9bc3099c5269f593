"""Arrays to and from the .npy format, a piece at a time, since a panel may not fit in memory."""

import math
import mmap
import os
import shutil
import tempfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from jcoint.data.panels.stack import drop_pages
from jcoint.errors import warn

_PIECE = 2**18  # bytes: a quarter of the least budget
_ON_DISK = "/var/tmp"  # /tmp is often held in memory


def write_array(member: IO[bytes], array: np.ndarray) -> None:
    if array.nbytes <= _PIECE:
        npy.write_array(member, array, (1, 0), allow_pickle=False)
        return
    header = npy.header_data_from_array_1_0(array)
    npy.write_array_header_1_0(member, header)
    _write_values(member, array.T if header["fortran_order"] else array)


def _write_values(member: IO[bytes], array: np.ndarray) -> None:
    rows = _PIECE // array[0].nbytes
    for first in range(0, len(array), rows or 1):
        if rows:
            member.write(array[first : first + rows].tobytes())
            drop_pages(array)
        else:
            _write_values(member, array[first])


def read_array(member: IO[bytes], size: int, *, mapped: bool) -> np.ndarray:
    """A read-only array from a member of this size. Reading to its end checks its checksum."""
    npy.read_magic(member)
    shape, fortran_order, dtype = npy.read_array_header_1_0(member)
    if dtype.kind not in "fiub" or member.tell() + math.prod(shape) * dtype.itemsize != size:
        raise ValueError("The header does not fit the array.")
    if mapped and (mapping := _mapped_copy(member)) is not None:
        return np.ndarray(shape, dtype, mapping, order="F" if fortran_order else "C")
    member.seek(0)
    array = npy.read_array(member, allow_pickle=False)
    array.flags.writeable = False
    return array


def _mapped_copy(member: IO[bytes]) -> mmap.mmap | None:
    """The rest of the member in a temporary file, which lasts as long as the mapping.

    A mapping of the archive itself would crash the process once that is overwritten in place, and
    on Windows would keep it from being replaced or deleted.
    """
    usual = "TMPDIR" in os.environ or os.name != "posix" or not os.access(_ON_DISK, os.W_OK)
    try:
        with tempfile.TemporaryFile(dir=None if usual else _ON_DISK) as copy:
            shutil.copyfileobj(member, copy, _PIECE)
            copy.flush()
            return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        warn(
            f"The panel is read into memory, since no temporary file can hold it: "
            f"{error.strerror}. Set TMPDIR to a folder with room for it.",
            RuntimeWarning,
        )
        return None
