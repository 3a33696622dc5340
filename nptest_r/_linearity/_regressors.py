"""Which columns of a regression are continuous regressors, and which belong to the same variable.

A column's role comes from the formula's structure and from its values, never from its name. So a model
is read the same way whether it was written as a formula or as arrays.
"""

from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._input import expressions
from .._types import Array

FEWEST_VALUES = 4
_COMPARED_ROWS, _FEWEST_TO_JUDGE = 2000, 8
# A function such as log x or a hinge turns seldom, and its neighbours nearly predict each value.
_MOST_TURNS, _ROUGHEST = 8, 0.01


@dataclass(frozen=True)
class Column:
    """What the formula, if there is one, says of a column of the model matrix."""

    name: str
    why_skipped: str | None = None
    variable: str | None = None  # the one column of the data that it is computed from
    is_untransformed: bool = False


@dataclass(frozen=True)
class Regressor:
    """A column along which a curve is tested, and the other columns that are functions of it."""

    place: int
    functions: list[int] = field(default_factory=list)


def _formula_terms(model: Any) -> list[tuple[list[str], Any]]:
    """The code of each term's factors, and the places of its columns; from patsy or formulaic."""
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    spec = spec or getattr(model.data.orig_exog, "design_info", None)
    slices = getattr(spec, "term_slices", None) or {}
    return [
        ([getattr(factor, "code", None) or factor.expr for factor in term.factors], columns)
        for term, columns in slices.items()
    ]


def describe_columns(model: Any) -> list[Column]:
    names = list(map(str, model.exog_names[: model.exog.shape[1]]))
    names = [f"{n} (column {j + 1})" if names.count(n) > 1 else n for j, n in enumerate(names)]
    columns = [Column(name) for name in names]
    data_names = set(getattr(getattr(model.data, "frame", None), "columns", ()))
    for codes, places in _formula_terms(model):
        why = "it is a factor or a basis" if len(names[places]) > 1 else None
        why = "it is an interaction" if len(codes) > 1 else why
        tokens = [token.strip("`") for code in codes for token in expressions.tokens(code)]
        used = {*codes} & data_names or {*tokens} & data_names
        variable = used.pop() if len(used) == 1 else None
        plain = [variable] in (codes, tokens)
        columns[places] = [Column(name, why, variable, plain) for name in names[places]]
    return columns


def _why_untestable(x: Array) -> str | None:
    distinct = np.unique(x).size
    reasons = {1: "it is constant", 2: "it has two values, so any effect is linear"}
    return (
        reasons.get(distinct, f"it has only {distinct} values") * (distinct < FEWEST_VALUES) or None
    )


def _polynomials_in(x: Array, columns: Array) -> Array:
    """Flag the columns that are polynomials in x, of degree three at most."""
    degree = min(3, np.unique(x).size - 2)  # a higher one would pass through any values
    powers = np.vander((x - x.mean()) / np.ptp(x), degree + 1)
    residuals = columns - powers @ np.linalg.lstsq(powers, columns, rcond=None)[0]
    return residuals.std(axis=0) < 1e-7 * columns.std(axis=0)


def _functions_of(x: Array, columns: Array) -> Array:
    """Flag the columns that are smooth functions of x, which is sorted, and not merely trend with it."""
    is_new = np.diff(x, prepend=-np.inf) > 0
    steps, span = np.diff(columns, axis=0), np.ptp(columns, axis=0)
    moves = np.abs(steps) > 1e-12 * span
    turns = [
        np.count_nonzero(np.diff(np.sign(s[m]))) for s, m in zip(steps.T, moves.T, strict=True)
    ]
    flags = ~moves[~is_new[1:]].any(axis=0) & (np.array(turns) <= _MOST_TURNS)
    x, columns = x[is_new], columns[is_new][:, flags]
    if x.size < _FEWEST_TO_JUDGE:
        return flags
    # Each value less the cubic through two neighbours on either side, against the step between those.
    windows = sliding_window_view(x, 5)
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(5)
    weights = gaps[:, 2].prod(axis=1)[:, None] / gaps.prod(axis=2)
    misses = np.abs(np.einsum("ik,ijk->ij", weights, sliding_window_view(columns, 5, axis=0)))
    changes = np.abs(columns[3:-1] - columns[1:-3]) + 1e-9 * span[flags]
    flags[flags] = np.median(misses / changes, axis=0) < _ROUGHEST
    return flags


def _is_product(place: int, matrix: Array) -> bool:
    """Whether the column is the product of two others. A random sum of the rows picks the candidates."""
    column, others = matrix[:, place], np.delete(matrix, place, axis=1)
    others, mix = (
        others[:, np.ptp(others, axis=0) > 0],
        np.random.default_rng(0).random(len(matrix)),
    )
    candidates = np.argwhere(np.triu(np.isclose(others.T * mix @ others, mix @ column), 1))
    return any(np.allclose(others[:, j] * others[:, k], column, atol=0) for j, k in candidates)


def find_regressors(matrix: Array, columns: list[Column]) -> tuple[list[Regressor], dict[int, str]]:
    """The regressors to test, and why each other column is not tested.

    Of columns that are functions of one another, the curve is drawn along the untransformed variable. If
    the formula does not show one, it is the column in which most others are polynomials, and then the
    most evenly spread. Nothing depends on the columns' order.
    """
    reasons = {j: c.why_skipped or _why_untestable(matrix[:, j]) for j, c in enumerate(columns)}
    places = np.array([j for j, why in reasons.items() if why is None], dtype=int)
    functions, preference, sampled = {}, {}, {}
    for j in places.tolist():
        order = np.argsort(matrix[:, j])
        # Distinct values first, so that a mostly tied column still shows its shape.
        firsts = np.flatnonzero(np.diff(matrix[order, j], prepend=-np.inf))
        ranks = (
            each[:: ceil(each.size / _COMPARED_ROWS)] for each in (firsts, np.arange(order.size))
        )
        sampled[j] = rows = matrix[order[np.union1d(*ranks)]]
        x, polynomial = rows[:, j], _polynomials_in(rows[:, j], rows[:, places])
        same = [
            columns[j].is_untransformed and columns[k].variable == columns[j].variable
            for k in places
        ]
        functions[j] = set(places[polynomial | _functions_of(x, rows[:, places]) | same].tolist())
        unevenness = np.abs((x - x[0]) / np.ptp(x) - np.linspace(0, 1, x.size)).mean()
        preference[j] = (
            len(functions[j]),
            columns[j].is_untransformed,
            polynomial.sum(),
            -unevenness,
        )

    regressors: list[Regressor] = []
    for j in sorted(preference, key=preference.__getitem__, reverse=True):
        if reasons[j] is None and len(functions[j]) == 1 and _is_product(j, sampled[j]):
            reasons[j] = "it is an interaction"
        if reasons[j] is None:
            taken = {j, *(each.place for each in regressors)}
            own = sorted(k for k in functions[j] - taken if reasons[k] is None)
            why = f"it is a function of {columns[j].name}, and stays in the null of that test"
            reasons |= dict.fromkeys(own, why)
            regressors.append(Regressor(j, own))
    regressors.sort(key=lambda each: each.place)
    return regressors, {j: why for j, why in reasons.items() if why}
