"""The result of `compare_curves`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._input.new_rows import NewRows, new_rows
from .._models import pictures
from .._models.curve_departure import CurveColumns, gaussian_model
from .._models.curve_result import CurveTestResult
from .._models.located import Located, grid_through
from .._report import plots
from .._types import Array, Axes, Figure
from ._model import Comparison, common_fit, indicators

_MOST_PANELS = 5


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult(CurveTestResult, kind="comparison test"):
    """Its departure is each group's curve less the first group's; if parallel, less their usual gap."""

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

    @property
    def _reference(self) -> str:
        first = self._comparison.labels[0]
        return f"a parallel to {first}" if self._comparison.parallel else str(first)

    @cached_property
    def _columns(self) -> CurveColumns:
        """With a family, the common curve's free columns could separate the outcomes far out in x.

        So the working response is from a smoothed common curve, fitted in turn with the differences.
        """
        spec = self._spec
        if spec.family is None:
            return CurveColumns(self, *gaussian_model(self))
        levels, given = indicators(spec.dataset.x[:, 1]), spec.responses(spec.y[:, None])
        shift = np.zeros(len(levels))
        for _ in range(2):
            fit: Any = common_fit(self.model, levels, shift)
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

    def _differences(self, x: Array) -> dict[Any, Array]:
        first, labels = self._group_at(x, 0), self._comparison.labels
        return {labels[code]: self._group_at(x, code) - first for code in range(1, len(labels))}

    def _read(self, x: Any) -> NewRows:
        return new_rows(self.model._spec.dataset, x, None, needs_covariates=False)

    @cached_property
    def _located(self) -> Located:
        data, x = self._spec.dataset, self._spec.design.x
        ends = pd.Series(x[:, 0]).groupby(x[:, 1]).agg(["min", "max"]).to_numpy()
        grid = np.union1d(grid_through(x[:, 0]), ends)[:, None]
        return Located(
            self._columns.departure, self.alpha, self.reject, grid, data.x_names,
            self._differences, self._read, (data.axes[0].restore,), by_group=True,
        )  # fmt: skip

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each group's data and curve and, in a new figure, the differences from the first group."""
        spec, located, columns, labels = (
            self._spec,
            self._located,
            self._columns,
            self._comparison.labels,
        )
        restore, below = spec.dataset.axes[0].for_plot, labels[1 : 1 + _MOST_PANELS]
        layout = {"sharex": True, "height_ratios": [2, *[1] * len(below)]}
        size = 7.0, 4.2 + 1.8 * len(below)
        figure, axes = (ax.figure, [ax]) if ax else plots.panels(1 + len(below), 1, size, **layout)
        fit = columns.departure.coefficients(located.band.shrinkage)
        for code, label in enumerate(labels):
            rows = np.flatnonzero(spec.design.x[:, 1] == code)
            x, y, _ = pictures.shown_data(spec, columns, fit, rows)
            plots.points(axes[0], restore(x), y, None, f"C{code}")
            curve = self._group_at(located.grid, code) @ fit + columns.level
            name = f"{self._comparison.by} = {label}"
            plots.curve(axes[0], restore(located.grid[:, 0]), curve, name, f"C{code}")
        plots.finish(
            axes[0], located.names[0] if ax else "", pictures.y_label(spec, columns), self._title
        )
        for panel, label in zip(axes[1:], below, strict=False):
            name = f"{label} less {self._reference}"
            pictures.departure_panel(panel, located, restore, label, name)
            panel.label_outer()
        return figure  # type: ignore[return-value]
