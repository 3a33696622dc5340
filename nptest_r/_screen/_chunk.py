"""The tests of one chunk of columns. Their numbers are [column, (statistic, p, h, nobs, sparse)]."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.response.family import Binomial
from .._errors import InputError
from .._input import columns as cols
from .._input.family import binomial_response
from .._models.prepared import Prepared
from .._models.specification import Specification
from .._models.wording import is_sparse_count
from .._progress import tracked
from .._types import Array
from ._plan import Plan, dense, patterns_of


def _read_chunk(chunk: Any, binomial: bool) -> tuple[Array, Array, Array]:
    """Floats, each column's rounding unit, and the reason why a column cannot be read."""
    count = chunk.shape[1]
    reasons = np.full(count, "", dtype=object)
    dtypes = set(chunk.dtypes) if isinstance(chunk, pd.DataFrame) else {chunk.dtype}
    dtype = dtypes.pop()
    if not dtypes and isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values: Array = np.array(np.ma.filled(np.ma.asarray(chunk, dtype=float), np.nan), order="C")
        reasons[np.isinf(values).any(axis=0)] = "endog is infinite in some row."
        return values, np.full(count, cols.rounding_unit(pd.Series(dtype=dtype))), reasons
    values, rounding = np.full(chunk.shape, np.nan), np.zeros(count)
    for j, column in enumerate(cols.split_columns(chunk, "Y")):
        try:
            if binomial:
                column = pd.Series(binomial_response(column)[0])
            values[:, j], rounding[j] = cols.to_floats(column, "endog"), cols.rounding_unit(column)
        except InputError as error:
            reasons[j] = str(error)
    return values, rounding, reasons


def _used_rows(spec: Specification, values: Array) -> Array:
    kept = spec.dataset.kept
    return (values if kept is None else values[kept])[spec.used]


def _test_group(prepared: Prepared, values: Array, rounding: Array) -> tuple[Array, Array]:
    """Numbers and reasons, for columns that lack the same rows."""
    spec, y = prepared.spec, _used_rows(prepared.spec, values)
    numbers, (outcome, reasons) = np.full((y.shape[1], 5), np.nan), prepared.run_each(y, rounding)
    numbers[:, 3], numbers[:, 4] = len(y), spec.family is None and is_sparse_count(y)
    if outcome is not None:
        h = spec.smoother.bandwidth(outcome.at_best(outcome.lams))
        statistics = outcome.at_best(outcome.statistics)
        numbers[reasons == "", :3] = np.column_stack([statistics, outcome.pvalue, h])
    return numbers, reasons


def _test_downdated(plan: Plan, values: Array, rounding: Array) -> Array:
    """The p-value is NaN where a column needs a model of its own."""
    spec, y = plan.complete.spec, _used_rows(plan.complete.spec, values)
    missing, found = np.isnan(y), np.full((y.shape[1], 3), np.nan)
    # The checks look only at a column's range, which its largest value leaves as it is.
    filled = np.where(missing, np.nan_to_num(np.fmax.reduce(y, axis=0)), y)
    usable = spec.unusable(filled) == ""
    floors = spec.noise_floor(filled[:, usable], rounding[usable])
    found[usable] = plan.incomplete.run(y.T[usable], floors)
    sparse = (y == 0).any(axis=0)
    for j in np.flatnonzero(sparse):
        sparse[j] = is_sparse_count(y[~missing[:, j], j, None])[0]
    h = spec.smoother.bandwidth(found[:, 2])
    return np.column_stack([found[:, :2], h, np.sum(~missing, axis=0), sparse])


def screen_chunk(plan: Plan, chunk: Any) -> tuple[Array, Array]:
    values, rounding, reasons = _read_chunk(
        dense(chunk), isinstance(plan.complete.spec.family, Binomial)
    )
    missing, readable = np.isnan(values), reasons == ""
    numbers = np.full((readable.size, 5), np.nan)
    numbers[:, 3] = len(values) - np.count_nonzero(missing, axis=0)
    gapped = readable & (numbers[:, 3] < len(values))
    patterns = dict(zip(np.flatnonzero(gapped), patterns_of(missing[:, gapped]), strict=True))
    rare = np.zeros(readable.size, dtype=bool)
    if plan.can_downdate:
        rare[gapped] = [pattern not in plan.common for pattern in patterns.values()]

    def together(group: Array | list[int]) -> None:
        absent = missing[:, group[0]]
        own = values if len(group) == readable.size else values[:, group]
        try:
            prepared = plan.job.prepare(absent) if absent.any() else plan.complete
            numbers[group], reasons[group] = _test_group(prepared, own, rounding[group])
        except InputError as error:
            reasons[group] = str(error)

    def by_pattern(which: Array) -> None:
        groups: dict[bytes, list[int]] = {}
        for j in which:
            groups.setdefault(patterns[j], []).append(j)
        tracked(together, groups.values(), which.size, len)

    def downdated(which: Array) -> None:
        found = _test_downdated(plan, values[:, which], rounding[which])
        tested = ~np.isnan(found[:, 1])
        numbers[which[tested]] = found[tested]
        by_pattern(which[~tested])

    routes: dict[Callable[[Array], None], Array] = {
        together: np.flatnonzero(readable & ~gapped),
        by_pattern: np.flatnonzero(gapped & ~rare),
        downdated: np.flatnonzero(rare),
    }
    taken = [route for route, which in routes.items() if which.size]
    tracked(lambda route: route(routes[route]), taken, readable.sum(), lambda r: routes[r].size)
    return numbers, reasons
