"""assist's kernels, under its names."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_count
from .._core.terms import spline_kernels as kernels
from .._errors import InputError
from .._input.columns import float_array, unmasked
from .._mirrors.thin_plate import ThinPlate, radial
from .._types import Array
from ..storage import Stored

_FAMILIES = {
    "unit": (kernels.polynomial_spline, 0.0, 1.0),
    "anchored": (kernels.anchored_spline, 0.0, np.inf),
    "periodic": (kernels.periodic_spline, -np.inf, np.inf),
}


@dataclass(frozen=True)
class SplineKernel(Stored, kind="ssr kernel"):
    """One of assist's spline kernels. ``kernel(s, t)`` is the matrix R(sᵢ, tⱼ); t defaults to s.

    Examples
    --------
    >>> import nptest_r as npt
    >>> npt.assist.linear2([1.0, 3.0])
    array([[1., 1.],
           [1., 3.]])
    """

    name: str
    family: str
    m: int

    def __call__(self, s: Any, t: Any = None) -> Array:
        return self.values(self.checked(s)[:, None], self.checked(s if t is None else t))

    def values(self, s: Array, t: Array) -> Array:
        return _FAMILIES[self.family][0](s, t, self.m)

    def checked(self, points: Any) -> Array:
        values = float_array(points).ravel()
        _, low, high = _FAMILIES[self.family]
        outside = ~(np.isfinite(values) & (values >= low) & (values <= high))
        if outside.any():
            raise InputError(
                f"{self.name} is defined on [{low:g}, {high:g}] but was given {values[outside][0]:g}."
                " Fit with scale=True, and predict within the range of the data."
            )
        return values


linear, cubic, quintic, septic = (
    SplineKernel(name, "unit", m)
    for m, name in enumerate(("linear", "cubic", "quintic", "septic"), 1)
)
linear2, cubic2, quintic2, septic2 = (
    SplineKernel(f"{kernel.name}2", "anchored", kernel.m)
    for kernel in (linear, cubic, quintic, septic)
)
periodic = SplineKernel("periodic", "periodic", 2)
BY_NAME = {
    kernel.name: kernel
    for kernel in (linear, cubic, quintic, septic, linear2, cubic2, quintic2, septic2, periodic)
}


def _points(values: Any) -> Array:
    points = float_array(values)
    points = points.reshape(len(points), -1)
    if points.shape[1] > 2 or np.isnan(points).any():
        raise InputError(
            "Thin-plate kernels take one complete row for each point, in one or two columns."
        )
    return points


def radial_scale(dimension: int, order: int) -> float:
    """assist's radial function, ±r^k or ±r^k log r², over the one with its constant."""
    apart = np.sqrt(np.e / dimension) * np.ones(dimension)
    return float(np.exp(order - dimension / 2) / abs(radial(apart, 0 * apart, order)))


def tp_pseudo(s: Any, t: Any = None, *, order: int = 2) -> Array:
    """The thin-plate radial function. At order 2 it is r³ in one dimension and r² log r² in two."""
    first, second = _points(s), _points(s if t is None else t)
    if first.shape[1] != second.shape[1] or 2 * require_count("order", order) <= first.shape[1]:
        raise InputError("s and t need the same number of columns, which is below twice the order.")
    return radial_scale(first.shape[1], order) * radial(first[:, None], second, order)


def tp(s: Any, *, order: int = 2) -> Array:
    """`tp_pseudo` among the points s, with the polynomials below the order projected out, over n."""
    points, matrix = _points(s), tp_pseudo(s, order=order)
    plane = ThinPlate(points, order).monomials(points)
    outside = np.eye(len(points)) - plane @ np.linalg.pinv(plane)
    return outside @ matrix @ outside / len(points)


def shrink0(x: Any, y: Any = None) -> Array:
    """1 where xᵢ and yⱼ are the same level, and otherwise 0; y defaults to x."""
    first, second = (np.asarray(unmasked(v), dtype=object) for v in (x, x if y is None else y))
    if first.ndim != 1 or second.ndim != 1 or pd.isna(first).any() or pd.isna(second).any():
        raise InputError("shrink0 and shrink1 take vectors of levels, with no missing values.")
    return (first[:, None] == second) * 1.0


def shrink1(x: Any, y: Any = None) -> Array:
    """`shrink0` less one over the number of levels in x, which shrinks towards the mean."""
    return shrink0(x, y) - 1 / len(set(x))


def kron(x: Any, y: Any = None) -> Array:
    """The products xᵢyⱼ. With several columns, their sum over the columns."""
    first, second = (float_array(v) for v in (x, x if y is None else y))
    if first.ndim not in (1, 2) or second.ndim != first.ndim or first.shape[1:] != second.shape[1:]:
        raise InputError("kron takes vectors, or matrices with the same number of columns.")
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T


def rk_prod(x: Any, *others: Any) -> Array:
    """The elementwise product of kernel matrices. A vector stands for its `kron`."""
    matrices = [float_array(v) if np.ndim(v) == 2 else kron(v) for v in (x, *others)]
    if len(shapes := {matrix.shape for matrix in matrices}) > 1:
        raise InputError(f"rk_prod needs matrices of one shape; got {sorted(shapes)}.")
    return np.asarray(prod(matrices))
