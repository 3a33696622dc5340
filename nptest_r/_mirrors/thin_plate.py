"""Thin-plate splines in any dimension (Gu 2013, section 4.3).

The radial function E is only conditionally positive definite. With the polynomials of degree below
the order projected out of both its arguments, over a mesh, it is a kernel.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import gamma, pi

import numpy as np
from scipy import linalg

from .._errors import InputError
from .._limits import batches
from .._types import Array
from ..storage import Stored

# The projection costs the mesh's size for each row, and more points than this barely move it.
_MOST_MESH = 3000


def radial(s: Array, t: Array, order: int) -> Array:
    """The fundamental solution of the iterated Laplacian, between points that broadcast."""
    d = s.shape[-1]
    squares = sum((s[..., j] - t[..., j]) ** 2 for j in range(d))
    powers = np.asarray(squares) ** (order - d / 2)
    if d % 2:
        return gamma(d / 2 - order) / (4**order * pi ** (d / 2) * gamma(order)) * powers
    size = 4**order * pi ** (d / 2) * gamma(order) * gamma(order - d / 2 + 1)
    return (-1) ** (d // 2 + order + 1) / size * powers * np.log(np.where(powers > 0, squares, 1.0))


@dataclass(frozen=True, eq=False)
class ThinPlate(Stored, kind="thin plate"):
    """The thin-plate kernel of this order, over a mesh of points.

    It takes `lifted` points: their coordinates, the orthonormal polynomials there, and the mean of E
    with each polynomial.
    """

    mesh: Array
    order: int

    @classmethod
    def over(cls, points: Array, order: int, name: str) -> "ThinPlate":
        if 2 * order <= points.shape[1]:
            raise InputError(
                f"A thin-plate term in {points.shape[1]} dimensions needs a higher order."
            )
        if len(points) > _MOST_MESH:
            spread = np.linspace(0, len(points) - 1, _MOST_MESH).round().astype(int)
            points = points[np.lexsort(points.T)[spread]]
        plate = cls(points, order)
        monomials = plate.monomials(points)
        sizes = np.abs(np.diag(plate._triangle)) * np.sqrt(len(points))
        if len(points) < plate.count or (sizes <= 1e-9 * np.linalg.norm(monomials, axis=0)).any():
            raise InputError(
                f"The points of {name} are too few, or lie on a line, for a thin-plate term of order "
                f"{order}. Use one variable, or a lower order."
            )
        return plate

    @property
    def dimension(self) -> int:
        return self.mesh.shape[1]

    @cached_property
    def _powers(self) -> Array:
        """The exponents of each monomial. That of the first coordinate varies fastest."""
        every = np.array(list(product(range(self.order), repeat=self.dimension)))[:, ::-1]
        return every[every.sum(axis=1) < self.order]

    @property
    def count(self) -> int:
        """The number of polynomials, with the constant."""
        return len(self._powers)

    @property
    def width(self) -> int:
        return self.dimension + 2 * self.count

    def monomials(self, points: Array) -> Array:
        return np.prod((points - self.mesh.mean(axis=0))[:, None] ** self._powers, axis=2)

    @cached_property
    def _triangle(self) -> Array:
        return np.asarray(np.linalg.qr(self.monomials(self.mesh) / np.sqrt(len(self.mesh)), "r"))

    def _polynomials(self, points: Array) -> Array:
        return linalg.solve_triangular(self._triangle, self.monomials(points).T, "T").T

    def _means(self, points: Array) -> Array:
        weights, means = (
            self._polynomials(self.mesh) / len(self.mesh),
            np.empty((len(points), self.count)),
        )
        for rows in batches(len(points), len(self.mesh), 65_536):
            means[rows] = radial(points[rows, None], self.mesh, self.order) @ weights
        return means

    @cached_property
    def _double_means(self) -> Array:
        return self._polynomials(self.mesh).T @ self._means(self.mesh) / len(self.mesh)

    def lifted(self, points: Array) -> Array:
        if not len(points):
            return np.zeros((0, self.width))
        polynomials = self._polynomials(points)
        # Each argument takes half of the term that is in both, so that the kernel has two sums.
        return np.hstack(
            [points, polynomials, self._means(points) - polynomials @ self._double_means / 2]
        )

    def contrasts(self, lifted: Array) -> Array:
        """The polynomials other than the constant."""
        return lifted[..., self.dimension + 1 : self.dimension + self.count]

    def values(self, s: Array, t: Array) -> Array:
        d, count = self.dimension, self.count
        kernel = radial(s[..., :d], t[..., :d], self.order)
        for j in range(d, d + count):
            kernel -= s[..., j] * t[..., j + count] + s[..., j + count] * t[..., j]
        return kernel
