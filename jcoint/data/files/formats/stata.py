"""A Stata file as a grid."""

import io
import re
import warnings
from pathlib import Path

import pandas as pd

from jcoint.data.files.grid import Grid, damaged, frame_grid, require_size
from jcoint.errors import LIMITS, InputError

# Before Stata 13 a file starts with its format's number, its byte order and a 1.
_START = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


def is_stata(raw: bytes) -> bool:
    return bool(_START.match(raw))


def stata_grid(raw: bytes, path: Path) -> Grid:
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # of encodings and of dates' ranges
            pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader,
        ):
            width = len(reader.variable_labels())
            require_size(1, width)
            frame = reader.read(min(LIMITS["rows"], LIMITS["cells in a file"] // width) + 1)
        require_size(*frame.shape)
        for name in frame.select_dtypes("float32"):  # 98.95 as Stata shows it, not 98.949997
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
        return frame_grid(frame.reset_index(drop=True))
    except InputError:
        raise
    except Exception:  # the parser raises many kinds
        raise damaged(path, "Stata") from None
