"""The tests of one chunk of columns.

Their numbers are a row for each column: the statistic, the p-value, h, the number of rows used, and
whether the column is a count that is mostly zero.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .._core.response.family import Binomial
from .._errors import InputError
from .._input import columns as cols
from .._input.family import binomial_response
from .._models.wording import is_sparse_count
from .._progress import tracked
from .._types import Array
from ._plan import Job, Plans, dense, patterns_of


def _read_chunk(chunk: Any, binomial: bool) -> tuple[Array, Array, Array]:
    """Return the values as floats, each column's rounding unit, and why any cannot be read."""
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


def _test_columns(plans: Plans, values: Array, rounding: Array) -> tuple[Array, Array]:
    """Test columns that lack the same rows. Return their numbers, and why any has none."""
    spec = plans.first.spec
    y = values[spec.dataset.positions][spec.used]
    numbers, reasons = np.full((y.shape[1], 5), np.nan), np.full(y.shape[1], "", dtype=object)
    numbers[:, 3], numbers[:, 4] = len(y), spec.family is None and is_sparse_count(y)
    for columns, plan in plans.for_columns(y):
        outcome, reasons[columns] = plan.run_each(y[:, columns], rounding[columns])
        if outcome is not None:
            tested = np.arange(y.shape[1])[columns][reasons[columns] == ""]
            numbers[tested, 0] = outcome.at_best(outcome.statistics)
            numbers[tested, 1] = outcome.pvalue
            numbers[tested, 2] = spec.smoother.bandwidth(outcome.at_best(outcome.lams))
    return numbers, reasons


def screen_chunk(job: Job, complete: Plans, chunk: Any) -> tuple[Array, Array]:
    """Test each column. Those that lack the same rows share a model; `complete` lacks none."""
    values, rounding, reasons = _read_chunk(
        dense(chunk), isinstance(complete.first.spec.family, Binomial)
    )
    missing = np.isnan(values)
    numbers = np.full((reasons.size, 5), np.nan)
    numbers[:, 3] = len(values) - np.count_nonzero(missing, axis=0)
    patterns, groups = patterns_of(missing), defaultdict(list)
    for column in np.flatnonzero(reasons == "").tolist():
        groups[patterns[column]].append(column)

    def test(columns: list[int]) -> None:
        group, absent = np.array(columns), missing[:, columns[0]]
        responses = values if group.size == reasons.size else values[:, group]
        try:
            plans = job.prepare(absent) if absent.any() else complete
            numbers[group], reasons[group] = _test_columns(plans, responses, rounding[group])
        except InputError as error:
            reasons[group] = str(error)

    tracked(test, groups.values(), sum(map(len, groups.values())), len)
    return numbers, reasons
