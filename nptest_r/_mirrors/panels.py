"""The panels in which a mirror's fit draws its terms."""

from math import ceil
from typing import Any

from .._report import plots
from .._types import Array, Axes, Figure

_Z = 1.96


def panel_grid(count: int, margin: float, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of this size in inches, at most three to a row."""
    across, down = min(count, 3), ceil(count / 3)
    figure, axes = plots.panels(down, across, (margin + size[0] * across, size[1] * down))
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def draw_effect(
    ax: Axes,
    x: Any,
    mean: Array,
    sd: Array,
    levels: Any = None,
    label: str | None = None,
    colour: str = plots.FIT_COLOUR,
    style: str = "o",
) -> None:
    """A curve with its pointwise 95% band or, if x numbers a factor's `levels`, points with bars."""
    if levels is None or not len(levels):
        plots.band(ax, x, mean, _Z * sd, label, colour)
    else:
        label = label and plots.plain(label)
        ax.errorbar(x, mean, _Z * sd, fmt=style, color=colour, capsize=4, label=label)
        ax.set_xticks(x, [plots.plain(str(levels[int(code)])) for code in x])
