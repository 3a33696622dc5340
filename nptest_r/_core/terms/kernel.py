"""A sum of kernels as a term: f = Σ c Σₖ θₖ Rₖ(centre, ·), penalised by nλ c'Qc.

Each kernel becomes features whose coefficients carry a plain sum-of-squares penalty.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np

from ..._errors import InputError
from ..._limits import DENSE_KERNEL, FEATURE_VALUES, batches, require_within
from ..._types import Array
from ..linalg.spectrum import independent_columns
from ..linalg.subspaces import spanned
from ..response.covariance import Covariance
from ..theory.bandwidth import ridge_lam
from .term import Basis, Term

# Kernel values computed at once: the work arrays then stay in cache.
_BLOCK_VALUES = 65_536


class Kernel(Protocol):
    """A kernel on the rows of a table."""

    def matrix(self, a: Array, b: Array) -> Array: ...

    def diagonal(self, a: Array) -> Array: ...


class Pointwise(ABC):
    """A kernel given by its values at pairs of rows that broadcast."""

    @abstractmethod
    def values(self, s: Array, t: Array) -> Array: ...

    def matrix(self, a: Array, b: Array) -> Array:
        return self.values(a[:, None], np.asfortranarray(b))

    def diagonal(self, a: Array) -> Array:
        return self.values(a, a)


def positive_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Those of a kernel matrix that stand clear of rounding error."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * abs(values[-1]):
        raise InputError(
            "The kernel is not positive semidefinite: its matrix has eigenvalues from "
            f"{values[0]:.3g} to {values[-1]:.3g}. Check its definition."
        )
    # A negative eigenvalue shows how large the rounding errors are.
    kept = values > max(1e-15 * values[-1], -2 * values[0])
    return values[kept], vectors[:, kept]


class FeatureMap:
    """Φ(x) = K(x, centres) Q^(−1/2), with Q the kernel among the centres (Nyström's map)."""

    def __init__(self, kernel: Kernel, centres: Array) -> None:
        self.kernel, self.centres = kernel, centres
        values, vectors = positive_eigenpairs(kernel.matrix(centres, centres))
        self.at_centres = vectors * np.sqrt(values)
        self._whitener = self.at_centres / values
        self.size = values.size

    def __call__(self, x: Array, out: Array) -> None:
        for rows in batches(len(x), len(self.centres), _BLOCK_VALUES):
            out[rows] = self.kernel.matrix(x[rows], self.centres) @ self._whitener


def require_kernels_fit(rows: int, centres: int, kernels: int, way_out: str) -> None:
    require_within(centres, DENSE_KERNEL, "The side of the dense kernel matrix", way_out)
    require_within(rows * centres * kernels, FEATURE_VALUES, "Rows times basis functions", way_out)


class KernelSum(Term):
    """The features of each kernel, side by side. With no `centres`, every row is one.

    With `whole`, each kernel keeps its whole function space, as in Wahba's Bayesian model. Otherwise
    all kernels share one coefficient for each centre, as in gss's ssanova. The fits are the same if
    every row is a centre; the standard errors are not.
    """

    def __init__(
        self,
        kernels: Sequence[Kernel],
        x: Array,
        centres: Array | None,
        *,
        whole: bool,
        complete: bool = True,
    ) -> None:
        self.x, self.whole, self.all_rows, self.complete = x, whole, centres is None, complete
        centres = x if centres is None else centres
        self.largest_size = len(centres)
        self.maps = [FeatureMap(kernel, centres) for kernel in kernels]
        self.block = np.repeat(np.arange(len(kernels)), [each.size for each in self.maps])
        self.at_centres = np.hstack([each.at_centres for each in self.maps])
        self.traces = self.by_kernel(np.sum(self.at_centres**2, axis=0))
        if not self.traces.all():
            raise InputError(
                "A kernel is zero at every basis row. Check its definition, or use more rows."
            )
        self.stacked = self.at_centres if self.all_rows else self.features(x)

    def features(self, x: Array) -> Array:
        stacked, start = np.empty((len(x), self.block.size)), 0
        for each in self.maps:
            each(x, stacked[:, start : start + each.size])
            start += each.size
        return stacked

    def part(self, kernels: Array) -> "KernelSum":
        """The term of the flagged kernels alone."""
        part, kept = copy(self), kernels[self.block]
        part.__dict__.pop("_reachable", None)
        part.maps = [each for each, flag in zip(self.maps, kernels, strict=True) if flag]
        part.block, part.traces = (np.cumsum(kernels) - 1)[self.block[kept]], self.traces[kernels]
        part.at_centres, part.stacked = self.at_centres[:, kept], self.stacked[:, kept]
        return part

    def by_kernel(self, values: Array) -> Array:
        return np.bincount(self.block, values, len(self.maps))

    @cached_property
    def _reachable(self) -> Array:
        """Spans the stacked coefficients that one c can give, with each kernel at weight one."""
        balanced = self.at_centres / np.sqrt(self.traces[self.block])
        vectors, values, _ = np.linalg.svd(balanced, full_matrices=False)
        return self.at_centres.T @ vectors[:, values > 1e-9 * values[0]]

    def shared_basis(self, theta: Array) -> Array:
        """An orthonormal basis of those coefficients when the kernels have weights `theta`."""
        if len(self.maps) == 1:
            return np.eye(self.block.size)
        return np.linalg.qr(np.sqrt(theta[self.block])[:, None] * self._reachable)[0]

    def basis(self, size: int, covariance: Covariance) -> Basis:
        subspace, features = spanned(self.stacked, covariance)
        nothing, ones = np.zeros((subspace.size, 0)), np.ones(len(self.maps))
        return KernelBasis(subspace, nothing, features, self.complete, self, ones, ones > 0)

    def polynomials(self, x: Array, degree: int) -> Array:
        if degree < 1:
            return np.ones((len(x), degree + 1))
        monomials = self._monomials(x, degree)
        low, high = self.x.min(axis=0), self.x.max(axis=0)
        if not ((self.x == low) | (self.x == high)).all(axis=0).any():
            return monomials
        # A factor's indicators add up to one, and each is its own square.
        own = monomials if x is self.x else self._monomials(self.x, degree)
        return monomials[:, independent_columns(own, 1)]

    def _monomials(self, x: Array, degree: int) -> Array:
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
        return ridge_lam(eigenvalues, len(self.x), exponents[0], radius**2)


@dataclass(eq=False)
class KernelBasis(Basis):
    """The kernels at weights `theta`. Only those flagged in `shown` are evaluated."""

    term: KernelSum
    theta: Array
    shown: Array
    shared: Array | None = None  # from coefficients to stacked ones, where they differ

    def weighted(self, theta: Array) -> "KernelBasis":
        separate = self.term.whole or theta.size == 1
        return replace(
            self, theta=theta, shared=None if separate else self.term.shared_basis(theta)
        )

    def mixed(self, stacked: Array) -> Array:
        """The features at these weights, from the stacked ones."""
        roots = np.sqrt(self.theta[self.term.block])
        return stacked * roots if self.shared is None else stacked @ (roots[:, None] * self.shared)

    def unshared(self, coefficients: Array) -> Array:
        return coefficients if self.shared is None else self.shared @ coefficients

    def _features(self, x: Array, width: int) -> Iterator[tuple[slice, Array]]:
        term = self.term
        for rows in batches(len(x), max(width, term.block.size)):
            yield rows, term.stacked[rows] if x is term.x else term.features(x[rows])

    def blocks(
        self, x: Array, coefficients: Array, derivative: int
    ) -> Iterator[tuple[slice, Array]]:
        roots = np.sqrt(self.theta * self.shown)[self.term.block]
        stacked = roots[:, None] * self.unshared(coefficients)
        return ((rows, block @ stacked) for rows, block in self._features(x, stacked.shape[1]))

    def unresolved_variance(self, x: Array, derivative: int) -> Array:
        term, variance = self.term, np.zeros(len(x))
        if not term.whole or x is term.x and term.all_rows:
            return variance
        for rows, features in self._features(x, 0):
            for k in np.flatnonzero(self.shown):
                resolved = np.sum(features[:, term.block == k] ** 2, axis=1)
                missed = np.maximum(term.maps[k].kernel.diagonal(x[rows]) - resolved, 0.0)
                variance[rows] += self.theta[k] * missed
        return variance
