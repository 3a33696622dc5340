"""Read a gss call, and new data for its fit."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from .._checks import generator, require_count
from .._errors import InputError
from .._input import columns as cols
from .._input import evaluation
from .._input import formula as fm
from .._input.dataset import row_values
from .._input.r_arguments import row_numbers, subset_rows
from .._input.terms import parametric_terms
from .._types import Array
from ._model import AnovaModel
from ._terms import AnovaTerm, read_margin


def _read_response(
    code: str, frame: pd.DataFrame, family: str, weights: Array | None
) -> tuple[pd.Series, Array | None]:
    """The response, and the weights times any binomial trials."""
    if weights is not None and not (weights > 0).all():
        raise InputError("weights must be positive. To leave rows out, use subset=.")
    call, name = fm.call_parts(code), fm.label(code)
    paired = call is not None and call[0] == "cbind"
    parts = call[1] if call and paired else [code]
    if paired and (family != "binomial" or len(parts) != 2):
        raise InputError(
            "cbind(successes, failures) is the response of gssanova(family='binomial')."
        )
    values = np.array(
        [cols.to_floats(evaluation.evaluate_column(part, frame), repr(name)) for part in parts]
    )
    y = values[0]
    if family != "gaussian" and (values < 0).any():
        raise InputError(f"{name} must be counts, but some are negative.")
    if paired:
        trials = values.sum(axis=0)
        if not trials.all():
            raise InputError(f"{name} has rows with no trials. Leave them out with subset=.")
        y, weights = y / trials, trials if weights is None else weights * trials
    elif family == "binomial" and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"{name} must be 0 or 1. For grouped data write cbind(successes, failures)."
        )
    if y.min() == y.max() or family == "poisson" and y.sum() <= 1:
        raise InputError(f"{name} is constant, or nearly so: there is nothing to fit.")
    return pd.Series(y, frame.index, name=name), weights


def _values(code: str, frame: pd.DataFrame) -> pd.Series:
    call = fm.call_parts(code)
    if call and call[0] in ("C", "factor") and len(call[1]) == 1 and not call[2]:
        return evaluation.as_factor(evaluation.evaluate_column(call[1][0], frame), declared=True)
    return evaluation.evaluate_column(code, frame)


def read_new(
    model: AnovaModel, newdata: Any, labels: list[str]
) -> tuple[Array, Array, pd.Series, Array]:
    """x, the unpenalised columns and the offset at the complete rows, and which rows those are.

    Only the variables of the terms in `labels` are needed.
    """
    table = cols.as_frame(newdata, "newdata")
    margins = {m for term in model.terms if term.label in labels for m in term.margins}
    codes = {m: fm.quoted(m.label) if m.label in table.columns else m.code for m in margins}
    offset_code = None
    if "offset" in labels:
        offset_code = "offset" if "offset" in table.columns else model.offset_code
        if offset_code is None:
            raise InputError("The fit has an offset, so newdata needs a column named 'offset'.")
    partial = model.partial if set(model.partial_names) & set(labels) else None
    expressions = [*codes.values(), *([offset_code] if offset_code else [])]
    fm.require_rowwise(expressions)
    names = fm.variables(expressions, table.columns)
    frame = evaluation.select(
        table, dict.fromkeys([*names, *(partial.training.columns if partial else [])])
    )
    complete = evaluation.complete_rows(frame)
    frame = frame[complete]
    x = np.zeros((len(frame), len(model.margins)))
    for margin, code in codes.items():
        x[:, margin.column] = margin.encode(_values(code, frame))
    offset = pd.Series(np.nan, table.index)
    shift = evaluation.evaluate_column(offset_code, frame) if offset_code else None
    offset[complete] = 0.0 if shift is None else cols.to_floats(shift, "offset")
    return x, model.fixed(x, partial.matrix(frame)[:, 1:] if partial else None), offset, complete


def choose_basis(
    n: int, weights: Array | None, id_basis: Any, nbasis: Any, seed: Any
) -> Array | None:
    if id_basis is not None:
        if nbasis is not None or seed is not None:
            raise InputError("id_basis names the basis rows, so leave out nbasis and seed.")
        if isinstance(id_basis, str) and id_basis == "all":
            return None
        rows = row_numbers("id_basis, if not 'all',", id_basis, n)
        return None if np.array_equal(rows, np.arange(n)) else rows
    count = max(30, ceil(10 * n ** (2 / 9))) if nbasis is None else require_count("nbasis", nbasis)
    shares = None if weights is None else weights / weights.sum()
    return None if count >= n else generator(seed or 0).choice(n, count, replace=False, p=shares)


def _types(given: Any, codes: list[str]) -> list[Any]:
    if given is None or isinstance(given, str):
        return [given] * len(codes)
    if not isinstance(given, dict):
        raise InputError("type must be a dict such as {'x': ('cubic', (0, 1))}.")
    wanted = {str(name).replace(" ", ""): value for name, value in given.items()}
    found = [wanted.pop(fm.label(code).replace(" ", ""), None) for code in codes]
    if wanted:
        raise InputError(
            f"type names {next(iter(wanted))!r}, which is not one of {list(map(fm.label, codes))}."
        )
    return found


def read_model(
    formula: str,
    data: Any,
    family: str,
    *,
    type: Any = None,
    weights: Any = None,
    subset: Any = None,
    offset: Any = None,
    na_action: Any = "omit",
    partial: str | None = None,
    id_basis: Any = None,
    nbasis: int | None = None,
    seed: Any = None,
    whole: bool = False,
) -> AnovaModel:
    if na_action not in ("omit", "na.omit", "fail", "na.fail"):
        raise InputError(f"na_action must be 'omit' or 'fail'; got {na_action!r}.")
    table = cols.as_frame(data)
    parsed = fm.parse(formula, table.columns)
    assert parsed.response is not None
    if not parsed.intercept:
        raise InputError(
            "A model without the constant is not supported. Remove '- 1' from the formula."
        )
    products, offset_code = fm.split_offset(parsed, offset, table.columns)
    codes = list(dict.fromkeys(code for term in products for code in term))
    partial = partial if partial is None or "~" in partial else f"~ {partial}"
    linear = None if partial is None else fm.parse(partial, table.columns, response=False)
    used = [parsed.response, *codes, *(linear.expressions if linear else [])]
    used += [offset_code] if offset_code else []

    vectors = {"weights": weights, "offset": None if isinstance(offset, str) else offset}
    per_row = pd.DataFrame(index=table.index)
    for name, value in vectors.items():
        if value is not None:
            per_row[name] = cols.to_floats(row_values(value, table, name), name)
    rows = subset_rows(subset, table)
    frame = evaluation.select(table, fm.variables(used, table.columns)).iloc[rows]
    per_row = per_row.iloc[rows]
    complete = evaluation.complete_rows(frame) & evaluation.complete_rows(per_row)
    if not complete.any() or "fail" in na_action and not complete.all():
        raise InputError(f"{(~complete).sum()} of the {complete.size} rows have missing values.")
    frame, per_row = frame[complete], per_row[complete]

    prior = per_row["weights"].to_numpy() if weights is not None else None
    y, prior = _read_response(parsed.response, frame, family, prior)
    shift = per_row["offset"].to_numpy() if "offset" in per_row else None
    if offset_code:
        if shift is not None:
            raise InputError("Give the offset either in the formula or as offset=, not both.")
        shift = cols.to_floats(evaluation.evaluate_column(offset_code, frame), "offset")
    values = [_values(code, frame) for code in codes]
    margins = {
        code: read_margin(code, column, values[column], wanted)
        for column, (code, wanted) in enumerate(zip(codes, _types(type, codes), strict=True))
    }
    terms = tuple(
        AnovaTerm(tuple(m for code, m in margins.items() if code in term)) for term in products
    )
    if not any(term.kernels for term in terms):
        raise InputError(f"{formula!r} has no smooth term. Use a linear model for it.")
    return AnovaModel(
        formula=formula,
        family=family,
        y=y,
        weights=prior,
        offset=shift,
        offset_code=offset_code,
        margins=tuple(margins.values()),
        terms=terms,
        x=np.column_stack([m.encode(values[m.column]) for m in margins.values()]),
        partial=parametric_terms(linear.terms, True, frame) if linear else None,
        basis=choose_basis(len(y), prior, id_basis, nbasis, seed),
        whole=whole,
        n_dropped=int(np.sum(~complete)),
    )
