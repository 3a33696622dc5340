"""A panel for each term of an ANOVA fit."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._report import plots
from .._types import Array
from ._solution import Solution
from ._terms import Margin, Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Z = 1.96


def plot_terms(solution: Solution, labels: list[str]) -> "Figure":
    labels = [label for label in labels if label not in ("1", "offset")]
    if not labels:
        raise InputError("include must name a term other than the constant and the offset.")
    across = min(len(labels), 3)
    down = ceil(len(labels) / across)
    figure, axes = plots.panels(down, across, (1.0 + 3.6 * across, 3.5 * down))
    terms = {term.label: term for term in solution.model.terms}
    for ax, label in zip(axes, labels, strict=False):
        if label not in terms:
            _partial(ax, solution, label)
        elif len(terms[label].margins) == 1:
            _main_effect(ax, solution, terms[label])
        else:
            _interaction(ax, solution, terms[label])
    for ax in axes[len(labels) :]:
        ax.remove()
    return figure


def _grid(solution: Solution, margin: Margin, count: int) -> Array:
    seen = solution.model.x[:, margin.column]
    return (
        np.arange(len(margin.levels))
        if margin.levels
        else np.linspace(seen.min(), seen.max(), count)
    )


def _at(solution: Solution, term: Term, values: dict[Margin, Array]) -> tuple[Array, Array]:
    """The term and the half-width of its band. Margins not in `values` are at their upper quartile."""
    model, size = solution.model, next(iter(values.values())).size
    x = np.tile(np.quantile(model.x, 0.75, axis=0, method="nearest"), (size, 1))
    for margin, column in values.items():
        x[:, margin.column] = column.ravel()
    mean, error = solution.part([term.label], x, model.fixed(x), errors=True)
    assert error is not None
    return mean, _Z * error


def _partial_residuals(ax: "Axes", solution: Solution, label: str, x: Array) -> None:
    if solution.model.family == "gaussian":
        rows = plots.shown_rows(x.size)
        plots.points(ax, x[rows], (solution.part([label])[0] + solution.residuals)[rows], None)


def _draw(
    ax: "Axes",
    margin: Margin,
    grid: Array,
    mean: Array,
    width: Array,
    colour: str,
    label: str | None = None,
) -> None:
    if margin.levels:
        ax.errorbar(grid, mean, width, fmt="o", color=colour, capsize=4, label=label)
        ax.set_xticks(grid, [plots.plain(str(level)) for level in margin.levels])
    else:
        plots.band(ax, margin.decode(grid), mean, width, label, colour)


def _main_effect(ax: "Axes", solution: Solution, term: Term) -> None:
    (margin,) = term.margins
    grid = _grid(solution, margin, 200)
    _partial_residuals(ax, solution, term.label, margin.decode(solution.model.x[:, margin.column]))
    _draw(ax, margin, grid, *_at(solution, term, {margin: grid}), plots.FIT_COLOUR)
    plots.finish(ax, margin.label, "effect", term.label)


def _partial(ax: "Axes", solution: Solution, label: str) -> None:
    model = solution.model
    values = model.partial_values[:, model.partial_names.index(label)]
    grid, x = np.linspace(values.min(), values.max(), 101), np.zeros((101, len(model.margins)))
    mean, error = solution.part([label], x, model.fixed(x, grid[:, None]), errors=True)
    assert error is not None
    _partial_residuals(ax, solution, label, values)
    plots.band(ax, grid, mean, _Z * error)
    plots.finish(ax, label, "effect", label)


def _interaction(ax: "Axes", solution: Solution, term: Term) -> None:
    first, second, *held = sorted(term.margins, key=lambda margin: bool(margin.levels))
    across, up = _grid(solution, first, 60), _grid(solution, second, 60)
    pair = dict(zip((first, second), np.meshgrid(across, up), strict=True))
    mean, width = (values.reshape(up.size, across.size) for values in _at(solution, term, pair))
    title = term.label + (", a slice" if held else "")
    if second.levels:
        for j, level in enumerate(second.levels):
            _draw(
                ax,
                first,
                across,
                mean[j],
                width[j],
                f"C{j}",
                plots.plain(f"{second.label} = {level}"),
            )
        ax.autoscale(axis="y")
        plots.finish(ax, first.label, "effect", title)
        return
    reach = np.abs(mean).max() or 1.0
    surface = ax.contourf(
        first.decode(across), second.decode(up), mean, 14, cmap="RdBu_r", vmin=-reach, vmax=reach
    )
    ax.figure.colorbar(surface, ax=ax, label="effect")
    seen = solution.model.x[plots.shown_rows(len(solution.fitted))][:2000]
    ax.plot(
        first.decode(seen[:, first.column]),
        second.decode(seen[:, second.column]),
        ".",
        color="0.3",
        markersize=2,
    )
    plots.finish(ax, first.label, second.label, title)
