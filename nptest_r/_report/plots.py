"""Drawing. matplotlib is imported only when a figure is made."""

import textwrap
from functools import partial
from typing import Any

import numpy as np

from .._types import Array, Axes, Figure

FIT_COLOUR, NULL_COLOUR, _REGION_COLOUR = "#1f6fb2", "#c8442c", "#f2c14e"
_CHARACTERS_PER_INCH, _MOST_LINES = 10, 3
_MOST_POINTS, _BINS = 20_000, 30


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _wrapped(text: str, inches: float) -> str:
    """A long text loses its end, never its start."""
    width = max(int(_CHARACTERS_PER_INCH * inches), 16)
    return plain("\n".join(textwrap.wrap(text, width, max_lines=_MOST_LINES, placeholder=" ...")))


def _shown_once(figure: Figure) -> None:
    """Jupyter displays a cell's value, and then every open figure: so close one that it displays."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure)
    raise NotImplementedError  # which tells IPython to go on to its usual display


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A new figure, and its axes in a flat list."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    figure._ipython_display_ = partial(_shown_once, figure)  # type: ignore[attr-defined]
    return figure, list(axes.ravel())


def panel_grid(count: int) -> tuple[Figure, list[Axes]]:
    """A new figure with so many panels, up to three in a row."""
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure, axes = panels(down, across, (max(1.0 + 3.8 * across, 6.5), 0.8 + 3.4 * down))
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def one_legend(figure: Figure) -> None:
    """Replace the panels' legends by one beneath them."""
    labels: dict[str, Any] = {}
    for ax in figure.axes:
        labels = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)) | labels
        ax.legend([], []).remove()
    figure.legend(labels.values(), labels, loc="outside lower center", ncols=2, fontsize="small")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.0, 4.4)) -> tuple[Any, Axes]:
    if ax is None:
        figure, (ax,) = panels(1, 1, size)
        return figure, ax
    return ax.figure, ax


def shown_rows(n: int) -> Array | slice:
    """A fixed random sample of the rows, where there are too many to draw."""
    if n <= _MOST_POINTS:
        return slice(None)
    return np.random.default_rng(0).choice(n, _MOST_POINTS, replace=False)


def points(ax: Axes, x: Any, y: Array, label: str | None = "data", colour: str = "0.35") -> None:
    crowded = len(y) > 1500
    size, opacity = (3, min(0.25, 2000 / len(y))) if crowded else (12, 0.6)
    ax.scatter(x, y, size, colour, alpha=opacity, linewidths=0, label=label, rasterized=crowded)


def binned(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted means in bins of equal weight, since single working responses show nothing."""
    levels, level = np.unique(x, return_inverse=True)
    sums = np.array([np.bincount(level, weights * v) for v in (1.0, x, y)])
    count = np.clip(sums[0].sum() / 3, 5, _BINS)
    bins = (np.cumsum(sums[0]) - sums[0] / 2) * count // sums[0].sum()
    bins = np.unique(bins if levels.size > count else levels, return_inverse=True)[1]
    total, x, y = (np.bincount(bins, row) for row in sums)
    return x / total, y / total


def curve(ax: Axes, x: Any, y: Array, label: str | None, colour: str, style: str = "-") -> None:
    """With a white edge, so that it stands out from a crowd of points."""
    from matplotlib.patheffects import withStroke

    edge = [withStroke(linewidth=3, foreground="white", alpha=0.7)]
    ax.plot(x, y, color=colour, linestyle=style, label=label and plain(label), path_effects=edge)


def stretch(ax: Axes, ends: Any, label: str | None) -> None:
    ax.axvspan(ends[0], ends[1], color=_REGION_COLOUR, alpha=0.25, zorder=0, label=label)


def surface(
    ax: Axes, across: Any, up: Any, heights: Array, seen: list[Any], label: str, *, signed: bool
) -> None:
    """Filled contours, with the `seen` points over them."""
    reach = np.abs(heights).max() or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "viridis"}
    filled = ax.contourf(np.asarray(across), np.asarray(up), heights, 14, **colours)
    ax.figure.colorbar(filled, ax=ax, label=_wrapped(label, _inches(ax)[1]))
    ax.plot(*(values[:2000] for values in seen), ".", color="0.3", markersize=2)


def square_over(x: Array, side: int = 40) -> Array:
    """[row, column, predictor]: a grid over two predictors."""
    return np.stack(np.meshgrid(*np.linspace(x.min(axis=0), x.max(axis=0), side).T), axis=-1)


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
    curve(ax, x, centre, label, colour)
    if shown is not None and shown[1] > shown[0]:
        least, most = min(shown[0], centre.min()), max(shown[1], centre.max())
        slack, (bottom, top) = 0.3 * (most - least), ax.get_ylim()
        bottom = max(bottom, min(least, low.min()) - slack / 6)
        ax.set_ylim(max(bottom, least - slack), min(top, most + slack))


def effect_axis(ax: Axes, shown: Array, *, is_ratio: bool) -> None:
    """Fit the y axis to these values, with room beneath for `distribution`. Ratios get a log scale."""
    from matplotlib import ticker

    values = np.log(np.clip(shown, 1e-6, 1e6)) if is_ratio else shown
    span = np.ptp(values) or 1.0
    limits = np.array([values.min() - 0.2 * span, values.max() + 0.05 * span])
    if is_ratio:
        ax.set_yscale("log")
        steps = ticker.LogLocator(subs=(1, 2, 5) if span < 6 else (1,))
        is_narrow = span < 1.5
        ax.yaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5]) if is_narrow else steps)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_ylim(*(np.exp(limits) if is_ratio else limits))


def distribution(ax: Axes, x: Array, restore: Any) -> None:
    """A histogram of x along the bottom. Values that few enough are taken get a spike each."""
    places, counts = np.unique(x, return_counts=True)
    if places.size > 4 * _BINS:
        counts, edges = np.histogram(x, 2 * _BINS)
        places = (edges[1:] + edges[:-1]) / 2
    heights = (0.008 + 0.11 * counts / counts.max()) * (counts > 0)
    ax.vlines(restore(places), 0, heights, "0.55", lw=2.5, transform=ax.get_xaxis_transform())


def null_line(ax: Axes, x: Any, values: Array, label: str | None = None) -> None:
    curve(ax, x, values, label, NULL_COLOUR, "--")


def _inches(ax: Axes) -> Array:
    return np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi


def heading(figure: Any, title: str) -> None:
    figure.suptitle(_wrapped(title, 0.9 * figure.get_figwidth()))


def finish(ax: Axes, x_label: str = "", y_label: str = "", title: str = "") -> None:
    from matplotlib import dates

    width, height = _inches(ax)
    ax.set(xlabel=_wrapped(x_label, 1.2 * width), ylabel=_wrapped(y_label, 1.3 * height))
    ax.set_title(_wrapped(title, width))
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), dates.AutoDateLocator):
            locator = dates.AutoDateLocator(locator.tz, 3, max(int(1.5 * width), 6))
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, locator.tz))
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        texts = [text if len(text) < 50 else f"{text[:22]}...{text[-22:]}" for text in labels]
        ax.legend(handles, texts, fontsize="small", framealpha=0.8, ncols=1 + len(handles) // 9)


def grid_over(x: Array) -> Array:
    return np.linspace(x.min(), x.max(), 400)
