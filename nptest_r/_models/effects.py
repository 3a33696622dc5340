"""A curve as it is reported: its effect against a reference value, and where it rises and falls."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_probability
from .._errors import AccuracyWarning, InputError, warn
from .._input import columns as cols
from .._report import plots
from .._types import Array, Axes, Figure
from . import wording
from .conclusion import pvalue_words, value_text
from .fitted_curve import FittedCurve
from .located import LIMITS
from .prediction import grid_through


def _reference_value(curve: FittedCurve, reference: Any) -> float:
    """By default the median, as a value that x takes."""
    if reference is None:
        return float(curve.ordered[(curve.x.size - 1) // 2])
    if not pd.api.types.is_scalar(reference) or pd.isna(reference):
        raise InputError(f"reference must be one value of {curve.x_name}; got {reference!r}.")
    return float(curve.read(reference, "reference").x[0, 0])


def _reference_words(curve: FittedCurve, at: float) -> str:
    value = value_text(curve.axis.restore(np.array([at]))[0], np.ptp(curve.ordered[[0, -1]]) / 100)
    return f"{curve.x_name} = {value}"


def _effect_limits(
    curve: FittedCurve,
    x: Array,
    reference: float,
    alpha: float,
    *,
    exponentiate: bool,
    simultaneous: bool,
) -> Array:
    if exponentiate and wording.ratio_name(curve.spec) is None:
        raise InputError(
            "exponentiate=True gives a ratio only on a log or logit scale: with such a family, or with a "
            "response written as log(y), in base e. Leave it out for the difference."
        )
    if others := curve.spec.dataset.covariates_using(curve.smooth.column):
        warn(
            f"This is the effect of the curve in {curve.x_name} alone. It leaves out "
            f"{wording.listed(others, 5)}, which also changes with {curve.x_name}.",
            AccuracyWarning,
        )
    limits = curve.limits(x, curve.effects(x, reference), alpha, simultaneous=simultaneous)
    with np.errstate(over="ignore"):
        return np.exp(limits) if exponentiate else limits


def _draw_effect(
    ax: Axes,
    curve: FittedCurve,
    reference: Any,
    alpha: float,
    pvalues: Sequence[float],
    *,
    exponentiate: bool,
) -> None:
    at, restore = _reference_value(curve, reference), curve.axis.for_plot
    grid, no_effect = np.union1d(grid_through(curve.ordered), at), float(exponentiate)
    limits = _effect_limits(curve, grid, at, alpha, exponentiate=exponentiate, simultaneous=False)
    (estimate, lower, upper), label = limits.T, f"estimate, {100 * (1 - alpha):g}% interval"
    plots.band_between(ax, restore(grid), estimate, lower, upper, label)
    plots.null_line(ax, restore(grid[[0, -1]]), np.full(2, no_effect))
    label = f"reference: {_reference_words(curve, at)}"
    ax.plot(restore(np.array([at])), [no_effect], "o", color="black", label=plots.plain(label))
    # Where there are few rows the band can dwarf the curve, so the bulk of the data sets the axis.
    low, high = np.quantile(curve.x, [0.02, 0.98])
    shown = np.append(limits[(low <= grid) & (grid <= high)], limits[:, 0])
    plots.effect_axis(ax, shown, is_ratio=exponentiate)
    plots.distribution(ax, curve.x, restore)
    tests = zip(("Effect", "nonlinearity"), pvalues, strict=False)
    title = "; ".join(f"{name}: {pvalue_words(p, alpha)}" for name, p in tests if not np.isnan(p))
    name = (
        wording.ratio_name(curve.spec)
        if exponentiate
        else f"difference in {wording.subject(curve.spec)}"
    )
    x_name = curve.x_name if curve.smooth.by is None else curve.smooth.name
    plots.finish(ax, x_name, str(name).replace("difference in the ", "difference in "), title)


def effect_figure(
    curves: Sequence[tuple[FittedCurve, Sequence[float]]],
    ax: Axes | None,
    reference: Any,
    alpha: float,
    *,
    exponentiate: bool,
) -> Figure:
    """A panel for each curve, which comes with its p-values for no effect and for a line."""
    if curves[1:] and (ax or reference is not None):
        raise InputError("An ax or a reference is for one curve. Name it with term=.")
    figure, axes = (ax.figure, [ax]) if ax else plots.panel_grid(len(curves))
    for panel, (curve, pvalues) in zip(axes, curves, strict=True):
        _draw_effect(panel, curve, reference, alpha, pvalues, exponentiate=exponentiate)
    return figure  # type: ignore[return-value]


class ReportsCurves:
    """A result whose curves can be reported."""

    def _curve_named(self, term: str | None) -> FittedCurve:
        raise NotImplementedError

    @property
    def _for_trends(self) -> "ReportsCurves":
        return self

    def effect(
        self,
        term: str | None = None,
        at: Any = None,
        *,
        reference: Any = None,
        exponentiate: bool = False,
        simultaneous: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the effect of a variable: its curve, less the curve's value at a reference.

        The intervals allow for the uncertainty of the smoothing, and have no width at the reference.

        Parameters
        ----------
        term : str, optional
            The curve's name, if there are several.
        at : array_like, optional
            Values of the variable; by default a grid over the data. As for `predict`, they are in the data's
            units: for ``s(log(dose))`` give doses. The default grid, like `trends`, is of log(dose).
        reference : scalar, optional
            Likewise. By default the median.
        exponentiate : bool
            Give odds ratios for a logit, and ratios of means or rates for a log scale.
        simultaneous : bool
            Make the intervals hold at all of `at` at once, and not only at each.
        alpha : float
            One less the intervals' level.

        Returns
        -------
        DataFrame
            `x`, `estimate`, `lower` and `upper`. Its ``attrs["reference"]`` names the reference.

        Examples
        --------
        >>> import nptest_r as npt
        >>> from statsmodels.datasets import anes96
        >>> data = anes96.load_pandas().data
        >>> fit = npt.SmoothingSpline.from_formula("vote ~ s(income) + age", data, family="binomial").fit()
        >>> fit.effect("income", at=[10, 20], reference=10, exponentiate=True).estimate.round(1).tolist()
        [1.0, 2.1]
        """
        curve = self._curve_named(term)
        rows = None if at is None else curve.read(at, "at")
        x = grid_through(curve.ordered) if rows is None else rows.x[:, 0]
        kind = {"exponentiate": exponentiate, "simultaneous": simultaneous}
        origin = _reference_value(curve, reference)
        limits = _effect_limits(curve, x, origin, alpha, **kind)
        table = pd.DataFrame(
            {"x": curve.axis.restore(x), **dict(zip(LIMITS, limits.T, strict=True))}
        )
        table = table if rows is None else rows.spread_table(table)
        if rows is not None and np.ndim(at) < 2 and not (cols.is_table(at) or curve.axis.unit):
            table["x"] = cols.to_floats(pd.Series(np.ravel(at)), "at")
        table.attrs["reference"] = _reference_words(curve, origin)
        return table

    def trends(self, term: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Find where a curve rises and where it falls.

        Slopes are tested in windows of x, from an eighth of the data to all of it. The chance of any false
        claim is at most about `alpha`, so a rise and a fall together show that the curve is not monotone.
        The slopes are the data's own, so they do not depend on how a fit was smoothed.

        Parameters
        ----------
        term : str, optional
            The curve's name, if there are several.
        alpha : float

        Returns
        -------
        DataFrame
            A row for each stretch, in order of x. Somewhere between `start` and `end` the curve rises, if
            `sign` is 1, or falls, if it is -1. `pvalue` is adjusted for all the windows.

        Examples
        --------
        >>> import nptest_r as npt
        >>> from statsmodels.datasets import nile
        >>> fit = npt.SmoothingSpline.from_formula("volume ~ year", nile.load_pandas().data).fit("gml")
        >>> fit.trends().sign.tolist()
        [-1]
        """
        curve = self._for_trends._curve_named(term)
        stretches = np.reshape(curve.trends(require_probability("alpha", alpha)), (-1, 4))
        start, end = map(curve.axis.restore, stretches.T[:2])
        signs, pvalues = stretches[:, 2].astype(int), stretches[:, 3]
        return pd.DataFrame({"start": start, "end": end, "sign": signs, "pvalue": pvalues})
