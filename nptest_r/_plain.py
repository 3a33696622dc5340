"""pandas objects as plain arrays and values, so that stored results outlive pandas' internals."""

import datetime
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

_TAG = "pandas"

# pandas 2.2 renamed these frequencies, and pandas 3 refuses the old names. Periods kept M and Q.
_RENAMED_UNITS = {"H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_RENAMED_PERIODS = _RENAMED_UNITS | {"A": "Y"}
_RENAMED_OFFSETS = (
    _RENAMED_UNITS
    | {"A": "YE", "AS": "YS", "BA": "BYE", "BAS": "BYS", "BH": "bh", "CBH": "cbh"}
    | {end: f"{end}E" for end in ("M", "BM", "SM", "CBM", "Q", "BQ")}
)
_HAS_NEW_NAMES = pd.offsets.Hour().rule_code == "h"


def _respelt(freq: str, renamed: dict[str, str]) -> str:
    """A frequency such as "2A-DEC", from any pandas, as the installed one spells it."""
    names = renamed if _HAS_NEW_NAMES else {new: old for old, new in renamed.items()}
    return re.sub("[A-Za-z]+", lambda name: names.get(name[0], name[0]), freq, count=1)


def _frequency(index: pd.Index) -> dict[str, Any] | None:
    """An offset's class and arguments, since its name leaves out such things as holidays."""
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or (freq := index.freq) is None:
        return None
    arguments = {name: value for name, value in freq.kwds.items() if name != "calendar"}
    return {"class": type(freq).__name__, "n": freq.n, "normalize": freq.normalize, **arguments}


def _zone(tz: datetime.tzinfo) -> str | datetime.tzinfo:
    """Never an object of pytz, which pandas 3 does not install."""
    if name := getattr(tz, "key", None) or getattr(tz, "zone", None):
        return name
    return tz if (offset := tz.utcoffset(None)) is None else datetime.timezone(offset)


def _tagged(name: str, *parts: Any) -> dict[str, Any]:
    return {_TAG: name, "parts": to_plain(parts)}


def _values(values: Any) -> Any:
    """The values of a column or a flat index."""
    dtype, array = values.dtype, values.array
    if isinstance(dtype, pd.CategoricalDtype):
        return _tagged("categorical", array.codes, array.categories, array.ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _tagged("zoned", np.asarray(array.tz_convert(None)), _zone(array.tz))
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
        # By its own name, Arrow's text type would be taken for that of pandas.
        wanted = pd.api.types.pandas_dtype("utf8[pyarrow]" if dtype == "string[pyarrow]" else dtype)
        # Before pandas 3, "str" is numpy's type, which would turn a missing label into "nan".
        return objects if isinstance(wanted, np.dtype) else objects.astype(wanted)
    except (TypeError, ImportError, NotImplementedError):
        return objects  # this pandas lacks the type


def _index(values: Any, name: Any, freq: str | dict[str, Any] | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if not freq:
        return index
    # The offset may be a user's subclass, or have been stored by a name that is not its whole.
    with warnings.catch_warnings(), suppress(ValueError, TypeError, AttributeError):
        warnings.simplefilter("ignore")
        if isinstance(freq, str):
            return type(index)(index, freq=_respelt(freq, _RENAMED_OFFSETS))
        return type(index)(index, freq=getattr(pd.offsets, freq.pop("class"))(**freq))
    return type(index)(index, freq="infer")


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {j: pd.Series(column, dtype=column.dtype) for j, column in enumerate(columns)}
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


_READERS: dict[str, Any] = {
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone),
    "period": lambda ordinals, freq: pd.arrays.PeriodArray(
        ordinals, pd.PeriodDtype(_respelt(freq, _RENAMED_PERIODS))
    ),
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
        return _tagged("index", _values(value), value.name, _frequency(value))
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
