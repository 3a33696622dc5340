"""The plot of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

from .._report import plots
from .._types import Array, Axes, Figure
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
