"""Evaluate one expression on a table, as R would.

Python alone would take a comparison with a missing value as false, add truth values as "or", and
recompute np.mean(x) on new rows. So the syntax tree is evaluated a node at a time.
"""

import ast
import copy
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.utils.cast import as_columns

from .._errors import InputError
from .._types import Array
from . import expressions as ex
from .columns import as_times, is_number, single_column, to_floats, unmasked
from .factors import as_r_writes
from .functions import FUNCTIONS

_TABULAR = (pd.Series, pd.DataFrame, np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)
# These decide for themselves what is missing: they fill gaps, or look at other rows.
_FILLING = "fillna nan_to_num ffill bfill interpolate combine_first replace where mask ifelse"
_ASKING = "isna isnull notna notnull isnan isfinite is_na isin"
_OWN_GAPS = f"{_FILLING} {_ASKING} transform shift lag roll diff pct_change".split()
# These may give a value though an input is missing.
_SKIPPING = re.compile(r"[fp](max|min)|nan\w+")
# These take integers as labels or places, which floats would spoil.
_EXACT = ("C", "factor", "ordered", "astype", "to_datetime", "isin", "take", "choose", "bincount")
_LITERAL = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
_LOGICAL = {"logical_or": operator.or_, "logical_and": operator.and_}
_WINDOWS = ("rolling", "expanding", "ewm")


class Value(NamedTuple):
    data: Any
    missing: Any = False  # the rows that lack a value for want of an input; False if none can
    coding: Any = None  # formulaic's metadata, from C() or a transform


@dataclass
class TrainingState:
    """Values that are computed on the training rows and reused at new rows, keyed by syntax node."""

    summaries: dict[str, Any] = field(default_factory=dict)  # such as x.mean() or date.iloc[0]
    states: dict[str, dict[str, Any]] = field(default_factory=dict)  # of scale(), bs() and the like


class NeedsWholeColumn(Exception):
    """A summary of a column is wanted, and the training rows did not give it."""


def gaps(data: Any) -> Array:
    """Flag the rows that have a missing value."""
    absent = np.asarray(pd.isna(data))
    return np.asarray(absent.any(axis=1)) if absent.ndim == 2 else absent


def _kind(data: Any) -> str:
    return getattr(getattr(data, "dtype", None), "kind", "O")


def _is_truth(data: Any) -> bool:
    return _kind(data) == "b"


def _number(data: Any, *, days: bool = False) -> Any:
    """Truth values and integers as floats, which neither add as "or" nor overflow."""
    kind = _kind(data)
    if kind == "m" and days:
        return data / np.timedelta64(1, "D")
    return data.astype(float) if kind in "biu" and np.ndim(data) else data


def _in_days(op: ast.AST | None, values: list[Any]) -> bool:
    """Whether durations meet a number in an operation that gives no duration."""
    numbers = [is_number(value) or _kind(value) in "biuf" for value in values]
    if isinstance(op, ast.Mult):
        return all(_kind(value) == "m" for value in values)
    return numbers[0] if isinstance(op, ast.Div) else any(numbers)


def _comparable(constant: Any, column: Any) -> Any:
    """Convert a constant to the type of the column that it is compared with: in R, 1 equals '1'."""
    if not isinstance(column, _TABULAR) or column.ndim != 1 or gaps(column).all():
        return constant
    held = pd.api.types.infer_dtype(getattr(column.dtype, "categories", column))
    if held == "string" and is_number(constant):
        return as_r_writes(constant)
    if not isinstance(constant, str) or held not in ("integer", "floating", "boolean"):
        return constant
    if held == "boolean" and constant.lower() in ("true", "false"):
        return constant.lower() == "true"
    if not ex.is_number(constant.removeprefix("-")):
        raise TypeError(f"it compares numbers with the text {constant!r}")
    return pd.to_numeric(constant)


def _truth(data: Any) -> Any:
    if not np.ndim(data) or _is_truth(data) and isinstance(data, pd.Series):
        return data
    column = data.astype("boolean") if isinstance(data, pd.Series) else pd.array(data, "boolean")
    return column if column.isna().any() else column.astype(bool)


