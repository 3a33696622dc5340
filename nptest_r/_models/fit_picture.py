"""The plot of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._report import plots
from .._types import Array, Axes, Figure
from . import wording
from .fitted_curve import FittedCurve
from .specification import Specification


@dataclass(frozen=True)
class Picture:
    """What a plot shows of a fit: some rows, adjusted to mean covariates, and the curve."""

    rows: Array | None  # None if the points are means of bins
    x: Array
    y: Array
    grid: Array
    curve: Array
    margin: Array
    label: str
    y_name: str

    @property
    def points(self) -> str:
        return "binned data" if self.rows is None else "data"

    def figure(
        self, spec: Specification, mean: Callable[[Array], Array], ax: Axes | None
    ) -> Figure:
        """`mean` is the fit at any x, with the covariates at their means."""
        data, (figure, ax) = spec.dataset, plots.axes_or_new(ax)
        if data.x.shape[1] == 1:
            restore = data.axes[0].for_plot
            plots.points(ax, restore(self.x[:, 0]), self.y)
            plots.band(ax, restore(self.grid[:, 0]), self.curve, self.margin, self.label)
            plots.finish(ax, data.x_names[0], self.y_name)
        elif spec.smoother.predictors(data.x).shape[1] == 2:
            square = plots.square_over(self.x)
            sides = data.axes[0].for_plot(square[0, :, 0]), data.axes[1].for_plot(square[:, 0, 1])
            seen = [axis.for_plot(values) for axis, values in zip(data.axes, self.x.T, strict=True)]
            heights = mean(square.reshape(-1, 2)).reshape(square.shape[:2])
            plots.surface(ax, *sides, heights, seen, self.y_name, signed=False)
            plots.finish(ax, *data.x_names)
        else:
            plots.points(ax, self.curve, self.y)
            ax.axline((self.curve[0],) * 2, slope=1, color=plots.FIT_COLOUR)
            plots.finish(ax, "fitted value", self.y_name)
        return figure


def curve_panels(
    curves: list[FittedCurve], spec: Specification, multiplier: float, alpha: float, ax: Axes | None
) -> Figure:
    """Each curve with its band and its partial residuals. The band is `multiplier` standard errors wide."""
    if ax and curves[1:]:
        raise InputError("One ax holds one curve. Name it with term=.")
    figure, axes = (ax.figure, [ax]) if ax else plots.panel_grid(len(curves))
    y_name = (
        wording.on_link(spec.family, spec.dataset.y_name) if spec.family else spec.dataset.y_name
    )
    for panel, curve in zip(axes, curves, strict=True):
        x, y, shown = curve.x, curve.partial_residuals, plots.shown_rows(curve.x.size)
        are_binned = (
            spec.family and spec.family.counts or np.ptp(curve.weights) and curve.is_contrast
        )
        x, y = plots.binned(x, y, curve.weights) if are_binned else (x[shown], y[shown])
        plots.points(panel, curve.axis.for_plot(x), y, "binned data" if are_binned else "data")
        grid = plots.grid_over(curve.x)
        estimate, root = curve.at(grid)
        margin, label = (
            multiplier * np.linalg.norm(root, axis=1),
            f"fit, {100 * (1 - alpha):g}% band",
        )
        plots.band(panel, curve.axis.for_plot(grid), estimate, margin, label)
        by = curve.smooth.by
        name = f"change per unit of {spec.dataset.x_names[by]}" if curve.is_contrast else "adjusted"
        plots.finish(
            panel, curve.x_name, f"{y_name}, {name}", f"{curve.smooth.name}: {curve.edf:.1f} df"
        )
    if curves[1:]:
        plots.one_legend(figure)  # type: ignore[arg-type]
    return figure  # type: ignore[return-value]
