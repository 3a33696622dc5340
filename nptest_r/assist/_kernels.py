"""assist's kernels, under its names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from .._core.terms import spline_kernels as kernels
from .._errors import InputError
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
        values = np.asarray(points, dtype=float).ravel()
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
    points = np.asarray(values, dtype=float)
    points = points.reshape(len(points), -1)
    if points.shape[1] > 2:
        raise InputError("Thin-plate kernels take one row for each point, in one or two columns.")
    return points


def tp_pseudo(s: Any, t: Any = None) -> Array:
    """The order-2 thin-plate radial function: r³ in one dimension and r² log r² in two."""
    first = _points(s)
    squares = cdist(first, first if t is None else _points(t), "sqeuclidean")
    return squares**1.5 if first.shape[1] == 1 else xlogy(squares, squares)


def tp(s: Any) -> Array:
    """`tp_pseudo` among the points s, with the linear polynomials projected out, over n."""
    points = _points(s)
    plane = np.column_stack([np.ones(len(points)), points])
    outside = np.eye(len(points)) - plane @ np.linalg.pinv(plane)
    return outside @ tp_pseudo(points) @ outside / len(points)