def _spread(part: Any, present: Array, index: pd.Index) -> Any:
    """Values for the `present` rows, with gaps at the others."""
    table = pd.DataFrame(part) if np.ndim(part) == 2 else pd.Series(part)
    table = table.astype("boolean") if _is_truth(table) else table
    table = table.set_axis(np.flatnonzero(present)).reindex(range(len(index))).set_axis(index)
    return table.to_numpy() if isinstance(part, np.ndarray) and not _is_truth(part) else table


def _unwrapped(result: Any) -> Value:
    if not isinstance(result, FactorValues):
        return Value(result)
    data = as_columns(result).__wrapped__
    if isinstance(data, dict):
        data = pd.DataFrame({name: np.asarray(column) for name, column in data.items()})
    return Value(data, False, result.__formulaic_metadata__)


def _choose(condition: Any, *branches: Any) -> Any:
    """np.where, with no choice where the condition is missing."""
    truth = pd.Series(_truth(condition) if _is_truth(condition) else condition)
    chosen = np.where(truth.fillna(False).to_numpy(dtype=bool), *branches)
    return pd.Series(chosen).where(truth.notna().to_numpy()).array if truth.hasnans else chosen


class _Evaluator:
    """Evaluates a syntax tree on a table. While `learning`, it records summaries in `state`."""

    def __init__(self, table: pd.DataFrame, state: TrainingState, learning: bool) -> None:
        self.table, self.state, self.learning = table, state, learning

    def is_column(self, data: Any) -> bool:
        return isinstance(data, _TABULAR) and data.shape[:1] == (len(self.table),)

    def column(self, name: str) -> Value:
        column = _as_matrix_if_nested(self.table[name])
        if column.ndim == 1 and column.dtype == object and (times := as_times(column)) is not None:
            column = times
        return Value(column if _is_truth(column) else _number(column), gaps(column))

    def integers(self, node: ast.expr) -> Any:
        """The value, if it is made from integers in ways that keep them small; or else None."""
        if isinstance(node, ast.Name):
            column = self.table.get(ex.unaliased(node.id, str))
            return column if column is not None and _kind(column) in "iu" else None
        if all(isinstance(each, _LITERAL) for each in ast.walk(node)):
            return number if type(number := _run(node, {})) is int else None
        if not isinstance(node, ast.BinOp):
            return None
        if not isinstance(node.op, ast.Add | ast.Sub | ast.Mod | ast.FloorDiv):
            return None
        sides = {"a": self.integers(node.left), "b": self.integers(node.right)}
        if any(
            v is None or np.any(pd.isna(v)) or np.any(abs(v / 1) > 2**62) for v in sides.values()
        ):
            return None
        sides = {k: v.astype(np.int64) if np.ndim(v) else v for k, v in sides.items()}
        return _run(ast.BinOp(ast.Name("a", ast.Load()), node.op, ast.Name("b", ast.Load())), sides)

    def exact(self, node: ast.expr) -> Value:
        """`value`, but integers stay integers."""
        data = self.integers(node)
        return Value(data, gaps(data)) if self.is_column(data) else self.value(node)

    def value(self, node: ast.expr) -> Value:
        names = {name: ex.unaliased(name, str) for name in ex.value_names(node)}
        names = {name: column for name, column in names.items() if column in self.table}
        if isinstance(node, ast.Name) and names:
            return self.column(names[node.id])
        key = ast.dump(node)
        if key in self.state.summaries:
            return Value(self.state.summaries[key])
        if names and isinstance(node, ast.BinOp) and (whole := self.integers(node)) is not None:
            value = Value(_number(whole))
        elif names and isinstance(node, ast.Call):
            value = self.call(node, key)
        elif names and isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
            value = self.operation(node)
        elif names and isinstance(node, ast.Attribute):
            owner = self.value(node.value)
            value = Value(getattr(owner.data, node.attr), owner.missing)
        elif names and isinstance(node, ast.Subscript):
            owner, item = self.value(node.value), self.exact(node.slice)
            value = Value(owner.data[item.data], owner.missing | item.missing)
        else:
            columns = {name: self.column(column) for name, column in names.items()}
            data = _run(node, {name: column.data for name, column in columns.items()})
            value = Value(data, _any_missing(columns.values()))
        if self.is_column(value.data):
            return self.with_gaps(value)
        if names and (isinstance(value.data, _TABULAR) or pd.api.types.is_scalar(value.data)):
            if not self.learning:
                raise NeedsWholeColumn
            self.state.summaries[key] = value.data
            return Value(value.data)
        return value

    def with_gaps(self, value: Value, rows: Any = None) -> Value:
        """Make the value missing in `rows`, which by default are those where an input is missing."""
        rows = value.missing if rows is None else rows
        if not np.any(rows) or gaps(value.data)[rows].all():
            return value
        return value._replace(data=_spread(value.data[~rows], ~rows, self.table.index))

    def operation(self, node: ast.BinOp | ast.UnaryOp | ast.Compare) -> Value:
        shallow, operands = copy.copy(node), list[Value]()

        def replaced(child: Any) -> Any:
            if not isinstance(child, ast.expr):
                return list(map(replaced, child)) if isinstance(child, list) else child
            operands.append((self.exact if isinstance(node, ast.Compare) else self.value)(child))
            return ast.Name(f"_{len(operands) - 1}", ast.Load())

        for name, child in ast.iter_fields(node):
            setattr(shallow, name, replaced(child))
        values, missing = [operand.data for operand in operands], _any_missing(operands)
        if ex.is_logical(node):
            values = list(map(_truth, values))
        elif isinstance(node, ast.Compare):
            if len(values) == 2 and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                values = list(map(_comparable, values, values[::-1]))
            if _in_days(None, values):
                values = [_number(v, days=True) if _kind(v) == "m" else v for v in values]
        else:
            days = _in_days(node.op, values)
            values = [_number(value, days=days) for value in values]
        result = _run(shallow, {f"_{j}": value for j, value in enumerate(values)})
        if not self.is_column(result):
            return Value(result, missing)
        if isinstance(node, ast.Compare):
            unknown = np.any([gaps(value) for value in values if self.is_column(value)], axis=0)
            return self.with_gaps(Value(result, missing), unknown)
        return Value(result, missing & gaps(result) if ex.is_logical(node) else missing)

    def call(self, node: ast.Call, key: str) -> Value:
        method = node.func if isinstance(node.func, ast.Attribute) else None
        name = method.attr if method else getattr(node.func, "id", "")
        read = self.exact if name in _EXACT else self.value
        owner = read(method.value) if method else Value(_run(node.func, {}))
        # What C() gets from arithmetic stays floats, since params are named for its levels.
        floats = name in ("C", "factor") and node.args and not isinstance(node.args[0], ast.Name)
        arguments = list(map(self.value if floats else read, node.args))
        keywords = {str(each.arg): self.value(each.value) for each in node.keywords}
        if name == "I" and len(arguments) == 1:
            return arguments[0]
        if name in _LOGICAL and [_is_truth(each.data) for each in arguments] == [True, True]:
            truth = _LOGICAL[name](*(_truth(each.data) for each in arguments))
            return Value(truth, _any_missing(arguments) & gaps(truth))

        def applied(taken: Callable[[Any], Any]) -> Value:
            function = getattr(taken(owner.data), name) if method else owner.data
            values = [taken(argument.data) for argument in arguments]
            options = {word: taken(argument.data) for word, argument in keywords.items()}
            if isinstance(function, np.ufunc) or function is FUNCTIONS["log"]:
                days = not any("m" in types for types in getattr(function, "types", ()))
                values = [_number(value, days=days) for value in values]
            if getattr(function, "__is_stateful_transform__", False):
                if self.learning:
                    self.state.states[key] = {}
                values[0] = _number(values[0], days=True)
                options["_state"] = self.state.states.get(key, {})
            return _unwrapped((_choose if function is np.where else function)(*values, **options))

        missing = _any_missing([owner, *arguments, *keywords.values()])
        value = self.call_despite_gaps(applied, missing)
        window = method and ex.call_parts(ex.code_of(method.value))[0].endswith(_WINDOWS)
        if self.is_column(value.data) and (name in _OWN_GAPS or window):
            missing = gaps(value.data)
        elif self.is_column(value.data) and (_SKIPPING.fullmatch(name) or "fill_value" in keywords):
            missing = missing & gaps(value.data)
        return value._replace(missing=missing)

    def call_despite_gaps(
        self, applied: Callable[[Callable[[Any], Any]], Value], missing: Any
    ) -> Value:
        """Call a function on all rows or, if missing values make it fail, on the complete ones."""
        if not np.any(missing) or missing.all():
            return applied(lambda data: data)
        try:
            value = applied(lambda data: data)
            if not np.all(pd.isna(value.data)):
                return value
        except Exception:  # any other cause will show again
            pass
        value = applied(lambda data: data[~missing] if self.is_column(data) else data)
        if isinstance(value.data, _TABULAR) and value.data.shape[:1] == (np.sum(~missing),):
            return value._replace(data=_spread(value.data, ~missing, self.table.index))
        return value


