"""A factor whose effects are taken out as means, so that it needs no columns."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._limits import batches
from ..._types import Array


class AbsorbedFactor:
    """The levels of an absorbed factor, given by each row's code.

    Its methods take vectors that are whitened by the `weights`. The constant is left to the curve.
    """

    def __init__(self, codes: Array, count: int, weights: Array | None) -> None:
        self.codes, self.count, self.lost = codes, count, count - 1  # degrees of freedom
        self.weights = np.ones(codes.size) if weights is None else weights
        self.totals = np.bincount(codes, self.weights, count)
        self._shares = np.sqrt(self.totals / self.totals.sum())

    @property
    def are_small(self) -> bool:
        """Whether they average so few rows that each one's mean mixes its rows' variances."""
        return 20 * self.lost > self.codes.size

    def under(self, weights: Array | None) -> "AbsorbedFactor":
        return AbsorbedFactor(self.codes, self.count, weights)

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """A column for each level: its indicator, whitened and scaled to length one."""
        entries, rows = np.sqrt(self.weights / self.totals[self.codes]), self.codes.size
        return sparse.csr_array((entries, self.codes, np.arange(rows + 1)), (rows, self.count))

    def contrasts(self, along: Array) -> Array:
        """Coordinates along the `indicators`, less those of the constant."""
        return along - np.outer(self._shares, self._shares @ along)

    def spread(self, along: Array, rows: Any = slice(None)) -> Array:
        """The vectors that have those contrasts."""
        return self.indicators.data[rows, None] * self.contrasts(along)[self.codes[rows]]

    def within(self, vectors: Array) -> Array:
        """Subtract each level's mean, but keep the overall mean."""
        return vectors - self.spread(self.indicators.T @ vectors)

    def gram(self, along: Any) -> Array:
        """What `within` takes from a Gram matrix, given the columns' coordinates, dense or sparse."""
        if not sparse.issparse(along):
            along = self.contrasts(along)
            return along.T @ along
        constant, gram = self._shares @ along, np.zeros((along.shape[1],) * 2)
        for some in batches(self.count, along.shape[1], 500_000):
            part = along[some]
            # A sparse product takes about 200 times as long for each pair of entries.
            if 200 * np.sum(np.diff(part.indptr) ** 2.0) < part.shape[0] * gram.size:
                gram += (part.T @ part).toarray()
            else:
                part = part.toarray()
                gram += part.T @ part
        return gram - np.outer(constant, constant)

    @cached_property
    def leverage(self) -> Array:
        return self.indicators.data**2 - self.weights / self.totals.sum()
