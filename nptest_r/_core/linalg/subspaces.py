"""Subspaces: a few orthonormal n-vectors that span every whitened function a model can fit.

They are never stored as a matrix. `reduce` gives the coordinates of the columns of an n × B array
and `expand` goes back, to all `rows` or to some, both in O(n).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance
from ..response.levels import Levels
from .symmetric import TALL, gram_root

# Rows per step of a pass over the data: the work arrays then stay in cache.
_PASS_ROWS = 16_384
ALL = slice(None)


class Subspace(ABC):
    n: int
    size: int
    levels: Levels | None = None  # a factor whose effects lie outside it, and outside the residuals

    @abstractmethod
    def reduce(self, vectors: Array) -> Array: ...

    @abstractmethod
    def expand(self, coordinates: Array, rows: Any = ALL) -> Array: ...

    @property
    def lost(self) -> int:
        return self.levels.lost if self.levels else 0

    def forget(self) -> None:  # noqa: B027
        """Free what it remembers of the last response."""

    def within(self, vectors: Array) -> Array:
        return self.levels.within(vectors) if self.levels else vectors


class PiecewiseRows(Subspace):
    """Each row has only a few coordinates, so these too take one pass whatever the columns."""

    @abstractmethod
    def gram(self, coordinates: Array, weights: Array | None) -> Array:
        """C'WC, for the columns C with these coordinates."""

    @abstractmethod
    def forms(self, coordinates: Array, matrix: Array) -> Array:
        """The diagonal of CMC'."""

    @abstractmethod
    def along(self, columns: sparse.csr_array) -> sparse.csr_array:
        """The transpose of `reduce`, for columns of which each row has one positive entry."""


class WholeSpace(Subspace):
    def __init__(self, n: int) -> None:
        self.n = self.size = n

    def reduce(self, vectors: Array) -> Array:
        return vectors

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        return coordinates[rows]


class ColumnSpace(Subspace):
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


class StepSpace(PiecewiseRows):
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

    def gram(self, coordinates: Array, weights: Array | None) -> Array:
        if weights is None:
            return coordinates.T @ coordinates
        sums = np.bincount(self._matrix.indices, weights * self._matrix.data**2, self.size)
        return coordinates.T * sums @ coordinates

    def forms(self, coordinates: Array, matrix: Array) -> Array:
        forms = np.sum(coordinates @ matrix * coordinates, axis=1)
        return forms[self._matrix.indices] * self._matrix.data**2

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
        """At every row, from [cell, power]."""
        values, by_power = np.empty(self.n), np.ascontiguousarray(coefficients.T[::-1])
        for rows in batches(self.n, 1, _PASS_ROWS):
            cell, local, part = self._cell[rows].astype(np.intp), self._local[rows], values[rows]
            by_power[0].take(cell, out=part, mode="clip")
            for lower in by_power[1:]:
                part *= local
                part += lower.take(cell, mode="clip")
        return values

    def _powers(self, rows: Any) -> sparse.csr_array:
        local, width = self._local[rows], self._width
        entries, columns = np.ones((local.size, width)), np.empty((local.size, width), np.int32)
        columns[:, 0] = self._cell[rows].astype(np.int32) * width
        for power in range(1, width):
            np.multiply(entries[:, power - 1], local, out=entries[:, power])
            np.add(columns[:, 0], power, out=columns[:, power])
        starts = np.arange(0, columns.size + 1, width, dtype=np.int32)
        shape = (local.size, self._cells * width)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)

    def _coefficients(self, coordinates: Array) -> Array:
        """[cell, power, column]."""
        per_cell = np.zeros((self._cells, self._width, coordinates.shape[1]))
        per_cell[self._kept] = coordinates
        return self._from_moments.transpose(0, 2, 1) @ per_cell

    def reduce(self, vectors: Array) -> Array:
        vectors = self._whiten(vectors)
        if vectors.shape[1] == 1:
            # A test, its notes and its effect size all start from the same response.
            (last, sums), vector = self._last, vectors[:, 0]
            if not (np.array_equal(last[:9], vector[:9]) and np.array_equal(last, vector)):
                self._last = vector.copy(), (sums := self._moments(vector, self._width))
        else:
            sums = np.zeros((self._cells * self._width, vectors.shape[1]))
            for rows in batches(self.n, 1, _PASS_ROWS):
                sums += self._powers(rows).T @ vectors[rows]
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

    def gram(self, coordinates: Array, weights: Array | None) -> Array:
        if weights is None:
            return coordinates.T @ coordinates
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

    def along(self, columns: sparse.csr_array) -> sparse.csr_array:
        entries = columns.data if self._weights is None else columns.data * np.sqrt(self._weights)
        cells, count = self._cells, columns.shape[1]
        pairs = columns.indices.astype(np.intp) * cells + self._cell
        used = np.arange(count * cells)
        if used.size > 8 * self.n:
            used, pairs = np.unique(pairs, return_inverse=True)
        sums = np.array(
            [
                np.bincount(pairs, term, used.size)
                for term in accumulate([entries, *[self._local] * (self._width - 1)], np.multiply)
            ]
        ).T
        seen = np.flatnonzero(sums[:, 0])
        (column, cell), sums = np.divmod(used[seen], cells), sums[seen]
        values, kept = np.einsum("ijk,ik->ij", self._from_moments[cell], sums), self._kept[cell]
        places = (np.cumsum(self._kept) - 1).reshape(self._kept.shape)[cell]
        starts = np.append(0, np.cumsum(np.bincount(column, kept.sum(axis=1), count))).astype(
            np.intp
        )
        return sparse.csr_array((values[kept], places[kept], starts), (count, self.size))