def _any_missing(values: Any) -> Any:
    return reduce(np.logical_or, (value.missing for value in values), False)


def _run(node: ast.expr, values: dict[str, Any]) -> Any:
    code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
    return eval(code, FUNCTIONS | values)


def _as_matrix_if_nested(column: pd.Series) -> pd.Series | pd.DataFrame:
    """Turn a column whose cells are lists or arrays into a matrix. Leave any other as it is."""
    cells: Any = column.to_numpy() if column.dtype == object else ()
    first = next((cell for cell in cells if cell is not None and cell is not np.nan), None)
    if not isinstance(first, list | np.ndarray):
        return column
    cells = column.reset_index(drop=True).dropna()
    if len({np.shape(cell) for cell in cells}) > 1:
        raise InputError(f"The cells of {column.name!r} differ in length.")
    return _spread(
        pd.DataFrame(np.array(unmasked(cells.tolist()))), column.notna().to_numpy(), column.index
    )


def _as_rows(data: Any, index: pd.Index, name: str) -> pd.Series | pd.DataFrame:
    if isinstance(data, dict) or np.ndim(data) == 2:
        data = pd.DataFrame(data)
    elif np.ndim(data) == 1:
        data = single_column(data, name).rename(name)
    if not isinstance(data, pd.Series | pd.DataFrame) or len(data) != len(index):
        raise InputError(f"{name!r} does not give one value for each row.")
    if not data.index.equals(index) and not data.index.equals(pd.RangeIndex(len(index))):
        raise InputError(f"{name!r} changes the order of the rows. Put it in the data as a column.")
    return data.set_axis(index)


