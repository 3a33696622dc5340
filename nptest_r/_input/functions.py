"""The names that a formula may use beside its columns."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _summary(name: str) -> Any:
    def summary(values: Any, na_rm: bool = True) -> Any:
        return getattr(pd.Series(values), name)(skipna=na_rm)

    return summary


def _parallel(strict: np.ufunc, skipping: np.ufunc) -> Any:
    """numpy would take a third column as the place for its result."""

    def extreme(*columns: Any, na_rm: bool = False) -> Any:
        return reduce(skipping if na_rm else strict, columns)

    return extreme


def _factor(values: Any, contrasts: Any = None, **options: Any) -> Any:
    """formulaic takes Helmert without brackets, but not Treatment, which is a function."""
    is_bare = contrasts is TRANSFORMS["Treatment"]
    return TRANSFORMS["C"](values, contrasts() if is_bare else contrasts, **options)


def _ordered(values: Any, levels: Any = None) -> pd.Series:
    return pd.Series(values).astype(pd.CategoricalDtype(levels, ordered=True))


def _cbind(*columns: Any) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack([np.asarray(column, dtype=float) for column in columns]))


def _numeric(values: Any) -> Any:
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise TypeError("R would give a factor's level numbers. Write .cat.codes or .astype(float)")
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    return column / np.timedelta64(1, "D") if column.dtype.kind == "m" else column.astype(float)


_NUMPY_NAMES = "log2 log10 log1p exp expm1 sqrt abs sin cos tan tanh floor sign pi"

# Safe to run on text that came from a file.
ARITHMETIC: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "log": _log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "ceiling": np.ceil,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "I": TRANSFORMS["I"],
    "c": lambda *values: list(values),
    "factor": _factor,
    "ordered": _ordered,
    "cbind": _cbind,
    "TRUE": True,
    "FALSE": False,
}
FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **ARITHMETIC,
    "C": _factor,
    "pd": pd,
    "NA": np.nan,
    "ifelse": np.where,
    "is_na": pd.isna,
    "as_numeric": _numeric,
    "cumsum": np.cumsum,
    "mean": _summary("mean"),
    "median": _summary("median"),
    "sd": _summary("std"),
}
R_SPELLINGS = {
    "as.factor": "factor",
    "as_factor": "factor",
    "as.ordered": "ordered",
    "as.numeric": "as_numeric",
    "is.na": "is_na",
    "na.rm": "na_rm",
    "^": "**",
    "!": "~",
}
# What a name may stand for, when it is neither a column nor called.
MODULES = ("np", "pd", "contr")
VALUES = ("pi", "NA", "TRUE", "FALSE", "True", "False", "None")
_OPTIONS = ("Sum", "Treatment", "Helmert", "Diff", "Poly", "int", "float", "str", "bool")
CONSTANTS = (*MODULES, *VALUES, *_OPTIONS)
