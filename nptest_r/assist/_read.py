"""Read an ssr call into a model."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.terms.kernel import require_kernels_fit
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.factors import is_categorical
from .._input.formula import Formula, parse
from .._input.frame import ModelFrame, read_frame
from .._input.rows import Rows
from .._input.terms import Terms
from .._mirrors.reading import covariance_matrix, response_and_trials, side_by_side
from .._types import Array
from ._correlation import CorrelationRequest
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
    request = None if correlation is None else CorrelationRequest(correlation, table.columns)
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
    frame = read_frame(
        scaled(table, ranges), [*parsed.responses, *codes], {}, subset=subset, refusal=COMPLETE
    ).frame
    way_out = "Use npt.SmoothingSpline for one variable or npt.gss.ssanova for several."
    require_kernels_fit(len(frame.index), len(frame.index), len(written), way_out)
    frame.refuse_response_on_right(parsed.responses, codes)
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
        columns = cols.split_columns(weights, "weights")
        return replace(
            model, known=covariance_matrix(columns, "weights as a matrix", len(table), frame.rows)
        )
    if weights is None:
        return model
    variances = cols.to_floats(Rows.of(table).at(weights, "weights", frame.rows), "weights")
    if not (variances > 0).all():
        raise InputError(
            "weights are variances in ssr, as in R, and must be positive in every row."
        )
    return replace(model, variances=variances)


def _require_compatible(family: Any, weights: Any, correlation: CorrelationRequest | None) -> None:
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
    """The response and, for the binomial family, its trials."""
    name = ex.label(str(formula.response))
    values = side_by_side(frame, formula.responses, repr(name))
    if values.shape[1] != 1 + (family == "binomial"):
        raise InputError(
            "The response of family='binomial' is cbind(successes, failures), and that of the other "
            "families is one column. For 0 and 1, use family='binary'."
        )
    if family == "binary" and not np.isin(values, (0, 1)).all():
        raise InputError(f"{name} must be 0 or 1. For counts, use family='binomial' and cbind.")
    y, trials = response_and_trials(values, name, family)
    if family != "gaussian" and y.min() == y.max():
        raise InputError(f"{name} is constant: there is nothing to fit.")
    return pd.Series(y, frame.index, name=name), trials


def _range(table: pd.DataFrame, name: str) -> tuple[float, float]:
    values = cols.to_floats(cols.select(table, [name])[name].dropna(), repr(name))
    if not values.size or values.min() == values.max():
        raise InputError(f"{name!r} is constant, so it cannot be scaled or smoothed.")
    return float(values.min()), float(values.max())
