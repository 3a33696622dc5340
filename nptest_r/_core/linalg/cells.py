"""The subspaces of splines: steps at the distinct x, and polynomials between knots."""

from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance
from .subspaces import ALL, PiecewiseRows

# Rows per step of a pass over the data: the work arrays then stay in cache.
_PASS_ROWS = 16_384


class StepSpace(PiecewiseRows):
    """The span of the whitened indicators of the distinct x. `group` numbers each row's x."""

    def __init__(self, group: Array, size: int, covariance: Covariance) -> None:
        self.n, self.size = group.size, size
        entries = covariance.whiten(np.ones((self.n, 1)))[:, 0]
        self.norms = np.sqrt(np.bincount(group, entries**2, size))
        self._group, self._entries = group, entries / self.norms[group]

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        parts = self._entries, self._group, np.arange(self.n + 1)
        return sparse.csr_array(parts, shape=(self.n, self.size))

    def reduce(self, vectors: Array) -> Array:
        return self._matrix.T @ vectors

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        vectors = coordinates[self._group[rows]]
        vectors *= self._entries[rows, None]
        return vectors

    def gram(self, coordinates: Array, weights: Array) -> Array:
        sums = np.bincount(self._group, weights * self._entries**2, self.size)
        return coordinates.T * sums @ coordinates

    def forms(self, coordinates: Array, matrix: Array) -> Array:
        return np.sum(coordinates @ matrix * coordinates, axis=1)[self._group] * self._entries**2

    def along(self, columns: sparse.csr_array) -> sparse.csr_array:
        return columns.T.tocsr() @ self._matrix


