"""One argument at a time: any array-like becomes floats, with NaN for whatever is missing."""

import datetime
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._errors import InputError
from .._types import Array
from ..storage import Stored
from .expressions import first_line, unknown_column

# Not a pandas Timedelta, whose nanoseconds overflow silently over centuries in pandas 2.
_DAY = np.timedelta64(1, "D")
_LISTS = list | tuple | deque


def is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")


def _from_polars(series: Any) -> pd.Series:
    if series.dtype.is_numeric():
        return pd.Series(series.to_numpy(), name=series.name or None)
    return pd.Series(series.to_list(), name=series.name or None)


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas frame from a frame, a dict of columns or a record array."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas()
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in fields}
    if not isinstance(data, dict):
        raise InputError(
            f"{argument} must be a DataFrame or a dict of columns; got {type(data).__name__}."
        )
    index = common_index({str(name): index_of(column) for name, column in data.items()})
    # A matrix is one variable, as in R: a column whose cells are its rows.
    columns = {name: unmasked(column) for name, column in data.items()}
    columns |= {n: list(np.asarray(c)) for n, c in columns.items() if getattr(c, "ndim", 0) == 2}
    if columns and all(map(types.is_scalar, columns.values())):
        index = pd.RangeIndex(1)
    try:
        return pd.DataFrame(columns, index)
    except (ValueError, TypeError) as error:
        raise InputError(f"{argument}: {error}.") from None


def unmasked(values: Any) -> Any:
    """Put NaN, NaT or None in place of what a numpy mask hides, at any depth of a list.

    np.asarray would drop the mask and keep the hidden values.
    """
    if values is np.ma.masked:
        return None
    if isinstance(values, _LISTS):
        nested = any(
            issubclass(kind, _LISTS | np.ma.MaskedArray) for kind in set(map(type, values))
        )
        # Tuples may be labels, which must stay hashable.
        return (
            (tuple if isinstance(values, tuple) else list)(map(unmasked, values))
            if nested
            else values
        )
    if is_polars(values):
        return _from_polars(values).array
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return np.ma.getdata(values)
    if values.dtype.kind in "Mm":
        return values.filled(values.dtype.type("NaT"))
    if values.dtype.kind in "iufc":
        return np.ma.filled(values.astype(np.result_type(values.dtype, 1.0)), np.nan)
    return np.array(values.tolist(), dtype=object)


def float_array(values: Any) -> Array:
    """A fresh array of any shape, with NaN for what is masked."""
    return np.array(unmasked(values), dtype=float)


def as_array(value: Any, argument: str) -> Array:
    value = unmasked(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{argument} has rows of different lengths.") from None
    # Objects keep numbers apart from a stray word.
    return np.asarray(value, dtype=object) if array.dtype.kind in "US" else array


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return isinstance(value, pd.DataFrame | dict) or any(
        hasattr(type(value), name) for name in ("get_columns", "column_names")
    )


def index_of(value: Any) -> pd.Index | None:
    return value.index if isinstance(value, pd.Series | pd.DataFrame) else None


def common_index(indexes: dict[str, pd.Index | None]) -> pd.Index | None:
    present = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in present[1:]:
        if not index.equals(present[0][1]):
            raise InputError(
                f"{name} and {present[0][0]} have different pandas indexes, so their rows may not "
                "belong together. Align them, or pass .to_numpy() to match rows by position."
            )
    return present[0][1] if present else None


def split_columns(value: Any, argument: str) -> list[pd.Series]:
    """The columns of a vector or a table. A column without a name has the name None."""
    if isinstance(value, pd.Series):
        return [value]
    if is_table(value):
        return [column for _, column in as_frame(value, argument).items()]
    if is_polars(value):
        return [_from_polars(value)]
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return [pd.Series(value.to_flat_index() if isinstance(value, pd.MultiIndex) else value)]
    if type(value).__module__.startswith("pyarrow"):
        return [value.to_pandas()]
    array = as_array(value, argument)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} must have one value for each row; its shape is {array.shape}."
        )
    return [pd.Series(column, copy=False) for column in (array.T if array.ndim == 2 else [array])]


