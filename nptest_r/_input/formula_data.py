"""A model's `Dataset`, from a formula and a table."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._core.linalg.symmetric import TALL
from .._errors import InputError
from . import columns as cols
from . import expressions as ex
from .dataset import Dataset, Recipe, from_arrays, require_policy
from .factors import require_room
from .formula import Formula, Product, factors_of, parse
from .frame import read_frame
from .rows import Rows
from .terms import Terms


def _split_terms(formula: Formula, text: str, several: bool) -> tuple[list[str], list[Product]]:
    """The predictors inside s(), and the other terms."""
    smooths = {code: call for code in formula.factors if (call := ex.call_parts(code))[0] == "s"}
    if not formula.intercept:
        raise InputError(f"The curve includes the constant, so {text!r} cannot remove it.")
    if not smooths:
        if formula.terms and all(len(term) == 1 for term in formula.terms):  # noqa: SIM102
            if several or len(formula.terms) == 1:
                return formula.factors, []
        raise InputError(f"Mark the curve's variable in {text!r} with s(), as in 'y ~ s(x) + z'.")
    (code, (_, arguments, keywords)), *others = smooths.items()
    interacts = any(code in term and len(term) > 1 for term in formula.terms)
    if others or interacts or len(arguments) > 1 and not several:
        raise InputError(
            f"{text!r} has more than one smooth. Use npt.gss.ssanova for several terms, or "
            "npt.KernelRidge for one surface."
        )
    if keywords or not arguments:
        raise InputError("s() takes only the variable. Pass options such as m= to from_formula.")
    return arguments, [term for term in formula.terms if term != (code,)]


def from_formula(
    text: str,
    data: Any,
    per_row: dict[str, Any],
    missing: str,
    *,
    several: bool = False,
    binomial: bool = False,
    has_slope: bool = False,
    absorb: int = 0,
) -> Dataset:
    """`several` allows more than one predictor. `has_slope` if the curve's line is unpenalised."""
    require_policy(missing)
    table = cols.as_frame(data)
    formula = parse(text, table, offset=per_row.get("offset"))
    predictors, linear = _split_terms(formula, text, several)
    if len(formula.responses) > 1 and not binomial:
        raise InputError("cbind(successes, failures) is the response of family='binomial'.")
    require_room(len(table), len(linear))  # before the columns are copied
    own_codes = [*predictors, *filter(None, [formula.offset])]
    groups = {"groups": Rows.of(table).combined(per_row.get("groups"))}
    chosen = read_frame(
        table,
        [*formula.responses, *own_codes, *factors_of(linear)],
        per_row | groups | ({"offset": None} if formula.offset else {}),
        refusal="Pass missing='drop' to leave them out." if missing == "raise" else None,
    )
    frame, own, terms, covariates = chosen.frame, chosen.per_row, None, None
    frame.require_apart(formula.responses, [*own_codes, *factors_of(linear)])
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
        crossed = factors_of([term for term in linear if len(term) > 1]) if has_slope else []
        terms = Terms.of(linear, True, frame, [code for code in predictors if code in crossed])
        covariates = terms.table()
    if factor is not None and covariates is not None:
        place = sum(term in before for term in terms.column_terms) if terms else 0
        covariates.insert(place, ex.label(str(factor.name)), factor.array)
    endog, exog = (
        pd.concat(map(frame.column, codes), axis=1) if codes[1:] else frame.column(codes[0])
        for codes in (formula.responses, predictors)
    )
    own |= {"offset": frame.column(formula.offset)} if formula.offset else {}
    dataset = from_arrays(
        endog, exog, covariates, own, missing, several=several, binomial=binomial, absorb=absorb
    )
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
    return replace(dataset, index=table.index, kept=kept, recipe=recipe)
