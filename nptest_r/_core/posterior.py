"""A fit at one λ, with Wahba's Bayesian variances.

The prior is flat on the unpenalised coefficients and N(0, σ²/nλ) on each penalised one.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from .._types import Array
from .criteria import Criterion
from .design import Basis
from .spectrum import Rotated, Spectrum


def with_unpenalised(spectrum: Spectrum, fixed: Array, gamma: Array) -> Array:
    """Stack the unpenalised coefficients, which depend on γ, above γ."""
    beta = spectrum.unpenalised.coefficients(fixed - spectrum.overlap @ gamma)
    return np.vstack([beta, gamma])


@dataclass(frozen=True)
class Posterior:
    """Coefficients run: built-in functions, further columns, features. Variances omit σ²."""

    spectrum: Spectrum
    rotated: Rotated
    lam: float

    @property
    def edf(self) -> float:
        return self.spectrum.p + float(self.spectrum.shrinkage(self.lam).sum())

    @property
    def _left(self) -> Array:
        return 1 / (1 + self.spectrum.eigenvalues / self.lam)

    @property
    def df_resid(self) -> float:
        return self.spectrum.spare + float(self._left.sum())

    @property
    def rss(self) -> float:
        return float(self._left**2 @ self.rotated.z[:, 0] ** 2 + self.rotated.rest[0])

    @property
    def penalised_rss(self) -> float:
        return float(self._left @ self.rotated.z[:, 0] ** 2 + self.rotated.rest[0])

    def score(self, criterion: Criterion) -> float:
        e, rotated = self.spectrum.eigenvalues, self.rotated
        return float(criterion.scores(e, rotated.z, rotated.rest, np.array([self.lam]))[0, 0])

    def error_variance(self, criterion: Criterion) -> float:
        """The estimate that goes with the criterion."""
        if criterion.name == "gml":
            return self.penalised_rss / (criterion.n - criterion.p)
        return criterion.variance or self.rss / self.df_resid

    def best_lam(self, criterion: Criterion, within: tuple[float, float] | None = None) -> float:
        rotated = self.rotated
        return criterion.minimise(self.spectrum.eigenvalues, rotated.z, rotated.rest, within)

    @property
    def _loadings(self) -> Array:
        assert self.spectrum.loadings is not None
        return self.spectrum.loadings

    @cached_property
    def mean(self) -> Array:
        e = self.spectrum.eigenvalues[:, None]
        gamma = self._loadings @ (np.sqrt(e / self.spectrum.n) / (e + self.lam) * self.rotated.z)
        return with_unpenalised(self.spectrum, self.rotated.fixed, gamma)

    def fitted(self) -> Array:
        """The fit at the data, times √weight."""
        shrunk = self.spectrum.shrinkage(self.lam)[:, None] * self.rotated.z
        return self.spectrum.expand(self.rotated.fixed, shrunk)

    def root(self) -> Array:
        """A matrix whose outer product is the covariance of the coefficients."""
        spectrum, loadings = self.spectrum, self._loadings
        gamma = loadings / np.sqrt(spectrum.n * (spectrum.eigenvalues + self.lam))
        if loadings.shape[1] < loadings.shape[0]:
            blind = np.eye(loadings.shape[0]) - loadings @ loadings.T
            gamma = np.hstack([gamma, blind / sqrt(spectrum.n * self.lam)])
        gamma = np.hstack([np.zeros((gamma.shape[0], spectrum.p)), gamma])
        return with_unpenalised(spectrum, np.eye(spectrum.p, gamma.shape[1]), gamma)

    def split(self, basis: Basis, coefficients: Array) -> tuple[Array, Array]:
        """The rows that belong to the basis, and those of the further columns."""
        further = np.arange(basis.built_in.shape[1], self.spectrum.p)
        return np.delete(coefficients, further, axis=0), coefficients[further]

    def predict(self, basis: Basis, x: Array, columns: Array, derivative: int = 0) -> Array:
        curve, linear = self.split(basis, self.mean)
        return (basis.evaluate(x, curve, derivative) + columns @ linear)[:, 0]

    def variance(self, basis: Basis, x: Array, columns: Array, derivative: int = 0) -> Array:
        curve, linear = self.split(basis, self.root())
        variance = basis.squared_norms(x, curve, derivative)
        if columns.shape[1]:
            between = 2 * basis.evaluate(x, curve @ linear.T, derivative)
            variance += np.sum(columns * (between + columns @ (linear @ linear.T)), axis=1)
        variance += basis.unresolved_variance(x, derivative) / (self.spectrum.n * self.lam)
        return np.maximum(variance, 0.0)
