"""The result of fitting one smoother."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import compress
from math import inf, sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr
from statsmodels.iolib.summary import Summary

from .._checks import require_count
from .._core.fit.clusters import with_sandwich
from .._core.fit.concurvity import covering_errors
from .._core.fit.covariance_spec import ErrorEstimate
from .._core.fit.criteria import CRITERIA
from .._core.fit.fit import Fit
from .._core.fit.linear import LinearPart
from .._core.fit.posterior import posterior_roots
from .._core.fit.serial import with_uncertain_rho
from .._errors import AccuracyWarning, warn
from .._input.dataset import checked_weights
from .._input.new_rows import NewRows, new_rows
from .._progress import tracked
from .._report import plots
from .._report import summary as tables
from .._types import Array, Axes, Figure
from ..storage import Stored
from . import wording
from .effects import ReportsCurves, effect_figure
from .fit_picture import Picture, curve_panels
from .fitted_curve import FittedCurve
from .prediction import Prediction, simultaneous_tube, t_quantile
from .smoothers import Additive, Smooth, Spline, term_number
from .specification import Specification

_FS_BANDS = (
    "The paper's finite-sample rule is for tests. It smooths too much for a fit, whose intervals then "
    "miss the curve far more often than they say. Fit by 'gcv' or 'gml'."
)
_DROPOUT = (
    "Some groups leave early, and the curve is the mean had all stayed. If those who leave are unusual, it "
    "parts from the later rows, and R-squared means little."
)


@dataclass(frozen=True, eq=False)
class SmoothFit(tables.Summarised, ReportsCurves, Stored, kind="smooth fit"):
    """A fitted smoother, as returned by a model's ``fit``.

    Attributes
    ----------
    h : float or None
        λ^(1/2m), with the domain as the unit of x. None for kernel ridge and for several curves.
    lam : float
        λ in (1/n) Σ w (y − f)² + λ J(f), with the weights scaled to mean one. NaN if several curves
        each have their own.
    edf, df_resid : float
        The trace of the smoother, covariates included, and `nobs` less that.
    scale : float
        The error variance at weight one: sigma² if given, else `ssr` / `df_resid` or, for
        non-Gaussian errors, its maximum likelihood counterpart. With an estimated covariance, that of
        the whitened errors: the harmonic mean of a changing variance, and that within groups.
    ssr : float
        The weighted sum of squared residuals.
    rule : str
        How λ was chosen: "gcv", "gml", "ubr", "fs", "lam" or "df"; for several curves, "reml".
    score : float or None
        The criterion's value, if `rule` is one.
    nobs : int
        Complete rows of positive weight.
    converged : bool
        False if the likelihood fit for non-Gaussian errors did not converge.
    model : SmoothingSpline or KernelRidge
    """

    h: float | None
    lam: float
    edf: float
    df_resid: float = field(repr=False)
    scale: float
    ssr: float = field(repr=False)
    rule: str
    score: float | None = field(repr=False)
    nobs: int
    converged: bool = field(repr=False)
    model: Any = field(repr=False)
    _spec: Specification = field(repr=False)
    _basis_size: int = field(repr=False)
    _caveats: tuple[str, ...] = field(repr=False)
    _working: Array | None = field(repr=False)  # the response whose Gaussian fit this is, if not y
    _errors: ErrorEstimate | None = field(default=None, repr=False)
    _working_lam: float | None = field(default=None, repr=False)  # if `_spec` is a working model
    _precise: bool = field(default=True, repr=False)  # whether its spectrum was

    @cached_property
    def _solved(self) -> Fit:
        design = self._spec.design_under(self._errors)
        y = self._spec.y if self._working is None else self._working
        lam = self._working_lam or self.lam
        decomposed = design.decomposed(self._basis_size, precise=self._precise)
        if (
            lam < decomposed.spectrum.least_lam
        ):  # older releases stored such rough fits as imprecise
            decomposed = design.decomposed(self._basis_size)
        return Fit.of(design, decomposed, y, lam)

    def _changed(self, **changes: Any) -> "SmoothFit":
        """With other labels on the same numbers."""
        fit = replace(self, **changes)
        vars(fit)["_solved"] = self._solved
        return fit

    @property
    def _is_chosen(self) -> bool:
        """Whether the data chose the smoothing."""
        return self.rule in (*CRITERIA, "reml")

    @cached_property
    def _fit(self) -> Fit:
        errors = self._spec.errors
        if errors.groups is not None:
            return with_sandwich(self._solved, errors.groups)
        if errors.times is not None and self._is_chosen:
            return with_uncertain_rho(self._solved, errors.times, errors.many_lags)
        return self._solved

    @property
    def _found(self) -> dict[str, float]:
        return {} if self._errors is None else self._spec.errors.found(self._errors)

    @property
    def _unit_variance(self) -> float:
        in_survey = self._errors and self._errors.design_variance
        return in_survey or self.scale / self._spec.mean_weight / self._spec.information

    @property
    def _t_df(self) -> float:
        """With dependent errors, the variance is learnt from the groups or the independent stretches."""
        rho = max(self._found.get("rho", 0.0), 0.0)
        if groups := self._spec.errors.groups:
            return groups.df
        if rho and not self._is_chosen:
            return max(self.df_resid * (1 - rho) / (1 + rho), min(self.df_resid, 4.0))
        return self.df_resid if self._spec.sigma is None else inf

    def _roots(self, *, whole: bool) -> list[Array]:
        # A series' fit has allowed for the choice of λ already, together with that of ρ.
        errors = self._spec.errors
        is_chosen = self._is_chosen and (errors.times is None or errors.groups is not None)
        return posterior_roots(self._fit, self._unit_variance, is_chosen=is_chosen, whole=whole)

    @cached_property
    def _posterior(self) -> list[Array]:
        """For the basis's coefficients and the covariates': the estimate, then a root of its covariance."""
        pairs = zip(self._fit.coefficients, self._roots(whole=False), strict=True)
        return [np.hstack([estimate, sqrt(self._unit_variance) * root]) for estimate, root in pairs]

    @cached_property
    def _linear(self) -> LinearPart:
        return LinearPart(self._fit)

    def _mean(
        self, x: Array, centred: Array, derivative: int = 0, levels: Array | None = None
    ) -> Array:
        """The covariates are `centred`. With no `levels`, an absorbed factor is at its mean effect."""
        mean = self._fit.predict(self._spec.smoother.points(x), centred, derivative)
        return mean if levels is None or derivative else mean + self._linear.effects[levels]

    def _error(
        self, x: Array, centred: Array, derivative: int = 0, levels: Array | None = None
    ) -> Array:
        points = self._spec.smoother.points(x)
        if levels is None or derivative:
            return np.sqrt(self._unit_variance * self._fit.variance(points, centred, derivative))
        return np.sqrt(self._unit_variance * self._linear.variance_at(points, centred, levels))

    @cached_property
    def _fitted(self) -> Array:
        data, design = self._spec.dataset, self._spec.design
        if data.weights is None:
            return self._fit.fitted
        fitted = np.empty(data.y.size)
        fitted[self._spec.used] = self._fit.fitted
        # Dividing by a negligible weight would only magnify rounding error.
        light = data.weights < 1e-6 * self._spec.mean_weight
        if light.any():
            centred = data.covariates[light] - design.covariate_means
            levels = None if data.levels is None else data.levels[light]
            fitted[light] = self._mean(data.x[light], centred, 0, levels)
        return fitted

    @property
    def fittedvalues(self) -> Any:
        """The fit at each complete row, zero-weight rows included."""
        return self._spec.dataset.labelled(self._fitted.copy())

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        return self._spec.dataset.labelled(self._spec.dataset.y - self._fitted)

    @property
    def rsquared(self) -> float:
        """One less `ssr` over the weighted sum of squares about the mean."""
        y, weights = self._spec.dataset.y, self._spec.dataset.weights
        squares = (y - np.average(y, weights=weights)) ** 2
        total = float(squares.sum() if weights is None else weights @ squares)
        return 1 - self.ssr / total if total else np.nan

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `edf`."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid

    @cached_property
    def _places(self) -> Array:
        """Where each of `params` is in `_linear`, which has an absorbed factor last."""
        data = self._spec.dataset
        places, count = np.arange(len(data.parameter_names)), len(data.covariate_names)
        place = data.factor[0] if data.factor else count
        return np.concatenate([places[:place], places[count:], places[place:count]])

    def _named(self, values: Array) -> Any:
        data = self._spec.dataset
        return values if data.index is None else pd.Series(values, list(data.parameter_names))

    @property
    def _slopes(self) -> Array:
        """The coefficients of the covariates that have columns."""
        return (
            self._fit.coefficients[1][:, 0] if self._spec.dataset.covariate_names else np.zeros(0)
        )

    @property
    def params(self) -> Any:
        """The covariates' coefficients. The constant belongs to the curve."""
        return self._named(self._linear.values[self._places] if self._places.size else np.zeros(0))

    def cov_params(self) -> Any:
        """The posterior covariance of `params`."""
        data, places, covariance = self._spec.dataset, self._places, np.zeros((0, 0))
        if places.size:
            covariance = self._unit_variance * self._linear.covariance()[np.ix_(places, places)]
        names = list(data.parameter_names)
        return covariance if data.index is None else pd.DataFrame(covariance, names, names)

    @property
    def bse(self) -> Any:
        """Posterior standard deviations of `params`."""
        variances = self._linear.variances[self._places] if self._places.size else np.zeros(0)
        return self._named(np.sqrt(self._unit_variance * variances))

    @property
    def tvalues(self) -> Any:
        """`params` over `bse`."""
        return self.params / self.bse

    @cached_property
    def _covering(self) -> tuple[Array, Array]:
        """Which covariates resemble a curve, and the errors behind p-values and intervals."""
        errors = np.asarray(self.bse)
        if not errors.size:
            return errors > 0, errors
        resembles, added = covering_errors(self._solved, self._unit_variance)
        return resembles[self._places], np.sqrt(errors**2 + (resembles * added)[self._places])

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `params`. They are approximate: λ is taken as known.

        For a covariate that resembles a smooth function of x they allow for the smoother's bias,
        as `conf_int` does, and are larger than `tvalues` imply.
        """
        return 2 * stdtr(min(self._t_df, 1e12), -abs(self.params / self._covering[1]))

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Lower and upper limits for `params`."""
        margin = t_quantile(alpha, self._t_df) * np.outer(self._covering[1], [-1, 1])
        limits = np.asarray(self.params)[:, None] + margin
        return limits if self._spec.dataset.index is None else pd.DataFrame(limits, self.bse.index)

    @property
    def _smooths(self) -> tuple[Smooth, ...]:
        return self._spec.smoother.smooths(self._spec.dataset)

    @property
    def _is_sum(self) -> bool:
        return isinstance(self._spec.smoother, Additive)

    def _curve(self, number: int) -> FittedCurve:
        return FittedCurve(self, self.model._spec, number)

    def _curve_named(self, term: str | None) -> FittedCurve:
        return self._curve(term_number(self._smooths, term))

    @cached_property
    def _for_trends(self) -> "SmoothFit":  # type: ignore[override]
        """The noise is measured about the GML fit, since any other may have followed it."""
        return self if self.rule in ("gml", "reml") else self.model.fit("gml")

    @cached_property
    def _term_tests(self) -> tuple[pd.DataFrame, list[str]]:
        """`term_table`, and the caveats on its p-values."""
        rows, notes, smooths = {}, dict[str, list[str]](), self._smooths

        def test(number: int) -> None:
            name, periodic = smooths[number].name, smooths[number].spline.periodic
            pvalues, caveats = self.model._term_pvalues(
                number, ("constant", "linear")[: 2 - periodic]
            )
            rows[name] = [self._curve(number).edf, *pvalues, *[np.nan] * periodic]
            for note in caveats:
                notes.setdefault(note, []).append(name)

        tracked(test, range(len(smooths)), len(smooths))
        table = pd.DataFrame.from_dict(rows, "index", columns=["edf", "pvalue", "pvalue_nonlinear"])
        return table, [f"{', '.join(dict.fromkeys(v))}: {note}" for note, v in notes.items()]

    @property
    def term_table(self) -> pd.DataFrame:
        """A row for each curve, with its degrees of freedom and two p-values.

        `edf` is the curve's own effective degrees of freedom, which is one for a line. `pvalue` is that of
        ``model.test("constant", term=...)``, for no effect, and `pvalue_nonlinear` that of
        ``model.test("linear", term=...)``, which a periodic curve lacks.
        """
        return self._term_tests[0].copy()

    def _read(
        self, exog: Any, covariates: Any, derivative: int, *, interval: bool
    ) -> tuple[NewRows, Array]:
        spec = self._spec
        spec.design.term.require_derivative(
            require_count("derivative", derivative, 0), interval=interval
        )
        rows = new_rows(spec.dataset, exog, covariates, needs_covariates=not derivative)
        if exog is not None:
            spec.dataset.warn_outside(rows.x, spec.smoother.domains)
        if derivative:
            if others := spec.dataset.covariates_using(0):
                warn(
                    f"This is the derivative of the reference curve alone. It leaves out "
                    f"{', '.join(others[:5])}, which also changes with {spec.dataset.x_words}.",
                    AccuracyWarning,
                )
            return rows, np.zeros((len(rows.x), spec.design.covariate_means.size))
        return rows, rows.covariates - spec.design.covariate_means

    def predict(self, exog: Any = None, covariates: Any = None, *, derivative: int = 0) -> Any:
        """Predict the mean response, or a derivative of the curve.

        Parameters
        ----------
        exog : array_like or DataFrame, optional
            New values of x, or a table that holds x and the covariates. By default the data.
        covariates : array_like, optional
            For a model that was given ``covariates=``, when `exog` does not hold them.
        derivative : int
            With respect to the curve's variable, in its own units; per day for dates.

        Returns
        -------
        ndarray or Series
            NaN for a row with a missing value.
        """
        if exog is None and covariates is None and derivative == 0:
            return self.fittedvalues
        rows, centred = self._read(exog, covariates, derivative, interval=False)
        return rows.spread(self._mean(rows.x, centred, derivative, rows.levels))

    def get_prediction(
        self, exog: Any = None, covariates: Any = None, *, derivative: int = 0, weights: Any = None
    ) -> Prediction:
        """`predict`, with Wahba's Bayesian standard errors.

        The intervals are pointwise; their coverage is near the nominal level on average along the
        curve. A derivative's order must be below m. `weights` are those of the new observations,
        one by default. With `groups`, a new observation is one of a new group.
        """
        rows, centred = self._read(exog, covariates, derivative, interval=True)
        if self.rule == "fs":
            warn(_FS_BANDS, AccuracyWarning)
        mean = np.asarray(rows.spread(self._mean(rows.x, centred, derivative, rows.levels)))
        error = np.asarray(rows.spread(self._error(rows.x, centred, derivative, rows.levels)))
        if weights is None and exog is None and not self._spec.errors.survey:
            weights = self._spec.dataset.weights
        weights = 1.0 if weights is None else checked_weights(rows.rows.each(weights, "weights"))
        own, shared = np.ones(1), np.zeros(1)
        if self._errors is not None and not derivative:
            x, at = self._spec.smoother.predictors(rows.x), mean[rows.complete]
            known = np.broadcast_to(weights, mean.shape)[rows.complete] / self._spec.mean_weight
            parts = self._spec.errors.new_variances(self._errors, x, rows.covariates, at, known)
            own, shared = (np.asarray(rows.spread(part)) for part in parts)
        with np.errstate(divide="ignore"):
            noise = self.scale * own / weights + self._unit_variance * shared
        observed = None if derivative else np.sqrt(error**2 + noise)

        def tube() -> tuple[float, Array]:
            parts = self._fit, self._spec.smoother.points, rows.x, centred, derivative
            length, widening = simultaneous_tube(
                *parts, None if derivative else rows.levels, self._roots(whole=True)
            )
            return length, np.asarray(rows.spread(widening))

        return Prediction(mean, error, observed, self._t_df, rows.index, _tube=cache(tube))

    @property
    def _notes(self) -> list[str]:
        notes, data = [*self._caveats, *[_FS_BANDS] * (self.rule == "fs")], self._spec.dataset
        if names := list(compress(data.parameter_names, self._covering[0])):
            notes.append(
                f"{wording.listed(names)} partly follows a smooth curve in {data.x_words}, so smoothing "
                "can bias its estimate. Its p-value and interval are widened to allow for that; its "
                "standard error is not."
            )
        if "rho" in self._found and "groups" not in self._found:
            notes += wording.short_series(
                self._found["rho"], self.nobs, "The bands may be too narrow"
            )
        notes += wording.survey_notes(self._found) + [_DROPOUT] * self._spec.errors.has_dropout
        lags = None if self._errors is None else self._errors.correlations
        if lags is not None and lags[0] > 0 and lags.min() < -0.3:
            notes.append(
                "The errors oscillate. If that is a season or a cycle of the curve, the fit has left "
                "it out: give it as covariates, or use correlation='ar1'."
            )
        return [*notes, *self._assumption_notes, *(self._term_tests[1] if self._is_sum else ())]

    @property
    def _assumption_notes(self) -> list[str]:
        return wording.spec_notes(
            self._spec, self._basis_size, None, weighted="sd_ratio" in self._found
        )

    def _facts(self) -> tuple[str, list[tuple[str, Any]], list[tuple[str, Any]]]:
        """The summary's words for the model, and its lines on the fit's quality and on the scale."""
        sigma = "Sigma" + (" (given)" if self._spec.sigma else ""), sqrt(self.scale)
        return wording.model_words(self._spec), [("R-squared", self.rsquared)], [sigma]

    def to_dict(self) -> dict[str, Any]:
        """The fit's numbers as built-in types, ready for strict JSON."""
        names = self._spec.dataset.parameter_names
        keys = "h lam edf df_resid scale rule score nobs rsquared converged"
        values = {key: getattr(self, key) for key in keys.split()}
        values["n_dropped"] = self._spec.dataset.n_dropped
        for key in ("params", "bse", "pvalues"):
            values[key] = dict(zip(names, getattr(self, key), strict=True))
        if self._is_sum:
            values["term_table"] = (
                self.term_table.rename_axis("term").reset_index().to_dict("records")
            )
        return wording.json_ready(values | {"errors": self._found, "notes": self._notes})

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels Summary, with intervals of level 1 − `alpha` for the covariates."""
        spec, data = self._spec, self._spec.dataset
        model, quality, scale = self._facts()
        head = [
            ("Curve", f"{data.y_name} against {data.x_words}"),
            ("Model", model),
            *([("Errors", wording.error_words(self._found))] if self._found else []),
            ("Smoothing", f"set by {wording.RULES[self.rule]}"),
        ]
        left = [*wording.row_counts(spec), ("Effective df", self.edf)]
        if data.parameter_names and isinstance(spec.smoother, Spline):
            left.append(("The curve's own df", self._curve(0).edf))
        left += [("Residual df", self.df_resid), *quality]
        right: list[tuple[str, Any]] = [] if self.h is None else [("h", self.h)]
        right += [("lambda", self.lam)] * (not np.isnan(self.lam)) + scale
        right += [] if self.score is None else [(f"{self.rule.upper()} score", self.score)]
        parts = [tables.statements(head, "Smooth Fit"), tables.side_by_side(left, right)]
        if self._is_sum:
            titles = ["edf", "p-value, no effect", "p-value, nonlinear"]
            parts.append(tables.frame_table(self.term_table.set_axis(titles, axis=1)))
        if data.parameter_names:
            values = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
            columns = ["coef", "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
            frame = pd.DataFrame(np.column_stack(values), list(data.parameter_names), columns)
            parts.append(tables.frame_table(frame))
        return tables.TextSummary(parts, self._notes)

    @property
    def _typical(self) -> Array | slice:
        """The rows over which a plot averages the covariates."""
        return slice(None)

    def _at_means(self, x: Array) -> Array:
        return np.tile(
            self.model._spec.mean_over(self._typical, self._spec.design.centred), (len(x), 1)
        )

    @cached_property
    def _level_shares(self) -> Array | None:
        if (levels := self._spec.design.levels) is None:
            return None
        sizes = self.model._spec.row_sizes
        sizes = None if sizes is None else sizes[self._typical]
        counts = np.bincount(levels.codes[self._typical], sizes, levels.count)
        return counts / counts.sum()

    def _adjusted(self, rows: Array | slice) -> Array:
        """The response in these of the used rows, moved to the mean covariates."""
        design = self._spec.design
        y = self._spec.y[rows] - (design.centred[rows] - self._at_means(np.zeros(1))) @ self._slopes
        if design.levels:
            effects = self._linear.effects
            y -= effects[design.levels.codes[rows]] - self._level_shares @ effects
        return y

    def _picture(self, alpha: float) -> Picture:
        spec, data, shown = self._spec, self._spec.dataset, plots.shown_rows(self.nobs)
        rows = np.arange(data.y.size)[spec.used][shown]
        x = data.x[rows]
        grid = plots.grid_over(spec.design.x)[:, None] if x.shape[1] == 1 else x
        centred, shares = self._at_means(grid), self._level_shares
        curve = self._mean(grid, centred) + (
            0.0 if shares is None else shares @ self._linear.effects
        )
        margin = t_quantile(alpha, self._t_df) * self._error(grid, centred, 0, shares)
        df = self._curve(0).edf if isinstance(spec.smoother, Spline) else self.edf
        label = f"fit ({df:.1f} df), {100 * (1 - alpha):g}% band"
        name = data.y_name + (", at mean covariates" if data.parameter_names else "")
        return Picture(rows, x, self._adjusted(shown), grid, curve, margin, label, name)

    def _drawn(self, ax: Axes | None, alpha: float) -> Figure:
        """The plot of a fit with one smoother."""
        return self._picture(alpha).figure(
            self._spec, lambda x: self._mean(x, self._at_means(x)), ax
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        term: str | None = None,
        reference: Any = None,
        exponentiate: bool = False,
    ) -> Figure:
        """Draw the data and the fit with its pointwise band, or the effect against a reference value.

        Covariates are held at their means. With a family the fitted mean is drawn, and binary and count
        data are averaged in bins. Several curves get a panel each, on the link's scale. Kernel ridge with
        two predictors gives a surface, and with more draws the response against the fitted values.

        Parameters
        ----------
        ax : Axes, optional
        alpha : float
            One less the band's level.
        term : str, optional
            The one curve to draw, if there are several.
        reference, exponentiate
            With either, the figure is that of `effect`. It has a log axis for ratios, the distribution of
            x beneath, and the p-values of `term_table`.
        """
        is_effect = exponentiate or reference is not None
        numbers = [] if term is None else [term_number(self._smooths, term)]
        if not (self._is_sum or is_effect):
            return self._drawn(ax, alpha)
        curves = [self._curve(number) for number in numbers or range(len(self._smooths))]
        if not is_effect:
            return curve_panels(curves, alpha, ax)
        tested = [(each, self.term_table.loc[each.smooth.name].iloc[1:]) for each in curves]
        return effect_figure(tested, ax, reference, alpha, exponentiate=exponentiate)
