"""Frames: a few orthonormal n-vectors that span every function a model can fit.

A frame is never stored as a matrix. `reduce` gives the coordinates of the columns of an n × B
array and `expand` goes back, both in O(n). All vectors are already multiplied by √weight.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._limits import batches
from .._types import Array

# Rows per step of a pass over the data: the work arrays then stay in cache.
_PASS_ROWS = 16_384


class Frame(Protocol):
    n: int
    size: int

    def reduce(self, vectors: Array) -> Array: ...

    def expand(self, coordinates: Array) -> Array: ...


def weighted(values: Array, root_w: Array | None) -> Array:
    """The columns of `values` times √weight."""
    return values if root_w is None else values * root_w[:, None]


class GroupFrame:
    """One vector for each distinct x."""

    def __init__(self, group: Array, size: int, root_w: Array | None) -> None:
        self.n, self.size = group.size, size
        entries = np.ones(self.n) if root_w is None else root_w
        self.norms = np.sqrt(np.bincount(group, entries**2, size))
        self._matrix = sparse.csr_array(
            (entries / self.norms[group], group, np.arange(self.n + 1)), shape=(self.n, size)
        )

    def reduce(self, vectors: Array) -> Array:
        return self._matrix.T @ vectors

    def expand(self, coordinates: Array) -> Array:
        return self._matrix @ coordinates


class CellFrame:
    """Orthonormal polynomials of degree below `width` on each cell between two knots.

    `cell` is each row's cell and `local` its place there, in [-1, 1].
    """

    def __init__(
        self, cell: Array, local: Array, cells: int, width: int, root_w: Array | None
    ) -> None:
        self.n = cell.size
        self._cell, self._local, self._root_w = cell, local, root_w
        self._cells, self._width = cells, width
        moments = self._moments(None if root_w is None else root_w**2, 2 * width - 1)
        powers = np.arange(width)
        values, vectors = np.linalg.eigh(moments[:, powers[:, None] + powers])
        # A cell with few distinct x supports fewer polynomials.
        self._kept = values > 1e-9 * values[:, -1:]
        roots = np.sqrt(np.where(self._kept, values, 1.0))[:, :, None]
        self._from_moments = vectors.transpose(0, 2, 1) / roots
        self.from_coefficients = vectors.transpose(0, 2, 1) * roots
        self.size = int(self._kept.sum())

    def select(self, per_cell: Array) -> Array:
        """Flatten a (cell, polynomial, column) array to frame coordinates."""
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

    def _powers(self, rows: slice) -> sparse.csr_array:
        local = self._local[rows]
        entries = np.vander(local, self._width, increasing=True)
        columns = self._cell[rows].astype(np.intp)[:, None] * self._width + np.arange(self._width)
        starts = self._width * np.arange(local.size + 1)
        shape = (local.size, self._cells * self._width)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)

    def reduce(self, vectors: Array) -> Array:
        vectors = weighted(vectors, self._root_w)
        if vectors.shape[1] == 1:
            sums = self._moments(vectors[:, 0], self._width)
        else:
            sums = np.zeros((self._cells * self._width, vectors.shape[1]))
            for rows in batches(self.n, 1, _PASS_ROWS):
                sums += self._powers(rows).T @ vectors[rows]
        return self.select(self._from_moments @ sums.reshape(self._cells, self._width, -1))

    def expand(self, coordinates: Array) -> Array:
        per_cell = np.zeros((self._cells, self._width, coordinates.shape[1]))
        per_cell[self._kept] = coordinates
        coefficients = self._from_moments.transpose(0, 2, 1) @ per_cell
        coefficients = coefficients.reshape(self._cells * self._width, -1)
        vectors = np.empty((self.n, coordinates.shape[1]))
        for rows in batches(self.n, 1, _PASS_ROWS):
            vectors[rows] = self._powers(rows) @ coefficients
        return weighted(vectors, self._root_w)


class ExtendedFrame:
    """A frame widened to hold some more columns, such as covariates."""

    def __init__(self, frame: Frame, columns: Array) -> None:
        self.n, self._inner = frame.n, frame
        norms = np.linalg.norm(columns, axis=0)
        outside = self._outside(columns / np.where(norms > 0, norms, 1.0))
        vectors, values, _ = np.linalg.svd(outside, full_matrices=False)
        vectors = vectors[:, values > 1e-10][:, : frame.n - frame.size]
        if vectors.shape[1]:
            # A short remainder has lost its orthogonality to rounding, so project it again.
            vectors = np.linalg.qr(self._outside(self._outside(vectors)))[0]
        self._added = vectors
        self.size = frame.size + vectors.shape[1]
        # The columns' own coordinates, refined once: a frame's weakest vectors are not quite unit.
        self.coordinates = self.reduce(columns)
        self.coordinates += self.reduce(columns - self.expand(self.coordinates))

    def _outside(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - self._inner.expand(self._inner.reduce(vectors))
        return vectors

    def reduce(self, vectors: Array) -> Array:
        return np.vstack([self._inner.reduce(vectors), self._added.T @ vectors])

    def expand(self, coordinates: Array) -> Array:
        inner = self._inner.size
        return self._inner.expand(coordinates[:inner]) + self._added @ coordinates[inner:]