class ExtendedSpace(Subspace):
    """A subspace widened to hold some more columns, such as covariates."""

    def __init__(self, subspace: Subspace, columns: Array, least: float = 1e-2) -> None:
        """If the share `least` of every combination lies outside, its rounding error is tolerable."""
        self.n, self.inner, self.levels = subspace.n, subspace, subspace.levels
        if self.levels:
            before, columns = np.linalg.norm(columns, axis=0), self.within(columns)
            columns *= np.linalg.norm(columns, axis=0) > 1e-9 * before  # else it is rounding error
        if not (self.n > TALL and self._in_one_pass(columns, least)):
            self._carefully(columns)
        self.size = len(self.coordinates)

    def _in_one_pass(self, columns: Array, least: float) -> bool:
        inside, gram = self.inner.reduce(columns), columns.T @ columns
        root = gram_root(gram - inside.T @ inside, np.sqrt(np.diag(gram)), least)
        if root is not None:
            self._columns, self.coordinates = columns, np.vstack([inside, root])
        return root is not None

    @cached_property
    def added(self) -> Array:
        inside, root = np.split(self.coordinates, [self.inner.size])
        turn = np.linalg.inv(root)
        added = self._columns @ turn
        added -= self.inner.expand(inside @ turn)
        return added

    def _carefully(self, columns: Array) -> None:
        norms = np.linalg.norm(columns, axis=0)
        outside = self._outside(columns / np.where(norms > 0, norms, 1.0))
        vectors, values, _ = np.linalg.svd(outside, full_matrices=False)
        vectors = vectors[:, values > 1e-10][:, : self.n - self.lost - self.inner.size]
        if vectors.shape[1]:
            # A short remainder has lost its orthogonality to rounding, so project it again.
            vectors = np.linalg.qr(self._outside(self._outside(self.within(vectors))))[0]
        self.added = vectors
        # The columns' own coordinates, refined once: a subspace's weakest vectors are not quite unit.
        self.coordinates = self.reduce(columns)
        self.coordinates += self.reduce(columns - self.expand(self.coordinates))

    def _outside(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - self.inner.expand(self.inner.reduce(vectors))
        return vectors

    def reduce(self, vectors: Array) -> Array:
        return np.vstack([self.inner.reduce(vectors), self.added.T @ vectors])

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        inner = self.inner.size
        vectors = self.added[rows] @ coordinates[inner:]
        vectors += self.inner.expand(coordinates[:inner], rows)
        return vectors


class DecorrelatedSpace(Subspace):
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