def single_column(value: Any, argument: str) -> pd.Series:
    return only_column(split_columns(value, argument), argument)


def only_column(columns: list[pd.Series], argument: str) -> pd.Series:
    if len(columns) != 1:
        raise InputError(f"{argument} must be one column; it has {len(columns)}.")
    return columns[0]


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def holds_numbers(column: pd.Series) -> bool:
    """Whether every value that is present is a number, whatever the column's type."""
    return types.is_numeric_dtype(column.dtype) or all(map(is_number, column.dropna()))


def plain(column: pd.Series) -> pd.Series:
    """Convert a nullable, Arrow or object column to a numpy type.

    Categories, zoned times, periods and truth values with gaps keep their pandas types.
    """
    dtype = column.dtype
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's categorical
        values = np.array(column.tolist(), dtype=object)
        return pd.Series(values, column.index, name=column.name).astype("category")
    native = isinstance(dtype, np.dtype) and dtype != np.dtype(object)
    if native or isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    if not holds_numbers(column):
        return column.astype(object)
    kind, complete = types.infer_dtype(column.dropna().astype(object)), not column.hasnans
    if kind == "boolean":
        return column.astype(bool if complete else "boolean")
    if kind == "integer" and complete and (whole := np.array(column.tolist())).dtype.kind == "i":
        return pd.Series(whole, column.index, name=column.name)
    floats = column.astype(object).where(column.notna(), np.nan) if dtype.kind == "O" else column
    return pd.Series(floats.to_numpy(dtype=float, na_value=np.nan), column.index, name=column.name)


def select(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """A copy of the named columns, made `plain`."""
    columns = {}
    for name in names:
        if name not in table.columns:
            raise unknown_column(name, table.columns)
        if isinstance(column := table[name], pd.DataFrame):
            raise InputError(
                f"The data have {column.shape[1]} columns named {name!r}. Rename them."
            )
        columns[name] = plain(column).reset_index(drop=True)
    return pd.DataFrame(columns, pd.RangeIndex(len(table))).set_axis(table.index)


def to_floats(column: pd.Series, argument: str) -> Array:
    """A fresh float array. Text and infinities are errors."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not types.is_numeric_dtype(column.dtype):
        column = column.astype(object)
        _require_numbers(column, argument)
        column = column.where(column.notna(), np.nan)
    if types.is_complex_dtype(column.dtype):
        raise InputError(f"{argument} is complex. Pass its real part or its modulus.")
    values = np.array(column.to_numpy(dtype=float, na_value=np.nan))
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"{argument} is infinite in row {column.index[infinite.argmax()]}. Remove the row, or "
            "set it to NaN to treat it as missing."
        )
    return values


def _require_numbers(column: pd.Series, argument: str) -> None:
    present = column.dropna()
    wrong = present[[not is_number(value) for value in present]]
    if len(wrong):
        # In a column of numerals, the word among them is the likely cause.
        words = wrong[pd.to_numeric(wrong.astype(str), errors="coerce").isna()]
        wrong = words if len(words) else wrong
        raise InputError(
            f"{argument} must be numeric, but row {wrong.index[0]} holds {wrong.iloc[0]!r}. Correct "
            "it or convert the column; a factor belongs in a formula as C(name)."
        )


def called_at(function: Callable[[Any], Any], x: Any, what: str) -> Array:
    """Evaluate a user's function at each x. It may take the whole array, or one point at a time."""
    with np.errstate(all="ignore"):
        try:
            values = function(x.copy())
        except Exception as error:
            try:
                values = [function(point) for point in x.copy()]
            except Exception:
                raise InputError(
                    f"{what} must be a function of x alone, but calling it raised "
                    f"{type(error).__name__}: {first_line(error).rstrip('.')}."
                ) from error
    return at_each(values, x, what)


def at_each(values: Any, x: Array, what: str) -> Array:
    """What a user's function returned, as one finite float for each x."""
    try:
        values = unmasked(values)
        if np.iscomplexobj(values):
            values = np.where(np.isreal(values), np.real(values), np.nan)
        floats = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must return a number for each x.") from None
    if floats.ndim and floats.size != len(x):
        raise InputError(f"{what} returned {floats.size} values for {len(x)} values of x.")
    floats = np.broadcast_to(floats.ravel(), len(x))
    if not np.isfinite(floats).all():
        where = x[int(np.isfinite(floats).argmin())]
        raise InputError(f"{what} is not finite at x = {where}. Define it on the whole domain.")
    return floats


def rounding_unit(column: pd.Series) -> float:
    """The relative precision of the type in which the values were stored."""
    dtype = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
    short = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype).eps) if short else 16 * float(np.finfo(float).eps)


