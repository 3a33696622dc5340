"""One argument at a time: any array-like becomes floats, with NaN for whatever is missing."""

import datetime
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

# Not a pandas Timedelta, whose nanoseconds overflow silently over centuries in pandas 2.
_DAY = np.timedelta64(1, "D")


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
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        if isinstance(data, dict):
            common_index({str(name): index_of(column) for name, column in data.items()})
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{argument}: {error}.") from None
    raise InputError(
        f"{argument} must be a DataFrame or a dict of columns; got {type(data).__name__}."
    )


def is_table(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | dict) or hasattr(value, "get_columns")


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
        return [pd.Series(value)]
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "US":
            array = np.asarray(value, dtype=object)  # keeps numbers apart from a stray word
    except ValueError:
        raise InputError(f"{argument} has rows of different lengths.") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} must have one value for each row; its shape is {array.shape}."
        )
    return [pd.Series(column, copy=False) for column in (array.T if array.ndim == 2 else [array])]


def single_column(value: Any, argument: str) -> pd.Series:
    columns = split_columns(value, argument)
    if len(columns) != 1:
        raise InputError(f"{argument} must be one column; it has {len(columns)}.")
    return columns[0]


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def to_floats(column: pd.Series, argument: str) -> Array:
    """A fresh float array. Text and infinities are errors."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not types.is_numeric_dtype(column.dtype):
        column = column.astype(object)
        _require_numbers(column, argument)
        column = column.where(column.notna(), np.nan)
    if types.is_complex_dtype(column.dtype):
        raise InputError(f"{argument} is complex. Pass its real part or its modulus.")
    if column.dtype == np.float64:
        values = column.to_numpy(copy=True)
    else:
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


def at_each(values: Any, x: Array, what: str) -> Array:
    """What a user's function returned, as one finite float for each x."""
    floats = np.asarray(values, dtype=float)
    if floats.ndim and floats.size != len(x):
        raise InputError(f"{what} returned {floats.size} values for {len(x)} values of x.")
    floats = np.broadcast_to(floats.ravel(), len(x))
    if not np.isfinite(floats).all():
        where = x[int(np.isfinite(floats).argmin())]
        raise InputError(f"{what} is not finite at x = {where}. Define it on the whole domain.")
    return floats


def rounding_unit(column: pd.Series) -> float:
    """The relative precision of the type in which the values were stored."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    short = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype).eps) if short else 16 * float(np.finfo(float).eps)


def _as_times(column: pd.Series) -> pd.Series | None:
    """The column as pandas timestamps or durations, if it holds dates or durations."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if types.is_numeric_dtype(column.dtype) or not column.notna().any():
        return None
    first = column.dropna().iloc[0]
    if isinstance(column.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        column = column.astype(object)
    try:
        if isinstance(first, datetime.date | np.datetime64):
            return pd.to_datetime(column)
        if isinstance(first, datetime.timedelta | np.timedelta64):
            return pd.to_timedelta(column)
    except (ValueError, TypeError):
        return None
    return None


@dataclass(frozen=True)
class Axis(Stored, kind="axis"):
    """How x maps to floats. Dates and durations count in days from `origin`."""

    origin: pd.Timestamp | pd.Timedelta | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Axis":
        times = _as_times(column)
        return cls(None if times is None else times.min())

    def to_floats(self, column: pd.Series, argument: str) -> Array:
        if self.origin is None:
            return to_floats(column, argument)
        try:
            times = _as_times(column)
            if times is None and not types.is_numeric_dtype(column.dtype):
                times = pd.to_datetime(column, format="ISO8601")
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
        if isinstance(self.origin, pd.Timedelta):
            return values + self.origin / _DAY
        return self.restore(values)

    def restore(self, values: Array) -> Any:
        """Floats back on the user's scale."""
        if self.origin is None:
            return values
        # Nanoseconds reach only three centuries.
        return self.origin + pd.TimedeltaIndex(np.rint(86_400e6 * values).astype("timedelta64[us]"))
