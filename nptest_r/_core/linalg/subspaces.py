"""Subspaces: a few orthonormal n-vectors that span every whitened function a model can fit.

They are never stored as a matrix. `reduce` gives the coordinates of the columns of an n × B array
and `expand` goes back, to all `rows` or to some, both in O(n).
"""

from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance

# Rows per step of a pass over the data: the work arrays then stay in cache.
_PASS_ROWS = 16_384
ALL = slice(None)


class Subspace(Protocol):
    n: int
    size: int

    def reduce(self, vectors: Array) -> Array: ...

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array: ...


class WholeSpace:
    def __init__(self, n: int) -> None:
        self.n = self.size = n

    def reduce(self, vectors: Array) -> Array:
        return vectors

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        return coordinates[rows]


class ColumnSpace:
    """An orthonormal basis of a tall matrix's columns, kept as combinations of them."""

    def __init__(self, features: Array, covariance: Covariance) -> None:
        self.n, self._features, self._whiten = len(features), features, covariance.whiten
        gram = np.zeros((features.shape[1],) * 2)
        for rows in batches(*features.shape):
            part = covariance.whiten(features[rows], rows)
            gram += part.T @ part
        norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        kept = values > 1e-12 * values.max(initial=0.0)
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
        self._combinations = vectors / roots / norms[:, None]
        self.coordinates = roots[:, None] * vectors.T * norms
        self.size = roots.size

    def reduce(self, vectors: Array) -> Array:
        return self._combinations.T @ (self._whiten(vectors).T @ self._features).T

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        return self._whiten(self._features[rows] @ (self._combinations @ coordinates), rows)


def spanned(features: Array, covariance: Covariance) -> tuple[Subspace, Array]:
    """A subspace for the features, and their coordinates in it."""
    if len(features) <= max(2 * features.shape[1], 500):
        return WholeSpace(len(features)), covariance.whiten(features)
    space = ColumnSpace(features, covariance)
    return space, space.coordinates


class StepSpace:
    """One vector for each distinct x."""

    def __init__(self, group: Array, size: int, covariance: Covariance) -> None:
        self.n, self.size = group.size, size
        entries = covariance.whiten(np.ones((self.n, 1)))[:, 0]
        self.norms = np.sqrt(np.bincount(group, entries**2, size))
        self._matrix = sparse.csr_array(
            (entries / self.norms[group], group, np.arange(self.n + 1)), shape=(self.n, size)
        )

    def reduce(self, vectors: Array) -> Array:
        return self._matrix.T @ vectors

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        return (self._matrix if isinstance(rows, slice) else self._matrix[rows]) @ coordinates