def _utc_offset(value: Any) -> Any:
    return value.utcoffset() if isinstance(value, datetime.datetime) else None


def as_times(column: pd.Series) -> pd.Series | None:
    """The column as pandas timestamps or durations, if it holds dates or durations."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if types.is_numeric_dtype(column.dtype) or not column.notna().any():
        return None
    first = column.dropna().iloc[0]
    if isinstance(column.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        column = column.astype(object)
    is_date = isinstance(first, datetime.date | np.datetime64)
    objects = column.dropna() if is_date and column.dtype == object else ()
    # Offsets from UTC may differ, as they do across a change of the clocks.
    offsets = set(map(_utc_offset, objects))
    if len(offsets) > 1 and None in offsets:
        raise InputError(
            f"{column.name or 'A column'} mixes times with and without a zone. Give all one."
        )
    with suppress(ValueError, TypeError):
        if is_date:
            is_mixed = len(offsets) > 1 and len({value.tzinfo for value in objects}) > 1
            return pd.to_datetime(column, utc=is_mixed)
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return pd.to_timedelta(column)
    return None


def _all_zoned(texts: pd.Series) -> bool:
    return bool(texts.dropna().astype(str).str.contains(r"\d:\d\d.*(?:Z|[-+]\d\d:?\d*)$").all())


@dataclass(frozen=True)
class Axis(Stored, kind="axis"):
    """How x maps to floats. Dates count in days from the first, and durations in days."""

    origin: pd.Timestamp | pd.Timedelta | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Axis":
        times = as_times(column)
        if times is None:
            return cls()
        return cls(pd.Timedelta(0) if times.dtype.kind == "m" else times.min())

    @property
    def unit(self) -> str | None:
        if isinstance(self.origin, pd.Timestamp):
            return f"days since {str(self.origin).removesuffix(' 00:00:00')}"
        return None if self.origin is None else "days"

    def from_zero(self, values: Array) -> Array:
        """Count durations from zero. A stored model may have counted them from the shortest."""
        return values + self.origin / _DAY if isinstance(self.origin, pd.Timedelta) else values

    def to_floats(self, column: pd.Series, argument: str) -> Array:
        if self.origin is None:
            return to_floats(column, argument)
        try:
            times = as_times(column)
            if times is None and types.is_numeric_dtype(column.dtype):
                if self.unit != "days" and column.notna().any():
                    raise TypeError
                return to_floats(column, argument) - self.from_zero(np.zeros(1))
            if times is None and self.unit == "days":
                times = pd.to_timedelta(column)
            elif times is None:
                zoned = getattr(self.origin, "tz", None) is not None
                times = pd.to_datetime(column, format="ISO8601", utc=zoned and _all_zoned(column))
            return to_floats((times - self.origin) / _DAY, argument)
        except (OverflowError, pd.errors.OutOfBoundsDatetime):
            raise InputError(
                f"{argument} spans more time than nanoseconds can hold. Convert it with "
                ".astype('datetime64[s]')."
            ) from None
        except (ValueError, TypeError):
            raise InputError(
                f"{argument} must hold values of the kind the model was fitted to, such as "
                f"{self.origin!r}, in the same kind of time zone."
            ) from None

    def for_plot(self, values: Array) -> Any:
        """`restore`, but durations stay in days: matplotlib has no axis for them."""
        return self.from_zero(values) if self.unit == "days" else self.restore(values)

    def restore(self, values: Array) -> Any:
        """Floats back on the user's scale."""
        if self.origin is None:
            return values
        # Nanoseconds reach only three centuries.
        return self.origin + pd.TimedeltaIndex(np.rint(86_400e6 * values).astype("timedelta64[us]"))
