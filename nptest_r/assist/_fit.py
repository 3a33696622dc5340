"""The result of ssr."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._checks import generator, require_count
from .._core.fit.additive import centre_coefficients, fit_at, kernel_part
from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._errors import InputError
from .._input import expressions as ex
from .._input.r_arguments import criterion_for
from .._limits import RESAMPLES, require_within
from .._models.mirror import MirrorFit, error_options, spanned_null, spline_behind
from .._models.result import TestResult
from .._models.search_notes import search_notes
from .._models.spline import SmoothingSpline
from .._report import plots
from .._report import summary as tables
from .._types import Array, Figure, Seed
from ._anova import SsrAnova, anova_table
from ._model import RkTerm, SsrModel
from ._search import smoothing_parameters


@dataclass(frozen=True, eq=False)
class SsrFit(MirrorFit, kind="ssr fit"):
    """A fit from `ssr`.

    Attributes
    ----------
    nlaht : float
        log₁₀(nλ).
    theta : ndarray
        log₁₀ of each kernel's weight; 0 with one kernel.
    spar : str
    """

    nlaht: float
    theta: Array
    spar: str
    _model: SsrModel = field(repr=False)
    _varht: float | None = field(repr=False)
    _limnla: tuple[float, float] | None = field(repr=False)  # None if λ was given
    _search: str = field(default="local", repr=False)

    @cached_property
    def _fit(self) -> Fit:
        y, lam = self._model.y.to_numpy(), 10**self.nlaht / self.nobs
        return fit_at(self._model.design, y, 10.0**self.theta, lam)

    @property
    def _criterion(self) -> Criterion:
        return criterion_for("spar", self.spar, self.nobs, self._fit.spectrum.p, self._varht)

    @property
    def lam(self) -> Any:
        """R's ``lambda``: a float, or an array with one value for each kernel."""
        lam = 10 ** (self.nlaht - self.theta) / self.nobs
        return float(lam[0]) if lam.size == 1 else lam

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return self._fit.edf

    @property
    def sigma(self) -> float:
        """The error's standard deviation at variance weight one."""
        return sqrt(self._fit.error_variance(self._criterion))

    @property
    def score(self) -> float:
        """The value of the criterion."""
        return self._fit.score(self._criterion)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._by_row(self._fit.y - self._fit.fitted)

    @property
    def fittedvalues(self) -> pd.Series:
        """R's ``fit``."""
        return self._by_row(self._fit.fitted)

    @property
    def c(self) -> pd.Series:
        """The coefficient of the kernel at each row."""
        return self._by_row(centre_coefficients(self._fit))

    @property
    def hat_diag(self) -> pd.Series:
        """The diagonal of the hat matrix."""
        design = self._model.design
        variance = self._fit.variance(design.x, design.covariates)
        return self._by_row(design.covariance.row_weights(design.n) * variance)

    @property
    def term_names(self) -> list[str]:
        """What each entry of `predict`'s `terms` stands for."""
        return [*self._model.terms.names, *(term.label for term in self._model.kernels)]

    @cached_property
    def _notes(self) -> list[str]:
        limnla, notes = self._limnla, []
        if limnla is None:
            return []
        if self.theta.size == 1 and min(abs(self.nlaht - limit) for limit in limnla) < 1e-6:
            stiff = self.df < len(self.d) + 0.01
            end = "the fit is the formula's terms alone" if stiff else "widen it"
            notes.append(f"The search ended at the edge of limnla={limnla}: {end}.")

        def wide_search() -> "SsrFit":
            nlaht, theta = smoothing_parameters(self._model, self._criterion, limnla, "global")
            return replace(self, nlaht=nlaht, theta=theta)

        if self._search == "local":
            notes += search_notes(self, self._criterion, wide_search)
        return notes

    @property
    def notes(self) -> list[str]:
        """Says if λ is at a limit, or ``search="global"`` scores clearly better, which it runs."""
        return list(self._notes)

    def predict(self, newdata: Any = None, terms: Any = None, pstd: bool = True) -> pd.DataFrame:
        """Predict the curve, or some of its components.

        Parameters
        ----------
        newdata : DataFrame, optional
            On the original scale. By default the data.
        terms : sequence of 0 and 1, optional
            A mask over `term_names`. Several masks, one to a row, give columns numbered by mask.
        pstd : bool
            Whether to add the posterior standard deviation.

        Returns
        -------
        DataFrame
            Columns `fit` and `pstd`.
        """
        names = self.term_names
        mask = np.ones(len(names)) if terms is None else np.asarray(terms)
        if (
            mask.ndim not in (1, 2)
            or mask.shape[-1] != len(names)
            or not np.isin(mask, (0, 1)).all()
        ):
            raise InputError(f"terms must hold a 0 or a 1 for each of {names}.")
        if mask.ndim == 2:
            parts = {place: self.predict(newdata, row, pstd) for place, row in enumerate(mask)}
            return pd.concat(parts, axis=1).swaplevel(axis=1).sort_index(axis=1)
        x, fixed, index = self._model.rows(newdata)
        p = fixed.shape[1]
        part, fixed = kernel_part(self._fit, mask[p:] == 1), fixed * mask[:p]
        errors = {"pstd": self.sigma * np.sqrt(part.variance(x, fixed))} if pstd else {}
        return pd.DataFrame({"fit": part.predict(x, fixed), **errors}, index)

    def _only_kernel(self, what: str) -> RkTerm:
        if len(self._model.kernels) > 1:
            raise InputError(
                f"{what} needs a fit with one kernel. To test one term among several, use "
                "npt.gss.ssanova(...).test(term=...)."
            )
        return self._model.kernels[0]

    def anova(self, simu_size: int = 9999, *, rng: Seed = 0) -> SsrAnova:
        """The LMP, GCV and GML tests that f lies in the span of the formula's terms.

        Each of the last two is taken at its own criterion's λ. Unlike R's, they use the weights.
        """
        self._only_kernel("anova")
        count = require_count("simu_size", simu_size, 19)
        require_within(count, RESAMPLES, "simu_size", "For very small p-values use fit.test().")
        table = anova_table(self._fit, self.spar, self._limnla, count, generator(rng))
        null = f"the mean of {self._model.y.name} is a combination of {', '.join(self.d.index)}"
        return SsrAnova(table, null, count if self._limnla else None)

    def to_spline(self) -> SmoothingSpline:
        """The same data as a SmoothingSpline, with the formula's other terms as covariates."""
        return self._as_spline()

    def _as_spline(self, **errors: Any) -> SmoothingSpline:
        term, model = self._only_kernel("to_spline"), self._model
        x, fixed, _ = model.rows()
        variable, domain = pd.Series(x[:, 0], model.y.index, name=ex.label(term.code)), (0.0, 1.0)
        if term.code in map(ex.quoted, model.ranges):
            name = ex.label(term.code)
            variable, domain = model.frame[name].astype(float), model.ranges[name]
        periodic = term.kernel.family == "periodic"
        return spline_behind(
            model.y,
            variable,
            pd.DataFrame(fixed, model.y.index, model.terms.names),
            m=term.kernel.m,
            periodic=periodic,
            domain=domain if periodic else None,
            weights=model.weights,
            sigma=self.sigma if self.spar == "u" else None,
            **errors,
        )

    def test(self, null: Any = None, **options: Any) -> TestResult:
        """The paper's tests; see `SmoothingSpline.test`. The default null is that of `anova`.

        The options may also be a SmoothingSpline's variance, correlation, time and groups.
        """
        kernel = self._only_kernel("test").kernel
        if null is None:
            x, fixed, _ = self._model.rows()
            null = spanned_null(x[:, 0], fixed, 1 if kernel.family == "periodic" else kernel.m)
        return self._as_spline(**error_options(options)).test(null, **options)

    def summary(self) -> Summary:
        """A statsmodels Summary."""
        model, name = self._model, self._criterion.name.upper()
        given = self._limnla is None
        head = [
            ("Formula", model.formula),
            ("Kernels", ", ".join(term.label for term in model.kernels)),
            ("Smoothing", "given" if given else f"chosen by {name}"),
        ]
        left = [("No. Observations", self.nobs), ("Equivalent df", self.df), ("Sigma", self.sigma)]
        lams = zip(model.kernels, np.atleast_1d(self.lam), strict=True)
        right = [(f"lambda, {term.label}", lam) for term, lam in lams] + [
            (f"{name} score", self.score)
        ]
        if self._limnla and len(model.kernels) == 1:
            right.append(("log10(n lambda)", self.nlaht))
        parts = [
            tables.statements(head, "Smoothing Spline Regression"),
            tables.side_by_side(left, right),
        ]
        if len(self.d):
            parts.append(tables.frame_table(self.d.to_frame("coefficient (d)")))
        return tables.TextSummary(parts, self.notes)

    def plot(self) -> Figure:
        """For each kernel, the terms in its variable with a 95% band, over the partial residuals."""
        model, count = self._model, len(self._model.kernels)
        figure, axes = plots.panels(1, count, (3.0 + 3.5 * count, 4.0))
        x = model.design.x
        for ax, term in zip(axes, model.kernels, strict=True):
            own = set(ex.variables([term.code], model.frame.columns))
            mask = [used <= own for used in model.terms.column_variables]
            mask += [other is term for other in model.kernels]
            part, order = self.predict(terms=mask).to_numpy(), np.argsort(x[:, term.column])
            at = x[order, term.column]
            plots.points(ax, at, (part[:, 0] + self.resid.to_numpy())[order], None)
            plots.band(ax, at, part[order, 0], 1.96 * part[order, 1])
            plots.finish(
                ax, ex.label(term.code) + (", scaled" if model.ranges else ""), str(model.y.name)
            )
        return figure
