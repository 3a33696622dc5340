"""The one spectral solve behind every fit and test.

A model is a set of unpenalised columns plus features Φ whose coefficients carry the penalty
λ‖γ‖². With the columns projected out, ΦΦ'/n has eigenvalues e = 1/ρ, and the smoother shrinks the
response's coordinate along each eigenvector by s = e / (e + λ).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import linalg

from ..._limits import batches
from ..._types import Array
from .deflation import DEFLATED, deflated_svd
from .ordering import median
from .subspaces import ExtendedSpace, Subspace
from .symmetric import Image, Vectors, eigenpairs

# Eigenvalues from a Gram matrix carry an absolute error of 1e-16 of the largest. They serve for
# λ down to this share of it; below that the features' own SVD is needed.
GRAM_RANGE = 3e-7
_DEFLATED_RANGE = (
    1e-9  # so rough a smoother is itself only a copy of the exact one, to fewer digits
)
_COLLINEAR = 1e-9
# A Gram matrix may be projected, instead of the features, if that leaves this share of its trace.
_LEAST_LEFT, _QUICK_ROWS = 0.05, 150


class Reflection:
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
        for rows in batches(len(turned), turned.shape[1], 8192):  # small temporaries stay in cache
            turned[rows] -= self._vectors[rows] @ along
        return turned[: self.rank], turned[self.rank :]

    def coefficients(self, inside: Array) -> Array:
        """The combination of the columns that has these coordinates."""
        if not self.rank:
            return inside
        solved = linalg.solve_triangular(self.triangle[:, self._pivots], inside, check_finite=False)
        return solved[np.argsort(self._pivots)]

    def join(self, inside: Array, outside: Array) -> Array:
        turned = np.vstack([inside, outside])
        turned -= self._vectors @ (self._factor @ (self._vectors.T @ turned))
        return turned[np.argsort(self._order)]


def independent_columns(columns: Array, given: int = 0) -> Array:
    """Flag each column that adds a direction to those before it. The first `given` always do."""
    kept = np.arange(columns.shape[1]) < given
    if kept.all():
        return kept
    least, start = _COLLINEAR * np.linalg.norm(columns, axis=0), given
    outside = Reflection(columns[:, :given]).split(columns[:, given:])[1]
    while outside.size:
        # The triangle is right up to its first dependent column, so start again past that.
        triangle = np.asarray(np.linalg.qr(outside, mode="r"))
        sizes = np.abs(np.diag(triangle))
        run = int(np.append(sizes > least[start : start + sizes.size], False).argmin())
        kept[start : start + run] = True
        start, outside = start + run + 1, triangle[run:, run + 1 :]
    return kept


def independent_of(columns: Array, given: Array) -> Array:
    """Which of these n-vectors add a direction to the `given` ones and to those before them."""
    both = np.hstack([given, columns])
    triangle = np.linalg.qr(both / np.maximum(np.linalg.norm(both, axis=0), 1e-300), mode="r")
    return independent_columns(np.asarray(triangle), given.shape[1])[given.shape[1] :]


def sum_of_squares(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)


@dataclass(frozen=True)
class Rotated:
    """Responses in the eigenbasis, one to a column."""

    fixed: Array  # along the unpenalised columns
    z: Array  # along the eigenvectors
    rest: Array  # sum of squares that no fit can reach
    beyond: Array  # the part of `rest` outside the subspace


@dataclass(frozen=True)
class Spectrum:
    subspace: Subspace
    unpenalised: Reflection
    eigenvalues: Array  # decreasing
    vectors: Vectors
    overlap: Array  # the features' coordinates along the unpenalised columns
    loadings: Vectors  # the eigenvectors among the features
    precise: bool  # if not, it is from a Gram matrix
    deflated: int = 0  # how many directions were taken out of that

    @property
    def gram_scale(self) -> float:
        """The eigenvalue to which a Gram matrix's errors are relative."""
        return float(self.eigenvalues[self.deflated])

    @property
    def least_lam(self) -> float:
        """The smallest that it serves."""
        return (
            0.0
            if self.precise
            else (_DEFLATED_RANGE if self.deflated else GRAM_RANGE) * self.gram_scale
        )

    @property
    def n(self) -> int:
        return self.subspace.n

    @property
    def p(self) -> int:
        return self.unpenalised.rank

    @property
    def spare(self) -> int:
        """Dimensions that no fit can reach."""
        return self.n - self.free - self.eigenvalues.size

    @property
    def free(self) -> int:
        """The unpenalised degrees of freedom: `p`, and those of any absorbed factor."""
        return self.p + self.subspace.lost

    def shrinkage(self, lam: float) -> Array:
        return self.eigenvalues / (self.eigenvalues + lam)

    def project(self, vectors: Array) -> tuple[Array, Array]:
        """`rotate` without the sums of squares."""
        fixed, penalised = self.unpenalised.split(self.subspace.reduce(vectors))
        return fixed, self.vectors.along(penalised)

    def rotate(self, vectors: Array) -> Rotated:
        vectors = self.subspace.within(vectors)
        coordinates = self.subspace.reduce(vectors)
        fixed, penalised = self.unpenalised.split(coordinates)
        z = self.vectors.along(penalised)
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
        return Rotated(fixed, z, rest, beyond)

    def expand(self, fixed: Array, z: Array) -> Array:
        return self.subspace.expand(self.unpenalised.join(fixed, self.vectors @ z))

    def coefficients(self, fixed: Array, gamma: Array) -> Array:
        """Stack the unpenalised coefficients, which depend on γ, above γ."""
        return np.vstack([self.unpenalised.coefficients(fixed - self.overlap @ gamma), gamma])


