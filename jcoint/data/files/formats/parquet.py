"""A Parquet file as a grid."""

import io
from pathlib import Path

import pandas as pd

from jcoint.data.files.grid import Grid, damaged, frame_grid, require_modest, require_size
from jcoint.errors import InputError


def is_parquet(raw: bytes) -> bool:
    return raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1"))


def parquet_grid(raw: bytes, path: Path) -> Grid:
    from pyarrow import array, parquet, types

    try:
        array(pd.Series(dtype="period[M]"))  # makes pandas tell Arrow about its periods
        file = parquet.ParquetFile(io.BytesIO(raw))
        facts, schema = file.metadata, file.schema_arrow
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        require_size(max(facts.num_rows, sum(group.num_rows for group in groups)), len(schema))
        require_modest(sum(group.total_byte_size for group in groups), len(raw), path)
        # Lists and blobs may unpack to any size, so they stay unread, and count as words.
        unread = [
            field.name
            for field in schema
            if types.is_nested(field.type)
            or (types.is_fixed_size_binary(field.type) and not types.is_decimal(field.type))
        ]
        wanted = [name for name in schema.names if name not in unread] if unread else None
        # As a dictionary, a long text that is repeated in every row is held only once.
        texts = [column.name for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        frame = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts).read(wanted).to_pandas()
        return frame_grid(frame.assign(**dict.fromkeys(unread, "a list or a blob")))
    except InputError:
        raise
    except Exception:  # the parsers raise many kinds
        raise damaged(path, "Parquet") from None
