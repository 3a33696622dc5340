"""A subspace with a factor's effects taken out."""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._types import Array
from ..response.levels import Levels
from .subspaces import ALL, PiecewiseRows, Subspace

# A direction that keeps less of its squared length lies among the factor's effects.
_ABSORBED = 1e-9


class AbsorbedSpace(Subspace):
    """`root` takes coordinates in the `inner` subspace to those of what the factor leaves of them."""

    def __init__(self, inner: PiecewiseRows, levels: Levels) -> None:
        self.n, self.levels, self._inner = inner.n, levels, inner
        self.sums = inner.along(levels.indicators)
        gram = np.eye(inner.size) - levels.gram(self.sums)
        packed, pivots, self.size, _ = lapack.dpstrf(gram.T, tol=_ABSORBED, overwrite_a=True)
        upper = np.triu(packed[: self.size])
        self._triangle = np.asfortranarray(upper[:, : self.size])
        self._kept, self.root = pivots[: self.size] - 1, upper[:, np.argsort(pivots)]

    def reduce(self, vectors: Array) -> Array:
        assert self.levels
        along = self.levels.contrasts(self.levels.indicators.T @ vectors)
        inner = (self._inner.reduce(vectors) - self.sums.T @ along)[self._kept]
        return linalg.solve_triangular(self._triangle, inner, "T", check_finite=False)

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        assert self.levels
        inner = np.zeros((self._inner.size, coordinates.shape[1]))
        inner[self._kept] = linalg.solve_triangular(self._triangle, coordinates, check_finite=False)
        return self._inner.expand(inner, rows) - self.levels.spread(self.sums @ inner, rows)
