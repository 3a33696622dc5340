"""The one spectral solve behind every fit and test.

A model is a set of unpenalised columns plus features Φ whose coefficients carry the penalty
λ‖γ‖². With the columns projected out, ΦΦ'/n has eigenvalues e = 1/ρ, and the smoother shrinks the
response's coordinate along each eigenvector by s = e / (e + λ).
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import linalg

from ..._types import Array
from .subspaces import ExtendedSpace, Subspace

# Eigenvalues from a Gram matrix carry an absolute error of 1e-16 of the largest. They serve for
# λ down to this share of it; below that the features' own SVD is needed.
GRAM_RANGE = 3e-7
_COLLINEAR = 1e-9


class HouseholderQR:
    """An orthogonal matrix whose first columns span `columns`, kept as Householder vectors.

    Sorting rows and pivoting columns keeps it accurate when one x lies far from the rest.
    """

    def __init__(self, columns: Array) -> None:
        self.rank = columns.shape[1]
        self._order = np.argsort(-np.abs(columns).max(axis=1, initial=0.0), kind="stable")
        self._vectors, self._factor = columns, np.zeros((0, 0))
        self.triangle, self._pivots = np.zeros((0, 0)), np.zeros(0, dtype=int)
        if self.rank:
            (packed, tau), upper, pivots = linalg.qr(
                columns[self._order], mode="raw", pivoting=True, check_finite=False
            )
            self.triangle, self._pivots = upper[:, np.argsort(pivots)], pivots
            self._vectors = packed
            for j in range(self.rank):
                packed[:j, j], packed[j : j + 1, j] = 0.0, 1.0
            overlap = self._vectors.T @ self._vectors
            self._factor = np.diag(tau)
            for j in range(1, self.rank):
                self._factor[:j, j] = -tau[j] * self._factor[:j, :j] @ overlap[:j, j]

    def split(self, vectors: Array) -> tuple[Array, Array]:
        """Coordinates inside the span of the columns, and in its complement."""
        turned = vectors[self._order]
        along = self._factor.T @ (self._vectors.T @ turned)
        turned -= self._vectors @ along
        return turned[: self.rank], turned[self.rank :]

    def coefficients(self, inside: Array) -> Array:
        """The combination of the columns that has these coordinates."""
        if not self.rank:
            return inside
        solved = linalg.solve_triangular(self.triangle[:, self._pivots], inside, check_finite=False)
        return solved[np.argsort(self._pivots)]

    def join(self, inside: Array, outside: Array) -> Array:
        """Undo `split`."""
        turned = np.vstack([inside, outside])
        turned -= self._vectors @ (self._factor @ (self._vectors.T @ turned))
        return turned[np.argsort(self._order)]


def independent_columns(columns: Array, given: int = 0) -> Array:
    """Flag each column that adds a direction to those before it. The first `given` always do."""
    kept = np.arange(columns.shape[1]) < given
    if kept.all():
        return kept
    least, start = _COLLINEAR * np.linalg.norm(columns, axis=0), given
    outside = HouseholderQR(columns[:, :given]).split(columns[:, given:])[1]
    while outside.size:
        # The triangle is right up to its first dependent column, so start again past that.
        triangle = np.asarray(np.linalg.qr(outside, mode="r"))
        sizes = np.abs(np.diag(triangle))
        run = int(np.append(sizes > least[start : start + sizes.size], False).argmin())
        kept[start : start + run] = True
        start, outside = start + run + 1, triangle[run:, run + 1 :]
    return kept


def independent_of(columns: Array, given: Array) -> Array:
    """Flag the n-vectors that add a direction to the `given` ones and to those before them."""
    both = np.hstack([given, columns])
    triangle = np.linalg.qr(both / np.maximum(np.linalg.norm(both, axis=0), 1e-300), mode="r")
    return independent_columns(np.asarray(triangle), given.shape[1])[given.shape[1] :]


def sum_of_squares(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)


@dataclass(frozen=True)
class EigenCoordinates:
    """Responses in the eigenbasis, one to a column."""

    fixed: Array  # along the unpenalised columns
    z: Array  # along the eigenvectors
    rest: Array  # sum of squares that no fit can reach
    beyond: Array  # the part of `rest` outside the subspace


@dataclass(frozen=True)
class Spectrum:
    """The eigendecomposition of a model's smoother, which serves every λ and every response."""

    subspace: Subspace
    unpenalised: HouseholderQR
    eigenvalues: Array  # decreasing
    vectors: Array  # the eigenvectors, in coordinates orthogonal to the unpenalised columns
    overlap: Array  # the features' coordinates along the unpenalised columns
    loadings: Array  # the eigenvectors as combinations of the features, of unit length
    precise: bool  # True if it is from an SVD, and False if from a Gram matrix

    @property
    def least_lam(self) -> float:
        """The smallest λ at which it is accurate."""
        return 0.0 if self.precise else GRAM_RANGE * float(self.eigenvalues[0])

    @property
    def n(self) -> int:
        return self.subspace.n

    @property
    def p(self) -> int:
        return self.unpenalised.rank

    @property
    def spare(self) -> int:
        """The number of dimensions that no fit can reach."""
        return self.n - self.free - self.eigenvalues.size

    @property
    def free(self) -> int:
        """The unpenalised degrees of freedom: `p`, and those of any absorbed factor."""
        return self.p + self.subspace.lost

    def shrinkage(self, lam: float) -> Array:
        return self.eigenvalues / (self.eigenvalues + lam)

    def project(self, vectors: Array) -> tuple[Array, Array]:
        """Return the coordinates along the unpenalised columns, and along the eigenvectors."""
        fixed, penalised = self.unpenalised.split(self.subspace.reduce(vectors))
        return fixed, self.vectors.T @ penalised

    def rotate(self, vectors: Array) -> EigenCoordinates:
        """Return the coordinates as `project` does, and the sums of squares that they leave."""
        vectors = self.subspace.within(vectors)
        coordinates = self.subspace.reduce(vectors)
        fixed, penalised = self.unpenalised.split(coordinates)
        z = self.vectors.T @ penalised
        total = sum_of_squares(vectors)
        beyond = np.zeros(total.size)
        if self.subspace.size < self.n:
            beyond = total - sum_of_squares(coordinates)
            cancelled = beyond < 1e-5 * total
            if cancelled.any():
                remainder = vectors[:, cancelled] - self.subspace.expand(coordinates[:, cancelled])
                beyond[cancelled] = sum_of_squares(remainder)
        rest = beyond
        if not self.precise:
            rest = beyond + sum_of_squares(penalised) - sum_of_squares(z)
        elif z.shape[0] < penalised.shape[0]:
            rest = beyond + sum_of_squares(penalised - self.vectors @ z)
        return EigenCoordinates(fixed, z, rest, beyond)

    def expand(self, fixed: Array, z: Array) -> Array:
        """Return the whitened n-vectors that have these coordinates."""
        return self.subspace.expand(self.unpenalised.join(fixed, self.vectors @ z))

    def coefficients(self, fixed: Array, gamma: Array) -> Array:
        """Stack the unpenalised coefficients, which depend on γ, above γ."""
        return np.vstack([self.unpenalised.coefficients(fixed - self.overlap @ gamma), gamma])


