"""One curve of a fit, with the rest of the model held at its mean.

Its values come as arrays with a row for each x. The first column is the estimate, and the others are a root
of the estimates' covariance, so the values of any difference or slope follow by plain arithmetic.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.fit.additive_term import AdditiveBasis
from .._core.linalg.ordering import places_among
from .._core.linalg.tube import simultaneous_multiplier, with_limits
from .._core.testing.trends import BinMeans, Bins, Stretch, rises_and_falls
from .._errors import InputError
from .._input.new_rows import NewRows, new_rows
from .._types import Array, Curve
from .located import values_taken
from .prediction import t_quantile
from .specification import Specification


class FittedCurve:
    """The curve of one s() term in a fitted model, with its uncertainty, at any values of its variable.

    `fit` is a `SmoothFit`, and `number` says which of its curves. `spec` is the model as the user gave it,
    which supplies the family and the names. If the fit's last covariates are functions of x, such as the x²
    of a quadratic null, `further` evaluates them, and they are counted as part of the curve.
    """

    def __init__(
        self, fit: Any, spec: Specification, number: int, further: Curve | None = None
    ) -> None:
        self.spec, self.df = spec, fit._t_df
        self._result, self._fit, self._number = fit, fit._fit, number
        self._further: Curve = further or (lambda x: np.zeros((len(x), 0)))
        data = fit._spec.dataset
        self._smooths = fit._spec.smoother.smooths(data)
        self.smooth, self._table = self._smooths[number], data.x[fit._spec.used]
        self.rows, column = self.smooth.rows(self._table), self.smooth.column
        self.x, self.axis, self.x_name = (
            self._table[self.rows, column],
            data.axes[column],
            data.x_names[column],
        )
        self._covariate_count = data.covariates.shape[1] - self._further(self.x[:1]).shape[1]

    @property
    def edf(self) -> float:
        """Its own degrees of freedom, without the constant. A line has one."""
        spectrum, spline = self._fit.spectrum, self.smooth.spline
        loadings = spectrum.loadings[self._fit.design.term.features_of(self._number)]
        bends = np.sum(loadings**2 @ spectrum.shrinkage(self._fit.lam))
        return (
            float(bends) + (0 if spline.periodic else spline.m - 1) + self._further(self.x[:1]).size
        )

    def read(self, x: Any, argument: str) -> NewRows:
        """The user's values of its variable, as `predict` would take them."""
        data = self._result._spec.dataset.of_predictor(self.smooth.column)
        try:
            rows = new_rows(data, x, None, needs_covariates=False)
        except InputError:
            example = self.axis.restore(self.ordered[[self.x.size // 2]])[0]
            raise InputError(
                f"{argument} must hold values at which {self.x_name} is defined, such as numbers or dates "
                f"like its median, {example}; got {x!r:.60}."
            ) from None
        data.warn_outside(rows.x, self.smooth.spline.domains)
        return rows

    @cached_property
    def ordered(self) -> Array:
        """Its x, sorted."""
        ranking = self._fit.design.term.ranking
        return (
            np.sort(self.x) if ranking is None or self.smooth.spline.periodic else ranking.ordered
        )

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """Up to 400 values that x takes, and the weight of the rows that are nearest to each."""
        points = values_taken(self.ordered)
        edges = (points[1:] + points[:-1]) / 2
        if self._own_weights is None:
            return points, np.diff(self.ordered.searchsorted(edges), prepend=0, append=self.x.size)
        return points, np.bincount(places_among(edges, self.x), self._own_weights, points.size)

    @cached_property
    def _multiplier(self) -> Array | float:
        return 1.0 if self.smooth.by is None else self._table[self.rows, self.smooth.by]

    @cached_property
    def _own_weights(self) -> Array | None:
        """The precision with which each of its rows measures the curve; None if they are all one."""
        covariance = self._fit.design.covariance
        if self.smooth.by is None:
            return covariance.weights
        return covariance.row_weights(len(self._table))[self.rows] * self._multiplier**2

    @property
    def weights(self) -> Array:
        """Those, on the scale of the user's weights."""
        own = np.ones(self.x.size) if self._own_weights is None else self._own_weights
        return own * self._result._spec.mean_weight

    @cached_property
    def contrast(self) -> str:
        """Words for it if it is a coefficient or a group's difference; otherwise empty."""
        spec = self._result._spec
        return spec.smoother.contrast(spec.dataset, self._number)

    @property
    def is_adjusted(self) -> bool:
        """Whether the model has other terms, which are held at their means."""
        others = (each.by is None for each in self._smooths if each is not self.smooth)
        covariates = self.spec.dataset.parameter_names
        return self.smooth.by is None and bool(covariates) or any(others)

    @cached_property
    def base_of(self) -> list[int]:
        """The multipliers of any contrasts from this curve, which is then the curve where they are zero."""
        column = self.smooth.column if self.smooth.by is None else None
        return [each.by for each in self._smooths if each.by is not None and each.column == column]

    def _others(self, rows: Array, covariates: Array, columns: slice) -> Array:
        """What the other terms add, given their `covariates` and any `rows` of a sum's columns."""
        basis, (curve, linear) = self._fit.decomposed.basis, self._result._posterior
        added = covariates[..., : self._covariate_count] @ linear[: self._covariate_count, columns]
        if isinstance(basis, AdditiveBasis):
            scales = basis.scales * (basis.term.owner != self._number)
            added = added + rows @ (scales[:, None] * curve[:, columns])
        return added

    @cached_property
    def _rest(self) -> Array:
        """The values of the other terms at their mean over its rows; for a contrast, its coefficient."""
        design, linear = self._fit.design, self._result._posterior[1]
        if self.contrast:
            return np.all(design.covariates == self._table[:, [self.smooth.by]], axis=0) @ linear
        columns: Any = getattr(design.term, "columns", self._table)
        typical = self._result._typical if self.smooth.by is None else self.rows
        means, covariates = (self.spec.mean_over(typical, v) for v in (columns, design.centred))
        for number, each in enumerate(self._smooths):
            if each.by in self.base_of and each.column == self.smooth.column:
                means[design.term.owner == number] = 0.0
                own = np.all(design.covariates == self._table[:, [each.by]], axis=0)
                covariates[own] = -design.covariate_means[own]
        rest = self._others(means, covariates, slice(None))
        rest[0] += design.level(self._fit.y)
        return rest

    @cached_property
    def _own(self) -> Curve:
        return self._fit.decomposed.basis.one_curve(self._number, self._result._posterior[0])

    def at(self, x: Array) -> Array:
        """The curve's values."""
        linear, own = self._result._posterior[1], slice(self._covariate_count, None)
        values = self._own(x) + self._rest
        return values + (self._further(x) - self._fit.design.covariate_means[own]) @ linear[own]

    def effects(self, x: Array, reference: float) -> Array:
        """The values of the curve, less that at the `reference`."""
        values = self.at(np.append(x, reference))
        return np.where((x == reference)[:, None], 0.0, values[:-1] - values[-1])

    def limits(self, x: Array, values: Array, alpha: float, *, simultaneous: bool) -> Array:
        multiplier = t_quantile(alpha, self.df)
        if simultaneous:
            multiplier = simultaneous_multiplier([values[np.argsort(x)]], alpha, self.df)
        return with_limits(values, multiplier)

    def regressed_on(self, columns: Array) -> Array:
        """The values of the coefficients of its least-squares fit by `columns` at the `support`."""
        points, root = self.support[0], np.sqrt(self.support[1])[:, None]
        norms = np.maximum(np.linalg.norm(root * columns, axis=0), 1e-300)
        return (
            np.linalg.pinv(root * columns / norms, 1e-10)
            @ (root * self.at(points))
            / norms[:, None]
        )

    @cached_property
    def partial_residuals(self) -> Array:
        """At its rows, the response less what the other terms add beyond their mean."""
        design = self._fit.design
        if not design.names and len(self._smooths) == 1 and self.smooth.by is None:
            return self._fit.y
        others = self._others(
            getattr(design.term, "columns", self._table), design.centred, slice(1)
        )[:, 0]
        if design.levels:
            others += self._result._linear.effects[design.levels.codes]
        return (self._fit.y - design.level(self._fit.y) - others)[
            self.rows
        ] / self._multiplier + self._rest[0]

    def _bin_means(self, bins: Bins, curve: Array) -> BinMeans:
        fit, spec, variance = self._fit, self._result._spec, self._result._unit_variance
        covariance = fit.design.covariance
        if not (covariance.correlations or spec.errors.groups):
            parts = bins.codes, self.partial_residuals, self._own_weights, curve
            return BinMeans.of_independent(*parts, variance)
        residuals, members = fit.y - fit.fitted, np.zeros((fit.y.size, curve.size))
        members[np.arange(fit.y.size)[self.rows], bins.codes] = self._multiplier
        fitted = self.partial_residuals - residuals[self.rows] / self._multiplier
        means = np.bincount(bins.codes, self.weights * fitted) / np.bincount(
            bins.codes, self.weights
        )
        return BinMeans.of_correlated(
            members, means, residuals, covariance, spec.errors.groups, variance
        )

    def trends(self, alpha: float) -> list[Stretch]:
        bins = Bins.of(self.x, self.ordered)
        values = self.at(bins.middles)
        data, root = self._bin_means(bins, values[:, 0]), values[:, 1:]
        return rises_and_falls(bins, data, root, root @ self._roots_of_others, self.df, alpha)

    @property
    def _roots_of_others(self) -> Array:
        """An orthonormal basis of the part of the posterior's root that moves the other terms."""
        basis, (curve, linear) = self._fit.decomposed.basis, self._result._posterior
        others = linear[: self._covariate_count, 1:]
        if isinstance(basis, AdditiveBasis):
            is_other = (basis.term.owner != self._number) & (basis.term.owner >= 0)
            others = np.vstack([others, curve[is_other, 1:]])
        return np.linalg.qr(others.T)[0]
