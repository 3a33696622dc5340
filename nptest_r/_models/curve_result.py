"""The result of testing one curve: a TestResult that can examine and draw its data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.fit.covariance_spec import ErrorEstimate
from .._core.testing.estimated_law import direction_count
from .._core.testing.null import Null
from .._core.testing.settings import Settings
from .._errors import AccuracyWarning, InputError, warn
from .._input.new_rows import NewRows, new_rows
from .._report import plots
from .._report.summary import pvalue_text
from .._types import Array, Axes, Figure
from . import conclusion, pictures, wording
from .alternative import Alternative
from .curve_departure import CurveColumns, gaussian_model
from .effects import ReportsCurves, effect_figure
from .family_plan import plan_test
from .fitted_curve import FittedCurve
from .located import Located, as_fitted
from .plan import TestPlan
from .prediction import grid_through
from .result import TestResult, reported
from .smoothers import Spline, TestedProduct, term_number
from .specification import Specification

_SHORTEST_SERIES = 12  # fewer even steps are doses or visits


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult(TestResult, ReportsCurves):
    """A subclass supplies the `model`, and as `_spec` the one curve that was tested in it."""

    if TYPE_CHECKING:

        @property
        def _spec(self) -> Specification: ...

        @property
        def model(self) -> Any: ...

    # A composite null's text. For a simple one its values at the rows, as a function won't pickle.
    _null: str | Array = field(repr=False)
    _null_on_grid: Array | None = field(repr=False)
    _weights: Array | None = field(default=None, repr=False, kw_only=True)  # as estimated
    _tested_size: int = field(default=0, repr=False, kw_only=True)  # of the basis
    # The places of any covariates that are functions of x, and so are terms of the null's curve.
    _terms_of_x: tuple[int, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def _basis_size(self) -> int:
        """That of the departure and the notes: the test's, unless they need more."""
        needed = self._spec.design.term.size_for_directions(direction_count(self._band_dfs.max()))
        return max(needed, self._tested_size)

    @property
    def notes(self) -> list[str]:
        return [*self._own_notes, *self._found_notes]

    @cached_property
    def _found_notes(self) -> list[str]:
        """What the residuals say against the test's assumptions."""
        spec, weighted = self._spec, self.variance == "estimated"
        checked = self.calibration == "ladder" and spec.variance == "auto" and spec.sigma is None
        found = wording.spec_notes(
            spec, self._basis_size, self.calibration, weighted=weighted, checked=checked
        )
        return [*self._survival, *found]

    @property
    def _survival(self) -> list[str]:
        """For a rejection in a series, whether it stands with more correlation than was assumed."""
        series = self._spec.as_series() if self.reject and self.nobs >= _SHORTEST_SERIES else None
        if series is None:
            return []
        null = self._null
        if not isinstance(null, str):
            null = np.zeros(series.dataset.y.size)
            null[series.used] = self._null
        settings = Settings(
            self.lam if self.rule in ("fs", "lam") else "adaptive", alpha=self.alpha
        )
        try:
            outcome = plan_test(series, null, settings).run(series.y[:, None])
        except InputError:
            return []
        errors = "AR(1) errors" if series.correlation == "ar1" else "a longer autoregression"
        figures = f"p = {pvalue_text(outcome.pvalue[0])} with correlation={series.correlation!r}"
        if outcome.pvalue[0] <= self.alpha:
            return [f"The rejection survives {errors} ({figures})."] * (series.correlation == "ar1")
        if wording.may_be_curve(outcome.found["rho"], self.nobs):
            return [
                f"The rejection does not survive {errors} ({figures}), though it takes a correlation "
                "near one to imitate this departure. If the rows are a time series, judge from the "
                "subject whether its errors can wander so."
            ]
        return [
            f"The rejection does not survive {errors} ({figures}). If the rows are a time series, the "
            "departure may be no more than correlated noise."
        ]

    @cached_property
    def _gaussian_model(self) -> tuple[Specification, ErrorEstimate | None]:
        return gaussian_model(self)

    @cached_property
    def _columns(self) -> CurveColumns:
        return CurveColumns(self, *self._gaussian_model)

    def _fitted_under(self, null: Null) -> Alternative:
        working, errors = self._gaussian_model
        if self.calibration == "wild" and not (working.sigma or working.law or errors):
            working = working.with_variance("estimated")  # as the test did not trust one variance
        return Alternative(self._spec, working, errors, null, self._basis_size, self._terms_of_x)

    @cached_property
    def _alternative(self) -> Alternative | None:
        """None for a kernel, and for data that cannot choose a smoothness."""
        if not (self._draws_fit and isinstance(self._spec.smoother, Spline)):
            return None
        given = None if isinstance(self._null, str) else self._null
        try:
            return self._fitted_under(replace(self._columns.null, offset=given))
        except InputError:
            return None

    def _curve_named(self, term: str | None) -> FittedCurve:
        smooths = self._spec.smoother.smooths(self._spec.dataset)
        term_number(smooths, term)
        if isinstance(self._null, str) and self._alternative:
            return self._alternative.curve
        return self._fitted_under(Null(0)).curve

    def _shape(self) -> tuple[str, bool]:
        if not (isinstance(self._null, str) and self._alternative):
            return "", False
        curve, is_flat = self._alternative.curve, self._null == "constant"
        if self.reject:
            is_line = is_flat and curve.edf < conclusion.STRAIGHT_DF
        else:
            is_line = self._null == "linear" and not self._terms_of_x
        if is_line and not curve.smooth.spline.periodic:
            return conclusion.slope_words(self._alternative.line, self.alpha), True
        words, is_local = conclusion.shape_words(curve, self.alpha) if self.reject else ("", False)
        df = self._scales["df"][int(np.argmin(self._scales["pvalue"]))]
        if self.reject and not words and df > 2 * (curve.edf + 1) and not self._located.stretches:
            words = (
                f"The test sees the departure best at {df:.0f} degrees of freedom, so it may be a narrow "
                f"peak or a quick wave that the fit, with {curve.edf:.1f}, smooths away."
            )
        return words, is_local or is_flat and bool(words)

    def _read(self, x: Any) -> NewRows:
        rows = new_rows(self._spec.dataset, x, None, needs_covariates=False)
        self._spec.dataset.warn_outside(rows.x, self._spec.smoother.domains)
        return rows

    @cached_property
    def _located(self) -> Located:
        spec, data, columns = self._spec, self._spec.dataset, self._columns
        x = data.x[spec.used][columns.rows]
        is_curve = len(data.x_names) == 1
        grid = grid_through(x[:, 0])[:, None] if is_curve else x[plots.shown_rows(len(x))]
        located = Located(
            columns.departure, self.alpha, self.reject, grid, data.x_names,
            lambda x: {None: np.hstack(columns.at(spec.smoother.points(x)))},
            self._read, tuple(axis.restore for axis in data.axes),
        )  # fmt: skip
        if isinstance(spec.smoother, TestedProduct):
            located = replace(located, multiplier=sqrt(np.mean(spec.design.x[:, 1] ** 2)))
        if fit := self._alternative:
            curve = fit.curve
            return as_fitted(
                located, curve.ordered, lambda x: {None: fit.departure(x[:, 0])}, curve.df
            )
        return as_fitted(located, np.sort(x[:, 0])) if self._draws_fit else located

    @property
    def _unit(self) -> tuple[str, float | None]:
        spec = self._spec
        if spec.family is not None and spec.family.link.name != "identity":
            return f"on the {spec.family.link.name} scale", None
        if isinstance(spec.smoother, TestedProduct) and spec.smoother.contrast_words:
            return f"in {spec.smoother.contrast_words}", None
        return f"in {spec.dataset.y_name}", float(spec.y.std())

    def _given_on(self, grid: Array) -> Array:
        """A simple null's curve."""
        x = self._spec.design.x.ravel()
        if isinstance(self._null, str):
            return np.zeros(grid.size)
        if self._null_on_grid is None:
            return np.interp(grid, np.sort(x), self._null[np.argsort(x)])
        known = np.append(plots.grid_over(x), x)
        return np.interp(
            grid, np.sort(known), np.append(self._null_on_grid, self._null)[np.argsort(known)]
        )

    def _default_pvalue(self, null: str) -> float:
        """That of the default test of another null."""
        return self.model._term_pvalues(0, (null,))[0][0]

    def _with_pvalues(self) -> tuple[FittedCurve, list[float]]:
        """The curve, and the p-values for no effect and for a line."""
        curve, own = self._curve_named(None), self._null if isinstance(self._null, str) else None
        nulls = ("constant", "linear")[
            : 1 if self._terms_of_x else 2 - curve.smooth.spline.periodic
        ]
        return curve, [self.pvalue if null == own else self._default_pvalue(null) for null in nulls]

    def plot(
        self, ax: Axes | None = None, *, reference: Any = None, exponentiate: bool = False
    ) -> Figure:
        """Draw the data, the null and the fitted curve, with `regions` shaded.

        A new figure has a second panel with the `departure` alone. With two predictors the departure is
        drawn as a surface, and with more against each one.

        Parameters
        ----------
        ax : Axes, optional
        reference, exponentiate
            With either, the figure is that of `effect`, as for `SmoothFit.plot`.
        """
        if exponentiate or reference is not None:
            tested = [self._with_pvalues()]
            return effect_figure(tested, ax, reference, self.alpha, exponentiate=exponentiate)
        spec, located, columns = self._spec, self._located, self._columns
        if len(located.names) == 1:
            drawn = (
                pictures.fitted_parts(self._alternative, located, columns)
                if self._alternative
                else pictures.departure_parts(spec, columns, located)
            )
            given = self._given_on(located.grid[:, 0])
            return pictures.curve_figure(spec, columns, located, drawn, given, self._title, ax)
        if spec.smoother.predictors(located.grid).shape[1] == 2:
            return pictures.surface_figure(spec, located, self._title, ax)
        return pictures.scatter_figure(located, self._title, ax)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurveTestResult(CurveResult, kind="curve test"):
    model: Any = field(repr=False)
    _spec: Specification = field(repr=False)


