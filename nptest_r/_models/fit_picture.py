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


def curve_points(curve: FittedCurve, offset: Array | None = None) -> tuple[Array, Array, str]:
    """The x and y of the partial residuals that a plot shows, and what to call them."""
    x, y, family = curve.x, curve.partial_residuals, curve.spec.family
    y = y if offset is None else y + offset[curve.rows]
    if family and family.counts or curve.contrast and np.ptp(curve.weights):
        return *plots.binned(x, y, curve.weights), "binned data"
    shown = plots.shown_rows(x.size)
    return x[shown], y[shown], "data"


def curve_panels(curves: list[FittedCurve], alpha: float, ax: Axes | None) -> Figure:
    """Each curve with its pointwise band and its partial residuals."""
    spec = curves[0].spec
    if ax and curves[1:]:
        raise InputError("One ax holds one curve. Name it with term=.")
    figure, axes = (ax.figure, [ax]) if ax else plots.panel_grid(len(curves))
    y_name = wording.on_link(spec, spec.dataset.y_name)
    for panel, curve in zip(axes, curves, strict=True):
        x, y, label = curve_points(curve)
        plots.points(panel, curve.axis.for_plot(x), y, label)
        grid, label = plots.grid_over(curve.x), f"fit, {100 * (1 - alpha):g}% band"
        estimate, low, high = curve.limits(grid, curve.at(grid), alpha, simultaneous=False).T
        plots.band_between(panel, curve.axis.for_plot(grid), estimate, low, high, label)
        zero = wording.listed([spec.dataset.x_names[by] for by in curve.base_of], 3)
        name = curve.contrast or y_name + (f", with {zero} at zero" if zero else ", adjusted")
        plots.finish(panel, curve.x_name, name, f"{curve.smooth.name}: {curve.edf:.1f} df")
    if curves[1:]:
        plots.one_legend(figure)  # type: ignore[arg-type]
    return figure  # type: ignore[return-value]
