"""One entry for every kind of data file."""

import re
from pathlib import Path

import pandas as pd

from .._errors import InputError
from .arrow import read_feather, read_parquet
from .cells import typed_column
from .compact_dates import convert_compact_dates
from .guards import reading
from .layout import Grid
from .r_tables import read_r
from .request import Request
from .spss_stata import read_spss, read_stata
from .text import read_text
from .unpack import ZIP, unpacked
from .workbook import read_workbook

# How each format with typed columns starts. No header of a text file can look like one.
_TYPED_FORMATS = {
    "R data file": (
        rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n(\d{6}\r?\n){2})",
        read_r,
    ),
    "Parquet file": (rb"PAR1[\0-\x08\x0e-\x1f]", read_parquet),
    "Feather file": (rb"ARROW1\0\0|FEA1[\0-\x08]|\xff\xff\xff\xff", read_feather),
    "SPSS file": (rb"\$FL[23]", read_spss),
    "Stata file": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", read_stata),
}


def _retyped(name: str, column: pd.Series, request: Request) -> pd.Series:
    """Tidy a column of a typed format, and convert text that holds numbers or dates.

    Other text is kept as it is: the file marks its own missing values, so "NA" may be a level.
    """
    if column.isna().all():
        raise InputError(f"Column {name!r} has no values.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype("boolean")
    if kind != "string" or name in request.factors:
        return column
    converted = typed_column(name, Grid({name: column.tolist()}, list(column.index), []), request)
    return column if converted.dtype.kind == "O" else converted.set_axis(column.index)


def _columns(content: bytes, request: Request) -> dict[str, pd.Series]:
    for kind, (mark, read) in _TYPED_FORMATS.items():
        if re.match(mark, content):
            with reading(kind):
                frame = read(content, request)
            frame.index = pd.RangeIndex(1, len(frame) + 1)
            return {name: _retyped(name, frame[name], request) for name in request.names}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "This is an old .xls file or one with a password. Save it as .xlsx or CSV."
        )
    grid = (read_workbook if content.startswith(ZIP) else read_text)(content, request)
    return {name: typed_column(name, grid, request).set_axis(grid.lines) for name in request.names}


def _convert_times(name: str, column: pd.Series, request: Request) -> pd.Series:
    """Find dates written as numbers, and count times in days where the model needs a number."""
    if column.dtype.kind in "iuf" and name not in request.factors and name != request.names[0]:
        column = convert_compact_dates(name, column, request)
    is_covariate = name in request.roles.covariates and name != request.time
    if column.dtype.kind == "M" and is_covariate:
        column = column - column.min()
    if column.dtype.kind == "m" and (is_covariate or name == request.roles.response):
        request.notes.append(f"column {name!r} is counted in days")
        return column / pd.Timedelta(days=1)
    return column


def read_table(path: Path, request: Request) -> pd.DataFrame:
    """The columns in `request.names`, under those names. Rows are labelled by their line."""
    columns = _columns(unpacked(path, request), request)
    if any(isinstance(column.dtype, pd.DatetimeTZDtype) for column in columns.values()):
        # pandas will not subtract or compare times unless both have a zone, or neither.
        naive = [name for name in columns if pd.api.types.is_datetime64_dtype(columns[name])]
        columns |= {name: columns[name].dt.tz_localize("UTC") for name in naive}
    return pd.DataFrame({name: _convert_times(name, columns[name], request) for name in columns})