@dataclass(frozen=True)
class Reduced:
    """A whitened model in the coordinates of a subspace."""

    subspace: Subspace
    features: Array
    unpenalised: Array
    quick_gram: Callable[[bool], Array | None] = lambda of_rows: None  # before any rows of zeros

    def extended(self, columns: Array) -> tuple["Reduced", Array]:
        """With these n-vectors unpenalised too, and which of them added a direction."""
        if not columns.shape[1]:
            return self, np.zeros(0, dtype=bool)
        subspace, given = ExtendedSpace(self.subspace, columns), self.unpenalised.shape[1]
        candidates = np.hstack([subspace.padded(self.unpenalised), subspace.coordinates])
        kept = independent_columns(candidates, given)
        features = subspace.padded(self.features)
        return Reduced(subspace, features, candidates[:, kept], self.quick_gram), kept[given:]


def _projected_gram(
    model: Reduced, unpenalised: Reflection, overlap: Array, projected: Array, of_rows: bool
) -> Array:
    gram = model.quick_gram(of_rows) if len(projected) > _QUICK_ROWS else None
    if gram is not None and np.vdot(overlap, overlap) < (1 - _LEAST_LEFT) * gram.trace():
        if not of_rows:
            gram -= overlap.T @ overlap
            return gram
        gram = np.pad(gram, (0, added)) if (added := len(model.features) - len(gram)) else gram
        return unpenalised.split(unpenalised.split(gram)[1].T)[1]
    return projected @ projected.T if of_rows else projected.T @ projected


def decompose(model: Reduced, *, precise: bool = True, deflate: bool = False) -> Spectrum:
    """To `deflate` takes a Gram matrix's range several decades further."""
    subspace, features, unpenalised = model.subspace, model.features, Reflection(model.unpenalised)
    overlap, projected = unpenalised.split(features)
    rounding = 1e-13 * sqrt(median(np.einsum("ij,ij->i", features, features)))
    if deflate and not precise and (found := deflated_svd(projected, rounding**2)):
        values, vectors, loadings = found
        return Spectrum(
            subspace, unpenalised, values / subspace.n, vectors, overlap, loadings, False, DEFLATED
        )
    if precise:
        left, singular, right = np.linalg.svd(projected, full_matrices=False)
        rank = int(np.sum(singular > max(1e-14 * singular.max(initial=0.0), rounding)))
        values = singular[:rank] ** 2
        vectors, loadings = Vectors(left[:, :rank]), Vectors(right[:rank].T)
    else:
        wide = len(projected) <= projected.shape[1]
        gram = _projected_gram(model, unpenalised, overlap, projected, wide)
        values, own = eigenpairs(gram, 1e-16 if wide else 1e-13, rounding**2)
        image = Image(projected.T if wide else projected, own, values)
        vectors, loadings = (own, image) if wide else (image, own)
    return Spectrum(subspace, unpenalised, values / subspace.n, vectors, overlap, loadings, precise)
