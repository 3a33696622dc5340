"""pandas objects as plain arrays and values, so that stored results outlive pandas' internals."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_TAG = "pandas"


def _tagged(name: str, *parts: Any) -> dict[str, Any]:
    return {_TAG: name, "parts": to_plain(parts)}


def _values(values: Any) -> Any:
    """The values of a column or a flat index."""
    dtype, array = values.dtype, values.array
    if isinstance(dtype, pd.CategoricalDtype):
        return _tagged("categorical", array.codes, array.categories, array.ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        zone = getattr(array.tz, "key", None) or getattr(array.tz, "zone", None) or array.tz
        return _tagged("zoned", np.asarray(array.tz_convert(None)), zone)
    if isinstance(dtype, pd.PeriodDtype):
        return _tagged("period", array.asi8, array.freqstr)
    if isinstance(dtype, pd.IntervalDtype):
        return _tagged("interval", array.left, array.right, array.closed)
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(values)
    return _tagged("objects", values.tolist(), str(dtype))


def _objects(items: list[Any], dtype: str) -> Any:
    objects = pd.Index(np.fromiter(items, object, len(items)), dtype=object, tupleize_cols=False)
    try:
        return objects if dtype == "object" else objects.astype(dtype)
    except (TypeError, ImportError, NotImplementedError):
        return objects  # this pandas lacks the type


def _index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if not freq:
        return index
    # pandas renames its frequencies, and a custom one has no full name.
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")
        return type(index)(index, freq=freq)
    return type(index)(index, freq="infer")


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {j: pd.Series(column, dtype=column.dtype) for j, column in enumerate(columns)}
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


_READERS: dict[str, Any] = {
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone),
    "period": lambda ordinals, freq: pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(freq)),
    "interval": pd.IntervalIndex.from_arrays,
    "objects": _objects,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": _frame,
    "scalar": lambda index: index[0],
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
}


def to_plain(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(to_plain, value))
    if type(value) is dict:
        return {key: to_plain(item) for key, item in value.items()}
    if not type(value).__module__.startswith("pandas"):
        return value
    if isinstance(value, pd.DataFrame):
        return _tagged("frame", [_values(c) for _, c in value.items()], value.index, value.columns)
    if isinstance(value, pd.Series):
        return _tagged("series", _values(value), value.index, value.name)
    if isinstance(value, pd.RangeIndex):
        return _tagged("range", value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.MultiIndex):
        return _tagged("levels", list(value.levels), list(value.codes), list(value.names))
    if isinstance(value, pd.Index):
        timed = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        return _tagged("index", _values(value), value.name, value.freqstr if timed else None)
    if value is pd.NA or value is pd.NaT:
        return _tagged("NA" if value is pd.NA else "NaT")
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return _tagged("scalar", pd.Index([value]))
    return value


def from_plain(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(from_plain, value))
    if type(value) is not dict:
        return value
    if value.keys() == {_TAG, "parts"} and isinstance(value[_TAG], str):
        return _READERS[value[_TAG]](*from_plain(value["parts"]))
    return {key: from_plain(item) for key, item in value.items()}
