"""Drawing. matplotlib is imported only when a figure is made."""

from typing import Any

import numpy as np

from .._types import Array, Axes, Figure

FIT_COLOUR, NULL_COLOUR = "#1f6fb2", "#c8442c"
_MOST_POINTS = 20_000


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A new figure, and its axes in a flat list."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, list(axes.ravel())


def axes_or_new(ax: Axes | None) -> tuple[Any, Axes]:
    if ax is None:
        figure, (ax,) = panels(1, 1, (7.0, 4.4))
        return figure, ax
    return ax.figure, ax


def shown_rows(n: int) -> Array | slice:
    """A fixed random sample of the rows, where there are too many to draw."""
    if n <= _MOST_POINTS:
        return slice(None)
    return np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)


def points(ax: Axes, x: Any, y: Array, label: str | None = "data") -> None:
    crowded = len(y) > 1500
    size, opacity = (3, 0.25) if crowded else (12, 0.6)
    ax.scatter(x, y, size, "0.35", alpha=opacity, linewidths=0, label=label, rasterized=crowded)


def band(
    ax: Axes,
    x: Any,
    centre: Array,
    margin: Array,
    label: str | None = None,
    colour: str = FIT_COLOUR,
) -> None:
    band_between(ax, x, centre, centre - margin, centre + margin, label, colour)


def band_between(
    ax: Axes,
    x: Any,
    centre: Array,
    low: Array,
    high: Array,
    label: str | None,
    colour: str = FIT_COLOUR,
) -> None:
    """Across a gap in the data the band can dwarf them, so it may stretch the axis only so far."""
    shown = ax.dataLim.intervaly.copy() if ax.collections else None
    ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, centre, color=colour, label=label)
    if shown is not None and shown[1] > shown[0]:
        least, most = min(shown[0], centre.min()), max(shown[1], centre.max())
        slack, (bottom, top) = 0.3 * (most - least), ax.get_ylim()
        bottom = max(bottom, min(least, low.min()) - slack / 6)
        ax.set_ylim(max(bottom, least - slack), min(top, most + slack))


def null_line(ax: Axes, x: Any, values: Array, label: str | None = None) -> None:
    ax.plot(x, values, color=NULL_COLOUR, linestyle="--", label=label and plain(label))


def finish(ax: Axes, x_label: str = "", y_label: str = "", title: str = "") -> None:
    ax.set(xlabel=plain(x_label), ylabel=plain(y_label), title=plain(title))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.8)


def grid_over(x: Array) -> Array:
    return np.linspace(x.min(), x.max(), 400)
