"""The result of testing one curve: a TestResult that can examine and draw its data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._core.testing.null import Null
from .._core.testing.settings import Settings
from .._errors import InputError
from .._report import plots
from .._report.summary import pvalue_text
from .._types import Array, Axes, Figure
from . import wording
from .family_fitting import family_fit_of
from .fit_result import Picture, SmoothFit
from .fitting import fit_of
from .prepared_family import prepared_for
from .result import TestResult, reported
from .specification import Specification


@dataclass(frozen=True, eq=False, repr=False)
class CurveTestResult(TestResult, kind="curve test"):
    model: Any = field(repr=False)
    _spec: Specification = field(repr=False)
    # A composite null's text. For a simple one its values at the rows, as a function won't pickle.
    _null: str | Array = field(repr=False)
    _null_on_grid: Array | None = field(repr=False)

    @property
    def notes(self) -> list[str]:
        found = wording.spec_notes(
            self._spec, self.calibration, weighted=self.variance == "estimated"
        )
        return [*self._own_notes, *self._survival, *found]

    @cached_property
    def _survival(self) -> list[str]:
        """For a rejection in a series, whether it stands with more correlation than was assumed."""
        series = self._spec.as_series() if self.reject else None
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
            outcome = prepared_for(series, null, settings).run(series.y[:, None])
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

    def _null_curves(self, picture: Picture, fit: SmoothFit) -> tuple[Array, Array]:
        """The fit under the null, at mean covariates: on the picture's grid, and at its rows."""
        spec, design = fit._spec, fit._fit.design
        null = spec.read_null(self._null)[0] if isinstance(self._null, str) else Null()
        offset = 0.0 if isinstance(self._null, str) else self._null
        own = null.columns(design.term, design.x)
        columns = design.covariance.whiten(np.hstack([own, design.covariates]))
        sizes = np.linalg.norm(columns, axis=0)
        response = design.covariance.whiten((spec.y - offset)[:, None])
        coefficients = np.linalg.lstsq(columns / sizes, response[:, 0], rcond=None)[0] / sizes
        level = design.covariates.mean(axis=0) @ coefficients[own.shape[1] :]
        coefficients = coefficients[: own.shape[1]]
        at_rows = np.zeros(spec.dataset.y.size)
        at_rows[spec.used] = offset + own @ coefficients + level
        if picture.x.shape[1] > 1:
            return at_rows[picture.rows], at_rows[picture.rows]
        if isinstance(self._null, str):
            grid = spec.smoother.points(picture.grid)
            curve = null.columns(design.term, grid) @ coefficients + level
        elif self._null_on_grid is not None:
            curve = self._null_on_grid + level
        else:
            order = np.argsort(design.x.ravel())
            curve = np.interp(
                picture.grid[:, 0], design.x.ravel()[order], at_rows[spec.used][order]
            )
        if picture.rows is None:
            return curve, np.interp(picture.x[:, 0], picture.grid[:, 0], curve)
        return curve, at_rows[picture.rows]

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the data, the null curve and the fit with its pointwise band: by GCV, or GML if GCV overfits.

        A new figure has a second panel with the null curve subtracted, where a small departure from
        a steep trend shows. With several predictors that difference is drawn against each one.
        """
        data, spec = self._spec.dataset, self._spec
        if self.variance == "estimated" and self.calibration != "score":
            spec = replace(spec, variance="estimated")
        fit = None if spec.family else fit_of(self.model, spec, "gcv")
        if fit is None or fit._caveats:
            fit = (family_fit_of if spec.family else fit_of)(self.model, spec, "gml")
        picture = fit._picture(self.alpha)
        null_curve, null_rows = self._null_curves(picture, fit)
        departure = picture.curve - null_curve
        title = f"{self.null_hypothesis}: p = {pvalue_text(self.pvalue)}".replace("= <", "<")
        if data.x.shape[1] > 1:
            shown = 1 if ax else min(data.x.shape[1], 4)
            size = (3.6 * shown, 3.6)
            figure, axes = (ax.figure, [ax]) if ax else plots.panels(1, shown, size, sharey=True)
            for j, panel in enumerate(axes):
                plots.points(panel, picture.x[:, j], picture.y - null_rows, None if j else "data")
                panel.scatter(
                    picture.x[:, j], departure, 6, plots.FIT_COLOUR, label=None if j else "fit"
                )
                panel.axhline(0, color=plots.NULL_COLOUR, linestyle="--")
                plots.finish(panel, data.x_names[j], "" if j else "departure from the null")
            figure.suptitle(plots.plain(title))
            return figure  # type: ignore[return-value]

        x, grid = (data.axes[0].for_plot(values[:, 0]) for values in (picture.x, picture.grid))
        layout = {"sharex": True, "height_ratios": [3, 2]}
        figure, axes = (ax.figure, [ax]) if ax else plots.panels(2, 1, (7.0, 6.0), **layout)
        plots.points(axes[0], x, picture.y, picture.points)
        plots.null_line(axes[0], grid, null_curve, "null")
        plots.band(axes[0], grid, picture.curve, picture.margin, picture.label)
        plots.finish(axes[0], data.x_names[0] if ax else "", picture.y_name, title)
        for lower in axes[1:]:
            plots.points(lower, x, picture.y - null_rows, None)
            plots.null_line(lower, grid, np.zeros(departure.size))
            plots.band(lower, grid, departure, picture.margin)
            plots.finish(lower, data.x_names[0], "departure from the null")
        return figure  # type: ignore[return-value]


def result_of(
    model: Any,
    spec: Specification,
    given: Any,
    settings: Settings,
    tested: Specification | None = None,
) -> CurveTestResult:
    """`tested` stands in for `spec` in the test itself, but not in notes and plots."""
    spec.require_variation()
    prepared, data, x = prepared_for(tested or spec, given, settings), spec.dataset, spec.design.x
    null, words, outcome = prepared.null, prepared.words, prepared.run(spec.y[:, None])
    on_grid = None
    if null.curve is not None and data.x.shape[1] == 1:
        on_grid = null.curve(spec.smoother.points(plots.grid_over(x)[:, None]))
    subject = wording.subject(spec)
    variables = data.x_words
    where = f" in {variables}" if null.composite else ""
    return CurveTestResult(
        **reported(outcome, settings, spec.smoother.bandwidth, spec.y.size),
        sigma=spec.sigma
        or float(outcome.sigma[0]) * (1.0 if spec.family else sqrt(spec.mean_weight)),
        null_hypothesis=f"{subject} is {words}{where}",
        alternative_hypothesis=f"{subject} is some other smooth function of {variables}",
        _model_words=wording.model_words(spec),
        _counts=wording.row_counts(spec),
        _sigma_given=spec.sigma is not None,
        model=model,
        _spec=spec,
        _null=given if null.offset is None else null.offset,
        _null_on_grid=on_grid,
    )
