"""The saved file: an uncompressed ZIP archive of one JSON manifest and its .npy arrays."""

import json
import os
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jcoint.errors import InputError, require_path, require_within
from jcoint.models.batch_fit import BatchFit
from jcoint.models.batch_posterior import BatchPosterior
from jcoint.runtime.execution import Execution
from jcoint.storage.arrays import read_array, write_array
from jcoint.storage.atomic import replacing
from jcoint.storage.codec import decode, encode
from jcoint.storage.migrations import VERSION, Node, migrated
from jcoint.storage.records import RESULTS

_MANIFEST = "jcoint.json"
_LARGEST_PANEL_IN_MEMORY = 2**24  # bytes
_KINDS = tuple(kind for kind, _ in RESULTS.values())


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Save a fit, a posterior, a batch of either, identified shocks or a tracker, with its data.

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
            f"save takes a fit, a posterior, a batch, identified shocks or a tracker, not a "
            f"{type(result).__name__}. For a table, use its to_frame()."
        )
    memory = Execution.memory
    if isinstance(result, BatchFit | BatchPosterior):
        memory = result._execution.memory  # noqa: SLF001, a batch's budget goes with it
    with (
        Execution(memory=memory).in_force(),
        replacing(require_path(path)) as partial_path,
        zipfile.ZipFile(partial_path, "w") as archive,
    ):
        # A batch's parts share its data, which is written once. Holding an array keeps its id.
        stored: dict[int, tuple[str, ArrayLike]] = {}

        def store(array: ArrayLike) -> str:
            if id(array) not in stored:
                stored[id(array)] = (name := f"{len(archive.filelist)}.npy"), array
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                    write_array(member, np.asarray(array))
            return stored[id(array)][0]

        heading = {"format": "jcoint", "version": VERSION, "memory": memory}
        manifest = json.dumps(heading | {"result": encode(result, store)})
        require_within("bytes in a file", len(manifest))
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)


def _panels(node: Node) -> Iterator[str]:
    """The names of the arrays that batches read a piece at a time."""
    match node:
        case ["stack", {"source": ["array", str(name)]}]:
            yield name
        case list() | dict():
            for part in node.values() if isinstance(node, dict) else node:
                yield from _panels(part)


def _decoded(archive: zipfile.ZipFile, result: Node, execution: Execution) -> Any:
    panels, most = set(_panels(result)), min(execution.memory // 4, _LARGEST_PANEL_IN_MEMORY)

    @cache
    def fetch(name: str) -> np.ndarray:
        size = archive.getinfo(name).file_size
        with archive.open(name) as member:
            return read_array(member, size, mapped=name in panels and size > most)

    with execution.in_force():  # which a batch takes for its later work
        return decode(result, fetch)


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
    execution = Execution.of(memory=manifest.get("memory", Execution.memory))
    return _decoded(archive, migrated(manifest["result"], manifest["version"]), execution)


def load(path: str | os.PathLike[str]) -> Any:
    """Open what `save` wrote. A cut, foreign or newer file raises `InputError`.

    A batch keeps its `memory=`. A large panel is not read into memory, but copied to a temporary
    file, so the saved one may then be replaced or deleted.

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