class CellSpace(PiecewiseRows):
    """Orthonormal polynomials of degree below `width` on each cell between two knots.

    `cell` is each row's cell and `local` its place there, in [-1, 1].
    """

    def __init__(
        self, cell: Array, local: Array, cells: int, width: int, covariance: Covariance
    ) -> None:
        self.n = cell.size
        self._cell, self._local, self._whiten = cell, local, covariance.whiten
        self._cells, self._width, self._weights = cells, width, covariance.weights
        self.forget()
        self._degrees = np.add.outer(np.arange(width), np.arange(width))
        values, vectors = np.linalg.eigh(
            self._moments(self._weights, 2 * width - 1)[:, self._degrees]
        )
        # A cell with few distinct x supports fewer polynomials.
        self._kept = values > 1e-9 * values[:, -1:]
        roots = np.sqrt(np.where(self._kept, values, 1.0))[:, :, None]
        self._from_moments = vectors.transpose(0, 2, 1) / roots
        self.from_coefficients = vectors.transpose(0, 2, 1) * roots
        self.size = int(self._kept.sum())

    def forget(self) -> None:
        self._last = np.zeros(0), np.zeros(0)

    def select(self, per_cell: Array) -> Array:
        """Flatten a (cell, polynomial, column) array to coordinates."""
        if self._kept.all():
            return per_cell.reshape(self.size, -1)
        return per_cell[self._kept]

    def _moments(self, values: Array | None, count: int) -> Array:
        """Sum values × local^power within each cell, for `count` powers. None stands for ones."""
        sums = np.zeros((count, self._cells))
        for rows in batches(self.n, 1, _PASS_ROWS):
            cell, local = self._cell[rows].astype(np.intp), self._local[rows]
            term = None if values is None else values[rows]
            for power in range(count):
                if power:
                    term = local if term is None else term * local
                sums[power] += np.bincount(cell, term, self._cells)
        return sums.T

    def _polynomial(self, coefficients: Array) -> Array:
        """Evaluate at every row the piecewise polynomial whose coefficients are [cell, power]."""
        values, by_power = np.empty(self.n), np.ascontiguousarray(coefficients.T[::-1])
        for rows in batches(self.n, 1, _PASS_ROWS):
            cell, local, part = self._cell[rows].astype(np.intp), self._local[rows], values[rows]
            by_power[0].take(cell, out=part, mode="clip")
            for lower in by_power[1:]:
                part *= local
                part += lower.take(cell, mode="clip")
        return values

    def _powers(self, rows: Any, factors: Array | float = 1.0) -> sparse.csr_array:
        """Return these rows of the design matrix, times their `factors`. Its columns are cells and powers."""
        local, width = self._local[rows], self._width
        entries, columns = np.empty((local.size, width)), np.empty((local.size, width), np.int32)
        entries[:, :1] = factors
        columns[:, 0] = self._cell[rows].astype(np.int32) * width
        for power in range(1, width):
            np.multiply(entries[:, power - 1], local, out=entries[:, power])
            np.add(columns[:, 0], power, out=columns[:, power])
        starts = np.arange(0, columns.size + 1, width, dtype=np.int32)
        shape = (local.size, self._cells * width)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)

    def _coefficients(self, coordinates: Array) -> Array:
        """Convert coordinates to the coefficients of powers, as [cell, power, column]."""
        per_cell = np.zeros((self._cells, self._width, coordinates.shape[1]))
        per_cell[self._kept] = coordinates
        return self._from_moments.transpose(0, 2, 1) @ per_cell

    def reduce(self, vectors: Array) -> Array:
        if vectors.shape[1] != 1:
            return self.reduce_once(vectors)
        # A test, its notes and its effect size all start from the same response.
        last, coordinates = self._last
        if not (np.array_equal(last[:9], vectors[:9]) and np.array_equal(last, vectors)):
            self._last = vectors.copy(), (coordinates := self.reduce_once(vectors))
        return coordinates.copy()

    def reduce_once(self, vectors: Array, weights: Array | None = None) -> Array:
        if vectors.shape[1] == 1:
            white = self._whiten(vectors)[:, 0]
            sums = self._moments(white if weights is None else weights * white, self._width)
        else:
            factors = self._whiten(np.ones((self.n, 1)) if weights is None else weights[:, None])
            sums = np.zeros((self._cells * self._width, vectors.shape[1]))
            for rows in batches(self.n, 1, _PASS_ROWS):
                sums += self._powers(rows, factors[rows]).T @ vectors[rows]
        return self.select(self._from_moments @ sums.reshape(self._cells, self._width, -1))

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        coefficients = self._coefficients(coordinates)
        stacked = coefficients.reshape(self._cells * self._width, -1)
        if not isinstance(rows, slice):
            return self._whiten(self._powers(rows) @ stacked, rows)
        if coordinates.shape[1] == 1:
            return self._whiten(self._polynomial(coefficients[..., 0])[:, None])
        vectors = np.empty((self.n, coordinates.shape[1]))
        for part in batches(self.n, 1, _PASS_ROWS):
            vectors[part] = self._powers(part) @ stacked
        return self._whiten(vectors)

    def gram(self, coordinates: Array, weights: Array) -> Array:
        weights = weights if self._weights is None else weights * self._weights
        moments = self._moments(weights, 2 * self._width - 1)[:, self._degrees]
        coefficients = self._coefficients(coordinates)
        return np.tensordot(coefficients, moments @ coefficients, ((0, 1), (0, 1)))

    def forms(self, coordinates: Array, matrix: Array) -> Array:
        coefficients = self._coefficients(coordinates)
        products = coefficients @ matrix @ coefficients.transpose(0, 2, 1)
        by_degree = self._degrees[..., None] == np.arange(2 * self._width - 1)
        forms = self._polynomial(np.tensordot(products, by_degree, 2))
        return forms if self._weights is None else forms * self._weights

    def along(self, columns: sparse.csr_array) -> Any:
        entries = columns.data if self._weights is None else columns.data * np.sqrt(self._weights)
        cells, count = self._cells, columns.shape[1]
        if count * cells <= 2 * self.n:
            pairs = self._cell.astype(np.intp) * count + columns.indices
            terms = accumulate([entries, *[self._local] * (self._width - 1)], np.multiply)
            sums = [np.bincount(pairs, term, count * cells).reshape(cells, count) for term in terms]
            return self.select(self._from_moments @ np.stack(sums, axis=1)).T
        members = sparse.csr_array(
            (entries, columns.indices, columns.indptr), columns.shape
        ).T.tocsr()
        blocks = self._from_moments.transpose(0, 2, 1), np.arange(cells), np.arange(cells + 1)
        turn, parts = sparse.bsr_array(blocks).tocsr()[:, np.flatnonzero(self._kept)], []
        for some in batches(count, -(-self.n // count), _PASS_ROWS):
            own = members[some]
            picks = sparse.csr_array(
                (own.data, np.arange(own.nnz, dtype=own.indptr.dtype), own.indptr)
            )
            parts.append(picks @ self._powers(own.indices) @ turn)
        return sparse.vstack(parts, "csr")