def result_of(model: Any, spec: Specification, given: Any, settings: Settings) -> CurveTestResult:
    spec.require_variation()
    plan = plan_test(spec, given, settings)
    spec = plan.spec
    if spec.family and not spec.family.is_linear and isinstance(spec.smoother, Spline):
        # Its effect size needs a likelihood fit, which a small basis gives as well and far sooner.
        spec = replace(spec, smoother=replace(spec.smoother, coarse=True))
    return CurveTestResult(**result_fields(plan, given), model=model, _spec=spec)


def result_fields(plan: TestPlan, given: Any) -> dict[str, Any]:
    """Run the test of the null that was `given`, and return the fields of a `CurveResult`."""
    spec, settings = plan.spec, plan.plain.settings
    data, x, on_grid = spec.dataset, spec.design.x, None
    null, words, outcome = plan.null, plan.words, plan.run(spec.y[:, None])
    for caveat in wording.undone_weights(outcome.found):
        warn(caveat, AccuracyWarning)
    if null.curve is not None and data.x.shape[1] == 1:
        on_grid = null.curve(spec.smoother.points(plots.grid_over(x)[:, None]))
    subject = wording.subject(spec)
    variables = data.x_words
    where = f" in {variables}" if null.composite else ", up to a constant" * (null.degree >= 0)
    return dict(
        **reported(outcome, settings, spec.smoother.bandwidth, spec.y.size),
        sigma=spec.sigma
        or float(outcome.sigma[0]) * (1.0 if spec.family else sqrt(spec.mean_weight)),
        null_hypothesis=f"{subject} is {words}{where}",
        alternative_hypothesis=f"{subject} is some other smooth function of {variables}",
        _model_words=wording.model_words(spec),
        _counts=wording.row_counts(spec),
        _sigma_given=spec.sigma is not None,
        _null=given if null.offset is None else null.offset,
        _null_on_grid=on_grid,
        _tested_size=0 if spec.family else plan.basis_size,
        _weights=None if spec.family else outcome.weights,
    )
