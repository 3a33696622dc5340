"""An ssr call, read into arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.design import Design
from .._core.response.covariance import Covariance
from .._core.terms.kernel import KernelSum, Pointwise, require_room
from .._errors import InputError
from .._input import columns as cols
from .._input import evaluation
from .._input import formula as fm
from .._input.dataset import row_values
from .._input.r_arguments import subset_rows
from .._input.terms import Terms, parametric_terms
from .._types import Array
from ..storage import Stored
from ._kernels import BY_NAME, SplineKernel


@dataclass(frozen=True)
class RkTerm(Pointwise, Stored, kind="ssr term"):
    """A kernel applied to an expression, whose values are in one `column` of the table of x."""

    kernel: SplineKernel
    code: str
    column: int

    @property
    def label(self) -> str:
        return f"{self.kernel.name}({fm.label(self.code)})"

    def arguments(self, frame: pd.DataFrame) -> Array:
        column = evaluation.evaluate_column(self.code, frame)
        return self.kernel.checked(cols.to_floats(column, self.label))

    def values(self, s: Array, t: Array) -> Array:
        return self.kernel.values(s[..., self.column], t[..., self.column])


def _read_kernels(rk: Any, columns: pd.Index) -> tuple[RkTerm, ...]:
    texts = [rk] if isinstance(rk, str) else rk
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(t, str) for t in texts)
    ):
        raise InputError("rk must be text such as 'cubic(x)', or a list of such texts.")
    codes: list[str] = []
    for text in texts:
        code = fm.pythonic(text, columns, inside_call=True)
        call = fm.call_parts(code)
        codes += [*call[1], *call[2].values()] if call and call[0] == "list" else [code]
    terms = []
    for column, code in enumerate(codes):
        name, arguments, keywords = fm.call_parts(code) or (code, [], {})
        if name not in BY_NAME:
            raise InputError(
                f"rk: {name!r} is not supported. The kernels are {', '.join(BY_NAME)}."
            )
        if name == "periodic" and keywords.get("order") == "2":
            del keywords["order"]
        if len(arguments) != 1 or keywords:
            extra = f"; {next(iter(keywords))!r} is not supported" if keywords else ""
            raise InputError(f"rk: {name} takes one variable, as in '{name}(x)'{extra}.")
        terms.append(RkTerm(BY_NAME[name], arguments[0], column))
    return tuple(terms)


def _require_complete(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if column.isna().any():
            raise InputError(
                f"{name!r} has missing values, which ssr does not allow. Use data.dropna() first."
            )


def _scaled(frame: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> pd.DataFrame:
    frame = frame.copy()
    for name, (low, high) in ranges.items():
        frame[name] = (cols.to_floats(frame[name], repr(name)) - low) / (high - low)
    return frame


@dataclass(frozen=True, eq=False)
class SsrModel(Stored, kind="ssr model"):
    formula: str
    y: pd.Series
    terms: Terms
    kernels: tuple[RkTerm, ...]
    frame: pd.DataFrame  # the predictors, before any scaling
    ranges: dict[str, tuple[float, float]]  # of the variables that are scaled
    variances: Array | None

    def rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The kernels' arguments and the unpenalised columns."""
        frame = _scaled(frame, self.ranges)
        x = [term.arguments(frame) for term in self.kernels]
        return np.column_stack(x), self.terms.matrix(frame)

    def read_new(self, newdata: Any) -> pd.DataFrame:
        fm.require_rowwise(term.code for term in self.kernels)
        frame = evaluation.select(cols.as_frame(newdata, "newdata"), self.frame.columns)
        _require_complete(frame)
        return frame

    @property
    def weights(self) -> Array | None:
        return None if self.variances is None else 1 / self.variances

    @property
    def r_inflation(self) -> Array:
        """log₁₀ of R's kernel over ours. Its septic2 is 36 times too large, which rescales λ."""
        return np.log10([36.0 if term.kernel.name == "septic2" else 1.0 for term in self.kernels])

    @cached_property
    def design(self) -> Design:
        x, fixed = self.rows(self.frame)
        way_out = "Use npt.SmoothingSpline for one variable or npt.gss.ssanova for several."
        require_room(len(x), len(x), len(self.kernels), way_out)
        term = KernelSum(self.kernels, x, None, whole=True)
        return Design(term, fixed, tuple(self.terms.names), Covariance(self.weights))


def read_model(
    formula: str, rk: Any, data: Any, subset: Any, weights: Any, scale: bool
) -> SsrModel:
    table = cols.as_frame(data)
    parsed, kernels = fm.parse(formula, table.columns), _read_kernels(rk, table.columns)
    assert parsed.response is not None
    in_kernels = fm.variables([term.code for term in kernels], table.columns)
    predictors = list(dict.fromkeys(in_kernels + fm.variables(parsed.expressions, table.columns)))
    used = dict.fromkeys(predictors + fm.variables([parsed.response], table.columns))
    rows = subset_rows(subset, table)
    if scale and isinstance(subset, str):
        condition = fm.pythonic(subset, table.columns, inside_call=True)
        if set(fm.variables([condition], table.columns)) & set(in_kernels):
            raise InputError(
                "subset uses a variable that scale=True rescales, and R would test the rescaled "
                "values. Pass subset as a boolean mask, so that there is no doubt."
            )
    frame = evaluation.select(table, used).iloc[rows]
    _require_complete(frame)
    if frame.empty:
        raise InputError("The data have no rows.")
    ranges = {}
    for name in in_kernels if scale else []:
        # As in R, the range is that of all the rows, not of the subset.
        values = cols.to_floats(table[name].dropna(), repr(name))
        if values.min() == values.max():
            raise InputError(f"{name!r} is constant, so it cannot be scaled or smoothed.")
        ranges[name] = (float(values.min()), float(values.max()))
    scaled = _scaled(frame, ranges)
    y = evaluation.evaluate_column(parsed.response, scaled)
    y = pd.Series(cols.to_floats(y, repr(y.name)), y.index, name=y.name)
    terms = parametric_terms(parsed.terms, parsed.intercept, scaled)
    model = SsrModel(formula, y, terms, kernels, frame[predictors], ranges, None)
    return model if weights is None else replace(model, variances=_variances(weights, table, rows))


def _variances(weights: Any, table: pd.DataFrame, rows: Array) -> Array:
    if np.ndim(weights) == 2 and np.shape(weights)[1] > 1:
        raise InputError(
            "weights as a matrix (correlated errors) is not supported. Pass variances."
        )
    if not isinstance(weights, str) and np.size(weights) == rows.size != len(table):
        table, rows = table.iloc[rows], np.arange(rows.size)
    variances = cols.to_floats(row_values(weights, table, "weights").iloc[rows], "weights")
    if not (variances > 0).all():
        raise InputError(
            "weights are variances in ssr, as in R, and must be positive in every row."
        )
    return variances
