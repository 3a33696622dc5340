"""The fit of a test's alternative, from which its plot, its departure and its sentence all come.

A test's own smoothers shrink toward the null on purpose, so none of them is an estimate. This is the GML
fit of the curve under the test's own weights and correlation, with the null's terms unpenalised.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.fit.covariance_spec import ErrorEstimate
from .._core.testing.null import Null
from .._types import Array
from .fitted_curve import FittedCurve
from .fitting import fit_of
from .smoothers import Spline
from .specification import Specification


def _with_terms_of_x(
    working: Specification, null: Null, own: tuple[int, ...]
) -> tuple[Specification, Null]:
    """Move the covariates at the places `own`, which are functions of x, to the null's terms."""
    data, (x, rows) = working.dataset, np.unique(working.design.x, return_index=True)
    columns = working.design.covariates[rows][:, own].T
    data = data.with_covariates(~np.isin(np.arange(data.covariates.shape[1]), own))

    def terms(at: Array) -> Array:
        return np.column_stack([np.interp(at, x, column) for column in columns])

    return replace(working, dataset=data), replace(null, terms=terms)


class Alternative:
    """The curve that is fitted when the null hypothesis is not imposed, and its departure from the null.

    `spec` is the model that was tested against `null`. The fit is made in `working`, which is that model
    itself or, with a family, the weighted least-squares problem of its last Newton step. `errors` is the
    covariance that the test estimated, if any, and `size` the number of basis functions that it used.
    `terms_of_x` numbers any covariates, such as log(x), that are functions of x and so count as curve.
    """

    def __init__(
        self,
        spec: Specification,
        working: Specification,
        errors: ErrorEstimate | None,
        null: Null,
        size: int,
        terms_of_x: tuple[int, ...],
    ) -> None:
        if terms_of_x:
            working, null = _with_terms_of_x(working, null, terms_of_x)
        if errors and isinstance(spline := working.smoother, Spline) and not spline.coarse:
            # Another covariance needs a new basis, and a small one gives the same curve far sooner.
            working = replace(working, smoother=replace(spline, coarse=True))
            size = working.design.term.size_for(0.0)
        design, data = working.design, working.dataset
        self._null, self._term, self._points = null, design.term, working.smoother.points
        added, self._kept = null.added_columns(design.term, design.x), np.zeros(0, bool)
        self._covariate_count = data.covariates.shape[1]
        if added.size or null.offset is not None:
            self._kept = design.reduced().extended(design.covariance.whiten(added))[1]
            y, columns = data.y.copy(), np.zeros((data.y.size, self._kept.sum()))
            y[working.used] -= 0.0 if null.offset is None else null.offset
            columns[working.used] = added[:, self._kept]
            names = *data.covariate_names, *["the null"] * columns.shape[1]
            covariates = np.hstack([data.covariates, columns])
            data = replace(data, y=y, covariates=covariates, covariate_names=names)
            working = replace(working, dataset=data).with_term(working.smoother, design.term)
        # A variance that is known, as a count's may be, enters the likelihood.
        self._fit = fit_of(None, working, "reml" if working.sigma else "gml", None, errors, size)
        self.curve = FittedCurve(self._fit, spec, 0, self._further)

    @property
    def line(self) -> FittedCurve:
        """The curve without its bends, whose slope and interval are those of the plain regression."""
        solved, curve = self._fit._solved, self.curve
        if curve.smooth.spline.m < 2:
            return curve
        straight = replace(solved, lam=1e9 * solved.spectrum.eigenvalues[0])
        fit = replace(self._fit, rule="lam", lam=straight.lam)
        vars(fit)["_solved"] = straight
        return FittedCurve(fit, curve.spec, 0, self._further)

    def _further(self, x: Array) -> Array:
        return self._null.added_columns(self._term, self._points(x[:, None]))[:, self._kept]

    def _null_columns(self, x: Array) -> Array:
        return self._null.columns(self._term, self._points(x[:, None]))

    @cached_property
    def _nearest_null(self) -> Array:
        return self.curve.regressed_on(self._null_columns(self.curve.support[0]))

    @cached_property
    def mean_covariates(self) -> Array:
        """A null with no constant is about the curve at zero covariates. This is what their means add."""
        count = self._covariate_count * (self._null.degree < 0)
        return self._fit._spec.design.covariate_means[:count] @ self._fit._posterior[1][:count]

    def departure(self, x: Array) -> Array:
        """The values of the curve, less the nearest curve of the null."""
        return self.curve.at(x) - self.mean_covariates - self._null_columns(x) @ self._nearest_null
