"""One entry for every kind of data file."""

from pathlib import Path

import pandas as pd

from .._errors import InputError
from .._limits import FILE_BYTES, require_within
from .binary import read_r_frame, read_workbook
from .cells import typed
from .layout import Grid, Request
from .text import read_text


def read_table(path: Path, request: Request) -> pd.DataFrame:
    """The columns in `request.names`, under those names. Rows are labelled by their line."""
    way_out = "Read it with pandas or polars and call the library."
    require_within(path.stat().st_size, FILE_BYTES, "The file's size in bytes", way_out)
    if path.suffix.lower() in (".rds", ".rda", ".rdata"):
        frame = read_r_frame(path, request)
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        for name, column in frame.items():
            if name not in request.factors and pd.api.types.infer_dtype(column) == "string":
                # Text may hold numbers or dates. If it stays text, R has already said what is missing.
                grid = Grid({name: column.tolist()}, list(frame.index), [])
                converted = typed(name, grid, request)
                frame[name] = column if converted.dtype.kind == "O" else converted.array
        return frame
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "This is an old .xls file or one with a password. Save it as .xlsx or CSV."
        )
    zipped = content.startswith(b"PK\x03\x04")
    grid = read_workbook(path, request) if zipped else read_text(content, request)
    return pd.DataFrame(
        {name: typed(name, grid, request).array for name in request.names}, grid.lines
    )
