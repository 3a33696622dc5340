"""Read a gss call, and new data for its fit."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from .._checks import generator, require_count
from .._errors import AccuracyWarning, InputError, warn
from .._input import columns as cols
from .._input import expressions as ex
from .._input.formula import Formula, parse
from .._input.frame import ModelFrame, new_frame, read_frame
from .._input.rows import Rows
from .._input.terms import Terms
from .._limits import CURVES_IN_TERM, require_within
from .._mirrors.reading import response_and_trials, side_by_side
from .._types import Array
from ._dependence import DependenceRequest
from ._model import AnovaModel
from ._terms import AnovaTerm, Margin, read_margin, table_of


def _read_response(
    formula: Formula, frame: ModelFrame, family: str, weights: Array | None
) -> tuple[pd.Series, Array | None, Array | None]:
    """The response, the weights times any binomial trials, and any negative binomial sizes."""
    if weights is not None and not (weights > 0).all():
        raise InputError("weights must be positive. To leave rows out, use subset=.")
    name = ex.label(str(formula.response))
    values = side_by_side(frame, formula.responses, repr(name))
    if values.shape[1] > 1 + (family in ("binomial", "nbinomial")):
        raise InputError(
            "cbind(successes, failures) is the response of gssanova(family='binomial'), and "
            "cbind(count, size) that of family='nbinomial'."
        )
    if family == "Gamma" and values.min() <= 0:
        raise InputError(
            f"{name} must be positive in the Gamma family, but it holds {values.min():g}."
        )
    y, trials = response_and_trials(values, name, family)
    sizes = values[:, 1] if family == "nbinomial" and values.shape[1] > 1 else None
    if sizes is not None and not sizes.all():
        raise InputError(f"The sizes in {name} must be positive.")
    if trials is not None:
        weights = trials if weights is None else weights * trials
    elif family == "binomial" and y.max() > 1:
        raise InputError(
            f"{name} must be 0 or 1, or proportions with their trials as weights=. For counts write "
            "cbind(successes, failures)."
        )
    elif family == "binomial" and weights is None and (y % 1).any():
        warn(
            f"{name} holds proportions, each taken as one trial. Pass their trials as weights=.",
            AccuracyWarning,
        )
    if y.min() == y.max() or family == "poisson" and y.sum() <= 1:
        raise InputError(f"{name} is constant, or nearly so: there is nothing to fit.")
    return pd.Series(y, frame.index, name=name), weights, sizes


def read_new(
    model: AnovaModel, newdata: Any, labels: list[str]
) -> tuple[Array, Array, pd.Series, Array]:
    """x, the unpenalised columns and the offset at the complete rows, and which rows those are.

    Only the variables of the terms in `labels` are needed.
    """
    table = cols.as_frame(newdata, "newdata")
    margins = {m for term in model.terms if term.label in labels for m in term.margins}
    codes = {m: ex.quoted(m.label) if m.label in table.columns else m.code for m in margins}
    offset_code = None
    if "offset" in labels:
        offset_code = "offset" if "offset" in table.columns else model.offset_code
        if offset_code is None:
            raise InputError("The fit has an offset, so newdata needs a column named 'offset'.")
    partial = model.partial if set(model.partial_names) & set(labels) else None
    wanted = dict.fromkeys(filter(None, [*codes.values(), offset_code]), model.frame)
    frame = new_frame(table, wanted | (partial.wanted if partial else {}))
    x = table_of(frame, codes, model.x.shape[1])
    offset, complete = pd.Series(np.nan, table.index), frame.kept
    offset[complete] = frame.floats(offset_code, "offset") if offset_code else 0.0
    return x, model.fixed(x, partial.matrix(frame)[:, 1:] if partial else None), offset, complete


def choose_basis(
    index: pd.Index, weights: Array | None, id_basis: Any, nbasis: Any, seed: Any
) -> Array | None:
    n = len(index)
    if id_basis is not None:
        if nbasis is not None or seed is not None:
            raise InputError("id_basis names the basis rows, so leave out nbasis and seed.")
        if isinstance(id_basis, str) and id_basis == "all":
            return None
        rows = Rows(n, index, "the rows used").positions(id_basis, "id_basis")
        if not rows.size:
            raise InputError("id_basis is empty. Give row numbers counted from 0, or 'all'.")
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
    found = [wanted.pop(ex.label(code).replace(" ", ""), None) for code in codes]
    if wanted:
        raise InputError(
            f"type names {next(iter(wanted))!r}, which is not one of {list(map(ex.label, codes))}."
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
    random: Any = None,
    cov: Any = None,
) -> AnovaModel:
    if na_action not in ("omit", "na.omit", "fail", "na.fail"):
        raise InputError(f"na_action must be 'omit' or 'fail'; got {na_action!r}.")
    table = cols.as_frame(data)
    parsed = parse(formula, table, offset=offset)
    if not parsed.intercept:
        raise InputError(
            "A model without the constant is not supported. Remove '- 1' from the formula."
        )
    partial = partial if partial is None or "~" in partial else f"~ {partial}"
    linear = None if partial is None else parse(partial, table, response=False, offset=False)
    request = DependenceRequest(table, random, cov)
    varying = [code for code in parsed.codes if code not in filter(ex.is_number, parsed.responses)]
    chosen = read_frame(
        table,
        [*varying, *(linear.codes if linear else []), *request.codes],
        {"weights": weights, "offset": None if parsed.offset else offset, **request.per_row},
        subset=subset,
        refusal="Pass na_action='omit' to leave them out." if "fail" in na_action else None,
    )
    frame, codes = chosen.frame, parsed.factors
    # The second column of a negative binomial response is a known size, not an outcome.
    outcomes = [c for c in parsed.responses[: 1 if family == "nbinomial" else None] if c in varying]
    right = [*codes, *(linear.codes if linear else []), *filter(None, [parsed.offset])]
    frame.refuse_response_on_right(outcomes, right)
    own = {
        name: cols.to_floats(column, name)
        for name, column in chosen.per_row.items()
        if name not in request.per_row
    }
    y, prior, sizes = _read_response(parsed, frame, family, own.get("weights"))
    margins, width = dict[str, Margin](), 0
    for code, wanted in zip(codes, _types(type, codes), strict=True):
        margins[code] = read_margin(frame, code, width, wanted, named=isinstance(type, dict))
        width = margins[code].columns.stop
    terms = tuple(
        AnovaTerm(tuple(m for code, m in margins.items() if code in term)) for term in parsed.terms
    )
    require_within(
        max((sum(not margin.levels for margin in term.margins) for term in terms), default=0),
        CURVES_IN_TERM,
        "The number of continuous variables in an interaction",
        "Write (a + b + c + d)^2 for the two-way ones, or use npt.KernelRidge for one surface.",
    )
    if not any(term.kernels for term in terms):
        raise InputError(f"{formula!r} has no smooth term. Use a linear model for it.")
    return AnovaModel(
        formula=formula,
        family=family,
        y=y,
        weights=prior,
        offset=frame.floats(parsed.offset, "offset") if parsed.offset else own.get("offset"),
        offset_code=parsed.offset,
        margins=tuple(margins.values()),
        terms=terms,
        x=table_of(frame, {margin: code for code, margin in margins.items()}, width),
        partial=Terms.of(linear.terms, True, frame) if linear else None,
        basis=choose_basis(y.index, prior, id_basis, nbasis, seed),
        whole=whole,
        n_dropped=chosen.n_dropped,
        frame=frame.for_prediction(filter(None, [*codes, parsed.offset])),
        dependence=request.read(chosen),
        size=sizes,
    )
