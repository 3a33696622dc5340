"""The tables in an .rds or .rda file: data frames, matrices, time series and lists of columns."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .._errors import InputError
from .layout import holds_all, locate
from .r_objects import RValue
from .request import Request

# Each column's name, and what converts it, given the name that the formula has for it.
Table = list[tuple[str, Callable[[str], pd.Series]]]


def _times(series: RValue, name: str) -> pd.Series:
    if "index" in series.attributes:
        return series.attributes["index"].column(name)
    start, end, frequency = series.attribute("tsp")
    return pd.Series(start + np.arange(round((end - start) * frequency) + 1) / frequency)


def _table(value: RValue, request: Request) -> Table:
    """List the columns of an R object. The list is empty if the object is not a table."""
    classes, shape = value.attribute("class"), value.attribute("dim")
    if value.items is not None:
        named = zip(value.attribute("names"), value.items, strict=False)
        is_table = "data.frame" in classes or not classes
        return [(name, item.column) for name, item in named] if is_table else []
    table: Table = []
    is_series = "tsp" in value.attributes or "zoo" in classes
    margins = value.attributes["dimnames"].items if "dimnames" in value.attributes else None
    names = list(margins[-1].values()) if margins else []
    if len(shape) == 2 and (names or shape[1] > 1):
        names = names or [f"V{j + 1}" for j in range(int(shape[1]))]
        table = [(name, partial(value.column, place=j)) for j, name in enumerate(names)]
    elif is_series:
        # A lone series has no names, so the formula gives them.
        response, *others = request.names
        time = others[0] if len(others) == 1 else "time"
        return [(response, value.column), (time, partial(_times, value))]
    if is_series and not holds_all(["time"], names):
        table.append(("time", partial(_times, value)))
    return table


def _choose_table(objects: dict[str, RValue], request: Request) -> Table:
    """Pick the object that holds the formula's columns, preferring a data frame."""
    tables = {name: table for name, value in objects.items() if (table := _table(value, request))}
    matching = [name for name in tables if holds_all(request.names, [n for n, _ in tables[name]])]
    frames = [name for name in tables if "data.frame" in objects[name].attribute("class")]
    if frames and not set(frames) & set(matching):
        # A lone series answers to any names, and must not hide a misspelt column.
        matching = [n for n in matching if objects[n].items or "dimnames" in objects[n].attributes]
    name = request.one_table([n for n in matching if n in frames] or matching, tables, "table")
    if name is None and holds_all(request.names, list(objects)):
        return [(name, value.column) for name, value in objects.items()]
    if not tables:
        raise InputError(
            "The file holds no data frame, matrix or time series. For a saved R fit, use "
            "nptest_r.r.from_r."
        )
    name = name or [*frames, *tables][0]
    if "tsp" in objects[name].attributes or "index" in objects[name].attributes:
        columns = ", ".join(repr(column) for column, _ in tables[name][-6:])
        request.notes.append(f"the time series was read as columns, with its times last: {columns}")
    return tables[name]


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    from rdata.parser import parse_data  # slow to import, and seldom needed

    # Unexpanded, a sequence such as 1:1e9 costs nothing until a formula names it.
    parsed = parse_data(content, expand_altrep=False)
    root = RValue(parsed.object, parsed.extra.encoding, request)
    table = _choose_table(root.members or {"data": root}, request)
    places = locate(request.names, [name for name, _ in table])
    columns = {name: table[j][1](name) for name, j in places.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns differ in length: {lengths}. Save them as a data frame.")
    return pd.DataFrame(columns)
