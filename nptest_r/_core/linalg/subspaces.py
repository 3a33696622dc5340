"""Subspaces: a few orthonormal n-vectors that span every whitened function a model can fit.

They are never stored as a matrix. `reduce` gives the coordinates of the columns of an n × B array
and `expand` goes back, to all `rows` or to some, both in O(n).
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._limits import batches
from ..._types import Array
from ..response.covariance import Covariance
from ..response.levels import AbsorbedFactor
from .symmetric import gram_root

ALL = slice(None)
# If this share of every combination of some columns lies outside a subspace, nine digits survive.
_LEAST_OUTSIDE = 1e-6


class Subspace(ABC):
    n: int
    size: int
    levels: AbsorbedFactor | None = (
        None  # a factor whose effects lie outside it, and outside the residuals
    )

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
    """A subspace in which each row loads on only a few coordinates, as a spline's rows do.

    Weighted products of any number of its vectors then take one pass over the rows.
    """

    def reduce_once(self, vectors: Array, weights: Array | None = None) -> Array:
        """`reduce` of the vectors times any weights. They are not worth remembering."""
        return self.reduce(vectors if weights is None else weights[:, None] * vectors)

    @abstractmethod
    def gram(self, coordinates: Array, weights: Array) -> Array:
        """C'WC, for the columns C with these coordinates."""

    @abstractmethod
    def forms(self, coordinates: Array, matrix: Array) -> Array:
        """The diagonal of CMC'."""

    @abstractmethod
    def along(self, columns: sparse.csr_array) -> Any:
        """Return the transpose of `reduce` for a factor's weighted indicators, dense or sparse."""


class WholeSpace(Subspace):
    """All n-vectors. Each is its own coordinates."""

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


class ExtendedSpace(Subspace):
    """A subspace widened to hold some more columns, such as covariates.

    The added vectors are (`dense` − its part in the inner subspace) @ turn, and are never formed.
    """

    def __init__(self, subspace: Subspace, columns: Array) -> None:
        self.n, self.inner, self.levels = subspace.n, subspace, subspace.levels
        if self.levels:
            before, columns = np.linalg.norm(columns, axis=0), self.within(columns)
            columns *= np.linalg.norm(columns, axis=0) > 1e-9 * before  # else it is rounding error
        if not self._in_one_pass(columns):
            self._carefully(columns)
        self.size = len(self.coordinates)

    def _in_one_pass(self, columns: Array) -> bool:
        inside, gram = self.inner.reduce(columns), columns.T @ columns
        root = gram_root(gram - inside.T @ inside, np.sqrt(np.diag(gram)), least=_LEAST_OUTSIDE)
        if root is not None:
            self.dense, self._inside, self._turn = columns, inside, np.linalg.inv(root)
            self.coordinates = np.vstack([inside, root])
        return root is not None

    def _carefully(self, columns: Array) -> None:
        norms = np.linalg.norm(columns, axis=0)
        outside = self._outside(columns / np.where(norms > 0, norms, 1.0))
        vectors, values, _ = np.linalg.svd(outside, full_matrices=False)
        vectors = vectors[:, values > 1e-10][:, : self.n - self.lost - self.inner.size]
        if vectors.shape[1]:
            # A short remainder has lost its orthogonality to rounding, so project it again.
            vectors = np.linalg.qr(self._outside(self._outside(self.within(vectors))))[0]
        count = vectors.shape[1]
        self.dense, self._inside, self._turn = (
            vectors,
            np.zeros((self.inner.size, count)),
            np.eye(count),
        )
        # The columns' own coordinates, refined once: a subspace's weakest vectors are not quite unit.
        self.coordinates = self.reduce(columns)
        self.coordinates += self.reduce(columns - self.expand(self.coordinates))

    def _outside(self, vectors: Array) -> Array:
        for _ in range(2):
            vectors = vectors - self.inner.expand(self.inner.reduce(vectors))
        return vectors

    def reduce(self, vectors: Array) -> Array:
        inner = self.inner.reduce(vectors)
        return np.vstack([inner, self._turn.T @ (self.dense.T @ vectors - self._inside.T @ inner)])

    def padded(self, coordinates: Array) -> Array:
        """From those in a subspace that this one extends."""
        return np.pad(coordinates, ((0, self.size - len(coordinates)), (0, 0)))

    def parts(self, coordinates: Array) -> tuple[Array, Array]:
        """The same vectors, as coordinates in the inner subspace and combinations of `dense`."""
        mix = self._turn @ coordinates[self.inner.size :]
        return coordinates[: self.inner.size] - self._inside @ mix, mix

    def expand(self, coordinates: Array, rows: Any = ALL) -> Array:
        inner, mix = self.parts(coordinates)
        vectors = self.dense[rows] @ mix
        vectors += self.inner.expand(inner, rows)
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