class CellSpace:
    """Orthonormal polynomials of degree below `width` on each cell between two knots.

    `cell` is each row's cell and `local` its place there, in [-1, 1].
    """

    def __init__(
        self, cell: Array, local: Array, cells: int, width: int, covariance: Covariance
    ) -> None:
        self.n = cell.size
        self._cell, self._local, self._whiten = cell, local, covariance.whiten
        self._cells, self._width = cells, width
        moments = self._moments(covariance.weights, 2 * width - 1)
        powers = np.arange(width)
        values, vectors = np.linalg.eigh(moments[:, powers[:, None] + powers])
        # A cell with few distinct x supports fewer polynomials.
        self._kept = values > 1e-9 * values[:, -1:]
        roots = np.sqrt(np.where(self._kept, values, 1.0))[:, :, None]
        self._from_moments = vectors.transpose(0, 2, 1) / roots
        self.from_coefficients = vectors.transpose(0, 2, 1) * roots
        self.size = int(self._kept.sum())

    def select(self, per_cell: Array) -> Array:
        """Flatten a (cell, polynomial, column) array to coordinates."""
        if self._kept.all():
            return per_cell.reshape(self.size, -1)
        return per_cell[self._kept]

    def _moments(self, values: Array | None, count: int) -> Array:
        sums = np.zeros((count, self._cells))
        for rows in batches(self.n, 1, _PASS_ROWS):
            cell, local = self._cell[rows].astype(np.intp), self._local[rows]
            term = np.ones(local.size) if values is None else values[rows].copy()
            for power in range(count):
                sums[power] += np.bincount(cell, term, self._cells)
                term *= local
        return sums.T

    def _powers(self, rows: Any) -> sparse.csr_array:
        local = self._local[rows]
        entries = np.vander(local, self._width, increasing=True)
        columns = self._cell[rows].astype(np.intp)[:, None] * self._width + np.arange(self._width)
        starts = self._width * np.arange(local.size + 1)
        shape = (local.size, self._cells * self._width)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)

    def reduce(self, vectors: Array) -> Array:
        vectors = self._whiten(vectors)
        if vectors.shape[1] == 1:
            sums = self._moments(vectors[:, 0], self._width)
        else:
            sums = np.zeros((self._cells * self._width, vectors.shape[1]))
            for rows in batches(self.n, 1, _PASS_ROWS):
                sums += self._powers(rows).T @ vectors[rows]
        return self.select(self._from_moments @ sums.reshape(self._cells, self._width, -1))

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        per_cell = np.zeros((self._cells, self._width, coordinates.shape[1]))
        per_cell[self._kept] = coordinates
        coefficients = self._from_moments.transpose(0, 2, 1) @ per_cell
        coefficients = coefficients.reshape(self._cells * self._width, -1)
        if not isinstance(rows, slice):
            return self._whiten(self._powers(rows) @ coefficients, rows)
        vectors = np.empty((self.n, coordinates.shape[1]))
        for part in batches(self.n, 1, _PASS_ROWS):
            vectors[part] = self._powers(part) @ coefficients
        return self._whiten(vectors)


class ExtendedSpace:
    """A subspace widened to hold some more columns, such as covariates."""

    def __init__(self, subspace: Subspace, columns: Array) -> None:
        self.n, self._inner = subspace.n, subspace
        norms = np.linalg.norm(columns, axis=0)
        outside = self._outside(columns / np.where(norms > 0, norms, 1.0))
        vectors, values, _ = np.linalg.svd(outside, full_matrices=False)
        vectors = vectors[:, values > 1e-10][:, : subspace.n - subspace.size]
        if vectors.shape[1]:
            # A short remainder has lost its orthogonality to rounding, so project it again.
            vectors = np.linalg.qr(self._outside(self._outside(vectors)))[0]
        self._added = vectors
        self.size = subspace.size + vectors.shape[1]
        # The columns' own coordinates, refined once: a subspace's weakest vectors are not quite unit.
        self.coordinates = self.reduce(columns)
        self.coordinates += self.reduce(columns - self.expand(self.coordinates))

    def _outside(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - self._inner.expand(self._inner.reduce(vectors))
        return vectors

    def reduce(self, vectors: Array) -> Array:
        return np.vstack([self._inner.reduce(vectors), self._added.T @ vectors])

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        inner = self._inner.size
        vectors = self._added[rows] @ coordinates[inner:]
        vectors += self._inner.expand(coordinates[:inner], rows)
        return vectors


class DecorrelatedSpace:
    """The image of a subspace under the whitening of correlated errors.

    `root` takes coordinates in the first to coordinates in the second.
    """

    def __init__(self, inner: Subspace, covariance: Covariance) -> None:
        self.n, self.size, self._inner, self._covariance = inner.n, inner.size, inner, covariance
        gram = np.eye(inner.size)
        for part in batches(inner.size, inner.n, 8_000_000):
            white = covariance.decorrelate(inner.expand(gram[:, part]))
            gram[:, part] = inner.reduce(covariance.transposed(white))
        self.root = linalg.cholesky(gram)

    def reduce(self, vectors: Array) -> Array:
        inner = self._inner.reduce(self._covariance.transposed(vectors))
        return linalg.solve_triangular(self.root, inner, "T", check_finite=False)

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        inner = linalg.solve_triangular(self.root, coordinates, check_finite=False)
        return self._covariance.decorrelate(self._inner.expand(inner))[rows]
