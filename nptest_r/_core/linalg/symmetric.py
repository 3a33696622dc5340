"""Quick factorisations through Gram matrices, each with a check or a range in which it is accurate."""

import numpy as np
from scipy.linalg import lapack

from ..._types import Array

# Above this many rows, passes over the rows cost more than all else, and Householder's QR most of all.
TALL = 5000


class Vectors:
    """Orthonormal columns. Subclasses leave them as a product, since most callers need only a few."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def __matmul__(self, coordinates: Array) -> Array:
        return self._matrix @ coordinates

    def along(self, columns: Array) -> Array:
        """The transpose, times the columns."""
        return self._matrix.T @ columns

    def first(self, count: int | None) -> Array:
        return self._matrix[:, :count]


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
    """Those above `least` and `floor` times the largest, in decreasing order."""
    values, vectors = np.linalg.eigh(matrix)
    rank = np.count_nonzero(values > max(floor * values.max(initial=0.0), least))
    return values[::-1][:rank].copy(), Vectors(np.asfortranarray(vectors[:, ::-1][:, :rank]))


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
