"""Quick factorisations through Gram matrices, each with a check or a range in which it is accurate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._types import Array

# Above this many rows, passes over the rows cost more than all else, and Householder's QR most of all.
TALL = 5000
_LAZY_SIZE = 128
# Of a Gram matrix with a unit diagonal. Its root then keeps nine digits.
_LEAST_EIGENVALUE = 1e-6


@dataclass(frozen=True)
class Product:
    """Matrices that are applied in turn, which for a few vectors is cheaper than multiplying them."""

    factors: tuple[Any, ...]

    @property
    def T(self) -> "Product":
        return Product(tuple(factor.T for factor in reversed(self.factors)))

    def __matmul__(self, columns: Array) -> Array:
        for factor in reversed(self.factors):
            columns = factor @ columns
        return columns

    def first(self, count: int | None) -> Array:
        """That many of its columns."""
        return Product(self.factors[:-1]) @ self.factors[-1][:, :count]


@dataclass(frozen=True)
class _Reflectors:
    """The orthogonal factor of a reduction to tridiagonal form. It leaves the first row alone."""

    packed: Array
    tau: Array
    transposed: bool = False

    @property
    def T(self) -> "_Reflectors":
        return _Reflectors(self.packed, self.tau, not self.transposed)

    def __matmul__(self, columns: Array) -> Array:
        if not columns.size:
            return columns
        work = columns.shape[1] if columns.shape[1] < 4 else 64 * columns.shape[1] + 4160
        way = "T" if self.transposed else "N"
        turned = lapack.dormqr("L", way, self.packed, self.tau, columns[1:], work)[0]
        return np.vstack([columns[:1], turned])


def eigenpairs(matrix: Array, floor: float, least: float) -> tuple[Array, tuple[Any, ...]]:
    """Eigenvalues above `least` and `floor` times the largest, decreasing; and their vectors' factors."""
    before: tuple[Any, ...] = ()
    if len(matrix) < _LAZY_SIZE or not hasattr(lapack, "dstevd"):  # new in SciPy 1.16
        values, vectors = np.linalg.eigh(matrix)
    else:
        packed, diagonal, beside, tau, _ = lapack.dsytrd(matrix.T, lower=1, lwork=32 * len(matrix))
        values, vectors, failed = lapack.dstevd(diagonal, beside)
        if failed:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        before = (_Reflectors(np.asfortranarray(packed[1:, :-1]), tau),)
    kept = np.flatnonzero(values > max(floor * values.max(initial=0.0), least))[::-1]
    return values[kept], (*before, vectors[:, kept])


def gram_root(
    gram: Array, norms: Array | None = None, least: float = _LEAST_EIGENVALUE
) -> Array | None:
    """The columns' QR triangle, or None if they are too nearly dependent for a Gram matrix.

    If it is a difference of two, `norms` are those that the columns had before.
    """
    norms = np.sqrt(np.maximum(np.diag(gram), 0.0)) if norms is None else norms
    if not gram.size or not norms.all() or not np.isfinite(gram).all():
        return None
    scaled = gram / norms / norms[:, None]
    if np.linalg.eigvalsh(scaled)[0] < least:
        return None
    return np.linalg.cholesky(scaled).T * norms


def orthonormal(columns: Array) -> Array:
    """The Q of QR, up to signs."""
    if len(columns) > TALL and (root := gram_root(columns.T @ columns, least=1e-3)) is not None:
        return columns @ np.linalg.inv(root)
    return np.linalg.qr(columns)[0]
