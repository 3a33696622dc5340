"""What the chunks of one screen share: how to build a column's test, and how wide a chunk is."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .._compare import Grouping
from .._core.constants import FEWEST_COMMON_BENDS
from .._input.columns import as_array
from .._models.family_plan import plan_test
from .._models.plan import TestPlan
from .._models.spline import SmoothingSpline
from .._types import Array

_CHUNK_VALUES = 1_000_000
# The most columns in a chunk if each may take a millisecond, a few, or is tested alone.
_BATCHED, _SCORED, _ALONE = 5000, 600, 64
_SAMPLED_COLUMNS = 2000


class _ComparedSpline(SmoothingSpline):
    def _check_errors(self) -> None:
        """Series that are to be compared may share their times, so only the comparison checks them."""


class Plans:
    """The tests of the columns that lack the same rows. `first` is that of a model with few columns."""

    def __init__(self, model: SmoothingSpline, job: "Job") -> None:
        self._job, self._grouping = (
            job,
            None if job.by is None else Grouping.of(model._spec, job.by),
        )
        self._model, self._settings = model, model._settings(**job.test_options)
        self.first = self._plan(FEWEST_COMMON_BENDS)

    def _plan(self, common_bends: int) -> TestPlan:
        if self._grouping is None:
            return plan_test(self._model._spec, self._job.null, self._settings)
        spec = self._grouping.compared(common_bends, parallel=self._job.null == "parallel")
        return plan_test(spec, "constant", self._settings)

    def for_columns(self, y: Array) -> Iterator[tuple[Array | slice, TestPlan]]:
        """In a comparison, responses share a test if their common curves need as many bends."""
        if self._grouping is None:
            yield slice(None), self.first
            return
        bends, usable = np.full(y.shape[1], FEWEST_COMMON_BENDS), self.first.spec.unusable(y) == ""
        if usable.any():
            bends[usable] = self._grouping.common_bends(y[:, usable])[0]
        for count in np.unique(bends).tolist():
            yield bends == count, self.first if count == FEWEST_COMMON_BENDS else self._plan(count)


@dataclass(frozen=True)
class Job:
    """The arguments of a screen, apart from its responses."""

    x: Any
    index: pd.Index | None
    null: Any
    model_options: dict[str, Any]
    test_options: dict[str, Any]
    by: pd.Series | None

    def prepare(self, missing: Array) -> Plans:
        """Build the tests for the columns that lack these rows."""
        missing = missing if self.by is None else missing | self.by.isna().to_numpy()
        placeholder: Any = np.where(missing, np.nan, 1.0)
        if self.index is not None:
            placeholder = pd.Series(placeholder, self.index)
        kind = SmoothingSpline if self.by is None else _ComparedSpline
        model = kind(placeholder, self.x, missing="drop", **self.model_options)
        return Plans(model if self.by is None else model._with_spec(model._spec.dense), self)


def dense(chunk: Any) -> Any:
    return chunk.toarray() if issparse(chunk) else chunk


def patterns_of(missing: Array) -> list[bytes]:
    """Return a key for each column, which is equal for columns that lack the same rows."""
    return [row.tobytes() for row in np.packbits(missing, axis=0).T]


def default_chunk_size(complete: TestPlan, table: Any, rows: int, count: int) -> int:
    """Choose the columns in one task. Slow tests get short tasks, so that workers share them.

    `complete` is the test of a column that lacks no row, and `table` can be sliced by position.
    """
    spec, settings = complete.spec, complete.plain.settings
    widest = max(_CHUNK_VALUES // rows, 1)
    if (
        settings.calibration in ("permutation", "wild")
        or complete.law not in ("known", "sandwich", "score")
        or (spec.family and not spec.family.counts)
        or _has_many_patterns(table[:, :: ceil(count / min(_SAMPLED_COLUMNS, widest))])
    ):
        return min(widest, _ALONE)
    return min(widest, {"score": _SCORED, "sandwich": _BATCHED}.get(complete.law, widest))


def _has_many_patterns(sample: Any) -> bool:
    """Whether over a tenth of these columns need a model of their own."""
    missing = np.asarray(pd.isna(as_array(dense(sample), "Y")))
    patterns = set(patterns_of(missing[:, missing.any(axis=0)]))
    return len(patterns) > max(0.1 * missing.shape[1], 1)
