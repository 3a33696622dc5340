"""Read an ssr call into a model."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.terms.kernel import require_room
from .._core.terms.ridge_kernels import require_symmetric
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.factors import is_categorical
from .._input.formula import Formula, parse
from .._input.frame import ModelFrame, read_frame
from .._input.rows import Rows
from .._input.terms import Terms
from .._types import Array
from ._correlation import Request
from ._model import COMPLETE, SsrModel, scaled
from ._read_rk import parse_kernels, read_kernels


def read_model(
    formula: str,
    rk: Any,
    data: Any,
    subset: Any,
    weights: Any,
    scale: bool,
    family: str = "gaussian",
    correlation: Any = None,
) -> SsrModel:
    table = cols.as_frame(data)
    request = None if correlation is None else Request.of(correlation, table.columns)
    _require_compatible(family, weights, request)
    parsed, written = parse(formula, table, offset=False), parse_kernels(rk, table.columns)
    arguments = [code for _, factors in written for factor in factors for code in factor.codes]
    in_kernels = ex.variables(arguments, table.columns) if scale else []
    in_kernels = [name for name in in_kernels if not is_labels(cols.select(table, [name])[name])]
    if scale and isinstance(subset, str):
        condition = ex.pythonic(subset, table.columns)
        if set(ex.variables([condition], table.columns)) & set(in_kernels):
            raise InputError(
                "subset uses a variable that scale=True rescales, and R would test the rescaled "
                "values. Pass subset as a boolean mask, so that there is no doubt."
            )
    # As in R, the range is that of all the rows, not of the subset.
    ranges = {name: _range(table, name) for name in in_kernels}
    codes = [*arguments, *parsed.factors]
    chosen = read_frame(
        scaled(table, ranges), [*parsed.responses, *codes], {}, subset=subset, refusal=COMPLETE
    )
    frame, way_out = (
        chosen.frame,
        "Use npt.SmoothingSpline for one variable or npt.gss.ssanova for several.",
    )
    require_room(len(frame.index), len(frame.index), len(written), way_out)
    frame.require_apart(parsed.responses, codes)
    y, trials = _response(parsed, frame, family)
    terms, kernels = Terms.of(parsed.terms, parsed.intercept, frame), read_kernels(written, frame)
    predictors = cols.select(table, ex.variables(codes, table.columns))
    predictors = predictors if frame.rows is None else predictors.iloc[frame.rows]
    source = frame.part(arguments)
    model = SsrModel(formula, y, terms, kernels, predictors, ranges, None, source, family, trials)
    if request:
        # Times count steps, so they are never scaled.
        times = read_frame(table, request.codes, {}, subset=subset, refusal=COMPLETE).frame
        return replace(model, correlation=request.read(times))
    if np.ndim(weights) == 2 and np.shape(weights)[1] > 1:
        return replace(model, known=_covariance(weights, len(table), frame.rows))
    return (
        model
        if weights is None
        else replace(model, variances=_variances(weights, table, frame.rows))
    )


def _require_compatible(family: Any, weights: Any, correlation: Request | None) -> None:
    if isinstance(family, str) and family == "gamma":
        raise InputError(
            "ssr's gamma family is not mirrored. Use npt.gss.gssanova(family='Gamma')."
        )
    require_choice("family", family, ("gaussian", "binary", "binomial", "poisson"))
    if isinstance(weights, str) and re.match(r"\s*(~|(nlme::)?var[A-Z]\w*\()", weights):
        raise InputError(
            f"weights={weights!r}: variance functions are not mirrored. Pass known variances, or use "
            "npt.SmoothingSpline(variance='estimated')."
        )
    if family != "gaussian" and (weights is not None or correlation):
        raise InputError(
            "R's ssr ignores weights and correlation unless the family is Gaussian. Leave them out, or "
            "use npt.SmoothingSpline(family=...) with weights=, groups= or correlation=."
        )
    if weights is not None and correlation:
        raise InputError(
            "Known weights cannot go with correlation, as in R. Pass the whole covariance matrix as "
            "weights, or use npt.SmoothingSpline, which takes both."
        )


def is_labels(column: pd.Series) -> bool:
    column = cols.plain(column)
    return is_categorical(column) or column.dtype == object and cols.as_times(column) is None


def _response(formula: Formula, frame: ModelFrame, family: str) -> tuple[pd.Series, Array | None]:
    """With the trials, if it is binomial."""
    name = ex.label(str(formula.response))
    parts = [c for code in formula.responses for c in cols.split_columns(frame.columns(code), name)]
    if len(parts) != 1 + (family == "binomial"):
        raise InputError(
            "The response of family='binomial' is cbind(successes, failures), and that of the other "
            "families is one column. For 0 and 1, use family='binary'."
        )
    values, trials = np.array([cols.to_floats(part, repr(name)) for part in parts]), None
    y = values[0]
    if family == "binary" and not np.isin(y, (0, 1)).all():
        raise InputError(f"{name} must be 0 or 1. For counts, use family='binomial' and cbind.")
    if family != "gaussian" and (values < 0).any():
        raise InputError(f"{name} must be counts, but some are negative.")
    if family == "binomial":
        if not (trials := values.sum(axis=0)).all():
            raise InputError(f"{name} has rows with no trials. Leave them out with subset=.")
        y = y / trials
    if family != "gaussian" and y.min() == y.max():
        raise InputError(f"{name} is constant: there is nothing to fit.")
    return pd.Series(y, frame.index, name=name), trials


def _range(table: pd.DataFrame, name: str) -> tuple[float, float]:
    values = cols.to_floats(cols.select(table, [name])[name].dropna(), repr(name))
    if not values.size or values.min() == values.max():
        raise InputError(f"{name!r} is constant, so it cannot be scaled or smoothed.")
    return float(values.min()), float(values.max())


def _covariance(weights: Any, count: int, rows: Array | None) -> Array:
    matrix = np.column_stack(
        [cols.to_floats(c, "weights") for c in cols.split_columns(weights, "weights")]
    )
    if rows is not None and matrix.shape == (count, count):
        matrix = matrix[np.ix_(rows, rows)]
    used = count if rows is None else rows.size
    if matrix.shape != (used, used) or np.isnan(matrix).any():
        raise InputError(
            f"weights as a matrix is the errors' covariance, so it must be {used} by {used} with no "
            f"missing values; its shape is {matrix.shape}."
        )
    require_symmetric(matrix, "weights as a matrix")
    return matrix


def _variances(weights: Any, table: pd.DataFrame, rows: Array | None) -> Array:
    variances = cols.to_floats(Rows.of(table).at(weights, "weights", rows), "weights")
    if not (variances > 0).all():
        raise InputError(
            "weights are variances in ssr, as in R, and must be positive in every row."
        )
    return variances
