"""SPSS and Stata files, through pyreadstat, which gives declared missing values as NaN."""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._limits import FILE_BYTES
from .guards import library, require_size
from .labels import labelled
from .layout import locate
from .request import Request
from .times import DAY, durations, moments

# pyreadstat's own conversion wraps durations at 24 hours and knows only some of the formats.


def _spss_times(values: pd.Series, display: str) -> pd.Series:
    if re.match(r"[DM]?TIME", display):
        return durations(values)
    if re.match(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", display):
        return moments(values, "1582-10-14")
    return values


def _stata_times(values: pd.Series, display: str) -> pd.Series:
    """Convert a column to the times that its display format means. Years and weeks stay numbers."""
    unit = (re.match(r"%-?(t.|d)", display) or ["", ""])[1]
    if months := {"tm": 1, "tq": 3, "th": 6}.get(unit):
        starts = np.datetime64("1960-01") + (months * values.to_numpy()).astype("timedelta64[M]")
        return pd.Series(starts.astype("datetime64[s]"))
    if unit in ("tc", "tC"):
        clock_only = re.fullmatch(r"%-?t[cC][HhMSsAaPpm:._]+", display) and values.max() < 1e10
        return durations(values / 1000) if clock_only else moments(values / 1000, "1960-01-01")
    return moments(values * DAY, "1960-01-01") if unit in ("td", "d") else values


def _read(
    content: bytes, request: Request, read: Any, as_times: Callable[[pd.Series, str], pd.Series]
) -> pd.DataFrame:
    options: dict[str, Any] = {"encoding": request.encoding, "disable_datetime_conversion": True}
    _, about = read(io.BytesIO(content), metadataonly=True, **options)
    places = locate(request.names, about.column_names)
    sources = {name: about.column_names[j] for name, j in places.items()}
    row_bytes = max(sum(about.variable_storage_width.values()), 1)
    require_size((about.number_rows or 0) * row_bytes)
    # A writer may leave the number of rows out of the header.
    options["row_limit"] = FILE_BYTES // row_bytes + 1
    data, about = read(io.BytesIO(content), usecols=list(sources.values()), **options)
    require_size(len(data) * row_bytes)
    columns = {}
    for name, source in sources.items():
        if about.readstat_variable_types[source] == "string":
            values = data[source].astype(object).mask(data[source] == "")
        else:
            display = about.original_variable_types[source] or ""
            values = as_times(data[source].astype(float), display)
        labels = about.variable_value_labels.get(source, {})
        columns[name] = labelled(name, values, labels, request)
    return pd.DataFrame(columns)


def read_spss(content: bytes, request: Request) -> pd.DataFrame:
    return _read(content, request, library("pyreadstat", "SPSS files").read_sav, _spss_times)


def read_stata(content: bytes, request: Request) -> pd.DataFrame:
    return _read(content, request, library("pyreadstat", "Stata files").read_dta, _stata_times)
