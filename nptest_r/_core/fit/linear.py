"""The posterior of a fit's covariates, and of the effects of any absorbed factor."""

from functools import cached_property

import numpy as np

from ..._types import Array
from ..linalg.absorbed import AbsorbedSpace
from ..linalg.subspaces import ExtendedSpace
from .fit import Fit


class LinearPart:
    """The coefficients of a fit's covariates, followed by each absorbed level's effect less the first's.

    Variances omit the factor σ².
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._levels = fit, fit.design.levels

    def _level_means(self, curve: Array, linear: Array) -> Array:
        """Average the functions with these coefficients in each level, less their overall mean."""
        design, basis, levels = self._fit.design, self._fit.decomposed.basis, self._levels
        space = self._fit.spectrum.subspace
        space = space.inner if isinstance(space, ExtendedSpace) else space
        assert levels and isinstance(space, AbsorbedSpace)
        along = space.sums @ (np.hstack([basis.built_in, basis.features]) @ curve)
        along += levels.indicators.T @ design.covariance.whiten(design.covariates) @ linear
        return levels.contrasts(along) / np.sqrt(levels.totals)[:, None]

    @cached_property
    def effects(self) -> Array:
        """The effect of each level, measured from their weighted mean."""
        fit, levels = self._fit, self._levels
        assert levels
        along = levels.contrasts(levels.indicators.T @ fit.design.whitened(fit.y))
        return along[:, 0] / np.sqrt(levels.totals) - self._level_means(*fit.coefficients)[:, 0]

    @cached_property
    def values(self) -> Array:
        own = self._fit.coefficients[1][:, 0]
        return np.append(own, self.effects[1:] - self.effects[0]) if self._levels else own

    @cached_property
    def _root(self) -> Array:
        """A square root of the covariance, leaving out the noise in each level's own mean."""
        curve, linear = self._fit.roots()
        if not self._levels:
            return linear
        means = self._level_means(curve, linear)
        return np.vstack([linear, means[0] - means[1:]])

    @property
    def variances(self) -> Array:
        variances = np.sum(self._root**2, axis=1)
        if levels := self._levels:
            variances[-levels.lost :] += 1 / levels.totals[1:] + 1 / levels.totals[0]
        return variances

    def covariance(self) -> Array:
        covariance = self._root @ self._root.T
        if levels := self._levels:
            covariance[-levels.lost :, -levels.lost :] += 1 / levels.totals[0]
            np.fill_diagonal(covariance, self.variances)
        return covariance

    def _levels_of_rows(
        self, roots: tuple[Array, Array], which: Array, count: int
    ) -> tuple[Array, Array, Array]:
        """For `count` rows: the levels' means of the `roots`, each row's place there, and its own variance.

        `which` holds the rows' codes, or if it is of floats, the shares of a mixture that all rows have.
        """
        levels, means = self._levels, self._level_means(*roots)
        assert levels
        own = 1 / levels.totals
        if which.dtype.kind == "f":
            means, own, which = (which @ means)[None], (which**2 @ own)[None], np.zeros(count, int)
        return means, which, np.maximum(own[which] - 1 / levels.totals.sum(), 0.0)

    def variance_at(self, x: Array, covariates: Array, which: Array) -> Array:
        """Return the variance of the fitted mean, as `Fit.variance` does, at rows in these levels."""
        fit = self._fit
        basis, (curve, linear) = fit.decomposed.basis, fit.roots()
        means, places, variance = self._levels_of_rows((curve, linear), which, len(x))
        variance += basis.unresolved_variance(x, 0) / (fit.spectrum.n * fit.lam)
        for rows, block in basis.blocks(x, curve, 0):
            block += covariates[rows] @ linear - means[places[rows]]
            variance[rows] += np.einsum("ij,ij->i", block, block)
        return variance

    def beside_levels(self, roots: tuple[Array, Array], at_rows: Array, codes: Array) -> Array:
        """The fit's `roots` `at_rows`, moved from the mean level to each row's own."""
        means, places, variance = self._levels_of_rows(roots, codes, len(codes))
        return np.column_stack([at_rows - means[places], np.sqrt(variance)])
