"""One curve of a fit, with the rest of the model held at its mean."""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.fit.additive_term import AdditiveTerm
from .._core.fit.fit import Fit
from .._types import Array
from .specification import Specification


class FittedCurve:
    """Curve `number` of a Gaussian `fit` of `spec`, whose errors have this `variance` at weight one."""

    def __init__(self, spec: Specification, fit: Fit, number: int, variance: float) -> None:
        self._spec, self._fit, self._number, self._sd = spec, fit, number, variance**0.5
        data = spec.dataset
        self._smooths = spec.smoother.smooths(data)
        self.smooth, self._table = self._smooths[number], data.x[spec.used]
        self.rows = self.smooth.rows(self._table)
        self.x, self.axis = (
            self._table[self.rows, self.smooth.column],
            data.axes[self.smooth.column],
        )
        self.x_name = data.x_names[self.smooth.column]

    @property
    def edf(self) -> float:
        """Its own degrees of freedom, without the constant. A line has one."""
        spectrum, term = self._fit.spectrum, self._fit.design.term
        each = spectrum.loadings**2 @ spectrum.shrinkage(self._fit.lam)
        if isinstance(term, AdditiveTerm):
            each = each[term.owner[term.order :] == self._number]
        return float(each.sum()) + (0 if self.smooth.spline.periodic else self.smooth.spline.m - 1)

    @cached_property
    def _coefficients(self) -> tuple[Array, Array]:
        """Those of the basis and of the covariates: the estimate, then a root of its covariance."""
        pairs: Any = zip(self._fit.coefficients, self._fit.roots(), strict=True)
        curve, linear = (np.hstack([estimate, self._sd * root]) for estimate, root in pairs)
        return curve, linear

    def _own(self, x: Array) -> Array:
        return self._fit.decomposed.basis.one_curve(self._number, x, self._coefficients[0])

    @property
    def is_contrast(self) -> bool:
        """Whether it is a coefficient of a number, or a group's difference from a plain curve."""
        by, codings = self.smooth.by, self._spec.dataset.inputs[0]
        if by is None:
            return False
        is_level = [bool(each.levels) for each in codings for _ in range(each.width)][by]
        beside = (each.by is None and each.column == self.smooth.column for each in self._smooths)
        return not is_level or any(beside)

    @cached_property
    def _rest(self) -> Array:
        """What the other terms add, in the layout of `_coefficients`."""
        design, (curve, linear) = self._fit.design, self._coefficients
        if self.is_contrast:
            return np.all(design.covariates == self._table[:, [self.smooth.by]], axis=0) @ linear
        rest = design.centred[self.rows].mean(axis=0) @ linear
        rest[0] += design.level(self._fit.y)
        if isinstance(term := design.term, AdditiveTerm):
            means = term.columns[self.rows].mean(axis=0) * (term.owner != self._number)
            rest += means * self._fit.decomposed.basis.scales @ curve  # type: ignore[attr-defined]
        return rest

    def at(self, x: Array) -> tuple[Array, Array]:
        """The estimate, and for each x a row of a root of the estimates' covariance."""
        values = self._own(x) + self._rest
        return values[:, 0], values[:, 1:]

    @property
    def partial_residuals(self) -> Array:
        """At its rows, the residuals plus the curve."""
        multiplier = 1.0 if self.smooth.by is None else self._table[self.rows, self.smooth.by]
        basis, residuals = self._fit.decomposed.basis, self._fit.y - self._fit.fitted
        own = basis.one_curve(self._number, self.x, self._coefficients[0][:, :1])[:, 0]
        return own + self._rest[0] + residuals[self.rows] / multiplier

    @property
    def weights(self) -> Array:
        """The precision of each of those."""
        weights = self._fit.design.covariance.row_weights(len(self._table))[self.rows]
        multiplier = 1.0 if self.smooth.by is None else self._table[self.rows, self.smooth.by]
        return weights * multiplier**2 * self._spec.mean_weight
