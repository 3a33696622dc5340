"""What the chunks of one screen share: the models, and which columns get which."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .._core.testing.incomplete import IncompleteTest, covers
from .._core.testing.robust import RobustTest
from .._input.columns import as_array
from .._input.nulls import DEGREES
from .._models.prepared import Prepared
from .._models.prepared_family import prepared_for
from .._models.spline import SmoothingSpline
from .._types import Array

_CHUNK_VALUES = 1_000_000
# The most columns in a chunk if each may take a millisecond, a few, or is tested alone.
_BATCHED, _SCORED, _ALONE = 5000, 600, 64
# So many columns of a chunk repay a model of their own.
_SHARING = 32
_SAMPLED_COLUMNS = 2000


@dataclass(frozen=True)
class Job:
    x: Any
    index: pd.Index | None
    null: Any
    model_options: dict[str, Any]
    test_options: dict[str, Any]

    def prepare(self, missing: Array) -> Prepared:
        """The test for the columns that lack these rows."""
        placeholder: Any = np.where(missing, np.nan, 1.0)
        if self.index is not None:
            placeholder = pd.Series(placeholder, self.index)
        model = SmoothingSpline(placeholder, self.x, missing="drop", **self.model_options)
        return prepared_for(model._spec, self.null, model._settings(**self.test_options))


def dense(chunk: Any) -> Any:
    return chunk.toarray() if issparse(chunk) else chunk


def patterns_of(missing: Array) -> list[bytes]:
    """For each column, which rows it lacks."""
    return [row.tobytes() for row in np.packbits(missing, axis=0).T]


class Plan:
    """Columns that lack the same rows share a model if they are many. The rest get `incomplete`.

    A sample of the whole table says which patterns are `common`, so that a column's route does not
    depend on its chunk.
    """

    def __init__(self, job: Job, complete: Prepared, sliced: Any, rows: int, count: int) -> None:
        self.job, self.complete, self._width = job, complete, max(_CHUNK_VALUES // rows, 1)
        sample = sliced[:, :: ceil(count / min(_SAMPLED_COLUMNS, self._width))]
        missing = np.asarray(pd.isna(as_array(dense(sample), "Y")))
        seen = Counter(patterns_of(missing[:, missing.any(axis=0)]))
        least = max(_SHARING * ceil(count / self._width) * missing.shape[1] / count, 3)
        self.common = {pattern for pattern, times in seen.items() if times >= least}
        self._many_rare = sum(t for t in seen.values() if t < least) > 0.1 * missing.shape[1]

        spec, null = complete.spec, job.null
        self.can_downdate = (
            all(
                each is None
                for each in (spec.family, spec.law, spec.correlation, spec.dataset.groups)
            )
            # A formula or a function may make something else of other rows.
            and (null in DEGREES if isinstance(null, str) else np.isscalar(null))
            and covers(spec.design, complete.test.settings)
        )

    @property
    def chunk_size(self) -> int:
        """Slow columns get short tasks, so that workers share them and the bar moves."""
        spec, test, settings = self.complete.spec, self.complete.test, self.complete.test.settings
        robust, usual = isinstance(test, RobustTest), settings.calibration == "auto"
        usual &= not settings.from_response and settings.norm == "empirical"
        if (
            settings.calibration in ("permutation", "wild")
            or (spec.errors.dependent or robust and not usual)
            or (spec.family and not spec.family.counts)
            or (self._many_rare and not self.can_downdate)
        ):
            return min(self._width, _ALONE)
        if spec.family:
            return min(self._width, _SCORED)
        return min(self._width, _BATCHED) if robust or self._many_rare else self._width

    @cached_property
    def incomplete(self) -> IncompleteTest:
        spec, null, test = self.complete.spec, self.complete.null, self.complete.test
        errors = spec.errors if isinstance(test, RobustTest) else None
        given = self.job.model_options.get("domain") is not None
        return IncompleteTest(spec.design, null, spec.unit_sigma, test.settings, errors, given)
