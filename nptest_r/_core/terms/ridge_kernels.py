"""The kernels of KernelRidge. Each has `matrix` and `diagonal` on the rows of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, sqrt
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import kve

from ..._errors import InputError
from ..._limits import batches
from ..._types import Array
from ...storage import Stored
from .kernel import Pointwise
from .spline_kernels import polynomial_spline, scaled_bernoulli


@dataclass(frozen=True, eq=False)
class Matern(Stored, kind="matern kernel"):
    """With `nu` infinite, the Gaussian kernel exp(−r²/2)."""

    lengths: Array
    nu: float

    def matrix(self, a: Array, b: Array) -> Array:
        squares = cdist((a - b[0]) / self.lengths, (b - b[0]) / self.lengths, "sqeuclidean")
        if np.isinf(self.nu):
            return np.exp(-squares / 2)
        r = sqrt(2 * self.nu) * np.sqrt(squares)
        if self.nu in (0.5, 1.5, 2.5):
            return np.polyval([1 / 3, 1, 1][int(2.5 - self.nu) :], r) * np.exp(-r)
        r = np.maximum(r, 1e-10)
        size = (1 - self.nu) * log(2) - lgamma(self.nu) + self.nu * np.log(r) - r
        return np.where(squares > 0, np.exp(size) * kve(self.nu, r), 1.0)

    def diagonal(self, a: Array) -> Array:
        return np.ones(len(a))


@dataclass(frozen=True, eq=False)
class Polynomial(Stored, kind="polynomial kernel"):
    centre: Array
    lengths: Array
    coef0: float
    degree: int

    def _standard(self, a: Array) -> Array:
        return (a - self.centre) / self.lengths

    def matrix(self, a: Array, b: Array) -> Array:
        return (self._standard(a) @ self._standard(b).T + self.coef0) ** self.degree

    def diagonal(self, a: Array) -> Array:
        return (np.sum(self._standard(a) ** 2, axis=1) + self.coef0) ** self.degree


@dataclass(frozen=True, eq=False)
class Sobolev(Pointwise, Stored, kind="sobolev kernel"):
    """The product over columns of the kernel of Σ_{j<m} (∫f⁽ʲ⁾)² + ∫(f⁽ᵐ⁾)² on each one's range."""

    low: Array
    span: Array
    m: int

    def _unit(self, a: Array) -> Array:
        unit = (a - self.low) / self.span
        if unit.size and (unit.min() < -1e-12 or unit.max() > 1 + 1e-12):
            raise InputError("The Sobolev kernel is defined only within the range of the data.")
        return unit

    def values(self, s: Array, t: Array) -> Array:
        s, t, value = self._unit(s), self._unit(t), np.ones(1)
        for j in range(s.shape[-1]):
            first, second = s[..., j], t[..., j]
            smooth = sum(
                scaled_bernoulli(k, first) * scaled_bernoulli(k, second) for k in range(self.m)
            )
            value = value * (smooth + polynomial_spline(first, second, self.m))
        return value


def require_symmetric(matrix: Array, what: str) -> None:
    if (
        matrix.shape[0] != matrix.shape[1]
        or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max()
    ):
        raise InputError(f"{what} must be square and symmetric; its shape is {matrix.shape}.")


@dataclass(frozen=True, eq=False)
class FromFunction(Stored, kind="function kernel"):
    function: Callable[[Array, Array], Any]

    def matrix(self, a: Array, b: Array) -> Array:
        values = np.asarray(self.function(a, b), dtype=float)
        if values.shape != (len(a), len(b)) or not np.isfinite(values).all():
            raise InputError(
                "kernel(A, B) must return a finite matrix with a row for each row of A and a column "
                f"for each row of B: shape {(len(a), len(b))}, not {values.shape}."
            )
        if a is b:
            require_symmetric(values, "kernel(A, A)")
        return values

    def diagonal(self, a: Array) -> Array:
        blocks = (a[rows] for rows in batches(len(a), 1, 128))
        return np.concatenate([np.zeros(0), *(np.diag(self.matrix(b, b)) for b in blocks)])


@dataclass(frozen=True, eq=False)
class Precomputed(Stored, kind="precomputed kernel"):
    """A point is its row of kernel values. `columns` are those of the rows that are fitted."""

    rows: Array
    columns: Array

    def matrix(self, a: Array, b: Array) -> Array:
        return a[:, self.columns]

    @cached_property
    def _own_value(self) -> dict[int, float]:
        return {hash(row.tobytes()): row[j] for j, row in enumerate(self.rows)}

    def diagonal(self, a: Array) -> Array:
        try:
            return np.array([self._own_value[hash(row.tobytes())] for row in a])
        except KeyError:
            raise InputError(
                "A standard error at a new point needs K(x, x), which a precomputed kernel does not "
                "give. Use predict, or pass the kernel as a function."
            ) from None
