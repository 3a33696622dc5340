"""Formulas as R and Python users write them, on top of formulaic.

Formula text is run as Python. Column names and cell values never are.
"""

import ast
import keyword
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from pandas.api import types

from .._errors import InputError
from .._stored import Stored
from .._types import Array
from .columns import is_number, single_column, to_floats

_TOKEN = re.compile(
    r"""Q\((?P<q>['"])(?P<quoted>[^`]*?)(?P=q)\)|"[^"]*"|'[^']*'|`[^`]*`|[\w.]+|\*\*|\S|\s+"""
)
_QUOTED = re.compile(r"`([^`]*)`")
_ALIAS = re.compile(r"_name((?:[0-9a-f]{2})+)_")
_CONSTANTS = ("np", "pi", "TRUE", "FALSE", "True", "False", "None", "contr", "Sum", "Treatment")
_FACTOR_CALL = re.compile(r"(C|factor)\(")


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_NUMPY_NAMES = "log2 log10 log1p exp expm1 sqrt abs sin cos tan tanh floor pi"
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "np": np,
    "log": _log,
    "asin": np.arcsin,
    "I": lambda values: values,
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
}


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _aliased(code: str) -> str:
    """Replace each quoted name by an identifier, so that no name can be taken for code."""
    return _QUOTED.sub(lambda match: f"_name{match[1].encode().hex()}_", code)


def _unaliased(code: str, quote: Callable[[str], str] = quoted) -> str:
    return _ALIAS.sub(lambda match: quote(bytes.fromhex(match[1]).decode()), code)


def label(code: str) -> str:
    return code.replace("`", "")


def pythonic(text: str, columns: Collection[Any], *, inside_call: bool = False) -> str:
    """Quote dotted column names, and turn R's ^ into ** inside calls."""
    tokens: list[str] = []
    calls, previous = [inside_call], ""
    for match in _TOKEN.finditer(text):
        token = match.group()
        if match["quoted"] is not None:
            token = f"`{match['quoted']}`"
        elif token in ("as.factor", "as_factor"):
            token = "factor"
        elif token in columns and re.fullmatch(r"[^\W\d][\w.]*|\.[^\W\d][\w.]*", token):
            token = quoted(token)
        elif token == "(":
            calls.append(calls[-1] or previous.replace(".", "").isidentifier())
        elif token == ")" and len(calls) > 1:
            calls.pop()
        elif token in ("^", "**"):
            if not calls[-1] and previous != ")":
                raise InputError(
                    f"In a formula, {previous}{token}2 is not a power: it means {previous} again. "
                    f"Write I({previous}**2)."
                )
            token = "**"
        tokens.append(token)
        previous = previous if token.isspace() else token
    return "".join(tokens)


