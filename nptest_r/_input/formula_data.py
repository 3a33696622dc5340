"""A model's `Dataset`, from a formula and a table."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.linalg.symmetric import TALL
from .._errors import InputError
from . import columns as cols
from . import expressions as ex
from .columns import Axis
from .dataset import Dataset, Recipe, from_arrays, require_policy
from .factors import Coding, as_factor, levels_of, require_covariates_fit
from .formula import Formula, Product, factors_of, parse
from .frame import read_frame, subset_mask
from .rows import Rows
from .sampling import with_design
from .smooth_calls import SmoothCall, for_each_level, read_smooths
from .terms import Terms


def _split_terms(formula: Formula, text: str, several: bool) -> tuple[list[str], list[Product]]:
    """The s() terms, and the others. With no s(), one variable is the curve's, or `several` a surface's."""
    smooths = [code for code in formula.factors if ex.call_parts(code)[0] == "s"]
    if not formula.intercept:
        raise InputError(f"The curve includes the constant, so {text!r} cannot remove it.")
    if not smooths:
        are_plain = formula.terms and all(len(term) == 1 for term in formula.terms)
        if are_plain and (several or len(formula.terms) == 1):
            return [f"s({', '.join(formula.factors)})"], []
        raise InputError(f"Mark the curve's variable in {text!r} with s(), as in 'y ~ s(x) + z'.")
    if any(len(term) > 1 and set(term) & set(smooths) for term in formula.terms):
        raise InputError(
            f"{text!r} crosses s() with another term. For a curve in each group write s(x, by=g); for "
            "an interaction of curves use npt.gss.ssanova."
        )
    return smooths, [term for term in formula.terms if term[0] not in smooths]


def _surface_variables(smooths: list[str]) -> list[str]:
    _, arguments, keywords = ex.call_parts(smooths[0])
    if smooths[1:] or keywords or not arguments:
        raise InputError(
            "KernelRidge takes one s(), which holds only the variables. For a sum of curves use "
            "npt.SmoothingSpline."
        )
    return arguments


def _predictor_coding(column: pd.Series, *, is_multiplier: bool) -> Coding:
    """A factor in by= gets an indicator for every level."""
    is_factor = is_multiplier and column.dtype.kind in "Ob"
    levels = levels_of(as_factor(column, declared=False)) if is_factor else ()
    return Coding(str(column.name), Axis() if levels else Axis.of(column), levels, 0)


def from_formula(
    text: str,
    data: Any,
    per_row: dict[str, Any],
    missing: str,
    defaults: SmoothCall | None,
    *,
    binomial: bool = False,
    absorb: int = 0,
    subset: Any = None,
) -> tuple[Dataset, list[SmoothCall]]:
    """The data and the curves. With no `defaults` for curves, the formula is of one surface."""
    require_policy(missing)
    table = cols.as_frame(data)
    formula = parse(text, table, offset=per_row.get("offset"))
    several = defaults is None
    smooths, linear = _split_terms(formula, text, several)
    predictors, calls = (
        read_smooths(smooths, defaults) if defaults else (_surface_variables(smooths), [])
    )
    # A curve with by= is centred, so its multiplier needs a coefficient of its own, or a curve.
    curved = {predictors[call.column] for call in calls}
    multipliers = dict.fromkeys(predictors[call.by] for call in calls if call.by is not None)
    linear += [
        (code,)
        for code in multipliers
        if code not in curved and not {(code,), (f"C({code})",)} & {*linear}
    ]
    absorb *= len(predictors) == 1
    if len(formula.responses) > 1 and not binomial:
        raise InputError("cbind(successes, failures) is the response of family='binomial'.")
    require_covariates_fit(len(table), len(linear))  # before the columns are copied
    own_codes = [*predictors, *filter(None, [formula.offset])]
    chosen = read_frame(
        table,
        [*formula.responses, *own_codes, *factors_of(linear)],
        with_design(Rows.of(table), per_row) | ({"offset": None} if formula.offset else {}),
        subset=subset if subset is None else subset_mask(subset, table),
        refusal="Pass missing='drop' to leave them out." if missing == "raise" else None,
    )
    frame, own, terms, covariates = chosen.frame, chosen.per_row, None, None
    frame.refuse_response_on_right(formula.responses, [*own_codes, *factors_of(linear)])
    factor, before = None, linear
    if absorb and linear and len(frame.index) > TALL:
        factor = Terms.unchecked(linear, True, frame).absorbable(absorb)
    if factor is not None:
        place = linear.index((str(factor.name),))
        before, linear = linear[:place], linear[:place] + linear[place + 1 :]
        own_codes.append(str(factor.name))
        covariates = pd.DataFrame(index=frame.index)
    if linear:
        # In x:g the curve's own slope stands for that of the reference level.
        crossed = factors_of([term for term in linear if len(term) > 1])
        sloped = [
            predictors[c.column] for c in calls if c.by is None and c.m != 1 and not c.periodic
        ]
        terms = Terms.of(linear, True, frame, [code for code in sloped if code in crossed])
        covariates = terms.table()
    if factor is not None and covariates is not None:
        place = sum(term in before for term in terms.column_terms) if terms else 0
        covariates.insert(place, ex.label(str(factor.name)), factor.array)
    endog, exog = (
        pd.concat(map(frame.column, codes), axis=1) if codes[1:] else frame.column(codes[0])
        for codes in (formula.responses, predictors)
    )
    own |= {"offset": frame.column(formula.offset)} if formula.offset else {}
    codings = tuple(
        _predictor_coding(frame.column(code), is_multiplier=code not in curved)
        for code in (predictors if multipliers else ())
    )
    kinds = {"several": several, "binomial": binomial, "absorb": absorb, "x_codings": codings}
    dataset = from_arrays(endog, exog, covariates, own, missing, **kinds)  # type: ignore[arg-type]
    columns = tuple(ex.variables(predictors, table.columns))
    recipe = Recipe(
        tuple(predictors),
        columns,
        terms,
        formula.offset,
        frame.for_prediction(own_codes),
        None if factor is None else str(factor.name),
    )
    kept = None if frame.rows is None else frame.kept
    outside = len(table) - len(frame.index) - chosen.n_dropped
    dataset = replace(dataset, index=table.index, kept=kept, recipe=recipe, outside=outside)
    return dataset, for_each_level(calls, dataset.inputs[0])
