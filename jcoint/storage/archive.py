"""The saved file: an uncompressed ZIP archive of one JSON manifest and its .npy arrays."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jcoint.errors import InputError, require_path, require_within
from jcoint.models.batch_fit import BatchFit
from jcoint.models.batch_posterior import BatchPosterior
from jcoint.models.model import Model
from jcoint.models.records import Record
from jcoint.runtime.execution import Execution
from jcoint.storage.arrays import read_array, write_array
from jcoint.storage.atomic import replacing
from jcoint.storage.codec import Decoder, Encoder, records_for
from jcoint.storage.migrations import VERSION, Node, migrated
from jcoint.storage.records import RECORDS, RESULTS
from jcoint.structural.identified import Identified

_MANIFEST = "jcoint.json"
_LARGEST_PANEL_IN_MEMORY = 2**24  # bytes
_KINDS = tuple(record.kind for record in RESULTS.values())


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
    model = None if isinstance(result, Identified) else result.model  # type: ignore[attr-defined]
    records = records_for(model)
    with (
        replacing(require_path(path)) as partial_path,
        zipfile.ZipFile(partial_path, "w") as archive,
    ):
        # A batch's parts share its data, which is written once. Each array is kept referenced here,
        # so that Python cannot reuse its id.
        stored: dict[int, tuple[str, ArrayLike]] = {}

        def store(array: ArrayLike) -> str:
            if id(array) not in stored:
                name = f"{len(archive.filelist)}.npy"
                stored[id(array)] = name, array
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as entry:
                    write_array(entry, np.asarray(array))
            return stored[id(array)][0]

        heading = {"format": "jcoint", "version": VERSION, "memory": memory}
        if len(records) > len(RECORDS):
            heading["needs_model"] = type(model).__name__
        manifest = json.dumps(heading | {"result": Encoder(store, records, memory).encode(result)})
        require_within("bytes in a file", len(manifest))
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)


def _panels(node: Node) -> Iterator[str]:
    """Yield the names of the arrays that batches read a piece at a time."""
    match node:
        case ["stack", {"source": ["array", str(name)]}]:
            yield name
        case list() | dict():
            for part in node.values() if isinstance(node, dict) else node:
                yield from _panels(part)


def _decoded(
    archive: zipfile.ZipFile, result: Node, records: Mapping[str, Record], execution: Execution
) -> Any:
    panels = set(_panels(result))
    max_bytes = min(execution.memory // 4, _LARGEST_PANEL_IN_MEMORY)

    @cache
    def fetch(name: str) -> np.ndarray:
        size = archive.getinfo(name).file_size
        with archive.open(name) as entry:
            return read_array(entry, size, mapped=name in panels and size > max_bytes)

    return Decoder(fetch, records, execution).decode(result)


def _opened(archive: zipfile.ZipFile, path: Path, model: Model | None) -> Any:
    entries = archive.infolist()
    if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries) or (
        sum(entry.file_size for entry in entries) > path.stat().st_size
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
    if (needed := manifest.get("needs_model")) and type(model).__name__ != needed:
        raise InputError(
            f"{path} holds a {needed} model, and a file holds no code. So hand in that model, as "
            f"load(path, model={needed}(...))."
        )
    records = records_for(model)
    if not issubclass(records[manifest["result"][0]].kind, _KINDS):
        raise ValueError(manifest["result"][0])
    execution = Execution.of(memory=manifest.get("memory", Execution.memory))
    result = migrated(manifest["result"], manifest["version"])
    return _decoded(archive, result, records, execution)


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Any:
    """Open what `save` wrote. A cut, foreign or newer file raises `InputError`.

    A batch keeps its `memory=`. A large panel is not read into memory, but copied to a temporary
    file, so the saved one may then be replaced or deleted.

    Args:
        path: The file.
        model: For a `StateSpaceModel`'s result, that model. It brings the function, since a file
            holds no code, and is refused if it gives other matrices. The options that were saved,
            such as the states' names, are kept.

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
            return _opened(archive, file, model)
    except InputError:
        raise
    except Exception as error:  # damage can show as any kind
        raise InputError(f"{file} is damaged, or was not written by jcoint.save.") from error