@dataclass(frozen=True)
class ReducedModel:
    """A whitened model in the coordinates of a subspace."""

    subspace: Subspace
    features: Array
    unpenalised: Array

    def extended(self, columns: Array) -> tuple["ReducedModel", Array]:
        """Add these n-vectors as unpenalised columns. Also flag those that add a direction."""
        if not columns.shape[1]:
            return self, np.zeros(0, dtype=bool)
        subspace, given = ExtendedSpace(self.subspace, columns), self.unpenalised.shape[1]
        candidates = np.hstack([subspace.padded(self.unpenalised), subspace.coordinates])
        kept = independent_columns(candidates, given)
        features = subspace.padded(self.features)
        return ReducedModel(subspace, features, candidates[:, kept]), kept[given:]


def _svd_by_gram(matrix: Array, floor: float, least: float) -> tuple[Array, Array, Array]:
    """Return a tall matrix's left vectors, squared singular values and right vectors.

    It takes a third of an SVD's time. Values below `least`, or `floor` times the largest, are dropped.
    """
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    kept = np.flatnonzero(values > max(floor * values.max(initial=0.0), least))[::-1]
    values, right = values[kept], vectors[:, kept]
    return matrix @ (right / np.sqrt(values)), values, right


def decompose(model: ReducedModel, *, precise: bool = True) -> Spectrum:
    """Diagonalise the model's smoother: by an SVD if `precise`, and otherwise by a Gram matrix."""
    subspace, features, unpenalised = (
        model.subspace,
        model.features,
        HouseholderQR(model.unpenalised),
    )
    overlap, projected = unpenalised.split(features)
    rounding = 1e-13 * sqrt(np.median(sum_of_squares(features.T)))
    if precise:
        left, singular, right = np.linalg.svd(projected, full_matrices=False)
        rank = int(np.sum(singular > max(1e-14 * singular.max(initial=0.0), rounding)))
        vectors, values, loadings = left[:, :rank], singular[:rank] ** 2, right[:rank].T
    elif len(projected) > projected.shape[1]:
        vectors, values, loadings = _svd_by_gram(projected, 1e-13, rounding**2)
    else:
        loadings, values, vectors = _svd_by_gram(projected.T, 1e-16, rounding**2)
    return Spectrum(subspace, unpenalised, values / subspace.n, vectors, overlap, loadings, precise)
