"""Parquet and Feather, through pyarrow."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .guards import library, require_size
from .layout import locate
from .request import Request


def _sources(schema: Any, request: Request) -> dict[str, str | range]:
    """Find the field that holds each requested column.

    pandas saves a RangeIndex only as its bounds, so such a column is given as a range.
    """
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = {
        index["name"]: range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index["name"] and index["name"] not in schema.names
    }
    header, sources = [*schema.names, *ranges], [*schema.names, *ranges.values()]
    wanted = {name: sources[j] for name, j in locate(request.names, header).items()}
    for name, source in wanted.items():
        if isinstance(source, str) and schema.field(source).type.num_fields:
            raise InputError(f"Column {name!r} holds lists or records. Save one value a row.")
    return wanted


def _column(table: Any, schema: Any, source: str, request: Request) -> pd.Series:
    """Convert one field to pandas.

    `schema` is the file's own. That of `table` may differ, since text is read as dictionaries to
    save memory.
    """
    pa, column, field = library("pyarrow", "Arrow"), table[source], schema.field(source)
    described = (schema.pandas_metadata or {}).get("columns", [])
    in_pandas: Any = next((each for each in described if each.get("field_name") == source), {})
    if any(b"haven_labelled" in value for value in (field.metadata or {}).values()):
        request.notes.append(
            f"column {source!r} has R's value labels, and perhaps declared missing values, which "
            "are not read from this format; save it with saveRDS to have them honoured"
        )
    if str(in_pandas.get("numpy_type")).startswith("period["):
        periods = pd.api.types.pandas_dtype(in_pandas["numpy_type"]).__from_arrow__(column)
        return pd.Series(periods.to_timestamp())
    if pa.types.is_time(column.type):
        ticks = column.cast(pa.time64("ns")).cast(pa.int64())
        return ticks.cast(pa.duration("ns")).to_pandas()
    values = column.to_pandas(date_as_object=False)
    if pa.types.is_dictionary(field.type) or in_pandas.get("pandas_type") == "categorical":
        return values.astype("category")
    if pa.types.is_decimal(column.type):
        return values.astype(float)
    return values.astype(object) if pa.types.is_dictionary(column.type) else values


def _frame(table: Any, schema: Any, request: Request) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: _column(table, schema, source, request)
            if isinstance(source, str)
            else np.arange(source.start, source.stop, source.step)
            for name, source in _sources(schema, request).items()
        }
    )


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", "Parquet")
    file = parquet.ParquetFile(io.BytesIO(content))
    schema, about = file.schema_arrow, file.metadata
    fields = [each for each in _sources(schema, request).values() if isinstance(each, str)]
    places = [j for j in range(about.num_columns) if about.schema.column(j).path in fields]
    chunks = [about.row_group(i).column(j) for i in range(about.num_row_groups) for j in places]
    stored = sum(chunk.total_uncompressed_size for chunk in chunks)
    # Runs and dictionaries are small even when unpacked, so the values are counted too.
    require_size(max(stored, 8 * about.num_rows * len(request.names)))
    # Repeated text is kept once, except in the encodings for which pyarrow cannot do that.
    whole = {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(set(fields) - whole))
    return _frame(file.read(fields, use_threads=False), schema, request)


# pyarrow unpacks a whole batch at once, which may be the whole file, and does not tell its size
# first. These read the size from the flatbuffers that Arrow's File.fbs and Message.fbs describe.


def _follow(data: Any, place: int) -> int:
    """The position that the offset stored at `place` points to."""
    return place + struct.unpack_from("<I", data, place)[0]


def _field(data: Any, table: int, number: int) -> int:
    """The position of a table's field, or 0 if it is absent."""
    offsets = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, offsets)[0]:
        return 0
    offset = struct.unpack_from("<H", data, offsets + 4 + 2 * number)[0]
    return offset and table + offset


def _records(data: Any, table: int, number: int, layout: str) -> Iterator[tuple[int, ...]]:
    """The structs in a table's vector field."""
    if place := _field(data, table, number):
        start = _follow(data, place) + 4
        size = struct.unpack_from("<I", data, start - 4)[0] * struct.calcsize(layout)
        yield from struct.iter_unpack(layout, data[start : start + size])


def _file_messages(pa: Any, content: bytes) -> Iterator[Any]:
    footer = content[-10 - struct.unpack("<I", content[-10:-6])[0] :]
    for blocks in (2, 3):  # dictionaries, then record batches
        for (offset,) in _records(footer, _follow(footer, 0), blocks, "<q16x"):
            yield pa.ipc.read_message(pa.py_buffer(content)[offset:])


def _unpacked_size(message: Any) -> int:
    """The bytes that a dictionary or a record batch takes once it is unpacked."""
    data = message.metadata.to_pybytes()
    batch = _follow(data, _field(data, _follow(data, 0), 2))
    if message.type == "dictionary":
        batch = _follow(data, _field(data, batch, 1))
    compressed = _field(data, batch, 3)  # then each buffer starts with its unpacked size
    return sum(
        max(size, struct.unpack_from("<q", message.body, offset)[0])
        if compressed and size
        else size
        for offset, size in _records(data, batch, 2, "<qq")
    )


def read_feather(content: bytes, request: Request) -> pd.DataFrame:
    """Read Feather 1, Arrow's file format (which is Feather 2) or Arrow's stream format."""
    pa, is_file = library("pyarrow", "Feather"), content.startswith(b"ARROW1")
    if content.startswith(b"FEA1"):  # Feather 1 is never compressed
        feather = library("pyarrow.feather", "Feather")
        table = feather.read_table(pa.BufferReader(content), use_threads=False)
    else:
        messages = _file_messages(pa, content) if is_file else pa.MessageReader.open_stream(content)
        require_size(sum(_unpacked_size(each) for each in messages if each.type != "schema"))
        opener = pa.ipc.open_file if is_file else pa.ipc.open_stream
        table = opener(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
        require_size(8 * table.num_rows * len(request.names))  # as pandas will hold them
    return _frame(table, table.schema, request)
