"""The errors' covariance, up to the factor σ². Whitened, every model is one with equal errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array
from .correlation import Correlation


@dataclass(frozen=True, eq=False)
class Covariance:
    """Errors with variances σ² / `weights`, and then each of the `correlations` in turn."""

    weights: Array | None = None
    correlations: tuple[Correlation, ...] = ()
    # In a survey: the σ² at which these weights would give the design's variance to a smooth curve.
    design_variance: float | None = None

    @cached_property
    def _root(self) -> Array | None:
        return None if self.weights is None else np.sqrt(self.weights)[:, None]

    @property
    def independent(self) -> "Covariance":
        return Covariance(self.weights) if self.correlations else self

    def row_weights(self, n: int) -> Array:
        return np.ones(n) if self.weights is None else self.weights

    def whiten(self, columns: Array, rows: Any = slice(None)) -> Array:
        """Independent errors may be whitened a few `rows` at a time."""
        return self.decorrelate(columns if self._root is None else columns * self._root[rows])

    def unwhiten(self, columns: Array) -> Array:
        assert not self.correlations
        return columns if self._root is None else columns / self._root

    def decorrelate(self, columns: Array) -> Array:
        for correlation in self.correlations:
            columns = correlation.whiten(columns)
        return columns

    def solved(self, columns: Array) -> Array:
        """The covariance's inverse times the columns."""
        return Covariance(self.weights).whiten(self.transposed(self.whiten(columns)))

    def transposed(self, columns: Array) -> Array:
        """The transpose of `decorrelate`."""
        for correlation in reversed(self.correlations):
            columns = correlation.transposed(columns)
        return columns
