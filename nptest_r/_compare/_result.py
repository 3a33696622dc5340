"""The result of `compare_curves`."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._core.response.family import Binomial
from .._core.testing.multiplicity import holm
from .._core.testing.settings import Settings
from .._errors import AccuracyWarning, InputError, warn
from .._input.new_rows import NewRows, new_rows
from .._limits import OWN_CURVE_VALUES
from .._models import pictures, wording
from .._models.conclusion import rounded, value_text
from .._models.curve_departure import CurveColumns, gaussian_model, with_tests_variance
from .._models.curve_result import CurveTestResult
from .._models.family_plan import plan_test
from .._models.fit_picture import curve_points
from .._models.fitted_curve import FittedCurve
from .._models.located import Located, as_fitted
from .._models.prediction import grid_through
from .._progress import tracked
from .._report import plots
from .._types import Array, Axes, Figure
from ._curves import GroupCurves, common_fit
from ._model import Comparison, Grouping

_MOST_PANELS = 5


def label_text(label: Any) -> str:
    """A whole number has no decimal point."""
    return f"{label:.15g}" if isinstance(label, float) else str(label)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(CurveTestResult, kind="comparison test"):
    """Its departure is each group's curve less the reference's; if parallel, less their usual gap."""

    _reference_code: int = 0

    def _restore(self, values: dict[str, Any]) -> None:
        spec = values["spec"]
        if count := spec.smoother.own_covariates:
            data = spec.dataset.with_covariates(
                np.arange(spec.dataset.covariates.shape[1]) >= count
            )
            smoother = replace(spec.smoother, null_columns=count, own_covariates=0)
            values["spec"] = replace(spec, dataset=data, smoother=smoother)
        super()._restore(values)

    @property
    def _comparison(self) -> Comparison:
        assert isinstance(self._spec.smoother, Comparison)
        return self._spec.smoother

    @property
    def _first_scale(self) -> str:
        return "smoothest"

    def _curve_words(self, group: Any) -> str:
        text = f"'{group}'" if isinstance(group, str) else label_text(group)
        return f"{self._comparison.by} {text}"

    @property
    def _reference(self) -> str:
        name = self._curve_words(self._comparison.labels[self._reference_code])
        return f"a parallel to {name}" if self._comparison.parallel else name

    @cached_property
    def _decided_groups(self) -> list[str]:
        """Those with no events, or nothing else. Their curves are at infinity on the link's scale."""
        spec, labels = self._spec, self._comparison.labels
        if not (self._draws_fit and spec.family and spec.family.counts):
            return []
        ends = pd.Series(spec.y).groupby(spec.design.x[:, 1]).agg(["min", "max"])
        decided = (ends["max"] == 0) | (ends["min"] == 1) & isinstance(spec.family, Binomial)
        return [self._curve_words(labels[int(code)]) for code in ends.index[decided]]

    @property
    def notes(self) -> list[str]:
        note = (
            f"In {wording.listed(self._decided_groups)} the outcome never varies, so a gap on the link's "
            "scale is infinite. The p-value stands, but the bands mean little and there is no effect size."
        )
        return [*[note] * bool(self._decided_groups), *super().notes]

    @cached_property
    def _measurable(self) -> bool:
        return not self._decided_groups and super()._measurable

    @cached_property
    def _grouping(self) -> Grouping:
        comparison, codes = self._comparison, self._spec.dataset.x[:, 1].astype(int)
        return Grouping(self.model._spec, comparison.by, codes, comparison.labels)

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        labels, first = self._comparison.labels, self._reference_code
        order = [first, *(code for code in range(len(labels)) if code != first)]
        pairs = list(combinations(order, 2))
        settings = Settings(alpha=self.alpha, n_resamples=self.n_resamples or 9999)

        def pvalue(pair: tuple[int, int]) -> float:
            try:
                spec = self._grouping.pair(*sorted(pair)).tested(
                    parallel=self._comparison.parallel
                )[0]
                return float(plan_test(spec, "constant", settings).run(spec.y[:, None]).pvalue[0])
            except InputError as error:
                names = " and ".join(self._curve_words(labels[code]) for code in pair)
                warn(f"There is no p-value for {names}. {error}", AccuracyWarning)
                return np.nan

        pvalues = np.array(tracked(pvalue, pairs, len(pairs)) if pairs[1:] else [self.pvalue])
        table = pd.DataFrame([(labels[b], labels[a]) for a, b in pairs], None, ["group", "versus"])
        adjusted = holm(pvalues)
        return table.assign(pvalue=pvalues, pvalue_holm=adjusted, reject=adjusted <= self.alpha)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each pair of groups: `group`, `versus`, `pvalue`, `pvalue_holm` and `reject`.

        Each is the same test on the rows of those two groups alone, and the reference's pairs come first.
        Holm's adjustment allows for testing all the pairs, and `reject` goes by it.
        """
        return self._pairs.copy()

    @cached_property
    def _columns(self) -> CurveColumns:
        """With a family, the common curve's free columns could separate the outcomes far out in x.

        So the working response is from a smoothed common curve, fitted in turn with the differences.
        """
        spec = self._spec
        if spec.family is None:
            return CurveColumns(self, *gaussian_model(self))
        given, shift = spec.responses(spec.y[:, None]), np.zeros(spec.dataset.y.size)
        for _ in range(2):
            fit = common_fit(self._grouping, shift)
            eta = (fit._fitted + fit._offset)[spec.used, None]
            working = spec.working(replace(given, family=fit._family), eta, fit._spec.sigma)
            weighted = self.variance == "estimated" and self.calibration != "score"
            working = replace(working, variance="estimated") if weighted else working
            columns = CurveColumns(self, working, working.estimate_errors())
            features = columns.at_rows(slice(None)).features
            shift[spec.used] = features @ columns.departure.coefficients()[-features.shape[1] :]
        return columns

    def _group_at(self, x: Array, code: int) -> Array:
        """The columns of one group's curve; NaN beyond its data."""
        points, design = np.column_stack([x, np.full(len(x), code)]), self._columns.spec.design
        columns, seen = np.hstack(self._columns.at(points)), design.x[design.x[:, 1] == code, 0]
        beyond = (x[:, 0] < seen.min()) | (x[:, 0] > seen.max())
        columns[beyond & (not self._comparison.spline.periodic)] = np.nan
        return columns

    @cached_property
    def _fitted(self) -> GroupCurves | None:
        """None if the groups' own curves cannot be had, or not cheaply. The test's columns then serve."""
        if not self._draws_fit or self.nobs * len(self._comparison.labels) > OWN_CURVE_VALUES:
            return None
        try:
            return GroupCurves(self._grouping, with_tests_variance(self))
        except InputError:
            return None

    @property
    def _others(self) -> dict[Any, int]:
        labels = self._comparison.labels
        return {label: code for code, label in enumerate(labels) if code != self._reference_code}

    def _differences(self, x: Array) -> dict[Any, Array]:
        first = self._group_at(x, self._reference_code)
        return {label: self._group_at(x, code) - first for label, code in self._others.items()}

    def _fitted_differences(self, x: Array) -> dict[Any, Array]:
        assert self._fitted
        gap = partial(self._fitted.gap, centred=self._comparison.parallel)
        return {k: gap(code, self._reference_code, x[:, 0]) for k, code in self._others.items()}

    def _curve_named(self, term: Any) -> FittedCurve:
        labels = list(map(label_text, self._comparison.labels))
        if label_text(term) not in labels:
            raise InputError(
                f"A comparison has a curve for each group. Name one with term=: {', '.join(labels)}. "
                "For their differences use departure()."
            )
        fitted = self._fitted or GroupCurves(self._grouping, with_tests_variance(self))
        return fitted.curves[labels.index(label_text(term))]

    def _shape(self) -> tuple[str, bool]:
        """The widest gap that is clear. The band is simultaneous, so it holds for that choice too."""
        located, gaps = self._located, []
        for group, start, end, _ in located.stretches if self._draws_fit else ():
            x = located.region_points[:, 0]
            x = x[(start <= x) & (x <= end)]
            limits = located.limits(x[:, None])[group]
            gaps.append((group, x[j := np.abs(limits[:, 0]).argmax()], limits[j]))
        if not gaps:
            return "", False
        group, x, limits = max(gaps, key=lambda gap: abs(gap[2][0]))
        ratio = wording.ratio_name(self._spec) if self._spec.family else None
        limits = np.exp(limits.clip(max=700)) if ratio else limits
        step = min(np.ptp(limits) / 2, limits[1] if ratio else np.inf)
        estimate, low, high = (rounded(value, step) for value in limits)
        place = value_text(located.restore[0](np.array([x]))[0], np.ptp(located.grid) / 10)
        names = self._curve_words(group), self._reference
        gap = "the {} of {} to {}".format(ratio, *names) if ratio else "{} less {}".format(*names)
        interval = f"{100 * (1 - self.alpha):g}% interval {low} to {high}"
        where = f"{located.names[0]} = {place}"
        return f"The widest clear gap is at {where}, where {gap} is {estimate} ({interval}).", False

    def _read(self, x: Any) -> NewRows:
        return new_rows(self.model._spec.dataset, x, None, needs_covariates=False)

    @cached_property
    def _located(self) -> Located:
        data, x = self._spec.dataset, self._spec.design.x
        ends = pd.Series(x[:, 0]).groupby(x[:, 1]).agg(["min", "max"]).to_numpy()
        grid = np.union1d(grid_through(x[:, 0]), ends)[:, None]
        located = Located(
            self._columns.departure, self.alpha, self.reject, grid, data.x_names,
            self._differences, self._read, (data.axes[0].restore,), by_group=True,
        )  # fmt: skip
        if fitted := self._fitted:
            return as_fitted(
                located, np.sort(x[:, 0]), self._fitted_differences, fitted.curves[0].df
            )
        return as_fitted(located, np.sort(x[:, 0])) if self._draws_fit else located

    def _drawn(self, code: int) -> tuple[Array, Array, Array]:
        """One group's curve on the grid, and the x and y of its points."""
        located, columns = self._located, self._columns
        if fitted := self._fitted:
            x, y, _ = curve_points(fitted.curves[code])
            return fitted.at(code, located.grid[:, 0])[:, 0], x, y - fitted.shifts[code][0]
        fit = columns.departure.coefficients(located.shrinkage)
        rows = np.flatnonzero(self._spec.design.x[:, 1] == code)
        x, y, _ = pictures.shown_data(self._spec, columns, fit, rows)
        return self._group_at(located.grid, code) @ fit + columns.level, x, y

    def plot(self, ax: Axes | None = None) -> Figure:  # type: ignore[override]
        """Draw each group's data and curve and, in a new figure, the differences from the reference."""
        spec, located, labels = self._spec, self._located, self._comparison.labels
        restore, below = spec.dataset.axes[0].for_plot, list(self._others)[:_MOST_PANELS]
        layout = {"sharex": True, "height_ratios": [2, *[1] * len(below)]}
        size = 7.0, 4.2 + 1.8 * len(below)
        figure, axes = (ax.figure, [ax]) if ax else plots.panels(1 + len(below), 1, size, **layout)
        for code, label in enumerate(labels):
            (curve, x, y), name = self._drawn(code), f"{self._comparison.by} = {label_text(label)}"
            plots.points(axes[0], restore(x), y, None, f"C{code}")
            plots.curve(axes[0], restore(located.grid[:, 0]), curve, name, f"C{code}")
        plots.finish(
            axes[0],
            located.names[0] if ax else "",
            pictures.y_label(spec, self._columns),
            self._title,
        )
        for panel, label in zip(axes[1:], below, strict=False):
            name = f"{self._curve_words(label)} less {self._reference}"
            pictures.departure_panel(panel, located, restore, label, name)
            panel.label_outer()
        return figure  # type: ignore[return-value]
