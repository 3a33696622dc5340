"""The singular values of a large matrix whose first few dwarf the rest, in a third of an SVD's time.

A Gram matrix's errors are relative to its largest eigenvalue, so the first directions are found by
subspace iteration and taken out before it is formed.
"""

import numpy as np

from ..._types import Array
from .symmetric import Image, Vectors, eigenpairs

DEFLATED = 24
# A cubic spline's directions gain two digits a round in a block of this size.
_BLOCK, _MOST_ROUNDS = 96, 12


class Joined(Vectors):
    """The columns of `head`, then those of `tail`, cleared of what rounding left of the head in them."""

    def __init__(self, head: Array, tail: Vectors) -> None:
        self._head, self._tail = head, tail

    def _cleared(self, columns: Array) -> Array:
        return columns - self._head @ (self._head.T @ columns)

    def __matmul__(self, coordinates: Array) -> Array:
        own, others = np.split(coordinates, [DEFLATED])
        return self._head @ own + self._cleared(self._tail @ others)

    def along(self, columns: Array) -> Array:
        return np.vstack([self._head.T @ columns, self._tail.along(self._cleared(columns))])

    def first(self, count: int | None) -> Array:
        others = self._tail.first(None if count is None else max(count - DEFLATED, 0))
        return np.hstack([self._head[:, :count], self._cleared(others)])


def _first_triples(matrix: Array) -> tuple[Array, Array, Array] | None:
    image = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], _BLOCK))
    for _ in range(_MOST_ROUNDS):
        block = np.linalg.qr(image)[0]
        right, sizes, turn = np.linalg.svd(matrix.T @ block, full_matrices=False)
        left, sizes, image = block @ turn[:DEFLATED].T, sizes[:DEFLATED], matrix @ right
        missed = np.linalg.norm(image[:, :DEFLATED] - left * sizes, axis=0)
        if np.all(missed <= 1e-10 * sizes + 1e-14 * sizes[0]):
            return left, sizes, right[:, :DEFLATED]
    return None


def deflated_svd(matrix: Array, least: float) -> tuple[Array, Vectors, Vectors] | None:
    """The squared values above `least`, and the left and right vectors. None if they do not separate."""
    if min(matrix.shape) < 2 * _BLOCK or (first := _first_triples(matrix)) is None:
        return None
    left, sizes, right = first
    rest, wide = matrix - (left * sizes) @ right.T, len(matrix) <= matrix.shape[1]
    rest = rest.T if wide else rest
    floor = max(least, 1e-28 * sizes[0] ** 2)
    values, own = eigenpairs(rest.T @ rest, 1e-13, floor)
    if not values.size or values[0] > sizes[-1] ** 2:
        return None
    tails = (own, Image(rest, own, values))[:: 1 if wide else -1]
    return np.append(sizes**2, values), Joined(left, tails[0]), Joined(right, tails[1])
