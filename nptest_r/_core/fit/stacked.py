"""`Leading`, for responses that each have a design of their own, all of one shape."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from .leading import Leading


class StackedLeading(Leading):
    """`columns` and `eigenvalues` have the response first. It serves the variance and the sandwich."""

    @property
    def n(self) -> int:
        return self.columns.shape[1]

    @property
    def largest_share(self) -> Any:
        """[response, 1]."""
        return np.max(
            self.columns[..., self.fixed : self.fixed + 1] ** 2, axis=(1, 2), initial=0.0
        )[:, None]

    def first(self, count: int) -> Leading:
        columns = self.columns[..., : self.fixed + count]
        return replace(self, columns=columns, eigenvalues=self.eigenvalues[:, :count])

    def cases(self, which: Array | slice) -> Leading:
        return replace(self, columns=self.columns[which], eigenvalues=self.eigenvalues[which])

    def along(self, vectors: Array) -> Array:
        return (vectors[:, None] @ self.columns)[:, 0]

    def combined(self, coefficients: Array, power: int = 1) -> Array:
        columns = self.columns if power == 1 else self.columns**power
        return (columns @ coefficients[..., None])[..., 0]

    def grams(self, weights: Array) -> Array:
        return self.columns.swapaxes(1, 2) @ (weights[..., None] * self.columns)

    def weighted_grams(self, weights: Array, residuals: Array) -> Array:
        both = np.concatenate([self.columns, residuals[..., None]], axis=2)
        return both.swapaxes(1, 2) @ (weights[..., None] * both)

    def diagonals(self, turn: Array, gains: Array) -> Array:
        return gains @ ((self.columns @ turn) ** 2).swapaxes(1, 2)
