"""Quick factorisations through Gram matrices, each with a check or a range in which it is accurate."""

import numpy as np
from scipy.linalg import lapack

from ..._types import Array

# Above this many rows, passes over the rows cost more than all else, and Householder's QR most of all.
TALL = 5000


def gram_root(gram: Array, norms: Array | None = None, *, least: float) -> Array | None:
    """Return R of the columns' QR from their Gram matrix, or None if they are nearly dependent.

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
    """Return an orthonormal basis of the columns: Q of their QR, up to signs."""
    for _ in range(2 * (len(columns) > TALL)):  # a second round mends what the first one lost
        gram = columns.T @ columns
        if (root := gram_root(gram, least=1e-9)) is None:
            break
        columns = columns @ np.linalg.inv(root)
        if gram_root(gram, least=1e-3) is not None:
            return columns
    return np.linalg.qr(columns)[0]


def triangle_of(columns: Array) -> Array:
    """Return R of the columns' QR, up to signs."""
    root = (
        gram_root(columns.T @ columns, least=1e-4) if len(columns) > 2 * columns.shape[1] else None
    )
    return np.asarray(np.linalg.qr(columns, mode="r")) if root is None else root


def side_by_side(*blocks: Array) -> Array:
    """np.hstack, but a column at a time: a transposing copy of a long table is ten times as slow."""
    if len(filled := [block for block in blocks if block.size]) == 1:
        return filled[0]
    if len(blocks[0]) <= TALL:
        return np.hstack(blocks)
    joined = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=joined)
