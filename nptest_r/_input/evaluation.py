"""Evaluate a formula's expressions on a table."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._errors import InputError
from .._types import Array
from . import formula as fm
from .columns import is_number, single_column, to_floats


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns in plain numpy types, with NaN or None for what is missing."""
    columns = {}
    for name in names:
        if name not in frame.columns:
            raise fm.unknown_column(name, frame.columns)
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(
                f"The data have {column.shape[1]} columns named {name!r}. Rename them."
            )
        columns[name] = _plain(column).array
    return pd.DataFrame(columns, index=frame.index)


def _plain(column: pd.Series) -> pd.Series:
    dtype = column.dtype
    native = isinstance(dtype, np.dtype) and dtype != np.dtype(object)
    if native or isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    present = column.dropna()
    if types.is_numeric_dtype(dtype) or all(is_number(value) for value in present):
        if len(present) == len(column) and not types.is_float_dtype(dtype):
            whole = pd.Series(np.array(column.tolist()), index=column.index)
            if whole.dtype.kind in "bi":
                return whole
        return pd.Series(to_floats(column, str(column.name)), index=column.index)
    return column.astype(object)


def complete_rows(frame: pd.DataFrame) -> Array:
    return frame.notna().all(axis=1).to_numpy()


def evaluate(code: str, frame: pd.DataFrame) -> Any:
    """The value of an expression. `frame` comes from `select`."""
    tree = fm.syntax_tree(code)
    if isinstance(tree.body, ast.Name) and fm.unaliased(tree.body.id, str) in frame:
        return frame[fm.unaliased(tree.body.id, str)]
    scope = dict(fm.FUNCTIONS)
    for place, node in enumerate(fm.value_names(tree)):
        name = fm.unaliased(node.id, str)
        if name in frame:
            node.id = f"_column{place}"
            scope[node.id] = for_arithmetic(frame[name], [code])
    try:
        with np.errstate(all="ignore"):
            return eval(compile(tree, "<formula>", "eval"), scope)
    except InputError:
        raise
    except Exception as error:
        for name in fm.variables([code], frame.columns):
            if frame[name].dtype.kind == "O":
                to_floats(frame[name], repr(name))  # names the stray word, if that is the cause
        raise InputError(f"Cannot evaluate {fm.label(code)!r}: {fm.first_line(error)}.") from None


def for_arithmetic(column: pd.Series, codes: Iterable[str]) -> pd.Series:
    """Integers would overflow, and truth values would add as "or"."""
    kinds = "iu" if re.search(r"[&|~]", " ".join(codes)) else "iub"
    return column.astype(float) if column.dtype.kind in kinds else column


def evaluate_column(code: str, frame: pd.DataFrame) -> pd.Series:
    """One value for each row of `frame`, which must have no missing values."""
    column = single_column(evaluate(code, frame), fm.label(code))
    if len(column) != len(frame):
        raise InputError(f"{fm.label(code)!r} does not give one value for each row.")
    column = column.set_axis(frame.index).rename(fm.label(code))
    require_defined(fm.label(code), column.isna().to_numpy(), frame.index)
    return column


def require_defined(name: str, undefined: Array, index: pd.Index) -> None:
    if undefined.any():
        raise InputError(
            f"{name!r} is undefined or infinite in {undefined.sum()} rows, first in row "
            f"{index[undefined.argmax()]}. Remove those rows or change the transformation."
        )


def as_factor(column: pd.Series, *, declared: bool) -> pd.Series:
    """The column as a factor with no unused levels. `declared` if the user asked for one."""
    if not isinstance(column.dtype, pd.CategoricalDtype) and not declared:
        distinct = pd.Series(column.unique())
        numerals = pd.to_numeric(distinct.astype(str), errors="coerce").notna()
        if column.dtype.kind == "O" and numerals.mean() > 0.5:
            to_floats(column, repr(column.name))
    if column.dtype.kind == "f" and (column % 1 == 0).all():
        column = column.astype(np.int64)  # whole numbers that a missing value had made floats
    return column.astype("category").cat.remove_unused_categories()
