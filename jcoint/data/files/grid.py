"""A file's cells as text, whichever kind of file it is."""

import io
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcoint.errors import LIMITS, InputError, require_within

_UNPACKED_ANYWAY, _MOST_EXPANSION = 2**24, 100


class Exact(str):
    """A cell that the file itself holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Grid(NamedTuple):
    """The rows that are not empty, each with its line number."""

    lines: list[int]
    rows: list[list[str]]
    separator: str | None = None  # of a text file


def file_bytes(path: Path) -> bytes:
    most = LIMITS["bytes in a file"]
    try:
        with path.open("rb") as file:
            require_within("bytes in a file", path.stat().st_size)
            # A pipe has no size to ask for.
            raw = file.read() if path.is_file() else file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    require_within("bytes in a file", len(raw))
    return raw


def require_size(rows: int, columns: int) -> None:
    require_within("rows", rows)
    require_within("columns in a file", columns)
    require_within("cells in a file", rows * columns)


def require_modest(unpacked: int, packed: int, path: Path) -> None:
    if unpacked > min(max(_UNPACKED_ANYWAY, _MOST_EXPANSION * packed), LIMITS["bytes in a file"]):
        raise InputError(
            f"{path} has {packed:,} bytes and unpacks to {unpacked:,}, which is past the limit. "
            "Save the table as CSV."
        )


def as_cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0"))
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, Exact) else str(value).strip()


def damaged(path: Path, kind: str) -> InputError:
    return InputError(f"{path} is damaged, or is no {kind} file. Save it again, as that or as CSV.")


def parquet_grid(raw: bytes, path: Path) -> Grid:
    from pyarrow import array, parquet, types

    try:
        array(pd.Series(dtype="period[M]"))  # makes pandas tell Arrow about its periods
        file = parquet.ParquetFile(io.BytesIO(raw))
        facts, schema = file.metadata, file.schema_arrow
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        require_size(max(facts.num_rows, sum(group.num_rows for group in groups)), len(schema))
        require_modest(sum(group.total_byte_size for group in groups), len(raw), path)
        for field in schema:
            if types.is_nested(field.type) or types.is_fixed_size_binary(field.type):
                raise InputError(f"Column {field.name!r} holds {field.type}, not numbers. Drop it.")
        # As a dictionary, a long text that is repeated in every row is held only once.
        texts = [column.name for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        frame = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts).read().to_pandas()
        counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
        levels = map(frame.index.get_level_values, range(0 if counts else frame.index.nlevels))
        parts = [(level.name, level) for level in levels]
        columns = [
            [as_cell(name), *map(as_cell, values.tolist())]
            for name, values in [*parts, *frame.items()]
        ]
    except InputError:
        raise
    except Exception:  # the parsers raise many kinds
        raise damaged(path, "Parquet") from None
    return Grid(list(range(1, len(frame) + 2)), list(map(list, zip(*columns, strict=True))))