def evaluate(code: str, table: pd.DataFrame, state: TrainingState, *, learning: bool) -> Value:
    """A Series or a DataFrame with a row for each of `table`, which comes from `select`."""
    name = ex.label(code)
    if (column := ex.column_name(code)) in table:
        data = _as_matrix_if_nested(table[column] if name == column else table[column].rename(name))
        return Value(data, gaps(data))
    try:
        with np.errstate(all="ignore"):
            value = _Evaluator(table, state, learning).value(ex.syntax_tree(code))
    except (InputError, NeedsWholeColumn, MemoryError):
        raise
    except Exception as error:
        for column in ex.variables([code], table.columns):
            if table[column].dtype == object and as_times(table[column]) is None:
                numerals = pd.to_numeric(table[column], errors="coerce").notna()
                if numerals.mean() > 0.5:
                    to_floats(table[column], repr(column))  # names the stray word
        cause = ex.unaliased(ex.first_line(error))
        if cause.startswith("The truth value of"):
            cause = (
                "and, or, not, in, if, max and a < x < b take single values. For columns write "
                "(a < x) & (x < b), |, ~, x.isin([...]), ifelse and pmax"
            )
        raise InputError(f"Cannot evaluate {name!r}: {cause.rstrip('.')}.") from None
    data = _as_rows(value.data, table.index, name)
    return Value(data, np.broadcast_to(value.missing, len(table)), value.coding)
