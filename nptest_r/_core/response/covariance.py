"""The errors' covariance, up to the factor σ². Whitened, every model is one with equal errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """Independent errors with variances σ² / `weights`; equal ones if there are no weights."""

    weights: Array | None = None

    @cached_property
    def _root(self) -> Array | None:
        return None if self.weights is None else np.sqrt(self.weights)[:, None]

    def row_weights(self, n: int) -> Array:
        return np.ones(n) if self.weights is None else self.weights

    def whiten(self, columns: Array, rows: slice = slice(None)) -> Array:
        """`columns` may hold only some `rows` of the data."""
        return columns if self._root is None else columns * self._root[rows]

    def unwhiten(self, columns: Array) -> Array:
        return columns if self._root is None else columns / self._root
