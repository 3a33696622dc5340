"""A subspace with a factor's effects taken out."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from ..._types import Array
from ..response.levels import AbsorbedFactor
from .subspaces import ALL, PiecewiseRows, Subspace

# A direction that keeps less of its squared length lies among the factor's effects.
_ABSORBED = 1e-9


class AbsorbedSpace(Subspace):
    """The span of what is left of the `inner` vectors once each level's mean is subtracted."""

    def __init__(self, inner: PiecewiseRows, levels: AbsorbedFactor) -> None:
        self.n, self.levels, self._inner = inner.n, levels, inner
        self.sums: Any = inner.along(levels.indicators)
        if sparse.issparse(self.sums) and 3 * self.sums.nnz > levels.count * inner.size:
            self.sums = self.sums.toarray()
        gram = -levels.gram(self.sums)
        gram.flat[:: inner.size + 1] += 1
        packed, pivots, self.size, _ = lapack.dpstrf(gram.T, tol=_ABSORBED, overwrite_a=True)
        self._triangle = np.asfortranarray(packed[: self.size, : self.size])  # its upper half
        self._kept, self._dropped = np.split(pivots - 1, [self.size])
        self._beside = packed[: self.size, self.size :]

    def carried(self, coordinates: Array) -> Array:
        """Convert coordinates in the inner subspace to those of what the factor leaves of the vectors."""
        carried = blas.dtrmm(
            1.0, self._triangle, coordinates[self._kept].T, 1, trans_a=1, overwrite_b=1
        ).T
        return (
            carried + self._beside @ coordinates[self._dropped] if self._dropped.size else carried
        )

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
