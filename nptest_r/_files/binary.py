"""Excel workbooks and R's own files."""

import contextlib
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._limits import FILE_BYTES, require_within
from .layout import (
    Grid,
    Request,
    Row,
    grid_of,
    header_place,
    holds_all,
    likely_header,
    locate,
)


def _one_table(
    matching: list[str], names: Collection[str], request: Request, what: str
) -> str | None:
    if request.table is not None:
        if request.table not in names:
            raise InputError(f"There is no {what} {request.table!r}. The file has {list(names)}.")
        return request.table
    if len(matching) > 1:
        raise InputError(
            f"Each {what} of {matching} has the formula's columns. Choose one with --table."
        )
    return matching[0] if matching else None


def _sheets(path: Path, *, values: bool) -> dict[str, list[Row]]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        sheets: dict[str, list[Row]] = {}
        for sheet in load_workbook(file, read_only=True, data_only=values).worksheets:
            sheet.reset_dimensions()  # some writers record the wrong size
            rows = list(sheet.iter_rows(values_only=True))
            width = max(map(len, rows), default=0)
            sheets[sheet.title] = [
                (j, [*row, *[None] * (width - len(row))]) for j, row in enumerate(rows, 1)
            ]
        return sheets


def read_workbook(path: Path, request: Request) -> Grid:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require_within(
            size, FILE_BYTES, "The workbook's unpacked size in bytes", "Save the sheet as CSV."
        )
        sheets = _sheets(path, values=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"The file is not a readable xlsx workbook ({error}).") from None
    starts = {name: header_place(rows, request.names) for name, rows in sheets.items()}
    name = _one_table(
        [name for name, start in starts.items() if start is not None], sheets, request, "sheet"
    )
    start = None if name is None else starts[name]
    if name is None or start is None:
        locate(
            request.names, likely_header([sheets[name]] if name else sheets.values(), request.names)
        )
        raise InputError("No sheet has the formula's variables in one header row.")
    places = locate(request.names, sheets[name][start][1]).values()
    if any(cells[j] is None for _, cells in sheets[name][start:] for j in places):
        for (line, cells), (_, written) in zip(
            sheets[name], _sheets(path, values=False)[name], strict=True
        ):
            if any(cells[j] is None and written[j] and '""' not in str(written[j]) for j in places):
                raise InputError(
                    f"Line {line} has a formula with no saved value. Open the workbook and save it again."
                )
    return grid_of(sheets[name], start, request)


class _Columns(dict[str, Any]):
    """An R data frame before any column is interpreted, so that an odd one spoils no other."""


def _r_frames(path: Path, encoding: str | None) -> dict[str, _Columns]:
    import rdata  # slow to import, and seldom needed

    def times(unit: str) -> Any:
        def convert(values: Any, _: Any) -> Any:
            return pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit=unit)

        return convert

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, _: _Columns(columns),
        "Date": times("D"),
        "POSIXct": times("s"),
        "ts": lambda values, _: values,  # rdata would align it with the rows by its times
        "integer64": lambda values, _: np.where(
            (bits := values.view(np.int64)) == -(2**63), np.nan, bits
        ),
    }
    parsed = rdata.parser.parse_file(path, extension=path.suffix.lower().replace("rdata", "rda"))
    node, objects = parsed.object, {}
    while node.info.type.name == "LIST" and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        objects[symbol.value.value.decode(errors="replace")], node = node.value
    frames = {}
    for name, item in (objects or {path.stem: parsed.object}).items():
        if item.info.type.name == "VEC" and item.info.object:
            # Other objects in a workspace, such as fitted models, may be beyond rdata.
            with contextlib.suppress(*([Exception] if len(objects) > 1 else [])):
                default = encoding or parsed.extra.encoding or "utf-8"
                frames[name] = rdata.conversion.convert(
                    item, constructors, default_encoding=default
                )
    return {name: frame for name, frame in frames.items() if isinstance(frame, _Columns)}


def _r_column(name: str, values: Any) -> Any:
    if isinstance(values, list | dict) or np.ndim(values) > 1 and np.shape(values)[1] > 1:
        raise InputError(
            f"Column {name!r} is a list, a matrix or a POSIXlt. Convert it to a vector in R."
        )
    if np.ma.isMaskedArray(values):
        return np.array(values.ravel().tolist(), dtype=object)
    return values if isinstance(values, pd.Categorical | pd.Index) else np.ravel(values)


def read_r_frame(path: Path, request: Request) -> pd.DataFrame:
    """The wanted columns of the data frame in an .rds or .rda file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # about classes such as tibble, which fall back to data.frame
            frames = _r_frames(path, request.encoding)
    except Exception as error:  # rdata has no error class of its own
        raise InputError(
            f"The file is not a readable R data file ({error!r}). Save it as CSV."
        ) from None
    if not frames:
        raise InputError(
            "The file holds no readable data frame. For a saved R fit, use nptest_r.r.from_r."
        )
    matching = [name for name, frame in frames.items() if holds_all(request.names, list(frame))]
    frame = frames[_one_table(matching, frames, request, "data frame") or next(iter(frames))]
    columns, places = list(frame.values()), locate(request.names, list(frame))
    return pd.DataFrame({name: _r_column(name, columns[j]) for name, j in places.items()})
