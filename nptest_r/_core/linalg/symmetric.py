"""Quick factorisations through Gram matrices, each with a check or a range in which it is accurate."""

import numpy as np
from scipy.linalg import lapack

from ..._types import Array

# Above this many rows, passes over the rows cost more than all else, and Householder's QR most of all.
TALL = 5000
_LAZY_SIZE, _KEPT = 128, 48


class Vectors:
    """Orthonormal columns. After a reduction to tridiagonal form they are left as a product, with its
    `reflectors` first, since most callers apply them to only a few vectors."""

    def __init__(self, matrix: Array, reflectors: tuple[Array, Array] | None = None) -> None:
        self._matrix, self._reflectors, self._first = matrix, reflectors, matrix[:, :0]

    def _reflected(self, columns: Array, way: str) -> Array:
        if self._reflectors is None or not columns.size:
            return columns
        work = columns.shape[1] if columns.shape[1] < 4 else 64 * columns.shape[1] + 4160
        return np.vstack(
            [columns[:1], lapack.dormqr("L", way, *self._reflectors, columns[1:], work)[0]]
        )

    def __matmul__(self, coordinates: Array) -> Array:
        return self._reflected(self._matrix @ coordinates, "N")

    def along(self, columns: Array) -> Array:
        """The transpose, times the columns."""
        return self._matrix.T @ self._reflected(columns, "T")

    def first(self, count: int | None) -> Array:
        if count is None or count > _KEPT:
            return self._reflected(self._matrix[:, :count], "N")
        if not self._first.size:
            self._first = self._reflected(self._matrix[:, :_KEPT], "N")
        return self._first[:, :count]


class Image(Vectors):
    """The singular vectors on a matrix's other side."""

    def __init__(self, matrix: Array, vectors: Vectors, eigenvalues: Array) -> None:
        self._matrix, self._vectors, self._singular = matrix, vectors, np.sqrt(eigenvalues)[:, None]

    def __matmul__(self, coordinates: Array) -> Array:
        return self._matrix @ (self._vectors @ (coordinates / self._singular))

    def along(self, columns: Array) -> Array:
        return self._vectors.along(self._matrix.T @ columns) / self._singular

    def first(self, count: int | None) -> Array:
        return self._matrix @ self._vectors.first(count) / self._singular[:count].T


def eigenpairs(matrix: Array, floor: float, least: float) -> tuple[Array, Vectors]:
    """Those above `least` and `floor` times the largest, in decreasing order. Overwrites the matrix."""
    reflectors = None
    if len(matrix) < _LAZY_SIZE or not hasattr(lapack, "dstevd"):  # new in SciPy 1.16
        values, vectors = np.linalg.eigh(matrix)
    else:
        packed, diagonal, beside, tau, _ = lapack.dsytrd(
            matrix.T, lower=1, lwork=12 * len(matrix), overwrite_a=True
        )
        values, vectors, failed = lapack.dstevd(diagonal, beside)
        if failed:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        reflectors = np.asfortranarray(packed[1:, :-1]), tau
    rank = np.count_nonzero(values > max(floor * values.max(initial=0.0), least))
    return values[::-1][:rank].copy(), Vectors(
        np.asfortranarray(vectors[:, ::-1][:, :rank]), reflectors
    )


def gram_root(gram: Array, norms: Array | None = None, *, least: float) -> Array | None:
    """The columns' QR triangle, or None if they are too nearly dependent for a Gram matrix.

    `least` bounds its eigenvalues, with a unit diagonal: at 1e-6 the root keeps nine digits.
    If it is a difference of two, `norms` are those that the columns had before.
    """
    norms = np.sqrt(np.maximum(np.diag(gram), 0.0)) if norms is None else norms
    if not gram.size or not norms.all() or not np.isfinite(gram).all():
        return None
    scaled = gram / norms / norms[:, None]
    if lapack.dpotrf(scaled - least * np.eye(len(gram)))[1]:
        return None
    return np.linalg.cholesky(scaled).T * norms


def orthonormal(columns: Array) -> Array:
    """The Q of QR, up to signs."""
    for _ in range(2 * (len(columns) > TALL)):  # a second round mends what the first one lost
        gram = columns.T @ columns
        if (root := gram_root(gram, least=1e-9)) is None:
            break
        columns = columns @ np.linalg.inv(root)
        if gram_root(gram, least=1e-3) is not None:
            return columns
    return np.linalg.qr(columns)[0]


def triangle_of(columns: Array) -> Array:
    """The R of QR, up to signs."""
    root = (
        gram_root(columns.T @ columns, least=1e-4) if len(columns) > 2 * columns.shape[1] else None
    )
    return np.asarray(np.linalg.qr(columns, mode="r")) if root is None else root


def side_by_side(*blocks: Array) -> Array:
    """np.hstack, but a column at a time: a transposing copy of a long table is ten times as slow."""
    if len(blocks[0]) <= TALL:
        return np.hstack(blocks)
    joined = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=joined)
