"""Values to and from R as plain vectors.

rpy2's own converters are global state that other code can switch, so none is used.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types


def to_r(interface: Any, value: Any) -> Any:
    if value is None:
        return interface.NULL
    if isinstance(value, interface.Sexp):
        return value
    if isinstance(value, dict | pd.DataFrame):
        items = list(value.items())
        converted = interface.baseenv["list"](*(to_r(interface, item) for _, item in items))
        if items:
            converted.do_slot_assign("names", interface.StrSexpVector([str(n) for n, _ in items]))
        if isinstance(value, pd.DataFrame):
            return interface.baseenv["list2DF"](converted)
        return converted
    if np.ndim(value) == 2:
        matrix = _vector(interface, pd.Series(np.ravel(value, order="F").astype(float)))
        matrix.do_slot_assign("dim", interface.IntSexpVector(np.shape(value)))
        return matrix
    return _vector(interface, pd.Series([value] if np.ndim(value) == 0 else value))


def _vector(interface: Any, column: pd.Series) -> Any:
    def filled(values: Any, missing: Any) -> list[Any]:
        return [
            missing if absent else item for item, absent in zip(values, column.isna(), strict=True)
        ]

    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = (column.cat.codes.astype(int) + 1).tolist()
        factor = interface.IntSexpVector(filled(codes, interface.NA_Integer))
        levels = interface.StrSexpVector(list(map(str, column.cat.categories)))
        # Through R's own functions: a class set as a bare slot does not make R treat it as one.
        return interface.baseenv["class<-"](interface.baseenv["levels<-"](factor, levels), "factor")
    if types.is_bool_dtype(column.dtype):
        return interface.BoolSexpVector(filled(column.tolist(), interface.NA_Logical))
    if types.is_numeric_dtype(column.dtype):
        # As doubles: R's integers are only 32 bits wide.
        return interface.FloatSexpVector(column.to_numpy(dtype=float, na_value=np.nan).tolist())
    return interface.StrSexpVector(filled(map(str, column), interface.NA_Character))


def from_r(interface: Any, value: Any) -> Any:
    """Lists become dicts or lists, data frames DataFrames, and vectors arrays that keep their NAs."""
    kinds, base = interface.RTYPES, interface.baseenv
    if value.typeof == kinds.NILSXP:
        return None
    asked = {name: base["attr"](value, name, True) for name in ("names", "dim", "levels")}
    attributes = {name for name, found in asked.items() if found.typeof != kinds.NILSXP}
    if value.typeof == kinds.VECSXP:
        items = [from_r(interface, value[place]) for place in range(len(value))]
        if "names" not in attributes:
            return items
        named = dict(zip(value.do_slot("names"), items, strict=True))
        return pd.DataFrame(named) if "data.frame" in value.rclass else named
    if value.typeof == kinds.REALSXP:
        numbers = np.array(base["as.vector"](value).memoryview() if len(value) else [], float)
        shape = tuple(value.do_slot("dim")) if "dim" in attributes else numbers.shape
        # R's NA is a signalling NaN, which numpy warns about in arithmetic.
        return np.where(np.isnan(numbers), np.nan, numbers).reshape(shape, order="F")
    missing = np.array(list(base["is.na"](value)), dtype=bool)
    items = [None if absent else item for item, absent in zip(value, missing, strict=True)]
    if "levels" in attributes:
        levels = from_r(interface, value.do_slot("levels"))
        labels = [None if code is None else levels[code - 1] for code in items]
        return pd.Categorical(labels, levels[pd.notna(levels)], ordered="ordered" in value.rclass)
    if value.typeof == kinds.STRSXP:
        return np.array(items, dtype=object)
    plain, nullable = (bool, "boolean") if value.typeof == kinds.LGLSXP else (np.int64, "Int64")
    return pd.array(items, dtype=nullable) if missing.any() else np.array(items, dtype=plain)
