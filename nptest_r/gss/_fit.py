"""The result of ssanova, ssanova0 and gssanova."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log, sqrt
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._checks import require_choice
from .._core.fit.additive import centre_coefficients, fit_at, kernel_part, penalties
from .._core.fit.counts import CountScore
from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._core.fit.kernel_weights import unguarded
from .._input.r_arguments import criterion_for
from .._models.mirror import MirrorFit, error_options
from .._models.result import TestResult
from .._models.search_notes import search_notes
from .._models.spline import SmoothingSpline
from .._report import summary as tables
from .._types import Array, Figure
from ._diagnostics import term_diagnostics
from ._model import AnovaModel
from ._plot import plot_terms
from ._project import Projection, project
from ._read import read_new
from ._search import smoothing_parameters
from ._testing import as_spline, check_term


@dataclass(frozen=True, eq=False)
class SsanovaFit(MirrorFit, kind="anova fit"):
    """A smoothing-spline ANOVA fit. For counts, everything is on the link scale.

    Attributes
    ----------
    nlambda : float
    theta : ndarray
        As in R, the fit minimises the deviance plus 10^nlambda c'Qc, with kernel Σ 10^theta R.
        Only their differences matter; `lam` has those.
    method : str or None
        "v", "m" or "u"; None for counts.
    alpha : float
    """

    nlambda: float
    theta: Array
    method: str | None
    alpha: float
    _model: AnovaModel = field(repr=False)
    _varht: float | None = field(repr=False)
    _skip_iter: bool = field(repr=False)
    _search: str = field(default="local", repr=False)

    @property
    def _criterion(self) -> Criterion | None:
        if self.method is None:
            return None
        p = len(self._model.column_labels)
        return criterion_for("method", self.method, self.nobs, p, self._varht, self.alpha)

    @cached_property
    def _solved(self) -> tuple[Fit, float, float]:
        """The fit, its score and the error variance."""
        model, criterion, u = self._model, self._criterion, log(10) * (self.theta - self.nlambda)
        if criterion is None:
            return *CountScore(model.design, model.likelihood, self.alpha).fit(u), 1.0
        fit = fit_at(model.design, model.response, np.exp(u))
        return fit, fit.score(unguarded(criterion)), fit.error_variance(criterion)

    @property
    def _fit(self) -> Fit:
        return self._solved[0]

    def _part(
        self, labels: list[str], x: Any = None, fixed: Any = None, *, error: bool = False
    ) -> Array:
        """The sum of these terms, without the offset, or its standard error. By default at the data."""
        (columns, kernels), design = self._model.flags(labels), self._fit.design
        x, fixed = (design.x, design.covariates) if x is None else (x, fixed)
        part, fixed = kernel_part(self._fit, kernels), fixed * columns
        return np.sqrt(self.varht * part.variance(x, fixed)) if error else part.predict(x, fixed)

    @cached_property
    def _fitted(self) -> Array:
        return self._part(self._model.labels) + self._model.offset_values

    @property
    def _residuals(self) -> Array:
        return self._fit.y - (self._fitted - self._model.offset_values)

    def _centred(self, *columns: Array) -> Array:
        """Scaled so that dot products are weighted covariances."""
        values, covariance = np.column_stack(columns), self._fit.design.covariance
        return covariance.whiten(values - np.average(values, 0, covariance.weights))

    @property
    def family(self) -> str:
        """One of "gaussian", "binomial" and "poisson"."""
        return self._model.family

    @property
    def term_labels(self) -> list[str]:
        """The names that `include` takes; "1" is the constant."""
        return self._model.labels

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The domain of each continuous variable."""
        return {m.label: m.limits for m in self._model.margins if not m.levels}

    @property
    def id_basis(self) -> Array:
        """The basis rows, counted from 0 among the rows used."""
        return np.arange(self.nobs) if self._model.basis is None else self._model.basis.copy()

    @property
    def lam(self) -> pd.Series:
        """λ of each kernel, 10^(nlambda − theta) / n, labelled by its term."""
        return pd.Series(10 ** (self.nlambda - self.theta) / self.nobs, self._model.kernel_labels)

    @property
    def score(self) -> float:
        """The value of the criterion."""
        return self._solved[1]

    @property
    def varht(self) -> float:
        """The error variance at weight one; 1 for counts."""
        return self._solved[2]

    @property
    def sigma(self) -> float:
        """The square root of `varht`."""
        return sqrt(self.varht)

    @property
    def edf(self) -> float:
        """The trace of the smoother."""
        return self._fit.edf

    @property
    def c(self) -> Array:
        """The kernel's coefficient at each basis row."""
        return centre_coefficients(self._fit) / 10**self.nlambda

    @property
    def fittedvalues(self) -> pd.Series:
        """The fit at the data, with any offset."""
        return self._by_row(self._fitted)

    @property
    def resid(self) -> pd.Series:
        """The residuals; for counts, the working ones."""
        return self._by_row(self._residuals)

    def residuals(self, type: str = "working") -> pd.Series:
        """The "working" or the "deviance" residuals."""
        require_choice("type", type, ("working", "deviance"))
        return self.resid if type == "working" else np.sign(self.resid) * np.sqrt(self._deviances)

    @property
    def _deviances(self) -> Array:
        return self._model.likelihood.deviances(self._fitted)

    @property
    def deviance(self) -> float:
        """The residual deviance."""
        return float(self._deviances.sum())

    @property
    def null_deviance(self) -> float:
        """The deviance of the constant, with any offset."""
        likelihood = self._model.likelihood
        return float(likelihood.deviances(likelihood.unpenalised_fit()).sum())

    @property
    def rss(self) -> float:
        """The weighted sum of squared working residuals."""
        return float(self._fit.design.covariance.row_weights(self.nobs) @ self._residuals**2)

    @property
    def rsquared(self) -> float:
        """gss's R²: the variance of the fit over that of the response. It is not 1 − RSS/TSS."""
        both = self._centred(self._fitted, self._fitted + self._residuals)
        return float(np.divide(*np.sum(both**2, axis=0)))

    @property
    def penalty(self) -> float:
        """10^nlambda c'Qc."""
        return float(penalties(self._fit).sum())

    @cached_property
    def _notes(self) -> list[str]:
        model, criterion = self._model, self._criterion

        def wide_search() -> "SsanovaFit":
            found = smoothing_parameters(model, criterion, self.alpha, self._skip_iter, "global")
            return replace(self, nlambda=found[0], theta=found[1])

        total = 1.0 if criterion else model.likelihood.total
        return search_notes(self, criterion, wide_search, total)

    @property
    def notes(self) -> list[str]:
        """Says if ``search="global"`` scores clearly better. The first use runs that search."""
        return [] if self._search == "global" else list(self._notes)

    def diagnostics(self) -> pd.DataFrame:
        """gss's diagnostics: a row for each term, then for the fit, the response and the residuals.

        `pi` is a term's share of the fit, `kappa` its collinearity with the other terms, `roughness`
        its share of the penalty, and `cos_y` and `cos_e` its cosines with response and residuals.
        """
        return term_diagnostics(self)

    def predict(self, newdata: Any = None, se_fit: bool = False, include: Any = None) -> Any:
        """Predict on the link scale.

        Parameters
        ----------
        newdata : DataFrame, optional
            It needs only the variables of the included terms, each within its domain.
        se_fit : bool
        include : str or list of str, optional
            The terms to add up; by default all, with the constant "1" and any "offset".

        Returns
        -------
        Series or DataFrame
            With `se_fit`, the columns `fit` and `se_fit`. NaN where an input is missing.
        """
        model = self._model
        labels = model.labels if include is None else model.named(include, "include")
        x = fixed = None
        offset = self._by_row(model.offset_values * ("offset" in labels))
        complete = np.ones(self.nobs, bool)
        if newdata is not None:
            x, fixed, offset, complete = read_new(model, newdata, labels)
        table = pd.DataFrame({"fit": offset, "se_fit": np.nan})
        table.loc[complete, "fit"] = offset.to_numpy()[complete] + self._part(labels, x, fixed)
        if not se_fit:
            return table["fit"]
        table.loc[complete, "se_fit"] = self._part(labels, x, fixed, error=True)
        return table

    def project(self, include: Any) -> Projection:
        """Project the fit on the constant and the terms in `include`."""
        return project(self, self._model.named(include, "include"))

    def to_spline(self) -> SmoothingSpline:
        """A one-variable fit's data as a SmoothingSpline, with `partial` as covariates."""
        return as_spline(self._model, self.sigma if self.method == "u" else None)

    def test(self, null: Any = None, *, term: str | None = None, **options: Any) -> TestResult:
        """Test the fit; for counts, on the link's scale.

        Parameters
        ----------
        null
            Without `term`, as in `SmoothingSpline.test`; by default "linear" for a cubic term and
            otherwise "constant". With `term`, "absent" (the default) or "linear".
        term : str, optional
            The term to test, with all others kept in the model. The p-value is approximate.
        **options
            Those of `SmoothingSpline.test`, and a SmoothingSpline's variance, correlation, time and
            groups. With `term`, only alpha, calibration, n_resamples, rng and variance.
        """
        if term is not None:
            return check_term(self, term, "absent" if null is None else null, options)
        default = "linear" if self._model.margins[0].kind == "cubic" else "constant"
        sigma = self.sigma if self.method == "u" else None
        spline = as_spline(self._model, sigma, **error_options(options))
        return spline.test(default if null is None else null, **options)

    def summary(self, diagnostics: bool = False) -> Summary:
        """A statsmodels Summary, with `diagnostics` if asked for."""
        model, criterion = self._model, self._criterion
        name = "Cross-validation" if criterion is None else criterion.name.upper()
        rule = name + ("" if self.method == "m" else f" with alpha = {self.alpha:g}")
        head = [("Formula", model.formula), ("Family", self.family), ("Smoothing", rule)]
        left = [*model.row_counts, ("Basis rows", self.id_basis.size)]
        left += [("Effective df", self.edf), ("Score", self.score)]
        right = [("Deviance", self.deviance), ("Null deviance", self.null_deviance)]
        if self.family == "gaussian":
            right = [("Sigma", self.sigma), ("R-squared (gss)", self.rsquared)]
        right += [("Residual sum of squares", self.rss), ("Penalty", self.penalty)]
        terms = {
            term.label: [
                " x ".join(margin.kind for margin in term.margins),
                ", ".join(f"{lam:.2g}" for lam in self.lam[self.lam.index == term.label]),
            ]
            for term in model.terms
        } | {label: ["partial", ""] for label in model.partial_names}
        parts = [
            tables.statements(head, "Smoothing Spline ANOVA"),
            tables.side_by_side(left, right),
        ]
        parts.append(
            tables.frame_table(pd.DataFrame.from_dict(terms, "index", columns=["type", "lambda"]))
        )
        if diagnostics:
            parts.append(tables.frame_table(self.diagnostics().round(4) + 0.0))
        return tables.TextSummary(parts, self.notes)

    def plot(self, include: Any = None) -> Figure:
        """Draw each term with a pointwise 95% band, and an interaction of two curves as a surface."""
        labels = self._model.labels if include is None else self._model.named(include, "include")
        return plot_terms(self, labels)
