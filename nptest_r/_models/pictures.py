"""The plots of a test: what was tested above, and the departure with its band below."""

from typing import Any

import numpy as np

from .._report import plots
from .._types import Array, Axes, Figure
from . import wording
from .alternative import Alternative
from .curve_departure import CurveColumns
from .fit_picture import curve_points
from .located import Located
from .specification import Specification


def shown_data(
    given: Specification, columns: CurveColumns, fit: Array, rows: Array
) -> tuple[Array, Array, str]:
    """These rows' x and y, less what the covariates add in the `fit`; and what to call them."""
    spec = columns.spec
    counts = given.family is not None and given.family.counts
    rows = rows if counts else rows[plots.shown_rows(rows.size)]
    x, y = spec.dataset.x[spec.used][rows, 0], spec.y[rows] - columns.beside_curve(fit, rows)
    if not counts:
        return x, y, "data"
    weights = spec.design.covariance.row_weights(spec.y.size)[rows] * spec.mean_weight
    return *plots.binned(x, y, weights), "binned data"


def y_label(given: Specification, columns: CurveColumns) -> str:
    if contrast := given.smoother.contrast(given.dataset, 0):
        return contrast
    name = wording.on_link(given, given.dataset.y_name)
    if not columns.covariates.size and not given.design.levels:
        return name
    return name + (", at mean covariates" if columns.null.degree >= 0 else ", at zero covariates")


def band_label(located: Located) -> str:
    return f"{100 * (1 - located.alpha):g}% simultaneous band"


def departure_panel(ax: Axes, located: Located, restore: Any, group: Any, name: str) -> None:
    """Scaled to the departure where it is best known: far from the data the band can dwarf it."""
    limits, x = located.limits(located.grid)[group], located.grid[:, 0]
    known = ~np.isnan(limits[:, 0])
    estimate, lower, upper = limits[known].T
    plots.band_between(ax, restore(x[known]), estimate, lower, upper, None)
    plots.null_line(ax, restore(x[[0, -1]]), np.zeros(2))
    if known.any():
        reach = 2.5 * np.median(upper - estimate)
        low = max(lower.min(), estimate.min() - reach)
        high = min(upper.max(), estimate.max() + reach)
        ax.set_ylim(np.array([min(low, 0), max(high, 0)]) + 0.05 * (high - low) * np.array([-1, 1]))
    shade(ax, located, restore, group, None)
    plots.finish(ax, located.names[0], name)


def shade(ax: Axes, located: Located, restore: Any, group: Any, label: str | None) -> None:
    for own, start, end, _ in located.stretches:
        if own == group:
            plots.stretch(ax, restore(np.array([start, end])), label)
            label = None


# The fitted curve on the grid, less any null that was given in full; and the points with their label.
Drawn = tuple[Array, tuple[Array, Array, str]]


def fitted_parts(alternative: Alternative, located: Located, columns: CurveColumns) -> Drawn:
    curve, moved = alternative.curve, alternative.mean_covariates[0]
    x, y, label = curve_points(curve, columns.spec.y - columns.y)
    return curve.at(located.grid[:, 0])[:, 0] - moved, (x, y - moved, label)


def departure_parts(given: Specification, columns: CurveColumns, located: Located) -> Drawn:
    """For a result that has no fit but that of its `Departure`."""
    fit = columns.departure.coefficients(located.shrinkage)
    curve = np.hstack(columns.at(given.smoother.points(located.grid))) @ fit + columns.level
    return curve, shown_data(given, columns, fit, np.arange(given.y.size)[columns.rows])


def curve_figure(
    given: Specification,
    columns: CurveColumns,
    located: Located,
    drawn: Drawn,
    on_grid: Array,
    title: str,
    ax: Axes | None,
) -> Figure:
    """`on_grid` is the part of the null that was given in full."""
    restore, grid = given.dataset.axes[0].for_plot, located.grid[:, 0]
    limits, (x, y, label) = located.limits(located.grid)[None], drawn[1]
    null = drawn[0] + on_grid - limits[:, 0]
    layout = {"sharex": True, "height_ratios": [3, 2]}
    figure, axes = (ax.figure, [ax]) if ax else plots.panels(2, 1, (7.0, 6.0), **layout)
    plots.points(axes[0], restore(x), y, label)
    plots.null_line(axes[0], restore(grid), null, "null")
    curve, low, high = null + limits.T
    plots.band_between(axes[0], restore(grid), curve, low, high, f"curve, {band_label(located)}")
    shade(axes[0], located, restore, None, "departs from the null")
    plots.finish(axes[0], located.names[0] if ax else "", y_label(given, columns), title)
    for lower in axes[1:]:
        departure_panel(lower, located, restore, None, "departure from the null")
    return figure  # type: ignore[return-value]


def surface_figure(given: Specification, located: Located, title: str, ax: Axes | None) -> Figure:
    data, (figure, ax) = given.dataset, plots.axes_or_new(ax, (7.0, 5.4))
    x, square = data.x[given.used], plots.square_over(data.x[given.used])
    # Rows in turn forward and back make a short path, and so a narrow band.
    square[1::2] = square[1::2, ::-1].copy()
    limits = located.limits(square.reshape(-1, 2))[None].reshape(*square.shape[:2], 3)
    limits[1::2] = limits[1::2, ::-1].copy()
    sides = data.axes[0].for_plot(square[0, :, 0]), data.axes[1].for_plot(square[:, 0, 1])
    seen = [
        axis.for_plot(values)
        for axis, values in zip(data.axes, x[plots.shown_rows(len(x))].T, strict=True)
    ]
    name = f"departure from the null; hatched where its {band_label(located)} leaves zero"
    plots.surface(ax, *sides, limits[..., 0], seen, name, signed=True)
    clear = np.maximum(limits[..., 1], -limits[..., 2])
    if clear.max() > 0:
        ax.contourf(*sides, clear, [0, clear.max()], colors="none", hatches=["//"])
    plots.finish(ax, data.x_names[0], data.x_names[1], title)
    return figure


def scatter_figure(located: Located, title: str, ax: Axes | None) -> Figure:
    """The departure at the rows, against each of the first predictors."""
    shown, limits = 1 if ax else min(len(located.names), 4), located.limits(located.grid)[None]
    figure, axes = (
        (ax.figure, [ax]) if ax else plots.panels(1, shown, (1 + 3.4 * shown, 3.8), sharey=True)
    )
    clear = (limits[:, 1] > 0) | (limits[:, 2] < 0)
    for j, panel in enumerate(axes):
        plots.points(panel, located.grid[~clear, j], limits[~clear, 0], None)
        label = f"{band_label(located)} leaves zero" if clear.any() and not j else None
        panel.scatter(located.grid[clear, j], limits[clear, 0], 12, plots.FIT_COLOUR, label=label)
        panel.axhline(0, color=plots.NULL_COLOUR, linestyle="--")
        plots.finish(
            panel, located.names[j], "" if j else "departure from the null", title * bool(ax)
        )
    if not ax:
        plots.heading(figure, title)
    return figure  # type: ignore[return-value]
