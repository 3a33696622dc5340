"""The one fit: a decomposed design and a response at one λ, with Wahba's Bayesian variances.

The prior is flat on the unpenalised coefficients and N(0, σ²/nλ) on each penalised one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np

from ..._types import Array
from ..linalg.spectrum import EigenCoordinates, Spectrum
from .criteria import Criterion
from .design import Decomposition, Design


@dataclass(frozen=True)
class Fit:
    """Coefficients run: built-in functions, covariates, features. Variances omit σ².

    A likelihood fit is the Gaussian fit of its working response, which is then `y`.
    """

    design: Design
    decomposed: Decomposition
    y: Array
    rotated: EigenCoordinates
    lam: float
    widening: Array | None = None  # mixes the leading columns of `roots`

    @classmethod
    def of(cls, design: Design, decomposed: Decomposition, y: Array, lam: float = np.inf) -> "Fit":
        return cls(design, decomposed, y, decomposed.spectrum.rotate(design.whitened(y)), lam)

    @property
    def spectrum(self) -> Spectrum:
        return self.decomposed.spectrum

    @property
    def edf(self) -> float:
        return self.spectrum.free + float(self.spectrum.shrinkage(self.lam).sum())

    @property
    def _left(self) -> Array:
        return 1 / (1 + self.spectrum.eigenvalues / self.lam)

    @property
    def df_resid(self) -> float:
        return self.spectrum.spare + float(self._left.sum())

    @property
    def rss(self) -> float:
        return float(self._left**2 @ self.rotated.z[:, 0] ** 2 + self.rotated.rest[0])

    def score(self, criterion: Criterion) -> float:
        e, rotated = self.spectrum.eigenvalues, self.rotated
        return float(criterion.scores(e, rotated.z, rotated.rest, np.array([self.lam]))[0, 0])

    def error_variance(self, criterion: Criterion) -> float:
        """The estimate that goes with the criterion."""
        if criterion.name == "gml":
            penalised_rss = self._left @ self.rotated.z[:, 0] ** 2 + self.rotated.rest[0]
            return float(penalised_rss / (criterion.n - criterion.p))
        return criterion.variance or self.rss / self.df_resid

    def chosen_by(self, criterion: Criterion, within: tuple[float, float] | None = None) -> "Fit":
        """The fit at the criterion's best λ."""
        e, rotated = self.spectrum.eigenvalues, self.rotated
        return replace(self, lam=criterion.minimise(e, rotated.z, rotated.rest, within))

    @cached_property
    def fitted(self) -> Array:
        design = self.design
        if design.covariance.correlations:
            return self.predict(design.x, design.centred)
        shrunk = self.spectrum.shrinkage(self.lam)[:, None] * self.rotated.z
        white = self.spectrum.expand(self.rotated.fixed, shrunk)
        if levels := design.levels:
            white += levels.spread(levels.indicators.T @ design.whitened(self.y))
        fitted = design.covariance.unwhiten(white)
        fitted += self.design.level(self.y)
        return fitted[:, 0]

    def _split(self, fixed: Array, gamma: Array) -> tuple[Array, Array]:
        coefficients = self.spectrum.coefficients(fixed, gamma)
        linear = np.arange(self.design.order, self.spectrum.p)
        return np.delete(coefficients, linear, axis=0), coefficients[linear]

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """Those of the basis and those of the covariates, each as one column."""
        e = self.spectrum.eigenvalues[:, None]
        shrunk = np.sqrt(e / self.spectrum.n) / (e + self.lam) * self.rotated.z
        return self._split(self.rotated.fixed, self.spectrum.loadings @ shrunk)

    def plain_roots(self, count: int | None = None) -> tuple[Array, Array]:
        """Likewise, the rows of a matrix whose outer product is their covariance under the model.

        Its columns are the unpenalised directions, and then the first `count` eigenvectors, or all.
        """
        spectrum, loadings = self.spectrum, self.spectrum.loadings[:, :count]
        gamma = loadings / np.sqrt(spectrum.n * (spectrum.eigenvalues[:count] + self.lam))
        if count is None and loadings.shape[1] < loadings.shape[0]:
            blind = np.eye(loadings.shape[0]) - loadings @ loadings.T
            gamma = np.hstack([gamma, blind / sqrt(spectrum.n * self.lam)])
        gamma = np.hstack([np.zeros((gamma.shape[0], spectrum.p)), gamma])
        return self._split(np.eye(spectrum.p, gamma.shape[1]), gamma)

    def roots(self, count: int | None = None) -> tuple[Array, Array]:
        """`plain_roots`, with any `widening`."""
        if self.widening is None:
            return self.plain_roots(count)
        widened = len(self.widening)
        roots = self.plain_roots(count and max(count, widened - self.spectrum.p))
        for root in roots:
            root[:, :widened] = root[:, :widened] @ self.widening
        return roots

    def predict(self, x: Array, covariates: Array, derivative: int = 0) -> Array:
        """The `covariates` are less the design's `covariate_means`."""
        curve, linear = self.coefficients
        mean = self.decomposed.basis.evaluate(x, curve, derivative) + covariates @ linear
        return mean[:, 0] + (0.0 if derivative else self.design.level(self.y))

    def variance(self, x: Array, covariates: Array, derivative: int = 0) -> Array:
        basis, (curve, linear) = self.decomposed.basis, self.roots()
        variance = basis.squared_norms(x, curve, covariates, linear, derivative)
        variance += basis.unresolved_variance(x, derivative) / (self.spectrum.n * self.lam)
        return np.maximum(variance, 0.0)
