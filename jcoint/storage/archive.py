"""The saved file: an uncompressed ZIP archive of one JSON manifest and its .npy arrays."""

import json
import math
import os
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from jcoint.errors import InputError, require_path, require_within
from jcoint.storage.atomic import replacing
from jcoint.storage.codec import decode, encode
from jcoint.storage.migrations import VERSION, migrated
from jcoint.storage.records import RESULTS

_MANIFEST = "jcoint.json"
_KINDS = tuple(kind for kind, _ in RESULTS.values())


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Save a fit, a posterior, a batch of either, or identified shocks, with the data.

    Later releases will open it. The file is written whole or not at all, and holds no pickle.

    >>> import jcoint as jc, pathlib, tempfile
    >>> fit = jc.VAR(2).fit(jc.datasets.load("crude"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.save(fit, pathlib.Path(folder, "crude.jcoint"))
    ...     jc.load(pathlib.Path(folder, "crude.jcoint")).loglik == fit.loglik
    True
    """
    if not isinstance(result, _KINDS):
        raise InputError(
            f"save takes a fit, a posterior, a batch or identified shocks, not a "
            f"{type(result).__name__}. For a table, use its to_frame()."
        )
    with (
        replacing(require_path(path)) as partial_path,
        zipfile.ZipFile(partial_path, "w") as archive,
    ):
        # A batch's parts share its data, which is written once. Holding an array keeps its id.
        stored: dict[int, tuple[str, ArrayLike]] = {}

        def store(array: ArrayLike) -> str:
            if id(array) not in stored:
                stored[id(array)] = (name := f"{len(archive.filelist)}.npy"), array
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)
            return stored[id(array)][0]

        manifest = json.dumps(
            {"format": "jcoint", "version": VERSION, "result": encode(result, store)}
        )
        require_within("bytes in a file", len(manifest))
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "fiub" or member.tell() + size != archive.getinfo(name).file_size:
            raise ValueError(name)
        member.seek(0)
        array = npy.read_array(member, allow_pickle=False)
    array.flags.writeable = False
    return array


def _opened(archive: zipfile.ZipFile, path: Path) -> Any:
    members = archive.infolist()
    if any(member.compress_type != zipfile.ZIP_STORED for member in members) or (
        sum(member.file_size for member in members) > path.stat().st_size
    ):
        raise InputError(
            f"{path} unpacks to more than its size, which no file of jcoint.save does."
        )
    require_within("bytes in a file", archive.getinfo(_MANIFEST).file_size)
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] == "jcoint" and manifest["version"] > VERSION:
        raise InputError(
            f"{path} has format version {manifest['version']}, and this jcoint reads up to "
            f"{VERSION}. Upgrade jcoint."
        )
    if manifest["format"] != "jcoint" or manifest["version"] not in range(1, VERSION + 1):
        raise ValueError(manifest["format"])
    if manifest["result"][0] not in RESULTS:
        raise ValueError(manifest["result"][0])
    current = migrated(manifest["result"], manifest["version"])
    return decode(current, cache(partial(_array, archive)))


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote. A cut, foreign or newer file raises `InputError`.

    >>> load("absent.jcoint")
    Traceback (most recent call last):
    jcoint.errors.InputError: Cannot read absent.jcoint: No such file or directory.
    """
    file = require_path(path)
    try:
        stream = file.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            return _opened(archive, file)
    except InputError:
        raise
    except Exception as error:  # damage can show as any kind
        raise InputError(f"{file} is damaged, or was not written by jcoint.save.") from error
