"""Kernel ridge regression as a design (section 4.2)."""

from itertools import combinations_with_replacement
from math import exp, log, sqrt

import numpy as np
from scipy.optimize import brentq

from .._errors import InputError
from .._limits import batches
from .._types import Array
from .design import Basis, Design
from .features import FeatureMap, Kernel, framed, require_room

_CANDIDATES = 5000


def ridge_lam(eigenvalues: Array, n: float, M: float, zeta: float = 1.0) -> float:
    """The solution of (4.4): Σ s² / λ² = ζ²n² / 16M."""
    target = zeta * n / (4 * sqrt(M))

    def excess(u: float) -> float:
        s = eigenvalues / (eigenvalues + exp(u))
        return log(s @ s) / 2 - u - log(target)

    high = log(sqrt(eigenvalues.size) / target) + 1
    return exp(brentq(excess, min(high, log(eigenvalues.max())) - 40, high))


def greedy_centres(kernel: Kernel, x: Array, rank: int) -> tuple[Array, bool]:
    """Rows picked by pivoted Cholesky, and whether they span the kernel to rounding error.

    The candidates are spread over the sorted rows, so the order of the data does not matter.
    """
    spread = np.linspace(0, len(x) - 1, min(len(x), max(_CANDIDATES, 2 * rank))).astype(np.intp)
    candidates = x[np.lexsort(x.T[::-1])[spread]]
    left = kernel.diagonal(candidates).copy()
    negligible, chosen = 1e-13 * left.max(), []
    factor = np.zeros((rank, len(candidates)))
    for step in range(rank):
        pivot = int(left.argmax())
        if left[pivot] <= negligible:
            break
        column = kernel.matrix(candidates, candidates[[pivot]])[:, 0]
        factor[step] = (column - factor[:step, pivot] @ factor[:step]) / sqrt(left[pivot])
        left -= factor[step] ** 2
        chosen.append(pivot)
    if not chosen:
        raise InputError("The kernel is zero or negative on its diagonal. Check its definition.")
    return candidates[chosen], bool(left.max() <= negligible)


class RidgeBasis:
    def __init__(self, kernel: Kernel, x: Array, root_w: Array | None, rank: int) -> None:
        dense = rank >= len(x)
        centres, self.complete = (x, True) if dense else greedy_centres(kernel, x, rank)
        self._map = FeatureMap(kernel, centres)
        if not self._map.size:
            raise InputError("The kernel is zero at every row. Check its definition.")
        self.frame, self.features = framed(self._map.at_centres if dense else self._map(x), root_w)
        self.built_in = np.zeros((self.frame.size, 0))

    def _parts(self, x: Array) -> list[Array]:
        return [x[rows] for rows in batches(len(x), 2 * self._map.size)] or [x]

    def evaluate(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        return np.vstack([self._map(part) @ coefficients for part in self._parts(x)])

    def squared_norms(self, x: Array, coefficients: Array, derivative: int = 0) -> Array:
        return np.concatenate(
            [np.sum((self._map(part) @ coefficients) ** 2, axis=1) for part in self._parts(x)]
        )

    def unresolved_variance(self, x: Array, derivative: int = 0) -> Array:
        return np.concatenate(
            [self._map.unresolved_variance(part, self._map(part)) for part in self._parts(x)]
        )


class RidgeDesign(Design):
    order = 0

    def __init__(
        self,
        x: Array,
        root_w: Array | None,
        covariates: Array,
        covariate_names: tuple[str, ...],
        *,
        kernel: Kernel,
        rank: int,
    ) -> None:
        super().__init__(x, root_w, covariates, covariate_names)
        self._kernel, self.largest_size = kernel, min(rank, self.n)
        require_room(
            self.n, self.largest_size, 1, "Pass a smaller rank=, with a kernel given as a function."
        )

    def _build_basis(self, size: int) -> Basis:
        return RidgeBasis(self._kernel, self.x, self.root_w, size)

    def size_for(self, df: float) -> int:
        return self.largest_size

    def polynomials(self, x: Array, degree: int) -> Array:
        if degree < 1:
            return np.ones((len(x), degree + 1))
        spread = self.x.std(axis=0)
        standard = (x - self.x.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        monomials = (
            standard[:, list(factors)].prod(axis=1)
            for power in range(degree + 1)
            for factors in combinations_with_replacement(range(x.shape[1]), power)
        )
        return np.column_stack(list(monomials))

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        return ridge_lam(eigenvalues, self.n, exponents[0], radius**2)