@dataclass(frozen=True)
class Parsed:
    """Each term is a tuple of the expressions that interact in it."""

    response: str | None
    terms: tuple[tuple[str, ...], ...]
    intercept: bool

    @property
    def expressions(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(text: Any, columns: Collection[Any], *, response: bool = True) -> Parsed:
    example = "'y ~ x'" if response else "'~ x + np.log(x)'"
    if not isinstance(text, str):
        raise InputError(f"The formula must be a string such as {example}; got {text!r}.")
    code = pythonic(text, columns)
    tokens = [match.group() for match in _TOKEN.finditer(code)]
    if "." in tokens:
        raise InputError(f"'.' is not supported in {text!r}. Name each variable.")
    if tokens.count("~") != 1 or bool("".join(tokens[: tokens.index("~")]).strip()) != response:
        raise InputError(f"{text!r} is not a formula of the form {example}.")
    tilde = tokens.index("~")
    left, right = "".join(tokens[:tilde]), "".join(tokens[tilde + 1 :])
    try:
        formula = formulaic.Formula(_aliased(right))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula {text!r}: {_first_line(error)}") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(f"'|' is not supported in {text!r}. Add each term with '+'.")
    terms = [tuple(_code(factor) for factor in term.factors) for term in formula]
    return Parsed(left.strip() or None, tuple(t for t in terms if t != ("1",)), ("1",) in terms)


def _code(factor: Any) -> str:
    is_name = factor.eval_method.value == "lookup"
    return quoted(_unaliased(factor.expr, str)) if is_name else _unaliased(factor.expr)


def mentioned(text: str) -> tuple[list[str], set[str]]:
    """The column names in a formula, before any data are read; and those declared to be factors."""
    matches = [match for match in _TOKEN.finditer(text) if not match.group().isspace()]
    tokens = ["", "", *(match.group() for match in matches), "", ""]
    names: dict[str, bool] = {}
    for place, match in enumerate(matches, 2):
        token, is_word = match.group(), re.fullmatch(r"\.?[^\W\d][\w.]*", match.group())
        is_keyword = tokens[place + 1] == "=" and tokens[place + 2] != "="
        is_code = tokens[place + 1] == "(" or is_keyword or token.startswith(("np.", "contr."))
        if (
            match["quoted"]
            or token[0] == "`"
            or is_word
            and not is_code
            and token not in _CONSTANTS
        ):
            declared = tokens[place - 1] == "(" and tokens[place - 2] in (
                "C",
                "factor",
                "as.factor",
            )
            name = match["quoted"] or token.strip("`")
            names[name] = names.get(name, True) and declared
    parse(text, names)  # a mistake in the formula should not be blamed on the file
    return list(names), {name for name, declared in names.items() if declared}


def require_arithmetic(
    text: str, columns: Collection[Any], functions: Collection[str] = ()
) -> None:
    """Allow only columns, numbers, operators and known functions in text that came from a file."""
    allowed = {*FUNCTIONS, *functions, "factor", "as.factor", *"+-*/^():,~="} - {"np"}
    tokens = [match.group() for match in _TOKEN.finditer(text) if not match.group().isspace()]
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        is_column = token.strip("`") in columns and following != "("
        is_name = is_column and (token[0] == "`" or re.fullmatch(r"[\w.]+", token))
        if not (token in allowed or is_name or re.fullmatch(r"\d*\.?\d+e?\d*", token)):
            raise InputError(
                f"The R fit's formula uses {token!r}, which is not plain arithmetic on its data. "
                "Put the transformed variable in the data and fit again."
            )


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def _syntax_tree(code: str) -> ast.Expression:
    try:
        return ast.parse(_aliased(code).strip(), mode="eval")
    except SyntaxError:
        raise InputError(
            f"Cannot read {code!r}. Put `backticks` around a name with spaces or punctuation."
        ) from None


def call_parts(code: str) -> tuple[str, list[str], dict[str, str]] | None:
    """The function's name, arguments and keyword arguments, if the expression is one call."""
    call = _syntax_tree(code).body
    if not isinstance(call, ast.Call):
        return None

    def text(node: ast.expr) -> str:
        return _unaliased(ast.unparse(node))

    keywords = {str(item.arg): text(item.value) for item in call.keywords}
    return text(call.func), [text(argument) for argument in call.args], keywords


def _value_names(tree: ast.Expression) -> list[ast.Name]:
    """The names that stand for values. A column called `log` does not hide the function."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]


def variables(expressions: Iterable[str], columns: Collection[Any]) -> list[str]:
    """The columns that the expressions use."""
    used: dict[str, None] = {}
    for code in expressions:
        for name in (_unaliased(node.id, str) for node in _value_names(_syntax_tree(code))):
            if name in columns:
                used[name] = None
            elif name not in _CONSTANTS:
                raise unknown_column(name, columns)
    return list(used)


def unknown_column(name: str, columns: Collection[Any]) -> InputError:
    known = [str(column) for column in columns]
    close = get_close_matches(name, known, 1) or [k for k in known if k.lower() == name.lower()]
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {close[0]!r}?" if close else f"The columns are {listed}."
    return InputError(f"The formula uses {name!r}, which is not a column. {hint}")


def select(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The named columns in plain numpy types, with NaN or None for what is missing."""
    columns = {}
    for name in names:
        if name not in frame.columns:
            raise unknown_column(name, frame.columns)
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


def evaluate(code: str, frame: pd.DataFrame, functions: Mapping[str, Any] = FUNCTIONS) -> Any:
    """The value of an expression. `frame` comes from `select`."""
    tree = _syntax_tree(code)
    if isinstance(tree.body, ast.Name) and _unaliased(tree.body.id, str) in frame:
        return frame[_unaliased(tree.body.id, str)]
    scope = dict(functions)
    for place, node in enumerate(_value_names(tree)):
        name = _unaliased(node.id, str)
        if name in frame:
            node.id = f"_column{place}"
            scope[node.id] = _without_overflow(frame[name])
    try:
        with np.errstate(all="ignore"):
            return eval(compile(tree, "<formula>", "eval"), scope)
    except InputError:
        raise
    except Exception as error:
        for name in variables([code], frame.columns):
            if frame[name].dtype.kind == "O":
                to_floats(frame[name], repr(name))  # names the stray word, if that is the cause
        raise InputError(f"Cannot evaluate {label(code)!r}: {_first_line(error)}.") from None


def _without_overflow(column: pd.Series) -> pd.Series:
    return column.astype(float) if column.dtype.kind in "iu" else column


def evaluate_column(code: str, frame: pd.DataFrame) -> pd.Series:
    """One value for each row of `frame`, which must have no missing values."""
    column = single_column(evaluate(code, frame), label(code))
    if len(column) != len(frame):
        raise InputError(f"{label(code)!r} does not give one value for each row.")
    column = column.set_axis(frame.index).rename(label(code))
    _require_defined(label(code), column.isna().to_numpy(), frame.index)
    return column


def _require_defined(name: str, undefined: Array, index: pd.Index) -> None:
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


@dataclass(frozen=True, eq=False)
class Terms(Stored):
    """Parametric terms, coded as they were on `training`."""

    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    training: pd.DataFrame

    def _prepared(self, frame: pd.DataFrame) -> pd.DataFrame:
        codes = {code for term in self.terms for code in term}
        declared = variables([c for c in codes if _FACTOR_CALL.match(c)], frame.columns)
        computed = variables([c for c in codes if not _FACTOR_CALL.match(c)], frame.columns)
        columns = {}
        for name in self.training.columns:
            column, kind = frame[name], self.training[name].dtype.kind
            only_declared = name in declared and name not in computed
            if kind == "O" or only_declared or kind == "b" and quoted(name) in codes:
                column = as_factor(column, declared=name in declared or frame is not self.training)
            elif kind != "b":
                column = pd.Series(to_floats(column, repr(name)))
            columns[_aliased(quoted(name))] = column.array
        return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))

    def _materialise(self, spec: Any, frame: pd.DataFrame) -> Any:
        prepared, context = self._prepared(frame), {**FUNCTIONS, "factor": TRANSFORMS["C"]}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return formulaic.model_matrix(spec, prepared, context=context, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
            unseen = re.search(r"outside of the nominated levels.*?(\{.*\})", str(error))
            if unseen:
                raise InputError(f"The fit never saw the factor levels {unseen[1]}.") from None
            raise InputError(f"Cannot build the formula's terms: {_first_line(error)}") from None

    @cached_property
    def _fitted(self) -> Any:
        text = " + ".join(["1" if self.intercept else "0", *map(":".join, self.terms)])
        return self._materialise(formulaic.Formula(_aliased(text), _ordering="none"), self.training)

    @property
    def names(self) -> list[str]:
        """The columns' names, the intercept first if there is one."""
        return [_unaliased(name, str) for name in self._fitted.columns]

    @property
    def column_variables(self) -> list[set[str]]:
        """The data's columns that each column of the matrix depends on."""
        return [
            set(variables([_code(factor) for factor in term.factors], self.training.columns))
            for term, places in self._fitted.model_spec.term_indices.items()
            for _ in places
        ]

    def matrix(self, frame: pd.DataFrame | None = None) -> Array:
        """The model matrix of `frame`, by default the training rows."""
        table = self._fitted if frame is None else self._materialise(self._fitted.model_spec, frame)
        values = np.array(table, dtype=float)
        index = (self.training if frame is None else frame).index
        for name, column in zip(self.names, values.T, strict=True):
            _require_defined(name, ~np.isfinite(column), index)
        return values


def parametric_terms(
    terms: Iterable[tuple[str, ...]], intercept: bool, frame: pd.DataFrame
) -> Terms:
    terms = tuple(terms)
    used = variables([code for term in terms for code in term], frame.columns)
    return Terms(terms, intercept, frame[used])
