"""An ssr call, read into arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.design import Design
from .._core.response.covariance import Covariance
from .._core.terms.kernel import KernelSum, Pointwise, require_room
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.formula import parse
from .._input.frame import ModelFrame, new_frame, read_frame
from .._input.rows import Rows
from .._input.terms import Terms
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
        return f"{self.kernel.name}({ex.label(self.code)})"

    def arguments(self, frame: ModelFrame) -> Array:
        return self.kernel.checked(frame.floats(self.code, self.label))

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
        code = ex.pythonic(text, columns)
        name, arguments, keywords = ex.call_parts(code)
        codes += [*arguments, *keywords.values()] if name == "list" else [code]
    terms = []
    for column, code in enumerate(codes):
        name, arguments, keywords = ex.call_parts(code)
        if name not in BY_NAME:
            raise InputError(
                f"rk: {name or code!r} is not supported. The kernels are {', '.join(BY_NAME)}."
            )
        if name == "periodic" and keywords.get("order") == "2":
            del keywords["order"]
        if len(arguments) != 1 or keywords:
            extra = f"; {next(iter(keywords))!r} is not supported" if keywords else ""
            raise InputError(f"rk: {name} takes one variable, as in '{name}(x)'{extra}.")
        terms.append(RkTerm(BY_NAME[name], arguments[0], column))
    return tuple(terms)


_COMPLETE = "ssr does not allow them, as in R. Use data.dropna() first."


def _scaled(frame: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, (low, high) in ranges.items():
        frame[name] = (cols.to_floats(cols.select(frame, [name])[name], repr(name)) - low) / (
            high - low
        )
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
    source: ModelFrame | None = None  # for the kernels, after scaling

    @cached_property
    def _trained(self) -> ModelFrame:
        return self.source or ModelFrame(_scaled(self.frame, self.ranges))

    def rows(self, newdata: Any = None) -> tuple[Array, Array, pd.Index]:
        """The kernels' arguments, the unpenalised columns and the index; by default of the data."""
        frame, new = self._trained, None
        if newdata is not None:
            wanted = {term.code: frame for term in self.kernels} | self.terms.wanted
            table = _scaled(cols.as_frame(newdata, "newdata"), self.ranges)
            frame = new = new_frame(table, wanted)
            if new.rows is not None:
                raise InputError(f"newdata has missing values. {_COMPLETE}")
        x = [term.arguments(frame) for term in self.kernels]
        return np.column_stack(x), self.terms.matrix(new), frame.index

    @property
    def weights(self) -> Array | None:
        return None if self.variances is None else 1 / self.variances

    @property
    def r_inflation(self) -> Array:
        """log₁₀ of R's kernel over ours. Its septic2 is 36 times too large, which rescales λ."""
        return np.log10([36.0 if term.kernel.name == "septic2" else 1.0 for term in self.kernels])

    @cached_property
    def design(self) -> Design:
        x, fixed, _ = self.rows()
        way_out = "Use npt.SmoothingSpline for one variable or npt.gss.ssanova for several."
        require_room(len(x), len(x), len(self.kernels), way_out)
        term = KernelSum(self.kernels, x, None, whole=True)
        return Design(term, fixed, tuple(self.terms.names), Covariance(self.weights))


def read_model(
    formula: str, rk: Any, data: Any, subset: Any, weights: Any, scale: bool
) -> SsrModel:
    table = cols.as_frame(data)
    parsed, kernels = parse(formula, table, offset=False), _read_kernels(rk, table.columns)
    response, arguments = str(parsed.response), [term.code for term in kernels]
    in_kernels = ex.variables(arguments, table.columns)
    if scale and isinstance(subset, str):
        condition = ex.pythonic(subset, table.columns)
        if set(ex.variables([condition], table.columns)) & set(in_kernels):
            raise InputError(
                "subset uses a variable that scale=True rescales, and R would test the rescaled "
                "values. Pass subset as a boolean mask, so that there is no doubt."
            )
    # As in R, the range is that of all the rows, not of the subset.
    ranges = {name: _range(table, name) for name in in_kernels if scale}
    codes = [response, *arguments, *parsed.factors]
    frame = read_frame(_scaled(table, ranges), codes, {}, subset=subset, refusal=_COMPLETE).frame
    y = pd.Series(frame.floats(response), frame.index, name=ex.label(response))
    terms = Terms.of(parsed.terms, parsed.intercept, frame)
    predictors = cols.select(table, ex.variables(codes[1:], table.columns))
    predictors = predictors if frame.rows is None else predictors.iloc[frame.rows]
    variances = None if weights is None else _variances(weights, table, frame.rows)
    return SsrModel(
        formula, y, terms, kernels, predictors, ranges, variances, frame.part(arguments)
    )


def _range(table: pd.DataFrame, name: str) -> tuple[float, float]:
    values = cols.to_floats(cols.select(table, [name])[name].dropna(), repr(name))
    if not values.size or values.min() == values.max():
        raise InputError(f"{name!r} is constant, so it cannot be scaled or smoothed.")
    return float(values.min()), float(values.max())


def _variances(weights: Any, table: pd.DataFrame, rows: Array | None) -> Array:
    if np.ndim(weights) == 2 and np.shape(weights)[1] > 1:
        raise InputError(
            "weights as a matrix (correlated errors) is not supported. Pass variances."
        )
    variances = cols.to_floats(Rows.of(table).at(weights, "weights", rows), "weights")
    if not (variances > 0).all():
        raise InputError(
            "weights are variances in ssr, as in R, and must be positive in every row."
        )
    return variances
